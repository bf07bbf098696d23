"""The proximity node: people in, each zone's distance, closing speed and state out."""

import math
import time
from contextlib import suppress
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from sensor_msgs.msg import PointCloud2, Range
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from mocap_ros._planning.bodies import FIELDS
from mocap_ros._planning.zones import CLEAR, OCCUPIED, UNKNOWN, Reading, Zone, ZoneGauge
from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError
from mocap_ros.formats._proximity_file import read_proximity
from mocap_ros.formats.transform_tree import LateTransform
from mocap_ros.nodes._tf import TfListener
from mocap_ros.nodes.bridge import cloud_rows
from mocap_ros.nodes.markers import zone_markers
from mocap_ros.nodes.messages import header_message, nanoseconds
from mocap_ros.nodes.options import ProximityOptions
from mocap_ros.nodes.playback import Playback
from mocap_ros.nodes.stage import ERROR, OK, STALE, WARN, Inlet, Stage, key_values, qos
from mocap_ros.nodes.transport import Pixels

_LEVELS = {CLEAR: OK, OCCUPIED: WARN, UNKNOWN: STALE}
_IDENTITY = np.eye(4)
_REPEAT_S = 0.1  # of "unknown", while nothing arrives
_TF_WAIT_S = 0.1
_TF_GRACE_S = 3.0  # for the frames to appear at the start
_NO_TRACKING = "No frame set has been tracked in time."


class ProximityNode(Stage[ProximityOptions]):
    """Subscribes to the tracker only while it has a subscriber itself. It is no certified safety function."""

    def __init__(self, **node_arguments: Any) -> None:
        super().__init__("proximity", ProximityOptions(), **node_arguments)
        if not self.options.zones:
            raise MocapError("The proximity node has no zones. Give the parameter 'zones': a rig file that names some.")
        self._plan = plan = read_proximity(self.options.zones)
        self._frames = {name: zone.frame or self.options.world_frame for name, zone in plan.zones.items()}
        self._gauges = {name: ZoneGauge(zone) for name, zone in plan.zones.items()}
        ZoneGauge(Zone()).measure(0.0, np.empty((0, 2, len(FIELDS)), np.float32), _IDENTITY)  # loads the kernel
        self._tf = TfListener(self)
        self._summary = self.outlet(DiagnosticArray, "mocap/proximity", qos(30))
        self._ranges = {name: self.outlet(Range, f"mocap/proximity/{name}", qos(30)) for name in plan.zones}
        self._markers = self.outlet(MarkerArray, "mocap/zones", qos(2))
        self._inputs: list[Inlet] = []
        self._waiting: list[tuple[int, float, Any]] = []  # stamp, arrival, and capsules or a doubt
        self._readings = self._unknown(_NO_TRACKING)
        self._faults: dict[str, str] = {}
        self._fresh_until_s = self._published_s = 0.0
        self._started_s: float | None = None
        self._playback = Playback(self)

    def work(self) -> bool:
        now_s = time.monotonic()
        if self._waiting:
            self._waiting.sort(key=lambda waiting: waiting[0])  # they come on two topics
            stamp_ns, arrival_s, message = self._waiting[0]
            age_ns = self.get_clock().now().nanoseconds - stamp_ns
            age_s = age_ns / 1e9 if self.options.check_age else now_s - arrival_s
            with suppress(LateTransform):
                readings = self._read(message, stamp_ns, age_s, may_wait=now_s - arrival_s < _TF_WAIT_S)
                del self._waiting[0]
                self._fresh_until_s = now_s + self._plan.timeout_s - max(age_s, 0.0)
                self._publish(readings, stamp_ns)
                return True
        is_news = any(reading.state != UNKNOWN for reading in self._readings.values())
        if self._inputs and now_s > self._fresh_until_s and (is_news or now_s > self._published_s + _REPEAT_S):
            self._publish(self._unknown(_NO_TRACKING), self.get_clock().now().nanoseconds)
        return False

    def tick(self, now_s: float) -> None:
        self._started_s = self._started_s or now_s
        self._follow_subscribers()
        self._playback.join()
        world, placed = self.options.world_frame, []
        self._tf.follow(self._frames.values(), world)
        for name, zone in self._plan.zones.items():
            try:
                placed.append((name, zone, self._tf.tree.pose(self._frames[name], world), self._readings[name]))
                self._faults.pop(name, None)
                self.resolve(f"frame {name}", f"The frame of the zone '{name}' is on TF now.")
            except MocapError as error:
                self._faults[name] = f"{self.options.zones}: {self._plan.frame_keys[name]}: {error}"
                if now_s - self._started_s > _TF_GRACE_S:
                    self.warn(f"frame {name}", self._faults[name])
        if self._markers.get_subscription_count():
            self._markers.publish(zone_markers(placed, Header(frame_id=world)))

    def statuses(self) -> list[Any]:
        level, message = OK, "Watching." if self._inputs else "Idle: nobody subscribes."
        reasons = [reading.reason for reading in self._readings.values() if reading.reason and self._inputs]
        if self._faults or reasons:
            level, message = ERROR if self._faults else STALE, next(iter([*self._faults.values(), *reasons]))
        return [self.status("zones", level, message, {"zones": len(self._gauges)})]

    def _follow_subscribers(self) -> None:
        is_wanted = any(
            each.get_subscription_count() for each in (self._summary, self._markers, *self._ranges.values())
        )
        if is_wanted and not self._inputs:
            topics = (PointCloud2, "mocap/capsules"), (DiagnosticArray, "mocap/doubt")
            self._inputs = [self.listen(kind, topic, self._receive, qos(30)) for kind, topic in topics]
            self._inputs[0].takes_pixels_of = self._inputs[0].subscription.topic_name
        while self._inputs and not is_wanted:
            self.stop_listening(self._inputs.pop())
            self._readings = self._unknown(_NO_TRACKING)

    def _receive(self, message: Any) -> None:
        self._waiting.append((nanoseconds(message.header.stamp), time.monotonic(), message))

    def _unknown(self, reason: str) -> dict[str, Reading]:
        return dict.fromkeys(self._gauges, Reading(UNKNOWN, reason=reason))

    def _read(self, message: Any, stamp_ns: int, age_s: float, may_wait: bool) -> dict[str, Reading]:
        """Raises `LateTransform` if it `may_wait` for one that is about to come."""
        if isinstance(message, DiagnosticArray):
            return self._unknown(" ".join(status.message for status in message.status))
        if abs(age_s) > self._plan.timeout_s:
            return self._unknown(f"The images' stamps are {age_s:.2f} s old, and proximity.timeout_s allows less.")
        try:
            capsules = self._capsules(message)
        except MocapError as error:
            return self._unknown(str(error))
        self._tf.read()
        readings, poses = {}, {}
        for name, frame in self._frames.items():
            try:
                poses[name] = self._pose(frame, stamp_ns)
            except MocapError as error:
                if may_wait and isinstance(error, LateTransform) and error.lag_s < 2 * _TF_WAIT_S:
                    raise
                readings[name] = Reading(UNKNOWN, reason=f"{self._plan.frame_keys[name]}: {error}")
        for name, (pose, moves) in poses.items():
            readings[name] = self._gauges[name].measure(stamp_ns / 1e9, capsules, pose, moves)
        return {name: readings[name] for name in self._frames}

    def _capsules(self, message: Any) -> Array:
        if message.header.frame_id != self.options.world_frame:
            raise MocapError(
                f"People come in the frame '{message.header.frame_id}'. Make that this node's world_frame."
            )
        rows = message.array if isinstance(message, Pixels) else cloud_rows(message, FIELDS)
        if len(rows) % 2:
            raise MocapError("A cloud of capsules has an odd number of ends. Check its publisher.")
        return rows.reshape(-1, 2, len(FIELDS))

    def _pose(self, frame: str, stamp_ns: int) -> tuple[Array, bool]:
        """And whether the frame moves. A robot that stood still may have driven off since its transform stopped."""
        tree, world = self._tf.tree, self.options.world_frame
        if frame == world:
            return _IDENTITY, False
        if lapse := tree.lapse(frame, world, stamp_ns):
            raise MocapError(lapse)
        return tree.pose(frame, world, stamp_ns), tree.moves(frame, world)

    def _publish(self, readings: dict[str, Reading], stamp_ns: int) -> None:
        self._readings, self._published_s = readings, time.monotonic()
        header = header_message(stamp_ns, self.options.world_frame)
        if self._summary.get_subscription_count():
            self._summary.publish(DiagnosticArray(header=header, status=[_status(*each) for each in readings.items()]))
        for name, publisher in self._ranges.items():
            if publisher.get_subscription_count():
                own = Header(stamp=header.stamp, frame_id=self._frames[name])
                publisher.publish(Range(header=own, max_range=math.inf, range=readings[name].distance_m))


def _status(name: str, reading: Reading) -> DiagnosticStatus:
    values = {key: getattr(reading, key) for key in ("distance_m", "closing_m_s", "person", "joint", "reason")}
    return DiagnosticStatus(level=_LEVELS[reading.state], name=name, message=reading.state, values=key_values(values))
