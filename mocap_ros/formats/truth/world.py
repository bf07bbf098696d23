"""A file's unit and axes, judged by the body in it."""

import re

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body._stature import stature as stature
from mocap_ros.body.joints import JOINT, LIMBS
from mocap_ros.body.rotations import axis_vector
from mocap_ros.errors import MocapError

# For each axis that may point up: our x, y and z in the file's axes.
UPRIGHT_AXES = {"z": "x,y,z", "y": "x,-z,y", "x": "y,z,x", "-z": "x,-y,-z", "-y": "x,z,-y", "-x": "y,-z,-x"}
_ROOTS, _MIDDLES, _ENDS = np.array(list(LIMBS.values())).T
_UPRIGHT_COSINE = 0.6


def axes_matrix(axes: str) -> Array:
    """The matrix that takes a file's coordinates to ours, from our x, y and z in its axes: "x,-z,y"."""
    names = re.findall(r"[-+]?[xyz]", axes.lower())
    if sorted(name[-1] for name in names) != ["x", "y", "z"] or re.search(r"[^-+xyz, ]", axes.lower()):
        raise MocapError(f"'{axes}' does not name three axes. Write, for a file with Y up, x,-z,y.")
    return np.array([axis_vector(name) for name in names])


def _known(values: Array) -> Array:
    return np.asarray(values[np.isfinite(values)])


def up_axis(joints: Array, usual: str) -> str | None:
    """The key of `UPRIGHT_AXES` along which the body (F, 15, 3), in metres, stands; else the format's `usual` one.

    None if it may as well stand along one axis as lie on the floor across the usual one.
    """
    pairs = [
        (f"{side}_{low}", f"{side}_{high}")
        for side in ("left", "right")
        for low, high in (("ankle", "hip"), ("hip", "shoulder"))
    ]
    rises = np.concatenate([joints[:, JOINT[high]] - joints[:, JOINT[low]] for low, high in pairs])
    rises = rises[np.linalg.norm(rises, axis=1) > 0]
    if not len(rises):
        return usual
    direction = (rises / np.linalg.norm(rises, axis=1, keepdims=True)).mean(axis=0)
    best = max(UPRIGHT_AXES, key=lambda name: float(direction @ axis_vector(name)))
    if best == usual or direction @ axis_vector(best) < _UPRIGHT_COSINE:
        return usual

    def on_floor(axis: str, highest_m: float) -> bool:
        heights = _known(joints @ axis_vector(axis))
        low, high = np.percentile(heights, [2, 98])
        return bool(-0.05 < low < 0.25 and high < highest_m)

    if not on_floor(usual, 0.5):
        return best
    return None if on_floor(best, np.inf) else usual


def is_mirrored(joints: Array) -> bool:
    """Whether the knees bend forward, as they do when one axis is flipped or left is called right."""
    hips, knees, ankles = (
        joints[:, [JOINT[f"left_{part}"], JOINT[f"right_{part}"]]] for part in ("hip", "knee", "ankle")
    )
    thighs, shanks, left = knees - hips, ankles - knees, (hips[:, :1] - hips[:, 1:])
    sizes = np.linalg.norm(thighs, axis=2) * np.linalg.norm(shanks, axis=2) * np.linalg.norm(left, axis=2)
    bends = _known((np.cross(thighs, shanks) * left).sum(axis=2) / np.where(sizes > 0, sizes, np.nan))
    return bool(len(bends) and bends.mean() < -0.15)
