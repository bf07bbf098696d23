"""A tree of TF transforms, for looking up where a frame was at a given time without tf2."""

import bisect
import math
import statistics
from array import array
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError, suggest

STANDS_STILL = "It had never changed, and is taken to hold."

_STILL_M, _STILL_RAD = 5e-4, 3e-4  # about a millimetre at a person's distance
_ROUNDING_NS = 10**6
_LONGEST_GAP_NS, _LONGEST_GAP_PERIODS = 250 * 10**6, 2.5  # a gap within either is interpolated
_JUMP_NS = 10**9  # stamps that go back further than this are a clock that was reset
_SILENCE_NS = 5 * 10**8
_WIDTH = 7  # x, y, z and a quaternion


class LateTransform(MocapError):
    """A transform has not come as far as the time asked for, but still may. It falls short by `lag_s`."""

    def __init__(self, message: str, lag_s: float = math.inf) -> None:
        super().__init__(message)
        self.lag_s = lag_s


class _Link:
    """A frame's transforms to its parent, in the order of their stamps. A static one has no stamps."""

    def __init__(self, frame: str, parent: str, first: Sequence[float]) -> None:
        self.frame, self.parent, self.first, self.latest = frame, parent, first, first
        self.moves = False
        self.stamps_ns, self._values = array("q"), array("d")

    def add(self, stamp_ns: int, values: Sequence[float], keep_ns: float) -> None:
        stamps = self.stamps_ns
        self.moves = self.moves or not _alike(values, self.first)
        if stamps and stamp_ns < stamps[-1] - _JUMP_NS:
            self._forget(len(stamps))
        elif stamps and stamp_ns - stamps[0] > 2 * keep_ns:
            self._forget(bisect.bisect_left(stamps, stamp_ns - keep_ns) - 1)
        index = bisect.bisect_left(stamps, stamp_ns)
        repeated = index < len(stamps) and stamps[index] == stamp_ns
        stamps[index : index + repeated] = array("q", [stamp_ns])
        self._values[_WIDTH * index : _WIDTH * (index + repeated)] = array("d", values)
        self.latest = self._sample(len(stamps) - 1)

    def at(self, stamp_ns: int) -> Sequence[float]:
        """Interpolated, and never extrapolated. A transform that has never changed holds at any time."""
        if not self.moves:
            return self.first
        stamps, name = self.stamps_ns, self._name
        after = bisect.bisect_left(stamps, stamp_ns - _ROUNDING_NS)
        if after == len(stamps):
            lag_s = (stamp_ns - stamps[-1]) / 1e9
            raise LateTransform(f"{name} is late: its newest is {lag_s:.3f} s too old.", lag_s)
        if stamps[after] <= stamp_ns + _ROUNDING_NS:
            return self._sample(after)
        if after == 0:
            raise MocapError(f"{name} is missing: it begins {(stamps[0] - stamp_ns) / 1e9:.3f} s later.")
        start, end, gap_ns = self._sample(after - 1), self._sample(after), stamps[after] - stamps[after - 1]
        is_long = gap_ns > _LONGEST_GAP_NS and gap_ns > _LONGEST_GAP_PERIODS * self._period_ns(after)
        if is_long and not _alike(start, end):
            raise MocapError(f"{name} is missing: it has a gap of {gap_ns / 1e9:.2f} s.")
        return _between(start, end, (stamp_ns - stamps[after - 1]) / gap_ns)

    def lapse(self, stamp_ns: int) -> str:
        """A remark if it has never changed, and was repeated, but has stopped."""
        stamps = self.stamps_ns
        if self.moves or len(stamps) < 2 or stamp_ns - stamps[-1] < _SILENCE_NS:
            return ""
        if stamp_ns - stamps[-1] < _LONGEST_GAP_PERIODS * self._period_ns(len(stamps)):
            return ""
        return f"{self._name} has stopped coming on /tf."

    @property
    def _name(self) -> str:
        return f"The transform from '{self.parent}' to '{self.frame}'"

    def _period_ns(self, after: int) -> float:
        """The usual step around the one that ends at `after`."""
        sides = self.stamps_ns[max(after - 8, 0) : after], self.stamps_ns[after : after + 8]
        return statistics.median_low([b - a for side in sides for a, b in pairwise(side)] or [0])

    def _sample(self, index: int) -> Sequence[float]:
        return self._values[_WIDTH * index : _WIDTH * (index + 1)]

    def _forget(self, count: int) -> None:
        del self.stamps_ns[: max(count, 0)], self._values[: _WIDTH * max(count, 0)]


class TransformTree:
    """The transforms of each frame to its parent, over the last `keep_s` seconds."""

    def __init__(self, keep_s: float = math.inf) -> None:
        self._links: dict[str, _Link] = {}
        self._keep_ns = keep_s * 1e9

    def add(self, transforms: Iterable[Any], static: bool = True) -> None:
        """Take in the TransformStamped messages of a TFMessage. A static one replaces what was known of its frame."""
        for stamped in transforms:
            frame, parent = stamped.child_frame_id.lstrip("/"), stamped.header.frame_id.lstrip("/")
            shift, turn = stamped.transform.translation, stamped.transform.rotation
            values = shift.x, shift.y, shift.z, turn.x, turn.y, turn.z, turn.w
            link = self._links.get(frame)
            if static or link is None or link.parent != parent or not _is_valid(link.first):
                link = self._links[frame] = _Link(frame, parent, values)
            if not static and _is_valid(values):  # a broken one among good ones leaves a gap
                link.add(stamped.header.stamp.sec * 10**9 + stamped.header.stamp.nanosec, values, self._keep_ns)

    def __contains__(self, frame: str) -> bool:
        return frame.lstrip("/") in self._frames()

    def ancestry(self, frame: str) -> list[str]:
        """The frame, its parent, and so on up to its root."""
        chain = [frame.lstrip("/")]
        while chain[-1] in self._links:
            parent = self._links[chain[-1]].parent
            if parent in chain:
                raise MocapError(f"TF has a loop through the frame '{parent}'. Give each frame one parent.")
            chain.append(parent)
        return chain

    def pose(self, frame: str, world: str, stamp_ns: int | None = None) -> Array:
        """The pose (4, 4) of `frame` in `world`, at a stamp or else the latest.

        Raises `MocapError`, saying what is missing, if TF has no path or does not cover the stamp.
        """
        return _joined(
            *(
                [(link.frame, link.latest if stamp_ns is None else link.at(stamp_ns)) for link in side]
                for side in self._path(frame, world)
            )
        )

    def first_pose(self, frame: str, world: str) -> Array:
        """As `pose`, by the first of each transform that came on /tf. It stays the same while the frame moves."""
        return _joined(*([(link.frame, link.first) for link in side] for side in self._path(frame, world)))

    def moves(self, frame: str, world: str) -> bool:
        """Whether a transform between the two has changed on /tf."""
        return any(link.moves for side in self._path(frame, world) for link in side)

    def lapse(self, frame: str, world: str, stamp_ns: int) -> str:
        """What is in doubt about a pose that `pose` gives all the same; mostly nothing."""
        return " ".join(filter(None, (link.lapse(stamp_ns) for side in self._path(frame, world) for link in side)))

    def stamped_links(self, frame: str, world: str) -> dict[str, Sequence[int]]:
        """The frames between the two whose transforms are not static, each with its stamps."""
        return {link.frame: link.stamps_ns for side in self._path(frame, world) for link in side if link.stamps_ns}

    def _path(self, frame: str, world: str) -> tuple[list[_Link], list[_Link]]:
        up, down = self.ancestry(frame), self.ancestry(world)
        common = next((name for name in up if name in down), None)
        if common is None:
            raise MocapError(f"TF has no path from '{down[0]}' to '{up[0]}': {self._gap(up, down)}")
        ups, downs = ([self._links[name] for name in side[: side.index(common)]] for side in (up, down))
        return ups, downs

    def _frames(self) -> set[str]:
        return {*self._links, *(link.parent for link in self._links.values())}

    def _gap(self, up: list[str], down: list[str]) -> str:
        if not self._links:
            return "there are no transforms at all."
        for frame in (up[0], down[0]):
            if frame not in self:
                return f"no transform names '{frame}'. {suggest(frame, sorted(self._frames()))}"
        return f"they lie in separate trees, under '{down[-1]}' and '{up[-1]}'."


def _is_valid(values: Sequence[float]) -> bool:
    return math.isfinite(sum(values[:3])) and abs(math.hypot(*values[3:]) - 1) < 0.05


def _alike(first: Sequence[float], second: Sequence[float]) -> bool:
    """Two unit quaternions lie half their angle apart, and either sign gives the same rotation."""
    turn = min(math.dist(first[3:], second[3:]), math.dist(first[3:], [-part for part in second[3:]]))
    return math.dist(first[:3], second[:3]) < _STILL_M and 2 * turn < _STILL_RAD


def _between(start: Sequence[float], end: Sequence[float], share: float) -> list[float]:
    """Along the straight line and the shortest turn, as tf2 has it."""
    lengths = math.hypot(*start[3:]), math.hypot(*end[3:])
    cosine = sum(a * b for a, b in zip(start[3:], end[3:], strict=True)) / math.prod(lengths)
    angle = max(math.acos(min(abs(cosine), 1.0)), 1e-6)
    near = math.sin((1 - share) * angle) / math.sin(angle) / lengths[0]
    far = math.copysign(math.sin(share * angle) / math.sin(angle) / lengths[1], cosine)
    shift = [a + share * (b - a) for a, b in zip(start[:3], end[:3], strict=True)]
    return shift + [near * a + far * b for a, b in zip(start[3:], end[3:], strict=True)]


def _joined(up: list[tuple[str, Sequence[float]]], down: list[tuple[str, Sequence[float]]]) -> Array:
    return np.asarray(np.linalg.solve(_along(down), _along(up))) if down else _along(up)


def _along(links: list[tuple[str, Sequence[float]]]) -> Array:
    """In plain numbers, which are quicker than NumPy over a link."""
    columns = [(1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0), (0.0, 0.0, 0.0)]
    for frame, values in links:
        if not _is_valid(values):
            raise MocapError(
                f"The transform of '{frame}' is not a finite shift and a unit quaternion. Correct its source."
            )
        columns = [_turned(values[3:], column) for column in columns]
        columns[3] = columns[3][0] + values[0], columns[3][1] + values[1], columns[3][2] + values[2]
    return np.array([*zip(*columns, strict=True), (0.0, 0.0, 0.0, 1.0)])


def _turned(quaternion: Sequence[float], vector: Sequence[float]) -> tuple[float, float, float]:
    """v + w t + u x t, with t = 2 u x v / |q|^2 and q = (u, w)."""
    (x, y, z, w), (a, b, c) = quaternion, vector
    scale = 2 / (x * x + y * y + z * z + w * w)
    i, j, k = scale * (y * c - z * b), scale * (z * a - x * c), scale * (x * b - y * a)
    return a + w * i + y * k - z * j, b + w * j + z * i - x * k, c + w * k + x * j - y * i
