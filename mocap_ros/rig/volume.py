"""The capture volume: where the cameras can see a person together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError
from mocap_ros.rig.camera import Camera

HEIGHT_M = 2.7  # a tall person's raised hands
MARGIN_M = 0.4
SAMPLES_PER_SIDE = 64
USUAL_DISTANCE_M = 4.0  # of a person, where the cameras do not tell


@dataclass(frozen=True)
class Volume:
    """An axis-aligned box in the world."""

    lower_m: tuple[float, float, float]
    upper_m: tuple[float, float, float]

    def __post_init__(self) -> None:
        if not all(-1e6 < low < high < 1e6 for low, high in zip(self.lower_m, self.upper_m, strict=True)):
            raise MocapError(f"The volume from {self.lower_m} to {self.upper_m} is empty. Give the lower corner first.")

    @property
    def centre_m(self) -> Array:
        """The middle of the box."""
        return (np.array(self.lower_m) + np.array(self.upper_m)) / 2


def views_needed(camera_count: int) -> int:
    """How many cameras must have a point in view for it to lie in the shared volume."""
    return min(camera_count, max(3, (camera_count + 1) // 2))


def derive_volume(cameras: Sequence[Camera]) -> Volume:
    """The box around the places at body height that enough cameras have in view."""
    centres = np.array([camera.centre for camera in cameras])
    # Cameras that all look one way share an endless cone: stop at twice the distance to where they look.
    focus = _focus(cameras)
    reach = max(3.0, float(np.linalg.norm(centres - focus, axis=1).mean()))
    lower, upper = focus[:2] - reach, focus[:2] + reach
    for _ in range(2):
        axes = [np.linspace(low, high, SAMPLES_PER_SIDE) for low, high in zip(lower, upper, strict=True)]
        points = np.stack(np.meshgrid(axes[0], axes[1], [0.5, 1.0, 1.5]), axis=-1).reshape(-1, 3)
        shared = points[np.sum([camera.sees(points) for camera in cameras], axis=0) >= views_needed(len(cameras))]
        if not len(shared):
            names = ", ".join(camera.name for camera in cameras)
            raise MocapError(
                f"The cameras ({names}) share no volume above the floor. Check that the calibration is in metres "
                "with Z up, and that its rotations and translations map the world to each camera."
            )
        step = (upper - lower) / (SAMPLES_PER_SIDE - 1)
        lower, upper = np.maximum(lower, shared[:, :2].min(0) - step), np.minimum(upper, shared[:, :2].max(0) + step)
    (x0, y0), (x1, y1) = np.round(lower - MARGIN_M, 1).tolist(), np.round(upper + MARGIN_M, 1).tolist()
    return Volume((x0, y0, 0.0), (x1, y1, HEIGHT_M))


def volume_ahead(cameras: Sequence[Camera]) -> Volume:
    """As `derive_volume`, for cameras that move: while they share no view, the box around them all."""
    try:
        return derive_volume(cameras)
    except MocapError:
        centres = np.array([camera.centre[:2] for camera in cameras])
        (x0, y0), (x1, y1) = (centres.min(0) - USUAL_DISTANCE_M).tolist(), (centres.max(0) + USUAL_DISTANCE_M).tolist()
        return Volume((x0, y0, 0.0), (x1, y1, HEIGHT_M))


def _focus(cameras: Sequence[Camera]) -> Array:
    """The point nearest to the rays through the image centres; a few metres ahead where they are parallel."""
    normal, target = np.zeros((3, 3)), np.zeros(3)
    for camera in cameras:
        ray = camera.rays(np.array(camera.size) / 2)
        across = np.eye(3) - (1 - 1e-3) * np.outer(ray, ray)
        normal += across
        target += across @ (camera.centre + USUAL_DISTANCE_M * ray)
    return np.linalg.solve(normal, target)
