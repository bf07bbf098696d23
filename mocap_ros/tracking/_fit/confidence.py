"""A confidence for each joint, from the error that it is expected to have."""

import math

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body._keypoints import keypoint_place
from mocap_ros.body.joints import JOINT_NAMES
from mocap_ros.body.skeleton import CAPSULE_COUNT, CAPSULE_ENDS, CHAINS, POSE_SIZE, SPHERE, PosedBody
from mocap_ros.compiled import brief_kernel
from mocap_ros.tracking._evidence.silhouette import Keypoints
from mocap_ros.tracking._fit.fitter import Fitter
from mocap_ros.tracking._fit.overlap import COVERED, SPILT, UNSEEN
from mocap_ros.tracking._fit.quality import Quality
from mocap_ros.tracking._fit.terms.keypoints import miss_of

HALF_CONFIDENCE_M = 0.05
# Metres of expected error for each unit of a sign. benchmarks/confidence.py fits the first four, to which a quarter is
# added for footage less kind. Of the rest the takes have too little truth: what nothing shows is never to be trusted.
FACTORS_M = {
    "spread": 2.0,  # how loosely the fit holds the joint, in metres
    "misfit": 0.108,  # the share of its limb that lies off the foreground
    "unexplained": 0.115,  # foreground nearby that nobody covers, unless keypoints say where the joint is
    "hidden": 0.009,  # from 0 if the masks of two cameras show the joint, to 1 if none does
    "keypoint miss": 0.036,  # in metres
    "unseen": 0.1,  # hidden, and without keypoints
    "denied": 0.1,  # the network finds it hidden in every camera, so masks that seem to show it show something else
    "depth": 0.05,  # 1 while a single camera shows the person
}
_FACTORS_M = np.array(list(FACTORS_M.values()))
_MOST_UNEXPLAINED, _LARGEST_MISS_M = 0.3, 0.3
_GOOD_KEYPOINT_M = 0.08  # rays that hold a joint as well as this make it half seen
_VIEWS, _KEYPOINTS, _MISS, _DENIED = range(4)
_NEAREST = {"pelvis": "left_buttock", "neck": "nape", "head": "forehead", "shoulder": "deltoid", "hip": "groin"}
_CHAIN_OF = {"pelvis": "trunk", "neck": "trunk", "head": "head", "shoulder": "arm", "elbow": "arm", "wrist": "arm"}
_PARTS = [name.rpartition("_") for name in JOINT_NAMES]
_SPHERES = np.array([SPHERE[side + joiner + _NEAREST.get(part, part)] for side, joiner, part in _PARTS])
_CHAINS = np.array([CHAINS.index(side + joiner + _CHAIN_OF.get(part, "leg")) for side, joiner, part in _PARTS])
_KEYPOINT_OF = np.array([6, 0, 18, *range(12)])  # a hip, a shoulder and the nose speak for the first three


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


@brief_kernel
def _sightings(weights: Array, tally: Array, keypoints: Keypoints, body: PosedBody, state: Array, out: Array) -> None:
    """For each joint: how many masks show it; and its keypoint's precision, mean miss, and share of being hidden."""
    for joint in range(len(_SPHERES)):
        k, sphere = _KEYPOINT_OF[joint], _SPHERES[joint]
        views = precision = misses = 0.0
        for c in range(len(weights)):
            covered = drawn = 0.0
            for capsule in range(CAPSULE_COUNT):
                if CAPSULE_ENDS[capsule, 0] == sphere or CAPSULE_ENDS[capsule, 1] == sphere:
                    counts = tally[c, capsule]
                    covered, drawn = covered + counts[COVERED], drawn + counts[COVERED] + counts[SPILT] + counts[UNSEEN]
            views += weights[c] * covered / (drawn + 2.0)
        for c in range(len(keypoints.sharpness)):
            x, y, z = miss_of(keypoints, c, k, keypoint_place(body, state, k))
            precision += keypoints.sharpness[c, k] ** 2
            misses += keypoints.sharpness[c, k] ** 2 * min(math.sqrt(x * x + y * y + z * z), _LARGEST_MISS_M)
        out[_VIEWS, joint], out[_KEYPOINTS, joint] = views, precision * _GOOD_KEYPOINT_M**2
        out[_MISS, joint], out[_DENIED, joint] = misses / (precision + _GOOD_KEYPOINT_M**-2), keypoints.hidden[k]


def joint_sightings(fitter: Fitter, state: Array) -> Array:
    """What the cameras show of each joint of the fitter's body, which was surveyed at `state`."""
    sightings, evidence = np.empty((4, len(JOINT_NAMES))), fitter.evidence
    _sightings(evidence.weights, fitter.tally, evidence.keypoints, fitter.body, state, sightings)
    return sightings


def error_signs(spreads_m: Array, quality: Quality, sightings: Array | None = None) -> Array:
    """(signs, joints), in the order of `FACTORS_M`. Without `sightings`, masks are taken to show every joint."""
    sightings = np.outer((2, 0, 0, 0), np.ones(len(spreads_m))) if sightings is None else sightings
    views, keypoints, misses_m, denied = sightings
    hidden, unguided = np.maximum(0.0, 1 - views / 2) ** 2, 1 / (1 + keypoints)
    misfit, unexplained = 1 - quality.chain_fits[_CHAINS], min(quality.unexplained, _MOST_UNEXPLAINED) * unguided
    depth = np.full(len(spreads_m), float(not quality.has_depth))
    return np.array([spreads_m, misfit, unexplained, hidden, misses_m, (hidden * unguided) ** 2, denied**2, depth])


def joint_confidence(spreads_m: Array, quality: Quality, sightings: Array | None = None) -> Array:
    """1 / (1 + (e / 5 cm)^2), for the expected error e, which is linear in the signs of `FACTORS_M`."""
    return np.asarray(1 / (1 + (_FACTORS_M @ error_signs(spreads_m, quality, sightings) / HALF_CONFIDENCE_M) ** 2))
