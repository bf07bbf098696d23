"""From the loads on the parts to an adjustment of the pose (sections 3.2.1 to 3.2.3)."""

import numpy as np

from mocap_ros._numerics import cholesky_solve
from mocap_ros.arrays import Array
from mocap_ros.body.kinematics import Frames, KinematicTree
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
    linear = tree.jacobian(frames, links, loads.centre)
    angular = frames.axes.T * tree.moves[links][:, None, :]
    angular[:, :, :3] = 0.0
    if not limbs_pull_torso:
        anchored = np.arange(len(links)) != PART["torso"]
        linear[anchored, :, :TORSO_FREEDOMS] = angular[anchored, :, :TORSO_FREEDOMS] = 0.0
    jacobian = np.concatenate([linear, angular]).reshape(-1, tree.pose_size)
    momentum = np.concatenate([loads.mass[:, None, None] * linear, loads.inertia @ angular]).reshape(jacobian.shape)
    return jacobian.T @ momentum, jacobian.T @ np.concatenate([loads.force, loads.torque]).ravel()


def adjusted(pose: Array, inertia: Array, torques: Array, lower: Array, upper: Array) -> Array:
    """pose + M^-1 torques t^2 / 2, within limits. A joint pressed against its limit passes its load on."""
    pressed = np.where(torques < 0, pose <= lower, pose >= upper)
    acceleration = torques.copy()
    if not cholesky_solve(inertia + np.diag(_LOCKED * pressed), acceleration, len(pose)):
        return pose
    return np.asarray(np.clip(pose + acceleration * HALF_TIME_SQUARED, lower, upper))
