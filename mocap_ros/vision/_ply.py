"""Meshes of four-cornered faces as binary PLY, and the mesh around a hull."""

from collections.abc import Iterable

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.vision.hull import Hull

_FACE = np.dtype([("count", "u1"), ("corners", "<i4", 4)])


def ply_bytes(vertices: Array, quads: Array, comments: Iterable[str] = ()) -> bytes:
    """The file for `vertices` (V, 3) and the faces `quads` (Q, 4), which index them."""
    faces = np.empty(len(quads), _FACE)
    faces["count"], faces["corners"] = 4, quads
    header = [
        "ply",
        "format binary_little_endian 1.0",
        *(f"comment {' '.join(comment.split())}" for comment in comments),
        f"element vertex {len(vertices)}",
        *(f"property float {axis}" for axis in "xyz"),
        f"element face {len(faces)}",
        "property list uchar int vertex_indices",
        "end_header\n",
    ]
    return "\n".join(header).encode() + vertices.astype("<f4").tobytes() + faces.tobytes()


def outer_faces(hull: Hull) -> tuple[Array, Array]:
    """Vertices (V, 3) and squares (S, 4), anticlockwise from outside, between occupied and empty voxels."""
    occupied, first_centre = hull.grid(padding=1)
    squares = []
    for axis in range(3):
        normal, u, v = np.roll(np.eye(3, dtype=np.int64), -axis, axis=0)
        outline = normal + np.array([0 * u, u, u + v, v])
        steps = np.diff(occupied.astype(np.int8), axis=axis)
        squares += [np.argwhere(steps < 0)[:, None] + outline, np.argwhere(steps > 0)[:, None] + outline[::-1]]
    lattice = np.concatenate(squares).reshape(-1, 3)
    used, corners = np.unique(np.ravel_multi_index(tuple(lattice.T), occupied.shape), return_inverse=True)
    vertices = first_centre + (np.stack(np.unravel_index(used, occupied.shape), axis=1) - 0.5) * hull.voxel_m
    return vertices, corners.reshape(-1, 4)
