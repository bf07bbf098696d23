"""The experiments of Takahashi et al. Prints in full what docs/methods/particles.md sums up.

    python benchmarks/particles.py

The take is read from the folder that MOCAP_SHARED names.
"""

from collections.abc import Iterator

from common import print_table
from method_runs import Take

COUNTS = (30, 100, 300, 1000, 4000)
VARIANTS = {
    "Each part alone, as published": {"draw_other_limbs": False},
    "Full momentum, as published": {"momentum": 1.0},
    "Both": {"draw_other_limbs": False, "momentum": 1.0},
}


def count_rows(take: Take) -> Iterator[list[str]]:
    for count in COUNTS:
        outcome = take.track("particles", count=count)
        yield [str(count), outcome.error_mm, *outcome.fps]


if __name__ == "__main__":
    arms = Take("rendered/arms6")
    print_table(["Particles", "Error, mm", "Tracker, fps", "Whole chain, fps"], count_rows(arms))
    rows = ([name, arms.track("particles", count=1000, **changes).error_mm] for name, changes in VARIANTS.items())
    print_table(["1,000 particles", "Error, mm"], rows)
