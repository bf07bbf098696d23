"""Who comes into view: which sightings are people, and which of those were here a moment ago."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.skeleton import HEAD, POSE_SIZE
from mocap_ros.body.template import MODEL, stature_of
from mocap_ros.rig.rig import Rig
from mocap_ros.tracking._cameras.room import Room
from mocap_ros.tracking._evidence.silhouette import CELL_PX
from mocap_ros.tracking._fit.fitter import Fitter
from mocap_ros.tracking._fit.overlap import COVERED, UNEXPLAINED
from mocap_ros.tracking._fit.problem import Weights
from mocap_ros.tracking._fit.quality import Quality, assess
from mocap_ros.tracking._people.candidates import Lookout, Sighting
from mocap_ros.tracking._people.first_pose import complete_pose, find_first_pose
from mocap_ros.tracking._tuning import DETECTION
from mocap_ros.tracking.interface import View

ROOT_ENTRIES = 6  # of the pose: where and how someone lies or stands is not odd
WEIGHTS = Weights()


class _Proof(NamedTuple):
    """What a first pose has to show."""

    least_fit: float
    least_support: float  # for each view
    most_oddness: float


# A contorted body can mimic a chair or a board. Those are low, so a low sighting has more to prove.
_PROOF_IF_TALL, _PROOF_IF_LOW = _Proof(*DETECTION.proof_if_tall), _Proof(*DETECTION.proof_if_low)


def is_a_person(sighting: Sighting, state: Array, quality: Quality) -> bool:
    """Whether a first pose explains its sighting as only a person's could."""
    pose = np.r_[np.zeros(ROOT_ENTRIES), (state[:POSE_SIZE] - MODEL.rest_pose)[ROOT_ENTRIES:]]
    oddness = (pose @ MODEL.pose_precision @ pose + state[POSE_SIZE:] @ state[POSE_SIZE:]) / 2
    tall = sighting.top_m > DETECTION.furniture_height_m
    proof = _PROOF_IF_TALL if tall else _PROOF_IF_LOW
    return bool(
        DETECTION.statures_m[0] < stature_of(state) < DETECTION.statures_m[1]
        and oddness < proof.most_oddness
        and quality.fit > proof.least_fit
        and quality.chain_fits[HEAD] > DETECTION.least_head_fit
        and quality.views > DETECTION.least_views
        and quality.unexplained < _most_unexplained(tall, quality)
        and quality.support > proof.least_support * quality.views
    )


def _most_unexplained(tall: bool, quality: Quality) -> float:
    well_seen = quality.views > DETECTION.ample_views
    if tall and well_seen and quality.fit > DETECTION.ample_fit:
        return math.inf  # the first of a group to be found has all the others around them
    # Something low that few cameras see may be the legs of someone who is only just coming into view.
    return DETECTION.most_unexplained if tall or well_seen else DETECTION.most_unexplained_if_low


def _much_is_unexplained(views: Sequence[View | None], tracked: Sequence[Fitter]) -> bool:
    """A quick test of whether two cameras show more foreground than the tracked people cover."""
    covered_px = sum(
        f.tally[:, :UNEXPLAINED, COVERED].sum(axis=1) * f.evidence.windows[:, CELL_PX] ** 2 for f in tracked
    )
    shown_px = np.array([0 if view is None or view.mask is None else cv2.countNonZero(view.mask) for view in views])
    return int((shown_px > covered_px * (1 + DETECTION.fresh_share / len(tracked))).sum()) >= 2


@dataclass
class _Rejection:
    """Something that was no person. While it stays as it is, it is tried less and less often."""

    place: Array
    size: int
    pause_s: float
    due_s: float

    def covers(self, sighting: Sighting) -> bool:
        near = np.linalg.norm(sighting.place - self.place) < DETECTION.same_place_m
        return bool(near and abs(len(sighting.points) / self.size - 1) < DETECTION.same_size)


class Newcomers:
    """Looks for people whom nobody tracks yet."""

    def __init__(self, rig: Rig, room: Room, keeps_volume: bool = False) -> None:
        self.lookout, self._room = Lookout(rig, keeps_volume), room
        self.reset()

    def reset(self) -> None:
        """Look again at once, and at everything."""
        self._due_s = -math.inf
        self._rejections: list[_Rejection] = []
        self._searches = 0

    def find(
        self, views: Sequence[View | None], tracked: Sequence[Fitter], time_s: float
    ) -> Iterator[tuple[Fitter, Array]]:
        """A fitter and a first state for each new person, if it is time to look."""
        if time_s < self._due_s:
            return
        self._due_s = time_s + (DETECTION.search_interval_s if tracked else DETECTION.empty_room_interval_s) - 1e-3
        self._rejections = [old for old in self._rejections if time_s < old.due_s + 1.0]
        if tracked and not _much_is_unexplained(views, tracked):
            return
        tracked, self._searches = list(tracked), self._searches + 1
        trusted = self._room.trusted(views)
        tolerant = self._searches % 2 == 0 and sum(view is not None for view in trusted) > 3
        tried: list[Array] = []
        searching = True
        while searching:
            searching = False
            for sighting in self.lookout.sightings(trusted, [fitter.body.spheres for fitter in tracked], tolerant):
                if any(np.linalg.norm(sighting.place - place) < DETECTION.same_place_m for place in tried):
                    continue
                tried.append(sighting.place)
                found = self._examine(views, tracked, sighting, time_s)
                if found:
                    yield found
                    tracked.append(found[0])
                    searching = True  # this person may explain the other sightings: they were phantoms
                    break

    def _examine(
        self, views: Sequence[View | None], tracked: Sequence[Fitter], sighting: Sighting, time_s: float
    ) -> tuple[Fitter, Array] | None:
        rejection = next((old for old in self._rejections if old.covers(sighting)), None)
        if rejection and time_s < rejection.due_s:
            return None
        fitter, rivals = Fitter(MODEL, WEIGHTS, len(views)), [other.as_other for other in tracked]
        window = (
            np.array([*sighting.place, sighting.top_m / 2]),
            min(max(sighting.top_m, DETECTION.least_window_stature_m), 2.0),
        )
        self._room.look(fitter, views, *window)
        fitter.leave_to_others(rivals)
        found = find_first_pose(fitter, sighting)
        if found:
            state = found[0]
            fitter.judge(state)
            quality = assess(fitter)
            if is_a_person(sighting, state, quality):
                if quality.hidden.any():
                    self._room.note_hidden(fitter, quality)
                    self._room.look(fitter, views, *window)
                    fitter.leave_to_others(rivals)
                    complete_pose(fitter, state)
                return fitter, state
        if rejection is None:
            rejection = _Rejection(sighting.place, len(sighting.points), DETECTION.first_pause_s, time_s)
            self._rejections.append(rejection)
        rejection.due_s = time_s + rejection.pause_s - 1e-3
        rejection.pause_s = min(3 * rejection.pause_s, DETECTION.longest_pause_s)
        return None
