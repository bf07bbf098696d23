"""Stamps that cannot be right: zero, or out of line with those around them."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mocap_ros.arrays import Array

_REORDER_PERIODS = 4.5  # how far a transport, or a codec's B-frames, may move a frame from its place
_LAG_WINDOW = 31  # messages; a run of strays is found up to half as long
_SIMULATION_START_NS = 2 * 10**9


def usable_stamps(stamps_ns: Array, received_ns: Array | None = None) -> Array:
    """Which of one camera's stamps, in the order of arrival, are neither zero nor strays. At least one is."""
    usable = stamps_ns != 0
    usable[0] |= stamps_ns[:2].max() <= _SIMULATION_START_NS  # a simulation's clock does start at zero
    steps = np.diff(np.unique(stamps_ns))
    if len(stamps_ns) > 4 and len(steps):
        period = float(np.median(steps))
        times = (stamps_ns - stamps_ns[len(stamps_ns) // 2]) / period
        usable &= np.abs(times - _running_median(times, 5)) <= _REORDER_PERIODS
        if received_ns is not None:
            usable &= _in_line(times, (received_ns - stamps_ns) / period)
    usable[0] |= not usable.any()
    return np.asarray(usable)


def _in_line(times: Array, lags: Array) -> Array:
    """A stamp with an unusual lag behind the recorder's clock must fit between those with the usual one.

    A recorder that stalls makes the lag unusual too, but leaves the stamps in line. Both arguments are in periods.
    """
    trusted = np.flatnonzero(np.abs(lags - _running_median(lags, _LAG_WINDOW)) < 0.75)
    if not len(trusted):
        return np.ones(len(times), bool)
    places = np.arange(len(times))
    before = times[trusted[np.maximum(np.searchsorted(trusted, places, "right") - 1, 0)]]
    after = times[trusted[np.minimum(np.searchsorted(trusted, places), len(trusted) - 1)]]
    lowest, highest = np.minimum(before, after) - _REORDER_PERIODS, np.maximum(before, after) + _REORDER_PERIODS
    lowest[: trusted[0]] = -np.inf
    highest[trusted[-1] :] += 1.1 * np.arange(len(times) - trusted[-1])
    fitting = (times >= lowest) & (times <= highest)
    # The earliest stamp is time 0, so at the start there is no allowance.
    start = places < max(trusted[0], _LAG_WINDOW)
    earliest = times[trusted[0]] - 1.1 * trusted[0] - 0.5
    return np.asarray(fitting & ~(start & (times < earliest) & ~np.isin(places, trusted)))


def _running_median(values: Array, window: int) -> Array:
    return np.asarray(np.median(sliding_window_view(np.pad(values, window // 2, "reflect"), window), axis=1))
