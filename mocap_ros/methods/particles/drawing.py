"""Model silhouettes, drawn through the real calibration as runs of pixels along each row of a window.

A window is (x, y, pixels per cell, focal length): its first corner and its scale in the camera's image. Cell (i, j)
covers [i, i + 1) by [j, j + 1). Runs are taken at the middle of a row, and have fractional ends.
"""

import math
from typing import Any

import numpy as np

from mocap_ros._simd import WIDTH, Lanes, full, load, look_up, sqrt, store, where
from mocap_ros.arrays import Array
from mocap_ros.compiled import inline_kernel, loop_kernel
from mocap_ros.rig.lens import project_point

_GOLDEN = (5**0.5 - 1) / 2


def covered_sums(camera: Array, window: Array, values: Array, capsules: Array) -> Array:
    """For each of N bodies, `capsules` (N, K, 2, 4): the sum of `values` (rows, columns) over its silhouette."""
    rows, columns = values.shape
    running = np.zeros((rows, columns + 2))
    np.cumsum(values, axis=1, out=running[:, 1:-1])
    sums = np.zeros(len(capsules))
    _sum_runs(camera, window, running, capsules, *_empty_runs(rows, capsules.shape[1]), sums)
    return sums


def sampled_sums(camera: Array, window: Array, values: Array, capsules: Array) -> Array:
    """As `covered_sums`, for sixteen bodies at a time. Runs end at whole cells, rounded differently in each row."""
    (rows, columns), count = values.shape, capsules.shape[1]
    running = np.zeros((rows, columns + 1), np.float32)
    np.cumsum(values, axis=1, out=running[:, 1:])
    sums, runs = np.empty(len(capsules) + WIDTH, np.float32), np.empty((rows, count, 2, WIDTH), np.float32)
    _sum_lanes(
        camera, window, running, capsules, np.empty((12, WIDTH), np.float32), runs, np.zeros(rows, np.int64), sums
    )
    return sums[: len(capsules)].astype(np.float64)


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
def _tangent(x0: float, y0: float, r0: float, x1: float, y1: float, r1: float, side: float) -> tuple[float, float]:
    """Of the discs between two, t from 0 to 1, that of t = (y - a) b reaches furthest to a side (-1 or 1) in row y.

    The reach x(t) + sqrt(r(t)^2 - (y - y(t))^2) is concave in t, and greatest where the outer tangent meets the row.
    """
    dx, dy, dr = x1 - x0, y1 - y0, r1 - r0
    length_squared = dx * dx + dy * dy + 1e-12
    across = math.sqrt(max(length_squared - dr * dr, 0.0))
    normal_y = -(dr * dy + side * math.copysign(across, dy) * dx) / length_squared
    slope = dy + dr * normal_y
    return y0 + r0 * normal_y, 1.0 / (slope + math.copysign(1e-9, slope))


@inline_kernel
def _outline(camera: Array, window: Array, capsule: Array) -> tuple[float, ...]:
    """The convex hull of two discs: the first, the way to the second, both `_tangent`s, and its top and bottom."""
    x0, y0, r0 = _disc(camera, window, capsule[0])
    x1, y1, r1 = _disc(camera, window, capsule[1])
    if r0 <= 0.0 or r1 <= 0.0:
        x0 = y0 = r0 = x1 = y1 = r1 = 0.0
    if (x1 - x0) ** 2 + (y1 - y0) ** 2 <= (r1 - r0) ** 2:
        x0, y0, r0 = x1, y1, r1 = (x0, y0, r0) if r0 > r1 else (x1, y1, r1)
    a, b = _tangent(x0, y0, r0, x1, y1, r1, -1.0)
    c, d = _tangent(x0, y0, r0, x1, y1, r1, 1.0)
    return x0, y0, r0, x1 - x0, y1 - y0, r1 - r0, a, b, c, d, min(y0 - r0, y1 - r1), max(y0 + r0, y1 + r1)


@inline_kernel
def _reach(outline: Any, y: float, right: int) -> tuple[Any, Any]:
    """The middle, and the squared half length, of the chord in row y of the disc that reaches furthest to one side."""
    t = min(1.0, max(0.0, (y - outline[6 + 2 * right]) * outline[7 + 2 * right]))
    radius, height = outline[2] + t * outline[5], y - outline[1] - t * outline[4]
    return outline[0] + t * outline[3], max(radius * radius - height * height, 0.0)


@inline_kernel
def _rows_between(top: float, bottom: float, rows: int) -> range:
    return range(int(min(max(top + 0.5, 0.0), rows)), int(min(max(bottom + 0.5, 0.0), rows)))


@loop_kernel
def _find_runs(camera: Array, window: Array, capsules: Array, runs: Array, counts: Array) -> None:
    """Add each capsule's run to every row, in order of their starts."""
    for part in range(len(capsules)):
        outline = _outline(camera, window, capsules[part])
        for row in _rows_between(outline[10], outline[11], len(counts)):
            (left, to_left), (right, to_right) = _reach(outline, row + 0.5, 0), _reach(outline, row + 0.5, 1)
            left, right = left - math.sqrt(to_left), right + math.sqrt(to_right)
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


@inline_kernel
def _add_lane_runs(outlines: Array, rows: range, runs: Array, counts: Array) -> None:
    """Add a run of each lane's outline to these rows. Starts and ends are sorted apart, which keeps their union."""
    o = outlines
    outline = (
        load(o, (0, 0)), load(o, (1, 0)), load(o, (2, 0)), load(o, (3, 0)), load(o, (4, 0)), load(o, (5, 0)),
        load(o, (6, 0)), load(o, (7, 0)), load(o, (8, 0)), load(o, (9, 0)), load(o, (10, 0)), load(o, (11, 0)),
    )  # fmt: skip
    for row in rows:
        y = row + 0.5
        (left, to_left), (right, to_right) = _reach(outline, y, 0), _reach(outline, y, 1)
        left = left - sqrt(to_left)
        right = where((outline[10] < y) * (outline[11] > y), max(right + sqrt(to_right), left), left)
        for slot in range(counts[row]):
            start, end = load(runs, (row, slot, 0, 0)), load(runs, (row, slot, 1, 0))
            store(runs, (row, slot, 0, 0), min(start, left))
            store(runs, (row, slot, 1, 0), min(end, right))
            left, right = max(start, left), max(end, right)
        store(runs, (row, counts[row], 0, 0), left)
        store(runs, (row, counts[row], 1, 0), right)
        counts[row] += 1


@loop_kernel
def _sum_lanes(
    camera: Array,
    window: Array,
    running: Array,
    capsules: Array,
    outlines: Array,
    runs: Array,
    counts: Array,
    sums: Array,
) -> None:
    width = running.shape[1] - 1.0
    for first in range(0, len(capsules), WIDTH):
        for part in range(capsules.shape[1]):
            top, bottom = math.inf, -math.inf
            for lane in range(WIDTH):
                outline = _outline(camera, window, capsules[min(first + lane, len(capsules) - 1), part])
                top, bottom = min(top, outline[10]), max(bottom, outline[11])
                for k in range(12):
                    outlines[k, lane] = outline[k]
            _add_lane_runs(outlines, _rows_between(top, bottom, len(counts)), runs, counts)
        total: Lanes = full(0.0)
        for row in range(len(counts)):
            done, rounding = full(0.0), 0.99 * (row * _GOLDEN - int(row * _GOLDEN))
            for run in range(counts[row]):
                left = min(max(load(runs, (row, run, 0, 0)), done), width)
                done = min(max(load(runs, (row, run, 1, 0)), left), width)
                total += look_up(running[row], done + rounding) - look_up(running[row], left + rounding)
            counts[row] = 0
        store(sums, (first,), total)


@loop_kernel
def _paint_runs(camera: Array, window: Array, capsules: Array, runs: Array, counts: Array, coverage: Array) -> None:
    _find_runs(camera, window, capsules, runs, counts)
    for row in range(len(counts)):
        done, width = 0.0, coverage.shape[1]
        for run in range(counts[row]):
            left = min(max(runs[row, run, 0], done), width)
            done = min(max(runs[row, run, 1], left), width)
            for column in range(int(left), math.ceil(done)):
                coverage[row, column] += min(done, column + 1.0) - max(left, column)
