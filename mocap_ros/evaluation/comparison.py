"""A whole result against its truth: which instants are compared, and who stands for whom."""

from dataclasses import dataclass

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError
from mocap_ros.evaluation.metrics import ErrorStatistics, Match, measure, mismatch_m
from mocap_ros.evaluation.motion import Motion, Track, nearest_indices, usual_step_s

ACQUISITION_S = 1.0
SAME_FRAME_S = 0.004
NEW_VISIT_GAP_S = 0.5
_ON_FRAMES_SHARE = 0.95


@dataclass(frozen=True, eq=False)
class Visit:
    """One stay of a true person, from `first_s`. The scored `times_s` (F,) have `true` and `estimated` joints."""

    first_s: float
    times_s: Array
    true: Array
    estimated: Array
    match: Match


@dataclass(frozen=True, eq=False)
class Comparison:
    """The truth at the instants compared, every visit, their statistics, and notes on all that was done."""

    truth: Motion
    visits: tuple[Visit, ...]
    statistics: ErrorStatistics
    notes: tuple[str, ...]


def compare(result: Motion, truth: Motion, acquisition_s: float = ACQUISITION_S) -> Comparison:
    """Hold each true person, in each visit, to the one tracked id that follows them best.

    The first `acquisition_s` of a visit, but at most a quarter of it, is not scored. Truth that was not taken
    at the result's frames is interpolated to them.
    """
    if not truth.tracks:
        raise MocapError(f"{truth.name or 'The truth'} holds no frame with a joint. Check the file.")
    frames = result.frame_times(truth.times_s[0], truth.times_s[-1])
    tolerance_s = min(SAME_FRAME_S, usual_step_s(frames) / 4 or SAME_FRAME_S)
    notes = list(truth.notes)
    if not _on_frames(truth.times_s, frames, tolerance_s):
        tracks = {key: _resampled(track, frames) for key, track in truth.tracks.items()}
        truth = Motion({key: track for key, track in tracks.items() if len(track.times_s)}, truth.name)
        notes.append(f"The truth was resampled, linearly, to the result's {1 / usual_step_s(frames):.4g} Hz.")
    if acquisition_s > 0:
        notes.append(f"The first {acquisition_s:g} s of each visit (at most a quarter of it) is not scored.")
    visits, statistics = [], ErrorStatistics()
    for truth_id, track in truth.tracks.items():
        for stay in _stays(track):
            first_s, last_s = track.times_s[stay[[0, -1]]].tolist()
            scored = stay[track.times_s[stay] >= first_s + min(acquisition_s, (last_s - first_s) / 4)]
            times_s, true = track.times_s[scored], track.joints[scored]
            person_id, estimated = _best_follower(result, times_s, true, tolerance_s)
            visits.append(
                Visit(first_s, times_s, true, estimated, Match(truth_id, person_id, measure(estimated, true)))
            )
            statistics.add(visits[-1].match.errors)
    if spare := sorted(set(result.tracks) - {visit.match.person_id for visit in visits}):
        notes.append(f"Tracked ids that stand for nobody in the truth: {', '.join(map(str, spare))}.")
    return Comparison(truth, tuple(visits), statistics, tuple(notes))


def _on_frames(times_s: Array, frames_s: Array, tolerance_s: float) -> bool:
    """Whether the truth was taken at the result's frames: all of them, or only some."""
    if len(frames_s) < 2:
        return True
    nearest = nearest_indices(frames_s, times_s)
    hits = np.unique(nearest[np.abs(frames_s[nearest] - times_s) <= tolerance_s])
    return len(hits) >= _ON_FRAMES_SHARE * len(times_s)


def _resampled(track: Track, frames_s: Array) -> Track:
    first, last = np.searchsorted(frames_s, [track.times_s[0] - SAME_FRAME_S, track.times_s[-1] + SAME_FRAME_S])
    return Track(frames_s[first:last], track.interpolate(frames_s[first:last]))


def _stays(track: Track) -> list[Array]:
    """The frame indices of each visit."""
    present = np.flatnonzero(np.isfinite(track.joints).any(axis=(1, 2)))
    gap_s = max(NEW_VISIT_GAP_S, 1.5 * track.step_s)
    return np.split(present, 1 + np.flatnonzero(np.diff(track.times_s[present]) > gap_s)) if len(present) else []


def _best_follower(result: Motion, times_s: Array, true: Array, tolerance_s: float) -> tuple[int | None, Array]:
    """The id of the track that is nearest to the true joints, and its joints at those times."""
    best_id, best, least = None, np.full_like(true, np.nan), np.inf
    for person_id, track in result.tracks.items():
        if track.times_s[0] > times_s[-1] + tolerance_s or track.times_s[-1] < times_s[0] - tolerance_s:
            continue
        joints = track.joints_at(times_s, tolerance_s)
        if np.isfinite(joints).any() and (cost := mismatch_m(joints, true)) < least:
            best_id, best, least = person_id, joints, cost
    return best_id, best
