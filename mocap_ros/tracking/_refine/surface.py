"""A person's relief: how far their real surface stands out from each capsule, by direction and along its length.

Real limbs are not round, so what capsules miss changes with the view and passes for motion. The relief is a
quadratic in the outward direction, in the link's frame, at each end of a capsule.
"""

import numpy as np

from mocap_ros._numerics import geman_mcclure
from mocap_ros.arrays import Array
from mocap_ros.body.skeleton import CAPSULE_COUNT, CAPSULE_ENDS, SPHERE_LINKS
from mocap_ros.compiled import kernel
from mocap_ros.rig.lens import CENTRE
from mocap_ros.tracking._evidence.silhouette import EDGE_WEIGHT, NORMAL_X, NORMAL_Y, NORMAL_Z, Evidence
from mocap_ros.tracking._fit.fitter import Fitter
from mocap_ros.tracking._fit.problem import Workspace
from mocap_ros.tracking._fit.terms.outline import graze
from mocap_ros.tracking._tuning import REFINE

TERMS = 18


@kernel
def _edge_rows(evidence: Evidence, work: Workspace, c: int) -> Array:
    """For each outline point of a camera: the relief's terms, its residual and its weight; zero if it is unmatched."""
    outline, rotations = evidence.outline, work.body.rotations
    rows = np.zeros((outline.counts[c], TERMS + 2))
    for i in range(len(rows)):
        capsule, ray, row = outline.capsules[c, i], outline.rays[c, i], rows[i]
        if capsule < 0:
            continue
        t, inward, distance, radius = graze(work.picture.spheres[c], capsule, evidence.cameras[c], ray, -1.0)
        frame = rotations[SPHERE_LINKS[CAPSULE_ENDS[capsule, 0]]]
        x = -(frame[0, 0] * inward[0] + frame[1, 0] * inward[1] + frame[2, 0] * inward[2])
        y = -(frame[0, 1] * inward[0] + frame[1, 1] * inward[1] + frame[2, 1] * inward[2])
        z = -(frame[0, 2] * inward[0] + frame[1, 2] * inward[1] + frame[2, 2] * inward[2])
        for k, term in enumerate((x, y, z, x * x, y * y, z * z, 2 * x * y, 2 * y * z, 2 * z * x)):
            row[k], row[TERMS // 2 + k] = (1 - t) * term, t * term
        facing = -(inward[0] * ray[NORMAL_X] + inward[1] * ray[NORMAL_Y] + inward[2] * ray[NORMAL_Z])
        row[TERMS] = distance - radius
        row[TERMS + 1] = max(0.0, facing) * ray[EDGE_WEIGHT] * geman_mcclure(distance - radius, REFINE.scale_m)[1]
    return rows


class Relief:
    """The coefficients of one person's relief, and the sums that will give the next ones."""

    def __init__(self) -> None:
        self._coefficients = np.zeros((CAPSULE_COUNT, TERMS))
        self._sums = np.zeros((CAPSULE_COUNT, TERMS, TERMS + 1))

    def remove(self, fitter: Fitter) -> None:
        """Move the fitter's outline to where it would be if the body had no relief. The outline must be matched."""
        evidence, outline = fitter.evidence, fitter.evidence.outline
        for c in np.flatnonzero(evidence.weights).tolist() if self._coefficients.any() else ():
            rows = _edge_rows(evidence, fitter.work, c)
            heights = np.einsum("ik,ik->i", rows[:, :TERMS], self._coefficients[outline.capsules[c, : len(rows)]])
            rays, distance = (
                outline.rays[c, : len(rows)],
                np.linalg.norm(fitter.body.origins[0] - evidence.cameras[c, CENTRE : CENTRE + 3]),
            )
            rays[:, :3] -= rays[:, NORMAL_X:EDGE_WEIGHT] * (heights / distance)[:, None]
            rays[:, :3] /= np.linalg.norm(rays[:, :3], axis=1, keepdims=True)

    def measure(self, fitter: Fitter) -> None:
        """Add what is left of the relief in the frame whose outline the fitter matched last."""
        evidence = fitter.evidence
        for c in np.flatnonzero(evidence.weights).tolist():
            rows = _edge_rows(evidence, fitter.work, c)
            members = evidence.outline.capsules[c, : len(rows)] == np.arange(CAPSULE_COUNT)[:, None]
            products = (rows[:, :TERMS] * rows[:, -1:])[:, :, None] * rows[:, None, :-1]
            self._sums += (members @ products.reshape(len(rows), TERMS * (TERMS + 1))).reshape(self._sums.shape)

    def solve(self) -> None:
        """Update the coefficients from what was measured since the last time."""
        pull = self._sums[:, :, TERMS] - REFINE.prior_edges * self._coefficients
        self._coefficients += np.linalg.solve(
            self._sums[:, :, :TERMS] + REFINE.prior_edges * np.eye(TERMS), pull[..., None]
        )[..., 0]
        self._sums[:] = 0.0
