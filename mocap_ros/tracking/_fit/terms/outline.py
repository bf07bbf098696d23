"""The image terms of the cost. Each adds its residuals to 8x8 blocks over the two spheres of a capsule.

Costs are negative log likelihoods; residuals are in metres, whatever the lens.
"""

import math

import numpy as np

from mocap_ros._numerics import geman_mcclure
from mocap_ros.arrays import Array
from mocap_ros.body.kinematics import Vector
from mocap_ros.body.skeleton import ARM_COUNT, CAPSULE_CHAINS, CAPSULE_COUNT, CAPSULE_ENDS, LIMB_COUNT
from mocap_ros.compiled import inline_kernel, loop_kernel
from mocap_ros.rig.lens import CENTRE, ROTATION, project_point
from mocap_ros.tracking._evidence.colour import mismatch
from mocap_ros.tracking._evidence.raster import DISC_RADIUS, NOTHING, is_seen, match_outline, project_body
from mocap_ros.tracking._evidence.silhouette import (
    BACKGROUND,
    CELL_M,
    CELL_PX,
    EDGE_WEIGHT,
    FOREGROUND,
    GRID,
    NORMAL_X,
    NORMAL_Y,
    NORMAL_Z,
    Edges,
    Evidence,
    cell_at,
)
from mocap_ros.tracking._fit.problem import HOPELESS, Blocks, Bone, LimbProblem, Problem
from mocap_ros.tracking._tuning import TERM

LIMB_CAPSULES = np.array([np.flatnonzero(limb == CAPSULE_CHAINS)[:5] for limb in range(LIMB_COUNT)])


@inline_kernel
def _add_residual(blocks: Blocks, capsule: int, t: float, direction: Vector, residual: float, weight: float) -> None:
    """Add a residual whose derivative is `direction` by the centre, and -1 by the radius, of the sphere at t."""
    x, y, z, first = direction[0], direction[1], direction[2], 1 - t
    row = (first * x, first * y, first * z, -first, t * x, t * y, t * z, -t)
    hessian, gradient = blocks.hessians[np.uint32(capsule)], blocks.gradients[np.uint32(capsule)]
    for i in range(8):
        scaled = weight * row[i]
        gradient[i] += scaled * residual
        for j in range(8):
            if j <= i:
                hessian[i, j] += scaled * row[j]


@loop_kernel
def mirror_blocks(blocks: Blocks) -> None:
    """Complete the Hessians, of which the terms fill only the lower triangle."""
    for hessian in blocks.hessians:
        for i in range(8):
            for j in range(i):
                hessian[j, i] = hessian[i, j]


@inline_kernel
def nearest_place(point: Vector, axis: Vector, growth: float) -> float:
    """The t in [0, 1] that minimises |point - t axis| - t growth: where a tapered capsule's surface is nearest."""
    squared = axis[0] ** 2 + axis[1] ** 2 + axis[2] ** 2 + 1e-12
    t = (point[0] * axis[0] + point[1] * axis[1] + point[2] * axis[2]) / squared
    beside = max(point[0] ** 2 + point[1] ** 2 + point[2] ** 2 - t * t * squared, 1e-12)
    return min(1.0, max(0.0, t + growth * math.sqrt(beside / (squared * max(squared - growth * growth, 1e-15)))))


@inline_kernel
def _across(spheres: Array, sphere: int, camera: Array, ray: Array) -> Vector:
    """The shortest way from a ray to a sphere's centre."""
    x = spheres[sphere, 0] - camera[CENTRE]
    y = spheres[sphere, 1] - camera[CENTRE + 1]
    z = spheres[sphere, 2] - camera[CENTRE + 2]
    along = x * ray[0] + y * ray[1] + z * ray[2]
    return x - along * ray[0], y - along * ray[1], z - along * ray[2]


@inline_kernel
def graze(spheres: Array, capsule: int, camera: Array, ray: Array, t: float) -> tuple[float, Vector, float, float]:
    """How a ray passes the capsule's sphere at t; for t < 0, the sphere whose surface is nearest to the ray.

    Returns t, the unit direction from the ray to the centre, their distance, and the radius.
    """
    first, second = CAPSULE_ENDS[capsule, 0], CAPSULE_ENDS[capsule, 1]
    a, b = _across(spheres, first, camera, ray), _across(spheres, second, camera, ray)
    ex, ey, ez, growth = b[0] - a[0], b[1] - a[1], b[2] - a[2], spheres[second, 3] - spheres[first, 3]
    if t < 0:
        t = nearest_place((-a[0], -a[1], -a[2]), (ex, ey, ez), growth)
    x, y, z = a[0] + t * ex, a[1] + t * ey, a[2] + t * ez
    distance = math.sqrt(x * x + y * y + z * z) + 1e-12
    return t, (x / distance, y / distance, z / distance), distance, spheres[first, 3] + t * growth


@loop_kernel
def add_edge_term(
    spheres: Array, evidence: Evidence, edges: Edges, c: int, active: Array, scale: float, weight: float, blocks: Blocks
) -> float:
    """Each edge's ray must graze its capsule: residual = distance - radius, with Geman-McClure weights.

    An edge that faces the capsule belongs to its far side, so the distance counts as negative. The cost is
    relative to leaving every edge unexplained.
    """
    camera, cost, worst = evidence.cameras[c], 0.0, 0.5 * scale * scale
    stride = 1 if scale < TERM.thinning_scale_m else 2
    weight *= stride
    for i in range(0, edges.counts[c], stride):
        capsule = edges.capsules[c, i]
        if capsule < 0 or not active[capsule]:
            continue
        ray = edges.rays[c, i]
        t, (x, y, z), distance, radius = graze(spheres, capsule, camera, ray, -1.0)
        facing = -(x * ray[NORMAL_X] + y * ray[NORMAL_Y] + z * ray[NORMAL_Z])
        side = 1.0 if facing > 0 else -1.0
        residual = side * distance - radius
        loss, robust = geman_mcclure(residual, scale)
        share = weight * ray[EDGE_WEIGHT] * min(1.0, TERM.facing_gain * abs(facing))
        cost += share * (loss - worst)
        blocks.support[c, capsule] += stride * robust * max(0.0, facing)
        _add_residual(blocks, capsule, t, (side * x, side * y, side * z), residual, share * robust)
    return cost


@inline_kernel
def _pokes_out(cells: Array, c: int, x: float, y: float, reach: float) -> bool:
    return bool(
        cell_at(cells, c, x - reach, y) == BACKGROUND
        or cell_at(cells, c, x + reach, y) == BACKGROUND
        or cell_at(cells, c, x, y - reach) == BACKGROUND
        or cell_at(cells, c, x, y + reach) == BACKGROUND
    )


@inline_kernel
def _nearest_point(outline: Edges, c: int, x: float, y: float) -> int:
    """The outline point nearest to (x, y). Distance and index share one integer, so that the loop vectorises."""
    xs, ys, best = outline.places[c, 0], outline.places[c, 1], np.int32(2**31 - 1)
    for i in range(outline.counts[c]):
        dx, dy = xs[i] - np.float32(x), ys[i] - np.float32(y)
        best = min(best, np.int32(np.int32((dx * dx + dy * dy) * np.float32(32.0)) * 2048 + i))
    return int(best % 2048)


@loop_kernel
def add_containment_term(
    spheres: Array, discs: Array, evidence: Evidence, c: int, active: Array, scale: float, weight: float, blocks: Blocks
) -> float:
    """Spheres along each capsule must project inside the mask: residual = depth inside the outline - radius, if < 0."""
    outline, camera, cost = evidence.outline, evidence.cameras[c], 0.0
    if outline.counts[c] == 0:
        return cost
    for capsule in range(CAPSULE_COUNT):
        if not (active[capsule] and is_seen(discs, c, capsule)):
            continue
        a, b = discs[c, CAPSULE_ENDS[capsule, 0]], discs[c, CAPSULE_ENDS[capsule, 1]]
        for station in range(TERM.stations):
            t = (station + 1.0) / TERM.stations
            x, y = a[0] + t * (b[0] - a[0]), a[1] + t * (b[1] - a[1])
            if not _pokes_out(
                evidence.cells, c, x, y, TERM.probe_share * (a[DISC_RADIUS] + t * (b[DISC_RADIUS] - a[DISC_RADIUS]))
            ):
                continue
            ray = outline.rays[c, _nearest_point(outline, c, x, y)]
            _, inward, distance, radius = graze(spheres, capsule, camera, ray, t)
            facing = -(inward[0] * ray[NORMAL_X] + inward[1] * ray[NORMAL_Y] + inward[2] * ray[NORMAL_Z])
            if (
                distance > TERM.far_outside_cells * evidence.windows[c, CELL_M]
                and cell_at(evidence.cells, c, x, y) == BACKGROUND
            ):
                inward, depth = (-inward[0], -inward[1], -inward[2]), -distance
            else:
                inward, depth = (-ray[NORMAL_X], -ray[NORMAL_Y], -ray[NORMAL_Z]), distance * facing
            if depth < radius:
                loss, robust = geman_mcclure(depth - radius, scale)
                cost += weight * loss
                _add_residual(blocks, capsule, t, inward, depth - radius, weight * robust)
    return cost


@inline_kernel
def outline_term(problem: Problem) -> float:
    """In each camera, the outline and the edges inside it graze the body, and the body lies inside the mask."""
    evidence, weights, work = problem.evidence, problem.weights, problem.work
    active, scale, blocks = problem.scope.capsules, problem.scale_m, work.blocks
    discs, distances = work.picture.discs, work.picture.distances
    project_body(work.body.spheres, evidence.shifts, evidence, work.picture)
    cost = 0.0
    for c in range(len(evidence.weights)):
        trust, spheres = evidence.weights[c], work.picture.spheres[c]
        if trust > 0:
            for i in range(evidence.outline.counts[c]):
                distances[i] = evidence.rival_distances[c, i]
            match_outline(discs, evidence, c, distances)
            weight = trust * weights.outline
            cost += add_edge_term(spheres, evidence, evidence.outline, c, active, scale, weight, blocks)
            cost += add_edge_term(spheres, evidence, evidence.inner, c, active, scale, trust * weights.inner, blocks)
            weight = trust * weights.containment
            cost += add_containment_term(
                spheres, discs, evidence, c, active, TERM.containment_scales * scale, weight, blocks
            )
    return cost


@inline_kernel
def _gain(scene: LimbProblem, capsule: int, start: Vector, direction: Vector, reach: float, radius: float) -> float:
    """The saving, per cell and over all cameras, of a piece of `capsule` at start + reach * direction."""
    evidence, picture, gains, total = scene.evidence, scene.picture, scene.gains, 0.0
    x, y, z = start[0] + reach * direction[0], start[1] + reach * direction[1], start[2] + reach * direction[2]
    shift = evidence.shifts[:, CAPSULE_ENDS[capsule, 0]]
    for c in range(len(gains)):
        u, v, depth = project_point(evidence.cameras[c], x + shift[c, 0], y + shift[c, 1], z + shift[c, 2])
        u, v = (
            (u - evidence.windows[c, 0]) / evidence.windows[c, CELL_PX],
            (v - evidence.windows[c, 1]) / evidence.windows[c, CELL_PX],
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
            gain -= scene.weights.colour * mismatch(scene.palette, evidence.colours, c, capsule, row, column)
            behind = picture.labels[c, row, column]
            if behind != NOTHING:
                gain += scene.weights.colour * mismatch(scene.palette, evidence.colours, c, behind, row, column)
        # A bone that points at a camera covers less there, and would count the same cells again and again.
        axis = evidence.cameras[c, ROTATION + 6 :]
        along = axis[0] * direction[0] + axis[1] * direction[1] + axis[2] * direction[2]
        total += evidence.weights[c] * gain * np.sqrt(max(1 - along * along, TERM.end_on_share**2))
    return total


@inline_kernel
def outline_of_bone(problem: LimbProblem, bone: Bone) -> float:
    """Less than zero for a bone that covers what the rest of the body leaves unexplained, in outline and colour."""
    capsules, lower = LIMB_CAPSULES[bone.limb], bone.is_lower
    samples = 4 if lower and bone.limb < ARM_COUNT else 3  # the fourth is the hand
    sphere = CAPSULE_ENDS[capsules[2 if lower else 1], 1 if lower else 0]
    radius = problem.body.spheres[sphere, 3] * (1.0 if lower else TERM.upper_radius_share)
    area = 2 * radius * bone.length / 3 / problem.cell_m**2
    total = 0.0
    for step in range(samples):
        sample = (2, 1, 0, 3)[step]
        capsule = capsules[(2, 3, 3, 4)[sample] if lower else (0, 1, 1, 1)[sample]]
        share = TERM.lower_samples[sample] if lower else TERM.upper_samples[sample]
        gain = area * _gain(problem, capsule, bone.start, bone.direction, share * bone.length, radius)
        total += gain
        if step == 0 and gain < bone.least_gain:
            return HOPELESS
    return -total
