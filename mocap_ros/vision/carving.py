"""The visual hull of a set of masks, carved from coarse to fine.

An octree discards the cubes that the masks rule out, down to blocks of 4x4x4 voxels, whose centres are then looked
up one by one. A camera that does not see a voxel has no say. So that places which few cameras see do not fill with
phantoms, a hull starts only where enough cameras see foreground, and from there reaches a little way into places
that as few as two cameras see.
"""

import logging
import math
from collections.abc import Sequence

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.compiled import inline_kernel, kernel, loop_kernel
from mocap_ros.errors import MocapError
from mocap_ros.rig import lens
from mocap_ros.rig.camera import Camera
from mocap_ros.rig.lens import distort, project_point, to_camera
from mocap_ros.rig.rig import Rig
from mocap_ros.rig.volume import views_needed
from mocap_ros.settings.carver import CarverSettings
from mocap_ros.vision.hull import Hull

MAX_VOXELS = 2**33  # in the volume
MAX_BLOCKS = 2**16  # in a hull: 34 cubic metres at 20 mm

_SIDE = 4  # voxels along a block
_VOXELS = _SIDE**3
_OFFSETS = (np.indices((_SIDE,) * 3).reshape(3, -1) - (_SIDE - 1) / 2).astype(np.float32)  # from its centre
_TILE_PX = 8
_REACH_M = 0.5
_BACKGROUND, _FOREGROUND, _UNSEEN = 0, 1, 2
_FIELD, _STRETCH = lens.PACKED_SIZE, lens.PACKED_SIZE + 1  # columns after a packed camera's own
_PIXELS_AT, _SUMS_AT, _SUMS_WIDTH = 0, 1, 2  # columns of a layout
_log = logging.getLogger(__name__)


class Carver:
    """Carves the rig's volume."""

    def __init__(self, rig: Rig, settings: CarverSettings) -> None:
        self.settings = settings  # a shell may replace these between frames
        self._rig, self._voxel_m = rig, settings.voxel_m
        first = np.ceil(np.array(rig.volume.lower_m) / self._voxel_m - 0.5)
        self._counts = (np.floor(np.array(rig.volume.upper_m) / self._voxel_m - 0.5) - first + 1).astype(np.int64)
        if math.prod(self._counts.tolist()) > MAX_VOXELS:
            raise MocapError(
                f"The volume from {rig.volume.lower_m} to {rig.volume.upper_m} holds more than {MAX_VOXELS} voxels "
                f"of {self._voxel_m} m. Give a smaller volume or a larger carver.voxel_m."
            )
        self._lattice = np.array([*(first + 0.5) * self._voxel_m, self._voxel_m])
        self._taken = np.zeros(-(-self._counts // _SIDE), np.uint8)
        self._blocks = np.empty((MAX_BLOCKS, 5), np.int64)  # x, y, z, steps from a well-seen block, a bit per voxel
        self._lens_bounds = [_lens_bounds(camera) for camera in rig.cameras]
        self._shapes: list[tuple[int, ...] | None] = []
        self._overflowing = False

    def carve(self, masks: Sequence[Array | None]) -> Hull:
        """The hull of one mask for each camera of the rig, at any scale. None is a camera that says nothing."""
        if len(masks) != len(self._rig.cameras):
            raise MocapError(f"The carver was given {len(masks)} masks for {len(self._rig.cameras)} cameras.")
        present = [mask for mask in masks if mask is not None]
        if len(present) < 2:
            return Hull(np.empty((0, 3), np.float32), self._voxel_m)
        self._lay_out([None if mask is None else mask.shape for mask in masks])
        for mask, layout in zip(present, self._layouts, strict=True):
            _store_mask(np.require(mask, np.uint8, ["C", "W"]), layout, self._pixels, self._sums)
        tolerated = min(self.settings.disagreeing_cameras, len(present) - 2)
        needed = max(2, min(self.settings.min_views or views_needed(len(present)), len(present) - tolerated))
        count = _find_blocks(
            self._cameras, self._layouts, self._pixels, self._sums, self._lattice, self._counts,
            needed, tolerated, self._taken, self._blocks,
        )  # fmt: skip
        if count == MAX_BLOCKS and not self._overflowing:
            _log.warning("The hull is too large to be people, and is left empty. Are the masks mostly foreground?")
        self._overflowing = count == MAX_BLOCKS
        return Hull(_voxel_centres(self._blocks[: 0 if self._overflowing else count], self._lattice), self._voxel_m)

    def warm_up(self) -> None:
        """Compile or load every kernel."""
        self.carve([np.zeros((8, 8), np.uint8)] * len(self._rig.cameras))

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
                layouts.append([pixels_at, sums_at, -(-width // _TILE_PX) + 1])
                pixels_at += width * height
                sums_at += layouts[-1][_SUMS_WIDTH] * (-(-height // _TILE_PX) + 1)
        self._shapes, self._cameras, self._layouts = shapes, np.array(cameras), np.array(layouts, np.int64)
        self._pixels = np.full(pixels_at, _UNSEEN, np.uint8)  # the first stands for everything outside the images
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


@kernel
def _store_mask(mask: Array, layout: Array, pixels: Array, sums: Array) -> None:
    """Copy a mask into `pixels`, and put the summed-area table of its tiles that hold foreground into `sums`."""
    height, width = mask.shape
    stride = layout[_SUMS_WIDTH]
    words = np.empty(stride - 1, np.uint64)
    merged = words.view(np.uint8)
    for band in range(-(-height // _TILE_PX)):
        for tile in range(stride - 1):
            words[tile] = 0
        for y in range(band * _TILE_PX, min((band + 1) * _TILE_PX, height)):
            stored = pixels[layout[_PIXELS_AT] + y * width :]
            for x in range(width):
                stored[x] = mask[y, x] != 0
                merged[x] |= mask[y, x]
        above, row = sums[layout[_SUMS_AT] + band * stride + 1 :], sums[layout[_SUMS_AT] + (band + 1) * stride + 1 :]
        running = 0
        for tile in range(stride - 1):
            running += words[tile] != 0
            row[tile] = above[tile] + running


@inline_kernel
def _footprint(camera: Array, x: float, y: float, z: float, radius: float) -> tuple[float, float, float, bool]:
    """A pixel and a distance from it that hold the image of a ball, and whether all of the ball is in view.

    The distance is negative if none of it is. Normalised coordinates t of the ball's points lie within
    radius * sqrt(1 + |t|^2) / (depth - radius) of its centre's.
    """
    right, down, depth = to_camera(camera, x, y, z)
    if depth - radius < lens.NEAREST_DEPTH_M:
        behind = math.sqrt(right * right + down * down) - radius > (depth + radius) * camera[_FIELD]
        return 0.0, 0.0, -1.0 if behind else 1e6, False
    right, down = right / depth, down / depth
    off_axis = math.sqrt(right * right + down * down)
    spread = radius * math.sqrt(1 + off_axis * off_axis) / (depth - radius)
    if off_axis - spread > camera[_FIELD]:
        return 0.0, 0.0, -1.0, False
    inward = min(1.0, camera[_FIELD] / (off_axis + 1e-12))  # the lens model only holds within the field
    right, down = distort(camera, right * inward, down * inward)
    u = camera[lens.FX] * right + camera[lens.SKEW] * down + camera[lens.CX] + 0.5
    v = camera[lens.FY] * down + camera[lens.CY] + 0.5
    reach = spread * camera[_STRETCH]
    inside = reach <= u < camera[lens.WIDTH] - reach and reach <= v < camera[lens.HEIGHT] - reach
    return u, v, reach, inside and off_axis + spread <= camera[_FIELD]


@loop_kernel
def _may_hold_hull(
    cameras: Array,
    layouts: Array,
    sums: Array,
    x: float,
    y: float,
    z: float,
    radius: float,
    needed: int,
    tolerated: int,
) -> bool:
    """False only if no point of the ball can have `needed` cameras for it and at most `tolerated` against."""
    against = silent = 0
    for index in range(len(cameras)):
        camera = cameras[index]
        u, v, reach, inside = _footprint(camera, x, y, z, radius)
        left, right = max(u - reach, 0.0), min(u + reach, camera[lens.WIDTH] - 0.5)
        top, bottom = max(v - reach, 0.0), min(v + reach, camera[lens.HEIGHT] - 0.5)
        if left <= right + 0.5 and top <= bottom + 0.5 and reach >= 0:
            stride, at = layouts[index, _SUMS_WIDTH], layouts[index, _SUMS_AT]
            first, last = int(left) // _TILE_PX, int(right) // _TILE_PX + 1
            upper, lower = at + int(top) // _TILE_PX * stride, at + (int(bottom) // _TILE_PX + 1) * stride
            if sums[lower + last] - sums[lower + first] > sums[upper + last] - sums[upper + first]:
                continue
        silent += 1
        against += inside
        if against > tolerated or len(cameras) - silent < needed:
            return False
    return True


@loop_kernel
def _carve_block(
    cameras: Array,
    layouts: Array,
    pixels: Array,
    x: float,
    y: float,
    z: float,
    voxel: float,
    needed: int,
    tolerated: int,
    scratch: Array,
) -> tuple[int, int]:
    """A bit for each voxel of the block centred at (x, y, z): those that are kept, and those seen well enough.

    Within a block the projection is taken as linear, which is true to under 1 mm from 1 m away.
    """
    places, votes, vetoes = scratch[0], scratch[1], scratch[2]
    for i in range(_VOXELS):
        votes[i] = vetoes[i] = 0
    for index in range(len(cameras)):
        camera = cameras[index]
        u, v, depth = project_point(camera, x, y, z)
        u_x, v_x, depth_x = project_point(camera, x + voxel, y, z)
        u_y, v_y, depth_y = project_point(camera, x, y + voxel, z)
        u_z, v_z, depth_z = project_point(camera, x, y, z + voxel)
        if min(depth, depth_x, depth_y, depth_z) < 0:
            continue
        width, height, start = (
            np.float32(camera[lens.WIDTH]),
            np.float32(camera[lens.HEIGHT]),
            layouts[index, _PIXELS_AT],
        )
        for i in range(_VOXELS):
            a, b, c = _OFFSETS[0, i], _OFFSETS[1, i], _OFFSETS[2, i]
            column = np.float32(u + 0.5) + a * np.float32(u_x - u) + b * np.float32(u_y - u) + c * np.float32(u_z - u)
            row = np.float32(v + 0.5) + a * np.float32(v_x - v) + b * np.float32(v_y - v) + c * np.float32(v_z - v)
            inside = (column >= 0) & (column < width) & (row >= 0) & (row < height)
            places[i] = np.int32(start + np.int32(row) * np.int32(width) + np.int32(column)) if inside else 0
        for i in range(_VOXELS):
            places[i] = pixels[np.uint32(places[i])]
        alive = False
        for i in range(_VOXELS):
            votes[i] += places[i] == _FOREGROUND
            vetoes[i] += places[i] == _BACKGROUND
            alive |= vetoes[i] <= tolerated
        if not alive:
            return 0, 0
    kept = well_seen = 0
    for i in range(_VOXELS):
        agreed = (votes[i] >= needed) & (vetoes[i] <= tolerated)
        well_seen |= np.int64(agreed) << i
        kept |= np.int64(agreed | ((votes[i] >= 2) & (vetoes[i] == 0))) << i
    return kept, well_seen


@inline_kernel
def _within(counts: Array, x: int, y: int, z: int) -> int:
    """A bit for each voxel of block (x, y, z) that lies in the volume."""
    if (x + 1) * _SIDE <= counts[0] and (y + 1) * _SIDE <= counts[1] and (z + 1) * _SIDE <= counts[2]:
        return -1
    bits = 0
    for i in range(_VOXELS):
        inside = (x * _SIDE + (i >> 4) < counts[0]) & (y * _SIDE + (i >> 2 & 3) < counts[1])
        bits |= np.int64(inside & (z * _SIDE + (i & 3) < counts[2])) << i
    return bits


@inline_kernel
def _cube_centre(lattice: Array, x: int, y: int, z: int, blocks: int) -> tuple[float, float, float]:
    voxel, middle = lattice[3], (blocks * _SIDE - 1) / 2
    return (
        lattice[0] + (x * _SIDE + middle) * voxel,
        lattice[1] + (y * _SIDE + middle) * voxel,
        lattice[2] + (z * _SIDE + middle) * voxel,
    )


@kernel
def _find_blocks(
    cameras: Array,
    layouts: Array,
    pixels: Array,
    sums: Array,
    lattice: Array,
    counts: Array,
    needed: int,
    tolerated: int,
    taken: Array,
    blocks: Array,
) -> int:
    """Fill `blocks` with those of the hull, and count them. `taken` is all zero before and after."""
    voxel = lattice[3]
    scratch = np.empty((3, _VOXELS), np.int32)
    pending = np.empty((256, 5), np.int64)  # cubes: x, y, z, steps from a well-seen block, side in blocks
    side = 1
    while side < max(taken.shape[0], taken.shape[1], taken.shape[2]):
        side *= 2
    depth, count, spread = _push(pending, 0, taken, 0, 0, 0, 0, side), 0, 0
    while count < len(blocks) and (depth or spread < count):
        if not depth:  # the octree is done: reach out from each block in turn, where few cameras see
            x, y, z, steps = blocks[spread, 0], blocks[spread, 1], blocks[spread, 2], blocks[spread, 3] + 1
            spread += 1
            at_x, at_y, at_z = _cube_centre(lattice, x, y, z, 1)
            views = 0
            for index in range(len(cameras)):
                views += _footprint(cameras[index], at_x, at_y, at_z, _SIDE * voxel)[3]
                if views >= needed:
                    break
            if views < needed and steps * _SIDE * voxel <= _REACH_M:
                for face in range(6):
                    axis, way = face // 2, face % 2 * 2 - 1
                    to_x, to_y, to_z = x + way * (axis == 0), y + way * (axis == 1), z + way * (axis == 2)
                    depth = _push(pending, depth, taken, to_x, to_y, to_z, steps, min(side, 1))
            continue
        depth -= 1
        x, y, z, steps, side = (
            pending[depth, 0],
            pending[depth, 1],
            pending[depth, 2],
            pending[depth, 3],
            pending[depth, 4],
        )
        at_x, at_y, at_z = _cube_centre(lattice, x, y, z, side)
        radius = (side * _SIDE - 1) * voxel * 0.87
        if not _may_hold_hull(cameras, layouts, sums, at_x, at_y, at_z, radius, 2 if steps else needed, tolerated):
            continue
        if side > 1:
            half = side // 2
            for corner in range(8):
                to_x, to_y, to_z = x + half * (corner >> 2), y + half * (corner >> 1 & 1), z + half * (corner & 1)
                depth = _push(pending, depth, taken, to_x, to_y, to_z, steps, half)
        elif not taken[x, y, z]:
            kept, well_seen = _carve_block(
                cameras, layouts, pixels, at_x, at_y, at_z, voxel, needed, tolerated, scratch
            )
            within = _within(counts, x, y, z)
            if (kept if steps else well_seen) & within:
                blocks[count, 0], blocks[count, 1], blocks[count, 2] = x, y, z
                blocks[count, 3], blocks[count, 4] = steps, kept & within
                taken[x, y, z] = 1
                count += 1
    for index in range(count):
        taken[blocks[index, 0], blocks[index, 1], blocks[index, 2]] = 0
    return count


@inline_kernel
def _push(pending: Array, depth: int, taken: Array, x: int, y: int, z: int, steps: int, side: int) -> int:
    """Put a cube on the stack if it starts within the volume; return the stack's new depth."""
    if not (0 <= x < taken.shape[0] and 0 <= y < taken.shape[1] and 0 <= z < taken.shape[2]):
        return depth
    pending[depth, 0], pending[depth, 1], pending[depth, 2], pending[depth, 3], pending[depth, 4] = x, y, z, steps, side
    return depth + 1


@kernel
def _voxel_centres(blocks: Array, lattice: Array) -> Array:
    total = 0
    for index in range(len(blocks)):
        for i in range(_VOXELS):
            total += blocks[index, 4] >> i & 1
    points = np.empty((total + 1, 3), np.float32)
    count, voxel = 0, np.float32(lattice[3])
    for index in range(len(blocks)):
        x, y, z = _cube_centre(lattice, blocks[index, 0], blocks[index, 1], blocks[index, 2], 1)
        for i in range(_VOXELS):  # every voxel is written, and the next overwrites one that is not kept
            points[count, 0] = np.float32(x) + _OFFSETS[0, i] * voxel
            points[count, 1] = np.float32(y) + _OFFSETS[1, i] * voxel
            points[count, 2] = np.float32(z) + _OFFSETS[2, i] * voxel
            count += blocks[index, 4] >> i & 1
    return points[:total]
