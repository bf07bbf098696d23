"""A queue of frames that sheds load in the same way for every camera."""

from collections import deque
from statistics import median_low
from typing import Generic, TypeVar

Item = TypeVar("Item")
_MAX_LENGTH = 512


class Backlog(Generic[Item]):
    """Frames that wait for a stage. None is lost until they span more than `allowance_s`, and none waits twice that.

    In between, only the frames that open a cell of a grid on the stamps are kept. The cell is the excess rounded
    down to a power of two, so coarser grids keep a subset of what finer ones keep. Cameras that are overloaded
    separately, even on different computers, therefore keep the same instants, and their frames still make sets.
    """

    def __init__(self, allowance_s: float) -> None:
        self.dropped = 0
        self._allowance_ns = round(allowance_s * 1e9)
        self._waiting: deque[tuple[int, int, Item]] = deque()  # stamp, position, item
        self._newest_ns: int | None = None
        self._position_ns = 0  # like the stamps, but never going back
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
        if excess_ns > 0:
            cell_ns, period_ns = 1 << (excess_ns.bit_length() - 1), median_low(self._intervals_ns)
            while len(self._waiting) > 1 and (
                self._oldest_age_ns() > 2 * self._allowance_ns or self._waiting[0][0] % cell_ns >= period_ns
            ):
                self._drop()
        return self._waiting.popleft()[2]

    def _oldest_age_ns(self) -> int:
        return self._position_ns - self._waiting[0][1]

    def _drop(self) -> None:
        self._waiting.popleft()
        self.dropped += 1
