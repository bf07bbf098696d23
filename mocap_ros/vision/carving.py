"""The visual hull of a set of masks, carved from coarse to fine.

An octree discards the cubes that the masks rule out, down to blocks of 4x4x4 voxels, whose centres are then looked
up one by one. A camera that does not see a voxel has no say. So that places which few cameras see do not fill with
phantoms, a hull starts only where enough cameras see foreground, and from there reaches a little way into places
that as few as two cameras see.

A strict intersection loses whatever one camera misses: a thin limb, to an error of its aim or clock, and all that is
hidden from it. The other cameras then show foreground that the hull does not explain. So a second pass restores the
voxels that explain such pixels in more cameras than may veto them. Where the masks agree it adds nothing.
"""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace

import cv2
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
from mocap_ros.vision.octree import (
    PIXELS_AT,
    SIDE,
    SUMS_WIDTH,
    TILE_PX,
    UNSEEN,
    Quorum,
    find_blocks,
    mark_unexplained,
    store_mask,
    voxel_centres,
)

MAX_VOXELS = 2**33  # in the volume
MAX_BLOCKS = 2**16  # in a hull: 34 cubic metres at 20 mm

_RESURVEY_M, _RESURVEY_RAD = 0.15, 0.04  # a camera's motion that the volume's margin no longer covers
_CAMERAS_PER_VETO = 4  # a restored voxel overrules one camera in so many, or one
_RESTORING_REACH_M = 1.0  # from the box around the strict hull: a leg's length
_FOOTPRINT = 0.6  # how far, in voxels, a voxel explains the pixels around its centre's
_SLIVER = 1.5  # of a voxel's face: less unexplained foreground in a tile is not worth a search
_EVERYWHERE = np.array([[-np.inf] * 3, [np.inf] * 3])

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
        self._cameras: Array | None = None
        self._overflowing = False

    def follow(self, cameras: Sequence[Camera | None], keep_volume: bool = False) -> None:
        """Carve from these poses from now on, in the volume that they share. None is a camera that stays as it is."""
        now = tuple(new or old for new, old in zip(cameras, self._rig.cameras, strict=True))
        self._rig, self._cameras = replace(self._rig, cameras=now), None
        if not keep_volume and any(
            math.dist(new.centre, old.centre) > _RESURVEY_M or angle_between(new.rotation, old.rotation) > _RESURVEY_RAD
            for new, old in zip(now, self._surveyed, strict=True)
        ):
            self._surveyed = now
            self._fill(volume_ahead(now))

    def carve(self, masks: Sequence[Array | None]) -> Hull:
        """The hull of one mask for each camera of the rig, at any scale. None is a camera that says nothing.

        Nor does a pixel of the value `UNDECIDED`, 128: something may hide a person there.
        """
        if len(masks) != len(self._rig.cameras):
            raise MocapError(f"The carver was given {len(masks)} masks for {len(self._rig.cameras)} cameras.")
        present = [mask for mask in masks if mask is not None]
        if len(present) < 2:
            return Hull(np.empty((0, 3), np.float32), self._voxel_m)
        self._lay_out([None if mask is None else mask.shape for mask in masks])
        boxes = [
            store_mask(np.require(mask, np.uint8, ["C", "W"]), layout, self._pixels, self._sums)
            for mask, layout in zip(present, self._layouts, strict=True)
        ]
        tolerated = min(self.settings.disagreeing_cameras, len(present) - 2)
        overruled = min(max(tolerated + 1, len(present) // _CAMERAS_PER_VETO), len(present) - 2)
        restoring = self.settings.restore_lost_parts and overruled > tolerated
        count = self._find(self._quorum(0, tolerated, 0), _EVERYWHERE, 0, restoring)
        if restoring and count:
            strict = np.array(self._blocks[:count, :3].T, np.float64, order="C")
            if self._mark_unexplained(strict, boxes) > overruled:
                count = self._restore(self._quorum(tolerated + 1, overruled, overruled + 1), strict)
        if count == MAX_BLOCKS and not self._overflowing:
            _log.warning("The hull is too large to be people, and is left empty. Are the masks mostly foreground?")
        self._overflowing = count == MAX_BLOCKS
        return Hull(voxel_centres(self._blocks[: 0 if self._overflowing else count], self._lattice), self._voxel_m)

    def warm_up(self) -> None:
        """Compile or load every kernel."""
        blank = np.zeros((8, 8), np.uint8)
        self.carve([blank] * len(self._rig.cameras))
        if self.settings.restore_lost_parts and self._shapes:
            mark_unexplained(blank, 0, 0, (8, 8), 1, self._layouts[0], self._pixels, self._sums)

    def _quorum(self, fewest_vetoes: int, most_vetoes: int, witnesses: int) -> Quorum:
        cameras = len(self._layouts)
        votes = max(2, min(self.settings.min_views or views_needed(cameras), cameras - most_vetoes))
        return Quorum(votes, fewest_vetoes, most_vetoes, witnesses)

    def _find(self, quorum: Quorum, region: Array, first: int, covering: bool) -> int:
        """Put the blocks with this quorum after the `first` ones, and return how many there then are."""
        assert self._cameras is not None
        return first + find_blocks(
            self._cameras, self._layouts, self._pixels, self._sums, self._lattice, self._counts,
            quorum, region, self._taken, self._blocks[first:], self._covered[: None if covering else 0],
        )  # fmt: skip

    def _mark_unexplained(self, blocks: Array, boxes: Sequence[tuple[int, int, int, int]]) -> int:
        """Mark the foreground, in each mask's box, that `blocks` (3, N) leave uncovered. Returns how many have any."""
        assert self._cameras is not None
        centres = self._lattice[:3, None] + (blocks + 0.5) * (SIDE * self._voxel_m)
        depths = (self._cameras[:, 6:9] @ centres).min(axis=1) + self._cameras[:, lens.TRANSLATION + 2]
        voxels_px = self._voxel_m * self._cameras[:, lens.FX] / np.maximum(depths, _RESTORING_REACH_M)
        shapes, witnesses = filter(None, self._shapes), 0
        for (height, width), layout, box, px in zip(shapes, self._layouts, boxes, voxels_px.tolist(), strict=True):
            covered = self._covered[layout[PIXELS_AT] :][: height * width].reshape(height, width)
            window = covered[box[0] : box[1], box[2] : box[3]]
            grown = (
                cv2.dilate(window, np.ones((2 * round(_FOOTPRINT * px) + 1,) * 2, np.uint8))
                if window.size
                else window.copy()
            )
            least = min(1 + int(_SLIVER * px * px), TILE_PX**2 // 3)
            witnesses += mark_unexplained(
                grown, box[0], box[2], (height, width), least, layout, self._pixels, self._sums
            )
            (covered if self.settings.disagreeing_cameras else window).fill(0)
        return witnesses

    def _restore(self, quorum: Quorum, strict: Array) -> int:
        """Add to the `strict` blocks (3, N) those near them that have this quorum, and return the count of all."""
        count, reach = strict.shape[1], _RESTORING_REACH_M / (SIDE * self._voxel_m)
        total = self._find(quorum, np.array([strict.min(axis=1) - reach, strict.max(axis=1) + reach]), count, False)
        return count if total == MAX_BLOCKS else total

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
        if shapes != self._shapes:
            layouts, pixels_at, sums_at = [], 1, 0
            for height, width in filter(None, shapes):
                layouts.append([pixels_at, sums_at, -(-width // TILE_PX) + 1])
                pixels_at += width * height
                sums_at += layouts[-1][SUMS_WIDTH] * (-(-height // TILE_PX) + 1)
            self._shapes, self._cameras, self._layouts = shapes, None, np.array(layouts, np.int64)
            self._pixels = np.full(pixels_at, UNSEEN, np.uint8)  # the first stands for everything outside the images
            self._covered, self._sums = np.zeros(pixels_at, np.uint8), np.zeros((2, sums_at), np.int32)
        if self._cameras is None:
            rows = []
            for camera, (field, stretch), shape in zip(self._rig.cameras, self._lens_bounds, shapes, strict=True):
                if shape is not None:
                    scaled = camera.resized((shape[1], shape[0]))
                    rows.append([*scaled.packed, field, stretch * np.linalg.norm(scaled.matrix[:2, :2], 2)])
            self._cameras = np.array(rows)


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
