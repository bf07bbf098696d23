"""The `proximity` section of a rig file: its zones and robot frames."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, TypeVar

from mocap_ros._planning.zones import Zone
from mocap_ros._text import read_yaml
from mocap_ros.errors import MocapError, suggest
from mocap_ros.formats.capture import hide_secrets
from mocap_ros.settings.schema import Section, setting

_NAME = re.compile(r"[A-Za-z](_?[A-Za-z0-9])*")  # it becomes part of a topic
_Part = TypeVar("_Part", bound=Section)


@dataclass(frozen=True)
class _Limits(Section):
    margin_m: float = setting(0.0, "Of the robot frames, and of zones that give none.", 0.0, 1e4)
    timeout_s: float = setting(0.5, "The age at which tracking is stale.", 0.01, 60.0)
    min_cameras: int = setting(0, "The fewest that must work. 0: as many as find a person.", 0, 64)


@dataclass(frozen=True)
class Proximity:
    """A robot frame is a zone too: a point. `frame_keys` says where the file names each zone's frame."""

    zones: dict[str, Zone]
    frame_keys: dict[str, str]
    timeout_s: float
    min_cameras: int


def read_proximity(path: Path | str) -> Proximity:
    """The section of a rig file, or of a file that has nothing else."""
    try:
        content = read_yaml(path)
    except MocapError as error:
        raise MocapError(hide_secrets(str(error))) from None
    try:
        return proximity_from_mapping(content.get("proximity") if isinstance(content, Mapping) else None)
    except MocapError as error:
        raise MocapError(f"{path}: {error}") from None


def proximity_from_mapping(section: Any) -> Proximity:
    """Raises `MocapError`, naming the key, for anything that is wrong."""
    if not isinstance(section, Mapping) or not (section.get("zones") or section.get("frames")):
        raise MocapError("'proximity' needs 'zones' or 'frames' under it. config/rig.yaml shows both.")
    limits = _filled(_Limits, section, "proximity", others=("zones", "frames"))
    named, frames = section.get("zones") or {}, section.get("frames") or []
    if not isinstance(named, Mapping):
        raise MocapError("proximity.zones: Give each zone by name, as in 'bench: {shape: box, size_m: [2, 1, 1]}'.")
    if not isinstance(frames, list) or not all(isinstance(frame, str) for frame in frames):
        raise MocapError("proximity.frames: Give a list of TF frames, as in '[tool0, base_link]'.")
    entries = [(str(name), entry, f"proximity.zones.{name}", ".frame") for name, entry in named.items()]
    entries += [
        (re.sub(r"[/.-]", "_", frame.lstrip("/")), {"frame": frame}, "proximity.frames", "") for frame in frames
    ]
    zones, frame_keys = {}, {}
    for name, entry, key, leaf in entries:
        if not _NAME.fullmatch(name):
            raise MocapError(
                f"{key}: '{name}' cannot name a topic. Use letters, digits and single _, and a letter first."
            )
        if name in zones:
            raise MocapError(f"{key}: Two zones or frames are named '{name}'. Rename or remove one.")
        if not isinstance(entry, Mapping) or not entry:
            raise MocapError(f"{key}: Give it indented lines, such as 'shape: box' and 'size_m: [2, 1, 1]'.")
        zones[name], frame_keys[name] = _filled(Zone, {"margin_m": limits.margin_m, **entry}, key), key + leaf
    return Proximity(zones, frame_keys, limits.timeout_s, limits.min_cameras)


def _filled(kind: type[_Part], entry: Mapping[Any, Any], where: str, others: tuple[str, ...] = ()) -> _Part:
    known = [field.name for field in fields(kind)]
    for key in entry:
        if key not in (*known, *others):
            raise MocapError(f"{where}: There is no key '{key}'. {suggest(str(key), [*known, *others])}")
    values = {key: value for key, value in entry.items() if key in known and value is not None}
    if isinstance(values.get("joints"), list):
        values["joints"] = ",".join(map(str, values["joints"]))
    try:
        return kind(**values)
    except MocapError as error:
        raise MocapError(f"{where}: {error}") from None
