"""Which of a bag's image topics belong to one camera, which of them to use, and what the camera is called."""

import re
from collections.abc import Callable, Iterable

from mocap_ros.formats.camera_info import is_rectified

Space = tuple[str, ...]  # a namespace

# From the transport that has lost least. An old `zstd` topic has no stamps.
TRANSPORTS = ("compressed", "zstd", "ffmpeg", "foxglove", "h264", "h265", "hevc", "video", "compressed_video", "theora")
_ROLES = {"silhouette": "masks", "mask": "masks", "background": "backgrounds"}
_NOT_CAMERAS = {"depth", "compresseddepth", "disparity", "confidence", "overlay", "debug"}
_COLOUR = {"color", "colour", "rgb"}
_GREY = re.compile(r"(infra|infrared|ir|mono|gray|grey)[0-9]?")
_VERSIONS = {"image", "raw", "rect", "rectified", "preview"}
_STEREO = {"left", "right", "stereo"}


def parts_of(topic: str) -> Space:
    """The parts of a topic's name, without its transport."""
    parts = tuple(part for part in topic.split("/") if part)
    return parts[:-1] if len(parts) > 1 and parts[-1] in TRANSPORTS else parts


def split(topic: str) -> tuple[Space, str]:
    """The namespace of the stream that an image topic belongs to, and the topic's role."""
    *space, leaf = parts_of(topic) or ("",)
    if leaf in _ROLES:
        return tuple(space), _ROLES[leaf]
    # In /images/left or /image_2 the last part is the camera's own name.
    generic = "image" in leaf.split("_") and not any(letter.isdigit() for letter in leaf)
    return tuple(space) if generic else (*space, leaf), "images"


def info_space(topic: str) -> Space:
    """Where a driver publishes CameraInfo: in /cam for /cam/image_raw, /cam/image_raw/ffmpeg and /cam/h264."""
    parts = tuple(part for part in topic.split("/") if part)
    return parts[:-2] if len(parts) > 1 and parts[-1] in TRANSPORTS and "image" in parts[-2] else parts[:-1]


def shows_scene(topic: str) -> bool:
    """Whether a topic is named like a camera's own pictures. /depth_camera/image_raw and /depth1/rgb/image are."""
    last_stream = re.split(r"/(?:color|colour|rgb)(?=/)", topic.lower())[-1]
    return _NOT_CAMERAS.isdisjoint(_words([re.sub("depth_?cam", "cam", last_stream)]))


def best_topics(topics: Iterable[str], has_colour: Callable[[str], bool]) -> dict[Space, str]:
    """For each namespace the topic that has lost least. `has_colour` is only asked where there is a choice."""
    spaces: dict[Space, list[str]] = {}
    for topic in sorted(topics, key=_preference):
        spaces.setdefault(split(topic)[0], []).append(topic)
    return {space: next(filter(has_colour, each), each[0]) if each[1:] else each[0] for space, each in spaces.items()}


def main_streams(streams: dict[Space, str]) -> list[Space]:
    """One stream of each device: of /a/color, /a/infra1 and /a/left_gray, the first.

    The two eyes of a device without a colour stream both count.
    """
    colour = {_device(space) for space in streams if _COLOUR.intersection(_words(space))}
    plain = {_device(space) for space in streams if not _is_grey(space)}
    devices: dict[Space, Space] = {}
    for space in sorted(streams, key=lambda space: _stream_preference(space, streams[space])):
        device = _device(space)
        if len(device) > 1 and device[-1] in _STEREO and device[:-1] in colour:
            device = device[:-1]
        elif device not in plain:
            device += tuple(filter(_GREY.fullmatch, _words(space)))
        devices.setdefault(device, space)
    return list(devices.values())


def camera_names(spaces: Iterable[Space]) -> dict[Space, str]:
    """For each namespace, the parts that tell it from the others: "left" for /rig/left/color."""
    ordered = sorted(spaces)
    shared = set.intersection(*map(set, ordered)) if len(ordered) > 1 else set()
    names = ["_".join(part for part in space if part not in shared) for space in ordered]
    if len(set(names)) < len(names) or not all(names):
        names = ["_".join(space) or "camera" for space in ordered]
    return {
        space: name if names.count(name) == 1 else "/".join(space) for space, name in zip(ordered, names, strict=True)
    }


def _words(parts: Iterable[str]) -> list[str]:
    return re.split("[/_]", "/".join(parts).lower())


def _device(space: Space) -> Space:
    return tuple(word for word in _words(space) if word not in _COLOUR | _VERSIONS and not _GREY.fullmatch(word))


def _is_grey(parts: Iterable[str]) -> bool:
    return any(map(_GREY.fullmatch, _words(parts)))


def _preference(topic: str) -> tuple[bool, bool, bool, int, str]:
    leaf = topic.rpartition("/")[2]
    transport = TRANSPORTS.index(leaf) if leaf in TRANSPORTS else 0 if "compressed" in leaf else -1
    return _is_grey([topic]), is_rectified(topic), "image_raw" not in topic, transport, topic


def _stream_preference(space: Space, topic: str) -> tuple[object, ...]:
    words = _words(space)
    return _is_grey(space), _COLOUR.isdisjoint(words), "preview" in words, *_preference(topic)
