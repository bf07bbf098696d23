"""One camera's silhouettes, by background subtraction."""

import math
import zipfile
from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError
from mocap_ros.settings.silhouette import SilhouetteSettings
from mocap_ros.vision import evidence, outline
from mocap_ros.vision.evidence import Palette, count_colours, weigh_cells
from mocap_ros.vision.labelling import label_cells, tidy
from mocap_ros.vision.scene import CELL_PX, TILE_PX, Scene, cells_of

_NEIGHBOURS = np.ones((3, 3), np.uint8)
_FILE_VERSION = 1


class SilhouetteExtractor:
    """Turns one camera's images into masks. The same images and times always give the same masks."""

    def __init__(self, settings: SilhouetteSettings) -> None:
        self.settings = settings  # a shell may replace these between frames
        self.relearn()

    def relearn(self) -> None:
        """Forget the background, and learn it from the next `learning_s` seconds of images."""
        self._scene: Scene | None = None
        self._lessons: list[Array] = []
        self._last_time_s: float | None = None
        self._clock_ms = self._adapted_ms = self._count = 0

    def learn(self, images: Sequence[Array]) -> None:
        """Take the background from pictures of the empty scene."""
        self._begin(Scene.from_images([_as_bgr(image) for image in images]))

    def extract(self, image: Array, time_s: float) -> Array | None:
        """The mask (H, W) of 0 and 255 of a BGR or grey image; None while the background is being learned."""
        image = _as_bgr(image)
        if self._scene is not None and self._scene.mean.shape != image.shape:
            self.relearn()
        if self._last_time_s is not None:
            self._clock_ms += math.floor(1000 * min(max(time_s - self._last_time_s, 0.001), 1.0) + 0.37)
        self._last_time_s = time_s
        scene = self._scene
        if scene is None:
            if self._clock_ms >= len(self._lessons) * self.settings.learning_s * 1000 / 30:
                self._lessons.append(image.copy())
            if self._clock_ms >= self.settings.learning_s * 1000:
                self.learn(self._lessons)
            return None
        changes = scene.changes(image, self._occupied, self.settings.threshold_sigmas)
        mask = np.zeros(image.shape[:2], np.uint8)
        active = cv2.dilate(((changes > 2) | (self._occupied > 0)).view(np.uint8), _NEIGHBOURS)
        self._occupied = np.zeros_like(self._occupied)
        for box in _boxes(active):
            self._segment(scene, image, box, mask)
        self._count += 1
        if self._count < 8 or self._count % 8 == 0:
            self._palette.refresh()
        if self._clock_ms - self._adapted_ms >= 200 * self.settings.adaptation_s:
            self._adapted_ms = self._clock_ms
            near = cv2.resize(cv2.dilate(self._occupied, _NEIGHBOURS), None, fx=TILE_PX, fy=TILE_PX, interpolation=0)
            scene.adapt(image, (near[: mask.shape[0], : mask.shape[1]] == 0).view(np.uint8), 0.2)
        return mask

    def save(self, path: Path | str) -> None:
        """Write the background to a file."""
        if self._scene is None:
            raise MocapError(f"There is no background to save to {path} yet. Wait until it has been learned.")
        with open(path, "wb") as file:
            np.savez_compressed(file, version=_FILE_VERSION, mean=self._scene.mean, variance=self._scene.variance)

    def load(self, path: Path | str) -> None:
        """Take the background from a file that `save` wrote."""
        try:
            with np.load(path) as stored:
                self._begin(Scene(stored["mean"], stored["variance"]))
        except (OSError, ValueError, KeyError, zipfile.BadZipFile) as error:
            raise MocapError(f"{path} is not a saved background ({error}). Save it again.") from None

    def warm_up(self) -> None:
        """Compile or load every kernel. Changes no result."""
        other, image = SilhouetteExtractor(SilhouetteSettings()), np.full((96, 96, 3), 128, np.uint8)
        other.learn([image])
        image[32:64, 32:64, 0] = 0
        other.extract(image, 0.0)

    def _begin(self, scene: Scene) -> None:
        self.relearn()
        self._scene, self._palette, self._occupied = scene, Palette(), np.zeros(scene.tiles, np.uint8)

    def _segment(self, scene: Scene, image: Array, box: tuple[int, int, int, int], mask: Array) -> None:
        left, top, right, bottom = (side * TILE_PX for side in box)
        seen = np.stack(cv2.split(cells_of(image[top:bottom, left:right])))
        row, column = top // CELL_PX, left // CELL_PX
        colours, bins, odds = weigh_cells(
            seen,
            scene.cells,
            scene.gain,
            scene.noise,
            row,
            column,
            self._palette.density,
            self.settings.darkest_shadow,
            evidence.P,
        )
        labels = label_cells(odds, colours)
        tidy(labels, self.settings.smallest_blob_px / CELL_PX**2, self.settings.largest_hole_px / CELL_PX**2)
        cover = cv2.boxFilter(labels & 1, -1, (3, 3), normalize=False)
        count_colours(bins, cover == 9, self._palette.counts)
        height, width = labels.shape
        mask[top : top + 2 * height, left : left + 2 * width] = cv2.resize(labels, None, fx=2, fy=2, interpolation=0)
        outline.sharpen_outline(image, scene.mean, scene.gain, row, column, colours, cover, outline.R, mask)
        tiles = self._occupied[box[1] : box[3], box[0] : box[2]]
        tiles[:] = cv2.resize(labels, tiles.shape[::-1], interpolation=cv2.INTER_AREA) > 0


def _as_bgr(image: Array) -> Array:
    return cv2.cvtColor(image, cv2.COLOR_GRAY2BGR) if image.ndim == 2 else np.require(image, np.uint8, ["C", "W"])


def _boxes(active: Array) -> list[tuple[int, int, int, int]]:
    """Boxes (left, top, right, bottom) that cover the active tiles and do not overlap."""
    while True:
        outlines, _ = cv2.findContours(active, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
        boxes = [(x, y, x + w, y + h) for x, y, w, h in map(cv2.boundingRect, outlines)]
        if (
            len(boxes) < 2
            or all(
                len(outline) == 4 and active[b[1] : b[3], b[0] : b[2]].all()
                for outline, b in zip(outlines, boxes, strict=True)
            )
            or all(active[b[1] : b[3], b[0] : b[2]].all() for b in boxes)
        ):
            return boxes
        for left, top, right, bottom in boxes:
            active[top:bottom, left:right] = 1
