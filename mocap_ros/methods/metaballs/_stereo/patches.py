"""Thinning a stereo cloud: robust local surface patches, whose centres stand for the raw points."""

import numpy as np

from mocap_ros._numerics import cholesky_solve, geman_mcclure
from mocap_ros.arrays import Array
from mocap_ros.compiled import kernel
from mocap_ros.methods.metaballs._stereo.surface import Surface

_STRIDE = 2  # grid nodes between patches
_REACH = 2  # grid nodes from a patch's centre to its edge
_LEAST_SUPPORT = 5.0
_SCALES_M = (0.04, 0.02, 0.015)  # of the successive reweightings
_RIDGE = (0.0, 0.2, 0.2, 5.0, 5.0, 5.0)  # keeps a patch of few points flat


def patch_centres(surface: Surface) -> Array:
    """World points (N, 3), a quarter as many as were matched, with less noise and without isolated mismatches."""
    template = surface.cameras[0]
    pixels, matches = surface.matched()
    ranges = np.full(surface.matches.shape[:2], np.nan)
    columns, rows = (pixels // surface.step_px).astype(int).T
    ranges[rows, columns] = np.linalg.norm(surface.intersect(pixels, matches) - template.centre, axis=1)
    fitted = fit_patches(ranges)
    rows, columns = np.nonzero(np.isfinite(fitted))
    rays = template.rays(surface.step_px * np.column_stack([columns, rows]))
    return np.asarray(template.centre + fitted[rows, columns, None] * rays)


@kernel
def fit_patches(ranges: Array) -> Array:
    """At every other node of a grid of ranges, the centre of a quadric fitted to its neighbours; else NaN.

    Reweighting starts from the node's own range, so a patch stays on its side of a step in depth.
    """
    fitted = np.full(ranges.shape, np.nan)
    normal, right, quadric = np.empty((6, 6)), np.empty(6), np.empty(6)
    for row in range(0, ranges.shape[0], _STRIDE):
        for column in range(0, ranges.shape[1], _STRIDE):
            if np.isnan(ranges[row, column]):
                continue
            quadric[:], support = 0.0, 0.0
            quadric[0] = ranges[row, column]
            for scale in _SCALES_M:
                normal[:], right[:], support = 0.0, 0.0, 0.0
                for y in range(max(-_REACH, -row), min(_REACH + 1, ranges.shape[0] - row)):
                    for x in range(max(-_REACH, -column), min(_REACH + 1, ranges.shape[1] - column)):
                        measured = miss = ranges[row + y, column + x]
                        if np.isnan(measured):
                            continue
                        terms = (1, x, y, x * x, x * y, y * y)
                        for i in range(6):
                            miss -= quadric[i] * terms[i]
                        weight = geman_mcclure(miss, scale)[1]
                        support += weight
                        for i in range(6):
                            right[i] += weight * terms[i] * measured
                            for j in range(i + 1):
                                normal[i, j] += weight * terms[i] * terms[j]
                for i in range(6):
                    normal[i, i] += _RIDGE[i]
                cholesky_solve(normal, right, len(right))
                for i in range(6):
                    quadric[i] = right[i]
            if support >= _LEAST_SUPPORT:
                fitted[row, column] = quadric[0]
    return fitted
