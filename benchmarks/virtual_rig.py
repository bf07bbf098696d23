"""The default tracker's accuracy and speed on the virtual rig. It needs no reference takes, only a clone.

    python benchmarks/virtual_rig.py [--scenes N] [--seconds S]

Each seed gives another person, room and ring of four 640x480 cameras. The take is written as H.264, without a start
pose, and tracked by `mocap-ros track` with default settings.
"""

import argparse
import contextlib
import io
import json
import os
import sys
import tempfile
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does

import numpy as np
from common import print_table

from mocap_ros import cli
from mocap_ros.evaluation.comparison import compare
from mocap_ros.formats.joints_csv import read_joints
from mocap_ros.simulation.scene import Scene
from mocap_ros.simulation.take import write_take

MOTIONS = ("walk", "jog", "arms", "squat", "mixed")


def cpu_ms_of_tracking(take: Path, out: Path) -> float:
    """The command's CPU time for each frame set, from its first to its last, decoding included."""
    with contextlib.redirect_stdout(io.StringIO()):
        if cli.main(["track", str(take), "--out", str(out), "--overwrite"]):
            sys.exit(f"Tracking {take} failed.")
    run = json.loads((out / "report.json").read_text())["run"]
    return 1000 * run["cpu_s"] / run["frame_sets"]


def measure(scene: Scene, runs: int) -> tuple[float, float, float]:
    """The mean error of the limb joints in mm, the share of frames tracked, and the last run's CPU ms."""
    with tempfile.TemporaryDirectory() as folder:
        take, out = Path(folder, "take"), Path(folder, "result")
        truth = write_take(take, scene, masks=False).truth
        cpu_ms = [cpu_ms_of_tracking(take, out) for _ in range(runs)][-1]
        summary = compare(read_joints(out), truth).statistics.summary()
    if not summary["coverage"]:
        sys.exit(f"Nobody was tracked in the scene of seed {scene.seed}.")
    return summary["mpjpe_mm"], summary["coverage"], cpu_ms


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--scenes", type=int, default=len(MOTIONS), help="how many (default: %(default)s)")
    parser.add_argument("--seconds", type=float, default=8.0, help="of each; the first is not scored (default: 8)")
    arguments = parser.parse_args()
    if arguments.scenes < 1 or arguments.seconds <= 1:
        parser.error("give at least one scene, of more than one second")
    results = {}
    for seed in range(arguments.scenes):
        motion = MOTIONS[seed % len(MOTIONS)]
        scene = Scene(seed=seed, duration_s=arguments.seconds, motion=motion, start_pose=False)
        results[f"seed {seed}, {motion}"] = measure(scene, runs=1 if seed else 2)  # the very first run loads kernels
    results["mean"] = np.mean(list(results.values()), axis=0)
    rows = ([name, f"{mm:.1f}", f"{coverage:.3f}", f"{ms:.1f}"] for name, (mm, coverage, ms) in results.items())
    print_table(["Scene", "Error, mm", "Coverage", "CPU ms per frame set"], rows)


if __name__ == "__main__":
    main()
