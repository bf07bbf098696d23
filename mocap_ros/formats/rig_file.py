"""The rig file: the cameras of a live rig, where their calibration comes from, and which computer each is on."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, TypeVar

from mocap_ros._text import read_yaml
from mocap_ros.errors import MocapError, suggest
from mocap_ros.formats._proximity_file import Proximity, proximity_from_mapping
from mocap_ros.formats.camera_info import ros_names
from mocap_ros.formats.capture import hide_secrets, is_live
from mocap_ros.formats.settings_file import settings_from_mapping
from mocap_ros.rig.rig import MAX_CAMERAS
from mocap_ros.settings import Settings

FORMAT_VERSION = 1
_Entry = TypeVar("_Entry", "RigCamera", "RigFile")
_PATHS = ("source", "lens", "background", "calibration", "truth")


@dataclass(frozen=True)
class RigCamera:
    """One camera: either a `source` for our driver, or the `topic` of another. The nodes check the ranges."""

    source: str = ""
    width: int = 0
    height: int = 0
    rate_hz: float = 0.0
    pixel_format: str = ""
    lens: str = ""
    frame_id: str = ""
    publish_pose: bool = True
    topic: str = ""
    camera_info: str = ""
    reliability: str = "auto"
    rectified: bool = False
    background: str = ""
    offset_s: float = 0.0
    host: str = ""


@dataclass(frozen=True)
class RigFile:
    """A whole rig. Paths are absolute."""

    cameras: dict[str, RigCamera]
    settings: Settings
    calibration: str = ""
    intrinsics: str = "auto"
    extrinsics: str = "auto"
    world_frame: str = "world"
    method: str = "contour"
    send_images: bool = False
    truth: str = ""
    truth_frames: str = ""
    proximity: Proximity | None = None


def is_rig_file(path: Path) -> bool:
    """Whether `path` is meant as a rig file, rather than as a take or a bag."""
    return path.suffix.lower() in (".yaml", ".yml") and path.name != "metadata.yaml" and not path.is_dir()


def read_rig_file(path: Path | str) -> RigFile:
    """The rig. Relative paths in the file start at its folder."""
    try:
        return _read(path)
    except MocapError as error:
        raise MocapError(hide_secrets(str(error))) from None


def _read(path: Path | str) -> RigFile:
    content = read_yaml(path)
    try:
        return _rig(content, Path(path).absolute().parent)
    except MocapError as error:
        raise MocapError(f"{path}: {error}") from None


def _rig(content: Any, folder: Path) -> RigFile:
    if not isinstance(content, Mapping) or not isinstance(content.get("cameras"), Mapping) or not content["cameras"]:
        raise MocapError("A rig file has 'cameras:', and under it each camera by name. Start from config/rig.yaml.")
    content = dict(content)
    _check_version(content.pop("version", None))
    cameras = {str(name): _camera(str(name), entry, folder) for name, entry in content.pop("cameras").items()}
    if len(cameras) > MAX_CAMERAS:
        raise MocapError(f"A rig has at most {MAX_CAMERAS} cameras, not {len(cameras)}.")
    ros_names(list(cameras))
    settings, section = settings_from_mapping(content.pop("settings", None) or {}), content.pop("proximity", None)
    proximity = None if section is None else proximity_from_mapping(section)
    return _filled(RigFile(cameras, settings, proximity=proximity), content, folder)


def _check_version(version: Any) -> None:
    try:
        number = FORMAT_VERSION if version in (None, "") else float(str(version))
    except ValueError:
        number = 0
    if number > FORMAT_VERSION:
        raise MocapError(
            f"This rig file has version {version}, which is newer than {FORMAT_VERSION}. Update mocap_ros."
        )
    if number != FORMAT_VERSION:
        raise MocapError(f"'version' is {version!r}. Give {FORMAT_VERSION}, the version of the rig file's format.")


def _camera(name: str, entry: Any, folder: Path) -> RigCamera:
    try:
        if "," in name or name != name.strip():
            raise MocapError("Its name has a comma, or a space at one end. Rename it.")
        if not isinstance(entry, Mapping):
            raise MocapError("Give it indented lines, such as 'source: /dev/video0'.")
        camera = _filled(RigCamera(), entry, folder)
        if bool(camera.source) == bool(camera.topic):
            raise MocapError("Give either 'source' (a device, URL or file) or 'topic' (of a driver that you start).")
    except MocapError as error:
        raise MocapError(f"Camera '{name}': {error}") from None
    return camera


def _filled(blank: _Entry, values: Mapping[Any, Any], folder: Path) -> _Entry:
    known, changes = [field.name for field in fields(blank)], {}
    for key, value in values.items():
        if key not in known:
            raise MocapError(f"There is no key '{key}'. {suggest(str(key), known)}")
        if value not in (None, ""):
            changes[key] = _typed(key, value, getattr(blank, key))
            if key in _PATHS and changes[key] and not (key == "source" and is_live(changes[key])):
                changes[key] = str(folder / Path(changes[key]).expanduser())
    return replace(blank, **changes)


def _typed(key: str, value: Any, default: Any) -> Any:
    if isinstance(default, str) and isinstance(value, list):
        return ",".join(str(item or "") for item in value)
    if type(value) is int and isinstance(default, float | str) and abs(value) < 1e18:
        return type(default)(value)
    if type(value) is not type(default):
        kind = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}[type(default)]
        raise MocapError(f"'{key}' is {value!r}. Give {kind}.")
    return value
