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


@kernel
def _median(values: Array, count: int) -> float:
    """The median of the first `count` float32 values, none negative. It is found bit by bit, without a branch."""
    patterns, found = values.view(np.int32), np.int32(0)
    for bit in range(30, -1, -1):
        trial, below = np.int32(found | 1 << bit), np.int32(0)
        for index in range(count):
            below = np.int32(below + (patterns[index] < trial))
        found = trial if below <= count // 2 else found
    patterns[0] = found
    return float(values[0])


@kernel
def follow_exposure(findings: Array, occupied: Array, gain: Array, noise: Array) -> float:
    """Scale each channel's gain by its median of seen / expected, and measure the noise. Return the largest step."""
    rows, columns = occupied.shape
    values, count, step = np.empty((5, rows * columns), np.float32), 0, 0.0  # blue, green, red, luma and chroma noise
    for y in range(rows):
        for x in range(columns):
            if not occupied[y, x]:
                for channel in range(3):
                    values[channel, count] = findings[y, x, SEEN + channel] / findings[y, x, EXPECTED + channel]
                values[3, count], values[4, count] = findings[y, x, LUMA_MISS], findings[y, x, CHROMA_MISS]
                count += 1
    for what in range(5 if count >= 3 else 0):
        middle = _median(values[what], count)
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
