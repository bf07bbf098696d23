"""Up, the floor and the scale, from the person who stands on that floor."""

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body._keypoints import KEYPOINT
from mocap_ros.body.skeleton import POSE_SIZE, SIDES, SPHERE, empty_body, pose_body
from mocap_ros.body.template import MEAN_STATURE_M, MODEL
from mocap_ros.offline._walk.cameras import Similarity

SHOES_AND_HAIR = 0.014  # by this share the fitted body is taller than the person's stature
_CHAIN, _CHAIN_SHARE = ("ankle", "knee", "hip", "shoulder"), 0.775  # its length, as a share of the stature
_FEET = [SPHERE[f"{side}_{part}"] for side in SIDES for part in ("heel", "toe")]
_CROWN = [SPHERE["occiput"], SPHERE["forehead"]]
_TRUNK = [SPHERE[f"{side}_{part}"] for side in SIDES for part in ("buttock", "flank", "breast")]
_CONTACT_M, _CONTACTS = 0.008, 16  # the scatter of a sole about the floor, and how many independent soles there are
_LEAN_RAD = 0.03  # of the mean line from the lowest foot to the trunk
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
    return float((heights + radii)[_CROWN].max() - (heights - radii)[_FEET].mean()) / (1 + SHOES_AND_HAIR)


def on_floor(spheres: Array, viewpoint: Array, scale: float) -> tuple[Similarity, float]:
    """To the world of a body's `spheres` (N, spheres, 4), which are roughly upright; and the doubt of its tilt.

    The floor is the plane under the lowest sole of each instant; soles above it may be in flight. Across a straight
    walk that plane is open, and is held by the body, which on average is above its feet. The origin is in the middle
    of the walk, and `viewpoint` toward -y.
    """
    soles = spheres[:, _FEET, :3] - spheres[:, _FEET, 3:] * (0, 0, 1)
    middle = soles.mean(axis=(0, 1))
    rows, plane = np.dstack([soles[..., :2] - middle[:2], np.ones(soles.shape[:2])]), np.array([0, 0, middle[2]])
    prior, instants = np.diag([_LEAN_RAD**-2, _LEAN_RAD**-2, 0]), np.arange(len(soles))
    for scale_m in _FLOOR_SCALES_M:
        lowest = instants, (soles[..., 2] - rows @ plane).argmin(axis=1)
        lean = (spheres[:, _TRUNK, :3].mean(axis=1) - soles[lowest]).mean(axis=0)
        heights = soles[lowest][:, 2] - rows[lowest] @ plane
        weights = 1 / (1 + (heights / np.where(heights > 0, scale_m, 2 * scale_m)) ** 2) ** 2
        weighted = rows[lowest].T * weights * _CONTACTS / (_CONTACT_M**2 * weights.sum())
        hessian = weighted @ rows[lowest] + prior
        plane = np.linalg.solve(hessian, weighted @ soles[lowest][:, 2] - prior @ lean / lean[2])
    origin = np.append(middle[:2], plane[2])
    rotation = upright(np.append(-plane[:2], 1), origin - viewpoint)
    doubt_rad = np.sqrt(np.linalg.eigvalsh(np.linalg.inv(hessian)[:2, :2])[-1])
    return Similarity(rotation, -scale * rotation @ origin, scale), float(doubt_rad)
