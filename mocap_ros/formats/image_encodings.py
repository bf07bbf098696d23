"""Pixels of `sensor_msgs` Image and CompressedImage messages, be they rclpy's or a bag's.

Arrays that come out are uint8, C-contiguous and writable. They share the message's memory where it already is so.
"""

import re
import struct
import sys
import zlib
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NamedTuple

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError, suggest
from mocap_ros.formats._bit_depth import RangeInUse
from mocap_ros.rig.camera import MAX_IMAGE_SIDE_PX

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_JPEG_QUALITY = 95
# OpenCV names a Bayer pattern by its second row and column, ROS by its first.
_BAYER = {
    "rggb": cv2.COLOR_BayerBG2BGR,
    "bggr": cv2.COLOR_BayerRG2BGR,
    "gbrg": cv2.COLOR_BayerGR2BGR,
    "grbg": cv2.COLOR_BayerGB2BGR,
}
_LAYOUTS = {
    "bgr": (3, None),
    "rgb": (3, cv2.COLOR_RGB2BGR),
    "bgra": (4, cv2.COLOR_BGRA2BGR),
    "rgba": (4, cv2.COLOR_RGBA2BGR),
    "mono": (1, None),
    **{f"bayer_{pattern}": (1, conversion) for pattern, conversion in _BAYER.items()},
}
_BY_CHANNELS = {1: "mono", 3: "bgr", 4: "bgra"}
# For each encoding: a sample's type, samples a pixel, and the conversion that leaves BGR or grey.
_ENCODINGS: dict[str, tuple[str, int, int | None]] = {
    **{
        f"{name}{bits}": ("u1" if bits == 8 else "u2", *layout)
        for name, layout in _LAYOUTS.items()
        for bits in range(8, 17, 2)
    },
    **{
        f"{name}c{channels}": (sample, *_LAYOUTS[layout])
        for name, sample in {"8u": "u1", "8s": "i1", "16u": "u2", "16s": "i2", "32f": "f4", "64f": "f8"}.items()
        for channels, layout in _BY_CHANNELS.items()
        if channels > 1 or "f" not in name  # one channel of floats is depth
    },
    **dict.fromkeys(("yuyv", "yuy2", "yuv422_yuy2"), ("u1", 2, cv2.COLOR_YUV2BGR_YUY2)),
    **dict.fromkeys(("uyvy", "yuv422"), ("u1", 2, cv2.COLOR_YUV2BGR_UYVY)),
    "yvyu": ("u1", 2, cv2.COLOR_YUV2BGR_YVYU),
}
# For each planar YUV encoding: pixels for a chroma sample across and down, if U and V alternate, and if V comes first.
_PLANAR = {
    **{name: (2, 2, True, name == "nv21") for name in ("nv12", "nv21")},
    **{name: (2, 1, True, name == "nv61") for name in ("nv16", "nv61")},
    **{name: (1, 1, True, name == "nv42") for name in ("nv24", "nv42")},
    **{name: (2, 2, False, name == "yv12") for name in ("i420", "yu12", "yuv420", "yuv420p", "yv12")},
}
_BT601 = np.array([[1.164, 2.017, 0], [1.164, -0.392, -0.813], [1.164, 0, 1.596]])
_YUV_TO_BGR = np.column_stack([_BT601, -_BT601 @ [16, 128, 128]])
_GENICAM_BAYER = {"rg": "rggb", "bg": "bggr", "gb": "gbrg", "gr": "grbg"}
_ZSTD_HEAD = struct.Struct("<IIBII")  # height, width, byte order, step, and the length of the encoding's name
_MAX_IMAGE_BYTES = 2**30


class Picture(NamedTuple):
    """Stands for an image message whose pixels depend on earlier messages. `read` gives them, BGR or grey."""

    header: Any
    number: int
    read: Callable[[], Array]


def decode_image(message: Any) -> Array:
    """BGR (H, W, 3) of a raw or compressed image. Raises `MocapError` for one that cannot be read."""
    pixels = RangeInUse().eight_bits(bgr_or_grey(message))
    return cv2.cvtColor(pixels, cv2.COLOR_GRAY2BGR) if pixels.ndim == 2 else np.require(pixels, None, ["C", "W"])


def decode_mask(message: Any) -> Array:
    """The mask (H, W), 0 or 255, of a raw or compressed image that is bright, or labelled from 1, on the person."""
    pixels = RangeInUse().eight_bits(bgr_or_grey(message))
    grey = pixels if pixels.ndim == 2 else cv2.cvtColor(pixels, cv2.COLOR_BGR2GRAY)
    # Half way ignores the ringing of lossy codecs; a mask that never gets there holds labels.
    return cv2.threshold(grey, 127 if grey.max() > 127 else 0, 255, cv2.THRESH_BINARY)[1]


def compress_image(pixels: Array, lossless: bool = False) -> tuple[str, bytes]:
    """`format` and `data` of a CompressedImage, as image_transport writes them, for BGR or grey pixels."""
    encoding = "mono8" if pixels.ndim == 2 else "bgr8"
    codec, options = ("png", []) if lossless else ("jpeg", [cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY])
    return f"{encoding}; {codec} compressed {encoding}", cv2.imencode(f".{codec}", pixels, options)[1].tobytes()


def compress_mask(mask: Array) -> tuple[str, bytes]:
    """`format` and `data` of a CompressedImage for a mask of 0 and 255: a PNG of one bit a pixel."""
    options = [cv2.IMWRITE_PNG_BILEVEL, 1, cv2.IMWRITE_PNG_COMPRESSION, 4]  # a VGA mask then fits one network packet
    return "mono8; png compressed mono8", cv2.imencode(".png", mask, options)[1].tobytes()


def bgr_or_grey(message: Any) -> Array:
    """The pixels of a still, with samples as deep as they came."""
    if isinstance(message, Picture):
        return message.read()
    description, data = description_of(message), data_of(message)
    if hasattr(message, "step") and "jp" not in description.lower():  # usb_cam passes MJPEG on in an Image
        return _unpack(message, data)
    return _expand(data) if description == "zstd" else _decompress(description, data)


def data_of(message: Any) -> Array:
    """A message's bytes."""
    try:
        return np.frombuffer(message.data, np.uint8)
    except TypeError:  # a plain list
        return np.array(message.data, np.uint8)


def description_of(message: Any) -> str:
    """What a message says of how its pixels are stored. Only Theora's packets say nothing."""
    return str(getattr(message, "encoding", getattr(message, "format", "theora")))


def has_lost_colour(message: Any) -> bool:
    """Whether image_transport compressed a colour camera's picture as grey, as it does with Bayer and some YUV."""
    original, _, stored = description_of(message).lower().partition(";")
    return "compressed mono" in stored and original.startswith(("bayer", "yu", "uy", "nv"))


def _check_size(width: int, height: int) -> None:
    if not (1 <= width <= MAX_IMAGE_SIDE_PX and 1 <= height <= MAX_IMAGE_SIDE_PX):
        raise MocapError(f"The image is {width}x{height}. Publish sides of 1 to {MAX_IMAGE_SIDE_PX} pixels.")


def _plain_name(encoding: str) -> str:
    """The name in sensor_msgs of an encoding that a driver spells as GenICam or Gazebo does."""
    name = re.sub(r"(?<=8)packed$", "", encoding.strip().lower())
    name = re.sub(r"^bayer_?(rg|bg|gb|gr)(?=[0-9])", lambda match: f"bayer_{_GENICAM_BAYER[match[1]]}", name)
    return {"r8g8b8": "rgb8", "b8g8r8": "bgr8", "l8": "mono8", "l16": "mono16"}.get(name, name)


def _unpack(message: Any, data: Array) -> Array:
    encoding, width, height = message.encoding, int(message.width), int(message.height)
    name, described = _plain_name(encoding), f"A {width}x{height} {encoding} image"
    if name not in _ENCODINGS and name not in _PLANAR:
        advice = suggest(encoding[:40], [*_ENCODINGS, *_PLANAR])
        is_depth = name in ("32fc1", "64fc1")
        advice = "That is depth: choose the camera's colour or grey topic." if is_depth else advice
        raise MocapError(f"The image encoding {encoding[:40]!r} is unknown. {advice}")
    _check_size(width, height)
    if name in _PLANAR:
        return _from_planes(data, width, height, int(message.step) or width, name, described)
    kind, channels, conversion = _ENCODINGS[name]
    if channels == 2 and width % 2:
        raise MocapError(f"{described} has an odd width, but its pixels come in pairs. Choose an even width.")
    sample = np.dtype(kind).newbyteorder(">" if message.is_bigendian else "<")
    pixels = _plane(data, (height, width, channels), sample, int(message.step), described)
    if kind != "u1":
        pixels = np.require(pixels, np.uint16 if kind == "u2" else np.float32, ["C", "A"])
    if conversion is not None:
        return cv2.cvtColor(pixels, conversion)
    return pixels[..., 0] if channels == 1 else pixels


def _plane(data: Array, shape: tuple[int, int, int], sample: Any, step: int, described: str, start: int = 0) -> Array:
    depth = np.dtype(sample).itemsize
    row_bytes = shape[1] * shape[2] * depth
    step = step or row_bytes
    if step < row_bytes:
        raise MocapError(f"{described} needs {row_bytes} bytes a row, but its step is {step}. Correct the driver.")
    needed = start + step * (shape[0] - 1) + row_bytes  # the last row's padding may be left out
    if len(data) < needed:
        raise MocapError(f"{described} is truncated: {len(data)} bytes of {needed}. Check the driver and the cable.")
    return np.ndarray(shape, sample, data, start, (step, shape[2] * depth, depth))


def _from_planes(data: Array, width: int, height: int, step: int, name: str, described: str) -> Array:
    across, down, alternate, v_first = _PLANAR[name]
    share = 1 + 2 / (across * down)
    if len(data) == step * height:  # to keep that rule, drivers count the chroma into the step or into the height
        step, height = (round(step / share), height) if step >= share * width else (step, round(height / share))
    if width % across or height % down or not height:
        raise MocapError(f"{described} has an odd side, but its pixels come in pairs. Choose an even size.")
    luma, rows, columns = _plane(data, (height, width, 1), np.uint8, step, described), height // down, width // across
    if alternate:
        chroma = _plane(data, (rows, columns, 2), np.uint8, 2 * step // across, described, step * height)
    else:
        chroma = np.dstack(
            np.split(_plane(data, (2 * rows, columns, 1), np.uint8, step // 2, described, step * height), 2)
        )
    planes = cv2.split(cv2.resize(chroma, (width, height), interpolation=cv2.INTER_LINEAR))
    return cv2.transform(cv2.merge([luma[..., 0], *(planes[::-1] if v_first else planes)]), _YUV_TO_BGR)


def _expand(data: Array) -> Array:
    """The `zstd` transport: an Image's fields, and then its bytes. Despite its name, it long used zlib."""
    try:
        height, width, big_endian, step, length = _ZSTD_HEAD.unpack_from(data.data)
        encoding, packed = (part.tobytes() for part in np.split(data[_ZSTD_HEAD.size :], [length]))
        expander: Any = (
            zstd.ZstdDecompressor() if packed[:2] == b"\x28\xb5" else zlib.decompressobj(32 + zlib.MAX_WBITS)
        )
        samples = expander.decompress(packed, min(3 * height * step + 1, _MAX_IMAGE_BYTES))
    except (struct.error, zlib.error, zstd.ZstdError):
        raise MocapError(f"A zstd image ({len(data)} bytes) is damaged. Check its publisher.") from None
    fields = {"width": width, "height": height, "step": step, "is_bigendian": big_endian}
    return _unpack(
        SimpleNamespace(encoding=encoding.decode(errors="replace"), **fields), np.frombuffer(samples, np.uint8)
    )


def _decompress(description: str, data: Array) -> Array:
    original, _, stored = description.lower().partition(";")
    if "compresseddepth" in description.lower():
        raise MocapError("The image is compressed depth. Choose the camera's colour or grey topic.")
    _check_declared_size(data, description)
    try:
        pixels = cv2.imdecode(data, cv2.IMREAD_UNCHANGED)
    except cv2.error:
        pixels = None
    if pixels is None or pixels.dtype not in (np.uint8, np.uint16):
        raise _undecodable(data, description)
    if pixels.ndim == 2:
        mosaic = _BAYER.get(_plain_name(original).removeprefix("bayer_")[:4])
        return pixels if mosaic is None or "compressed mono" in stored else cv2.cvtColor(pixels, mosaic)
    if "compressed rgb" in stored:
        return cv2.cvtColor(pixels, cv2.COLOR_RGB2BGR if pixels.shape[2] == 3 else cv2.COLOR_RGBA2BGR)
    return pixels if pixels.shape[2] == 3 else cv2.cvtColor(pixels, cv2.COLOR_BGRA2BGR)


def _check_declared_size(data: Array, description: str) -> None:
    """Refuse, before decoding, a huge picture in a few bytes, and a cut JPEG, which some OpenCVs fill with grey."""
    head = data[:24].tobytes()
    if head.startswith(b"\x89PNG"):
        _check_size(int.from_bytes(head[16:20], "big"), int.from_bytes(head[20:24], "big"))
    elif head.startswith(b"\xff\xd8"):
        content = data.tobytes()
        if content.rfind(b"\xff\xd9") < content.rfind(b"\xff\xda"):  # no end after the last scan's start
            raise _undecodable(data, description)


def _undecodable(data: Array, description: str) -> MocapError:
    return MocapError(
        f"A compressed image ({description[:60]!r}, {len(data)} bytes) is truncated, or is not JPEG, PNG or TIFF. "
        "Use the 'compressed' or the 'raw' transport."
    )
