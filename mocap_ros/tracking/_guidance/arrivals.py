"""From the network's search to a tracked person. Live, the search takes some frames, which the newcomer catches up."""

from collections import deque
from collections.abc import Callable
from functools import partial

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
from mocap_ros.tracking._people.first_pose import complete_pose
from mocap_ros.tracking._people.identities import Roster
from mocap_ros.tracking._person.doubt import Doubt
from mocap_ros.tracking._person.motion_model import middle_of
from mocap_ros.tracking._person.subject import Subject
from mocap_ros.tracking._tuning import DETECTION, SEARCH

_STILL = np.zeros((KEYPOINT_COUNT, 3))
_MOST_FRAMES_KEPT = 30
_PINNED = 1e5  # a precision


class Arrivals:
    """Admits the people whom the network finds."""

    def __init__(self, room: Room, roster: Roster) -> None:
        self._room, self._roster = room, roster
        self._searched: tuple[float, Views] = (0.0, ())
        self._since: deque[tuple[float, Views]] = deque(maxlen=_MOST_FRAMES_KEPT)

    def admit(self, guide: Guide, given: Views, views: Views, time_s: float, settings: Settings) -> Views:
        """Search when that is due, and take in whoever was found. Returns `views`, corrected by what they taught."""
        present = self._roster.present
        if guide.is_searching:
            self._since.append((time_s, given))
        else:
            guide.begin_search(views, present, time_s, settings)
            self._searched = time_s, given
            self._since.clear()
        found = guide.take_found()
        if not found:
            return views
        searched_s, searched = self._searched
        starts = [self._fit_keypoints(person, searched, searched_s) for person in found]
        expected = [fitter.body.spheres for fitter in (*self._roster.fitters(), *(start[0] for start in starts))]
        correct = partial(guide.masks.correct, bodies=expected, settings=settings.silhouette)
        correct(searched, searched_s)
        bodies = [
            Body(f.body.spheres.copy(), keypoints_of(f.body, p.state)) for (f, _), p in zip(starts, found, strict=True)
        ]
        for person, body in zip(found, bodies, strict=True):
            others = [*map(body_of, present), *(other for other in bodies if other is not body)]
            for c, reading in person.readings.items():
                if view := guide.masks.foreground[c]:
                    guide.masks.learn(
                        c, lesson_of(searched_s, view, reading, body, others), body.spheres, settings.silhouette
                    )
            views = correct(searched, searched_s)
        self._room.prepare(views)
        newcomers = []
        for person, (fitter, seen) in zip(found, starts, strict=True):
            others_fitters = [other.fitter for other in present] + [other for other, _ in starts if other is not fitter]
            self._room.look(fitter, views, np.array(middle_of(fitter.body.spheres)), stature_of(person.state))
            fitter.leave_to_others([other.as_other for other in others_fitters])
            cost = complete_pose(fitter, person.state)
            if not person.is_facing_sure:
                turned = turned_around(MODEL, person.state, fitter.body)
                person.state[:] = turned if complete_pose(fitter, turned) < cost else person.state
            newcomers.append(subject := self._roster.admit(fitter, person.state, searched_s))
            subject.seen, subject.doubt = seen, Doubt(len(views))
            if len(views) == 1 and settings.contour.stature_m:
                subject.given_stature = rest_state(settings.contour.stature_m)[POSE_SIZE]
            subject.doubt.asked_s[list(person.readings)] = subject.doubt.confirmed_s = searched_s
        return self._catch_up(correct, newcomers) or views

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

    def _catch_up(self, correct: Callable[[Views, float], Views], newcomers: list[Subject]) -> Views:
        """Follow them through a few of the frames since the search began, and return the last one's views."""
        views: Views = []
        for time_s, given in list(self._since)[:: min(-1, -len(self._since) // SEARCH.catch_up_steps)][::-1]:
            for subject in newcomers:
                subject.predict(time_s, self._room)
            self._room.prepare(views := correct(given, time_s))
            for subject in newcomers:
                subject.follow(views, self._room, [other.as_other for other in self._roster.fitters(but=subject)])
        return views
