"""Voxels pull on the nearest part like springs, and each part sums them into one load (section 3.2)."""

import math
from dataclasses import dataclass

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.kinematics import Vector, cross
from mocap_ros.compiled import inline_kernel, loop_kernel
from mocap_ros.methods._phantoms import surplus
from mocap_ros.methods.parts import PART, nearest_on_axis

# The columns of a part's sums over its springs, anchored at a with force f: 1, a, a a^T, f and a x f.
_MASS, _ANCHOR, _SPREAD, _FORCE, _TORQUE, _COLUMNS = 0, 1, 4, 13, 16, 19
_TORSO = PART["torso"]
_SURPLUS_M = 0.02  # a voxel this much further out than the silhouettes demand pulls a quarter as hard
_SOFTNESS = 0.9  # flesh and clothes give way: parts collide at this share of their radii
_CONTACTS = np.array([
    (PART[first], PART[second])
    for first, second in (
        ("left_upper_arm", "torso"), ("left_forearm", "torso"), ("left_forearm", "head"),
        ("right_upper_arm", "torso"), ("right_forearm", "torso"), ("right_forearm", "head"),
        ("left_forearm", "left_thigh"), ("right_forearm", "right_thigh"), ("left_forearm", "right_forearm"),
        ("left_thigh", "right_thigh"), ("left_shank", "right_shank"),
    )
])  # fmt: skip


@dataclass(frozen=True, eq=False)
class Loads:
    """For each of K parts: the number of its voxels as `mass`, the `centre` of their anchors, and the `inertia`
    (K, 3, 3), resultant `force` and `torque` about that centre. All are zero for a part without voxels.
    """

    mass: Array
    centre: Array
    inertia: Array
    force: Array
    torque: Array


def nearest_parts(voxels: Array, capsules: Array, torso_span: Array) -> tuple[Array, Array]:
    """For voxels (3, N): the part whose skin is nearest, and the distance to it, negative inside.

    The torso is wider than deep: its axis is swept by `torso_span` (3,) to either side.
    """
    parts, distances = np.zeros(voxels.shape[1], np.int64), np.full(voxels.shape[1], np.inf)
    _find_nearest(voxels, capsules, torso_span, parts, distances)
    return parts, distances


def spring_loads(
    voxels: Array,
    capsules: Array,
    torso_span: Array,
    cutoff_m: float,
    pull_on_span: bool,
    contact_mass: float,
    lines: Array | None = None,
) -> Loads:
    """Each voxel (3, N) within `cutoff_m` of the skin pulls the nearest point of its part's axis, with force = offset.

    With `pull_on_span` the torso is pulled across its width too, and so turns with its voxels. Overlapping parts
    are pushed apart by springs as stiff as `contact_mass` voxels. Given the voxels' `lines` of sight, those that no
    silhouette demands hardly pull.
    """
    parts, distances = nearest_parts(voxels, capsules, torso_span)
    sums = np.zeros((len(capsules), _COLUMNS))
    masses = 1.0 * (distances <= cutoff_m)
    if lines is not None:
        masses /= (1 + (surplus(lines, distances) / _SURPLUS_M) ** 2) ** 2
    _pull(voxels, parts, masses, capsules, torso_span * pull_on_span, sums)
    _push_apart(_CONTACTS, capsules, torso_span, contact_mass, sums)
    loads = Loads(sums[:, _MASS], *(np.zeros((len(sums), *shape)) for shape in ((3,), (3, 3), (3,), (3,))))
    _about_centres(sums, capsules, loads.centre, loads.inertia, loads.force, loads.torque)
    return loads


@inline_kernel
def _anchor(capsules: Array, part: int, span: Array, point: Vector) -> tuple[Vector, float, float]:
    """The nearest point of a part's core, the distance to it and the part's radius there."""
    (x, y, z), radius = nearest_on_axis(capsules, part, point)
    side = (point[0] - x) * span[0] + (point[1] - y) * span[1] + (point[2] - z) * span[2]
    side = min(1.0, max(-1.0, side / (span[0] ** 2 + span[1] ** 2 + span[2] ** 2 + 1e-12))) * (part == _TORSO)
    x, y, z = x + side * span[0], y + side * span[1], z + side * span[2]
    return (x, y, z), math.sqrt((point[0] - x) ** 2 + (point[1] - y) ** 2 + (point[2] - z) ** 2), radius


@loop_kernel
def _find_nearest(voxels: Array, capsules: Array, span: Array, parts: Array, distances: Array) -> None:
    for part in range(len(capsules)):
        for i in range(voxels.shape[1]):
            _, distance, radius = _anchor(capsules, part, span, (voxels[0, i], voxels[1, i], voxels[2, i]))
            nearer = distance - radius < distances[i]
            parts[i] = part if nearer else parts[i]
            distances[i] = distance - radius if nearer else distances[i]


@inline_kernel
def _add_spring(sums: Array, part: int, mass: float, anchor: Vector, stretch: Vector) -> None:
    torque = cross(anchor, stretch)
    sums[part, _MASS] += mass
    for i in range(3):
        sums[part, _ANCHOR + i] += mass * anchor[i]
        sums[part, _FORCE + i] += mass * stretch[i]
        sums[part, _TORQUE + i] += mass * torque[i]
        for j in range(3):
            sums[part, _SPREAD + 3 * i + j] += mass * anchor[i] * anchor[j]


@loop_kernel
def _pull(voxels: Array, parts: Array, masses: Array, capsules: Array, span: Array, sums: Array) -> None:
    for i in range(len(parts)):
        if masses[i] > 0.0:
            x, y, z = voxels[0, i], voxels[1, i], voxels[2, i]
            anchor, _, _ = _anchor(capsules, parts[i], span, (x, y, z))
            _add_spring(sums, parts[i], masses[i], anchor, (x - anchor[0], y - anchor[1], z - anchor[2]))


@loop_kernel
def _push_apart(contacts: Array, capsules: Array, span: Array, mass: float, sums: Array) -> None:
    """Equal and opposite springs wherever one of three spheres along the first part enters the second."""
    for pair in range(len(contacts)):
        first, second = contacts[pair, 0], contacts[pair, 1]
        for step in range(1, 4):
            start, end, along = capsules[first, 0], capsules[first, 1], step / 3
            x, y = start[0] + along * (end[0] - start[0]), start[1] + along * (end[1] - start[1])
            z, own_radius = start[2] + along * (end[2] - start[2]), start[3] + along * (end[3] - start[3])
            other, distance, radius = _anchor(capsules, second, span, (x, y, z))
            share = (_SOFTNESS * (radius + own_radius) - distance) / (2 * distance + 1e-9)
            if share > 0.0:
                push = (share * (x - other[0]), share * (y - other[1]), share * (z - other[2]))
                _add_spring(sums, first, mass, (x, y, z), push)
                _add_spring(sums, second, mass, other, (-push[0], -push[1], -push[2]))


@loop_kernel
def _about_centres(sums: Array, capsules: Array, centre: Array, inertia: Array, force: Array, torque: Array) -> None:
    """c = sum a / m; torque = sum a x f - c x F; inertia = trace(S) 1 - S with S = sum a a^T - m c c^T.

    Anchors lie on a line, about which they have no inertia: a thin core of the part's radius supplies some.
    """
    for part in range(len(sums)):
        row, mass = sums[part], sums[part, _MASS]
        if mass == 0.0:
            continue
        c = (row[_ANCHOR] / mass, row[_ANCHOR + 1] / mass, row[_ANCHOR + 2] / mass)
        lever = cross(c, (row[_FORCE], row[_FORCE + 1], row[_FORCE + 2]))
        trace = row[_SPREAD] + row[_SPREAD + 4] + row[_SPREAD + 8] - mass * (c[0] ** 2 + c[1] ** 2 + c[2] ** 2)
        for i in range(3):
            centre[part, i], force[part, i], torque[part, i] = c[i], row[_FORCE + i], row[_TORQUE + i] - lever[i]
            for j in range(3):
                inertia[part, i, j] = mass * c[i] * c[j] - row[_SPREAD + 3 * i + j]
            inertia[part, i, i] += trace + 0.1 * mass * capsules[part, 0, 3] ** 2
