"""The average body, how people differ from it, and how far joints bend. Lengths are thousandths of the stature.

Rows that start with "*" describe the left side; the right is its mirror image.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.skeleton import POSE, POSE_SIZE, SIDES, SPHERE, TREE, BodyModel, sided

Table = Mapping[str, tuple[Sequence[float], Sequence[float], Sequence[float]]]

MEAN_STATURE_M = 1.7
STATURE_SPREAD = 0.12
GIRTH_SPREAD = 0.10
CLOTHES_SPREAD_M = 0.005
_CLOTHED = ("buttock", "flank", "breast", "biceps", "elbow", "forearm", "groin", "thigh", "knee", "calf", "ankle")
BUILD_COLUMNS = 4  # stature, girth, frame and clothes lead the shape: enough to find a person

# Mean (x, y, z) in the parent's frame; how a broad, male frame departs from it; and the spread that is left.
OFFSETS: Table = {
    "waist": ((-13, 0, 73), (0, 0, -4), (0, 0, 0)),
    "chest": ((8, 0, 96), (0, 0, 1), (0, 0, 6)),
    "neck": ((14, 0, 154), (3, 0, 3), (3, 0, 4)),
    "skull": ((13, 0, 51), (-2, 0, -4), (0, 0, 4)),
    "head": ((9, 0, 31), (0, 0, 0), (0, 0, 0)),
    "*collar": ((19, 6, 112), (0, 1, 2), (2, 0, 4)),
    "*shoulder": ((2, 96, -10), (-1, 5, -1), (0, 5, 0)),
    "*elbow": ((0, 156, 0), (0, 0, 0), (0, 6, 0)),
    "*wrist": ((0, 145, 0), (0, 3, 0), (0, 5, 0)),
    "*hip": ((0, 52, 0), (0, -1, 0), (0, 3, 0)),
    "*knee": ((0, 0, -240), (0, 0, -3), (0, 0, 7)),
    "*ankle": ((0, 0, -250), (0, 0, -3), (0, 0, 7)),
}
# The same for (x, y, z, radius) in the link's frame, clothes included.
SPHERES: Table = {
    "nape": ((-1, 0, -5, 28), (-2, 0, -4, 2), (4, 0, 5, 4)),
    "throat": ((6, 0, -9, 36), (2, 0, -2, -1), (0, 0, 0, 4)),
    "occiput": ((-2, 0, 46, 55), (-1, 0, 0, -1), (5, 0, 4, 5)),
    "forehead": ((17, 0, 55, 48), (2, 0, -1, -2), (0, 0, 0, 5)),
    "chin": ((40, 0, -5, 31), (-2, 0, -1, 1), (4, 0, 4, 4)),
    "*buttock": ((3, 36, -1, 69), (4, -3, 0, 0), (5, 4, 0, 5)),
    "*flank": ((37, 28, 28, 53), (0, 3, -6, 5), (5, 5, 0, 6)),
    "*breast": ((28, 26, 33, 71), (-4, 0, -2, 3), (5, 5, 0, 6)),
    "*blade": ((10, 57, 97, 52), (0, 4, -1, 2), (3, 5, 4, 5)),
    "*deltoid": ((-3, -3, -6, 39), (1, 0, -2, 2), (0, 0, 0, 3)),
    "*biceps": ((-3, 73, -2, 31), (-1, 0, 0, 1), (0, 0, 0, 4)),
    "*elbow": ((6, -2, -1, 24), (3, 1, 1, 0), (0, 0, 0, 4)),
    "*forearm": ((1, 47, 0, 23), (2, 1, 0, 0), (0, 0, 0, 4)),
    "*wrist": ((-1, -3, 0, 14), (0, 0, 0, 0), (0, 0, 0, 3)),
    "*hand": ((7, 65, -17, 21), (0, 2, 0, 0), (3, 16, 6, 4)),
    "*groin": ((7, -1, -19, 59), (3, 0, -1, -1), (3, 3, 0, 4)),
    "*thigh": ((14, 0, -124, 52), (0, 1, 5, 1), (2, 2, 0, 4)),
    "*knee": ((-1, -2, 4, 36), (0, 2, 0, -2), (0, 0, 0, 4)),
    "*calf": ((-12, 6, -73, 39), (-1, 0, 3, 2), (2, 0, 0, 4)),
    "*ankle": ((-5, 4, 4, 24), (1, 0, -2, 0), (0, 0, 0, 4)),
    "*heel": ((-6, 4, -24, 27), (-3, -2, 1, 0), (3, 0, 3, 3)),
    "*toe": ((100, 2, -19, 22), (2, 2, 2, 0), (7, 0, 3, 3)),
}
# Rest angle, its spread, and the lower and upper limit, in radians.
ANGLES: Mapping[str, tuple[float, float, float, float]] = {
    "pelvis_x": (0.0, 0.25, -3.1, 3.1),
    "pelvis_y": (0.0, 0.25, -3.1, 3.1),
    "waist_x": (0.0, 0.12, -0.5, 0.5),
    "waist_y": (0.0, 0.15, -0.4, 0.9),
    "waist_z": (0.0, 0.10, -0.5, 0.5),
    "chest_x": (0.0, 0.10, -0.5, 0.5),
    "chest_y": (0.0, 0.12, -0.4, 0.7),
    "chest_z": (0.0, 0.12, -0.6, 0.6),
    "neck_x": (0.0, 0.2, -0.7, 0.7),
    "neck_y": (0.1, 0.25, -0.7, 1.0),
    "skull_y": (0.0, 0.25, -0.7, 0.7),
    "skull_z": (0.0, 0.35, -1.3, 1.3),
    "*collar_x": (-0.11, 0.15, -0.4, 0.7),
    "*collar_z": (0.0, 0.12, -0.5, 0.4),
    "*shoulder_x": (-1.1, 0.8, -1.9, 1.6),
    "*shoulder_z": (-0.3, 0.7, -2.3, 1.1),
    "*arm_y": (-0.1, 0.6, -2.3, 1.6),
    "*elbow_z": (-0.7, 0.8, -2.65, 0.0),
    "*wrist_x": (0.0, 0.25, -1.1, 1.1),
    "*wrist_z": (0.0, 0.25, -1.1, 1.1),
    "*hip_x": (0.05, 0.3, -0.55, 1.4),
    "*hip_y": (-0.15, 0.6, -2.4, 0.7),
    "*thigh_z": (0.06, 0.25, -0.8, 1.0),
    "*knee_y": (0.3, 0.8, -0.05, 2.7),
    "*ankle_x": (0.0, 0.15, -0.5, 0.5),
    "*ankle_y": (0.0, 0.3, -0.7, 1.0),
    "*ankle_z": (0.05, 0.15, -0.6, 0.6),
}
# Joints that move together: (first - rest) - ratio * (second - rest) has this spread.
COUPLINGS: Sequence[tuple[str, str, float, float]] = (
    ("chest_x", "waist_x", 0.7, 0.1),
    ("chest_y", "waist_y", 0.6, 0.1),
    ("chest_z", "waist_z", 1.0, 0.1),
    ("*collar_x", "*shoulder_x", 0.15, 0.1),
    ("*collar_z", "*shoulder_z", 0.1, 0.1),
)


def _sides(name: str) -> Iterator[tuple[str, float]]:
    """The side or sides of a row, each with the sign of its y."""
    yield from zip(SIDES, (1.0, -1.0) if "*" in name else (1.0,), strict=False)


def _geometry(table: Table, index: Mapping[str, int], width: int) -> tuple[Array, Array, dict[str, Array]]:
    """The mean and the frame of a table, in metres, and one symmetric basis vector for each entry that varies."""
    mean, frame, columns = np.zeros((len(index), width)), np.zeros((len(index), width)), dict[str, Array]()
    for name, (values, broad, spreads) in table.items():
        for side, sign in _sides(name):
            row, metres = index[sided(name, side)], np.array([1, sign, 1, 1])[:width] * MEAN_STATURE_M / 1000
            mean[row], frame[row] = metres * values, metres * broad
            for k in np.flatnonzero(spreads).tolist():
                column = columns.setdefault(f"{name.lstrip('*')}_{'xyzr'[k]}", np.zeros_like(mean))
                column[row, k] = metres[k] * spreads[k]
    return mean, frame, columns


def pose_entries(name: str) -> Iterator[tuple[int, float]]:
    """The pose entries that a row names, each with the sign that mirrors the left side's angle onto it."""
    for side, sign in _sides(name):
        yield POSE[sided(name, side)], 1.0 if name.endswith("y") else sign


def _pose_prior() -> tuple[Array, Array, Array]:
    rest, precision = np.zeros(POSE_SIZE), np.zeros((POSE_SIZE, POSE_SIZE))
    limits = np.tile([-np.inf, np.inf], (POSE_SIZE, 1))
    for name, (angle, spread, low, high) in ANGLES.items():
        for entry, sign in pose_entries(name):
            rest[entry], precision[entry, entry] = sign * angle, spread**-2
            limits[entry] = sorted((sign * low, sign * high))
    for first, second, ratio, spread in COUPLINGS:
        for (a, sign_a), (b, sign_b) in zip(pose_entries(first), pose_entries(second), strict=True):
            row = np.zeros(POSE_SIZE)
            row[a], row[b] = sign_a, -ratio * sign_b
            precision += np.outer(row, row) / spread**2
    return rest, precision, limits


def _spheres(*names: str) -> list[int]:
    return [row for name, row in SPHERE.items() if name.endswith(names)]


def build_model(offset_table: Table, sphere_table: Table) -> tuple[BodyModel, list[str]]:
    """The model that the tables describe, and the names of its shape's entries."""
    offsets, offset_frame, offset_columns = _geometry(offset_table, TREE.index, 3)
    spheres, sphere_frame, sphere_columns = _geometry(sphere_table, SPHERE, 4)
    head, feet = _spheres("occiput", "forehead", "chin"), _spheres("toe", "heel")
    growth, girth = STATURE_SPREAD * spheres, spheres * [0, 0, 0, GIRTH_SPREAD]
    growth[head] /= 2  # a child's head is nearly an adult's
    girth[head + feet] = 0
    girth[_spheres("deltoid", "blade", "nape", "hand")] /= 3  # fat and clothes leave the shoulders' line as it is
    clothes = np.zeros_like(spheres)
    clothes[_spheres(*_CLOTHED), 3] = CLOTHES_SPREAD_M
    columns = {
        "stature": (STATURE_SPREAD * offsets, growth),
        "girth": (0 * offsets, girth),
        "frame": (offset_frame, sphere_frame),
        "clothes": (0 * offsets, clothes),
        **{f"link_{name}": (column, 0 * spheres) for name, column in offset_columns.items()},
        **{name: (0 * offsets, column) for name, column in sphere_columns.items()},
    }
    offset_basis, sphere_basis = (np.stack(parts, axis=-1) for parts in zip(*columns.values(), strict=True))
    return BodyModel(offsets, spheres, offset_basis, sphere_basis, *_pose_prior()), list(columns)


MODEL, SHAPE_NAMES = build_model(OFFSETS, SPHERES)
SHAPE_SIZE = len(SHAPE_NAMES)
STATE_SIZE = POSE_SIZE + SHAPE_SIZE


def stature_of(state: Array) -> float:
    """The nominal height, in metres, of the body that a state describes."""
    return float(MEAN_STATURE_M * (1 + STATURE_SPREAD * state[POSE_SIZE]))


def rest_state(stature_m: float = MEAN_STATURE_M) -> Array:
    """An average body of this height at rest, with its pelvis at the origin."""
    state = np.concatenate([MODEL.rest_pose, np.zeros(SHAPE_SIZE)])
    state[POSE_SIZE] = (stature_m / MEAN_STATURE_M - 1) / STATURE_SPREAD
    return state
