"""How good a judged fit is: as a whole, chain by chain, and joint by joint."""

from dataclasses import dataclass

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.skeleton import CAPSULE_CHAINS, CHAINS
from mocap_ros.tracking.fitter import Fitter
from mocap_ros.tracking.survey import COVERED, SPILT, UNEXPLAINED, UNSEEN

_MEMBERS = (np.arange(len(CHAINS))[:, None] == CAPSULE_CHAINS).astype(np.float64)


@dataclass(frozen=True, eq=False)
class Quality:
    """`fit` is the share of the body that lies on the foreground, and `chains` the same for each chain."""

    fit: float
    chains: Array
    unexplained: float  # foreground around the body that nobody covers, as a share of the body
    views: float  # how many cameras' worth of the body is in view


def assess(fitter: Fitter) -> Quality:
    """The quality of the state that `fitter` judged last."""
    weights = fitter.evidence.weights
    total = np.tensordot(weights, fitter.tally, 1)
    chains = _MEMBERS @ total[:UNEXPLAINED]
    covered, spilt, unseen = (float(chains[:, column].sum()) for column in (COVERED, SPILT, UNSEEN))
    return Quality(
        covered / (covered + spilt + 1),
        (chains[:, COVERED] + 1) / (chains[:, COVERED] + chains[:, SPILT] + 1),
        float(total[UNEXPLAINED, COVERED]) / (covered + 1),
        float(weights.sum()) * covered / (covered + spilt + unseen + 1),
    )
