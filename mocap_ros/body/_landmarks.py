"""The feet, hands and face: thirteen points, each fixed in the frame of an ankle, a wrist or the head."""

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.joints import BONES, JOINT, JOINT_NAMES

LANDMARK_NAMES = (
    "left_heel", "left_big_toe", "left_small_toe", "right_heel", "right_big_toe", "right_small_toe",
    "left_knuckle", "right_knuckle", "nose", "left_eye", "right_eye", "left_ear", "right_ear",
)  # fmt: skip
POINT_NAMES = JOINT_NAMES + LANDMARK_NAMES
POINT = {name: index for index, name in enumerate(POINT_NAMES)}

# The joint, and the place in its frame on the left side, in thousandths of the stature.
_PLACES = {
    "heel": ("ankle", (-21, 0, -21)),
    "big_toe": ("ankle", (98, -6, -25)),
    "small_toe": ("ankle", (77, 18, -25)),
    "knuckle": ("wrist", (0, 0, -50)),
    "nose": ("head", (58, 0, -8)),
    "eye": ("head", (42, 18, 9)),
    "ear": ("head", (2, 42, -2)),
}


def _place(name: str) -> tuple[int, Array]:
    side, _, part = name.partition("_")
    joint, offset = _PLACES[part or name]
    mirror = (1, -1 if side == "right" else 1, 1)
    return JOINT[joint if joint in JOINT else f"{side}_{joint}"], np.multiply(offset, mirror) / 1000


LANDMARK_JOINTS, LANDMARK_OFFSETS = (np.array(column) for column in zip(*map(_place, LANDMARK_NAMES), strict=True))
FOOT_LANDMARKS = np.flatnonzero([JOINT_NAMES[joint].endswith("ankle") for joint in LANDMARK_JOINTS])
_LINES = ("ankle heel", "heel small_toe", "small_toe big_toe", "ankle big_toe", "wrist knuckle", "nose eye", "eye ear")
# The lines of a drawing, between rows of `points_of`: the bones, then the feet, hands and face.
LINES = BONES + tuple(
    (POINT[start if start in POINT else f"{side}_{start}"], POINT[f"{side}_{end}"])
    for side in ("left", "right")
    for start, end in map(str.split, _LINES)
)


def no_landmarks(*shape: int) -> Array:
    """(*shape, 13, 3) of NaN."""
    return np.full((*shape, len(LANDMARK_NAMES), 3), np.nan)


def points_of(joints: Array, landmarks: Array | None = None) -> Array:
    """Joints (..., 15, 3) and landmarks as one array (..., 28, 3), which follows `POINT_NAMES`."""
    return np.concatenate([joints, no_landmarks(*joints.shape[:-2]) if landmarks is None else landmarks], axis=-2)


def place_landmarks(joints: Array, rotations: Array, stature_m: float) -> Array:
    """The landmarks (..., 13, 3) of joints (..., 15, 3) with these orientations (..., 15, 3, 3)."""
    turned = rotations[..., LANDMARK_JOINTS, :, :] @ (stature_m * LANDMARK_OFFSETS)[..., None]
    return np.asarray(joints[..., LANDMARK_JOINTS, :] + turned[..., 0])
