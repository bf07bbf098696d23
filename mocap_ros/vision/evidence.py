"""How much likelier each cell is to show a person than the background, lit or in shadow."""

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.compiled import inline_kernel, kernel, loop_kernel
from mocap_ros.vision.scene import CELL_PX, TILE_PX, F, to_yuv

LUMA_BINS, CHROMA_BINS = 32, 32
LUMA_STEP, CHROMA_STEP = 8.0, 4.0
STEPS_PER_NAT = 16  # log odds are stored as int16
LUMA, U, V, SHADE = 0, 1, 2, 3  # planes of a region's `colours`
_TILE_CELLS = TILE_PX // CELL_PX
P = np.array([0.7, 0.5, 0.03, 0.3, 0.12, 1.0, 4.0, 1.0, 1.0, 1.0, 0, 0, 0, 0, 0, 0], F)


@inline_kernel
def colour_bin(luma: F, u: F, v: F) -> int:
    """The index of a colour in a `Palette`. Chroma is compressed, so that dull colours get the finest bins."""
    middle = F(CHROMA_BINS / 2)
    row = np.int32(luma * F(1 / LUMA_STEP))
    u_bin = np.int32(middle + middle * u / (abs(u) + F(32)))
    v_bin = np.int32(middle + middle * v / (abs(v) + F(32)))
    return np.uint32((row * CHROMA_BINS + u_bin) * CHROMA_BINS + v_bin)  # type: ignore[return-value]


@inline_kernel
def _log(value: F) -> F:
    """The natural logarithm to within 0.03, read off a float's bits."""
    return F(F(value).view(np.int32)) * F(0.693147 / 2**23) - F(88.0)


@kernel
def weigh_cells(
    seen: Array, model: Array, gain: Array, noise: Array, top: int, left: int, density: Array, darkest: float, p: Array
) -> tuple[Array, Array, Array]:
    """Colours (4, h, w), palette bins and log odds of the cells `seen` (3, h, w) from cell (`top`, `left`) on."""
    height, width = seen.shape[1:]
    colours = np.empty((7, height, width), F)
    bins = np.empty((height, width), np.uint16)
    odds = np.empty((height, width), np.int16)
    gains = np.empty((3, width), F)
    _weigh(seen, model, gain, noise, top, left, density, darkest, p, gains, colours, bins, odds)
    return colours, bins, odds


@loop_kernel
def _weigh(seen, model, gain, noise, top, left, density, darkest, p, gains, colours, bins, odds):
    height, width = odds.shape
    luma_floor, chroma_floor = p[0] * noise[0] ** 2 + p[1], p[0] * noise[1] ** 2 + p[1]
    for y in range(height):
        if y % _TILE_CELLS == 0:
            for channel in range(3):
                for x in range(width):
                    gains[channel, x] = gain[(top + y) // _TILE_CELLS, (left + x) // _TILE_CELLS, channel]
        blue, green, red = model[0, top + y, left:], model[1, top + y, left:], model[2, top + y, left:]
        luma_variance, chroma_variance = model[3, top + y, left:], model[4, top + y, left:]
        for x in range(width):
            luma, u, v = to_yuv(F(seen[0, y, x]), F(seen[1, y, x]), F(seen[2, y, x]))
            lit, lit_u, lit_v = to_yuv(gains[0, x] * blue[x], gains[1, x] * green[x], gains[2, x] * red[x])
            shade = (luma + F(4)) / (lit + F(4))
            miss_u, miss_v = u - shade * lit_u, v - shade * lit_v
            loss = abs(F(1) - shade)
            chroma_spread = chroma_variance[x] + chroma_floor + (p[2] * (luma - lit)) ** 2
            tail = F(1) + (miss_u * miss_u + miss_v * miss_v) / (F(6) * chroma_spread)
            chroma = F(0.159) / (chroma_spread * (tail * tail) * (tail * tail))
            spread = luma_variance[x] + luma_floor
            tail = F(1) + (luma - lit) ** 2 / (F(5) * spread)
            plain = F(0.38) / (np.sqrt(spread) * tail * tail * tail)
            scale = p[4] * F(2 - 2 * darkest) + F(1e-3) if shade < 1 else F(0.04)
            tail = F(1) + (loss / scale) ** 2 * F(0.2)
            shaded = p[3] * F(0.76) / (scale * (lit + F(4)) * tail * tail * tail) * (F(1) if shade < 1 else F(0.3))
            index = colour_bin(luma, u, v)
            ratio = density[index] / (chroma * (plain + shaded) + F(1e-12))
            odds[y, x] = np.int16(max(min(_log(ratio), F(8)), -p[6]) * F(STEPS_PER_NAT))
            bins[y, x] = index
            colours[0, y, x], colours[1, y, x], colours[2, y, x], colours[3, y, x] = luma, u, v, shade
            colours[4, y, x], colours[5, y, x], colours[6, y, x] = luma - lit, miss_u, miss_v


class Palette:
    """The colours of the people that a camera has seen: `density` is per cubic grey level, by `colour_bin`."""

    def __init__(self) -> None:
        edges = np.linspace(-1, 1, CHROMA_BINS + 1) * 0.999
        widths = np.diff(32 * edges / (1 - np.abs(edges)))
        self._volumes = np.tile(LUMA_STEP * np.outer(widths, widths).ravel(), LUMA_BINS).astype(F)
        self.counts = np.zeros(LUMA_BINS * CHROMA_BINS**2, F)
        self._shares = np.zeros_like(self.counts)
        self.density = np.full_like(self.counts, 1e-6)

    def refresh(self) -> None:
        """Blend the colours counted since the last call into the density."""
        total = self.counts.sum()
        if total > 0:
            self._shares += 0.2 * (self.counts / total - self._shares)
            self.density = 0.7 * self._shares / self._volumes + F(5e-7)
            self.counts[:] = 0


@loop_kernel
def count_colours(bins: Array, inside: Array, counts: Array) -> None:
    """Add every other row's cells that are `inside` to a palette's counts."""
    for y in range(0, bins.shape[0], 2):
        for x in range(bins.shape[1]):
            if inside[y, x]:
                counts[bins[y, x]] += 1
