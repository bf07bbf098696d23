"""What the pose network has lately had to say against one person's fit."""

import math

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body._keypoints import BELOW_THE_HIPS, KEYPOINT, KEYPOINT_SPREADS_M, MIRROR_KEYPOINTS
from mocap_ros.tracking._evidence.keypoints import Rays
from mocap_ros.tracking._fit.quality import Quality
from mocap_ros.tracking._tuning import READING

_KNEES_AND_ANKLES = [k for name, k in KEYPOINT.items() if name.endswith(("knee", "ankle"))]
_LEGS_EXCHANGED = np.array([MIRROR_KEYPOINTS[k] if k in BELOW_THE_HIPS else k for k in KEYPOINT.values()])


class Doubt:
    """`urge` grows with time and doubt, and the person is read when it reaches 1."""

    def __init__(self, cameras: int) -> None:
        self.urge = 0.0
        self.asked_s = np.full(cameras, -math.inf)
        self.confirmed_s = -math.inf
        self.refutations = 0  # in a row
        self.surprise = 0.0  # how far the worst limb lay from its visible keypoints lately, in spreads
        self._leg_visibility = np.zeros((cameras, 2))  # of the knee or the ankle, in each camera's last reading
        self.is_cut_at_the_hips = False  # by the edges of the pictures
        self.contradicted: list[int] = []  # the limbs that the last reading has elsewhere, which is worth a try
        self.failures = np.zeros(cameras)  # in a row, of each camera to show the person
        self.mask_misfit = 0.0  # how much of the body, lately, the masks have denied or added to
        self.mask_errors = np.zeros(cameras)  # at each camera's last lesson, as a share of the person
        self._leg_votes = 0  # readings that have borne out which leg is which, since the legs last passed each other

    @property
    def unseen_legs(self) -> tuple[bool, bool]:
        """Whether the left leg, and the right, is beyond the pictures as far as anything tells."""
        if not self.is_cut_at_the_hips:
            return False, False
        left, right = self._leg_visibility.max(axis=0) < READING.least_visibility
        return bool(left), bool(right)

    def note_fit(self, quality: Quality, step_s: float) -> None:
        """Take in how the masks have borne out a fit."""
        misfit = 1 - quality.fit + min(quality.unexplained, 1.0)
        self.mask_misfit += (misfit - self.mask_misfit) * (1 - math.exp(-step_s / READING.misfit_time_s))

    def mask_trust(self, time_s: float, has_depth: bool) -> float:
        """1, or a smaller power of 2 while masks that fit no body would drown the keypoints."""
        if time_s > self.confirmed_s + READING.confirmed_for_s:
            return 1.0
        halvings = (self.mask_misfit - READING.fair_misfit) / READING.halving_misfit
        halvings = min(halvings, READING.most_halvings + 2 - (time_s - self.confirmed_s) / READING.doubling_s)
        return 0.5 ** min(max(int(halvings), 0 if has_depth else READING.lone_halvings), READING.most_halvings)

    def with_legs_kept(self, rays: Rays, keypoints: Array) -> Rays:
        """Seen from the side, the network exchanges the legs in mid-stride. Its own earlier readings outvote that."""
        exchanged = rays.reordered(_LEGS_EXCHANGED)
        miss_m, other_m = (each.misses_m(keypoints)[_KNEES_AND_ANKLES].mean() for each in (rays, exchanged))
        if abs(miss_m - other_m) < READING.close_m:
            self._leg_votes = 0
        elif miss_m < other_m:
            self._leg_votes += self._leg_votes < READING.most_leg_votes
        elif self._leg_votes:
            self._leg_votes -= 1
            return exchanged
        return rays

    def note(
        self, c: int, time_s: float, rays: Rays | None, keypoints: Array, refutes: bool, mask_error: float
    ) -> None:
        """Take in a reading. It has `rays` only if it shows this person."""
        self.asked_s[c], self.mask_errors[c] = time_s, mask_error
        self.refutations = 0 if rays else self.refutations + refutes
        self.failures[c] = 0 if rays else self.failures[c] + 1
        if rays:
            self.confirmed_s, misses_m = time_s, rays.misses_m(keypoints)
            spreads = (misses_m / KEYPOINT_SPREADS_M * rays.visibility**2)[:12].reshape(4, 3)[:, 1:].mean(axis=1)
            self.surprise += (min(float(spreads.max()), READING.most_surprise) - self.surprise) / 2
            self.contradicted = np.flatnonzero(spreads > READING.contradiction).tolist()
            self._leg_visibility[c] = (
                (rays.visibility * (misses_m < READING.astray_m))[6:12].reshape(2, 3)[:, 1:].max(axis=1)
            )
