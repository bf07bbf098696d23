"""What all nodes share: parameters, subscriptions that are read ahead of the work, warnings and diagnostics."""

import functools
import itertools
import math
import os
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Generic, TypeVar

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rcl_interfaces.msg import SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from std_srvs.srv import Trigger

from mocap_ros.errors import MocapError
from mocap_ros.evaluation._record import SHOWN_ELSEWHERE
from mocap_ros.nodes import _rclpy
from mocap_ros.nodes.options import DiagnosticsOptions, sections_of
from mocap_ros.nodes.parameters import declare_section, with_parameters
from mocap_ros.nodes.throttle import REPEAT_WARNING_S as REPEAT_WARNING_S
from mocap_ros.nodes.throttle import Throttle
from mocap_ros.settings import Settings
from mocap_ros.settings.schema import Section

Options = TypeVar("Options", bound=Section)
OK, WARN, ERROR, STALE = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR, DiagnosticStatus.STALE
POLL_S = 0.025  # the synchronisers look at their time-outs this often
_TICK_S = 0.2
_SHOW_WARNING_S = 3.0
_FASTEST_CAMERA_HZ = 60


def qos(depth: int, reliable: bool = True, latched: bool = False) -> QoSProfile:
    """A profile that keeps the last `depth` messages."""
    return QoSProfile(
        depth=depth,
        reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
        durability=DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
    )


def key_values(values: dict[str, Any]) -> list[KeyValue]:
    """Figures as diagnostics carry them."""
    return [
        KeyValue(key=key, value=f"{value:.4g}" if isinstance(value, float) else str(value))
        for key, value in values.items()
    ]


@dataclass(eq=False)
class Inlet:
    """A subscription. One that is not `urgent` is read a few times a second, and wakes nobody."""

    subscription: Any
    callback: Callable[[Any], object]
    urgent: bool
    lost: int = 0  # messages that DDS dropped, where it numbers them
    _number: int | None = None
    takes_pixels_of: str = ""  # the topic, if the callback also takes its images from a neighbour as plain arrays
    handed: list[Any] = field(default_factory=list)  # such images, until they are read
    polled: bool = True  # else an executor calls `receive`

    def receive(self, message: Any, number: int | None) -> None:
        """Hand a message to the callback, and count those that its number shows to be lost."""
        if number is not None and self._number is not None:
            self.lost += max(0, number - self._number - 1)
        self._number = number
        self.callback(message)

    def drain(self) -> None:
        """Hand every waiting message to the callback."""
        while self.handed:
            self.receive(self.handed.pop(0), None)
        for _ in range(self.subscription.qos_profile.depth + 1 if self.polled else 0):  # bounded, even under a flood
            if (taken := _rclpy.take(self.subscription)) is None:
                return
            self.receive(*taken)


class Stage(Node, Generic[Options]):
    """A node of the graph. Callbacks only queue what arrives; `work` then does one frame's worth.

    Any executor can spin it. With `polled=True`, as in `run_nodes`, its owner drains the urgent `inlets` and calls
    `step`, and the executor only serves parameters and services. Either way, all of these hold `lock`.
    """

    needs_closing = False  # not before it is whole: rclpy also destroys a node whose constructor has failed

    def __init__(self, name: str, options: Options, **node_arguments: Any) -> None:
        polled = node_arguments.pop("polled", False)
        super().__init__(name, **node_arguments)
        self.lock = threading.RLock()
        self.inlets: list[Inlet] = []
        self.neighbours: list[Stage[Any]] = []  # the nodes that take turns with it
        self.finished = False  # the node's input has come to its end, and the process may stop
        self.worked_s = 0.0  # when it last had a frame to process, on the monotonic clock
        self.options = declare_section(self, options)
        sections = sections_of(name, self.options)
        self.settings = Settings(**{s: declare_section(self, getattr(Settings(), s), f"{s}.") for s in sections})
        self._report_s = declare_section(self, DiagnosticsOptions(), "diagnostic_updater.").period
        self.add_on_set_parameters_callback(self._on_parameters)
        self._warnings: dict[str, tuple[Throttle, float, str]] = {}  # with when it was last raised, and how
        self._diagnostics = self.outlet(DiagnosticArray, "/diagnostics", qos(10))
        self._ticked_s = self._reported_s = 0.0
        self._never_executed = _rclpy.NeverExecuted() if polled else None
        if not polled:
            self._heard, self._put_off = False, 0
            self._wake = self.create_guard_condition(self._on_wake)
            self.create_timer(POLL_S, self._wake.trigger, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def step(self) -> bool:
        """Do the housekeeping that is due, and one frame's work; False if there was no frame."""
        with self.lock:
            now_s, self.needs_closing = time.monotonic(), True
            if now_s - self._ticked_s >= _TICK_S:
                self._ticked_s = now_s
                for inlet in self.inlets:
                    if not inlet.urgent:
                        inlet.drain()
                self.tick(now_s)
            if now_s - self._reported_s >= self._report_s:
                self._reported_s = now_s
                self.publish_diagnostics()
            if busy := self.work():
                self.worked_s = time.monotonic()
            return busy

    def destroy_node(self) -> None:
        """Also `close` it."""
        needs_closing, self.needs_closing = self.needs_closing, False
        try:
            if needs_closing:
                self.close()
        finally:
            super().destroy_node()

    def work(self) -> bool:
        """Process one waiting frame; False if there was none."""
        return False

    def has_work_apart(self) -> bool:
        """Whether a frame waits that may be processed on another thread, while other such nodes process theirs."""
        return False

    def is_idle(self) -> bool:
        """Whether nobody wants the node's output, so that its frames may as well stay unread in DDS."""
        return False

    def tick(self, now_s: float) -> None:
        """Housekeeping, a few times a second. `now_s` is monotonic."""

    def statuses(self) -> list[DiagnosticStatus]:
        """The node's diagnostics."""
        return []

    def close(self) -> None:
        """Stop threads and finish files."""

    @property
    def frame_depth(self) -> int:
        """How many frames DDS must hold for a node that is busy for as long as `sync.backlog_s` allows."""
        return math.ceil(self.settings.sync.backlog_s * _FASTEST_CAMERA_HZ) + 4

    def outlet(self, message_type: Any, topic: str, profile: QoSProfile) -> Any:
        """A publisher."""
        return self.create_publisher(message_type, topic, profile, event_callbacks=_rclpy.no_publisher_events())

    def listen(
        self,
        message_type: Any,
        topic: str,
        callback: Callable[[Any], object],
        profile: QoSProfile,
        *,
        urgent: bool = True,
        raw: bool = False,
    ) -> Inlet:
        """Subscribe."""
        inlet = Inlet(None, callback, urgent, polled=self._never_executed is not None)
        inlet.subscription = self.create_subscription(
            message_type,
            topic,
            _rclpy.numbered(functools.partial(self._on_message, inlet)),
            profile,
            callback_group=self._never_executed,
            event_callbacks=_rclpy.no_subscription_events(),
            raw=raw,
        )
        self.inlets.append(inlet)
        return inlet

    def stop_listening(self, inlet: Inlet) -> None:
        """Unsubscribe. Not for use in a subscription's callback."""
        self.inlets.remove(inlet)
        self.destroy_subscription(inlet.subscription)

    def serve(self, name: str, action: Callable[[], str]) -> None:
        """Offer a Trigger service. The action returns what it did, or raises `MocapError`."""

        def answer(_: Any, response: Any) -> Any:
            try:
                with self.lock:
                    response.message, response.success = action(), True
            except (MocapError, OSError) as error:
                response.message, response.success = str(error), False
            return response

        self.create_service(Trigger, name, answer)

    def warn(self, fault: str, text: str) -> None:
        """Log a warning, throttled for each kind of `fault`, and show it in the diagnostics."""
        now_s = time.monotonic()
        throttle = self._warnings[fault][0] if fault in self._warnings else Throttle()
        if throttle.passes(text, now_s):
            self.get_logger().warning(text)
            SHOWN_ELSEWHERE.warning("%s", text)
        self._warnings[fault] = throttle, now_s, text

    def resolve(self, fault: str, text: str) -> None:
        """Say that a fault is over, if it was warned of. Its return is then logged at once."""
        if self._warnings.pop(fault, None):
            self.get_logger().info(text)

    def free_path(self, path: str) -> Path:
        """`path`, or else the first free one of NAME_2, NAME_3, ...: a restarted node overwrites nothing."""
        wanted = Path(path)
        others = (wanted.with_stem(f"{wanted.stem}_{count}") for count in itertools.count(2))
        found = next(free for free in itertools.chain([wanted], others) if not os.path.lexists(free))
        if found != wanted:
            self.warn("earlier result", f"{wanted} holds an earlier result. Writing {found} instead.")
        return found

    def status(self, part: str, level: bytes, message: str, values: dict[str, Any], about: str = "") -> Any:
        """One diagnostic status. A recent warning whose kind starts with `about` takes the place of an OK."""
        since_s = time.monotonic() - _SHOW_WARNING_S
        for fault, (_, raised_s, text) in list(self._warnings.items()):
            if level == OK and raised_s > since_s and fault.startswith(about):
                level, message = WARN, text
        name = f"{self.get_fully_qualified_name()[1:]}: {part}"
        return DiagnosticStatus(level=level, name=name, message=message, hardware_id=part, values=key_values(values))

    def publish_diagnostics(self) -> None:
        """Publish `statuses`, if anybody listens."""
        if self._diagnostics.get_subscription_count() and (statuses := self.statuses()):
            message = DiagnosticArray(status=statuses)
            message.header.stamp = self.get_clock().now().to_msg()
            self._diagnostics.publish(message)

    def check_options(self, options: Options, settings: Settings) -> None:
        """Raise `MocapError` for a change that is in range, but that this node cannot take."""

    def _on_message(self, inlet: Inlet, message: Any, number: int | None) -> None:
        with self.lock:
            if not inlet.urgent or inlet.subscription.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL:
                inlet.receive(message, number)
            elif not self.is_idle():
                inlet.receive(message, number)
                self._heard = True
                self._wake.trigger()

    def _on_wake(self) -> None:
        """An executor hands over one message a round. Work waits for a round without, to see how far behind it is."""
        heard, self._heard = self._heard, False
        self._put_off = self._put_off + 1 if heard and self._put_off < self.frame_depth else 0
        if self._put_off or self.step():
            self._wake.trigger()

    def _on_parameters(self, parameters: list[Any]) -> SetParametersResult:
        changes: dict[str, dict[str, Any]] = {}
        for parameter in parameters:
            section, _, name = parameter.name.rpartition(".")
            target = getattr(self.settings, section, None) if section else self.options
            if isinstance(target, Section) and name in (each.name for each in fields(target)):
                changes.setdefault(section, {})[name] = parameter.value
        try:
            with self.lock:
                options = with_parameters(self.options, changes.pop("", {}))
                sections = {name: with_parameters(getattr(self.settings, name), changes[name]) for name in changes}
                settings = replace(self.settings, **sections)
                self.check_options(options, settings)
                self.options, self.settings = options, settings
        except MocapError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)
