"""Each node's own parameters: where its input comes from and its output goes. Nothing here imports ROS."""

import functools
from dataclasses import dataclass

from mocap_ros.errors import MocapError, suggest
from mocap_ros.formats.calibration import load_calibration
from mocap_ros.formats.calibration.content import Calibration, Entry
from mocap_ros.formats.camera_info import ros_names
from mocap_ros.formats.capture import check_source
from mocap_ros.formats.pairing import pair_cameras, rig_for_footage
from mocap_ros.formats.recording import Recording
from mocap_ros.formats.source import open_recording
from mocap_ros.rig.camera import Camera
from mocap_ros.rig.rig import Rig
from mocap_ros.settings import METHODS, Settings
from mocap_ros.settings.input import InputSettings
from mocap_ros.settings.schema import Section, setting

TRANSPORTS = ("raw", "compressed")
RELIABILITIES = ("auto", "reliable", "best_effort")
SECTIONS = {  # the settings that each kind of node has as parameters; the tracker also has its method's
    "camera": ("input", "sync", "silhouette"),
    "silhouette": ("input", "sync", "silhouette"),
    "carver": ("input", "sync", "carver"),
    "tracker": ("input", "sync", "carver", "contour", "silhouette", "network"),
    "evaluator": (),
    "proximity": (),
    "recorder": (),
}


def listed(text: str) -> list[str]:
    """The items of a parameter that is a list with commas."""
    return [item.strip() for item in text.split(",") if item.strip()]


def own_camera(namespace: str, names: list[str]) -> str:
    """The camera in whose namespace a node runs."""
    leaf, tokens = namespace.rpartition("/")[2], ros_names(names)
    if leaf not in tokens:
        raise MocapError(f"The namespace '{namespace}' names none of the cameras. {suggest(leaf, tokens)}")
    return names[tokens.index(leaf)]


@dataclass(frozen=True)
class RigOptions(Section):
    """Where a node learns of the cameras."""

    recording: str = setting("", "A take or bag that is being played, which gives the rig.")
    masks: bool = setting(False, "Play the recording's silhouettes, not its videos.")
    calibration: str = setting("", "A calibration file.")
    cameras: str = setting("", "The rig's cameras, as a list. Empty: all of the recording or calibration.")
    intrinsics: str = setting(
        "auto", "Where lenses come from. `auto`: the file, if any.", choices=("auto", "file", "camera_info")
    )
    extrinsics: str = setting(
        "auto", "Where camera poses come from. `auto`: the file, if any.", choices=("auto", "file", "tf")
    )
    world_frame: str = setting("world", "The TF frame of the calibration's world: Z up, the floor at z = 0.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if "file" in (self.intrinsics, self.extrinsics) and not (self.calibration or self.recording):
            raise MocapError("Intrinsics or extrinsics are to come from a file, but none is named. Give 'calibration'.")

    @property
    def lenses_from_file(self) -> bool:
        """Whether CameraInfo is not needed for the intrinsics."""
        return bool(self.recording or (self.calibration and self.intrinsics != "camera_info"))

    @property
    def poses_from_file(self) -> bool:
        """Whether TF is not needed for the extrinsics."""
        return bool(self.recording or (self.calibration and self.extrinsics != "tf"))

    def open_recording(self, settings: Settings) -> Recording:
        """The recording, opened once for all the nodes of a process."""
        return _recording(self.recording, self.calibration, self.cameras, self.masks, settings.input)

    def rig_on_file(self, settings: Settings) -> Rig:
        """The rig, exactly as `mocap-ros track` has it. Needs `poses_from_file`."""
        if self.recording:
            return self.open_recording(settings).rig
        return _calibrated_rig(self.calibration, self.cameras, settings.input)

    def cameras_on_file(self, settings: Settings) -> dict[str, Camera]:
        """What the files say of each camera, by name; nothing if there are none."""
        if self.poses_from_file:
            return {camera.name: camera for camera in self.rig_on_file(settings).cameras}
        if not self.calibration:
            return {}
        entries = _paired(load_calibration(self.calibration), self.cameras, settings.input)
        return {name: entry.camera() for name, entry in entries.items()}

    def camera_names(self, settings: Settings) -> list[str]:
        """The cameras, in the order of the `cameras` parameter unless a recording fixes it."""
        names = (not self.recording and listed(self.cameras)) or list(self.cameras_on_file(settings))
        if not names:
            raise MocapError("No cameras are named. Give the parameter 'cameras', 'calibration' or 'recording'.")
        return names


def _paired(calibration: Calibration, cameras: str, settings: InputSettings) -> dict[str, Entry]:
    names = listed(cameras) or [entry.name for entry in calibration.entries]
    return pair_cameras(calibration, names, settings, chosen=names)


@functools.lru_cache(maxsize=1)
def _recording(path: str, calibration: str, cameras: str, masks: bool, settings: InputSettings) -> Recording:
    return open_recording(path, Settings(input=settings), calibration or None, listed(cameras) or None, masks)


@functools.lru_cache(maxsize=1)
def _calibrated_rig(path: str, cameras: str, settings: InputSettings) -> Rig:
    calibration = load_calibration(path)
    entries = _paired(calibration, cameras, settings)
    sizes = {name: entry.camera().size for name, entry in entries.items()}
    return rig_for_footage(calibration, entries, sizes, settings)[0]


@dataclass(frozen=True)
class CameraOptions(RigOptions):
    """The camera node."""

    source: str = setting("", "A V4L2 device, stream URL, video file or folder of images. Empty: the recording.")
    lens: str = setting("", "A file with this camera's intrinsics alone, such as camera_calibration's YAML.")
    frame_id: str = setting("", "The optical frame. Empty: the camera's name with `_optical`.")
    publish_pose: bool = setting(True, "Put the calibration's pose of the camera on /tf_static.")
    width: int = setting(0, "The width asked of a device. 0: the calibration's.", 0, 16384)
    height: int = setting(0, "The height asked of a device. 0: the calibration's.", 0, 16384)
    rate_hz: float = setting(0.0, "The rate asked of a device, or given to images. 0: its own, or 30.", 0.0, 10000.0)
    pixel_format: str = setting("", "The format asked of a device, as FFmpeg names it: `mjpeg`, `yuyv422`.")
    loop: bool = setting(False, "Play files again and again.")
    speed: float = setting(1.0, "How fast files are played. Their stamps keep their own pace.", 0.001, 1000.0)
    lock_step: bool = setting(False, "Hold each frame of a recording back until the one before is tracked.")
    leads: bool = setting(True, "This camera starts the playing of files. Exactly one of a rig must.")
    wait_for: str = setting("", "The nodes that must be ready before the leading camera starts, as a list.")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_source(self.source)


@dataclass(frozen=True)
class SilhouetteOptions(RigOptions):
    """The silhouette node."""

    image_transport: str = setting("raw", "How images arrive.", choices=TRANSPORTS)
    reliability: str = setting("auto", "QoS of the images. `auto` follows the publishers.", choices=RELIABILITIES)
    background: str = setting(
        "", "A video, still or folder of the empty scene, or a .npz file that the services save and load.", live=True
    )


@dataclass(frozen=True)
class CarverOptions(RigOptions):
    """The carver node."""

    image_transport: str = setting("raw", "How silhouettes and scaled images arrive.", choices=TRANSPORTS)
    reliability: str = setting("auto", "Their QoS. `auto` follows the publishers.", choices=RELIABILITIES)
    rectified: str = setting("", "Cameras whose images are rectified though their topics do not say so, as a list.")


@dataclass(frozen=True)
class TrackerOptions(CarverOptions):
    """The tracker node."""

    method: str = setting("contour", "The tracker.", choices=METHODS)
    start: str = setting("", "A file with the first pose: a joints.csv, or clicked 2D joints.")
    use_images: bool = setting(True, "Take colour images as well as silhouettes.")
    out: str = setting("", "A new joints.csv to write. A report goes beside it at the end.")
    overlay_camera: str = setting("", "The camera of /mocap/overlay. Empty: the first that has a frame.", live=True)
    repeatable: bool = setting(False, "Wait for the pose network, as offline, so that the joints are the same.")
    pictures: bool = setting(True, "Put the cameras' pictures into the report.")
    earlier_warnings: str = setting("", "Warnings from before the start, for the report: one a line.")
    surface_spacing_m: float = setting(0.05, "Between the points of /mocap/surface.", 0.005, 0.5, live=True)
    min_cameras: int = setting(0, "With fewer at work, people may be missed. 0: as many as find a person.", 0, 64)


@dataclass(frozen=True)
class ProximityOptions(Section):
    """The proximity node."""

    zones: str = setting("", "A rig file, or another YAML file with its section `proximity`.")
    world_frame: str = setting("world", "The tracker's.")
    check_age: bool = setting(True, "Compare the images' stamps with the clock. Played files keep a pace of their own.")


@dataclass(frozen=True)
class EvaluatorOptions(Section):
    """The evaluator node."""

    truth: str = setting("", "A file of true joints. Empty: the truth comes from TF or from /mocap/truth.")
    truth_start_s: float = setting(
        0.0, "The stamp of the file's time 0. 0: the start of the playback, or the first frame.", 0.0, 4e9, live=True
    )
    truth_frames: str = setting(
        "", "TF frames of the true joints: a pattern such as `{link}_true` or `{joint}`, or a list of fifteen."
    )
    world_frame: str = setting("world", "The TF frame in which joints are compared.")
    log_report: bool = setting(True, "Log the error table when the node stops.", live=True)


@dataclass(frozen=True)
class RecorderOptions(Section):
    """The recorder node."""

    bag: str = setting("", "The new bag's folder.")
    storage: str = setting("mcap", "Its format.", choices=("mcap", "sqlite3"))
    topics: str = setting("", "What to record, as a list.")


@dataclass(frozen=True)
class DiagnosticsOptions(Section):
    """Every node has these under `diagnostic_updater`, as ROS's own do."""

    period: float = setting(1.0, "The seconds between two reports on /diagnostics.", 0.05, 3600.0)


def sections_of(kind: str, options: Section) -> list[str]:
    """The sections of the settings that are parameters of a node."""
    method = [options.method] if isinstance(options, TrackerOptions) else []
    method += ["assist"] * (method not in ([], ["contour"]))
    return list(dict.fromkeys([*SECTIONS[kind], *method]))
