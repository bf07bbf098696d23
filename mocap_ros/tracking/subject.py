"""One person, followed from frame to frame."""

from collections.abc import Sequence

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.posing import frames_of, joints_of, turned_around
from mocap_ros.body.skeleton import CAPSULE_ENDS, CHAINS, LIMB_COUNT, POSE, POSE_SIZE, SPHERE_COUNT
from mocap_ros.body.template import BUILD_COLUMNS, SHAPE_SIZE, stature_of
from mocap_ros.tracking.appearance import learn_colours
from mocap_ros.tracking.fitter import BUILD_SCOPE, POSE_SCOPE, Fitter
from mocap_ros.tracking.interface import Person, View
from mocap_ros.tracking.quality import Quality, assess
from mocap_ros.tracking.recovery import search_limb, uncross_legs
from mocap_ros.tracking.room import Room
from mocap_ros.tracking.shape import ShapeEstimate

T = dict(damp=0.85, vmix=0.8, pos0=0.015, pos1=0.6, ang0=0.04, ang1=3.0, last=0.02, flip=30.0)
COARSE_M = np.array([0.08, 0.05, 0.035])
FINE_M = np.array([0.03, 0.025, 0.025])
TURNING_M = np.array([0.08, 0.06, 0.05, 0.04, 0.03, 0.03])
PROBATION_S = 1.0


class Subject:
    """A tracked person: their state, its rate of change, their shape and their colours."""

    def __init__(self, person_id: int, fitter: Fitter, state: Array, time_s: float) -> None:
        self.id, self.fitter = person_id, fitter
        self.shape = ShapeEstimate()
        self.restart(state, time_s)

    def restart(self, state: Array, time_s: float) -> None:
        """Go on from this state, at rest."""
        self.state, self.time_s, self.started_s = state, time_s, time_s
        self._velocity = np.zeros(POSE_SIZE)
        self._frames = 0
        self._facing_doubt, self._facing_due_s = 0.0, time_s + 0.1
        self._shape_due_s = time_s
        self.fitter.judge(state)
        self.quality: Quality = assess(self.fitter)

    @property
    def spheres(self) -> Array:
        """The body as last predicted or fitted."""
        return self.fitter.body.spheres

    def predict(self, time_s: float) -> None:
        """Move on to `time_s` at a fading constant velocity, and expect the body there."""
        self._step_s = step_s = max(time_s - self.time_s, 1e-4)
        self._previous = self.state[:POSE_SIZE].copy()
        self.time_s = time_s
        fitter = self.fitter
        pose = self._previous + self._velocity * min(step_s, 0.1) * T["damp"]
        self.state[:POSE_SIZE] = np.minimum(np.maximum(pose, fitter.model.limits[:, 0]), fitter.model.limits[:, 1])
        fitter.pose(self.state)
        expected = fitter.expected
        expected.spheres[:, :3] = self.spheres[:, :3]
        expected.spheres[:, 3] = 1 / (T["pos0"] + T["pos1"] * step_s)
        expected.pose[:, 0] = self.state[:POSE_SIZE]
        expected.pose[:, 1] = 1 / (T["ang0"] + T["ang1"] * step_s)

    def follow(self, views: Sequence[View | None], room: Room, rivals: Sequence[Array]) -> None:
        """Fit the predicted body to this frame, mend what is lost, and learn from the result."""
        fitter, state = self.fitter, self.state
        centre = (self.spheres[:, :3].min(axis=0) + self.spheres[:, :3].max(axis=0)) / 2
        fitter.look(views, room.trust, room.hidden_depths, centre, stature_of(state), rivals)
        fitter.descend(state, POSE_SCOPE, COARSE_M * max(1.0, self._step_s / 0.04))
        fitter.find_inner_edges()
        fitter.descend(state, POSE_SCOPE, FINE_M)
        followed = state[:POSE_SIZE].copy()
        self._recover()
        self._velocity += T["vmix"] * ((followed - self._previous) / self._step_s - self._velocity)
        self._velocity[np.abs(state[:POSE_SIZE] - followed) > 1e-9] = 0.0
        fitter.judge(state)
        self.quality = assess(fitter)
        self._frames += 1
        if self.quality.fit > 0.7:
            self._learn()

    def _recover(self) -> None:
        fitter, state = self.fitter, self.state
        cost = fitter.judge(state)
        for limb in range(LIMB_COUNT):
            if limb < 2 or self._frames % 2 == limb % 2:
                cost = search_limb(fitter, state, cost, limb)
        if self._frames % 3 == 0:
            uncross_legs(fitter, state, cost)
        if self.time_s >= self._facing_due_s:
            self._facing_due_s = self.time_s + (0.1 if self.time_s - self.started_s < PROBATION_S or self._facing_doubt > 0 else 0.7)
            self._check_facing()

    def _check_facing(self) -> None:
        """Weigh the body against its mirror image, on an average shape and without the colours that it taught itself."""
        fitter = self.fitter
        expected, palette = fitter.expected, fitter.palette
        fitter.expected = expected._replace(spheres=np.zeros((SPHERE_COUNT, 4)), pose=np.zeros((POSE_SIZE, 2)))
        fitter.palette = np.zeros_like(palette)
        ahead = self.state.copy()
        ahead[POSE_SIZE + BUILD_COLUMNS :] = 0.0
        turned = turned_around(fitter.model, ahead, fitter.body)
        fitter.descend(ahead, BUILD_SCOPE, TURNING_M[3:])
        fitter.descend(turned, BUILD_SCOPE, TURNING_M)
        heading = self.state[POSE["heading_z"]]
        speed = self._velocity[0] * np.cos(heading) + self._velocity[1] * np.sin(heading)
        doubt = fitter.judge(ahead) - fitter.judge(turned) - 30.0 * np.clip(speed, -1, 1)
        self._facing_doubt = 0.6 * self._facing_doubt + doubt
        if self._facing_doubt > T["flip"]:
            self.state[:] = turned
            self.shape, self._facing_doubt = ShapeEstimate(), -self._facing_doubt
        else:
            fitter.expected, fitter.palette = expected, palette

    def _learn(self) -> None:
        fitter = self.fitter
        learn_colours(fitter.evidence, fitter.picture, self.quality.chains.clip(0.0, 1.0) ** 4, fitter.palette)
        if self.time_s >= self._shape_due_s:
            count = self.shape.measurements
            self._shape_due_s = self.time_s + (0.0 if count < 10 else 0.12)
            self.shape.measure(fitter, self.state, 3 / (count + 3))
            fitter.pose(self.state)

    def person(self) -> Person:
        """The result for the last frame."""
        body = self.fitter.body
        return Person(self.id, joints_of(body), frames_of(body), np.ones(15), body.spheres[CAPSULE_ENDS], self.quality.fit)
