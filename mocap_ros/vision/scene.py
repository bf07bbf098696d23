"""One camera's model of the empty scene: its colours, its noise and the light on it.

Three grids lie over the image. Cells of 2x2 pixels, the resolution of a video's chroma, are classified. One pixel
in 4x4 is sampled to find what changed. Tiles of 16x16 pixels each have a gain for blue, green and red.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.compiled import inline_kernel, loop_kernel

CELL_PX, SAMPLE_PX, TILE_PX = 2, 4, 16
SAMPLES_PER_TILE = TILE_PX // SAMPLE_PX
F = np.float32

_DARK = 4.0  # grey levels added to both sides of a ratio, so that black pixels do not decide it
_LOCAL_GAIN_GATE = 0.06
_EDGE_NOISE = 0.04  # compression and vibration move an edge by this share of its contrast
_BINS = 512
_YUV = np.array([[0.114, 0.587, 0.299], [0.5, -0.331, -0.169], [-0.081, -0.419, 0.5]], F)


@inline_kernel
def to_yuv(blue: F, green: F, red: F) -> tuple[F, F, F]:
    """Luma and chroma as in BT.601, with grey at zero chroma."""
    luma = F(0.114) * blue + F(0.587) * green + F(0.299) * red
    return luma, F(0.564) * (blue - luma), F(0.713) * (red - luma)


class Scene:
    """`mean` (H, W, 3) is BGR under the light of the learning; `variance` (H/2, W/2, 2) is of cells' luma and chroma."""

    def __init__(self, mean: Array, variance: Array) -> None:
        self.mean, self.variance = mean, variance
        height, width = mean.shape[:2]
        self.tiles = (-(-height // TILE_PX), -(-width // TILE_PX))
        self.gain = np.ones((*self.tiles, 3), F)
        self.noise = np.ones(2, F)  # of luma and chroma, over the whole of the latest image
        self._seen = np.empty((3, self.tiles[0] * SAMPLES_PER_TILE, self.tiles[1] * SAMPLES_PER_TILE), F)
        self._seen_tiles = np.empty_like(self.gain)
        self._votes = np.empty((*self.tiles, 4), F)
        self._histogram = np.empty((3, _BINS), np.int32)
        self._derive()

    @classmethod
    def from_images(cls, images: Sequence[Array]) -> "Scene":
        """The model of some pictures of the empty scene."""
        mean = np.zeros(images[0].shape, F)
        for image in images:
            cv2.accumulate(image, mean)
        mean /= len(images)
        centre = cells_of(mean)
        variance = sum(_squared_miss(cells_of(image), centre) for image in images) / F(len(images))
        return cls(mean, cv2.blur(variance, (3, 3)))

    def changes(self, image: Array, occupied: Array, sigmas: float) -> Array:
        """Follow the light, and count for each tile the samples that it does not explain.

        `occupied` marks the tiles that held foreground in the last image, which say nothing of the light.
        """
        _sample(image, self._seen, self._seen_tiles)
        _follow_global_gain(self._seen_tiles, self._tile_means, occupied, self._histogram, self.gain, self._votes)
        votes = cv2.blur(self._votes, (7, 7))
        _divide_votes(votes, self.gain)
        return self._changed_samples(sigmas)

    def adapt(self, image: Array, clear: Array, rate: float) -> None:
        """Move the pixels that are `clear` (H, W) towards the image, by the share `rate`."""
        height, width = image.shape[:2]
        gain = cv2.resize(self.gain, None, fx=TILE_PX, fy=TILE_PX, interpolation=cv2.INTER_NEAREST)[:height, :width]
        relit = cv2.divide(image, gain, dtype=cv2.CV_32F)
        miss = _squared_miss(cells_of(relit), cells_of(self.mean))
        clear_cells = clear[: height // 2 * 2 : 2, : width // 2 * 2 : 2]
        self.variance += rate * (clear_cells[..., None] > 0) * (np.minimum(miss, 4 * self.variance + 4) - self.variance)
        cv2.accumulateWeighted(relit, self.mean, rate, clear)
        self._derive()

    def _changed_samples(self, sigmas: float) -> Array:
        counts = np.empty(self.tiles, np.uint8)
        _measure_noise(self._seen, self._samples, self.gain, self._histogram, self.noise)
        _count_changes(self._seen, self._samples, self._sample_variance, self.gain, self.noise, sigmas, counts)
        return counts

    def _derive(self) -> None:
        """Lay the model out as the kernels read it: `cells` (5, H/2, W/2) is blue, green, red and both variances."""
        cells = cells_of(self.mean)
        contrast = cv2.morphologyEx(cv2.transform(cells, _YUV), cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8))
        variance = self.variance + _luma_and_chroma(cv2.multiply(contrast, contrast, scale=_EDGE_NOISE**2))
        self.cells = np.stack([*cv2.split(cells), *cv2.split(variance)])
        self._samples, self._tile_means = np.empty_like(self._seen), np.empty_like(self.gain)
        _sample(cv2.convertScaleAbs(self.mean), self._samples, self._tile_means)
        rows, columns = (
            np.minimum(2 * np.arange(n), m - 1) for n, m in zip(self._seen.shape[1:], cells.shape, strict=False)
        )
        self._sample_variance = np.ascontiguousarray(self.cells[3:, rows][:, :, columns])


def cells_of(image: Array) -> Array:
    """The means of an image's cells. An odd last row or column has none."""
    height, width = image.shape[0] // CELL_PX, image.shape[1] // CELL_PX
    return cv2.resize(image[: height * CELL_PX, : width * CELL_PX], (width, height), interpolation=cv2.INTER_AREA)


def _squared_miss(cells: Array, centre: Array) -> Array:
    miss = cv2.transform(cv2.subtract(cells, centre, dtype=cv2.CV_32F), _YUV)
    return _luma_and_chroma(miss * miss)


def _luma_and_chroma(squares: Array) -> Array:
    return cv2.transform(squares, np.array([[1, 0, 0], [0, 0.5, 0.5]], F))


@loop_kernel
def _sample(image: Array, samples: Array, tile_means: Array) -> None:
    height, width = image.shape[:2]
    for tile_y in range(tile_means.shape[0]):
        for tile_x in range(tile_means.shape[1]):
            blues = greens = reds = 0
            for row in range(SAMPLES_PER_TILE):
                y = np.uint64(tile_y * SAMPLES_PER_TILE + row)
                line = image[np.uint64(min(np.int64(y) * SAMPLE_PX, height - 1))]
                for column in range(SAMPLES_PER_TILE):
                    x = np.uint64(tile_x * SAMPLES_PER_TILE + column)
                    at = np.uint64(min(np.int64(x) * SAMPLE_PX, width - 1))
                    blue, green, red = line[at, 0], line[at, 1], line[at, 2]
                    samples[0, y, x], samples[1, y, x], samples[2, y, x] = blue, green, red
                    blues, greens, reds = blues + blue, greens + green, reds + red
            share = 1.0 / SAMPLES_PER_TILE**2
            tile_means[tile_y, tile_x, 0] = blues * share + _DARK
            tile_means[tile_y, tile_x, 1] = greens * share + _DARK
            tile_means[tile_y, tile_x, 2] = reds * share + _DARK


@inline_kernel
def _median_bin(histogram: Array) -> float:
    """The median of the values counted in unit bins, interpolated within its bin; -1 if there are none."""
    half = 0.0
    for count in histogram:
        half += count / 2
    for index in range(len(histogram)):
        if 0 < half <= histogram[index]:
            return index + half / histogram[index]
        half -= histogram[index]
    return -1.0


@loop_kernel
def _follow_global_gain(
    seen: Array, model: Array, occupied: Array, histogram: Array, gain: Array, votes: Array
) -> None:
    """Scale `gain` by the free tiles' median change; let those that then nearly agree vote for their own gain."""
    rows, columns = occupied.shape
    for channel in range(3):
        counts = histogram[channel]
        for index in range(_BINS):
            counts[index] = 0
        for y in range(rows):
            for x in range(y % 2, columns, 2):
                if not occupied[y, x]:
                    now, before = seen[y, x, channel], model[y, x, channel] * gain[y, x, channel]
                    counts[min(int(now / (now + before) * _BINS + 0.5), _BINS - 1)] += 1
        share = (_median_bin(counts) - 0.5) / _BINS
        if share > 0:
            for y in range(rows):
                for x in range(columns):
                    gain[y, x, channel] *= F(share / (1 - share))
    for y in range(rows):
        for x in range(columns):
            agrees = not occupied[y, x]
            for channel in range(3):
                expected = model[y, x, channel] * gain[y, x, channel]
                agrees &= abs(seen[y, x, channel] - expected) < _LOCAL_GAIN_GATE * expected + 1
            weight = model[y, x, 1] if agrees else F(0.5)
            votes[y, x, 3] = weight
            for channel in range(3):
                own = seen[y, x, channel] / model[y, x, channel]
                votes[y, x, channel] = weight * (own if agrees else gain[y, x, channel])


@loop_kernel
def _divide_votes(votes: Array, gain: Array) -> None:
    for y in range(gain.shape[0]):
        for x in range(gain.shape[1]):
            for channel in range(3):
                gain[y, x, channel] = votes[y, x, channel] / votes[y, x, 3]


@loop_kernel
def _measure_noise(seen: Array, model: Array, gain: Array, histogram: Array, noise: Array) -> None:
    """Robust standard deviations of luma and chroma about the model, from one sample of each tile."""
    steps_per_level = 16
    for index in range(_BINS):
        histogram[0, index] = histogram[1, index] = 0
    for tile_y in range(gain.shape[0]):
        for tile_x in range(gain.shape[1]):
            y, x = tile_y * SAMPLES_PER_TILE + 1, tile_x * SAMPLES_PER_TILE + 1
            luma, u, v = to_yuv(
                seen[0, y, x] - gain[tile_y, tile_x, 0] * model[0, y, x],
                seen[1, y, x] - gain[tile_y, tile_x, 1] * model[1, y, x],
                seen[2, y, x] - gain[tile_y, tile_x, 2] * model[2, y, x],
            )
            histogram[0, min(int(abs(luma) * steps_per_level), _BINS - 1)] += 1
            histogram[1, min(int((abs(u) + abs(v)) * steps_per_level / 2), _BINS - 1)] += 1
    noise[0] = 1.48 * _median_bin(histogram[0]) / steps_per_level
    noise[1] = 1.35 * _median_bin(histogram[1]) / steps_per_level


@loop_kernel
def _count_changes(
    seen: Array, model: Array, variance: Array, gain: Array, noise: Array, sigmas: float, counts: Array
) -> None:
    luma_floor, chroma_floor, limit = noise[0] ** 2 + F(1), noise[1] ** 2 + F(0.5), F(sigmas**2)
    for tile_y in range(counts.shape[0]):
        for tile_x in range(counts.shape[1]):
            count = 0
            for row in range(SAMPLES_PER_TILE):
                y = np.uint64(tile_y * SAMPLES_PER_TILE + row)
                for column in range(SAMPLES_PER_TILE):
                    x = np.uint64(tile_x * SAMPLES_PER_TILE + column)
                    luma, u, v = to_yuv(
                        seen[0, y, x] - gain[tile_y, tile_x, 0] * model[0, y, x],
                        seen[1, y, x] - gain[tile_y, tile_x, 1] * model[1, y, x],
                        seen[2, y, x] - gain[tile_y, tile_x, 2] * model[2, y, x],
                    )
                    distance = luma * luma / (variance[0, y, x] + luma_floor)
                    count += distance + (u * u + v * v) / (variance[1, y, x] + chroma_floor) > limit
            counts[tile_y, tile_x] = count
