"""A queue of frames that sheds load in the same way for every camera."""

from collections import deque
from typing import Generic, TypeVar

Item = TypeVar("Item")
_MAX_LENGTH = 512


class Backlog(Generic[Item]):
    """Frames that wait for a stage. None is lost until they span more than `allowance_s`.

    Beyond that, only the first frame in each cell of a grid on the stamps is kept. The cell is the excess rounded
    down to a power of two, so coarser grids keep a subset of what finer ones keep. Cameras that are overloaded
    separately, even on different computers, therefore keep the same instants, and their frames still make sets.
    """

    def __init__(self, allowance_s: float) -> None:
        self.dropped = 0
        self._allowance_ns = round(allowance_s * 1e9)
        self._waiting: deque[tuple[int, int, Item]] = deque()  # stamp, position, item
        self._newest_ns: int | None = None
        self._position_ns = 0  # like the stamps, but never going back
        self._previous_ns = 0

    def __len__(self) -> int:
        return len(self._waiting)

    def put(self, stamp_ns: int, item: Item) -> None:
        """Add the newest frame."""
        if self._newest_ns is not None:
            self._position_ns += max(0, stamp_ns - self._newest_ns)
        self._newest_ns = stamp_ns
        self._waiting.append((stamp_ns, self._position_ns, item))
        if len(self._waiting) > _MAX_LENGTH:
            self._waiting.popleft()
            self.dropped += 1

    def take(self) -> Item:
        """The oldest frame that is worth the work. The newest always is."""
        while True:
            stamp_ns, position_ns, item = self._waiting.popleft()
            previous_ns, self._previous_ns = self._previous_ns, stamp_ns
            excess_ns = self._position_ns - position_ns - self._allowance_ns
            if excess_ns <= 0:
                return item
            cell_bits = excess_ns.bit_length() - 1
            if stamp_ns >> cell_bits != previous_ns >> cell_bits:
                return item
            self.dropped += 1
