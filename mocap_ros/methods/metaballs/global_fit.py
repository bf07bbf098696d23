"""Global fitting: the postures of all frames and the shape, in one least-squares problem (section 4)."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solveh_banded

from mocap_ros.arrays import Array
from mocap_ros.methods.limber import TREE
from mocap_ros.methods.metaballs.field import Rays
from mocap_ros.methods.metaballs.fitting import FINEST_SCALE_M, POSE, SHAPE, SHAPE_STIFFNESS, normal_equations
from mocap_ros.methods.metaballs.model import STATE_SIZE, SoftBody
from mocap_ros.settings.metaballs import MetaballsSettings

_PRIOR_SHARE = 0.3
_DAMPING = 30.0  # keeps a frame without observations solvable


def fit_globally(
    body: SoftBody, times_s: Array, states: Array, rays: Sequence[Rays], usual_shape: Array, settings: MetaballsSettings
) -> Array:
    """Better `states` (frames, STATE_SIZE), all with one shape, which a prior holds near `usual_shape`.

    Observations of constant speed tie each pose to its neighbours.
    The poses then form a band matrix, and the shape is solved first, by its Schur complement.
    """
    count, size = len(states), TREE.pose_size
    states = states.copy()
    states[:, SHAPE] = states[0, SHAPE]
    rows, columns = np.tril_indices(size)
    for _ in range(settings.global_iterations):
        bands, pull = _constant_speed(times_s, states[:, POSE], settings.acceleration_rad_s2)
        bands[0] += _DAMPING
        coupling = np.empty((count, size, STATE_SIZE - size))
        # The errors of the model's shape recur in every frame, so its prior grows with their number.
        stiffness = SHAPE_STIFFNESS * max(count * _PRIOR_SHARE, 1.0)
        shape_hessian, shape_pull = np.diag(stiffness), stiffness * (states[0, SHAPE] - usual_shape)
        for frame, state in enumerate(states):
            hessian, gradient = normal_equations(body, state, rays[frame], FINEST_SCALE_M, STATE_SIZE)
            bands[rows - columns, frame, columns] += hessian[rows, columns]
            pull[frame] += gradient[POSE]
            coupling[frame] = hessian[POSE, SHAPE]
            shape_hessian += hessian[SHAPE, SHAPE]
            shape_pull += gradient[SHAPE]
        right = np.column_stack([pull.ravel(), coupling.reshape(count * size, -1)])
        solved = solveh_banded(bands.reshape(len(bands), -1)[: count * size], right, lower=True)
        reduced = right[:, 1:].T @ solved
        shape_step = -np.linalg.solve(shape_hessian - reduced[:, 1:], shape_pull - reduced[:, 0])
        states[:, POSE] -= (solved[:, 0] + solved[:, 1:] @ shape_step).reshape(count, size)
        states[:, SHAPE] += shape_step
    return states


def _constant_speed(times_s: Array, poses: Array, acceleration: float) -> tuple[Array, Array]:
    """The lower bands (2 pose size + 1, frames, pose size) and the gradient of the squared second differences."""
    count, size = poses.shape
    bands, pull = np.zeros((2 * size + 1, count, size)), np.zeros_like(poses)
    steps = np.maximum(np.diff(times_s), 1e-3)
    before, after = steps[:-1, None], steps[1:, None]
    taps = [2 / (before * (before + after)), -2 / (before * after), 2 / (after * (before + after))]
    spans = [slice(k, count - 2 + k) for k in range(3 if count > 2 else 0)]
    weights = np.full((max(count - 2, 0), size), acceleration**-2.0)
    jumps = np.linalg.norm(np.diff(poses[:, 3:6], axis=0), axis=1) > np.pi  # the root's rotation vector wraps
    weights[jumps[:-1] | jumps[1:], 3:6] = 0.0
    errors = sum(tap * poses[span] for tap, span in zip(taps, spans, strict=False))
    for i, span in enumerate(spans):
        pull[span] += weights * taps[i] * errors
        for j in range(i, 3):
            bands[(j - i) * size, span] += weights * taps[i] * taps[j]
    return bands, pull
