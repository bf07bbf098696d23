"""Pictures as they come from a V4L2 device or a network stream, with the time at which they were taken."""

import re
import time
from collections.abc import Generator
from typing import Any

import av
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError

_URL = re.compile(r"(https?|rtsps?|rtmps?|rtp|srt|tcp|udp)://", re.IGNORECASE)
_OPEN_TIMEOUT_S, _READ_TIMEOUT_S = 3.0, 1.5
_CLOCKLESS_FORMATS = ("mpjpeg", "mjpeg", "jpeg_pipe", "h264", "hevc")  # FFmpeg makes their stamps up
_DRIFT = 1e-3  # how much slower than ours a camera's clock may run
_LONGEST_LAG_NS = 10**9


def is_live(source: str) -> bool:
    """Whether `source` names a device (`/dev/video0`, or `0`) or a stream, rather than a file."""
    return source.isdecimal() or source.startswith("/dev/") or bool(_URL.match(source))


def without_secrets(source: str) -> str:
    """A source as it may be logged: a URL loses its user, password and query."""
    return re.sub(r"://.*@", "://", source).partition("?")[0] if _URL.match(source) else source


class StreamClock:
    """Maps a stream's own stamps to system time, by the frame that came fastest. Network jitter then drops out."""

    def __init__(self) -> None:
        self._lag_ns: int | None = None
        self._arrival_ns = 0

    def capture_ns(self, stream_ns: int, arrival_ns: int) -> int:
        """The system time of a frame, never later than its arrival."""
        lag_ns = arrival_ns - stream_ns
        if self._lag_ns is not None and lag_ns - self._lag_ns < _LONGEST_LAG_NS:
            lag_ns = min(lag_ns, self._lag_ns + round(_DRIFT * (arrival_ns - self._arrival_ns)))
        self._lag_ns, self._arrival_ns = lag_ns, arrival_ns
        return stream_ns + lag_ns


def live_frames(
    source: str, size: tuple[int, int] | None = None, rate_hz: float = 0.0, pixel_format: str = ""
) -> Generator[tuple[int, Array], None, None]:
    """Each frame's system time in ns and BGR pixels, until the source fails or ends: then raises `MocapError`.

    The other arguments are what a device is asked for.
    """
    is_device = not _URL.match(source)
    try:
        with _open_device(source, size, rate_hz, pixel_format) if is_device else _open_stream(source) as container:
            if not container.streams.video:
                raise MocapError(f"{without_secrets(source)} has no video. Give the address of its video stream.")
            clock = None if container.format.name in _CLOCKLESS_FORMATS else StreamClock()
            for packet in container.demux(video=0):
                arrival_ns = time.time_ns()
                for picture in _pictures(packet):
                    stamp_ns = arrival_ns
                    if clock and picture.time is not None:
                        own_ns = round(picture.time * 1e9)
                        stamp_ns = own_ns if is_device else clock.capture_ns(own_ns, arrival_ns)
                    yield stamp_ns, np.ascontiguousarray(picture.to_ndarray(format="bgr24"))
        cause = "it has ended"
    except av.ExitError:
        cause = "it does not answer"
    except (av.FFmpegError, OSError) as error:
        cause = str(error.strerror).lower()
    raise MocapError(f"{without_secrets(source)} gives no pictures: {cause}. Check the camera and its connection.")


def _open_device(source: str, size: tuple[int, int] | None, rate_hz: float, pixel_format: str) -> Any:
    options = {"timestamps": "abs"}  # the kernel's time of capture, on the system clock
    options |= {"video_size": "{}x{}".format(*size)} if size else {}
    options |= {"framerate": f"{rate_hz:g}"} if rate_hz else {}
    options |= {"input_format": pixel_format} if pixel_format else {}
    return av.open(f"/dev/video{source}" if source.isdecimal() else source, format="v4l2", options=options)


def _open_stream(url: str) -> Any:
    options = {"fflags": "nobuffer", "analyzeduration": "200000"}
    options |= {"rtsp_transport": "tcp"} if url.lower().startswith("rtsp") else {}
    return av.open(url, container_options=options, timeout=(_OPEN_TIMEOUT_S, _READ_TIMEOUT_S))


def _pictures(packet: Any) -> list[Any]:
    try:
        return list(packet.decode())
    except av.InvalidDataError:  # a damaged frame; the next may be whole
        return []
