"""Rigid body parts: tapered capsules, each fixed to a link of the figure."""

from dataclasses import dataclass, replace

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.kinematics import Frames, Vector
from mocap_ros.compiled import inline_kernel, loop_kernel
from mocap_ros.methods.figure import LINK, Figure

SEGMENT_NAMES = (
    "torso", "head", "left_upper_arm", "left_forearm", "right_upper_arm", "right_forearm",
    "left_thigh", "left_shank", "right_thigh", "right_shank",
)  # fmt: skip
PART = {name: index for index, name in enumerate((*SEGMENT_NAMES, "left_foot", "right_foot"))}
SHOULDER_RISE = 0.014  # of stature: how far a shoulder rises with an arm that goes from hanging to level


@dataclass(frozen=True, eq=False)
class Parts:
    """`ends` (K, 2, 4) holds x, y, z and radius of both ends of each part, in the frame of `links` (K,)."""

    links: Array
    ends: Array

    def placed(self, frames: Frames) -> Array:
        """The capsules (K, 2, 4) in the world."""
        capsules = np.empty_like(self.ends)
        place_parts(self.links, self.ends, frames.rotations, frames.origins, capsules)
        return capsules


def average_parts(figure: Figure) -> Parts:
    """The parts of `PART` on an average adult of the figure's size. Hands and feet are rigid on their limbs."""
    bone = {name: figure.offsets[link] / figure.stature_m for name, link in LINK.items()}
    forward, _, up = np.eye(3)
    neck = bone["chest"] + bone["neck"]
    rows = [
        ("pelvis", 0.008 * forward + 0.02 * up, 0.075, neck + 0.008 * forward - 0.05 * up, 0.075),
        ("neck", 0.06 * up, 0.045, 0.1 * up, 0.052),
    ]
    for side in ("left", "right"):
        rows.append((f"{side}_shoulder", 0 * up, 0.032, bone[f"{side}_elbow"], 0.025))
        rows.append((f"{side}_elbow", 0 * up, 0.024, bone[f"{side}_wrist"] - 0.07 * up, 0.018))
    for side in ("left", "right"):
        rows.append((f"{side}_hip", 0 * up, 0.05, bone[f"{side}_knee"], 0.035))
        rows.append((f"{side}_knee", 0 * up, 0.035, bone[f"{side}_ankle"], 0.024))
    for side in ("left", "right"):
        heel = bone[f"{side}_ankle"] - 0.022 * up
        rows.append((f"{side}_knee", heel, 0.022, heel + 0.09 * forward, 0.018))
    ends = np.array([[[*start, start_radius], [*end, end_radius]] for _, start, start_radius, end, end_radius in rows])
    return Parts(np.array([LINK[row[0]] for row in rows]), ends * figure.stature_m)


def with_resting_shoulders(figure: Figure, pose: Array) -> Figure:
    """The figure with its shoulders where they lie once arms raised in `pose` hang: a rigid trunk cannot shrug."""
    rotations, offsets = figure.frames(pose).rotations, figure.offsets.copy()
    for link in (LINK["left_shoulder"], LINK["right_shoulder"]):
        raised = 1.0 - rotations[link, :, 2] @ rotations[LINK["chest"], :, 2]
        offsets[link, 2] -= SHOULDER_RISE * figure.stature_m * raised
    return replace(figure, offsets=offsets)


@loop_kernel
def place_parts(links: Array, ends: Array, rotations: Array, origins: Array, capsules: Array) -> None:
    """capsules = origin + rotation ends, for each part's link; radii are copied."""
    for part in range(len(links)):
        link = links[part]
        for end in range(2):
            x, y, z = ends[part, end, 0], ends[part, end, 1], ends[part, end, 2]
            for k in range(3):
                turned = rotations[link, k, 0] * x + rotations[link, k, 1] * y + rotations[link, k, 2] * z
                capsules[part, end, k] = origins[link, k] + turned
            capsules[part, end, 3] = ends[part, end, 3]


@inline_kernel
def nearest_on_axis(capsules: Array, part: int, point: Vector) -> tuple[Vector, float]:
    """The point of a capsule's axis that is nearest to `point`, and the radius there."""
    x, y, z = capsules[part, 0, 0], capsules[part, 0, 1], capsules[part, 0, 2]
    dx, dy, dz = capsules[part, 1, 0] - x, capsules[part, 1, 1] - y, capsules[part, 1, 2] - z
    along = ((point[0] - x) * dx + (point[1] - y) * dy + (point[2] - z) * dz) / (dx * dx + dy * dy + dz * dz + 1e-12)
    along = min(1.0, max(0.0, along))
    radius = capsules[part, 0, 3] + along * (capsules[part, 1, 3] - capsules[part, 0, 3])
    return (x + along * dx, y + along * dy, z + along * dz), radius
