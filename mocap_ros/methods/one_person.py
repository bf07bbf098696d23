"""What the published trackers have in common: they follow one person from a first pose."""

from abc import abstractmethod
from functools import cached_property
from typing import ClassVar

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError
from mocap_ros.methods._first_pose import FirstPoseFinder
from mocap_ros.methods.figure import complete_joints
from mocap_ros.rig.rig import Rig
from mocap_ros.rig.volume import views_needed
from mocap_ros.settings import Settings
from mocap_ros.tracking.interface import Estimate, Observation, Tracker

LEAST_HULL_ANGLE_DEG = 30.0
LEAST_WELL_SEEN = 0.85  # of the joints
PATIENCE_S = 0.5  # how long a person may go unseen before they are searched for anew


def has_hull(rig: Rig) -> bool:
    """Whether two cameras look across each other enough for their silhouettes to bound a body in depth."""
    rays = np.array([rig.volume.centre_m - camera.centre for camera in rig.cameras])
    rays /= np.maximum(np.linalg.norm(rays, axis=1, keepdims=True), 1e-9)
    return bool(np.abs(rays @ rays.T).min() < np.cos(np.radians(LEAST_HULL_ANGLE_DEG)))


class OnePersonTracker(Tracker):
    """Takes its first pose from `start`, else from the product's acquisition, which also finds a lost person."""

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

    @abstractmethod
    def _begin(self, joints: Array, observation: Observation) -> bool:
        """Build the model at `joints` (15, 3), forgetting any earlier one. False to be asked again next frame."""

    @abstractmethod
    def _follow(self, observation: Observation) -> Estimate:
        """Track one frame, the one that `_begin` saw included. No people means that the person is not seen."""

    def track(self, observation: Observation) -> Estimate:
        """The person at this instant."""
        if self._seen_s is not None and self._can_search and observation.time_s - self._seen_s > PATIENCE_S:
            self._seen_s = None
        if self._seen_s is None:
            joints = self._first_pose(observation)
            if joints is None or not self._begin(joints, observation):
                return Estimate(observation.time_s)
            self._seen_s = observation.time_s
        estimate = self._follow(observation)
        if estimate.people:
            self._seen_s = observation.time_s
        return estimate

    def reset(self) -> None:
        """Begin again from a first pose."""
        self._seen_s = None
        self.__dict__.pop("_finder", None)

    def warm_up(self) -> None:
        """Load the search for a first pose. Subclasses add their own kernels."""
        if self._can_search and has_hull(self.rig):
            self._finder.warm_up()

    def _first_pose(self, observation: Observation) -> Array | None:
        if self._start_time_s is None:
            self._start_time_s = observation.time_s
        start_is_current = observation.time_s - self._start_time_s <= PATIENCE_S
        if self.start is not None and (start_is_current or not self._can_search):
            return self.start
        return self._find(observation)

    def _can_find(self) -> bool:
        """Whether `_find` works on this rig."""
        return has_hull(self.rig)

    def _find(self, observation: Observation) -> Array | None:
        """The joints of a person in this frame, if one can be found yet."""
        person = self._finder.find(observation)
        if person is None:
            return None
        # Where few cameras see, a hull is so fat that a body which starts in it may turn back to front.
        views = np.sum([camera.sees(person.joints) for camera in self.rig.cameras], axis=0)
        well_seen = np.mean(views >= views_needed(len(self.rig.cameras))) >= LEAST_WELL_SEEN
        return person.joints if well_seen or not self.needs_depth else None

    @cached_property
    def _finder(self) -> FirstPoseFinder:
        return FirstPoseFinder(self.rig, self.settings)
