"""A result in other programs' formats, written beside its joints.csv."""

import logging
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path

from mocap_ros.errors import MocapError, suggest
from mocap_ros.evaluation.motion import Motion
from mocap_ros.formats.export._opensim import write_opensim_trc
from mocap_ros.formats.export.angles import write_angles
from mocap_ros.formats.export.bvh import write_bvh
from mocap_ros.formats.export.c3d import write_c3d
from mocap_ros.formats.export.trc import write_trc
from mocap_ros.formats.export.video import write_overlay_video
from mocap_ros.formats.joints_csv import read_joints
from mocap_ros.formats.recording import Recording
from mocap_ros.offline._hull_export import write_hulls
from mocap_ros.rig.rig import Rig
from mocap_ros.settings import Settings

FILE_NAMES = {
    "trc": "joints.trc",
    "opensim": "joints_opensim.trc",
    "c3d": "joints.c3d",
    "bvh": "joints.bvh",
    "angles": "joints.angles.csv",
    "ply": "hull",
    "video": "joints.mp4",
    "bag": "joints.bag",
}
NEED_FOOTAGE = ("ply", "video")
_IN_FOLDERS = {"ply": ["[0-9]" * 6 + ".ply"], "bag": ["metadata.yaml", "*.mcap"]}
_ONE_PERSON_WRITERS = {"trc": write_trc, "opensim": write_opensim_trc, "c3d": write_c3d, "bvh": write_bvh}


@dataclass(frozen=True, eq=False)
class Origin:
    """What exports need besides the joints. Only those of `NEED_FOOTAGE` need the `footage`."""

    frame_rate_hz: float
    rig: Rig | None = None
    start_ns: int | None = None
    footage: tuple[Recording, Settings] | None = None


def check_export_kinds(kinds: str | Iterable[str] | None, known: Collection[str] = FILE_NAMES) -> tuple[str, ...]:
    """The kinds that "trc,c3d" or a list names, each once. Refuses unknown ones, so call it before tracking."""
    text = kinds if isinstance(kinds, str) else ",".join(kinds or ())
    names = tuple(dict.fromkeys(text.lower().replace(",", " ").split()))
    for name in names:
        if name not in known:
            raise MocapError(f"There is no export '{name}'. {suggest(name, known)}")
    return names


def export_result(
    out_dir: Path | str, kinds: str | Iterable[str], recording: Recording, settings: Settings
) -> list[Path]:
    """Export the joints.csv in `out_dir`, which was tracked from `recording`. Returns what was written."""
    kinds = check_export_kinds(kinds)
    origin = Origin(recording.frame_rate_hz, recording.rig, getattr(recording, "start_ns", None), (recording, settings))
    return export_motion(Path(out_dir), kinds, read_joints(out_dir), origin) if kinds else []


def export_motion(out_dir: Path, kinds: Iterable[str], result: Motion, origin: Origin) -> list[Path]:
    """Write the exports of these known kinds. Returns what was written."""
    written = []
    for kind in kinds:
        path = out_dir / FILE_NAMES[kind]
        if kind in _ONE_PERSON_WRITERS:
            written += _write_people(kind, path, result, origin.frame_rate_hz)
            continue
        if kind == "angles":
            write_angles(path, result)
        elif kind == "bag":
            from mocap_ros.formats.bag_writer import START_NS, write_result_bag  # rosbags is slow to import

            start_ns = START_NS if origin.start_ns is None else origin.start_ns
            write_result_bag(path, result.estimates(), origin.rig, start_ns)
        else:
            assert origin.footage
            if kind == "ply":
                write_hulls(path, *origin.footage)
            else:
                write_overlay_video(path, origin.footage[0], result)
        written.append(path)
    return written


def existing_exports(out_dir: Path | str, kinds: Iterable[str] = FILE_NAMES) -> list[Path]:
    """The files in `out_dir` that an export of these kinds has written, or would replace."""
    patterns = []
    for kind in kinds:
        name = FILE_NAMES[kind]
        patterns += [f"{name}/{inner}" for inner in _IN_FOLDERS[kind]] if kind in _IN_FOLDERS else [name]
        if kind in _ONE_PERSON_WRITERS:
            patterns.append(f"{Path(name).stem}_p[0-9]*{Path(name).suffix}")
    return [path for pattern in patterns for path in sorted(Path(out_dir).glob(pattern))]


def remove_exports(out_dir: Path | str, kinds: Iterable[str] = FILE_NAMES) -> None:
    """Delete `existing_exports`, which would not match a new joints.csv."""
    for path in existing_exports(out_dir, kinds):
        path.unlink()
        if path.parent != Path(out_dir) and not any(path.parent.iterdir()):
            path.parent.rmdir()


def _write_people(kind: str, path: Path, result: Motion, rate_hz: float) -> list[Path]:
    """These formats hold one body: the lowest id goes to `path`, and person 2, say, to joints_p2 beside it."""
    if not result.tracks:
        logging.getLogger(__name__).warning("Nobody was tracked, so there is no %s.", path.name)
    paths = []
    for index, (person_id, track) in enumerate(sorted(result.tracks.items())):
        paths.append(path.with_stem(f"{path.stem}_p{person_id}") if index else path)
        _ONE_PERSON_WRITERS[kind](paths[-1], track, rate_hz)
    return paths
