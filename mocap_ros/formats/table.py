"""Tables of coordinates as people and spreadsheets save them: any delimiter, decimal commas, blank rows, titles."""

import csv
import logging
import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from mocap_ros._text import read_text
from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError

MAX_MOTION_FILE_BYTES = 1 << 30
MAX_COLUMNS = 20_000
MAX_VALUES = 200_000_000
_HEADER_LINES = 200
_LARGEST_NUMBER = 1e19  # a time stamp in nanoseconds fits
_DELIMITERS = ("\t", ";", ",", "|", " ")
_MISSING = {"", "-", "--", "na", "n/a", "#n/a", "#nv", "null", "none", "?"}
_COORDINATE = re.compile(r"[xyz]\d{0,5}(?:[ _]?[(\[]\w{1,12}[)\]]|[ _](?:m|cm|mm))?$", re.IGNORECASE)
_UNIT = re.compile(r"[(\[]?([cm]?m|in|[mun]?s|sec|deg)?[)\]]?", re.IGNORECASE)
_COMMENT = re.compile(r"\s*#(?!N/A|NV$|[A-Z/0]+[!?]$|#+$)")  # but not a spreadsheet's error, such as #DIV/0!
_CLOCK = re.compile(r"time|frame|t(?![a-z])", re.IGNORECASE)
_TIDY = str.maketrans({"\u2212": "-", **dict.fromkeys(" '\u2019")})
# A mark that cannot be a thousands separator: it lacks three digits after it, or one to three before it.
_DECIMAL = {
    mark: re.compile(rf"[{mark}](?!\d{{3}}(?![\deE]))|(?<![\d.,])(?:0|\d{{4,}})?[{mark}]") for mark in (".", ",")
}

Row = tuple[int, list[str]]  # a line number and the line's cells


def plain(name: str) -> str:
    """A name without case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).lower())


class Table:
    """A text table. `head` holds its rows down to the first that names x, y and z columns; `numbers` reads the rest."""

    def __init__(self, path: Path) -> None:
        self.path = path
        text = read_text(path, max_bytes=MAX_MOTION_FILE_BYTES)
        self._ends_whole = text.endswith(("\n", "\r"))
        self._lines = text.splitlines(keepends=True)
        self._delimiter, header = self._find_header()
        self.head = [cells for _, cells in self._rows(0, header + 1)]
        self._first_line, self._width = header + 1, len(self.head[-1])
        self._ignores_rest = False
        self.units: list[str] = []  # the row below the header, if it holds only units
        for number, cells in islice(self._rows(self._first_line), 1):
            if all(_UNIT.fullmatch(cell.strip()) for cell in cells):
                self.units, self._first_line = cells, number
        if len(self.head[-1]) > MAX_COLUMNS:
            raise self.refusal(f"it has more than {MAX_COLUMNS} columns", "Export only the joints or markers")

    def refusal(self, cause: str, fix: str) -> MocapError:
        """The error for this file."""
        return MocapError(f"{self.path}: {cause}. {fix}.")

    def set_width(self, width: int) -> None:
        """Read `width` cells of each row and ignore the rest, for a format whose header need not match its rows."""
        self._width, self._ignores_rest = width, self._delimiter != ","

    def _find_header(self) -> tuple[str, int]:
        for number, line in enumerate(islice(self._lines, _HEADER_LINES)):
            for delimiter in _DELIMITERS:
                cells = [cell.strip().strip('"').strip() for cell in line.split(delimiter, MAX_COLUMNS + 1)]
                found = [match[0][0].lower() for cell in cells if (match := _COORDINATE.search(cell[-24:]))]
                # A title may speak of x, y and z too, but not of so many, or of a time beside them.
                timed = delimiter != " " and any(_CLOCK.match(cell) for cell in cells)
                if set(found) == set("xyz") and (len(found) >= 6 or timed):
                    return delimiter, number
        raise self.refusal(
            f"none of its first {_HEADER_LINES} lines names x, y and z columns",
            "Give it a header like time,left_knee_x,left_knee_y,left_knee_z",
        )

    def _rows(self, start: int, stop: int | None = None) -> Iterator[Row]:
        for number, line in enumerate(islice(self._lines, start, stop), start=start + 1):
            cells = line.split() if self._delimiter == " " else line.rstrip("\r\n").split(self._delimiter)
            if '"' in line:
                try:
                    cells = next(csv.reader([line.rstrip("\r\n")], delimiter=self._delimiter, skipinitialspace=True))
                except csv.Error:
                    raise self.refusal(f"line {number} is not a row of a table", "Correct its quotes") from None
            if any(cell.strip(" \t-=`") for cell in cells):  # neither blank, nor a rule or a code fence
                yield number, cells

    def _body(self) -> Iterator[Row]:
        """The data rows, each at least as long as the header."""
        width = self._width
        for number, cells in self._rows(self._first_line):
            if cells == self.head[-1] or _COMMENT.match(cells[0]):
                continue
            if len(cells) < width and number == len(self._lines) and not self._ends_whole:
                logging.getLogger(__name__).warning("%s: its last line is cut short, and is left out.", self.path)
            elif not self._ignores_rest and any(cell.strip() for cell in cells[width:]):
                raise self.refusal(
                    f"line {number} has {len(cells)} cells, but the header has {width}",
                    "With decimal commas, separate the cells by semicolons",
                )
            else:
                yield number, cells + [""] * (width - len(cells))

    def texts(self, column: int) -> list[str]:
        """One column's cells, row for row with `numbers`."""
        return [cells[column].strip() for _, cells in self._body()]

    def numbers(self, columns: Sequence[int]) -> tuple[Array, Array]:
        """The line numbers (R,) and the values (R, len(columns)) of the data rows. Empty cells are NaN."""
        rows = len(self._lines) - self._first_line
        if rows * len(columns) > MAX_VALUES:
            raise self.refusal(f"it holds more than {MAX_VALUES} values", "Split it into shorter trials")
        values = np.empty((rows, len(columns)))
        lines: list[int] = []
        decimal = self._decimal_mark(columns)
        for number, cells in self._body():
            try:
                if decimal == ",":
                    raise ValueError
                values[len(lines)] = [float(cells[column] or "nan") for column in columns]
            except ValueError:
                values[len(lines)] = [self._number(cells[column], decimal, number) for column in columns]
            lines.append(number)
        values = values[: len(lines)]
        if len(huge := np.flatnonzero((np.abs(values) > _LARGEST_NUMBER).any(axis=1))):
            raise self.refusal(f"line {lines[huge[0]]} holds an infinite or huge number", "Leave gaps empty")
        return np.array(lines, dtype=np.int64), values

    def _decimal_mark(self, columns: Sequence[int]) -> str:
        marker = '"' if self._delimiter == "," else ","
        if not any(marker in line for line in islice(self._lines, self._first_line, None)):
            return "."
        text = "\n".join(cells[column] for _, cells in self._body() for column in columns)
        if "," not in text or "." not in text:
            return "," if "," in text else "."
        marks = [mark for mark, pattern in _DECIMAL.items() if pattern.search(text)]
        if len(marks) != 1:
            raise self.refusal("its numbers mix decimal points and decimal commas", "Save it with one of them")
        return marks[0]

    def _number(self, cell: str, decimal: str, line: int) -> float:
        text = unicodedata.normalize("NFKC", cell).strip().translate(_TIDY)
        text = text.replace("." if decimal == "," else ",", "").replace(",", ".")
        try:
            return float("nan") if text.lower() in _MISSING else float(text)
        except ValueError:
            raise self.refusal(f"line {line} has {cell[:40]!r} where a number belongs", "Correct or empty it") from None
