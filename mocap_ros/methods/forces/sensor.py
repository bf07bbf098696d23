"""The paper's shape-from-silhouette sensor (section 2): look-up tables relate every voxel to a pixel of each camera."""

from collections.abc import Sequence

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.compiled import loop_kernel
from mocap_ros.errors import MocapError
from mocap_ros.rig.lens import HEIGHT, WIDTH, project_point
from mocap_ros.rig.rig import Rig
from mocap_ros.rig.volume import views_needed
from mocap_ros.tracking.interface import View
from mocap_ros.vision._correction import UNDECIDED
from mocap_ros.vision.hull import Hull

MAX_TABLE_ENTRIES = 2**29
_NOT_IN_VIEW = -1
_CARVED = -1


class VoxelSensor:
    """A voxel is occupied if its pixel is foreground in every camera that has it in view.

    A table is filled one vertical column at a time, on first use, so only the floor that is walked on costs memory.
    """

    def __init__(self, rig: Rig, voxel_m: float) -> None:
        self.voxel_m = voxel_m
        self._first = np.floor(np.array(rig.volume.lower_m) / voxel_m).astype(np.int64)
        self._shape = np.ceil(np.array(rig.volume.upper_m) / voxel_m).astype(np.int64) - self._first
        if np.prod(self._shape, dtype=float) * len(rig.cameras) > MAX_TABLE_ENTRIES:
            raise MocapError(
                f"The method 'forces' cannot hold look-up tables for {' x '.join(map(str, self._shape))} voxels and "
                f"{len(rig.cameras)} cameras. Raise forces.voxel_m from {voxel_m:g}, or give a smaller capture volume."
            )
        self._tables: dict[int, tuple[Array, Array, Array]] = {}

    def sense(self, views: Sequence[View | None], lower_m: Array, upper_m: Array) -> Hull:
        """The occupied voxels between two corners. None is occupied unless two cameras or more have a mask."""
        low = np.clip(np.floor(lower_m / self.voxel_m).astype(np.int64) - self._first, 0, self._shape)
        high = np.clip(np.ceil(upper_m / self.voxel_m).astype(np.int64) - self._first, low, self._shape)
        votes = np.zeros(high - low, np.int8)
        voters = 0
        for index, view in enumerate(views):
            if view is not None and view.mask is not None:
                camera, pixels, filled = self._table(index, view.camera.packed)
                _fill_columns(camera, self._first, self.voxel_m, low, high, pixels, filled)
                _look_up(pixels, view.mask.ravel(), low, votes)
                voters += 1
        occupied = np.flatnonzero(votes >= max(2, views_needed(voters)))
        cells = np.column_stack(np.unravel_index(occupied, np.maximum(votes.shape, 1))) + low + self._first
        return Hull(((cells + 0.5) * self.voxel_m).astype(np.float32), self.voxel_m)

    def _table(self, index: int, camera: Array) -> tuple[Array, Array, Array]:
        if index not in self._tables or not np.array_equal(self._tables[index][0], camera):
            self._tables[index] = (camera, np.empty(self._shape, np.int32), np.zeros(self._shape[:2], np.bool_))
        return self._tables[index]


@loop_kernel
def _fill_columns(
    camera: Array, first: Array, voxel_m: float, low: Array, high: Array, pixels: Array, filled: Array
) -> None:
    """pixels[x, y, z] = the flat index of the pixel that the voxel's centre projects to."""
    for x in range(low[0], high[0]):
        for y in range(low[1], high[1]):
            if filled[x, y]:
                continue
            filled[x, y] = True
            for z in range(pixels.shape[2]):
                u, v, depth = project_point(
                    camera,
                    (first[0] + x + 0.5) * voxel_m,
                    (first[1] + y + 0.5) * voxel_m,
                    (first[2] + z + 0.5) * voxel_m,
                )
                in_view = depth > 0 and 0 <= u + 0.5 < camera[WIDTH] and 0 <= v + 0.5 < camera[HEIGHT]
                pixels[x, y, z] = int(v + 0.5) * int(camera[WIDTH]) + int(u + 0.5) if in_view else _NOT_IN_VIEW


@loop_kernel
def _look_up(pixels: Array, mask: Array, low: Array, votes: Array) -> None:
    """Add one camera's vote to each voxel that it sees as foreground, and carve those it sees as background."""
    for x in range(votes.shape[0]):
        for y in range(votes.shape[1]):
            column = pixels[low[0] + x, low[1] + y, low[2] :]
            for z in range(votes.shape[2]):
                if votes[x, y, z] != _CARVED and column[z] != _NOT_IN_VIEW and mask[column[z]] != UNDECIDED:
                    votes[x, y, z] = votes[x, y, z] + 1 if mask[column[z]] else _CARVED
