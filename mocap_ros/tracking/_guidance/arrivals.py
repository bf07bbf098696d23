"""From the network's search to a tracked person.

Live, the search takes some frames, and the work after it is spread over some more. The newcomer then catches up.
"""

import itertools
import math
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from functools import partial
from typing import Any

import numpy as np

from mocap_ros.body._keypoints import KEYPOINT_COUNT, keypoints_of
from mocap_ros.body.posing import turned_around
from mocap_ros.body.skeleton import POSE_SIZE
from mocap_ros.body.template import MODEL, rest_state, stature_of
from mocap_ros.settings import Settings
from mocap_ros.tracking._cameras.room import Room
from mocap_ros.tracking._evidence.keypoints import KeypointMemory, rays_of
from mocap_ros.tracking._fit.fitter import BUILD_SCOPE, Fitter
from mocap_ros.tracking._fit.problem import Weights
from mocap_ros.tracking._guidance.bodies import Body, lesson_of
from mocap_ros.tracking._guidance.guide import Guide, body_of
from mocap_ros.tracking._guidance.masks import Views
from mocap_ros.tracking._guidance.search import Found
from mocap_ros.tracking._people.first_pose import completing_pose
from mocap_ros.tracking._people.identities import Roster
from mocap_ros.tracking._person.doubt import Doubt
from mocap_ros.tracking._person.motion_model import middle_of
from mocap_ros.tracking._person.subject import Subject
from mocap_ros.tracking._tuning import DETECTION, SEARCH

Frame = tuple[float, Views]

_STILL = np.zeros((KEYPOINT_COUNT, 3))
_MOST_FRAMES_KEPT = 30
_PINNED = 1e5  # a precision


class Arrivals:
    """Admits the people whom the network finds."""

    def __init__(self, room: Room, roster: Roster) -> None:
        self._room, self._roster = room, roster
        self._searched: Frame = (0.0, ())
        self._bodies: list[Body] = []  # of those who were tracked then
        self._since: deque[Frame] = deque(maxlen=_MOST_FRAMES_KEPT)
        self._steps: Iterator[Views | None] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_steps": None}  # a copy finds them again

    @property
    def is_busy(self) -> bool:
        """Whether somebody is half way in. The guide's masks are then those of an earlier frame."""
        return self._steps is not None

    def reset(self) -> None:
        """Forget those who were found and are not yet in."""
        self._steps = None

    def admit(self, guide: Guide, given: Views, views: Views, time_s: float, settings: Settings) -> Views:
        """Search when that is due, and take in whoever was found. Returns `views`, corrected by what they taught."""
        if guide.is_searching or self._steps:
            self._since.append((time_s, given))
        else:
            guide.begin_search(views, self._roster.present, time_s, settings)
            self._searched = time_s, given
            self._bodies = [body_of(subject) for subject in self._roster.present] if guide.is_searching else []
            self._since.clear()
        if found := guide.take_found():
            self._steps = self._take_in(guide, found, settings)
        until_s = time.monotonic() + SEARCH.slice_s if guide.is_live else math.inf
        for last_views in self._steps or ():
            if last_views is not None:
                self._steps = None
                return last_views
            if time.monotonic() > until_s:
                break
        return views

    def _take_in(self, guide: Guide, found: list[Found], settings: Settings) -> Iterator[Views | None]:
        """None after each step, of some milliseconds; and at the end the latest frame's views."""
        (time_s, given), room, starts = self._searched, self._room, []
        for person in found:
            starts.append(self._fit_keypoints(person, given, time_s))
            yield None
        fitters = [fitter for fitter, _ in starts]
        bodies = [
            Body(f.body.spheres.copy(), keypoints_of(f.body, p.state)) for f, p in zip(fitters, found, strict=True)
        ]
        expected = [fitter.body.spheres for fitter in (*self._roster.fitters(), *fitters)]
        correct = partial(guide.masks.correct, bodies=expected, settings=settings.silhouette)
        views = correct(given, time_s)
        for person, body in zip(found, bodies, strict=True):
            others, foreground = [*self._bodies, *(b for b in bodies if b is not body)], list(guide.masks.foreground)
            for c, reading in person.readings.items():
                if view := foreground[c]:
                    yield None
                    lesson = lesson_of(time_s, view, reading, body, others)
                    guide.masks.learn(c, lesson, body.spheres, settings.silhouette)
            yield None
            views = correct(given, time_s)
        for person, fitter in zip(found, fitters, strict=True):
            yield None
            room.prepare(views)
            room.look(fitter, views, np.array(middle_of(fitter.body.spheres)), stature_of(person.state))
            rivals = [(body.spheres, np.zeros_like(fitter.evidence.shifts)) for body in self._bodies]
            fitter.leave_to_others(rivals + [other.as_other for other in fitters if other is not fitter])
            cost = yield from completing_pose(fitter, person.state)
            if not person.is_facing_sure:
                turned = turned_around(MODEL, person.state, fitter.body)
                person.state[:] = turned if (yield from completing_pose(fitter, turned)) < cost else person.state
            fitter.pose(person.state)
        if self._since:
            followers = [Subject(0, f, person.state, time_s) for person, f in zip(found, fitters, strict=True)]
            for follower, (_, seen) in zip(followers, starts, strict=True):
                follower.seen, follower.doubt.confirmed_s = seen, time_s
            views = yield from self._catch_up(correct, followers)
        for person, (fitter, seen) in zip(found, starts, strict=True):
            subject = self._roster.admit(fitter, person.state, self._since[-1][0] if self._since else time_s)
            subject.seen, subject.doubt = seen, Doubt(len(views))
            if len(views) == 1 and settings.contour.stature_m:
                subject.given_stature = rest_state(settings.contour.stature_m)[POSE_SIZE]
            subject.doubt.asked_s[list(person.readings)], subject.doubt.confirmed_s = time_s, subject.time_s
        yield views

    @staticmethod
    def _fit_keypoints(found: Found, views: Views, time_s: float) -> tuple[Fitter, KeypointMemory]:
        fitter, seen = Fitter(MODEL, Weights(), len(views)), KeypointMemory(len(views))
        for c, view in enumerate(views):
            if view is not None and c in found.readings:
                seen.add(c, time_s, rays := rays_of(view.camera, found.readings[c]), _STILL, _STILL)
                if len(views) == 1:
                    fitter.pose(found.state)
                    seen.add_depths(c, rays, keypoints_of(fitter.body, found.state))
        seen.fill(fitter.evidence.keypoints, time_s)
        if len(views) == 1:  # nothing but the search's guess gives the scale
            fitter.expected.shape[0], fitter.expected.shape_precision[0, 0] = found.state[POSE_SIZE], _PINNED
        fitter.descend(found.state, BUILD_SCOPE, DETECTION.rough_m)
        return fitter, seen

    def _catch_up(
        self, correct: Callable[[Views, float], Views], followers: list[Subject]
    ) -> Generator[None, None, Views]:
        """Follow them through some of the frames since the search began, and return the latest one's views."""
        for step in itertools.count(1):
            due_s = followers[0].time_s + SEARCH.catch_up_s * (1 + step / SEARCH.catch_up_steps)
            time_s, given = next((frame for frame in self._since if frame[0] >= due_s), self._since[-1])
            for subject in followers:
                subject.predict(time_s, self._room)
            self._room.prepare(views := correct(given, time_s))
            for subject in followers:
                others = [*self._roster.present, *(other for other in followers if other is not subject)]
                subject.follow(views, self._room, [other.fitter.as_other for other in others])
            if given is self._since[-1][1]:
                break
            yield None
        return views
