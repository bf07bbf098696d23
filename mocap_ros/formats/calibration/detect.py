"""Which reader a calibration file needs."""

from pathlib import Path

from mocap_ros.errors import MocapError
from mocap_ros.formats.calibration import anipose
from mocap_ros.formats.calibration.content import Calibration
from mocap_ros.formats.text import read_toml


def load_calibration(path: Path | str) -> Calibration:
    """All that a calibration file says."""
    document = read_toml(path)
    try:
        return anipose.read_tables(document, Path(path))
    except MocapError as error:
        raise MocapError(f"{path}: {error}") from None
