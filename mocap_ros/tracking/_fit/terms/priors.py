"""The terms of the cost that need no image: pose, shape, motion, joint limits, the floor and self-collision."""

import math
from typing import NamedTuple

import numpy as np

from mocap_ros._numerics import cauchy
from mocap_ros.arrays import Array
from mocap_ros.body.skeleton import (
    CAPSULE_CHAINS,
    CAPSULE_ENDS,
    CAPSULE_SEGMENTS,
    CHAINS,
    POSE_SIZE,
    SPHERE,
    SPHERE_COUNT,
    BodyModel,
    PosedBody,
)
from mocap_ros.compiled import inline_kernel, loop_kernel
from mocap_ros.tracking._fit.terms.outline import nearest_place

LIMIT_SPREAD_RAD = 0.03
FLOOR_SLACK_M, FLOOR_SPREAD_M = 0.01, 0.012
SOFT_TISSUE_M, COLLISION_SPREAD_M = 0.025, 0.008
SURPRISE = 2.0  # in spreads: beyond this, a miss of the predicted motion counts less and less


class Expectation(NamedTuple):
    """What is believed of a body before its images are seen."""

    spheres: Array  # (spheres, 4): the predicted centres, and 1 / their spread (0 for no prediction)
    pose: Array  # (pose size, 2): the predicted pose, and 1 / its spread
    shape: Array
    shape_precision: Array


class Normal(NamedTuple):
    """The normal equations over the state, of which the first `size` entries are in use."""

    hessian: Array
    gradient: Array
    row: Array  # scratch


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
def _add_row(normal: Normal, size: int, residual: float, weight: float) -> None:
    """Add a residual whose derivative by the state is `normal.row`."""
    row = normal.row
    for i in range(size):
        if row[i] != 0.0:
            scaled, hessian_row = weight * row[i], normal.hessian[i]
            normal.gradient[i] += scaled * residual
            for j in range(size):
                hessian_row[j] += scaled * row[j]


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


@loop_kernel
def add_state_terms(model: BodyModel, state: Array, expected: Expectation, size: int, normal: Normal) -> float:
    """The priors on pose and shape, the joint limits, and the predicted angles."""
    cost = _add_gaussian(state, 0, model.rest_pose, model.pose_precision, size, normal)
    cost += _add_gaussian(state, POSE_SIZE, expected.shape, expected.shape_precision, size, normal)
    for d in range(POSE_SIZE):
        excess = state[d] - min(max(state[d], model.limits[d, 0]), model.limits[d, 1])
        stiffness = LIMIT_SPREAD_RAD**-2 if excess != 0.0 else 0.0
        miss, sharpness = state[d] - expected.pose[d, 0], expected.pose[d, 1]
        loss, robust = cauchy(miss * sharpness, SURPRISE)
        cost += 0.5 * stiffness * excess * excess + loss
        normal.gradient[d] += stiffness * excess + robust * sharpness * sharpness * miss
        normal.hessian[d, d] += stiffness + robust * sharpness * sharpness
    return cost


@loop_kernel
def add_sphere_terms(body: PosedBody, expected: Expectation, stiffness: Array, pulls: Array) -> float:
    """Spheres stay near their predicted places and above the floor.

    Fills `stiffness` and `pulls` (spheres, 4): the diagonal Hessian and the gradient by each sphere.
    """
    cost, spheres = 0.0, body.spheres
    for s in range(SPHERE_COUNT):
        sharpness, squared = expected.spheres[s, 3], 0.0
        for k in range(3):
            squared += (spheres[s, k] - expected.spheres[s, k]) ** 2
        loss, robust = cauchy(math.sqrt(squared) * sharpness, SURPRISE)
        cost += loss
        for k in range(3):
            stiffness[s, k] = robust * sharpness * sharpness
            pulls[s, k] = stiffness[s, k] * (spheres[s, k] - expected.spheres[s, k])
        stiffness[s, 3] = pulls[s, 3] = 0.0
        sunk = spheres[s, 2] - spheres[s, 3] + FLOOR_SLACK_M
        if sunk < 0:
            loss, robust = cauchy(sunk / FLOOR_SPREAD_M, SURPRISE)
            cost += loss
            stiffness[s, 2] += robust / FLOOR_SPREAD_M**2
            pulls[s, 2] += robust * sunk / FLOOR_SPREAD_M**2
            pulls[s, 3] -= robust * sunk / FLOOR_SPREAD_M**2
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


@loop_kernel
def add_collision_term(body: PosedBody, size: int, normal: Normal) -> float:
    """Limbs do not pass through the body: residual = the gap between a sphere and a capsule, if < 0.

    It moves the pose alone, or the body would slim down to make room.
    """
    cost, spheres, jacobian = 0.0, body.spheres, body.jacobian
    for pair in range(len(COLLISION_PAIRS)):
        s, capsule = COLLISION_PAIRS[pair, 0], COLLISION_PAIRS[pair, 1]
        gap, t, x, y, z = clearance(spheres, capsule, spheres[s, 0], spheres[s, 1], spheres[s, 2])
        gap += SOFT_TISSUE_M - spheres[s, 3]
        if gap < 0:
            loss, robust = cauchy(gap / COLLISION_SPREAD_M, 2.5 * SURPRISE)
            cost += loss
            a, b, direction = CAPSULE_ENDS[capsule, 0], CAPSULE_ENDS[capsule, 1], (x, y, z)
            normal.row[:] = 0.0
            for k in range(3):
                for d in range(POSE_SIZE):
                    relative = jacobian[s, k, d] - (1 - t) * jacobian[a, k, d] - t * jacobian[b, k, d]
                    normal.row[d] += direction[k] * relative
            _add_row(normal, min(size, POSE_SIZE), gap, robust / COLLISION_SPREAD_M**2)
    return cost
