"""Closest points, X84 rejection and the weighted Procrustes problem (section 5)."""

import math

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.compiled import loop_kernel
from mocap_ros.methods.figure import nearest_rotation
from mocap_ros.methods.parts import nearest_on_axis

MAD_TO_DEVIATION = 1.4826
X84_DEVIATIONS = 3.5
_TIE_BREAK = 1e-6 * np.eye(3)  # points on one line leave the turn about it open: take the least


def closest_points(points: Array, sticks: Array, blob_radii: Array) -> tuple[Array, Array, Array]:
    """Step 3: for each data point (N, 3), the nearest of `sticks` (K, 2, 4), the nearest point on it, and the distance.

    A stick counts as further from a point whose blob is wider than the stick's radius; zero `blob_radii` turn that off.
    """
    matched, closest, distances = np.zeros(len(points), np.int64), np.empty_like(points), np.empty(len(points))
    _find_closest(points, sticks, blob_radii, matched, closest, distances)
    return matched, closest, distances


def x84_inliers(distances: Array) -> Array:
    """Step 5: those not more than 3.5 robust deviations above the median (equation 1)."""
    excess = distances - _median(distances)
    return np.asarray(excess <= X84_DEVIATIONS * MAD_TO_DEVIATION * _median(np.abs(excess)) + 1e-9)


def procrustes(
    model: Array, data: Array, weights: Array, pivot: Array | None = None, directions: Array | float = 0.0
) -> tuple[Array, Array]:
    """Step 6: R and t that minimise |(R A + t u^T - B) W|^2 (equations 2 to 5), for `model` A and `data` B (N, 3).

    With a `pivot` the motion is a rotation about it (WOPP), else it is free (WEOPP). `directions` adds the sum of
    b a^T over pairs of directions that should also be aligned.
    """
    squared = weights * weights
    if pivot is None:
        model_centre, data_centre = squared @ model / squared.sum(), squared @ data / squared.sum()
    else:
        model_centre = data_centre = pivot
    rotation = nearest_rotation(((data - data_centre).T * squared) @ (model - model_centre) + directions + _TIE_BREAK)
    return rotation, data_centre - rotation @ model_centre


def _median(values: Array) -> float:
    """The upper median, at a tenth of the cost of np.median."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


@loop_kernel
def _find_closest(
    points: Array, sticks: Array, blob_radii: Array, matched: Array, closest: Array, distances: Array
) -> None:
    for i in range(len(points)):
        least, point = math.inf, (points[i, 0], points[i, 1], points[i, 2])
        for stick in range(len(sticks)):
            on_stick, radius = nearest_on_axis(sticks, stick, point)
            squared = (point[0] - on_stick[0]) ** 2 + (point[1] - on_stick[1]) ** 2 + (point[2] - on_stick[2]) ** 2
            cost = squared + max(0.0, blob_radii[i] - radius) ** 2
            if cost < least:
                least, matched[i], distances[i] = cost, stick, squared
                closest[i, 0], closest[i, 1], closest[i, 2] = on_stick
        distances[i] = math.sqrt(distances[i])
