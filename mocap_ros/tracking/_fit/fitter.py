"""One person's evidence for one instant, and the operations on hypotheses about it."""

import functools
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.posing import LIMB_ENTRIES, LIMB_ENTRY_COUNTS
from mocap_ros.body.skeleton import (
    ARM_COUNT,
    CAPSULE_CHAINS,
    CAPSULE_COUNT,
    LIMB_COUNT,
    POSE_SIZE,
    SPHERE_COUNT,
    BodyModel,
    pose_body,
)
from mocap_ros.body.template import BUILD_COLUMNS, SHAPE_SIZE, STATE_SIZE
from mocap_ros.compiled import TypeMemory
from mocap_ros.tracking._evidence.colour import empty_palette, find_inner_edges, sharpen_view
from mocap_ros.tracking._evidence.raster import add_rival, draw_body
from mocap_ros.tracking._evidence.silhouette import FAR, empty_evidence, gather_view
from mocap_ros.tracking._fit.gauss_newton import descend
from mocap_ros.tracking._fit.overlap import empty_tally, survey
from mocap_ros.tracking._fit.problem import Expectation, Scope, Weights, empty_workspace
from mocap_ros.tracking._tuning import FIT, KEYPOINTS
from mocap_ros.tracking.interface import View

Rival = tuple[Array, Array]  # spheres, and their shift in each camera

_ALL = np.ones(CAPSULE_COUNT, np.bool_)
POSE_SCOPE = Scope(np.arange(POSE_SIZE), _ALL)
BUILD_SCOPE = Scope(np.arange(POSE_SIZE + BUILD_COLUMNS), _ALL)
SHAPE_SCOPE = Scope(np.arange(STATE_SIZE), _ALL)
LIMB_SCOPES = [
    Scope(LIMB_ENTRIES[limb] + np.arange(LIMB_ENTRY_COUNTS[limb]), np.equal(CAPSULE_CHAINS, limb))
    for limb in range(LIMB_COUNT)
]
LEGS_SCOPE = Scope(
    np.concatenate([LIMB_SCOPES[2].entries, LIMB_SCOPES[3].entries]), LIMB_SCOPES[2].capsules | LIMB_SCOPES[3].capsules
)
_NO_SCOPE = Scope(np.arange(0), _ALL)
_NO_IMAGE = np.zeros((0, 0, 3), np.uint8)


@functools.cache
def pose_scope_without(legs: tuple[bool, bool]) -> Scope:
    """The whole pose, with the left leg, the right one or both kept from the outline: they would only be misled."""
    return Scope(POSE_SCOPE.entries, ~np.isin(CAPSULE_CHAINS, ARM_COUNT + np.flatnonzero(legs)))


@functools.lru_cache(maxsize=64)
def _weights_at(weights: Weights, masks: float, keypoints: float) -> Weights:
    """The weights times these factors. They are cached because kernels know their tuples by identity."""
    factors = {"damping": 1.0, "keypoints": keypoints}
    return Weights(*(factors.get(name, masks) * value for name, value in weights._asdict().items()))


def no_expectation() -> Expectation:
    """Nothing is known of the motion, and the shape is anybody's."""
    return Expectation(
        np.zeros((SPHERE_COUNT, 4)), np.zeros((POSE_SIZE, 2)), np.zeros(SHAPE_SIZE), np.eye(SHAPE_SIZE), np.zeros(1)
    )


_NO_EXPECTATION = no_expectation()


class Fitter:
    """Holds the evidence, the colours and the expectation that states are fitted to and judged by.

    `look` comes first, once for each instant, and `leave_to_others` after it. The rest may come in any order: a
    method that takes a state leaves `body` there, and one that takes none works on `body` as it is. `assess` describes
    the last `judge` or `survey`, and `joint_spreads` the last `descend`; both refuse when there is none to describe.
    """

    def __init__(self, model: BodyModel, weights: Weights, cameras: int) -> None:
        self.model, self.weights, self._mask_share = model, weights, 1.0
        self.evidence = empty_evidence(cameras)
        self.work = empty_workspace(model, cameras)
        self.body, self.picture = self.work.body, self.work.picture
        self.expected = no_expectation()
        self.palette = empty_palette(cameras)
        self.tally = empty_tally(cameras)
        self.cost = math.nan  # of all terms, at the last `descend`, `linearise` or `judge`
        self.is_surveyed = self.is_pose_factorised = self._has_rivals = False
        memory = TypeMemory()
        self._gather_view = memory.bind(gather_view)
        self._add_rival = memory.bind(add_rival)
        self._pose_body = memory.bind(pose_body)
        self._descend = memory.bind(descend)
        self._draw_body = memory.bind(draw_body)
        self._sharpen_view = memory.bind(sharpen_view)
        self._find_inner_edges = memory.bind(find_inner_edges)
        self._survey = memory.bind(survey)

    def look(
        self,
        views: Sequence[View | None],
        trust: Array,
        hidden_depths: Sequence[Array],
        centre: Array,
        stature_m: float,
    ) -> None:
        """Gather the evidence around `centre`."""
        evidence = self.evidence
        evidence.weights[:], self.is_surveyed, self.is_pose_factorised = trust, False, False
        evidence.coloured[:] = False
        for c, view in enumerate(views):
            if view is None or view.mask is None:
                evidence.weights[c] = evidence.outline.counts[c] = evidence.inner.counts[c] = 0
                continue
            evidence.cameras[c] = view.camera.packed
            image = view.image if view.image is not None and view.image.shape[:2] == view.mask.shape else _NO_IMAGE
            self._gather_view(evidence, c, view.mask, image, hidden_depths[c], centre, stature_m)

    def leave_to_others(self, rivals: Sequence[Rival]) -> None:
        """Leave to other people what they explain of the evidence just gathered."""
        if self._has_rivals:
            self.evidence.rival_depths[:] = self.evidence.rival_distances[:] = FAR
        self._has_rivals = bool(rivals)
        for spheres, shifts in rivals:
            self._add_rival(spheres, shifts, self.evidence, self.picture)

    @property
    def as_other(self) -> Rival:
        """This body, for the fit of another."""
        return self.body.spheres, self.evidence.shifts

    @contextmanager
    def without_prediction(self, colours: bool) -> Iterator[None]:
        """Judge without the predicted motion, and if so asked without the colours learned so far."""
        expected, palette = self.expected, self.palette
        self.expected = _NO_EXPECTATION
        self.palette = palette if colours else np.zeros_like(palette)
        try:
            yield
        finally:
            self.expected, self.palette = expected, palette

    def trust_masks(self, share: float) -> None:
        """Let all that comes from the masks count by this share, against the keypoints and the priors."""
        self._mask_share = share

    @property
    def ranking_weights(self) -> Weights:
        """The weights by which whole hypotheses are compared."""
        return _weights_at(self.weights, self._mask_share, KEYPOINTS.ranking_weight)

    def scaled(self, margin: float) -> float:
        """A margin between costs on four cameras, for this rig: a cost is a sum over cameras, and so is its noise."""
        return margin * math.sqrt(len(self.palette) / 4)

    def pose(self, state: Array) -> None:
        """Put `body` in this state."""
        self._pose_body(self.model, state, self.body)

    def descend(self, state: Array, scope: Scope, scales_m: Array | Sequence[float]) -> float:
        """Improve `state` in place, by one step for each outlier scale."""
        self.is_pose_factorised = len(scope.entries) >= POSE_SIZE
        return self._solve(state, scope, np.asarray(scales_m), True)

    def linearise(self, state: Array, scope: Scope, scale_m: float) -> float:
        """The cost of `state`, with its normal equations left in `work.normal`."""
        return self._solve(state, scope, np.array([scale_m], np.float64), False)

    def _solve(self, state: Array, scope: Scope, scales_m: Array, moving: bool) -> float:
        weights = _weights_at(self.weights, self._mask_share, 1.0) if len(scope.entries) else self.ranking_weights
        self.cost = self._descend(
            self.model, state, self.evidence, self.expected, weights, scope, scales_m, self.work, moving
        )
        return self.cost

    def match(self, state: Array) -> float:
        """Put `body` at `state` and give each outline point its capsule. Returns the cost that `descend` minimises."""
        return self.linearise(state, _NO_SCOPE, FIT.judging_scale_m)

    def draw(self, skipped_chain: int = -1) -> None:
        """Draw `body` into `picture`."""
        self.evidence.inner.counts[:] = 0  # they were found in the last drawing
        self._draw_body(self.body.spheres, self.evidence, self.picture, skipped_chain)

    def use_colours(self, views: Sequence[View | None] = ()) -> None:
        """Draw `body`, roughly in place; correct the masks of `views` by colour, and find edges inside the outline."""
        self.draw()
        if self.evidence.coloured.any():
            for c, view in enumerate(views):
                if view is not None and view.image is not None and self.evidence.coloured[c]:
                    self._sharpen_view(self.evidence, self.picture, self.palette, c, view.image)
            self._find_inner_edges(self.evidence, self.picture, self.palette)

    def survey(self) -> float:
        """Count what `picture` explains into `tally`, and return the cost of what it does not."""
        self.is_surveyed = True
        return self._survey(self.evidence, self.picture, self.palette, self.ranking_weights, self.tally)

    def judge(self, state: Array) -> float:
        """The cost by which hypotheses are compared. Leaves `body`, `picture` and `tally` at this state."""
        self.evidence.inner.counts[:] = 0  # they were found for one hypothesis, and would favour it
        cost = self.match(state)
        self.draw()
        return cost + self.survey()
