"""Labelled points as a file gives them, before they are understood as joints."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from mocap_ros.arrays import Array

UNITS_M = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254}
_SPELLINGS = {
    "m": r"m|met(er|re)s?",
    "cm": r"cm|centimet(er|re)s?",
    "mm": r"mm|millimet(er|re)s?",
    "in": r"in(ch(es)?)?",
}


@dataclass(frozen=True, eq=False)
class Points:
    """`positions` (F, N, 3) of `labels` (N) at rising `times_s`, in the file's unit and axes; NaN in gaps."""

    labels: list[str]
    times_s: Array
    positions: Array
    unit: str | None = None  # a key of UNITS_M, where the file declares one
    up: str = "z"  # what the file declares, or is usual for its format
    skeleton: bool = False  # bones' origins, never markers
    person: int | None = None  # the file's own id
    subject: str = ""

    def subset(self, columns: list[int], labels: list[str], subject: str) -> "Points":
        """Some of the points, under new labels."""
        return replace(self, labels=labels, positions=self.positions[:, columns], subject=subject or self.subject)

    def by_subject(self) -> Iterator["Points"]:
        """Split labels like "Anna:LASI" by what stands before the colon."""
        groups: dict[str, list[int]] = {}
        for column, label in enumerate(self.labels):
            groups.setdefault(label.rpartition(":")[0].strip(), []).append(column)
        for subject, columns in groups.items():
            yield self.subset(columns, [self.labels[column].rpartition(":")[2].strip() for column in columns], subject)


def unit_named(text: str) -> str | None:
    """The key of `UNITS_M` for "mm", "[mm]" or "Millimeters"; None for anything else."""
    word = text.strip("()[] ").lower()
    return next((unit for unit, spellings in _SPELLINGS.items() if re.fullmatch(spellings, word)), None)
