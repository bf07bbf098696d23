"""Runs a job on a recording under the eye of the rig's diagnosis, and again if that finds a fault it can mend."""

import json
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from mocap_ros._text import write_text
from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError
from mocap_ros.formats.calibration import write_calibration
from mocap_ros.formats.matched import MatchedFootage
from mocap_ros.formats.recording import Recording
from mocap_ros.offline.pipeline import observations
from mocap_ros.rig.diagnosis import Finding, RigMonitor
from mocap_ros.rig.rig import Rig
from mocap_ros.settings import Settings
from mocap_ros.tracking.interface import Observation

WORLD_VERSION = 1

Result = TypeVar("Result")
Watch = Callable[[Observation], None]

_MOST_RUNS = 6
_LONGEST_LOOK_S = 30.0
_OPENING_LOGGERS = ("formats.pairing", "rig.framing", "rig.timeline", "rig.world")
_log = logging.getLogger(__name__)


class RigRefused(MocapError):
    """The footage disproves the calibration, so whatever the job has made of it is wrong."""


class _Mendable(Exception):
    def __init__(self, findings: list[Finding]) -> None:
        self.findings = findings


class Guard:
    """The watch that a job calls with each observation."""

    def __init__(self, recording: Recording, settings: Settings, thorough: bool, said: set[str]) -> None:
        understanding = recording.understanding if isinstance(recording, MatchedFootage) else None
        self.monitor = RigMonitor(recording.rig, settings.input, understanding, thorough)
        self._can_mend, self._said = understanding is not None, said

    def __call__(self, observation: Observation) -> None:
        masks = [view.mask if view else None for view in observation.views]
        self.act_on(self.monitor.add(observation.time_s, masks))

    def act_on(self, findings: list[Finding]) -> None:
        """Refuse, end the job so that it can be run again, or warn."""
        for finding in findings:
            if finding.fatal:
                raise RigRefused(finding.message)
        if self._can_mend and any(finding.changes for finding in findings):
            raise _Mendable([finding for finding in findings if finding.changes])
        for finding in findings:
            if finding.cause not in self._said:
                self._said.add(finding.cause)
                _log.warning("%s", finding.message)


def run_guarded(
    job: Callable[[Recording, Settings, Guard], Result],
    recording: Recording,
    settings: Settings,
    thorough: bool = False,
) -> Result:
    """The result of `job(recording, settings, watch)`, which must show each observation to `watch`.

    When the silhouettes prove a fault, the job is ended by an exception and started afresh, with a notice, on the
    corrected recording and settings. A fault that cannot be mended is refused.
    """
    said: set[str] = set()
    for _ in range(_MOST_RUNS):
        guard = Guard(recording, settings, thorough, said)
        try:
            result = job(recording, settings, guard)
            guard.act_on(guard.monitor.finish())
            return result
        except _Mendable as mendable:
            findings = mendable.findings
        for finding in findings:
            _log.warning("%s Starting again with %s.", finding.cause, finding.remedy)
            settings = replace(settings, input=replace(settings.input, **finding.changes))
        assert isinstance(recording, MatchedFootage)
        with _without_notices():
            recording = recording.with_settings(settings.input)
    raise RigRefused(
        f"{findings[0].cause} No correction settles it. Calibrate again, or set input.check_footage to false."
    )


def examined(recording: Recording, settings: Settings) -> tuple[Recording, Settings]:
    """The recording and settings, corrected by a look at the first seconds that show somebody moving."""
    return run_guarded(look_ahead, recording, settings)[:2]


def look_ahead(recording: Recording, settings: Settings, guard: Guard) -> tuple[Recording, Settings, RigMonitor]:
    """A job that only reads as much as the diagnosis needs."""
    if settings.input.check_footage and len(recording.rig.cameras) > 1:
        for observation in observations(recording, settings, hull=False):
            guard(observation)
            if guard.monitor.timing_tested or observation.time_s > _LONGEST_LOOK_S:
                break
    return recording, settings, guard.monitor


def write_world(out_dir: Path, recording: Recording) -> None:
    """Save, beside a result, the transform that was applied to the calibration's world, and the cameras as used."""
    write_rig(out_dir, recording.rig, recording.world_transform)


def write_rig(out_dir: Path, rig: Rig, transform: Array) -> None:
    """As `write_world`, of a rig without footage."""
    volume = rig.volume
    world = {
        "version": WORLD_VERSION,
        "calibration_to_result": transform.tolist(),
        "volume_m": [*volume.lower_m, *volume.upper_m],
    }
    write_text(out_dir / "world.json", json.dumps(world) + "\n")
    write_calibration(out_dir / "cameras.toml", rig.cameras)


@contextmanager
def _without_notices() -> Iterator[None]:
    """Opening a recording again would repeat them all."""
    loggers = [logging.getLogger(f"mocap_ros.{name}") for name in _OPENING_LOGGERS]

    def drop(record: logging.LogRecord) -> bool:
        return False

    for logger in loggers:
        logger.addFilter(drop)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(drop)
