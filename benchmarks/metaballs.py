"""The experiments of Fua et al. Prints in full what docs/methods/metaballs.md sums up.

    python benchmarks/metaballs.py

The takes are read from the folder that MOCAP_SHARED names.
"""

import time
from collections.abc import Iterator

import numpy as np
from common import print_table
from paper_trials import clicked_start, error_mm, load, run, true_start
from textured_ball import CENTRE, RADIUS_M, close_cameras, covered_share, match_ball, matching_errors_px

from mocap_ros.methods.metaballs._stereo.patches import patch_centres
from mocap_ros.methods.metaballs.tracker import MetaballsTracker
from mocap_ros.settings import Settings
from mocap_ros.settings.metaballs import MetaballsSettings


def matching_rows() -> Iterator[list[str]]:
    for cameras, noise in ((3, 2.0), (3, 6.0), (2, 2.0)):
        surface = match_ball(close_cameras()[:cameras], noise)
        clouds = surface.intersect(*surface.matched()), patch_centres(surface)
        off_mm = [1000 * np.abs(np.linalg.norm(cloud - CENTRE, axis=1) - RADIUS_M).mean() for cloud in clouds]
        errors = matching_errors_px(surface)
        figures = [f"{errors.mean():.3f}", f"{np.sqrt((errors**2).mean()):.3f}", *(f"{mm:.1f}" for mm in off_mm)]
        yield [str(cameras), f"{noise:g}", f"{covered_share(surface):.0%}", *figures]


def tracking_rows() -> Iterator[list[str]]:
    began_s = time.process_time()
    trial = load("rendered/stereo3")
    reading_s = time.process_time() - began_s
    true = "truth", true_start(trial)
    for name, (start_name, start), changes in (
        ("Default", ("found in the cloud", None), {}),
        ("Default", ("clicked in two images", clicked_start(trial, 2)), {}),
        ("Default", true, {}),
        ("Stereo alone", true, {"silhouettes": False}),
        ("Masks' contours, no refined outlines", true, {"refine_outlines": False}),
        ("No trajectories", true, {"trajectories": False}),
        ("SGBM", true, {"matcher": "sgbm"}),
    ):
        tracker = MetaballsTracker(trial.rig, Settings(metaballs=MetaballsSettings(**changes)), start)
        tracker.prepare_refinement()
        tracked, tracking_s = run(tracker, trial)
        began_s = time.process_time()
        refined = list(tracker.refine())
        total_s = reading_s + tracking_s + time.process_time() - began_s
        yield [name, start_name, error_mm(tracked, trial), error_mm(refined, trial), f"{total_s:.0f}"]


if __name__ == "__main__":
    header = ["Cameras", "Noise", "Matched", "Mean error, px", "RMS error, px", "Raw points, mm", "Patch centres, mm"]
    print_table(header, matching_rows())
    print_table(["`stereo3`", "First pose", "Tracking, mm", "Global fit, mm", "Whole take, s of CPU"], tracking_rows())
