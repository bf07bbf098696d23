"""A coarse, fast centreline of a hull (Moschini and Fusiello, section 4)."""

from dataclasses import dataclass

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.compiled import kernel
from mocap_ros.vision.hull import Hull


@dataclass(frozen=True, eq=False)
class Centerline:
    """The centroids `points` (N, 3) of blobs in slices, and the ellipse with each blob's moments.

    `semi_axes` (N, 2) are the minor and the major one. `elongation` (N, 3) lies along the major axis; it is zero
    for a disc, and for two equal discs it leads to the centre of one. `sweep` (N,) is the axis across the slice.
    """

    points: Array
    semi_axes: Array
    elongation: Array
    sweep: Array

    def where(self, kept: Array) -> "Centerline":
        """Only the `kept` blobs."""
        return Centerline(self.points[kept], self.semi_axes[kept], self.elongation[kept], self.sweep[kept])


def centerline(hull: Hull, sweeps: str = "xyz", pieces: Array | None = None) -> Centerline:
    """The connected components of every slice across each axis in `sweeps`. None joins two of the voxels' `pieces`.

    One sweep loses whatever lies in its slices, such as the arms of a T pose in a sweep along z.
    """
    cells = np.floor(np.ascontiguousarray(hull.points.T) / hull.voxel_m).astype(np.int64)
    first = cells.min(axis=1) - 1 if cells.size else np.zeros(3, np.int64)
    cells -= first[:, None]
    labels = np.ones(len(hull.points), np.uint8) + (0 if pieces is None else pieces.astype(np.uint8))
    axes = np.array(["xyz".index(axis) for axis in sweeps])
    blobs = _blobs(cells, cells.max(axis=1, initial=0) + 2, labels, axes)
    sweep, (depth, u, v, uu, vv, uv) = blobs[:, 0].astype(np.int64), blobs[:, 1:].T
    uu, vv, uv = uu - u * u + 1 / 12, vv - v * v + 1 / 12, uv - u * v  # a voxel has a variance of its own
    excess, angle = np.hypot(uu - vv, 2 * uv), np.arctan2(2 * uv, uu - vv) / 2
    order = np.arange(len(blobs))[:, None], (np.arange(3) - sweep[:, None]) % 3  # from depth, u, v to x, y, z
    centroids = np.column_stack([depth, u, v])[order] + first + 0.5
    elongation = (np.sqrt(excess) * [0 * angle, np.cos(angle), np.sin(angle)]).T[order]
    semi_axes = np.sqrt(2 * np.column_stack([uu + vv - excess, uu + vv + excess]))
    return Centerline(centroids * hull.voxel_m, semi_axes * hull.voxel_m, elongation * hull.voxel_m, sweep)


@kernel
def _blobs(cells: Array, shape: Array, labels: Array, axes: Array) -> Array:
    """Flood each slice's 8-connected cells (3, N) of one label, in a grid with an empty border.

    A row for each blob: its sweep and depth, and the means of u, v, u^2, v^2 and u v along the next two axes.
    """
    strides, count = (shape[1] * shape[2], shape[2], 1), 0
    grid, blobs = np.zeros(shape[0] * strides[0], np.uint8), np.empty((len(axes) * len(labels), 7))
    queue = np.empty((len(labels), 2), np.int64)
    for axis in axes:
        along, across = (axis + 1) % 3, (axis + 2) % 3
        for i in range(len(labels)):
            grid[cells[0, i] * strides[0] + cells[1, i] * strides[1] + cells[2, i]] = labels[i]
        for i in range(len(labels)):
            start, label = cells[axis, i] * strides[axis], labels[i]
            seed = start + cells[along, i] * strides[along] + cells[across, i] * strides[across]
            if not grid[seed]:
                continue
            grid[seed], queue[0, 0], queue[0, 1], done, size = 0, cells[along, i], cells[across, i], 0, 1
            su = sv = suu = svv = suv = 0
            while done < size:
                u, v, done = queue[done, 0], queue[done, 1], done + 1
                su, sv, suu, svv, suv = su + u, sv + v, suu + u * u, svv + v * v, suv + u * v
                for a in range(u - 1, u + 2):
                    for b in range(v - 1, v + 2):
                        cell = np.uint64(start + a * strides[along] + b * strides[across])
                        if grid[cell] == label:
                            grid[cell], queue[size, 0], queue[size, 1], size = 0, a, b, size + 1
            blobs[count, 0], blobs[count, 1] = axis, cells[axis, i]
            for k, total in enumerate((su, sv, suu, svv, suv)):
                blobs[count, 2 + k] = total / size
            count += 1
    return blobs[:count]
