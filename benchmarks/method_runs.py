"""Runs of any method, by name, on a take whose silhouettes are extracted once."""

import time
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from common import take_folder
from paper_trials import error_mm, run, true_start
from variations import Trial

from mocap_ros.evaluation.comparison import compare
from mocap_ros.evaluation.motion import Motion
from mocap_ros.formats.source import open_recording
from mocap_ros.formats.truth import read_motion
from mocap_ros.methods.registry import tracker_class
from mocap_ros.settings import Settings
from mocap_ros.settings._assist import AssistSettings
from mocap_ros.tracking.interface import Estimate
from mocap_ros.vision.carving import Carver


@dataclass(frozen=True)
class Outcome:
    """What a run gave, and its CPU time for each frame set: in the tracker, and from the files to the joints."""

    trial: Trial
    estimates: list[Estimate]
    tracker_s: float
    whole_s: float
    restarts: int

    @property
    def error_mm(self) -> str:
        return error_mm(self.estimates, self.trial)

    @property
    def error_and_restarts(self) -> str:
        return self.error_mm + (f" [{self.restarts}]" if self.restarts else "")

    @property
    def fps(self) -> list[str]:
        return [f"{1 / seconds:.{0 if seconds < 0.1 else 1}f}" for seconds in (self.tracker_s, self.whole_s)]

    @cached_property
    def summary(self) -> dict[str, Any]:
        return compare(Motion.from_estimates(self.estimates), self.trial.truth).statistics.summary()


class Take:
    """A take of the folder that MOCAP_SHARED names, such as "rendered/walk4"; with `masks`, its exact silhouettes."""

    def __init__(self, name: str, masks: bool = False) -> None:
        folder = take_folder(name)
        recording, truth = open_recording(folder, masks=masks), read_motion(folder)
        self.has_images = not recording.holds_masks
        began_s = time.process_time()
        self.trial = Trial.of(recording, truth)
        self._reading_s = time.process_time() - began_s

    @cached_property
    def _carved(self) -> tuple[Trial, float]:
        carver = Carver(self.trial.rig, Settings().carver)
        carver.warm_up()
        began_s = time.process_time()
        observations = [
            replace(observation, hull=carver.carve([view and view.mask for view in observation.views]))
            for observation in self.trial.observations
        ]
        return replace(self.trial, observations=observations), time.process_time() - began_s

    def track(self, method: str, from_truth: bool = False, assisted: bool = True, **changes: Any) -> Outcome:
        """Run a method with `changes` to its settings. It finds its own first pose unless `from_truth`."""
        settings = Settings(assist=AssistSettings(corrections=assisted, restarts=assisted))
        settings = replace(settings, **{method: replace(getattr(Settings(), method), **changes)})
        tracker = tracker_class(method)(self.trial.rig, settings, true_start(self.trial) if from_truth else None)
        trial, carving_s = self._carved if tracker.needs_hull else (self.trial, 0.0)
        estimates, tracking_s = run(tracker, trial)
        count, restarts = len(estimates), len(getattr(tracker, "restarts", ()))
        return Outcome(
            trial, estimates, tracking_s / count, (self._reading_s + carving_s + tracking_s) / count, restarts
        )
