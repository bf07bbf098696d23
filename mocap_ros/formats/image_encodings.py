"""Pixels of `sensor_msgs` Image and CompressedImage messages, be they rclpy's or a bag's.

Arrays that come out are uint8, C-contiguous and writable. They share the message's memory where it already is so.
"""

from typing import Any

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError, suggest
from mocap_ros.rig.camera import MAX_IMAGE_SIDE_PX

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
# For each encoding: bytes a sample, samples a pixel, and the conversion that leaves BGR or grey.
_ENCODINGS: dict[str, tuple[int, int, int | None]] = {
    **{f"{name}{8 * depth}": (depth, *layout) for name, layout in _LAYOUTS.items() for depth in (1, 2)},
    **dict.fromkeys(("yuyv", "yuv422_yuy2"), (1, 2, cv2.COLOR_YUV2BGR_YUY2)),
    **dict.fromkeys(("uyvy", "yuv422"), (1, 2, cv2.COLOR_YUV2BGR_UYVY)),
    "8uc1": (1, *_LAYOUTS["mono"]),
    "8uc3": (1, *_LAYOUTS["bgr"]),
    "8uc4": (1, *_LAYOUTS["bgra"]),
}


def decode_image(message: Any) -> Array:
    """BGR (H, W, 3) of a raw or compressed image. Raises `MocapError` for one that cannot be read."""
    pixels = _eight_bits(_bgr_or_grey(message))
    return cv2.cvtColor(pixels, cv2.COLOR_GRAY2BGR) if pixels.ndim == 2 else np.require(pixels, None, ["C", "W"])


def decode_mask(message: Any) -> Array:
    """The mask (H, W), 0 or 255, of a raw or compressed image that is bright, or labelled from 1, on the person."""
    pixels = _bgr_or_grey(message)
    grey = pixels if pixels.ndim == 2 else cv2.cvtColor(pixels, cv2.COLOR_BGR2GRAY)
    # Half way ignores the ringing of lossy codecs; a mask that never gets there holds labels.
    half = 256**grey.itemsize // 2 - 1
    _, mask = cv2.threshold(grey, half if grey.max() > half else 0, 255, cv2.THRESH_BINARY)
    return mask.astype(np.uint8, copy=False)


def compress_image(pixels: Array, lossless: bool = False) -> tuple[str, bytes]:
    """`format` and `data` of a CompressedImage, as image_transport writes them, for BGR or grey pixels."""
    encoding = "mono8" if pixels.ndim == 2 else "bgr8"
    codec, options = ("png", []) if lossless else ("jpeg", [cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY])
    return f"{encoding}; {codec} compressed {encoding}", cv2.imencode(f".{codec}", pixels, options)[1].tobytes()


def compress_mask(mask: Array) -> tuple[str, bytes]:
    """`format` and `data` of a CompressedImage for a mask of 0 and 255: a PNG of one bit a pixel."""
    options = [cv2.IMWRITE_PNG_BILEVEL, 1, cv2.IMWRITE_PNG_COMPRESSION, 4]  # a VGA mask then fits one network packet
    return "mono8; png compressed mono8", cv2.imencode(".png", mask, options)[1].tobytes()


def _bgr_or_grey(message: Any) -> Array:
    try:
        data = np.frombuffer(message.data, np.uint8)
    except TypeError:  # a plain list
        data = np.array(message.data, np.uint8)
    return _unpack(message, data) if hasattr(message, "encoding") else _decompress(message.format, data)


def _eight_bits(pixels: Array) -> Array:
    return pixels if pixels.dtype == np.uint8 else cv2.convertScaleAbs(pixels, alpha=255 / 65535)


def _check_size(width: int, height: int) -> None:
    if not (1 <= width <= MAX_IMAGE_SIDE_PX and 1 <= height <= MAX_IMAGE_SIDE_PX):
        raise MocapError(f"The image is {width}x{height}. Publish sides of 1 to {MAX_IMAGE_SIDE_PX} pixels.")


def _unpack(message: Any, data: Array) -> Array:
    encoding, width, height = message.encoding, int(message.width), int(message.height)
    if encoding.lower() not in _ENCODINGS:
        raise MocapError(f"The image encoding {encoding[:40]!r} is unknown. {suggest(encoding[:40], _ENCODINGS)}")
    depth, channels, conversion = _ENCODINGS[encoding.lower()]
    _check_size(width, height)
    row_bytes = width * channels * depth
    step = int(message.step) or row_bytes
    described = f"A {width}x{height} {encoding} image"
    if step < row_bytes:
        raise MocapError(f"{described} needs {row_bytes} bytes a row, but its step is {step}. Correct the driver.")
    needed = step * (height - 1) + row_bytes  # the last row's padding may be left out
    if len(data) < needed:
        raise MocapError(f"{described} is truncated: {len(data)} bytes of {needed}. Check the driver and the cable.")
    if channels == 2 and width % 2:
        raise MocapError(f"{described} has an odd width, but its pixels come in pairs. Choose an even width.")
    sample = np.dtype(np.uint8 if depth == 1 else ">u2" if message.is_bigendian else "<u2")
    pixels: Array = np.ndarray((height, width, channels), sample, data, strides=(step, channels * depth, depth))
    if depth == 2:
        pixels = np.require(pixels, np.uint16, ["C", "A"])
    if conversion is not None:
        return cv2.cvtColor(pixels, conversion)
    return pixels[..., 0] if channels == 1 else pixels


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
        mosaic = _BAYER.get(original.strip().removeprefix("bayer_")[:4])
        return pixels if mosaic is None else cv2.cvtColor(pixels, mosaic)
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
