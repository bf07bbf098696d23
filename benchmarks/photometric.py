"""The experiments of Ude. Prints in full what docs/methods/photometric.md sums up.

    python benchmarks/photometric.py

The takes are read from the folder that MOCAP_SHARED names.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from common import print_table
from paper_trials import clicked_start, error_mm, load, run, true_start
from variations import Trial

from mocap_ros.arrays import Array
from mocap_ros.body.joints import LIMBS
from mocap_ros.methods.photometric.tracker import PhotometricTracker
from mocap_ros.rig.rig import Rig
from mocap_ros.settings import Settings
from mocap_ros.settings.photometric import PhotometricSettings
from mocap_ros.tracking.interface import Estimate

NEAR = [*LIMBS["right_arm"], *LIMBS["right_leg"]]
FAR = [*LIMBS["left_arm"], *LIMBS["left_leg"]]
REST = [0, 1, 2, *LIMBS["right_leg"]]  # the trunk, the head and the near leg
UDE_STEP_NORMS = (3.3e1, 5.4, 1.6e-1, 1.2e-3, 1.2e-4, 1.2e-5, 1.2e-6)


def tracker_for(trial: Trial, start: Array | None, **changes: Any) -> PhotometricTracker:
    return PhotometricTracker(trial.rig, Settings(photometric=PhotometricSettings(**changes)), start)


def error_px(estimates: Sequence[Estimate], trial: Trial, assumed: Trial, joints: list[int]) -> str:
    """The mean distance in the image between the joints, seen by the assumed camera, and the true ones."""
    tracked = [index for index, estimate in enumerate(estimates) if estimate.people]
    found = assumed.rig.cameras[0].project(np.array([estimates[index].people[0].joints for index in tracked]))
    true = trial.rig.cameras[0].project(trial.truth.tracks[1].joints[tracked])
    share = "" if len(tracked) == len(estimates) else f" ({len(tracked) / len(estimates):.0%} of frames)"
    return f"{np.linalg.norm(found - true, axis=2)[:, joints].mean():.1f}{share}"


def roughly_calibrated(trial: Trial, factor: float) -> Trial:
    """As if the focal length were guessed wrong by `factor`, and the distortion were unknown."""
    camera = trial.rig.cameras[0]
    camera = replace(camera, matrix=camera.matrix @ np.diag([factor, factor, 1]), distortion=np.zeros(5))
    observations = [replace(o, views=(replace(o.views[0], camera=camera),)) for o in trial.observations]
    return Trial(Rig.from_cameras([camera]), observations, trial.truth)


def one_camera_rows(trial: Trial) -> Iterator[list[str]]:
    cases = [
        (name, "truth", trial, true_start(trial), changes)
        for name, changes in (
            ("Default", {}),
            ("Grey", {"colour": False}),
            ("Orthographic", {"projection": "orthographic"}),
            ("No texture memory", {"texture_memory": 0.0}),
        )
    ]
    for name, assumed in (
        ("Default", trial),
        ("Focal length 25% short", roughly_calibrated(trial, 0.75)),
        ("Focal length 25% long", roughly_calibrated(trial, 1.25)),
    ):
        cases.append((name, "clicked", assumed, clicked_start(trial, 1, assumed.rig, nearer_side="right"), {}))
    for name, start_name, assumed, start, changes in cases:
        estimates, cpu_s = run(tracker_for(assumed, start, **changes), assumed)
        errors = [error_px(estimates, trial, assumed, joints) for joints in (NEAR, FAR)]
        yield [name, start_name, *errors, f"{1000 * cpu_s / len(estimates):.0f}"]


def left_out_rows(trial: Trial) -> Iterator[list[str]]:
    for left_out, memory in product(("right_arm", "both_arms"), (PhotometricSettings().texture_memory, 0.0)):
        row = [f"`{left_out}`", "on" if memory else "off"]
        for estimator in ("geman_mcclure", "least_squares"):
            changes = {"left_out": left_out, "estimator": estimator, "texture_memory": memory}
            row.append(error_px(run(tracker_for(trial, true_start(trial), **changes), trial)[0], trial, trial, REST))
        yield row


def convergence_rows(trial: Trial) -> Iterator[list[str]]:
    changes = {"iterations": len(UDE_STEP_NORMS), "reweightings": 10, "least_step": 0.0, "texture_memory": 0.0}
    tracker, norms = tracker_for(trial, true_start(trial), **changes), []
    for observation in trial.observations:
        tracker.track(observation)
        norms.append(tracker.step_norms)
    for step, (ude, ours) in enumerate(zip(UDE_STEP_NORMS, np.transpose(norms[1:]), strict=True), start=1):
        yield [str(step), *(f"{norm:.1e}" for norm in (ude, np.median(ours), np.percentile(ours, 90)))]


def several_camera_rows() -> Iterator[list[str]]:
    walk, balance = load("rendered/walk4"), load("real/balance")
    for name, trial, start, changes in (
        ("`walk4`", walk, None, {}),
        ("`walk4`", walk, true_start(walk), {}),
        ("`walk4`, no texture memory", walk, true_start(walk), {"texture_memory": 0.0}),
        ("`balance` (real footage)", balance, None, {}),
    ):
        estimates, cpu_s = run(tracker_for(trial, start, **changes), trial)
        start_name = "found in the hull" if start is None else "truth"
        yield [name, start_name, error_mm(estimates, trial), f"{1000 * cpu_s / len(estimates):.0f}"]


if __name__ == "__main__":
    side = load("rendered/side1")
    print_table(["`side1`", "First pose", "Near limbs, px", "Far limbs, px", "CPU, ms a frame"], one_camera_rows(side))
    print_table(["Step", "Ude", "Median frame", "90th percentile"], convergence_rows(side))
    print_table(["Left out", "Texture memory", "Geman-McClure, px", "Least squares, px"], left_out_rows(side))
    print_table(["Four cameras", "First pose", "Error, mm", "CPU, ms a frame"], several_camera_rows())
