"""Ways out of a wrong fit. Each tries other hypotheses, and replaces the state only by a clear winner."""

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.posing import LIMB_LINKS, aim_limb, set_limb
from mocap_ros.tracking.fitter import LEGS_SCOPE, LIMB_SCOPES, Fitter
from mocap_ros.tracking.limb_search import limb_directions, propose_limb

MARGIN = 6.0  # by how much a challenger's cost must be lower
DISTINCT_M = 0.07
PROMISING = -12.0  # proposals are coarse: one that scores a little below the present limb may still refine past it
POLISH_M = np.array([0.06, 0.045, 0.03, 0.025])


def _challenge(fitter: Fitter, state: Array, cost: float, challenger: Array) -> float:
    challenger_cost = fitter.judge(challenger)
    if challenger_cost < cost - MARGIN:
        state[:] = challenger
        return challenger_cost
    return cost


def search_limb(fitter: Fitter, state: Array, cost: float, limb: int, tries: int = 2) -> float:
    """Search everywhere for one limb of `state`, whose cost is `cost`. Returns the cost afterwards."""
    fitter.pose(state)
    fitter.draw(skipped_chain=limb)
    proposals = propose_limb(
        fitter.body, fitter.evidence, fitter.picture, fitter.palette, fitter.weights, limb, limb_directions(limb)
    )
    present = fitter.body.origins[LIMB_LINKS[limb, 1:]].ravel()
    tried, scores = present, proposals[:, 10]
    for _ in range(tries):
        scores[np.abs(proposals[:, 4:10] - tried).max(axis=1) < DISTINCT_M] = -np.inf
        best = proposals[scores.argmax()]
        if best[10] < PROMISING:
            break
        tried, challenger = best[4:10], state.copy()
        set_limb(fitter.model, challenger, limb, best[:4])
        fitter.descend(challenger, LIMB_SCOPES[limb], POLISH_M)
        cost = _challenge(fitter, state, cost, challenger)
    return cost


def uncross_legs(fitter: Fitter, state: Array, cost: float) -> float:
    """Try each leg in the other's place, which no search of one leg can reach."""
    for exchanged_knees in (True, False):
        fitter.pose(state)
        legs, challenger = fitter.body.origins[LIMB_LINKS[2:]], state.copy()
        for side in range(2):
            aim_limb(fitter.model, challenger, fitter.body, 2 + side, legs[side ^ exchanged_knees, 1], legs[1 - side, 2])
        fitter.descend(challenger, LEGS_SCOPE, POLISH_M)
        cost = _challenge(fitter, state, cost, challenger)
    return cost
