"""Pieces of robust Gauss-Newton, shared by all trackers."""

import math

from mocap_ros.arrays import Array
from mocap_ros.compiled import inline_kernel, loop_kernel


@inline_kernel
def geman_mcclure(residual: float, scale: float) -> tuple[float, float]:
    """The cost r^2 s^2 / (2 (r^2 + s^2)) and its weight, cost' / r."""
    share = scale * scale / (scale * scale + residual * residual)
    return 0.5 * residual * residual * share, share * share


@inline_kernel
def cauchy(residual: float, scale: float) -> tuple[float, float]:
    """The cost s^2 / 2 log(1 + r^2 / s^2) and its weight, cost' / r."""
    ratio = 1.0 + residual * residual / (scale * scale)
    return 0.5 * scale * scale * math.log(ratio), 1.0 / ratio


@loop_kernel
def cholesky_solve(matrix: Array, vector: Array, size: int) -> bool:
    """Solve the leading `size` rows of matrix x = vector in place, reading the lower triangle only.

    The matrix becomes its Cholesky factor and the vector x. False if the matrix is not positive definite.
    """
    for i in range(size):
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            if j < i:
                matrix[i, j] = total / matrix[j, j]
            elif total > 0.0:
                matrix[i, i] = math.sqrt(total)
            else:
                return False
        total = vector[i]
        for k in range(i):
            total -= matrix[i, k] * vector[k]
        vector[i] = total / matrix[i, i]
    for i in range(size - 1, -1, -1):
        vector[i] /= matrix[i, i]
        for k in range(i):
            vector[k] -= matrix[i, k] * vector[i]
    return True
