"""Matches the frames of cameras that run freely, lose frames, die and disagree about the time."""

import bisect
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from statistics import median_low
from typing import Any, NamedTuple

from mocap_ros.settings.sync import SyncSettings

_HISTORY = 9  # frames from which a stream's period and lag are taken
_MAX_QUEUE = 256
_REWIND_FRAMES = 3  # this many old stamps in a row are a jump in time, however short
_SKEW_CHECK_S = 0.1
_SKEW_CHECKS = 5  # a skew must last this many checks, since a burst or a jump looks the same for a moment
_STEADY_CHECKS, _STEADY_S = 20, 0.03  # a skew is steady if it stays within this for so many checks
_SLACK_PER_JITTER, _MOST_SLACK_S = 8, 2.0
_SILENCE_S = 1.0
_SLOWER = 1.25  # the ratio of periods from which a camera is not expected in every set


@dataclass(frozen=True, eq=False)
class FrameSet:
    """Frames of one instant: `layers[layer][camera]`, None where there is none. `epoch` grows at each jump in time."""

    stamp_ns: int
    layers: list[list[Any]]
    leader: Any
    epoch: int


class _Frame(NamedTuple):
    stamp_ns: int
    arrival_s: float
    item: Any


@dataclass(eq=False)
class StreamState:
    """What is known of one stream. `skew_s` is positive when its stamps run ahead of the other cameras'."""

    unmatched: int = 0  # frames that joined no set
    skew_s: float = 0.0
    period_ns: int = 0
    _skewed_checks: int = 0
    _absent: bool = False
    _latest_ns: int | None = None
    _heard_s: float = 0.0
    _queue: list[_Frame] = field(default_factory=list)
    _late: deque[_Frame] = field(default_factory=lambda: deque(maxlen=_HISTORY))
    _intervals_ns: deque[int] = field(default_factory=lambda: deque(maxlen=_HISTORY))
    _lags_s: deque[float] = field(default_factory=lambda: deque(maxlen=_HISTORY))
    _skews_s: deque[float] = field(default_factory=lambda: deque(maxlen=_STEADY_CHECKS))  # since it became skewed

    @property
    def off(self) -> bool:
        """Whether the stream is left out because of its skew."""
        return self._skewed_checks >= _SKEW_CHECKS

    @property
    def is_steady(self) -> bool | None:
        """Whether the skew of a stream that is `off` is like a clock's offset. None until that can be told.

        A delay that comes from load varies, and costs frames.
        """
        if len(self._skews_s) < _STEADY_CHECKS:
            return None
        has_gaps = max(self._intervals_ns, default=0) > 1.5 * min(self._intervals_ns, default=0) + _STEADY_S * 1e9 / 3
        return not has_gaps and max(max(self._skews_s) - min(self._skews_s), self._jitter_s) < _STEADY_S

    @property
    def _jitter_s(self) -> float:
        """The interquartile range of the lags, which one hiccup does not move."""
        lags_s, quarter = sorted(self._lags_s), len(self._lags_s) // 4
        return lags_s[-1 - quarter] - lags_s[quarter] if quarter else 0.0


class Synchroniser:
    """Groups stamped frames into sets, oldest first, and never waits long for any camera.

    A set leaves as soon as each camera has joined it, has moved past it, or is known to be slower, absent or off.
    A camera that lets a set time out is absent until it is heard again. While most cameras' frames come unevenly, as
    under overload, all get more time: late sets are better than none.

    Each camera may have further `layers` (its image beside its mask), which do not count towards the quorum. If
    `led`, no set leaves without a frame of one more stream (the hull), which also gives it its stamp.
    """

    def __init__(self, camera_count: int, settings: SyncSettings, layers: int = 1, led: bool = False) -> None:
        self.settings = settings
        self._layers = [[StreamState() for _ in range(camera_count)] for _ in range(layers)]
        self.cameras = self._layers[0]
        self._leader = StreamState() if led else None
        self._streams = [stream for layer in self._layers for stream in layer]
        self._streams += [self._leader] if self._leader else []
        self._emitted_ns: int | None = None
        self._epoch = 0
        self._clock_s = 0.0
        self._busy_s = 0.0  # what the clock has not counted since the last set
        self._polled_s: float | None = None
        self._skew_checked_s = self._slack_s = 0.0

    def add(self, camera: int, stamp_ns: int, item: Any, now_s: float, layer: int = 0) -> None:
        """Take a camera's frame. `now_s` is a monotonic time."""
        offsets_s = self.settings.offsets_s
        offset_ns = round(offsets_s[camera] * 1e9) if camera < len(offsets_s) else 0
        self._receive(self._layers[layer][camera], stamp_ns + offset_ns, item, now_s)

    def add_leader(self, stamp_ns: int, item: Any, now_s: float) -> None:
        """Take a frame of the leading stream."""
        assert self._leader is not None
        self._receive(self._leader, stamp_ns, item, now_s)

    def poll(self, now_s: float) -> list[FrameSet]:
        """The sets that are due. Call it after adding frames, and a few times within each time-out."""
        # Time for which the caller was busy hardly counts: the missing frames may be waiting to be read.
        if self._polled_s is not None:
            counted_s = min(now_s - self._polled_s, (self.settings.timeout_s + self._slack_s) / 3)
            self._clock_s += counted_s
            self._busy_s += now_s - self._polled_s - counted_s
        self._polled_s = now_s
        if now_s - self._skew_checked_s >= _SKEW_CHECK_S:
            self._skew_checked_s = now_s
            self._measure_skews(now_s)
        sets = list(self._due_sets())
        if self._has_rewound():
            self._rewind()
            sets += self._due_sets()
        return sets

    def _receive(self, stream: StreamState, stamp_ns: int, item: Any, now_s: float) -> None:
        if stream._latest_ns is not None and stamp_ns > stream._latest_ns:
            stream._intervals_ns.append(stamp_ns - stream._latest_ns)
            stream.period_ns = median_low(stream._intervals_ns)
        repeated = stamp_ns == stream._latest_ns
        went_back = stream._latest_ns is not None and stamp_ns < stream._latest_ns
        stream._latest_ns, stream._heard_s = stamp_ns, now_s
        stream._lags_s.append(now_s - stamp_ns / 1e9)
        frame = _Frame(stamp_ns, self._clock_s, item)
        if repeated:
            stream.unmatched += 1
            return
        stream._absent = stream.off
        if self._emitted_ns is not None and stamp_ns <= self._emitted_ns:
            stream.unmatched += 1
            # Frames that are merely slow to come are no sign of a jump in time.
            if went_back or stream._late or self._emitted_ns - stamp_ns > self._longest_delay_s * 1e9:
                stream._late.append(frame)
        else:
            stream._late.clear()
            self._enqueue(stream, frame)

    @property
    def _longest_delay_s(self) -> float:
        return self.settings.jump_s + 2 * _MOST_SLACK_S

    def _enqueue(self, stream: StreamState, frame: _Frame) -> None:
        queue = stream._queue
        place = bisect.bisect_left(queue, frame.stamp_ns, key=lambda queued: queued.stamp_ns)
        if stream.off or (place < len(queue) and queue[place].stamp_ns == frame.stamp_ns):
            stream.unmatched += 1
            return
        queue.insert(place, frame)
        if len(queue) > _MAX_QUEUE:
            del queue[0]
            stream.unmatched += 1

    def _due_sets(self) -> Iterator[FrameSet]:
        while True:
            members, reach_ns = self._oldest_cluster()
            if not members:
                return
            awaited = [s for s in self._streams if s not in members and self._may_join(s, members[0], reach_ns)]
            if awaited and not self._timed_out(members, awaited):
                return
            frames = {stream: stream._queue.pop(0) for stream in members}
            seen = sum(camera in frames for camera in self.cameras)
            if seen < min(self.settings.quorum, len(self.cameras)) or (self._leader and self._leader not in frames):
                for stream in members:
                    stream.unmatched += 1
                continue
            for stream in awaited:
                stream._absent = True
            yield self._emit(frames)

    def _oldest_cluster(self) -> tuple[list[StreamState], float]:
        """The streams whose oldest frames belong together, oldest first, and the last stamp that could join them.

        A gap of half a period ends a cluster. Without that, cameras 5 ms apart could stay matched 28 ms apart.
        """
        waiting = sorted((s for s in self._streams if s._queue), key=lambda stream: stream._queue[0].stamp_ns)
        if not waiting:
            return [], 0.0
        period_ns = min((s.period_ns for s in self.cameras if s.period_ns and not s._absent), default=10**12)
        reach_ns = waiting[0]._queue[0].stamp_ns
        limit_ns = reach_ns + min(round(self.settings.tolerance_s * 1e9), period_ns * 9 // 10)
        members = []
        for stream in waiting:
            if stream._queue[0].stamp_ns > reach_ns:
                break
            members.append(stream)
            reach_ns = min(limit_ns, stream._queue[0].stamp_ns + period_ns // 2)
        return members, reach_ns

    def _may_join(self, stream: StreamState, first: StreamState, reach_ns: float) -> bool:
        if stream._latest_ns is not None and stream._latest_ns > reach_ns:
            return False
        if stream is self._leader:
            return True
        if stream._absent or stream.off:
            return False
        if stream._latest_ns is None or len(stream._intervals_ns) < _REWIND_FRAMES:
            return True
        shortest_ns = min(stream._intervals_ns)
        return shortest_ns <= _SLOWER * first.period_ns or stream._latest_ns + shortest_ns <= reach_ns

    def _timed_out(self, members: list[StreamState], awaited: list[StreamState]) -> bool:
        patience_s = self.settings.timeout_s + self._slack_s
        since_s = min(stream._queue[0].arrival_s for stream in members)
        if self._leader in awaited:
            # Its sender has a time-out and a backlog of its own.
            patience_s += self.settings.backlog_s + _SILENCE_S
        elif self._leader is not None and self._leader in members:
            since_s = self._leader._queue[0].arrival_s
        return self._clock_s - since_s >= patience_s

    def _emit(self, frames: dict[StreamState, _Frame]) -> FrameSet:
        leader = frames[self._leader] if self._leader else None
        stamps_ns = [frame.stamp_ns for frame in frames.values()]
        stamp_ns = leader.stamp_ns if leader else median_low(stamps_ns)
        # A gap that overload has made is no jump. Starting afresh is slow, and would make the next gap.
        longest_gap_s, self._busy_s = self.settings.jump_s + self._slack_s + self._busy_s, 0.0
        if self._emitted_ns is not None and stamp_ns - self._emitted_ns > longest_gap_s * 1e9:
            self._epoch += 1
        self._emitted_ns = max(stamps_ns)
        for stream in self._streams:
            while stream._queue and stream._queue[0].stamp_ns <= self._emitted_ns:
                del stream._queue[0]
                stream.unmatched += 1
        layers = [[frames[s].item if s in frames else None for s in layer] for layer in self._layers]
        return FrameSet(stamp_ns, layers, leader.item if leader else None, self._epoch)

    def _has_rewound(self) -> bool:
        """Whether most working cameras have gone back in time. One alone has merely a bad clock."""
        if self._emitted_ns is None:
            return False
        long_ago_ns = self._emitted_ns - self.settings.jump_s * 1e9
        votes = [
            len(camera._late) >= _REWIND_FRAMES or (bool(camera._late) and camera._late[-1].stamp_ns < long_ago_ns)
            for camera in self.cameras
            if not camera._absent
        ]
        return 2 * sum(votes) > len(votes)

    def _rewind(self) -> None:
        self._emitted_ns = None
        self._epoch += 1
        for stream in self._streams:
            stream.unmatched += len(stream._queue) - len(stream._late)
            stream._queue.clear()
            stream._lags_s.clear()
            if not stream._late:
                stream._latest_ns = None
            while stream._late:
                self._enqueue(stream, stream._late.popleft())

    def _measure_skews(self, now_s: float) -> None:
        """Compare each stream's lag, from stamp to arrival, with that of the median camera."""
        lags_s = {
            stream: median_low(stream._lags_s)
            for stream in self._streams
            if stream._lags_s and stream is not self._leader and now_s - stream._heard_s < _SILENCE_S + self._slack_s
        }
        camera_lags_s = [lags_s[camera] for camera in self.cameras if camera in lags_s]
        if not camera_lags_s:
            return
        usual_lag_s = median_low(camera_lags_s)
        jitter_s = median_low(camera._jitter_s for camera in self.cameras if camera in lags_s)
        self._slack_s = min(max(_SLACK_PER_JITTER * jitter_s - self.settings.timeout_s, 0.0), _MOST_SLACK_S)
        for stream, lag_s in lags_s.items():
            stream.skew_s = usual_lag_s - lag_s
            # An overloaded rig sends few frames, and one camera may then be a whole frame behind.
            limit_s = self.settings.timeout_s + self._slack_s + 1.5 * stream.period_ns / 1e9
            stream._skewed_checks = stream._skewed_checks + 1 if abs(stream.skew_s) > limit_s else 0
            stream._skews_s.append(stream.skew_s)
            if not stream._skewed_checks:
                stream._skews_s.clear()
