"""What is learned of the cameras and the room: which camera to trust, and what hides people from each."""

import logging
import math
from collections.abc import Sequence

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.skeleton import CAPSULE_CHAINS, CAPSULE_COUNT, MIRROR_CAPSULES, TRUNK
from mocap_ros.compiled import loop_kernel
from mocap_ros.tracking.evidence import FAR, FOREGROUND, GRID, HIDDEN_BLOCK_PX, Evidence
from mocap_ros.tracking.fitter import Fitter
from mocap_ros.tracking.interface import View
from mocap_ros.tracking.raster import Picture
from mocap_ros.tracking.survey import COVERED, SPILT, UNEXPLAINED, UNSEEN

LEAST_TRUST = 0.05
WARN_BELOW, RECOVERED_ABOVE = 0.35, 0.8
TRUST_TIME_S = 0.15
SPREAD_CELLS = 4  # what hides a part is taken to reach this far beyond it
CLEARANCE_M = 0.3  # between a person and what hides them
FORGETTING_M_PER_S = 0.05  # hiding places recede, so that furniture can be moved
_log = logging.getLogger(__name__)


class Room:
    """Trust in each camera, from 0 to 1, and for each a map of the depths beyond which a person is hidden."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self.trust = np.ones(len(names))
        self.hidden_depths = [np.zeros((0, 0), np.float32) for _ in names]
        self._warned = [False] * len(names)

    def prepare(self, views: Sequence[View | None]) -> None:
        """Give each view a map of its own size."""
        for c, view in enumerate(views):
            if view is not None and view.mask is not None:
                shape = (view.mask.shape[0] // HIDDEN_BLOCK_PX + 1, view.mask.shape[1] // HIDDEN_BLOCK_PX + 1)
                if self.hidden_depths[c].shape != shape:
                    self.hidden_depths[c] = np.full(shape, FAR, np.float32)

    def learn(self, views: Sequence[View | None], fitters: Sequence[Fitter], step_s: float) -> None:
        """Update both from the judged fits of the people who are tracked well."""
        agreed, possible = np.zeros(len(views)), np.zeros(len(views))
        for fitter in fitters:
            hidden = np.zeros((len(views), CAPSULE_COUNT), np.bool_)
            _find_hidden_capsules(fitter.evidence, fitter.tally, hidden)
            _add_agreement(fitter.evidence, fitter.tally, hidden, agreed, possible)
            for c in np.flatnonzero(fitter.evidence.weights).tolist():
                _mark_hidden(fitter.evidence, fitter.picture, c, hidden[c], step_s, self.hidden_depths[c])
        judged = possible > 100
        goal = self.trust.copy()
        if judged.sum() >= 3:
            agreement = agreed[judged] / possible[judged]
            goal[judged] = ((agreement / (agreement.max() + 1e-9) - 0.45) / 0.25).clip(LEAST_TRUST, 1.0)
        elif not fitters:
            goal[:] = 1.0  # with nobody in view there is nothing to hold against a camera
        blind = [view is not None and view.mask is None for view in views]
        if not all(blind):
            goal[blind] = LEAST_TRUST
        self.trust += (goal - self.trust) * (1 - math.exp(-step_s / TRUST_TIME_S))
        self._report()

    def _report(self) -> None:
        for c, trust in enumerate(self.trust.tolist()):
            if trust < WARN_BELOW and not self._warned[c]:
                self._warned[c] = True
                _log.warning(
                    "Camera '%s' disagrees with the others and is trusted less. Is it covered, moved or blinded?",
                    self._names[c],
                )
            elif trust > RECOVERED_ABOVE and self._warned[c]:
                self._warned[c] = False
                _log.info("Camera '%s' is trusted again.", self._names[c])


@loop_kernel
def _missing_share(tally: Array, c: int, capsule: int) -> float:
    """How much of a capsule is not foreground, of what a camera can judge."""
    return float(tally[c, capsule, SPILT] / (tally[c, capsule, SPILT] + tally[c, capsule, COVERED] + 2.0))


@loop_kernel
def _find_hidden_capsules(evidence: Evidence, tally: Array, hidden: Array) -> None:
    """Mark the capsules that one camera misses although the others confirm them.

    A single limb that is missing is more likely lost than hidden, so only the trunk and both legs together count.
    """
    for capsule in range(CAPSULE_COUNT):
        if CAPSULE_CHAINS[capsule] < 2:
            continue
        mirror, confirming, missing = MIRROR_CAPSULES[capsule], 0, 0
        for c in range(len(tally)):
            covered = tally[c, capsule, COVERED] + tally[c, mirror, COVERED]
            spilt = tally[c, capsule, SPILT] + tally[c, mirror, SPILT]
            if evidence.weights[c] > 0:
                confirming += covered > 5.0 * spilt + 2.0
                hidden[c, capsule] = spilt > 6.0 and spilt > (0.6 if CAPSULE_CHAINS[capsule] == TRUNK else 2.5) * covered
                missing += hidden[c, capsule]
        if confirming < 2 or missing > confirming:
            hidden[:, capsule] = False


@loop_kernel
def _add_agreement(evidence: Evidence, tally: Array, hidden: Array, agreed: Array, possible: Array) -> None:
    """Add the intersection and the union of each camera's mask with the body, leaving out what is hidden."""
    for c in range(len(tally)):
        if evidence.weights[c] > 0:
            covered, spilt, unseen = 0.0, 0.0, 0.0
            for capsule in range(CAPSULE_COUNT):
                covered += tally[c, capsule, COVERED]
                spilt += 0.0 if hidden[c, capsule] else tally[c, capsule, SPILT]
                unseen += tally[c, capsule, UNSEEN]
            agreed[c] += covered
            possible[c] += covered + spilt + 0.5 * tally[c, UNEXPLAINED, COVERED]


@loop_kernel
def _mark_hidden(evidence: Evidence, picture: Picture, c: int, hidden: Array, step_s: float, depths: Array) -> None:
    """Note the depth of hidden capsules in the map, and clear the map where the body shows."""
    for block_row in range(depths.shape[0]):
        for block_column in range(depths.shape[1]):
            depths[block_row, block_column] += np.float32(FORGETTING_M_PER_S * step_s)
    window = evidence.windows[c]
    size = window[2] / HIDDEN_BLOCK_PX
    for clearing in (False, True):
        for row in range(GRID):
            for column in range(GRID):
                capsule = picture.labels[c, row, column]
                if capsule < 0 or (evidence.cells[c, row, column] == FOREGROUND) != clearing:
                    continue
                if not (clearing or hidden[capsule]):
                    continue
                x, y = window[0] / HIDDEN_BLOCK_PX + column * size, window[1] / HIDDEN_BLOCK_PX + row * size
                reach, depth = size * (0.5 if clearing else SPREAD_CELLS), picture.depths[c, row, column]
                for i in range(max(0, int(y - reach)), min(depths.shape[0], int(y + reach) + 1)):
                    for j in range(max(0, int(x - reach)), min(depths.shape[1], int(x + reach) + 1)):
                        if not clearing:
                            depths[i, j] = min(depths[i, j], depth - CLEARANCE_M)
                        elif depths[i, j] < depth:
                            depths[i, j] = FAR
