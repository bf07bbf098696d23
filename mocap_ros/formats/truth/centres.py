"""The fifteen joints from a file's labelled points."""

from dataclasses import dataclass

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.joints import JOINT, JOINT_NAMES
from mocap_ros.formats.table import plain
from mocap_ros.formats.truth.markers import MarkerBody, is_marker_set
from mocap_ros.formats.truth.naming import BONES, CENTRES, SIDES, Labels, Mapping
from mocap_ros.formats.truth.points import Points


@dataclass(frozen=True, eq=False)
class Centres:
    """`joints` (F, 15, 3), the joints `estimated` from markers by typical proportions, and the `unused` labels."""

    joints: Array
    estimated: list[str]
    unused: list[str]


def joint_centres(points: Points, scale_m: float, mapping: Mapping) -> Centres:
    """Each joint from the first source that has it: the mapping, a modelled centre, a bone or keypoint, markers."""
    labels, positions = Labels(points.labels), points.positions * scale_m
    joints = np.full((len(positions), len(JOINT_NAMES), 3), np.nan)
    wanted = set(JOINT_NAMES) - set(mapping)

    def take(name: str, columns: list[int | None]) -> None:
        found = [column for column in columns if column is not None]
        if found and len(found) == len(columns):
            joints[:, JOINT[name]] = positions[:, found].mean(axis=1)
            labels.used.update(found)
            wanted.discard(name)

    for name, sources in mapping.items():
        take(name, [labels.exact(label) for label in sources])
    markers = not points.skeleton and is_marker_set(labels)
    ours = {label.lower(): column for column, label in enumerate(points.labels) if label.lower() in JOINT}
    # Some skeletons write left_shoulder too, and mean the collar bone.
    ours = ours if markers or all(plain(label)[-3:] != "arm" for label in points.labels) else {}
    for part, bones in BONES.items():
        for side in SIDES:
            name = f"{side}_{part}"
            for column in (
                ours.get(name),
                labels.find(CENTRES[part], side),
                None if markers else labels.find(bones, side, True),
            ):
                if name in wanted and column is not None and (np.isfinite(positions[:, column]).any() or not markers):
                    take(name, [column])
    for name in ("neck", "head"):
        if name in wanted and (name in ours or not markers):
            take(name, [labels.find((name,))])
    if "head" in wanted and not markers:
        take("head", [labels.find(("ear",), side) for side in SIDES])
    body = MarkerBody(labels, positions, joints, wanted)
    if markers:
        body.fill()
    if "pelvis" in wanted:
        # Other skeletons' roots lie anywhere from the hips to the waist.
        if {"pelvis", "lefthip"} <= set(map(plain, points.labels)):
            take("pelvis", [labels.find(("pelvis",))])
        else:
            joints[:, JOINT["pelvis"]] = (joints[:, JOINT["left_hip"]] + joints[:, JOINT["right_hip"]]) / 2
    joints[np.isnan(joints).any(axis=2)] = np.nan
    unused = [label for column, label in enumerate(points.labels) if column not in labels.used]
    return Centres(joints, body.estimated, unused)
