"""The stages from an image to its mask, in one kernel: an image then waits for the GIL only once."""

import numpy as np

from mocap_ros._simd import bits, full
from mocap_ros.arrays import Array
from mocap_ros.compiled import inline_kernel, kernel, loop_kernel
from mocap_ros.vision.segmentation.cells import TILE, any_marked, get, put, rows_of
from mocap_ros.vision.segmentation.evidence import (
    LABEL,
    ODDS,
    SPARE,
    clear_tiles,
    compare,
    enclose,
    learn_from_labels,
    weigh,
)
from mocap_ros.vision.segmentation.labelling import propagate
from mocap_ros.vision.segmentation.outline import draw_mask
from mocap_ros.vision.segmentation.regions import find_runs, tidy
from mocap_ros.vision.segmentation.survey import survey

_PROBE_STEP = 4  # of a tile that nobody occupied, one row in so many is weighed at first
_SUSPECT_ODDS = -0.5
_RIM = 2  # cells; a suspect this near to a tile's side makes the tile beyond it one too


@kernel
def segment(
    image: Array,
    scene: Array,
    sample: int,
    findings: Array,
    gain: Array,
    scene_noise: Array,
    occupied: Array,
    wanted: Array,
    noise: Array,
    tint: Array,
    density: Array,
    counts: Array,
    limits: tuple[float, float, float, float, float],
    work: Array,
    turned: Array,
    was_active: Array,
    runs: Array,
    pairs: Array,
) -> tuple[float, bool]:
    """Draw the mask, as `pairs` of pixels, and mark the tiles now `occupied`. Return the mean gain, and whether any is.

    For a useless image the gain is 0, and nothing is changed. `limits` are the survey's sigmas, a factor for all
    variances, the depth of a shadow, and in cells the smallest blob and the largest hole. `density` and `counts` are
    the palette's. `noise`, `tint` and `was_active` are carried from one image to the next. Tiles that are not `wanted`
    are left empty.
    """
    sigmas, strictness, shadow_depth, smallest_blob, largest_hole = limits
    active, brightness = survey(image, scene, occupied, sample, sigmas, findings, gain, scene_noise)
    if not brightness:
        return 0.0, False
    noise[0], noise[1], noise[2] = max(noise[0], scene_noise[0]), max(noise[1], scene_noise[1]), strictness
    for tile in range(wanted.size):
        active.flat[tile] &= wanted.flat[tile]
        occupied.flat[tile] &= wanted.flat[tile]
    pairs[:] = 0  # now, since this sweeps much else out of the cache
    clear_tiles(was_active, active, work)
    rows = rows_of(active)
    compare(image, scene, gain, tint, rows, work)
    enclose(scene, noise, rows, work)

    # Most active tiles hold only a margin or a shadow, which a few of their rows can show.
    weighed, count = occupied.copy(), 0
    for index in range(len(rows)):
        y, x = rows[index, 0], rows[index, 1]
        rows[count, 0], rows[count, 1] = y, x
        count += occupied[y // TILE, x // TILE] != 0 or y % _PROBE_STEP == 1
    chosen = np.empty(active.shape, np.uint8)
    while count:
        weigh(scene, noise, rows[:count], density, brightness, shadow_depth, work)
        _choose_suspects(work, active, weighed, chosen)
        rows = rows_of(chosen)
        count = len(rows)
    _clear_the_rest(active, weighed, occupied, work)

    propagate(work, turned, weighed)
    tidy(work, active, runs[: find_runs(work, weighed, runs)], smallest_blob, largest_hole, occupied)
    for row in range(active.shape[0]):
        for column in range(active.shape[1]):
            weighed[row, column] |= occupied[row, column]
            was_active[row, column] = active[row, column]
    draw_mask(image, scene, gain, rows_of(weighed), work, pairs)
    learn_from_labels(work, occupied, counts, noise, tint)
    anybody = any_marked(occupied)
    if not anybody:
        noise[0], noise[1] = scene_noise[0], scene_noise[1]
    return brightness, anybody


@inline_kernel
def _suspects(work: Array, x: int, top: int, end: int, step: int) -> int:
    """The bits of the columns in which any of these rows may show a person."""
    most = full(_SUSPECT_ODDS)
    for y in range(top, end, step):
        most = max(most, get(work, ODDS, y, x))
    return int(bits(most > _SUSPECT_ODDS))


@loop_kernel
def _choose_suspects(work: Array, active: Array, weighed: Array, chosen: Array) -> None:
    """Set `chosen` to the active tiles that a person may reach into, and add them to those `weighed` in full."""
    rows, columns = active.shape
    for row in range(rows):
        for column in range(columns):
            chosen[row, column] = 0
            if not active[row, column] or weighed[row, column]:
                continue
            top, end, x = row * TILE, (row + 1) * TILE, column * TILE
            found = _suspects(work, x, top + 1, end, _PROBE_STEP)
            if row > 0 and weighed[row - 1, column]:
                found |= _suspects(work, x, top - _RIM, top, 1)
            if row + 1 < rows and weighed[row + 1, column]:
                found |= _suspects(work, x, end, end + _RIM, 1)
            if column > 0 and weighed[row, column - 1]:
                found |= _suspects(work, x - TILE, top, end, 1) >> (TILE - _RIM)
            if column + 1 < columns and weighed[row, column + 1]:
                found |= _suspects(work, x + TILE, top, end, 1) % 2**_RIM
            chosen[row, column] = found != 0
    for row in range(rows):
        for column in range(columns):
            weighed[row, column] |= chosen[row, column]


@loop_kernel
def _clear_the_rest(active: Array, weighed: Array, occupied: Array, work: Array) -> None:
    """Label the active tiles that were not weighed as background, and forget which tiles were occupied."""
    for row in range(active.shape[0]):
        for column in range(active.shape[1]):
            occupied[row, column] = 0
            if active[row, column] and not weighed[row, column]:
                for y in range(row * TILE, (row + 1) * TILE):
                    put(work, LABEL, y, column * TILE, full(0))
                    put(work, SPARE, y, column * TILE, full(-1))
