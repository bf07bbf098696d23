"""What the cameras show around one person: a coarse window of cells, and exact points on the outline.

Cells are a fixed share of the person's height, so the work does not depend on the image size or the distance.
Window coordinates count cells, with cell centres at whole numbers.
"""

import math
from typing import NamedTuple

import numpy as np

from mocap_ros._simd import WIDTH, bits, load, lowest_bit, prefetch
from mocap_ros.arrays import Array
from mocap_ros.body._keypoints import KEYPOINT_COUNT
from mocap_ros.body.skeleton import SPHERE_COUNT
from mocap_ros.compiled import inline_kernel, int64, loop_kernel
from mocap_ros.rig.lens import CENTRE, FX, PACKED_SIZE, pixel_ray, project_point
from mocap_ros.vision._correction import UNDECIDED

GRID = 104
CELLS_PER_STATURE = 68
MAX_POINTS = 1280
BACKGROUND, FOREGROUND, UNKNOWN = 0, 1, 2
HIDDEN_BLOCK_PX = 6  # the resolution of the maps of what hides people
FAR = 1e6
# The columns of a window: the pixel of cell (0, 0) in 0 and 1, and then the size of a cell.
CELL_PX, CELL_M = 2, 3
# The columns of an edge's ray: its unit direction in 0 to 2, and then its outward unit normal and its weight.
NORMAL_X, NORMAL_Y, NORMAL_Z, EDGE_WEIGHT = 3, 4, 5, 6
# The rows of an edge's place: x and y in the window in 0 and 1, and then its outward normal there.
OUTWARD_X, OUTWARD_Y = 2, 3

_BRIGHTNESS = 7.0 * np.log(np.arange(3 * 255 + 46).clip(1))  # by the sum of the channels and its offset
_ROWS_AHEAD = 2


class Edges(NamedTuple):
    """Points where a viewing ray grazes the body, for each camera."""

    counts: Array  # (cameras,)
    places: Array  # (cameras, 4, points): x, y in the window, and the outward normal there
    rays: Array  # (cameras, points, 7): the ray's unit direction, the unit outward normal, and a weight
    capsules: Array  # (cameras, points): the capsule that each point belongs to, or -1


class Keypoints(NamedTuple):
    """The rays on which a pose network has seen the person's keypoints, moved on to this instant.

    After the cameras' rays comes one more set, which stands for a guess of depth.
    """

    origins: Array  # (cameras, keypoints, 3)
    directions: Array  # (cameras, keypoints, 3), of unit length
    sharpness: Array  # (cameras, keypoints): 1 / the spread in metres, or 0 for no ray
    hidden: Array  # (keypoints,), 0 to 1: from every camera, by the network's word; 0 unless all were read lately


def _empty_keypoints(cameras: int) -> Keypoints:
    shape = cameras, KEYPOINT_COUNT
    return Keypoints(np.zeros((*shape, 3)), np.zeros((*shape, 3)), np.zeros(shape), np.zeros(KEYPOINT_COUNT))


class Evidence(NamedTuple):
    """All that a fit reads of the cameras. `--refine` stores every field."""

    cameras: Array  # (cameras, packed size)
    windows: Array  # (cameras, 4): the pixel of cell (0, 0), pixels per cell, metres per cell
    shifts: Array  # (cameras, spheres, 4): how far from its true place a late or misaligned camera sees a sphere
    weights: Array  # (cameras,): trust, 0 for a camera without a view of the person
    cells: Array  # (cameras, GRID, GRID): BACKGROUND, FOREGROUND or UNKNOWN
    colours: Array  # (cameras, GRID, GRID, 3), for foreground cells
    coloured: Array  # (cameras,): whether there are colours
    outline: Edges
    inner: Edges  # outlines of limbs in front of the body, found by colour
    rival_distances: Array  # (cameras, points): how near other people come to each outline point, in cells
    rival_depths: Array  # (cameras, GRID, GRID): the depth of other people, or FAR
    keypoints: Keypoints = _empty_keypoints(0)


def _empty_edges(cameras: int) -> Edges:
    return Edges(
        np.zeros(cameras, np.int64),
        np.zeros((cameras, 4, MAX_POINTS), np.float32),
        np.zeros((cameras, MAX_POINTS, 7)),
        np.zeros((cameras, MAX_POINTS), np.int32),
    )


def empty_evidence(cameras: int) -> Evidence:
    """Arrays for `gather_view` to fill."""
    return Evidence(
        np.zeros((cameras, PACKED_SIZE)),
        np.ones((cameras, 4)),
        np.zeros((cameras, SPHERE_COUNT, 4)),
        np.zeros(cameras),
        np.zeros((cameras, GRID, GRID), np.uint8),
        np.zeros((cameras, GRID, GRID, 3), np.float32),
        np.zeros(cameras, np.bool_),
        _empty_edges(cameras),
        _empty_edges(cameras),
        np.full((cameras, MAX_POINTS), FAR, np.float32),
        np.full((cameras, GRID, GRID), FAR, np.float32),
        _empty_keypoints(cameras + 1),
    )


@inline_kernel
def colour_at(image: Array, u: int, v: int) -> tuple[float, float, float]:
    """Two chromaticities and the log brightness, scaled so that 1 is about the least spread on one garment."""
    pixel = image[np.uint64(v), np.uint64(u)]
    blue, green, red = float(pixel[0]), float(pixel[1]), float(pixel[2])
    total = blue + green + red + 45.0  # the offset tames the noise of dark pixels
    return 60.0 * (red - green) / total, 35.0 * (red + green - 2 * blue) / total, _BRIGHTNESS[int(total)]


@inline_kernel
def cell_at(cells: Array, camera: int, x: float, y: float) -> int:
    """The state of the cell that holds a point of the window."""
    if -0.5 < x < GRID - 0.5 and -0.5 < y < GRID - 0.5:
        return int(cells[camera, int(y + 0.5), int(x + 0.5)])
    return UNKNOWN


@inline_kernel
def add_edge(evidence: Evidence, edges: Edges, c: int, u: float, v: float, nu: float, nv: float, weight: float) -> None:
    """Append the edge at pixel (u, v) of camera `c`, whose outward unit normal in the image is (nu, nv)."""
    i = edges.counts[c]
    if i == MAX_POINTS:
        return
    edges.counts[c] += 1
    window, camera = evidence.windows[c], evidence.cameras[c]
    edges.places[c, 0, i], edges.places[c, 1, i] = (u - window[0]) / window[CELL_PX], (v - window[1]) / window[CELL_PX]
    edges.places[c, OUTWARD_X, i], edges.places[c, OUTWARD_Y, i] = nu, nv
    x, y, z = pixel_ray(camera, u, v)
    out = (camera[0] * nu + camera[3] * nv, camera[1] * nu + camera[4] * nv, camera[2] * nu + camera[5] * nv)
    along = out[0] * x + out[1] * y + out[2] * z
    scale = 1.0 / math.sqrt(1.0 - along * along)
    ray = edges.rays[c, i]
    ray[0], ray[1], ray[2], ray[EDGE_WEIGHT] = x, y, z, weight
    ray[NORMAL_X], ray[NORMAL_Y], ray[NORMAL_Z] = (
        (out[0] - along * x) * scale,
        (out[1] - along * y) * scale,
        (out[2] - along * z) * scale,
    )


@inline_kernel
def _add_crossing(evidence: Evidence, c: int, mask: Array, row: int, column: int, down: int) -> None:
    """Find the mask's edge between a cell and the next one to its right, or below it."""
    window, right = evidence.windows[c], 1 - down
    u, v = int(window[0] + column * window[CELL_PX] + 0.5), int(window[1] + row * window[CELL_PX] + 0.5)
    height, width = mask.shape
    inside = mask[v, u] != 0
    while u + right < width and v + down < height and (mask[v + down, u + right] != 0) == inside:
        u, v = u + right, v + down
    if not (3 <= u < width - 4 and 3 <= v < height - 4):
        return
    # Moments of a patch centred on the crossing: 6 pixels along the scan and 5 across it.
    moments = 0  # three small sums in one integer
    for a in range(-2, 4):
        for b in range(-2, 3):
            filled = mask[np.uint64(v + a * down + b * right), np.uint64(u + a * right + b * down)] != 0
            moments += -int64(filled) & ((2 * a - 1) * 2**16 + b * 2**8 + (-1 <= a <= 2 and -1 <= b <= 1))
    moments += 2**23 + 2**15
    along, near = ((moments >> 16) - 128) / 2, moments & 255
    across = 1.35 * ((moments >> 8 & 255) - 128)  # evens out the patch's unequal sides
    if abs(across) > abs(along) or along == 0.0 or (along < 0) != inside:
        return  # the other scan direction samples this stretch
    shift = 0.5 + max(-0.5, min(0.5, (near / 3.0 - 2.0) * (1.0 if inside else -1.0)))
    length = -math.sqrt(along * along + across * across)
    nu, nv = (along * right + across * down) / length, (along * down + across * right) / length
    add_edge(evidence, evidence.outline, c, u + shift * right, v + shift * down, nu, nv, 1.0)


@loop_kernel
def gather_view(
    evidence: Evidence, c: int, mask: Array, image: Array, hidden_depths: Array, centre: Array, stature_m: float
) -> None:
    """Fill camera `c`'s part of `evidence` for a person around `centre`. `image` may be empty.

    Background says nothing where the person is beyond `hidden_depths`: something in the room is in front.
    """
    camera, window, cells = evidence.cameras[c], evidence.windows[c], evidence.cells[c]
    evidence.outline.counts[c] = evidence.inner.counts[c] = 0
    u0, v0, depth = project_point(camera, centre[0], centre[1], centre[2])
    window[CELL_M] = stature_m / CELLS_PER_STATURE
    if depth < 0.3:
        evidence.weights[c] = 0.0
        return
    distance = math.sqrt(
        (centre[0] - camera[CENTRE]) ** 2
        + (centre[1] - camera[CENTRE + 1]) ** 2
        + (centre[2] - camera[CENTRE + 2]) ** 2
    )
    step = window[CELL_PX] = window[CELL_M] * camera[FX] / (0.5 * (depth + distance))
    window[0], window[1] = u0 - step * (GRID - 1) / 2, v0 - step * (GRID - 1) / 2
    evidence.coloured[c] = coloured = image.shape[0] > 0
    _sample_cells(window, mask, hidden_depths, depth, cells)
    for row in range(GRID):
        if coloured and row + _ROWS_AHEAD < GRID:  # the image has mostly left the cache since it was decoded
            _expect_colours(window, image, cells, row + _ROWS_AHEAD)
        for first in range(0, GRID, WIDTH):
            filled = _in_state(cells, row, first, FOREGROUND)
            if coloured:
                _sample_colours(window, image, row, first, filled, evidence.colours[c])
            if row < GRID - 1:
                _add_crossings(evidence, c, mask, row, first)


@inline_kernel
def _in_state(cells: Array, row: int, first: int, state: int) -> int:
    """A bit for each of the `WIDTH` cells from column `first` on that is in this state."""
    start = min(first, GRID - WIDTH)
    return int(bits(abs(load(cells, (row, start)) - state) < 0.5) >> first - start)


@inline_kernel
def _pixel(window: Array, axis: int, cell: int) -> int:
    return int(window[axis] + cell * window[CELL_PX] + 0.5)


@inline_kernel
def _sample_cells(window: Array, mask: Array, hidden_depths: Array, depth: float, cells: Array) -> None:
    (height, width), step = mask.shape, window[CELL_PX]
    cells[:] = UNKNOWN
    first, end = max(0, math.ceil(-window[0] / step)), min(GRID, math.floor((width - 1 - window[0]) / step) + 1)
    for row in range(max(0, math.ceil(-window[1] / step)), GRID if first < end else 0):
        v = _pixel(window, 1, row)
        if v >= height:
            break
        left, right = _pixel(window, 0, first), _pixel(window, 0, end - 1)
        for u in range(left, right + 64, 64):
            prefetch(mask, (_pixel(window, 1, row + _ROWS_AHEAD), u))
        pixels, hidden, states, any_hidden = mask[v], hidden_depths[v // HIDDEN_BLOCK_PX], cells[row], False
        for column in range(np.uint64(first), np.uint64(end)):
            value = pixels[np.uint32(window[0] + column * step + 0.5)]
            states[column] = UNKNOWN if value == UNDECIDED else value != 0
        for block in range(np.uint64(left // HIDDEN_BLOCK_PX), np.uint64(right // HIDDEN_BLOCK_PX + 1)):
            any_hidden |= hidden[block] <= np.float32(depth)
        for column in range(first, end if any_hidden else 0):
            if states[column] == BACKGROUND and hidden[_pixel(window, 0, column) // HIDDEN_BLOCK_PX] <= depth:
                states[column] = UNKNOWN


@inline_kernel
def _expect_colours(window: Array, image: Array, cells: Array, row: int) -> None:
    for first in range(0, GRID, WIDTH):
        filled = _in_state(cells, row, first, FOREGROUND)
        for column in range(0, WIDTH if filled else 0, 2):
            if filled >> column & 3:
                prefetch(image, (_pixel(window, 1, row), _pixel(window, 0, first + column), 2))


@inline_kernel
def _sample_colours(window: Array, image: Array, row: int, first: int, filled: int, colours: Array) -> None:
    v = _pixel(window, 1, row)
    while filled:
        column, filled = first + lowest_bit(filled), filled & (filled - 1)
        colour = colours[np.uint64(row), np.uint64(column)]
        colour[0], colour[1], colour[2] = colour_at(image, _pixel(window, 0, column), v)


@inline_kernel
def _add_crossings(evidence: Evidence, c: int, mask: Array, row: int, first: int) -> None:
    """Add the edges between each of these cells and the next one to its right, and below it."""
    cells = evidence.cells[c]
    filled, empty = _in_state(cells, row, first, FOREGROUND), _in_state(cells, row, first, BACKGROUND)
    across = filled & _in_state(cells, row, first + 1, BACKGROUND) | empty & _in_state(
        cells, row, first + 1, FOREGROUND
    )
    down = filled & _in_state(cells, row + 1, first, BACKGROUND) | empty & _in_state(cells, row + 1, first, FOREGROUND)
    remaining = (across | down) & (1 << min(WIDTH, GRID - 1 - first)) - 1
    while remaining:
        bit, remaining = lowest_bit(remaining), remaining & (remaining - 1)
        for direction in range(0 if across >> bit & 1 else 1, 2 if down >> bit & 1 else 1):
            _add_crossing(evidence, c, mask, row, first + bit, direction)
