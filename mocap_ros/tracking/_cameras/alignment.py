"""Small errors of each camera's aim and clock, measured on the people that it sees.

A camera that is turned by w and whose frames show the time t + d sees a point p with velocity v at
p + w x (p - centre) + d v. The four numbers (w, d) are the camera's alignment.
"""

import statistics

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.kinematics import cross
from mocap_ros.body.skeleton import CAPSULE_COUNT, CAPSULE_ENDS, SPHERE_COUNT
from mocap_ros.compiled import brief_kernel, kernel
from mocap_ros.rig.lens import CENTRE
from mocap_ros.tracking._evidence.silhouette import Evidence
from mocap_ros.tracking._fit.fitter import Fitter
from mocap_ros.tracking._fit.problem import Workspace
from mocap_ros.tracking._fit.terms.outline import add_edge_term, mirror_blocks
from mocap_ros.tracking._tuning import CAMERAS

SPREADS = np.array([CAMERAS.aim_spread_rad] * 3 + [CAMERAS.clock_spread_s])
LIMITS = np.array([CAMERAS.most_aim_rad] * 3 + [CAMERAS.most_clock_s])


@brief_kernel
def shift_spheres(alignments: Array, cameras: Array, spheres: Array, velocities: Array, shifts: Array) -> None:
    """Fill `shifts` (cameras, spheres, 4) with how far each camera sees each sphere from its true place."""
    for c in range(len(alignments)):
        turn, centre = (alignments[c, 0], alignments[c, 1], alignments[c, 2]), cameras[c, CENTRE:]
        for s in range(SPHERE_COUNT):
            moved = cross(turn, (spheres[s, 0] - centre[0], spheres[s, 1] - centre[1], spheres[s, 2] - centre[2]))
            for k in range(3):
                shifts[c, s, k] = moved[k] + alignments[c, 3] * velocities[s, k]


@kernel
def alignment_equations(evidence: Evidence, work: Workspace, velocities: Array, weight: float) -> tuple[Array, Array]:
    """The outline term's Hessian (cameras, 4, 4) and gradient (cameras, 4) by the alignments, as last matched."""
    count, blocks = len(evidence.weights), work.blocks
    hessians, gradients = np.zeros((count, 4, 4)), np.zeros((count, 4))
    jacobian, active = np.zeros((4, count, SPHERE_COUNT, 4)), np.ones(CAPSULE_COUNT, np.bool_)
    for a in range(4):
        unit = np.zeros((count, 4))
        unit[:, a] = 1.0
        shift_spheres(unit, evidence.cameras, work.body.spheres, velocities, jacobian[a])
    for c in range(count):
        if evidence.weights[c] <= 0:
            continue
        blocks.hessians[:] = 0.0
        blocks.gradients[:] = 0.0
        add_edge_term(
            work.picture.spheres[c], evidence, evidence.outline, c, active, CAMERAS.measuring_scale_m, weight, blocks
        )
        mirror_blocks(blocks)
        for capsule in range(CAPSULE_COUNT):
            for i in range(8):
                for a in range(4):
                    slope = jacobian[a, c, CAPSULE_ENDS[capsule, i // 4], i % 4]
                    gradients[c, a] += slope * blocks.gradients[capsule, i]
                    for j in range(8 if slope != 0.0 else 0):
                        scaled, sphere = slope * blocks.hessians[capsule, i, j], CAPSULE_ENDS[capsule, j // 4]
                        for b in range(4):
                            hessians[c, a, b] += scaled * jacobian[b, c, sphere, j % 4]
    return hessians, gradients


def shared_blame(aims: Array, ways: Array) -> Array | None:
    """What sound cameras have taken on of one faulty camera's error, as turns (cameras, 3); None if that is unclear.

    A camera that is off draws the body aside, where the others then seem to be off. Turns that move the body alike for
    all, at the end of their `ways` to it, fit as well as none. The likeliest leave only one camera at fault.
    """
    squares = (ways * ways).sum(axis=1)[:, None, None]
    if len(aims) < 4 or 2 * np.sum(np.linalg.norm(aims, axis=1) > CAMERAS.clear_aim_rad) < len(aims):
        return None
    turning = np.cross(ways[:, None], np.eye(3)).transpose(0, 2, 1) / squares  # d turn / d shift of the body
    aims = aims - ways * (aims[:, None] @ ways[..., None] / squares)[:, 0]  # a roll about the way moves nothing
    options = [np.zeros_like(aims)]
    for faulty in range(len(aims)):
        slopes, sound = (np.delete(each, faulty, axis=0) for each in (turning, aims))
        options.append(turning @ np.linalg.lstsq(slopes.reshape(-1, 3), sound.ravel(), rcond=0.1)[0])
    second_worst = np.sort(np.linalg.norm(aims - options, axis=2), axis=1)[:, -2]
    return options[second_worst.argmin()] if second_worst.min() < CAMERAS.cleared_share * second_worst[0] else None


class Alignment:
    """The running estimate of every camera's alignment, (cameras, 4)."""

    def __init__(self, cameras: int) -> None:
        self.values = np.zeros((cameras, 4))
        self._information = np.zeros((cameras, 4, 4))
        self._pull = np.zeros((cameras, 4))
        self._measurements = 0
        self._ways = np.ones((cameras, 3))  # from each camera to where people were measured

    def apply(self, fitter: Fitter, velocities: Array) -> None:
        """Make the fitter's cameras see its body, whose spheres have these velocities, as they really do."""
        evidence = fitter.evidence
        shift_spheres(self.values, evidence.cameras, fitter.body.spheres, velocities, evidence.shifts)

    def forget(self) -> None:
        """Let the next measurements replace the earlier ones."""
        self._measurements = 0

    def measure(self, fitter: Fitter, velocities: Array, evenly: bool = False) -> None:
        """Blend in the frame that the fitter matched last. Recent frames count more, unless `evenly`."""
        self._measurements += 1
        share = 1 / self._measurements if evenly else max(CAMERAS.least_share, 2 / (self._measurements + 1))
        hessians, gradients = alignment_equations(fitter.evidence, fitter.work, velocities, fitter.weights.outline)
        self._information += share * (hessians - self._information)
        self._pull += share * ((hessians @ self.values[..., None])[..., 0] - gradients - self._pull)
        self._ways += share * (fitter.body.origins[0] - fitter.evidence.cameras[:, CENTRE : CENTRE + 3] - self._ways)

    def solve(self, frames: float) -> None:
        """Update `values` from all that was measured, which counts as `frames`: the model's errors are no camera's."""
        if len(self.values) >= 3:  # the body absorbs the errors of two cameras
            # Heavy tails: most cameras are right and stay put, but one that is clearly off may be far off.
            found = self.values.copy()
            found[:, :3] = np.sqrt((found[:, :3] ** 2).sum(axis=1, keepdims=True))
            precision = self._information + np.eye(4) / (frames * (SPREADS**2 + (CAMERAS.tail * found) ** 2))[:, None]
            self.values = np.linalg.solve(precision, self._pull[..., None])[..., 0].clip(-LIMITS, LIMITS)
            self.values[:, 3] -= statistics.median(self.values[:, 3].tolist())  # most cameras are on time
            seen = self._information.any(axis=(1, 2))
            if (turns := shared_blame(self.values[seen, :3], self._ways[seen])) is not None:
                self.values[seen, :3] -= turns
                self._pull[seen] -= (self._information[seen, :, :3] @ turns[..., None])[..., 0]
