"""One camera's silhouettes, by background subtraction."""

import logging
import math
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.compiled import brief_kernel
from mocap_ros.errors import MocapError
from mocap_ros.rig.camera import MAX_IMAGE_SIDE_PX
from mocap_ros.settings.silhouette import SilhouetteSettings
from mocap_ros.vision._tone import in_tones_of
from mocap_ros.vision.background import without_movers
from mocap_ros.vision.segmentation import evidence, stages
from mocap_ros.vision.segmentation.cells import TILE, TILE_PX, new_planes
from mocap_ros.vision.segmentation.labelling import TURNED_PLANES
from mocap_ros.vision.segmentation.palette import Palette
from mocap_ros.vision.segmentation.scene import Scene

_FILE_VERSION = 1
_LARGEST_FILE_BYTES = 2**31
_LESSONS = 12  # pictures kept while learning
_BLACK = 16
_SEEN, _GUESSED = (2.0, 1.0), (60.0, 10.0)  # variances of luma and chroma; real rooms belie a tighter guess
_ADAPTATION_STEP = 1 / 6  # of `adaptation_s`
_CONTEXT_CELLS = 4
_Known = tuple[Array, Array]  # a mask, and the tiles in which it is not to be believed
_log = logging.getLogger(__name__)


class Part:
    """Some of a picture, given as a map of 0 and 1 in cells of 2x2 pixels."""

    def __init__(self, cells: Array, shape: tuple[int, ...]) -> None:
        self.cells, rows, columns = cells, -(-shape[0] // TILE_PX), -(-shape[1] // TILE_PX)
        self.rest = cv2.resize(1 - cells, shape[1::-1], interpolation=cv2.INTER_NEAREST)
        near = np.zeros((rows * TILE, columns * TILE), np.uint8)
        near[: cells.shape[0], : cells.shape[1]] = cv2.dilate(cells, np.ones((2 * _CONTEXT_CELLS + 1,) * 2, np.uint8))
        self.tiles = near.reshape(rows, TILE, -1).max(axis=1).reshape(rows, columns, TILE).max(axis=2)


class SilhouetteExtractor:
    """Turns one camera's images into masks. The same images and times always give the same masks."""

    def __init__(self, settings: SilhouetteSettings) -> None:
        self.settings = settings  # a shell may replace these between frames
        self.relearn()

    @property
    def is_learning(self) -> bool:
        """Whether there is no background yet."""
        return self._segmenter is None

    def relearn(self) -> None:
        """Forget the background, and learn it from the next `learning_s` seconds of images."""
        self._segmenter: _Segmenter | None = None
        self._shape: tuple[int, ...] | None = None
        self._lessons: list[Array] = []
        self._untoned: list[Array] = []  # the empty scene, until an image has shown the camera's present tones
        self._learned_ms = 0
        self._last_time_s: float | None = None

    def learn(self, images: Sequence[Array]) -> None:
        """Take the background from pictures of the empty scene."""
        if len({image.shape[:2] for image in images}) != 1:
            raise MocapError("A background needs one or more pictures of the empty scene, all of one size.")
        self._begin(Scene.from_images([_in_whole_tiles(image) for image in images]), images[0].shape[:2])
        self._untoned = list(map(_as_bgr, images))

    def extract(self, image: Array, time_s: float) -> Array | None:
        """The mask (H, W), 0 or 255, of a BGR or grey image.

        None while the background is being learned, and while the camera is covered, blinded or turned away.
        """
        return self._extract(image, time_s, None)

    def amend(self, mask: Array, image: Array, time_s: float, part: Part) -> Array:
        """Another extractor's `mask` of the image, with this one's in a `part` of it. Only that part costs time."""
        own = self._extract(image, time_s, (mask, part.tiles))
        return mask if own is None else np.asarray(cv2.copyTo(mask, part.rest, own))

    def _extract(self, image: Array, time_s: float, known: _Known | None) -> Array | None:
        height, width = shape = image.shape[:2]
        if self._shape not in (None, shape):
            _log.warning("The images are now %dx%d, unlike the background, which is learned again.", width, height)
            self.relearn()
        self._shape, elapsed_ms = shape, self._elapsed_ms(time_s)
        if self._segmenter is None:
            self._study(image, elapsed_ms)
            return None
        if self._untoned and (toned := in_tones_of(_as_bgr(image), self._untoned)):
            self._segmenter, self._untoned = _Segmenter(Scene.from_images(list(map(_in_whole_tiles, toned)))), []
        mask = self._segmenter.segment(_in_whole_tiles(image), elapsed_ms, self.settings, known)
        if mask is not None:
            self._untoned = []
        return mask if mask is None or mask.shape == shape else mask[:height, :width].copy()

    def repaint(self, image: Array, cells: Array, guessed: bool) -> None:
        """Replace the background at the marked cells of 2x2 pixels. A `guessed` one is held loosely."""
        if self._segmenter is not None and image.shape[:2] == self._shape:
            self._segmenter.scene.repaint(_in_whole_tiles(image), cells, _GUESSED if guessed else _SEEN)

    def save(self, path: Path | str) -> None:
        """Write the background to a file."""
        if self._segmenter is None:
            raise MocapError(f"There is no background to save to {path} yet. Wait until it has been learned.")
        partial = Path(f"{path}.partial")
        try:
            with partial.open("wb") as file:
                planes = self._segmenter.scene.planes
                np.savez_compressed(file, version=_FILE_VERSION, shape=np.array(self._shape), planes=planes)
            partial.replace(path)
        except OSError as error:
            if partial.is_file():
                partial.unlink()
            raise MocapError(f"{path} cannot be written ({error.strerror}). Choose another place.") from None

    def load(self, path: Path | str) -> None:
        """Take the background from a file that `save` wrote. A bad file leaves the present one in use."""
        try:
            with open(path, "rb") as file, np.lib.npyio.NpzFile(file) as stored:
                if sum(member.file_size for member in zipfile.ZipFile(file).infolist()) > _LARGEST_FILE_BYTES:
                    raise ValueError("it is too large")
                if stored["version"].tolist() != _FILE_VERSION:
                    raise ValueError("it is of another version")
                (height, width), planes = stored["shape"].astype(int).tolist(), stored["planes"]
            if not (0 < height <= MAX_IMAGE_SIDE_PX and 0 < width <= MAX_IMAGE_SIDE_PX):
                raise ValueError("its size is impossible")
            scene = Scene((-(-height // TILE_PX), -(-width // TILE_PX)))
            if planes.shape != scene.planes.shape or planes.dtype != np.int16 or planes[:6].min() < 0:
                raise ValueError("its content does not fit its size")
        except (
            OSError,
            ValueError,
            TypeError,
            LookupError,
            EOFError,
            MemoryError,
            RuntimeError,
            zipfile.BadZipFile,
            zlib.error,
        ) as error:
            raise MocapError(f"{path} cannot be read as a saved background ({error}). Save it again.") from None
        scene.planes[:] = planes
        self._begin(scene, (height, width))

    def warm_up(self) -> None:
        """Compile or load every kernel. Changes no result."""
        other, image = SilhouetteExtractor(self.settings), np.full((96, 96, 3), 128, np.uint8)
        other.learn([image])
        other.extract(image, 0.0)

    def _begin(self, scene: Scene, shape: tuple[int, ...]) -> None:
        self.relearn()
        self._segmenter, self._shape = _Segmenter(scene), shape

    def _elapsed_ms(self, time_s: float) -> int:
        """Time since the last image, which never runs back and does not depend on how stamps were rounded."""
        last_s, self._last_time_s = self._last_time_s, time_s
        if last_s is None:
            return 0
        step_s = min(time_s - last_s, 1.0) if time_s > last_s else 1 / 30
        return math.floor(1000 * step_s + 0.87)  # no common frame period lies near a step of this rounding

    def _study(self, image: Array, elapsed_ms: int) -> None:
        if image[::8, ::8].max() < _BLACK:  # a camera that is still starting, or has its cap on
            return
        self._learned_ms += elapsed_ms
        duration_ms = 1000 * self.settings.learning_s
        if self._learned_ms * _LESSONS >= len(self._lessons) * duration_ms:
            self._lessons.append(_as_bgr(image).copy())
        if self._learned_ms >= duration_ms:
            self.learn(without_movers(self._lessons))
            self._untoned = []


class _Segmenter:
    """The work on each image, and what is carried from one to the next."""

    def __init__(self, scene: Scene) -> None:
        self.scene, self._palette = scene, Palette()
        self._work, self._turned = (
            new_planes(evidence.PLANES, scene.tiles),
            new_planes(TURNED_PLANES, (scene.tiles[1], 1)),
        )
        self._active, self._occupied = np.zeros((2, *scene.tiles), np.uint8)
        self._everywhere = np.ones(scene.tiles, np.uint8)
        self._runs = np.empty((self._active.size * TILE**2 + 1, 4), np.int32)
        self._noise, self._tint = np.ones(3, np.float32), np.zeros(2, np.float32)
        self._frames_with_people = 0
        self._since_adapting = 0.0

    def segment(
        self, image: Array, elapsed_ms: int, settings: SilhouetteSettings, known: _Known | None
    ) -> Array | None:
        scene, palette, sigmas = self.scene, self._palette, float(settings.threshold_sigmas)
        limits = (
            sigmas, (sigmas / SilhouetteSettings.threshold_sigmas) ** 2, float(settings.shadow_depth),
            settings.smallest_blob_px / 4, settings.largest_hole_px / 4,
        )  # fmt: skip
        mask, wanted = np.empty(image.shape[:2], np.uint8), known[1] if known else self._everywhere
        brightness, anybody = stages.segment(
            image, scene.planes, scene.next_sample(), scene.findings, scene.gain, scene.noise, self._occupied, wanted,
            self._noise, self._tint, palette.density, palette.counts, limits, self._work, self._turned, self._active,
            self._runs, mask.view(np.uint16),
        )  # fmt: skip
        if not brightness:
            return None
        scene.brightness = brightness
        if anybody:
            self._learn_people()
        if known:
            _occupy_the_rest(*known, self._occupied)
        self._adapt(image, elapsed_ms / (1000 * settings.adaptation_s))
        return mask

    def _learn_people(self) -> None:
        self._frames_with_people += 1
        if self._frames_with_people < 16 or self._frames_with_people % 4 == 0:
            self._palette.refresh()

    def _adapt(self, image: Array, time_constants: float) -> None:
        """Now and then let the background follow the image, but never at or beside a person."""
        self._since_adapting += time_constants
        if self._since_adapting >= _ADAPTATION_STEP:
            self._since_adapting = 0.0
            self.scene.adapt(image, 1 - cv2.dilate(self._occupied, np.ones((3, 3), np.uint8)), _ADAPTATION_STEP)


@brief_kernel
def _occupy_the_rest(mask: Array, wanted: Array, occupied: Array) -> None:
    """People must neither speak for the light nor join the background where only another's mask shows them."""
    for y in range(2, mask.shape[0], 8):
        for x in range(2, mask.shape[1], 4):
            if mask[y, x] and not wanted[y // TILE_PX, x // TILE_PX]:
                occupied[y // TILE_PX, x // TILE_PX] = 1


def _as_bgr(image: Array) -> Array:
    if image.dtype != np.uint8 or not image.size or image.ndim < 2 or image.shape[2:] not in ((), (3,)):
        raise MocapError(f"An image of {image.dtype} with shape {image.shape} is neither 8-bit BGR nor 8-bit grey.")
    return cv2.cvtColor(image, cv2.COLOR_GRAY2BGR) if image.ndim == 2 else image


def _in_whole_tiles(image: Array) -> Array:
    """The image as the kernels take it, mirrored at its bottom and right as far as the last tiles reach."""
    image = _as_bgr(image)
    below, beside = -image.shape[0] % TILE_PX, -image.shape[1] % TILE_PX
    if below or beside:
        return cv2.copyMakeBorder(image, 0, below, 0, beside, cv2.BORDER_REFLECT)
    return image if image.flags.c_contiguous and image.flags.writeable else image.copy()
