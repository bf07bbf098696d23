"""Frame-to-frame tracking: the least-squares fit of one frame's state to its observations (section 4)."""

from collections.abc import Iterable, Sequence

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.methods.limber import TREE
from mocap_ros.methods.metaballs._stereo.tracking import Trajectories
from mocap_ros.methods.metaballs.field import ANY_GROUP, Rays, measure
from mocap_ros.methods.metaballs.model import IS_LENGTH, STATE_SIZE, SoftBody
from mocap_ros.rig.camera import Camera

POSE = slice(TREE.pose_size)
SHAPE = slice(TREE.pose_size, STATE_SIZE)
FINEST_SCALE_M = 0.012
SHAPE_STIFFNESS = np.where(IS_LENGTH, 0.03, 0.1) ** -2.0
_TRAJECTORY_SCALES_M = (0.06, 0.03, 0.015)
ON_SKIN_M = 0.025
_REACH_M = 0.4  # what is further from the skin is not this person
_NOISE_M = 0.015  # of an observation, the model's own errors included
_LONGEST_STEP = 0.5

Prior = tuple[Array, Array]  # a mean state, and the inverse variance of as many leading entries as are fitted


def stereo_rays(camera: Camera, points: Array) -> Rays:
    """The observations that `points` (N, 3) lie on skin that faces the camera."""
    ranges = np.linalg.norm(points - camera.centre, axis=1)
    origins = np.tile(camera.centre, (len(points), 1))
    return Rays(origins, (points - origins) / ranges[:, None], ranges, np.full(len(points), ANY_GROUP))


def join(parts: Iterable[Rays]) -> Rays:
    """Several sets of observations as one."""
    none = Rays(np.empty((0, 3)), np.empty((0, 3)), np.empty(0), np.empty(0, np.int64))
    return Rays(*map(np.concatenate, zip(none, *parts, strict=True)))


def normal_equations(body: SoftBody, state: Array, rays: Rays, scale_m: float, size: int) -> tuple[Array, Array]:
    """The Hessian and gradient, in the state's first `size` entries, of the Cauchy cost and the posture prior."""
    found = measure(body.balls(state), rays, size, _REACH_M)
    metres = np.where(np.isnan(found.metres), 0.0, found.metres)
    weighted = found.jacobian.T * _cauchy_weights(metres, scale_m)
    return _with_posture_prior(body, state, weighted @ found.jacobian, weighted @ metres)


def fit_state(body: SoftBody, state: Array, rays: Rays, prior: Prior, scales_m: Sequence[float]) -> Array:
    """One Gauss-Newton step from `state` at each robust scale."""
    (mean, stiffness), state = prior, state.copy()
    size = len(stiffness)
    for scale_m in scales_m:
        hessian, gradient = normal_equations(body, state, rays, scale_m, size)
        state[:size] -= np.linalg.solve(hessian + np.diag(stiffness), gradient + stiffness * (state - mean)[:size])
    return state


def fit_points(
    body: SoftBody, links: Array, fixed: Array, targets: Array, prior: Prior, scales_m: Sequence[float]
) -> Array:
    """The state that takes points `fixed` (N, 3) in the frames of `links` (N,) to `targets` (N, 3)."""
    (mean, stiffness), state = prior, prior[0].copy()
    size = len(stiffness)
    for scale_m in scales_m:
        frames, motions = body.frames(state), body.balls(state).motions[:, :, :size]
        points = frames.origins[links] + (frames.rotations[links] * fixed[:, None]).sum(axis=2)
        by_twist = np.zeros((len(points), 3, 6))  # v + w x p
        by_twist[:, :, :3], by_twist[:, :, 3:] = np.eye(3), np.cross(points[:, None], np.eye(3))
        jacobian, misses = (by_twist @ motions[links]).reshape(-1, size), points - targets
        weighted = jacobian.T * np.repeat(_cauchy_weights(np.linalg.norm(misses, axis=1), scale_m), 3)
        hessian, gradient = _with_posture_prior(body, state, weighted @ jacobian, weighted @ misses.ravel())
        step = np.linalg.solve(hessian + np.diag(stiffness), gradient + stiffness * (state - mean)[:size])
        state[:size] -= step / max(np.abs(step).max() / _LONGEST_STEP, 1.0)
    return state


def follow_trajectories(body: SoftBody, last: Array, camera: Camera, field: Trajectories, prior: Prior) -> Array:
    """The approximate posture that carries the tracked points of the `last` state's skin to where they are now."""
    found = measure(body.balls(last), stereo_rays(camera, field.earlier), within_m=ON_SKIN_M)
    on_skin, frames = np.isfinite(found.metres), body.frames(last)
    links = found.links[on_skin]
    fixed = ((field.earlier[on_skin] - frames.origins[links])[:, None] @ frames.rotations[links])[:, 0]
    return fit_points(body, links, fixed, field.positions[on_skin], prior, _TRAJECTORY_SCALES_M)


def agreement(body: SoftBody, state: Array, rays: Rays) -> tuple[Array, Array]:
    """For each link, how many observations within reach are nearest to it, and how many of those lie on its skin."""
    found = measure(body.balls(state), rays, within_m=_REACH_M)
    near, count = np.isfinite(found.metres), len(TREE.parents)
    return np.bincount(found.links, near, count), np.bincount(found.links, np.abs(found.metres) < ON_SKIN_M, count)


def _cauchy_weights(metres: Array, scale_m: float) -> Array:
    return np.asarray(_NOISE_M**-2 / (1 + (metres / scale_m) ** 2))


def _with_posture_prior(body: SoftBody, state: Array, hessian: Array, gradient: Array) -> tuple[Array, Array]:
    stiffness, pull = body.skeleton.posture_prior(state[POSE])
    hessian[POSE, POSE] += np.diag(stiffness)
    gradient[POSE] += pull
    return hessian, gradient
