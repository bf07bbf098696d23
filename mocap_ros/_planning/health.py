"""Whether a frame set's people can be taken for all who are in view."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from mocap_ros.rig.volume import views_needed
from mocap_ros.tracking._cameras.views import is_flooded
from mocap_ros.tracking._tuning import CAMERAS
from mocap_ros.tracking.interface import Estimate, Observation, Person, View

_LAPSE_S = 0.25  # a camera may miss frames for this long
_GLANCE_S = 0.08  # one that works is looked at no more often
_GAP_S = 1.0
_SEARCH_S = 2.0  # after a start, or the loss of somebody, people may not have been found yet
_LEAST_CONTRAST = 12  # in grey levels; a covered lens or a dark room gives less
_AROUND_M = 0.4 * np.array([[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0]])


class Health:
    """Follows the frame sets of the cameras `names`, of which `min_cameras` must work. 0: as many as find a person."""

    def __init__(self, names: Sequence[str], min_cameras: int = 0) -> None:
        self._needed = min_cameras or views_needed(len(names))
        self._worked_s = dict.fromkeys(names, -math.inf)
        self._last = Estimate(-math.inf)
        self._search_ends_s = self._loss_ends_s = -math.inf
        self._headcount = 0  # before the loss

    def doubt(self, observation: Observation, estimate: Estimate, unmasked: Collection[str] = ()) -> str:
        """Why somebody may be missing from the estimate; mostly nothing. `unmasked` cameras can do with an image."""
        time_s, last, self._last = observation.time_s, self._last, estimate
        if not 0 <= time_s - last.time_s <= _GAP_S:
            self._worked_s = dict.fromkeys(self._worked_s, -math.inf)
            self._search_ends_s, self._loss_ends_s, last = time_s + _SEARCH_S, -math.inf, Estimate(time_s)
        views = [view for view in observation.views if view]
        for view in views:
            name = view.camera.name
            if time_s - self._worked_s[name] < _GLANCE_S:
                continue
            if estimate.camera_trust.get(name, 1.0) > CAMERAS.warn_below and _shows_something(view, name in unmasked):
                self._worked_s[name] = time_s
        present = [person.id for person in estimate.people]
        if any(person.id not in present and self._is_in_view(person, views) for person in last.people):
            self._headcount = max(len(last.people), self._headcount * (time_s < self._loss_ends_s))
            self._loss_ends_s = time_s + _SEARCH_S
        failed = [name for name, worked_s in self._worked_s.items() if time_s - worked_s > _LAPSE_S]
        if (count := len(self._worked_s) - len(failed)) < self._needed:
            self._search_ends_s = time_s + _SEARCH_S
            return f"Too few cameras work: {count}, and {self._needed} must. Of no use now: {', '.join(failed)}."
        if time_s < self._loss_ends_s and len(present) < self._headcount:
            return "Somebody was lost in view of the cameras."
        return "People are still being looked for." if time_s < self._search_ends_s and not present else ""

    def _is_in_view(self, person: Person, views: Sequence[View]) -> bool:
        """Whether they were too far from the pictures' edges to have walked out."""
        around = person.joints[0] + _AROUND_M
        return sum(bool(view.camera.sees(around).all()) for view in views) >= min(self._needed, len(views))


def _shows_something(view: View, is_unmasked: bool) -> bool:
    if view.mask is not None:
        return not is_flooded(view.mask)
    if view.image is None or not is_unmasked:
        return False
    samples = view.image[:: len(view.image) // 12 + 1, :: view.image.shape[1] // 12 + 1].tobytes()
    return max(samples[1::3]) - min(samples[1::3]) > _LEAST_CONTRAST
