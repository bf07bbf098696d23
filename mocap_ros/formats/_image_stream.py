"""One topic's pictures, be its messages stills or the packets of a video codec. Bags and nodes both read them so."""

import re
from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any

import av
from av.video.reformatter import VideoReformatter

from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError
from mocap_ros.formats._bit_depth import RangeInUse
from mocap_ros.formats.image_encodings import Picture, bgr_or_grey, data_of, description_of, has_lost_colour
from mocap_ros.rig.camera import MAX_IMAGE_SIDE_PX

# The messages of image transports that are not part of ROS itself.
_FOXGLOVE = "builtin_interfaces/Time timestamp\nstring frame_id\nuint8[] data\nstring format"
OTHER_TYPES = {
    "ffmpeg_image_transport_msgs/msg/FFMPEGPacket": "std_msgs/Header header\nint32 width\nint32 height\n"
    "string encoding\nuint64 pts\nuint8 flags\nbool is_bigendian\nuint8[] data",
    "foxglove_msgs/msg/CompressedVideo": _FOXGLOVE,
    "foxglove_msgs/msg/CompressedImage": _FOXGLOVE,
    "theora_image_transport/msg/Packet": "std_msgs/Header header\nuint8[] data\nint32 b_o_s\nint32 e_o_s\n"
    "int64 granulepos\nint64 packetno",
}
IMAGE_TYPES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage", *OTHER_TYPES)
TRANSPORT_TYPES = {  # what a topic's last part promises
    "compressed": "sensor_msgs/msg/CompressedImage",
    "zstd": "sensor_msgs/msg/CompressedImage",
    "ffmpeg": "ffmpeg_image_transport_msgs/msg/FFMPEGPacket",
    "foxglove": "foxglove_msgs/msg/CompressedVideo",
    "theora": "theora_image_transport/msg/Packet",
}

# Each decoder, and how messages name its codec or an encoder of it: "H.264", "libx264", "hevc_nvenc;nv12;bgr8".
_DECODERS = {
    "h264": r"[hx]\.?264|\bavc",
    "hevc": r"[hx]\.?265|hevc",
    "libdav1d": "av1",
    "vp9": "vp9",
    "vp8": "vp8|libvpx",
    "mpeg4": "mpeg4|xvid",
    "mpeg2video": "mpeg2",
    "theora": "theora",
}
_THEORA_HEADERS = 3
_MOST_DELAYED = 32  # packets, of which a decoder may hold back 16


def codec_of(message: Any) -> str:
    """The decoder that a message needs, or "" for a still."""
    description = description_of(message).lower()
    found = next((name for name, pattern in _DECODERS.items() if re.search(pattern, description)), "")
    return found or (re.split("[;,]", description)[0] if hasattr(message, "pts") else "")


class ImageStream:
    """Is fed every message, in the order of arrival. `warn` is told of a loss that does not stop the pictures.

    `new_header` makes the header that Foxglove's messages lack.
    """

    def __init__(self, warn: Callable[[str], None] = lambda text: None, new_header: Any = SimpleNamespace) -> None:
        self._new_header = new_header
        self._warn, self._range, self._converter = warn, RangeInUse(), VideoReformatter()
        self._decoder: Any = None
        self._codec, self._has_key_frame, self._count = "", False, 0
        self._delayed: dict[int, tuple[int, Any]] = {}  # the number and header of each packet that the decoder has
        self._theora_headers: dict[int, bytes] = {}

    def feed(self, message: Any, number: int = 0) -> list[Picture]:
        """The pictures that this message completes. Each bears the header and `number` of its own message."""
        header = getattr(message, "header", None) or self._new_header(
            stamp=message.timestamp, frame_id=message.frame_id
        )
        codec = codec_of(message)
        if not codec:
            return [Picture(header, number, partial(self._still, message))]
        data = data_of(message).tobytes()
        if codec == "theora" and data[:1] >= b"\x80":
            self._theora_headers[data[0]] = data
            self._codec = ""
            return []
        if codec != self._codec:
            self._open(codec)
        if not data:  # an empty packet would end the stream
            return []
        packet = av.Packet(data)
        packet.pts = self._count = self._count + 1
        self._delayed[self._count] = number, header
        self._delayed.pop(self._count - _MOST_DELAYED, None)
        return self._decode(packet)

    def finish(self) -> list[Picture]:
        """The pictures that the decoder still holds."""
        return self._decode(None) if self._codec else []

    def _open(self, codec: str) -> None:
        try:
            decoder: Any = av.CodecContext.create(codec, "r")
        except ValueError:
            decoder = None
        if decoder is None or decoder.type != "video":
            raise MocapError(f"There is no decoder for the video codec {codec[:40]!r}. Use H.264, HEVC or AV1.")
        if codec == "theora":
            if len(self._theora_headers) != _THEORA_HEADERS:
                raise MocapError("The Theora stream lacks its headers. Use the 'compressed' or the 'raw' transport.")
            headers = [self._theora_headers[kind] for kind in sorted(self._theora_headers)]
            decoder.extradata = b"".join((len(each) % 2**16).to_bytes(2, "big") + each for each in headers)
        decoder.thread_count = 1  # each further thread delays a picture by a frame
        decoder.options = {"max_pixels": str(MAX_IMAGE_SIDE_PX**2)}
        self._decoder, self._codec, self._has_key_frame = decoder, codec, False

    def _decode(self, packet: av.Packet | None) -> list[Picture]:
        try:
            frames = self._decoder.decode(packet)
            damaged = any(frame.is_corrupt for frame in frames)
        except av.FFmpegError:
            frames, damaged = [], True
        if damaged and self._has_key_frame:
            self._warn("A video packet is damaged or was lost, which spoils the pictures up to the next key frame.")
        pictures = []
        for frame in frames:
            # Who joins a stream between key frames is given grey pictures by some decoders.
            self._has_key_frame |= bool(frame.key_frame)
            if self._has_key_frame and frame.pts in self._delayed:
                number, header = self._delayed.pop(frame.pts)
                pictures.append(Picture(header, number, partial(self._converted, frame)))
        return pictures

    def _converted(self, frame: av.VideoFrame) -> Array:
        return self._converter.reformat(frame, format="bgr24", threads=1).to_ndarray()

    def _still(self, message: Any) -> Array:
        if has_lost_colour(message):
            self._warn("The compressed transport has made this colour camera grey. Use its raw or debayered topic.")
        return self._range.eight_bits(bgr_or_grey(message))
