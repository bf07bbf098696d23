"""One camera's model of the empty scene: its colours, its noise and the light on it."""

from collections.abc import Sequence

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.vision.segmentation.cells import LARGEST, TILE, TILE_PX, new_planes, rows_of
from mocap_ros.vision.segmentation.light import FINDINGS
from mocap_ros.vision.segmentation.scene_planes import (
    BLUE,
    CHROMA_VARIANCE,
    DETAIL,
    EDGE,
    GREEN,
    LUMA_VARIANCE,
    PLANES,
    RED,
    blend,
    lit_colours,
    mark_edges,
    repaint,
)
from mocap_ros.vision.segmentation.survey import SAMPLES, survey

__all__ = [
    "BLUE",
    "CHROMA_VARIANCE",
    "DETAIL",
    "EDGE",
    "GREEN",
    "LUMA_VARIANCE",
    "PLANES",
    "RED",
    "Scene",
    "lit_colours",
]


class Scene:
    """The background as `planes`, lit by a `gain` for each tile and channel. Images are whole tiles large."""

    def __init__(self, tiles: tuple[int, int]) -> None:
        self.tiles = tiles
        self.planes = new_planes(PLANES, tiles)
        self.gain = np.ones((*tiles, 3), np.float32)
        self.noise = np.full(2, 4.0, np.float32)  # of cells' luma and chroma about the model, in the latest image
        self.brightness = 1.0  # the mean gain
        self.findings = np.zeros((*tiles, FINDINGS), np.float32)  # of the latest survey
        self._sample = 0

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
                blend(image, scene.planes, scene.gain, everywhere, 1 / count, LARGEST)
        mark_edges(scene.planes, everywhere)
        scene.gain[:] = 1
        return scene

    def survey(self, image: Array, occupied: Array, sigmas: float) -> Array | None:
        """Follow the light, and mark the tiles that are `occupied` or changed; None for a useless image.

        Tiles that people occupied in the last image say nothing of the light. A useless image changes nothing.
        """
        active, brightness = survey(
            image, self.planes, occupied, self.next_sample(), float(sigmas), self.findings, self.gain, self.noise
        )
        if not brightness:
            return None
        self.brightness = brightness
        return active

    def next_sample(self) -> int:
        """The number of the sample of tiles whose turn it is to be surveyed."""
        self._sample = (self._sample + 1) % SAMPLES
        return self._sample

    def adapt(self, image: Array, tiles: Array, rate: float) -> None:
        """Move the marked tiles by the share `rate` of the way to the image."""
        rows = rows_of(tiles)
        blend(image, self.planes, self.gain, rows, rate, 2.0)
        mark_edges(self.planes, rows)

    def repaint(self, image: Array, cells: Array, variances: tuple[float, float]) -> None:
        """Take the marked cells from the image, with these variances of luma and chroma."""
        repaint(image, self.planes, self.gain, cells, variances)
        (x, y, width, height), tiles = cv2.boundingRect(cells), np.zeros(self.tiles, np.uint8)
        tiles[y // TILE : (y + height) // TILE + 1, x // TILE : (x + width) // TILE + 1] = 1
        mark_edges(self.planes, rows_of(tiles))
