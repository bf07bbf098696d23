"""Ground truth from other systems' files."""

from pathlib import Path

from mocap_ros.evaluation.motion import Motion
from mocap_ros.formats.joints_csv import read_joints


def read_motion(path: Path | str) -> Motion:
    """The motion in a file, in a take's truth.csv, or in a result folder's joints.csv."""
    path = Path(path)
    return read_joints(path / "truth.csv" if (path / "truth.csv").is_file() else path)
