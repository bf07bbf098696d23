"""The violation of brightness constancy and its Jacobian: equations 7 and 10 of the paper."""

from dataclasses import dataclass

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.kinematics import cross, rotate
from mocap_ros.compiled import inline_kernel, loop_kernel
from mocap_ros.rig.camera import Camera
from mocap_ros.rig.lens import project_point

# A point's row. With its image motion m = A @ twist, for the 2 x 6 matrix A that comes first,
# its linearised squared residual, a mean over the colour channels, is
# |e + G m|^2 = ERROR + 2 PULL . m + m . TENSOR m.
TENSOR, PULL, ERROR, ROW_SIZE = 12, 15, 17, 18
_PROBE_M = 1e-5


@dataclass(frozen=True, eq=False)
class Picture:
    """A smoothed window of an image: `pixels` (H, W, channels), float32, at (image pixel - corner) * scale."""

    pixels: Array
    corner: Array
    scale: float


def pyramid(window: Array, corner: Array, levels: int, smoothing_px: float) -> list[Picture]:
    """The window, smoothed by a Gaussian, then halved again and again."""
    images = [cv2.GaussianBlur(window, (0, 0), smoothing_px)]
    while len(images) < levels:
        images.append(cv2.pyrDown(images[-1]))
    return [Picture(np.atleast_3d(image), corner, 0.5**level) for level, image in enumerate(images)]


def linearise(
    camera: Camera, picture: Picture, placed: tuple[Array, Array], parts: Array, sphere: Array, expected: Array
) -> tuple[Array, Array]:
    """Rows (N, ROW_SIZE) and colours (N, channels) of the points `sphere` (N, 3) of `parts` (N,), once `placed`.

    The residual e is the picture's colour where a point projects, less `expected`. A point that misses the
    picture gets NaN.
    """
    rows, colours = np.empty((len(parts), ROW_SIZE)), np.empty_like(expected)
    pixels, corner, scale = picture.pixels, picture.corner, picture.scale
    _linearise(camera.packed, pixels, corner, scale, *placed, parts, sphere, expected, rows, colours)
    return rows, colours


@inline_kernel
def _spline(pixels: Array, x: float, y: float, channel: int) -> tuple[float, float, float]:
    """A quadratic B-spline through the pixels and its gradient, which unlike a bilinear one is continuous."""
    column, row = int(x + 0.5), int(y + 0.5)
    x, y = x - column, y - row
    weights, slopes = (0.5 * (0.5 - y) ** 2, 0.75 - y * y, 0.5 * (0.5 + y) ** 2), (y - 0.5, -2 * y, y + 0.5)
    value = along = down = 0.0
    for k in range(3):
        a = pixels[row + k - 1, column - 1, channel]
        b = pixels[row + k - 1, column, channel]
        c = pixels[row + k - 1, column + 1, channel]
        line = 0.5 * (0.5 - x) ** 2 * a + (0.75 - x * x) * b + 0.5 * (0.5 + x) ** 2 * c
        value += weights[k] * line
        down += slopes[k] * line
        along += weights[k] * ((x - 0.5) * a - 2 * x * b + (x + 0.5) * c)
    return value, along, down


@loop_kernel
def _linearise(
    camera: Array,
    pixels: Array,
    corner: Array,
    scale: float,
    centres: Array,
    axes: Array,
    parts: Array,
    sphere: Array,
    expected: Array,
    rows: Array,
    colours: Array,
) -> None:
    """The chain rule of section 4: image gradient, camera Jacobian, and a point's motion v + w x p under a twist."""
    height, width, channels = pixels.shape
    for i in range(len(parts)):
        part = parts[i]
        x, y, z = rotate(axes, part, (sphere[i, 0], sphere[i, 1], sphere[i, 2]))
        x, y, z = x + centres[part, 0], y + centres[part, 1], z + centres[part, 2]
        u, v, depth = project_point(camera, x, y, z)
        column, row = (u - corner[0]) * scale, (v - corner[1]) * scale
        if not (depth > 0 and 0.5 <= column < width - 1.5 and 0.5 <= row < height - 1.5):
            rows[i, ERROR] = np.nan
            for channel in range(channels):
                colours[i, channel] = np.nan
            continue
        for k in range(3):
            moved = project_point(camera, x + _PROBE_M * (k == 0), y + _PROBE_M * (k == 1), z + _PROBE_M * (k == 2))
            rows[i, k], rows[i, 6 + k] = (moved[0] - u) * scale / _PROBE_M, (moved[1] - v) * scale / _PROBE_M
        for k in (0, 6):
            rows[i, k + 3], rows[i, k + 4], rows[i, k + 5] = cross(
                (x, y, z), (rows[i, k], rows[i, k + 1], rows[i, k + 2])
            )
        for k in range(TENSOR, ROW_SIZE):
            rows[i, k] = 0.0
        for channel in range(channels):
            colours[i, channel], along, down = _spline(pixels, column, row, channel)
            error = colours[i, channel] - expected[i, channel]
            terms = (along * along, along * down, down * down, along * error, down * error, error * error)
            for k in range(6):
                rows[i, TENSOR + k] += terms[k] / channels
