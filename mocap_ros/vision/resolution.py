"""The working resolution: enough pixels on a person, and no more."""

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.rig.camera import Camera
from mocap_ros.rig.volume import USUAL_DISTANCE_M, Volume
from mocap_ros.settings import Settings

Size = tuple[int, int]

_STATURE_M = 1.75
_SMALLEST_SIDE_PX = 240


def working_size(camera: Camera, volume: Volume, settings: Settings, moves: bool = False) -> Size:
    """The camera's size, divided by the largest whole number that leaves a person tall enough.

    The person stands in the middle of the volume, and must keep `silhouette.person_height_px`. A camera that
    `moves` will not stay as near to that place as it may begin.
    """
    distance_m = max(float(np.linalg.norm(volume.centre_m - camera.centre)), USUAL_DISTANCE_M if moves else 1.0)
    height_px = camera.focal_px * _STATURE_M / distance_m
    factor = int(min(height_px / settings.silhouette.person_height_px, min(camera.size) / _SMALLEST_SIDE_PX))
    return camera.size if factor < 2 else (round(camera.size[0] / factor), round(camera.size[1] / factor))


def shrink(pixels: Array, size: Size) -> Array:
    """An image scaled to `size` (width, height) by averaging; the same array if it has that size already.

    A mask comes back with grey edges: threshold it at 128.
    """
    # Only halving has a fast path among OpenCV's area filters. What remains is too little to alias.
    while pixels.shape[1] >= 2 * size[0] and pixels.shape[0] >= 2 * size[1]:
        pixels = cv2.resize(pixels, (pixels.shape[1] // 2, pixels.shape[0] // 2), interpolation=cv2.INTER_AREA)
    if pixels.shape[1::-1] == tuple(size):
        return pixels
    return cv2.resize(pixels, size, interpolation=cv2.INTER_LINEAR)
