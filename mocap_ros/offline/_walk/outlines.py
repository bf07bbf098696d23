"""A second look at the footage, now that the cameras are roughly known: the walker's mask at chosen instants."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body._keypoints import KEYPOINT
from mocap_ros.formats.board_footage import BoardFootage
from mocap_ros.offline._walk.keypoints import Sightlines, Witness, common_times, weights_of
from mocap_ros.offline._walk.labels import best_order
from mocap_ros.progress import progress_bar
from mocap_ros.rig.camera import Camera
from mocap_ros.rig.framing import cropped
from mocap_ros.vision._network import Crop, PoseNetwork, Reading

PAIRS, _READINGS = 60, 600  # of instants, which give the body's speed; fewer for a rig of many cameras
_SHORTEST_STEP_S, _LONGEST_STEP_S = 0.03, 0.13
_CANDIDATES = 400
_MASK_PX, _JPEG_PX = 384, 640
_CROP_MARGIN, _LEAST_HALF_SIDE_M = 1.35, 0.9
_LEAST_IN_PICTURE = 0.3
_LEAST_SCORE, _LARGEST_MISS_M = 0.05, 0.1
_HIPS, _SHOULDERS = ([KEYPOINT[f"{side}_{name}"] for side in ("left", "right")] for name in ("hip", "shoulder"))


@dataclass(frozen=True, eq=False)
class Glimpse:
    """The walker in one frame. `mask` shows the square `box` (left, top, side) of the picture, `jpeg` all of it."""

    time_s: float
    pixels: Array
    weights: Array
    box: tuple[int, int, int]
    mask: Array
    jpeg: Array

    def camera(self, whole: Camera) -> Camera:
        """The camera of `mask`."""
        left, top, side = self.box
        return cropped(whole, left, top, (side, side)).resized((len(self.mask), len(self.mask)))


@dataclass(frozen=True, eq=False)
class Instant:
    """A time on the common clock, the keypoints' places then, and each camera's nearest frame, by camera number."""

    time_s: float
    points: Array
    glimpses: dict[int, Glimpse] = field(default_factory=dict)


def look_again(footage: BoardFootage, network: PoseNetwork, witnesses: Sequence[Witness]) -> list[Instant]:
    """Pairs of instants a frame apart, spread evenly over the movement, each of which two cameras or more show."""
    clocks = [footage.clock(name) for name in footage.names]
    periods_s = [float(np.median(np.diff(clock))) for clock in clocks]
    step_s = max(periods_s) * np.ceil(_SHORTEST_STEP_S / max(periods_s))
    starts_s = _telling_times(witnesses, min(PAIRS, _READINGS // (2 * len(clocks))))
    starts_s = np.unique(np.floor((starts_s - clocks[0][0]) / (2 * step_s))) * 2 * step_s + clocks[0][0]
    times_s = (starts_s[:, None] + [0, step_s]).ravel()
    instants = list(map(Instant, times_s.tolist(), Sightlines(witnesses, times_s).points()))
    with progress_bar("outlines", len(instants) * len(clocks)) as advance:
        for c, (name, clock, witness) in enumerate(zip(footage.names, clocks, witnesses, strict=True)):
            camera, lags_s = witness.station.camera, np.abs(clock - witness.station.delay_s - times_s[:, None])
            wanted = {
                int(lags.argmin()): instant
                for instant, lags in zip(instants, lags_s, strict=True)
                if lags.min() < 0.6 * periods_s[c] and camera.sees(instant.points).mean() > _LEAST_IN_PICTURE
            }
            advance(len(instants) - len(wanted))
            for number, image in footage.colour_frames(name, list(wanted)):
                instant = wanted[number]
                if glimpse := _glimpse(network, image, camera, instant.points, float(clock[number])):
                    instant.glimpses[c] = glimpse
                advance(1)
    pairs = zip(instants[::2], instants[1::2], strict=True)
    return [each for pair in pairs if min(len(each.glimpses) for each in pair) > 1 for each in pair]


def _telling_times(witnesses: Sequence[Witness], count: int) -> Array:
    """Times between which the body moves equally far: a pose that is held counts once."""
    times_s = common_times(witnesses, _CANDIDATES)
    steps_m = np.linalg.norm(np.diff(Sightlines(witnesses, times_s).points(), axis=0), axis=2).mean(axis=1)
    way_m = np.cumsum(np.minimum(steps_m, 3 * np.median(steps_m)))
    return np.asarray(times_s[np.searchsorted(way_m, (np.arange(count) + 0.5) / count * way_m[-1])])


def _glimpse(network: PoseNetwork, image: Array, camera: Camera, points: Array, time_s: float) -> Glimpse | None:
    hips, shoulders = points[_HIPS].mean(axis=0), points[_SHOULDERS].mean(axis=0)
    half_side_m = max(_LEAST_HALF_SIDE_M, _CROP_MARGIN * np.linalg.norm(points - hips, axis=1).max())
    across = np.cross(camera.rotation[1], hips - camera.centre)
    pixels = camera.project(np.array([hips, shoulders, hips + 0.1 * across / np.linalg.norm(across)]))
    if not np.isfinite(pixels).all():
        return None
    reading = network.read(image, Crop.around(pixels[0], pixels[1], 10 * half_side_m * math.dist(pixels[2], pixels[0])))
    (order,), (miss_m,) = best_order(
        points - camera.centre, camera.rays(reading.pixels)[None], reading.visibility[None]
    )
    if reading.score < _LEAST_SCORE or miss_m > _LARGEST_MISS_M:
        return None
    stride = max(1, max(camera.size) // _JPEG_PX)
    jpeg = cv2.imencode(".jpg", image[::stride, ::stride], (cv2.IMWRITE_JPEG_QUALITY, 85))[1]
    return Glimpse(time_s, reading.pixels[order], weights_of(reading.visibility[order]), *_mask(reading), jpeg)


def _mask(reading: Reading) -> tuple[tuple[int, int, int], Array]:
    """A square around the person, and their mask in it at one size, however large or small they are."""
    crop = reading.crop
    left, top, side = round(crop.x - crop.half_side), round(crop.y - crop.half_side), round(2 * crop.half_side)
    inside = crop._replace(x=crop.x - left, y=crop.y - top).scaled(_MASK_PX / side)
    logits = cv2.warpAffine(reading.logits, inside.to_picture(len(reading.logits)), (_MASK_PX,) * 2, borderValue=(-20,))
    return (left, top, side), (logits > 0).astype(np.uint8) * 255
