"""The paper's alternative to perspective: orthographic projection."""

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.rig.camera import Camera

_FAR_M = 1e4  # from here, perspective changes a body's image by a hundredth of a pixel
_PROBE_M = 1e-3


def orthographic(camera: Camera, anchor: Array) -> Camera:
    """A scaled orthographic camera that looks along the ray to `anchor`, and agrees with `camera` around it."""
    forward = (anchor - camera.centre) / np.linalg.norm(anchor - camera.centre)
    sideways = np.cross(camera.rotation[1], forward)
    across = np.array([sideways, np.cross(forward, sideways)]) / np.linalg.norm(sideways)
    pixel, *moved = camera.project(np.vstack([anchor, anchor + _PROBE_M * across]))
    if not np.isfinite([pixel, *moved]).all():
        return camera
    gradients = (np.array(moved) - pixel).T @ across / _PROBE_M  # of the column and the row, in the world
    down = gradients[1] / np.linalg.norm(gradients[1])
    rotation = np.array([np.cross(down, forward), down, forward])
    matrix = np.vstack([np.column_stack([_FAR_M * gradients @ rotation[:2].T, pixel]), (0, 0, 1)])
    return Camera(camera.name, camera.size, matrix, rotation=rotation, translation=(0, 0, _FAR_M) - rotation @ anchor)
