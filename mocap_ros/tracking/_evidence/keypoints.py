"""A person's keypoints as rays in the world, and how they go on counting for a moment after they were read."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body._keypoints import KEYPOINT, KEYPOINT_COUNT, KEYPOINT_SPREADS_M, MIRROR_KEYPOINTS
from mocap_ros.rig.camera import Camera
from mocap_ros.tracking._evidence.silhouette import Keypoints
from mocap_ros.tracking._tuning import KEYPOINTS
from mocap_ros.vision._network import Reading

_KNUCKLES = [KEYPOINT["left_knuckle"], KEYPOINT["right_knuckle"]]


@dataclass(frozen=True, eq=False)
class Rays:
    """One reading's keypoints. `visibility` is 0 beyond the picture."""

    origin: Array
    directions: Array
    visibility: Array
    depths_m: Array  # the network's guess of how far each lies beyond the hips
    palms: Array  # (2, 3), as in `Reading`

    @property
    def across(self) -> Array:
        """(keypoints, 3, 3): the projection onto the plane across each ray."""
        return np.asarray(np.eye(3) - self.directions[:, :, None] * self.directions[:, None, :])

    def misses_m(self, keypoints: Array) -> Array:
        """How far each of these keypoints is from its ray."""
        ways = keypoints - self.origin
        along = (ways * self.directions).sum(axis=1).clip(0)
        return np.asarray(np.sqrt(np.abs((ways * ways).sum(axis=1) - along * along)))

    def typical_miss_m(self, keypoints: Array) -> float:
        """The mean miss of what is visible, of which no single one counts for much."""
        misses = np.minimum(self.misses_m(keypoints), KEYPOINTS.largest_miss_m)
        return float(np.average(misses, weights=self.visibility + 0.02))

    def reordered(self, order: Array) -> "Rays":
        """The same rays, taken for other keypoints."""
        directions, visibility, depths_m = (each[order] for each in (self.directions, self.visibility, self.depths_m))
        return replace(self, directions=directions, visibility=visibility, depths_m=depths_m)

    def disagreement_m(self, keypoints: Array) -> float:
        """The typical miss, whichever side is taken for the left."""
        return min(self.typical_miss_m(keypoints), self.typical_miss_m(keypoints[MIRROR_KEYPOINTS]))


def rays_of(camera: Camera, reading: Reading) -> Rays:
    """The reading's keypoints in the world."""
    directions, palms = camera.rays(reading.pixels), reading.palms @ camera.rotation
    return Rays(camera.centre, directions, reading.visibility, reading.lifted_m[:, 2], palms)


def meeting_points(keypoints: Keypoints, guess: Array) -> Array:
    """Where each keypoint's rays meet, the odd one aside. One that lacks two good rays stays at its `guess`."""
    directions, weights = keypoints.directions, keypoints.sharpness**2
    across, places = np.eye(3) - directions[..., :, None] * directions[..., None, :], guess
    hold = KEYPOINTS.largest_miss_m**-2
    for _ in range(3):
        weighted = across * weights[..., None, None]
        pulls = (weighted @ keypoints.origins[..., None]).sum(axis=0) + hold * guess[..., None]
        places = np.linalg.solve(weighted.sum(axis=0) + hold * np.eye(3), pulls)[..., 0]
        misses = np.linalg.norm((across @ (places - keypoints.origins)[..., None])[..., 0], axis=-1)
        weights = keypoints.sharpness**2 / (1 + (misses * keypoints.sharpness / 2) ** 2)
    return np.where(((weights * KEYPOINTS.widest_spread_m**2 > 1).sum(axis=0) >= 2)[:, None], places, guess)


class KeypointMemory:
    """Each camera's last rays. They move on with the body as it moved then, and blur with age.

    One more set of rays runs across a camera's, at the depths that the network guesses, while no other camera helps.
    """

    def __init__(self, cameras: int) -> None:
        cameras += 1
        self.times_s = np.full(cameras, -math.inf)
        self._origins, self._directions, self._velocities = np.zeros((3, cameras, KEYPOINT_COUNT, 3))
        self.palms = np.zeros((cameras, 2, 3))  # the shorter, the less visible
        self._variances, self._blurs, self._visibility = np.ones((3, cameras, KEYPOINT_COUNT))

    def add(self, c: int, time_s: float, rays: Rays, velocities: Array, shifts: Array) -> None:
        """Keep a reading of keypoints that had these `velocities`, and that camera `c` saw displaced by `shifts`."""
        self.times_s[c], self._origins[c], self._directions[c] = time_s, rays.origin - shifts, rays.directions
        self._velocities[c], self.palms[c] = velocities, rays.palms * rays.visibility[_KNUCKLES, None]
        self._visibility[c] = rays.visibility
        spreads = KEYPOINT_SPREADS_M * (KEYPOINTS.widening + KEYPOINTS.hidden_spreads * (1 - rays.visibility))
        self._variances[c] = np.where(rays.visibility > 0, spreads**2, np.inf)
        speeds = np.linalg.norm(velocities, axis=1)  # a limb that was lost seems to move with the trunk
        self._blurs[c] = (
            KEYPOINTS.blur_m_per_s + KEYPOINTS.blur_of_speed * speeds + KEYPOINTS.blur_of_mean_speed * speeds.mean()
        )
        self._blurs[c, KEYPOINT["nose"] :] += KEYPOINTS.face_blur_m_per_s

    def add_depths(self, c: int, rays: Rays, keypoints: Array) -> None:
        """Keep the depths of the reading just added, about the middle of the body's `keypoints` then."""
        distances = ((keypoints - rays.origin) * rays.directions).sum(axis=1)
        distances = rays.depths_m + (distances - rays.depths_m)[:12].mean()
        upwards = rays.across[:, 2] + 1e-9
        self._origins[-1] = rays.origin + distances[:, None] * rays.directions
        self._directions[-1] = upwards / np.linalg.norm(upwards, axis=1, keepdims=True)
        self.times_s[-1], self._velocities[-1], self._blurs[-1] = (
            self.times_s[c],
            self._velocities[c],
            KEYPOINTS.blur_m_per_s,
        )
        self._variances[-1] = np.where(np.arange(KEYPOINT_COUNT) < 12, KEYPOINTS.depth_spread_m**2, np.inf)

    def fill(self, keypoints: Keypoints, time_s: float) -> None:
        """Write the rays as they are at `time_s`."""
        keypoints.sharpness[:], is_recent = 0.0, time_s - self.times_s < KEYPOINTS.memory_s
        keypoints.hidden[:] = 1 - self._visibility[:-1].max(axis=0) if is_recent[:-1].all() else 0.0
        for c in np.flatnonzero(is_recent).tolist():
            age_s = time_s - self.times_s[c]
            keypoints.origins[c] = self._origins[c] + min(age_s, KEYPOINTS.longest_lead_s) * self._velocities[c]
            keypoints.directions[c] = self._directions[c]
            sharpness = 1 / np.sqrt(self._variances[c] + (self._blurs[c] * age_s) ** 2)
            keypoints.sharpness[c] = sharpness * (sharpness * KEYPOINTS.widest_spread_m > 1)
