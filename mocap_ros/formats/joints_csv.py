"""`joints.csv`: a row for each frame and tracked person."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from pathlib import Path

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body._landmarks import LANDMARK_NAMES
from mocap_ros.body.joints import JOINT_NAMES
from mocap_ros.body.rotations import from_quaternions, to_quaternions
from mocap_ros.errors import MocapError
from mocap_ros.evaluation.motion import Motion, Track
from mocap_ros.formats.table import Table, plain
from mocap_ros.tracking.interface import Estimate, Person

FILE_NAME = "joints.csv"
VERSION = 1
MAX_PEOPLE = 10_000
MAX_DISTANCE_M = 1e7
_POSITIONS = [f"{joint}_{axis}" for joint in JOINT_NAMES for axis in "xyz"]
_CONFIDENCES = [f"{joint}_confidence" for joint in JOINT_NAMES]
_QUATERNIONS = [f"{joint}_q{part}" for joint in JOINT_NAMES for part in "xyzw"]
_LANDMARKS = [f"{name}_{axis}" for name in LANDMARK_NAMES for axis in "xyz"]
# New columns go to the end, so that none changes its place.
COLUMNS = ("time", "person", *_POSITIONS, *_CONFIDENCES, "fit", *_QUATERNIONS, "format_version", *_LANDMARKS)
_PIECE_ROWS = 500
_SPELLINGS = {plain(name): name for name in COLUMNS}
_ROW = ",".join(["%.6f", "%d", *["%.5f"] * 45, *["%.3f"] * 16, *["%.5f"] * 60, f"{VERSION}", *["%.5f"] * 39]) + "\n"


class JointsWriter:
    """Writes estimates as they come. Whatever stops it, the file holds whole frames only."""

    def __init__(self, path: Path | str, overwrite: bool = False) -> None:
        self.path = Path(path)
        self._size = 0
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._file = self.path.open("wb" if overwrite else "xb", buffering=0)
        except OSError as error:
            if isinstance(error, FileExistsError) and self.path.exists():
                raise MocapError(f"{path} holds an earlier result. Move it away, or choose another folder.") from None
            raise MocapError(f"{path} cannot be written ({error.strerror}). Choose another folder.") from None
        try:
            self._append(",".join(COLUMNS) + "\n")
        except MocapError:
            self.close()
            raise

    def write(self, estimate: Estimate) -> None:
        """Add a row for each person of the estimate."""
        self._append("".join(_row(estimate.time_s, person) for person in estimate.people))

    def close(self) -> None:
        """Close the file."""
        self._file.close()

    def __enter__(self) -> "JointsWriter":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _append(self, text: str) -> None:
        content, written = text.encode("ascii"), 0
        try:
            while written < len(content):
                written += self._file.write(content[written:])
        except BaseException as error:
            if self.path.is_file():
                self._file.seek(self._size)
                self._file.truncate()
            if not isinstance(error, OSError):
                raise
            raise MocapError(
                f"{self.path} cannot be written further ({error.strerror}); its rows so far are whole. "
                "Free some space, or choose another folder."
            ) from None
        self._size += written


def _row(time_s: float, person: Person) -> str:
    values = (*person.joints.ravel().tolist(), *person.confidence.tolist(), person.fit)
    values += (*to_quaternions(person.rotations).ravel().tolist(), *person.landmarks.ravel().tolist())
    return (_ROW % (time_s, person.id, *values)).replace("nan", "")


def read_joints(path: Path | str) -> Motion:
    """A result as `JointsWriter` wrote it, given as the file or its folder."""
    path = Path(path)
    return joints_from_table(Table(path / FILE_NAME if path.is_dir() else path))


def read_joints_in_pieces(path: Path | str) -> Iterator[Motion]:
    """As `read_joints`, some hundred rows at a time. A file that another program has changed is read whole."""
    path = Path(path, FILE_NAME) if Path(path).is_dir() else Path(path)
    last_s = -np.inf
    try:
        with path.open(encoding="ascii") as file:
            header = next(file, "").rstrip("\n").split(",")
            if "format_version" not in header or tuple(header) != COLUMNS[: len(header)]:
                raise ValueError
            yield Motion({}, str(path))
            for lines in _whole_frames(file):
                text = "".join(lines).replace(",,", ",nan,").replace(",,", ",nan,").replace(",\n", ",nan\n")
                values = np.loadtxt(text.splitlines(), delimiter=",", ndmin=2)
                if values.shape[1] != len(header) or not _is_as_written(values, last_s):
                    raise ValueError
                groups = [(int(key), values[:, 1] == key) for key in np.unique(values[:, 1])]
                yield _motion(path, header, values, groups)
                last_s = values[-1, 0]
    except (OSError, ValueError):
        yield read_joints(path).between(np.nextafter(last_s, np.inf), np.inf)


def _whole_frames(lines: Iterable[str]) -> Iterator[list[str]]:
    piece: list[str] = []
    for _, frame in groupby(lines, lambda line: line.partition(",")[0]):
        piece += frame
        if len(piece) >= _PIECE_ROWS:
            yield piece
            piece = []
    if piece:
        yield piece


def _is_as_written(values: Array, after_s: float) -> bool:
    times_s, people = values[:, 0], values[:, 1]
    return bool(
        (np.diff(times_s, prepend=np.nextafter(after_s, np.inf)) >= 0).all()
        and len(np.unique(values[:, :2], axis=0)) == len(values)
        and (people == people.round()).all()
        and (values[:, COLUMNS.index("format_version")] == VERSION).all()
        and not (np.abs(values) > MAX_DISTANCE_M).any()
    )


def joints_from_table(table: Table) -> Motion:
    """As `read_joints`. Only `time` and one joint are required; what is missing is NaN."""
    header = [_SPELLINGS.get(plain(cell), "") for cell in table.head[-1]]
    present = [name for name in COLUMNS if name in header]
    if "time" not in present or not set(present) & set(_POSITIONS):
        raise table.refusal("it lacks the columns time and <joint>_x, _y, _z", f"Give a {FILE_NAME} of `track`")
    if repeated := [name for name in present if header.count(name) > 1]:
        raise table.refusal(f"it has two columns named {repeated[0]}", "Remove one")
    lines, found = table.numbers([header.index(name) for name in present])
    column = dict(zip(present, found.T, strict=True))
    if np.any(column.get("format_version", 0) > VERSION):
        raise table.refusal(f"its format_version is newer than {VERSION}", "Update mocap_ros")
    places = found[:, np.isin(present, _POSITIONS + _LANDMARKS)]
    if len(far := np.flatnonzero((np.abs(places) > MAX_DISTANCE_M).any(axis=1))):
        raise table.refusal(f"line {lines[far[0]]} has a joint over {MAX_DISTANCE_M:g} m away", "Leave gaps empty")
    return _motion(table.path, present, found, rows_by_person(table, lines, column["time"], column.get("person")))


def _motion(path: Path, present: Sequence[str], found: Array, groups: Iterable[tuple[int, Array]]) -> Motion:
    """Of the values of the `present` columns, and each person's rows."""
    values = np.full((len(found), len(COLUMNS)), np.nan)
    values[:, [COLUMNS.index(name) for name in present]] = found
    times, _, joints, confidence, fit, quaternions, _, landmarks = np.split(values, [1, 2, 47, 62, 63, 123, 124], 1)
    joints, landmarks = joints.reshape(-1, 15, 3), landmarks.reshape(-1, len(LANDMARK_NAMES), 3)
    for points in (joints, landmarks):
        points[np.isnan(points).any(axis=2)] = np.nan
    columns = times[:, 0], joints, from_quaternions(quaternions.reshape(-1, 15, 4)), confidence, fit[:, 0], landmarks
    return Motion({person: Track(*(each[rows] for each in columns)) for person, rows in groups}, str(path))


def rows_by_person(table: Table, lines: Array, times_s: Array, people: Array | None) -> Iterator[tuple[int, Array]]:
    """Each person's id and rows, in order of time. Without a column of `people`, all rows are person 1's."""
    people = np.ones(len(times_s)) if people is None else people
    if len(bad := np.flatnonzero(np.isnan(times_s))):
        raise table.refusal(f"line {lines[bad[0]]} has no time", "Fill it in, or delete the line")
    if len(bad := np.flatnonzero(~((people == np.round(people)) & (np.abs(people) < 2**31)))):
        raise table.refusal(f"the person on line {lines[bad[0]]} is not a whole number", "Number the people 1, 2, ...")
    order = np.lexsort((times_s, people))
    groups = np.split(order, 1 + np.flatnonzero(np.diff(people[order]))) if len(order) else []
    if len(groups) > MAX_PEOPLE:
        raise table.refusal(f"it holds more than {MAX_PEOPLE} people", "Check its person column")
    for rows in groups:
        if len(same := np.flatnonzero(np.diff(times_s[rows]) < 1e-7)):
            first, second = lines[rows[same[0]]], lines[rows[same[0] + 1]]
            fix = "Delete one, save times with more digits, or tell people apart in a column named person"
            raise table.refusal(f"lines {first} and {second} have the same time", fix)
        yield int(people[rows[0]]), rows
