"""The terms of the cost function. A new one is a row of `TERMS`, and nothing else.

The solver, `Fitter.judge` (by which hypotheses are ranked), `Quality.cost` and `--refine` all evaluate `total_cost`,
and the limb search `total_bone_cost`. Both are compiled from the list, with every term inlined.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

from mocap_ros.compiled import inline_kernel
from mocap_ros.tracking._fit.problem import Bone, LimbProblem, Problem
from mocap_ros.tracking._fit.terms.keypoints import keypoint_of_bone, keypoint_term
from mocap_ros.tracking._fit.terms.outline import outline_of_bone, outline_term
from mocap_ros.tracking._fit.terms.priors import (
    collision_of_bone,
    collision_term,
    floor_of_bone,
    sphere_term,
    state_of_bone,
    state_term,
)


class Term(NamedTuple):
    """Two kernels that give a negative log likelihood."""

    cost: Callable[[Problem], float]  # of the whole body; it also adds its derivatives to `problem.work`
    bone_cost: Callable[[LimbProblem, Bone], float]  # roughly, of one bone, for the thousands that a search tries


TERMS = {
    "outline": Term(outline_term, outline_of_bone),
    "keypoints": Term(keypoint_term, keypoint_of_bone),
    "motion and floor": Term(sphere_term, floor_of_bone),
    "pose and shape": Term(state_term, state_of_bone),
    "collision": Term(collision_term, collision_of_bone),
}


def added(first: Term, second: Term) -> Term:
    """The sum of two terms. The second's cost of a bone is never negative."""
    (first_cost, first_bone_cost), (second_cost, second_bone_cost) = first, second

    def cost(problem: Problem) -> float:
        return first_cost(problem) + second_cost(problem)

    def bone_cost(problem: LimbProblem, bone: Bone) -> float:
        so_far = first_bone_cost(problem, bone)
        return so_far if so_far >= bone.most_cost else so_far + second_bone_cost(problem, bone)

    return Term(inline_kernel(cost), inline_kernel(bone_cost))


total_cost, total_bone_cost = functools.reduce(lambda rest, term: added(term, rest), reversed(TERMS.values()))
