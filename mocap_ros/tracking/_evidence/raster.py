"""The body as each camera sees it: flat capsules in the window, and a coarse picture of which is in front."""

import math
from typing import NamedTuple

import numpy as np

from mocap_ros._simd import WIDTH, load, set_bits, sqrt, store, where
from mocap_ros.arrays import Array
from mocap_ros.body.skeleton import CAPSULE_CHAINS, CAPSULE_COUNT, CAPSULE_ENDS, SPHERE_COUNT
from mocap_ros.compiled import inline_kernel, loop_kernel
from mocap_ros.rig.lens import FX, project_point
from mocap_ros.tracking._evidence.silhouette import (
    CELL_M,
    CELL_PX,
    FAR,
    GRID,
    MAX_POINTS,
    OUTWARD_X,
    OUTWARD_Y,
    Evidence,
)
from mocap_ros.tracking._tuning import TERM

NOTHING, RIVAL = -1, -2
DISC_RADIUS, DISC_DEPTH = 2, 3  # the columns of a disc, after x and y
_COLUMNS = np.arange(GRID, dtype=np.float32)

Flat = tuple[np.float32, np.float32, np.float32, np.float32, np.float32, np.float32, np.float32, np.float32]


class Picture(NamedTuple):
    """The projected body."""

    spheres: Array  # (cameras, spheres, 4): the body as each camera sees it, in the world
    discs: Array  # (cameras, spheres, 4): x, y and radius in cells, and depth in metres (negative if unseen)
    labels: Array  # (cameras, GRID, GRID): the nearest capsule, NOTHING or RIVAL
    depths: Array  # (cameras, GRID, GRID)
    chains: Array  # (cameras, GRID, GRID): one bit for each chain that covers the cell
    distances: Array  # (points,): scratch for `match_outline`


def empty_picture(cameras: int) -> Picture:
    """Arrays for `project_body` and `draw_body` to fill."""
    return Picture(
        np.zeros((cameras, SPHERE_COUNT, 4)),
        np.zeros((cameras, SPHERE_COUNT, 4)),
        np.zeros((cameras, GRID, GRID), np.int8),
        np.zeros((cameras, GRID, GRID), np.float32),
        np.zeros((cameras, GRID, GRID), np.uint8),
        np.zeros(MAX_POINTS, np.float32),
    )


@loop_kernel
def project_body(true_spheres: Array, shifts: Array, evidence: Evidence, picture: Picture) -> None:
    """Project each sphere to a disc in each camera's window."""
    discs = picture.discs
    for c in range(len(discs)):
        camera, window, spheres = evidence.cameras[c], evidence.windows[c], picture.spheres[c]
        for s in range(SPHERE_COUNT):
            for k in range(4):
                spheres[s, k] = true_spheres[s, k] + shifts[c, s, k]
            u, v, depth = project_point(camera, spheres[s, 0], spheres[s, 1], spheres[s, 2])
            discs[c, s, 0], discs[c, s, 1] = (u - window[0]) / window[CELL_PX], (v - window[1]) / window[CELL_PX]
            discs[c, s, DISC_RADIUS] = spheres[s, 3] * camera[FX] / (depth * window[CELL_PX])
            discs[c, s, DISC_DEPTH] = depth if evidence.weights[c] > 0 else -1.0


@inline_kernel
def is_seen(discs: Array, c: int, capsule: int) -> bool:
    """Whether both ends of a capsule are in front of the camera."""
    return bool(
        discs[c, CAPSULE_ENDS[capsule, 0], DISC_DEPTH] > 0 and discs[c, CAPSULE_ENDS[capsule, 1], DISC_DEPTH] > 0
    )


@inline_kernel
def flatten(discs: Array, c: int, capsule: int) -> Flat:
    """A projected capsule: its start, unit direction, length, first radius, taper, and the lean of its sides."""
    a, b = CAPSULE_ENDS[capsule, 0], CAPSULE_ENDS[capsule, 1]
    dx, dy = discs[c, b, 0] - discs[c, a, 0] + 1e-6, discs[c, b, 1] - discs[c, a, 1]
    length = math.sqrt(dx * dx + dy * dy)
    taper = (discs[c, b, DISC_RADIUS] - discs[c, a, DISC_RADIUS]) / length
    lean = taper / math.sqrt(max(1.0 - taper * taper, 1e-4))
    f = np.float32
    return (
        f(discs[c, a, 0]), f(discs[c, a, 1]), f(dx / length), f(dy / length),
        f(length), f(discs[c, a, DISC_RADIUS]), f(taper), f(lean),
    )  # fmt: skip


@inline_kernel
def _nearest_disc(flat: Flat, x: np.float32, y: np.float32) -> tuple[np.float32, np.float32, np.float32, np.float32]:
    """Of the capsule's discs, the one whose rim is nearest: the way from its centre to (x, y), its radius and place."""
    x0, y0, dx, dy, length, radius, taper, lean = flat
    x, y = x - x0, y - y0
    place = x * dx + y * dy + abs(x * dy - y * dx) * lean
    place = place if place > 0 else np.float32(0.0)
    place = place if place < length else length
    return x - place * dx, y - place * dy, radius + taper * place, place


@loop_kernel
def match_outline(discs: Array, evidence: Evidence, c: int, distances: Array) -> None:
    """Give each outline point to the nearest capsule that beats `distances`, which it updates."""
    outline = evidence.outline
    xs, ys, nxs, nys = (
        outline.places[c, 0],
        outline.places[c, 1],
        outline.places[c, OUTWARD_X],
        outline.places[c, OUTWARD_Y],
    )
    capsules = outline.capsules[c]
    capsules[:] = -1
    for capsule in range(CAPSULE_COUNT):
        if not is_seen(discs, c, capsule):
            continue
        flat, label = flatten(discs, c, capsule), np.int32(capsule)
        for i in range(outline.counts[c]):
            x, y, radius, _ = _nearest_disc(flat, xs[i], ys[i])
            away = np.sqrt(x * x + y * y + np.float32(1e-6))
            facing = (x * nxs[i] + y * nys[i]) / away
            distance = away - radius + np.float32(TERM.wrong_side_cells) * (np.float32(1.0) - facing)
            nearer = distance < distances[i]
            capsules[i] = label if nearer else capsules[i]
            distances[i] = distance if nearer else distances[i]


@loop_kernel
def draw_body(spheres: Array, evidence: Evidence, picture: Picture, skipped_chain: int) -> None:
    """Project the body and draw it over the other people, leaving out one chain (-1 for none)."""
    discs = picture.discs
    project_body(spheres, evidence.shifts, evidence, picture)
    for c in range(len(discs)):
        labels, depths, chains, rivals = (
            picture.labels[c],
            picture.depths[c],
            picture.chains[c],
            evidence.rival_depths[c],
        )
        for row in range(GRID):
            for column in range(GRID):
                depths[row, column] = rivals[row, column]
                labels[row, column] = RIVAL if rivals[row, column] < np.float32(FAR) else NOTHING
                chains[row, column] = 0
        for capsule in range(CAPSULE_COUNT):
            if CAPSULE_CHAINS[capsule] != skipped_chain and is_seen(discs, c, capsule):
                _draw_capsule(discs, c, capsule, evidence.windows[c, CELL_M], labels, depths, chains)


@loop_kernel
def add_rival(spheres: Array, shifts: Array, evidence: Evidence, picture: Picture) -> None:
    """Note in `evidence` what another person explains and hides. Uses `picture` as scratch."""
    discs = picture.discs
    project_body(spheres, shifts, evidence, picture)
    for c in range(len(discs)):
        in_window = False
        for s in range(SPHERE_COUNT):
            in_window |= 0 < discs[c, s, 0] < GRID and 0 < discs[c, s, 1] < GRID
        if in_window:
            match_outline(discs, evidence, c, evidence.rival_distances[c])
            labels, depths, chains = picture.labels[c], evidence.rival_depths[c], picture.chains[c]
            for capsule in range(CAPSULE_COUNT):
                if is_seen(discs, c, capsule):
                    _draw_capsule(discs, c, capsule, evidence.windows[c, CELL_M], labels, depths, chains)


@loop_kernel
def _draw_capsule(
    discs: Array, c: int, capsule: int, cell_m: float, labels: Array, depths: Array, chains: Array
) -> None:
    a, b = discs[c, CAPSULE_ENDS[capsule, 0]], discs[c, CAPSULE_ENDS[capsule, 1]]
    flat = flatten(discs, c, capsule)
    slope, bit = (b[DISC_DEPTH] - a[DISC_DEPTH]) / flat[4], np.uint8(1 << CAPSULE_CHAINS[capsule])
    left, right = (
        max(0, math.ceil(min(a[0] - a[DISC_RADIUS], b[0] - b[DISC_RADIUS]))),
        min(GRID - 1, int(max(a[0] + a[DISC_RADIUS], b[0] + b[DISC_RADIUS]))),
    )
    top, bottom = (
        max(0, math.ceil(min(a[1] - a[DISC_RADIUS], b[1] - b[DISC_RADIUS]))),
        min(GRID - 1, int(max(a[1] + a[DISC_RADIUS], b[1] + b[DISC_RADIUS]))),
    )
    x0, y0, dx, dy, length, radius, taper, lean = flat
    for first in range(left, right + 1, WIDTH):
        start = min(first, GRID - WIDTH)  # drawing a cell twice does no harm
        x = load(_COLUMNS, (start,)) - x0
        for row in range(top, bottom + 1):
            y = np.float32(row) - y0
            place = min(max(x * dx + y * dy + abs(x * dy - y * dx) * lean, 0), length)
            across, down, reach = x - place * dx, y - place * dy, radius + taper * place
            bulge = reach * reach - across * across - down * down
            depth, old = a[DISC_DEPTH] + slope * place - cell_m * sqrt(abs(bulge)), load(depths, (row, start))
            nearer = (bulge > 0) * (depth < old)
            store(depths, (row, start), where(nearer, depth, old))
            store(labels, (row, start), where(nearer, capsule, load(labels, (row, start))))
            set_bits(chains, (row, start), (bulge > 0) * bit)
