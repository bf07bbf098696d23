"""Which faults explain a disagreement.

Real masks always disagree somewhat, so no level proves a fault. The proof is that undoing it makes many rays hit and
hardly any miss, in frames that took no part in the search.
"""

import itertools
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial, reduce
from typing import TypeVar

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.rig import _axes
from mocap_ros.rig.diagnosis.agreement import HIT_M, Agreement, Group, Reading
from mocap_ros.rig.diagnosis.faults import Context, Crop, Fault, HalfTurn, Lag, Mirror, OtherAxes, Swap, Swivel

MAX_FAULTS = 4
MAX_SWIVEL_DEG = 12.0
SURE_TURN_OF_TWO_DEG = 4.0

_MENDED_PER_BROKEN = 5.0
_LEAST_MENDED_M = 0.0003  # a ray, on average
_LEAST_BLAME, _MOST_NEAR_MISSES, _MOST_MISSES = 0.005, 0.1, 0.55  # shares of the rays
# A turn of 2 degrees makes 17 % of the rays miss, or more. One fitted to clutter or holes in masks won up to 9 %.
_LEAST_GAIN = 0.12
_PROBE_LAGS_S = (0.033, 0.1, 0.23, 0.45, 0.8, 1.2)
_PROBES_M = (0.07, 0.3, 0.7, 1.2)  # how far a trial turn moves the person in the picture
_GROSS_COST = 0.85
_FINEST_M = 0.004
_ROLL_LEVER_M = 2.0
_LEAST_SWIVEL_DEG, _LEAST_SWIVEL_M = 0.8, 0.08  # less than both is ordinary calibration error

Kind = TypeVar("Kind", bound=Fault)


@dataclass(frozen=True)
class Explanation:
    """`rivals` explain the footage as well as the first of `faults`. A fault that is not `lasting` came or went."""

    faults: tuple[Fault, ...] = ()
    rivals: tuple[Fault, ...] = ()
    lasting: bool = True


@dataclass(frozen=True, eq=False)
class _Change:
    """Metres of miss that one reading has mended and broken of another: means over rays, for each sampled frame."""

    mended_m: Array
    broken_m: Array

    def proves(self, ratio: float = _MENDED_PER_BROKEN, least_m: float = _LEAST_MENDED_M) -> bool:
        return len(self.mended_m) >= 3 and bool(self.mended_m.mean() > ratio * self.broken_m.mean() + least_m)


class Search:
    """Adds the fault that helps most until none does, then keeps those that the held-out frames prove."""

    def __init__(self, agreement: Agreement, context: Context) -> None:
        self._agreement, self._context = agreement, context
        self._count = len(context.names)
        self._least_gain = _LEAST_GAIN / (2 if self._count == 2 else 1)  # of two, only rays near the ends can miss
        rig = agreement.rig
        self._distances_m = [max(float(np.linalg.norm(c.centre - rig.volume.centre_m)), 1.0) for c in rig.cameras]

    def explain(self) -> Explanation:
        """The faults of the footage as it was given."""
        judge = Search(self._agreement.held_out, self._context)
        faults: list[Fault] = []
        first_round: list[Fault] = []
        for _ in range(MAX_FAULTS):
            reading = self._reading(faults)
            options = sorted(self._options(reading), key=lambda fault: self._cost(fault, reading))
            options = [
                fault
                for fault in options
                if all(each._change(reading, fault.undone(reading)).proves(1.5) for each in (self, judge))
            ]
            if not options:
                break
            first_round = first_round or options
            faults.append(options[0])
            if isinstance(options[0], Lag):
                faults = self._retimed(faults)
            if not self._mends(faults, anywhere=True):
                return Explanation()
        faults = self._polished(_with_one_mirror(faults))
        for fault in faults[::-1]:
            if self._is_slight(fault) or not judge._proves(fault, faults):
                faults.remove(fault)
        if not faults or not judge._mends(faults):
            return Explanation()
        final = self._reading(faults)
        rivals = [
            rival
            for rival in first_round
            if type(rival) is type(faults[0]) is not Lag
            and rival.cameras != faults[0].cameras
            and len(rival.cameras) <= len(faults[0].cameras)
            and not (all if self._count == 2 else any)(
                each._change(self._reading([rival, *faults[1:]]), final).proves(1.5, _LEAST_MENDED_M / 3)
                for each in (self, judge)
            )
        ]
        needs = [
            each._need_of(fault, faults) for fault in faults if not isinstance(fault, Lag) for each in (self, judge)
        ]
        lasting = all(np.all(need.broken_m < 2 * need.mended_m + _LEAST_MENDED_M) for need in needs)
        return Explanation(tuple(_against_the_majority(faults, final)), tuple(rivals), lasting)

    def _proves(self, fault: Fault, faults: Sequence[Fault]) -> bool:
        """Whether `faults` need this one. A turn, which is free to fit anything a little, must matter to many rays."""
        if isinstance(fault, Swivel):
            before, after = self._reading([other for other in faults if other is not fault]), self._reading(faults)
            gain = self._missing(before, fault.cameras[0]) - self._missing(after, fault.cameras[0])
            if gain < (self._least_gain if np.linalg.norm(fault.angles_deg) < SURE_TURN_OF_TWO_DEG else _LEAST_GAIN):
                return False
        return self._need_of(fault, faults).proves()

    def _missing(self, reading: Reading, camera: int) -> float:
        """The share of the rays that miss, in a camera's groups."""
        shares = np.add(*self._agreement.shares(reading))[[camera in group for group in self._agreement.groups]]
        return float(np.nansum(shares) / max(np.isfinite(shares).sum(), 1))

    def _mends(self, faults: Sequence[Fault], anywhere: bool = False) -> bool:
        """Whether most rays now hit, for all the cameras at fault or `anywhere`. Chaos always has room to improve."""
        misses = self._agreement.least_by_camera(np.add(*self._agreement.shares(self._reading(faults))))
        near = self._agreement.least_by_camera(self._agreement.shares(self._reading(faults))[0])
        if self._count == 2:  # two outlines can be turned to fit almost any defect of a mask
            return bool(misses.max() < _MOST_NEAR_MISSES / 2)
        if anywhere:
            return bool(misses.min() < _MOST_MISSES + 0.1)
        return all(misses[c] < _MOST_MISSES and near[c] < _MOST_NEAR_MISSES for fault in faults for c in fault.cameras)

    def _reading(self, faults: Sequence[Fault]) -> Reading:
        return reduce(lambda reading, fault: fault.undone(reading), faults, self._agreement.as_given)

    def _need_of(self, fault: Fault, faults: Sequence[Fault]) -> _Change:
        return self._change(self._reading([other for other in faults if other is not fault]), self._reading(faults))

    def _change(self, before: Reading, after: Reading) -> _Change:
        """Rays that miss either way are of something else, and say nothing."""
        old, new = self._agreement.misses(before), self._agreement.misses(after)
        compared = ~np.isnan(old + new) & ((old != new) & ~np.isnan(old + new)).any(axis=(1, 2), keepdims=True)
        mended = np.where(compared & (new < HIT_M) & (old > new), old - new, 0).sum(axis=(0, 2))
        broken = np.where(compared & (old < HIT_M) & (new > old), new - old, 0).sum(axis=(0, 2))
        rays = compared.sum(axis=(0, 2))
        return _Change(mended[rays > 0] / rays[rays > 0], broken[rays > 0] / rays[rays > 0])

    def _cost(self, fault: Fault, reading: Reading, most: float = np.inf) -> float:
        """The mean miss with the fault undone, as a share of that without. The simpler of two equals wins.

        It is infinite as soon as it is sure to exceed `most`.
        """
        agreement, undone = self._agreement, fault.undone(reading)
        old, groups = agreement.misses(reading), agreement.groups
        left_m = most * (np.nansum(old) + 1e-9)
        for index in sorted(range(len(groups)), key=lambda index: len({*groups[index]} & {*fault.cameras})):
            left_m -= np.nansum(agreement.group_misses(undone, groups[index])[~np.isnan(old[index])])
            if left_m < 0:
                return np.inf
        new = agreement.misses(undone)
        compared = ~np.isnan(old + new)
        if compared.sum() < 0.4 * np.sum(~np.isnan(old)):
            return np.inf
        parts = 1 if isinstance(fault, OtherAxes) and fault.taken != _axes.OPTICAL else len(fault.cameras)
        return float(new[compared].sum() / (old[compared].sum() + 1e-9)) + 0.005 * parts

    def _options(self, reading: Reading) -> list[Fault]:
        suspects, blame = self._suspects(reading)
        gross = [*self._gross_faults(suspects), *self._mirrors(suspects, reading)]
        gross = [fault for fault in gross if self._cost(fault, reading, _GROSS_COST) < _GROSS_COST]
        if gross and min(self._cost(fault, reading) for fault in gross) < 0.15:
            return gross
        lags = [self._best_lag(camera, reading, blame[camera] > 0.12) for camera in suspects]
        misplaced = [camera for camera in suspects if self._missing(reading, camera) > self._least_gain]
        swivels = [self._best_swivel(camera, reading, blame[camera] > 0.4) for camera in misplaced]
        return [*gross, *(fault for fault in (*lags, *swivels) if fault)]

    def _suspects(self, reading: Reading) -> tuple[list[int], Array]:
        """The cameras worth trying, and the share of the rays that each may be to blame for."""
        near, far = self._agreement.shares(reading)
        blame = self._agreement.least_by_camera(near + far * np.where(far > 0.3, 1.0, 0.2))
        # In a small rig even the best group has a share of the masks' own defects.
        least = max((0.6 if self._count <= 4 else 0.2) * blame.max(), _LEAST_BLAME)
        return sorted(int(camera) for camera in np.argsort(-blame)[:8] if blame[camera] > least), blame

    def _gross_faults(self, suspects: list[int]) -> Iterator[Fault]:
        if not suspects:
            return
        everyone = tuple(range(self._count))
        if len(suspects) == self._count <= 4:
            orders = list(itertools.permutations(everyone))[1:]
        else:  # a pair, or names that are all off by one
            orders = [everyone[1:] + everyone[:1], everyone[-1:] + everyone[:-1]] if len(suspects) > 2 else []
            for first, second in itertools.combinations(suspects, 2):
                orders.append(tuple({first: second, second: first}.get(camera, camera) for camera in everyone))
        for order in orders:
            moved = tuple(camera for camera in everyone if order[camera] != camera)
            yield Swap(moved, tuple(order[camera] for camera in moved))
        known, names, models = self._context.understanding, self._context.names, self._agreement.rig.cameras
        tagged = tuple(camera for camera in everyone if known.tags_deg.get(names[camera]) == 180)
        yield from map(HalfTurn, sorted({*((camera,) for camera in suspects), everyone, tagged or everyone}))
        if self._context.settings.camera_axes == "auto":
            taken = self._agreement.rig.calibrated_axes
            yield from (OtherAxes(everyone, taken, axes) for axes in _axes.alternatives(taken))
        spare = {
            camera: np.subtract(known.calibrated_sizes.get(names[camera], (0, 0)), models[camera].size)
            for camera in everyone
            if not self._context.numbers("crops_px", camera, ()) + self._context.numbers("turns_deg", camera, ())
        }
        smaller = tuple(camera for camera in spare if spare[camera].min() > 0)
        for cameras, share in itertools.product(sorted({*((camera,) for camera in smaller), smaller} - {()}), (0.5, 0)):
            sizes = tuple(known.calibrated_sizes[names[camera]] for camera in cameras)
            yield Crop(cameras, sizes, tuple(tuple(share * spare[camera]) for camera in cameras))

    def _mirrors(self, suspects: list[int], reading: Reading) -> list[Mirror]:
        """Each suspect, all cameras, and the best of all choices among the suspects."""
        if not suspects:
            return []

        @cache
        def miss_m(group: Group, cameras: tuple[int, ...]) -> float:
            return float(np.nansum(self._agreement.group_misses(Mirror(cameras).undone(reading), group)))

        def total_m(cameras: tuple[int, ...]) -> float:
            return sum(miss_m(group, tuple(c for c in cameras if c in group)) for group in self._agreement.groups)

        best = min(
            (some for n in range(len(suspects)) for some in itertools.combinations(suspects, n + 1)), key=total_m
        )
        return list(map(Mirror, sorted({*((camera,) for camera in suspects), tuple(range(self._count)), best})))

    def _promises(self, probe: Fault, reading: Reading) -> bool:
        return self._cost(probe, reading, 1.0) < 1 and self._change(reading, probe.undone(reading)).proves(1.3)

    def _best_lag(self, camera: int, reading: Reading, widely: bool) -> Lag | None:
        probe = self._lag_probe(camera, reading, widely)
        return self._refined_lag(probe, reading) if self._promises(probe, reading) else None

    def _lag_probe(self, camera: int, reading: Reading, widely: bool) -> Lag:
        lags_s = _PROBE_LAGS_S if widely else _PROBE_LAGS_S[:3]
        sizes = sorted({max(1, round(lag_s / self._agreement.period_s)) for lag_s in lags_s})
        probes = [Lag((camera,), sign * size) for size in sizes for sign in (1, -1)]
        return min(probes, key=lambda lag: self._cost(lag, reading, 1.0))

    def _refined_lag(self, lag: Lag, reading: Reading) -> Lag:
        for step in (8, 4, 2, 1):
            if step <= max(1, abs(lag.frames) // 2):
                lag = self._descended(lag, reading, partial(_lags_beside, by=step))
        return lag

    def _best_swivel(self, camera: int, reading: Reading, widely: bool) -> Swivel | None:
        still = Swivel((camera,), (0.0, 0.0, 0.0))
        steps_m = _PROBES_M if widely else _PROBES_M[:1]
        probes = [(probe, step_m) for step_m in steps_m for probe in self._turned_by(still, step_m)]
        probe, step_m = min(probes, key=lambda item: self._cost(item[0], reading, 1.0), default=(still, 0.0))
        return self._refined_swivel(probe, reading, step_m) if self._promises(probe, reading) else None

    def _refined_swivel(self, swivel: Swivel, reading: Reading, step_m: float) -> Swivel:
        while step_m > _FINEST_M:
            swivel = self._descended(swivel, reading, lambda at, by=step_m: self._turned_by(at, by))  # type: ignore[misc]
            step_m /= 2
        return swivel

    def _turned_by(self, swivel: Swivel, step_m: float) -> list[Swivel]:
        camera, distance_m = self._agreement.rig.cameras[swivel.cameras[0]], self._distances_m[swivel.cameras[0]]
        # Roll about the middle of the picture: in a cropped one, a roll about the optical axis is a shift.
        aim = camera.rotation @ camera.rays(np.array(camera.size) / 2)
        steps_deg = np.degrees(step_m * np.vstack([np.eye(3)[:2] / distance_m, aim / _ROLL_LEVER_M]))
        steps_deg = steps_deg if step_m <= _PROBES_M[1] else steps_deg[:2]
        turns = swivel.angles_deg + np.vstack([steps_deg, -steps_deg])
        return [replace(swivel, angles_deg=tuple(turn)) for turn in turns if np.linalg.norm(turn) <= MAX_SWIVEL_DEG]

    def _descended(self, fault: Kind, reading: Reading, neighbours: Callable[[Kind], list[Kind]]) -> Kind:
        cost = self._cost(fault, reading)
        for _ in range(6):
            costs = ((self._cost(near, reading), near) for near in neighbours(fault))
            best_cost, best = min(costs, key=lambda item: item[0], default=(cost, fault))
            if best_cost > cost - 1e-4:
                break
            fault, cost = best, best_cost
        return fault

    def _retimed(self, faults: list[Fault]) -> list[Fault]:
        """Cameras that were started one by one each have a lag of their own, and each hides the others'."""
        for _ in range(3):
            reading = self._reading(faults)
            suspects = self._suspects(reading)[0]
            for camera in suspects:
                so_far = self._reading(faults)
                probe = self._lag_probe(camera, so_far, widely=False)
                if self._cost(probe, so_far, 1.0) < 0.97:
                    faults = [*faults, self._refined_lag(probe, so_far)]
            # Two against two: neither gains by moving alone.
            so_far = self._reading(faults)
            pairs = [Lag(pair, step) for pair in itertools.combinations(suspects[:4], 2) for step in (1, -1)]
            together = min(pairs, key=lambda lag: self._cost(lag, so_far), default=None)
            if together and self._cost(together, so_far) < 0.9:
                faults = [*faults, self._refined_lag(together, so_far)]
            if self._reading(faults).lags == reading.lags:
                break
        return _against_the_majority(faults, self._reading(faults))

    def _polished(self, faults: list[Fault]) -> list[Fault]:
        """Each measured again with the others undone, which blurred it when it was found."""
        for index, fault in enumerate(faults if len(faults) > 1 else ()):
            rest = self._reading([other for other in faults if other is not fault])
            if isinstance(fault, Swivel):
                faults[index] = self._refined_swivel(fault, rest, _PROBES_M[0] / 2)
            elif isinstance(fault, Lag):
                faults[index] = self._refined_lag(fault, rest)
        return faults

    def _is_slight(self, fault: Fault) -> bool:
        if not isinstance(fault, Swivel):
            return False
        shift_m = np.radians(np.linalg.norm(fault.angles_deg[:2])) * self._distances_m[fault.cameras[0]]
        return bool(np.linalg.norm(fault.angles_deg) < _LEAST_SWIVEL_DEG and shift_m < _LEAST_SWIVEL_M)


def _lags_beside(lag: Lag, by: int) -> list[Lag]:
    return [replace(lag, frames=lag.frames + step) for step in (by, -by)]


def _with_one_mirror(faults: list[Fault]) -> list[Fault]:
    """A camera that two of the faults mirror is not mirrored."""
    counts = Counter(camera for fault in faults if isinstance(fault, Mirror) for camera in fault.cameras)
    cameras = tuple(sorted(camera for camera, count in counts.items() if count % 2))
    return [*[Mirror(cameras)] * bool(cameras), *(fault for fault in faults if not isinstance(fault, Mirror))]


def _against_the_majority(faults: list[Fault], final: Reading) -> list[Fault]:
    """Lags are relative: most cameras keep the clock, or else the earliest."""
    usual = min(final.lags, key=lambda lag: (-final.lags.count(lag), lag))
    lags = [Lag((camera,), lag - usual) for camera, lag in enumerate(final.lags) if lag != usual]
    return [*(fault for fault in faults if not isinstance(fault, Lag)), *lags]
