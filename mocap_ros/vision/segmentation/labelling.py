"""Neighbours agree unless an edge parts them: max-product belief propagation on a Potts model.

With two labels a message is one number, a log odds, and passing it over a bond only clamps it to the bond's
strength. Sweeps run along columns, where lanes do not depend on each other; rows are swept in a transposed copy.
"""

import numpy as np

from mocap_ros._simd import Lanes, full, transpose_block
from mocap_ros.arrays import Array
from mocap_ros.compiled import inline_kernel, loop_kernel
from mocap_ros.vision.segmentation.cells import MARGIN_X, MARGIN_Y, TILE, get, put
from mocap_ros.vision.segmentation.evidence import BELIEF, DOWN, ODDS, RIGHT, SPARE

TURNED_PLANES = max(ODDS, DOWN, SPARE, BELIEF) + 1
_THERE = np.array([(ODDS, ODDS), (RIGHT, DOWN), (SPARE, BELIEF)])  # a plane, and where it goes when turned


@loop_kernel
def propagate(work: Array, turned: Array, active: Array) -> None:
    """Set BELIEF to the odds and the messages along rows, and SPARE to the odds and the messages along columns.

    `turned` takes one row of tiles at a time, as a column, and so stays in the cache.
    """
    for column in range(active.shape[1]):
        _sweep(work, active[:, column], column * TILE, ODDS)
    for row in range(active.shape[0]):
        y = row * TILE + MARGIN_Y
        for column in range(active.shape[1]):
            for index in range(len(_THERE) if active[row, column] else 0):
                at, to = (
                    (_THERE[index, 0], y, column * TILE + MARGIN_X),
                    (_THERE[index, 1], column * TILE + MARGIN_Y, MARGIN_X),
                )
                transpose_block(work, at, turned, to)
        _sweep(turned, active[row], 0, BELIEF)
        for column in range(active.shape[1]):
            if active[row, column]:
                at, to = (SPARE, column * TILE + MARGIN_Y, MARGIN_X), (BELIEF, y, column * TILE + MARGIN_X)
                transpose_block(turned, at, work, to)
    for column in range(active.shape[1]):
        _sweep(work, active[:, column], column * TILE, BELIEF)


@loop_kernel
def _sweep(work: Array, active: Array, x: int, given: int) -> None:
    """In one column of tiles, SPARE = ODDS + the messages from above and below, sent according to the plane `given`."""
    end = 0
    while end < len(active):
        start = end
        while end < len(active) and active[end]:
            end += 1
        # Each message waits on the last, so both ways go side by side. The second to reach a row completes it.
        top, bottom = start * TILE, end * TILE - 1
        falling = rising = full(0)
        for step in range(bottom + 1 - top):
            upper, lower, base = top + step, bottom - step, ODDS if 2 * step < bottom - top else SPARE
            put(work, SPARE, upper, x, get(work, base, upper, x) + falling)
            falling = _within(falling + get(work, given, upper, x), get(work, DOWN, upper, x))
            rising = _within(rising, get(work, DOWN, lower, x))
            put(work, SPARE, lower, x, get(work, base, lower, x) + rising)
            rising += get(work, given, lower, x)
        end += 1


@inline_kernel
def _within(message: Lanes, bond: Lanes) -> Lanes:
    return max(min(message, bond), -bond)
