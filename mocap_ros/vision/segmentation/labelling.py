"""Neighbours agree unless an edge parts them: max-product belief propagation on a Potts model.

With two labels a message is one number, a log odds, and passing it over a bond only clamps it to the bond's
strength. Sweeps run along columns, where lanes do not depend on each other; rows are swept in a transposed copy.
"""

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.compiled import inline_kernel, kernel, loop_kernel
from mocap_ros.vision.segmentation.cells import MARGIN_X, MARGIN_Y, TILE, get, put
from mocap_ros.vision.segmentation.evidence import BELIEF, DOWN, ODDS, RIGHT, SPARE
from mocap_ros.vision.segmentation.lanes import Lanes, full, transpose_block

TURNED_PLANES = max(ODDS, DOWN, SPARE, BELIEF) + 1
_THERE, _BACK = np.array([(ODDS, ODDS), (RIGHT, DOWN), (SPARE, BELIEF)]), np.array([(SPARE, BELIEF)])


@kernel
def propagate(work: Array, turned: Array, active: Array) -> None:
    """Set BELIEF to the odds and the messages along rows, and SPARE to the odds and the messages along columns."""
    across = np.empty(active.shape[::-1], np.uint8)
    for row in range(active.shape[0]):
        for column in range(active.shape[1]):
            across[column, row] = active[row, column]
    _sweep(work, active, ODDS)
    _transpose(work, active, _THERE, turned)
    _sweep(turned, across, BELIEF)
    _transpose(turned, across, _BACK, work)
    _sweep(work, active, BELIEF)


@loop_kernel
def _transpose(source: Array, active: Array, planes: Array, target: Array) -> None:
    """Copy the active tiles of the planes (from, to), with rows and columns exchanged."""
    for row in range(active.shape[0]):
        for column in range(active.shape[1]):
            y, x = row * TILE, column * TILE
            for index in range(len(planes) if active[row, column] else 0):
                at, to = (planes[index, 0], y + MARGIN_Y, x + MARGIN_X), (planes[index, 1], x + MARGIN_Y, y + MARGIN_X)
                transpose_block(source, at, target, to)


@loop_kernel
def _sweep(work: Array, active: Array, given: int) -> None:
    """SPARE = ODDS + the messages from above and below, which cells send according to the plane `given`."""
    for column in range(active.shape[1]):
        x, end = column * TILE, 0
        while end < active.shape[0]:
            start = end
            while end < active.shape[0] and active[end, column]:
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
