"""What outputs cost, and how well markers give joint centres. The second table is in docs/evaluation.md.

    python benchmarks/results.py

The motion and the marker files are read from the folder that MOCAP_SHARED names.
"""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import common
import numpy as np

from mocap_ros.body import rep155
from mocap_ros.body.joints import JOINT
from mocap_ros.evaluation.report import write_report
from mocap_ros.formats.joints_csv import JointsWriter, read_joints
from mocap_ros.formats.truth import read_motion
from mocap_ros.formats.truth.c3d import read_c3d
from mocap_ros.formats.truth.centres import joint_centres

REPEATS = 7
PARTS = ("shoulder", "elbow", "wrist", "hip", "knee", "ankle")
# Each file, how many of its first points are the basic marker set, the reference, and the joints that has.
MARKER_TRIALS = (
    ("vicon_pig_fullbody_static", 35, "Plug-in Gait, standing", "Vicon's modelled centres", PARTS),
    ("PiG_Motion3_FF", 16, "Plug-in Gait, walking", "Vicon's modelled centres", PARTS[3:]),
    ("Gait", 22, "Helen Hayes, walking", "midway to the medial markers", PARTS[4:]),
)


def cpu_ms(job: Callable[[], object]) -> float:
    """The median CPU time of a job."""
    spent = []
    for _ in range(REPEATS):
        start = time.process_time()
        job()
        spent.append(1000 * (time.process_time() - start))
    return float(np.median(spent))


def print_costs(shared: Path, folder: Path) -> None:
    """The CPU time of what `track` and the tracker node do with each estimate."""
    estimates = list(read_motion(shared / "takes/rendered/walk4").estimates())

    def write_rows() -> None:
        with JointsWriter(folder / "joints.csv", overwrite=True) as writer:
            for estimate in estimates:
                writer.write(estimate)

    def describe() -> None:
        description = rep155.BodyDescription(1)
        for estimate in estimates:
            rep155.transforms(estimate.people[0])
            description.update(estimate.people[0], estimate.time_s)

    count = len(estimates)
    print("| Output | CPU time |\n| --- | --- |")
    print(f"| A row of `joints.csv` | {cpu_ms(write_rows) / count:.2f} ms |")
    print(f"| One person's TF transforms and joint states, as plain numbers | {cpu_ms(describe) / count:.2f} ms |")
    report_ms = cpu_ms(lambda: write_report(folder, read_joints(folder)))
    print(f"| The report of {count} frames, with reading `joints.csv` back | {report_ms:.0f} ms |")


def print_marker_distances(shared: Path) -> None:
    """The mean distance between centres from the basic markers alone and the file's better ones."""
    print(f"| Trial | Reference | {' | '.join(PARTS)} |\n|{' --- |' * (2 + len(PARTS))}")
    for name, count, trial, reference, parts in MARKER_TRIALS:
        (points,) = read_c3d(shared / f"formats/c3d/{name}.c3d")
        basic = points.subset(list(range(count)), points.labels[:count], "")
        best, estimated = (joint_centres(some, 0.001, {}).joints for some in (points, basic))
        distances = 1000 * np.linalg.norm(best - estimated, axis=2)
        cells = [
            f"{np.nanmean(distances[:, [JOINT[f'left_{part}'], JOINT[f'right_{part}']]]):.0f}" if part in parts else ""
            for part in PARTS
        ]
        print(f"| {trial} | {reference} | {' | '.join(cells)} |")


def main() -> None:
    """Print both tables."""
    with tempfile.TemporaryDirectory() as folder:
        print_costs(common.shared(), Path(folder))
    print()
    print_marker_distances(common.shared())


if __name__ == "__main__":
    main()
