"""The network at the tracker's side. It is asked where the fit is in doubt, by time and state and never by load."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body._keypoints import KEYPOINT_SPHERES, keypoints_of
from mocap_ros.body.posing import joints_of, state_from_joints
from mocap_ros.body.skeleton import SPHERE, empty_body, pose_body
from mocap_ros.body.template import MODEL, rest_state
from mocap_ros.settings import Settings
from mocap_ros.tracking._fit.overlap import UNEXPLAINED, UNSEEN
from mocap_ros.tracking._guidance.bodies import Body, crop_for, lesson_of
from mocap_ros.tracking._guidance.reading import Answer, read_person
from mocap_ros.tracking._guidance.schedule import SearchSchedule, camera_to_read, reading_rate_hz
from mocap_ros.tracking._guidance.search import Found, Search
from mocap_ros.tracking._guidance.worker import Job
from mocap_ros.tracking._person.subject import Subject
from mocap_ros.tracking._tuning import LESSONS, SEARCH
from mocap_ros.tracking.interface import View
from mocap_ros.vision._correction import Lesson, MaskCorrection, ThingColours, warm_up_correction
from mocap_ros.vision._network import Crop, PoseNetwork

Views = Sequence[View | None]
_BELLY = SPHERE["left_flank"]
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class _Question:
    subject: Subject
    c: int
    time_s: float
    velocities: Array
    shifts: Array
    trunk: Array


def body_of(subject: Subject) -> Body:
    """A copy of the person as last fitted."""
    return Body(subject.spheres.copy(), subject.keypoints)


class Guide:
    """`correct` comes before the fit of a frame, and `search` and `ask` after it. An answer counts from the next."""

    def __init__(self, network: PoseNetwork, names: Sequence[str]) -> None:
        self._network, self._names = network, names
        self._things = ThingColours()
        self._corrections = [MaskCorrection(self._things) for _ in names]
        self.runs = 0
        self.is_live = False  # whether to go on without an answer that is not ready, rather than wait for it
        self.reset()

    def reset(self) -> None:
        """Forget all that was asked. What was learned of the room stays."""
        self._reading: tuple[_Question, Job[Answer]] | None = None
        self._search: tuple[Search, Job[list[Found]]] | None = None
        self.schedule = SearchSchedule(len(self._names))
        self._foreground: Views = ()
        self._credit = 0.0
        self._last_read: dict[int, _Question] = {}

    def warm_up(self) -> None:
        """Compile or load every kernel. Live, the network's first and slowest runs are made too."""
        warm_up_correction()
        body, state = empty_body(MODEL), rest_state()
        pose_body(MODEL, state, body)
        keypoints_of(body, state_from_joints(joints_of(body)))
        if self.is_live:
            self._network.detect(image := np.zeros((64, 64, 3), np.uint8))
            self._network.read(image, Crop(32, 32, 32))

    def take_answer(self, settings: Settings) -> None:
        """Learn from the last reading, if it is ready."""
        if self._reading is None or self._is_unready(self._reading[1]):
            return
        (question, job), self._reading = self._reading, None
        answer, subject = job.answer(), question.subject
        error = self._learn(question.c, answer.lesson, settings) if answer.lesson else 0.0
        if answer.rays:
            self._last_read[question.c] = question
            subject.seen.add(question.c, question.time_s, answer.rays, question.velocities, question.shifts)
        subject.doubt.note(question.c, question.time_s, answer.rays, answer.misses_m, answer.refutes, error)

    def correct(self, views: Views, time_s: float, settings: Settings) -> list[View | None]:
        """The views with masks that know what a person is."""
        corrected, foregrounds = list(views), list(views)
        for c, (view, correction) in enumerate(zip(views, self._corrections, strict=True)):
            if view is not None and view.image is not None:
                mask = correction.foreground(view.image, view.mask, time_s, settings.silhouette)
                foregrounds[c] = replace(view, mask=mask)
                corrected[c] = replace(
                    view,
                    mask=None
                    if mask is None
                    else correction.without_things(view.image, mask, self._moved_px(c, view, time_s)),
                )
            elif view is not None and (correction.has_own_background or self._things.table is not None):
                corrected[c] = None  # its mask is known to be wrong, and its image is lost
        self._foreground = foregrounds
        return corrected

    def _moved_px(self, c: int, view: View, time_s: float) -> Array | None:
        """How far the person whom this camera read last has moved in it since, if that was a moment ago."""
        last = self._last_read.get(c)
        if last is None or not 0 < time_s - last.time_s < LESSONS.carried_s:
            return None
        subject = last.subject
        now = subject.spheres[_BELLY, :3] + subject.sphere_velocities[_BELLY] * (time_s - subject.time_s)
        return np.nan_to_num(np.subtract(*view.camera.project(np.array([now, last.trunk]))))

    def ask(self, subjects: Sequence[Subject], time_s: float, step_s: float, budget_hz: float) -> None:
        """Have the network read whoever is most in doubt, as far as the budget allows."""
        self._credit = min(self._credit + budget_hz * len(self._names) * step_s, 1.5)
        for subject in subjects:
            cells = subject.fitter.tally[:, :UNEXPLAINED, : UNSEEN + 1].sum(axis=1)
            subject.doubt.undecided = float(((cells[:, UNSEEN] + 1) / (cells.sum(axis=1) + 1)).min())
            subject.doubt.urge += reading_rate_hz(subject, time_s) * step_s
        if subjects and self._credit >= 1 and not (self._reading or self._search):
            subject = max(subjects, key=lambda each: each.doubt.urge)
            if subject.doubt.urge >= 1:
                self._begin_reading(subject, [body_of(other) for other in subjects if other is not subject], time_s)

    def _begin_reading(self, subject: Subject, others: Sequence[Body], time_s: float) -> None:
        body, subject.doubt.urge = body_of(subject), 0.0
        views = {c: view for c, view in enumerate(self._foreground) if view and view.image is not None}
        crops = {c: crop for c, view in views.items() if (crop := crop_for(view.camera, body.keypoints))}
        if crops:
            c = camera_to_read(subject, {c: views[c] for c in crops}, others, time_s)
            velocities, shifts = subject.sphere_velocities, subject.fitter.evidence.shifts[c, :, :3]
            motion = velocities[KEYPOINT_SPHERES], shifts[KEYPOINT_SPHERES], body.spheres[_BELLY, :3]
            job = Job(partial(read_person, self._network, time_s, views[c], crops[c], body, others))
            self._reading = _Question(subject, c, time_s, *motion), job
            self._credit, self.runs = self._credit - 1, self.runs + 1

    @property
    def is_searching(self) -> bool:
        """Whether a search has begun whose result has not been taken."""
        return self._search is not None

    def begin_search(self, views: Views, subjects: Sequence[Subject], time_s: float, most: int) -> None:
        """Look for up to `most` new people, if it is time to. The runs are owed to the budget."""
        if self._search or most < 1 or self._credit < 0:
            return
        busy = any(correction.has_own_background for correction in self._corrections)
        c = self.schedule.camera_due(views, subjects, time_s, busy)
        if c is not None:
            search = Search(self._network, self._foreground, [body_of(subject) for subject in subjects])
            self._search = search, Job(partial(search.run, c, most))

    def take_found(self) -> list[Found] | None:
        """The result of the search, once it is ready."""
        if self._search is None or self._is_unready(self._search[1]):
            return None
        (search, job), self._search = self._search, None
        self._credit, self.runs = max(self._credit - search.runs, -SEARCH.most_debt), self.runs + search.runs
        if job.answer():
            self.schedule.hurry()
            self._things.forget()
        return job.answer()

    def learn_from(self, time_s: float, found: Found, body: Body, others: Sequence[Body], settings: Settings) -> None:
        """Learn the masks of a newcomer, in the views that were corrected last."""
        for c, reading in found.readings.items():
            if view := self._foreground[c]:
                self._learn(c, lesson_of(time_s, view, reading, body, others), settings)

    def _is_unready(self, job: Job[Any]) -> bool:
        return self.is_live and not job.is_done

    def _learn(self, c: int, lesson: Lesson, settings: Settings) -> float:
        correction = self._corrections[c]
        had_own = correction.has_own_background
        error = correction.learn(lesson, settings.silhouette)
        if correction.has_own_background and not had_own:
            _log.info("Learning what is room and what is a person in '%s'.", self._names[c])
        return error
