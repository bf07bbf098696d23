"""The pose network: what it says of one person in one crop of one picture, and where in a picture people may be."""

import functools
import math
import os
import struct
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body._keypoints import KEYPOINT as KEYPOINT
from mocap_ros.body._keypoints import KEYPOINT_NAMES as KEYPOINT_NAMES
from mocap_ros.body._keypoints import MIRROR_KEYPOINTS as MIRROR_KEYPOINTS
from mocap_ros.errors import MocapError
from mocap_ros.vision._models import read_models


class Crop(NamedTuple):
    """A square in a picture, in pixels: centred on the hips, and turned so that the shoulders are above them."""

    x: float
    y: float
    half_side: float
    turn_rad: float = 0.0  # 0 for a person who is upright in the picture; clockwise

    @classmethod
    def around(cls, hips: Array, shoulders: Array, half_side: float) -> "Crop":
        """The crop for a person whose hips and shoulders have these middles."""
        (x, y), (dx, dy) = hips.tolist(), (shoulders - hips).tolist()
        return cls(x, y, float(half_side), math.atan2(dx, -dy))

    def to_picture(self, side: int) -> Array:
        """The affine map (2, 3) from the pixels of the crop, resampled to `side` by `side`, to the picture's."""
        scale, middle = 2 * self.half_side / side, (side - 1) / 2
        cosine, sine = scale * math.cos(self.turn_rad), scale * math.sin(self.turn_rad)
        return np.array(
            [[cosine, -sine, self.x - middle * (cosine - sine)], [sine, cosine, self.y - middle * (sine + cosine)]]
        )

    def scaled(self, factor: float) -> "Crop":
        """The same crop in a picture that is `factor` times as large."""
        return Crop(
            (self.x + 0.5) * factor - 0.5, (self.y + 0.5) * factor - 0.5, self.half_side * factor, self.turn_rad
        )


@dataclass(frozen=True, eq=False)
class Reading:
    """The network's answer for one crop. It gives a pose even where there is nobody: then `score` is low."""

    crop: Crop
    score: float  # 0 to 1: that this is a person
    pixels: Array  # (keypoints, 2), in the picture
    visibility: Array  # (keypoints,), 0 to 1: that a keypoint is in the picture and not hidden
    lifted_m: Array  # (keypoints, 3): a guess from this view alone, about the hips, along the camera's axes
    logits: Array  # (side, side) in the crop: positive on the person
    next_crop: Crop  # the crop that the network would have liked
    palms: Array = field(default_factory=lambda: np.zeros((2, 3)))  # left, right: unit, from little to index finger

    def logits_in(self, size: tuple[int, int], outside: float = -20.0) -> Array:
        """The mask's logits at each pixel of the picture, whose `size` is (width, height)."""
        matrix, flags = self.crop.to_picture(len(self.logits)), cv2.INTER_LINEAR
        return np.asarray(cv2.warpAffine(self.logits, matrix, size, flags=flags, borderValue=(outside,)))

    def scaled(self, factor: float) -> "Reading":
        """The same reading of a picture that is `factor` times as large."""
        pixels, crops = (self.pixels + 0.5) * factor - 0.5, (self.crop.scaled(factor), self.next_crop.scaled(factor))
        return Reading(crops[0], self.score, pixels, self.visibility, self.lifted_m, self.logits, crops[1], self.palms)


class PoseNetwork(Protocol):
    """All that the product asks of a network. The same picture and crop always give the same answer."""

    def read(self, image: Array, crop: Crop) -> Reading:
        """The person in a crop of a BGR picture."""

    def detect(self, image: Array) -> list[Crop]:
        """Crops that may hold a person, the likeliest first. It may miss people who are small or turned away."""


# BlazePose's landmarks for each keypoint; a knuckle lies between those of the index and the little finger.
_LANDMARKS = np.array(
    [(n, n) for n in (11, 13, 15, 12, 14, 16, 23, 25, 27, 24, 26, 28, 29, 31, 30, 32)]
    + [(17, 19), (18, 20), *((n, n) for n in (0, 2, 5, 7, 8))]
)
_AIMING_LANDMARKS, _AIMING_MARGIN = (33, 34), 1.25
_LANDMARK_SIDE, _DETECTOR_SIDE = 256, 224
_HEAT_REACH, _LEAST_HEAT = 3, 0.5
_LEAST_DETECTION, _MOST_DETECTIONS = 0.3, 4


class BlazePose:
    """Google's BlazePose GHUM on LiteRT, on one thread."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        landmarks, self._detector_model = read_models(folder)
        landmarks, side = _with_smaller_mask(landmarks)
        shapes = [(1, 195), (1, 1), (1, side, side, 1), (1, 64, 64, 39), (1, 117)]
        self._landmarks = _Model(landmarks, folder, _LANDMARK_SIDE, shapes)

    def __reduce__(self) -> tuple[Any, ...]:
        return load_network, (self._folder,)

    @functools.cached_property
    def _detector(self) -> "_Model":
        count = len(_anchors())
        return _Model(self._detector_model, self._folder, _DETECTOR_SIDE, [(1, count, 12), (1, count, 1)])

    def read(self, image: Array, crop: Crop) -> Reading:
        landmarks, score, logits, heat, lifted = self._landmarks.run(
            _cut(image, crop, _LANDMARK_SIDE) / np.float32(255)
        )
        landmarks, matrix = landmarks.reshape(39, 5).astype(np.float64), crop.to_picture(_LANDMARK_SIDE)
        pixels = (_sharpened(landmarks[:, :2], heat[0]) - 0.5) @ matrix[:, :2].T + matrix[:, 2]
        inside = ((pixels >= 0) & (pixels < image.shape[1::-1])).all(axis=1)
        visibility = _sigmoid(landmarks[:, 3:].min(axis=1)) * inside
        lifted = lifted.reshape(39, 3).astype(np.float64)
        lifted[:, :2] = lifted[:, :2] @ matrix[:, :2].T * (_LANDMARK_SIDE / (2 * crop.half_side))
        palms = lifted[[19, 20]] - lifted[[17, 18]]
        palms /= np.linalg.norm(palms, axis=1, keepdims=True) + 1e-9
        next_crop = _aimed(*pixels[list(_AIMING_LANDMARKS)])
        pixels, visibility, lifted = (each[_LANDMARKS].mean(axis=1) for each in (pixels, visibility, lifted))
        return Reading(crop, float(score[0, 0]), pixels, visibility, lifted, logits[0, :, :, 0], next_crop, palms)

    def detect(self, image: Array) -> list[Crop]:
        height, width = image.shape[:2]
        whole = Crop((width - 1) / 2, (height - 1) / 2, max(width, height) / 2)
        boxes, logits = self._detector.run(_cut(image, whole, _DETECTOR_SIDE) / np.float32(127.5) - 1)
        scores, matrix = _sigmoid(logits[0, :, 0].astype(np.float64)), whole.to_picture(_DETECTOR_SIDE)
        points = boxes[0].reshape(-1, 6, 2) + _anchors()[:, None]  # the face's middle, its size, the hips, the reach
        crops: list[Crop] = []
        while len(crops) < _MOST_DETECTIONS and scores.max() > _LEAST_DETECTION:
            best = scores.argmax()
            same = np.abs(points[:, 0] - points[best, 0]).max(axis=1) <= abs(boxes[0, best, 2]) / 2
            aim = np.average(points[same, 2:4], axis=0, weights=scores[same] * (scores[same] > _LEAST_DETECTION))
            crops.append(_aimed(*((aim - 0.5) @ matrix[:, :2].T + matrix[:, 2])))
            scores[same] = 0.0
        return crops


@functools.cache
def load_network(folder: Path) -> PoseNetwork:
    """The network whose models are in this folder, loaded once for each process. Raises `MocapError` without them."""
    return BlazePose(folder)


def _with_smaller_mask(model: bytes) -> tuple[bytes, int]:
    """The landmark model without the last doubling of its mask, and the mask's side then.

    That step sees nothing new of the picture, and the layers after it take a sixth of a run. Its size is a constant of
    eight bytes; a model in which that cannot be told from others is left as it is.
    """
    whole, half = (struct.pack("<3i", 8, side, side) for side in (_LANDMARK_SIDE, _LANDMARK_SIDE // 2))
    return (model.replace(whole, half), _LANDMARK_SIDE // 2) if model.count(whole) == 1 else (model, _LANDMARK_SIDE)


class _Model:
    """One LiteRT model, whose outputs are told apart by their shapes."""

    def __init__(self, content: bytes, folder: Path, side: int, shapes: list[tuple[int, ...]]) -> None:
        try:
            from ai_edge_litert.interpreter import Interpreter
        except ImportError as error:
            raise MocapError(f"LiteRT cannot be loaded ({error}). Run `pip install ai-edge-litert`.") from None
        try:
            self._interpreter = Interpreter(model_content=content, num_threads=1)
            with _without_banner():
                self._interpreter.allocate_tensors()
            inputs, outputs = (
                {tuple(tensor["shape"].tolist()): tensor["index"] for tensor in tensors}
                for tensors in (self._interpreter.get_input_details(), self._interpreter.get_output_details())
            )
            self._input, self._outputs = inputs[1, side, side, 3], [outputs[shape] for shape in shapes]
        except (ValueError, RuntimeError, KeyError):
            raise MocapError(
                f"The models in {folder} are not BlazePose's. Remove them, and run `mocap-ros models`."
            ) from None
        self._lock = threading.Lock()

    def run(self, pixels: Array) -> list[Array]:
        with self._lock:
            self._interpreter.set_tensor(self._input, pixels[None])
            self._interpreter.invoke()
            return [self._interpreter.get_tensor(index) for index in self._outputs]


@contextmanager
def _without_banner() -> Iterator[None]:
    """LiteRT announces itself on the standard error's descriptor, and has no switch for that."""
    with ExitStack() as stack:
        with suppress(OSError):
            stack.callback(os.close, kept := os.dup(2))
            stack.callback(os.dup2, kept, 2)
            os.dup2(stack.enter_context(open(os.devnull, "wb")).fileno(), 2)
        yield


def _cut(image: Array, crop: Crop, side: int) -> Array:
    """The crop as RGB (side, side, 3), black beyond the picture. A large one is cut larger and averaged down."""
    factor = min(4, max(1, round(2 * crop.half_side / side)))
    size, flags = (factor * side, factor * side), cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    pixels = cv2.warpAffine(image, crop.to_picture(factor * side), size, flags=flags)
    if factor > 1:
        pixels = cv2.resize(pixels, (side, side), interpolation=cv2.INTER_AREA)
    return np.asarray(cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB))


def _sigmoid(logits: Array) -> Array:
    return np.asarray(0.5 + 0.5 * np.tanh(logits / 2))


def _aimed(hips: Array, reach: Array) -> Crop:
    return Crop.around(hips, reach, max(8.0, _AIMING_MARGIN * math.dist(hips, reach)))


def _sharpened(places: Array, heat: Array) -> Array:
    """Each landmark moved to the centroid of its heat map nearby, where that has a clear peak."""
    cell, steps = _LANDMARK_SIDE / len(heat), np.arange(-_HEAT_REACH, _HEAT_REACH + 1)
    columns, rows = np.floor(places / cell).astype(int).T[:, :, None] + steps
    columns, rows = np.broadcast_arrays(columns[:, None, :], rows[:, :, None])
    inside = (np.minimum(columns, rows) >= 0) & (np.maximum(columns, rows) < len(heat))
    weights = inside * _sigmoid(heat[rows % len(heat), columns % len(heat), np.arange(len(places))[:, None, None]])
    centroids = np.stack([(weights * each).sum(axis=(1, 2)) for each in (columns, rows)], axis=1)
    centroids *= cell / (weights.sum(axis=(1, 2))[:, None] + 1e-9)
    return np.where(weights.max(axis=(1, 2))[:, None] > _LEAST_HEAT, centroids, places)


@functools.cache
def _anchors() -> Array:
    """The middle of each of the detector's boxes, in its input's pixels."""
    grids = [(np.indices((_DETECTOR_SIDE // step,) * 2)[::-1].reshape(2, -1).T + 0.5) * step for step in (8, 16, 32)]
    return np.concatenate([grid.repeat(count, axis=0) for grid, count in zip(grids, (2, 2, 6), strict=True)])
