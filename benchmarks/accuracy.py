"""The default tracker's accuracy on every reference take with truth. Prints the tables of docs/tracker.md.

    python benchmarks/accuracy.py

The takes and the independent scorer are read from the folder that MOCAP_SHARED names.
"""

import itertools
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from robustness import TAKES
from scipy.stats import spearmanr

from mocap_ros import cli
from mocap_ros.evaluation.comparison import compare
from mocap_ros.formats.joints_csv import read_joints
from mocap_ros.formats.truth import read_motion

SHARED = Path(os.environ["MOCAP_SHARED"])
RUNS = (
    *((f"rendered/{name}", "") for name in TAKES),
    ("real/balance", ""),
    ("real/mit_crane", ""),
    ("real/mit_crane", "cam01,cam03,cam05,cam07"),
    ("real/trento_dribble", ""),
    ("real/trento_jump_shot", ""),
)
CONFIDENCE_EDGES = (0.0, 0.5, 0.7, 0.8, 0.9, 0.95, 1.0)


def track_and_score(take: Path, out: Path, *flags: str) -> dict[str, float]:
    if cli.main(["track", str(take), "--out", str(out), "--overwrite", *flags]):
        sys.exit(f"Tracking {take} failed.")
    command = [sys.executable, "-W", "ignore", SHARED / "tools" / "score.py", take, out / "joints.csv", "--json"]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def confidence_and_error(take: Path, out: Path) -> np.ndarray:
    """Rows of a limb joint's confidence and its error in mm."""
    result, rows = read_joints(out), []
    for visit in compare(result, read_motion(take)).visits:
        track = result.tracks[visit.match.person_id]
        confidence = track.confidence[track.frames_at(visit.times_s, 0.004)]
        rows.append(np.stack([confidence, 1000 * visit.match.errors.position_m], axis=-1)[:, 3:].reshape(-1, 2))
    pairs = np.concatenate(rows)
    return pairs[np.isfinite(pairs).all(axis=1)]


def main() -> None:
    lines, rendered, pairs = [], [], []
    with tempfile.TemporaryDirectory() as folder:
        for name, cameras in RUNS:
            take, out, flags = SHARED / "takes" / name, Path(folder), ["--cameras", cameras] if cameras else []
            first = track_and_score(take, out, *flags)
            pairs.append(confidence_and_error(take, out))
            refined = track_and_score(take, out, *flags, "--refine")["mpjpe_mm"]
            if name.startswith("rendered"):
                rendered.append((first["mpjpe_mm"], refined))
            lines.append(
                f"| `{name}`{', 4 cameras' * bool(cameras)} | {first['mpjpe_mm']:.1f} | {first['pck100']:.3f} "
                f"| {first['coverage']:.3f} | {first['segment_deg']:.1f} | {refined:.1f} "
                f"| {spearmanr(*pairs[-1].T)[0]:.2f} |"
            )
    print("| Take | Error, mm | Within 100 mm | Coverage | Segments, deg | `--refine`, mm | Confidence against error |")
    print("|" + " --- |" * 7, *lines, sep="\n")
    before, after = np.mean(rendered, axis=0)
    print(f"\nRendered takes: {before:.2f} mm, and {after:.2f} mm with `--refine` ({1 - after / before:.1%} lower).\n")
    confidence, error = np.concatenate(pairs).T
    print(f"Confidence against error, over all {len(error)} joints: {spearmanr(confidence, error)[0]:.2f}\n")
    print("| Confidence | Joints | Median error, mm | 95th percentile, mm |\n| --- | --- | --- | --- |")
    for low, high in itertools.pairwise(CONFIDENCE_EDGES):
        if len(chosen := error[(confidence > low) & (confidence <= high)]):
            print(f"| {low} to {high} | {len(chosen)} | {np.median(chosen):.0f} | {np.percentile(chosen, 95):.0f} |")


if __name__ == "__main__":
    main()
