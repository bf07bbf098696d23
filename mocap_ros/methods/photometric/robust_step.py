"""The paper's contribution: the linear step of Gauss-Newton (equation 10) solved with an M-estimator."""

import numpy as np

from mocap_ros._numerics import geman_mcclure
from mocap_ros.arrays import Array
from mocap_ros.compiled import loop_kernel
from mocap_ros.methods.photometric.brightness import ERROR, PULL, TENSOR


def robust_step(
    rows: Array,
    parts: Array,
    weights: Array,
    twists: Array,
    prior: tuple[Array, Array],
    scale: float,
    reweightings: int,
) -> Array:
    """The step s that minimises the sum of weight * rho(e + J s), by iteratively reweighted least squares.

    rho is Geman-McClure's function at `scale`. `twists` (K, 6, pose size) moves each part, and `prior` is a
    diagonal Hessian and a gradient.
    """
    stacked = twists.reshape(-1, twists.shape[2])
    step = np.zeros(twists.shape[2])
    for _ in range(reweightings):
        blocks, pulls = np.zeros((len(twists), 6, 6)), np.zeros((len(twists), 6))
        _weighted_sums(rows, parts, weights, twists @ step, scale, blocks, pulls)
        hessian = stacked.T @ (blocks @ twists).reshape(stacked.shape) + np.diag(prior[0])
        step = -np.linalg.solve(hessian, stacked.T @ pulls.ravel() + prior[1])
    return step


@loop_kernel
def _weighted_sums(
    rows: Array, parts: Array, weights: Array, motions: Array, scale: float, blocks: Array, pulls: Array
) -> None:
    """Add up J^T w J and J^T w e in each part's twist, with w from the residual left after that part's motion."""
    for i in range(len(rows)):
        if np.isnan(rows[i, ERROR]):
            continue
        part = parts[i]
        across = down = 0.0
        for k in range(6):
            across += rows[i, k] * motions[part, k]
            down += rows[i, 6 + k] * motions[part, k]
        xx, xy, yy = rows[i, TENSOR], rows[i, TENSOR + 1], rows[i, TENSOR + 2]
        left = rows[i, ERROR] + 2 * (rows[i, PULL] * across + rows[i, PULL + 1] * down)
        left += xx * across * across + 2 * xy * across * down + yy * down * down
        weight = weights[i] * geman_mcclure(np.sqrt(max(left, 0.0)), scale)[1]
        for j in range(6):
            u, v = weight * rows[i, j], weight * rows[i, 6 + j]
            pulls[part, j] += u * rows[i, PULL] + v * rows[i, PULL + 1]
            u, v = u * xx + v * xy, u * xy + v * yy
            for k in range(6):
                blocks[part, j, k] += u * rows[i, k] + v * rows[i, 6 + k]
