"""Ways out of a wrong fit. Each tries other hypotheses, and replaces the state only by a clear winner."""

import math
from collections.abc import Sequence

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body._keypoints import keypoints_of
from mocap_ros.body.posing import LIMB_LINKS, aim_limb, set_limb, turned_around
from mocap_ros.body.skeleton import ARM_COUNT, LIMB_COUNT, POSE, POSE_SIZE
from mocap_ros.body.template import BUILD_COLUMNS
from mocap_ros.tracking._evidence.keypoints import meeting_points
from mocap_ros.tracking._fit.fitter import BUILD_SCOPE, LEGS_SCOPE, LIMB_SCOPES, POSE_SCOPE, Fitter
from mocap_ros.tracking._fit.quality import Quality
from mocap_ros.tracking._person.limb_search import MIDDLE, SAVING, limb_directions, propose_limb
from mocap_ros.tracking._tuning import RECOVERY


def _challenge(fitter: Fitter, state: Array, cost: float | None, challenger: Array) -> float:
    """Replace `state` by a clearly better challenger, and return its cost; `cost` is that, if already known."""
    cost = fitter.judge(state) if cost is None else cost
    challenger_cost = fitter.judge(challenger)
    if challenger_cost < cost - fitter.scaled(RECOVERY.margin):
        state[:] = challenger
        return challenger_cost
    return cost


def search_limb(fitter: Fitter, state: Array, cost: float | None, limb: int) -> float | None:
    """Search everywhere for one limb of `state`. Takes and returns the state's cost, or None while nobody needs it."""
    fitter.pose(state)
    fitter.draw(skipped_chain=limb)
    proposals = propose_limb(
        fitter.body,
        fitter.evidence,
        fitter.picture,
        fitter.palette,
        fitter.ranking_weights,
        limb,
        limb_directions(limb),
    )
    tried, scores = fitter.body.origins[LIMB_LINKS[limb, 1:]].ravel(), proposals[:, SAVING]
    for _ in range(RECOVERY.tries):
        scores[np.abs(proposals[:, MIDDLE:SAVING] - tried).max(axis=1) < RECOVERY.distinct_m] = -np.inf
        best = proposals[scores.argmax()]
        if best[SAVING] < RECOVERY.promising_saving:
            break
        tried, challenger = best[MIDDLE:SAVING], state.copy()
        set_limb(fitter.model, challenger, limb, best[:MIDDLE])
        fitter.descend(challenger, LIMB_SCOPES[limb], RECOVERY.polish_m)
        cost = _challenge(fitter, state, cost, challenger)
    return cost


def uncross_legs(fitter: Fitter, state: Array, cost: float | None) -> float | None:
    """Try each leg in the other's place, which no search of one leg can reach."""
    for exchanged_knees in (True, False):
        fitter.pose(state)
        legs, challenger = fitter.body.origins[LIMB_LINKS[2:]], state.copy()
        for side in range(2):
            aim_limb(
                fitter.model, challenger, fitter.body, 2 + side, legs[side ^ exchanged_knees, 1], legs[1 - side, 2]
            )
        fitter.descend(challenger, LEGS_SCOPE, RECOVERY.polish_m)
        cost = _challenge(fitter, state, cost, challenger)
        if exchanged_knees and _reach_across(challenger) < _reach_across(state):
            cost = _challenge_with_pelvis(fitter, state, cost, challenger)
    return cost


def _reach_across(state: Array) -> float:
    """How far the thighs lean towards each other's side, in radians."""
    return float(state[POSE["right_hip_x"]] - state[POSE["left_hip_x"]])


def _challenge_with_pelvis(fitter: Fitter, state: Array, cost: float, challenger: Array) -> float:
    """The pelvis has turned to suit crossed legs, and the predicted motion defends them: refit all without it."""
    with fitter.without_prediction(colours=True):
        fitter.descend(challenger, POSE_SCOPE, RECOVERY.polish_m)
        wins = fitter.judge(challenger) < fitter.judge(state) - fitter.scaled(RECOVERY.uncrossing_margin)
    if not wins:
        return cost
    state[:] = challenger
    return fitter.judge(state)


def weigh_facing(fitter: Fitter, state: Array, velocity: Array) -> tuple[Array, float]:
    """The body facing the other way, and by how much that is the better hypothesis.

    Feet, knees and the direction of travel decide. The details of the shape and the colours were learned
    under the present hypothesis, so both are left out.
    """
    with fitter.without_prediction(colours=False):
        ahead = state.copy()
        ahead[POSE_SIZE + BUILD_COLUMNS :] = 0.0
        turned = turned_around(fitter.model, ahead, fitter.body)
        fitter.descend(ahead, BUILD_SCOPE, RECOVERY.turning_m[3:])
        fitter.descend(turned, BUILD_SCOPE, RECOVERY.turning_m)
        advantage = fitter.judge(ahead) - fitter.judge(turned)
    heading = state[POSE["heading_z"]]
    speed = velocity[0] * math.cos(heading) + velocity[1] * math.sin(heading)
    return turned, advantage - RECOVERY.walking_backwards_cost * min(1.0, max(-1.0, speed))


def follow_keypoints(fitter: Fitter, state: Array) -> bool:
    """Try the limbs, and the facing, that the keypoints of two or more cameras agree on. True if the body turned.

    The predicted motion and the colours were learned under the present hypothesis, so both are left out.
    """
    fitter.pose(state)
    present = keypoints_of(fitter.body, state)
    places = meeting_points(fitter.evidence.keypoints, present)
    away = np.linalg.norm(places - present, axis=1)[:12].reshape(LIMB_COUNT, 3)
    limbs = np.flatnonzero(away[:, 1:].max(axis=1) > RECOVERY.keypoint_distinct_m).tolist()
    across, seen_across = (each[[0, 6]].sum(axis=0) - each[[3, 9]].sum(axis=0) for each in (present, places))
    is_turned = bool(across @ seen_across < RECOVERY.turned_share * (across @ across))
    if not (limbs or is_turned):
        return False
    with fitter.without_prediction(colours=False):
        cost = fitter.judge(state)
        if is_turned:
            turned = turned_around(fitter.model, state, fitter.body)
            fitter.descend(turned, POSE_SCOPE, RECOVERY.turning_m)
            if _challenge(fitter, state, cost, turned) < cost:
                return True
        trunk_way = (places - present)[[0, 3, 6, 9]].mean(axis=0)
        if np.linalg.norm(trunk_way) > RECOVERY.keypoint_distinct_m:
            moved = np.r_[state[:3] + trunk_way, state[3:]]
            fitter.descend(moved, POSE_SCOPE, RECOVERY.turning_m)
            cost = _challenge(fitter, state, cost, moved)
        legs = [limb for limb in limbs if limb >= ARM_COUNT]
        arms = [limb for limb in limbs if limb < ARM_COUNT]
        for group in [each for each in (arms, legs) if len(each) == 2] + [[limb] for limb in limbs]:
            fitter.pose(state)
            challenger = state.copy()
            for limb in group:
                aim_limb(fitter.model, challenger, fitter.body, limb, places[3 * limb + 1], places[3 * limb + 2])
            fitter.descend(challenger, LIMB_SCOPES[group[0]] if len(group) == 1 else POSE_SCOPE, RECOVERY.polish_m[1:])
            cost = _challenge(fitter, state, cost, challenger)
    return False


class LimbWatch:
    """Searches for a limb when its score worsens, and now and then in any case.

    Trouble that a search could not cure, such as a shadow, becomes the level that has to be exceeded next, and by
    more while searches keep failing: in clutter the score is never at rest.
    """

    def __init__(self, time_s: float) -> None:
        self._accepted, self._time_s = np.zeros(LIMB_COUNT), time_s
        self._patience = np.ones(LIMB_COUNT)
        self._due_s = time_s + np.array(RECOVERY.first_search_s)
        self._uncrossed_s = time_s - RECOVERY.routine_s[2] + RECOVERY.first_search_s[1]

    def hurry(self, limbs: list[int]) -> None:
        """Search for these limbs next."""
        self._due_s[limbs] = -math.inf

    def recover(
        self,
        fitter: Fitter,
        state: Array,
        quality: Quality,
        time_s: float,
        unseen_legs: Sequence[bool] = (False, False),
    ) -> bool:
        """Search where that is called for, and improve `state` in place. Returns whether that has filled the frame."""
        trouble = quality.chain_trouble[:LIMB_COUNT]
        self._accepted = np.minimum(self._accepted + RECOVERY.trouble_creep_cells, trouble)
        self._patience **= math.exp(min(self._time_s - time_s, 0.0) / RECOVERY.patience_s)
        is_troubled = trouble > self._accepted + RECOVERY.trouble_cells * self._patience
        limbs = (is_troubled | (time_s >= self._due_s)).nonzero()[0].tolist()
        limbs, cost = [limb for limb in limbs if limb < ARM_COUNT or not unseen_legs[limb - ARM_COUNT]], None
        most, self._time_s = max(1, round((time_s - self._time_s) * RECOVERY.most_searches_hz)), time_s
        limbs = sorted(sorted(limbs, key=lambda limb: self._due_s[limb])[:most])
        for limb in sorted(limbs, key=lambda limb: quality.chain_fits[limb]):
            before, cost = state.copy(), search_limb(fitter, state, cost, limb)
            self._accepted[limb] = trouble[limb]
            if not np.array_equal(state, before):
                self._due_s[limb], self._patience[limb] = time_s, 1.0
            elif is_troubled[limb]:
                self._due_s[limb] = time_s + RECOVERY.retry_s * self._patience[limb]
                self._patience[limb] = min(self._patience[limb] * RECOVERY.patience, RECOVERY.most_patience[limb])
            else:
                self._due_s[limb] = time_s + RECOVERY.routine_s[limb]
        # Legs in each other's place fit the outlines well, but one of them has to reach across the other.
        reaching = min(state[POSE["left_hip_x"]], -state[POSE["right_hip_x"]]) < RECOVERY.reaching_rad
        troubled = limbs and limbs[-1] >= ARM_COUNT and quality.chain_fits[2:4].min() < RECOVERY.sound_fit
        pause_s = RECOVERY.retry_s * self._patience[ARM_COUNT:].min() if reaching or troubled else RECOVERY.routine_s[2]
        is_full = len(limbs) == most
        if time_s >= self._uncrossed_s + pause_s + is_full * RECOVERY.longest_delay_s:
            self._uncrossed_s, is_full = time_s, True
            if not any(unseen_legs):
                uncross_legs(fitter, state, cost)
        fitter.pose(state)
        return is_full
