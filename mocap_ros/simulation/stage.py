"""The virtual rig's cameras, and the patch of floor on which they see people best."""

import cmath
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.rig.camera import Camera
from mocap_ros.rig.rig import Rig
from mocap_ros.rig.world import moved
from mocap_ros.simulation.scene import Scene

_RADIUS_M = 1.4
_HEADROOM_M = 2.15
_LANE_M, _HALF_LANE_M, _WEAVE_RAD = 3.6, 1.5, 0.06  # of the base: its distance, its travel each way, and its turning


@dataclass(frozen=True, eq=False)
class Stage:
    """A rig, and a disc in its view. Places on the floor are complex numbers, x + iy."""

    rig: Rig
    centre: complex
    radius_m: float

    @classmethod
    def of(cls, scene: Scene) -> "Stage":
        """A ring of cameras around the origin, or the disc that the scene's own cameras see best."""
        if isinstance(scene.cameras, int) and scene.drive_m_s:
            riders = [moved(_rider(scene, i, scene.cameras), base_pose(scene, 0.0)) for i in range(scene.cameras)]
            return cls(Rig.from_cameras(riders, moving=[camera.name for camera in riders]), 0j, _RADIUS_M)
        if isinstance(scene.cameras, int):
            ring = [_ring_camera(scene, index, scene.cameras) for index in range(scene.cameras)]
            return cls(Rig.from_cameras(ring), 0j, _RADIUS_M)
        rig = Rig.from_cameras(scene.cameras)
        x, y = (np.linspace(rig.volume.lower_m[axis], rig.volume.upper_m[axis], 60) for axis in (0, 1))
        points = np.stack(np.meshgrid(x, y, [0.05, 0.6, 1.2, 1.8]), axis=-1)
        views = np.sum([camera.sees(points) for camera in rig.cameras], axis=(0, -1))
        best = points[views == views.max()][:, 0, :2] @ [1, 1j]
        # Cameras that all look one way share an endless cone: take as much as is needed from its near end.
        best = best[np.argsort(np.max([np.abs(best - complex(*each.centre[:2])) for each in rig.cameras], axis=0))]
        radii_m = 0.75 * np.sqrt(np.arange(len(best)) * (x[1] - x[0]) * (y[1] - y[0]) / np.pi)
        radius_m = float(np.clip(radii_m[-1], 0.6 + 0.2 * scene.people, _RADIUS_M))
        return cls(rig, complex(best[radii_m <= radius_m].mean()), radius_m)

    @property
    def camera_places(self) -> Sequence[complex]:
        """Where the cameras stand, from the centre."""
        return [complex(*camera.centre[:2]) - self.centre for camera in self.rig.cameras]

    @property
    def reach_m(self) -> float:
        """The distance from the centre to the furthest camera, or a few paces if that is nearer."""
        return max(4.0, *(abs(place) for place in self.camera_places))

    @property
    def door(self) -> complex:
        """A place as far out as the cameras, in the widest gap between them; from the centre."""
        bearings = np.sort(np.angle(self.camera_places))
        gaps = np.diff(bearings, append=bearings[0] + 2 * np.pi)
        return cmath.rect(self.reach_m, bearings[gaps.argmax()] + gaps.max() / 2)


def base_pose(scene: Scene, time_s: float) -> Array:
    """The pose (4, 4) in the world of the base that carries the cameras. It is under way from the start."""
    phase = scene.drive_m_s * time_s / _HALF_LANE_M - 0.9
    heading = cmath.rect(1, _WEAVE_RAD * np.sin(3 * phase))
    pose = np.eye(4)
    pose[:2, :2] = [[heading.real, -heading.imag], [heading.imag, heading.real]]
    pose[:2, 3] = _HALF_LANE_M * np.sin(phase), -_LANE_M
    return pose


def _rider(scene: Scene, index: int, count: int) -> Camera:
    """A camera in the frame of the base, 75 degrees wide."""
    centre = np.array([0.5 * (index - (count - 1) / 2) / max(count - 1, 1), 0.0, 1.1])
    rotation = np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]])
    focal, (x, y) = 0.65 * scene.size[0], np.array(scene.size) / 2
    matrix, distortion = np.array([[focal, 0, x], [0, focal, y], [0, 0, 1]]), np.array([-0.08, 0.02, 0, 0, 0])
    return Camera(f"cam{index + 1:02}", scene.size, matrix, distortion, rotation, -rotation @ centre)


def _ring_camera(scene: Scene, index: int, count: int) -> Camera:
    random = scene.random("camera", index)
    # Cameras that face each other see the same outline, so the far half of an even ring is moved round.
    shift = 0.4 * (count % 2 == 0 and index >= count / 2)
    bearing = 0.5 + 2 * np.pi * (index + shift + random.uniform(-0.05, 0.05)) / count
    place = cmath.rect(random.uniform(2.7, 3.1) if scene.fisheye else random.uniform(4.4, 5.0), bearing)
    centre = np.array([place.real, place.imag, random.uniform(1.4, 1.9) + 0.8 * (index % 2)])
    ahead = np.array([0.0, 0.0, 0.9]) - centre
    right = np.cross(ahead, [*random.normal(0, 0.01, 2), 1.0])
    rotation = np.array([axis / np.linalg.norm(axis) for axis in (right, np.cross(ahead, right), ahead)])
    if scene.fisheye:
        distortion = random.uniform([-0.04, -0.005, 0, 0], [0.02, 0.005, 0, 0])
    else:
        distortion = random.uniform([-0.22, 0.03, -5e-4, -5e-4, 0], [-0.08, 0.06, 5e-4, 5e-4, 0])
    camera = Camera(
        f"cam{index + 1:02}", scene.size, np.eye(3), distortion, rotation, -rotation @ centre, scene.fisheye
    )

    rim = _RADIUS_M * np.exp(1j * np.linspace(0, 2 * np.pi, 24))
    outline = [(point.real, point.imag, z) for point in rim for z in (0.0, _HEADROOM_M)]
    half_size = np.array(scene.size) / 2
    focal = (half_size / np.abs(camera.project(np.array(outline))).max(axis=0)).min()
    x, y = half_size * random.uniform(0.98, 1.02, 2)
    return replace(camera, matrix=np.array([[focal, 0, x], [0, focal, y], [0, 0, 1]]))
