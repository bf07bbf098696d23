"""From the loads on the parts to an adjustment of the pose (sections 3.2.1 to 3.2.3)."""

import numpy as np

from mocap_ros._numerics import cholesky_solve
from mocap_ros.arrays import Array
from mocap_ros.body.kinematics import Frames, KinematicTree, cross
from mocap_ros.compiled import loop_kernel
from mocap_ros.methods.forces.springs import Loads
from mocap_ros.methods.parts import PART

TORSO_FREEDOMS = 6
# Time is arbitrary. At t^2 / 2 = 1 a step would just relax springs that stayed attached; they slide, so go further.
HALF_TIME_SQUARED = 1.6
_LOCKED = 1e12


def joint_space(
    tree: KinematicTree, frames: Frames, links: Array, loads: Loads, limbs_pull_torso: bool
) -> tuple[Array, Array]:
    """The inertia matrix M = sum (m Jv^T Jv + Jw^T I Jw) and the torques sum (Jv^T F + Jw^T T), over all parts.

    Jv and Jw are the linear and angular Jacobians of a part's centre of mass. Without `limbs_pull_torso`, M falls
    apart into the paper's blocks: a free torso, and a head and limbs anchored to it.
    """
    moves = tree.moves[links]
    if not limbs_pull_torso:
        moves[np.arange(len(links)) != PART["torso"], :TORSO_FREEDOMS] = False
    jacobian = np.zeros((2, len(links), 3, tree.pose_size))
    _fill_jacobians(frames.origins[tree.pose_links], frames.axes, moves, loads.centre, jacobian)
    momentum = np.concatenate([loads.mass[:, None, None] * jacobian[0], loads.inertia @ jacobian[1]])
    transposed = jacobian.reshape(-1, tree.pose_size).T
    return transposed @ momentum.reshape(-1, tree.pose_size), transposed @ np.append(loads.force, loads.torque)


@loop_kernel
def _fill_jacobians(pivots: Array, axes: Array, moves: Array, centres: Array, jacobian: Array) -> None:
    """Jv = w x (centre - pivot) and Jw = w for a joint with the axis w. The first three entries only translate."""
    for part in range(len(moves)):
        for entry in range(len(axes)):
            if moves[part, entry]:
                c, q, w = centres[part], pivots[entry], (axes[entry, 0], axes[entry, 1], axes[entry, 2])
                v = w if entry < 3 else cross(w, (c[0] - q[0], c[1] - q[1], c[2] - q[2]))
                for k in range(3):
                    jacobian[0, part, k, entry], jacobian[1, part, k, entry] = v[k], w[k] * (entry >= 3)


def adjusted(pose: Array, inertia: Array, torques: Array, lower: Array, upper: Array) -> Array:
    """pose + M^-1 torques t^2 / 2, within limits. A joint pressed against its limit passes its load on."""
    pressed = np.where(torques < 0, pose <= lower, pose >= upper)
    acceleration = torques.copy()
    if not cholesky_solve(inertia + np.diag(_LOCKED * pressed), acceleration, len(pose)):
        return pose
    return np.asarray(np.clip(pose + acceleration * HALF_TIME_SQUARED, lower, upper))
