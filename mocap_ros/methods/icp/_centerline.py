"""A coarse, fast centreline of a hull (Moschini and Fusiello, section 4)."""

from dataclasses import dataclass

import cv2
import numpy as np

from mocap_ros.arrays import Array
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


def centerline(hull: Hull, sweeps: str = "xyz") -> Centerline:
    """The connected components of every slice across each axis in `sweeps`.

    One sweep loses whatever lies in its slices, such as the arms of a T pose in a sweep along z.
    """
    occupied, origin = hull.grid(padding=1)
    cells = np.floor(np.ascontiguousarray(hull.points.T) / hull.voxel_m) - np.floor(origin / hull.voxel_m)[:, None]
    found = [_sweep(occupied, cells, "xyz".index(axis)) for axis in sweeps]
    centroids, semi_axes, elongation, sweep = (np.concatenate(column) for column in zip(*found, strict=True))
    return Centerline(origin + centroids * hull.voxel_m, semi_axes * hull.voxel_m, elongation * hull.voxel_m, sweep)


def _sweep(occupied: Array, cells: Array, axis: int) -> tuple[Array, Array, Array, Array]:
    """The fields of `Centerline` for one sweep, in voxels."""
    order = [axis, *(other for other in range(3) if other != axis)]
    slices = np.ascontiguousarray(occupied.transpose(order))
    depth, u, v = cells[order]
    # The slices are labelled at once, as one tall image in which their empty borders keep them apart.
    count, labels = cv2.connectedComponents(slices.reshape(-1, slices.shape[2]))
    blobs = labels.ravel()[((depth * slices.shape[1] + u) * slices.shape[2] + v).astype(np.int64)] - 1
    areas = np.bincount(blobs, minlength=count - 1)
    depth, u, v, uu, vv, uv = (
        np.bincount(blobs, term, count - 1) / areas for term in (depth, u, v, u * u, v * v, u * v)
    )
    uu, vv, uv = uu - u * u + 1 / 12, vv - v * v + 1 / 12, uv - u * v  # a voxel has a variance of its own
    excess, angle = np.hypot(uu - vv, 2 * uv), np.arctan2(2 * uv, uu - vv) / 2
    centroids, elongation = np.empty((count - 1, 3)), np.zeros((count - 1, 3))
    centroids[:, order] = np.column_stack([depth, u, v])
    elongation[:, order[1:]] = (np.sqrt(excess) * [np.cos(angle), np.sin(angle)]).T
    return (
        centroids,
        np.sqrt(2 * np.column_stack([uu + vv - excess, uu + vv + excess])),
        elongation,
        np.full(count - 1, axis),
    )
