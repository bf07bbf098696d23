"""Where the benchmarks find the reference takes (docs/reference-takes.md), and how they measure and print."""

import os
import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

# Linux starts a child's peak memory at its parent's, so a small process has to stand between.
MEASURE = (
    "import os, sys; _, status, used = os.wait4(os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ), 0); "
    "print(used.ru_utime + used.ru_stime, used.ru_maxrss / 1024); sys.exit(status != 0)"
)


class Process(NamedTuple):
    output: str
    cpu_s: float
    wall_s: float
    peak_mb: float


def output_of(*command: object) -> str:
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stderr}")
    return done.stdout


def process(*command: object) -> Process:
    """Run a command to its end."""
    start = time.perf_counter()
    output, _, used = output_of(sys.executable, "-S", "-c", MEASURE, *command).rstrip().rpartition("\n")
    cpu_s, peak_mb = map(float, used.split())
    return Process(output, cpu_s, time.perf_counter() - start, peak_mb)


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
