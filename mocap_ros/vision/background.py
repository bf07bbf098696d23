"""Pictures of the empty scene for a recording, even for one that never shows it."""

import itertools

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError
from mocap_ros.formats.recording import Recording
from mocap_ros.vision.resolution import Size

_MOST_PICTURES = 32


def background_of(recording: Recording, camera: int, size: Size | None = None) -> list[Array]:
    """The recording's pictures of the empty scene, or else one made from its frames."""
    pictures = recording.empty_scene(camera, size)
    if pictures:
        return pictures
    stride = max(1, (recording.frame_count or 0) // _MOST_PICTURES)
    frames = (frame.pixels for frame in recording.frames(camera, size) if frame is not None)
    pictures = list(itertools.islice(frames, 0, 2 * _MOST_PICTURES * stride, stride))
    if not pictures:
        raise MocapError(f"Camera '{recording.rig.names[camera]}' has no frames. Leave it out with --cameras.")
    return [np.median(pictures, axis=0).astype(np.uint8)]
