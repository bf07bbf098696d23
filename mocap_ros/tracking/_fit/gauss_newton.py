"""Damped Gauss-Newton on the body's state: the terms give residuals, and this only adds them up."""

from mocap_ros._numerics import cholesky_solve
from mocap_ros.arrays import Array
from mocap_ros.body.skeleton import (
    CAPSULE_COUNT,
    CAPSULE_ENDS,
    POSE_SIZE,
    SPHERE_COUNT,
    BodyModel,
    differentiate_body,
    pose_body,
)
from mocap_ros.compiled import inline_kernel, loop_kernel
from mocap_ros.tracking._evidence.silhouette import Evidence
from mocap_ros.tracking._fit.problem import Expectation, Problem, Scope, Weights, Workspace
from mocap_ros.tracking._fit.terms import total_cost
from mocap_ros.tracking._fit.terms.outline import mirror_blocks
from mocap_ros.tracking._tuning import TERM


@inline_kernel
def _clear(size: int, work: Workspace) -> None:
    work.blocks.hessians[:] = 0.0
    work.blocks.gradients[:] = 0.0
    work.blocks.support[:] = 0.0
    work.stiffness[:] = 0.0
    work.pulls[:] = 0.0
    work.normal.gradient[:] = 0.0
    for d in range(size):
        work.normal.hessian[d, :size] = 0.0


@loop_kernel
def _chain_to_state(scope: Scope, size: int, work: Workspace) -> None:
    """Add J' A J and J' g to the normal equations, from the sums A and g over spheres."""
    jacobian, product, pulls, blocks, normal = work.body.jacobian, work.product, work.pulls, work.blocks, work.normal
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
    padded = min(-(-size // 16) * 16, len(state))  # whole vectors: a loop's remainder costs more than its body
    _clear(padded, work)
    cost = total_cost(Problem(model, state, evidence, expected, weights, scope, scale_m, size, work))
    mirror_blocks(work.blocks)
    _chain_to_state(scope, padded, work)
    return cost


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
            state[d] += min(TERM.largest_step, max(-TERM.largest_step, step[i]))
            if d < POSE_SIZE:
                state[d] = min(
                    max(state[d], model.limits[d, 0] - TERM.overrun_rad), model.limits[d, 1] + TERM.overrun_rad
                )
    pose_body(model, state, work.body)
    return cost
