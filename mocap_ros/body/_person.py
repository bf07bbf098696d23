"""One person at one instant, as every tracker reports them."""

from dataclasses import dataclass, field

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body._landmarks import no_landmarks


@dataclass(frozen=True, eq=False)
class Person:
    """One tracked person, in the world frame and in metres.

    `joints` (15, 3) follows `JOINT_NAMES`, and `rotations` (15, 3, 3) the convention of `frames_from_joints`.
    `confidence` (15,) runs from 0 to 1. `capsules` (K, 2, 4) outlines the body: x, y, z and radius of both ends.
    `fit` is the share of the evidence that the body explains. `landmarks` (13, 3) are the feet, hands and face,
    following `LANDMARK_NAMES`. NaN stands for a figure that a method lacks.
    """

    id: int
    joints: Array
    rotations: Array
    confidence: Array = field(default_factory=lambda: np.full(15, np.nan))
    capsules: Array = field(default_factory=lambda: np.empty((0, 2, 4)))
    fit: float = float("nan")
    landmarks: Array = field(default_factory=no_landmarks)
