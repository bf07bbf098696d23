"""Pictures as they come from a V4L2 device or a network stream, with the time at which they were taken."""

import errno
import re
import time
from collections.abc import Generator, Iterator
from contextlib import closing
from typing import Any

import av
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError, suggest

_PROTOCOLS = ("http", "https", "rtsp", "rtsps", "rtmp", "rtmps", "rtp", "tcp", "udp", "srt")
# A host, and as much of the path as is short words. Some cameras put a key or "password=..." into the path.
_PUBLIC_PART = re.compile(r"(\[[\w:]*\]|[\w.-]*)(:\d+)?(/([A-Za-z]{1,12}\d{0,3}|\d{1,4})(\.[a-z\d]{1,5})?(?=[/?]|$))*")
_OPEN_TIMEOUT_S, _READ_TIMEOUT_S = 3.0, 1.5
_POLL_S = 0.002
_NON_BLOCKING = 4  # AVFMT_FLAG_NONBLOCK, which has no name among FFmpeg's options
_CLOCKLESS_FORMATS = ("mpjpeg", "mjpeg", "jpeg_pipe", "h264", "hevc")  # FFmpeg makes their stamps up
_DRIFT = 1e-3  # how much slower than ours a camera's clock may run
_LONGEST_LAG_NS = 10**9


def is_live(source: str) -> bool:
    """Whether `source` names a device (`/dev/video0`, or `0`) or a stream, rather than a file."""
    return source.isdecimal() or source.startswith("/dev/") or "://" in source


def check_source(source: str) -> None:
    """Refuse a URL that is not a stream's."""
    protocol, is_url, _ = source.partition("://")
    if is_url and protocol.lower() not in _PROTOCOLS:
        raise MocapError(f"{without_secrets(source)} is no kind of stream. {suggest(protocol, _PROTOCOLS)}")


def without_secrets(source: str) -> str:
    """A source as it may be shown: a URL loses its user, password and query, and a path that may hold a key."""
    protocol, is_url, rest = source.partition("://")
    if not is_url:
        return source
    login, _, address = rest.rpartition("@")
    if "?" in login or "=" in login.partition("/")[2]:  # what follows the @ may be a password's end, not the host
        return f"{protocol}://..."
    public = _PUBLIC_PART.match(address)
    return f"{protocol}://{public[0] if public else ''}"


def hide_secrets(message: str) -> str:
    """A message that may quote a URL, or a piece of one, `without_secrets`."""
    message = re.sub(r"""\w+://[^\s'"]*""", lambda url: without_secrets(url[0]), message)
    return re.sub(r"""[^\s'"/]+@""", "...@", message)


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
    is_device, shown = "://" not in source, without_secrets(source)
    try:
        with _open_device(source, size, rate_hz, pixel_format) if is_device else _open_stream(source) as container:
            if not container.streams.video:
                raise MocapError(f"{shown} has no video. Give the address of its video stream.")
            video = container.streams.video[0]
            clock = None if container.format.name in _CLOCKLESS_FORMATS else StreamClock()
            with closing(_device_packets(container) if is_device else container.demux(video)) as packets:
                for packet in packets:
                    arrival_ns = time.time_ns()
                    for picture in _pictures(video, packet):
                        stamp_ns = arrival_ns
                        if clock and picture.pts is not None:
                            own_ns = round(picture.pts * video.time_base * 10**9)
                            stamp_ns = own_ns if is_device else clock.capture_ns(own_ns, arrival_ns)
                        yield stamp_ns, np.ascontiguousarray(picture.to_ndarray(format="bgr24"))
        cause = "it has ended"
    except av.ProtocolNotFoundError:
        raise MocapError(
            f"{shown} cannot be opened: PyAV's FFmpeg was built without this protocol. Use the camera's RTSP or HTTP "
            "stream, or relay it as udp://."
        ) from None
    except av.ExitError:
        cause = "it does not answer"
    except (av.FFmpegError, OSError) as error:
        cause = str(error.strerror).lower()
    raise MocapError(f"{shown} gives no pictures: {cause}. Check the camera and its connection.")


def _open_device(source: str, size: tuple[int, int] | None, rate_hz: float, pixel_format: str) -> Any:
    options = {"timestamps": "abs"}  # the kernel's time of capture, on the system clock
    options |= {"video_size": "{}x{}".format(*size)} if size else {}
    options |= {"framerate": f"{rate_hz:g}"} if rate_hz else {}
    options |= {"input_format": pixel_format} if pixel_format else {}
    # A blocking read of a stalled camera never returns. Frames that were probed would be stale when they are read.
    options |= {"fflags": f"+{_NON_BLOCKING}", "fpsprobesize": "0", "max_ts_probe": "0"}
    path = f"/dev/video{source}" if source.isdecimal() else source
    return av.open(path, format="v4l2", container_options=options, timeout=(_OPEN_TIMEOUT_S, None))


def _open_stream(url: str) -> Any:
    options = {"fflags": "nobuffer", "analyzeduration": "200000"}
    options |= {"rtsp_transport": "tcp"} if url.lower().startswith("rtsp") else {}
    return av.open(url, container_options=options, timeout=(_OPEN_TIMEOUT_S, _READ_TIMEOUT_S))


def _device_packets(container: Any) -> Generator[Any, None, None]:
    """A device's whole frames. Raises `TimeoutError` when they are overdue."""
    patience_s = max(_READ_TIMEOUT_S, 3 / (container.streams.video[0].average_rate or 30))
    due_s, cause = time.monotonic() + max(patience_s, _OPEN_TIMEOUT_S), "it does not answer"
    while True:
        packet = _copy_of_next(container.demux(video=0))
        if packet is not None and packet.size:
            yield packet
            due_s, cause = time.monotonic() + patience_s, "it has stalled"
            continue
        if packet is not None:  # FFmpeg empties a frame that is short, or that the kernel flags
            cause = "all its frames are damaged"
        if time.monotonic() > due_s:
            raise TimeoutError(errno.ETIMEDOUT, cause)
        time.sleep(_POLL_S)


def _copy_of_next(packets: Iterator[Any]) -> Any:
    """None if no packet waits. The original is the device's own buffer, which must not outlive the device."""
    try:
        original = next(packets)
    except BlockingIOError:
        return None
    packet = av.Packet(original.size)
    packet.update(original)
    packet.pts = original.pts
    return packet


def _pictures(video: Any, packet: Any) -> list[Any]:
    try:
        return list(video.decode(packet))
    except av.FFmpegError:  # a damaged frame; the next may be whole
        return []
