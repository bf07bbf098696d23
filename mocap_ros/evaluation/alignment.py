"""Fitting a time offset and a rigid transform, for truth from a system with its own clock or world.

Both flatter a result, so they are made only on request, and always leave a note.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.spatial.transform import Rotation

from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError
from mocap_ros.evaluation.comparison import compare
from mocap_ros.evaluation.metrics import LIMB_JOINTS
from mocap_ros.evaluation.motion import Motion, Track

_SEARCH_STEP_S = 0.05
_MOST_OFFSETS = 20_000
_COARSE_FRAMES, _FINE_FRAMES = 60, 1000
_LEAST_OVERLAP = 0.5  # of the shorter track
_CANDIDATES = 4  # the longest tracked people
_OUTLIER_M = 0.1
_FARTHEST_M = 0.5  # a lost limb counts no more than this
_DISTINCT_S = 0.3
_CLEAR_WIN = 1.15


@dataclass(frozen=True)
class _Fit:
    cost_m: float
    offset_s: float
    track: Track
    rival_s: float | None = None  # another offset that fits about as well


def fit_truth(result: Motion, truth: Motion, time_offset: bool, rigid: bool) -> Motion:
    """The truth, moved in time, in space or in both to where it best matches the result."""
    if not time_offset and not rigid:
        return truth
    true = max(truth.tracks.values(), key=lambda track: len(track.times_s), default=None)
    tracks = sorted(result.tracks.values(), key=lambda track: -len(track.times_s))[:_CANDIDATES]
    fits = [
        _fit_offset(track, true, rigid)
        if time_offset
        else _Fit(_cost(track, true, 0.0, rigid, _FINE_FRAMES), 0.0, track)
        for track in tracks
        if true is not None and len(track.times_s) >= _LEAST_OVERLAP * len(tracks[0].times_s)
    ]
    best = min(fits, key=lambda fit: fit.cost_m, default=None)
    if true is None or best is None or not math.isfinite(best.cost_m):
        fix = "Check that both are of the same trial" if time_offset else "Add --time-offset fit"
        raise MocapError(f"{result.name} and {truth.name} share too few joints and frames to be fitted. {fix}.")
    if time_offset:
        note = f"FITTED time offset: {best.offset_s:+.4f} s was added to the truth's times."
        if best.rival_s is not None:
            note += f" It is uncertain: {best.rival_s:+.2f} s fits about as well, as in still or repeated motion."
        truth = truth.moved(delay_s=best.offset_s, note=note)
    return _align(result, truth, _rigid(*_pairs(best.track, true, best.offset_s, _FINE_FRAMES))) if rigid else truth


def _align(result: Motion, truth: Motion, first_guess: Array) -> Motion:
    """Refine a transform that was found for one person on everybody."""
    visits = compare(result, truth.moved(first_guess)).visits
    found, true = _common(
        *(np.concatenate([getattr(visit, side) for visit in visits]) for side in ("estimated", "true"))
    )
    transform = _rigid(found, true) @ first_guess if len(found) > 2 else first_guess
    turn = Rotation.from_matrix(transform[:3, :3]).as_rotvec(degrees=True)
    note = (
        f"FITTED rigid alignment: the truth was turned by {np.linalg.norm(turn):.2f} degrees (rotation vector "
        f"{_triple(turn, 2)}), then shifted by {_triple(1000 * transform[:3, 3], 1)} mm. Errors are not absolute."
    )
    return truth.moved(transform, note=note)


def _triple(values: Array, digits: int) -> str:
    return ", ".join(f"{value + 0.0:.{digits}f}" for value in values.round(digits).tolist())


def _fit_offset(track: Track, true: Track, rigid: bool) -> _Fit:
    """Try every offset at which the two overlap by half, then refine the best."""
    overlap_s = _LEAST_OVERLAP * min(np.ptp(track.times_s), np.ptp(true.times_s))
    first, last = track.times_s[0] - true.times_s[-1] + overlap_s, track.times_s[-1] - true.times_s[0] - overlap_s
    offsets, step_s = np.linspace(
        first, last, min(int((last - first) / _SEARCH_STEP_S) + 2, _MOST_OFFSETS), retstep=True
    )
    costs = np.array([_cost(track, true, offset, rigid, _COARSE_FRAMES) for offset in offsets])
    if not np.isfinite(costs).any():
        return _Fit(math.inf, 0.0, track)

    def refined(index: int) -> tuple[float, float]:
        def cost(change_s: float) -> float:
            return min(_cost(track, true, offsets[index] + change_s, rigid, _FINE_FRAMES), 2 * _FARTHEST_M)

        found = minimize_scalar(cost, bounds=(-step_s, step_s), method="bounded", options={"xatol": 1e-5})
        return float(found.fun) if found.fun <= _FARTHEST_M else math.inf, float(offsets[index] + found.x)

    # The search is too coarse to rank strides of a gait, so the few best valleys are each refined.
    valleys: list[tuple[float, float]] = []
    while np.isfinite(costs).any() and len(valleys) < _CANDIDATES:
        valleys.append(refined(index := int(costs.argmin())))
        costs[np.abs(offsets - offsets[index]) < _DISTINCT_S] = np.inf
    (cost_m, offset_s), *others = sorted(valleys)
    return _Fit(cost_m, offset_s, track, next((at for cost, at in others if cost <= _CLEAR_WIN * cost_m + 1e-6), None))


def _pairs(track: Track, true: Track, offset_s: float, most_frames: int) -> tuple[Array, Array]:
    """Estimated and true limb joints (N, 3) of evenly spread frames that both have."""
    first, last = np.searchsorted(track.times_s, true.times_s[[0, -1]] + offset_s + np.array([-1e-6, 1e-6]))
    frames = np.arange(first, last, 1 + (last - first) // most_frames)
    return _common(track.joints[frames], true.interpolate(track.times_s[frames] - offset_s))


def _common(estimated: Array, true: Array) -> tuple[Array, Array]:
    estimated, true = estimated[:, LIMB_JOINTS].reshape(-1, 3), true[:, LIMB_JOINTS].reshape(-1, 3)
    both = np.isfinite(estimated + true).all(axis=1)
    return estimated[both], true[both]


def _cost(track: Track, true_track: Track, offset_s: float, rigid: bool, most_frames: int) -> float:
    estimated, true = _pairs(track, true_track, offset_s, most_frames)
    if len(true) < len(LIMB_JOINTS):
        return math.inf
    if rigid:
        transform = _rigid(estimated, true, rounds=2)
        true = true @ transform[:3, :3].T + transform[:3, 3]
    return float(np.minimum(np.linalg.norm(estimated - true, axis=1), _FARTHEST_M).mean())


def _rigid(estimated: Array, true: Array, rounds: int = 8) -> Array:
    """The transform (4, 4) that takes the true points onto the estimated ones, with Cauchy weights against outliers."""
    transform, weights = np.eye(4), np.ones(len(true))
    for _ in range(rounds):
        goal, source = weights @ estimated / weights.sum(), weights @ true / weights.sum()
        u, _, vt = np.linalg.svd((estimated - goal).T * weights @ (true - source))
        rotation = u * [1, 1, np.linalg.det(u @ vt)] @ vt
        transform[:3, :3], transform[:3, 3] = rotation, goal - rotation @ source
        misses = estimated - true @ rotation.T - transform[:3, 3]
        weights = 1 / (1 + (misses * misses).sum(axis=1) / _OUTLIER_M**2)
    return transform
