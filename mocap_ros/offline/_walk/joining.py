"""First poses and delays of all cameras, by joining one after another to those that saw the walk with it.

One stride is much like the next, so two views alone often allow several delays. The likeliest few rigs are carried
along, and each further camera tells them apart.
"""

import functools
import itertools
import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError
from mocap_ros.offline._walk import labels
from mocap_ros.offline._walk.cameras import Station
from mocap_ros.offline._walk.keypoints import Sightlines, Witness, adjust, common_times, guessed_points
from mocap_ros.offline._walk.timing import DELAYS_S, evidence, scan_delays
from mocap_ros.offline._walk.watching import Track
from mocap_ros.progress import progress_bar

_PARTNERS = 3  # placed cameras that a new one is timed against
_MOST_TRIALS, _TRIAL_SHARE = 5, 0.65
_MOST_DRAFTS, _DRAFT_LAG = 4, 0.3  # this lag and the next are behind the best, in shares of one camera's evidence
_CLEAR_LAG = 0.05
_SAME_DELAY_S, _SAME_TURN_RAD = 0.15, 0.3
_TOGETHER_S, _TOGETHER_GAIN = 0.1, 0.1
_ALIKE_RAD, _ALIKE_GAIN = 0.8, 0.5
_TRIAL_INSTANTS, _FINAL_INSTANTS, _JUDGED_STEP_S = 30, 120, 0.1
_COARSE_M, _FINE_M = (0.3, 0.15, 0.08), (0.05,) * 3
_KEYPOINT_M, _MIDDLE_M = (0.01, 0.07), (0.003, 0.03)  # the noise and the chance level of each kind of miss
_FITTING_M, _LEAST_FITTING = 0.06, 0.68


@dataclass(frozen=True, eq=False)
class _Draft:
    """Some cameras, by their numbers, in one world and on one clock. Those in `mirrored` had to be flipped for it."""

    witnesses: Mapping[int, Witness]
    walkers: Mapping[int, int]
    mirrored: frozenset[int] = frozenset()
    score: float = 0.0

    def lag(self, best: "_Draft") -> float:
        return (best.score - self.score) / (abs(best.score) + 1e-9) * len(best.witnesses)

    def differences(self, other: "_Draft") -> list[int]:
        """The cameras that `other` has at another time or on another side."""
        pairs = {c: (each.station, other.witnesses[c].station) for c, each in self.witnesses.items()}
        return [
            c
            for c, (ours, theirs) in pairs.items()
            if abs(ours.delay_s - theirs.delay_s) > _SAME_DELAY_S
            or np.linalg.norm(ours.camera.rotation[2] - theirs.camera.rotation[2]) > _SAME_TURN_RAD
        ]


def join(stations: Sequence[Station], tracks: Sequence[Sequence[Track]], ends_s: Sequence[float]) -> list[Witness]:
    """The cameras in one world, roughly in metres, on the first one's clock. Their footage ends at `ends_s`."""
    names = [each.camera.name for each in stations]
    best, *others = _Joiner(stations, tracks, ends_s).drafts()
    witnesses = [best.witnesses[c] for c in range(len(stations))]
    if strays := [name for name, share in zip(names, _fitting(witnesses), strict=True) if share < _LEAST_FITTING]:
        raise _unshared(strays, names)
    if best.mirrored:
        flipped = min(best.mirrored, set(range(len(names))) - best.mirrored, key=len)
        raise MocapError(
            f"The footage of {', '.join(names[c] for c in sorted(flipped))} fits the rest only as a mirror image. "
            "If it is of the same walk, turn mirroring off in the camera that has it on, or flip its footage."
        )
    if unsure := [c for each in others if each.lag(best) < _CLEAR_LAG for c in best.differences(each)]:
        raise MocapError(
            f"The walk repeats itself, so the footage of {', '.join(names[c] for c in sorted(set(unsure)))} "
            "fits the rest at more than one delay. Walk a less regular path, stop once and wave an arm; or give the "
            "delays, to a tenth of a second, as input.delays_s in --config."
        )
    first_s = witnesses[0].station.delay_s
    witnesses = [replace(w, station=replace(w.station, delay_s=w.station.delay_s - first_s)) for w in witnesses]
    return adjust(witnesses, common_times(witnesses, _FINAL_INSTANTS), _FINE_M * 2)


def leaving_out(faulty: Sequence[str], names: Sequence[str]) -> str:
    """The end of a sentence of advice: how to go on without the `faulty` cameras, if enough others are left."""
    rest = [name for name in names if name not in faulty]
    return f"; or calibrate the others with --cameras {shlex.quote(','.join(rest))}" if len(rest) > 1 else ""


def _unshared(strays: Sequence[str], names: Sequence[str]) -> MocapError:
    return MocapError(
        f"The movement in the footage of {', '.join(strays)} matches that of no other camera, at any delay up to "
        f"{DELAYS_S[-1]:.0f} s. Walk alone for a few seconds where two cameras see all of you at once"
        f"{leaving_out(strays, names)}. Give longer delays as input.delays_s in --config."
    )


class _Joiner:
    def __init__(self, stations: Sequence[Station], tracks: Sequence[Sequence[Track]], ends_s: Sequence[float]) -> None:
        self._stations, self._tracks, self._ends_s = stations, tracks, ends_s
        self._walkers = [labels.walkers(each) for each in tracks]
        self._scan = functools.cache(self._scanned)

    def drafts(self) -> list[_Draft]:
        """The likeliest rigs, the best first."""
        numbers = sorted(range(len(self._stations)), key=lambda c: -labels.travel(self._walkers[c][0]))
        pairs = itertools.combinations(numbers[: _PARTNERS + 1], 2)
        first = max(pairs, key=lambda pair: self._scan(pair[0], 0, pair[1], 0, False).max())[0]
        drafts = [
            _Draft({first: Witness(self._stations[first], track)}, {first: index})
            for index, track in enumerate(self._walkers[first])
        ]
        with progress_bar("poses", len(numbers) - 1, "cameras") as advance:
            while waiting := [c for c in numbers if c not in drafts[0].witnesses]:
                camera = max(waiting, key=lambda c: self._timing(drafts[0], c, 0, False).max())
                grown = sorted((new for old in drafts for new in self._grown(old, camera)), key=lambda new: -new.score)
                if not grown:
                    raise _unshared([self._stations[camera].camera.name], [each.camera.name for each in self._stations])
                drafts = [self._relabelled(each) for each in _likeliest(grown, first)]
                advance(1)
        return drafts

    def _relabelled(self, draft: _Draft) -> _Draft:
        witnesses = dict(draft.witnesses)
        for c in witnesses:
            others = [each for other, each in witnesses.items() if other != c]
            witnesses[c] = labels.relabelled(witnesses[c], [] if c in draft.mirrored else self._tracks[c], others)
        return replace(draft, witnesses=witnesses)

    def _scanned(self, first: int, first_walker: int, second: int, second_walker: int, swapped: bool) -> Array:
        if first > second:
            return self._scan(second, second_walker, first, first_walker, swapped)[::-1]
        track = self._walkers[second][second_walker]
        return scan_delays(self._walkers[first][first_walker], labels.from_behind(track) if swapped else track)

    def _timing(self, draft: _Draft, camera: int, walker: int, swapped: bool) -> Array:
        """The evidence for each of `DELAYS_S`, from the first cameras of the draft that saw anything with this one."""
        scans = (
            np.interp(DELAYS_S - witness.station.delay_s, DELAYS_S, scan, 0, 0)
            for other, witness in draft.witnesses.items()
            if (
                scan := self._scan(other, draft.walkers[other], camera, walker, swapped != (other in draft.mirrored))
            ).any()
        )
        total = sum((each**2 for each in itertools.islice(scans, _PARTNERS)), np.zeros(len(DELAYS_S)))
        return np.asarray(np.sqrt(total) * self._gain(draft.witnesses, camera, DELAYS_S))

    def _gain(self, witnesses: Mapping[int, Witness], camera: int, delays_s: Array) -> Array:
        """Cameras are often started or stopped together, and a wrong delay seldom makes it seem so."""
        others = {c: each.station.delay_s for c, each in witnesses.items() if c != camera}
        likely_s = [*others.values(), *(s + self._ends_s[camera] - self._ends_s[c] for c, s in others.items())]
        nearest_s = np.abs(np.subtract.outer(delays_s, likely_s)).min(axis=-1)
        return np.asarray(1 + _TOGETHER_GAIN * np.exp(-((nearest_s / _TOGETHER_S) ** 4)))

    def _grown(self, draft: _Draft, camera: int) -> Iterator[_Draft]:
        peaks = []
        for walker, swapped in itertools.product(range(len(self._walkers[camera])), (False, True)):
            timing = self._timing(draft, camera, walker, swapped)
            highest = np.lib.stride_tricks.sliding_window_view(np.pad(timing, 3), 7).max(axis=1)
            peaks += [(timing[i], DELAYS_S[i], walker, swapped) for i in np.flatnonzero(timing == highest)]
        peaks.sort(reverse=True)
        for height, delay_s, walker, swapped in peaks[:_MOST_TRIALS]:
            if height > _TRIAL_SHARE * peaks[0][0]:
                station, track = replace(self._stations[camera], delay_s=delay_s), self._walkers[camera][walker]
                trial = replace(draft, walkers={**draft.walkers, camera: walker})
                yield self._tried(trial, camera, Witness(station, labels.from_behind(track) if swapped else track))
                if swapped:
                    trial = replace(trial, mirrored=draft.mirrored | {camera})
                    yield self._tried(trial, camera, Witness(station, labels.in_mirror(track, station.camera.size[0])))

    def _tried(self, draft: _Draft, camera: int, witness: Witness) -> _Draft:
        witnesses = list(draft.witnesses.values())
        witnesses.append(_placed(witness, witnesses))
        times_s = common_times(witnesses, _TRIAL_INSTANTS)
        *others, witness = adjust(witnesses, times_s, _COARSE_M)
        witness = labels.relabelled(witness, [] if camera in draft.mirrored else self._tracks[camera], others)
        witnesses = adjust([*others, witness], times_s, _FINE_M)
        found = dict(zip([*draft.witnesses, camera], witnesses, strict=True))
        gains = [self._gain(found, c, np.array(each.station.delay_s)) for c, each in found.items()]
        return replace(draft, witnesses=found, score=float(_evidence(witnesses) @ gains))


def _likeliest(ranked: Sequence[_Draft], first: int) -> list[_Draft]:
    """The best drafts that differ, and the best for each person: a later camera may see only one of them."""
    kept: list[_Draft] = []
    for each in ranked:
        is_close = len(kept) < _MOST_DRAFTS and each.lag(ranked[0]) < _DRAFT_LAG and all(map(each.differences, kept))
        if is_close or all(each.walkers[first] != other.walkers[first] for other in kept):
            kept.append(each)
    return kept


def _placed(witness: Witness, others: Sequence[Witness]) -> Witness:
    """The camera turned and put so that its own guesses of the keypoints lie on the others'."""
    station, track = witness.station, witness.track
    lines = Sightlines(others, track.times_s - station.delay_s)
    points, weights = lines.points(), lines.weights.max(axis=0) * track.visibility + 1e-9
    rays, distances = guessed_points(station.camera, track)
    guesses, robust = rays * distances[..., None], weights
    theirs, ours = (each - each.mean(axis=1, keepdims=True) for each in (points, guesses))
    for _ in range(3):
        turn = Rotation.align_vectors(ours.reshape(-1, 3), theirs.reshape(-1, 3), robust.ravel())[0].as_matrix()
        robust = weights / (1 + ((theirs @ turn.T - ours) ** 2).sum(axis=2) / _COARSE_M[1] ** 2)
    shift = np.average((guesses - points @ turn.T).reshape(-1, 3), axis=0, weights=robust.ravel())
    return Witness(replace(station, camera=replace(station.camera, rotation=turn, translation=shift)), track)


def _misses(witnesses: Sequence[Witness]) -> tuple[Array, Array, Array]:
    """From the keypoints' rays to their points (cameras, N, keypoints, 3), their weights, and the points' middle."""
    times_s = common_times(witnesses, _FINAL_INSTANTS * len(witnesses))
    lines = Sightlines(witnesses, np.unique(np.round(times_s / _JUDGED_STEP_S)) * _JUDGED_STEP_S)
    points = lines.points()
    return np.cross(points - lines.guesses, lines.rays), lines.weights * lines.shared, np.median(points, axis=(0, 1))


def _evidence(witnesses: Sequence[Witness]) -> Array:
    """Each camera's: from its keypoints, and from their mean, which is far more precise and shows the path."""
    misses, weights, middle = _misses(witnesses)
    # From one side the network makes the same errors. On a round walk, a wrong delay could put all cameras there.
    sides = np.array([each.station.camera.centre - middle for each in witnesses])
    sides /= np.linalg.norm(sides, axis=1, keepdims=True)
    apart = np.sort(np.linalg.norm(sides[:, None] - sides, axis=2), axis=1)[:, 1]
    misses = misses * (1 + _ALIKE_GAIN * np.exp(-((apart / _ALIKE_RAD) ** 2)))[:, None, None, None]
    lengths = np.linalg.norm(misses, axis=-1)
    robust = (weights / (1 + (lengths / _COARSE_M[-1]) ** 2))[..., None]
    means = np.linalg.norm((misses * robust).sum(axis=2) / (robust.sum(axis=2) + 1e-9), axis=-1)
    singly = evidence(lengths.reshape(len(sides), -1), weights.reshape(len(sides), -1), *_KEYPOINT_M)
    return np.asarray(singly + evidence(means, weights.sum(axis=2), *_MIDDLE_M))


def _fitting(witnesses: Sequence[Witness]) -> Array:
    """The share of each camera's keypoints that fit the others'."""
    misses, weights, _ = _misses(witnesses)
    near = np.linalg.norm(misses, axis=-1) < _FITTING_M
    return np.asarray((weights * near).sum(axis=(1, 2)) / (weights.sum(axis=(1, 2)) + 1e-9))
