"""The colours of the people that one camera has seen lately."""

import numpy as np

from mocap_ros._simd import WIDTH, Lanes, full, load, store, total, truncate
from mocap_ros.arrays import Array
from mocap_ros.compiled import inline_kernel, loop_kernel

_BINS = 32  # along each of Y, U and V
_LUMA_STEP = 256 / _BINS
_DULL = 32.0  # half of the bins lie within this chroma: dull colours are the ones that resemble a background
_ANY_COLOUR = 5e-7  # the density of colours that were never seen
_LEARNED_SHARE = 0.7
_KEPT = 0.9  # of old counts, at each refresh

_CHROMA_EDGES = np.linspace(-0.999, 0.999, _BINS + 1)
_CHROMA_STEPS = np.diff(_DULL * _CHROMA_EDGES / (1 - np.abs(_CHROMA_EDGES)))
_PER_VOLUME = (1 / (_LUMA_STEP * np.outer(_CHROMA_STEPS, _CHROMA_STEPS).ravel())).astype(np.float32)


class Palette:
    """`counts` takes new colours, and `density` gives a probability per cubic grey level, both by `colour_bin`."""

    def __init__(self) -> None:
        self.counts, self.density = np.zeros((2, _BINS**3), np.float32)
        self.refresh()

    def refresh(self) -> None:
        """Work out the density anew, and let the counts fade."""
        _refresh(self.counts, _PER_VOLUME, self.density)


@inline_kernel
def colour_bin(luma: Lanes, u: Lanes, v: Lanes) -> Lanes:
    """The index of a colour in a palette."""
    u_span, v_span = abs(u) + _DULL, abs(v) + _DULL
    scale = _BINS / 2 / (u_span * v_span)
    u_bin, v_bin = truncate(_BINS / 2 + u * v_span * scale), truncate(_BINS / 2 + v * u_span * scale)
    return (truncate(min(luma / _LUMA_STEP, _BINS - 1)) * _BINS + u_bin) * _BINS + v_bin


@loop_kernel
def _refresh(counts: Array, per_volume: Array, density: Array) -> None:
    sums = full(0)
    for first in range(0, len(counts), WIDTH):
        sums += load(counts, (first,))
    scale = _LEARNED_SHARE / (total(sums) + 100)  # a few stray cells are not yet a palette
    for first in range(0, len(counts), WIDTH):
        count = load(counts, (first,))
        share = count * scale + 1 / _BINS**3
        store(density, (first,), share * load(per_volume, (first % _BINS**2,)) + _ANY_COLOUR)
        store(counts, (first,), count * _KEPT * (count > 1e-3))
