"""What a report needs of a run besides its joints: warnings, camera figures and a few pictures, in bounded memory."""

import logging
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import Any

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.joints import BONES
from mocap_ros.evaluation._pictures import Film, Stills
from mocap_ros.rig.names import match_names
from mocap_ros.settings.input import NUMBERS_PER_CAMERA, InputSettings
from mocap_ros.tracking.interface import Estimate, Observation, Tracker, View

MOST_WARNINGS = 200
_LONGEST_WARNING = 2000
_SAMPLE_S = 1 / 3
_STARTS, _ENDS = np.array(BONES).T
_ALONG = np.array([0.2, 0.5, 0.8])[:, None, None]
_CORRECTIONS = {
    "delays_s": "a delay of {} s",
    "turns_deg": "footage turned by {} degrees",
    "crops_px": "footage cropped at {} px",
    "corrections_deg": "aim turned by {} degrees about x, y and z",
}

# For warnings that were shown by other means than Python's log, and are only to be kept.
SHOWN_ELSEWHERE = logging.getLogger("mocap_ros_shown_elsewhere")
SHOWN_ELSEWHERE.propagate = False
SHOWN_ELSEWHERE.addHandler(logging.NullHandler())


class WarningLog(logging.Handler):
    """Within `with`, notes each warning of the package once, and lets it pass."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._loggers = logging.getLogger("mocap_ros"), SHOWN_ELSEWHERE
        self._kept: dict[str, None] = {}
        self._left_out = 0

    def __enter__(self) -> "WarningLog":
        for logger in self._loggers:
            logger.addHandler(self)
        return self

    def __exit__(self, *error: object) -> None:
        for logger in self._loggers:
            logger.removeHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()[:_LONGEST_WARNING]
        if len(self._kept) < MOST_WARNINGS:
            self._kept[text] = None
        else:
            self._left_out += text not in self._kept

    @property
    def messages(self) -> list[str]:
        """In the order in which they first came."""
        return [*self._kept, *[f"{self._left_out} further warnings are only in the log."] * bool(self._left_out)]


@dataclass
class _CameraTally:
    frames: int = 0
    trust: float = 0.0  # summed over the `rated` frames
    rated: int = 0
    least_trust: float = 1.0
    points: int = 0  # of the skeletons, in the picture
    hits: int = 0  # and on the silhouette
    alignment: Array = field(default_factory=lambda: np.zeros(4))  # summed over the `aligned` frames
    aligned: int = 0


class RunRecord:
    """Is shown each frame set and its estimate. Without `pictures`, it keeps nothing that shows people."""

    def __init__(self, pictures: bool = True) -> None:
        self.film = Film() if pictures else None
        self.stills = Stills() if pictures else None
        self._cameras: dict[str, _CameraTally] = defaultdict(_CameraTally)
        self._sampled_s = -math.inf

    def add(self, observation: Observation, estimate: Estimate, tracker: Tracker | None = None) -> None:
        """Take in one frame set, at the estimate's time. Agreement is with the masks that `tracker` used."""
        views = [view for view in observation.views if view]
        for view in views:
            self._cameras[view.camera.name].frames += 1
        for name, trust in estimate.camera_trust.items() if estimate.people else ():
            tally = self._cameras[name]
            tally.trust, tally.rated = tally.trust + trust, tally.rated + 1
            tally.least_trust = min(tally.least_trust, trust)
        ratings = {person.id: float(person.confidence.min()) for person in estimate.people}
        if abs(estimate.time_s - self._sampled_s) > _SAMPLE_S - 1e-3:
            self._sampled_s = estimate.time_s
            for name, alignment in estimate.camera_alignment.items() if estimate.people else ():
                self._cameras[name].alignment += alignment
                self._cameras[name].aligned += 1
            masks = tracker.corrected_masks() if tracker and estimate.people else []
            used = [
                view if mask is None else replace(view, mask=mask)
                for view, mask in zip_longest(observation.views, masks)
                if view
            ]
            for person in estimate.people:
                agreement = min((self._measure(view, person.joints) for view in used), default=1.0)
                ratings[person.id] = agreement if math.isnan(ratings[person.id]) else ratings[person.id]
            if self.film:
                self.film.add(estimate.time_s, views)
        if self.stills:
            for person in estimate.people:
                self.stills.offer(ratings[person.id], estimate.time_s, person, views)

    def _measure(self, view: View, joints: Array) -> float:
        """The share of the visible skeleton that lies on the silhouette."""
        if view.mask is None:
            return 1.0
        pixels = view.camera.project(joints[_STARTS] * (1 - _ALONG) + joints[_ENDS] * _ALONG).reshape(-1, 2).round()
        x, y = pixels[((pixels >= 0) & (pixels < view.mask.shape[::-1])).all(axis=1)].astype(int).T
        tally, hits = self._cameras[view.camera.name], int(np.count_nonzero(view.mask[y, x]))
        tally.points, tally.hits = tally.points + len(x), tally.hits + hits
        return hits / len(x) if len(x) else 1.0

    def camera_figures(self, name: str, names: Sequence[str], settings: InputSettings) -> dict[str, Any]:
        """Of one of the rig's `names`. Delay and turn add what the tracker measured to what `settings` corrected."""

        def own(values: dict[str, Any]) -> Any:
            return next((values[key] for key, match in match_names(list(values), names).items() if match == name), None)

        tally, corrections = self._cameras[name], []
        given = {key: own(settings.numbers_by_camera(key)) for key in NUMBERS_PER_CAMERA}
        if paired := own(settings.words_by_camera("pairs")):
            corrections.append(f"paired with the calibration of {paired}")
        if own(dict.fromkeys(settings.mirrored_cameras, True)):
            corrections.append("footage mirrored")
        for key, wording in _CORRECTIONS.items():
            if any(given[key] or ()):
                corrections.append(wording.format(", ".join(f"{value:g}" for value in given[key])))
        alignment = tally.alignment / max(tally.aligned, 1)
        turn_deg = np.linalg.norm(given["corrections_deg"] or 0.0) + np.degrees(np.linalg.norm(alignment[:3]))
        return {
            "frames": tally.frames,
            "agreement": tally.hits / tally.points if tally.points else None,
            "trust": tally.trust / tally.rated if tally.rated else None,
            "least_trust": tally.least_trust if tally.rated else None,
            "delay_s": float(sum(given["delays_s"] or ()) - alignment[3]),
            "turn_deg": float(turn_deg),
            "corrections": corrections,
        }
