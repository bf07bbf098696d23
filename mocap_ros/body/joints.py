"""The fifteen joints that every tracker reports, and the frame attached to each."""

import numpy as np

from mocap_ros.arrays import Array

JOINT_NAMES = (
    "pelvis", "neck", "head",
    "left_shoulder", "left_elbow", "left_wrist", "right_shoulder", "right_elbow", "right_wrist",
    "left_hip", "left_knee", "left_ankle", "right_hip", "right_knee", "right_ankle",
)  # fmt: skip
JOINT = {name: index for index, name in enumerate(JOINT_NAMES)}
JOINT_PARENTS = (-1, 0, 1, 1, 3, 4, 1, 6, 7, 0, 9, 10, 0, 12, 13)
BONES = tuple((parent, joint) for joint, parent in enumerate(JOINT_PARENTS) if parent >= 0)
LIMBS = {"left_arm": (3, 4, 5), "right_arm": (6, 7, 8), "left_leg": (9, 10, 11), "right_leg": (12, 13, 14)}
STRAIGHT_LIMB_SINE = 0.2  # below this bend, positions say little about a limb's twist
HYPEREXTENDED_SINE = 0.3  # a bend the wrong way up to this is no half turn of the limb


def _unit(vectors: Array) -> Array:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-12))


def _frame(up: Array, left: Array) -> Array:
    """The frame whose z is `up` and whose y is nearest to `left`."""
    z = _unit(up)
    x = _unit(np.cross(left, z))
    return np.stack([x, np.cross(z, x), z], axis=-1)


def frames_from_joints(joints: Array) -> Array:
    """World orientations (..., 15, 3, 3) that follow from joint positions (..., 15, 3) alone.

    As in REP-155, all frames are x forward, y left, z up for a person upright with hanging arms, and a limb
    runs along -z of the frame at its upper end. Elbows and knees hinge about y; a nearly straight limb takes
    the least twist from its parent. The head, wrists and ankles repeat their parent's frame. NaN stays NaN.
    """
    at = np.moveaxis(np.asarray(joints, dtype=np.float64), -2, 0)
    frames = np.empty((*at.shape, 3))
    spine = (at[3] + at[6] - at[9] - at[12]) / 2
    frames[0] = _frame(spine, at[9] - at[12])
    frames[1] = _frame(spine, at[3] - at[6])
    frames[2] = _frame(at[2] - at[1], at[3] - at[6])
    for name, (root, middle, end) in LIMBS.items():
        parent = frames[JOINT_PARENTS[root]]
        left, up = parent[..., 1], parent[..., 2]
        upper, lower = _unit(at[root] - at[middle]), _unit(at[middle] - at[end])
        halfway = _unit(up + upper)
        untwisted = left - 2 * halfway * (halfway * left).sum(axis=-1, keepdims=True)
        hinge = np.cross(upper, lower) * (-1.0 if name.endswith("arm") else 1.0)
        sine = np.linalg.norm(hinge, axis=-1, keepdims=True)
        hyperextended = (sine < HYPEREXTENDED_SINE) & ((hinge * untwisted).sum(axis=-1, keepdims=True) < -sine / 2)
        hinge = np.where(hyperextended, -hinge, hinge)
        bent = np.clip(sine / STRAIGHT_LIMB_SINE - 0.5, 0.0, 1.0)
        axis = bent * _unit(hinge) + (1 - bent) * untwisted
        frames[root] = _frame(upper, axis)
        frames[middle] = frames[end] = _frame(lower, axis)
    return np.moveaxis(frames, 0, -3)
