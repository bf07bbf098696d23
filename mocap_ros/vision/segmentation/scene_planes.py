"""The planes that hold the empty scene: how they are read under a light, and how they learn."""

from mocap_ros._simd import Lanes, full, where
from mocap_ros.arrays import Array
from mocap_ros.compiled import inline_kernel, int64, loop_kernel
from mocap_ros.vision.segmentation.cells import (
    LARGEST,
    MARGIN_X,
    MARGIN_Y,
    STEPS,
    TILE,
    cell_colours,
    get,
    luma_of,
    pixel_lumas,
    put,
    to_yuv,
)

# A scene's planes. EDGE is the largest step to a neighbour. DETAIL is four: each pixel's luma less its cell's.
BLUE, GREEN, RED, LUMA_VARIANCE, CHROMA_VARIANCE, EDGE, DETAIL = range(7)
PLANES = DETAIL + 4

_CLIPPED = 245.0


@inline_kernel
def lit_colours(planes: Array, gain: Array, y: int, x: int, seen: tuple[Lanes, ...]) -> tuple[Lanes, Lanes, Lanes]:
    """The blue, green and red that the background should have now."""
    light = gain[y // TILE, x // TILE]
    return (
        _lit(get(planes, BLUE, y, x), light[BLUE], seen[BLUE]),
        _lit(get(planes, GREEN, y, x), light[GREEN], seen[GREEN]),
        _lit(get(planes, RED, y, x), light[RED], seen[RED]),
    )


@inline_kernel
def _lit(stored: Lanes, gain: float, seen: Lanes) -> Lanes:
    lit = min(stored * gain, 255)
    return where(stored > _CLIPPED, max(lit, seen), lit)  # what was clipped may be any brighter


@inline_kernel
def _move(planes: Array, plane: int, y: int, x: int, goal: Lanes, rate: float) -> Lanes:
    """Move cells by the share `rate` of the way to `goal`, and return the whole way."""
    old = get(planes, plane, y, x)
    new = max(min(old + rate * (goal - old), LARGEST), -LARGEST)
    put(planes, plane, y, x, new + where(new > 0, 0.5 / STEPS, -0.5 / STEPS))
    return goal - old


@loop_kernel
def blend(image: Array, planes: Array, gain: Array, rows: Array, rate: float, surprise: float) -> None:
    """One step of a running mean and variance. A squared miss counts up to `surprise` * (variance + 1)."""
    for index in range(len(rows)):
        y, x = int64(rows[index, 0]), int64(rows[index, 1])
        light = gain[y // TILE, x // TILE]
        blue, green, red = cell_colours(image, y, x)
        mean = luma_of(blue, green, red)
        for row in range(2):
            left, right = pixel_lumas(image, 2 * y + row, x)
            _move(planes, DETAIL + 2 * row, y, x, (left - mean) / light[GREEN], rate)
            _move(planes, DETAIL + 2 * row + 1, y, x, (right - mean) / light[GREEN], rate)
        luma, u, v = to_yuv(
            _move(planes, BLUE, y, x, _unlit(blue, light[BLUE], get(planes, BLUE, y, x)), rate),
            _move(planes, GREEN, y, x, _unlit(green, light[GREEN], get(planes, GREEN, y, x)), rate),
            _move(planes, RED, y, x, _unlit(red, light[RED], get(planes, RED, y, x)), rate),
        )
        for plane, square in ((LUMA_VARIANCE, luma * luma), (CHROMA_VARIANCE, (u * u + v * v) / 2)):
            _move(planes, plane, y, x, min((1 - rate) * square, surprise * (get(planes, plane, y, x) + 1)), rate)


@inline_kernel
def _unlit(seen: Lanes, gain: float, stored: Lanes) -> Lanes:
    return where(seen > _CLIPPED, max(seen / gain, stored), seen / gain)


@loop_kernel
def mark_edges(planes: Array, rows: Array) -> None:
    for index in range(len(rows)):
        y, x = int64(rows[index, 0]), int64(rows[index, 1])
        edge = full(0)
        for channel in range(3):
            here = get(planes, channel, y, x)
            for down, across in ((-1, 0), (1, 0), (0, -1), (0, 1)):
                there = get(planes, channel, y + down, x + across)
                edge = max(edge, abs(there - here) * (there > 0))  # the margin is no neighbour
        put(planes, EDGE, y, x, edge)


@loop_kernel
def repaint(image: Array, planes: Array, gain: Array, cells: Array, variances: tuple[float, float]) -> None:
    """Give the marked cells the image's colours, and these variances of luma and chroma."""
    for y in range(cells.shape[0]):
        for x in range(cells.shape[1]):
            if not cells[y, x]:
                continue
            light, stored, mean = gain[y // TILE, x // TILE], planes[:, y + MARGIN_Y, x + MARGIN_X], 0.0
            for channel in range(3):
                total = 0.0
                for k in range(4):
                    total += image[2 * y + k // 2, 2 * x + k % 2, channel]
                stored[channel] = min(total / 4 / light[channel], LARGEST) * STEPS
                mean += (0.114, 0.587, 0.299)[channel] * total / 4
            for k in range(4):
                pixel = image[2 * y + k // 2, 2 * x + k % 2]
                detail = (0.114 * pixel[0] + 0.587 * pixel[1] + 0.299 * pixel[2] - mean) / light[GREEN]
                stored[DETAIL + k] = min(max(detail, -LARGEST), LARGEST) * STEPS
            stored[LUMA_VARIANCE], stored[CHROMA_VARIANCE] = variances[0] * STEPS, variances[1] * STEPS
