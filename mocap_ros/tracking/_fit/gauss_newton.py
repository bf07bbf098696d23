"""Damped Gauss-Newton on the body's state: the terms give residuals, and this only adds them up."""

from typing import NamedTuple

import numpy as np

from mocap_ros._numerics import cholesky_solve
from mocap_ros.arrays import Array
from mocap_ros.body.skeleton import (
    CAPSULE_COUNT,
    CAPSULE_ENDS,
    POSE_SIZE,
    SPHERE_COUNT,
    BodyModel,
    PosedBody,
    differentiate_body,
    empty_body,
    pose_body,
)
from mocap_ros.compiled import loop_kernel
from mocap_ros.tracking._evidence.raster import Picture, empty_picture, match_outline, project_body
from mocap_ros.tracking._evidence.silhouette import Evidence
from mocap_ros.tracking._fit.terms.outline import Blocks, add_containment_term, add_edge_term, mirror_blocks
from mocap_ros.tracking._fit.terms.priors import (
    Expectation,
    Normal,
    add_collision_term,
    add_sphere_terms,
    add_state_terms,
)

MAX_STEP = 0.5  # radians, or spreads of the shape


class Weights(NamedTuple):
    """How much each kind of evidence counts."""

    outline: float = 0.012**-2  # neighbouring points share the model's error, so this is well above pixel noise
    inner: float = 0.015**-2
    containment: float = 0.02**-2
    damping: float = 10.0
    spilt_cell: float = 0.55  # the body over background; masks lose limbs more often than they invent them
    unexplained_cell: float = 1.2
    colour: float = 0.7  # a cell of quite the wrong colour


class Scope(NamedTuple):
    """The part of the body that a fit may move."""

    entries: Array  # of the state, ascending
    capsules: Array  # (capsules,), bool


class Workspace(NamedTuple):
    """Every array that a fit writes, so that iterations allocate nothing."""

    body: PosedBody
    picture: Picture
    blocks: Blocks
    normal: Normal
    stiffness: Array  # (spheres, 4)
    pulls: Array  # (spheres, 4)
    product: Array  # (spheres, 4, state size): the Hessian by the spheres, times their Jacobian
    factor: Array  # the Cholesky factor of the last step
    step: Array


def empty_workspace(model: BodyModel, cameras: int) -> Workspace:
    """Room for fits of `model` to a rig of this many cameras."""
    body = empty_body(model)
    size = body.jacobian.shape[2]
    return Workspace(
        body,
        empty_picture(cameras),
        Blocks(np.zeros((CAPSULE_COUNT, 8, 8)), np.zeros((CAPSULE_COUNT, 8)), np.zeros((cameras, CAPSULE_COUNT))),
        Normal(np.zeros((size, size)), np.zeros(size), np.zeros(size)),
        np.zeros((SPHERE_COUNT, 4)),
        np.zeros((SPHERE_COUNT, 4)),
        np.zeros_like(body.jacobian),
        np.zeros((size, size)),
        np.zeros(size),
    )


@loop_kernel
def _add_image_terms(evidence: Evidence, weights: Weights, active: Array, scale: float, work: Workspace) -> float:
    discs, distances, blocks = work.picture.discs, work.picture.distances, work.blocks
    blocks.hessians[:] = 0.0
    blocks.gradients[:] = 0.0
    blocks.support[:] = 0.0
    project_body(work.body.spheres, evidence.shifts, evidence, work.picture)
    cost = 0.0
    for c in range(len(evidence.weights)):
        trust, spheres = evidence.weights[c], work.picture.spheres[c]
        if trust > 0:
            for i in range(evidence.outline.counts[c]):
                distances[i] = evidence.rival_distances[c, i]
            match_outline(discs, evidence, c, distances)
            cost += add_edge_term(
                spheres, evidence, evidence.outline, c, active, scale, trust * weights.outline, blocks
            )
            cost += add_edge_term(spheres, evidence, evidence.inner, c, active, scale, trust * weights.inner, blocks)
            weight = trust * weights.containment
            cost += add_containment_term(spheres, discs, evidence, c, active, 1.5 * scale, weight, blocks)
    mirror_blocks(blocks)
    return cost


@loop_kernel
def _chain_to_state(scope: Scope, size: int, work: Workspace) -> None:
    """Set the normal equations to J' A J and J' g, from the sums A and g over spheres."""
    jacobian, product, pulls, blocks, normal = work.body.jacobian, work.product, work.pulls, work.blocks, work.normal
    size = min(-(-size // 16) * 16, jacobian.shape[2])  # whole vectors: a loop's remainder costs more than its body
    for s in range(SPHERE_COUNT):
        for k in range(4):
            for d in range(size):
                product[s, k, d] = work.stiffness[s, k] * jacobian[s, k, d]
    for capsule in range(CAPSULE_COUNT):
        if scope.capsules[capsule]:
            a, b = jacobian[CAPSULE_ENDS[capsule, 0]], jacobian[CAPSULE_ENDS[capsule, 1]]
            for i in range(8):
                s, h = CAPSULE_ENDS[capsule, i // 4], blocks.hessians[capsule, i]
                pulls[s, i % 4] += blocks.gradients[capsule, i]
                row = product[s, i % 4]
                h0, h1, h2, h3, h4, h5, h6, h7 = h[0], h[1], h[2], h[3], h[4], h[5], h[6], h[7]
                for d in range(size):
                    row[d] += (h0 * a[0, d] + h1 * a[1, d] + h2 * a[2, d] + h3 * a[3, d]) + (
                        h4 * b[0, d] + h5 * b[1, d] + h6 * b[2, d] + h7 * b[3, d]
                    )
    for d in range(size):
        normal.hessian[d, :size] = 0.0
    normal.gradient[:] = 0.0
    for d in scope.entries:
        row = normal.hessian[d]
        for s in range(SPHERE_COUNT):
            x, y, z, r = jacobian[s, 0, d], jacobian[s, 1, d], jacobian[s, 2, d], jacobian[s, 3, d]
            if x != 0.0 or y != 0.0 or z != 0.0 or r != 0.0:
                normal.gradient[d] += x * pulls[s, 0] + y * pulls[s, 1] + z * pulls[s, 2] + r * pulls[s, 3]
                for e in range(size):
                    row[e] += x * product[s, 0, e] + y * product[s, 1, e] + z * product[s, 2, e] + r * product[s, 3, e]


@loop_kernel
def linearise(
    model: BodyModel,
    state: Array,
    evidence: Evidence,
    expected: Expectation,
    weights: Weights,
    scope: Scope,
    scale_m: float,
    work: Workspace,
) -> float:
    """The cost at `state`. Leaves its normal equations, valid for the scope's entries, in `work.normal`.

    `scale_m` is the residual beyond which an edge counts as an outlier.
    """
    size = max(POSE_SIZE, scope.entries[-1] + 1) if len(scope.entries) else 0
    pose_body(model, state, work.body)
    differentiate_body(model, work.body, max(0, size - POSE_SIZE))
    cost = _add_image_terms(evidence, weights, scope.capsules, scale_m, work)
    cost += add_sphere_terms(work.body, expected, work.stiffness, work.pulls)
    _chain_to_state(scope, size, work)
    cost += add_state_terms(model, state, expected, size, work.normal)
    return cost + add_collision_term(work.body, size, work.normal)


@loop_kernel
def descend(
    model: BodyModel,
    state: Array,
    evidence: Evidence,
    expected: Expectation,
    weights: Weights,
    scope: Scope,
    scales_m: Array,
    work: Workspace,
    moving: bool = True,
) -> float:
    """Move `state` by one step for each of `scales_m`, and pose `work.body` there. Returns the cost before the last.

    Without `moving` this is `linearise`, which then need not be compiled and loaded a second time for Python.
    """
    entries, factor, step, cost = scope.entries, work.factor, work.step, 0.0
    for scale_m in scales_m:
        cost = linearise(model, state, evidence, expected, weights, scope, scale_m, work)
        if not moving:
            return cost
        for i in range(len(entries)):
            for j in range(i + 1):
                factor[i, j] = work.normal.hessian[entries[i], entries[j]]
            factor[i, i] += weights.damping if entries[i] < POSE_SIZE else 0.0
            step[i] = -work.normal.gradient[entries[i]]
        if not cholesky_solve(factor, step, len(entries)):
            break
        for i in range(len(entries)):
            d = entries[i]
            state[d] += min(MAX_STEP, max(-MAX_STEP, step[i]))
            if d < POSE_SIZE:
                state[d] = min(max(state[d], model.limits[d, 0] - 0.02), model.limits[d, 1] + 0.02)
    pose_body(model, state, work.body)
    return cost
