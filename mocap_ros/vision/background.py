"""The empty scene, from pictures through which people move."""

from collections.abc import Sequence

import cv2
import numpy as np

from mocap_ros._released import moved_from
from mocap_ros.arrays import Array

_SAME_LEVELS = 20  # two values of a pixel are the same thing if no channel differs by more
_PICTURES_RETURNED = 8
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
    values = stack[:, changes]
    behind = _most_agreed(values, np.ones(values.shape[:2], np.float32))
    still = _colour_shares(middle[~changes])
    for _ in range(2):
        moving = _colour_shares(values[_differs(values, np.broadcast_to(behind, values.shape))])
        behind = _most_agreed(values, ((still + 1e-5) / (still + moving + 1e-5) + 0.02)[_colour_bins(values)])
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
    distance = np.maximum(first, second) - np.minimum(first, second)
    return np.maximum(np.maximum(distance[..., 0], distance[..., 1]), distance[..., 2]) > _SAME_LEVELS


def _colour_bins(colours: Array) -> Array:
    coarse = (colours >> 4).astype(np.int16)
    return coarse[..., 0] << 8 | coarse[..., 1] << 4 | coarse[..., 2]


def _colour_shares(colours: Array) -> Array:
    return (np.bincount(_colour_bins(colours), minlength=4096) / max(len(colours), 1)).astype(np.float32)


def _most_agreed(values: Array, weights: Array) -> Array:
    """For each pixel of `values` (T, N, 3), the weighted median of each channel."""
    half, result = weights.sum(axis=0)[:, None] / 2, np.zeros(values.shape[1:], np.uint8)
    for bit in (128, 64, 32, 16, 8, 4, 2, 1):
        trial, below = result | bit, np.zeros(result.shape, np.float32)
        for colours, weight in zip(values, weights, strict=True):
            below += (colours < trial) * weight[:, None]
        result = np.where(below <= half, trial, result)
    return result
