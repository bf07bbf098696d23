"""Ellipsoidal metaballs on the skeleton, and the shape part of the state vector: sections 2.1 and 2.3."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.kinematics import Frames
from mocap_ros.methods.limber import SIDES, TREE, Skeleton, twists

SKIN_LEVEL = 0.5
SKIN_DISTANCE = -np.log(SKIN_LEVEL) / 2  # the algebraic distance d at which exp(-2 d) reaches the skin

# The body parts, each with the links whose offsets its length scales.
_PARTS = {
    "abdomen": ("chest",), "chest": ("neck", "{}_collar"), "head": ("head",), "collar": ("{}_shoulder",),
    "upper_arm": ("{}_elbow",), "forearm": ("{}_wrist",), "hand": (), "hip": ("{}_hip",), "thigh": ("{}_knee",),
    "shank": ("{}_ankle",), "foot": (),
}  # fmt: skip
_FLAT_PARTS = ("abdomen", "chest", "head")  # these have a depth apart from their width
SHAPE_NAMES = (
    *(f"{part}_length" for part in _PARTS),
    *(f"{part}_width" for part in _PARTS),
    *(f"{part}_depth" for part in _FLAT_PARTS),
)
IS_LENGTH = np.array([name.endswith("length") for name in SHAPE_NAMES])
STATE_SIZE = TREE.pose_size + len(SHAPE_NAMES)

# Each ball: its link, its part, its centre and the radii of its skin if it stood alone. These are shares of
# stature, except along the bone of a part that has one, where they are shares of that bone.
_COLLAR = ("{}_collar", "collar", (-0.006, 0.55, 0.008), (0.031, 0.42, 0.025))
_BUTTOCK = ("pelvis", "hip", (-0.01, 0.8, -0.012), (0.046, 0.6, 0.042))
_TRUNK = (
    ("pelvis", "abdomen", (0.008, 0.0, 0.25), (0.049, 0.07, 0.5)),
    ("pelvis", "abdomen", (0.012, 0.0, 0.95), (0.052, 0.068, 0.5)),
    ("chest", "chest", (0.016, 0.0, 0.28), (0.053, 0.077, 0.22)),
    ("chest", "chest", (0.012, 0.0, 0.6), (0.051, 0.082, 0.2)),
    ("neck", "head", (0.0, 0.0, 0.15), (0.024, 0.025, 0.4)),
    ("neck", "head", (0.004, 0.0, 1.05), (0.055, 0.043, 0.75)),
)
_ARM = (
    ("{}_shoulder", "upper_arm", (0.0, 0.0, -0.12), (0.027, 0.027, 0.2)),
    ("{}_shoulder", "upper_arm", (0.0, 0.0, -0.47), (0.024, 0.024, 0.22)),
    ("{}_shoulder", "upper_arm", (0.0, 0.0, -0.82), (0.02, 0.02, 0.22)),
    ("{}_elbow", "forearm", (0.0, 0.0, -0.17), (0.021, 0.021, 0.22)),
    ("{}_elbow", "forearm", (0.0, 0.0, -0.5), (0.017, 0.017, 0.22)),
    ("{}_elbow", "forearm", (0.0, 0.0, -0.85), (0.012, 0.012, 0.22)),
    ("{}_wrist", "hand", (0.0, 0.0, -0.048), (0.021, 0.021, 0.046)),
)
_LEG = (
    ("{}_hip", "thigh", (0.004, 0.0, -0.18), (0.046, 0.044, 0.22)),
    ("{}_hip", "thigh", (0.004, 0.0, -0.5), (0.041, 0.039, 0.22)),
    ("{}_hip", "thigh", (0.0, 0.0, -0.84), (0.031, 0.03, 0.22)),
    ("{}_knee", "shank", (-0.006, 0.0, -0.2), (0.031, 0.03, 0.22)),
    ("{}_knee", "shank", (-0.008, 0.0, -0.5), (0.027, 0.025, 0.22)),
    ("{}_knee", "shank", (-0.002, 0.0, -0.85), (0.019, 0.018, 0.2)),
    ("{}_ankle", "foot", (0.035, 0.0, -0.028), (0.072, 0.032, 0.025)),
)
# Balls blend only within a group: the trunk, then each limb with the ball that it grows from.
_GROUPS = (
    [("left", ball) for ball in _TRUNK] + [(side, ball) for side in SIDES for ball in (_COLLAR, _BUTTOCK)],
    *([(side, ball) for ball in limb] for limb in ((_COLLAR, *_ARM), (_BUTTOCK, *_LEG)) for side in SIDES),
)
GROUP_STARTS = np.cumsum([0, *map(len, _GROUPS)])
_BONE_AXIS = {"collar": 1, "hip": 1, "foot": 0}  # z for the other parts


class Balls(NamedTuple):
    """Posed metaballs. Ball i has the algebraic distance d = |matrices[i] @ (x - centres[i])|^2 (equation 6).

    Each is fixed to one of `links`. `shifts` (K, 3) is its centre in that link's frame over its radii, and
    `scaled_by` (K, 3) names the entry of the state that scales each of its axes. Group g spans
    `groups[g]` to `groups[g + 1]`. `motions` (links, 6, STATE_SIZE) is each link's twist per unit of state.
    All skin lies within the spheres of radius `bounds` (K,) around the centres.
    """

    matrices: Array
    centres: Array
    links: Array
    shifts: Array
    scaled_by: Array
    groups: Array
    motions: Array
    bounds: Array


def _scaled_by(part: str) -> list[int]:
    kinds = ["depth" if part in _FLAT_PARTS else "width", "width", "width"]
    kinds[_BONE_AXIS.get(part, 2)] = "length"
    return [TREE.pose_size + SHAPE_NAMES.index(f"{part}_{kind}") for kind in kinds]


def _stretched_by() -> Array:
    """(links, shape size): 1 where a length scales a link's offset."""
    table = np.zeros((len(TREE.parents), len(SHAPE_NAMES)))
    for part, links in _PARTS.items():
        table[
            [TREE.index[link.format(side)] for link in links for side in SIDES], SHAPE_NAMES.index(f"{part}_length")
        ] = 1
    return table


def _descends_from() -> Array:
    """(links, links): 1 where the column's link is the row's, or one of its ancestors."""
    table = np.eye(len(TREE.parents))
    for link, parent in enumerate(TREE.parents[1:], start=1):
        table[link] += table[parent]
    return table


_BALLS = [(side, *ball) for group in _GROUPS for side, ball in group]
_LINKS = np.array([TREE.index[link.format(side)] for side, link, *_ in _BALLS])
_SCALED_BY = np.array([_scaled_by(part) for _, _, part, _, _ in _BALLS])
_STRETCHED_BY, _DESCENDS_FROM = _stretched_by(), _descends_from()


@dataclass(frozen=True, eq=False)
class SoftBody:
    """The metaballs of one skeleton, at their `centres` and `radii` (K, 3) before any change of shape.

    A state is a pose of `TREE`, then the logarithms of the factors named in `SHAPE_NAMES`.
    """

    skeleton: Skeleton
    centres: Array
    radii: Array

    @classmethod
    def on(cls, skeleton: Skeleton) -> "SoftBody":
        """An average adult's flesh on a skeleton."""
        centres, radii = [], []
        for side, _, part, centre, skin_radii in _BALLS:
            units, mirror = np.full(3, skeleton.stature_m), np.array([1, 1 if side == "left" else -1, 1])
            for end in _PARTS[part][:1]:
                units[_BONE_AXIS.get(part, 2)] = np.linalg.norm(skeleton.offsets[TREE.index[end.format(side)]])
            centres.append(units * mirror * centre)
            radii.append(units * skin_radii / np.sqrt(SKIN_DISTANCE))
        return cls(skeleton, np.array(centres), np.array(radii))

    def frames(self, state: Array) -> Frames:
        """The skeleton, with its lengths and in its pose."""
        stretch = np.exp(_STRETCHED_BY @ state[TREE.pose_size :])
        return TREE.forward(self.skeleton.offsets * stretch[:, None], state[: TREE.pose_size])

    def balls(self, state: Array) -> Balls:
        """The metaballs in the world."""
        frames, scales = self.frames(state), np.exp(state[_SCALED_BY])
        rotations = frames.rotations[_LINKS]
        centres = frames.origins[_LINKS] + (rotations @ (scales * self.centres)[:, :, None])[:, :, 0]
        matrices = np.ascontiguousarray(rotations.transpose(0, 2, 1) / (scales * self.radii)[:, :, None])
        motions = np.zeros((len(TREE.parents), 6, STATE_SIZE))
        motions[:, :, : TREE.pose_size] = twists(frames)
        bones = frames.origins - frames.origins[TREE.parents]  # a longer bone carries all below it along itself
        motions[:, :3, TREE.pose_size :] = (_DESCENDS_FROM[:, None, :] * bones.T) @ _STRETCHED_BY
        bounds = (scales * self.radii).max(axis=1)  # there a ball's field is down to exp(-2)
        return Balls(matrices, centres, _LINKS, self.centres / self.radii, _SCALED_BY, GROUP_STARTS, motions, bounds)
