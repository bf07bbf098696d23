"""One camera's model of the empty scene: its colours, its noise and the light on it."""

from collections.abc import Sequence

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.compiled import inline_kernel, int64, loop_kernel
from mocap_ros.vision.segmentation.cells import (
    LARGEST,
    STEPS,
    TILE,
    TILE_PX,
    cell_colours,
    expect,
    expect_pixels,
    get,
    luma_of,
    new_planes,
    pixel_lumas,
    put,
    rows_of,
    to_yuv,
)
from mocap_ros.vision.segmentation.lanes import Lanes, bits, full, total, where
from mocap_ros.vision.segmentation.light import (
    CHANGED,
    CHROMA_MISS,
    EDGES,
    EDGES_FOUND,
    FINDINGS,
    LUMA_MISS,
    follow_exposure,
    follow_lamps,
    free_sum,
)

# A scene's planes. EDGE is the largest step to a neighbour. DETAIL is four: each pixel's luma less its cell's.
BLUE, GREEN, RED, LUMA_VARIANCE, CHROMA_VARIANCE, EDGE, DETAIL = range(7)
PLANES = DETAIL + 4

_ROW_STEP = 4  # a survey reads one row of cells in so many
_CELLS_SURVEYED = TILE * TILE // _ROW_STEP
_DARK = 4.0  # grey levels added to both sides of a ratio, so that black does not decide it
_CLIPPED = 245.0
_LEAST_BRIGHTNESS = 0.1
_SUSPECT_SHARE, _UNUSABLE_SHARE = 0.15, 0.6  # of changed cells, where nobody was
_LEAST_EDGES_FOUND = 0.3


class Scene:
    """The background as `planes`, lit by a `gain` for each tile and channel. Images are whole tiles large."""

    def __init__(self, tiles: tuple[int, int]) -> None:
        self.tiles = tiles
        self.planes = new_planes(PLANES, tiles)
        self.gain = np.ones((*tiles, 3), np.float32)
        self.noise = np.full(2, 4.0, np.float32)  # of cells' luma and chroma about the model, in the latest image
        self.brightness = 1.0  # the mean gain
        self._findings = np.zeros((*tiles, FINDINGS), np.float32)

    @classmethod
    def from_images(cls, images: Sequence[Array]) -> "Scene":
        """The mean and variance of pictures of the empty scene, but for those that are unlike the middle one."""
        height, width = images[0].shape[:2]
        scene = cls((height // TILE_PX, width // TILE_PX))
        nobody, everywhere = np.zeros(scene.tiles, np.uint8), rows_of(np.ones(scene.tiles, np.uint8))
        middle, count = len(images) // 2, 0
        for image in (*images[middle:], *images[:middle]):
            if count == 0 or scene.survey(image, nobody, 4.0) is not None:
                count += 1
                _blend(image, scene.planes, scene.gain, everywhere, 1 / count, LARGEST)
        _mark_edges(scene.planes, everywhere)
        scene.gain[:] = 1
        return scene

    def survey(self, image: Array, occupied: Array, sigmas: float) -> Array | None:
        """Follow the light, and mark the tiles that are `occupied` or changed; None for a useless image.

        Tiles that people occupied in the last image say nothing of the light. A useless image changes nothing.
        """
        gain, noise = self.gain.copy(), self.noise.copy()
        active, changed = self._look(image, occupied, gain, noise, sigmas)
        if changed > _SUSPECT_SHARE:  # perhaps a lamp was switched: let every tile speak, and see if that explains it
            relit, relit_noise = gain.copy(), self.noise.copy()
            for _ in range(4):
                follow_lamps(self._findings, occupied, np.inf, 1.0, relit)
                _, relit_changed = self._look(image, occupied, relit, relit_noise, sigmas)
            if relit_changed < changed / 3:
                gain, noise = relit, relit_noise
            active, changed = self._look(image, occupied, gain, noise, sigmas)
        brightness = follow_lamps(self._findings, occupied, 0.06, 0.3, gain)
        edges, found = free_sum(self._findings, occupied, EDGES), free_sum(self._findings, occupied, EDGES_FOUND)
        featureless = edges > occupied.size / 2 and found < _LEAST_EDGES_FOUND * edges
        if featureless or changed > _UNUSABLE_SHARE or not _LEAST_BRIGHTNESS < brightness < 1 / _LEAST_BRIGHTNESS:
            return None
        self.gain, self.noise, self.brightness = gain, noise, brightness
        return active

    def adapt(self, image: Array, tiles: Array, rate: float) -> None:
        """Move the marked tiles by the share `rate` of the way to the image."""
        rows = rows_of(tiles)
        _blend(image, self.planes, self.gain, rows, rate, 2.0)
        _mark_edges(self.planes, rows)

    def _look(self, image: Array, occupied: Array, gain: Array, noise: Array, sigmas: float) -> tuple[Array, float]:
        """The active tiles and the share of changed cells, once `gain` has caught up with the exposure."""
        for _ in range(5):
            active = occupied.copy()
            _survey(image, self.planes, gain, self.noise, sigmas, self._findings, active)
            if follow_exposure(self._findings, occupied, gain, noise) < 0.02:
                break
        return active, free_sum(self._findings, occupied, CHANGED) / (occupied.size * _CELLS_SURVEYED)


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


@loop_kernel
def _survey(
    image: Array, planes: Array, gain: Array, noise: Array, sigmas: float, findings: Array, active: Array
) -> None:
    """Fill in each tile's findings, and mark as `active` the tiles near any two changed cells side by side."""
    tile_rows, tile_columns = active.shape
    for row in range(tile_rows):
        for column in range(tile_columns):
            x, strong = column * TILE, 12 + 4 * noise[0]
            blues = greens = reds = lit_blues = lit_greens = lit_reds = full(0)
            luma_miss = chroma_miss = changed = edges = edges_found = last_seen = last_stored = full(0)
            for y in range(row * TILE + 1, (row + 1) * TILE, _ROW_STEP):
                expect_pixels(image, y + TILE, x)
                expect(planes, 0, DETAIL, y + TILE, x)
                blue, green, red = cell_colours(image, y, x)
                lit_blue, lit_green, lit_red = lit_colours(planes, gain, y, x, (blue, green, red))
                blues, greens, reds = blues + blue, greens + green, reds + red
                lit_blues, lit_greens, lit_reds = lit_blues + lit_blue, lit_greens + lit_green, lit_reds + lit_red
                luma, u, v = to_yuv(blue - lit_blue, green - lit_green, red - lit_red)
                luma_miss, chroma_miss = luma_miss + abs(luma), chroma_miss + abs(u) + abs(v)
                edge = get(planes, EDGE, y, x)
                floor, faint_shadow = 1 + 0.005 * edge * edge, 0.002 * lit_green * lit_green
                luma_variance = get(planes, LUMA_VARIANCE, y, x) + noise[0] * noise[0] + floor + faint_shadow
                chroma_variance = get(planes, CHROMA_VARIANCE, y, x) + noise[1] * noise[1] + floor
                differs = luma * luma / luma_variance + (u * u + v * v) / chroma_variance > sigmas * sigmas
                changed += differs
                pairs = bits(differs) & bits(differs) >> 1
                if pairs:
                    first, last = column - (pairs & 31 > 0), column + (pairs >> 10 > 0)
                    for near_row in range(max(y - 7, 0) // TILE, min((y + 7) // TILE + 1, tile_rows)):
                        for near_column in range(max(first, 0), min(last + 1, tile_columns)):
                            active[near_row, near_column] = 1
                stored = get(planes, GREEN, y, x)
                if y % TILE > 1:  # an edge of the scene counts as found if the image steps the same way
                    step = stored - last_stored
                    is_edge, agreement = abs(step) > strong, (green - last_seen) * step
                    least = abs(step) * (1 + 0.3 * gain[row, column, GREEN] * abs(step))
                    edges += is_edge
                    edges_found += is_edge * ((agreement > least) - (agreement < -least))
                last_seen, last_stored = green, stored
            tile = findings[row, column]
            for index, sums in enumerate((blues, greens, reds, lit_blues, lit_greens, lit_reds)):
                tile[index] = total(sums) / _CELLS_SURVEYED + _DARK
            tile[LUMA_MISS] = total(luma_miss) / _CELLS_SURVEYED
            tile[CHROMA_MISS] = total(chroma_miss) / (2 * _CELLS_SURVEYED)
            tile[CHANGED], tile[EDGES], tile[EDGES_FOUND] = total(changed), total(edges), total(edges_found)


@inline_kernel
def _move(planes: Array, plane: int, y: int, x: int, goal: Lanes, rate: float) -> Lanes:
    """Move cells by the share `rate` of the way to `goal`, and return the whole way."""
    old = get(planes, plane, y, x)
    new = max(min(old + rate * (goal - old), LARGEST), -LARGEST)
    put(planes, plane, y, x, new + where(new > 0, 0.5 / STEPS, -0.5 / STEPS))
    return goal - old


@loop_kernel
def _blend(image: Array, planes: Array, gain: Array, rows: Array, rate: float, surprise: float) -> None:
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
def _mark_edges(planes: Array, rows: Array) -> None:
    for index in range(len(rows)):
        y, x = int64(rows[index, 0]), int64(rows[index, 1])
        edge = full(0)
        for channel in range(3):
            here = get(planes, channel, y, x)
            for down, across in ((-1, 0), (1, 0), (0, -1), (0, 1)):
                there = get(planes, channel, y + down, x + across)
                edge = max(edge, abs(there - here) * (there > 0))  # the margin is no neighbour
        put(planes, EDGE, y, x, edge)
