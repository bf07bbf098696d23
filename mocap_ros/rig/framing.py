"""A camera whose footage was scaled, cropped or turned since it was calibrated. The model follows the pixels."""

import functools
import logging
from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError
from mocap_ros.rig.camera import Camera

Size = tuple[int, int]

# Codecs round sides to multiples of 16, which changes the shape of a picture by less than this.
_SHAPE_TOLERANCE = 0.015
# Lenses are centred to a few percent of the picture's side. These are shares of half a side.
_CENTRED, _OFF_CENTRE = 0.12, 0.18
_USUAL_WIDTHS = (320, 424, 640, 800, 848, 960, 1024, 1280, 1440, 1600, 1920, 2560, 3840)
_log = logging.getLogger(__name__)


def same_shape(size: Size, other: Size) -> bool:
    """Whether one picture can be the other, scaled."""
    return abs(size[0] * other[1] / (size[1] * other[0]) - 1) <= _SHAPE_TOLERANCE


def off_centre(matrix: Array, size: Size) -> Array:
    """How far the principal point is from the middle in x and y, as the logarithm of their ratio."""
    return np.asarray(np.abs(np.log(np.maximum(2 * matrix[:2, 2] + 1, 1e-9) / np.maximum(size, 1))))


def is_centred(matrix: Array, size: Size) -> bool:
    """Whether the principal point is where a lens has it in a whole picture of this size."""
    return bool(off_centre(matrix, size).max() < _CENTRED)


def calibrated_size(name: str, matrix: Array, stated: Size) -> Size:
    """The stated size, unless the principal point is far from its middle, and in that of it swapped or scaled.

    A crop moves the principal point too, but hardly ever to just such a place.
    """
    if off_centre(matrix, stated).min() < _OFF_CENTRE or max(stated) % 8:  # no camera has such a mode
        return stated
    width, height = stated
    binned = [(width * up // down, height * up // down) for up, down in ((1, 2), (1, 3), (1, 4), (2, 1), (4, 1))]
    scales = [side / max(stated) for side in _USUAL_WIDTHS if max(stated) in _USUAL_WIDTHS]
    others = [(height, width), *binned, *((round(width * scale), round(height * scale)) for scale in scales)]
    errors = [float(off_centre(matrix, size).max()) + 0.05 * (index > len(binned)) for index, size in enumerate(others)]
    size = others[int(np.argmin(errors))]
    if not is_centred(matrix, size):
        return stated
    _warn_of_size(name, stated, size)
    return size


@functools.lru_cache(maxsize=1024)  # a live camera says it again and again
def _warn_of_size(name: str, stated: Size, size: Size) -> None:
    _log.warning(
        "The calibration of %s says %dx%d, but its principal point is that of %dx%d: taken as made at that size. "
        "If its picture is cropped instead, set input.crops_px to '%s=0 0'.",
        *(name, *stated, *size, name),
    )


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
    camera: Camera,
    size: Size,
    tag_deg: int = 0,
    turn_deg: int | None = None,
    crop_px: Sequence[float] = (),
    crops_centrally: bool = False,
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
    if crops_centrally and not crop_px and not same_shape(unturned, camera.size):
        spare = np.subtract(camera.size, unturned)
        if spare.min() >= 0:
            crop_px = tuple(spare / 2)
            _log.warning("The footage of %s %s: taken as cut from the middle (input.crops_px).", name, sizes)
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
