"""A global search for one limb: every direction of the upper bone, then of the lower one for the best of those.

A place scores by what the rest of the body leaves unexplained there, in outline and in colour.
"""

import functools
from typing import NamedTuple

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.kinematics import Vector, rotate
from mocap_ros.body.posing import LIMB_ENTRIES, LIMB_LINKS, LIMB_PARENTS, STRAIGHT_RAD, limb_angles
from mocap_ros.body.skeleton import CAPSULE_CHAINS, CAPSULE_COUNT, CAPSULE_ENDS, LIMB_COUNT, TRUNK, PosedBody
from mocap_ros.body.template import MODEL
from mocap_ros.compiled import inline_kernel, kernel, loop_kernel
from mocap_ros.rig.lens import ROTATION, project_point
from mocap_ros.tracking._evidence.colour import mismatch
from mocap_ros.tracking._evidence.raster import NOTHING, Picture
from mocap_ros.tracking._evidence.silhouette import BACKGROUND, FOREGROUND, GRID, Evidence
from mocap_ros.tracking._fit.gauss_newton import Weights
from mocap_ros.tracking._fit.terms.priors import clearance

UPPER_DIRECTIONS, LOWER_DIRECTIONS = 440, 260
BEAM = 10  # upper bones kept
BEAM_COSINE = 0.975  # bones nearer to each other than this count as one
COLLISION_COST_PER_M = 500.0
END_ON_SHARE = 0.35  # of a bone's area from the side
HOPELESS = -1e9
LIMB_CAPSULES = np.array([np.flatnonzero(limb == CAPSULE_CHAINS)[:5] for limb in range(LIMB_COUNT)])


class Directions(NamedTuple):
    """The directions that a limb's limits allow, with their angles and their cost under the pose prior."""

    upper: Array  # (n, 6): direction in the parent's frame, swing (2), cost
    swings: Array  # (n, 3, 3)
    lower: Array  # (m, 6): direction in the swung frame, twist, bend, cost


def _sphere_points(count: int) -> Array:
    height = 1 - (2 * np.arange(count) + 1) / count
    turn = np.arange(count) * np.pi * (3 - np.sqrt(5))
    return np.stack([np.sqrt(1 - height**2) * np.cos(turn), np.sqrt(1 - height**2) * np.sin(turn), height], axis=1)


@functools.cache
def limb_directions(limb: int) -> Directions:
    """The table for one limb."""
    rest = (0.0, 1.0 - 2.0 * limb, 0.0) if limb < 2 else (0.0, 0.0, -1.0)

    def allowed(directions: Array, angles: Array, first: int) -> Array:
        entries = LIMB_ENTRIES[limb] + first + np.arange(2)
        cost = 0.5 * ((angles - MODEL.rest_pose[entries]) ** 2 * MODEL.pose_precision[entries, entries]).sum(axis=1)
        low, high = MODEL.limits[entries].T
        return np.column_stack([directions, angles, cost])[((angles >= low - 0.1) & (angles <= high + 0.1)).all(axis=1)]

    points = _sphere_points(UPPER_DIRECTIONS)
    upper = allowed(points, np.array([limb_angles(limb, tuple(p), rest)[:2] for p in points.tolist()]), 0)
    points = _sphere_points(LOWER_DIRECTIONS)
    angles = np.array([limb_angles(limb, rest, tuple(p))[2:] for p in points.tolist()])
    angles[np.abs(angles[:, 1]) < STRAIGHT_RAD, 0] = MODEL.rest_pose[LIMB_ENTRIES[limb] + 2]
    skew = np.cross(np.eye(3), np.cross(rest, upper[:, :3])[:, None])
    swings = np.eye(3) + skew + skew @ skew / (1 + upper[:, :3] @ rest)[:, None, None]
    return Directions(upper, swings, allowed(points, angles, 2))


class _Scene(NamedTuple):
    evidence: Evidence
    picture: Picture
    palette: Array
    gains: Array
    colour_weight: float
    cell_m: float


@loop_kernel
def _fill_gains(evidence: Evidence, picture: Picture, weights: Weights, gains: Array) -> None:
    """What covering each cell would save."""
    spilt, unexplained = np.float32(-weights.spilt_cell), np.float32(weights.unexplained_cell)
    for c in range(len(gains)):
        for row in range(GRID):
            cells, labels, out = evidence.cells[c, row], picture.labels[c, row], gains[c, row]
            for column in range(GRID):
                free = cells[column] == FOREGROUND and labels[column] == NOTHING
                out[column] = spilt if cells[column] == BACKGROUND else unexplained if free else np.float32(0.0)


@inline_kernel
def _gain(scene: _Scene, capsule: int, start: Vector, direction: Vector, reach: float, radius: float) -> float:
    """The saving, per cell and over all cameras, of a piece of `capsule` at start + reach * direction."""
    evidence, picture, gains, total = scene.evidence, scene.picture, scene.gains, 0.0
    x, y, z = start[0] + reach * direction[0], start[1] + reach * direction[1], start[2] + reach * direction[2]
    shift = evidence.shifts[:, CAPSULE_ENDS[capsule, 0]]
    for c in range(len(gains)):
        u, v, depth = project_point(evidence.cameras[c], x + shift[c, 0], y + shift[c, 1], z + shift[c, 2])
        u, v = (
            (u - evidence.windows[c, 0]) / evidence.windows[c, 2],
            (v - evidence.windows[c, 1]) / evidence.windows[c, 2],
        )
        if depth < 0 or not (0.5 < u < GRID - 1.5 and 0.5 < v < GRID - 1.5):
            continue
        row, column = int(v + 0.5), int(u + 0.5)
        near = (
            gains[c, row, column - 1]
            + gains[c, row, column + 1]
            + gains[c, row - 1, column]
            + gains[c, row + 1, column]
        )
        gain = 0.2 * (gains[c, row, column] + near)
        in_front = depth - radius < picture.depths[c, row, column]
        if in_front and evidence.coloured[c] and evidence.cells[c, row, column] == FOREGROUND:
            gain -= scene.colour_weight * mismatch(scene.palette, evidence.colours, c, capsule, row, column)
            behind = picture.labels[c, row, column]
            if behind != NOTHING:
                gain += scene.colour_weight * mismatch(scene.palette, evidence.colours, c, behind, row, column)
        # A bone that points at a camera covers less there, and would count the same cells again and again.
        axis = evidence.cameras[c, ROTATION + 6 :]
        along = axis[0] * direction[0] + axis[1] * direction[1] + axis[2] * direction[2]
        total += evidence.weights[c] * gain * np.sqrt(max(1 - along * along, END_ON_SHARE**2))
    return total


@loop_kernel
def _bone_gain(
    scene: _Scene, spheres: Array, limb: int, lower: bool, start: Vector, direction: Vector, length: float, floor: float
) -> float:
    """The saving of a whole bone, or HOPELESS as soon as it cannot reach `floor`."""
    capsules = LIMB_CAPSULES[limb]
    samples = 4 if lower and limb < 2 else 3  # the fourth is the hand
    radius = spheres[CAPSULE_ENDS[capsules[2 if lower else 1], 1 if lower else 0], 3] * (1.0 if lower else 0.85)
    area = 2 * radius * length / 3 / scene.cell_m**2
    total = 0.0
    for step in range(samples):
        sample = (2, 1, 0, 3)[step]
        capsule = capsules[(2, 3, 3, 4)[sample] if lower else (0, 1, 1, 1)[sample]]
        share = (0.3, 0.62, 0.92, 1.25)[sample] if lower else (0.4, 0.7, 1.0, 1.0)[sample]
        gain = area * _gain(scene, capsule, start, direction, share * length, radius)
        total += gain
        if step == 0 and gain < floor:
            return HOPELESS
    end = (start[0] + length * direction[0], start[1] + length * direction[1], start[2] + length * direction[2])
    overlap = -end[2]
    for capsule in range(CAPSULE_COUNT):
        if CAPSULE_CHAINS[capsule] >= TRUNK:
            overlap = max(overlap, -clearance(spheres, capsule, end[0], end[1], end[2])[0])
    return total - COLLISION_COST_PER_M * max(0.0, overlap)


@inline_kernel
def _bone(origins: Array, first: int, second: int) -> tuple[Vector, Vector, float]:
    """The start, unit direction and length of the bone between two links."""
    start = (origins[first, 0], origins[first, 1], origins[first, 2])
    x, y, z = origins[second, 0] - start[0], origins[second, 1] - start[1], origins[second, 2] - start[2]
    length = np.sqrt(x * x + y * y + z * z)
    return start, (x / length, y / length, z / length), length


@inline_kernel
def _largest(values: Array) -> int:
    """Where the largest value is. Loading a kernel that uses NumPy's `argmax` would import SciPy."""
    best = 0
    for index in range(len(values)):
        best = index if values[index] > values[best] else best
    return best


@kernel
def propose_limb(
    body: PosedBody,
    evidence: Evidence,
    picture: Picture,
    palette: Array,
    weights: Weights,
    limb: int,
    table: Directions,
) -> Array:
    """Poses for a limb that `picture` leaves out: rows of four angles, middle (3), end (3), and the saving over now."""
    gains = np.empty((len(evidence.weights), GRID, GRID), np.float32)
    _fill_gains(evidence, picture, weights, gains)
    scene = _Scene(evidence, picture, palette, gains, weights.colour, evidence.windows[_largest(evidence.weights), 3])
    spheres, parent = body.spheres, LIMB_PARENTS[limb]
    root, upper_now, upper_length = _bone(body.origins, LIMB_LINKS[limb, 0], LIMB_LINKS[limb, 1])
    middle_now, lower_now, lower_length = _bone(body.origins, LIMB_LINKS[limb, 1], LIMB_LINKS[limb, 2])
    now = _bone_gain(scene, spheres, limb, False, root, upper_now, upper_length, HOPELESS)
    now += _bone_gain(scene, spheres, limb, True, middle_now, lower_now, lower_length, HOPELESS)
    floor = -3.0 * max(2.0, 0.4 * len(gains)) * (1 if limb < 2 else 2)
    upper, lower = table.upper, table.lower
    scores = np.empty(len(upper))
    for i in range(len(upper)):
        direction = rotate(body.rotations, parent, (upper[i, 0], upper[i, 1], upper[i, 2]))
        scores[i] = _bone_gain(scene, spheres, limb, False, root, direction, upper_length, floor) - upper[i, 5]
    found = np.zeros((BEAM, 11))
    for row in found:
        best = _largest(scores)
        upper_score, row[10] = scores[best], HOPELESS
        if upper_score < HOPELESS / 2:
            continue
        for i in range(len(upper)):
            if upper[i, 0] * upper[best, 0] + upper[i, 1] * upper[best, 1] + upper[i, 2] * upper[best, 2] > BEAM_COSINE:
                scores[i] = HOPELESS
        x, y, z = rotate(body.rotations, parent, (upper[best, 0], upper[best, 1], upper[best, 2]))
        middle = (root[0] + upper_length * x, root[1] + upper_length * y, root[2] + upper_length * z)
        for j in range(len(lower)):
            direction = rotate(
                body.rotations, parent, rotate(table.swings, best, (lower[j, 0], lower[j, 1], lower[j, 2]))
            )
            score = _bone_gain(scene, spheres, limb, True, middle, direction, lower_length, floor) - lower[j, 5]
            if upper_score + score - now > row[10]:
                row[0], row[1], row[2], row[3] = upper[best, 3], upper[best, 4], lower[j, 3], lower[j, 4]
                for k in range(3):
                    row[4 + k], row[7 + k] = middle[k], middle[k] + lower_length * direction[k]
                row[10] = upper_score + score - now
    return found
