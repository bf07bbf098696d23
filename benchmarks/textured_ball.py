"""A rendered surface whose every correspondence is known: a textured ball before three close cameras."""

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.methods.metaballs._stereo.matching import PIXELS
from mocap_ros.methods.metaballs._stereo.surface import Surface, match_surface
from mocap_ros.rig.camera import Camera

RADIUS_M = 0.35
CENTRE = np.array([0.0, 0.0, 1.0])
_SUBSAMPLES = 2
_WAVES = 24


def close_cameras(size: tuple[int, int] = (200, 200), focal_px: float = 600.0) -> list[Camera]:
    """Three cameras with barrel distortion, 0.3 m apart and 3 m from the ball along +x."""
    cameras = []
    for number, centre in enumerate(np.array([(3.0, -0.15, 1.25), (3.0, 0.15, 1.25), (3.0, 0.0, 1.51)]), start=1):
        forward = (CENTRE - centre) / np.linalg.norm(CENTRE - centre)
        right = np.cross(forward, (0, 0, 1)) / np.linalg.norm(forward[:2])
        rotation = np.array([right, np.cross(forward, right), forward])
        focal = focal_px * (0.96 + 0.02 * number)
        matrix = np.array([[focal, 0, size[0] / 2], [0, focal, size[1] / 2], [0, 0, 1]])
        cameras.append(
            Camera(f"cam0{number}", size, matrix, np.array([-0.2, 0.05, 0, 0]), rotation, -rotation @ centre)
        )
    return cameras


def points_on_ball(camera: Camera, pixels: Array, centre: Array = CENTRE) -> Array:
    """Where the rays of pixels (..., 2) hit the ball; NaN where they miss."""
    rays, offset = camera.rays(pixels), centre - camera.centre
    along = rays @ offset
    squared = RADIUS_M**2 - offset @ offset + along**2
    return camera.centre + rays * (along - np.sqrt(np.where(squared > 0, squared, np.nan)))[..., None]


def photograph(
    camera: Camera, random: np.random.Generator, noise: float, centre: Array = CENTRE
) -> tuple[Array, Array]:
    """A BGR image with a gain, offset and noise of its own, and its mask. The texture has waves of 3 to 12 cm."""
    fine = camera.resized((_SUBSAMPLES * camera.size[0], _SUBSAMPLES * camera.size[1]))
    points = points_on_ball(fine, np.stack(np.meshgrid(*map(np.arange, fine.size)), axis=-1), centre) - centre
    paint = np.random.default_rng(0)
    waves = paint.normal(size=(3, _WAVES))
    waves *= 2 * np.pi / paint.uniform(0.03, 0.12, _WAVES) / np.linalg.norm(waves, axis=0)
    texture = 120 + 9 * np.sin((points @ waves + paint.uniform(0, 7, _WAVES)).astype(np.float32)).sum(axis=-1)
    grey = cv2.resize(np.nan_to_num(texture, nan=60.0), camera.size, interpolation=cv2.INTER_AREA)
    grey = random.uniform(0.8, 1.2) * grey + random.uniform(-10, 10) + random.normal(0, noise, grey.shape)
    mask = 255 * np.isfinite(texture[::_SUBSAMPLES, ::_SUBSAMPLES]).astype(np.uint8)
    return cv2.cvtColor(np.clip(np.round(grey), 0, 255).astype(np.uint8), cv2.COLOR_GRAY2BGR), mask


def match_ball(cameras: list[Camera], noise: float, centre: Array = CENTRE, seed: int = 0) -> Surface:
    random = np.random.default_rng(seed)
    images, masks = zip(*(photograph(camera, random, noise, centre) for camera in cameras), strict=True)
    return match_surface(cameras, images, masks, (1.5, 5.0))


def matching_errors_px(surface: Surface) -> Array:
    """How far each match (N, search cameras) lies from the true image of its template pixel."""
    pixels, matches = surface.matched()
    true = points_on_ball(surface.cameras[0], pixels)
    found = matches[:, PIXELS : PIXELS + 4].reshape(-1, 2, 2)
    misses = [found[:, index] - camera.project(true) for index, camera in enumerate(surface.cameras[1:])]
    return np.linalg.norm(misses, axis=2).T


def covered_share(surface: Surface) -> float:
    """The share of the grid's nodes in the region of interest that were matched."""
    return len(surface.matched()[0]) / np.count_nonzero(
        surface.triplet.regions[0, :: surface.step_px, :: surface.step_px]
    )
