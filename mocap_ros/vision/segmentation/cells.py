"""The grids of background subtraction, and how kernels read and write them.

A cell is 2x2 pixels: the resolution of a video's chroma, at which people are told from the background. A tile is
16x16 cells: the unit of work, which is skipped if nothing in it changed. Planes hold a fixed-point number for each
cell, and have a margin of zeros so that neighbours can be read without a test.
"""

import math

import numpy as np

from mocap_ros._simd import WIDTH, Lanes, load, load_sixes, load_square_sums, prefetch, store
from mocap_ros.arrays import Array
from mocap_ros.compiled import inline_kernel, kernel, loop_kernel

TILE = WIDTH
TILE_PX = 2 * TILE
MARGIN_Y, MARGIN_X = 2, TILE
STEPS = 32  # in a unit; a plane holds values up to `LARGEST`
LARGEST = 1023.0
_HUGE_PAGE = 2**21


def new_planes(count: int, tiles: tuple[int, ...]) -> Array:
    """Planes of zeros for an image of `tiles` (rows, columns)."""
    shape = (count, tiles[0] * TILE + 2 * MARGIN_Y, tiles[1] * TILE + 2 * MARGIN_X)
    size = 2 * math.prod(shape)
    if size < _HUGE_PAGE // 8:
        return np.zeros(shape, np.int16)
    # NumPy asks for huge pages from 4 MB on. Kernels stride through many planes, and would spend much on page tables.
    memory = np.empty(size + 2 * _HUGE_PAGE, np.uint8)
    planes = memory[-memory.ctypes.data % _HUGE_PAGE :][:size].view(np.int16).reshape(shape)
    planes[:] = 0
    return planes


@inline_kernel
def get(planes: Array, plane: int, y: int, x: int) -> Lanes:
    """The cells from (y, x) on."""
    return load(planes, (plane, y + MARGIN_Y, x + MARGIN_X)) * (1 / STEPS)


@inline_kernel
def get_one(planes: Array, plane: int, y: int, x: int) -> float:
    """One cell."""
    return planes[plane, np.uint64(y + MARGIN_Y), np.uint64(x + MARGIN_X)] * (1 / STEPS)


@inline_kernel
def put(planes: Array, plane: int, y: int, x: int, values: Lanes) -> None:
    """Set the cells from (y, x) on, rounding towards zero."""
    store(planes, (plane, y + MARGIN_Y, x + MARGIN_X), values * STEPS)


@inline_kernel
def expect(planes: Array, first: int, end: int, y: int, x: int) -> None:
    """Prefetch cells of a range of planes: rows are too short for the CPU to see what comes next."""
    for plane in range(first, end):
        prefetch(planes, (plane, y + MARGIN_Y, x + MARGIN_X))


@inline_kernel
def expect_pixels(image: Array, y: int, x: int) -> None:
    """Prefetch the pixels of the cells from (y, x) on."""
    for row in range(2 * y, 2 * y + 2):
        for column in (0, TILE, TILE_PX - 1):
            prefetch(image, (row, 2 * x + column, 2 * (column > 0)))


@inline_kernel
def luma_of(blue: Lanes, green: Lanes, red: Lanes) -> Lanes:
    """Luma as in BT.601."""
    return 0.114 * blue + 0.587 * green + 0.299 * red


@inline_kernel
def to_yuv(blue: Lanes, green: Lanes, red: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Luma and chroma as in BT.601, with grey at zero chroma."""
    luma = luma_of(blue, green, red)
    return luma, 0.564 * (blue - luma), 0.713 * (red - luma)


@inline_kernel
def cell_colours(image: Array, y: int, x: int) -> tuple[Lanes, Lanes, Lanes]:
    """Mean blue, green and red of an image's cells from (y, x) on."""
    blue, green, red = load_square_sums(image, (2 * y, 2 * x, 0))
    return blue * 0.25, green * 0.25, red * 0.25


@inline_kernel
def pixel_lumas(image: Array, row: int, x: int) -> tuple[Lanes, Lanes]:
    """Luma of the left and the right pixels that the cells from column x on have in one row of the image."""
    a = load_sixes(image, (row, 2 * x, 0))
    return luma_of(a[0], a[1], a[2]), luma_of(a[3], a[4], a[5])


@inline_kernel
def marked_span(tiles: Array, row: int) -> tuple[int, int]:
    """The first marked column in a row of tiles, and the one after the last; equal if there is none."""
    first, end = 0, tiles.shape[1]
    while first < end and not tiles[row, end - 1]:
        end -= 1
    while first < end and not tiles[row, first]:
        first += 1
    return first, end


@loop_kernel
def any_marked(tiles: Array) -> bool:
    """Whether any tile is marked."""
    marks = 0
    for row in range(tiles.shape[0]):
        for column in range(tiles.shape[1]):
            marks |= tiles[row, column]
    return marks != 0


@kernel
def rows_of(tiles: Array) -> Array:
    """The first cell (y, x) of every row of the marked tiles, in reading order."""
    rows, count = np.empty((tiles.size * TILE, 2), np.int32), 0
    for row in range(tiles.shape[0]):
        first, end = marked_span(tiles, row)
        for y in range(row * TILE, (row + 1) * TILE):
            for column in range(first, end):
                rows[count, 0], rows[count, 1] = y, column * TILE
                count += tiles[row, column] != 0
    return rows[:count]
