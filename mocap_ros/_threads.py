"""Threads beside the caller's, for work that mostly runs in kernels and so without the GIL."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

Item = TypeVar("Item")

_LONGEST_WAY_S = 0.03
_at_leisure, _own = threading.Event(), threading.local()
_at_leisure.set()


def cores() -> int:
    """How many this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def pool(name: str, threads: int) -> ThreadPoolExecutor:
    """The process's pool of this name."""
    return _pool(name, threads, os.getpid())  # a forked process has none of its parent's threads


@cache
def _pool(name: str, threads: int, process_id: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, name)


@contextmanager
def right_of_way() -> Iterator[None]:
    """Within this, other threads wait at `give_way`, which leaves the GIL and the cores to a frame."""
    _at_leisure.clear()
    _own.has_right = True
    try:
        yield
    finally:
        _own.has_right = False
        _at_leisure.set()


def give_way() -> None:
    """For work that can wait. It never waits long, so that it goes on under overload."""
    if not getattr(_own, "has_right", False):
        _at_leisure.wait(_LONGEST_WAY_S)


def share_out(work: Callable[[Item], object], items: Sequence[Item]) -> None:
    """Do `work` on each item, with the other cores' help. The caller takes back what they are too busy to begin."""
    helpers = cores() - 1 if len(items) > 1 else 0
    offered = [pool("helper", helpers).submit(work, item) for item in items[:-1]] if helpers else []
    try:
        for index in reversed(range(len(items))):
            if index >= len(offered) or offered[index].cancel():
                work(items[index])
    finally:
        wait(begun := [future for future in offered if not future.cancel()])
    for future in begun:
        future.result()
