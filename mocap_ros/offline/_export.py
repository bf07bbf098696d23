"""A result in other programs' formats, written beside its joints.csv."""

import logging
from collections.abc import Iterable
from pathlib import Path

from mocap_ros.errors import MocapError, suggest
from mocap_ros.evaluation.motion import Motion
from mocap_ros.formats.export.angles import write_angles
from mocap_ros.formats.export.bvh import write_bvh
from mocap_ros.formats.export.c3d import write_c3d
from mocap_ros.formats.export.trc import write_trc
from mocap_ros.formats.export.video import write_overlay_video
from mocap_ros.formats.joints_csv import read_joints
from mocap_ros.formats.recording import Recording
from mocap_ros.offline._hull_export import write_hulls
from mocap_ros.settings import Settings

FILE_NAMES = {
    "trc": "joints.trc",
    "c3d": "joints.c3d",
    "bvh": "joints.bvh",
    "angles": "joints.angles.csv",
    "ply": "hull",
    "video": "joints.mp4",
    "bag": "joints.bag",
}
_ONE_PERSON_WRITERS = {"trc": write_trc, "c3d": write_c3d, "bvh": write_bvh}


def check_export_kinds(kinds: str | Iterable[str] | None) -> tuple[str, ...]:
    """The kinds that "trc,c3d" or a list names, each once. Refuses unknown ones, so call it before tracking."""
    text = kinds if isinstance(kinds, str) else ",".join(kinds or ())
    names = tuple(dict.fromkeys(text.lower().replace(",", " ").split()))
    for name in names:
        if name not in FILE_NAMES:
            raise MocapError(f"There is no export '{name}'. {suggest(name, FILE_NAMES)}")
    return names


def export_result(
    out_dir: Path | str, kinds: str | Iterable[str], recording: Recording, settings: Settings
) -> list[Path]:
    """Export the joints.csv in `out_dir`, which was tracked from `recording`. Returns what was written."""
    kinds = check_export_kinds(kinds)
    result = read_joints(out_dir) if kinds else Motion()
    written = []
    for kind in kinds:
        path = Path(out_dir) / FILE_NAMES[kind]
        if kind in _ONE_PERSON_WRITERS:
            written += _write_people(kind, path, result, recording.frame_rate_hz)
            continue
        if kind == "angles":
            write_angles(path, result)
        elif kind == "ply":
            write_hulls(path, recording, settings)
        elif kind == "video":
            write_overlay_video(path, recording, result)
        else:
            from mocap_ros.formats.bag_writer import START_NS, write_result_bag  # rosbags is slow to import

            write_result_bag(path, result.estimates(), recording.rig, getattr(recording, "start_ns", START_NS))
        written.append(path)
    return written


def existing_exports(out_dir: Path | str) -> list[Path]:
    """The files in `out_dir` that an export has written, or would replace."""
    patterns = [
        *(FILE_NAMES[kind] for kind in (*_ONE_PERSON_WRITERS, "angles", "video")),
        *(f"joints_p[0-9]*.{kind}" for kind in _ONE_PERSON_WRITERS),
        f"{FILE_NAMES['ply']}/{'[0-9]' * 6}.ply",
        *(f"{FILE_NAMES['bag']}/{name}" for name in ("metadata.yaml", "*.mcap")),
    ]
    return [path for pattern in patterns for path in sorted(Path(out_dir).glob(pattern))]


def remove_exports(out_dir: Path | str) -> None:
    """Delete `existing_exports`, which would not match a new joints.csv."""
    for path in existing_exports(out_dir):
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
