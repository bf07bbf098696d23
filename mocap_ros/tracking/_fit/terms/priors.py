"""The terms of the cost that need no image: pose, shape, motion, joint limits, the floor and self-collision."""

import math

import numpy as np

from mocap_ros._numerics import cauchy
from mocap_ros.arrays import Array
from mocap_ros.body.skeleton import (
    CAPSULE_CHAINS,
    CAPSULE_COUNT,
    CAPSULE_ENDS,
    CAPSULE_SEGMENTS,
    CHAINS,
    POSE_SIZE,
    SPHERE,
    SPHERE_COUNT,
    TRUNK,
)
from mocap_ros.compiled import inline_kernel, loop_kernel
from mocap_ros.tracking._fit.problem import Bone, LimbProblem, Normal, Problem, add_row, end_of
from mocap_ros.tracking._fit.terms.outline import nearest_place
from mocap_ros.tracking._tuning import TERM


def _collision_pairs() -> Array:
    """Rows of (sphere, capsule) that must not overlap."""
    pairs = []
    for side in ("left", "right"):
        for limb, names in (("arm", ("elbow", "forearm", "wrist", "hand")), ("leg", ("knee", "calf", "ankle", "toe"))):
            own = CHAINS.index(f"{side}_{limb}")
            for capsule, (chain, segment) in enumerate(zip(CAPSULE_CHAINS, CAPSULE_SEGMENTS, strict=True)):
                is_leg = CHAINS[chain].endswith("leg")
                if chain != own and ((not is_leg or segment == 0) if limb == "arm" else is_leg):
                    pairs += [(SPHERE[f"{side}_{name}"], capsule) for name in names]
    return np.array(pairs)


COLLISION_PAIRS = _collision_pairs()


@loop_kernel
def _add_gaussian(state: Array, first: int, mean: Array, precision: Array, size: int, normal: Normal) -> float:
    """(x - mean)' precision (x - mean) / 2, for the entries x of the state from `first` on."""
    cost, values = 0.0, state[first:]
    for i in range(len(mean)):
        pull = 0.0
        for j in range(len(mean)):
            pull += precision[i, j] * (values[j] - mean[j])
        cost += 0.5 * pull * (values[i] - mean[i])
        if first + i < size:
            normal.gradient[first + i] += pull
            hessian_row = normal.hessian[first + i, first:]
            for j in range(min(len(mean), size - first)):
                hessian_row[j] += precision[i, j]
    return cost


@inline_kernel
def state_term(problem: Problem) -> float:
    """The priors on pose and shape, the joint limits, and the predicted angles."""
    model, state, expected = problem.model, problem.state, problem.expected
    size, normal = problem.size, problem.work.normal
    cost = _add_gaussian(state, 0, model.rest_pose, model.pose_precision, size, normal)
    cost += _add_gaussian(state, POSE_SIZE, expected.shape, expected.shape_precision, size, normal)
    for d in range(POSE_SIZE):
        excess = state[d] - min(max(state[d], model.limits[d, 0]), model.limits[d, 1])
        stiffness = TERM.limit_spread_rad**-2 if excess != 0.0 else 0.0
        miss, sharpness = state[d] - expected.pose[d, 0], expected.pose[d, 1]
        loss, robust = cauchy(miss * sharpness, TERM.motion_outlier_spreads)
        cost += 0.5 * stiffness * excess * excess + loss
        normal.gradient[d] += stiffness * excess + robust * sharpness * sharpness * miss
        normal.hessian[d, d] += stiffness + robust * sharpness * sharpness
    return cost


@inline_kernel
def sphere_term(problem: Problem) -> float:
    """Spheres stay near their predicted places and above the floor, which the lowest may be expected to touch."""
    expected, stiffness, pulls = problem.expected, problem.work.stiffness, problem.work.pulls
    cost, spheres, lowest = 0.0, problem.work.body.spheres, 0
    for s in range(SPHERE_COUNT):
        sharpness, squared = expected.spheres[s, 3], 0.0
        for k in range(3):
            squared += (spheres[s, k] - expected.spheres[s, k]) ** 2
        loss, robust = cauchy(math.sqrt(squared) * sharpness, TERM.motion_outlier_spreads)
        cost += loss
        for k in range(3):
            stiffness[s, k] += robust * sharpness * sharpness
            pulls[s, k] += robust * sharpness * sharpness * (spheres[s, k] - expected.spheres[s, k])
        lowest = s if spheres[s, 2] - spheres[s, 3] < spheres[lowest, 2] - spheres[lowest, 3] else lowest
        sunk = spheres[s, 2] - spheres[s, 3] + TERM.floor_slack_m
        if sunk < 0:
            loss, robust = cauchy(sunk / TERM.floor_spread_m, TERM.motion_outlier_spreads)
            cost += loss
            stiffness[s, 2] += robust / TERM.floor_spread_m**2
            pulls[s, 2] += robust * sunk / TERM.floor_spread_m**2
            pulls[s, 3] -= robust * sunk / TERM.floor_spread_m**2
    lifted, sharpness = spheres[lowest, 2] - spheres[lowest, 3], expected.ground[0]
    if lifted > 0 and sharpness > 0:
        loss, robust = cauchy(lifted * sharpness, TERM.ground_outlier_spreads)
        cost += loss
        stiffness[lowest, 2] += robust * sharpness * sharpness
        pulls[lowest, 2] += robust * sharpness * sharpness * lifted
        pulls[lowest, 3] -= robust * sharpness * sharpness * lifted
    return cost


@inline_kernel
def clearance(spheres: Array, capsule: int, x: float, y: float, z: float) -> tuple[float, float, float, float, float]:
    """From a capsule to a point: the distance from its surface, the place t along it, and the unit direction."""
    a, b = spheres[CAPSULE_ENDS[capsule, 0]], spheres[CAPSULE_ENDS[capsule, 1]]
    ex, ey, ez = b[0] - a[0], b[1] - a[1], b[2] - a[2]
    x, y, z = x - a[0], y - a[1], z - a[2]
    t = nearest_place((x, y, z), (ex, ey, ez), b[3] - a[3])
    x, y, z = x - t * ex, y - t * ey, z - t * ez
    distance = math.sqrt(x * x + y * y + z * z) + 1e-12
    return distance - a[3] - t * (b[3] - a[3]), t, x / distance, y / distance, z / distance


@inline_kernel
def collision_term(problem: Problem) -> float:
    """Limbs do not pass through the body: residual = the gap between a sphere and a capsule, if < 0.

    It moves the pose alone, or the body would slim down to make room.
    """
    body, size, normal = problem.work.body, problem.size, problem.work.normal
    cost, spheres, jacobian = 0.0, body.spheres, body.jacobian
    for pair in range(len(COLLISION_PAIRS)):
        s, capsule = COLLISION_PAIRS[pair, 0], COLLISION_PAIRS[pair, 1]
        gap, t, x, y, z = clearance(spheres, capsule, spheres[s, 0], spheres[s, 1], spheres[s, 2])
        gap += TERM.soft_tissue_m - spheres[s, 3]
        if gap < 0:
            loss, robust = cauchy(gap / TERM.collision_spread_m, TERM.collision_outlier_spreads)
            cost += loss
            a, b, direction = CAPSULE_ENDS[capsule, 0], CAPSULE_ENDS[capsule, 1], (x, y, z)
            normal.row[:] = 0.0
            for k in range(3):
                for d in range(POSE_SIZE):
                    relative = jacobian[s, k, d] - (1 - t) * jacobian[a, k, d] - t * jacobian[b, k, d]
                    normal.row[d] += direction[k] * relative
            add_row(normal, min(size, POSE_SIZE), gap, robust / TERM.collision_spread_m**2)
    return cost


@inline_kernel
def state_of_bone(problem: LimbProblem, bone: Bone) -> float:
    """The pose prior alone: a search is there to get away from the prediction."""
    return bone.angles_cost


@inline_kernel
def floor_of_bone(problem: LimbProblem, bone: Bone) -> float:
    """How far the bone ends below the floor. The predicted places are left out, like the predicted angles."""
    return TERM.collision_cost_per_m * max(0.0, -end_of(bone)[2])


@inline_kernel
def collision_of_bone(problem: LimbProblem, bone: Bone) -> float:
    """How deep in the trunk or the head the bone ends."""
    (x, y, z), overlap = end_of(bone), 0.0
    for capsule in range(CAPSULE_COUNT):
        if CAPSULE_CHAINS[capsule] >= TRUNK:
            overlap = max(overlap, -clearance(problem.body.spheres, capsule, x, y, z)[0])
    return TERM.collision_cost_per_m * overlap
