"""The third layer of the model: the skin as a polygon mesh."""

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.methods.metaballs.field import ANY_GROUP, Distances, Rays, measure
from mocap_ros.methods.metaballs.model import Balls
from mocap_ros.vision._ply import outer_faces
from mocap_ros.vision.hull import Hull

_PROJECTIONS = 3


def skin_mesh(balls: Balls, cell_m: float = 0.012) -> tuple[Array, Array]:
    """Vertices (V, 3) on the skin, and quadrilaterals (Q, 4) that close it, anticlockwise from outside.

    The faces of the lattice cells inside the skin are cast onto it along the field's gradient.
    """
    low, high = (balls.centres - balls.bounds[:, None]).min(axis=0), (balls.centres + balls.bounds[:, None]).max(axis=0)
    xs, ys, zs = ((np.arange(a // cell_m, b // cell_m + 1) + 0.5) * cell_m for a, b in zip(low, high, strict=True))
    inside = []
    for z in zs:
        layer = np.stack(np.meshgrid(xs, ys, [z]), axis=-1).reshape(-1, 3)
        inside.append(layer[_to_union(balls, layer, 0.0).metres < 0])
    vertices, faces = outer_faces(Hull(np.vstack(inside), cell_m))
    for _ in range(_PROJECTIONS):
        found = _to_union(balls, vertices, np.inf)
        vertices -= found.metres[:, None] * found.normals
    return vertices, faces


def _to_union(balls: Balls, points: Array, within_m: float) -> Distances:
    """A silhouette ray with no direction is a point that takes the least signed distance of all groups."""
    count = len(points)
    rays = Rays(np.ascontiguousarray(points), np.zeros((count, 3)), np.full(count, np.nan), np.full(count, ANY_GROUP))
    return measure(balls, rays, within_m=within_m)
