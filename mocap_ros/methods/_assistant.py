"""The default tracker beside a published one: it corrects masks and cameras, and gives a pose to start from.

Its poses reach the method only at a start. It rests while it has nothing to correct and the method fits.
"""

import math
from dataclasses import replace

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.joints import JOINT, LIMBS
from mocap_ros.methods._misfit import misfit_m2
from mocap_ros.methods.figure import rotation_matrix
from mocap_ros.rig.camera import Camera
from mocap_ros.rig.rig import Rig
from mocap_ros.settings import Settings
from mocap_ros.tracking.contour import ContourTracker
from mocap_ros.tracking.interface import Observation, Person, View
from mocap_ros.vision.carving import Carver

_AWAKE_S = 1.0  # after the last thing that it had to do
_LONGEST_REST_S = 10.0  # a body that is back to front fits the silhouettes, and wakes nobody
_SETTLING_FRAMES = 2  # the default tracker's first poses have twice its usual error
_CHECK_S = 0.1
_DOUBTFUL_M2 = 0.006  # about a hand
_CRABBING_M_S = 0.5  # of the speed, what does not go forward: few people walk sideways or backwards
_WORSE_M2 = 0.003
_ASTRAY_M = 0.25
_LOST_S = 0.2
_NEGLIGIBLE_M = 0.004  # of a camera's correction, at the person
_USUAL_DISTANCE_M = 4.0
_VELOCITY_TIME_S = 0.1
_LEFT, _RIGHT = ([JOINT[f"{side}_shoulder"], JOINT[f"{side}_hip"]] for side in ("left", "right"))


class Assistant:
    """`people` are those whom the default tracker has followed for a few frames; none while it rests."""

    def __init__(self, rig: Rig, settings: Settings, carves: bool) -> None:
        self._tracker = ContourTracker(rig, settings)
        self._carver = Carver(rig, settings.carver) if carves else None
        self.people: tuple[Person, ...] = ()
        self._ages: dict[int, int] = {}  # in frames, by id
        self._alignments = np.zeros((len(rig.cameras), 4))
        self._applied = np.zeros((len(rig.cameras), 6))  # each camera's turn, as a distance at the person, and shift
        self._cameras: list[Camera | None] = [None] * len(rig.cameras)
        self._needed_s = self._checked_s = -math.inf
        self.note_start()

    def warm_up(self, is_live: bool) -> None:
        """Compile or load every kernel."""
        self._tracker.is_live = is_live
        self._tracker.warm_up()
        if self._carver:
            self._carver.warm_up()

    def note_start(self) -> None:
        """The method begins afresh, so forget how it has moved and erred."""
        self._last: tuple[float, Array] | None = None
        self._velocity, self._astray_s = np.zeros(3), math.inf

    def corrected(self, observation: Observation, settings: Settings, is_live: bool, searching: bool) -> Observation:
        """The observation with the default tracker's masks and cameras, and with their hull if one is wanted."""
        time_s, tracker = observation.time_s, self._tracker
        masks = [view.mask if view else None for view in observation.views]
        assists = settings.assist.corrections or settings.assist.restarts
        if searching or (assists and not 0 <= time_s - self._needed_s < _LONGEST_REST_S):
            self._needed_s = time_s
        self.people, ages, self._ages = (), self._ages, {}
        if searching or (assists and time_s - self._needed_s < _AWAKE_S):
            tracker.settings, tracker.is_live = settings, is_live
            estimate = tracker.track(observation)
            self._ages = {person.id: ages.get(person.id, -1) + 1 for person in estimate.people}
            self.people = tuple(person for person in estimate.people if self._ages[person.id] >= _SETTLING_FRAMES)
            masks = tracker.corrected_masks()
            before, self._alignments = self._alignments, np.array(list(estimate.camera_alignment.values()))
            is_learning = np.abs(self._alignments - before)[:, :3].max() * _USUAL_DISTANCE_M > _NEGLIGIBLE_M
            if is_learning or any(
                view and view.mask is not m for view, m in zip(observation.views, masks, strict=True)
            ):
                self._needed_s = time_s
        if not settings.assist.corrections:
            return observation
        views = tuple(view and self._view(c, view, masks[c]) for c, view in enumerate(observation.views))
        if views == observation.views:
            return observation
        if self._carver:
            self._carver.settings = settings.carver
            self._carver.follow([view.camera if view else None for view in views], keep_volume=True)
        return Observation(time_s, views, self._carver.carve(masks) if self._carver else None)

    def _view(self, c: int, view: View, mask: Array | None) -> View:
        """A camera is turned by its error of aim, and moved against the way that the person goes during its delay."""
        given, camera = view.camera, self._cameras[c]
        turn, shift = self._alignments[c, :3], self._alignments[c, 3] * self._velocity
        wanted = np.concatenate([turn * _USUAL_DISTANCE_M, shift])
        if np.abs(wanted - self._applied[c]).max() > _NEGLIGIBLE_M or (camera and camera.size != given.size):
            rotation = given.rotation @ rotation_matrix(turn)
            camera = replace(given, rotation=rotation, translation=rotation @ (shift - given.centre))
            self._cameras[c], self._applied[c] = camera, wanted
        return view if camera is None and mask is view.mask else View(camera or given, mask, view.image)

    def loss(self, person: Person | None, observation: Observation) -> tuple[str, Person] | None:
        """Note the method's answer. If it has been lost for a while: what it has lost, and the person as they are.

        A limb is lost if it is far from the default tracker's, and the silhouettes bear that one out better.
        """
        time_s = observation.time_s
        if person is None:
            self._needed_s = time_s
            return None
        if self._last and time_s > self._last[0]:
            step_s = time_s - self._last[0]
            share = 1 - math.exp(-step_s / _VELOCITY_TIME_S)
            self._velocity += share * ((person.joints[0] - self._last[1]) / step_s - self._velocity)
        self._last = time_s, person.joints[0]
        if not self._tracker.settings.assist.restarts or 0 <= time_s - self._checked_s < _CHECK_S - 1e-3:
            return None
        self._checked_s, misfit = time_s, misfit_m2(person.joints, observation.views)
        other = min(self.people, key=lambda each: math.dist(each.joints[0], person.joints[0]), default=None)
        lost = other and _what_is_lost(person.joints, other.joints, misfit, observation)
        is_crabbing = math.hypot(*self._velocity[:2]) - self._velocity[:2] @ person.rotations[0, :2, 0] > _CRABBING_M_S
        if lost or is_crabbing or misfit > _DOUBTFUL_M2:
            self._needed_s = time_s
        self._astray_s = min(self._astray_s, time_s) if lost else math.inf
        return (lost, other) if lost and other and time_s - self._astray_s > _LOST_S - 1e-3 else None


def _what_is_lost(joints: Array, others: Array, misfit: float, observation: Observation) -> str:
    """The name of what `joints` have lost, going by `others`; empty if nothing."""
    if (joints[_LEFT] - joints[_RIGHT]).sum(axis=0) @ (others[_LEFT] - others[_RIGHT]).sum(axis=0) < 0:
        return "heading"
    gaps_m = {name: np.linalg.norm((joints - others)[list(limb)], axis=1).max() for name, limb in LIMBS.items()}
    limb = max(gaps_m, key=lambda name: gaps_m[name])
    is_lost = gaps_m[limb] > _ASTRAY_M and misfit > misfit_m2(others, observation.views) + _WORSE_M2
    return limb.replace("_", " ") if is_lost else ""
