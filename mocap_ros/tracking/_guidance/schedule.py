"""When the network is worth its cost: how often to read a person, in which camera, and when to look for more."""

import math
from collections.abc import Mapping, Sequence

import cv2
import numpy as np

from mocap_ros.tracking._fit.overlap import COVERED, SOLID, SPILT, UNEXPLAINED, UNSEEN
from mocap_ros.tracking._guidance.bodies import HIPS, Body, share_in_view
from mocap_ros.tracking._guidance.search import unexplained_cells
from mocap_ros.tracking._person.subject import Subject
from mocap_ros.tracking._tuning import READING, SEARCH
from mocap_ros.tracking.interface import View


def reading_rate_hz(subject: Subject, people: int) -> float:
    """A routine rate while the masks bear the fit out, and more for each sign that they do not.

    Beside a robot or under a desk the masks never do, so once the room is learned only the fit's own signs count fully.
    """
    quality, doubt = subject.quality, subject.doubt
    cells = subject.fitter.tally[:, :UNEXPLAINED, : UNSEEN + 1].sum(axis=1)
    of_masks_hz = _rate_hz(
        (1 - quality.fit) / READING.usual_misfit,
        quality.unexplained / READING.usual_unexplained,
        float(doubt.mask_errors.max()) / READING.usual_mask_error,
        float(((cells[:, UNSEEN] + 1) / (cells.sum(axis=1) + 1)).min()) / READING.usual_unseen,
    )
    of_fit_hz = _rate_hz(
        (1 - quality.fit) / READING.fair_misfit,
        float(subject.spreads_m[3:].max()) / READING.usual_spread_m,
        doubt.surprise / READING.usual_surprise,
        3.0 * (not quality.has_depth),
        doubt.refutations,
    )
    if subject.time_s > subject.started_s + READING.learning_s:
        of_masks_hz = min(of_masks_hz, READING.lasting_doubt_hz / people)
    return READING.routine_hz + of_masks_hz + of_fit_hz


def _rate_hz(*signs: float) -> float:
    return READING.doubt_hz * sum(max(0.0, sign - 1) for sign in signs)


def by_worth(subject: Subject, views: Mapping[int, View], others: Sequence[Body], time_s: float) -> list[int]:
    """First the camera that has waited longest: more so the worse its mask, and less so behind other people."""
    keypoints, tally = subject.keypoints, subject.fitter.tally
    places = np.reshape([other.keypoints[HIPS[0]] for other in others], (-1, 3))

    def worth(c: int) -> float:
        camera, cells = views[c].camera, tally[c, :UNEXPLAINED].sum(axis=0)
        wrong = (cells[SPILT] + tally[c, UNEXPLAINED, SOLID]) / (cells[COVERED] + cells[SPILT] + cells[UNSEEN] + 1)
        way = keypoints[HIPS[0]] - camera.centre
        to_others = places - camera.centre
        aside_m2 = (to_others * to_others).sum(axis=1) - (to_others @ way) ** 2 / (way @ way)
        clear = aside_m2.min(initial=READING.crowding_m**2) / READING.crowding_m**2
        waited_s = min(time_s - subject.doubt.asked_s[c], READING.longest_wait_s)
        need = 1 + 3 * (1.0 if views[c].mask is None else min(wrong, 0.5))
        need /= 1 + 2 * min(subject.doubt.failures[c], 5)
        return float(waited_s * need * share_in_view(camera, keypoints) * (0.1 + clear))

    return sorted(views, key=worth, reverse=True)


class SearchSchedule:
    """Each camera is searched soon after the start, for people who stood in its background, and then ever more rarely.

    Foreground that nobody explains is searched at once, and again with growing pauses while it stays.
    """

    def __init__(self, cameras: int) -> None:
        self._searched_s = np.full(cameras, -math.inf)
        self._routine_s = self._glance_s = self._urgent_s = -math.inf
        self._routine_pause_s = self._urgent_pause_s = SEARCH.first_pause_s
        self._most_unexplained = 0.0

    def hurry(self) -> None:
        """Somebody has come or gone, so there may be more to find."""
        self._urgent_s, self._urgent_pause_s, self._most_unexplained = -math.inf, SEARCH.first_pause_s, 0.0

    def camera_due(
        self, views: Sequence[View | None], subjects: Sequence[Subject], time_s: float, busy: bool
    ) -> int | None:
        """The camera to search now, if any. In a `busy` room the masks may miss a newcomer."""
        usable = {c: view for c, view in enumerate(views) if view is not None and view.image is not None}
        enough = min(2, len(views))
        if len(usable) < enough or time_s < self._glance_s:
            return None
        self._glance_s = time_s + (SEARCH.glance_s if subjects else SEARCH.first_pause_s) - 1e-3
        shares = self._unexplained(usable, subjects)
        second = sorted(shares.values())[-enough]
        if second > max(SEARCH.least_blob, SEARCH.growth * self._most_unexplained):
            self.hurry()
        self._most_unexplained = max(SEARCH.fading * self._most_unexplained, second)
        blind = sum(view.mask is not None for view in usable.values()) < enough
        if second >= SEARCH.least_blob and time_s >= self._urgent_s:
            self._urgent_s = time_s + self._urgent_pause_s - 1e-3
            self._urgent_pause_s = min(2 * self._urgent_pause_s, SEARCH.busy_pause_s)
            cameras = [c for c, share in shares.items() if share >= SEARCH.least_blob]
        elif time_s >= self._routine_s:
            longest_s = SEARCH.busy_pause_s if busy else SEARCH.longest_pause_s
            longest_s = SEARCH.glance_s if blind and not subjects else longest_s
            self._routine_pause_s = min(2 * self._routine_pause_s, longest_s)
            cameras = list(usable)
        else:
            return None
        self._routine_s = time_s + self._routine_pause_s - 1e-3
        c = min(cameras, key=lambda c: (self._searched_s[c], -shares[c]))
        self._searched_s[c] = time_s
        return c

    @staticmethod
    def _unexplained(views: Mapping[int, View], subjects: Sequence[Subject]) -> dict[int, float]:
        """The share of each picture that shows somebody new, or something."""
        bodies = [subject.spheres for subject in subjects]
        return {
            c: 0.0 if view.mask is None else 4 * cv2.countNonZero(unexplained_cells(view, bodies)) / view.mask.size
            for c, view in views.items()
        }
