"""Which nodes a rig needs. The launch files and `mocap-ros run` both ask `wire`. Nothing here imports ROS."""

import re
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import yaml

from mocap_ros.errors import MocapError, suggest
from mocap_ros.evaluation._record import WarningLog
from mocap_ros.formats._bag_topics import info_space
from mocap_ros.formats._proximity_file import read_proximity
from mocap_ros.formats.bag_files import is_bag
from mocap_ros.formats.camera_info import is_rectified, ros_name, ros_names
from mocap_ros.formats.capture import is_live
from mocap_ros.formats.rig_file import RigCamera, RigFile, is_rig_file, read_rig_file
from mocap_ros.formats.settings_file import read_settings
from mocap_ros.methods.registry import tracker_class
from mocap_ros.nodes import options as node
from mocap_ros.offline._guard import examined
from mocap_ros.rig.names import by_camera
from mocap_ros.settings import METHODS, Settings
from mocap_ros.settings.schema import Section, setting
from mocap_ros.settings.sync import SyncSettings

# A recording's frames share their stamps and always come, so nodes had better be late than skip one.
_PLAYING = {"tolerance_s": 0.0, "timeout_s": 1.0, "backlog_s": 1.0, "jump_s": 3600.0}
_LOCK_STEP = {"timeout_s": 20.0, "quorum": 1}
_TOPIC = re.compile(r"(/[A-Za-z_][A-Za-z0-9_]*)+")


@dataclass(frozen=True)
class Request(Section):
    """What to run. These are the flags of `mocap-ros run` and the arguments of the launch files."""

    source: str = setting("", "A take, a bag or a rig file.")
    calibration: str = setting("", "A calibration in place of the source's own.")
    cameras: str = setting("", "Use only these cameras, as in cam01,cam03.")
    masks: bool = setting(False, "Play the recording's silhouettes, not its videos.")
    config: str = setting("", "A YAML file of settings, in place of those of the rig file.")
    method: str = setting("", "The tracker. Empty: the rig file's, or contour.", choices=("", *METHODS))
    start: str = setting("", "A first pose: a joints.csv, or clicked 2D joints.")
    loop: bool = setting(False, "Play files again and again.")
    speed: float = setting(1.0, "How fast files are played.", 0.001, 1000.0)
    lock_step: bool = setting(False, "Play a recording no faster than it is tracked, so that no frame is skipped.")
    use_sim_time: bool = setting(False, "Follow /clock. A recording then keeps its stamps, and publishes /clock.")
    play: bool = setting(True, "Play the recording. Turn it off to use `ros2 bag play` instead.")
    truth: str = setting("", "A file of true joints for the evaluator.")
    out: str = setting("", "A folder in which to write joints.csv and a report.")
    record: str = setting("", "A new bag in which to record the cameras and the result.")
    host: str = setting("", "Run only the cameras that the rig file puts on this host.")
    no_pictures: bool = setting(False, "Leave the cameras' pictures out of the report.")
    zones: str = setting("", "A file whose section `proximity` is used, in place of the rig file's.")


@dataclass(frozen=True)
class NodeSpec:
    """One node. Its name is its kind."""

    kind: str
    namespace: str
    parameters: dict[str, Any]

    @property
    def name(self) -> str:
        """The fully qualified name."""
        return f"{self.namespace}/{self.kind}"

    @property
    def word(self) -> str:
        """The node as an argument of the `graph` executable."""
        return f"{self.kind}:{self.namespace or '/'}"


@dataclass(frozen=True)
class Graph:
    """Nodes, upstream ones first, and the remappings that all of them get."""

    nodes: list[NodeSpec]
    remappings: dict[str, str] = field(default_factory=dict)

    @property
    def leader(self) -> NodeSpec | None:
        """The camera that starts the playing of files, if any are played here."""
        return next((s for s in self.nodes if s.kind == "camera" and s.parameters.get("leads", True)), None)

    @property
    def world_frame(self) -> str:
        """The TF frame in which cameras and people stand."""
        return str(self.nodes[0].parameters.get("world_frame", node.RigOptions.world_frame))

    def ros_arguments(self, folder: Path) -> list[str]:
        """The arguments with which any of the nodes finds its parameters, which are written into `folder`."""
        path = folder / "parameters.yaml"
        document = {spec.name: {"ros__parameters": spec.parameters} for spec in self.nodes}
        path.write_text(yaml.dump(document, Dumper=_QuotingDumper, allow_unicode=True), encoding="utf-8")
        remappings = [word for old, new in self.remappings.items() for word in ("-r", f"{old}:={new}")]
        return ["--ros-args", "--params-file", str(path), *remappings]


class _QuotingDumper(yaml.SafeDumper):
    """ROS reads more unquoted words as numbers than YAML does (`1e3`, `nan`), and knows no anchors."""

    def represent_str(self, data: str) -> Any:
        return self.represent_scalar("tag:yaml.org,2002:str", data, style='"')

    def ignore_aliases(self, data: Any) -> bool:
        return True


_QuotingDumper.add_representer(str, _QuotingDumper.represent_str)


def wire(request: Request) -> Graph:
    """The graph for a take, a bag or a rig file. Raises `MocapError` for what can be refused before ROS starts."""
    paths = ("source", "calibration", "config", "start", "truth", "out", "record", "zones")
    absolute: dict[str, Any] = {name: _absolute(getattr(request, name)) for name in paths}
    request = replace(request, **absolute)
    if not request.source:
        raise MocapError("There is nothing to run. Give a take, a bag or a rig file.")
    for path in (request.out and Path(request.out, "joints.csv"), request.record):
        if path and Path(path).exists():
            raise MocapError(f"{path} holds an earlier result. Remove it, or choose another place.")
    with WarningLog() as log:
        graph = _wire_rig(request) if is_rig_file(Path(request.source)) else _wire_recording(request)
    for spec in graph.nodes:
        if spec.kind == "tracker" and request.out and log.messages:
            spec.parameters["earlier_warnings"] = "\n".join(" ".join(text.split()) for text in log.messages)
    if leader := graph.leader:
        playing = [s for s in graph.nodes if s is not leader and not is_live(s.parameters.get("source", ""))]
        leader.parameters["wait_for"] = ",".join(spec.name for spec in playing)
        for spec in graph.nodes:
            if spec.kind == "proximity" and len(playing) == len(graph.nodes) - 1:
                spec.parameters["check_age"] = False
    for spec in graph.nodes:
        spec.parameters["use_sim_time"] = request.use_sim_time
    return graph


def _wire_recording(request: Request) -> Graph:
    if request.host:
        raise MocapError(f"{request.source} is a recording, which has no hosts. Give a rig file, or no host.")
    settings = read_settings(request.config) if request.config else Settings()
    where = node.RigOptions(request.source, request.masks, request.calibration, request.cameras)
    recording, method = where.open_recording(settings), request.method or METHODS[0]
    if tracker_class(method).needs_images and recording.holds_masks:
        raise MocapError(f"The method '{method}' needs images, and {request.source} is played as masks. Use another.")
    tracker_class(method).check_moving(recording.rig.moving)
    recording, settings = examined(recording, settings)
    spaces = [f"/{name}" for name in ros_names(recording.rig.names)]
    if not request.play:
        return _wire_external_player(request, settings, where, spaces)
    patient = _PLAYING | (_LOCK_STEP if request.lock_step else {})
    # What the user changed stands, but for offsets: a recording is already matched in time.
    sync: dict[str, Any] = patient | _changes(settings.sync) | {"offsets_s": ()}
    settings, rig = replace(settings, sync=SyncSettings(**sync)), asdict(where)
    nodes: list[NodeSpec] = []
    for space in spaces:
        playing = {name: getattr(request, name) for name in ("loop", "speed", "lock_step")}
        nodes.append(_spec(node.CameraOptions(**rig, **playing, leads=not nodes), space, settings))
    if not recording.holds_masks:
        nodes += [_spec(node.SilhouetteOptions(**rig, reliability="reliable"), space, settings) for space in spaces]
    sets = rig | {"reliability": "reliable"}
    nodes += _centre(request, settings, sets, method, not recording.holds_masks, node.EvaluatorOptions(request.truth))
    leaves = ["camera_info", *(["silhouette"] if recording.holds_masks else ["image_raw", "background"])]
    return Graph(nodes + _recorder(request, (f"{space}/{leaf}" for space in spaces for leaf in leaves)))


def _wire_external_player(request: Request, settings: Settings, where: node.RigOptions, spaces: list[str]) -> Graph:
    """The bag gives the rig and the empty scene, and its frames come on the topics on which they were recorded."""
    recording: Any = where.open_recording(settings)
    if not is_bag(request.source):
        raise MocapError(f"{request.source} is a take, which `ros2 bag play` cannot play. Give a bag, or turn play on.")
    rig, nodes, remappings, leaf = asdict(where), [], {}, "silhouette" if recording.holds_masks else "image_raw"
    for space, footage in zip(spaces, recording.footage, strict=True):
        base, transport = _without_transport(footage.topic)
        remappings[f"{space}/{leaf}"] = base
        if not recording.holds_masks:
            nodes.append(_spec(node.SilhouetteOptions(**rig, image_transport=transport), space, settings))
    sets = rig | ({"image_transport": transport} if recording.holds_masks else {})
    method, evaluator = request.method or METHODS[0], node.EvaluatorOptions(request.truth, recording.start_ns / 1e9)
    nodes += _centre(request, settings, sets, method, not recording.holds_masks, evaluator)
    return Graph(nodes + _recorder(request, ()), remappings)


def _wire_rig(request: Request) -> Graph:
    rig = read_rig_file(request.source)
    try:
        zones = request.zones or (request.source if rig.proximity else "")
        return _rig_graph(replace(request, zones=zones), _as_requested(rig, request))
    except MocapError as error:
        raise MocapError(f"{request.source}: {error}") from None


def _as_requested(rig: RigFile, request: Request) -> RigFile:
    if request.masks or request.lock_step:
        raise MocapError("This is a live rig, and only recordings can be played as masks or in lock-step.")
    chosen = by_camera(dict.fromkeys(node.listed(request.cameras)), list(rig.cameras), "The choice of cameras")
    settings = read_settings(request.config) if request.config else rig.settings
    if settings.input.mirrored:
        raise MocapError("input.mirrored is for recordings. Turn the mirroring off in the camera or its driver.")
    offsets_s = settings.sync.offsets_s or [0.0] * len(rig.cameras)
    if len(offsets_s) != len(rig.cameras):
        raise MocapError(f"sync.offsets_s has {len(offsets_s)} numbers for {len(rig.cameras)} cameras. Give one each.")
    cameras = {
        name: replace(camera, offset_s=camera.offset_s + offset_s)
        for (name, camera), offset_s in zip(rig.cameras.items(), offsets_s, strict=True)
        if name in (chosen or rig.cameras)
    }
    sync = replace(settings.sync, offsets_s=tuple(camera.offset_s for camera in cameras.values()))
    changes: dict[str, Any] = {n: getattr(request, n) or getattr(rig, n) for n in ("calibration", "method", "truth")}
    return replace(rig, cameras=cameras, settings=replace(settings, sync=sync), **changes)


def _rig_graph(request: Request, rig: RigFile) -> Graph:
    names, settings = ",".join(rig.cameras), rig.settings
    where = node.RigOptions("", False, rig.calibration, names, rig.intrinsics, rig.extrinsics, rig.world_frame)
    where.cameras_on_file(settings)
    hosts = sorted({camera.host for camera in rig.cameras.values()} - {""})
    if request.host not in ("", *hosts):
        advice = suggest(request.host, hosts) if hosts else "Give some cameras a 'host'."
        raise MocapError(f"No camera is on the host '{request.host}'. {advice}")
    files = [name for name, camera in rig.cameras.items() if camera.source and not is_live(camera.source)]
    drivers, silhouettes, recorded, rectified = [], [], [], []
    remappings: dict[str, str] = {}
    for name, camera in rig.cameras.items():
        space = f"/{ros_name(name)}"
        image, transport, info = camera_topics(name, camera, space)
        remappings |= {f"{space}/image_raw": image, f"{space}/camera_info": info}
        recorded += [info, image + "/compressed" * (transport == "compressed")] * (camera.host == request.host)
        if camera.rectified or is_rectified(image):
            rectified.append(name)
        if camera.host != request.host:
            continue
        if camera.source:
            own = {f.name: getattr(camera, f.name) for f in fields(node.CameraOptions) if hasattr(camera, f.name)}
            own |= {"loop": request.loop, "speed": request.speed, "leads": [name] == files[:1]}
            drivers.append(_spec(node.CameraOptions(**asdict(where), **own), space, settings))
        own = {"image_transport": transport, "reliability": camera.reliability, "background": camera.background}
        silhouettes.append(_spec(node.SilhouetteOptions(**asdict(where), **own), space, settings))
    if rectified and where.lenses_from_file:
        raise MocapError(
            f"The images of '{rectified[0]}' are rectified, and the calibration file describes raw ones. "
            "Use the raw topic, or set 'intrinsics: camera_info'."
        )
    nodes = drivers + silhouettes
    if not request.host:
        # Over a network a late mask is of no use, and resending it would hold up the next.
        sets = asdict(where) | ({"image_transport": "compressed", "reliability": "best_effort"} if hosts else {})
        evaluator = node.EvaluatorOptions(rig.truth, truth_frames=rig.truth_frames, world_frame=rig.world_frame)
        sets["rectified"] = ",".join(rectified)
        nodes += _centre(request, settings, sets, rig.method, rig.send_images or not hosts, evaluator)
    return Graph(nodes + _recorder(request, recorded), {old: new for old, new in remappings.items() if old != new})


def camera_topics(name: str, camera: RigCamera, space: str) -> tuple[str, str, str]:
    """A camera's base image topic, its transport, and its CameraInfo topic."""
    image, transport = _without_transport("/" + (camera.topic or f"{space}/image_raw").lstrip("/"))
    info = "/" + (camera.camera_info or "/".join([*info_space(image), "camera_info"])).lstrip("/")
    for topic in (image, info):
        if not _TOPIC.fullmatch(topic):
            raise MocapError(f"Camera '{name}': '{topic}' is not a topic's name. Use letters, digits, _ and /.")
    return image, transport, info


def _without_transport(topic: str) -> tuple[str, str]:
    base = topic.removesuffix("/compressed")
    return base, "raw" if base == topic else "compressed"


def _centre(
    request: Request, settings: Settings, sets: dict[str, Any], method: str, images: bool, evaluator: Section
) -> list[NodeSpec]:
    """The nodes that a rig has once."""
    out = request.out and str(Path(request.out, "joints.csv"))
    tracker = node.TrackerOptions(**sets, method=method, start=request.start, use_images=images, out=out)
    tracker = replace(tracker, repeatable=bool(tracker.recording) and request.play)  # our player's frames can wait
    tracker = replace(tracker, pictures=not request.no_pictures)
    proximity = []
    if request.zones:
        needed, count = read_proximity(request.zones).min_cameras, len(tracker.camera_names(settings))
        if needed > count:
            raise MocapError(f"proximity.min_cameras is {needed}, and the rig has {count} cameras. Give no more.")
        tracker, proximity = (
            replace(tracker, min_cameras=needed),
            [node.ProximityOptions(request.zones, tracker.world_frame)],
        )
    return [_spec(options, "", settings) for options in (node.CarverOptions(**sets), tracker, *proximity, evaluator)]


def _recorder(request: Request, camera_topics: Iterable[str]) -> list[NodeSpec]:
    topics = ",".join([*camera_topics, "/tf_static", "/tf", "/mocap/joints", "/diagnostics"])
    return [_spec(node.RecorderOptions(request.record, topics=topics), "", Settings())] if request.record else []


def _spec(options: Section, namespace: str, settings: Settings) -> NodeSpec:
    kind = type(options).__name__.removesuffix("Options").lower()
    parameters = _changes(options)
    for section in node.sections_of(kind, options):
        parameters |= {f"{section}.{name}": value for name, value in _changes(getattr(settings, section)).items()}
    return NodeSpec(kind, namespace, parameters)


def _changes(section: Section) -> dict[str, Any]:
    """The values that differ from their defaults."""
    changed = {f.name: getattr(section, f.name) for f in fields(section) if getattr(section, f.name) != f.default}
    return {name: list(value) if isinstance(value, tuple) else value for name, value in changed.items()}


def _absolute(path: str) -> str:
    return path and str(Path(path).expanduser().absolute())
