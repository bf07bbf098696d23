"""From a state of the default body to joints, and back."""

import math

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.joints import JOINT_NAMES, LIMBS, frames_from_joints
from mocap_ros.body.kinematics import Frames, Vector, cross, rodrigues
from mocap_ros.body.skeleton import (
    CHAINS,
    LIMB_COUNT,
    POSE,
    POSE_SIZE,
    TREE,
    BodyModel,
    PosedBody,
    differentiate_body,
    empty_body,
    pose_body,
)
from mocap_ros.body.template import MODEL, rest_state
from mocap_ros.compiled import brief_kernel

_FRAME_LINKS = {"neck": "chest", "shoulder": "arm", "hip": "thigh"}
JOINT_LINKS = np.array([TREE.index[name] for name in JOINT_NAMES])
_ORIENTED_LINKS = np.array(
    [
        TREE.index[side + joiner + _FRAME_LINKS.get(part, part)]
        for side, joiner, part in (name.rpartition("_") for name in JOINT_NAMES)
    ]
)
# The zero pose has its arms out; the reported frames are those of a body with hanging arms.
_TO_HANGING = np.tile(np.eye(3), (len(JOINT_NAMES), 1, 1))
_TO_HANGING[list(LIMBS["left_arm"])] = [[1, 0, 0], [0, 0, -1], [0, 1, 0]]
_TO_HANGING[list(LIMBS["right_arm"])] = [[1, 0, 0], [0, 0, 1], [0, -1, 0]]

LIMB_JOINTS = np.array([LIMBS[name] for name in CHAINS[:LIMB_COUNT]])
LIMB_LINKS = JOINT_LINKS[LIMB_JOINTS]
LIMB_PARENTS = TREE.parents[LIMB_LINKS[:, 0]]
# The first of each limb's pose entries: swing (2), twist and bend, then those of the hand or foot.
LIMB_ENTRIES = np.array([POSE[f"{JOINT_NAMES[joints[0]]}_x"] for joints in LIMB_JOINTS])
LIMB_ENTRY_COUNTS = np.array([6, 6, 7, 7])
STRAIGHT_RAD = 0.3  # a limb bent less than this does not show its twist


def joints_of(body: PosedBody) -> Array:
    """The reported joints (15, 3)."""
    return np.asarray(body.origins[JOINT_LINKS])


def frames_of(body: PosedBody) -> Array:
    """The reported orientations (15, 3, 3)."""
    return np.asarray(body.rotations[_ORIENTED_LINKS] @ _TO_HANGING)


def joint_jacobian(body: PosedBody) -> Array:
    """d joints / d pose, (15, 3, pose size)."""
    return TREE.jacobian(Frames(body.rotations, body.origins, body.axes), JOINT_LINKS, joints_of(body))


@brief_kernel
def limb_angles(limb: int, upper: Vector, lower: Vector) -> tuple[float, float, float, float]:
    """Swing (2), twist and bend that point a limb's two bones along unit vectors, given in its parent's frame."""
    side = 1.0 - 2.0 * (limb % 2)
    rest = (0.0, side, 0.0) if limb < 2 else (0.0, 0.0, -1.0)
    axis = cross(rest, upper)
    sine = math.sqrt(axis[0] ** 2 + axis[1] ** 2 + axis[2] ** 2) + 1e-12
    cosine = rest[1] * upper[1] + rest[2] * upper[2]
    gain = math.atan2(sine, cosine) / sine
    x, y, z = rodrigues((axis[0] / sine, axis[1] / sine, axis[2] / sine), -sine, 1.0 - cosine, lower)
    bend = math.acos(min(1.0, max(-1.0, rest[1] * y + rest[2] * z)))
    if limb < 2:
        return gain * axis[0], gain * axis[2], math.atan2(-z, x), -side * bend
    return gain * axis[0], gain * axis[1], math.atan2(-y, -x), bend


def set_limb(model: BodyModel, state: Array, limb: int, angles: Array) -> None:
    """Give a limb these four angles, within its limits, with the hand or foot at rest."""
    entries = slice(LIMB_ENTRIES[limb], LIMB_ENTRIES[limb] + LIMB_ENTRY_COUNTS[limb])
    values = model.rest_pose[entries].copy()
    values[[0, 1, 3]] = angles[0], angles[1], angles[3]
    low, high = model.limits[entries].T
    if abs(angles[3]) > STRAIGHT_RAD and low[2] - 0.6 < angles[2] < high[2] + 0.6:
        values[2] = angles[2]
    else:
        values[3] = 0.0
    state[entries] = np.minimum(np.maximum(values, low), high)


def aim_limb(model: BodyModel, state: Array, body: PosedBody, limb: int, middle: Array, end: Array) -> None:
    """Point a limb of `body` at places for its elbow or knee, and its wrist or ankle."""
    bones = np.array([middle - body.origins[LIMB_LINKS[limb, 0]], end - middle]) @ body.rotations[LIMB_PARENTS[limb]]
    upper, lower = (bones / (np.linalg.norm(bones, axis=1, keepdims=True) + 1e-12)).tolist()
    set_limb(model, state, limb, np.array(limb_angles(limb, tuple(upper), tuple(lower))))  # type: ignore[arg-type]


def turned_around(model: BodyModel, state: Array, body: PosedBody) -> Array:
    """The state that fills the same space as `state` but faces the other way. Overwrites `body`."""
    pose_body(model, state, body)
    limbs = body.origins[LIMB_LINKS]
    turned = state.copy()
    turned[POSE["heading_z"]] += math.pi
    leaning = [POSE[f"{link}_{axis}"] for link in ("pelvis", "waist", "chest") for axis in "xy"]
    turned[leaning] *= -1
    turned[POSE["skull_z"]] = 0.0
    pose_body(model, turned, body)
    for limb in range(LIMB_COUNT):
        aim_limb(model, turned, body, limb, limbs[limb ^ 1, 1], limbs[limb ^ 1, 2])
    return turned


def state_from_joints(joints: Array, model: BodyModel = MODEL) -> Array:
    """The likeliest pose and shape for joints (15, 3), of which some may be NaN."""
    known = np.isfinite(joints).all(axis=1)
    body, state = empty_body(model), rest_state()
    state[:3] = joints[known].mean(axis=0)
    forward = frames_from_joints(joints)[0, :, 0]
    state[POSE["heading_z"]] = np.nan_to_num(math.atan2(forward[1], forward[0]))
    precision, mean = np.eye(len(state)), rest_state()
    precision[:POSE_SIZE, :POSE_SIZE] = model.pose_precision
    for spread_m in np.geomspace(0.1, 0.005, 20):
        pose_body(model, state, body)
        differentiate_body(model, body, len(state) - POSE_SIZE)
        jacobian = np.concatenate([joint_jacobian(body), body.origin_jacobian[JOINT_LINKS]], axis=2)
        rows, misses = jacobian[known].reshape(-1, len(state)) / spread_m, (joints_of(body) - joints)[known] / spread_m
        hessian = rows.T @ rows + precision + np.eye(len(state))
        state -= np.linalg.solve(hessian, rows.T @ misses.ravel() + precision @ (state - mean)).clip(-0.5, 0.5)
        state[:POSE_SIZE] = state[:POSE_SIZE].clip(*model.limits.T)
    return state
