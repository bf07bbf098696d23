"""The empty scene of a video, told by its content: files get swapped and turned without their empty scenes."""

import itertools
import logging
from collections.abc import Iterable

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError
from mocap_ros.formats.video import Footage
from mocap_ros.rig.framing import Size, same_shape
from mocap_ros.vision.resolution import shrink

_FRAMES = 12
_USUAL_LENGTH = 30  # frames; from a longer video the pictures are taken further apart
_MIRRORED = 4  # in place of a number of quarter turns
_THUMBNAIL = (64, 64)
_SAME_SCENE = 0.35  # pictures of one scene correlate by 0.65 or more, those of two by 0.15 or less
_log = logging.getLogger(__name__)


def empty_scene_of(video: Footage, own: Footage, others: Iterable[Footage], size: Size) -> list[Array]:
    """Pictures at `size` from `own`, unless one of `others`, or a turned one, is plainly the video's scene."""
    first = next(video.frames(size), None)
    fits = same_shape(own.size, video.size)
    pictures = _pictures(own, 0, size, _FRAMES) if fits else []
    if first is None or (pictures and _likeness(pictures[0], first.pixels) > _SAME_SCENE):
        return pictures
    options = [
        (_likeness(picture, first.pixels), scene, turns)
        for scene in (own, *others)
        for turns in range(_MIRRORED + 1)
        if same_shape(scene.size[::-1] if turns % 2 else scene.size, video.size)
        for picture in _pictures(scene, turns, size, 1)
    ]
    likeness, scene, turns = max(options, key=lambda option: option[0], default=(0.0, own, 0))
    if likeness > _SAME_SCENE:
        how = ", mirrored" if turns == _MIRRORED else f", turned by {90 * turns}" * bool(turns)
        _log.warning("The empty scene of %s is %s%s.", video.path, scene.path, how)
        return _pictures(scene, turns, size, _FRAMES)
    if not fits:
        raise MocapError(
            f"{own.path} is {own.size[0]}x{own.size[1]}, but {video.path} is {video.size[0]}x{video.size[1]}. "
            "Crop and turn the empty scene like the video, or remove it."
        )
    _log.warning("%s does not look like the scene of %s. If the camera has moved, remove it.", own.path, video.path)
    return pictures


def _pictures(scene: Footage, clockwise_turns: int, size: Size, count: int) -> list[Array]:
    step = min(max(1, len(scene.times_s) // _USUAL_LENGTH), 4) if count > 1 else 1
    frames = itertools.islice(scene.frames(size[::-1] if clockwise_turns % 2 else size), 0, step * count, step)
    if clockwise_turns == _MIRRORED:
        return [cv2.flip(frame.pixels, 1) for frame in frames]
    return [np.ascontiguousarray(np.rot90(frame.pixels, -clockwise_turns)) for frame in frames]


def _likeness(first: Array, second: Array) -> float:
    """The correlation of two pictures' detail, clipped so that a person's strong edges do not outweigh the room.

    Pictures without detail are alike.
    """
    details = []
    for picture in (first, second):
        grey = cv2.cvtColor(shrink(picture, _THUMBNAIL), cv2.COLOR_BGR2GRAY).astype(np.float32)
        details.append(np.clip(grey - cv2.blur(grey, (5, 5)), -3, 3).ravel())
    energies = [float(detail @ detail) / len(detail) for detail in details]
    return (
        1.0
        if energies[0] < 0.25
        else float(details[0] @ details[1] / len(details[0]) / np.sqrt(np.prod(energies) + 1e-9))
    )
