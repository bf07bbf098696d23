"""The experiments of Luck et al. Prints in full what docs/methods/forces.md sums up.

    python benchmarks/forces.py

The takes are read from the folder that MOCAP_SHARED names.
"""

from collections.abc import Iterator

import numpy as np
from common import print_table
from method_runs import Outcome, Take
from paper_trials import beside_published

INCH_M = 0.0254
# Their Table 1: mean and standard deviation in millimetres, on synthetic and real images.
PUBLISHED = {
    "right_shoulder": (25, 10, 70, 15), "left_shoulder": (34, 13, 70, 12),
    "right_elbow": (23, 13, 146, 14), "left_elbow": (20, 11, 132, 15),
    "right_wrist": (26, 15, 176, 33), "left_wrist": (20, 12, 160, 34),
    "right_hip": (32, 12, 55, 14), "left_hip": (26, 12, 55, 16),
    "right_knee": (24, 11, 127, 20), "left_knee": (21, 10, 129, 17),
    "right_ankle": (23, 12, 197, 30), "left_ankle": (19, 9, 201, 22),
}  # fmt: skip
VARIANTS = {
    "2-inch voxels (default)": {},
    "1-inch voxels": {"voxel_m": INCH_M},
    "Phantoms pull, unassisted": {"discount_phantoms": False, "assisted": False},
    "As published": {"discount_phantoms": False, "limbs_pull_torso": False, "assisted": False},
    "No self-collision": {"collision_stiffness": 0.0},
}


def joint_rows(exact: Outcome, video: Outcome) -> Iterator[list[str]]:
    yield from beside_published(PUBLISHED, [outcome.summary["position_mm"] for outcome in (exact, video)], 0)
    means = np.mean(list(PUBLISHED.values()), axis=0)
    yield ["Mean", exact.error_mm, f"{means[0]:.1f}", video.error_mm, f"{means[2]:.1f}"]


if __name__ == "__main__":
    outcomes = []
    for name, masks in (("walk4", True), ("walk4", False), ("throw3", False), ("dance8", False)):
        take = Take(f"rendered/{name}", masks)
        outcomes.append([take.track("forces", **changes) for changes in VARIANTS.values()])
    exact, video, *_ = outcomes
    print_table(["Joint", "Exact masks", "Their synthetic", "Video", "Their real"], joint_rows(exact[0], video[0]))
    print_table(
        ["Variant", "`walk4`, exact masks", "`walk4`", "`throw3`", "`dance8`", "Tracker, fps", "Whole chain, fps"],
        ([name, *(runs[i].error_and_restarts for runs in outcomes), *video[i].fps] for i, name in enumerate(VARIANTS)),
    )
