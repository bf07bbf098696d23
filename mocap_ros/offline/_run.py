"""Tracking a recording with all checks and corrections: `mocap_ros.track`, and the heart of `mocap-ros track`."""

import logging
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np

from mocap_ros import tracking
from mocap_ros._compilation import Stopwatch
from mocap_ros.arrays import Array
from mocap_ros.body._stature import stature
from mocap_ros.evaluation._record import RunRecord
from mocap_ros.formats.recording import Recording
from mocap_ros.formats.settings_file import read_settings
from mocap_ros.formats.source import open_recording
from mocap_ros.formats.start import read_start
from mocap_ros.methods.registry import tracker_class
from mocap_ros.offline import pipeline
from mocap_ros.offline._guard import Guard, RigRefused, attempts
from mocap_ros.offline._held_log import HeldLog
from mocap_ros.rig.diagnosis.placement import SCALE_ADVICE
from mocap_ros.settings import METHODS, Settings
from mocap_ros.tracking.interface import Estimate, Tracker

_LONGEST_HOLD_S = 60.0  # of footage with somebody in it
_POSES_MEASURED = 150  # each person's latest
_LIKELY_STATURES_M = (1.3, 2.15)
_log = logging.getLogger(__name__)


def track(
    source: Path | str,
    settings: Settings | Path | str | None = None,
    *,
    method: str = METHODS[0],
    calibration: Path | str | None = None,
    cameras: Sequence[str] | None = None,
    masks: bool = False,
    start: Path | str | None = None,
    refine: bool = False,
) -> "Run":
    """An iterator over an `Estimate` for each frame set of a take or a bag, with the joints of `mocap-ros track`.

    `settings` may be a YAML file. The other arguments are the command's flags of those names. With `refine`, the
    estimates are those of the second pass, and come once the first has ended. Bad input raises `MocapError`.
    """
    settings = read_settings(settings) if isinstance(settings, Path | str) else settings or Settings()
    cameras = cameras.split(",") if isinstance(cameras, str) else cameras
    return Run(open_recording(source, settings, calibration, cameras, masks), settings, method, start, refine)


class Run(Iterator[Estimate]):
    """The estimates of one recording. None is given while a correction of the rig could still replace it.

    From the first estimate on, `recording` and `settings` are the corrected ones, and `tracker` is at work.
    """

    tracker: Tracker

    def __init__(
        self, recording: Recording, settings: Settings, method: str, start: Path | str | None, refine: bool
    ) -> None:
        self.recording, self.settings = recording, settings
        self.stopwatch, self.record = Stopwatch(), RunRecord(pictures=False)
        self._kind, self._start, self._refine = tracker_class(method), start, refine
        self._poses: dict[int, deque[Array]] = {}
        self._estimates: Generator[Estimate, None, None] | None = None

    def __next__(self) -> Estimate:
        self._estimates = self._estimates or (self._second_pass() if self._refine else self.first_pass())
        return next(self._estimates)

    def close(self) -> None:
        """Stop early, and end the threads that read the cameras."""
        if self._estimates:
            self._estimates.close()

    @property
    def statures_m(self) -> dict[int, float]:
        """Each person's stature so far, by id, going by the lengths of the limbs."""
        measured = {person: stature(np.array(poses)) for person, poses in self._poses.items()}
        return {person: value for person, value in measured.items() if value > 0}

    def first_pass(self, advance: Callable[[int], object] = lambda count: None) -> Generator[Estimate, None, None]:
        """Each frame set's estimate from the past alone. `advance` counts them, and counts back at a correction."""
        held: list[Estimate] = []
        try:
            for guard in attempts(self.recording, self.settings):
                advance(-len(held))
                held.clear()
                # A faulty rig makes the tracker blame cameras, which would only hide the true cause.
                with HeldLog(logging.getLogger(tracking.__name__)) as log:
                    with guard, closing(self._attempt(guard)) as estimates:
                        for estimate in estimates:
                            held.append(estimate)
                            advance(1)
                            if guard.settled:
                                log.pass_on()
                                yield from _drained(held)
                    if not guard.corrections:
                        log.pass_on()
        except RigRefused:
            raise
        except (Exception, KeyboardInterrupt):
            yield from held
            raise
        yield from held
        self._check_statures(guard)

    def _second_pass(self) -> Generator[Estimate, None, None]:
        for _ in self.first_pass():
            pass
        yield from self.tracker.refine()

    def _attempt(self, guard: Guard) -> Generator[Estimate, None, None]:
        self.recording, self.settings, self._poses = guard.recording, guard.settings, {}
        rig = self.recording.rig
        self._kind.check_moving(rig.moving)
        self.tracker = self._kind(rig, self.settings, read_start(self._start, rig) if self._start else None)
        if self._refine:
            self.tracker.prepare_refinement()
        if not self.tracker.needs_masks and not self.tracker.needs_hull:
            guard.settle()
        found_s, self.record = None, RunRecord(self.record.film is not None)
        note = partial(self.record.add, tracker=self.tracker)
        with closing(pipeline.track(self.recording, self.tracker, guard, note)) as estimates:
            for index, estimate in enumerate(estimates):
                if not index:  # the first has loaded the kernels and learned the background
                    self.stopwatch = Stopwatch()
                for person in estimate.people:
                    found_s = estimate.time_s if found_s is None else found_s
                    self._poses.setdefault(person.id, deque(maxlen=_POSES_MEASURED)).append(person.joints.copy())
                if found_s is not None and estimate.time_s > found_s + _LONGEST_HOLD_S:
                    guard.settle()
                yield estimate

    def _check_statures(self, guard: Guard) -> None:
        """A wrong scale makes everybody unlikely: one adult among children proves it right."""
        (least_m, most_m), statures_m = _LIKELY_STATURES_M, self.statures_m
        if (
            statures_m
            and not guard.has_said(SCALE_ADVICE)
            and not any(least_m < s < most_m for s in statures_m.values())
        ):
            person = max(statures_m, key=lambda person: len(self._poses[person]))
            _log.warning("Person %d measures %.2f m. %s", person, statures_m[person], SCALE_ADVICE)


def _drained(items: list[Estimate]) -> Iterator[Estimate]:
    while items:
        yield items.pop(0)
