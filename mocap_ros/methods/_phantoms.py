"""Telling a body's voxels from the phantom volume that a few cameras leave around it."""

import math
from collections.abc import Sequence

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.compiled import kernel
from mocap_ros.tracking.interface import View

_CELLS = 256  # lines of sight across one camera's grid; voxels beyond it share those of its border


def lines_of_sight(voxels: Array, voxel_m: float, views: Sequence[View | None]) -> Array:
    """For each camera with a mask, a number below N that `voxels` (3, N) share if they lie behind each other."""
    cameras = [view.camera for view in views if view and view.mask is not None]
    lines = np.empty((len(cameras), voxels.shape[1]), np.uint32)
    if lines.size:
        middle = voxels.mean(axis=1)
        for camera, row in zip(cameras, lines, strict=True):
            _number_lines(voxels, camera.centre, camera.rotation, middle, voxel_m, row)
    return lines


@kernel
def _number_lines(voxels: Array, eye: Array, rotation: Array, middle: Array, voxel_m: float, lines: Array) -> None:
    """The cells of a grid across the camera's axis, which are as wide as a voxel at the distance of `middle`."""
    r, at = rotation, np.zeros(3)
    for k in range(3):
        for j in range(3):
            at[k] += r[k, j] * (middle[j] - eye[j])
    depth, voxel_on = max(at[2], voxel_m), np.empty(_CELLS * _CELLS, np.int32)
    for i in range(len(lines)):
        x, y, z = voxels[0, i] - eye[0], voxels[1, i] - eye[1], voxels[2, i] - eye[2]
        scale = depth / max(r[2, 0] * x + r[2, 1] * y + r[2, 2] * z, voxel_m)
        column = ((r[0, 0] * x + r[0, 1] * y + r[0, 2] * z) * scale - at[0]) / voxel_m + _CELLS / 2
        row = ((r[1, 0] * x + r[1, 1] * y + r[1, 2] * z) * scale - at[1]) / voxel_m + _CELLS / 2
        lines[i] = int(min(max(row, 0.0), _CELLS - 1.0)) * _CELLS + int(min(max(column, 0.0), _CELLS - 1.0))
    for i in range(len(lines)):
        voxel_on[lines[i]] = i
    for i in range(len(lines)):
        lines[i] = voxel_on[lines[i]]


@kernel
def surplus(lines: Array, gaps_m: Array) -> Array:
    """How much further each voxel is from a model than a silhouette demands, given its gap to the model's skin.

    A pixel proves only that one voxel on its line of sight is real, and the likeliest is the one nearest to the
    model. So this is the least, over the cameras, of a voxel's gap less the least gap on its line. Inside, gaps are 0.
    """
    excess, least = np.full(len(gaps_m), math.inf if len(lines) else 0.0), np.empty(len(gaps_m))
    for line in lines:
        least[:] = math.inf
        for i in range(len(line)):
            least[line[i]] = min(least[line[i]], max(gaps_m[i], 0.0))
        for i in range(len(line)):
            excess[i] = min(excess[i], max(gaps_m[i], 0.0) - least[line[i]])
    return excess
