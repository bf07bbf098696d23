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
MAX_FRAMES = 5_000_000
_ON_FRAMES_SHARE = 0.95


@dataclass(frozen=True, eq=False)
class Visit:
    """One stay of a true person in the volume: `times_s` (F,), and `true` and `estimated` joints (F, 15, 3)."""

    times_s: Array
    true: Array
    estimated: Array
    match: Match


@dataclass(frozen=True, eq=False)
class Comparison:
    """Every visit, the statistics of all of them, and notes on how they were made."""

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
    frames = frame_times(result, truth.times_s[0], truth.times_s[-1])
    tolerance_s = min(SAME_FRAME_S, usual_step_s(frames) / 4 or SAME_FRAME_S)
    notes = []
    tracks = truth.tracks
    if not _on_frames(truth.times_s, frames, tolerance_s):
        tracks = {key: _resampled(track, frames) for key, track in tracks.items()}
        notes.append(f"The truth was resampled, linearly, to the result's {1 / usual_step_s(frames):.4g} Hz.")
    if acquisition_s > 0:
        notes.append(f"The first {acquisition_s:g} s of each visit (at most a quarter of it) is not scored.")
    visits = [
        _follow(result, truth_id, track.times_s[scored], track.joints[scored], tolerance_s)
        for truth_id, track in tracks.items()
        for scored in _scored_frames(track, acquisition_s)
    ]
    statistics = ErrorStatistics()
    for visit in visits:
        statistics.add(visit.match.errors)
    if spare := sorted(set(result.tracks) - {visit.match.person_id for visit in visits}):
        notes.append(f"Tracked people who stand for nobody in the truth: {', '.join(map(str, spare))}.")
    return Comparison(tuple(visits), statistics, tuple(notes))


def frame_times(motion: Motion, first_s: float, last_s: float) -> Array:
    """The motion's frames from `first_s` to `last_s`, with those filled in at its usual rate that hold nobody."""
    times, step_s = motion.times_s, usual_step_s(motion.times_s)
    if not step_s:
        return times
    if (last_s - first_s) / step_s > MAX_FRAMES:
        raise MocapError(
            f"{last_s - first_s:g} s at the {1 / step_s:g} Hz of {motion.name or 'the result'} are more than "
            f"{MAX_FRAMES} frames, which is the limit. Check that all times are in seconds."
        )
    numbers = np.concatenate([[0], np.cumsum(np.maximum(np.round(np.diff(times) / step_s), 1))])
    # Beyond both ends, the frames go on at the usual rate.
    reach = max(times[0] - first_s, last_s - times[-1], 0.0) // step_s + 2
    numbers = np.concatenate([[-reach], numbers, [numbers[-1] + reach]])
    times = np.concatenate([[times[0] - reach * step_s], times, [times[-1] + reach * step_s]])
    first, last = np.interp([first_s, last_s], times, numbers)
    return np.asarray(np.interp(np.arange(np.ceil(first - 0.01), last + 0.01), numbers, times))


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


def _scored_frames(track: Track, acquisition_s: float) -> list[Array]:
    """The frame indices of each visit."""
    present = np.flatnonzero(np.isfinite(track.joints).any(axis=(1, 2)))
    gap_s = max(NEW_VISIT_GAP_S, 1.5 * track.step_s)
    visits = np.split(present, 1 + np.flatnonzero(np.diff(track.times_s[present]) > gap_s)) if len(present) else []
    times = [track.times_s[frames] for frames in visits]
    return [
        frames[at >= at[0] + min(acquisition_s, (at[-1] - at[0]) / 4)] for frames, at in zip(visits, times, strict=True)
    ]


def _follow(result: Motion, truth_id: int, times_s: Array, true: Array, tolerance_s: float) -> Visit:
    best_id, best, least = None, np.full_like(true, np.nan), np.inf
    for person_id, track in result.tracks.items():
        if track.times_s[0] > times_s[-1] + tolerance_s or track.times_s[-1] < times_s[0] - tolerance_s:
            continue
        frames = track.frames_at(times_s, tolerance_s)
        joints = np.where((frames >= 0)[:, None, None], track.joints[frames], np.nan)
        if (frames >= 0).any() and (cost := mismatch_m(joints, true)) < least:
            best_id, best, least = person_id, joints, cost
    return Visit(times_s, true, best, Match(truth_id, best_id, measure(best, true)))
