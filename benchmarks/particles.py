"""The experiments of Takahashi et al. Prints in full what docs/methods/particles.md sums up.

    python benchmarks/particles.py

The takes are read from the folder that MOCAP_SHARED names.
"""

from collections.abc import Iterator

from common import print_table
from method_runs import Take

COUNTS = (30, 100, 400, 1000)
PUBLISHED = {
    "count": 4000, "rounds": 1, "momentum": 1.0, "draw_other_limbs": False, "straightening_hz": 0.0,
    "estimate": "likeliest", "assisted": False,
}  # fmt: skip
VARIANTS = {
    "Each part alone": {"draw_other_limbs": False},
    "Full momentum": {"momentum": 1.0},
    "As published": PUBLISHED,
}


def count_rows(take: Take) -> Iterator[list[str]]:
    for count in COUNTS:
        outcome = take.track("particles", count=count)
        yield [str(count), outcome.error_and_restarts, *outcome.fps]


if __name__ == "__main__":
    arms = Take("rendered/arms6")
    print_table(["Particles", "Error, mm", "Tracker, fps", "Whole chain, fps"], count_rows(arms))
    rows = ([name, arms.track("particles", **changes).error_and_restarts] for name, changes in VARIANTS.items())
    print_table(["Variant", "Error, mm"], rows)
    jog = Take("rendered/jog3")
    rows = ([str(seed), jog.track("particles", seed=seed).error_and_restarts] for seed in range(5))
    print_table(["Seed", "`jog3`, mm"], rows)
