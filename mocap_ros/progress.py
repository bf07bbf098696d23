"""Progress bars, which only a terminal is shown."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

Item = TypeVar("Item")


@contextmanager
def progress_bar(doing: str, total: int | None, unit: str = "frames") -> Iterator[Callable[[int], object]]:
    """Gives the function that advances the bar by a count. Log messages meanwhile get lines of their own above it."""
    if not sys.stderr.isatty():
        yield lambda count: None
        return
    from tqdm import tqdm  # its import would delay a script's first frame
    from tqdm.contrib.logging import logging_redirect_tqdm

    with logging_redirect_tqdm(), tqdm(None, doing, total, leave=False, unit=f" {unit}") as bar:
        yield bar.update


@contextmanager
def with_progress(items: Iterable[Item], doing: str, total: int | None) -> Iterator[Iterator[Item]]:
    """Gives the items, one for each frame, under a `progress_bar`."""

    def counted() -> Iterator[Item]:
        for item in items:
            yield item
            advance(1)

    with progress_bar(doing, total) as advance:
        yield counted()
