"""The visual hull, as it travels from the carver to a tracker."""

from dataclasses import dataclass

import numpy as np

from mocap_ros.arrays import Array


@dataclass(frozen=True, eq=False)
class Hull:
    """The centres (N, 3), float32, of all occupied voxels, interior included.

    The lattice is fixed in the world: centres lie at (index + 0.5) * voxel_m.
    """

    points: Array
    voxel_m: float

    def grid(self, padding: int = 1) -> tuple[Array, Array]:
        """Occupancy (X, Y, Z), uint8, of the padded bounding box, and the world centre of its voxel (0, 0, 0)."""
        if not len(self.points):
            return np.zeros((1, 1, 1), np.uint8), np.full(3, self.voxel_m / 2)
        cells = np.floor(self.points / self.voxel_m).astype(np.int64)
        first = cells.min(axis=0) - padding
        cells -= first
        occupied = np.zeros(cells.max(axis=0) + 1 + padding, np.uint8)
        occupied[cells[:, 0], cells[:, 1], cells[:, 2]] = 1
        return occupied, (first + 0.5) * self.voxel_m
