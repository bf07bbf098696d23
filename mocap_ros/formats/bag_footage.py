"""A bag's image topics as footage, on one clock that only runs forward."""

import logging
from array import array
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError
from mocap_ros.formats._image_stream import ImageStream, codec_of
from mocap_ros.formats.bag_reader import BagReader
from mocap_ros.formats.image_encodings import Picture, decode_image, decode_mask
from mocap_ros.formats.recording import Frame
from mocap_ros.formats.video import DEFAULT_RATE_HZ, Footage
from mocap_ros.rig._strays import usable_stamps
from mocap_ros.vision.resolution import Size, shrink

_JUMP_NS = 10**9  # stamps that go back further than this are a new lap, not a swap
_CLOCK_SKEW_NS = 2 * 10**8
_MAX_WAITING = 16  # messages held back for one that is late
_MAX_BROKEN_AT_START = 30
_MAX_KEY_FRAME_INTERVAL = 1000
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class _Timeline:
    """`times_ns` rises strictly. `places` gives each stored message's index in it, or -1 for one left out.

    Messages with one stamp share a place, as a codec's headers do with its first picture. The first picture counts.
    `stamps_ns` and `received_ns` give each time as it is stored.
    """

    times_ns: Array
    places: Array
    stamps_ns: Array
    received_ns: Array


class BagClock:
    """The times of some topics' messages. Their stamps are read in one pass, when first needed."""

    def __init__(self, reader: BagReader, topics: Collection[str]) -> None:
        self._reader, self._topics = reader, topics
        self._skews_ns: dict[str, int] = {}

    @cached_property
    def start_ns(self) -> int:
        """The time of the first message of a topic whose clock is not in doubt."""
        return min(int(each.times_ns[0]) for topic, each in self.timelines.items() if topic not in self._skews_ns)

    def skew_s(self, topic: str) -> float:
        """How far ahead of the others' a topic's stamps are by the recorder's clock, if that is far; else 0."""
        return self._skews_ns.get(topic, 0) / 1e9 if self.timelines else 0.0

    @cached_property
    def timelines(self) -> dict[str, _Timeline]:
        """Each topic's times."""
        pairs = {topic: array("q") for topic in self._topics}
        for record in self._reader.records(self._topics):
            pairs[record.topic].extend((record.stamp_ns(), min(record.received_ns, 2**62)))
        if empty := [topic for topic in pairs if not pairs[topic]]:
            raise MocapError(f"{self._reader.path}: no message of {empty[0]} can be read. Copy the bag again.")
        stamps = {topic: np.array(pairs[topic][::2]) for topic in pairs}
        received = {topic: np.array(pairs[topic][1::2]) for topic in pairs}
        if fault := _clock_fault(stamps, received):
            _log.warning("%s: %s Using the recorder's times instead, which are less exact.", self._reader.path, fault)
            stamps = received
        laps: list[tuple[int, int]] = []
        timelines = {topic: _timeline(stamps[topic], received[topic], laps) for topic in pairs}
        if _overlap(received):
            self._skews_ns = _clock_skews_ns(timelines, received)
        for topic, timeline in timelines.items():
            if count := np.count_nonzero(timeline.places < 0):
                _log.warning("%s: %s has %d zero or stray stamp(s): left out.", self._reader.path, topic, count)
        return timelines


def _clock_fault(stamps: dict[str, Array], received: dict[str, Array]) -> str:
    for topic, values in stamps.items():
        if len(np.unique(values)) <= len(values) // 20 + 1 < len(np.unique(received[topic])):
            return f"the images of {topic} are not stamped with their time."
    if _overlap(received) and not _overlap({topic: values[usable_stamps(values)] for topic, values in stamps.items()}):
        return "the cameras were recorded together, but their stamps come from different clocks."
    return ""


def _overlap(times: dict[str, Array]) -> bool:
    return bool(max(each.min() for each in times.values()) <= min(each.max() for each in times.values()) + _JUMP_NS)


def _clock_skews_ns(timelines: dict[str, _Timeline], received: dict[str, Array]) -> dict[str, int]:
    """How far ahead of the others' the stamps of some topics are, by the recorder's clock."""
    lags = {}
    for topic, timeline in timelines.items():
        kept = np.flatnonzero(timeline.places >= 0)
        lags[topic] = int(np.median(received[topic][kept] - timeline.times_ns[timeline.places[kept]]))
    ordered = sorted(lags.values())
    usual = min(ordered[(len(lags) - 1) // 2], ordered[len(lags) // 2], key=abs)
    return {topic: usual - lag for topic, lag in lags.items() if abs(usual - lag) >= _CLOCK_SKEW_NS}


def _timeline(stamps: Array, received: Array, laps: list[tuple[int, int]]) -> _Timeline:
    """Stamps in order, without repeats. `laps` holds when each jump back was received, and the shift after it."""
    count, kept = len(stamps), np.flatnonzero(usable_stamps(stamps, received))
    stamps, received, times = stamps[kept], received[kept], stamps[kept]
    for first in np.flatnonzero(np.diff(stamps) < -_JUMP_NS) + 1:
        # All cameras must get the very same shift, or they would lose step.
        shift = min(laps, key=lambda lap: abs(lap[0] - received[first]), default=None)
        if shift is None or abs(shift[0] - received[first]) > _JUMP_NS:
            pause = max(received[first] - received[first - 1], 1)
            shift = int(received[first]), int(times[first - 1] + pause - stamps[first])
            laps.append(shift)
        times[first:] = stamps[first:] + shift[1]
    places = np.full(count, -1)
    times_ns, firsts, places[kept] = np.unique(times, return_index=True, return_inverse=True)
    return _Timeline(times_ns, places, stamps[firsts], received[firsts])


class BagFootage(Footage):
    """One image or mask topic. `frame_id` is that of its messages."""

    def __init__(self, reader: BagReader, topic: str, clock: BagClock, holds_masks: bool = False) -> None:
        self.path, self.topic = reader.path, topic
        self._reader, self.clock, self._holds_masks = reader, clock, holds_masks
        self._warned: set[str] = set()

    @cached_property
    def _first(self) -> tuple[Size, str]:
        fault = "It holds no message."
        stream, patience = ImageStream(), _MAX_BROKEN_AT_START
        for count, record in enumerate(self._reader.records([self.topic]), 1):
            try:
                message = record.message()
                if codec_of(message):
                    fault, patience = "Its video has no key frame that can be decoded.", _MAX_KEY_FRAME_INTERVAL
                for picture in stream.feed(message):
                    return picture.read().shape[1::-1], picture.header.frame_id
            except MocapError as error:
                fault = str(error)
            if count >= patience:
                break
        for picture in stream.finish():
            return picture.read().shape[1::-1], picture.header.frame_id
        raise MocapError(f"{self.path}: the images of {self.topic} cannot be read. {fault}")

    @property
    def size(self) -> Size:  # type: ignore[override]
        """That of the first image that can be read."""
        return self._first[0]

    @property
    def frame_id(self) -> str:
        """The camera's optical frame."""
        return self._first[1]

    @property
    def start_s(self) -> float:
        """The first frame's time, from the first frame of any camera."""
        return (int(self.clock.timelines[self.topic].times_ns[0]) - self.clock.start_ns) / 1e9

    @cached_property
    def times_s(self) -> Array:
        times_ns = self.clock.timelines[self.topic].times_ns
        return np.asarray((times_ns - times_ns[0]) / 1e9)

    @cached_property
    def frame_rate_hz(self) -> float:  # type: ignore[override]
        """The mean rate, leaving out gaps."""
        steps_s = np.diff(self.times_s)
        if not len(steps_s):
            return DEFAULT_RATE_HZ
        return float(f"{1 / steps_s[steps_s < 1.5 * np.median(steps_s)].mean():.6g}")

    def frames(self, size: Size | None = None, grey: bool = False) -> Iterator[Frame]:
        for picture in self._in_order():
            try:
                pixels = self._pixels(picture, size or self.size, grey)
            except MocapError as error:
                self._warn(str(error), "leaving out images of ")
                continue
            yield Frame(float(self.times_s[picture.number]), pixels)

    def _warn(self, text: str, outcome: str = "") -> None:
        if outcome not in self._warned:
            self._warned.add(outcome)
            _log.warning("%s: %s%s. %s", self.path, outcome, self.topic, text)

    def _as_stored(self) -> Iterator[Picture]:
        """Each is numbered by its place in time. A codec needs even the packets that have none."""
        stream, places = ImageStream(self._warn), self.clock.timelines[self.topic].places
        for place, record in zip(places.tolist(), self._reader.records([self.topic]), strict=False):
            try:
                yield from stream.feed(record.message(), place)
            except MocapError as error:
                self._warn(str(error), "leaving out images of ")
        yield from stream.finish()

    def _in_order(self) -> Iterator[Picture]:
        waiting: dict[int, Picture] = {}
        due = 0
        for picture in self._as_stored():
            if picture.number >= due:
                waiting.setdefault(picture.number, picture)
            while due in waiting or len(waiting) > _MAX_WAITING:
                due = min(waiting) + 1
                yield waiting.pop(due - 1)
        yield from (waiting[place] for place in sorted(waiting))

    def _pixels(self, picture: Picture, size: Size, grey: bool) -> Array:
        pixels = (decode_mask if self._holds_masks else decode_image)(picture)
        height, width = pixels.shape[:2]
        if (width, height) != self.size:
            raise MocapError(f"Their size changes from {self.size[0]}x{self.size[1]} to {width}x{height}.")
        pixels = shrink(pixels, size)
        if grey == (pixels.ndim == 2):
            return pixels
        return cv2.cvtColor(pixels, cv2.COLOR_BGR2GRAY if grey else cv2.COLOR_GRAY2BGR)
