"""The default tracker: bodies fitted to the contours of the silhouettes."""

from dataclasses import replace

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.template import MODEL, stature_of
from mocap_ros.rig.rig import Rig
from mocap_ros.settings import Settings
from mocap_ros.tracking.first_pose import STATURES_M, find_first_pose
from mocap_ros.tracking.fit import Weights
from mocap_ros.tracking.fitter import Fitter
from mocap_ros.tracking.interface import Estimate, Observation, Tracker
from mocap_ros.tracking.quality import assess
from mocap_ros.tracking.room import Room
from mocap_ros.tracking.sighting import Lookout
from mocap_ros.tracking.subject import Subject

WEIGHTS = Weights()
DEBUG = False


class ContourTracker(Tracker):
    """Finds people in the hull, measures their shape, and follows them."""

    needs_hull = False
    uses_images = True

    def __init__(self, rig: Rig, settings: Settings, start: Array | None = None) -> None:
        super().__init__(rig, settings, start)
        self._room = Room(rig.names)
        self._lookout = Lookout(rig)
        self._next_id = 1
        self.reset()

    def reset(self) -> None:
        self._subjects: list[Subject] = []
        self._time_s = self._search_due_s = -np.inf
        self._searches = 0

    def warm_up(self) -> None:
        self._lookout.warm_up()

    def track(self, observation: Observation) -> Estimate:
        time_s, views, room = observation.time_s, observation.views, self._room
        step_s, self._time_s = min(time_s - self._time_s, 1.0), time_s
        if not self.settings.contour.colour:
            views = tuple(view and replace(view, image=None) for view in views)
        room.prepare(views)
        for subject in self._subjects:
            subject.predict(time_s)
        for subject in self._subjects:
            subject.follow(views, room, [other.spheres for other in self._subjects if other is not subject])
        if DEBUG:
            for s in self._subjects:
                if not (s.quality.fit > 0.6 and s.quality.views > 1.0): print("lost", time_s, s.id, s.quality)
        self._subjects = [s for s in self._subjects if s.quality.fit > 0.6 and s.quality.views > 1.0]
        room.learn(views, [subject.fitter for subject in self._subjects], step_s)
        if time_s >= self._search_due_s:
            self._search_due_s = time_s + 0.2
            self._searches += 1
            for sighting in self._lookout.sightings(views, [s.spheres for s in self._subjects], self._searches % 2 == 0 and len(views) > 3):
                fitter = Fitter(MODEL, WEIGHTS, len(views))
                top = sighting.top_m
                fitter.look(views, room.trust, room.hidden_depths, np.array([*sighting.place, top / 2]), max(top, 1.5), [s.spheres for s in self._subjects])
                found = find_first_pose(fitter, sighting)
                if found:
                    fitter.judge(found[0])
                    quality = assess(fitter)
                    ok = quality.fit > 0.75 and quality.views > 1.8 and STATURES_M[0] < stature_of(found[0]) < STATURES_M[1]
                    if DEBUG: print("found", round(time_s,2), ok, sighting.place.round(2), len(sighting.points), round(top,2), round(found[1]), round(stature_of(found[0]),2), round(quality.fit,2), round(quality.unexplained,2), round(quality.views,2))
                    if ok:
                        self._subjects.append(Subject(self._next_id, fitter, found[0], time_s))
                        self._next_id += 1
        people = tuple(subject.person() for subject in self._subjects)
        return Estimate(time_s, people, camera_trust=dict(zip(self.rig.names, room.trust.tolist(), strict=True)))
