"""Fading histograms of the colours of a picture's cells, and tables that are looked up by colour."""

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.compiled import brief_kernel, inline_kernel

_LEVELS = 32  # of each channel, finer in the dark
_LEVEL_OF = np.minimum(np.sqrt(np.arange(256) / 255) * _LEVELS, _LEVELS - 1).astype(np.int64)


class ColourCounts:
    """A count for each colour's bin, of which `fade` leaves the share `kept`."""

    def __init__(self, kept: float) -> None:
        self.counts, self._kept = np.zeros(_LEVELS**3, np.float32), np.float32(kept)

    def fade(self) -> None:
        """Let the past count for less."""
        self.counts *= (self.counts > 1e-3) * self._kept  # denormal numbers would be slow

    def add(self, image: Array, cells: Array, weight: float = 1.0) -> None:
        """Count the first pixel of each marked cell of 2x2 pixels."""
        _count(image, cells, weight, self.counts)

    def blurred(self) -> Array:
        """The counts, each shared with the bins around it."""
        blurred = cv2.GaussianBlur(self.counts.reshape((_LEVELS,) * 3), (3, 3), 0)
        return np.asarray(cv2.GaussianBlur(blurred.reshape(-1, _LEVELS), (3, 1), 0).ravel())


def look_up_pixels(image: Array, table: Array) -> Array:
    """The table's value for every pixel."""
    values = np.empty(image.shape[:2], table.dtype)
    _look_up_pixels(image, table, values)
    return values


@inline_kernel
def _bin(image: Array, y: int, x: int) -> int:
    pixel = image[y, x]
    return int((_LEVEL_OF[pixel[0]] * _LEVELS + _LEVEL_OF[pixel[1]]) * _LEVELS + _LEVEL_OF[pixel[2]])


@brief_kernel
def _count(image: Array, cells: Array, weight: float, counts: Array) -> None:
    for y in range(cells.shape[0]):
        for x in range(cells.shape[1]):
            if cells[y, x]:
                counts[_bin(image, 2 * y, 2 * x)] += weight


@brief_kernel
def _look_up_pixels(image: Array, table: Array, values: Array) -> None:
    for y in range(values.shape[0]):
        for x in range(values.shape[1]):
            values[y, x] = table[_bin(image, y, x)]


@brief_kernel
def add_up_votes(image: Array, mask: Array, table: Array, cells: Array) -> None:
    """Set each cell to whether it is in the mask, and has two votes between its own value and its colour's."""
    for y in range(cells.shape[0]):
        pixels, row, first, last = mask[2 * y], cells[y], np.int32(2**30), np.int32(-1)
        for u in range(len(pixels)):  # in vectors, which skips the empty part of a row much faster
            first = min(first, np.int32(u) if pixels[u] else np.int32(2**30))
            last = max(last, np.int32(u) if pixels[u] else np.int32(-1))
        start, end = min(int(first) // 2, len(row)), min(int(last) // 2 + 1, len(row))
        row[:start], row[end:] = 0, 0
        for x in range(start, end):
            row[x] = pixels[2 * x] != 0 and table[_bin(image, 2 * y, 2 * x)] + row[x] >= 2
