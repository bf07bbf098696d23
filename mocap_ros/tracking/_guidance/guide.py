"""The network at the tracker's side. It is asked where the fit is in doubt, by time and state and never by load."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body._keypoints import KEYPOINT_SPHERES, keypoints_of
from mocap_ros.body.posing import joints_of, state_from_joints
from mocap_ros.body.skeleton import empty_body, pose_body
from mocap_ros.body.template import MODEL, rest_state
from mocap_ros.settings import Settings
from mocap_ros.tracking._guidance.bodies import Body, crop_for, is_cut_at_the_hips
from mocap_ros.tracking._guidance.masks import Masks, Views
from mocap_ros.tracking._guidance.reading import Answer, read_person
from mocap_ros.tracking._guidance.schedule import SearchSchedule, by_worth, reading_rate_hz
from mocap_ros.tracking._guidance.search import Found, Search
from mocap_ros.tracking._guidance.worker import Job
from mocap_ros.tracking._person.subject import Subject
from mocap_ros.tracking._tuning import READING, SEARCH
from mocap_ros.vision._colour_counts import look_up_pixels
from mocap_ros.vision._correction import warm_up_correction
from mocap_ros.vision._network import Crop, PoseNetwork


@dataclass(frozen=True, eq=False)
class _Question:
    subject: Subject
    c: int
    time_s: float
    body: Body
    velocities: Array
    shifts: Array
    job: Job[Answer]


def body_of(subject: Subject) -> Body:
    """A copy of the person as last fitted."""
    return Body(subject.spheres.copy(), subject.keypoints)


class Guide:
    """Spends the budget on readings of those who are tracked, and on searches for others.

    Offline it waits, and an answer counts in its own frame. Live it never does: an answer counts once it is ready.
    """

    def __init__(self, network: PoseNetwork, names: Sequence[str]) -> None:
        self._network, self._cameras = network, len(names)
        self.masks = Masks(names)
        self.runs = 0
        self.is_live = False
        self.reset()

    def reset(self) -> None:
        """Forget all that was asked. What was learned of the room stays."""
        self._question: _Question | None = None
        self._search: tuple[Search, Job[list[Found]]] | None = None
        self.schedule = SearchSchedule(self._cameras)
        self._credit = self._debt = 0.0  # in runs: for readings, and of searches
        self._free_searches = SEARCH.free_searches

    def warm_up(self) -> None:
        """Compile or load every kernel. Live, the network's first and slowest runs are made too."""
        warm_up_correction()
        body, state, image = empty_body(MODEL), rest_state(), np.zeros((64, 64, 3), np.uint8)
        look_up_pixels(image, np.zeros(1, np.float32))
        pose_body(MODEL, state, body)
        keypoints_of(body, state_from_joints(joints_of(body)))
        if self.is_live:
            self._network.detect(image)
            self._network.read(image, Crop(32, 32, 32))

    def take_answer(self, settings: Settings) -> Subject | None:
        """Learn from the open reading if it is ready, and return whom it has shown."""
        question = self._question
        if question is None or (self.is_live and not question.job.is_done):
            return None
        answer, subject, c, self._question = question.job.answer(), question.subject, question.c, None
        error = self.masks.learn(c, answer.lesson, question.body.spheres, settings.silhouette) if answer.lesson else 0.0
        rays, keypoints, is_lone = answer.rays, question.body.keypoints, not subject.quality.has_depth
        if rays:
            rays = subject.doubt.with_legs_kept(rays, keypoints) if is_lone else rays
            subject.seen.add(c, question.time_s, rays, question.velocities, question.shifts)
            if is_lone:
                subject.seen.add_depths(c, rays, keypoints)
        subject.doubt.note(c, question.time_s, rays, keypoints, answer.refutes, error)
        return subject if rays else None

    def consult(self, subjects: Sequence[Subject], time_s: float, step_s: float, settings: Settings) -> list[Subject]:
        """Have those read who are most in doubt, as far as the budget allows. Returns those to be fitted again."""
        moving = sum(map(self.masks.is_moving, range(self._cameras)))
        income = settings.network.budget_hz * (self._cameras if self._cameras > 1 else READING.lone_budgets) * step_s
        # A poor fit leaves foreground unexplained and so calls for searches, which must not starve its readings.
        repaid = min(self._debt, max(SEARCH.repaying_share * income, self._credit - 1))
        self._credit, self._debt = min(self._credit + income - repaid, income + 1), self._debt - repaid
        for subject in subjects:
            rate_hz = reading_rate_hz(subject, len(subjects)) + moving * READING.moving_hz
            subject.doubt.urge = min(subject.doubt.urge + rate_hz * step_s, self._cameras)
        shown, ripe = [], [subject for subject in subjects if subject.started_s < time_s]
        while ripe and self._credit >= 1 and not (self._question or self._search):
            subject = max(ripe, key=lambda each: each.doubt.urge)
            if subject.doubt.urge < 1:
                break
            self._ask(subject, [body_of(other) for other in subjects if other is not subject], time_s)
            shown.append(None if self.is_live else self.take_answer(settings))
        return [subject for subject in subjects if subject in shown]

    def _ask(self, subject: Subject, others: Sequence[Body], time_s: float) -> None:
        body, doubt = body_of(subject), subject.doubt
        views = {c: view for c, view in enumerate(self.masks.foreground) if view and view.image is not None}
        unasked = {c: view for c, view in views.items() if doubt.asked_s[c] != time_s}
        crops = ((c, crop_for(views[c].camera, body.keypoints)) for c in by_worth(subject, unasked, others, time_s))
        c, crop = next((each for each in crops if each[1]), (0, None))
        doubt.is_cut_at_the_hips = is_cut_at_the_hips([view.camera for view in views.values()], body.keypoints)
        doubt.urge = doubt.urge - 1 if crop else 0.0
        if crop:
            job = Job(partial(read_person, self._network, time_s, views[c], crop, body, others), self.is_live)
            motion = (
                subject.sphere_velocities[KEYPOINT_SPHERES],
                subject.fitter.evidence.shifts[c, KEYPOINT_SPHERES, :3],
            )
            self._question = _Question(subject, c, time_s, body, *motion, job)
            self._credit, self.runs = self._credit - 1, self.runs + 1

    @property
    def is_searching(self) -> bool:
        """Whether a search has begun whose result has not been taken."""
        return self._search is not None

    def begin_search(self, views: Views, subjects: Sequence[Subject], time_s: float, settings: Settings) -> None:
        """Look for new people, if it is time to and there is room for them. Runs in vain are owed to the budget."""
        most = settings.contour.max_people - len(subjects)
        if self._search or most < 1 or self._debt > 0:
            return
        c = self.schedule.camera_due(views, subjects, time_s, self.masks.may_miss_people)
        if c is not None:
            bodies = [body_of(subject) for subject in subjects]
            search = Search(self._network, self.masks.foreground, bodies, settings.contour.stature_m)
            self._search = search, Job(partial(search.run, c, most), self.is_live)

    def take_found(self) -> list[Found]:
        """Whom the search has found, once it is ready."""
        if self._search is None or (self.is_live and not self._search[1].is_done):
            return []
        search, found, self._search = self._search[0], self._search[1].answer(), None
        self._free_searches = SEARCH.free_searches if found else max(self._free_searches - 1, 0)
        is_free = found or (self._free_searches and search.is_crowded)
        self._debt, self.runs = 0.0 if is_free else min(search.runs, SEARCH.most_debt), self.runs + search.runs
        if found:
            self.schedule.hurry()
            self.masks.things.forget()
        return found
