"""One Gauss-Newton step over many frames, with a robust prior on acceleration."""

import numpy as np
from scipy.linalg import solveh_banded

from mocap_ros.arrays import Array
from mocap_ros.tracking._tuning import REFINE


def smoothing_step(times_s: Array, hessians: Array, gradients: Array, features: Array, jacobians: Array) -> Array:
    """The step (T, P) that minimises the frames' own quadratic costs plus a Cauchy cost on acceleration.

    `hessians` (T, P, P) and `gradients` (T, P) are each frame's own. `features` (T, F) are scaled so that a
    usual acceleration is 1, and `jacobians` (T, F, P) are their derivatives. The system is block pentadiagonal.
    """
    count, size = gradients.shape
    columns, gradients = np.zeros((count, 4, size, size)), gradients.copy()  # blocks on and below the diagonal
    columns[:, 0] = hessians
    for t in range(count - 2):
        first, second = np.maximum(np.diff(times_s[t : t + 3]), 1e-4)
        stencil = np.array([1 / first, -1 / first - 1 / second, 1 / second]) * 2 / (first + second)
        acceleration = stencil @ features[t : t + 3]
        weights = (
            (first + second)
            / (2 * REFINE.nominal_step_s)
            / (1 + (acceleration / REFINE.acceleration_outlier_spreads) ** 2)
        )
        rows = np.hstack(list(stencil[:, None, None] * jacobians[t : t + 3]))
        product = (rows.T * weights) @ rows
        gradients[t : t + 3] += (rows.T @ (weights * acceleration)).reshape(3, size)
        for k in range(3):
            columns[t + k, : 3 - k] += product[k * size :, k * size : (k + 1) * size].reshape(3 - k, size, size)
    below, across = np.arange(3 * size)[:, None], np.arange(size)
    banded = columns.reshape(count, 4 * size, size)[:, below + across, across].transpose(1, 0, 2).reshape(3 * size, -1)
    return np.asarray(-solveh_banded(banded[: count * size], gradients.ravel(), lower=True).reshape(count, size))
