"""Where the network runs: at once, or on a thread beside a tracker that cannot wait."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Generic, TypeVar

from mocap_ros._threads import pool

Answer = TypeVar("Answer")


class Job(Generic[Answer]):
    """A piece of work that begins when it is made. A copy of it waits, and holds the answer."""

    def __init__(self, work: Callable[[], Answer], in_background: bool) -> None:
        if in_background:
            self._future = pool("network", 1).submit(work)
        else:
            self.__setstate__({"answer": work()})

    def __getstate__(self) -> dict[str, Any]:
        return {"answer": self.answer()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._future = Future()
        self._future.set_result(state["answer"])

    @property
    def is_done(self) -> bool:
        """Whether `answer` would not wait."""
        return self._future.done()

    def answer(self) -> Answer:
        """What the work returns."""
        return self._future.result()
