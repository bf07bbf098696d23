"""The feet, hands and face: the figures of docs/results.md.

    python benchmarks/landmarks.py

The takes and the independent scorer are read from the folder that MOCAP_SHARED names.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.ndimage import label

from mocap_ros import cli, read_joints, read_motion
from mocap_ros.body._landmarks import POINT

STANCE_M_PER_S, LEAST_STANCE_FRAMES = 0.15, 5
FOOT = ("heel", "big_toe", "small_toe")


def directions_deg(take: Path, result: Path) -> list[float]:
    """The mean errors of the face, the hands and the feet."""
    shared = take.parents[2]
    files = shared / "tools/directions.py", shared / f"takes/directions/{take.name}.csv", result / "joints.csv"
    words = subprocess.run([sys.executable, *files], capture_output=True, check=True, text=True).stdout.split()
    return [float(word.partition("=")[2]) for word in words]


def stance_travels_mm(take: Path, result: Path) -> np.ndarray:
    """For each stretch in which a true ankle is slow: how far it, and each of `FOOT`, travels along the floor."""
    points, truth, rows = read_joints(result).tracks[1].points, read_motion(take).tracks[1], []
    for side in ("left", "right"):
        ankle = truth.joints[:, POINT[f"{side}_ankle"]]
        paths = np.stack([ankle, *(points[:, POINT[f"{side}_{part}"]] for part in FOOT)], axis=1)[..., :2]
        stances, count = label(np.linalg.norm(np.gradient(ankle, truth.times_s, axis=0), axis=1) < STANCE_M_PER_S)
        for path in (paths[stances == k + 1] for k in range(count)):
            if len(path) >= LEAST_STANCE_FRAMES:
                rows.append(np.linalg.norm(path - path[:, None], axis=3).max(axis=(0, 1)))
    return 1000 * np.array(rows)


def pose2sim_distances_mm(take: Path, result: Path) -> dict[str, float]:
    """Each landmark's mean distance from Pose2Sim's, whose file has a row for each frame, and its own axes."""
    points, lines = read_joints(result).tracks[1].points, (take / "pose2sim_result.trc").read_text().splitlines()
    theirs = np.loadtxt(lines[5:])[:, 2:].reshape(len(points), -1, 3)[..., [2, 0, 1]]
    ours = {f"{side[0]}{part}".replace("_", ""): f"{side}_{part}" for side in ("left", "right") for part in FOOT}
    names = [(ours | {"nose": "nose"}).get(marker.lower()) for marker in lines[3].split()[2:]]
    return {
        name: 1000 * float(np.linalg.norm(points[:, POINT[name]] - theirs[:, column], axis=1).mean())
        for column, name in enumerate(names)
        if name
    }


def main() -> None:
    import common  # the tests import this file from elsewhere

    with tempfile.TemporaryDirectory() as folder:

        def tracked(name: str) -> tuple[Path, Path]:
            if cli.main(["track", str(common.take_folder(name)), "--out", folder, "--overwrite", "--no-pictures"]):
                sys.exit(f"Tracking {name} failed.")
            return common.take_folder(name), Path(folder)

        directions = {name: directions_deg(*tracked(f"workplace/{name}")) for name in ("lights4", "cell4", "desk4")}
        travels, distances = (
            stance_travels_mm(*tracked("rendered/walk4")),
            pose2sim_distances_mm(*tracked("real/balance")),
        )
    common.print_table(("Degrees", "Face", "Hands", "Feet"), ((n, *map(str, row)) for n, row in directions.items()))
    rows = ([how.__name__, *(f"{mm:.0f}" for mm in how(travels, axis=0))] for how in (np.median, np.amax))
    common.print_table((f"Travel in {len(travels)} stances, mm", "true ankle", *FOOT), rows)
    common.print_table(("From Pose2Sim's", "mm"), ((name, f"{mm:.0f}") for name, mm in distances.items()))


if __name__ == "__main__":
    main()
