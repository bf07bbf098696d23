"""Pictures of the empty scene, brought to the camera's present white balance, gamma and saturation.

The segmenter follows a gain for each channel by itself. This is for the rest, once, since the empty scene is often
filmed at another time or as a photograph.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from mocap_ros.arrays import Array

_THUMBNAIL = (48, 36)
_KNOTS = np.linspace(0, 255, 9)
_REWEIGHTINGS = 8
_LEAST_ERROR = 1.0  # grey levels; below this, a gain explains the picture
_LEAST_IMPROVEMENT = 1.5
_SAME_SCENE = 0.2  # the most error that may be left, as a share of the picture's contrast


def in_tones_of(image: Array, scene: Sequence[Array]) -> list[Array] | None:
    """The BGR pictures `scene` in the tones of `image`; None if a gain is enough, or if it shows something else.

    Each channel is a piecewise linear curve of itself plus a share of the other two, fitted robustly, so that people
    in the image do not count.
    """
    seen, stored = (
        cv2.resize(each, _THUMBNAIL, interpolation=cv2.INTER_AREA).reshape(-1, 3).astype(float)
        for each in (image, scene[len(scene) // 2])
    )
    gain_error = _typical(seen - stored * np.median((seen + 1) / (stored + 1), axis=0))
    if gain_error < _LEAST_ERROR:
        return None
    curves, mixing, errors = np.empty((256, 3), np.float32), np.zeros((3, 3)), np.empty_like(seen)
    for channel in range(3):
        others = [other for other in range(3) if other != channel]
        terms = np.column_stack([_hats(stored[:, channel]), stored[:, others] - stored[:, [channel]]])
        shift, errors[:, channel] = _robust_fit(terms, seen[:, channel] - stored[:, channel])
        curves[:, channel] = _hats(np.arange(256)) @ shift[:-2]
        mixing[channel, others], mixing[channel, channel] = shift[-2:], 1 - shift[-2:].sum()
    error, contrast = _typical(errors), _typical(seen - np.median(seen, axis=0))
    if error * _LEAST_IMPROVEMENT > gain_error or error >= _SAME_SCENE * contrast:
        return None
    toned = (cv2.transform(each.astype(np.float32), mixing) + cv2.LUT(each, curves[None]) for each in scene)
    return [np.clip(each + 0.5, 0, 255).astype(np.uint8) for each in toned]


def _typical(errors: Array) -> float:
    """The size that three quarters of the pixels stay below, which leaves a quarter for people."""
    return float(np.percentile(np.abs(errors).mean(axis=1), 75))


def _hats(values: Array) -> Array:
    return np.asarray(np.maximum(0, 1 - np.abs(values[:, None] - _KNOTS) / _KNOTS[1]))


def _robust_fit(terms: Array, target: Array) -> tuple[Array, Array]:
    """Coefficients and residuals under Cauchy's loss. Where there are no pixels, the curve runs straight on."""
    bends = np.diff(np.eye(terms.shape[1])[: len(_KNOTS)], 2, axis=0)
    prior = bends.T @ bends + np.diag([1e-6] * len(_KNOTS) + [100.0, 100.0])
    weights = np.ones(len(target))
    for _ in range(_REWEIGHTINGS):
        weighted = terms.T * weights
        coefficients = np.linalg.solve(weighted @ terms + prior, weighted @ target)
        residuals = target - terms @ coefficients
        weights = 1 / (1 + (residuals / (2 * np.median(np.abs(residuals)) + 0.5)) ** 2)
    return coefficients, residuals
