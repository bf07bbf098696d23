"""A coarse, fast centreline of a hull (Moschini and Fusiello, section 4)."""

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.vision.hull import Hull


def centerline(hull: Hull, sweeps: str = "xyz") -> Array:
    """The centroids (N, 3) of the connected components of every slice across each axis in `sweeps`.

    One sweep loses whatever lies in its slices, such as the arms of a T pose in a sweep along z.
    """
    occupied, origin = hull.grid(padding=1)
    cells = [_slice_centroids(occupied, "xyz".index(axis)) for axis in sweeps]
    return np.asarray(origin + np.concatenate(cells) * hull.voxel_m)


def _slice_centroids(occupied: Array, axis: int) -> Array:
    order = [axis, *(other for other in range(3) if other != axis)]
    slices = np.ascontiguousarray(occupied.transpose(order))
    # The slices are labelled at once, as one tall image in which their empty borders keep them apart.
    columns, rows = cv2.connectedComponentsWithStats(slices.reshape(-1, slices.shape[2]))[3][1:].T
    cells = np.empty((len(rows), 3))
    cells[:, order] = np.column_stack([*np.divmod(rows, slices.shape[1]), columns])
    return cells
