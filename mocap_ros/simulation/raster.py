"""The renderer's kernels: rays against boxes, triangles into samples, shadows and sensor noise."""

import math

from mocap_ros.arrays import Array
from mocap_ros.compiled import inline_kernel, loop_kernel

HIT_SIZE = 7  # distance, box, two coordinates on the face, and its normal


@inline_kernel
def _slab(origin: float, direction: float, half: float) -> tuple[float, float]:
    """The distances at which a ray enters and leaves -half < x < half."""
    inverse = 1.0 / direction
    reach = half * abs(inverse)
    return -origin * inverse - reach, -origin * inverse + reach


@loop_kernel
def cast_rays(origins: Array, directions: Array, boxes: Array, hits: Array) -> None:
    """Fill `hits` (N, HIT_SIZE) with the first of `boxes` (see `Box.row`) that each unit ray meets from outside.

    One origin or one direction serves for all rays. A ray that meets nothing gets an infinite distance.
    """
    for i in range(len(hits)):
        o, d = min(i, len(origins) - 1), min(i, len(directions) - 1)
        nearest = math.inf
        dz = directions[d, 2] + 1e-12
        for b in range(len(boxes)):
            x, y, oz = origins[o, 0] - boxes[b, 0], origins[o, 1] - boxes[b, 1], origins[o, 2] - boxes[b, 2]
            along = x * directions[d, 0] + y * directions[d, 1] + oz * dz
            if x * x + y * y + oz * oz - along * along > boxes[b, 3] ** 2 + boxes[b, 4] ** 2 + boxes[b, 5] ** 2:
                continue
            c, s = boxes[b, 6], boxes[b, 7]
            ox, oy = c * x + s * y, c * y - s * x
            dx, dy = c * directions[d, 0] + s * directions[d, 1], c * directions[d, 1] - s * directions[d, 0]
            in_x, out_x = _slab(ox, dx if dx != 0.0 else 1e-12, boxes[b, 3])
            in_y, out_y = _slab(oy, dy if dy != 0.0 else 1e-12, boxes[b, 4])
            in_z, out_z = _slab(oz, dz, boxes[b, 5])
            enter = max(in_x, max(in_y, in_z))
            if 0.0 < enter < min(min(out_x, out_y), min(out_z, nearest)):
                nearest = enter
                nx = -math.copysign(1.0, dx) if enter == in_x else 0.0
                ny = -math.copysign(1.0, dy) if enter == in_y and nx == 0.0 else 0.0
                nz = -math.copysign(1.0, dz) if nx == 0.0 and ny == 0.0 else 0.0
                hits[i, 1] = b
                hits[i, 2] = oy + enter * dy if nx != 0.0 else ox + enter * dx
                hits[i, 3] = oy + enter * dy if nz != 0.0 else oz + enter * dz
                hits[i, 4], hits[i, 5], hits[i, 6] = c * nx - s * ny, s * nx + c * ny, nz
        hits[i, 0] = nearest


@inline_kernel
def _edge(points: Array, a: int, b: int, x: float, y: float) -> float:
    """Twice the area of the triangle a, b, (x, y); positive where it is anticlockwise in an image."""
    return float((points[b, 0] - x) * (points[a, 1] - y) - (points[a, 0] - x) * (points[b, 1] - y))


@loop_kernel
def rasterise(points: Array, triangles: Array, samples: Array, first_id: int, depths: Array, ids: Array) -> None:
    """Draw the triangles that face the viewer into `depths` and `ids` (H, W, S), where they are nearer.

    `points` (V, 3) are x and y in pixels and a depth; a triangle with a NaN is left out. `samples` (S, 2) are
    offsets from a pixel's centre, below half a pixel. Triangle t gets the id `first_id + t`.
    """
    height, width = depths.shape[0], depths.shape[1]
    for t in range(len(triangles)):
        a, b, c = triangles[t, 0], triangles[t, 1], triangles[t, 2]
        area = _edge(points, a, b, points[c, 0], points[c, 1])
        if not area > 1e-9:
            continue
        left = int(max(min(points[a, 0], min(points[b, 0], points[c, 0])) + 0.5, 0.0))
        top = int(max(min(points[a, 1], min(points[b, 1], points[c, 1])) + 0.5, 0.0))
        right = int(min(max(points[a, 0], max(points[b, 0], points[c, 0])) + 1.5, width))
        bottom = int(min(max(points[a, 1], max(points[b, 1], points[c, 1])) + 1.5, height))
        for row in range(top, bottom):
            for column in range(left, right):
                for s in range(len(samples)):
                    x, y = column + samples[s, 0], row + samples[s, 1]
                    at_a, at_b, at_c = _edge(points, b, c, x, y), _edge(points, c, a, x, y), _edge(points, a, b, x, y)
                    if min(at_a, min(at_b, at_c)) >= -1e-9:
                        depth = (at_a * points[a, 2] + at_b * points[b, 2] + at_c * points[c, 2]) / area
                        if depth < depths[row, column, s]:
                            depths[row, column, s] = depth
                            ids[row, column, s] = first_id + t


@loop_kernel
def shade(
    points: Array, triangles: Array, samples: Array, first_id: int, ids: Array,
    texels: Array, texture: Array, light: Array, colours: Array,
) -> None:  # fmt: skip
    """Add to `colours` (H, W, 4) each of this mesh's samples: its texel times the light (V, 3), and a count of 1."""
    for row in range(ids.shape[0]):
        for column in range(ids.shape[1]):
            for s in range(len(samples)):
                t = ids[row, column, s] - first_id
                if t < 0 or t >= len(triangles):
                    continue
                a, b, c = triangles[t, 0], triangles[t, 1], triangles[t, 2]
                x, y = column + samples[s, 0], row + samples[s, 1]
                at_a, at_b = max(_edge(points, b, c, x, y), 0.0), max(_edge(points, c, a, x, y), 0.0)
                at_c = max(_edge(points, a, b, x, y), 0.0)
                share = 1.0 / (at_a + at_b + at_c)
                u = int((at_a * texels[a, 0] + at_b * texels[b, 0] + at_c * texels[c, 0]) * share + 0.5)
                v = int((at_a * texels[a, 1] + at_b * texels[b, 1] + at_c * texels[c, 1]) * share + 0.5)
                for k in range(3):
                    lit = (at_a * light[a, k] + at_b * light[b, k] + at_c * light[c, k]) * share
                    colours[row, column, k] += texture[v, u, k] * lit
                colours[row, column, 3] += 1.0


@loop_kernel
def cast_shadow(points: Array, to_map: Array, cover: Array, nearest: Array, lamp: int, exposure: Array) -> None:
    """Dim column `lamp` of `exposure` (N, 4) for the `points` (N, 3) that lie in a shadow.

    `to_map` (3, 4) takes a point to a column, a row and a depth in the maps. `cover` says how much of the lamp
    is hidden there from points deeper than `nearest`.
    """
    last_row, last_column = cover.shape[0] - 1, cover.shape[1] - 1
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        u = to_map[0, 0] * x + to_map[0, 1] * y + to_map[0, 2] * z + to_map[0, 3]
        if not 0.0 <= u < last_column:
            continue
        v = to_map[1, 0] * x + to_map[1, 1] * y + to_map[1, 2] * z + to_map[1, 3]
        if not 0.0 <= v < last_row:
            continue
        column, row = int(u), int(v)
        depth = to_map[2, 0] * x + to_map[2, 1] * y + to_map[2, 2] * z + to_map[2, 3]
        hidden = 0.0
        for down in range(2):
            for across in range(2):
                if depth > nearest[row + down, column + across]:
                    weight = (1 - abs(v - row - down)) * (1 - abs(u - column - across))
                    hidden += weight * cover[row + down, column + across]
        exposure[i, lamp] *= 1.0 - hidden
