"""Where the benchmarks find the reference takes (docs/reference-takes.md), and how they print."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path


def shared() -> Path:
    """The folder that MOCAP_SHARED names."""
    folder = Path(os.environ.get("MOCAP_SHARED", "../shared"))
    if not (folder / "takes").is_dir():
        raise SystemExit(f"{folder} has no takes/. Set MOCAP_SHARED to the folder of reference takes.")
    return folder


def take_folder(name: str) -> Path:
    """A reference take, such as "rendered/walk4"."""
    return shared() / "takes" / name


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """A Markdown table, each row as soon as it is known."""
    print(f"| {' | '.join(header)} |\n|{' --- |' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
    print()
