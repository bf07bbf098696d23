"""What the cameras show around one person: a coarse window of cells, and exact points on the outline.

Cells are a fixed share of the person's height, so the work does not depend on the image size or the distance.
Window coordinates count cells, with cell centres at whole numbers.
"""

import math
from typing import NamedTuple

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.skeleton import SPHERE_COUNT
from mocap_ros.compiled import inline_kernel, loop_kernel
from mocap_ros.rig.lens import CENTRE, FX, PACKED_SIZE, pixel_ray, project_point

GRID = 104
CELLS_PER_STATURE = 68
MAX_POINTS = 1280
BACKGROUND, FOREGROUND, UNKNOWN = 0, 1, 2
HIDDEN_BLOCK_PX = 6  # the resolution of the maps of what hides people
FAR = 1e6


class Edges(NamedTuple):
    """Points where a viewing ray grazes the body, for each camera."""

    counts: Array  # (cameras,)
    places: Array  # (cameras, 4, points): x, y in the window, and the outward normal there
    rays: Array  # (cameras, points, 7): the ray's unit direction, the unit outward normal, and a weight
    capsules: Array  # (cameras, points): the capsule that each point belongs to, or -1


class Evidence(NamedTuple):
    """All that a fit reads."""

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
    )


@inline_kernel
def colour_at(image: Array, u: int, v: int) -> tuple[float, float, float]:
    """Two chromaticities and the log brightness, scaled so that 1 is about the least spread on one garment."""
    blue, green, red = float(image[v, u, 0]), float(image[v, u, 1]), float(image[v, u, 2])
    total = blue + green + red + 45.0  # the offset tames the noise of dark pixels
    return 60.0 * (red - green) / total, 35.0 * (red + green - 2 * blue) / total, 7.0 * math.log(total)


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
    edges.places[c, 0, i], edges.places[c, 1, i] = (u - window[0]) / window[2], (v - window[1]) / window[2]
    edges.places[c, 2, i], edges.places[c, 3, i] = nu, nv
    x, y, z = pixel_ray(camera, u, v)
    out = (camera[0] * nu + camera[3] * nv, camera[1] * nu + camera[4] * nv, camera[2] * nu + camera[5] * nv)
    along = out[0] * x + out[1] * y + out[2] * z
    scale = 1.0 / math.sqrt(1.0 - along * along)
    ray = edges.rays[c, i]
    ray[0], ray[1], ray[2], ray[6] = x, y, z, weight
    ray[3], ray[4], ray[5] = (out[0] - along * x) * scale, (out[1] - along * y) * scale, (out[2] - along * z) * scale


@inline_kernel
def _add_crossing(evidence: Evidence, c: int, mask: Array, row: int, column: int, down: int) -> None:
    """Find the mask's edge between a cell and the next one to its right, or below it."""
    window, right = evidence.windows[c], 1 - down
    u, v = int(window[0] + column * window[2] + 0.5), int(window[1] + row * window[2] + 0.5)
    height, width = mask.shape
    inside = mask[v, u] != 0
    while u + right < width and v + down < height and (mask[v + down, u + right] != 0) == inside:
        u, v = u + right, v + down
    if not (3 <= u < width - 4 and 3 <= v < height - 4):
        return
    # Moments of a patch centred on the crossing: 6 pixels along the scan and 5 across it.
    along, across, near = 0.0, 0.0, 0.0
    for a in range(-2, 4):
        for b in range(-2, 3):
            filled = mask[np.uint32(v + a * down + b * right), np.uint32(u + a * right + b * down)] != 0
            along += filled * (a - 0.5)
            across += filled * (1.35 * b)  # evens out the patch's unequal sides
            near += filled * (-1 <= a <= 2 and -1 <= b <= 1)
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
    window[3] = stature_m / CELLS_PER_STATURE
    if depth < 0.3:
        evidence.weights[c] = 0.0
        return
    distance = math.sqrt(
        (centre[0] - camera[CENTRE]) ** 2
        + (centre[1] - camera[CENTRE + 1]) ** 2
        + (centre[2] - camera[CENTRE + 2]) ** 2
    )
    step = window[2] = window[3] * camera[FX] / (0.5 * (depth + distance))
    window[0], window[1] = u0 - step * (GRID - 1) / 2, v0 - step * (GRID - 1) / 2
    evidence.coloured[c] = coloured = image.shape[0] > 0
    height, width = mask.shape
    colours = evidence.colours[c]
    cells[:] = UNKNOWN
    first, last = max(0, math.ceil(-window[0] / step)), min(GRID, math.floor((width - 1 - window[0]) / step) + 1)
    for row in range(max(0, math.ceil(-window[1] / step)), GRID):
        v = int(window[1] + row * step + 0.5)
        if v >= height:
            break
        pixels, hidden = mask[v], hidden_depths[v // HIDDEN_BLOCK_PX]
        for column in range(first, last):
            u = np.uint32(window[0] + column * step + 0.5)
            if pixels[u] != 0:
                cells[row, column] = FOREGROUND
                if coloured:
                    colours[row, column, 0], colours[row, column, 1], colours[row, column, 2] = colour_at(
                        image, int(u), v
                    )
            elif hidden[u // np.uint32(HIDDEN_BLOCK_PX)] > depth:
                cells[row, column] = BACKGROUND
    for row in range(GRID - 1):
        upper, lower, crossings = cells[row], cells[row + 1], 0
        for column in range(GRID - 1):
            crossings += (upper[column] | lower[column]) & FOREGROUND
        for column in range(GRID - 1 if crossings else 0):
            if upper[column] == upper[column + 1] and upper[column] == lower[column]:
                continue
            for down in range(2):
                if cells[row, column] + cells[row + down, column + 1 - down] == BACKGROUND + FOREGROUND:
                    _add_crossing(evidence, c, mask, row, column, down)
