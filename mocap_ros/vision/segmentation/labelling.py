"""Neighbours agree unless an edge parts them: max-product belief propagation on a Potts model.

With two labels a message is one number, a log odds, and passing it over a bond only clamps it to the bond's
strength. Sweeps run along columns, where lanes do not depend on each other; rows are swept in a transposed copy.
"""

from mocap_ros.arrays import Array
from mocap_ros.compiled import loop_kernel
from mocap_ros.vision.segmentation.cells import MARGIN_X, MARGIN_Y, TILE, get, put
from mocap_ros.vision.segmentation.evidence import BELIEF, DOWN, ODDS, RIGHT, SPARE
from mocap_ros.vision.segmentation.lanes import full, transpose_block


def propagate(work: Array, turned: Array, active: Array) -> None:
    """Set BELIEF to the odds and the messages along rows, and SPARE to the odds and the messages along columns."""
    across = active.T.copy()
    _sweep(work, active, ODDS)
    _transpose(work, active, ((ODDS, ODDS), (RIGHT, DOWN), (SPARE, BELIEF)), turned)
    _sweep(turned, across, BELIEF)
    _transpose(turned, across, ((SPARE, BELIEF),), work)
    _sweep(work, active, BELIEF)


def _transpose(source: Array, active: Array, planes: tuple[tuple[int, int], ...], target: Array) -> None:
    for plane, target_plane in planes:
        _transpose_plane(source, plane, active, target, target_plane)


@loop_kernel
def _transpose_plane(source: Array, plane: int, active: Array, target: Array, target_plane: int) -> None:
    for row in range(active.shape[0]):
        for column in range(active.shape[1]):
            if active[row, column]:
                y, x = row * TILE, column * TILE
                at, target_at = (plane, y + MARGIN_Y, x + MARGIN_X), (target_plane, x + MARGIN_Y, y + MARGIN_X)
                transpose_block(source, at, target, target_at)


@loop_kernel
def _sweep(work: Array, active: Array, given: int) -> None:
    """SPARE = ODDS + the messages from above and below, which cells send according to the plane `given`."""
    for column in range(active.shape[1]):
        x, end = column * TILE, 0
        while end < active.shape[0]:
            start = end
            while end < active.shape[0] and active[end, column]:
                end += 1
            message = full(0)
            for y in range(start * TILE, end * TILE):
                put(work, SPARE, y, x, get(work, ODDS, y, x) + message)
                bond = get(work, DOWN, y, x)
                message = max(min(message + get(work, given, y, x), bond), -bond)
            message = full(0)
            for y in range(end * TILE - 1, start * TILE - 1, -1):
                bond = get(work, DOWN, y, x)
                message = max(min(message, bond), -bond)
                put(work, SPARE, y, x, get(work, SPARE, y, x) + message)
                message += get(work, given, y, x)
            end += 1
