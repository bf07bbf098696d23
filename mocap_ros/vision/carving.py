"""The visual hull of a set of masks, carved from coarse to fine.

An octree discards the cubes that the masks rule out, down to blocks of 4x4x4 voxels, whose centres are then looked
up one by one. A camera that does not see a voxel has no say. So that places which few cameras see do not fill with
phantoms, a hull starts only where enough cameras see foreground, and from there reaches a little way into places
that as few as two cameras see.
"""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.rotations import angle_between
from mocap_ros.errors import MocapError
from mocap_ros.rig import lens
from mocap_ros.rig.camera import Camera
from mocap_ros.rig.rig import Rig
from mocap_ros.rig.volume import Volume, views_needed, volume_ahead
from mocap_ros.settings.carver import CarverSettings
from mocap_ros.vision.hull import Hull
from mocap_ros.vision.octree import SIDE, SUMS_WIDTH, TILE_PX, UNSEEN, find_blocks, store_mask, voxel_centres

MAX_VOXELS = 2**33  # in the volume
MAX_BLOCKS = 2**16  # in a hull: 34 cubic metres at 20 mm

_RESURVEY_M, _RESURVEY_RAD = 0.15, 0.04  # a camera's motion that the volume's margin no longer covers

_log = logging.getLogger(__name__)


class Carver:
    """Carves the rig's volume."""

    def __init__(self, rig: Rig, settings: CarverSettings) -> None:
        self.settings = settings  # a shell may replace these between frames
        self._rig, self._voxel_m = rig, settings.voxel_m
        self._surveyed = rig.cameras
        self._fill(rig.volume)
        self._blocks = np.empty((MAX_BLOCKS, 5), np.int64)  # x, y, z, steps from a well-seen block, a bit per voxel
        self._lens_bounds = [_lens_bounds(camera) for camera in rig.cameras]
        self._shapes: list[tuple[int, ...] | None] = []
        self._overflowing = False

    def follow(self, cameras: Sequence[Camera | None], keep_volume: bool = False) -> None:
        """Carve from these poses from now on, in the volume that they share. None is a camera that stays as it is."""
        now = tuple(new or old for new, old in zip(cameras, self._rig.cameras, strict=True))
        self._rig, self._shapes = replace(self._rig, cameras=now), []
        if not keep_volume and any(
            math.dist(new.centre, old.centre) > _RESURVEY_M or angle_between(new.rotation, old.rotation) > _RESURVEY_RAD
            for new, old in zip(now, self._surveyed, strict=True)
        ):
            self._surveyed = now
            self._fill(volume_ahead(now))

    def carve(self, masks: Sequence[Array | None]) -> Hull:
        """The hull of one mask for each camera of the rig, at any scale. None is a camera that says nothing."""
        if len(masks) != len(self._rig.cameras):
            raise MocapError(f"The carver was given {len(masks)} masks for {len(self._rig.cameras)} cameras.")
        present = [mask for mask in masks if mask is not None]
        if len(present) < 2:
            return Hull(np.empty((0, 3), np.float32), self._voxel_m)
        self._lay_out([None if mask is None else mask.shape for mask in masks])
        for mask, layout in zip(present, self._layouts, strict=True):
            store_mask(np.require(mask, np.uint8, ["C", "W"]), layout, self._pixels, self._sums)
        tolerated = min(self.settings.disagreeing_cameras, len(present) - 2)
        needed = max(2, min(self.settings.min_views or views_needed(len(present)), len(present) - tolerated))
        count = find_blocks(
            self._cameras, self._layouts, self._pixels, self._sums, self._lattice, self._counts,
            needed, tolerated, self._taken, self._blocks,
        )  # fmt: skip
        if count == MAX_BLOCKS and not self._overflowing:
            _log.warning("The hull is too large to be people, and is left empty. Are the masks mostly foreground?")
        self._overflowing = count == MAX_BLOCKS
        return Hull(voxel_centres(self._blocks[: 0 if self._overflowing else count], self._lattice), self._voxel_m)

    def warm_up(self) -> None:
        """Compile or load every kernel."""
        self.carve([np.zeros((8, 8), np.uint8)] * len(self._rig.cameras))

    def _fill(self, volume: Volume) -> None:
        """Lay the lattice of voxels over a volume."""
        first = np.ceil(np.array(volume.lower_m) / self._voxel_m - 0.5)
        counts = (np.floor(np.array(volume.upper_m) / self._voxel_m - 0.5) - first + 1).astype(np.int64)
        if math.prod(counts.tolist()) > MAX_VOXELS:
            raise MocapError(
                f"The volume from {volume.lower_m} to {volume.upper_m} holds more than {MAX_VOXELS} voxels "
                f"of {self._voxel_m} m. Give a smaller volume or a larger carver.voxel_m."
            )
        self._counts, self._lattice = counts, np.array([*(first + 0.5) * self._voxel_m, self._voxel_m])
        self._taken = np.zeros(-(-counts // SIDE), np.uint8)

    def _lay_out(self, shapes: list[tuple[int, ...] | None]) -> None:
        """Give each mask a place in two flat buffers, so that one compiled kernel serves every rig."""
        if shapes == self._shapes:
            return
        cameras, layouts, pixels_at, sums_at = [], [], 1, 0
        for camera, (field, stretch), shape in zip(self._rig.cameras, self._lens_bounds, shapes, strict=True):
            if shape is not None:
                height, width = shape
                scaled = camera.resized((width, height))
                cameras.append([*scaled.packed, field, stretch * np.linalg.norm(scaled.matrix[:2, :2], 2)])
                layouts.append([pixels_at, sums_at, -(-width // TILE_PX) + 1])
                pixels_at += width * height
                sums_at += layouts[-1][SUMS_WIDTH] * (-(-height // TILE_PX) + 1)
        self._shapes, self._cameras, self._layouts = shapes, np.array(cameras), np.array(layouts, np.int64)
        self._pixels = np.full(pixels_at, UNSEEN, np.uint8)  # the first stands for everything outside the images
        self._sums = np.zeros(sums_at, np.int32)


def _lens_bounds(camera: Camera) -> tuple[float, float]:
    """The normalised radius that holds the whole image, and the most that the lens stretches anything within it."""
    angles = np.linspace(0, math.atan(math.sqrt(camera.packed[lens.MAX_RADIUS_SQUARED])) - 1e-6, 180)
    turns = np.linspace(0, 2 * np.pi, 180)
    flat = np.tan(angles)[:, None, None] * np.column_stack([np.cos(turns), np.sin(turns)])
    points = np.dstack([flat, np.ones(flat.shape[:2])]) @ camera.rotation + camera.centre
    rings = min(int(np.flatnonzero(camera.sees(points).any(axis=1)).max(initial=0)) + 4, len(angles))
    flat, bent = flat[:rings], camera.project(points[:rings]) @ np.linalg.inv(camera.matrix[:2, :2]).T
    with np.errstate(all="ignore"):
        stretches = [
            np.linalg.norm(np.diff(bent[1:], axis=a), axis=2) / np.linalg.norm(np.diff(flat[1:], axis=a), axis=2)
            for a in (0, 1)
        ]
    return math.tan(angles[rings - 1]), 1.02 * max(float(np.nanmax(s, initial=1.0)) for s in stretches)
