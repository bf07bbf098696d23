"""Model silhouettes, drawn through the real calibration as runs of pixels along each row of a window.

A window is (x, y, pixels per cell, focal length): its first corner and its scale in the camera's image. Cell (i, j)
covers [i, i + 1) by [j, j + 1). Runs are taken at the middle of a row, and have fractional ends.
"""

import math

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.compiled import inline_kernel, loop_kernel
from mocap_ros.rig.lens import project_point


def covered_sums(camera: Array, window: Array, values: Array, capsules: Array) -> Array:
    """For each of N bodies, `capsules` (N, K, 2, 4): the sum of `values` (rows, columns) over its silhouette."""
    rows, columns = values.shape
    running = np.zeros((rows, columns + 2))
    np.cumsum(values, axis=1, out=running[:, 1:-1])
    sums = np.zeros(len(capsules))
    _sum_runs(camera, window, running, capsules, *_empty_runs(rows, capsules.shape[1]), sums)
    return sums


def draw(camera: Array, window: Array, shape: tuple[int, ...], capsules: Array) -> Array:
    """The share of each cell that the silhouette of `capsules` (K, 2, 4) covers."""
    runs, counts = _empty_runs(shape[0], len(capsules))
    coverage = np.zeros(shape)
    _paint_runs(camera, window, np.ascontiguousarray(capsules), runs, counts, coverage)
    return coverage


def _empty_runs(rows: int, capsule_count: int) -> tuple[Array, Array]:
    return np.empty((rows, capsule_count, 2)), np.zeros(rows, np.int64)


@inline_kernel
def _disc(camera: Array, window: Array, sphere: Array) -> tuple[float, float, float]:
    """A sphere's centre and radius in cells; the radius is negative where the camera cannot image it."""
    u, v, depth = project_point(camera, sphere[0], sphere[1], sphere[2])
    return (u - window[0]) / window[2], (v - window[1]) / window[2], sphere[3] * window[3] / (depth * window[2])


@inline_kernel
def _touch(y: float, x0: float, y0: float, r0: float, x1: float, y1: float, r1: float, side: float) -> float:
    """Of the discs between two, t from 0 to 1, the one that reaches furthest to one side (-1 or 1) in row y.

    The reach x(t) + sqrt(r(t)^2 - (y - y(t))^2) is concave in t, and greatest where the outer tangent meets the row.
    """
    dx, dy, dr = x1 - x0, y1 - y0, r1 - r0
    length_squared = dx * dx + dy * dy + 1e-12
    across = math.sqrt(max(length_squared - dr * dr, 0.0))
    normal_y = -(dr * dy + side * math.copysign(across, dy) * dx) / length_squared
    slope = dy + dr * normal_y
    return (y - y0 - r0 * normal_y) * (1.0 / (slope + math.copysign(1e-9, slope)))


@loop_kernel
def _find_runs(camera: Array, window: Array, capsules: Array, runs: Array, counts: Array) -> None:
    """Each capsule's outline is the convex hull of two discs: add its run to every row, in order of their starts."""
    for part in range(len(capsules)):
        x0, y0, r0 = _disc(camera, window, capsules[part, 0])
        x1, y1, r1 = _disc(camera, window, capsules[part, 1])
        if r0 <= 0.0 or r1 <= 0.0:
            continue
        if (x1 - x0) ** 2 + (y1 - y0) ** 2 <= (r1 - r0) ** 2:
            x0, y0, r0 = x1, y1, r1 = (x0, y0, r0) if r0 > r1 else (x1, y1, r1)
        first = int(min(max(min(y0 - r0, y1 - r1) + 0.5, 0.0), len(counts)))
        last = int(min(max(max(y0 + r0, y1 + r1) + 0.5, 0.0), len(counts)))
        for row in range(first, last):
            y = row + 0.5
            t = min(1.0, max(0.0, _touch(y, x0, y0, r0, x1, y1, r1, -1.0)))
            left = x0 + t * (x1 - x0) - math.sqrt(max((r0 + t * (r1 - r0)) ** 2 - (y - y0 - t * (y1 - y0)) ** 2, 0.0))
            t = min(1.0, max(0.0, _touch(y, x0, y0, r0, x1, y1, r1, 1.0)))
            right = x0 + t * (x1 - x0) + math.sqrt(max((r0 + t * (r1 - r0)) ** 2 - (y - y0 - t * (y1 - y0)) ** 2, 0.0))
            slot = counts[row]
            counts[row] = slot + 1
            while slot > 0 and runs[row, slot - 1, 0] > left:
                runs[row, slot, 0], runs[row, slot, 1] = runs[row, slot - 1, 0], runs[row, slot - 1, 1]
                slot -= 1
            runs[row, slot, 0], runs[row, slot, 1] = left, right


@inline_kernel
def _sum_up_to(running: Array, row: int, x: float) -> float:
    column = int(x)
    return running[row, column] + (x - column) * (running[row, column + 1] - running[row, column])


@loop_kernel
def _sum_runs(
    camera: Array, window: Array, running: Array, capsules: Array, runs: Array, counts: Array, sums: Array
) -> None:
    width = running.shape[1] - 2.0
    for body in range(len(capsules)):
        _find_runs(camera, window, capsules[body], runs, counts)
        total = 0.0
        for row in range(len(counts)):
            done = 0.0
            for run in range(counts[row]):
                left = min(max(runs[row, run, 0], done), width)
                done = min(max(runs[row, run, 1], left), width)
                total += _sum_up_to(running, row, done) - _sum_up_to(running, row, left)
            counts[row] = 0
        sums[body] = total


@loop_kernel
def _paint_runs(camera: Array, window: Array, capsules: Array, runs: Array, counts: Array, coverage: Array) -> None:
    _find_runs(camera, window, capsules, runs, counts)
    for row in range(len(counts)):
        for column in range(coverage.shape[1]):
            done = float(column)
            for run in range(counts[row]):
                left = min(max(runs[row, run, 0], done), column + 1.0)
                done = min(max(runs[row, run, 1], left), column + 1.0)
                coverage[row, column] += done - left
