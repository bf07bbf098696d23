"""A ROS 2 bag as a recording."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mocap_ros.errors import MocapError
from mocap_ros.formats._bag_motion import BagMotion
from mocap_ros.formats.bag_cameras import BagCameras
from mocap_ros.formats.bag_files import is_bag
from mocap_ros.formats.bag_footage import BagFootage
from mocap_ros.formats.bag_writer import write_recording_bag, write_result_bag
from mocap_ros.formats.calibration import load_calibration
from mocap_ros.formats.calibration.content import Calibration
from mocap_ros.formats.camera_info import optical_pose, posed
from mocap_ros.formats.matched import MatchedFootage
from mocap_ros.formats.pairing import pair_cameras
from mocap_ros.formats.recording import Frame
from mocap_ros.formats.transform_tree import STANDS_STILL
from mocap_ros.rig.camera import Camera
from mocap_ros.rig.names import by_camera, listed, match_names, name_key
from mocap_ros.rig.timeline import delays_s
from mocap_ros.rig.world import moved
from mocap_ros.settings import Settings

__all__ = ["BagRecording", "is_bag", "open_bag", "write_recording_bag", "write_result_bag"]

_DEFAULTS = Settings()
_LONGEST_LATENCY_S = 1.0
_log = logging.getLogger(__name__)


class BagRecording(MatchedFootage):
    """A bag's cameras, matched by their stamps."""

    clock_start_ns: int
    motion: BagMotion | None = None

    @property
    def start_ns(self) -> int:
        """The stamp of time 0."""
        return self.clock_start_ns + round(self._timeline.origin_s * 1e9)

    def frames(self, camera: int, size: tuple[int, int] | None = None) -> Iterator[Frame | None]:
        frames = super().frames(camera, size)
        return self._posed(camera, frames) if self.rig.names[camera] in self.rig.moving else frames

    def camera_at(self, camera: int, time_s: float) -> Camera:
        """A moving camera in the frame set nearest to a time, at its image's own stamp, as corrected.

        Raises `MocapError` where TF does not cover that.
        """
        name, footage, times_s = self.rig.names[camera], self.footage[camera], self._timeline.times_s
        assert self.motion and self._starts_s and isinstance(footage, BagFootage)
        first = max(int(np.searchsorted(times_s, time_s)) - 1, 0)
        number = self._timeline.numbers[camera, first + np.abs(times_s[first : first + 2] - time_s).argmin()]
        if number < 0:
            raise MocapError("Its image belongs to no frame set of the recording.")
        stored = footage.clock.timelines[footage.topic]
        correction_s = self._starts_s[name] - footage.start_s - delays_s(self._settings, self.rig.names)[camera]
        stamp_ns = int(stored.stamps_ns[number]) + round(correction_s * 1e9)
        motion = self.motion.since_first(self.entries[name].name, stamp_ns, int(stored.received_ns[number]))
        return moved(self.rig.cameras[camera], self.world_transform @ motion @ np.linalg.inv(self.world_transform))

    def _posed(self, camera: int, frames: Iterator[Frame | None]) -> Iterator[Frame | None]:
        name, lost = self.rig.names[camera], 0
        for frame in frames:
            try:
                posed_frame = frame and replace(frame, camera=self.camera_at(camera, frame.time_s))
            except MocapError as error:
                if frame and not lost:
                    _log.warning("%s has no pose at %.2f s, and is left out meanwhile. %s", name, frame.time_s, error)
                posed_frame, lost = None, lost + 1
            yield posed_frame
        if lost > 1:
            _log.warning("%s had no pose for %d images.", name, lost)


def open_bag(
    path: Path | str,
    settings: Settings = _DEFAULTS,
    calibration: Path | str | None = None,
    cameras: Sequence[str] | None = None,
    masks: bool = False,
) -> BagRecording:
    """The bag's images, or its silhouettes if they are asked for or all that it has.

    Cameras come from its CameraInfo and TF, unless a `calibration` file is given. `cameras` chooses by name.
    """
    bag = BagCameras(path)
    holds_masks = masks or not bag.names("images")
    role = "masks" if holds_masks else "images"
    if not (names := bag.names(role)):
        raise MocapError(f"{bag.path} has no silhouette topics, which --masks asks for. Leave the flag out.")
    given = None if calibration is None else load_calibration(calibration)
    if not holds_masks:
        asked = {name_key(name) for name in cameras or [entry.name for entry in (given.entries if given else ())]}
        names += [name for name in bag.other_streams if name_key(name) in asked]
        if not cameras and (others := [topic for name, topic in bag.other_streams.items() if name not in names]):
            _log.warning("Left out %s: each camera's colour stream is used (--cameras).", listed(others))
    if cameras and (given is None or len(match_names(cameras, names)) == len(cameras)):
        names = list(by_camera(dict.fromkeys(cameras), names, "--cameras"))
    footage = bag.footage(role, names)
    if given is None:
        found = Calibration.of_cameras(
            bag.path, "CameraInfo and TF", bag.cameras(footage, settings.input.world_frame), "m"
        )
    else:
        found = _for_rectified(_placed(given, bag, footage, settings, cameras), bag, footage)
    # One at a time, since the empty scenes of different cameras need not be in step.
    backgrounds = {name: each for one in names for name, each in bag.footage("backgrounds", [one]).items()}
    recording = BagRecording(
        footage,
        found,
        settings.input,
        cameras,
        backgrounds=backgrounds,
        holds_masks=holds_masks,
        starts_s=_starts_s(footage, settings),
        moving=bag.motion.moving if bag.motion else (),
    )
    recording.motion = bag.motion
    for name in recording.rig.names:
        last_ns = int(footage[name].clock.timelines[footage[name].topic].stamps_ns[-1])
        if bag.motion and (lapse := bag.motion.lapse(name, last_ns)):
            _log.warning("%s: %s %s", name, lapse, STANDS_STILL)
    recording.clock_start_ns = next(iter(footage.values())).clock.start_ns
    return recording


def _starts_s(footage: Mapping[str, BagFootage], settings: Settings) -> dict[str, float]:
    """Each camera's first time. Stamps that lag by more than any camera does come from a wrong clock."""
    starts_s = {name: each.start_s for name, each in footage.items()}
    delays = settings.input.numbers_by_camera("delays_s")
    given_s = {name: delays[key][0] for name, key in match_names(list(footage), list(delays)).items()}
    for name, each in footage.items():
        skew_s = each.clock.skew_s(each.topic)
        if abs(given_s.get(name, 0.0)) >= abs(skew_s) / 2:
            continue
        is_clock = abs(skew_s) > _LONGEST_LATENCY_S and abs(each.start_s - skew_s) < abs(each.start_s)
        starts_s[name] -= skew_s * is_clock
        _log.warning(
            "%s: the stamps of %s are %+.0f ms off the others', by the recorder's clock. %s",
            *(each.path, each.topic, 1000 * skew_s),
            "Corrected." if is_clock else "If that is its clock and not its latency, input.delays_s corrects it.",
        )
    return starts_s


def _placed(
    calibration: Calibration,
    bag: BagCameras,
    footage: Mapping[str, BagFootage],
    settings: Settings,
    chosen: Sequence[str] | None,
) -> Calibration:
    """A file of lenses alone is completed by the bag's TF."""
    if any(entry.has_pose for entry in calibration.entries):
        return calibration
    entries = pair_cameras(calibration, list(footage), settings.input, chosen)
    lenses = {name: entry.camera(footage[name].size) for name, entry in entries.items()}
    cameras = bag.cameras({name: footage[name] for name in lenses}, settings.input.world_frame, lenses)
    return Calibration.of_cameras(calibration.path, f"{calibration.format_name} and TF", cameras, "m")


def _for_rectified(calibration: Calibration, bag: BagCameras, footage: Mapping[str, BagFootage]) -> Calibration:
    """A file's lens distortion must not be applied to images that are already free of it."""
    owners = match_names([entry.name for entry in calibration.entries], list(footage))
    entries = list(calibration.entries)
    for index, entry in enumerate(entries):
        name = owners.get(entry.name)
        if name is None or not bag.is_rectified(name) or not entry.has_pose or not np.any(entry.distortion):
            continue
        try:
            lens = bag.intrinsics(name, footage[name])
        except MocapError:
            _log.warning("The images of %s are rectified: leaving out its distortion in %s.", name, calibration.path)
            entries[index] = replace(entry, distortion=np.zeros(5), fisheye=False)
            continue
        _log.warning("The images of %s are rectified: taking its intrinsics from its CameraInfo.", name)
        camera = replace(posed(lens, optical_pose(entry.camera())), name=entry.name)
        entries[index] = Calibration.of_cameras(calibration.path, "", [camera]).entries[0]
    return replace(calibration, entries=tuple(entries))
