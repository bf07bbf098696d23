"""Calibration files of every supported format, told apart by their content."""

from pathlib import Path

from mocap_ros.errors import MocapError
from mocap_ros.formats.calibration.anipose import write_calibration
from mocap_ros.formats.calibration.content import Calibration, Entry
from mocap_ros.formats.calibration.detect import load_calibration
from mocap_ros.rig.camera import Camera

__all__ = ["load_calibration", "read_calibration", "read_intrinsics", "write_calibration"]


def read_calibration(path: Path | str) -> list[Camera]:
    """The cameras of a file or folder, in the file's own world and unit of length.

    `mocap_ros.rig.world.build_rig` brings them into the product's world.
    """
    calibration = load_calibration(path)
    require_poses(calibration, calibration.entries)
    return [entry.camera() for entry in calibration.entries]


def read_intrinsics(path: Path | str) -> list[Camera]:
    """The cameras of a file or folder that need not give their poses. Those without one stand at the origin."""
    return [entry.camera() for entry in load_calibration(path).entries]


def require_poses(calibration: Calibration, entries: tuple[Entry, ...]) -> None:
    """Refuse cameras of which the calibration gives only the lens."""
    missing = [entry.name for entry in entries if not entry.has_pose]
    if missing:
        raise MocapError(
            f"{calibration.path} has the intrinsics but not the extrinsics (rotation and translation) of "
            f"{', '.join(missing)}. Find them with `mocap-ros calibrate`, or give a whole calibration."
        )
