"""Plays one camera's file in step with the other cameras, whichever processes those are in."""

import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from geometry_msgs.msg import PoseArray
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import TimeReference

from mocap_ros.arrays import Array
from mocap_ros.formats.recording import Frame
from mocap_ros.nodes.messages import header_message, nanoseconds, time_message
from mocap_ros.nodes.options import CameraOptions, listed
from mocap_ros.nodes.playback import TOPIC, Lap, Playback
from mocap_ros.nodes.stage import Stage, qos
from mocap_ros.rig.backlog import is_kept

_LEAD_IN_NS = 500_000_000  # for DDS to match the last subscribers, and for every camera to decode a frame
_LOCK_STEP_LEAD_IN_NS = 2 * 10**9  # here every frame counts, and a busy computer may need DDS's second try to match
_FIRST_STAMP_NS = 10**9  # under /clock, since a stamp of zero means "none"
_LEADERLESS_NS = 10**9
_LAST_FRAME_S = 2.0
_NOTICE_S = 10.0
_POLL_S = 0.01


class Player:
    """The leading camera waits until the graph is ready, and announces each lap. The others follow.

    Laps follow each other in their stamps, except under `use_sim_time`: then each has the recording's own stamps
    from `start_ns`, and the leader publishes /clock, as `ros2 bag play --clock --loop` does.
    """

    def __init__(
        self,
        node: Stage[CameraOptions],
        frames: Callable[[], Iterator[Frame | None]],
        rate_hz: float,
        publish: Callable[[int, Array], None],
        stop: threading.Event,
        start_ns: int = 0,
        before_lap: Callable[[int], None] = lambda origin_ns: None,
    ) -> None:
        self._node, self._options = node, node.options
        self._frames, self._publish, self._before_lap, self._stop = frames, publish, before_lap, stop
        self._period_ns = round(1e9 / rate_hz)
        self._fixed_origin_ns = (start_ns or _FIRST_STAMP_NS) if node.get_parameter("use_sim_time").value else None
        self.dropped = 0  # frames that were decoded too late to be sent
        self._born_ns = time.time_ns()
        self._sent_ns = self._tracked_ns = 0
        self._tracked = threading.Event()
        self._playback = Playback(node)
        self._clock = None
        if self._options.lock_step or (self._options.leads and not self._options.loop):
            node.listen(PoseArray, "/mocap/joints", self._on_tracked, qos(10))
        if self._options.leads:
            self._laps = node.outlet(TimeReference, TOPIC, qos(1, latched=True))
            self._clock = node.outlet(Clock, "/clock", qos(10)) if self._fixed_origin_ns else None
        else:
            self._playback.join()

    def play(self) -> None:
        """Run until the file ends, or until the node stops."""
        if self._options.leads:
            self._lead()
        else:
            self._follow()

    def _lead(self) -> None:
        self._wait_for_graph()
        start_ns = time.time_ns() + (_LOCK_STEP_LEAD_IN_NS if self._options.lock_step else _LEAD_IN_NS)
        lap = Lap(start_ns, self._fixed_origin_ns or start_ns)
        while not self._stop.is_set():
            header = header_message(lap.start_ns, "")
            self._laps.publish(TimeReference(header=header, time_ref=time_message(lap.origin_ns), source="mocap_ros"))
            length_ns = self._play_lap(lap, lambda: False)
            if not self._options.loop:
                self._wait_for_tracker(self._node.settings.sync.timeout_s + _LAST_FRAME_S)
                self._node.finished = True
                return
            lap = self._lap_after(lap, length_ns, time.time_ns())

    def _follow(self) -> None:
        announced = lap = None
        while not self._stop.is_set():
            if self._announced() is not announced:
                announced = lap = self._announced()
            elif lap is None or time.time_ns() < lap.start_ns + _LEADERLESS_NS:
                self._stop.wait(_POLL_S)
                continue
            else:
                self._born_ns = time.time_ns()  # the leader is gone: carry on alone, as if just started
            assert lap is not None
            length_ns = self._play_lap(lap, lambda: self._is_superseded(announced))  # noqa: B023
            lap = self._lap_after(lap, length_ns) if self._options.loop and not self._options.recording else None

    def _announced(self) -> Lap | None:
        return self._playback.laps[-1] if self._playback.laps else None

    def _is_superseded(self, announced: Lap | None) -> bool:
        """A recording's cameras end together, so each finishes its lap. Separate files may differ in length."""
        newest = self._announced()
        if newest is None or newest is announced:
            return False
        return time.time_ns() > newest.start_ns + (_LEADERLESS_NS if self._options.recording else 0)

    def _lap_after(self, lap: Lap, length_ns: int, earliest_ns: int = 0) -> Lap:
        start_ns = max(lap.start_ns + round(length_ns / self._options.speed), earliest_ns)
        return Lap(start_ns, self._fixed_origin_ns or max(lap.origin_ns + length_ns, start_ns))

    def _play_lap(self, lap: Lap, is_superseded: Callable[[], bool]) -> int:
        """Returns the lap's length."""
        self._before_lap(lap.origin_ns)
        length_ns = 0
        for frame in self._frames():
            if frame is None:
                length_ns += self._period_ns
                continue
            time_ns = round(frame.time_s * 1e9)
            length_ns = time_ns + self._period_ns
            due_ns = lap.start_ns + round(time_ns / self._options.speed)
            if self._options.lock_step:
                self._wait_for_tracker(2 * self._node.settings.sync.timeout_s)
            if self._stop.wait(max(0.0, (due_ns - time.time_ns()) / 1e9)) or is_superseded():
                break
            if due_ns < self._born_ns:  # a restarted camera catches up with the others
                continue
            excess_ns = time.time_ns() - due_ns - round(self._node.settings.sync.backlog_s * 1e9)
            if not self._options.lock_step and not is_kept(lap.origin_ns + time_ns, self._period_ns, excess_ns):
                self.dropped += 1
                continue
            self._sent_ns = lap.origin_ns + time_ns
            if self._clock:
                self._clock.publish(Clock(clock=time_message(self._sent_ns)))
            self._publish(self._sent_ns, frame.pixels)
        return length_ns

    def _wait_for_graph(self) -> None:
        noticed_s = time.monotonic()
        while not self._stop.wait(5 * _POLL_S):
            subscribers = self._node.get_subscriptions_info_by_topic(TOPIC)
            ready = {f"{info.node_namespace.rstrip('/')}/{info.node_name}" for info in subscribers}
            if not (awaited := [name for name in listed(self._options.wait_for) if name not in ready]):
                return
            if time.monotonic() - noticed_s > _NOTICE_S:
                noticed_s = time.monotonic()
                self._node.get_logger().info(f"Waiting for {', '.join(awaited)} before playing.")

    def _wait_for_tracker(self, patience_s: float) -> None:
        """Until the last frame sent is tracked, or the tracker has made no progress for `patience_s`."""
        progress_s = time.monotonic()
        while self._tracked_ns < self._sent_ns and time.monotonic() - progress_s < patience_s:
            if self._stop.is_set():
                return
            if self._tracked.wait(0.1):
                self._tracked.clear()
                progress_s = time.monotonic()

    def _on_tracked(self, message: Any) -> None:
        self._tracked_ns = nanoseconds(message.header.stamp)
        self._tracked.set()
