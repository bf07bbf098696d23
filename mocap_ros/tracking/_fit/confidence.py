"""A confidence for each joint, from the error that it is expected to have."""

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.joints import JOINT_NAMES
from mocap_ros.body.skeleton import CHAINS, POSE_SIZE, SPHERE
from mocap_ros.compiled import brief_kernel
from mocap_ros.tracking._fit.fitter import Fitter
from mocap_ros.tracking._fit.quality import Quality

HALF_CONFIDENCE_M = 0.05
_NEAREST = {"pelvis": "left_buttock", "neck": "nape", "head": "forehead", "shoulder": "deltoid", "hip": "groin"}
_CHAIN_OF = {"pelvis": "trunk", "neck": "trunk", "head": "head", "shoulder": "arm", "elbow": "arm", "wrist": "arm"}
_PARTS = [name.rpartition("_") for name in JOINT_NAMES]
_SPHERES = np.array([SPHERE[side + joiner + _NEAREST.get(part, part)] for side, joiner, part in _PARTS])
_CHAINS = np.array([CHAINS.index(side + joiner + _CHAIN_OF.get(part, "leg")) for side, joiner, part in _PARTS])
_BURIED_M = np.array([0.004 if part in ("pelvis", "hip") else 0.0 for *_, part in _PARTS])  # far from any outline


@brief_kernel
def _spreads(factor: Array, jacobian: Array, scratch: Array, out: Array) -> None:
    """sqrt(trace(J H^-1 J')) of each joint's sphere, with H = factor factor'."""
    for joint in range(len(_SPHERES)):
        variance = 0.0
        for k in range(3):
            for i in range(POSE_SIZE):
                value = jacobian[_SPHERES[joint], k, i]
                for j in range(i):
                    value -= factor[i, j] * scratch[j]
                scratch[i] = value / factor[i, i]
                variance += scratch[i] ** 2
        out[joint] = np.sqrt(variance)


def joint_spreads(fitter: Fitter) -> Array:
    """How loosely the fitter's last step over the whole pose held each joint, in metres."""
    if not fitter.is_pose_factorised:
        raise RuntimeError("The last fit was not of the whole pose. Call `descend` with POSE_SCOPE first.")
    spreads = np.empty(len(JOINT_NAMES))
    _spreads(fitter.work.factor, fitter.body.jacobian, fitter.work.step, spreads)
    return spreads


def joint_confidence(spreads_m: Array, quality: Quality) -> Array:
    """1 / (1 + (e / 5 cm)^2), for the expected error e.

    The error is linear in how loosely the joint is held and in what the fit gets wrong, of its own chain and of
    the whole. The factors come from a regression of true errors on rendered and real takes.
    """
    overall_m = 0.2 * (1 - quality.fit) + 0.14 * min(quality.unexplained, 0.3)
    expected_m = _BURIED_M + 0.6 * spreads_m + 0.06 * (1 - quality.chain_fits[_CHAINS]) + overall_m
    return np.asarray(1 / (1 + (expected_m / HALF_CONFIDENCE_M) ** 2))
