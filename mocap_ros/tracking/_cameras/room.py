"""What is learned of the cameras and the room: which camera to trust, and what hides people from each."""

import logging
import math
from collections.abc import Sequence

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.skeleton import ARM_COUNT, CAPSULE_CHAINS
from mocap_ros.compiled import brief_kernel
from mocap_ros.rig.camera import Camera
from mocap_ros.rig.diagnosis.findings import REPAIR
from mocap_ros.tracking._cameras.alignment import Alignment
from mocap_ros.tracking._evidence.silhouette import CELL_PX, FAR, FOREGROUND, GRID, HIDDEN_BLOCK_PX
from mocap_ros.tracking._fit.fitter import Fitter
from mocap_ros.tracking._fit.quality import Quality
from mocap_ros.tracking._tuning import CAMERAS
from mocap_ros.tracking.interface import View
from mocap_ros.vision._correction import UNDECIDED

_log = logging.getLogger(__name__)


class Room:
    """Trust in each camera, from 0 to 1, its alignment, and a map of the depths beyond which people are hidden."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self.trust = np.ones(len(names))
        self.hidden_depths = [np.zeros((0, 0), np.float32) for _ in names]
        self.alignment = Alignment(len(names))
        self._hiding: set[int] = set()  # the cameras from which something has hidden people
        self._cameras: list[Camera | None] = [None] * len(names)
        self._has_shown: set[int] = set()
        self._distrusted_s = np.zeros(len(names))
        self._warned = [False] * len(names)

    def prepare(self, views: Sequence[View | None]) -> None:
        """Give each view a map of its own size, which a camera loses when it moves."""
        for c, view in enumerate(views):
            if view is not None and view.mask is not None:
                shape = (view.mask.shape[0] // HIDDEN_BLOCK_PX + 1, view.mask.shape[1] // HIDDEN_BLOCK_PX + 1)
                has_moved, self._cameras[c] = view.camera.has_moved_from(self._cameras[c]), view.camera
                if self.hidden_depths[c].shape != shape or has_moved:
                    self.hidden_depths[c] = np.full(shape, FAR, np.float32)

    def trusted(self, views: Sequence[View | None]) -> list[View | None]:
        """The views that have a mask worth carving with."""
        return [
            view if view and view.mask is not None and trust > CAMERAS.warn_below else None
            for view, trust in zip(views, self.trust, strict=True)
        ]

    def masks_for(self, views: Sequence[View | None], places: Sequence[Array]) -> list[Array | None]:
        """The trusted masks, UNDECIDED wherever something hides people who are at these places."""
        masks = [view.mask if view else None for view in self.trusted(views)]
        for c in self._hiding if places else ():
            if (mask := masks[c]) is not None and (view := views[c]):
                depth = max(view.camera.rotation[2] @ (place - view.camera.centre) for place in places)
                if (hidden := np.uint8(UNDECIDED) * (self.hidden_depths[c] <= depth)).any():
                    pixels = cv2.resize(hidden, None, None, HIDDEN_BLOCK_PX, HIDDEN_BLOCK_PX, cv2.INTER_NEAREST)
                    masks[c] = np.maximum(mask, pixels[: mask.shape[0], : mask.shape[1]])
        return masks

    def look(self, fitter: Fitter, views: Sequence[View | None], centre: Array, stature_m: float) -> None:
        """Gather the fitter's evidence with all that is known of the room."""
        fitter.look(views, self.trust, self.hidden_depths, centre, stature_m)

    def note_hidden(self, fitter: Fitter, quality: Quality) -> None:
        """Update the maps from a good fit."""
        evidence, picture = fitter.evidence, fitter.picture
        for c, weight in enumerate(evidence.weights.tolist()):
            if weight and (c in self._hiding or any(quality.hidden[c].tolist())):
                self._hiding.add(c)
                drawn = picture.labels[c], picture.depths[c]
                _mark_hidden(evidence.windows[c], evidence.cells[c], *drawn, quality.hidden[c], self.hidden_depths[c])

    def advance(
        self, views: Sequence[View | None], qualities: Sequence[Quality], step_s: float, is_learning: bool = False
    ) -> None:
        """Let time pass: weigh the cameras by how they agree with the people who are tracked well.

        Where something `is_learning` the masks, a camera is not blamed before that has had time to correct it.
        """
        for c in self._hiding:
            _recede(self.hidden_depths[c], CAMERAS.forgetting_m_per_s * step_s)
        overlaps = sum((quality.overlaps for quality in qualities), np.zeros((len(views), 2))).tolist()
        agreements = {
            c: agreed / possible for c, (agreed, possible) in enumerate(overlaps) if possible > CAMERAS.least_cells
        }
        goals = self.trust.tolist()
        if len(agreements) >= 3:
            best = max(agreements.values()) + 1e-9
            for c, agreement in agreements.items():
                goals[c] = min(
                    max((agreement / best - CAMERAS.no_agreement) / CAMERAS.agreement_span, CAMERAS.least_trust), 1.0
                )
        elif not qualities:
            goals = [1.0] * len(views)  # with nobody in view there is nothing to hold against a camera
        self._has_shown |= {c for c, view in enumerate(views) if view is not None and view.mask is not None}
        blind = [c for c, view in enumerate(views) if view is not None and view.mask is None]
        blind = [c for c in blind if c in self._has_shown or not is_learning]
        for c in blind if len(blind) < len(views) else ():
            goals[c] = CAMERAS.least_trust
        self.trust += (goals - self.trust) * (1 - math.exp(-step_s / CAMERAS.trust_time_s))
        self._distrusted_s = (self._distrusted_s + step_s) * (self.trust < CAMERAS.warn_below)
        self._report(CAMERAS.learning_patience_s if is_learning else 0.0, blind)

    def _report(self, patience_s: float, blind: Sequence[int]) -> None:
        for c, trust in enumerate(self.trust.tolist()):
            if self._distrusted_s[c] > patience_s and not self._warned[c]:
                self._warned[c] = True
                _log.warning(
                    "Camera '%s' %s and is trusted less. Is it covered, moved or blinded? If it has moved, %s.",
                    self._names[c],
                    "gives no usable mask" if c in blind else "disagrees with the others",
                    REPAIR,
                )
            elif trust > CAMERAS.recovered_above and self._warned[c]:
                self._warned[c] = False
                _log.info("Camera '%s' is trusted again.", self._names[c])


@brief_kernel
def _recede(depths: Array, distance_m: float) -> None:
    for row in range(depths.shape[0]):
        for column in range(depths.shape[1]):
            depths[row, column] += np.float32(distance_m)


@brief_kernel
def _mark_hidden(window: Array, cells: Array, labels: Array, body_depths: Array, hidden: Array, depths: Array) -> None:
    """Note the depth of hidden capsules in the map, and clear the map where the body shows.

    Arms mark nothing: a lost one would make a hiding place for itself.
    """
    size = window[CELL_PX] / HIDDEN_BLOCK_PX
    for clearing in (False, True):
        for row in range(GRID):
            for column in range(GRID):
                capsule = labels[row, column]
                if capsule < 0 or (cells[row, column] == FOREGROUND) != clearing:
                    continue
                if not (clearing or (hidden[capsule] and CAPSULE_CHAINS[capsule] >= ARM_COUNT)):
                    continue
                x, y = window[0] / HIDDEN_BLOCK_PX + column * size, window[1] / HIDDEN_BLOCK_PX + row * size
                reach, depth = size * (0.5 if clearing else CAMERAS.spread_cells), body_depths[row, column]
                for i in range(max(0, int(y - reach)), min(depths.shape[0], int(y + reach) + 1)):
                    for j in range(max(0, int(x - reach)), min(depths.shape[1], int(x + reach) + 1)):
                        if not clearing:
                            depths[i, j] = min(depths[i, j], depth - CAMERAS.clearance_m)
                        elif depths[i, j] < depth:
                            depths[i, j] = FAR
