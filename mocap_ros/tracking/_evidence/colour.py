"""The colour of each capsule in each camera, and the edges that colour reveals inside the outline."""

import math

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.skeleton import (
    ARM_COUNT,
    CAPSULE_CHAINS,
    CAPSULE_COUNT,
    CAPSULE_ENDS,
    LIMB_COUNT,
    MIRROR_CAPSULES,
    TRUNK,
)
from mocap_ros.compiled import brief_kernel, inline_kernel, loop_kernel
from mocap_ros.tracking._evidence.raster import DISC_RADIUS, Picture, is_seen
from mocap_ros.tracking._evidence.silhouette import (
    BACKGROUND,
    CELL_M,
    CELL_PX,
    EDGE_WEIGHT,
    FOREGROUND,
    GRID,
    OUTWARD_X,
    OUTWARD_Y,
    UNKNOWN,
    Evidence,
    add_edge,
    cell_at,
    colour_at,
)
from mocap_ros.tracking._tuning import COLOUR

LIMB_BITS = 2**LIMB_COUNT - 1
_ARM_BITS = 2**ARM_COUNT - 1
# The columns of a palette: a Gaussian over three channels, and the weighted sums that it comes from.
MEAN, PRECISION, LOG_SPREAD, KNOWN, COUNT, SUM, SQUARES, _COLUMNS = 0, 3, 6, 7, 8, 9, 12, 15


def empty_palette(cameras: int) -> Array:
    """(cameras, capsules, columns), with no colour known."""
    return np.zeros((cameras, CAPSULE_COUNT, _COLUMNS))


@inline_kernel
def mismatch(palette: Array, colours: Array, c: int, capsule: int, row: int, column: int) -> float:
    """How unlike a capsule a cell's colour is, from 0 to 1: a truncated negative log likelihood."""
    if capsule < 0 or palette[c, capsule, KNOWN] == 0.0:
        return COLOUR.unknown_mismatch
    total: float = palette[c, capsule, LOG_SPREAD]
    for k in range(3):
        total += (
            0.5 * (colours[c, row, column, k] - palette[c, capsule, MEAN + k]) ** 2 * palette[c, capsule, PRECISION + k]
        )
    return min(1.0, total / COLOUR.full_mismatch_cost)


@loop_kernel
def learn_colours(evidence: Evidence, picture: Picture, chain_weights: Array, palette: Array) -> None:
    """Update the palette from cells that only one part can have coloured.

    A limb in front of anything else teaches nothing: were it misplaced, it would learn to stay so.
    """
    for c in range(len(palette)):
        if not evidence.coloured[c] or evidence.weights[c] <= 0:
            continue
        for row in range(GRID):
            for column in range(GRID):
                capsule = picture.labels[c, row, column]
                if capsule < 0 or evidence.cells[c, row, column] != FOREGROUND:
                    continue
                chain = CAPSULE_CHAINS[capsule]
                others = picture.chains[c, row, column] & ~(1 << chain)
                if others == 0 or (
                    chain >= ARM_COUNT and others & _ARM_BITS == 0 and (chain >= LIMB_COUNT or others <= LIMB_BITS)
                ):
                    weight = chain_weights[chain] * evidence.weights[c]
                    # Odd colours count little: they are often another part's, which the fit has missed.
                    weight *= (
                        1.0
                        if mismatch(palette, evidence.colours, c, capsule, row, column) < COLOUR.odd_mismatch
                        else COLOUR.odd_weight
                    )
                    palette[c, capsule, COUNT] += weight
                    for k in range(3):
                        value = evidence.colours[c, row, column, k]
                        palette[c, capsule, SUM + k] += weight * value
                        palette[c, capsule, SQUARES + k] += weight * value * value
        for capsule in range(CAPSULE_COUNT):
            fading = COLOUR.memory_cells / max(COLOUR.memory_cells, palette[c, capsule, COUNT])
            for k in range(COUNT, _COLUMNS):
                palette[c, capsule, k] *= fading
    for capsule in range(CAPSULE_COUNT):
        _summarise(palette, capsule)


@loop_kernel
def _pooled(palette: Array, capsule: int, entry: int) -> float:
    total = 0.0
    for c in range(len(palette)):
        total += palette[c, capsule, entry] + COLOUR.mirror_weight * palette[c, MIRROR_CAPSULES[capsule], entry]
    return total


@loop_kernel
def _summarise(palette: Array, capsule: int) -> None:
    pooled = _pooled(palette, capsule, COUNT)
    if pooled < COLOUR.borrowed_cells:
        return
    for k in range(3):
        first = COLOUR.borrowed_cells * _pooled(palette, capsule, SUM + k) / pooled
        second = COLOUR.borrowed_cells * _pooled(palette, capsule, SQUARES + k) / pooled
        for c in range(len(palette)):
            entry = palette[c, capsule]
            count = entry[COUNT] + COLOUR.borrowed_cells
            entry[MEAN + k] = (entry[SUM + k] + first) / count
            entry[PRECISION + k] = 1.0 / (1.0 + max(0.0, (entry[SQUARES + k] + second) / count - entry[MEAN + k] ** 2))
    for c in range(len(palette)):
        entry = palette[c, capsule]
        entry[LOG_SPREAD] = -0.5 * math.log(entry[PRECISION] * entry[PRECISION + 1] * entry[PRECISION + 2])
        entry[KNOWN] = 1.0


def colour_distance(palette: Array, other: Array) -> float:
    """How unlike two people's trunks and legs are, in squared spreads; NaN if either's colours are unknown."""
    known = (palette[..., KNOWN] * other[..., KNOWN] > 0) & np.isin(CAPSULE_CHAINS, range(ARM_COUNT, TRUNK + 1))
    if not known.any():
        return math.nan
    a, b = palette[known], other[known]
    variances = 1 / a[:, PRECISION:LOG_SPREAD] + 1 / b[:, PRECISION:LOG_SPREAD]
    return float(np.median(((a[:, MEAN:PRECISION] - b[:, MEAN:PRECISION]) ** 2 / variances).sum(axis=1)))


@inline_kernel
def _is_hole(cells: Array, labels: Array, row: int, column: int) -> bool:
    """Whether a cell is background although the body covers it and its four neighbours."""
    across = labels[row, column - 1] | labels[row, column] | labels[row, column + 1]
    return bool(
        ((across | labels[row - 1, column] | labels[row + 1, column]) >= 0) & (cells[row, column] == BACKGROUND)
    )


@brief_kernel
def sharpen_view(evidence: Evidence, picture: Picture, palette: Array, c: int, image: Array) -> None:
    """Correct one camera's mask by the colours of the drawn body.

    Background well inside the body, in the colour of the part drawn there, is camouflage and says nothing.
    An edge counts little if it borders on such a place, or if what it encloses has no colour of the body's.
    """
    cells, labels, colours, window = evidence.cells, picture.labels[c], evidence.colours, evidence.windows[c]
    for row in range(1, GRID - 1):
        holes = np.uint8(0)
        for column in range(1, GRID - 1):
            holes = np.uint8(holes | _is_hole(cells[c], labels, row, column))
        for column in range(1, GRID - 1 if holes else 0):
            if _is_hole(cells[c], labels, row, column):
                capsule = labels[row, column]
                u, v = int(window[0] + column * window[CELL_PX] + 0.5), int(window[1] + row * window[CELL_PX] + 0.5)
                for k, value in enumerate(colour_at(image, u, v)):
                    colours[c, row, column, k] = value
                if mismatch(palette, colours, c, capsule, row, column) < COLOUR.camouflage_mismatch:
                    cells[c, row, column] = UNKNOWN
    outline = evidence.outline
    for i in range(outline.counts[c]):
        x, y, nx, ny = (
            outline.places[c, 0, i],
            outline.places[c, 1, i],
            outline.places[c, OUTWARD_X, i],
            outline.places[c, OUTWARD_Y, i],
        )
        if cell_at(cells, c, x + 0.7 * nx, y + 0.7 * ny) == UNKNOWN:
            outline.rays[c, i, EDGE_WEIGHT] = COLOUR.doubted_edge_weight
        elif cell_at(cells, c, x - nx, y - ny) == FOREGROUND:
            row, column = int(y - ny + 0.5), int(x - nx + 0.5)
            foreign = mismatch(palette, colours, c, outline.capsules[c, i], row, column) >= 1.0
            for capsule in range(CAPSULE_COUNT if foreign else 0):
                foreign &= mismatch(palette, colours, c, capsule, row, column) >= 1.0
            if foreign:
                outline.rays[c, i, EDGE_WEIGHT] = COLOUR.doubted_edge_weight


@loop_kernel
def find_inner_edges(evidence: Evidence, picture: Picture, palette: Array) -> None:
    """Where a limb is drawn in front of another part, look across its rim for the change of colour."""
    discs = picture.discs
    for c in range(len(palette)):
        evidence.inner.counts[c] = 0
        for capsule in range(CAPSULE_COUNT):
            if not (evidence.coloured[c] and CAPSULE_CHAINS[capsule] < LIMB_COUNT and is_seen(discs, c, capsule)):
                continue
            a, b = discs[c, CAPSULE_ENDS[capsule, 0]], discs[c, CAPSULE_ENDS[capsule, 1]]
            dx, dy = b[0] - a[0], b[1] - a[1]
            length = math.sqrt(dx * dx + dy * dy)
            lines = min(GRID, int(length + 0.5))
            for line in range(lines):
                t = (line + 0.5) / lines
                for side in (-1.0, 1.0):
                    disc = (a[0] + t * dx, a[1] + t * dy, a[DISC_RADIUS] + t * (b[DISC_RADIUS] - a[DISC_RADIUS]))
                    _search_line(evidence, picture, palette, c, capsule, disc, side * dy / length, -side * dx / length)


@inline_kernel
def _search_line(
    evidence: Evidence,
    picture: Picture,
    palette: Array,
    c: int,
    capsule: int,
    disc: tuple[float, float, float],
    nx: float,
    ny: float,
) -> None:
    x, y, radius = disc
    outer_x, outer_y = x + (radius + 1.0) * nx, y + (radius + 1.0) * ny
    if cell_at(evidence.cells, c, outer_x, outer_y) != FOREGROUND or not (0 < x < GRID - 1 and 0 < y < GRID - 1):
        return
    centre, outer = (c, int(y + 0.5), int(x + 0.5)), (c, int(outer_y + 0.5), int(outer_x + 0.5))
    front, behind, chain = picture.labels[centre], picture.labels[outer], CAPSULE_CHAINS[capsule]
    if front < 0 or behind < 0 or CAPSULE_CHAINS[front] != chain or CAPSULE_CHAINS[behind] == chain:
        return
    if picture.depths[outer] < picture.depths[centre] + radius * evidence.windows[c, CELL_M]:
        return
    # The edge is where the running sum of "more like the limb than like what is behind" peaks,
    # measured from the lowest point before it: the line may start beyond the limb's far side.
    first = radius - COLOUR.line_step_cells * (COLOUR.line_samples - 1) / 2
    total, peak, place, after = 0.0, 0.0, -1, 0.0
    for sample in range(COLOUR.line_samples):
        reach = first + sample * COLOUR.line_step_cells
        likeness = 0.0
        if cell_at(evidence.cells, c, x + reach * nx, y + reach * ny) == FOREGROUND:
            row, column = int(y + reach * ny + 0.5), int(x + reach * nx + 0.5)
            likeness = mismatch(palette, evidence.colours, c, behind, row, column)
            likeness -= mismatch(palette, evidence.colours, c, capsule, row, column)
        total = max(0.0, total + likeness)
        if total > peak:
            peak, place, after = total, sample, 0.0
        elif sample <= place + 3:
            after -= likeness
    contrast = min(peak, after) / 3
    if contrast > COLOUR.least_contrast:
        reach, window = first + (place + 0.5) * COLOUR.line_step_cells, evidence.windows[c]
        u, v = window[0] + (x + reach * nx) * window[CELL_PX], window[1] + (y + reach * ny) * window[CELL_PX]
        evidence.inner.capsules[c, evidence.inner.counts[c]] = capsule
        add_edge(evidence, evidence.inner, c, u, v, nx, ny, min(1.0, 2 * contrast))
