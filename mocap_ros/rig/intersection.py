"""Forward intersection: where rays from several cameras meet."""

import numpy as np

from mocap_ros.arrays import Array


def intersect_rays(centres: Array, rays: Array) -> Array:
    """The points (..., 3) nearest, in least squares, to unit `rays` (..., C, 3) from the cameras' `centres` (C, 3)."""
    across = np.eye(3) - rays[..., :, None] * rays[..., None, :]
    return np.asarray(np.linalg.solve(across.sum(axis=-3), (across @ centres[:, :, None]).sum(axis=-3))[..., 0])
