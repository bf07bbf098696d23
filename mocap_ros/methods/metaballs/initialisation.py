"""A rough shape and an approximate pose to start from: from given joints, or from the stereo cloud alone."""

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.methods.figure import STANDING
from mocap_ros.methods.limber import JOINT_LINKS, SIDES, TREE, fit_skeleton
from mocap_ros.methods.metaballs.field import Rays, measure
from mocap_ros.methods.metaballs.fitting import FINEST_SCALE_M, ON_SKIN_M, POSE, SHAPE_STIFFNESS, fit_points, fit_state
from mocap_ros.methods.metaballs.model import IS_LENGTH, STATE_SIZE, SoftBody
from mocap_ros.rig.camera import Camera

_POSING_SCALES_M = (1.0,) * 12 + (0.1, 0.05, 0.03, 0.03)
_SETTLING_SCALES_M = (0.1, 0.08, 0.06, 0.04, 0.03, 0.02, 0.015, 0.012)
_FREE_POSE = np.full(TREE.pose_size, 0.3)
_ROUGH_POSE = np.array([0.05] * 3 + [0.15] * (TREE.pose_size - 3)) ** -2.0
_LENGTH_SPREAD = 0.08  # of people's limbs about the average for their stature

_STATURES_M = (1.0, 2.2)
_LEAST_POINTS = 50
_TRUNK_DEPTH_M = 0.09  # from the skin that stereo sees to the middle of the body
_STANCES_RAD = ((0.1, 0.03), (0.6, 0.1), (1.2, 0.03), (1.2, 0.17))  # how far the arms and the legs are spread
_ARM_M = 0.7
_SHADOWS_M = 0.3  # below this height, what the body leaves unexplained may be its shadow
_LEAST_FIT = 0.93


def scale_to_joints(joints: Array) -> tuple[SoftBody, Array]:
    """The average body, scaled and posed to `joints` (15, 3), and its state.

    Clicks in close cameras are uncertain in depth, so the body is fitted to them and does not pass through them.
    """
    measured, pose = fit_skeleton(joints)
    skeleton, straight = fit_skeleton(measured.stature_m * STANDING)
    body, state = SoftBody.on(skeleton), np.zeros(STATE_SIZE)
    state[POSE] = np.concatenate([pose[:6], straight[6:]])
    stiffness = np.concatenate([_FREE_POSE, np.where(IS_LENGTH, _LENGTH_SPREAD**-2, SHAPE_STIFFNESS)])
    return body, fit_points(body, JOINT_LINKS, np.zeros((15, 3)), joints, (state, stiffness), _POSING_SCALES_M)


def settle(body: SoftBody, state: Array, rays: Rays) -> Array:
    """A rough `state` fitted to its frame's observations, shape included."""
    return fit_state(body, state, rays, (state, np.concatenate([_ROUGH_POSE, SHAPE_STIFFNESS])), _SETTLING_SCALES_M)


def find_standing(camera: Camera, points: Array, rays: Rays) -> Array | None:
    """The joints of a person who stands with their front or back to the camera, if one explains the observations.

    `points` (N, 3) is the stereo cloud.
    """
    points = points[points[:, 2] > _SHADOWS_M]
    if len(points) < _LEAST_POINTS:
        return None
    stature_m = float(np.percentile(points[:, 2], 99.5)) + 0.04
    if not _STATURES_M[0] < stature_m < _STATURES_M[1]:
        return None
    skin = np.median(points, axis=0) * (1, 1, 0)
    heading = np.arctan2(*(camera.centre - skin)[1::-1])
    foot = skin - _TRUNK_DEPTH_M * np.array([np.cos(heading), np.sin(heading), 0.0])
    skeleton, straight = fit_skeleton(stature_m * STANDING)
    body = SoftBody.on(skeleton)

    def attempt(stance: tuple[float, float], yaw: float) -> tuple[float, Array]:
        state = np.zeros(STATE_SIZE)
        state[POSE] = straight
        state[:3] += foot
        state[5] = yaw
        for joint, spread_rad in zip(("shoulder", "hip"), stance, strict=True):
            state[[TREE.pose_names.index(f"{side}_{joint}_x") for side in SIDES]] = spread_rad, -spread_rad
        state = settle(body, state, rays)
        misses = np.nan_to_num(measure(body.balls(state), rays).metres, nan=1.0)
        return float(np.mean(1 / (1 + (misses / FINEST_SCALE_M) ** 2))), state

    facing = {stance: attempt(stance, heading) for stance in _STANCES_RAD}
    stance = max(facing, key=lambda stance: facing[stance][0])
    _, state = max(facing[stance], attempt(stance, heading - np.copysign(np.pi, heading)), key=lambda tried: tried[0])
    found = measure(body.balls(state), rays, within_m=_ARM_M)
    misses = found.metres[rays.origins[:, 2] + found.ranges * rays.directions[:, 2] > _SHADOWS_M]
    is_explained = (np.abs(misses) < ON_SKIN_M).sum() > _LEAST_FIT * len(misses)
    return body.frames(state).origins[JOINT_LINKS] if is_explained else None
