"""Runs any of the nodes in one process."""

import gc
import importlib
import logging
import signal
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import cv2
import rclpy
from rclpy.executors import ExternalShutdownException, ShutdownException, SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.signals import SignalHandlerOptions

from mocap_ros.errors import MocapError
from mocap_ros.nodes.environment import prepare_process, return_spare_memory
from mocap_ros.nodes.stage import Stage
from mocap_ros.nodes.throttle import REPEAT_WARNING_S

_POLL_S = 0.025  # the synchronisers look at their time-outs this often
_SWITCH_S = 0.0002
_TICK_S = 0.2
_DIAGNOSTICS_S = 1.0
_TRIM_S = 30.0
_LAST_MESSAGES_S = 0.3


def run_nodes(nodes: Sequence[str], arguments: Sequence[str]) -> bool:
    """Run nodes, each given as "kind" or "kind:/namespace", until their input ends (True) or a signal comes (False).

    `arguments` may hold `--ros-args`.
    """
    prepare_process()
    cv2.setNumThreads(0)  # as offline
    # Each kernel gives up the GIL, and by default waits 5 ms to get it back from a busy camera or diagnosis.
    sys.setswitchinterval(_SWITCH_S)
    with ExitStack() as stack:
        try:
            rclpy.init(args=list(arguments), signal_handler_options=SignalHandlerOptions.NO)
        except (RuntimeError, ValueError) as error:
            raise MocapError(f"ROS could not start. Check its arguments and variables. It says: {error}") from None
        stack.callback(rclpy.try_shutdown)
        log = stack.enter_context(_log_to_ros())
        stages = []
        try:
            for node in nodes:
                stages.append(_make_stage(node))
                stack.callback(stages[-1].destroy_node)
                stack.callback(stages[-1].close)
        except KeyboardInterrupt:
            return False
        for stage in stages:
            stage.neighbours = stages
        stop = _stop_on_signals()
        stack.enter_context(_serving(stages))
        # All that exists now lives to the end; a full collection of it would cost a few frames each time.
        gc.freeze()
        stack.callback(gc.unfreeze)
        _spin(stages, stop, log)
        return not stop.is_set()


def _make_stage(node: str) -> Stage[Any]:
    kind, _, namespace = node.partition(":")
    module = importlib.import_module(f"mocap_ros.nodes.{kind}")
    stage: Stage[Any] = getattr(module, f"{kind.capitalize()}Node")(namespace=namespace or None)
    return stage


def _spin(stages: list[Stage[Any]], stop: threading.Event, log: "_RosLog") -> None:
    """Read all that has arrived, let each stage do one frame, and repeat.

    An executor hands over one message at a time, so a node could not see how far behind it is.
    """
    reader = _Reader(stages)
    busy, ticked_s, reported_s, worked_s, trimmed_s = False, 0.0, 0.0, 0.0, 0.0
    while not stop.is_set():
        reader.read(0.0 if busy else _POLL_S)
        now_s, busy = time.monotonic(), False
        tick, report = now_s - ticked_s >= _TICK_S, now_s - reported_s >= _DIAGNOSTICS_S
        ticked_s, reported_s = now_s if tick else ticked_s, now_s if report else reported_s
        for stage in stages:
            log.logger = stage.get_logger()
            with stage.lock:
                if tick:
                    for inlet in stage.inlets:
                        if not inlet.urgent:
                            inlet.drain()
                    stage.tick(now_s)
                if report:
                    stage.publish_diagnostics()
                busy |= stage.work()
        if busy:
            worked_s = time.monotonic()
        elif now_s - worked_s > _LAST_MESSAGES_S and any(stage.finished for stage in stages):
            return
        elif now_s - trimmed_s > _TRIM_S:
            trimmed_s = now_s
            return_spare_memory()


class _Reader:
    """Waits on the urgent subscriptions, in the way of `rclpy.wait_for_message`."""

    def __init__(self, stages: list[Stage[Any]]) -> None:
        self._stages = stages
        self._capacity = 0

    def read(self, timeout_s: float) -> None:
        stages = [stage for stage in self._stages if not stage.is_idle()]
        inlets = [(stage, inlet) for stage in stages for inlet in stage.inlets if inlet.urgent]
        if not inlets:
            time.sleep(timeout_s)
            return
        if len(inlets) != self._capacity:
            self._capacity = len(inlets)
            context: Any = self._stages[0].context.handle
            self._wait_set = rclpy_implementation.WaitSet(self._capacity, 0, 0, 0, 0, 0, context)
        self._wait_set.clear_entities()
        for _, inlet in inlets:
            self._wait_set.add_subscription(inlet.subscription.handle)
        self._wait_set.wait(round(timeout_s * 1e9))
        ready = self._wait_set.get_ready_entities("subscription")
        for stage, inlet in inlets:
            if inlet.handed or inlet.subscription.handle.pointer in ready:
                with stage.lock:
                    inlet.drain()


@contextmanager
def _serving(stages: list[Stage[Any]]) -> Iterator[None]:
    """Serve parameters, services and /clock on a thread of their own."""
    executor, done = SingleThreadedExecutor(), threading.Event()
    for stage in stages:
        executor.add_node(stage)

    def serve() -> None:
        with suppress(ExternalShutdownException, ShutdownException):
            while not done.is_set():
                executor.spin_once(_TICK_S)

    thread = threading.Thread(target=serve, name="services", daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        executor.shutdown()


def _stop_on_signals() -> threading.Event:
    """From now on Ctrl-C only asks for a stop, so that a second one cannot cut the closing of files short."""
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    return stop


class _RosLog(logging.Handler):
    """Passes the stages' Python log to the ROS log, under the name of the node at work, without repeats."""

    def __init__(self) -> None:
        super().__init__()
        self.logger = rclpy.logging.get_logger("mocap_ros")
        self._logged_s: dict[str, float] = {}

    def emit(self, record: logging.LogRecord) -> None:
        text, now_s = self.format(record), time.monotonic()
        self._logged_s = {old: when_s for old, when_s in self._logged_s.items() if now_s - when_s < REPEAT_WARNING_S}
        if text in self._logged_s:
            return
        self._logged_s[text] = now_s
        # rclpy ties a severity to each line that logs.
        if record.levelno >= logging.ERROR:
            self.logger.error(text)
        elif record.levelno >= logging.WARNING:
            self.logger.warning(text)
        else:
            self.logger.info(text)


@contextmanager
def _log_to_ros() -> Iterator[_RosLog]:
    logger, handler = logging.getLogger("mocap_ros"), _RosLog()
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    logger.propagate = False
    try:
        yield handler
    finally:
        logger.removeHandler(handler)
        logger.propagate = True
