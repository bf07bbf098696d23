"""The empty scene, from pictures through which people move."""

from collections.abc import Sequence

import cv2
import numpy as np

from mocap_ros._released import moved_from
from mocap_ros.arrays import Array
from mocap_ros.compiled import loop_kernel

_SAME_LEVELS = 20  # two values of a pixel are the same thing if no channel differs by more
_PICTURES_RETURNED = 8
_SAMPLED_PIXELS = 8000  # enough to tell which colours move
_RUN = 1024  # pixels, whose values in all pictures stay in the cache
__getattr__ = moved_from(__name__)


def without_movers(pictures: Sequence[Array]) -> list[Array]:
    """A few of the BGR pictures, at one exposure and with what moves through them replaced by what lies behind.

    A median keeps whoever lingers at a pixel for half of the time. So each value's vote is weighted by how typical
    its colour is of the pixels that never change, as against those that do.
    """
    stack = _at_one_exposure(pictures)
    middle = stack[len(stack) // 2]
    changes = np.sum([_differs(picture, middle) for picture in stack], axis=0, dtype=np.int16) > 0
    if not changes.any():
        return list(stack[:: -(-len(stack) // _PICTURES_RETURNED)])
    values = stack.reshape(len(stack), -1, 3).take(np.flatnonzero(changes), axis=1)
    sample = np.ascontiguousarray(values[:, :: 1 + values.shape[1] // _SAMPLED_PIXELS])
    behind, still = _most_agreed(sample, np.ones(sample.shape[:2], np.float32)), _colour_shares(middle[~changes])
    for voters in (sample, values):
        moving = _colour_shares(sample[_differs(sample, np.broadcast_to(behind, sample.shape))])
        behind = _most_agreed(voters, ((still + 1e-5) / (still + moving + 1e-5) + 0.02)[_colour_bins(voters)])
    cleared = [picture.copy() for picture in stack[:: -(-len(stack) // _PICTURES_RETURNED)]]
    for picture in cleared:
        own = picture[changes]
        picture[changes] = np.where(_differs(own, behind)[:, None], behind, own)
    return cleared


def _at_one_exposure(pictures: Sequence[Array]) -> Array:
    """The pictures, stacked and scaled to the exposure of their median; without those that are far from it."""
    samples = np.array([picture[::8, ::8] for picture in pictures], np.float32) + 2
    gains = np.median((np.median(samples, axis=0) / samples).reshape(len(pictures), -1, 3), axis=1)
    misfits = np.abs(np.log(gains)).max(axis=1)
    usable = np.flatnonzero(misfits <= max(np.log(2), misfits.min()))
    stack = np.empty((len(usable), *pictures[0].shape), np.uint8)
    for scaled, index in zip(stack, usable.tolist(), strict=True):
        cv2.transform(pictures[index], np.diag(gains[index]), scaled)
    return stack


def _differs(first: Array, second: Array) -> Array:
    """Whether colours (..., 3) are different things."""
    distance = cv2.absdiff(first.reshape(-1, 1, 3), second.reshape(-1, 1, 3))
    return np.asarray(cv2.inRange(distance, np.zeros(3), np.full(3, float(_SAME_LEVELS))) == 0).reshape(
        first.shape[:-1]
    )


def _colour_bins(colours: Array) -> Array:
    coarse = (colours >> 4).astype(np.int16)
    return coarse[..., 0] << 8 | coarse[..., 1] << 4 | coarse[..., 2]


def _colour_shares(colours: Array) -> Array:
    return (np.bincount(_colour_bins(colours), minlength=4096) / max(len(colours), 1)).astype(np.float32)


def _most_agreed(values: Array, weights: Array) -> Array:
    """For each pixel of `values` (T, N, 3), the weighted median of each channel."""
    result, below = np.zeros(values.shape[1:], np.uint8), np.empty((_RUN, 3), np.float32)
    for first in range(0, len(result), _RUN):
        votes = weights[:, first : first + _RUN].repeat(3, axis=1)
        levels = np.ascontiguousarray(values[:, first : first + _RUN]).reshape(len(values), -1)
        _weighted_medians(levels, votes, votes.sum(axis=0) / 2, below.ravel(), result[first : first + _RUN].ravel())
    return result


@loop_kernel
def _weighted_medians(levels: Array, votes: Array, half: Array, below: Array, medians: Array) -> None:
    """For each column, the largest level below which lies at most `half` of the votes, found bit by bit."""
    for shift in range(7, -1, -1):
        bit = np.uint8(1 << shift)
        below[:] = 0
        for t in range(len(levels)):
            row, weights = levels[t], votes[t]
            for i in range(len(medians)):
                below[i] += weights[i] if row[i] < np.uint8(medians[i] | bit) else np.float32(0)
        for i in range(len(medians)):
            medians[i] |= bit if below[i] <= half[i] else np.uint8(0)
