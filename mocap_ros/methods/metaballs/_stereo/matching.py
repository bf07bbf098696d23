"""Least-squares matching of image patches under the epipolar constraint (Gruen's adaptive method).

A patch of the template image is sought in one or two search images. Its place in each is a disparity: a position
on its epipolar curve, proportional to the inverse depth along the template's ray. The patch is shaped by the
affine map that a slanted plane induces, and each image's gain and offset are taken out.
"""

import math
from typing import NamedTuple

import numpy as np

from mocap_ros._numerics import cholesky_solve
from mocap_ros.arrays import Array
from mocap_ros.compiled import inline_kernel, kernel, loop_kernel
from mocap_ros.rig.lens import CENTRE, project_point, undistort_pixel

# A match's row: the disparity's slopes along the template's columns and rows, the disparity in each search
# image, the pixel in each, the standard deviation of the disparity, and the lowest correlation.
SLOPES, DISPARITY, PIXELS, SIGMA, CORRELATION, MATCH_SIZE = 0, 2, 4, 8, 9, 10
LARGEST_HALF_PX = 10

_AREA = (2 * LARGEST_HALF_PX + 1) ** 2
_ITERATIONS = 8
_CONVERGED_PX = 0.03
_LARGEST_SHIFT_PX = 2.0
_STEEPEST_SLOPE = 0.6
_LEAST_COVER = 0.4  # the share of a patch that must lie in the region of interest
# Pseudo-observations, in squared grey levels for each squared unit.
_SLOPE_WEIGHT = 2000.0
_INTERSECTION_WEIGHT = 400.0  # the search images' rays meet the template's at one point
_LEAST_CORRELATION = 0.8
_LARGEST_SIGMA_PX = 0.25
_SEED_CORRELATION = 0.85
_SEED_LEAD = 0.05  # over the best correlation elsewhere on the epipolar curve


class Triplet(NamedTuple):
    """The template and its search images: packed `cameras` (C, 32), and `images` and `regions` (C, H, W).

    `images` is float32 grey, padded to one size. `regions` (uint8) marks the pixels of interest.
    A point at depth z has the disparity `reach` / z.
    """

    cameras: Array
    images: Array
    regions: Array
    reach: float


@kernel
def workspace() -> Array:
    """Scratch memory for `match_patch`: rows of samples, then the normal equations."""
    return np.zeros((12, _AREA))


@inline_kernel
def _seen_at(triplet: Triplet, view: int, x: float, y: float, disparity: float) -> tuple[float, float]:
    """The pixel, in one view, of the template's point with normalised coordinates (x, y) and this disparity."""
    own, depth = triplet.cameras[0], triplet.reach / disparity
    u, v, _ = project_point(
        triplet.cameras[view],
        own[CENTRE] + depth * (own[0] * x + own[3] * y + own[6]),
        own[CENTRE + 1] + depth * (own[1] * x + own[4] * y + own[7]),
        own[CENTRE + 2] + depth * (own[2] * x + own[5] * y + own[8]),
    )
    return u, v


@inline_kernel
def _bilinear(image: Array, u: float, v: float) -> float:
    column, row = int(u), int(v)
    right, down = u - column, v - row
    top = image[row, column] + right * (image[row, column + 1] - image[row, column])
    return float(
        top + down * (image[row + 1, column] + right * (image[row + 1, column + 1] - image[row + 1, column]) - top)
    )


@inline_kernel
def _is_inside(image: Array, u: float, v: float, margin: float) -> bool:
    return bool(margin <= u < image.shape[1] - 1 - margin and margin <= v < image.shape[0] - 1 - margin)


@loop_kernel
def _cut_template(triplet: Triplet, u: float, v: float, half: int, work: Array) -> tuple[int, float]:
    """Put the offsets and centred grey levels of a patch's pixels of interest in rows 0 to 2 of `work`.

    Returns their number, or 0 if they are too few, and their norm.
    """
    if not _is_inside(triplet.images[0], u, v, half):
        return 0, 0.0
    count, total, squares = 0, 0.0, 0.0
    for dy in range(-half, half + 1):
        for dx in range(-half, half + 1):
            if triplet.regions[0, int(v + 0.5) + dy, int(u + 0.5) + dx]:
                grey = _bilinear(triplet.images[0], u + dx, v + dy)
                work[0, count], work[1, count], work[2, count] = dx, dy, grey
                count, total, squares = count + 1, total + grey, squares + grey * grey
    if count < _LEAST_COVER * (2 * half + 1) ** 2 or squares - total * total / count < 1.0:
        return 0, 0.0
    for k in range(count):
        work[2, k] -= total / count
    return count, math.sqrt(squares - total * total / count)


@loop_kernel
def _sample_patch(
    triplet: Triplet, view: int, x: float, y: float, match: Array, count: int, slopes: Array, work: Array
) -> tuple[float, float]:
    """Put a search patch's centred grey levels in row 3 of `work`, and any `slopes` of them over the disparity.

    Row 5 holds the patch's affine shape for each view. Returns the patch's norm, or 0 if it leaves the image,
    and its product with the template.
    """
    image, shape = triplet.images[view], work[5, 6 * view :]
    u, v = _seen_at(triplet, view, x, y, match[DISPARITY + view - 1])
    match[PIXELS + 2 * view - 2], match[PIXELS + 2 * view - 1] = u, v
    eu, ev = shape[4], shape[5]
    a, b = shape[0] + eu * match[SLOPES], shape[2] + eu * match[SLOPES + 1]
    c, d = shape[1] + ev * match[SLOPES], shape[3] + ev * match[SLOPES + 1]
    total = squares = product = 0.0
    for k in range(count):
        column, row = u + a * work[0, k] + b * work[1, k], v + c * work[0, k] + d * work[1, k]
        if not _is_inside(image, column, row, 2.0):
            return 0.0, 0.0
        grey = work[3, k] = _bilinear(image, column, row)
        total, squares, product = total + grey, squares + grey * grey, product + grey * work[2, k]
        if len(slopes):
            ahead = _bilinear(image, column + 0.5 * eu, row + 0.5 * ev)
            slopes[k] = ahead - _bilinear(image, column - 0.5 * eu, row - 0.5 * ev)
    for k in range(count):
        work[3, k] -= total / count
    return math.sqrt(max(squares - total * total / count, 0.0)), product


@loop_kernel
def _frontal_shapes(triplet: Triplet, u: float, v: float, disparity: float, work: Array) -> tuple[float, float]:
    """Fill row 5 of `work` with d(search pixel) / d(column, row, disparity). Returns the normalised coordinates."""
    x, y = undistort_pixel(triplet.cameras[0], u, v)
    for k in range(3):
        moved_x, moved_y = undistort_pixel(triplet.cameras[0], u + (k == 0), v + (k == 1))
        for view in range(1, len(triplet.cameras)):
            here = _seen_at(triplet, view, x, y, disparity)
            there = _seen_at(triplet, view, moved_x, moved_y, disparity + (k == 2))
            work[5, 6 * view + 2 * k] = min(max(there[0] - here[0], -3.0), 3.0)
            work[5, 6 * view + 2 * k + 1] = min(max(there[1] - here[1], -3.0), 3.0)
    return x, y


@loop_kernel
def _add_view(view: int, gain: float, count: int, work: Array) -> float:
    """Add the observations gain * search - template = 0 to the normal equations. Returns their sum of squares."""
    normal, right, slots = work[6:10], work[10], (SLOPES, SLOPES + 1, DISPARITY + view - 1)
    sx = sy = sd = xx = xy = yy = xd = yd = dd = ex = ey = ed = squares = 0.0
    for k in range(count):
        jd = gain * work[4, k]
        jx, jy, error = jd * work[0, k], jd * work[1, k], gain * work[3, k] - work[2, k]
        sx, sy, sd, squares = sx + jx, sy + jy, sd + jd, squares + error * error
        xx, xy, yy, xd, yd, dd = xx + jx * jx, xy + jx * jy, yy + jy * jy, xd + jx * jd, yd + jy * jd, dd + jd * jd
        ex, ey, ed = ex + jx * error, ey + jy * error, ed + jd * error
    sums, products, pulls = (sx, sy, sd), ((xx, xy, xd), (xy, yy, yd), (xd, yd, dd)), (ex, ey, ed)
    for i in range(3):
        right[slots[i]] -= pulls[i]
        for j in range(3):
            normal[slots[i], slots[j]] += products[i][j] - sums[i] * sums[j] / count  # less what an offset explains
    return squares


@loop_kernel
def match_patch(triplet: Triplet, u: float, v: float, half: int, match: Array, work: Array) -> bool:
    """Refine, in place, the slopes and disparities of the `match` of the template's patch at (u, v).

    False if the adjustment does not converge near its start, or its result is unlike the template or imprecise.
    """
    count, template_norm = _cut_template(triplet, u, v, half, work)
    first, views = match[DISPARITY], len(triplet.cameras)
    if count == 0 or not first > _LARGEST_SHIFT_PX:
        return False
    x, y = _frontal_shapes(triplet, u, v, first, work)
    normal, right, size = work[6:10], work[10], views + 1
    for _ in range(_ITERATIONS):
        for i in range(size):
            right[i] = -_SLOPE_WEIGHT * match[i] if i < DISPARITY else 0.0
            for j in range(size):
                normal[i, j] = _SLOPE_WEIGHT * (i == j and i < DISPARITY)
        if views == 3:
            gap = _INTERSECTION_WEIGHT * (match[DISPARITY + 1] - match[DISPARITY])
            normal[2, 2], normal[3, 3], normal[3, 2] = _INTERSECTION_WEIGHT, _INTERSECTION_WEIGHT, -_INTERSECTION_WEIGHT
            right[2], right[3] = gap, -gap
        squares, match[CORRELATION] = 0.0, 1.0
        for view in range(1, views):
            norm, product = _sample_patch(triplet, view, x, y, match, count, work[4], work)
            if norm == 0.0:
                return False
            match[CORRELATION] = min(match[CORRELATION], product / (norm * template_norm))
            squares += _add_view(view, template_norm / norm, count, work)
        if not cholesky_solve(normal, right, size):
            return False
        for i in range(size):
            match[i] += right[i]
        if abs(match[DISPARITY] - first) > _LARGEST_SHIFT_PX or math.hypot(match[0], match[1]) > _STEEPEST_SLOPE:
            return False
        if max(abs(right[DISPARITY]), abs(right[size - 1])) < _CONVERGED_PX:
            break
    else:
        return False
    for view in range(1, views):
        column, row = _seen_at(triplet, view, x, y, match[DISPARITY + view - 1])
        match[PIXELS + 2 * view - 2], match[PIXELS + 2 * view - 1] = column, row
        if not (
            _is_inside(triplet.images[0], column, row, 0.0) and triplet.regions[view, int(row + 0.5), int(column + 0.5)]
        ):
            return False
    match[SIGMA] = math.sqrt(squares / (count * (views - 1))) / normal[size - 1, size - 1]
    return bool(match[CORRELATION] >= _LEAST_CORRELATION and match[SIGMA] <= _LARGEST_SIGMA_PX)


@loop_kernel
def search_epipolar(
    triplet: Triplet, u: float, v: float, half: int, low: float, high: float, match: Array, work: Array
) -> bool:
    """Start `match` at the disparity from `low` to `high` that correlates best. False unless it stands out."""
    count, template_norm = _cut_template(triplet, u, v, half, work)
    if count == 0:
        return False
    x, y = _frontal_shapes(triplet, u, v, (low + high) / 2, work)
    match[SLOPES] = match[SLOPES + 1] = 0.0
    best = runner_up = last = before_last = -1.0
    found = 0.0
    for step in range(int(high - low) + 2):
        score = 0.0
        for view in range(1, len(triplet.cameras)):
            column, row = _seen_at(triplet, view, x, y, low + step)
            if not (
                _is_inside(triplet.images[0], column, row, 0.0)
                and triplet.regions[view, int(row + 0.5), int(column + 0.5)]
            ):
                score = -1.0
                break
            match[DISPARITY + view - 1] = low + step
            norm, product = _sample_patch(triplet, view, x, y, match, count, work[4, :0], work)
            score += product / max(norm * template_norm, 1e-9) / (len(triplet.cameras) - 1)
        if before_last <= last > score:
            runner_up = max(runner_up, min(best, last))
            if last > best:
                best, found = last, low + step - 1
        before_last, last = last, score
    match[DISPARITY] = match[DISPARITY + 1] = found
    return best >= _SEED_CORRELATION and best - runner_up >= _SEED_LEAD
