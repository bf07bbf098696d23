"""Where the network runs: at once, so that a run can be repeated exactly, or beside a tracker that cannot wait."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Generic, TypeVar

Answer = TypeVar("Answer")


@cache
def _thread() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(1, "network")


class Job(Generic[Answer]):
    """A piece of work that begins when it is made."""

    def __init__(self, work: Callable[[], Answer], in_background: bool) -> None:
        self._future: Future[Answer] | None = _thread().submit(work) if in_background else None
        if not in_background:
            self._answer = work()

    @property
    def is_done(self) -> bool:
        """Whether `answer` would not wait."""
        return self._future is None or self._future.done()

    def answer(self) -> Answer:
        """What the work returned."""
        return self._answer if self._future is None else self._future.result()
