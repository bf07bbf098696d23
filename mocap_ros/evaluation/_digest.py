"""All that a report needs of a result, gathered piece by piece, so that a long one takes no more memory."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body._landmarks import points_of
from mocap_ros.body._stature import stature
from mocap_ros.body.angles import ANGLE_NAMES, joint_angles_deg
from mocap_ros.body.joints import BONES, JOINT_NAMES
from mocap_ros.evaluation.motion import Motion, Track

MAX_POSES = 5000  # about 3.5 MB of the page; a longer result is shown at a lower rate
DOUBTFUL = 0.5  # the confidence of a joint that is expected to be 5 cm off
_MOST_BINS, _FINEST_BIN_S = 400, 0.1
_SAME_TIME_S = 1e-5
_STARTS, _ENDS = np.array(BONES).T
_JOINTS = len(JOINT_NAMES)
POSE_COLUMNS = {"joints": 3 * len(points_of(np.zeros((_JOINTS, 3)))), "angles": len(ANGLE_NAMES)}
POSE_COLUMNS |= {"confidence": _JOINTS, "fit": 1}


class _Means:
    """Running means of columns, without their NaNs."""

    def __init__(self) -> None:
        self._sums: Any = 0.0
        self._counts: Any = 0

    def add(self, rows: Array) -> None:
        self._sums, self._counts = self._sums + np.nansum(rows, axis=0), self._counts + np.isfinite(rows).sum(axis=0)

    def values(self) -> list[float | None]:
        pairs = zip(self._sums.tolist(), self._counts.tolist(), strict=True)
        return [total / count if count else None for total, count in pairs]


@dataclass(eq=False)
class _Person:
    first_s: float
    last_s: float = 0.0
    frames: int = 0
    means: dict[str, _Means] = field(default_factory=lambda: defaultdict(_Means))
    doubts: dict[int, Array] = field(default_factory=dict)  # by bin: each joint's doubtful frames, then all frames


class Digest:
    """Of `pieces`, which follow each other in time. The people at `pictured_s` are kept as they are."""

    def __init__(self, pieces: Iterable[Motion], pictured_s: Sequence[float] = ()) -> None:
        self.name, self.tracked_frames, self.stride, self.bin_s = "", 0, 1, _FINEST_BIN_S
        self.notes: tuple[str, ...] = ()
        self.pictured: dict[float, dict[int, tuple[Array, Array]]] = {time_s: {} for time_s in pictured_s}
        self._people: dict[int, _Person] = {}
        # Of every `stride`th instant: for each row of `poses`, the instant's number, its time and the person.
        self._keys, self._poses = np.empty((0, 3)), np.empty((0, sum(POSE_COLUMNS.values())), np.float32)
        for piece in pieces:
            self._add(piece)

    def _add(self, piece: Motion) -> None:
        self.name, self.notes = piece.name, piece.notes
        numbers = {
            key: self.tracked_frames + np.searchsorted(piece.times_s, track.times_s)
            for key, track in piece.tracks.items()
        }
        self.tracked_frames += len(piece.times_s)
        every = np.concatenate([self._keys[:, 0], *numbers.values()])
        while np.count_nonzero(every % self.stride == 0) > MAX_POSES and self.stride < self.tracked_frames:
            self.stride *= 2
        if not (kept := self._keys[:, 0] % self.stride == 0).all():
            self._keys, self._poses = self._keys[kept], self._poses[kept]
        keys, poses = [self._keys], [self._poses]
        for key, track in piece.tracks.items():
            count = len(track.times_s)
            confidence = np.full((count, _JOINTS), np.nan) if track.confidence is None else track.confidence
            fit = np.full(count, np.nan) if track.fit is None else track.fit
            self._tally(self._people.setdefault(key, _Person(float(track.times_s[0]))), track, confidence, fit)
            points, shown = points_of(track.joints, track.landmarks), numbers[key] % self.stride == 0
            if shown.any():
                angles = joint_angles_deg(track.orientations[shown])
                columns = [points[shown].reshape(len(angles), -1), angles, confidence[shown], fit[shown, None]]
                poses.append(np.concatenate(columns, axis=1, dtype=np.float32))
                keys.append(np.column_stack([numbers[key], track.times_s, np.full(count, key)])[shown])
            frames = track.frames_at(np.array(list(self.pictured)), _SAME_TIME_S)
            for people, frame in zip(self.pictured.values(), frames.tolist(), strict=True):
                if frame >= 0:
                    people[key] = points[frame].copy(), confidence[frame].copy()
        self._keys, self._poses = np.concatenate(keys), np.concatenate(poses)

    def _tally(self, person: _Person, track: Track, confidence: Array, fit: Array) -> None:
        person.last_s, person.frames = float(track.times_s[-1]), person.frames + len(track.times_s)
        doubtful = np.where(np.isnan(confidence), np.nan, confidence < DOUBTFUL)
        person.means["body"].add(np.column_stack([fit, np.full(len(fit), stature(track.joints))]))
        person.means["confidence"].add(confidence)
        person.means["doubtful"].add(doubtful)
        person.means["bones"].add(1000 * np.linalg.norm(track.joints[:, _ENDS] - track.joints[:, _STARTS], axis=2))
        first_s = next(iter(self._people.values())).first_s
        while max(abs(person.last_s - first_s), abs(person.first_s - first_s)) > _MOST_BINS * self.bin_s:
            self._widen_bins()
        if np.isfinite(doubtful).any():
            bins, starts = np.unique((track.times_s + _SAME_TIME_S) // self.bin_s, return_index=True)
            counts = np.add.reduceat(np.column_stack([doubtful == 1, np.ones(len(fit))]), starts)
            for number, row in zip(bins.astype(int).tolist(), counts, strict=True):
                person.doubts[number] = person.doubts.get(number, 0) + row

    def _widen_bins(self) -> None:
        self.bin_s *= 2
        for person in self._people.values():
            narrow, person.doubts = person.doubts, {}
            for number, row in narrow.items():
                person.doubts[number // 2] = person.doubts.get(number // 2, 0) + row

    def people(self) -> list[dict[str, Any]]:
        """Each person's figures, over all frames."""
        found = []
        for key, person in sorted(self._people.items()):
            means = {name: each.values() for name, each in person.means.items()}
            figures = {"id": int(key), "frames": person.frames, "first_s": person.first_s, "last_s": person.last_s}
            found.append(
                figures
                | dict(zip(("fit", "stature_m"), means["body"], strict=True))
                | {name: dict(zip(JOINT_NAMES, means[name], strict=True)) for name in ("confidence", "doubtful")}
                | {"distance_to_parent_mm": dict(zip(JOINT_NAMES[1:], means["bones"], strict=True))}
            )
        return found

    def doubts(self, person_id: int) -> list[list[int]]:
        """For each bin of time that holds the person: its number, and each joint's doubtful frames in percent."""
        bins = self._people[person_id].doubts.items()
        return [[number, *np.ceil(100 * row[:-1] / row[-1]).astype(int).tolist()] for number, row in sorted(bins)]

    @property
    def times_s(self) -> Array:
        """The instants whose poses were kept."""
        return np.unique(self._keys[:, 1])

    def poses(self, person_id: int) -> tuple[Array, Array]:
        """The times, and the rows of `POSE_COLUMNS`, that were kept of a person."""
        own = self._keys[:, 2] == person_id
        return self._keys[own, 1], self._poses[own]
