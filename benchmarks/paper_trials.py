"""What the experiments of the published trackers share."""

import json
import tempfile
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
from common import take_folder
from variations import Trial

from mocap_ros.arrays import Array
from mocap_ros.body.joints import JOINT_NAMES
from mocap_ros.evaluation.comparison import compare
from mocap_ros.evaluation.motion import Motion
from mocap_ros.formats.source import open_recording
from mocap_ros.formats.start import read_start
from mocap_ros.formats.truth import read_motion
from mocap_ros.rig.rig import Rig
from mocap_ros.tracking.interface import Estimate, Tracker

CLICK_ERROR_PX = 1.0


def load(take: str) -> Trial:
    """A take of the folder that MOCAP_SHARED names, such as "rendered/walk4"."""
    folder = take_folder(take)
    return Trial.of(open_recording(folder), read_motion(folder))


def true_start(trial: Trial) -> Array:
    return trial.truth.tracks[1].joints[0]


def clicked_start(trial: Trial, cameras: int, rig: Rig | None = None, **keys: str) -> Array:
    """The twelve limb joints clicked, with errors, in the first cameras, and read as by a user who assumes `rig`."""
    random, clicks = np.random.default_rng(0), {}
    for camera in trial.rig.cameras[:cameras]:
        pixels = camera.project(true_start(trial)[3:]) + random.normal(0, CLICK_ERROR_PX, (12, 2))
        clicks[camera.name] = dict(zip(JOINT_NAMES[3:], pixels.tolist(), strict=True))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "start.json"
        path.write_text(json.dumps({"version": 1, "cameras": clicks, **keys}))
        return read_start(path, rig or trial.rig)


def run(tracker: Tracker, trial: Trial) -> tuple[list[Estimate], float]:
    """Every estimate, and the CPU seconds that they took."""
    tracker.warm_up()
    began_s = time.process_time()
    estimates = [tracker.track(observation) for observation in trial.observations]
    return estimates, time.process_time() - began_s


def error_mm(estimates: Iterable[Estimate], trial: Trial) -> str:
    """The mean error of the limb joints, and the share of frames tracked unless that is all."""
    summary = compare(Motion.from_estimates(estimates), trial.truth).statistics.summary()
    if not summary["coverage"]:
        return "not tracked"
    return f"{summary['mpjpe_mm']:.1f}" + (
        "" if summary["coverage"] == 1 else f" ({summary['coverage']:.0%} of frames)"
    )


def beside_published(
    published: Mapping[str, Sequence[float]], ours: Sequence[Mapping], digits: int
) -> Iterator[list[str]]:
    """For each joint, the mean and standard deviation of each of our runs, followed by the paper's two figures."""
    for joint, theirs in published.items():
        row = [joint.replace("_", " ").capitalize()]
        for index, errors in enumerate(ours):
            pairs = (errors[joint]["mean"], errors[joint]["std"]), theirs[2 * index : 2 * index + 2]
            row += [f"{mean:.{digits}f} ± {deviation:.{digits}f}" for mean, deviation in pairs]
        yield row
