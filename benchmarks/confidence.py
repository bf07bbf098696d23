"""Fits the factors behind each joint's confidence. Prints the fitted part of FACTORS_M in tracking/_fit/confidence.py.

    python benchmarks/confidence.py

Reference takes from the folder that MOCAP_SHARED names are tracked with the pose network, and some without it or with
fewer cameras, so that there are failures to learn from. A joint's error is taken to be exponentially distributed about
a sum of signs with factors that are not negative, and the likeliest factors are found. Real takes are left out, since
their references are as far off as the errors that matter.
"""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

from mocap_ros.formats.source import open_recording
from mocap_ros.formats.truth import read_motion
from mocap_ros.offline import pipeline
from mocap_ros.settings import Settings
from mocap_ros.tracking._fit.confidence import FACTORS_M, error_signs, joint_sightings
from mocap_ros.tracking.contour import ContourTracker

TWO, THREE = ["cam01", "cam02"], ["cam01", "cam02", "cam04"]
RUNS = (  # the take, its cameras, and whether the network is used
    *((f"workplace/{name}", None, True) for name in ("cell4", "carry4", "desk4", "coat4", "home3", "crowd5", "walk2")),
    *((f"workplace/{name}", THREE, True) for name in ("cell4", "desk4", "wheel4")),
    *((f"workplace/{name}", TWO, True) for name in ("carry4", "fall4")),
    *((name, None, False) for name in ("workplace/cell4", "workplace/coat4", "rendered/messy4", "rendered/box4")),
)
SAME_PERSON_M = 0.5


def signs_and_errors(take, cameras, network):
    """A row of signs, and then the error, for each limb joint that has a truth."""
    recording, truth, settings = open_recording(take, cameras=cameras), read_motion(take), Settings()
    tracker = ContourTracker(recording.rig, replace(settings, network=replace(settings.network, enabled=network)))
    for estimate in pipeline.track(recording, tracker):
        for person, subject in zip(estimate.people, tracker._roster.present, strict=True):
            signs = error_signs(subject.spreads_m, subject.quality, joint_sightings(subject.fitter, subject.state))
            for true in truth.at(estimate.time_s).values():
                errors = np.linalg.norm(person.joints - true, axis=1)[3:]
                known = np.isfinite(errors)
                if known.any() and errors[known].mean() < SAME_PERSON_M:
                    yield from np.c_[signs.T[3:], errors][known]
                    break


def main():
    folder = Path(os.environ["MOCAP_SHARED"]) / "takes"
    rows = np.array([row for take, *how in RUNS for row in signs_and_errors(folder / take, *how)])
    signs, errors = rows[:, :-5], rows[:, -1]

    def surprise(factors):
        expected = signs @ factors + 1e-4
        return np.mean(np.log(expected) + errors / expected), signs.T @ (1 / expected - errors / expected**2) / len(
            rows
        )

    found = minimize(surprise, np.full(signs.shape[1], 0.05), jac=True, bounds=[(0, None)] * signs.shape[1]).x
    print(
        f"# From {len(rows)} joints.", *(f'"{n}": {f:.3f},' for n, f in zip(FACTORS_M, found, strict=False)), sep="\n"
    )
    return rows


if __name__ == "__main__":
    main()
