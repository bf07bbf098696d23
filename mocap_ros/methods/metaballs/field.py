"""The field function, the distance of observations to its skin, and their analytic Jacobian: section 2.2.

Within a group, F = sum of exp(-2 d_i), and the skin is at F = 0.5. The kernels work on D = -log(F) / 2, which has
the same level sets and does not vanish far from the body. Its derivatives are those of the d_i, averaged with
the weights w_i = exp(-2 d_i) / F.
"""

import math
from typing import NamedTuple

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.kinematics import Vector, cross, rotate
from mocap_ros.compiled import inline_kernel, kernel, loop_kernel
from mocap_ros.methods.metaballs.model import SKIN_DISTANCE, Balls

ANY_GROUP = -1
_NEGLIGIBLE = 4.0  # a ball whose d exceeds the least by this adds 0.03% to the field
_FACING_AWAY = 0.3  # the cosine between a normal and a ray beyond which the camera cannot have seen that skin
_GRAZING_M = 0.005
_ASCENTS = 3


class Rays(NamedTuple):
    """Observations along rays with `origins` and unit `directions` (N, 3).

    A stereo point lies on the skin at its ray's range. A silhouette ray, whose range is NaN, is tangent to the
    skin. Each belongs to one of `groups` of balls, or to whichever is nearest.
    """

    origins: Array
    directions: Array
    ranges: Array
    groups: Array


class Distances(NamedTuple):
    """For each ray: the signed distance to the skin in `metres`, NaN if none within reach faces it;
    the `ranges` and `normals` (N, 3) where it was measured; the `links` of the strongest balls there;
    and the `jacobian`, d metres / d state.
    """

    metres: Array
    ranges: Array
    normals: Array
    links: Array
    jacobian: Array


def measure(balls: Balls, rays: Rays, columns: int = 0, within_m: float = np.inf) -> Distances:
    """The distances of observations to the skin `within_m` of them, with the first `columns` of their Jacobian."""
    count = len(rays.ranges)
    found = Distances(
        np.empty(count), np.empty(count), np.zeros((count, 3)), np.zeros(count, np.int64), np.zeros((count, columns))
    )
    _measure(balls, rays, within_m, found)
    return found


@inline_kernel
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline_kernel
def _along(origin: Vector, direction: Vector, t: float) -> Vector:
    return origin[0] + t * direction[0], origin[1] + t * direction[1], origin[2] + t * direction[2]


@inline_kernel
def _local(balls: Balls, ball: int, x: Vector) -> Vector:
    """Q S x: the point in the ball's own frame, over its radii."""
    centres = balls.centres
    return rotate(balls.matrices, ball, (x[0] - centres[ball, 0], x[1] - centres[ball, 1], x[2] - centres[ball, 2]))


@inline_kernel
def _gradient(balls: Balls, ball: int, y: Vector, weight: float) -> Vector:
    """weight * d d_i / d x, at the local point y."""
    m = balls.matrices
    return (
        2 * weight * (m[ball, 0, 0] * y[0] + m[ball, 1, 0] * y[1] + m[ball, 2, 0] * y[2]),
        2 * weight * (m[ball, 0, 1] * y[0] + m[ball, 1, 1] * y[1] + m[ball, 2, 1] * y[2]),
        2 * weight * (m[ball, 0, 2] * y[0] + m[ball, 1, 2] * y[1] + m[ball, 2, 2] * y[2]),
    )


@loop_kernel
def _skin_distance(balls: Balls, group: int, x: Vector, weights: Array) -> tuple[float, Vector, float]:
    """The signed distance from x to a group's skin, the normal, and |grad D|. Leaves the w_i in `weights`.

    The distance is the root of D's parabola along the normal, which is exact for a sphere or a cylinder.
    """
    first, end = balls.groups[group], balls.groups[group + 1]
    least, total = np.inf, 0.0
    for ball in range(first, end):
        y = _local(balls, ball, x)
        weights[ball] = _dot(y, y)
        least = min(least, weights[ball])
    for ball in range(first, end):
        weights[ball] = math.exp(2 * (least - weights[ball])) if weights[ball] < least + _NEGLIGIBLE else 0.0
        total += weights[ball]
    gx = gy = gz = curvature = 0.0
    for ball in range(first, end):
        if weights[ball] > 0:
            weights[ball] /= total
            g = _gradient(balls, ball, _local(balls, ball, x), weights[ball])
            gx, gy, gz = gx + g[0], gy + g[1], gz + g[2]
    slope = math.sqrt(gx * gx + gy * gy + gz * gz) + 1e-9
    normal = (gx / slope, gy / slope, gz / slope)
    for ball in range(first, end):
        if weights[ball] > 0:
            y = rotate(balls.matrices, ball, normal)
            curvature += weights[ball] * _dot(y, y)
    excess = least - 0.5 * math.log(total) - SKIN_DISTANCE
    return 2 * excess / (slope + math.sqrt(max(slope * slope - 4 * curvature * excess, 0.0))), normal, slope


@loop_kernel
def _tangent_range(balls: Balls, group: int, origin: Vector, direction: Vector, parabolas: Array) -> float:
    """Where a group's field peaks along a ray. There d_i = floor + sharpness (t - nearest)^2: ascend by mean shift."""
    first, end = balls.groups[group], balls.groups[group + 1]
    least, peak = np.inf, 0.0
    for ball in range(first, end):
        o, v = _local(balls, ball, origin), rotate(balls.matrices, ball, direction)
        sharpness = _dot(v, v) + 1e-12
        nearest = -_dot(o, v) / sharpness
        floor = _dot(o, o) - sharpness * nearest * nearest
        parabolas[ball, 0], parabolas[ball, 1], parabolas[ball, 2] = floor, sharpness, nearest
        if floor < least:
            least, peak = floor, nearest
    for _ in range(_ASCENTS):
        total = moment = 1e-300
        for ball in range(first, end):
            above = parabolas[ball, 0] + parabolas[ball, 1] * (peak - parabolas[ball, 2]) ** 2 - least
            if above < _NEGLIGIBLE:
                weight = parabolas[ball, 1] * math.exp(-2 * above)
                total, moment = total + weight, moment + weight * (parabolas[ball, 2] - peak)
        peak += moment / total
    return peak


@loop_kernel
def _differentiate(balls: Balls, group: int, x: Vector, weights: Array, slope: float, row: Array) -> int:
    """Add (d D / d state) / |grad D| to `row`. Returns the link of the strongest ball."""
    strongest = balls.groups[group]
    for ball in range(balls.groups[group], balls.groups[group + 1]):
        if weights[ball] == 0:
            continue
        if weights[ball] > weights[strongest]:
            strongest = ball
        y, motion = _local(balls, ball, x), balls.motions[balls.links[ball]]
        force = _gradient(balls, ball, y, weights[ball] / slope)
        torque = cross(x, force)
        for k in range(3):
            for column in range(len(row)):  # a ball that moves one way is a point that moves the other
                row[column] -= force[k] * motion[k, column] + torque[k] * motion[3 + k, column]
            if balls.scaled_by[ball, k] < len(row):
                row[balls.scaled_by[ball, k]] -= 2 * weights[ball] / slope * y[k] * (y[k] + balls.shifts[ball, k])
    return int(balls.links[strongest])


@loop_kernel
def _bound_groups(balls: Balls, rays: Rays, i: int, bounds: Array) -> None:
    """A cheap lower bound on the distance from observation i to each group's skin; infinite if it is another's."""
    d = (rays.directions[i, 0], rays.directions[i, 1], rays.directions[i, 2])
    for group in range(len(bounds)):
        bounds[group] = np.inf
        if rays.groups[i] in (ANY_GROUP, group):
            for ball in range(balls.groups[group], balls.groups[group + 1]):
                centre, origin = balls.centres[ball], rays.origins[i]
                offset = (centre[0] - origin[0], centre[1] - origin[1], centre[2] - origin[2])
                along = _dot(offset, d)
                beyond = 0.0 if np.isnan(rays.ranges[i]) else along - rays.ranges[i]
                apart = math.sqrt(abs(_dot(offset, offset) - along * along + beyond * beyond))
                bounds[group] = min(bounds[group], apart - balls.bounds[ball])


@kernel
def _measure(balls: Balls, rays: Rays, within: float, found: Distances) -> None:
    """At a tangent point the field is stationary along the ray, so a ray has the Jacobian of that point."""
    weights, parabolas = np.empty(len(balls.links)), np.empty((len(balls.links), 3))
    bounds = np.empty(len(balls.groups) - 1)
    for i in range(len(rays.ranges)):
        o = (rays.origins[i, 0], rays.origins[i, 1], rays.origins[i, 2])
        d = (rays.directions[i, 0], rays.directions[i, 1], rays.directions[i, 2])
        is_point, best, best_group, best_slope, best_x = not np.isnan(rays.ranges[i]), within, 0, 0.0, o
        found.metres[i] = found.ranges[i] = np.nan
        _bound_groups(balls, rays, i, bounds)
        while True:
            group = 0
            for other in range(len(bounds)):
                if bounds[other] < bounds[group]:
                    group = other
            if not bounds[group] < best:
                break
            bounds[group] = np.inf
            t = rays.ranges[i] if is_point else _tangent_range(balls, group, o, d, parabolas)
            x = _along(o, d, t)
            distance, normal, slope = _skin_distance(balls, group, x, weights)
            rank = abs(distance) if is_point else distance
            if is_point and _dot(normal, d) > _FACING_AWAY:
                # The camera cannot have seen that skin. Measure from the tangent plane on the near side instead.
                middle = _tangent_range(balls, group, o, d, parabolas)
                if _skin_distance(balls, group, _along(o, d, middle), weights)[0] > _GRAZING_M:
                    continue
                x = _along(o, d, 2 * middle - t)
                distance, normal, slope = _skin_distance(balls, group, x, weights)
                distance += 2 * (t - middle) * _dot(normal, d)
                rank = max(rank, abs(distance))
            if rank < best:
                best, best_group, best_slope, best_x = rank, group, slope, x
                found.metres[i], found.ranges[i] = distance, t
                found.normals[i, 0], found.normals[i, 1], found.normals[i, 2] = normal
        if best < within:
            found.links[i] = _differentiate(balls, best_group, best_x, weights, best_slope, found.jacobian[i])
