"""How much of a person the hull keeps, and at what volume and cost, with and without restoring lost parts.

    python benchmarks/hull.py [TAKE ...]

"Kept" is the share of the true elbows, wrists, knees and ankles within 30 mm of a voxel's centre. The takes are read
from the folder that MOCAP_SHARED names.
"""

import sys
import time
from collections.abc import Iterator

import numpy as np
from common import print_table
from paper_trials import load
from scipy import ndimage

from mocap_ros.body.joints import LIMBS
from mocap_ros.settings.carver import CarverSettings
from mocap_ros.vision.carving import Carver

ENDS = [joint for limb in LIMBS.values() for joint in limb[1:]]
NEAR_M = 0.03
REPEATS = 3  # the fastest counts


def rows(name: str) -> Iterator[list[str]]:
    trial = load(name)
    truth, given = trial.truth.tracks[1], [[view and view.mask for view in o.views] for o in trial.observations]
    frames = truth.frames_at(np.array([observation.time_s for observation in trial.observations]), 0.004)
    filled = [[m if m is None else ndimage.binary_fill_holes(m).view(np.uint8) for m in masks] for masks in given]
    for label, sets, restore in (
        ("strict", given, False),
        ("strict, holes filled", filled, False),
        ("default", given, True),
    ):
        carver, gaps_m, voxels, times_s = Carver(trial.rig, CarverSettings(restore_lost_parts=restore)), [], [], []
        for masks, frame in zip(sets, frames, strict=True):
            for _ in range(REPEATS):
                began_s = time.process_time()
                hull = carver.carve(masks)
                times_s.append(time.process_time() - began_s)
            voxels.append(len(hull.points))
            for joint in truth.joints[frame, ENDS] if frame >= 0 else ():
                if np.isfinite(joint).all():
                    gaps_m.append(np.linalg.norm(hull.points - joint, axis=1).min(initial=np.inf))
        litres, cpu_ms = (
            1e3 * np.mean(voxels) * hull.voxel_m**3,
            1e3 * np.median(np.reshape(times_s, (-1, REPEATS)).min(axis=1)),
        )
        yield [f"`{name}`", label, f"{np.mean(np.less(gaps_m, NEAR_M)):.1%}", f"{litres:.0f}", f"{cpu_ms:.2f}"]


if __name__ == "__main__":
    names = sys.argv[1:] or ["real/balance"]
    print_table(["Take", "Hull", "Kept", "Litres", "CPU, ms"], (row for name in names for row in rows(name)))
