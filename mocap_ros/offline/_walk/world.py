"""Up, the floor and the scale, from the person who stands on that floor."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import softmax

from mocap_ros.arrays import Array
from mocap_ros.body._keypoints import KEYPOINT
from mocap_ros.body.skeleton import CAPSULE_ENDS, POSE_SIZE, SIDES, SPHERE, empty_body, pose_body
from mocap_ros.body.template import MEAN_STATURE_M, MODEL
from mocap_ros.offline._walk.cameras import Similarity

SHOES_AND_HAIR = 0.014  # by this share the fitted body is taller than the person's stature
_CHAIN, _CHAIN_SHARE = ("ankle", "knee", "hip", "shoulder"), 0.775  # its length, as a share of the stature
FEET = [SPHERE[f"{side}_{part}"] for side in SIDES for part in ("heel", "toe")]
SOLE_HEIGHTS_M = np.tile((0.005, -0.009), 2)  # where the fit puts heel and toe of a foot that is flat on the floor
_CROWN = [SPHERE["occiput"], SPHERE["forehead"]]
_CONTACT_M, _FOOTPRINT_M = 0.008, 0.25  # the scatter of a sole about the floor; soles in one footprint count as one
_LEAN_RAD = 0.06  # of the mean line from the soles that bear the body to its centre of mass
_BEARING_M = 0.04  # a sole so far above the lowest still bears some
_FLOOR_SCALES_M = (0.1, 0.05, 0.03, *[0.015] * 6)


def upright(up: Array, ahead: Array) -> Array:
    """The rotation that turns `up` to z, and `ahead` as near to y as it can."""
    z = up / np.linalg.norm(up)
    x = np.cross(ahead, z) if np.linalg.norm(np.cross(ahead, z)) > 1e-6 else np.linalg.svd(z[None])[2][1]
    x = x / np.linalg.norm(x)
    return np.array([x, np.cross(z, x), z])


def roughly_upright(keypoints: Array, stature_m: float | None) -> Similarity:
    """To a world in which the body with these keypoints (N, keypoints, 3) stands up, well above z = 0."""
    chains = keypoints[:, [[KEYPOINT[f"{side}_{part}"] for part in _CHAIN] for side in SIDES]]
    lengths = np.median(np.linalg.norm(np.diff(chains, axis=2), axis=3), axis=(0, 1))
    scale = float(_CHAIN_SHARE * (stature_m or MEAN_STATURE_M) / lengths.sum())
    rotation = upright(np.median((chains[:, :, -1] - chains[:, :, 0]).mean(axis=1), axis=0), np.array([0, 0, 1.0]))
    return Similarity(rotation, (0, 0, 5) - scale * rotation @ np.median(chains, axis=(0, 1, 2)), scale)


def measured_stature_m(shape: Array) -> float:
    """The stature of the person whom a body of this shape fits."""
    pose_body(MODEL, np.concatenate([np.zeros(POSE_SIZE), shape]), body := empty_body(MODEL))
    heights, radii = body.spheres[:, 2], body.spheres[:, 3]
    return float((heights + radii)[_CROWN].max() - (heights - radii)[FEET].mean()) / (1 + SHOES_AND_HAIR)


def _centres_of_mass(spheres: Array) -> Array:
    capsules = spheres[:, CAPSULE_ENDS]
    radii, lengths = capsules[..., 3].mean(axis=2), np.linalg.norm(np.diff(capsules[..., :3], axis=2), axis=(2, 3))
    volumes = (radii**2 * (lengths + 4 / 3 * radii))[..., None]
    return np.asarray((volumes * capsules[..., :3].mean(axis=2)).sum(axis=1) / volumes.sum(axis=1))


def on_floor(spheres: Array, viewpoint: Array, scale: float) -> tuple[Similarity, float]:
    """To the world of a body's `spheres` (N, spheres, 4), which are roughly upright; and the doubt of its tilt.

    The floor is the plane under the lowest sole of each instant; soles above it may be in flight. Across a straight
    walk that plane is open, and is held by the body, which on average is above its feet. The origin is in the middle
    of the walk, and `viewpoint` toward -y.
    """
    soles = spheres[:, FEET, :3] - (spheres[:, FEET, 3:] + SOLE_HEIGHTS_M[:, None]) * (0, 0, 1)
    middle = soles.mean(axis=(0, 1))
    rows, plane = np.dstack([soles[..., :2] - middle[:2], np.ones(soles.shape[:2])]), np.array([0, 0, middle[2]])
    prior, instants = np.diag([_LEAN_RAD**-2, _LEAN_RAD**-2, 0]), np.arange(len(soles))
    bearing = softmax(-soles[..., 2:] / _BEARING_M, axis=1)  # found once: it would follow the plane, and tip it over
    lean = (_centres_of_mass(spheres) - (bearing * soles).sum(axis=1)).mean(axis=0)
    for scale_m in _FLOOR_SCALES_M:
        above = soles[..., 2] - rows @ plane
        lowest, heights = (instants, above.argmin(axis=1)), above.min(axis=1)
        weights = 1 / (1 + (heights / np.where(heights > 0, scale_m, 2 * scale_m)) ** 2) ** 2
        footprints = weights @ (1 / (cdist(rows[lowest], rows[lowest]) < _FOOTPRINT_M).sum(axis=1))
        weighted = rows[lowest].T * weights * footprints / (_CONTACT_M**2 * weights.sum())
        hessian = weighted @ rows[lowest] + prior
        plane = np.linalg.solve(hessian, weighted @ soles[lowest][:, 2] - prior @ lean / lean[2])
    origin = np.append(middle[:2], plane[2])
    rotation = upright(np.append(-plane[:2], 1), origin - viewpoint)
    doubt_rad = np.sqrt(np.linalg.eigvalsh(np.linalg.inv(hessian)[:2, :2])[-1])
    return Similarity(rotation, -scale * rotation @ origin, scale), float(doubt_rad)
