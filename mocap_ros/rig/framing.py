"""A camera whose footage was scaled, cropped or turned since it was calibrated. The model follows the pixels."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np

from mocap_ros.errors import MocapError
from mocap_ros.rig.camera import Camera

Size = tuple[int, int]

# Codecs round sides to multiples of 16, which changes the shape of a picture by less than this.
_SHAPE_TOLERANCE = 0.015
_log = logging.getLogger(__name__)


def same_shape(size: Size, other: Size) -> bool:
    """Whether one picture can be the other, scaled."""
    return abs(size[0] * other[1] / (size[1] * other[0]) - 1) <= _SHAPE_TOLERANCE


def cropped(camera: Camera, left: float, top: float, size: Size) -> Camera:
    """The camera of a part of the image."""
    return replace(camera, size=size, matrix=np.array([[1, 0, -left], [0, 1, -top], [0, 0, 1]]) @ camera.matrix)


def turned(camera: Camera, clockwise_deg: int) -> Camera:
    """The camera of the image turned by a multiple of 90 degrees. An odd number of quarter turns loses the skew."""
    quarter = np.array([[0.0, -1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, 1.0]])
    for _ in range(clockwise_deg // 90 % 4):
        (fx, skew, cx), (_, fy, cy), _ = camera.matrix
        distortion = np.pad(camera.distortion, (0, max(0, 4 - len(camera.distortion))))
        if not camera.fisheye:
            distortion[2:4] = distortion[3], -distortion[2]
        camera = replace(
            camera,
            size=camera.size[::-1],
            matrix=np.array(
                [[fy, 0 if clockwise_deg % 180 else skew, camera.size[1] - 1 - cy], [0, fx, cx], [0, 0, 1]]
            ),
            distortion=distortion,
            rotation=quarter @ camera.rotation,
            translation=quarter @ camera.translation,
        )
    return camera


def swivelled(camera: Camera, angles_deg: Sequence[float]) -> Camera:
    """The camera turned in its place, by a rotation vector in its own optical frame."""
    undo = cv2.Rodrigues(np.radians(np.array(angles_deg, float)))[0].T
    return replace(camera, rotation=undo @ camera.rotation, translation=undo @ camera.translation)


def fit_to_footage(
    camera: Camera, size: Size, tag_deg: int = 0, turn_deg: int | None = None, crop_px: Sequence[float] = ()
) -> Camera:
    """The camera of footage that is shown at `size`, after the turn `tag_deg` of its rotation tag.

    `turn_deg` and `crop_px` are the settings of those names. What they leave open is assumed with a notice where
    the sizes allow one reading, and refused otherwise.
    """
    name, sizes = camera.name, f"is {size[0]}x{size[1]}, but was calibrated at {camera.size[0]}x{camera.size[1]}"
    if turn_deg is None:
        turn_deg = 0
        if not crop_px and not same_shape(size, camera.size) and same_shape(size[::-1], camera.size):
            if tag_deg % 180 == 0:
                raise MocapError(
                    f"The footage of {name} {sizes}: it was turned, and nothing says which way. Set "
                    f"input.turns_deg to '{name}=90' if it was turned clockwise, or to '{name}=270'."
                )
            turn_deg = tag_deg
            _log.warning("The footage of %s %s: turned by %d degrees, as its rotation tag says.", name, sizes, tag_deg)
    unturned = size[::-1] if turn_deg % 180 else size
    if crop_px:
        left, top, width, height = (*crop_px, *unturned)[:4]
        camera = cropped(camera, left, top, (round(width), round(height)))
    elif not same_shape(unturned, camera.size):
        left, top = (camera.size[0] - unturned[0]) / 2, (camera.size[1] - unturned[1]) / 2
        centred = f" ('{name}={left:g} {top:g}' if it was cut from the middle)" if min(left, top) >= 0 else ""
        raise MocapError(
            f"The footage of {name} {sizes}, which is another shape. If it is another camera's, set input.pairs. "
            f"If it was cropped or stretched, set input.crops_px "
            f"to the part that it shows{centred}, or to '{name}=0 0 {camera.size[0]} {camera.size[1]}' if it shows all."
        )
    elif unturned != camera.size:
        _log.warning("The footage of %s %s: taken as scaled. If it was cropped, set input.crops_px.", name, sizes)
    return turned(camera.resized(unturned), turn_deg)
