"""Samples of more than 8 bits, brought to 8."""

import cv2
import numpy as np

from mocap_ros.arrays import Array


class RangeInUse:
    """The range of one camera's samples. Many leave 10, 12 or 14 bits unshifted in 16, and nothing says so.

    It is the least of 8, 10, 12, 14 and 16 bits that has held every picture so far, so it never flickers.
    """

    def __init__(self) -> None:
        self._white = 0

    def eight_bits(self, pixels: Array) -> Array:
        """The picture as uint8. Floating-point samples may also run from 0 to 1."""
        if pixels.dtype == np.uint8:
            return pixels
        whites = [2**bits - 1 for bits in range(8, 17, 2)]
        if pixels.dtype.kind == "f":
            pixels, whites = np.nan_to_num(pixels, posinf=0, neginf=0), [1, *whites]
        if pixels.dtype != np.uint16:
            pixels = np.maximum(pixels, 0).astype(np.float32)
        brightest = max(round(float(pixels.max())), self._white)
        self._white = next((white for white in whites if brightest <= white), brightest)
        return cv2.convertScaleAbs(pixels, alpha=255 / self._white)
