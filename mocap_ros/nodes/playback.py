"""When the playing of files began, which the leading camera announces to all other nodes."""

from collections import deque
from typing import Any, NamedTuple

from sensor_msgs.msg import TimeReference

from mocap_ros.nodes.messages import nanoseconds
from mocap_ros.nodes.stage import Stage, qos

TOPIC = "/mocap/playback"


class Lap(NamedTuple):
    """One pass through the files: the system time at which their time 0 is due, and the stamp that it gets."""

    start_ns: int
    origin_ns: int


class ResultClock:
    """The times of a result's rows. Where the stamps go back, as when a bag loops, they go on from the last row."""

    def __init__(self, playback: "Playback") -> None:
        self._playback = playback
        self._origin_ns = self._last_ns = 0
        self._steps_ns: deque[int] = deque(maxlen=9)

    def time_s(self, stamp_ns: int) -> float:
        """Of the next frame."""
        if not self._last_ns:
            self._origin_ns = self._playback.origin_ns(stamp_ns)
        elif stamp_ns > self._last_ns:
            self._steps_ns.append(stamp_ns - self._last_ns)
        else:
            self._origin_ns -= self._last_ns - stamp_ns + min(self._steps_ns, default=10**9)
        self._last_ns = stamp_ns
        return (stamp_ns - self._origin_ns) / 1e9


class Playback:
    """Turns stamps back into the times of the recording, so that stages see just what they see offline."""

    def __init__(self, node: Stage[Any]) -> None:
        self.laps: deque[Lap] = deque(maxlen=4)
        self._node = node
        self._joined = False
        self._first_ns: int | None = None

    def join(self) -> None:
        """Subscribe. The leading camera takes that as the sign that this node is ready for the first frame."""
        if not self._joined:
            self._joined = True
            self._node.listen(TimeReference, TOPIC, self._receive, qos(1, latched=True))

    def origin_ns(self, stamp_ns: int) -> int:
        """The stamp of time 0 for a frame. With live cameras it is the first that was asked about."""
        for lap in reversed(self.laps):
            if lap.origin_ns <= stamp_ns:
                return lap.origin_ns
        if self._first_ns is None:
            self._first_ns = stamp_ns
        return self._first_ns

    def time_s(self, stamp_ns: int) -> float:
        """A frame's time from that origin."""
        return (stamp_ns - self.origin_ns(stamp_ns)) / 1e9

    def _receive(self, message: TimeReference) -> None:
        self.laps.append(Lap(nanoseconds(message.header.stamp), nanoseconds(message.time_ref)))
