"""Rotation matrices as quaternions and as angles, for arrays of any leading shape. NaN stays NaN.

SciPy has these too, but takes longer to import than tracking takes to start, and refuses NaN.
"""

import numpy as np

from mocap_ros.arrays import Array

Y_UP_TO_Z_UP = np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]])  # (x, y, z) becomes (x, -z, y), as in Blender


def _outer_product_map() -> Array:
    """The (9, 16) map from a flat rotation matrix R to 4 q q^T - I, for its quaternion q = (x, y, z, w)."""
    table = np.zeros((3, 3, 4, 4))
    for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        table[i, i, i, i] = table[i, i, 3, 3] = 1
        table[i, i, j, j] = table[i, i, k, k] = -1
        table[i, j, i, j] = table[j, i, i, j] = table[i, j, j, i] = table[j, i, j, i] = 1
        table[j, i, k, 3] = table[j, i, 3, k] = 1
        table[i, j, k, 3] = table[i, j, 3, k] = -1
    return table.reshape(9, 16)


_OUTER_PRODUCT = _outer_product_map()
_IDENTITY = np.eye(4)


def to_quaternions(rotations: Array) -> Array:
    """Unit quaternions (..., 4), as x, y, z, w with w >= 0, of rotation matrices (..., 3, 3)."""
    outer = (rotations.reshape(-1, 9) @ _OUTER_PRODUCT).reshape(-1, 4, 4) + _IDENTITY
    # Every row is a multiple of the quaternion; the one with the largest diagonal entry is the most precise.
    rows = outer[np.arange(len(outer)), outer.diagonal(axis1=1, axis2=2).argmax(axis=1)]
    rows /= np.copysign(np.sqrt((rows * rows).sum(axis=1)), rows[:, 3])[:, None]
    return np.asarray(rows.reshape(*rotations.shape[:-2], 4))


def from_quaternions(quaternions: Array) -> Array:
    """Rotation matrices (..., 3, 3) of quaternions (..., 4), as x, y, z, w, of any length; NaN for length zero."""
    outer = (quaternions[..., :, None] * quaternions[..., None, :]).reshape(-1, 16)
    squared = outer[:, ::5].sum(axis=1, keepdims=True)
    flat = outer @ _OUTER_PRODUCT.T / np.where(squared > 0, squared, np.nan)
    return np.asarray(flat.reshape(*quaternions.shape[:-1], 3, 3))


def relative(parents: Array, children: Array) -> Array:
    """The children's rotations (..., 3, 3) in their parents' frames."""
    return np.asarray(parents.swapaxes(-1, -2) @ children)


def angle_between(first: Array, second: Array) -> Array:
    """The angle of first second^T, in radians: arccos((trace - 1) / 2)."""
    return np.asarray(np.arccos(np.clip(((first * second).sum(axis=(-1, -2)) - 1) / 2, -1.0, 1.0)))


def axis_vector(name: str) -> Array:
    """The unit vector that "x", "+y" or "-z" names."""
    return np.asarray(np.eye(3)["xyz".index(name[-1])] * (-1.0 if name.startswith("-") else 1.0))


class AngleSequences:
    """Splits N rotations, each into turns about three moving axes of its own: R = Rot(u, a) Rot(v, b) Rot(w, c).

    A sequence is written like "-z x -y"; neighbouring axes must differ. With B = [u, v, u x v] and
    C = [v x w, v, w], B^T R C = Rx(a) Ry(b + shift) Rz(c), so that one formula serves every sequence.
    """

    def __init__(self, sequences: list[str]) -> None:
        u, v, w = np.array([[axis_vector(name) for name in text.split()] for text in sequences]).swapaxes(0, 1)
        # A w opposite to u x v would shift b by half a turn: reverse w, and c with it.
        self._last_sign = np.where((np.cross(u, v) * w).sum(axis=1) < 0, -1.0, 1.0)
        w = w * self._last_sign[:, None]
        self._before = np.stack([u, v, np.cross(u, v)], axis=1)
        self._after = np.stack([np.cross(v, w), v, w], axis=2)
        between = self._before @ self._after
        self._shift = np.arctan2(between[:, 0, 2], between[:, 0, 0])

    def angles(self, rotations: Array) -> Array:
        """Angles (..., N, 3) in radians of rotations (..., N, 3, 3). At a singularity the first angle is 0."""
        m = self._before @ rotations @ self._after
        angles = np.empty(m.shape[:-1])
        across = np.hypot(m[..., 1, 2], m[..., 2, 2])
        first = angles[..., 0] = np.arctan2(-m[..., 1, 2], m[..., 2, 2]) * (across > 1e-9)
        angles[..., 1] = np.arctan2(m[..., 0, 2], across) - self._shift
        # Taking the first turn out, instead of reading the last from the first row, stays exact near a singularity.
        row = np.cos(first)[..., None] * m[..., 1, :] + np.sin(first)[..., None] * m[..., 2, :]
        angles[..., 2] = np.arctan2(row[..., 0], row[..., 1]) * self._last_sign
        return angles
