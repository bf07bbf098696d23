"""Points on the outside of a body's capsules, each grown by its expected error."""

import math

import numpy as np

from mocap_ros._planning.bodies import RADIUS, margin_of
from mocap_ros.arrays import Array
from mocap_ros.compiled import brief_kernel, inline_kernel

_USUAL_COUNT = 4096
_SKIN_M = 0.001  # neighbours share a sphere, whose points must not hide each other
# A cone is a row: its start, its unit axis, and these. Its side leans against the axis by asin(_SINE).
_AXIS, _LENGTH, _START_RADIUS, _SINE, _TANGENT, _WIDTH = 3, 6, 7, 8, 9, 10


def surface_points(capsules: Array, spacing_m: float) -> Array:
    """Points (N, 3) about `spacing_m` apart, for the capsules of `BodyHistory`. None lies within the body."""
    cones, near = np.empty((len(capsules), _WIDTH)), np.empty(len(capsules), np.int64)
    cones, points = cones[: _make_cones(capsules, cones)], np.empty((_USUAL_COUNT, 3), np.float32)
    while (count := _sample(cones, spacing_m, near, points)) > len(points):
        points = np.empty((count, 3), np.float32)
    return points[:count]


@brief_kernel
def _make_cones(capsules: Array, cones: Array) -> int:
    count = 0
    for c in range(len(capsules)):
        a, b, cone = capsules[c, 0], capsules[c, 1], cones[count]
        start_m, end_m = a[RADIUS] + margin_of(a), b[RADIUS] + margin_of(b)
        length_m = math.sqrt((b[0] - a[0]) ** 2 + (b[1] - a[1]) ** 2 + (b[2] - a[2]) ** 2)
        if not (a[RADIUS] + b[RADIUS] > 0 and math.isfinite(length_m + start_m + end_m)):
            continue
        is_ball = length_m <= abs(start_m - end_m) + 1e-4  # one end's sphere holds the other's
        for k in range(3):
            cone[k] = b[k] if is_ball and end_m > start_m else a[k]
            cone[_AXIS + k] = (1.0 if k == 2 else 0.0) if is_ball else (b[k] - a[k]) / length_m
        cone[_LENGTH], cone[_START_RADIUS] = (0.0, max(start_m, end_m)) if is_ball else (length_m, start_m)
        cone[_SINE] = 0.0 if is_ball else (start_m - end_m) / length_m
        cone[_TANGENT] = cone[_SINE] / math.sqrt(1 - cone[_SINE] ** 2)
        count += 1
    return count


@inline_kernel
def _height(cones: Array, c: int, x: float, y: float, z: float) -> float:
    """The signed distance of a point from a cone's surface."""
    x, y, z = x - cones[c, 0], y - cones[c, 1], z - cones[c, 2]
    along = x * cones[c, _AXIS] + y * cones[c, _AXIS + 1] + z * cones[c, _AXIS + 2]
    squared = max(x * x + y * y + z * z - along * along, 0.0)
    foot = min(max(along - math.sqrt(squared) * cones[c, _TANGENT], 0.0), cones[c, _LENGTH])
    return float(math.sqrt(squared + (along - foot) ** 2) - cones[c, _START_RADIUS] + foot * cones[c, _SINE])


@brief_kernel
def _sample(cones: Array, spacing_m: float, near: Array, points: Array) -> int:
    """Rings along each cone's outline, from pole to pole. Counts on where `points` is full."""
    count = 0
    for c in range(len(cones)):
        length_m, start_m, sine = cones[c, _LENGTH], cones[c, _START_RADIUS], cones[c, _SINE]
        end_m, lean = start_m - length_m * sine, math.asin(sine)
        cap_m, side_m = start_m * (lean + math.pi / 2), length_m * math.cos(lean)
        outline_m = cap_m + side_m + end_m * (math.pi / 2 - lean)
        rings = math.ceil(outline_m / spacing_m)
        for ring in range(rings + 1):
            past_m = outline_m * ring / rings - cap_m
            share = min(max(past_m / max(side_m, 1e-9), 0.0), 1.0)
            radius_m = start_m + share * (end_m - start_m)
            latitude = lean + (past_m - share * side_m) / radius_m
            along_m, across_m = share * length_m + radius_m * math.sin(latitude), abs(radius_m * math.cos(latitude))
            count = _ring(cones, c, along_m, across_m, spacing_m, near, points, count)
    return count


@brief_kernel
def _ring(
    cones: Array, c: int, along_m: float, radius_m: float, spacing_m: float, near: Array, points: Array, count: int
) -> int:
    """Add the points of a ring around a cone's axis that no other cone hides."""
    ax, ay, az = cones[c, _AXIS], cones[c, _AXIS + 1], cones[c, _AXIS + 2]
    cx, cy, cz = cones[c, 0] + along_m * ax, cones[c, 1] + along_m * ay, cones[c, 2] + along_m * az
    others = 0
    for other in range(len(cones)):
        if other != c and _height(cones, other, cx, cy, cz) < radius_m:
            near[others], others = other, others + 1
    ux, uy, uz = (-ay, ax, 0.0) if abs(az) < 0.7 else (0.0, -az, ay)
    scale = radius_m / math.sqrt(ux * ux + uy * uy + uz * uz)
    ux, uy, uz = scale * ux, scale * uy, scale * uz
    steps = max(math.ceil(2 * math.pi * radius_m / spacing_m), 1)
    cosine, sine = math.cos(2 * math.pi / steps), math.sin(2 * math.pi / steps)
    for _ in range(steps):
        x, y, z, shown = cx + ux, cy + uy, cz + uz, 0
        while shown < others and _height(cones, near[shown], x, y, z) > -_SKIN_M:
            shown += 1
        if shown == others:
            if count < len(points):
                points[count, 0], points[count, 1], points[count, 2] = x, y, z
            count += 1
        vx, vy, vz = ay * uz - az * uy, az * ux - ax * uz, ax * uy - ay * ux
        ux, uy, uz = cosine * ux + sine * vx, cosine * uy + sine * vy, cosine * uz + sine * vz
    return count
