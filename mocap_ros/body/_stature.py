"""A body's height, going by the lengths of its limbs."""

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.joints import LIMBS

_ROOTS, _MIDDLES, _ENDS = np.array(list(LIMBS.values())).T
_SHARES_OF_STATURE = np.array([0.17, 0.17, 0.245, 0.245, 0.15, 0.15, 0.245, 0.245])  # upper, then lower segments


def stature(joints: Array) -> float:
    """The body height that the limbs of joints (F, 15, 3) suggest; NaN if there is no whole segment."""
    segments = joints[:, [*_MIDDLES, *_ENDS]] - joints[:, [*_ROOTS, *_MIDDLES]]
    estimates = np.linalg.norm(segments, axis=2) / _SHARES_OF_STATURE
    return float(np.median(estimates[np.isfinite(estimates)])) if np.isfinite(estimates).any() else np.nan
