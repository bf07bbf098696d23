"""What the pose network has lately had to say against one person's fit."""

import math

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body._keypoints import KEYPOINT_SPREADS_M
from mocap_ros.tracking._evidence.keypoints import Rays
from mocap_ros.tracking._tuning import READING


class Doubt:
    """`urge` grows with time and doubt, and the person is read when it reaches 1."""

    def __init__(self, cameras: int) -> None:
        self.urge = 0.0
        self.asked_s = np.full(cameras, -math.inf)
        self.confirmed_s = -math.inf
        self.refutations = 0  # in a row
        self.surprise = 0.0  # how far the worst limb lay from its visible keypoints lately, in spreads
        self._leg_visibility = np.full((cameras, 2), np.nan)  # of the knee or the ankle, in each camera's last reading
        self.unseen_legs = (False, False)
        self.is_contradicted = False  # by the last reading, so that its hypothesis is worth a try
        self.failures = np.zeros(cameras)  # in a row, of each camera to show the person
        self.mask_errors = np.zeros(cameras)  # at each camera's last lesson, as a share of the person

    def note(self, c: int, time_s: float, rays: Rays | None, misses_m: Array, refutes: bool, mask_error: float) -> None:
        """Take in a reading. It has `rays` only if it shows this person."""
        self.asked_s[c], self.mask_errors[c] = time_s, mask_error
        self.refutations = 0 if rays else self.refutations + refutes
        self.failures[c] = 0 if rays else self.failures[c] + 1
        if rays:
            self.confirmed_s = time_s
            spreads = (misses_m / KEYPOINT_SPREADS_M * rays.visibility**2)[:12].reshape(4, 3)[:, 1:].mean(axis=1)
            self.surprise += (min(float(spreads.max()), READING.most_surprise) - self.surprise) / 2
            self.is_contradicted = bool(spreads.max() > READING.contradiction)
            self._leg_visibility[c] = (
                (rays.visibility * (misses_m < READING.astray_m))[6:12].reshape(2, 3)[:, 1:].max(axis=1)
            )
            left, right = np.nanmax(self._leg_visibility, axis=0) < READING.least_visibility
            self.unseen_legs = bool(left), bool(right)
