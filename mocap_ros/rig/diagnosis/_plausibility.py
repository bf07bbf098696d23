"""What is unlikely in a calibration, as far as that shows without footage."""

import itertools
from collections.abc import Iterator

import numpy as np

from mocap_ros.rig.camera import Camera
from mocap_ros.rig.rig import Rig
from mocap_ros.rig.volume import views_needed

_VIEWS_DEG = (1.5, 155.0)
_MOST_ASPECT = 1.4  # anamorphic video has up to 4:3
_LEAST_USED_SHARE = 0.6  # of the way from the principal point to the farthest corner
_SAME_PLACE_M = 0.01


def lens_doubt(camera: Camera) -> str | None:
    """A sentence on what no real lens has, if there is something."""
    (fx, _, cx), (_, fy, cy), _ = camera.matrix
    view_deg = np.degrees(2 * np.arctan(max(camera.size) / (2 * camera.focal_px)))
    if not _VIEWS_DEG[0] < view_deg < _VIEWS_DEG[1]:
        return f"The focal length of {camera.name} makes its view {view_deg:.3g} degrees wide. Give it in pixels."
    if max(fx / fy, fy / fx) > _MOST_ASPECT:
        return f"The focal lengths of {camera.name} are {fx:.0f} and {fy:.0f}. For square pixels, one is wrong."
    if not (0 < cx < camera.size[0] and 0 < cy < camera.size[1]):
        return (
            f"The principal point of {camera.name} lies outside its picture. Unless that is cropped, its size is wrong."
        )
    corner = np.where(np.array([cx, cy]) < np.array(camera.size) / 2, camera.size, 0)
    pixel = [cx, cy] + _LEAST_USED_SHARE * (corner - [cx, cy])
    if not np.linalg.norm(camera.project(camera.centre + camera.rays(pixel)) - pixel) < 1:
        return f"The distortion of {camera.name} folds inside its picture. Check its model and its coefficients."
    return None


def layout_doubts(rig: Rig) -> Iterator[str]:
    """Sentences on cameras that stand in one place, or look away from the others."""
    for first, second in itertools.combinations(rig.cameras, 2):
        if np.linalg.norm(first.centre - second.centre) < _SAME_PLACE_M:
            yield f"{first.name} and {second.name} stand in the same place. Check their translations, and input.unit."
            return
    axes = [np.linspace(low, high, 24) for low, high in zip(rig.volume.lower_m, rig.volume.upper_m, strict=True)]
    points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)
    seen = np.array([camera.sees(points) for camera in rig.cameras])
    for camera, own in zip(rig.cameras, seen, strict=True):
        shared = seen.sum(axis=0) - own >= max(views_needed(len(seen) - 1), 1)
        if shared.any() and not (own & shared).any():
            yield f"{camera.name} sees nothing of what the other cameras share. Check its rotation and translation."
