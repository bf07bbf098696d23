"""The kernels of `carving`: an octree over blocks of 4x4x4 voxels, then the voxels of the blocks that remain.

A camera is its packed row followed by the two bounds of its lens. Its layout says where its mask lies in `pixels`,
and where its summed-area tables lie in the rows of `sums`: of the tiles that hold foreground, and of those that hold
foreground which the hull does not explain.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mocap_ros._simd import lowest_bit
from mocap_ros.arrays import Array
from mocap_ros.body.kinematics import Vector
from mocap_ros.compiled import inline_kernel, int64, kernel, loop_kernel
from mocap_ros.rig import lens
from mocap_ros.rig.lens import distort, project_point, to_camera
from mocap_ros.vision._correction import UNDECIDED

SIDE = 4  # voxels along a block
_VOXELS = SIDE**3
_OFFSETS = (np.indices((SIDE,) * 3).reshape(3, -1) - (SIDE - 1) / 2).astype(np.float32)  # from its centre
TILE_PX = 8
_REACH_M = 0.5
_FAR_VOXELS = 60
_BACKGROUND, _FOREGROUND, UNSEEN, _UNEXPLAINED = 0, 1, 2, 3  # the last is foreground too: both are odd
_FIELD, _STRETCH = lens.PACKED_SIZE, lens.PACKED_SIZE + 1  # columns after a packed camera's own
PIXELS_AT, _SUMS_AT, SUMS_WIDTH = 0, 1, 2  # columns of a layout
_VOTES, _VETOES, _WITNESSES, _FOUND, _PLACES = range(5)  # rows of the scratch; each camera has one of places


_Box = tuple[float, float, float, float, bool]  # as a `_footprint`, with a distance across and one down


class _Cube(NamedTuple):
    centre: Vector
    side: int  # in blocks
    voxel: float
    in_map: Vector  # of a single block: its centre, in voxels from that of the mapped cube


class Quorum(NamedTuple):
    """What a voxel needs: `votes` of foreground, of which `witnesses` are unexplained, and a number of vetoes."""

    votes: int
    fewest_vetoes: int
    most_vetoes: int
    witnesses: int


@inline_kernel
def _add_band(words: Array, band: int, layout: Array, sums: Array) -> None:
    """Add a row of tiles to the summed-area table, and clear their `words`: nonzero for a tile that counts."""
    stride, running = layout[SUMS_WIDTH], 0
    above, row = sums[layout[_SUMS_AT] + band * stride + 1 :], sums[layout[_SUMS_AT] + (band + 1) * stride + 1 :]
    for tile in range(stride - 1):
        running += words[tile] != 0
        row[tile], words[tile] = above[tile] + running, 0


@kernel
def store_mask(mask: Array, layout: Array, pixels: Array, sums: Array) -> tuple[int, int, int, int]:
    """Copy a mask into `pixels`, and put the summed-area table of its tiles that hold foreground into `sums`.

    Returns the box around those tiles, in pixels: top, bottom, left and right.
    """
    height, width = mask.shape
    words = np.zeros(layout[SUMS_WIDTH] - 1, np.uint64)
    merged = words.view(np.uint8)
    top, bottom, left, right = height, 0, width, 0
    for band in range(-(-height // TILE_PX)):
        for y in range(band * TILE_PX, min((band + 1) * TILE_PX, height)):
            stored = pixels[layout[PIXELS_AT] + y * width :]
            for x in range(width):
                stored[x] = np.uint8(mask[y, x] != 0) + np.uint8(mask[y, x] == UNDECIDED)
                merged[x] |= mask[y, x]
        for tile in range(len(words)):
            if words[tile]:
                top, bottom = min(top, band * TILE_PX), (band + 1) * TILE_PX
                left, right = min(left, tile * TILE_PX), max(right, (tile + 1) * TILE_PX)
        _add_band(words, band, layout, sums[0])
    return top, bottom, left, right


@kernel
def mark_unexplained(
    covered: Array, top: int, left: int, shape: tuple[int, int], least: int, layout: Array, pixels: Array, sums: Array
) -> bool:
    """Mark the foreground that is not `covered`, in a window at (top, left), and count its tiles in `sums`.

    A tile counts if it has at `least` so many such pixels. Returns whether any does.
    """
    words = np.zeros(layout[SUMS_WIDTH] - 1, np.uint64)
    merged = words.view(np.uint8)[left:]
    for band in range(-(-shape[0] // TILE_PX)):
        for y in range(max(band * TILE_PX - top, 0), min((band + 1) * TILE_PX - top, len(covered))):
            stored = pixels[layout[PIXELS_AT] + (top + y) * shape[1] + left :]
            for x in range(covered.shape[1]):
                bare = np.uint8((stored[x] == _FOREGROUND) & (covered[y, x] == 0))
                stored[x] |= bare * _UNEXPLAINED
                merged[x] += bare
        for tile in range(len(words)):  # the top byte of this product is the sum of all eight
            words[tile] = words[tile] * np.uint64(0x0101010101010101) >> np.uint64(56) >= least
        _add_band(words, band, layout, sums[1])
    return bool(sums[1, layout[_SUMS_AT] + (band + 2) * layout[SUMS_WIDTH] - 1])


@inline_kernel
def _footprint(camera: Array, centre: Vector, radius: float) -> tuple[float, float, float, bool]:
    """A pixel and a distance from it that hold the image of a ball, and whether all of the ball is in view.

    The distance is negative if none of it is. Normalised coordinates t of the ball's points lie within
    radius * sqrt(1 + |t|^2) / (depth - radius) of its centre's.
    """
    right, down, depth = to_camera(camera, centre[0], centre[1], centre[2])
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
def _map_cube(cameras: Array, centre: Vector, voxel: float, maps: Array) -> None:
    """Fill `maps` (cameras, 3, 4) with the pinhole cameras that agree with the real ones around `centre`.

    A point o voxels from it has the pixel (u, v) = (rows 0 and 1) . (o, 1) / (row 2 . (o, 1)). Far from the camera
    this holds to within a tenth of a voxel across eight blocks. Elsewhere the last entry is 0.
    """
    x, y, z = centre
    for index in range(len(cameras)):
        u, v, depth = project_point(cameras[index], x, y, z)
        rows, is_far = maps[index], depth > _FAR_VOXELS * voxel
        for k in range(3):
            moved = project_point(cameras[index], x + voxel * (k == 0), y + voxel * (k == 1), z + voxel * (k == 2))
            ratio, is_far = moved[2] / depth, is_far and moved[2] > 0
            rows[0, k], rows[1, k], rows[2, k] = moved[0] * ratio - u, moved[1] * ratio - v, ratio - 1
        rows[0, 3], rows[1, 3], rows[2, 3] = u, v, is_far


@inline_kernel
def _block_axis(rows: Array, axis: int, at: Vector) -> tuple[float, float, float, float]:
    """By a camera's map, the column (axis 0) or row (1) of a point in the cube, and its slopes along the voxels."""
    scale = 1 / (rows[2, 0] * at[0] + rows[2, 1] * at[1] + rows[2, 2] * at[2] + 1)
    pixel = (rows[axis, 0] * at[0] + rows[axis, 1] * at[1] + rows[axis, 2] * at[2] + rows[axis, 3]) * scale
    return (
        pixel,
        (rows[axis, 0] - pixel * rows[2, 0]) * scale,
        (rows[axis, 1] - pixel * rows[2, 1]) * scale,
        (rows[axis, 2] - pixel * rows[2, 2]) * scale,
    )


@inline_kernel
def _block_box(camera: Array, rows: Array, at: Vector) -> _Box:
    """The box around the block `at` a place in the mapped cube."""
    (u, u_x, u_y, u_z), (v, v_x, v_y, v_z) = _block_axis(rows, 0, at), _block_axis(rows, 1, at)
    u, across = u + 0.5, (abs(u_x) + abs(u_y) + abs(u_z)) * (SIDE - 1) / 2
    v, down = v + 0.5, (abs(v_x) + abs(v_y) + abs(v_z)) * (SIDE - 1) / 2
    return u, v, across, down, across <= u < camera[lens.WIDTH] - across and down <= v < camera[lens.HEIGHT] - down


@inline_kernel
def _may_hold_hull(
    cameras: Array, layouts: Array, sums: Array, maps: Array, order: Array, cube: _Cube, needed: int, quorum: Quorum
) -> bool:
    """False only if no point of the cube can have `needed` votes, the quorum's witnesses, and few enough vetoes."""
    against = silent = content = 0
    for turn in range(len(cameras)):
        index = order[turn]
        camera, shown, unexplained = cameras[index], False, False
        if cube.side == 1 and maps[index, 2, 3]:
            u, v, across, down, inside = _block_box(camera, maps[index], cube.in_map)
        else:
            u, v, across, inside = _footprint(camera, cube.centre, (cube.side * SIDE - 1) * cube.voxel * 0.87)
            down = across
        left, right = max(u - across, 0.0), min(u + across, camera[lens.WIDTH] - 0.5)
        top, bottom = max(v - down, 0.0), min(v + down, camera[lens.HEIGHT] - 0.5)
        if left <= right + 0.5 and top <= bottom + 0.5 and across >= 0:
            stride, at = layouts[index, SUMS_WIDTH], layouts[index, _SUMS_AT]
            first, last = int(left / TILE_PX), int(right / TILE_PX) + 1
            upper, lower = at + int(top / TILE_PX) * stride, at + (int(bottom / TILE_PX) + 1) * stride
            corners = upper + first, upper + last, lower + first, lower + last
            shown, unexplained = _holds_any(sums[0], corners), quorum.witnesses > 0 and _holds_any(sums[1], corners)
        silent, against, content = silent + (not shown), against + (inside and not shown), content + (not unexplained)
        if against > quorum.most_vetoes or len(cameras) - silent < needed or len(cameras) - content < quorum.witnesses:
            order[turn], order[0] = order[0], index  # the camera that rules out one cube often rules out the next
            return False
    return True


@inline_kernel
def _holds_any(table: Array, corners: tuple[int, int, int, int]) -> bool:
    a, b, c, d = corners
    return bool(table[np.uint64(d)] - table[np.uint64(c)] > table[np.uint64(b)] - table[np.uint64(a)])


@inline_kernel
def _place(size: tuple[Any, Any], start: int, u: Any, v: Any) -> Any:
    """Where pixel (u, v) is stored; 0 outside the image."""
    column, row = u + np.float32(0.5), v + np.float32(0.5)
    width, height = size
    inside = (column >= 0) & (column < width) & (row >= 0) & (row < height)
    return np.int32(start + np.int32(row) * np.int32(width) + np.int32(column)) if inside else np.int32(0)


@inline_kernel
def _locate_voxels(camera: Array, start: int, rows: Array, block: _Cube, places: Array) -> None:
    """The `_place` of each voxel of a block. Where the camera has a map, so small a block's projection is linear."""
    size = np.float32(camera[lens.WIDTH]), np.float32(camera[lens.HEIGHT])
    if not rows[2, 3]:
        (x, y, z), voxel = block.centre, block.voxel
        for i in range(_VOXELS):
            a, b, c = _OFFSETS[0, i] * voxel, _OFFSETS[1, i] * voxel, _OFFSETS[2, i] * voxel
            u, v, _ = project_point(camera, x + a, y + b, z + c)
            places[i] = _place(size, start, np.float32(u), np.float32(v))
        return
    (u, u_x, u_y, u_z), (v, v_x, v_y, v_z) = _block_axis(rows, 0, block.in_map), _block_axis(rows, 1, block.in_map)
    for i in range(_VOXELS):
        a, b, c = _OFFSETS[0, i], _OFFSETS[1, i], _OFFSETS[2, i]
        column = np.float32(u) + a * np.float32(u_x) + b * np.float32(u_y) + c * np.float32(u_z)
        row = np.float32(v) + a * np.float32(v_x) + b * np.float32(v_y) + c * np.float32(v_z)
        places[i] = _place(size, start, column, row)


@inline_kernel
def _carve_block(
    cameras: Array,
    layouts: Array,
    pixels: Array,
    maps: Array,
    order: Array,
    block: _Cube,
    quorum: Quorum,
    scratch: Array,
) -> tuple[int, int]:
    """A bit for each voxel of a block: those that are kept, and those seen well enough."""
    votes, vetoes, witnesses, found = scratch[_VOTES], scratch[_VETOES], scratch[_WITNESSES], scratch[_FOUND]
    needed, fewest, most = np.int32(quorum.votes), np.int32(quorum.fewest_vetoes), np.int32(quorum.most_vetoes)
    owed = np.int32(0)
    for i in range(_VOXELS):
        votes[i] = vetoes[i] = witnesses[i] = 0
    for turn in range(len(cameras)):
        index = order[turn]
        places = scratch[_PLACES + int64(index)]
        _locate_voxels(cameras[index], layouts[index, PIXELS_AT], maps[index], block, places)
        for i in range(_VOXELS):
            found[i] = pixels[np.uint32(places[i])]
        alive, owed = False, np.int32(quorum.witnesses - (len(cameras) - 1 - turn))
        for i in range(_VOXELS):
            votes[i] += found[i] & _FOREGROUND
            vetoes[i] += found[i] == _BACKGROUND
            witnesses[i] += found[i] == _UNEXPLAINED
            alive |= (vetoes[i] <= most) & (witnesses[i] >= owed)
        if not alive:
            order[turn], order[0] = order[0], index
            return 0, 0
    kept = well_seen = 0
    for i in range(_VOXELS):
        agreed = (votes[i] >= needed) & (fewest <= vetoes[i]) & (vetoes[i] <= most)
        agreed &= witnesses[i] >= owed
        well_seen |= int64(agreed) << i
        kept |= int64(agreed | ((votes[i] >= 2) & (vetoes[i] == 0) & (quorum.witnesses == 0))) << i
    return kept, well_seen


@loop_kernel
def _cover(scratch: Array, kept: int, covered: Array) -> None:
    """Mark, in every camera, the pixels of the `kept` voxels of the block that was carved last."""
    while kept:
        i = lowest_bit(kept)
        kept &= kept - 1
        for row in range(_PLACES, len(scratch)):
            covered[np.uint32(scratch[row, np.uint64(i)])] = 1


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
    quorum: Quorum,
    region: Array,
    taken: Array,
    blocks: Array,
    covered: Array,
) -> int:
    """Fill `blocks` with those of the hull, and count them. `taken` is all zero before and after.

    Only blocks between the two corners of `region` (2, 3) are sought. The voxels' pixels are marked in `covered`,
    unless it is empty.
    """
    voxel, needed = lattice[3], quorum.votes
    scratch = np.empty((_PLACES + len(cameras), _VOXELS), np.int32)
    maps, mapped, order = np.empty((len(cameras), 3, 4)), (-1, -1, -1), np.arange(len(cameras)).astype(np.uint64)
    pending = np.empty((256, 5), np.int64)  # cubes: x, y, z, steps from a well-seen block, side in blocks
    side = 1
    while side < max(taken.shape[0], taken.shape[1], taken.shape[2]):
        side *= 2
    depth, count, spread = _push(pending, 0, taken, 0, 0, 0, 0, side), 0, 0
    while count < len(blocks) and (depth or (spread < count and not quorum.witnesses)):
        if not depth:  # the octree is done: reach out from each block in turn, where few cameras see
            x, y, z, steps = blocks[spread, 0], blocks[spread, 1], blocks[spread, 2], blocks[spread, 3] + 1
            spread += 1
            centre = _cube_centre(lattice, x, y, z, 1)
            viewers = 0
            for index in range(len(cameras)):
                viewers += _footprint(cameras[index], centre, SIDE * voxel)[3]
                if viewers >= needed:
                    break
            if viewers < needed and steps * SIDE * voxel <= _REACH_M:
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
        if not _overlaps(region, x, y, z, side):
            continue
        if side == 1 and mapped != (x // 2, y // 2, z // 2):
            mapped = x // 2, y // 2, z // 2
            _map_cube(cameras, _cube_centre(lattice, x - x % 2, y - y % 2, z - z % 2, 2), voxel, maps)
        in_map = (x % 2 - 0.5) * SIDE, (y % 2 - 0.5) * SIDE, (z % 2 - 0.5) * SIDE
        cube = _Cube(_cube_centre(lattice, x, y, z, side), side, voxel, in_map)
        if not _may_hold_hull(cameras, layouts, sums, maps, order, cube, 2 if steps else needed, quorum):
            continue
        if side > 1:
            half = side // 2
            for corner in range(8):
                to_x, to_y, to_z = x + half * (corner >> 2), y + half * (corner >> 1 & 1), z + half * (corner & 1)
                depth = _push(pending, depth, taken, to_x, to_y, to_z, steps, half)
        elif not taken[x, y, z]:
            kept, well_seen = _carve_block(cameras, layouts, pixels, maps, order, cube, quorum, scratch)
            within = _within(counts, x, y, z)
            if (kept if steps else well_seen) & within:
                blocks[count, 0], blocks[count, 1], blocks[count, 2] = x, y, z
                blocks[count, 3], blocks[count, 4] = steps, kept & within
                taken[x, y, z] = 1
                count += 1
                if len(covered):
                    _cover(scratch, kept & within, covered)
    for index in range(count):
        taken[blocks[index, 0], blocks[index, 1], blocks[index, 2]] = 0
    return count


@inline_kernel
def _overlaps(region: Array, x: int, y: int, z: int, side: int) -> bool:
    inside = x <= region[1, 0] and y <= region[1, 1] and z <= region[1, 2]
    return bool(inside and x + side > region[0, 0] and y + side > region[0, 1] and z + side > region[0, 2])


@inline_kernel
def _push(pending: Array, depth: int, taken: Array, x: int, y: int, z: int, steps: int, side: int) -> int:
    """Put a cube on the stack if it starts within the volume; return the stack's new depth."""
    if not (0 <= x < taken.shape[0] and 0 <= y < taken.shape[1] and 0 <= z < taken.shape[2]):
        return depth
    pending[depth, 0], pending[depth, 1], pending[depth, 2], pending[depth, 3], pending[depth, 4] = x, y, z, steps, side
    return depth + 1


@kernel
def voxel_centres(blocks: Array, lattice: Array) -> Array:
    points, count, voxel = np.empty((len(blocks) * _VOXELS, 3), np.float32), 0, np.float32(lattice[3])
    for index in range(len(blocks)):
        x, y, z = _cube_centre(lattice, blocks[index, 0], blocks[index, 1], blocks[index, 2], 1)
        kept = blocks[index, 4]
        while kept:
            i, at = np.uint64(lowest_bit(kept)), np.uint64(count)
            points[at, 0] = np.float32(x) + _OFFSETS[0, i] * voxel
            points[at, 1] = np.float32(y) + _OFFSETS[1, i] * voxel
            points[at, 2] = np.float32(z) + _OFFSETS[2, i] * voxel
            kept, count = kept & (kept - 1), count + 1
    return points[:count].copy()
