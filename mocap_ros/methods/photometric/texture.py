"""Texture maps of the parts, learned while tracking: the remedy for drift that the paper leaves as future work."""

import math
from collections.abc import Mapping

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.compiled import inline_kernel, loop_kernel
from mocap_ros.methods.photometric.parts import Rendering

_AROUND, _ALONG = 16, 24  # texels of each part
_LEAST_FACING = 0.5  # nearer to the rim, a pixel may as well be background
_LATER_WEIGHT = 0.05  # of a later sight of a texel against its first, which has had the least time to drift
_SURE_WEIGHT = 0.001
_SAME_COLOUR = 20.0  # grey levels
_LEAST_ALIKE = 0.25  # for a new texel to be taken for the body
_GAIN_RANGE = (0.4, 2.5)


class TextureMemory:
    """The colours of every part, shared by all cameras, each of which has its own gain."""

    def __init__(self, part_count: int, camera_count: int, channels: int) -> None:
        # Weighted sums of the colours, and last of the weights.
        self._sums = np.zeros((part_count, _ALONG, _AROUND, channels + 1))
        self._gains = np.ones((camera_count, channels))
        self._compared: set[int] = set()  # the cameras whose gain has been measured

    def learn(self, sights: Mapping[int, tuple[Rendering, Array]]) -> tuple[Array, Array]:
        """Take in one instant: for each camera, the tracked model as it sees it, and that window of its image.

        Returns how much was seen of each part, and how much of that looked as remembered.
        """
        known = self._sums[..., -1]
        rings = self._sums.sum(axis=2, keepdims=True)  # a texel not yet seen should look like those around the part
        remembered, tolerance = _colours(np.where(known[..., None] > 0, self._sums, rings)), self._tolerance()
        all_seen, all_alike, update = np.zeros_like(known), np.zeros_like(known), np.zeros_like(self._sums)
        for camera, (rendering, window) in sights.items():
            seen = np.zeros_like(self._sums)
            _gather(rendering.parts, rendering.sphere, rendering.facing, window, seen)
            self._adapt_gain(camera, _colours(seen), remembered, np.minimum(seen[..., -1], known))
            seen[..., :-1] /= self._gains[camera]
            miss = _squared(_colours(seen) - remembered) * (rings[..., -1] > 0)
            alike = (1 + miss / tolerance) ** -2
            later = _LATER_WEIGHT * (1 + miss / _SAME_COLOUR**2) ** -2
            update += seen * np.where(known > 0, later, alike > _LEAST_ALIKE)[..., None]
            all_seen += seen[..., -1]
            all_alike += seen[..., -1] * alike
        self._sums += update
        return all_seen.sum(axis=(1, 2)), all_alike.sum(axis=(1, 2))

    def _tolerance(self) -> Array:
        """The squared change of colour (parts, 1, 1) to expect. On a bold pattern, one pixel's error is a lot."""
        whole = self._sums.sum(axis=(1, 2), keepdims=True)
        scatter = self._sums[..., -1] * _squared(_colours(self._sums) - _colours(whole))
        return np.asarray(_SAME_COLOUR**2 + 0.5 * scatter.sum(axis=(1, 2), keepdims=True) / (whole[..., -1] + 1e-9))

    def _adapt_gain(self, camera: int, colours: Array, remembered: Array, weights: Array) -> None:
        """Follow the texels that look much as they should, lest the gain make the background look like the body."""
        if weights.any():
            if camera in self._compared:
                weights = weights / (1 + _squared(colours / self._gains[camera] - remembered) / _SAME_COLOUR**2) ** 2
            self._compared.add(camera)
            gains = np.tensordot(weights, colours + 1, 3) / np.tensordot(weights, remembered + 1, 3)
            self._gains[camera] = np.clip(gains, *_GAIN_RANGE)

    def recall(self, camera: int, rendering: Rendering, window: Array, share: float) -> Array:
        """The window with the remembered colours mixed into the model's pixels by `share`."""
        mixed = window.copy()
        # Interpolating by the true weights would spread the well-seen middle of a part, and so magnify its texture.
        texels = self._sums / np.maximum(self._sums[..., -1:], _SURE_WEIGHT)
        _paint(rendering.parts, rendering.sphere, texels, self._gains[camera], share, mixed)
        return mixed


def _colours(sums: Array) -> Array:
    return np.asarray(sums[..., :-1] / np.maximum(sums[..., -1:], 1e-9))


def _squared(differences: Array) -> Array:
    return np.asarray(np.einsum("...c,...c->...", differences, differences) / differences.shape[-1])


@inline_kernel
def _texel(sphere: Array, row: int, column: int) -> tuple[float, float]:
    """Texture coordinates of a pixel's point: along the part's z axis, and around it."""
    around = math.atan2(sphere[row, column, 1], sphere[row, column, 0]) / (2 * math.pi) + 0.5
    return min(max(0.5 + 0.5 * sphere[row, column, 2], 0.0), 0.9999) * (_ALONG - 1), around * _AROUND


@loop_kernel
def _gather(parts: Array, sphere: Array, facing: Array, window: Array, sums: Array) -> None:
    channels = window.shape[2]
    for row in range(parts.shape[0]):
        for column in range(parts.shape[1]):
            if parts[row, column] >= 0 and facing[row, column] > _LEAST_FACING:
                along, around = _texel(sphere, row, column)
                texel = sums[parts[row, column], int(along + 0.5), int(around + 0.5) % _AROUND]
                weight = (facing[row, column] - _LEAST_FACING) ** 2
                texel[channels] += weight
                for channel in range(channels):
                    texel[channel] += weight * window[row, column, channel]


@loop_kernel
def _paint(parts: Array, sphere: Array, sums: Array, gains: Array, share: float, window: Array) -> None:
    channels = window.shape[2]
    for row in range(parts.shape[0]):
        for column in range(parts.shape[1]):
            if parts[row, column] < 0:
                continue
            along, around = _texel(sphere, row, column)
            texels, i, j = sums[parts[row, column]], int(along), int(around)
            down, right, j, k = along - i, around - j, j % _AROUND, (j + 1) % _AROUND
            weight = 0.0
            for channel in range(channels, -1, -1):
                total = (1 - down) * ((1 - right) * texels[i, j, channel] + right * texels[i, k, channel])
                total += down * ((1 - right) * texels[i + 1, j, channel] + right * texels[i + 1, k, channel])
                if channel == channels:
                    weight = total
                elif weight > 0:
                    colour = gains[channel] * total / weight
                    window[row, column, channel] += share * (colour - window[row, column, channel])
