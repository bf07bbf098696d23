"""How good a judged fit is: as a whole, chain by chain, and camera by camera."""

from dataclasses import dataclass

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.skeleton import CAPSULE_CHAINS, CAPSULE_COUNT, CHAINS, MIRROR_CAPSULES, TRUNK
from mocap_ros.compiled import loop_kernel
from mocap_ros.tracking.fitter import Fitter
from mocap_ros.tracking.survey import COVERED, MISMATCH, SOLID, SPILT, UNEXPLAINED, UNSEEN

_MEMBERS = (np.arange(len(CHAINS))[:, None] == CAPSULE_CHAINS).astype(np.float64)
OBSTRUCTED_CELLS = 100  # about a tenth of the body
TYPICAL_OUTLINE_POINTS = 170  # of a standing person in one view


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


@loop_kernel
def _find_hidden(weights: Array, tally: Array, hidden: Array) -> None:
    """Mark the capsules that a camera misses although others confirm them.

    One missing limb is more likely lost than hidden. So legs count only together, and arms only in a camera
    from which something else of the body is hidden.
    """
    for arms in (False, True):
        for capsule in range(CAPSULE_COUNT):
            if (CAPSULE_CHAINS[capsule] < 2) != arms:
                continue
            twin, confirming, missing = capsule if arms else MIRROR_CAPSULES[capsule], 0, 0
            for c in range(len(tally)):
                covered = tally[c, capsule, COVERED] + tally[c, twin, COVERED]
                spilt = tally[c, capsule, SPILT] + tally[c, twin, SPILT]
                if weights[c] > 0:
                    confirming += covered > 4.0 * spilt + 2.0
                    least = max(6.0, (0.6 if arms or CAPSULE_CHAINS[capsule] == TRUNK else 2.5) * covered)
                    hidden[c, capsule] = spilt > least and (not arms or _is_obstructed(tally, hidden, c))
                    missing += hidden[c, capsule]
            if confirming < 2 or missing > confirming:
                hidden[:, capsule] = False


@loop_kernel
def _is_obstructed(tally: Array, hidden: Array, c: int) -> bool:
    unseen = 0.0
    for capsule in range(CAPSULE_COUNT):
        if CAPSULE_CHAINS[capsule] >= 2:
            unseen += tally[c, capsule, UNSEEN] + hidden[c, capsule] * tally[c, capsule, SPILT]
    return unseen > OBSTRUCTED_CELLS


def assess(fitter: Fitter) -> Quality:
    """The quality of the state that `fitter` judged last."""
    weights, tally = fitter.evidence.weights, fitter.tally.copy()
    hidden = np.zeros((len(weights), CAPSULE_COUNT), np.bool_)
    _find_hidden(weights, tally, hidden)
    body, around = tally[:, :UNEXPLAINED], tally[:, UNEXPLAINED]
    cameras = body.sum(axis=1)
    excused = body[:, :, SPILT] * hidden
    body[:, :, UNSEEN] += excused
    body[:, :, SPILT] -= excused
    # A camera that shows none of the body is covered: that is held against it, and not put down to furniture.
    hidden &= (cameras[:, COVERED] > 0.1 * cameras[:, SPILT])[:, None]
    spilt_by_camera = cameras[:, SPILT] - (excused * hidden).sum(axis=1)
    union = cameras[:, COVERED] + spilt_by_camera + around[:, SOLID]
    chains = _MEMBERS @ (weights @ body.reshape(len(weights), -1)).reshape(CAPSULE_COUNT, -1)
    totals, trust = chains.sum(axis=0).tolist(), float(weights.sum())
    covered, spilt, solid = totals[COVERED], totals[SPILT], float(weights @ around[:, SOLID])
    return Quality(
        fit=covered / (covered + spilt + 1),
        unexplained=solid / (covered + 1),
        views=trust * covered / (covered + spilt + totals[UNSEEN] + 1),
        support=float(weights @ fitter.work.blocks.support.sum(axis=1)) / TYPICAL_OUTLINE_POINTS,
        chain_fits=(chains[:, COVERED] + 1) / (chains[:, COVERED] + chains[:, SPILT] + 1),
        chain_trouble=(chains[:, SPILT] + 0.5 * chains[:, MISMATCH] + solid) / (trust + 1e-9),
        hidden=hidden,
        overlaps=np.stack([cameras[:, COVERED], union], axis=1) * (weights > 0)[:, None],
    )
