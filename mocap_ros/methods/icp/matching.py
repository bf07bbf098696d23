"""Closest points, X84 rejection and the weighted Procrustes problem (section 5)."""

import math

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.kinematics import Vector
from mocap_ros.compiled import inline_kernel, loop_kernel
from mocap_ros.methods.figure import nearest_rotation
from mocap_ros.methods.parts import nearest_on_axis

MAD_TO_DEVIATION = 1.4826
X84_DEVIATIONS = 3.5
_TIE_BREAK = 1e-6 * np.eye(3)  # points on one line leave the turn about it open: take the least


def closest_points(points: Array, sticks: Array, blob_radii: Array) -> tuple[Array, Array, Array]:
    """Step 3: for each data point (N, 3), the nearest of `sticks` (K, 2, 4), the nearest point on it, and the distance.

    A stick counts as further from a point whose blob is wider than the stick's radius; zero `blob_radii` turn that off.
    """
    matched, closest, distances = np.zeros(len(points), np.int64), np.empty_like(points), np.full(len(points), np.inf)
    _find_closest(points, sticks, blob_radii, matched, closest, distances)
    return matched, closest, distances


def model_to_data(sticks: Array, points: Array) -> tuple[Array, Array]:
    """The middle of each stick, then the far end of each, and the data points (N >= 1) nearest to these."""
    samples, nearest = np.empty((2, 2 * len(sticks), 3))
    _find_nearest_data(sticks, points, samples, nearest)
    return samples, nearest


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
    for stick in range(len(sticks)):
        for i in range(len(points)):
            point = (points[i, 0], points[i, 1], points[i, 2])
            on_stick, radius = nearest_on_axis(sticks, stick, point)
            cost = _squared_distance(point, on_stick) + max(0.0, blob_radii[i] - radius) ** 2
            matched[i] = stick if cost < distances[i] else matched[i]
            distances[i] = min(cost, distances[i])
    for i in range(len(points)):
        point = (points[i, 0], points[i, 1], points[i, 2])
        on_stick, _ = nearest_on_axis(sticks, matched[i], point)
        closest[i, 0], closest[i, 1], closest[i, 2] = on_stick
        distances[i] = math.sqrt(_squared_distance(point, on_stick))


@loop_kernel
def _find_nearest_data(sticks: Array, points: Array, samples: Array, nearest: Array) -> None:
    for sample in range(len(samples)):
        stick, along = sample % len(sticks), 0.5 if sample < len(sticks) else 1.0
        for k in range(3):
            samples[sample, k] = sticks[stick, 0, k] + along * (sticks[stick, 1, k] - sticks[stick, 0, k])
        least, best, at = math.inf, 0, (samples[sample, 0], samples[sample, 1], samples[sample, 2])
        for i in range(len(points)):
            squared = _squared_distance(at, (points[i, 0], points[i, 1], points[i, 2]))
            if squared < least:
                least, best = squared, i
        for k in range(3):
            nearest[sample, k] = points[best, k]


@inline_kernel
def _squared_distance(a: Vector, b: Vector) -> float:
    return (a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2
