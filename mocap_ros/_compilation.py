"""Watches kernels being compiled. Apart from `compiled.py`, any change of which compiles them all again."""

import gc
import logging

from numba.core import event


def watch(kinds: tuple[type, ...]) -> None:
    """Listen to the compilations of these classes of dispatcher."""
    event.register("numba:compile", _CompilationWatch(kinds))


class _CompilationWatch(event.Listener):
    """Announces the first compilation, and spares each the garbage collector, which would find little."""

    def __init__(self, kinds: tuple[type, ...]) -> None:
        self._kinds = kinds
        self._announced = self._collecting = False
        self._depth = 0  # one thread compiles at a time

    def on_start(self, started: event.Event) -> None:
        if not isinstance(started.data["dispatcher"], self._kinds):
            return
        if not self._announced:
            self._announced = True
            logging.getLogger(__name__).info("Compiling kernels for this CPU. This happens once, then they are cached.")
        if not self._depth:
            self._collecting = gc.isenabled()
            gc.disable()
        self._depth += 1

    def on_end(self, ended: event.Event) -> None:
        if isinstance(ended.data["dispatcher"], self._kinds):
            self._depth -= 1
            if not self._depth and self._collecting:
                gc.enable()
