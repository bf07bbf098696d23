"""A global search for one limb: every direction of the upper bone, then of the lower one for the best of those.

A place scores by every term's cost of a bone there.
"""

import functools
from typing import NamedTuple

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.kinematics import Vector, rotate
from mocap_ros.body.posing import LIMB_ENTRIES, LIMB_LINKS, LIMB_PARENTS, STRAIGHT_RAD, limb_angles
from mocap_ros.body.skeleton import ARM_COUNT, PosedBody
from mocap_ros.body.template import MODEL
from mocap_ros.compiled import inline_kernel, kernel, loop_kernel
from mocap_ros.tracking._evidence.raster import NOTHING, Picture
from mocap_ros.tracking._evidence.silhouette import BACKGROUND, CELL_M, FOREGROUND, GRID, Evidence
from mocap_ros.tracking._fit.problem import HOPELESS, Bone, LimbProblem, Weights
from mocap_ros.tracking._fit.terms import total_bone_cost
from mocap_ros.tracking._tuning import LIMB_SEARCH

ANGLES, COST = 3, 5  # the columns of a table of directions, after the direction itself
MIDDLE, END, SAVING = 4, 7, 10  # the columns of a proposal, after its four angles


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
    rest = (0.0, 1.0 - 2.0 * limb, 0.0) if limb < ARM_COUNT else (0.0, 0.0, -1.0)

    def allowed(directions: Array, angles: Array, first: int) -> Array:
        entries = LIMB_ENTRIES[limb] + first + np.arange(2)
        cost = 0.5 * ((angles - MODEL.rest_pose[entries]) ** 2 * MODEL.pose_precision[entries, entries]).sum(axis=1)
        low, high = MODEL.limits[entries].T
        return np.column_stack([directions, angles, cost])[((angles >= low - 0.1) & (angles <= high + 0.1)).all(axis=1)]

    points = _sphere_points(LIMB_SEARCH.upper_directions)
    upper = allowed(points, np.array([limb_angles(limb, tuple(p), rest)[:2] for p in points.tolist()]), 0)
    points = _sphere_points(LIMB_SEARCH.lower_directions)
    angles = np.array([limb_angles(limb, rest, tuple(p))[2:] for p in points.tolist()])
    angles[np.abs(angles[:, 1]) < STRAIGHT_RAD, 0] = MODEL.rest_pose[LIMB_ENTRIES[limb] + 2]
    skew = np.cross(np.eye(3), np.cross(rest, upper[:, :3])[:, None])
    swings = np.eye(3) + skew + skew @ skew / (1 + upper[:, :3] @ rest)[:, None, None]
    return Directions(upper, swings, allowed(points, angles, 2))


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


@loop_kernel
def _saving(problem: LimbProblem, bone: Bone) -> float:
    return -total_bone_cost(problem, bone)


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
    cell_m = evidence.windows[_largest(evidence.weights), CELL_M]
    problem, parent = LimbProblem(body, evidence, picture, palette, gains, weights, cell_m), LIMB_PARENTS[limb]
    root, upper_now, upper_length = _bone(body.origins, LIMB_LINKS[limb, 0], LIMB_LINKS[limb, 1])
    middle_now, lower_now, lower_length = _bone(body.origins, LIMB_LINKS[limb, 1], LIMB_LINKS[limb, 2])
    now = _saving(problem, Bone(limb, False, root, upper_now, upper_length, 0.0, -HOPELESS, HOPELESS))
    now += _saving(problem, Bone(limb, True, middle_now, lower_now, lower_length, 0.0, -HOPELESS, HOPELESS))
    floor = (
        LIMB_SEARCH.least_gain
        * max(2.0, LIMB_SEARCH.least_gain_per_camera * len(gains))
        * (1 if limb < ARM_COUNT else 2)
    )
    upper, lower = table.upper, table.lower
    scores = np.empty(len(upper))
    for i in range(len(upper)):
        direction = rotate(body.rotations, parent, (upper[i, 0], upper[i, 1], upper[i, 2]))
        scores[i] = _saving(problem, Bone(limb, False, root, direction, upper_length, upper[i, COST], floor, HOPELESS))
    found = np.zeros((LIMB_SEARCH.beam, SAVING + 1))
    for row in found:
        best = _largest(scores)
        upper_score, row[SAVING] = scores[best], -HOPELESS
        if upper_score < -HOPELESS / 2:
            continue
        for i in range(len(upper)):
            if (
                upper[i, 0] * upper[best, 0] + upper[i, 1] * upper[best, 1] + upper[i, 2] * upper[best, 2]
                > LIMB_SEARCH.beam_cosine
            ):
                scores[i] = -HOPELESS
        x, y, z = rotate(body.rotations, parent, (upper[best, 0], upper[best, 1], upper[best, 2]))
        middle = (root[0] + upper_length * x, root[1] + upper_length * y, root[2] + upper_length * z)
        for j in range(len(lower)):
            swung = rotate(table.swings, best, (lower[j, 0], lower[j, 1], lower[j, 2]))
            direction = rotate(body.rotations, parent, swung)
            most = min(upper_score - now - row[SAVING], HOPELESS)
            score = _saving(problem, Bone(limb, True, middle, direction, lower_length, lower[j, COST], floor, most))
            if -score < most:
                for k in range(2):
                    row[k], row[2 + k] = upper[best, ANGLES + k], lower[j, ANGLES + k]
                for k in range(3):
                    row[MIDDLE + k], row[END + k] = middle[k], middle[k] + lower_length * direction[k]
                row[SAVING] = upper_score + score - now
    return found
