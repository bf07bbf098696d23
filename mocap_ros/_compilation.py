"""Watches kernels being compiled. Apart from `compiled.py`, any change of which compiles them all again."""

import gc
import logging
import time

from numba.core import event

_REPORT_EVERY_S = 10.0
_log = logging.getLogger(__name__)


class _CompilationWatch(event.Listener):
    """Reports on compiling, and spares it the garbage collector, which would find little."""

    def __init__(self) -> None:
        self.kinds: tuple[type, ...] = ()
        self.wall_s = self.cpu_s = 0.0  # spent so far
        self._began = 0.0, 0.0
        self._collecting = False
        self._count = self._reports = 0
        self._depth = 0  # one thread compiles at a time

    def on_start(self, started: event.Event) -> None:
        if not isinstance(started.data["dispatcher"], self.kinds):
            return
        if not self._depth:
            if not self._count:
                _log.info("Compiling kernels for this CPU. That takes up to a few minutes, once: they are then cached.")
            self._began, self._collecting = (time.perf_counter(), time.thread_time()), gc.isenabled()
            gc.disable()
        self._depth += 1

    def on_end(self, ended: event.Event) -> None:
        if not isinstance(ended.data["dispatcher"], self.kinds):
            return
        self._depth, self._count = self._depth - 1, self._count + 1
        wall_s = self.wall_s + time.perf_counter() - self._began[0]
        if (reports := int(wall_s / _REPORT_EVERY_S)) > self._reports:
            self._reports = reports
            _log.info("Still compiling: %d kernels in %.0f s.", self._count, wall_s)
        if not self._depth:
            self.wall_s, self.cpu_s = wall_s, self.cpu_s + time.thread_time() - self._began[1]
            if self._collecting:
                gc.enable()


_WATCH = _CompilationWatch()


def watch(kinds: tuple[type, ...]) -> None:
    """Listen to the compilations of these classes of dispatcher."""
    _WATCH.kinds = kinds
    event.register("numba:compile", _WATCH)


class Stopwatch:
    """Runs from when it is made, except while kernels compile."""

    def __init__(self) -> None:
        self._start = _clocks_s()

    def read(self) -> tuple[float, float]:
        """The seconds of wall time, and of the process's CPU time."""
        wall_s, cpu_s = _clocks_s()
        return max(wall_s - self._start[0], 1e-6), max(cpu_s - self._start[1], 0.0)


def _clocks_s() -> tuple[float, float]:
    return time.perf_counter() - _WATCH.wall_s, time.process_time() - _WATCH.cpu_s
