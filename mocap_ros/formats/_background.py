"""Pictures of the empty scene for a recording, even for one that never shows it."""

import logging

from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError
from mocap_ros.formats.recording import Recording
from mocap_ros.vision.background import without_movers
from mocap_ros.vision.resolution import Size

_MOST_PICTURES = 20
_LONGEST_LOOK_S = 60.0
_log = logging.getLogger(__name__)


def background_of(recording: Recording, camera: int, size: Size | None = None) -> list[Array]:
    """The recording's pictures of the empty scene, or else some made from its first minute."""
    pictures = recording.empty_scene(camera, size)
    if pictures:
        return pictures
    name, stride = recording.rig.names[camera], 1
    _log.info("%s has no empty scene: one is made from the recording.", name)
    for index, frame in enumerate(filter(None, recording.frames(camera, size))):
        if index % stride == 0:
            pictures.append(frame.pixels)
        if len(pictures) > _MOST_PICTURES:
            pictures, stride = pictures[::2], 2 * stride
        if frame.time_s > _LONGEST_LOOK_S:
            break
    if not pictures:
        raise MocapError(f"Camera '{name}' has no frames. Leave it out with --cameras.")
    return without_movers(pictures)
