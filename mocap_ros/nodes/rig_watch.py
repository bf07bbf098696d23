"""Tests a live rig's calibration against its silhouettes, beside the tracking."""

import logging
import queue
import threading
from contextlib import suppress

from mocap_ros.arrays import Array
from mocap_ros.nodes.stage import ERROR, OK, WARN
from mocap_ros.rig.diagnosis import RigMonitor
from mocap_ros.rig.rig import Rig
from mocap_ros.settings.input import InputSettings
from mocap_ros.tracking.interface import Observation

_WAITING_FRAMES = 8
_log = logging.getLogger(__name__)


class RigWatch:
    """Runs the rig's diagnosis on a thread, since a search for a fault takes seconds.

    `verdict` is a diagnostic level and message. A fault stands until tracking is reset.
    """

    def __init__(self, rig: Rig, settings: InputSettings) -> None:
        self.verdict = OK, "No fault was found."
        self._monitor = RigMonitor(rig, settings)
        self._monitor.warm_up()
        self._frames: queue.Queue[tuple[float, list[Array | None]]] = queue.Queue(_WAITING_FRAMES)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="rig watch", daemon=True)
        self._thread.start()

    def show(self, observation: Observation) -> None:
        """Hand over a frame set, unless the diagnosis is busy."""
        with suppress(queue.Full):
            self._frames.put_nowait((observation.time_s, [view.mask if view else None for view in observation.views]))

    def close(self) -> None:
        """End the thread."""
        self._stop.set()
        self._thread.join()

    def _run(self) -> None:
        while not self._stop.is_set():
            with suppress(queue.Empty):
                for finding in self._monitor.add(*self._frames.get(timeout=0.1)):
                    wrong = finding.fatal or bool(finding.changes)
                    _log.log(logging.ERROR if wrong else logging.WARNING, "%s", finding.message)
                    self.verdict = max(self.verdict, (ERROR if wrong else WARN, finding.message))
