"""One person, followed from frame to frame."""

import math
from collections.abc import Sequence

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body._keypoints import keypoints_of
from mocap_ros.body.posing import frames_of, joints_of
from mocap_ros.body.skeleton import CAPSULE_ENDS, POSE_SIZE, SPHERE_COUNT
from mocap_ros.body.template import stature_of
from mocap_ros.tracking._cameras.room import Room
from mocap_ros.tracking._evidence.colour import learn_colours
from mocap_ros.tracking._evidence.keypoints import KeypointMemory
from mocap_ros.tracking._fit.confidence import joint_confidence, joint_sightings, joint_spreads
from mocap_ros.tracking._fit.fitter import POSE_SCOPE, Fitter, Rival, pose_scope_without
from mocap_ros.tracking._fit.quality import Quality, assess
from mocap_ros.tracking._person.doubt import Doubt
from mocap_ros.tracking._person.extremities import Extremities, Palms
from mocap_ros.tracking._person.motion_model import extrapolate, measure_rates, measure_velocities, middle_of
from mocap_ros.tracking._person.recovery import LimbWatch, follow_keypoints, weigh_facing
from mocap_ros.tracking._person.shape import ShapeEstimate
from mocap_ros.tracking._tuning import FIT, MOTION, RECOVERY
from mocap_ros.tracking.interface import Person, View

TOP_SPEEDS = np.array([MOTION.top_m_per_s] * 3 + [MOTION.top_rad_per_s] * (POSE_SIZE - 3))


def person_of(person_id: int, fitter: Fitter, spreads_m: Array, quality: Quality, state: Array | None = None) -> Person:
    """The result for the fitter's body. With its `state`, the confidence knows which joints are hidden."""
    sightings = None if state is None else joint_sightings(fitter, state)
    body, confidence = fitter.body, joint_confidence(spreads_m, quality, sightings)
    return Person(person_id, joints_of(body), frames_of(body), confidence, body.spheres[CAPSULE_ENDS], quality.fit)


class Subject:
    """A tracked person: their state, its rate of change, their shape and their colours."""

    def __init__(self, person_id: int, fitter: Fitter, state: Array, time_s: float) -> None:
        self.id, self.fitter, self.arrived_s = person_id, fitter, time_s
        self.shape: ShapeEstimate | None = ShapeEstimate()  # None when the shape is given
        self._last_pose, self._last_spheres = np.zeros(POSE_SIZE), np.zeros((SPHERE_COUNT, 4))
        self.given_stature: float | None = None  # in units of the shape
        self.seen, self.doubt = KeypointMemory(len(fitter.palette)), Doubt(len(fitter.palette))
        self.restart(state, time_s)

    def restart(self, state: Array, time_s: float) -> None:
        """Go on from this state, at rest. The fitter must hold this instant's evidence."""
        self.state, self.time_s, self.started_s = state, time_s, time_s
        self._velocity = np.zeros(POSE_SIZE)
        self.sphere_velocities = np.zeros((SPHERE_COUNT, 3))
        self._watch = LimbWatch(time_s)
        self.palms, self._extremities = Palms(), Extremities()
        self._facing_doubt, self._facing_due_s = 0.0, time_s + RECOVERY.facing_pauses_s[0]
        self._learning_due_s = time_s
        self._measured_spheres = np.zeros((SPHERE_COUNT, 4))
        with self.fitter.without_prediction(colours=True):
            self.fitter.descend(state, POSE_SCOPE, FIT.fine_m)
            self.spreads_m = joint_spreads(self.fitter)
            self.fitter.judge(state)
        self.quality = assess(self.fitter)

    @property
    def spheres(self) -> Array:
        """The body as last predicted or fitted."""
        return self.fitter.body.spheres

    @property
    def keypoints(self) -> Array:
        """Where a pose network should see the body's keypoints."""
        return keypoints_of(self.fitter.body, self.state)

    def person(self) -> Person:
        """The result for the last frame."""
        fitted = person_of(self.id, self.fitter, self.spreads_m, self.quality, self.state)
        pronations_rad = self.palms.update(self.seen, fitted.rotations, self.time_s)
        return self._extremities.complete(fitted, stature_of(self.state), pronations_rad, self.time_s)

    def predict(self, time_s: float, room: Room) -> None:
        """Move on to `time_s` at a fading constant velocity, and expect the body there."""
        fitter, expected = self.fitter, self.fitter.expected
        self._step_s = step_s = max(time_s - self.time_s, 1e-4)
        self.time_s = time_s
        lead_s = MOTION.momentum * min(step_s, MOTION.longest_prediction_s)
        extrapolate(self.state, self._velocity, lead_s, fitter.model.limits, self._last_pose)
        self._last_spheres[:] = self.spheres
        fitter.pose(self.state)
        room.alignment.apply(fitter, self.sphere_velocities)
        expected.spheres[:] = self.spheres
        speeds = np.sqrt((self.sphere_velocities**2).sum(axis=1))
        widening = MOTION.spread_of_speed * self.quality.has_depth  # else much of the speed is the depth's noise
        spreads_m_per_s = MOTION.place_spread_m_per_s + widening * speeds
        expected.spheres[:, 3] = 1 / (MOTION.place_spread_m + spreads_m_per_s * step_s)
        expected.ground[0] = 0.0 if self.quality.has_depth else 1 / MOTION.ground_spread_m
        expected.pose[:, 0] = self.state[:POSE_SIZE]
        expected.pose[:, 1] = 1 / (
            MOTION.angle_spread_rad + (MOTION.angle_spread_rad_per_s + widening * np.abs(self._velocity)) * step_s
        )

    def follow(self, views: Sequence[View | None], room: Room, rivals: Sequence[Rival]) -> None:
        """Fit the predicted body to this frame, recover what is lost, and learn from the result."""
        fitter, state = self.fitter, self.state
        room.look(fitter, views, np.array(middle_of(self.spheres)), stature_of(state))
        fitter.leave_to_others(rivals)
        self.seen.fill(fitter.evidence.keypoints, self.time_s)
        fitter.trust_masks(self.doubt.mask_trust(self.time_s, self.quality.has_depth))
        stretch = min(FIT.most_stretch, max(1.0, self._step_s / FIT.widening_step_s))
        scope = pose_scope_without(self.doubt.unseen_legs)
        fitter.descend(
            state, scope, FIT.coarse_m if self._step_s < FIT.long_step_s else np.multiply(stretch, FIT.wide_m)
        )
        fitter.use_colours(views)
        fitter.survey()  # the last steps move the body by far less than a cell, so one drawing serves
        fitter.descend(state, scope, FIT.fine_m)
        self.spreads_m, self.quality = joint_spreads(fitter), assess(fitter)
        self.doubt.note_fit(self.quality, self._step_s)
        share = 1 - math.exp(-self._step_s / MOTION.velocity_time_s)
        measure_rates(state, self._last_pose, self._step_s, TOP_SPEEDS, share, self._velocity)
        measure_velocities(self.spheres, self._last_spheres, self._step_s, share, self.sphere_velocities)
        if self.quality.fit > FIT.good_fit:
            self._learn(room)
        self._recover()

    def _recover(self) -> None:
        fitter, state = self.fitter, self.state
        followed, tally = state[:POSE_SIZE].copy(), fitter.tally.copy()
        contradicted, self.doubt.contradicted = self.doubt.contradicted, []
        self._watch.hurry(contradicted)
        is_full = self._watch.recover(fitter, state, self.quality, self.time_s, self.doubt.unseen_legs)
        if contradicted and follow_keypoints(fitter, state):
            self.adopt(state)
        if self.time_s >= self._facing_due_s + is_full * RECOVERY.longest_delay_s:
            self._check_facing()
        if state[:POSE_SIZE].tobytes() != followed.tobytes():
            self._velocity[state[:POSE_SIZE] != followed] = 0.0
            fitter.judge(state)
            self.quality = assess(fitter)
        else:
            fitter.pose(state)
            fitter.tally[:] = tally  # the searches have surveyed other hypotheses

    def _check_facing(self) -> None:
        turned, advantage = weigh_facing(self.fitter, self.state, self._velocity)
        self._facing_doubt = RECOVERY.facing_memory * self._facing_doubt + advantage
        unsure = self._facing_doubt > -self.fitter.scaled(RECOVERY.facing_margin)
        is_new = self.time_s < self.started_s + RECOVERY.probation_s
        self._facing_due_s = self.time_s + RECOVERY.facing_pauses_s[0 if unsure else 1 if is_new else 2]
        if self._facing_doubt > self.fitter.scaled(RECOVERY.facing_margin):
            self._facing_doubt = 0.0
            self.adopt(turned)

    def adopt(self, state: Array, misjudged: bool = False) -> None:
        """Take on quite another pose. A shape that is `misjudged` or not yet settled is measured anew, unless given."""
        self.state[:POSE_SIZE] = state[:POSE_SIZE]
        if self.shape is not None and (misjudged or self.shape.measurements < FIT.settled_measurements):
            self.state[POSE_SIZE:], self.shape = state[POSE_SIZE:], ShapeEstimate()
            self.fitter.palette[:] = 0.0

    def _learn(self, room: Room) -> None:
        fitter, shape = self.fitter, self.shape
        room.note_hidden(fitter, self.quality)
        beginning = shape is not None and shape.measurements < FIT.first_measurements
        if not beginning and self.time_s < self._learning_due_s:
            return
        settled = shape is None or shape.measurements >= FIT.settled_measurements
        self._learning_due_s = self.time_s + FIT.learning_interval_s * (2 if settled else 1) - 1e-3
        learn_colours(fitter.evidence, fitter.picture, self.quality.chain_fits**FIT.colour_fit_power, fitter.palette)
        if not beginning:
            room.alignment.measure(fitter, self.sphere_velocities)
            room.alignment.solve(FIT.align_frames)
        moved = np.abs(self.spheres - self._measured_spheres).max() > FIT.new_pose_m
        can_measure = self.quality.has_depth or len(fitter.palette) == 1  # a rig of one camera will never do better
        if shape is not None and can_measure and (beginning or (moved and shape.measurements < FIT.all_measurements)):
            response = shape.measure(fitter, self.state, 3 / (shape.measurements + 3), FIT.fine_m[-1])
            change = shape.solve(FIT.shape_frames, self.given_stature) - self.state[POSE_SIZE:]
            self.state += np.concatenate([response @ change, change])
            self._measured_spheres = self.spheres.copy()
