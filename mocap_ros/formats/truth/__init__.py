"""Ground truth from other systems' files, as joint centres in metres with Z up."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.joints import JOINT_NAMES
from mocap_ros.errors import MocapError, suggest
from mocap_ros.evaluation.motion import Motion, Track
from mocap_ros.formats.bag_files import is_bag
from mocap_ros.formats.joints_csv import FILE_NAME, MAX_DISTANCE_M, MAX_PEOPLE, joints_from_table
from mocap_ros.formats.table import Table, plain
from mocap_ros.formats.truth import world
from mocap_ros.formats.truth.bvh import read_bvh
from mocap_ros.formats.truth.c3d import read_c3d
from mocap_ros.formats.truth.centres import joint_centres
from mocap_ros.formats.truth.naming import Labels, Mapping, read_mapping
from mocap_ros.formats.truth.points import UNITS_M, Points, unit_named
from mocap_ros.formats.truth.tables import read_points

_CMU_UNIT_M = 0.0254 / 0.45  # of the CMU library's skeletons
_USUAL_STATURE_M = 1.7
_GUESSED_STATURES_M = (0.9, 2.4)
_POSSIBLE_STATURES_M = (0.4, 3.0)
_SAMPLED_FRAMES = 300
_LISTED_LABELS = 30


@dataclass(frozen=True)
class TruthOptions:
    """What a file does not say, or says wrongly. Whatever is None is taken from the file, or judged by its body."""

    unit: str | None = None  # "m", "cm", "mm", "in", or a number of metres
    axes: str | None = None  # our x, y and z in the file's axes, like "x,-z,y"
    rate_hz: float | None = None  # for a table that only numbers its frames
    mapping: Path | None = None  # a file that says which labels stand for which joints
    start_ns: int | None = None  # for a bag, the stamp of time 0


def read_motion(path: Path | str, options: TruthOptions | None = None) -> Motion:
    """The motion in a C3D, BVH, TRC or CSV file or a bag; for a folder, in its truth.csv or else its joints.csv."""
    path, options = _file(Path(path)), options or TruthOptions()
    if options.rate_hz is not None and not 0.01 < options.rate_hz < 1e5:
        raise MocapError(f"A frame rate of {options.rate_hz:g} Hz is not possible. Correct --truth-rate.")
    mapping = read_mapping(options.mapping) if options.mapping else {}
    if is_bag(path):
        from mocap_ros.formats.truth._bag import read_bag  # rosbags is slow to import

        found = read_bag(path, options.start_ns)
    elif reader := {".c3d": read_c3d, ".bvh": read_bvh}.get(path.suffix.lower()):
        found = reader(path)
    else:
        table = Table(path)
        if replace(options, start_ns=None) == TruthOptions() and "formatversion" in map(plain, table.head[-1]):
            return joints_from_table(table)
        found = read_points(table, options.rate_hz)
    # A mapping that names subjects, such as rigid bodies on each limb, makes one person of them.
    if not any(":" in label for labels in mapping.values() for label in labels):
        found = [part for points in found for part in points.by_subject()]
    return _understand(path, [_with_gaps(points) for points in found], mapping, options)


def _file(path: Path) -> Path:
    for candidate in (path, path / "truth.csv", path / FILE_NAME):
        if candidate.is_file():
            return candidate
    if is_bag(path):
        return path
    cause = f"holds neither truth.csv nor {FILE_NAME}" if path.is_dir() else "is not a file that exists"
    raise MocapError(f"{path} {cause}. Give the path of a C3D, TRC, BVH or CSV file, or a bag.")


def _with_gaps(points: Points) -> Points:
    """Many systems write a marker that they do not see as 0, 0, 0."""
    if points.skeleton:
        return points
    return replace(
        points, positions=np.where((points.positions == 0).all(axis=2, keepdims=True), np.nan, points.positions)
    )


def _understand(path: Path, found: list[Points], mapping: Mapping, options: TruthOptions) -> Motion:
    if len(found) > MAX_PEOPLE:
        raise MocapError(f"{path} holds more than {MAX_PEOPLE} subjects, which is the limit. Check its labels.")
    if not any(len(points.times_s) for points in found):
        return Motion(name=str(path))
    _check_mapping(path, found, mapping, options)
    nominal_m = UNITS_M.get(found[0].unit or "m", 1.0)
    bodies = [points for points in found if np.isfinite(joint_centres(points, nominal_m, mapping).joints).any()]
    if not bodies:
        labels = _listed([label for points in found for label in points.labels])
        raise MocapError(
            f"{path}: no joint follows from its points ({labels}). "
            "Say which stand for which joints, in a file given with --truth-map."
        )
    scale_m, unit_note = _scale(path, bodies, mapping, options.unit)
    centres = [joint_centres(points, scale_m, mapping) for points in bodies]
    everything = np.concatenate([body.joints for body in centres])
    if (np.abs(everything) > MAX_DISTANCE_M).any():
        raise MocapError(f"{path} has a joint over {MAX_DISTANCE_M:g} m away. Leave gaps empty.")
    axes, axes_note = _axes(path, everything, bodies[0].up, options.axes)
    notes = [unit_note, axes_note]
    if world.is_mirrored(everything @ axes.T):
        notes.append(
            "The true knees bend the wrong way: an axis may be flipped (see --truth-axes), or left called right."
        )

    numbered = [points.person for points in bodies]
    own_ids = [person for person in numbered if person is not None]
    tracks = {}
    for person, points, body in zip(
        own_ids if len(set(own_ids)) == len(bodies) else range(1, len(bodies) + 1), bodies, centres, strict=True
    ):
        tracks[person] = Track(points.times_s, body.joints @ axes.T)
        whose = f" for person {person}" if len(bodies) > 1 else ""
        missing = [name for index, name in enumerate(JOINT_NAMES) if np.isnan(body.joints[:, index]).all()]
        notes += [
            f"True person {person} is '{points.subject}'." if points.subject and whose else "",
            f"Estimated from skin markers by typical proportions{whose}: {_listed(body.estimated)}."
            if body.estimated
            else "",
            f"Joints not found in the truth{whose}: {_listed(missing)}." if missing else "",
        ]
    unused = [label for body in centres for label in body.unused]
    unused += [label for points in found if points not in bodies for label in points.labels]
    notes.append(f"Labels of the truth that were not used: {_listed(unused)}." if unused else "")
    return Motion(tracks, str(path), tuple(note for note in notes if note))


def _listed(labels: list[str]) -> str:
    names = [label[:40] for label in dict.fromkeys(labels) if label]
    more = f" and {len(names) - _LISTED_LABELS} more" if len(names) > _LISTED_LABELS else ""
    return ", ".join(names[:_LISTED_LABELS]) + more


def _check_mapping(path: Path, found: list[Points], mapping: Mapping, options: TruthOptions) -> None:
    subjects = [Labels(points.labels) for points in found] if mapping else []
    for label in (label for labels in mapping.values() for label in labels):
        if all(subject.exact(label) is None for subject in subjects):
            known = sorted({own.lower() for subject in subjects for own in subject.labels})
            raise MocapError(f"{options.mapping} names '{label}', which {path} does not hold. {suggest(label, known)}")


def _scale(path: Path, bodies: list[Points], mapping: Mapping, given: str | None) -> tuple[float, str]:
    """Metres for each of the file's units, and a note unless they are plainly metres."""
    if given is not None:
        try:
            scale_m = UNITS_M.get(unit_named(given) or "") or float(given)
        except ValueError:
            scale_m = math.nan
        if not 1e-9 < scale_m < 1e3:
            raise MocapError(f"'{given}' is not a unit. Give {', '.join(UNITS_M)}, or a number of metres.")
        return scale_m, f"The truth was read in units of {scale_m:g} m, as given."
    points = max(bodies, key=lambda body: len(body.times_s))
    sample = replace(points, positions=points.positions[:: 1 + len(points.times_s) // _SAMPLED_FRAMES])

    def stature_m(scale_m: float) -> float:
        return world.stature(joint_centres(sample, scale_m, mapping).joints)

    if points.unit:
        height_m = stature_m(UNITS_M[points.unit])
        if height_m < _POSSIBLE_STATURES_M[0] or height_m > _POSSIBLE_STATURES_M[1]:
            raise MocapError(
                f"{path} says that it is in {points.unit}, which makes its person {height_m:.3g} m tall. "
                "Give the right unit with --truth-unit."
            )
        return UNITS_M[points.unit], "" if points.unit == "m" else f"The truth is in {points.unit}, as its file says."
    candidates = UNITS_M | ({"the CMU library's units of 56.4 mm": _CMU_UNIT_M} if points.skeleton else {})
    heights_m = {unit: stature_m(scale_m) for unit, scale_m in candidates.items()}
    if math.isnan(heights_m["m"]):
        return 1.0, "The truth names no unit, and has no whole limb segment to judge by: it was read in m."
    likely = [
        unit for unit, height_m in heights_m.items() if _GUESSED_STATURES_M[0] < height_m < _GUESSED_STATURES_M[1]
    ]
    if not likely:
        raise MocapError(
            f"{path} names no unit, and its person is about {heights_m['m']:.3g} units tall, which fits no usual one. "
            "Give the unit with --truth-unit."
        )
    unit = min(likely, key=lambda unit: abs(math.log(heights_m[unit] / _USUAL_STATURE_M)))
    note = f"The truth names no unit. It was read in {unit}, which makes its person about {heights_m[unit]:.1f} m tall."
    return candidates[unit], "" if unit == "m" else note


def _axes(path: Path, joints: Array, usual: str, given: str | None) -> tuple[Array, str]:
    """The matrix from the file's axes to ours, and a note unless they are the same."""
    if given is not None:
        return world.axes_matrix(given), f"Our x, y, z are the truth's {given}, as given."
    up = world.up_axis(joints, usual)
    if up is None:
        raise MocapError(
            f"{path}: its person may be lying on the floor with {usual.upper()} up, or standing along another axis. "
            "Settle it with --truth-axes: x,y,z for Z up, x,-z,y for Y up."
        )
    axes = world.UPRIGHT_AXES[up]
    return world.axes_matrix(axes), "" if up == "z" else f"The truth has {up.upper()} up: our x, y, z are its {axes}."
