"""What the published trackers have in common: they follow one person from a first pose."""

import json
import logging
from abc import abstractmethod
from functools import cached_property
from typing import ClassVar

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError
from mocap_ros.methods._assistant import Assistant
from mocap_ros.methods.figure import complete_joints
from mocap_ros.rig.rig import Rig
from mocap_ros.rig.volume import views_needed
from mocap_ros.settings import Settings
from mocap_ros.tracking.interface import Estimate, Observation, Tracker

LEAST_HULL_ANGLE_DEG = 30.0
LEAST_WELL_SEEN = 0.85  # of the joints
PATIENCE_S = 0.5  # how long a person may go unseen before they are searched for anew
RESTARTS_VERSION = 1

_log = logging.getLogger(__name__)


def has_hull(rig: Rig) -> bool:
    """Whether two cameras look across each other enough for their silhouettes to bound a body in depth."""
    rays = np.array([rig.volume.centre_m - camera.centre for camera in rig.cameras])
    rays /= np.maximum(np.linalg.norm(rays, axis=1, keepdims=True), 1e-9)
    return bool(np.abs(rays @ rays.T).min() < np.cos(np.radians(LEAST_HULL_ANGLE_DEG)))


class OnePersonTracker(Tracker):
    """Takes its first pose from `start`, else from the default tracker, which also starts it again when it is lost.

    `restarts` lists the time of each such start, and what had been lost.
    """

    method: ClassVar[str]
    needs_depth: ClassVar[bool] = False  # cannot work at all where `has_hull` is false

    def __init__(self, rig: Rig, settings: Settings, start: Array | None = None) -> None:
        super().__init__(rig, settings, None if start is None else complete_joints(start))
        self._can_search = self._can_find()
        if not self._can_search and (self.needs_depth or start is None):
            cause = (
                "this rig has one camera"
                if len(rig.cameras) == 1
                else f"no two of this rig's cameras look across each other by {LEAST_HULL_ANGLE_DEG:g} degrees"
            )
            if self.needs_depth:
                raise MocapError(
                    f"The method '{self.method}' needs silhouettes from several sides to place a body in depth, and "
                    f"{cause}. Add cameras around the person, or use --method photometric with --start."
                )
            raise MocapError(f"The method '{self.method}' cannot find a first pose: {cause}. Give one with --start.")
        self._start_time_s: float | None = None
        self._seen_s: float | None = None
        self._has_begun = False
        self.restarts: list[tuple[float, str]] = []

    @abstractmethod
    def _begin(self, joints: Array, observation: Observation) -> bool:
        """Build the model at `joints` (15, 3), forgetting any earlier one. False to be asked again next frame."""

    @abstractmethod
    def _follow(self, observation: Observation) -> Estimate:
        """Track one frame, the one that `_begin` saw included. No people means that the person is not seen."""

    def track(self, observation: Observation) -> Estimate:
        """The person at this instant."""
        time_s = observation.time_s
        if self._seen_s is not None and self._can_search and time_s - self._seen_s > PATIENCE_S:
            self._seen_s = None
        given = self._given_pose(time_s) if self._seen_s is None else None
        if assistant := self._assistant:
            searching = self._seen_s is None and given is None
            observation = assistant.corrected(observation, self.settings, self.is_live, searching)
        if self._seen_s is None:
            joints = self._find(observation) if given is None else given
            if joints is None or not self._start_from(joints, observation, "person"):
                return Estimate(time_s)
        estimate = self._follow(observation)
        loss = assistant.loss(next(iter(estimate.people), None), observation) if assistant else None
        if loss:
            began = self._start_from(loss[1].joints, observation, loss[0])
            estimate = self._follow(observation) if began else Estimate(time_s)
        if estimate.people:
            self._seen_s = time_s
        return estimate

    def reset(self) -> None:
        """Begin again from a first pose."""
        self._seen_s, self._has_begun = None, False
        self.__dict__.pop("_assistant", None)

    def warm_up(self) -> None:
        """Load the default tracker. Subclasses add their own kernels."""
        if self._assistant:
            self._assistant.warm_up(self.is_live)

    def artefacts(self) -> dict[str, bytes]:
        """restarts.json: when the method was started again, and what it had lost."""
        restarts = [{"time_s": round(time_s, 4), "lost": lost} for time_s, lost in self.restarts]
        text = json.dumps({"version": RESTARTS_VERSION, "restarts": restarts}) + "\n"
        return {"restarts.json": text.encode()} if self._has_begun or restarts else {}

    def _start_from(self, joints: Array, observation: Observation, lost: str) -> bool:
        if not self._begin(joints, observation):
            self._seen_s = None  # the earlier model may be gone
            return False
        if self._has_begun:
            self.restarts.append((observation.time_s, lost))
            _log.warning(
                "%s lost the %s: restart %d at %.2f s.", self.method, lost, len(self.restarts), observation.time_s
            )
        if self._assistant:
            self._assistant.note_start()
        self._seen_s, self._has_begun = observation.time_s, True
        return True

    def _given_pose(self, time_s: float) -> Array | None:
        if self._start_time_s is None:
            self._start_time_s = time_s
        return self.start if time_s - self._start_time_s <= PATIENCE_S or not self._can_search else None

    def _can_find(self) -> bool:
        """Whether `_find` works on this rig."""
        return has_hull(self.rig)

    def _find(self, observation: Observation) -> Array | None:
        """The joints of the person whom the most cameras see in this frame, if one can be found yet."""
        people = self._assistant.people if self._assistant else ()
        if not people:
            return None
        joints = np.array([person.joints for person in people])
        views = np.sum([camera.sees(joints) for camera in self.rig.cameras], axis=0)
        best = int(views.sum(axis=1).argmax())
        # Where few cameras see, a hull is so fat that a body which starts in it may turn back to front.
        well_seen = np.mean(views[best] >= views_needed(len(self.rig.cameras))) >= LEAST_WELL_SEEN
        return people[best].joints if well_seen or not self.needs_depth else None

    @cached_property
    def _assistant(self) -> Assistant | None:
        return Assistant(self.rig, self.settings, self.needs_hull) if self._can_search and has_hull(self.rig) else None
