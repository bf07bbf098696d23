"""The people in each camera's footage, followed in that picture alone."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.formats.board_footage import BoardFootage
from mocap_ros.progress import progress_bar
from mocap_ros.vision._network import Crop, PoseNetwork, Reading

INSTANTS = 130  # that are read, not counting those at which nothing moves
_STEPS_S = 1 / 31, 0.2  # between them: the shortest and the longest
_ENOUGH_READINGS, _PATIENCE = 25, 3  # for a camera that has seen less, so many times `INSTANTS` are read
_THUMBNAIL_PX, _CHANGED_LEVELS, _LEAST_BLOB = 160, 14, 0.03  # the last as a share of the thumbnail's side
_MOST_PEOPLE = 3
_FOUND_SCORE, _KEPT_SCORE = 0.7, 0.1
_POOR_AIM, _LOST_AIM = 0.15, 0.5  # in half sides of the crop
_LOST_S, _SEARCH_S = 0.45, 0.3


@dataclass(frozen=True, eq=False)
class Track:
    """One person in one camera, as `Reading`s have it: N times, and arrays (N, keypoints, ...)."""

    times_s: Array
    pixels: Array
    visibility: Array
    lifted_m: Array

    @property
    def sizes_px(self) -> Array:
        """How large (N,) the person is in the picture: the keypoints' spread."""
        return np.asarray(np.sqrt(self.pixels.var(axis=1).sum(axis=1)) + 1e-6)

    def __getitem__(self, chosen: Array) -> "Track":
        return Track(self.times_s[chosen], self.pixels[chosen], self.visibility[chosen], self.lifted_m[chosen])


def watch(footage: BoardFootage, network: PoseNetwork) -> list[list[Track]]:
    """Each camera's tracks. The cameras are read side by side, so that long footage ends at one time for all."""
    clocks = [footage.clock(name) for name in footage.names]
    start_s, end_s = min(clock[0] for clock in clocks), max(clock[-1] for clock in clocks)
    step_s = float(np.clip((end_s - start_s) / INSTANTS, *_STEPS_S))
    watchers = [_Watcher(network, clock) for clock in clocks]
    numbers = [np.unique((clock - start_s) // step_s, return_index=True)[1].tolist() for clock in clocks]
    streams = [footage.colour_frames(name, own) for name, own in zip(footage.names, numbers, strict=True)]
    upcoming, busy = [next(stream, None) for stream in streams], 0
    with progress_bar("person", min(INSTANTS, max(map(len, numbers))), "instants") as advance:
        while due := {c: (clocks[c][frame[0]] - start_s) // step_s for c, frame in enumerate(upcoming) if frame}:
            moved = False
            for c, frame in enumerate(upcoming):
                if frame and due[c] == min(due.values()):
                    moved |= watchers[c].see(*frame)
                    upcoming[c] = next(streams[c], None)
            busy += moved
            advance(moved and busy <= INSTANTS)
            if busy > INSTANTS * (1 if min(each.readings for each in watchers) >= _ENOUGH_READINGS else _PATIENCE):
                break
    return [watcher.tracks() for watcher in watchers]


def misaim(crop: Crop, other: Crop) -> float:
    """How unlike two crops are, in half sides."""
    shift = math.hypot(crop.x - other.x, crop.y - other.y) / max(crop.half_side, other.half_side)
    turn = abs(math.remainder(crop.turn_rad - other.turn_rad, math.tau))
    return max(shift, abs(math.log(crop.half_side / other.half_side)), turn / 2)


class _Followed:
    def __init__(self) -> None:
        self.rows: list[tuple[float, Array, Array, Array]] = []
        self.crops: list[Crop] = []

    def add(self, time_s: float, reading: Reading) -> None:
        self.rows.append((time_s, reading.pixels, reading.visibility, reading.lifted_m))
        self.crops.append(reading.next_crop)

    def expected(self, time_s: float) -> Crop:
        last, before = self.crops[-1], self.crops[-2:][0]
        lead = min(1.0, (time_s - self.rows[-1][0]) / (self.rows[-1][0] - self.rows[-2:][0][0] + 1e-9))
        return last._replace(x=last.x + lead * (last.x - before.x), y=last.y + lead * (last.y - before.y))


class _Watcher:
    def __init__(self, network: PoseNetwork, clock: Array) -> None:
        self._network, self._clock = network, clock
        self._all: list[_Followed] = []
        self._present: list[_Followed] = []
        self._thumbnail: Array | None = None
        self._search_due_s = -math.inf

    @property
    def readings(self) -> int:
        return sum(len(each.rows) for each in self._all)

    def tracks(self) -> list[Track]:
        return [Track(*map(np.array, zip(*each.rows, strict=True))) for each in self._all]

    def see(self, number: int, image: Array) -> bool:
        """Follow the people into this frame. False if nothing in it has changed, which costs nothing."""
        time_s, blobs = float(self._clock[number]), self._changes(image)
        if not blobs:
            return False
        taken: list[Crop] = []
        for person in self._present:
            expected = person.expected(time_s)
            reading = self._read(image, expected, tries=2)
            is_near = misaim(expected, reading.next_crop) < _LOST_AIM
            if reading.score > _KEPT_SCORE and is_near and _is_new(reading.next_crop, taken):
                person.add(time_s, reading)
                taken.append(reading.next_crop)
        self._present = [each for each in self._present if time_s - each.rows[-1][0] < _LOST_S]
        strays = [blob for blob in blobs if not any(_covers(crop, blob) for crop in taken)]
        if strays and time_s >= self._search_due_s and len(self._present) < _MOST_PEOPLE:
            self._search_due_s = time_s + _SEARCH_S * (1 + len(taken))
            self._search(image, time_s, strays[0], taken)
        return True

    def _search(self, image: Array, time_s: float, blob: Crop, taken: Sequence[Crop]) -> None:
        for crop in itertools.islice((each for each in self._guesses(image, blob) if _is_new(each, taken)), 2):
            reading = self._read(image, crop, tries=3)
            if reading.score > _FOUND_SCORE and _is_new(reading.next_crop, taken):
                self._all.append(person := _Followed())
                self._present.append(person)
                return person.add(time_s, reading)
        return None

    def _guesses(self, image: Array, blob: Crop) -> Iterator[Crop]:
        """The detector misses people who are small in its picture, so it is shown only the part that moves."""
        reach = max(2.5 * blob.half_side, max(image.shape) / 8)
        left, top = max(0, round(blob.x - reach)), max(0, round(blob.y - reach))
        for crop in self._network.detect(image[top : round(blob.y + reach), left : round(blob.x + reach)]):
            if _covers(found := crop._replace(x=crop.x + left, y=crop.y + top), blob):
                yield found
        yield blob._replace(turn_rad=self._all[-1].crops[-1].turn_rad if self._all else 0.0)

    def _read(self, image: Array, crop: Crop, tries: int) -> Reading:
        reading = self._network.read(image, crop)
        if tries > 1 and misaim(crop, reading.next_crop) > _POOR_AIM and (tries > 2 or reading.score > _KEPT_SCORE):
            return self._read(image, reading.next_crop, tries - 1)
        return reading

    def _changes(self, image: Array) -> list[Crop]:
        """Crops around what has changed since the last frame that was read, the largest first."""
        height, width = image.shape[:2]
        pixel = max(1.0, max(width, height) / _THUMBNAIL_PX)
        size = max(1, round(width / pixel)), max(1, round(height / pixel))
        small, before = cv2.resize(image, size, interpolation=cv2.INTER_AREA), self._thumbnail
        if before is None:
            self._thumbnail = small
            return [Crop(width / 2, height / 2, max(width, height) / 2)]
        changed = (cv2.absdiff(small, before).max(axis=2) > _CHANGED_LEVELS).astype(np.uint8)
        boxes = cv2.connectedComponentsWithStats(cv2.dilate(changed, np.ones((7, 7), np.uint8)))[2][1:]
        boxes = boxes[boxes[:, 2:4].max(axis=1, initial=0) - 6 > _LEAST_BLOB * _THUMBNAIL_PX]
        if len(boxes):
            self._thumbnail = small
        boxes = (boxes[np.argsort(-boxes[:, 4])] * pixel).tolist()
        return [Crop(x + w / 2, y + h / 2, 0.65 * max(w, h)) for x, y, w, h, _ in boxes]


def _is_new(crop: Crop, taken: Sequence[Crop]) -> bool:
    return all(misaim(crop, other) > _POOR_AIM for other in taken)


def _covers(person: Crop, blob: Crop) -> bool:
    return math.hypot(person.x - blob.x, person.y - blob.y) < 0.8 * person.half_side
