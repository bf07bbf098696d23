"""The numbers by which a camera is adjusted, each expressed as a shift of the points that it sees.

They are a turn of the world about a pivot in the middle of the walk, a shift of the world, a dolly zoom that keeps the
pivot's size in the picture, the radial distortion, and the delay. Around the pivot they are nearly independent.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.rig.camera import Camera

TURN, SHIFT, POSE, ZOOM, RADIAL, DELAY, COUNT = slice(0, 3), slice(3, 6), slice(0, 6), 6, 7, 8, 9
_USUAL_FOCAL = 1.0  # in longer sides of the picture
_ZOOM_SPREAD, _RADIAL_SPREAD, _DELAY_SPREAD_S = 0.7, 0.4, 0.5
_LARGEST_STEPS = np.array([0.3] * 3 + [1.0] * 3 + [0.25, 0.1, 0.05])
_RADIAL_LIMITS = -0.6, 0.3


@dataclass(frozen=True, eq=False)
class Station:
    """A camera, and how much later than the common clock it shows an instant."""

    camera: Camera
    delay_s: float = 0.0
    lens_known: bool = True

    @classmethod
    def with_unknown_lens(cls, name: str, size: tuple[int, int]) -> "Station":
        """A camera at the origin with a usual lens, centred and with square pixels."""
        focal_px, (x, y) = _USUAL_FOCAL * max(size), (np.array(size) - 1) / 2
        return cls(Camera(name, size, np.array([[focal_px, 0, x], [0, focal_px, y], [0, 0, 1]])), lens_known=False)

    def shifts(self, pivot: Array, points: Array, velocities: Array) -> Array:
        """How each of the numbers moves world points (..., 3) as this camera sees them, (..., 3, COUNT)."""
        camera, arms = self.camera, points - pivot
        axis, local = camera.rotation[2], points @ camera.rotation.T + camera.translation
        squared = (local[..., :2] ** 2).sum(axis=-1, keepdims=True) / np.maximum(local[..., 2:], 0.1) ** 2
        columns = np.zeros((*points.shape, COUNT))
        columns[..., TURN] = np.cross(arms[..., None, :], np.eye(3))
        columns[..., SHIFT] = np.eye(3)
        if not self.lens_known:
            first, second = camera.distortion[:2]
            gain = squared * (1 + 2 * min(first, 0) * squared) / (1 + 3 * first * squared + 5 * second * squared**2)
            columns[..., ZOOM] = -(arms @ axis)[..., None] * axis
            columns[..., RADIAL] = gain * (local[..., :2] @ camera.rotation[:2])
        columns[..., DELAY] = -velocities
        return columns

    def stepped(self, pivot: Array, step: Array) -> "Station":
        """The station that sees points shifted by `shifts` times `step`, to first order."""
        camera, turn = self.camera, cv2.Rodrigues(step[TURN])[0]
        translation = camera.translation + camera.rotation @ (pivot - turn @ pivot + step[SHIFT])
        if not self.lens_known:
            zoom, matrix = math.exp(step[ZOOM]), camera.matrix.copy()
            translation[2] += (camera.rotation[2] @ pivot + camera.translation[2]) * (zoom - 1)
            matrix[:2, :2] *= zoom
            first = np.clip((camera.distortion[0] + step[RADIAL]) * zoom**2, *_RADIAL_LIMITS)
            # Barrel distortion levels off in real lenses; with this second coefficient it never folds back.
            camera = replace(camera, matrix=matrix, distortion=np.array([first, min(first, 0) ** 2, 0, 0, 0]))
        camera = replace(camera, rotation=camera.rotation @ turn, translation=translation)
        return replace(self, camera=camera, delay_s=self.delay_s + float(step[DELAY]))

    def prior(self) -> tuple[Array, Array]:
        """The diagonal Hessian and the gradient (COUNT,) of what is believed before any footage."""
        precision, miss = np.full(COUNT, 1e-4), np.zeros(COUNT)
        precision[ZOOM:] = np.array([_ZOOM_SPREAD, _RADIAL_SPREAD, _DELAY_SPREAD_S]) ** -2
        if not self.lens_known:
            miss[ZOOM] = math.log(self.camera.focal_px / (_USUAL_FOCAL * max(self.camera.size)))
            miss[RADIAL] = self.camera.distortion[0]
        return precision, precision * miss


def free_numbers(stations: Sequence[Station], fixed: Sequence[int] = (0,)) -> Array:
    """Which numbers (cameras, COUNT) may change: not the first camera's clock, nor the poses of the `fixed` ones."""
    free = np.ones((len(stations), COUNT), bool)
    free[list(fixed), POSE] = free[0, DELAY] = False
    free[[station.lens_known for station in stations], ZOOM:DELAY] = False
    return free


def step_share(steps: Array) -> float:
    """How much of the cameras' steps (cameras, COUNT) stays within reach of their linearisation."""
    return float(1 / max(1.0, np.abs(steps / _LARGEST_STEPS).max()))


@dataclass(frozen=True, eq=False)
class Similarity:
    """A change of world: p becomes `scale` `rotation` p + `shift`."""

    rotation: Array
    shift: Array
    scale: float = 1.0

    @property
    def inverse(self) -> "Similarity":
        """The way back."""
        return Similarity(self.rotation.T, -self.shift @ self.rotation / self.scale, 1 / self.scale)

    def then(self, second: "Similarity") -> "Similarity":
        """This change, followed by another."""
        return Similarity(second.rotation @ self.rotation, second.points(self.shift), self.scale * second.scale)

    def points(self, points: Array) -> Array:
        """Points (..., 3) in the new world."""
        return np.asarray(self.scale * points @ self.rotation.T + self.shift)

    def camera(self, camera: Camera) -> Camera:
        """The camera that sees the new world as `camera` saw the old."""
        rotation = camera.rotation @ self.rotation.T
        return replace(camera, rotation=rotation, translation=-rotation @ self.points(camera.centre))

    def stations(self, stations: Sequence[Station]) -> list[Station]:
        """The stations in the new world."""
        return [replace(each, camera=self.camera(each.camera)) for each in stations]
