"""The second pass: all frames, the shapes and the cameras' alignment together."""

from collections.abc import Iterator

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.skeleton import POSE, POSE_SIZE, SPHERE_COUNT
from mocap_ros.body.template import MODEL, stature_of
from mocap_ros.tracking._cameras.alignment import Alignment
from mocap_ros.tracking._fit.confidence import joint_spreads
from mocap_ros.tracking._fit.fitter import POSE_SCOPE, Fitter
from mocap_ros.tracking._fit.problem import Weights
from mocap_ros.tracking._fit.quality import assess
from mocap_ros.tracking._person.extremities import Extremities
from mocap_ros.tracking._person.shape import ShapeEstimate
from mocap_ros.tracking._person.subject import TOP_SPEEDS, person_of
from mocap_ros.tracking._refine.journal import Journal, Stretch
from mocap_ros.tracking._refine.smoothing import smoothing_step
from mocap_ros.tracking._refine.surface import Relief
from mocap_ros.tracking._tuning import FIT, MOTION, REFINE
from mocap_ros.tracking.interface import Estimate, Person

# With the relief taken out, edges are more exact than in the first pass.
WEIGHTS = Weights(outline=REFINE.edge_spread_m**-2)


class _Course:
    """A stretch being refined: its times, poses (T, pose size), and its spheres' velocities (T, spheres, 3)."""

    def __init__(self, stretch: Stretch, journal: Journal) -> None:
        self.stretch, self.extremities = stretch, Extremities()
        self.times_s = np.array([journal.times_s[frame] for frame in stretch.frames])
        self.poses = np.array(stretch.poses)
        self.velocities = np.zeros((len(self.poses), SPHERE_COUNT, 3))


class Refiner:
    """Refines what a journal holds. The shapes in `journal.shapes` are refined in place."""

    def __init__(self, journal: Journal, alignment: Alignment) -> None:
        self._journal, self._alignment = journal, alignment
        self._fitter = Fitter(MODEL, WEIGHTS, len(alignment.values))
        self._reliefs = {person_id: Relief() for person_id in journal.shapes}
        self._courses = [_Course(stretch, journal) for stretch in journal.stretches]

    def run(self) -> Iterator[Estimate]:
        """Every frame's estimate, in order."""
        for course in self._courses:
            self._update_velocities(course)
            self._mend(course)
        self._smooth_all()
        self._measure_shapes()
        for _ in range(REFINE.surface_rounds):
            self._smooth_all()
            self._measure_surfaces()
        self._smooth_all()
        present: list[list[tuple[_Course, int]]] = [[] for _ in self._journal.times_s]
        for course in sorted(self._courses, key=lambda each: each.stretch.person_id):
            for index, frame in enumerate(course.stretch.frames):
                present[frame].append((course, index))
        for time_s, trust, people in zip(self._journal.times_s, self._journal.trust, present, strict=True):
            yield Estimate(time_s, tuple(self._person(*each) for each in people), camera_trust=trust)

    def _state(self, course: _Course, index: int) -> Array:
        return np.concatenate([course.poses[index], self._journal.shapes[course.stretch.person_id]])

    def _visit(self, course: _Course, index: int) -> Array:
        """Put the fitter at one frame, and return its state."""
        fitter, state = self._fitter, self._state(course, index)
        self._journal.load(course.stretch.entries[index], fitter)
        fitter.pose(state)
        self._alignment.apply(fitter, course.velocities[index])
        fitter.match(state)
        self._reliefs[course.stretch.person_id].remove(fitter)
        return state

    def _update_velocities(self, course: _Course) -> None:
        places = np.empty_like(course.velocities)
        for index in range(len(places)):
            self._fitter.pose(self._state(course, index))
            places[index] = self._fitter.body.spheres[:, :3]
        if len(places) > 1:
            times_s = course.times_s + 1e-7 * np.arange(len(places))  # stamps may repeat
            course.velocities = np.clip(np.gradient(places, times_s, axis=0), -TOP_SPEEDS[0], TOP_SPEEDS[0])

    def _mend(self, course: _Course) -> None:
        """Track backwards too, and take the cheapest path through the two passes.

        A limb that the forward pass lost and found again is then followed back from where it was found.
        """
        fitter, count = self._fitter, len(course.poses)
        options, costs = np.stack([course.poses, course.poses], axis=1), np.zeros((count, 2))
        gaps, backward, change = np.zeros(count), self._state(course, count - 1), np.zeros(POSE_SIZE)
        for index in reversed(range(count)):
            forward, later = self._visit(course, index), backward[:POSE_SIZE].copy()
            backward[:POSE_SIZE] += MOTION.momentum * change
            fitter.descend(backward, POSE_SCOPE, FIT.wide_m)
            fitter.use_colours()
            fitter.descend(backward, POSE_SCOPE, FIT.fine_m)
            places = fitter.body.spheres[:, :3].copy()
            fitter.descend(forward, POSE_SCOPE, FIT.fine_m)
            distances = np.linalg.norm(fitter.body.spheres[:, :3] - places, axis=1)
            gaps[index] = REFINE.jump_cost * np.minimum(1.0, (distances / REFINE.jump_m) ** 2).sum()
            options[index] = forward[:POSE_SIZE], backward[:POSE_SIZE]
            costs[index] = fitter.judge(forward), fitter.judge(backward)
            change = backward[:POSE_SIZE] - later
            if costs[index, 1] > costs[index, 0] + REFINE.reseed_cost:
                backward, change = forward, np.zeros(POSE_SIZE)
                options[index, 1], costs[index, 1], gaps[index] = options[index, 0], costs[index, 0], 0.0
        course.poses = options[np.arange(count), cheapest_path(costs, gaps)]
        course.poses[:, POSE["heading_z"]] = np.unwrap(course.poses[:, POSE["heading_z"]])

    def _smooth_all(self) -> None:
        for course in self._courses:
            self._smooth(course)
            self._update_velocities(course)

    def _smooth(self, course: _Course) -> None:
        count = len(course.poses)
        for first in range(0, count, REFINE.window_frames):
            low, high = (
                max(0, first - REFINE.overlap_frames),
                min(count, first + REFINE.window_frames + REFINE.overlap_frames),
            )
            terms = zip(*(self._frame_terms(course, index) for index in range(low, high)), strict=True)
            step = smoothing_step(course.times_s[low:high], *(np.array(term) for term in terms))
            course.poses[first : first + REFINE.window_frames] += step[first - low :][: REFINE.window_frames].clip(
                -REFINE.largest_step, REFINE.largest_step
            )

    def _frame_terms(self, course: _Course, index: int) -> tuple[Array, Array, Array, Array]:
        """One frame's Hessian and gradient, and the features to keep smooth with their Jacobian."""
        fitter, state = self._fitter, self._visit(course, index)
        fitter.use_colours()
        fitter.linearise(state, POSE_SCOPE, REFINE.scale_m)
        normal, body, identity = fitter.work.normal, fitter.body, np.eye(POSE_SIZE)
        moving = body.jacobian[:, :3, :POSE_SIZE].reshape(-1, POSE_SIZE)
        return (
            normal.hessian[:POSE_SIZE, :POSE_SIZE] + fitter.weights.damping * identity,
            normal.gradient[:POSE_SIZE].copy(),
            np.concatenate(
                [body.spheres[:, :3].ravel() / REFINE.usual_m_per_s2, state[3:POSE_SIZE] / REFINE.usual_rad_per_s2]
            ),
            np.concatenate([moving / REFINE.usual_m_per_s2, identity[3:] / REFINE.usual_rad_per_s2]),
        )

    def _samples(self) -> Iterator[tuple[_Course, int, Array]]:
        """Visit frames spread evenly over each stretch."""
        for course in self._courses:
            for index in range(0, len(course.poses), max(3, len(course.poses) // REFINE.measured_frames)):
                yield course, index, self._visit(course, index)

    def _measure_shapes(self) -> None:
        journal = self._journal
        shapes = {person_id: ShapeEstimate() for person_id in journal.shapes if person_id not in journal.given_shapes}
        for course, _, state in self._samples():
            if shape := shapes.get(course.stretch.person_id):
                self._fitter.use_colours()
                shape.measure(self._fitter, state, 1 / (shape.measurements + 1), REFINE.scale_m)
        journal.shapes.update({person_id: shape.solve(REFINE.shape_frames) for person_id, shape in shapes.items()})

    def _measure_surfaces(self) -> None:
        """Put down what the capsules leave over to the people's relief and to the cameras' alignment."""
        self._alignment.forget()
        for course, index, _ in self._samples():
            self._reliefs[course.stretch.person_id].measure(self._fitter)
            self._alignment.measure(self._fitter, course.velocities[index], evenly=True)
        for relief in self._reliefs.values():
            relief.solve()
        self._alignment.solve(REFINE.align_frames)

    def _person(self, course: _Course, index: int) -> Person:
        fitter, state = self._fitter, self._visit(course, index)
        fitter.descend(state.copy(), POSE_SCOPE, FIT.fine_m[-1:])
        spreads_m = joint_spreads(fitter)
        fitter.judge(state)
        fitted = person_of(course.stretch.person_id, fitter, spreads_m, assess(fitter), state)
        pronations_rad, time_s = course.stretch.pronations_rad[index], course.times_s[index]
        return course.extremities.complete(fitted, stature_of(state), pronations_rad, time_s)


def cheapest_path(costs: Array, switching: Array) -> Array:
    """Viterbi over two options a frame: `costs` (T, 2), plus the lesser `switching` (T,) of two frames for a change."""
    totals, switched = costs[0].copy(), np.zeros(costs.shape, np.bool_)
    for t in range(1, len(costs)):
        across = totals[::-1] + min(switching[t - 1], switching[t])
        switched[t] = across < totals
        totals = np.minimum(totals, across) + costs[t]
    path = np.full(len(costs), int(totals.argmin()))
    for t in range(len(costs) - 1, 0, -1):
        path[t - 1] = path[t] ^ switched[t, path[t]]
    return path
