"""The time of each frame, where a take gives it apart from its videos: in tables, or in the names of images."""

import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mocap_ros._text import read_text
from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError
from mocap_ros.formats.table import plain
from mocap_ros.formats.video import Footage, image_files
from mocap_ros.rig._strays import usable_stamps
from mocap_ros.rig.names import match_names

_SHARED_TABLES = ("timestamps.csv", "frame_time_history.csv")  # Caliscope's, now and formerly
_SUFFIXES = (".npy", ".csv", ".tsv", ".txt", ".pts")
_MARK = re.compile(r"[-_. ]*(time_?stamps?|(frame_?)?times|binary)", re.IGNORECASE)
_TIME = re.compile(r"(frame|capture)?(time(stamp)?s?|stamp|pts|t)(s|sec|seconds|ms|us|ns)?|timestamp.*")
_CAMERA = re.compile(r"(cam|camera)(id|name)?|port")
_ORDER = re.compile(r"(sync|frame)(index|number)?")
_UNITS_S = np.array([1, 1e-3, 1e-6, 1e-9])
_SPARE_ROWS = 2  # a recorder that is stopped may write a frame without its time, or a time without its frame
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class FrameTimes:
    """One camera's stamps as `path` gives them, one for each frame, in any unit."""

    path: Path
    stamps: Array

    def of(self, footage: Footage) -> Array | None:
        """Each frame's time in seconds, NaN where it has none; None, with a warning, if these are not its times."""
        count, stamps = len(footage.times_s), self.stamps
        steps = np.diff(np.unique(stamps[np.isfinite(stamps)]))
        fits = abs(len(stamps) - count) <= _SPARE_ROWS and len(steps) >= count // 4
        if len(stamps) != count or not fits:
            _log.warning(
                "%s has %d times, of which %d differ, for the %d frames of %s: %s.",
                *(self.path, len(stamps), len(steps) + 1, count, footage.path.name),
                "counted from the first" if fits else "the video's own are used instead",
            )
        if not fits or not len(steps):
            return None
        unit_s = _UNITS_S[np.abs(np.log(_UNITS_S * np.median(steps) * footage.frame_rate_hz)).argmin()]
        times_s = np.append(stamps * unit_s, np.full(_SPARE_ROWS, np.nan))[:count]
        known = np.flatnonzero(np.isfinite(times_s))
        times_s[known[~usable_stamps(np.round(times_s[known] * 1e9))]] = np.nan
        # A frame that is no later than one before it is a repeat, which fills a gap in the video.
        times_s[1:][times_s[1:] <= np.fmax.accumulate(times_s)[:-1]] = np.nan
        return times_s


def frame_times(footage: Mapping[str, Path], home: Path) -> dict[str, FrameTimes]:
    """The times of those cameras that have any. `home` is the take's folder."""
    folder = next(iter(footage.values())).parent
    found = {name: times for name, path in footage.items() if (times := _own_times(name, path))}
    for path in (place / name for place in (folder, home) for name in _SHARED_TABLES):
        if path.is_file():
            table = _read_table(path)
            if "" in table:  # the cameras were triggered together
                return dict.fromkeys(footage, FrameTimes(path, table[""])) | found
            owners = match_names(list(footage), list(table))
            if not owners:
                _log.warning("%s gives no times for any of %s, and is not used.", path, ", ".join(footage))
            return {name: FrameTimes(path, table[key]) for name, key in owners.items()} | found
    return found


def _own_times(name: str, footage: Path) -> FrameTimes | None:
    """From `cam01.txt`, `cam01_timestamps.csv`, `timestamps/cam01.npy`, `cam01/timestamps.txt` and their like."""
    places = ((footage.parent, name), (footage.parent / "timestamps", name), (footage, ""))
    files = [
        path
        for folder, stem in places
        if folder.is_dir()
        for path in sorted(folder.iterdir())
        if path.suffix.lower() in _SUFFIXES and _MARK.sub("", path.stem) == stem
    ]
    for path in files:
        stamps = _read_array(path) if path.suffix.lower() == ".npy" else _read_table(path).get("")
        if stamps is not None:
            return FrameTimes(path, stamps)
    stems = [file.stem for file in image_files(footage)]
    if len(stems) > 1 and all(re.fullmatch(r"[1-9][0-9]{9,18}(\.[0-9]+)?", stem) for stem in stems):
        stamps = np.array(stems, float)
        is_date = re.match(r"20[0-9]{2}[01][0-9][0-3][0-9]", stems[0])  # 20240305101559 does not count seconds
        return None if is_date or np.median(np.diff(stamps)) == 1 else FrameTimes(footage, stamps)
    return None


def _read_array(path: Path) -> Array | None:
    try:
        stamps = np.array(np.load(path, mmap_mode="r", allow_pickle=False), float)
    except (OSError, ValueError, TypeError, EOFError) as error:
        raise MocapError(f"{path} cannot be read as the times of frames ({error}). Replace or remove it.") from None
    return stamps if stamps.ndim == 1 else None


def _read_table(path: Path) -> dict[str, Array]:
    """The stamps by camera, which is "" where the table names none. Empty if it is no table of times."""
    lines = [line.strip() for line in read_text(path).replace('"', "").splitlines()]
    head = lines[0].lstrip("#") if lines else ""
    delimiter = next((mark for mark in "\t;," if mark in head), None)
    names = [plain(cell) for cell in head.split(delimiter)]
    time, camera, order = (
        next((index for index, name in enumerate(names) if pattern.fullmatch(name)), None)
        for pattern in (_TIME, _CAMERA, _ORDER)
    )
    body = lines if time is None else lines[1:]
    rows = [line.split(delimiter) for line in body if line.strip(",;") and not line.startswith("#")]
    if time is None and not (rows and all(len(row) == 1 and np.isfinite(_number(row, 0)) for row in rows)):
        return {}
    cameras: dict[str, list[tuple[float, float]]] = {}
    for number, row in enumerate(rows):
        name = "" if camera is None else "".join(row[camera : camera + 1]).strip()
        stamp = _number(row, time or 0)
        # The rows of a table of several cameras may come in any order.
        place = number if camera is None else stamp if order is None else _number(row, order)
        if name or camera is None:
            cameras.setdefault(name, []).append((place, stamp))
    return {name: np.array([stamp for _, stamp in sorted(pairs)]) for name, pairs in cameras.items()}


def _number(row: list[str], column: int) -> float:
    try:
        value = float(row[column].replace(",", "."))
    except (ValueError, IndexError):
        return np.nan
    return value if abs(value) < 1e19 else np.nan
