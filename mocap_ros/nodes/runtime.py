"""Runs any of the nodes in one process."""

import gc
import importlib
import logging
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import cv2
import rclpy
from rclpy.executors import ExternalShutdownException, ShutdownException, SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from mocap_ros._threads import right_of_way, share_out
from mocap_ros.errors import MocapError
from mocap_ros.formats.capture import hide_secrets
from mocap_ros.nodes import _rclpy
from mocap_ros.nodes.environment import prepare_process, return_spare_memory
from mocap_ros.nodes.stage import POLL_S, Stage
from mocap_ros.nodes.throttle import REPEAT_WARNING_S

_SWITCH_S = 0.0002
_SERVE_S = 0.2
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
            reason = hide_secrets(str(error))
            raise MocapError(f"ROS could not start. Check its arguments and variables. It says: {reason}") from None
        stack.callback(rclpy.try_shutdown)
        log = stack.enter_context(_log_to_ros())
        stages, polled = [], _rclpy.can_poll()
        try:
            for node in nodes:
                stages.append(make_stage(node, polled=polled))
                stack.callback(stages[-1].destroy_node)
        except KeyboardInterrupt:
            return False
        stop, executor = _stop_on_signals(), SingleThreadedExecutor()
        stack.callback(executor.shutdown)
        for stage in stages:
            executor.add_node(stage)
        if polled:
            stack.enter_context(_serving(executor))
        # All that exists now lives to the end; a full collection of it would cost a few frames each time.
        gc.freeze()
        stack.callback(gc.unfreeze)
        _spin(stages, stop, _Poller(stages, log).turn if polled else lambda: executor.spin_once(POLL_S))
        return not stop.is_set()


def make_stage(node: str, **node_arguments: Any) -> Stage[Any]:
    """The node "kind" or "kind:/namespace"."""
    kind, _, namespace = node.partition(":")
    module = importlib.import_module(f"mocap_ros.nodes.{kind}")
    stage: Stage[Any] = getattr(module, f"{kind.capitalize()}Node")(namespace=namespace or None, **node_arguments)
    stage.needs_closing = True
    return stage


def _spin(stages: list[Stage[Any]], stop: threading.Event, turn: Callable[[], None]) -> None:
    trimmed_s = 0.0
    while not stop.is_set():
        began_s = time.monotonic()
        turn()
        rested_s = began_s - max(stage.worked_s for stage in stages)
        if rested_s > _LAST_MESSAGES_S and any(stage.finished for stage in stages):
            return
        if rested_s > 0 and began_s - trimmed_s > _TRIM_S:
            trimmed_s = began_s
            return_spare_memory()


class _Poller:
    """Takes an executor's place for the frames. It costs less, and lets neighbours pass images without a copy."""

    def __init__(self, stages: list[Stage[Any]], log: "_RosLog") -> None:
        self._stages, self._log, self._busy = stages, log, False
        self._waiter = _rclpy.Waiter(stages[0].context)
        for stage in stages:
            stage.neighbours = stages

    def turn(self) -> None:
        """Read all that has arrived, and let each stage do one frame."""
        self._read(0.0 if self._busy else POLL_S)
        self._busy = False
        apart = [stage for stage in self._stages if stage.has_work_apart()]
        with right_of_way():
            share_out(self._step, apart)
            for stage in self._stages:
                if stage not in apart:
                    self._step(stage)

    def _step(self, stage: Stage[Any]) -> None:
        self._log.at_work.logger = stage.get_logger()
        if stage.step():
            self._busy = True

    def _read(self, timeout_s: float) -> None:
        stages = [stage for stage in self._stages if not stage.is_idle()]
        inlets = [(stage, inlet) for stage in stages for inlet in stage.inlets if inlet.urgent]
        if not inlets:
            time.sleep(timeout_s)
            return
        ready = self._waiter.wait([inlet.subscription for _, inlet in inlets], timeout_s)
        for (stage, inlet), has_message in zip(inlets, ready, strict=True):
            if inlet.handed or has_message:
                with stage.lock:
                    inlet.drain()


@contextmanager
def _serving(executor: Any) -> Iterator[None]:
    """Serve parameters, services and /clock on a thread of their own."""
    done = threading.Event()

    def serve() -> None:
        with suppress(ExternalShutdownException, ShutdownException):
            while not done.is_set():
                executor.spin_once(_SERVE_S)

    thread = threading.Thread(target=serve, name="services", daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        executor.wake()
        thread.join()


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
        self.at_work = threading.local()  # has the `logger` of the node that this thread has worked for last
        self._logged_s: dict[str, float] = {}

    def emit(self, record: logging.LogRecord) -> None:
        text, now_s = self.format(record), time.monotonic()
        self._logged_s = {old: when_s for old, when_s in self._logged_s.items() if now_s - when_s < REPEAT_WARNING_S}
        if text in self._logged_s:
            return
        self._logged_s[text] = now_s
        logger = getattr(self.at_work, "logger", None) or rclpy.logging.get_logger("mocap_ros")
        # rclpy ties a severity to each line that logs.
        if record.levelno >= logging.ERROR:
            logger.error(text)
        elif record.levelno >= logging.WARNING:
            logger.warning(text)
        else:
            logger.info(text)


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
