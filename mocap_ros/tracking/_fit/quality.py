"""How good a judged fit is: as a whole, chain by chain, and camera by camera."""

from dataclasses import dataclass

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.skeleton import ARM_COUNT, CAPSULE_CHAINS, CAPSULE_COUNT, CHAINS, MIRROR_CAPSULES, TRUNK
from mocap_ros.compiled import brief_kernel, loop_kernel
from mocap_ros.tracking._fit.fitter import Fitter
from mocap_ros.tracking._fit.overlap import COVERED, MISMATCH, SOLID, SPILT, UNEXPLAINED, UNSEEN
from mocap_ros.tracking._tuning import QUALITY

_FIT, _TROUBLE = 4, 5  # the rows of figures for each chain, after those of a tally


@dataclass(frozen=True, eq=False)
class Quality:
    """Figures over all cameras, weighted by trust. What a camera cannot see does not count against the body."""

    fit: float  # the share of the body that lies on the foreground
    unexplained: float  # foreground around the body that nobody covers, as a share of the body
    views: float  # how many cameras' worth of the body is seen
    support: float  # how many cameras' worth of outline it explains
    chain_fits: Array  # `fit` for each chain
    chain_trouble: Array  # cells, for each camera, that a search for the chain might mend
    hidden: Array  # (cameras, capsules), bool: missing in this camera, but confirmed by others
    overlaps: Array  # (cameras, 2): the intersection and the union of each mask with the body, in cells
    cost: float = 0.0  # of all terms together

    @property
    def has_depth(self) -> bool:
        """Whether two cameras or more show the body."""
        return sum(cells > QUALITY.obstructed_cells for cells in self.overlaps[:, 0].tolist()) >= 2


@loop_kernel
def _find_hidden(weights: Array, tally: Array, hidden: Array) -> None:
    """Mark the capsules that a camera misses although others confirm them.

    One missing limb is more likely lost than hidden. So legs count only together, and arms only in a camera
    from which something else of the body is hidden.
    """
    for arms in (False, True):
        for capsule in range(CAPSULE_COUNT):
            if (CAPSULE_CHAINS[capsule] < ARM_COUNT) != arms:
                continue
            twin, confirming, missing = capsule if arms else MIRROR_CAPSULES[capsule], 0, 0
            for c in range(len(tally)):
                covered = tally[c, capsule, COVERED] + tally[c, twin, COVERED]
                spilt = tally[c, capsule, SPILT] + tally[c, twin, SPILT]
                if weights[c] > 0:
                    confirming += covered > QUALITY.confirming_ratio * spilt + QUALITY.confirming_cells
                    ratio = (
                        QUALITY.missing_ratio
                        if arms or CAPSULE_CHAINS[capsule] == TRUNK
                        else QUALITY.missing_legs_ratio
                    )
                    least = max(QUALITY.missing_cells, ratio * covered)
                    hidden[c, capsule] = spilt > least and (not arms or _is_obstructed(tally, hidden, c))
                    missing += hidden[c, capsule]
            if confirming < 2 or missing > confirming:
                hidden[:, capsule] = False


@loop_kernel
def _is_obstructed(tally: Array, hidden: Array, c: int) -> bool:
    unseen = 0.0
    for capsule in range(CAPSULE_COUNT):
        if CAPSULE_CHAINS[capsule] >= ARM_COUNT:
            unseen += tally[c, capsule, UNSEEN] + hidden[c, capsule] * tally[c, capsule, SPILT]
    return unseen > QUALITY.obstructed_cells


@brief_kernel
def _sum_up(
    weights: Array, tally: Array, support: Array, hidden: Array, chains: Array, overlaps: Array
) -> tuple[float, float, float, float]:
    """Fill in `hidden`, `overlaps`, and the fits and trouble of the `chains`. Return the first figures of `Quality`."""
    _find_hidden(weights, tally, hidden)
    trust = solid = outline = 0.0
    for c in range(len(weights)):
        covered = spilt = excused = 0.0
        for capsule in range(CAPSULE_COUNT):
            counts, chain = tally[c, capsule], CAPSULE_CHAINS[capsule]
            covered, spilt = covered + counts[COVERED], spilt + counts[SPILT]
            excused += hidden[c, capsule] * counts[SPILT]
            outline += weights[c] * support[c, capsule]
            for column in range(4):
                chains[UNSEEN if column == SPILT and hidden[c, capsule] else column, chain] += (
                    weights[c] * counts[column]
                )
        if covered <= QUALITY.covered_lens_ratio * spilt:  # no furniture excuses a camera that shows nothing
            hidden[c, :], excused = False, 0.0
        if weights[c] > 0:
            overlaps[c, 0], overlaps[c, 1] = covered, covered + spilt - excused + tally[c, UNEXPLAINED, SOLID]
        trust, solid = trust + weights[c], solid + weights[c] * tally[c, UNEXPLAINED, SOLID]
    covered = spilt = unseen = 0.0
    for chain in range(chains.shape[1]):
        sums = chains[:, chain]
        covered, spilt, unseen = covered + sums[COVERED], spilt + sums[SPILT], unseen + sums[UNSEEN]
        sums[_FIT] = (sums[COVERED] + 1) / (sums[COVERED] + sums[SPILT] + 1)
        sums[_TROUBLE] = (sums[SPILT] + QUALITY.mismatch_trouble * sums[MISMATCH] + solid) / (trust + 1e-9)
    views = trust * covered / (covered + spilt + unseen + 1)
    return covered / (covered + spilt + 1), solid / (covered + 1), views, outline / QUALITY.typical_outline_points


def assess(fitter: Fitter) -> Quality:
    """The quality of the state that `fitter` judged last."""
    if not fitter.is_surveyed:
        raise RuntimeError("Nothing has been judged on this evidence. Call `judge` first.")
    weights, chains = fitter.evidence.weights, np.zeros((_TROUBLE + 1, len(CHAINS)))
    hidden, overlaps = np.zeros((len(weights), CAPSULE_COUNT), np.bool_), np.zeros((len(weights), 2))
    figures = _sum_up(weights, fitter.tally, fitter.work.blocks.support, hidden, chains, overlaps)
    return Quality(*figures, chains[_FIT], chains[_TROUBLE], hidden, overlaps, fitter.cost)
