"""Points in text tables: CSV with a column for each coordinate or a row for each point, TRC, Motive and Vicon CSV."""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError
from mocap_ros.formats.joints_csv import rows_by_person
from mocap_ros.formats.table import MAX_COLUMNS, MAX_VALUES, Table, plain
from mocap_ros.formats.truth.points import Points, unit_named

_Columns = list[tuple[str, list[int]]]  # each point's label, and its x, y and z columns

_SECONDS = {"": 1.0, "s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "milliseconds": 1e-3, "us": 1e-6, "ns": 1e-9}
_TIME = re.compile(rf"(?:timestamp|time|t)({'|'.join(_SECONDS)})")
_FRAME = re.compile(
    r"(frames?|sample|field|sync|f)(n|no|nr|num|number|id|idx|index|count|counter)|frames?|sample|index"
)
_PERSON = {"person", "personid", "subject", "subjectid", "trackid", "id"}
_POINT = {"joint", "jointname", "marker", "keypoint", "landmark", "label", "name", "point"}
_NAMED_AXIS = re.compile(
    r"(?P<label>.+?)[ _.:/-]*(?P<axis>[xyz])(?:[ _]?(?P<unit>[(\[]\w+[)\]])|[ _](?P<bare>m|cm|mm))?", re.I
)
_BARE_AXIS = re.compile(r"(?P<axis>[xyz])\d*(?:[ _]?(?P<unit>[(\[]\w+[)\]])|[ _](?P<bare>m|cm|mm))?", re.I)
_SLOWEST_STEP_S = 3.9  # 250 Hz in milliseconds is slower


def read_points(table: Table, rate_hz: float | None = None) -> list[Points]:
    """The table's points, for each of its people. `rate_hz` times a table that only numbers its frames."""
    rows = [[plain(cell) for cell in row] for row in table.head]
    if any(row[0] == "formatversion" for row in rows[:-1]) or any("type" in row[:2] for row in rows[:-1]):
        return _motive(table)
    header = rows[-1]
    bare = _bare_columns(table.head[-1])
    if len(bare) == 1 and (names := next((i for i, name in enumerate(header) if name in _POINT), None)) is not None:
        return _row_for_each_point(table, names, bare[0], rate_hz)
    if not bare or len(rows) == 1:
        return _read(table, _named_columns(table), header, rate_hz)
    labels = table.head[-2] + [""] * len(header)
    columns = [(labels[xyz[0]].strip(), xyz) for xyz in bare]
    if any("datarate" in row for row in rows):
        return _trc(table, columns)
    # Vicon's CSV has its rate on a line of its own, and counts frames from 1.
    alone = [cells[0] for row in table.head[:-2] if len(cells := [cell for cell in row if cell.strip()]) == 1]
    stated = float(alone[-1]) if alone and re.fullmatch(r"[1-9]\d{0,4}(\.\d+)?", alone[-1]) else None
    merged = [name or plain(label) for name, label in zip(header, labels, strict=False)]
    return _read(table, columns, merged, rate_hz or stated, first_frame=1 if stated else 0)


def _bare_columns(header: list[str]) -> list[list[int]]:
    """Runs of columns headed X, Y, Z or X1, Y1, Z1."""
    axes = "".join(match["axis"].lower() if (match := _BARE_AXIS.fullmatch(cell.strip())) else "-" for cell in header)
    return [list(range(*run.span())) for run in re.finditer("xyz", axes)]


def _named_columns(table: Table) -> _Columns:
    """Columns headed like left_knee_x, LKNE.X or "LeftKneeX (mm)"."""
    found: dict[str, tuple[str, dict[str, int]]] = {}
    for column, cell in enumerate(table.head[-1]):
        if len(cell) < 200 and (match := _NAMED_AXIS.fullmatch(cell.strip())):
            _, axes = found.setdefault(match["label"].lower(), (match["label"], {}))
            if axes.setdefault(match["axis"].lower(), column) != column:
                raise table.refusal(f"it has two columns named {cell.strip()!r}", "Remove one")
    if incomplete := [label for label, axes in found.values() if len(axes) == 2]:
        raise table.refusal(
            f"{incomplete[0]!r} has only two of its x, y and z columns", "Add the third, or remove both"
        )
    return [(label, [axes[axis] for axis in "xyz"]) for label, axes in found.values() if len(axes) == 3]


def _declared_unit(table: Table, columns: list[int]) -> str | None:
    cells = [table.head[-1][column] for column in columns if column < len(table.head[-1])]
    matches = [_NAMED_AXIS.fullmatch(f"_{cell.strip()}"[-200:]) for cell in cells]
    texts = [match["unit"] or match["bare"] or "" for match in matches if match]
    units = {unit_named(text) for text in (*texts, *(table.units[i] for i in columns if i < len(table.units)))} - {None}
    if len(units) > 1:
        raise table.refusal(f"its columns mix the units {' and '.join(sorted(map(str, units)))}", "Use one for all")
    return units.pop() if units else None


def _times_and_values(
    table: Table, columns: list[int], header: list[str], rate_hz: float | None, first_frame: int = 0
) -> tuple[Array, Array, Array]:
    """Line numbers, times in seconds, and the values of `columns`."""
    clocks = [(column, match[1]) for column, name in enumerate(header) if (match := _TIME.fullmatch(name))]
    if clocks:
        clock, unit = clocks[0]
        unit = unit or "".join(map(plain, table.units[clock : clock + 1]))
        lines, values = table.numbers([clock, *columns])
        times_s = values[:, 0] * _SECONDS.get(unit, 1.0)
        steps = np.diff(np.unique(times_s[np.isfinite(times_s)]))
        if not unit and len(steps) > 1 and steps.min() > _SLOWEST_STEP_S:
            cause = f"its times lie {steps.min():g} or more apart, which does not look like seconds"
            raise table.refusal(cause, "Name the column time_s, time_ms, time_us or time_ns")
        if not len(times_s) or not np.isnan(times_s).all():
            return lines, times_s, values[:, 1:]
    if not rate_hz:
        raise table.refusal("it has no column of times", "Give its frame rate with --truth-rate")
    lines, values = table.numbers(columns)
    return lines, (_frame_numbers(table, header, columns, len(lines)) - first_frame) / rate_hz, values


def _frame_numbers(table: Table, header: list[str], coordinates: list[int], count: int) -> Array:
    """A counter is told by its name, or else by its values. Without one, each person's or point's rows are counted."""
    if named := [column for column, name in enumerate(header) if _FRAME.fullmatch(name)]:
        return table.numbers([min(named, key=lambda column: not header[column].startswith("f"))])[1][:, 0]
    keys = [column for column, name in enumerate(header) if name in (_PERSON | _POINT) - {"id"}]
    rows = list(zip(*map(table.texts, keys), strict=True)) if keys else [()] * count
    others = sorted(set(range(len(header))) - {*coordinates, *keys})
    for column in dict.fromkeys(others[:3] + others[-3:]):
        with suppress(MocapError):
            numbers = table.numbers([column])[1][:, 0]
            own = numbers[[row == rows[0] for row in rows]]
            if len(own) > 1 and not (numbers % 1).any() and np.diff(own).min() >= 1 == np.median(np.diff(own)):
                return numbers
    counters: dict[tuple[str, ...], Iterator[int]] = defaultdict(itertools.count)
    return np.array([next(counters[row]) for row in rows], np.float64)


def _people(table: Table, header: list[str]) -> tuple[Array | None, dict[int, str]]:
    """Each row's person id, and the names of people who were not numbered."""
    columns = [column for column, name in enumerate(header) if name in _PERSON]
    if not columns:
        return None, {}
    column = min(columns, key=lambda column: header[column] == "id")
    texts = table.texts(column)
    counts = Counter(texts)
    if header[column] == "id" and len(counts) == len(texts):
        return None, {}  # it numbers the rows
    if all(re.fullmatch(r"(\d+([.,]\d*)?)?", text) for text in counts) and any(counts):
        return table.numbers([column])[1][:, 0], {}
    numbers = {text: number for number, text in enumerate(counts, start=1)}
    return np.array([numbers[text] for text in texts], np.float64), {number: text for text, number in numbers.items()}


def _read(
    table: Table, columns: _Columns, header: list[str], rate_hz: float | None, first_frame: int = 0
) -> list[Points]:
    flat = [column for _, xyz in columns for column in xyz]
    lines, times_s, values = _times_and_values(table, flat, header, rate_hz, first_frame)
    people, names = _people(table, header)
    labels, unit = [label for label, _ in columns], _declared_unit(table, flat)
    positions = values.reshape(len(values), len(labels), 3)
    return [
        Points(
            labels,
            times_s[rows],
            positions[rows],
            unit,
            person=None if people is None else person,
            subject=names.get(person, ""),
        )
        for person, rows in rows_by_person(table, lines, times_s, people)
    ]


def _row_for_each_point(table: Table, names: int, xyz: list[int], rate_hz: float | None) -> list[Points]:
    header = [plain(cell) for cell in table.head[-1]]
    lines, times_s, values = _times_and_values(table, xyz, header, rate_hz)
    people, subjects = _people(table, header)
    index: dict[str, int] = {}
    points = np.array([index.setdefault(label, len(index)) for label in table.texts(names)], np.int64)
    if 3 * len(index) > MAX_COLUMNS:
        raise table.refusal(f"it names more than {MAX_COLUMNS // 3} points", "Export only the joints or markers")
    rows_of: dict[int, list[tuple[int, Array]]] = {}
    for point in range(len(index)):
        own = np.flatnonzero(points == point)
        for person, rows in rows_by_person(table, lines[own], times_s[own], None if people is None else people[own]):
            rows_of.setdefault(person, []).append((point, own[rows]))
    found, unit = [], _declared_unit(table, xyz)
    for person, parts in sorted(rows_of.items()):
        frames = np.unique(np.concatenate([times_s[rows] for _, rows in parts]))
        if 3 * len(frames) * len(index) > MAX_VALUES:
            raise table.refusal("its points do not share their times", "Give all points of a frame the same time")
        positions = np.full((len(frames), len(index), 3), np.nan)
        for point, rows in parts:
            positions[np.searchsorted(frames, times_s[rows]), point] = values[rows]
        found.append(Points(list(index), frames, positions, unit, person=person, subject=subjects.get(person, "")))
    return found


def _trc(table: Table, columns: _Columns) -> list[Points]:
    keys = next(index for index, row in enumerate(table.head) if "datarate" in map(plain, row))
    stated = dict(zip(map(plain, table.head[keys]), table.head[min(keys + 1, len(table.head) - 1)], strict=False))
    # Not all writers keep labels and axes above their columns, but frame and time always come first.
    labels = [cell.strip() for cell in table.head[-2][2:] if cell.strip()]
    if len(labels) != len(columns) and [label for label, _ in columns if label] == labels:
        labels = [label for label, _ in columns]  # some markers have no name
    table.set_width(2 + 3 * len(labels))  # unnamed markers may follow
    columns = [(label, [2 + 3 * index + axis for axis in range(3)]) for index, label in enumerate(labels)]
    unit = unit_named(stated.get("units", ""))
    return [replace(points, unit=unit, up="y") for points in _read(table, columns, ["frame", "times"], None)]


def _motive(table: Table) -> list[Points]:
    """Motive's export: the bones of its skeletons if it has any, else its markers."""
    width = len(table.head[-1])
    rows = {plain("".join(row[:2])): row + [""] * width for row in table.head[:-1]}
    first = next((row for row in table.head if plain(row[0]) == "formatversion"), [])
    stated = dict(zip(map(plain, first[::2]), first[1::2], strict=False))
    if not {"type", "name", ""} <= set(rows):
        raise table.refusal("it lacks Motive's rows of types and names", "Export it with Header Information on")
    positions = [xyz for xyz in _bare_columns(table.head[-1]) if plain(rows[""][xyz[0]]) == "position"]
    kinds = [plain(rows["type"][xyz[0]]) for xyz in positions]
    kind = next((kind for kind in ("bone", "marker", "bonemarker") if kind in kinds), "rigidbody")
    if kind == "bone" and plain(stated.get("coordinatespace", "")) == "local":
        raise table.refusal("its bones are in local coordinates", "Export it with Use World Coordinates on")
    columns = []
    for xyz, own in zip(positions, kinds, strict=True):
        name = rows["name"][xyz[0]].strip()
        if own == kind == "bone":
            # Before version 2 an underscore ends the skeleton's name; the root bone may repeat that name.
            subject, _, bone = name.rpartition(":" if ":" in name else "_")
            columns.append((f"{subject}:{'Hip' if bone == subject else bone}", xyz))
        elif own == kind or (own == "rigidbody" and kind != "bone"):
            columns.append((name, xyz))
    unit = unit_named(stated.get("lengthunits", ""))
    found = _read(table, columns, [plain(cell) for cell in table.head[-1]], None)
    return [replace(points, unit=unit, up="y", skeleton=kind == "bone") for points in found]
