"""Frame sets from recordings that differ in length, rate or start."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError
from mocap_ros.rig.names import by_camera
from mocap_ros.rig.volume import views_needed
from mocap_ros.settings.input import InputSettings

_SAME_RATE = 0.02
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Timeline:
    """The time (N,) of each frame set, and each camera's frame number (cameras, N) in it, or -1.

    `origin_s` is the stamp that became time 0.
    """

    times_s: Array
    numbers: Array
    rate_hz: float
    origin_s: float = 0.0


def delays_s(settings: InputSettings, names: list[str]) -> list[float]:
    """What the setting `delays_s` takes off each camera's timestamps."""
    given = by_camera(settings.numbers_by_camera("delays_s"), names, "input.delays_s")
    return [given.get(name, (0.0,))[0] for name in names]


def build_timeline(
    stamps_s: Mapping[str, Array], settings: InputSettings, nominal_rate_hz: float, shared_clock: bool = False
) -> Timeline:
    """Match each camera's timestamps to the fastest clock that enough cameras keep up with.

    Stamps start at 0 for each camera, or with `shared_clock` for the first whose clock is not in doubt. Time 0 is then
    the first stamp that is neither in doubt nor corrected by a delay.
    """
    if settings.frame_rate_hz:
        stamps_s = _at_rate(stamps_s, settings.frame_rate_hz, nominal_rate_hz, shared_clock)
        nominal_rate_hz = settings.frame_rate_hz
    names, clocks = list(stamps_s), list(stamps_s.values())
    needed = views_needed(len(names))
    periods = np.array([_period_s(clock, nominal_rate_hz) for clock in clocks])
    period = float(np.sort(periods)[needed - 1])
    candidates = np.flatnonzero(np.abs(periods / period - 1) < _SAME_RATE)
    lead = min(candidates, key=lambda i: (round(_jitter(clocks[i], period), 2), -len(clocks[i])))
    if not shared_clock and _by_number(names, clocks, periods, settings):
        period = float(periods[lead := np.argsort(periods, kind="stable")[len(names) // 2]])
        extra = clocks[lead][-1] + period * np.arange(1, max(map(len, clocks)))
        clocks = [np.concatenate([clocks[lead], extra])[: len(clock)] for clock in clocks]
    else:
        _report_rates(names, clocks, periods, period)
    period = _period_s(clocks[lead], nominal_rate_hz)
    delays = delays_s(settings, names)
    if delays[lead]:
        lead = min(candidates, key=lambda i: abs(delays[i]))
    origin_s = _origin_s(clocks, delays) if shared_clock else 0.0
    clocks = [clock - delay - origin_s for clock, delay in zip(clocks, delays, strict=True)]

    times_s = clocks[lead]
    for clock in clocks:  # where the leading camera dropped frames or has stopped, the others keep time
        spare = clock[np.abs(times_s[_nearest(times_s, clock)] - clock) > 0.75 * period]
        times_s = np.sort(np.concatenate([times_s, _thinned(spare, 0.75 * period)]))
    numbers = np.array([_assigned(clock, times_s, period) for clock in clocks])
    enough = np.flatnonzero(((numbers >= 0).sum(axis=0) >= needed) & (times_s > -period / 2))
    if not len(enough):
        raise MocapError(f"No instant was filmed by {needed} of {', '.join(names)}. Check input.delays_s.")
    kept = slice(enough[0], enough[-1] + 1)
    spans = clocks if shared_clock else stamps_s.values()
    ends_s = [float(clock[-1] + own) for clock, own in zip(spans, periods, strict=True)]
    allowed_s = (5 if shared_clock else 0.9) * periods.max()  # a recorder does not stop between frame sets
    if max(ends_s) - min(ends_s) > allowed_s and len({len(clock) for clock in clocks}) > 1:
        _log.warning(
            "The footage is of unequal length (%s): used while %d cameras run.",
            ", ".join(f"{name} {end:.2f} s" for name, end in zip(names, ends_s, strict=True)),
            needed,
        )
    return Timeline(np.maximum(times_s[kept], 0.0), numbers[:, kept], round(1 / period, 6), origin_s)


def _at_rate(stamps_s: Mapping[str, Array], rate_hz: float, nominal_hz: float, shared_clock: bool) -> dict[str, Array]:
    """The stamps, sped up or slowed down to the true rate. Gaps stay gaps.

    All clocks are wrong by one factor, unless each camera's own factor makes the recordings more alike in length.
    """
    factors = np.array([1 / (rate_hz * _period_s(clock, nominal_hz)) for clock in stamps_s.values()])
    lengths_s = np.array([np.ptp(clock) for clock in stamps_s.values()])
    common = np.sort(factors)[len(factors) // 2]
    if shared_clock or np.ptp(lengths_s * common) < np.ptp(lengths_s * factors):
        factors[:] = common
    return {name: clock * factor for (name, clock), factor in zip(stamps_s.items(), factors, strict=True)}


def _origin_s(clocks: list[Array], delays: list[float]) -> float:
    firsts_s = [float(clock[0]) for clock, delay in zip(clocks, delays, strict=True) if not delay]
    firsts_s = firsts_s or [float(clock[0]) - delay for clock, delay in zip(clocks, delays, strict=True)]
    return min([first_s for first_s in firsts_s if first_s >= 0] or firsts_s)


def _period_s(clock: Array, nominal_rate_hz: float) -> float:
    """The usual step: a mean, to see through rounded stamps, of the steps that are not gaps."""
    steps = np.diff(clock)
    if not len(steps) or np.median(steps) <= 0:
        return 1 / nominal_rate_hz
    return float(steps[steps < 1.6 * np.percentile(steps, 40) + 1e-9].mean())


def _jitter(clock: Array, period: float) -> float:
    return float(np.abs(np.diff(clock) / period - 1).max(initial=0.0))


def _by_number(names: list[str], clocks: list[Array], periods: Array, settings: InputSettings) -> bool:
    """Equal counts at unequal rates mean cameras triggered together, and files that state the wrong rate."""
    if settings.match_frames != "auto":
        return settings.match_frames == "number"
    steady = all(_jitter(clock, period) < 0.25 for clock, period in zip(clocks, periods, strict=True))
    drift_s = np.ptp([clock[-1] for clock in clocks])
    if not steady or len({len(clock) for clock in clocks}) > 1 or drift_s < periods.min() / 2:
        return False
    _log.warning(
        "The footage has different rates (%s) but equally many frames: matched by number (input.match_frames).",
        ", ".join(f"{name} {1 / period:.4g}" for name, period in zip(names, periods, strict=True)),
    )
    return True


def _report_rates(names: list[str], clocks: list[Array], periods: Array, period: float) -> None:
    for name, clock, own in zip(names, clocks, periods, strict=True):
        if abs(own / period - 1) > _SAME_RATE:
            _log.warning("%s runs at %.4g frames a second, not %.4g: matched by time.", name, 1 / own, 1 / period)
        elif _jitter(clock, own) > 0.25:
            _log.warning("%s has a variable frame rate or dropped frames: matched by time.", name)


def _nearest(clock: Array, times_s: Array) -> Array:
    return np.asarray(np.searchsorted((clock[1:] + clock[:-1]) / 2, times_s))


def _thinned(times_s: Array, gap_s: float) -> Array:
    kept: list[float] = []
    for time_s in times_s:
        if not kept or time_s - kept[-1] > gap_s:
            kept.append(time_s)
    return np.array(kept)


def _assigned(clock: Array, times_s: Array, period: float) -> Array:
    """The frame nearest to each time, if it is near, and nearer to no other."""
    numbers = _nearest(clock, times_s)
    mutual = _nearest(times_s, clock[numbers]) == np.arange(len(times_s))
    return np.where(mutual & (np.abs(clock[numbers] - times_s) <= 0.501 * period), numbers, -1)
