"""A bag's image topics as footage, on one clock that only runs forward."""

import heapq
import logging
from array import array
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError
from mocap_ros.formats.bag_reader import BagReader, Record
from mocap_ros.formats.image_encodings import decode_image, decode_mask
from mocap_ros.formats.recording import Frame
from mocap_ros.formats.video import DEFAULT_RATE_HZ, Footage
from mocap_ros.vision.resolution import Size, shrink

_JUMP_NS = 10**9  # stamps that go back further than this are a new lap, not a swap
_CLOCK_SKEW_NS = 2 * 10**8
_MAX_WAITING = 16  # messages held back for one that is late
_MAX_BROKEN_AT_START = 30
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class _Timeline:
    """`times_ns` rises strictly. `places` gives each stored message's index in it, or -1 for one left out."""

    times_ns: Array
    places: Array


class BagClock:
    """The times of some topics' messages. Their stamps are read in one pass, when first needed."""

    def __init__(self, reader: BagReader, topics: Collection[str]) -> None:
        self._reader, self._topics = reader, topics

    @cached_property
    def start_ns(self) -> int:
        """The time of the first message."""
        return min(int(timeline.times_ns[0]) for timeline in self.timelines.values())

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
        elif skew := _clock_skew(stamps, received):
            _log.warning("%s: %s If that is its clock and not its delay, set its time offset.", self._reader.path, skew)
        laps: list[tuple[int, int]] = []
        return {topic: _timeline(stamps[topic], received[topic], laps) for topic in pairs}


def _clock_fault(stamps: dict[str, Array], received: dict[str, Array]) -> str:
    for topic, values in stamps.items():
        if len(np.unique(values)) <= len(values) // 20 + 1 < len(np.unique(received[topic])):
            return f"the images of {topic} are not stamped with their time."
    if _overlap(received) and not _overlap({topic: values[_usable(values)] for topic, values in stamps.items()}):
        return "the cameras were recorded together, but their stamps come from different clocks."
    return ""


def _overlap(times: dict[str, Array]) -> bool:
    return bool(max(each.min() for each in times.values()) <= min(each.max() for each in times.values()) + _JUMP_NS)


def _clock_skew(stamps: dict[str, Array], received: dict[str, Array]) -> str:
    lags = {topic: float(np.median(received[topic] - stamps[topic])) for topic in stamps}
    usual = sorted(lags.values())[(len(lags) - 1) // 2]
    worst = max(lags, key=lambda topic: abs(lags[topic] - usual))
    if abs(lags[worst] - usual) < _CLOCK_SKEW_NS:
        return ""
    return f"the stamps of {worst} are {(usual - lags[worst]) / 1e6:+.0f} ms off the others', by the recorder's clock."


def _usable(stamps: Array) -> Array:
    """Which stamps are neither zero nor far from those of their neighbours."""
    usable = stamps != 0
    usable[0] |= stamps[:2].max() <= 2 * _JUMP_NS  # a simulation's clock does start at zero
    if len(stamps) > 4:
        usual = np.median(sliding_window_view(np.pad(stamps, 2, "reflect"), 5), axis=1)
        usable &= np.abs(stamps - usual) <= max(_JUMP_NS, 3 * float(np.median(np.abs(np.diff(stamps)))))
    usable[0] |= not usable.any()
    return np.asarray(usable)


def _timeline(stamps: Array, received: Array, laps: list[tuple[int, int]]) -> _Timeline:
    """Stamps in order, without repeats. `laps` holds when each jump back was received, and the shift after it."""
    kept = np.flatnonzero(_usable(stamps))
    stamps, received, times = stamps[kept], received[kept], stamps[kept]
    for first in np.flatnonzero(np.diff(stamps) < -_JUMP_NS) + 1:
        # All cameras must get the very same shift, or they would lose step.
        shift = min(laps, key=lambda lap: abs(lap[0] - received[first]), default=None)
        if shift is None or abs(shift[0] - received[first]) > _JUMP_NS:
            pause = max(received[first] - received[first - 1], 1)
            shift = int(received[first]), int(times[first - 1] + pause - stamps[first])
            laps.append(shift)
        times[first:] = stamps[first:] + shift[1]
    times_ns, firsts = np.unique(times, return_index=True)
    places = np.full(kept[-1] + 1, -1)
    places[kept[firsts]] = np.arange(len(firsts))
    return _Timeline(times_ns, places)


class BagFootage(Footage):
    """One image or mask topic. `frame_id` is that of its messages."""

    def __init__(self, reader: BagReader, topic: str, clock: BagClock, holds_masks: bool = False) -> None:
        self.path, self.topic = reader.path, topic
        self._reader, self.clock, self._holds_masks = reader, clock, holds_masks
        self._warned = False

    @cached_property
    def _first(self) -> tuple[Size, str]:
        fault = "It holds no message."
        for _, record in zip(range(_MAX_BROKEN_AT_START), self._reader.records([self.topic]), strict=False):
            try:
                message = record.message()
                height, width = decode_image(message).shape[:2]
                return (width, height), message.header.frame_id
            except MocapError as error:
                fault = str(error)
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
        for place, record in self._in_order():
            try:
                pixels = self._pixels(record, size or self.size, grey)
            except MocapError as error:
                if not self._warned:
                    self._warned = True
                    _log.warning("%s: leaving out images of %s. %s", self.path, self.topic, error)
                continue
            yield Frame(float(self.times_s[place]), pixels)

    def _in_order(self) -> Iterator[tuple[int, Record]]:
        waiting: list[tuple[int, Record]] = []
        due = 0
        places = self.clock.timelines[self.topic].places
        for place, record in zip(places, self._reader.records([self.topic]), strict=False):
            if place >= due:
                heapq.heappush(waiting, (int(place), record))
            while waiting and (waiting[0][0] == due or len(waiting) > _MAX_WAITING):
                due = waiting[0][0] + 1
                yield heapq.heappop(waiting)
        yield from sorted(waiting)

    def _pixels(self, record: Record, size: Size, grey: bool) -> Array:
        pixels = (decode_mask if self._holds_masks else decode_image)(record.message())
        height, width = pixels.shape[:2]
        if (width, height) != self.size:
            raise MocapError(f"Their size changes from {self.size[0]}x{self.size[1]} to {width}x{height}.")
        pixels = shrink(pixels, size)
        if grey == (pixels.ndim == 2):
            return pixels
        return cv2.cvtColor(pixels, cv2.COLOR_BGR2GRAY if grey else cv2.COLOR_GRAY2BGR)
