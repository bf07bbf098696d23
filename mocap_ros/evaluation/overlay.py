"""Skeletons drawn over a camera's picture."""

from collections.abc import Iterable

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body._landmarks import LINES, POINT_NAMES, points_of
from mocap_ros.body.joints import JOINT, JOINT_NAMES
from mocap_ros.rig.camera import Camera
from mocap_ros.tracking.interface import Person

_Colour = tuple[int, int, int]  # BGR
_SIDE_COLOURS: dict[str, _Colour] = {"left": (40, 160, 255), "right": (255, 190, 70)}
_MIDDLE: _Colour = (245, 245, 245)
_TRUTH: _Colour = (110, 230, 90)
_OUTLINE: _Colour = (25, 25, 25)
_COLOURS = [_SIDE_COLOURS.get(name.split("_")[0], _MIDDLE) for name in POINT_NAMES]
_STARTS, _ENDS = np.array(LINES).T
_ALONG = np.linspace(0.0, 1.0, 5)[:, None]  # a lens bends straight bones
_SHIFT = 4  # bits of sub-pixel precision
_FARTHEST_PX = 1e5


def draw_people(image: Array, camera: Camera, people: Iterable[Person], truth: Iterable[Array] = ()) -> Array:
    """A BGR copy of `image` (BGR or grey, of any scale) with the people on it: left orange, right blue.

    `truth` holds joints (15, 3), which are drawn thin and green.
    """
    canvas = cv2.cvtColor(image, cv2.COLOR_GRAY2BGR) if image.ndim == 2 else image.copy()
    camera = camera.resized((canvas.shape[1], canvas.shape[0]))
    width = max(1, round(min(camera.size) / 240))
    for person in people:
        bones = _project_bones(camera, points_of(person.joints, person.landmarks))
        cv2.polylines(canvas, [line for _, line in bones], False, _OUTLINE, width + 2, cv2.LINE_AA, _SHIFT)
        for joint, line in bones:
            cv2.polylines(canvas, [line], False, _COLOURS[joint], width, cv2.LINE_AA, _SHIFT)
            radius = width + 1 if joint < len(JOINT_NAMES) else width // 2
            cv2.circle(canvas, line[-1].tolist(), radius << _SHIFT, _COLOURS[joint], -1, cv2.LINE_AA, _SHIFT)
        if (neck := dict(bones).get(JOINT["head"])) is not None:
            x, y = (neck[-1] >> _SHIFT).tolist()
            draw_label(canvas, str(person.id), (x + 5 * width, y - 5 * width))
    for joints in truth:
        lines = [line for _, line in _project_bones(camera, points_of(joints))]
        cv2.polylines(canvas, lines, False, _TRUTH, max(1, width // 2), cv2.LINE_AA, _SHIFT)
    return np.asarray(canvas)


def draw_label(canvas: Array, text: str, corner: tuple[int, int]) -> None:
    """Write light text on a dark plate; `corner` is its lower left."""
    scale = max(0.35, min(canvas.shape[:2]) / 1000)
    thickness = max(1, round(1.5 * scale))
    (width, height), below = cv2.getTextSize(text, cv2.FONT_HERSHEY_SIMPLEX, scale, thickness)
    x, y = corner
    cv2.rectangle(canvas, (x - 2, y - height - 2), (x + width + 2, y + below), _OUTLINE, -1)
    cv2.putText(canvas, text, corner, cv2.FONT_HERSHEY_SIMPLEX, scale, _MIDDLE, thickness, cv2.LINE_AA)


def _project_bones(camera: Camera, points: Array) -> list[tuple[int, Array]]:
    """Fixed-point polylines of the bones that the camera can image, each after the point at which it ends."""
    pixels = camera.project(points[_STARTS, None] * (1 - _ALONG) + points[_ENDS, None] * _ALONG)
    drawable = (np.abs(pixels) < _FARTHEST_PX).all(axis=(1, 2))
    lines = np.round(pixels[drawable] * (1 << _SHIFT)).astype(np.int32)
    return list(zip(_ENDS[drawable].tolist(), lines, strict=True))
