"""Runs a job on a recording under the eye of the rig's diagnosis, and again if that finds a fault it can correct."""

import json
import logging
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from mocap_ros._text import write_text
from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError
from mocap_ros.formats.calibration import write_calibration
from mocap_ros.formats.matched import MatchedFootage
from mocap_ros.formats.recording import Recording
from mocap_ros.offline._held_log import HeldLog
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
_log = logging.getLogger(__name__)


class RigRefused(MocapError):
    """The footage disproves the calibration, so whatever the job has made of it is wrong."""


class _Correctable(Exception):
    """Ends a job whose recording has to be corrected."""


class Guard:
    """The watch that a job calls with each observation. Around the job, `with guard:` examines the last frames,
    and ends the job quietly once there are `corrections`.
    """

    def __init__(self, recording: Recording, settings: Settings, thorough: bool, said: set[str]) -> None:
        understanding = recording.understanding if isinstance(recording, MatchedFootage) else None
        self.recording, self.settings = recording, settings
        self.monitor = RigMonitor(recording.rig, settings.input, understanding, thorough)
        self.corrections: list[Finding] = []
        self._can_correct, self._said = understanding is not None, said

    def __call__(self, observation: Observation) -> None:
        masks = [view.mask if view else None for view in observation.views]
        self.act_on(self.monitor.add(observation.time_s, masks))

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: type[BaseException] | None, *error: object) -> bool:
        if kind is None:
            with suppress(_Correctable):
                self.act_on(self.monitor.finish())
        return kind is _Correctable

    @property
    def settled(self) -> bool:
        """Whether the job will not be started again."""
        return self.monitor.settled or not self._can_correct

    def settle(self) -> None:
        """From now on, only warn of what could be corrected."""
        self._can_correct = False

    def has_said(self, words: str) -> bool:
        """Whether a warning has held these words."""
        return any(words in cause for cause in self._said)

    def act_on(self, findings: list[Finding]) -> None:
        """Refuse, end the job so that it can be run again, or warn."""
        for finding in findings:
            if finding.fatal:
                raise RigRefused(finding.message)
        if self._can_correct and any(finding.changes for finding in findings):
            self.corrections = [finding for finding in findings if finding.changes]
            raise _Correctable
        for finding in findings:
            if finding.cause not in self._said:
                self._said.add(finding.cause)
                _log.warning("%s", finding.message)


def attempts(recording: Recording, settings: Settings, thorough: bool = False) -> Iterator[Guard]:
    """A guard for each run of a job: first of the recording as it is, then as corrected, until no fault is left."""
    said: set[str] = set()
    for _ in range(_MOST_RUNS):
        yield (guard := Guard(recording, settings, thorough, said))
        if not guard.corrections:
            return
        for finding in guard.corrections:
            _log.warning("%s Starting again with %s.", finding.cause, finding.remedy)
            settings = replace(settings, input=replace(settings.input, **finding.changes))
        assert isinstance(recording, MatchedFootage)
        with HeldLog(logging.getLogger("mocap_ros")):  # all was said when it was first opened
            recording = recording.with_settings(settings.input)
    raise RigRefused(
        f"{guard.corrections[0].cause} No correction settles it. Calibrate again, or set input.check_footage to false."
    )


def run_guarded(
    job: Callable[[Recording, Settings, Guard], Result],
    recording: Recording,
    settings: Settings,
    thorough: bool = False,
) -> Result:
    """The result of `job(recording, settings, watch)`, which must show each observation to `watch`.

    When the silhouettes prove a fault, the job is ended by an exception and started afresh, with a warning, on the
    corrected recording and settings. A fault that cannot be corrected is refused.
    """
    for guard in attempts(recording, settings, thorough):
        with guard:
            result = job(guard.recording, guard.settings, guard)
    return result


def examined(recording: Recording, settings: Settings) -> tuple[Recording, Settings]:
    """The recording and settings, corrected by a look at the first seconds that show somebody moving."""
    return run_guarded(look_ahead, recording, settings)[:2]


def look_ahead(recording: Recording, settings: Settings, guard: Guard) -> tuple[Recording, Settings, RigMonitor]:
    """A job that only reads as much as the diagnosis needs."""
    if settings.input.check_footage and len(recording.rig.fixed.cameras) > 1:
        for observation in observations(recording, settings, hull=False):
            guard(observation)
            if guard.monitor.settled or observation.time_s > _LONGEST_LOOK_S:
                break
    return recording, settings, guard.monitor


def write_world(out_dir: Path, recording: Recording) -> None:
    """Save, beside a result, the transform that was applied to the calibration's world, and the cameras as used."""
    write_rig(out_dir, recording.rig, recording.world_transform, getattr(recording, "start_ns", None))


def write_rig(out_dir: Path, rig: Rig, transform: Array, start_ns: int | None = None) -> None:
    """As `write_world`, of a rig without footage. `start_ns` is the stamp of time 0 in a bag."""
    volume = rig.volume
    world = {
        "version": WORLD_VERSION,
        "calibration_to_result": transform.tolist(),
        "volume_m": [*volume.lower_m, *volume.upper_m],
    } | ({} if start_ns is None else {"start_ns": int(start_ns)})
    write_text(out_dir / "world.json", json.dumps(world) + "\n")
    write_calibration(out_dir / "cameras.toml", rig.cameras)
