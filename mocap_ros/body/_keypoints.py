"""A pose network's keypoints, as points that are fixed to the default body's links."""

from collections.abc import Mapping

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.kinematics import Vector, cross, rotate
from mocap_ros.body.skeleton import MOVES, POSE_LINKS, POSE_SIZE, SIDES, SPHERE, TREE, PosedBody, sided
from mocap_ros.body.template import MEAN_STATURE_M, STATURE_SPREAD
from mocap_ros.compiled import brief_kernel, inline_kernel

# The keypoints that any network must give. The first twelve are the limb joints, in the order of `JOINT_NAMES`.
KEYPOINT_NAMES = (
    "left_shoulder", "left_elbow", "left_wrist", "right_shoulder", "right_elbow", "right_wrist",
    "left_hip", "left_knee", "left_ankle", "right_hip", "right_knee", "right_ankle",
    "left_heel", "left_toe", "right_heel", "right_toe", "left_knuckle", "right_knuckle",
    "nose", "left_eye", "right_eye", "left_ear", "right_ear",
)  # fmt: skip
KEYPOINT = {name: index for index, name in enumerate(KEYPOINT_NAMES)}
MIRROR_KEYPOINTS = np.array(
    [KEYPOINT[n.replace("left", "right") if "left" in n else n.replace("right", "left")] for n in KEYPOINT_NAMES]
)
KEYPOINT_COUNT = len(KEYPOINT_NAMES)
BELOW_THE_HIPS = [k for name, k in KEYPOINT.items() if name.endswith(("knee", "ankle", "heel", "toe"))]

# The link, the offset in its frame, and the network's scatter about that place, in thousandths of the stature.
# A network's hips and shoulders are not our joint centres. benchmarks/keypoints.py measures this table.
PLACES: Mapping[str, tuple[str, tuple[float, float, float], float]] = {
    "*shoulder": ("*collar", (3, 90, 9), 10),
    "*elbow": ("*elbow", (17, -4, 1), 10),
    "*wrist": ("*wrist", (4, 0, -3), 8),
    "*hip": ("pelvis", (14, 53, -14), 11),
    "*knee": ("*knee", (-7, 0, 0), 9),
    "*ankle": ("*ankle", (3, 2, 20), 8),
    "*heel": ("*ankle", (-15, 0, -20), 10),
    "*toe": ("*ankle", (106, 0, -7), 11),
    "*knuckle": ("*wrist", (5, 43, -7), 8),
    "nose": ("skull", (63, 0, 19), 9),
    "*eye": ("skull", (47, 15, 37), 7),
    "*ear": ("skull", (21, 30, 25), 7),
}
_ROWS = {
    sided(name, side): (TREE.index[sided(link, side)], np.multiply(offset, (1, 1 if side == "left" else -1, 1)), spread)
    for name, (link, offset, spread) in PLACES.items()
    for side in SIDES
}
KEYPOINT_LINKS = np.array([_ROWS[name][0] for name in KEYPOINT_NAMES])
KEYPOINT_OFFSETS_M = np.array([_ROWS[name][1] for name in KEYPOINT_NAMES]) * MEAN_STATURE_M / 1000
KEYPOINT_SPREADS_M = np.array([_ROWS[name][2] for name in KEYPOINT_NAMES]) * MEAN_STATURE_M / 1000
_NEAREST = {"shoulder": "deltoid", "hip": "groin", "knuckle": "hand"}
KEYPOINT_SPHERES = np.array(  # the sphere that moves most like each keypoint
    [
        SPHERE.get(side + joiner + _NEAREST.get(part, part), SPHERE["forehead"])
        for side, joiner, part in (name.rpartition("_") for name in KEYPOINT_NAMES)
    ]
)


@inline_kernel
def _turned_offset(body: PosedBody, k: int) -> Vector:
    offset = KEYPOINT_OFFSETS_M[k]
    return rotate(body.rotations, KEYPOINT_LINKS[k], (offset[0], offset[1], offset[2]))


@inline_kernel
def keypoint_place(body: PosedBody, state: Array, k: int) -> Vector:
    """Where keypoint `k` is on a body that is posed at `state`."""
    (x, y, z), origin = _turned_offset(body, k), body.origins[KEYPOINT_LINKS[k]]
    scale = 1 + STATURE_SPREAD * state[POSE_SIZE]
    return origin[0] + scale * x, origin[1] + scale * y, origin[2] + scale * z


@inline_kernel
def keypoint_slope(body: PosedBody, k: int, place: Vector, direction: Vector, size: int, row: Array) -> None:
    """Fill `row` with d (direction . keypoint) / d state, as far as `size`, for a body that is differentiated."""
    link = KEYPOINT_LINKS[k]
    row[0], row[1], row[2] = direction
    for d in range(3, POSE_SIZE):
        row[d] = 0.0
        if MOVES[link, d]:
            pivot, axis = body.origins[POSE_LINKS[d]], body.axes[d]
            x, y, z = cross((place[0] - pivot[0], place[1] - pivot[1], place[2] - pivot[2]), direction)
            row[d] = axis[0] * x + axis[1] * y + axis[2] * z
    slopes = body.origin_jacobian[link]
    for s in range(size - POSE_SIZE):
        row[POSE_SIZE + s] = direction[0] * slopes[0, s] + direction[1] * slopes[1, s] + direction[2] * slopes[2, s]
    x, y, z = _turned_offset(body, k)
    row[POSE_SIZE] += STATURE_SPREAD * (direction[0] * x + direction[1] * y + direction[2] * z)


@brief_kernel
def _place_all(body: PosedBody, state: Array, places: Array) -> None:
    for k in range(KEYPOINT_COUNT):
        places[k, 0], places[k, 1], places[k, 2] = keypoint_place(body, state, k)


def keypoints_of(body: PosedBody, state: Array) -> Array:
    """All keypoints (keypoints, 3) of a body that is posed at `state`."""
    places = np.empty((KEYPOINT_COUNT, 3))
    _place_all(body, state, places)
    return places
