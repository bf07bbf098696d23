"""Which delays between two cameras let their keypoints obey one epipolar geometry. No lens or pose is needed."""

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body._keypoints import KEYPOINT
from mocap_ros.offline._walk.keypoints import evenly, sampled, weights_of
from mocap_ros.offline._walk.watching import Track

DELAYS_S = np.linspace(-10, 10, 401)
_USED = [*range(12), KEYPOINT["left_toe"], KEYPOINT["right_toe"], KEYPOINT["nose"]]
_INSTANTS = 50
_SCALES = (0.3, 0.1, 0.05)  # this and the next in `Track.sizes_px`, which are about 0.6 m
_NOISE, _CHANCE = 0.015, 0.12
_FEWEST_POINTS, _ENOUGH_OVERLAP_S, _ENOUGH_SHARE = 100, 2.0, 0.6  # the last of the shorter track


def evidence(misses: Array, weights: Array, noise: float, chance: float) -> Array:
    """How much nearer than `chance` the misses (..., N) are, times the square root of their number.

    Not times the number itself: the errors repeat, and a long poor match must not beat a shorter good one.
    """
    gains = np.log(chance**2 / (noise**2 + np.minimum(misses, 2 * chance) ** 2))
    count = weights.sum(axis=-1)
    return np.asarray((weights * gains).sum(axis=-1) / np.sqrt(count + 1e-9))


def scan_delays(first: Track, second: Track) -> Array:
    """The `evidence`, or 0, for each of `DELAYS_S` by which `second` may show what `first` does."""
    found, second = np.zeros(len(DELAYS_S)), _part(second)[evenly(np.arange(len(second.times_s)), _INSTANTS)]
    shown = sampled(_part(first), second.times_s - DELAYS_S[:, None])
    weights = (weights_of(shown.visibility) * weights_of(second.visibility)).reshape(len(DELAYS_S), -1)
    overlaps_s = shown.visibility.any(axis=2).sum(axis=1) * np.median(np.diff(second.times_s))
    spans_s = [len(each.times_s) * np.median(np.diff(each.times_s)) for each in (first, second)]
    enough = (weights.sum(axis=1) > _FEWEST_POINTS) & (
        overlaps_s > min(_ENOUGH_OVERLAP_S, _ENOUGH_SHARE * min(spans_s))
    )
    if not enough.any():
        return found
    weights = weights[enough]
    a, b = _normalised(shown.pixels[enough], first), _normalised(second.pixels[None], second)
    rows, robust = (b[..., :, None] * a[..., None, :]).reshape(*weights.shape, 9), weights
    for scale in _SCALES:
        fundamental = np.linalg.eigh((rows * robust[..., None]).swapaxes(1, 2) @ rows)[1][..., 0]
        matrix = fundamental.reshape(-1, 3, 3)
        slopes = ((a @ matrix[:, :2].swapaxes(1, 2)) ** 2 + (b @ matrix[:, :, :2]) ** 2).sum(axis=-1) + 1e-12
        misses = np.abs(rows @ fundamental[..., None])[..., 0] / np.sqrt(slopes)  # Sampson's distance
        robust = weights / (1 + (misses / scale) ** 2) / (slopes + 0.2 * slopes.mean(axis=1, keepdims=True))
    found[enough] = evidence(misses, weights, _NOISE, _CHANCE).clip(0)
    return found


def _part(track: Track) -> Track:
    return Track(track.times_s, track.pixels[:, _USED], track.visibility[:, _USED], track.lifted_m[:, _USED, :0])


def _normalised(pixels: Array, track: Track) -> Array:
    """Pixels (delays, N, keypoints, 2) as homogeneous points (delays, N keypoints, 3), in sizes of the person."""
    flat = (pixels.reshape(len(pixels), -1, 2) - track.pixels.mean(axis=(0, 1))) / np.median(track.sizes_px)
    return np.dstack([flat, np.ones(flat.shape[:2])])
