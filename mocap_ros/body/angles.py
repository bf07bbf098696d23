"""Joint angles under anatomical names. All are zero for a person upright with hanging arms, facing +x."""

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.joints import JOINT, JOINT_PARENTS
from mocap_ros.body.rotations import AngleSequences, relative, to_quaternions

_BALL = ("flexion", "abduction", "internal_rotation")
_SPINE = ("flexion", "right_bend", "left_rotation")


def _side(side: str, axes: str) -> list[tuple[str, str, str, tuple[str, ...]]]:
    return [
        (f"{side}_shoulder", f"{side}_shoulder", axes, _BALL),
        (f"{side}_elbow", f"{side}_elbow", "-y x z", ("flexion",)),
        (f"{side}_hip", f"{side}_hip", axes, _BALL),
        (f"{side}_knee", f"{side}_knee", "y x z", ("flexion",)),
        (f"{side}_ankle", f"{side}_ankle", "-y x z", ("dorsiflexion",)),
    ]


# The part, the joint whose frame it carries, its Cardan sequence, and the names of the leading angles.
_PARTS = [
    ("pelvis", "pelvis", "z x y", ("left_rotation", "right_obliquity", "anterior_tilt")),
    ("trunk", "neck", "y x z", _SPINE),
    ("neck", "head", "y x z", _SPINE),
    *_side("left", "-y x -z"),
    *_side("right", "-y -x z"),
    ("left_forearm", "left_wrist", "-z x y", ("pronation",)),
    ("right_forearm", "right_wrist", "z x y", ("pronation",)),
]
ANGLE_NAMES = tuple(f"{part}_{angle}" for part, _, _, angles in _PARTS for angle in angles)
ANGLE_JOINTS = tuple(joint for _, joint, _, angles in _PARTS for _ in angles)
_JOINTS = [JOINT[joint] for _, joint, _, _ in _PARTS]
_REPORTED = [3 * part + angle for part, (*_, angles) in enumerate(_PARTS) for angle in range(len(angles))]
_SEQUENCES = AngleSequences([axes for _, _, axes, _ in _PARTS])
_RIGID_RAD = 1e-3


def joint_angles_deg(orientations: Array) -> Array:
    """The angles (F, len(ANGLE_NAMES)) of a track's world orientations (F, 15, 3, 3).

    An ankle or a wrist that repeats its parent's frame throughout was not measured, and is NaN.
    """
    parents = orientations[:, [JOINT_PARENTS[joint] for joint in _JOINTS]]
    parents[:, 0] = np.eye(3)
    turns = relative(parents, orientations[:, _JOINTS])
    angles = _SEQUENCES.angles(turns)
    for index, (part, *_) in enumerate(_PARTS):
        if part.endswith("shoulder"):
            outward = 1 if part.startswith("left") else -1
            angles[:, index] = _swing_and_twist(turns[:, index])[:, [1, 0, 2]] * (-1, outward, -outward)
        elif part.endswith(("ankle", "forearm")) and not (np.abs(angles[:, index]) > _RIGID_RAD).any():
            angles[:, index] = np.nan
        elif part.endswith("forearm"):
            angles[:, index, 0] = _swing_and_twist(turns[:, index])[:, 2] * (-1 if part.startswith("left") else 1)
    return np.asarray(np.degrees(angles.reshape(len(angles), 3 * len(_PARTS))[:, _REPORTED]))


def _swing_and_twist(turns: Array) -> Array:
    """(a, b, c) for which R = exp((a, b, 0)) Rz(c).

    Every Cardan sequence is singular for an arm that hangs, or points forward or sideways. This is so only overhead.
    """
    x, y, z, w = to_quaternions(turns).T
    half_twist = np.arctan2(z, w)
    cosine, sine = np.cos(half_twist), np.sin(half_twist)
    across = np.hypot(x, y)
    scale = 2 * np.arctan2(across, np.hypot(z, w)) / np.maximum(across, 1e-12)
    return np.stack([(x * cosine - y * sine) * scale, (x * sine + y * cosine) * scale, 2 * half_twist], axis=1)
