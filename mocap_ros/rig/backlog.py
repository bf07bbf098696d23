"""A queue of frames that sheds load in the same way for every camera."""

from collections import deque
from statistics import median_low
from typing import Generic, TypeVar

Item = TypeVar("Item")
_MAX_LENGTH = 512
_COARSEST_LEVEL = 30  # a cell of about half a second


def grid_level(stamp_ns: int, period_ns: int) -> int:
    """A frame is of level n if it is the first after a multiple of 2^(n-1) ns, and of no higher power of two."""
    return min((stamp_ns ^ (stamp_ns - period_ns)).bit_length(), _COARSEST_LEVEL)


def is_kept(stamp_ns: int, period_ns: int, excess_ns: int) -> bool:
    """Whether a stage that is `excess_ns` later than it may be still takes a frame.

    It keeps the frames that open a cell of a grid on the stamps. The cell is the excess rounded down to a power of
    two, so coarser grids keep a subset of what finer ones keep. Cameras that are overloaded separately, even on
    different computers, therefore keep the same instants, and their frames still make sets.
    """
    return excess_ns <= 0 or grid_level(stamp_ns, period_ns) >= min(excess_ns.bit_length(), _COARSEST_LEVEL)


class Backlog(Generic[Item]):
    """Frames that wait for a stage. None is lost until they span more than `allowance_s`; then `is_kept` decides.

    None waits twice that long, unless one turn of the stage outlasts the allowance. Of that turn's frames it then takes
    the one of the coarsest grid, on which the other cameras most likely agree.
    """

    def __init__(self, allowance_s: float) -> None:
        self.dropped = 0
        self._allowance_ns = round(allowance_s * 1e9)
        self._waiting: deque[tuple[int, int, Item]] = deque()  # stamp, position, item
        self._newest_ns: int | None = None
        self._position_ns = 0  # like the stamps, but never going back
        self._taken_ns = 0  # the position at the last take
        self._intervals_ns: deque[int] = deque(maxlen=9)

    def __len__(self) -> int:
        return len(self._waiting)

    def put(self, stamp_ns: int, item: Item) -> None:
        """Add the newest frame."""
        if self._newest_ns is not None and stamp_ns > self._newest_ns:
            self._intervals_ns.append(stamp_ns - self._newest_ns)
            self._position_ns += self._intervals_ns[-1]
        self._newest_ns = stamp_ns
        self._waiting.append((stamp_ns, self._position_ns, item))
        if len(self._waiting) > _MAX_LENGTH:
            self._drop()

    def take(self) -> Item:
        """The oldest frame that is worth the work. The newest always is."""
        excess_ns = min(self._oldest_age_ns() - self._allowance_ns, self._allowance_ns + 1)
        turn_ns, self._taken_ns = self._position_ns - self._taken_ns, self._position_ns
        if excess_ns > 0 and turn_ns > self._allowance_ns > 0:
            self._skip_to_coarsest(max(turn_ns, 2 * self._allowance_ns))
        elif excess_ns > 0:
            period_ns = median_low(self._intervals_ns)
            while len(self._waiting) > 1 and (
                self._oldest_age_ns() > 2 * self._allowance_ns or not is_kept(self._waiting[0][0], period_ns, excess_ns)
            ):
                self._drop()
        return self._waiting.popleft()[2]

    def _skip_to_coarsest(self, oldest_ns: int) -> None:
        while self._oldest_age_ns() > oldest_ns:
            self._drop()
        period_ns = median_low(self._intervals_ns)
        newest_first = [grid_level(stamp_ns, period_ns) for stamp_ns, _, _ in reversed(self._waiting)]
        for _ in newest_first[newest_first.index(max(newest_first)) + 1 :]:
            self._drop()

    def _oldest_age_ns(self) -> int:
        return self._position_ns - self._waiting[0][1]

    def _drop(self) -> None:
        self._waiting.popleft()
        self.dropped += 1
