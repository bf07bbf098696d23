"""How badly a pose explains the silhouettes, measured alike for every method."""

from collections.abc import Sequence

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.methods.limber import pixel_size_m
from mocap_ros.tracking.interface import View

_CELL_M, _CELLS = 0.025, 112  # of a window around the pelvis
# Between two joints, drawn on to this share of their distance: a radius that holds the flesh and clothes, in metres.
_STROKES = (
    (0, 1, 1.0, 0.2), (1, 2, 1.2, 0.15), (3, 4, 1.0, 0.11), (6, 7, 1.0, 0.11), (4, 5, 1.5, 0.09), (7, 8, 1.5, 0.09),
    (9, 10, 1.0, 0.14), (12, 13, 1.0, 0.14), (10, 11, 1.0, 0.11), (13, 14, 1.0, 0.11),
    (11, 11, 1.0, 0.24), (14, 14, 1.0, 0.24),
)  # fmt: skip
_LIMB_CELLS = 3  # the thickness of a limb
_NEAR_CELLS = 16  # foreground further from the body is somebody else


def misfit_m2(joints: Array, views: Sequence[View | None]) -> float:
    """The foreground beside the body, and the limbs that lie on background: an area, averaged over the cameras."""
    areas = [_misfit_cells(joints, view) for view in views if view and view.mask is not None]
    return _CELL_M**2 * sum(areas) / max(len(areas), 1)


def _misfit_cells(joints: Array, view: View) -> int:
    pixels, scale = view.camera.project(joints), pixel_size_m(view.camera, joints[0]) / _CELL_M
    if view.mask is None or not np.isfinite(pixels).all():
        return 0
    shift, size = _CELLS / 2 - scale * pixels[0], (_CELLS, _CELLS)
    to_window = np.column_stack([scale * np.eye(2), shift])
    mask = cv2.warpAffine(view.mask, to_window, size, flags=cv2.INTER_NEAREST, borderValue=(1,))  # 1 says nothing
    places, (body, bones) = np.clip(scale * pixels + shift, -1e3, 1e3).tolist(), np.zeros((2, *size), np.uint8)
    for first, second, share, radius_m in _STROKES:
        (x, y), (to_x, to_y) = places[first], places[second]
        start, end = (round(x), round(y)), (round(x + share * (to_x - x)), round(y + share * (to_y - y)))
        cv2.line(body, start, end, (1,), round(2 * radius_m / _CELL_M))
        cv2.line(bones, start, (round(to_x), round(to_y)), (1,))
    beside = (mask == 255) & (cv2.dilate(body, np.ones((2 * _NEAR_CELLS + 1,) * 2, np.uint8)) > body)
    astray = (bones > 0) & (cv2.dilate(mask, np.ones((3, 3), np.uint8)) == 0)
    return int(np.count_nonzero(beside) + _LIMB_CELLS * np.count_nonzero(astray))
