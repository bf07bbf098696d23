"""Where a coarse hull holds something that no tracked person explains."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.skeleton import CAPSULE_ENDS
from mocap_ros.rig.camera import Camera
from mocap_ros.rig.rig import MAX_CAMERAS, Rig
from mocap_ros.settings.carver import CarverSettings
from mocap_ros.tracking._tuning import DETECTION
from mocap_ros.tracking.interface import View
from mocap_ros.vision.carving import Carver


@dataclass(frozen=True, eq=False)
class Sighting:
    """Voxel centres (N, 3) around an upright axis at `place` (x, y)."""

    place: Array
    points: Array

    @property
    def top_m(self) -> float:
        """The height at which the voxels near the axis end."""
        near = np.linalg.norm(self.points[:, :2] - self.place, axis=1) < 2 * DETECTION.trunk_radius_m
        heights = np.sort(self.points[near, 2])
        return float(heights[-1 - len(heights) // 200]) + DETECTION.voxel_m / 2


class Lookout:
    """Carves a coarse hull on demand, and splits what is new in it into sightings, the largest first."""

    def __init__(self, rig: Rig, keeps_volume: bool = False) -> None:
        self._cameras, self._keeps_volume = rig.cameras, keeps_volume
        self._carver = Carver(rig, CarverSettings(voxel_m=DETECTION.voxel_m, restore_lost_parts=False))

    def warm_up(self) -> None:
        """Compile or load every kernel."""
        self._carver.warm_up()

    def sightings(self, views: Sequence[View | None], bodies: Sequence[Array], tolerant: bool) -> Iterator[Sighting]:
        """`bodies` are the spheres of tracked people. A `tolerant` hull survives one camera's gaps."""
        fresh = [_unexplained(view.camera, view.mask, bodies) for view in views if view and view.mask is not None]
        if sum(cv2.countNonZero(mask) >= DETECTION.least_fresh_pixels for _, mask in fresh) < 2:
            return
        cameras = tuple(view.camera if view else old for view, old in zip(views, self._cameras, strict=True))
        if any(map(Camera.has_moved_from, cameras, self._cameras)):
            self._cameras = cameras
            self._carver.follow(cameras, self._keeps_volume)
        self._carver.settings = CarverSettings(DETECTION.voxel_m, int(tolerant), restore_lost_parts=False)
        points = self._carver.carve([view.mask if view else None for view in views]).points.astype(np.float64)
        points = points[points[:, 2] > DETECTION.shadow_height_m]
        if bodies and len(points):
            points = points[sum(_inside(camera, mask, points) for camera, mask in fresh) >= max(2, len(fresh) // 2)]
        for _ in range(DETECTION.most_sightings):
            if len(points) * DETECTION.voxel_m**3 < DETECTION.least_volume_m3:
                return
            place = _fullest_column(points)
            near = np.linalg.norm(points[:, :2] - place, axis=1) < DETECTION.reach_m
            if near.sum() * DETECTION.voxel_m**3 < DETECTION.least_volume_m3:
                return
            yield Sighting(place, points[near])
            points = points[~near]


_resized = functools.lru_cache(maxsize=MAX_CAMERAS)(Camera.resized)


def _unexplained(camera: Camera, mask: Array, bodies: Sequence[Array]) -> tuple[Camera, Array]:
    """A small copy of a mask with the bodies painted out, and its camera."""
    size = (max(1, mask.shape[1] // DETECTION.shrink), max(1, mask.shape[0] // DETECTION.shrink))
    small, camera = cv2.resize(mask, size, interpolation=cv2.INTER_NEAREST), _resized(camera, size)
    for spheres in bodies:
        ends = camera.project(spheres[:, :3])[CAPSULE_ENDS]
        depths = (spheres[:, :3] @ camera.rotation[2] + camera.translation[2]).clip(0.1)
        widths = (
            (2 * (spheres[:, 3] + DETECTION.halo_m) * camera.focal_px / depths)[CAPSULE_ENDS].max(axis=1).clip(1, 999)
        )
        seen = (np.abs(ends) < 1e4).all(axis=(1, 2))
        for (a, b), width in zip(ends[seen].round().astype(int).tolist(), widths[seen].tolist(), strict=True):
            cv2.line(small, a, b, (0,), int(width))
    return camera, small


def _inside(camera: Camera, mask: Array, points: Array) -> Array:
    seen = camera.sees(points)
    columns, rows = (camera.project(points[seen]) + 0.5).astype(int).T
    seen[seen] = mask[rows, columns] != 0
    return seen


def _fullest_column(points: Array) -> Array:
    """The (x, y) above which a trunk-wide column holds the most voxels."""
    corner = points[:, :2].min(axis=0)
    cells = np.round((points[:, :2] - corner) / DETECTION.voxel_m).astype(int)
    plan = np.zeros(cells.max(axis=0) + 1, np.float32)
    np.add.at(plan, (cells[:, 0], cells[:, 1]), 1)
    smooth = cv2.GaussianBlur(
        plan, (0, 0), DETECTION.trunk_radius_m / DETECTION.voxel_m / 2, borderType=cv2.BORDER_CONSTANT
    )
    return np.asarray(
        corner + DETECTION.voxel_m * np.array(np.unravel_index(np.argmax(smooth * (plan > 0)), plan.shape))
    )
