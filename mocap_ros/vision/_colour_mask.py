"""Masks for a camera that moves, and so has no background: people's colours against those just around them."""

from dataclasses import dataclass

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.vision._colour_counts import ColourCounts, look_up_pixels
from mocap_ros.vision._correction import UNDECIDED, Lesson, grown, pixels_of, solid


@dataclass(frozen=True)
class _Tuning:
    kept: float = 0.6  # of the colours counted so far, at each lesson
    around_cells: int = 14
    unknown_cells: float = 0.03  # added to both counts
    most_odds: float = 3.0  # log odds: no pixel is surer, since its neighbours must be able to outvote it
    least_odds: float = 0.5  # a patch that is less sure is UNDECIDED


_TUNING = _Tuning()


class ColourMask:
    """One camera's log odds of a person for each colour, as its last lessons had them."""

    def __init__(self) -> None:
        self._people, self._around = ColourCounts(_TUNING.kept), ColourCounts(_TUNING.kept)
        self._odds: Array | None = None

    def learn(self, lesson: Lesson) -> None:
        """Count the colours of the people, and of what is around them."""
        people = lesson.person | lesson.others
        around = grown(lesson.person, _TUNING.around_cells) & (lesson.logits < 0) & ~people
        for counts, cells in ((self._people, people), (self._around, around)):
            counts.fade()
            counts.add(lesson.image, cells)
        unknown = np.float32(_TUNING.unknown_cells)
        self._odds = np.log((self._people.blurred() + unknown) / (self._around.blurred() + unknown)).clip(
            -_TUNING.most_odds, _TUNING.most_odds
        )

    def extract(self, image: Array, expected: Array) -> Array | None:
        """The mask within the cells where people are `expected`; None before the first lesson."""
        if self._odds is None:
            return None
        mask, (x, y, width, height) = np.zeros(image.shape[:2], np.uint8), cv2.boundingRect(expected)
        if width and height:
            box = np.s_[2 * y : 2 * (y + height), 2 * x : 2 * (x + width)]
            odds = look_up_pixels(np.ascontiguousarray(image[box]), self._odds)
            found = cv2.compare(cv2.GaussianBlur(odds, (5, 5), 0), np.zeros_like(odds), cv2.CMP_GT)
            unsure = cv2.blur(np.abs(odds), (7, 7)) < _TUNING.least_odds
            found[grown(solid(unsure.view(np.uint8)), 1) > 0] = UNDECIDED
            mask[box] = found * pixels_of(expected[y : y + height, x : x + width], found.shape)
        return mask
