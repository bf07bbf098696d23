"""One camera's masks, corrected by what is learned now and then about which pixels are people.

What is nobody and stays put joins a background of our own, and a person who was taken for background leaves it. What
is nobody and moves is known by its colours, and is UNDECIDED in the mask, since it may hide somebody.
Lessons are drawn in cells of 2x2 pixels, as uint8 maps of 0 and 1.
"""

from collections import deque
from dataclasses import dataclass

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.compiled import brief_kernel, kernel
from mocap_ros.settings.silhouette import SilhouetteSettings
from mocap_ros.vision._colour_counts import ColourCounts, add_up_votes
from mocap_ros.vision.silhouette import Part, SilhouetteExtractor

UNDECIDED = 128  # in a mask, beside 0 and 255


@dataclass(frozen=True)
class _Tuning:
    least_error: float = 0.03  # of the person's area: a mask that is less wrong is left alone
    blind_error: float = 0.08  # a mask that misses more had the person in its background
    kept: float = 0.93  # of the colours counted so far, at each lesson
    least_things: float = 0.03  # of the people's count
    loose_weight: float = 8.0  # of a skirt's cell beside the body against one on it: most of a skirt is on it
    least_thing_cells: float = 0.5
    near_cells: int = 12
    far_weight: float = 0.1  # a wall screen must not outvote the shoes
    carry_cells: int = 4
    rim_cells: int = 3  # between what is certain of a person and their outline
    awaited_frames: int = 4  # live, a lesson comes so much later than its picture
    still_s: float = 0.25
    same_levels: float = 14.0
    reach_cells: int = 4  # how far around an error our own background is used


_TUNING = _Tuning()


@dataclass(frozen=True, eq=False)
class Lesson:
    """What is known of the cells of one picture. Cells in none of the maps teach nothing."""

    time_s: float
    image: Array
    mask: Array | None  # as background subtraction gave it for this picture, before any colour was ruled out
    person: Array  # the body of the person who was read
    certain: Array  # the part of that which is beyond doubt
    others: Array  # other people's bodies
    loose: Array  # worn, held or sat on, and clear of the body
    logits: Array  # the network's own mask: positive on the person
    nobody: Array  # surely no part of anybody
    anybody: Array  # wherever somebody may be, in the whole picture
    denied: Array  # nobody by the network's mask, even if the fit has a limb there: it may be behind something

    def redrawn(self, mask: Array) -> Array:
        """A mask of this very picture, with the person as the network drew them. What was UNDECIDED stays so."""
        drawn = cv2.compare(cv2.resize(self.logits, mask.shape[::-1]), np.zeros(mask.shape, np.float32), cv2.CMP_GT)
        return np.where((pixels_of(grown(self.others, 4), mask.shape) > 0) | (mask == UNDECIDED), mask, drawn)


def cells_of(pixels: Array) -> Array:
    """One pixel of each cell."""
    height, width = pixels.shape[:2]
    whole = pixels[: height // 2 * 2, : width // 2 * 2]
    return np.asarray(cv2.resize(whole, (width // 2, height // 2), interpolation=cv2.INTER_NEAREST))


def grown(cells: Array, reach: int) -> Array:
    """A map widened by `reach` cells on every side."""
    return np.asarray(cv2.dilate(cells, np.ones((2 * reach + 1,) * 2, np.uint8)))


def solid(cells: Array) -> Array:
    """A map without its slivers, such as two outlines leave between them."""
    return np.asarray(cv2.morphologyEx(cells, cv2.MORPH_OPEN, np.ones((3, 3), np.uint8)))


class ThingColours:
    """The colours of things. `table` has 1 for those that they show, and 2 if people show them less; or it is None.

    All cameras share them: a skirt stands clear of the legs only from some sides, and a robot in front of somebody
    passes for a part of them.
    """

    def __init__(self) -> None:
        self._people, self._things = ColourCounts(_TUNING.kept), ColourCounts(_TUNING.kept)
        self.table: Array | None = None

    def learn(self, lesson: Lesson, shown: Array) -> None:
        """Count the colours of the cells that the lesson's mask has `shown` as foreground."""
        image, nobody, least = lesson.image, solid(lesson.nobody & shown), _TUNING.least_thing_cells
        self._people.fade()
        self._things.fade()
        self._people.add(image, (lesson.person | lesson.others) & shown)
        self._things.add(image, nobody & grown(lesson.person, _TUNING.near_cells))
        self._things.add(image, nobody, _TUNING.far_weight)
        self._things.add(image, solid(lesson.loose & shown), _TUNING.loose_weight)
        self.table = None
        if self._things.counts.sum() > _TUNING.least_things * self._people.counts.sum():
            things = self._things.blurred()
            self.table = (things > least).astype(np.uint8) + (things > self._people.blurred() + least)

    def forget(self) -> None:
        """Take nothing for a thing: a newcomer's colours may have been taken for one's."""
        self._things.counts[:], self.table = 0.0, None


class MaskCorrection:
    """Until a lesson shows an error, masks pass through untouched and at no cost."""

    def __init__(self, things: ThingColours) -> None:
        self._own: SilhouetteExtractor | None = None
        self._own_part: Part | None = None  # where our own mask replaces the given one; None for everywhere
        self._moved, self._blind = np.zeros((2, 0, 0), np.uint8)  # its cells: of things, and of somebody missed
        self._given: deque[tuple[float, Array]] = deque(maxlen=_TUNING.awaited_frames)
        self._beside: Array | None = None
        self._earlier: tuple[float, Array] | None = None
        self._guessed = np.zeros((0, 0), np.uint8)  # the cells whose background has never been seen
        self._denied = self._guessed  # by the last lesson
        self._things = things
        self._shape: tuple[int, ...] = ()

    @property
    def has_own_background(self) -> bool:
        """Whether the camera's own masks were missing or wrong."""
        return self._own is not None

    @property
    def has_things_beside(self) -> bool:
        """Whether `without_things` has any use for the way that the person has moved."""
        return self._beside is not None and self._things.table is not None

    def foreground(self, image: Array, mask: Array | None, time_s: float, settings: SilhouetteSettings) -> Array | None:
        """What differs from the corrected background, given the camera's own `mask`, if it has one."""
        if image.shape != self._shape:
            self._own, self._earlier, self._beside, self._shape = None, None, None, image.shape
        if self._own is None:
            return mask
        self._own.settings = settings
        if mask is not None and self._own_part is not None:
            self._given.append((time_s, mask))
            return self._own.amend(mask, image, time_s, self._own_part)
        own = self._own.extract(image, time_s)
        return mask if own is None else own

    def without_things(self, image: Array, foreground: Array, moved_px: Array | None = None) -> Array:
        """The mask in which things are UNDECIDED.

        A colour that people have too marks a thing only where the last lesson had one beside the person: a box in
        their hands. That needs the way by which the person has `moved_px` since.
        """
        if self._things.table is None:
            return foreground
        things = np.zeros((image.shape[0] // 2, image.shape[1] // 2), np.uint8)
        if moved_px is not None and self._beside is not None:
            _copy_shifted(self._beside, round(moved_px[0] / 2), round(moved_px[1] / 2), things)
        add_up_votes(image, foreground, self._things.table, things)
        mask = foreground.copy()
        _leave_undecided(things, mask)
        return mask

    def learn(self, lesson: Lesson, settings: SilhouetteSettings) -> float:
        """Take in a lesson. Returns how wrong its mask was, as a share of the person."""
        if lesson.image.shape != self._shape:
            return 0.0
        if lesson.mask is None:
            self._begin(lesson, settings)
            self._own_part = None
            self._things.learn(lesson, lesson.anybody)
            return 1.0
        shown, area = cells_of(lesson.mask) & 1, max(_area(lesson.person), 1)
        missed, unruled = solid(lesson.certain & ~shown), cells_of(self.without_things(lesson.image, lesson.mask)) & 1
        invented = solid(lesson.nobody & unruled) & grown(lesson.person, _TUNING.near_cells)
        self._things.learn(lesson, shown)
        beside = solid((lesson.nobody | lesson.loose) & shown) & grown(lesson.person, 3 * _TUNING.near_cells)
        is_much = _area(beside) > _TUNING.least_error * area
        self._beside = grown(beside, _TUNING.carry_cells) & ~lesson.person if is_much else None
        unmoved = self._unmoved(lesson, lesson.nobody & grown(lesson.nobody & shown, 2))
        given = next((cells_of(mask) & 1 for time_s, mask in self._given if time_s == lesson.time_s), None)
        blind = missed if given is None else solid(missed & ~(given & self._blind))
        is_blind = _area(blind) > _TUNING.blind_error * area
        if self._own is None and (is_blind or _area(solid(unmoved & shown)) > _TUNING.least_error * area):
            self._begin(lesson, settings)
        if self._own is not None:
            # A wrong guess draws the fit, which would then keep it for ever. Once, the network may have lost a limb.
            room = lesson.nobody | (lesson.denied & self._denied)
            self._own.repaint(lesson.image, unmoved | (room & self._guessed), guessed=False)
            self._guessed, self._denied = self._guessed & ~room, lesson.denied
            hidden = grown(blind, _TUNING.reach_cells) & lesson.anybody * is_blind
            if is_blind:
                self._own.repaint(_filled_in(lesson.image, lesson.anybody), hidden, guessed=True)
                self._guessed |= hidden
            if self._own_part is not None:
                if given is not None:
                    self._give_back(lesson, given, missed)
                self._blind |= grown(hidden, 2)
                self._moved |= unmoved & grown(solid(unmoved & shown), _TUNING.reach_cells)
                self._own_part = Part(self._moved | self._blind, self._shape)
        return (_area(missed) + _area(invented)) / area

    def _give_back(self, lesson: Lesson, given: Array, missed: Array) -> None:
        """Return to the `given` mask where it was right: whoever it missed there only had the room's colours.

        That is where it was rightly empty, and where it showed what our guess of the room has `missed`.
        """
        self._blind &= ~(lesson.nobody & ~grown(given & self._blind, _TUNING.reach_cells))
        self._blind &= ~(grown(solid(missed & given), _TUNING.rim_cells) & (given | ~lesson.person))

    def _unmoved(self, lesson: Lesson, cells: Array) -> Array:
        """Those of the cells that look as they did in an earlier lesson: a robot must not join the background."""
        now, unmoved = cells_of(lesson.image), np.zeros_like(cells)
        if self._earlier is not None:
            then_s, then = self._earlier
            if 0 <= lesson.time_s - then_s < _TUNING.still_s:
                return unmoved
            changed = cv2.inRange(cv2.absdiff(now, then), np.zeros(3), np.full(3, _TUNING.same_levels)) == 0
            unmoved = cells & ~grown(solid(changed.view(np.uint8)), 3)
        self._earlier = lesson.time_s, now
        return unmoved

    def _begin(self, lesson: Lesson, settings: SilhouetteSettings) -> None:
        picture = _filled_in(lesson.image, lesson.anybody)
        self._own, self._guessed = SilhouetteExtractor(settings), lesson.anybody.copy()
        self._moved, self._blind = np.zeros((2, *self._guessed.shape), np.uint8)
        self._own_part = Part(self._moved, self._shape)
        self._given.clear()
        self._denied = lesson.denied * (lesson.mask is None)  # with a mask, `learn` goes on with this very lesson
        self._own.learn([picture])
        self._own.repaint(picture, self._guessed, guessed=True)


def warm_up_correction() -> None:
    """Compile or load every kernel."""
    image, cells = np.full((64, 64, 3), 128, np.uint8), np.ones((32, 32), np.uint8)
    none = np.zeros_like(cells)
    correction, settings, mask = MaskCorrection(ThingColours()), SilhouetteSettings(), np.full((64, 64), 255, np.uint8)
    correction.foreground(image, mask, 0.0, settings)
    for time_s in (0.0, 1.0):
        correction.learn(Lesson(time_s, image, mask, none, none, none, none, none, cells, none, none), settings)
    correction.foreground(image, mask, 0.0, settings)
    correction.without_things(image, mask)
    _copy_shifted(cells, 0, 0, none)


def _area(cells: Array) -> int:
    return cv2.countNonZero(cells)


def pixels_of(cells: Array, shape: tuple[int, ...]) -> Array:
    """A map of cells at the size of a picture."""
    return np.asarray(cv2.resize(cells, shape[1::-1], interpolation=cv2.INTER_NEAREST))


def _filled_in(image: Array, hidden: Array) -> Array:
    """The picture with each hidden cell in the colour of the nearest one that is not."""
    x, y, width, height = cv2.boundingRect(grown(hidden, 1))
    box, picture = hidden[y : y + height, x : x + width], image.copy()
    if box.any() and not box.all():
        pixels = picture[2 * y : 2 * (y + height), 2 * x : 2 * (x + width)]
        nearest = cv2.distanceTransformWithLabels(box, cv2.DIST_L2, 3, labelType=cv2.DIST_LABEL_PIXEL)[1]
        colours = cv2.blur(cells_of(pixels)[box == 0][nearest - 1], (3, 3))
        pixels[:] = cv2.copyTo(pixels_of(colours, pixels.shape), pixels_of(box, pixels.shape), pixels.copy())
    return picture


@brief_kernel
def _copy_shifted(cells: Array, right: int, down: int, shifted: Array) -> None:
    height, width = cells.shape
    for y in range(max(0, down), min(height, height + down) if abs(right) < width else 0):
        source, row = cells[y - down, max(0, -right) :], shifted[y, max(0, right) :]
        for x in range(width - abs(right)):
            row[x] = source[x]


@kernel
def _leave_undecided(cells: Array, mask: Array) -> None:
    """Mark the pixels of `grown(solid(cells), 1)`: the 5x5 cells around each that is the middle of 3x3."""
    height, width = cells.shape
    upright = np.ones(width + 2, np.uint8)
    for y in range(height):
        above, row, below, count = cells[max(y - 1, 0)], cells[y], cells[min(y + 1, height - 1)], np.uint8(0)
        inner = upright[1:]
        for x in range(width):
            inner[x] = above[x] & row[x] & below[x]
            count = np.uint8(count | inner[x])
        start = 0
        for x in range(width + 1 if count else 0):
            if x < width and upright[x] & upright[x + 1] & upright[x + 2]:
                continue
            for v in range(2 * max(y - 2, 0), 2 * min(y + 3, height) if x > start else 0):
                pixels = mask[v, 2 * max(start - 2, 0) : 2 * min(x + 2, width)]
                for u in range(len(pixels)):
                    pixels[u] &= UNDECIDED
            start = x + 1
