"""A quick look at an image: the light on the scene, and the tiles in which something has changed.

A sample of the tiles speaks for the light. Change is followed outwards from those and from the tiles that people
occupied, so that the rest of a still image is never read.
"""

from typing import NamedTuple

import numpy as np

from mocap_ros._simd import bits, full, total
from mocap_ros.arrays import Array
from mocap_ros.compiled import inline_kernel, int64, kernel, loop_kernel
from mocap_ros.vision.segmentation.cells import TILE, any_marked, cell_colours, expect, expect_pixels, get, to_yuv
from mocap_ros.vision.segmentation.light import (
    CHANGED,
    CHROMA_MISS,
    EDGES,
    EDGES_FOUND,
    LUMA_MISS,
    follow_exposure,
    follow_lamps,
    free_sum,
)
from mocap_ros.vision.segmentation.scene_planes import CHROMA_VARIANCE, DETAIL, EDGE, GREEN, LUMA_VARIANCE, lit_colours

SAMPLES = 5  # so many different samples together hold every tile
ALL_TILES = -1  # in place of a sample's number

_ROW_STEP = 4  # one row of cells in so many is read
_CELLS_SURVEYED = TILE * TILE // _ROW_STEP
_REACH = 3  # cells; change this near to a tile's side makes the tile beyond it active
_FEWEST_TILES_TO_SAMPLE = 128
_DARK = 4.0  # grey levels added to both sides of a ratio, so that black does not decide it
_LEAST_BRIGHTNESS = 0.1
_SUSPECT_SHARE, _UNUSABLE_SHARE = 0.15, 0.6  # of changed cells, where nobody was
_LEAST_EDGES_FOUND = 0.3
_ACTIVE, _SILENT, _QUEUED = range(3)  # the marks of a tile; a silent one says nothing of the light


class _Look(NamedTuple):
    image: Array
    planes: Array
    occupied: Array
    usual_noise: Array
    sigmas: float
    findings: Array
    marks: Array  # (3, rows, columns)
    queue: Array  # (tiles + 1, 2): the row and column of each tile to read


@kernel
def survey(
    image: Array, planes: Array, occupied: Array, sample: int, sigmas: float, findings: Array, gain: Array, noise: Array
) -> tuple[Array, float]:
    """Update `gain` and `noise`. Return the tiles that are `occupied` or changed, and the mean gain.

    For a useless image that is 0, and nothing is updated.
    """
    marks, queue = np.empty((3, *occupied.shape), np.uint8), np.empty((occupied.size + 1, 2), np.int64)
    look = _Look(image, planes, occupied, noise, sigmas, findings, marks, queue)
    new_gain, new_noise = gain.copy(), noise.copy()
    sample = sample if occupied.size >= _FEWEST_TILES_TO_SAMPLE and any_marked(occupied) else ALL_TILES
    changed, featureless = _catch_up(look, sample, new_gain, new_noise)
    if sample != ALL_TILES and (changed > _SUSPECT_SHARE or featureless):
        changed, featureless = _catch_up(look, ALL_TILES, new_gain, new_noise)
    if changed > _SUSPECT_SHARE:  # perhaps a lamp was switched: let every tile speak, and see if that explains it
        relit, relit_noise, relit_changed = new_gain.copy(), noise.copy(), changed
        for _ in range(4):
            follow_lamps(findings, occupied, np.inf, 1.0, relit)
            relit_changed = _catch_up(look, ALL_TILES, relit, relit_noise)[0]
        if relit_changed < changed / 3:
            new_gain, new_noise = relit, relit_noise
        changed, featureless = _catch_up(look, ALL_TILES, new_gain, new_noise)
    brightness = follow_lamps(findings, marks[_SILENT], 0.06, 0.3, new_gain)
    if featureless or changed > _UNUSABLE_SHARE or not _LEAST_BRIGHTNESS < brightness < 1 / _LEAST_BRIGHTNESS:
        return marks[_ACTIVE], 0.0
    for index in range(gain.size):
        gain.flat[index] = new_gain.flat[index]
    noise[0], noise[1] = new_noise[0], new_noise[1]
    return marks[_ACTIVE], brightness


@kernel
def _catch_up(look: _Look, sample: int, gain: Array, noise: Array) -> tuple[float, bool]:
    """Let `gain` catch up with the exposure. Return the share of changed cells, and whether the edges are gone."""
    findings, silent, sampled = look.findings, look.marks[_SILENT], 0
    for _ in range(5):
        sampled = _read_tiles(look, sample, gain)
        if follow_exposure(findings, silent, gain, noise) < 0.02:
            break
    edges, found = free_sum(findings, silent, EDGES), free_sum(findings, silent, EDGES_FOUND)
    featureless = edges > sampled / 2 and found < _LEAST_EDGES_FOUND * edges
    return free_sum(findings, silent, CHANGED) / (sampled * _CELLS_SURVEYED), featureless


@loop_kernel
def _read_tiles(look: _Look, sample: int, gain: Array) -> int:
    """Read the sample's tiles and every active one, until no more become active. Return the size of the sample."""
    occupied, marks, queue = look.occupied, look.marks, look.queue
    sampled = count = 0
    for row in range(occupied.shape[0]):
        for column in range(occupied.shape[1]):
            chosen, taken = sample == ALL_TILES or (2 * row + column) % SAMPLES == sample, occupied[row, column] != 0
            marks[_ACTIVE, row, column], marks[_SILENT, row, column] = taken, taken or not chosen
            marks[_QUEUED, row, column] = taken or chosen
            queue[count, 0], queue[count, 1] = row, column
            sampled, count = sampled + chosen, count + (taken or chosen)
    index = 0
    while index < count:
        row, column, ahead = int64(queue[index, 0]), int64(queue[index, 1]), min(index + 2, count - 1)
        for y in range(queue[ahead, 0] * TILE + 1, (queue[ahead, 0] + 1) * TILE, _ROW_STEP):
            expect_pixels(look.image, y, queue[ahead, 1] * TILE)
            expect(look.planes, 0, DETAIL, y, queue[ahead, 1] * TILE)
        top, anywhere, bottom = _read_tile(look, gain, row, column)
        index += 1
        if not anywhere:
            continue
        for near_row in range(max(row - 1, 0), min(row + 2, occupied.shape[0])):
            pairs = top if near_row < row else anywhere if near_row == row else bottom
            first, last = column - (pairs % 2**_REACH > 0), column + (pairs >> (TILE - 1 - _REACH) > 0)
            for near_column in range(max(first, 0), min(last + 1, occupied.shape[1]) if pairs else 0):
                queue[count, 0], queue[count, 1] = near_row, near_column
                count += marks[_QUEUED, near_row, near_column] == 0
                marks[_ACTIVE, near_row, near_column] = marks[_QUEUED, near_row, near_column] = 1
    return sampled


@inline_kernel
def _read_tile(look: _Look, gain: Array, row: int, column: int) -> tuple[int, int, int]:
    """Fill in a tile's findings. Return the bits of changed pairs of cells at its top, anywhere and at its bottom."""
    planes, noise, x = look.planes, look.usual_noise, column * TILE
    strong, limit = np.float32(12 + 4 * noise[0]), np.float32(look.sigmas * look.sigmas)
    blues = greens = reds = lit_blues = lit_greens = lit_reds = full(0)
    luma_miss = chroma_miss = changed = edges = edges_found = last_seen = last_stored = full(0)
    top = anywhere = bottom = 0
    for down in range(1, TILE, _ROW_STEP):
        y = row * TILE + down
        blue, green, red = cell_colours(look.image, y, x)
        lit_blue, lit_green, lit_red = lit_colours(planes, gain, y, x, (blue, green, red))
        luma, u, v = to_yuv(blue - lit_blue, green - lit_green, red - lit_red)
        edge = get(planes, EDGE, y, x)
        floor, faint_shadow = 1 + 0.005 * edge * edge, 0.002 * lit_green * lit_green
        luma_variance = get(planes, LUMA_VARIANCE, y, x) + noise[0] * noise[0] + floor + faint_shadow
        chroma_variance = get(planes, CHROMA_VARIANCE, y, x) + noise[1] * noise[1] + floor
        differs = (u * u + v * v) * luma_variance > (limit * luma_variance - luma * luma) * chroma_variance
        pairs = bits(differs) & bits(differs) >> 1
        top, anywhere, bottom = pairs if down == 1 else top, anywhere | pairs, pairs
        if look.marks[_SILENT, row, column]:
            continue
        blues, greens, reds = blues + blue, greens + green, reds + red
        lit_blues, lit_greens, lit_reds = lit_blues + lit_blue, lit_greens + lit_green, lit_reds + lit_red
        luma_miss, chroma_miss, changed = luma_miss + abs(luma), chroma_miss + abs(u) + abs(v), changed + differs
        stored = get(planes, GREEN, y, x)
        if down > 1:  # an edge of the scene counts as found if the image steps the same way
            step = stored - last_stored
            is_edge, agreement = abs(step) > strong, (green - last_seen) * step
            least = abs(step) * (1 + 0.3 * gain[row, column, GREEN] * abs(step))
            edges += is_edge
            edges_found += is_edge * ((agreement > least) - (agreement < -least))
        last_seen, last_stored = green, stored
    if not look.marks[_SILENT, row, column]:
        tile = look.findings[row, column]
        for index, sums in enumerate((blues, greens, reds, lit_blues, lit_greens, lit_reds)):
            tile[index] = total(sums) / _CELLS_SURVEYED + _DARK
        tile[LUMA_MISS] = total(luma_miss) / _CELLS_SURVEYED
        tile[CHROMA_MISS] = total(chroma_miss) / (2 * _CELLS_SURVEYED)
        tile[CHANGED], tile[EDGES], tile[EDGES_FOUND] = total(changed), total(edges), total(edges_found)
    return top, anywhere, bottom
