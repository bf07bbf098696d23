"""Clean-up by whole regions, so that no outline moves: blobs are dropped and holes are filled."""

import numpy as np

from mocap_ros._simd import bits, lowest_bit
from mocap_ros.arrays import Array
from mocap_ros.compiled import inline_kernel, int64, kernel, loop_kernel
from mocap_ros.vision.segmentation.cells import MARGIN_X, MARGIN_Y, STEPS, TILE, get, get_one, marked_span, put
from mocap_ros.vision.segmentation.evidence import BELIEF, LABEL, LUMA, MISS, MISS_U, MISS_V, ODDS, SPARE, U, V

_AREA, _ENDS, _EDGES, _OPEN = range(4)  # of a region: cells, ends of runs, those at a new edge, touches a side
_LEAST_EDGES = 0.25  # of a region's ends
_LARGE, _ROW_STRIDE = 1000, 4  # between regions of so many cells, one row in so many tells enough


@loop_kernel
def find_runs(work: Array, active: Array, runs: Array) -> int:
    """Fill in LABEL from the beliefs. List every row's runs of one label as (y, start, end, label), and count them."""
    count, first, last, width = 0, 0, 0, active.shape[1] * TILE
    for y in range(active.shape[0] * TILE):
        start = label = 0
        if y % TILE == 0:
            first, last = marked_span(active, y // TILE)
        for column in range(first, min(last + 1, active.shape[1])):
            x, word = column * TILE, 0
            if active[y // TILE, column]:
                inside = get(work, SPARE, y, x) + get(work, BELIEF, y, x) > get(work, ODDS, y, x)
                put(work, LABEL, y, x, inside)
                word = bits(inside)
            flips = (word ^ (word << 1 | label)) & (2**TILE - 1)
            while flips:
                end = x + lowest_bit(flips)
                runs[count, 0], runs[count, 1], runs[count, 2], runs[count, 3] = y, start, end, label
                count += end > start
                start, label, flips = end, 1 - label, flips & (flips - 1)
        runs[count, 0], runs[count, 1], runs[count, 2], runs[count, 3] = y, start, width, label
        count += 1
    return count


@inline_kernel
def _root(parents: Array, index: int) -> int:
    while parents[index] != index:
        parents[index] = parents[parents[index]]
        index = parents[index]
    return index


@loop_kernel
def _connect(runs: Array, parents: Array) -> None:
    """Join runs into regions, and point each at its region's root. Only foreground connects across corners."""
    above = 0
    for index in range(len(runs)):
        parents[index] = index
        y, start, end, label = runs[index, 0], runs[index, 1], runs[index, 2], runs[index, 3]
        while runs[above, 0] < y - 1 or (runs[above, 0] < y and runs[above, 2] < start):
            above += 1
        other = above
        while runs[other, 0] < y and runs[other, 1] < end + label:
            if runs[other, 3] == label and runs[other, 2] + label > start:
                parents[_root(parents, index)] = _root(parents, other)
            other += 1
    for index in range(len(runs)):
        parents[index] = _root(parents, index)


@inline_kernel
def _step(work: Array, plane: int, y: int, x: int) -> float:
    return get_one(work, plane, y, x + 1) - get_one(work, plane, y, x - 2)


@inline_kernel
def _is_new_edge(work: Array, active: Array, y: int, x: int) -> bool:
    """Whether the image has a sharp edge between cells x - 1 and x that the background lacks."""
    first, last = max(x - 2, 0) // TILE, min((x + 1) // TILE, active.shape[1] - 1)
    if not (active[y // TILE, first] and active[y // TILE, last]):
        return False
    luma = _step(work, LUMA, y, x)
    background = luma - _step(work, MISS, y, x)
    chroma = abs(_step(work, U, y, x)) + abs(_step(work, V, y, x))
    tint = abs(_step(work, MISS_U, y, x)) + abs(_step(work, MISS_V, y, x))
    depth = max(abs(get_one(work, MISS, y, x + 4)), abs(get_one(work, MISS, y, x - 5)))
    return abs(luma) - abs(background) + min(chroma, tint) > 4 + 0.4 * depth


@kernel
def tidy(work: Array, active: Array, runs: Array, smallest_blob: float, largest_hole: float, occupied: Array) -> None:
    """Flip the regions that are small (in cells) or have no outline in the image, and mark the `occupied` tiles.

    A blob without an outline is a reflection, or the place of something that has left. A hole without one is
    clothing of the background's colour, whereas a true gap beside an arm has one.
    """
    parents, regions = np.empty(len(runs), np.int64), np.empty((len(runs), 4), np.int64)
    _connect(runs, parents)
    for index in range(len(runs)):
        regions[index, _AREA] = regions[index, _ENDS] = regions[index, _EDGES] = regions[index, _OPEN] = 0
    for index in range(len(runs)):
        regions[parents[index], _AREA] += runs[index, 2] - runs[index, 1]
        regions[parents[index], _OPEN] |= runs[index, 1] == 0 or runs[index, 2] == active.shape[1] * TILE
    for index in range(1, len(runs)):
        y, start = int64(runs[index, 0]), int64(runs[index, 1])
        stride = _ROW_STRIDE if min(regions[parents[index - 1], _AREA], regions[parents[index], _AREA]) > _LARGE else 1
        if start > 0 and y & (stride - 1) == 0:
            edge = _is_new_edge(work, active, y, start)
            for side in range(index - 1, index + 1):
                regions[parents[side], _ENDS] += stride
                regions[parents[side], _EDGES] += stride * edge
    for index in range(len(runs)):
        y, start, end, label = runs[index, 0], runs[index, 1], runs[index, 2], runs[index, 3]
        region = regions[parents[index]]
        small = region[_AREA] < smallest_blob if label else region[_AREA] <= largest_hole
        if (small or region[_EDGES] < _LEAST_EDGES * region[_ENDS]) and (label or not region[_OPEN]):
            label = 1 - label
            for x in range(start, end):
                work[LABEL, y + MARGIN_Y, x + MARGIN_X] = label * STEPS
        if label:
            for column in range(start // TILE, (end - 1) // TILE + 1):
                occupied[y // TILE, column] = active[y // TILE, column] = 1
