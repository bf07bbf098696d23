"""Joints over time: a result, or the truth that it is compared with."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body._landmarks import points_of
from mocap_ros.body.joints import frames_from_joints
from mocap_ros.errors import MocapError
from mocap_ros.tracking.interface import Estimate, Person

MAX_FRAMES = 2_000_000
_SAME_TIME_S = 1e-4
_LONGEST_STEP = 1.6  # in usual steps; a longer one skips a frame, and is a gap
_LONGEST_INTERPOLATION_S = 0.25


@dataclass(frozen=True, eq=False)
class Track:
    """One person's frames: rising `times_s` (F,) and `joints` (F, 15, 3) in metres, NaN where a joint is unknown.

    Results also have the `rotations` (F, 15, 3, 3), `confidence` (F, 15), `fit` (F,) and `landmarks` (F, 13, 3)
    of `Person`.
    """

    times_s: Array
    joints: Array
    rotations: Array | None = None
    confidence: Array | None = None
    fit: Array | None = None
    landmarks: Array | None = None

    @cached_property
    def orientations(self) -> Array:
        """`rotations` where they are known, and elsewhere those that follow from the joints."""
        if self.rotations is None:
            return frames_from_joints(self.joints)
        unknown = np.isnan(self.rotations)
        return np.where(unknown, frames_from_joints(self.joints), self.rotations) if unknown.any() else self.rotations

    @property
    def has_landmarks(self) -> bool:
        """Whether any is known."""
        return self.landmarks is not None and bool(np.isfinite(self.landmarks).any())

    @property
    def points(self) -> Array:
        """The joints, and after them the landmarks if any is known: the first 15 or all 28 of `POINT_NAMES`."""
        return points_of(self.joints, self.landmarks) if self.has_landmarks else self.joints

    @cached_property
    def step_s(self) -> float:
        """The usual time between frames; 0 for a single frame."""
        return usual_step_s(self.times_s)

    def frames_at(self, times_s: Array, tolerance_s: float) -> Array:
        """The index of the frame at each time, or -1 where there is none within the tolerance."""
        nearest = nearest_indices(self.times_s, times_s)
        return np.where(np.abs(self.times_s[nearest] - times_s) <= tolerance_s, nearest, -1)

    def joints_at(self, times_s: Array, tolerance_s: float) -> Array:
        """The joints (N, 15, 3) of the frame at each time; NaN where there is none within the tolerance."""
        frames = self.frames_at(times_s, tolerance_s)
        return np.where((frames >= 0)[:, None, None], self.joints[frames], np.nan)

    def interpolate(self, times_s: Array) -> Array:
        """Joints (N, 15, 3) at any times, linearly between neighbouring frames. Gaps stay gaps: NaN."""
        after = np.minimum(np.searchsorted(self.times_s, times_s), len(self.times_s) - 1)
        before = np.maximum(after - 1, 0)
        span = self.times_s[after] - self.times_s[before]
        share = (times_s - self.times_s[before]) / np.maximum(span, 1e-12)
        bridged = (share >= 0) & (share <= 1) & (span <= min(_LONGEST_STEP * self.step_s, _LONGEST_INTERPOLATION_S))
        share = np.where(bridged, share, np.nan)[:, None, None]
        joints = (1 - share) * self.joints[before] + share * self.joints[after]
        exact = self.frames_at(times_s, _SAME_TIME_S)
        joints[exact >= 0] = self.joints[exact[exact >= 0]]
        return np.asarray(joints)

    def person(self, person_id: int, frame: int) -> Person:
        """One frame, as a tracker would give it."""
        person = Person(person_id, self.joints[frame], self.orientations[frame])
        if self.confidence is not None:
            person = replace(person, confidence=self.confidence[frame])
        if self.landmarks is not None:
            person = replace(person, landmarks=self.landmarks[frame])
        return person if self.fit is None else replace(person, fit=float(self.fit[frame]))


@dataclass(frozen=True, eq=False)
class Motion:
    """A track for each person id, with Z up. `notes` say how its file was understood and what was done to it."""

    tracks: dict[int, Track] = field(default_factory=dict)
    name: str = ""
    notes: tuple[str, ...] = ()

    @classmethod
    def from_estimates(cls, estimates: Iterable[Estimate], name: str = "") -> "Motion":
        """Collect a tracker's answers. Of two for the same instant, the first counts."""
        seen: dict[int, dict[float, Person]] = {}
        for estimate in estimates:
            for person in estimate.people:
                seen.setdefault(person.id, {}).setdefault(estimate.time_s, person)
        tracks = {}
        for person_id, frames in sorted(seen.items()):
            times = sorted(frames)
            names = ("joints", "rotations", "confidence", "fit", "landmarks")
            columns = (np.array([getattr(frames[time], name) for time in times], np.float64) for name in names)
            tracks[person_id] = Track(np.array(times, np.float64), *columns)
        return cls(tracks, name)

    @cached_property
    def times_s(self) -> Array:
        """Every instant at which somebody has a frame."""
        return np.unique(np.concatenate([np.empty(0), *(track.times_s for track in self.tracks.values())]))

    def frame_times(self, first_s: float, last_s: float, step_s: float = 0.0) -> Array:
        """The frames from `first_s` to `last_s`; those that hold nobody are filled in at `step_s` or the usual step."""
        times, step_s = self.times_s, step_s or usual_step_s(self.times_s)
        if not step_s:
            return times
        if (last_s - first_s) / step_s > MAX_FRAMES:
            raise MocapError(
                f"{last_s - first_s:g} s at the {1 / step_s:g} Hz of {self.name or 'the result'} are more than "
                f"{MAX_FRAMES} frames, which is the limit. Check that all times are in seconds."
            )
        numbers = np.concatenate([[0], np.cumsum(np.maximum(np.round(np.diff(times) / step_s), 1))])
        # Beyond both ends, the frames go on at the same rate.
        reach = max(times[0] - first_s, last_s - times[-1], 0.0) // step_s + 2
        numbers = np.concatenate([[-reach], numbers, [numbers[-1] + reach]])
        times = np.concatenate([[times[0] - reach * step_s], times, [times[-1] + reach * step_s]])
        first, last = np.interp([first_s, last_s], times, numbers)
        return np.asarray(np.interp(np.arange(np.ceil(first - 0.01), last + 0.01), numbers, times))

    def at(self, time_s: float) -> dict[int, Array]:
        """The joints (15, 3) of everybody who is there at this time, interpolated; by id."""
        found = {person_id: track.interpolate(np.array([time_s]))[0] for person_id, track in self.tracks.items()}
        return {person_id: joints for person_id, joints in found.items() if np.isfinite(joints).any()}

    def people_at(self, time_s: float, tolerance_s: float = _SAME_TIME_S) -> tuple[Person, ...]:
        """Everybody who has a frame at this time; nothing is interpolated."""
        frames = {key: int(track.frames_at(np.array([time_s]), tolerance_s)[0]) for key, track in self.tracks.items()}
        return tuple(self.tracks[key].person(key, frame) for key, frame in frames.items() if frame >= 0)

    def estimates(self) -> Iterator[Estimate]:
        """The frames in order of time, as a tracker gave them."""
        return (Estimate(time_s, self.people_at(time_s, 0.0)) for time_s in self.times_s.tolist())

    def between(self, first_s: float, last_s: float) -> "Motion":
        """The frames from `first_s` to `last_s`."""
        tracks = {}
        for person_id, track in self.tracks.items():
            if (inside := (track.times_s >= first_s) & (track.times_s <= last_s)).any():
                columns = (getattr(track, column.name) for column in fields(track))
                tracks[person_id] = Track(
                    *cast(Any, [None if values is None else values[inside] for values in columns])
                )
        return Motion(tracks, self.name, self.notes)

    def moved(self, transform: Array | None = None, delay_s: float = 0.0, note: str = "") -> "Motion":
        """This motion after a rigid (4, 4) transform, and later by `delay_s`."""
        rotation, shift = (np.eye(3), np.zeros(3)) if transform is None else (transform[:3, :3], transform[:3, 3])
        tracks = {
            person_id: replace(
                track,
                times_s=track.times_s + delay_s,
                joints=track.joints @ rotation.T + shift,
                rotations=None if track.rotations is None else rotation @ track.rotations,
                landmarks=None if track.landmarks is None else track.landmarks @ rotation.T + shift,
            )
            for person_id, track in self.tracks.items()
        }
        return Motion(tracks, self.name, (*self.notes, note) if note else self.notes)


def nearest_indices(rising: Array, values: Array) -> Array:
    """For each value, the index of the nearest entry of a sorted array that is not empty."""
    after = np.minimum(np.searchsorted(rising, values), len(rising) - 1)
    before = np.maximum(after - 1, 0)
    return np.where(values - rising[before] <= rising[after] - values, before, after)


def usual_step_s(times_s: Array) -> float:
    """The mean time between frames, gaps left out; 0 for fewer than two frames."""
    steps = np.diff(times_s)
    if not len(steps):
        return 0.0
    middle = np.sort(steps)[(len(steps) - 1) // 2]
    return float(steps[steps <= _LONGEST_STEP * middle].mean())
