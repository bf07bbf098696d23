"""C3D files, of any processor type."""

import logging
import warnings
from pathlib import Path
from typing import Any

import c3d
import numpy as np

from mocap_ros.errors import MocapError
from mocap_ros.formats.table import MAX_MOTION_FILE_BYTES
from mocap_ros.formats.truth.points import Points, unit_named

_FIX = "Export it again, with labelled points"


def read_c3d(path: Path) -> list[Points]:
    """The file's points. Its frame 1 is time 0."""
    if path.stat().st_size > MAX_MOTION_FILE_BYTES:
        raise MocapError(f"{path} is larger than {MAX_MOTION_FILE_BYTES >> 20} MB, the limit. Split it into trials.")
    try:
        with path.open("rb") as file, warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # about analog channels and other things that are not read here
            return [_points(c3d.Reader(file), path)]
    except MocapError:
        raise
    except Exception as error:  # the library meets damage with assertions and any built-in error
        raise MocapError(f"{path} is not a C3D file, or is damaged ({str(error)[:200]}). {_FIX}.") from None


def _points(reader: Any, path: Path) -> Points:
    rate_hz, count = float(reader.point_rate), int(reader.point_used)
    labels = _strings(reader, "LABELS")[:count]
    if not any(labels):
        raise MocapError(f"{path} has no labelled points. {_FIX}.")
    if not 0.01 < rate_hz < 1e5:
        raise MocapError(f"{path} gives a frame rate of {rate_hz:g} Hz. {_FIX}.")
    # Some systems cut labels to four letters, and keep the whole name as the description.
    descriptions = _strings(reader, "DESCRIPTIONS")[: len(labels)]
    if len(set(labels)) < len(labels) == len(set(descriptions) - {""}) and max(map(len, labels)) <= 4:
        labels = descriptions
    frames = [points[: len(labels), :4] for _, points, _ in reader.read_frames()]
    if len(frames) < reader.frame_count:
        logging.getLogger(__name__).warning("%s ends after %d of %d frames.", path, len(frames), reader.frame_count)
    values = np.array(frames, np.float64).reshape(len(frames), len(labels), 4)
    times_s = (max(int(reader.first_frame) - 1, 0) + np.arange(len(frames))) / rate_hz
    unit, up = ("".join(_strings(reader, name)[:1]) for name in ("UNITS", "Y_SCREEN"))
    positions = np.where(values[..., 3:] < 0, np.nan, values[..., :3])
    return Points(labels, times_s, positions, unit_named(unit), "y" if up.lower() in ("y", "+y") else "z")


def _strings(reader: Any, name: str) -> list[str]:
    """A POINT parameter's strings. Beyond 255 of them, the list goes on in NAME2, NAME3, ..."""
    found: list[str] = []
    for part in range(1, 256):
        parameter = reader.get(f"POINT:{name}{part if part > 1 else ''}")
        if parameter is None:
            break
        found += [str(text).strip("\0 ") for text in np.ravel(parameter.string_array)]
    return found
