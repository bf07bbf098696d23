"""The kernels of `carving`: an octree over blocks of 4x4x4 voxels, then the voxels of the blocks that remain.

A camera is its packed row followed by the two bounds of its lens. Its layout says where its mask lies in `pixels`,
and where the summed-area table of its tiles that hold foreground lies in `sums`.
"""

import math
from typing import Any

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.compiled import inline_kernel, int64, kernel, loop_kernel
from mocap_ros.rig import lens
from mocap_ros.rig.lens import distort, project_point, to_camera

SIDE = 4  # voxels along a block
_VOXELS = SIDE**3
_OFFSETS = (np.indices((SIDE,) * 3).reshape(3, -1) - (SIDE - 1) / 2).astype(np.float32)  # from its centre
TILE_PX = 8
_REACH_M = 0.5
_FAR_VOXELS = 40
_BACKGROUND, _FOREGROUND, UNSEEN = 0, 1, 2
_FIELD, _STRETCH = lens.PACKED_SIZE, lens.PACKED_SIZE + 1  # columns after a packed camera's own
_PIXELS_AT, _SUMS_AT, SUMS_WIDTH = 0, 1, 2  # columns of a layout


@kernel
def store_mask(mask: Array, layout: Array, pixels: Array, sums: Array) -> None:
    """Copy a mask into `pixels`, and put the summed-area table of its tiles that hold foreground into `sums`."""
    height, width = mask.shape
    stride = layout[SUMS_WIDTH]
    words = np.empty(stride - 1, np.uint64)
    merged = words.view(np.uint8)
    for band in range(-(-height // TILE_PX)):
        for tile in range(stride - 1):
            words[tile] = 0
        for y in range(band * TILE_PX, min((band + 1) * TILE_PX, height)):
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
            stride, at = layouts[index, SUMS_WIDTH], layouts[index, _SUMS_AT]
            first, last = int(left) // TILE_PX, int(right) // TILE_PX + 1
            upper, lower = at + int(top) // TILE_PX * stride, at + (int(bottom) // TILE_PX + 1) * stride
            if sums[lower + last] - sums[lower + first] > sums[upper + last] - sums[upper + first]:
                continue
        silent += 1
        against += inside
        if against > tolerated or len(cameras) - silent < needed:
            return False
    return True


@inline_kernel
def _place(camera: Array, start: int, u: Any, v: Any) -> Any:
    """Where pixel (u, v) is stored; 0 outside the image."""
    column, row = u + np.float32(0.5), v + np.float32(0.5)
    width, height = np.float32(camera[lens.WIDTH]), np.float32(camera[lens.HEIGHT])
    inside = (column >= 0) & (column < width) & (row >= 0) & (row < height)
    return np.int32(start + np.int32(row) * np.int32(width) + np.int32(column)) if inside else np.int32(0)


@loop_kernel
def _locate_voxels(camera: Array, start: int, x: float, y: float, z: float, voxel: float, places: Array) -> None:
    """The `_place` of each voxel of the block centred at (x, y, z).

    Far from the camera, the projection of so small a block is linear to within a tenth of a voxel.
    """
    u, v, depth = project_point(camera, x, y, z)
    u_x, v_x, depth_x = project_point(camera, x + voxel, y, z)
    u_y, v_y, depth_y = project_point(camera, x, y + voxel, z)
    u_z, v_z, depth_z = project_point(camera, x, y, z + voxel)
    if min(depth, depth_x, depth_y, depth_z) < _FAR_VOXELS * voxel:
        for i in range(_VOXELS):
            a, b, c = _OFFSETS[0, i] * voxel, _OFFSETS[1, i] * voxel, _OFFSETS[2, i] * voxel
            u, v, _ = project_point(camera, x + a, y + b, z + c)
            places[i] = _place(camera, start, np.float32(u), np.float32(v))
        return
    for i in range(_VOXELS):
        a, b, c = _OFFSETS[0, i], _OFFSETS[1, i], _OFFSETS[2, i]
        column = np.float32(u) + a * np.float32(u_x - u) + b * np.float32(u_y - u) + c * np.float32(u_z - u)
        row = np.float32(v) + a * np.float32(v_x - v) + b * np.float32(v_y - v) + c * np.float32(v_z - v)
        places[i] = _place(camera, start, column, row)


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
    """A bit for each voxel of the block centred at (x, y, z): those that are kept, and those seen well enough."""
    places, votes, vetoes = scratch[0], scratch[1], scratch[2]
    for i in range(_VOXELS):
        votes[i] = vetoes[i] = 0
    for index in range(len(cameras)):
        _locate_voxels(cameras[index], layouts[index, _PIXELS_AT], x, y, z, voxel, places)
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
        well_seen |= int64(agreed) << i
        kept |= int64(agreed | ((votes[i] >= 2) & (vetoes[i] == 0))) << i
    return kept, well_seen


@inline_kernel
def _within(counts: Array, x: int, y: int, z: int) -> int:
    """A bit for each voxel of block (x, y, z) that lies in the volume."""
    if (x + 1) * SIDE <= counts[0] and (y + 1) * SIDE <= counts[1] and (z + 1) * SIDE <= counts[2]:
        return -1
    bits = 0
    for i in range(_VOXELS):
        inside = (x * SIDE + (i >> 4) < counts[0]) & (y * SIDE + (i >> 2 & 3) < counts[1])
        bits |= int64(inside & (z * SIDE + (i & 3) < counts[2])) << i
    return bits


@inline_kernel
def _cube_centre(lattice: Array, x: int, y: int, z: int, blocks: int) -> tuple[float, float, float]:
    voxel, middle = lattice[3], (blocks * SIDE - 1) / 2
    return (
        lattice[0] + (x * SIDE + middle) * voxel,
        lattice[1] + (y * SIDE + middle) * voxel,
        lattice[2] + (z * SIDE + middle) * voxel,
    )


@kernel
def find_blocks(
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
                views += _footprint(cameras[index], at_x, at_y, at_z, SIDE * voxel)[3]
                if views >= needed:
                    break
            if views < needed and steps * SIDE * voxel <= _REACH_M:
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
        radius = (side * SIDE - 1) * voxel * 0.87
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
def voxel_centres(blocks: Array, lattice: Array) -> Array:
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
