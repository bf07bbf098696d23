"""From labelled cells to pixels: the outline goes where a pixel is half person and half background.

A cell that is only partly covered differs from the background, so labels alone would fatten a person by a pixel or
two, the more the higher the contrast. Here each pixel beside the outline is compared with the person's colour
nearby. Its luma is its own; chroma is its cell's and counts for less, because video subsamples it.
"""

import numpy as np

from mocap_ros._simd import Lanes, bits, full, store, where
from mocap_ros.arrays import Array
from mocap_ros.compiled import inline_kernel, int64, kernel
from mocap_ros.vision.segmentation.cells import TILE, expect, expect_pixels, get, pixel_lumas, put
from mocap_ros.vision.segmentation.evidence import LABEL, LOSS, LUMA, MISS, MISS_U, MISS_V, SPARE, U, V
from mocap_ros.vision.segmentation.scene_planes import DETAIL, GREEN

_COVERAGE = 0.47  # a little under half, since a body's rim is shaded unlike its inside
_CHROMA_WEIGHT = 0.5
_HALO_WEIGHT = 0.3  # of a difference on the far side of the background, which sharpening leaves beside an edge
_LABEL_WEIGHT = 10.0  # squared grey levels for each sixteenth of the interpolated label: it decides at low contrast
_ROWS_AHEAD = 6
_MIXED = 1 / 16  # the weight of a cell on the outline, which shows some of both sides

Sums = tuple[Lanes, Lanes, Lanes, Lanes, Lanes, Lanes]


@inline_kernel
def _with_cell(sums: Sums, work: Array, y: int, x: int, nearness: float) -> Sums:
    """Add a cell to the person's weight, Y, U and V, or to the background's weight and loss."""
    weight = get(work, SPARE, y, x)
    inner, outer = nearness * max(weight, 0), min(weight, 0)
    return (
        sums[0] + inner, sums[1] + inner * get(work, LUMA, y, x),
        sums[2] + inner * get(work, U, y, x), sums[3] + inner * get(work, V, y, x),
        sums[4] - outer, sums[5] - outer * get(work, LOSS, y, x),
    )  # fmt: skip


@inline_kernel
def _with_cross(sums: Sums, work: Array, y: int, x: int, reach: int, nearness: float) -> Sums:
    sums = _with_cell(_with_cell(sums, work, y - reach, x, nearness), work, y + reach, x, nearness)
    return _with_cell(_with_cell(sums, work, y, x - reach, nearness), work, y, x + reach, nearness)


@inline_kernel
def _both_sides(work: Array, y: int, x: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The person's Y, U and V near each cell, and the share of light that the background beside it keeps."""
    far = _with_cross((full(1e-6), full(0), full(0), full(0), full(0.1), full(0)), work, y, x, 2, 0.5)
    inner, luma, u, v, _, _ = _with_cross(_with_cell(far, work, y, x, 1.0), work, y, x, 1, 1.0)
    outer, loss = far[4], far[5]  # nearer background is mostly mixed with the person
    share = 1 / inner
    return luma * share, u * share, v * share, 1 - 0.01 * loss / outer


@kernel
def draw_mask(image: Array, scene: Array, gain: Array, rows: Array, work: Array, pairs: Array) -> None:
    """Draw the foreground on a mask of zeros. `pairs` is the mask viewed as uint16: a cell's two pixels in a row."""
    crossed, count = np.empty(len(rows), np.int32), 0  # the rows that the outline crosses
    for index in range(len(rows)):
        y, x = int64(rows[index, 0]), int64(rows[index, 1])
        label, beside = get(work, LABEL, y, x), get(work, LABEL, y, x - 1) + get(work, LABEL, y, x + 1)
        on_outline = abs(beside + get(work, LABEL, y - 1, x) + get(work, LABEL, y + 1, x) - 4 * label) > 0.5
        put(work, SPARE, y, x, (2 * label - 1) * where(on_outline, _MIXED, 1))  # a weight, signed by the label
        store(pairs, (2 * y, x), label * 0xFFFF)
        store(pairs, (2 * y + 1, x), label * 0xFFFF)
        crossed[count] = index
        count += bits(on_outline) != 0
    for index in range(count):
        ahead = crossed[min(index + _ROWS_AHEAD, count - 1)]
        expect(scene, DETAIL, DETAIL + 4, int64(rows[ahead, 0]), int64(rows[ahead, 1]))
        expect_pixels(image, int64(rows[ahead, 0]), int64(rows[ahead, 1]))
        y, x = int64(rows[crossed[index], 0]), int64(rows[crossed[index], 1])
        label = get(work, LABEL, y, x)
        on_outline = abs(get(work, SPARE, y, x)) < 0.5
        person, person_u, person_v, shade = _both_sides(work, y, x)
        u, v, reshade = get(work, U, y, x), get(work, V, y, x), shade / (1.001 - 0.01 * get(work, LOSS, y, x))
        back_u, back_v = (u - get(work, MISS_U, y, x)) * reshade, (v - get(work, MISS_V, y, x)) * reshade
        part = (u - back_u) * (u - back_u) + (v - back_v) * (v - back_v)
        whole = (person_u - back_u) * (person_u - back_u) + (person_v - back_v) * (person_v - back_v)
        chroma = _CHROMA_WEIGHT * (part - _COVERAGE**2 * whole)
        lit, light = get(work, LUMA, y, x) - get(work, MISS, y, x), gain[y // TILE, x // TILE, GREEN]
        for row in range(2):
            seen, pair = pixel_lumas(image, 2 * y + row, x), full(0)
            for side in range(2):
                back = shade * (lit + light * get(scene, DETAIL + 2 * row + side, y, x))
                part, whole = seen[side] - back, _COVERAGE * (person - back)
                luma = part * part * where(part * whole < 0, _HALO_WEIGHT, 1) - whole * whole
                to_y, to_x = y + 2 * row - 1, x + 2 * side - 1
                nearest = get(work, LABEL, to_y, x) + get(work, LABEL, y, to_x)
                sixteenths = 9 * label + 3 * nearest + get(work, LABEL, to_y, to_x)
                inside = luma + chroma + _LABEL_WEIGHT * (sixteenths - 8) > 0
                pair += where(on_outline, inside, label) * (0xFF00 if side else 0x00FF)
            store(pairs, (2 * y + row, x), pair)
