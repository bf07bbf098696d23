"""Several slow streams, read side by side on as many threads as there are cores."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any, Generic, TypeVar

from mocap_ros._threads import cores

Item = TypeVar("Item")

_RUNS_AHEAD = 3  # a camera's decoder and background fill a core's cache, so a stream does a run of items at a time


def side_by_side(streams: Sequence[Iterator[Item]], ahead: int) -> Generator[tuple[Item, ...], None, None]:
    """Like `zip`, but each stream is read `ahead` by up to so many items.

    The caller's thread reads too, whenever it has nothing else to do. One more thread than cores would now and then
    be put off its core while it holds the GIL, and stop all.
    """
    reader = _Reader(streams, max(1, ahead // _RUNS_AHEAD))
    helpers = [
        threading.Thread(target=reader.help, name="camera", daemon=True) for _ in range(min(cores() - 1, len(streams)))
    ]
    try:
        for helper in helpers:
            helper.start()
        while (items := reader.next_of_each()) is not None:
            yield items
    finally:
        reader.close()
        for helper in helpers:
            if helper.is_alive():
                helper.join()


class _End:
    """Stands in a queue where its stream has ended, or has failed."""

    def __init__(self, error: Exception) -> None:
        self.error = error


class _Reader(Generic[Item]):
    def __init__(self, streams: Sequence[Iterator[Item]], full_run: int) -> None:
        self._streams, self._full_run = streams, full_run
        self._queues: list[deque[Any]] = [deque() for _ in streams]
        self._free = set(range(len(streams)))  # neither being read nor at their end
        self._run = 1  # the first items are wanted soonest
        self._changed, self._closed = threading.Condition(), False

    def next_of_each(self) -> tuple[Item, ...] | None:
        """The next item of each stream, or None once one has ended."""
        while (index := self._claim(until=lambda: all(self._queues))) is not None:
            self._read(index)
        with self._changed:
            items, self._run = tuple(queue.popleft() for queue in self._queues), self._full_run
            self._changed.notify_all()
        ends = [item for item in items if isinstance(item, _End)]
        for end in ends:
            if not isinstance(end.error, StopIteration):
                raise end.error
        return None if ends or not items else items

    def help(self) -> None:
        """Read until closed."""
        while (index := self._claim(until=lambda: self._closed)) is not None:
            self._read(index)

    def close(self) -> None:
        """Make the helpers stop after their present item."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def _claim(self, until: Callable[[], bool]) -> int | None:
        """The free stream that is least ahead, as soon as it has room for a run; None once `until` holds."""
        with self._changed:
            while not until():
                index = min(self._free, key=lambda index: len(self._queues[index]), default=None)
                if index is not None and len(self._queues[index]) <= (_RUNS_AHEAD - 1) * self._full_run:
                    self._free.remove(index)
                    return index
                self._changed.wait()
        return None

    def _read(self, index: int) -> None:
        for remaining in reversed(range(self._run)):
            item: Item | _End
            try:
                item = next(self._streams[index])
            except Exception as error:
                item = _End(error)
            with self._changed:
                self._queues[index].append(item)
                self._changed.notify_all()
                if self._closed or isinstance(item, _End):
                    return
                if not remaining:
                    self._free.add(index)
