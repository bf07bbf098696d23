"""The keypoint term: each of the body's keypoints lies on the ray on which a pose network saw it."""

import math

from mocap_ros._numerics import cauchy
from mocap_ros.arrays import Array
from mocap_ros.body._keypoints import KEYPOINT_COUNT, keypoint_place, keypoint_slope
from mocap_ros.body.kinematics import Vector, cross
from mocap_ros.body.skeleton import PosedBody
from mocap_ros.compiled import inline_kernel, loop_kernel
from mocap_ros.tracking._evidence.silhouette import Keypoints
from mocap_ros.tracking._fit.problem import Bone, LimbProblem, Normal, Problem, add_row, end_of
from mocap_ros.tracking._tuning import TERM


@inline_kernel
def miss_of(keypoints: Keypoints, c: int, k: int, place: Vector) -> Vector:
    """The shortest way from a keypoint's ray to `place`."""
    origin, ray = keypoints.origins[c, k], keypoints.directions[c, k]
    x, y, z = place[0] - origin[0], place[1] - origin[1], place[2] - origin[2]
    along = x * ray[0] + y * ray[1] + z * ray[2]
    return x - along * ray[0], y - along * ray[1], z - along * ray[2]


@loop_kernel
def _add_keypoints(
    keypoints: Keypoints, body: PosedBody, state: Array, weight: float, size: int, normal: Normal
) -> float:
    cost = 0.0
    for c in range(len(keypoints.sharpness)):
        for k in range(KEYPOINT_COUNT):
            sharpness, ray = keypoints.sharpness[c, k], keypoints.directions[c, k]
            if sharpness == 0.0:
                continue
            place = keypoint_place(body, state, k)
            x, y, z = miss_of(keypoints, c, k, place)
            distance = math.sqrt(x * x + y * y + z * z) + 1e-12
            loss, robust = cauchy(distance * sharpness, TERM.keypoint_outlier_spreads)
            cost += weight * loss
            away = (x / distance, y / distance, z / distance)
            for beside in range(2 if size else 0):  # the ray holds the point across the miss, too
                direction = cross(away, (ray[0], ray[1], ray[2])) if beside else away
                keypoint_slope(body, k, place, direction, size, normal.row)
                add_row(normal, size, 0.0 if beside else distance, weight * robust * sharpness * sharpness)
    return cost


@inline_kernel
def keypoint_term(problem: Problem) -> float:
    """Residual = the way from the ray to the keypoint, in spreads, with Cauchy weights."""
    work = problem.work
    return _add_keypoints(
        problem.evidence.keypoints, work.body, problem.state, problem.weights.keypoints, problem.size, work.normal
    )


@inline_kernel
def keypoint_of_bone(problem: LimbProblem, bone: Bone) -> float:
    """The same cost, of the keypoint at the bone's end alone."""
    keypoints, k, cost = problem.evidence.keypoints, 3 * bone.limb + 1 + bone.is_lower, 0.0
    for c in range(len(keypoints.sharpness)):
        if keypoints.sharpness[c, k] != 0.0:
            x, y, z = miss_of(keypoints, c, k, end_of(bone))
            cost += cauchy(math.sqrt(x * x + y * y + z * z) * keypoints.sharpness[c, k], TERM.keypoint_outlier_spreads)[
                0
            ]
    return problem.weights.keypoints * cost
