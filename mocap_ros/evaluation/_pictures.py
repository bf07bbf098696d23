"""The report's pictures, taken from frames that tracking has decoded. Their size in all is bounded."""

import base64
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body._landmarks import points_of
from mocap_ros.rig.camera import Camera
from mocap_ros.tracking.interface import Person, View
from mocap_ros.vision.resolution import shrink

FILM_BYTES, STILLS_BYTES = 3_000_000, 800_000  # as written into the page
STILL_COUNT, STILL_CAMERAS = 4, 4
_FILM_SIDE_PX, _STILL_SIDE_PX = 400, 320
_FILM_PIXELS = 8 * 400 * 300  # for all cameras together
_QUALITY = 60
_APART_S = 1.0
_MOST_OUTLINES, _MOST_CORNERS = 8, 400
_SKELETON_BYTES = 600  # allowed for what is drawn on a picture


@dataclass(frozen=True, eq=False)
class Picture:
    """A JPEG of the `window` (left, top, width, height) of a camera, and the silhouette's polygons as x, y, x, ..."""

    camera: Camera
    window: tuple[int, int, int, int]
    size: tuple[int, int]
    jpeg: bytes
    outlines: list[Array]

    @classmethod
    def of(cls, view: View, side_px: float, window: tuple[int, int, int, int] | None = None) -> "Picture":
        """The view or a window of it, made smaller if its longer side is above `side_px`."""
        left, top, width, height = window = window or (0, 0, *view.camera.size)
        scale = min(1.0, side_px / max(width, height))
        scale = 0.5 if 0.5 < scale < 0.7 else scale  # halving is much the fastest
        size = max(1, round(width * scale)), max(1, round(height * scale))
        mask, image = (
            None if each is None else shrink(each[top : top + height, left : left + width], size)
            for each in (view.mask, view.image)
        )
        pixels = np.asarray(mask) // 3 if image is None else image
        jpeg = cv2.imencode(".jpg", pixels, (cv2.IMWRITE_JPEG_QUALITY, _QUALITY))[1].tobytes()
        return cls(view.camera, window, size, jpeg, [] if mask is None else _outlines(mask))

    @property
    def page_bytes(self) -> int:
        """At most, for one person."""
        return len(self.jpeg) * 4 // 3 + sum(4 * len(outline) for outline in self.outlines) + _SKELETON_BYTES

    def drawn(self, people: Mapping[int, Array]) -> dict[str, Any]:
        """For the page, with the points (28, 3) of these people in half pixels."""
        skeletons = []
        for person_id, points in people.items():
            pixels = (self.camera.project(points) + 0.5 - self.window[:2]) / self.window[2:] * self.size
            if ((pixels >= 0) & (pixels < self.size)).all(axis=1).any():
                halves = (2 * pixels).round().ravel().tolist()
                skeletons.append({"id": person_id, "points": [int(v) if abs(v) < 1e4 else None for v in halves]})
        return {
            "camera": self.camera.name,
            "size": self.size,
            "jpeg": base64.b64encode(self.jpeg).decode(),
            "outlines": [outline.tolist() for outline in self.outlines],
            "people": skeletons,
        }


def _outlines(mask: Array) -> list[Array]:
    found = cv2.findContours((mask > 127).view(np.uint8), cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)[0]
    polygons = [cv2.approxPolyDP(each, 0.8, True) for each in sorted(found, key=len)[-_MOST_OUTLINES:]]
    return [polygon[:: len(polygon) // _MOST_CORNERS + 1].ravel() for polygon in polygons if len(polygon) > 2]


def _showing(views: Sequence[View]) -> list[View]:
    return [view for view in views if view.image is not None or view.mask is not None]


class Film:
    """Evenly spaced frame sets. Whenever they grow too large, every other one is dropped."""

    def __init__(self) -> None:
        self.shots: list[tuple[float, list[Picture]]] = []
        self._offered, self._stride, self._bytes = 0, 1, 0

    def add(self, time_s: float, views: Sequence[View]) -> None:
        """Offer the next frame set."""
        self._offered += 1
        if (self._offered - 1) % self._stride or not (views := _showing(views)):
            return
        side_px = min(_FILM_SIDE_PX, math.sqrt(_FILM_PIXELS / len(views)))
        self.shots.append((time_s, [Picture.of(view, side_px) for view in views]))
        self._bytes += sum(picture.page_bytes for picture in self.shots[-1][1])
        while self._bytes > FILM_BYTES and len(self.shots) > 1:
            self.shots, self._stride = self.shots[::2], 2 * self._stride
            self._bytes = sum(picture.page_bytes for _, pictures in self.shots for picture in pictures)


@dataclass(frozen=True, eq=False)
class _Moment:
    rating: float
    time_s: float
    person: Person
    views: Sequence[View]


class Stills:
    """The worst moments, at least a second apart. Their frames are only held until the end, which costs no time."""

    def __init__(self) -> None:
        self.moments: list[_Moment] = []  # the worst first

    def offer(self, rating: float, time_s: float, person: Person, views: Sequence[View]) -> None:
        """Keep this moment if its `rating` is among the lowest. NaN is never kept."""
        if not rating < (self.moments[-1].rating if len(self.moments) == STILL_COUNT else math.inf):
            return
        near = [moment for moment in self.moments if abs(moment.time_s - time_s) < _APART_S]
        if all(rating < moment.rating for moment in near):
            kept = [_Moment(rating, time_s, person, views), *(each for each in self.moments if each not in near)]
            self.moments = sorted(kept, key=lambda moment: moment.rating)[:STILL_COUNT]

    def shots(self) -> list[tuple[float, int, list[Picture]]]:
        """Each moment's time, its person, and close-ups from the cameras that show most of them."""
        shots, left = [], STILLS_BYTES
        for moment in self.moments:
            points = points_of(moment.person.joints, moment.person.landmarks)
            views = sorted(_showing(moment.views), key=lambda view: -view.camera.sees(points).sum())[:STILL_CAMERAS]
            pictures = [Picture.of(view, _STILL_SIDE_PX, _around(view.camera, points)) for view in views]
            left -= sum(picture.page_bytes for picture in pictures)
            if pictures and left >= 0:
                shots.append((moment.time_s, moment.person.id, sorted(pictures, key=lambda each: each.camera.name)))
        return shots


def _around(camera: Camera, points: Array) -> tuple[int, int, int, int] | None:
    """A square window around the points, as far as the picture has one; None if they are not in it."""
    pixels = camera.project(points[camera.sees(points)])
    if not len(pixels):
        return None
    low, high = pixels.min(axis=0), pixels.max(axis=0)
    size = np.minimum(max(1.35 * (high - low).max(), 64), camera.size).astype(int)
    (left, top), (width, height) = ((low + high - size) / 2).clip(0, camera.size - size).astype(int), size
    return int(left), int(top), int(width), int(height)
