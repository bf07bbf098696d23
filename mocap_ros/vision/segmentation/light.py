"""The gain of each tile and channel, from what a survey found in the tiles that nobody occupies."""

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.compiled import kernel, loop_kernel

# A tile's findings. SEEN and EXPECTED are three each: mean blue, green and red. The last three count cells.
SEEN, EXPECTED, LUMA_MISS, CHROMA_MISS, CHANGED, EDGES, EDGES_FOUND = 0, 3, 6, 7, 8, 9, 10
FINDINGS = 11

_REACH = 2  # tiles over which the light is smoothed
_SIGMA_PER_MEAN_MISS = 1.25


@loop_kernel
def free_sum(findings: Array, occupied: Array, finding: int) -> float:
    """The sum of a finding over the free tiles."""
    result = 0.0
    for y in range(occupied.shape[0]):
        for x in range(occupied.shape[1]):
            result += 0 if occupied[y, x] else findings[y, x, finding]
    return result


@loop_kernel
def _median(values: Array, count: int) -> float:
    """The median of the first `count` values, by Hoare's selection. Numba's own takes seconds to compile."""
    low, high, middle = 0, count - 1, count // 2
    while low < high:
        pivot, left, right = values[middle], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        low, high = left if right < middle else low, right if middle < left else high
    return values[middle]


@kernel
def follow_exposure(findings: Array, occupied: Array, gain: Array, noise: Array) -> float:
    """Scale each channel's gain by its median of seen / expected, and measure the noise. Return the largest step."""
    rows, columns = occupied.shape
    values, step = np.empty(rows * columns, np.float32), 0.0
    for what in range(5):  # blue, green, red, luma noise, chroma noise
        count = 0
        for y in range(rows):
            for x in range(y % 2, columns, 2):
                tile = findings[y, x]
                values[count] = tile[SEEN + what] / tile[EXPECTED + what] if what < 3 else tile[LUMA_MISS + what - 3]
                count += occupied[y, x] == 0
        if count < 3:
            break
        middle = _median(values, count)
        if what >= 3:
            noise[what - 3] = _SIGMA_PER_MEAN_MISS * middle
            continue
        step = max(step, abs(middle - 1))
        for y in range(rows):
            for x in range(columns):
                gain[y, x, what] = min(max(gain[y, x, what] * middle, 0.01), 100.0)
                findings[y, x, EXPECTED + what] *= middle
    return step


@kernel
def follow_lamps(findings: Array, occupied: Array, gate: float, rate: float, gain: Array) -> float:
    """Move each tile's gain by the share `rate` of the way to its neighbourhood's. Return the mean gain.

    A free tile within the share `gate` of what was expected votes for the gain that would explain it, the more the
    brighter it is. The others, with little weight, vote for the gain that they have.
    """
    rows, columns = occupied.shape
    sums = np.empty((rows + 1, columns + 1, 4), np.float64)  # a summed-area table of weighted gains, and of weights
    for y in range(rows + 1):
        for x in range(columns + 1):
            if y == 0 or x == 0:
                sums[y, x, 0] = sums[y, x, 1] = sums[y, x, 2] = sums[y, x, 3] = 0
                continue
            tile, agrees = findings[y - 1, x - 1], occupied[y - 1, x - 1] == 0
            for channel in range(3):
                agrees &= abs(tile[SEEN + channel] - tile[EXPECTED + channel]) < gate * tile[EXPECTED + channel] + 1
            for channel in range(4):
                vote = tile[SEEN + 1] if agrees else 0.5
                if channel < 3:
                    vote *= gain[y - 1, x - 1, channel] * (tile[channel] / tile[EXPECTED + channel] if agrees else 1)
                sums[y, x, channel] = (
                    vote + sums[y - 1, x, channel] + sums[y, x - 1, channel] - sums[y - 1, x - 1, channel]
                )
    mean = 0.0
    for y in range(rows):
        upper, lower = sums[max(y - _REACH, 0)], sums[min(y + _REACH + 1, rows)]
        for x in range(columns):
            left, right = max(x - _REACH, 0), min(x + _REACH + 1, columns)
            share = 1 / (lower[right, 3] - lower[left, 3] - upper[right, 3] + upper[left, 3])
            for channel in range(3):
                votes = lower[right, channel] - lower[left, channel] - upper[right, channel] + upper[left, channel]
                gain[y, x, channel] += rate * (votes * share - gain[y, x, channel])
            mean += gain[y, x, 1] / (rows * columns)
    return mean
