"""Video files, image folders and stills, read through one interface; and a video writer."""

import bisect
import logging
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from types import TracebackType
from typing import Any

import av
import cv2
import numpy as np
from av.video.reformatter import VideoReformatter

from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError
from mocap_ros.formats._bit_depth import RangeInUse
from mocap_ros.formats.recording import Frame
from mocap_ros.rig.camera import MAX_IMAGE_SIDE_PX
from mocap_ros.vision.resolution import Size, shrink

IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".pgm", ".ppm", ".webp")
VIDEO_SUFFIXES = (".mp4", ".mkv", ".avi", ".mov", ".m4v", ".webm", ".mpg", ".mpeg", ".mts", ".ts", ".wmv", ".h264")
DEFAULT_RATE_HZ = 30.0

# GoPro's GOPR0040, GP010040 and GX010040 hold the chapter before the recording's number.
_CHAPTER = re.compile(r"(?i)G(OPR|[PXH][0-9]{2})(?=[0-9]{4}(?![0-9]))|(?<=.[-_ .])(part|chapter|segment)[-_ ]?[0-9]+")
_CAMERA_NUMBER = re.compile(r"(?i)(?:cam|camera|port|view)[-_ ]?([0-9]+)")
_PLANAR_YUV = ("yuv420p", "yuvj420p", "yuv422p", "yuvj422p", "yuv444p", "yuvj444p")
_LUMA_WEIGHTS = {1: (0.2126, 0.0722), 9: (0.2627, 0.0593)}  # of red and blue, by H.273 code: BT.709 and BT.2020
_BT601_WEIGHTS = (0.299, 0.114)
_FULL_RANGE = 2
_TURNS = {90: cv2.ROTATE_90_CLOCKWISE, 180: cv2.ROTATE_180, 270: cv2.ROTATE_90_COUNTERCLOCKWISE}
# Tags that are not UTF-8 must not stop a video from opening. Since PyAV 19 they never do.
_LENIENT: dict[str, Any] = {"metadata_errors": "ignore"} if int(av.__version__.split(".")[0]) < 19 else {}
_log = logging.getLogger(__name__)


class Footage(ABC):
    """One camera's pictures, upright as a player shows them.

    `size` is (width, height) after the clockwise turn `rotation_deg` that a video's rotation tag asks for.
    """

    path: Path
    size: Size
    frame_rate_hz: float
    rotation_deg: int = 0

    @property
    @abstractmethod
    def times_s(self) -> Array:
        """Every frame's time from the first, in order and in whole nanoseconds. Nothing is decoded for it."""

    @abstractmethod
    def frames(self, size: Size | None = None, grey: bool = False) -> Iterator[Frame]:
        """The frames from the start, BGR or grey, scaled to `size` if given. Each call is independent."""


def open_footage(path: Path | str, image_rate_hz: float = DEFAULT_RATE_HZ) -> Footage:
    """A video with its later chapters, a still, or a folder of chapters or of images.

    Images have no clock, and are given `image_rate_hz`.
    """
    path = Path(path)
    if not path.is_dir() and not path.is_file():
        raise MocapError(f"{path} does not exist or is not a file. Give a video, an image or a folder of images.")
    if videos := video_files(path):
        return _Video(videos[0]) if len(videos) == 1 else _Chapters(path, videos)
    if not (files := image_files(path) if path.is_dir() else [path]):
        raise MocapError(f"{path} holds no images. Put the camera's frames there as {', '.join(IMAGE_SUFFIXES)}.")
    return _Images(path, files, image_rate_hz)


def is_video(path: Path) -> bool:
    """Whether a file is named like a video."""
    return path.suffix.lower() in VIDEO_SUFFIXES and not path.is_dir()


def image_files(folder: Path) -> list[Path]:
    """The images in a folder, in counting order."""
    return _files(folder, IMAGE_SUFFIXES)


def video_files(path: Path) -> list[Path]:
    """The videos that `open_footage` would play one after the other; none if the footage is images."""
    if not path.is_dir():
        chapters = chapters_of(path)
        return [] if path.suffix.lower() in IMAGE_SUFFIXES else chapters if chapters[0] == path else [path]
    videos = _files(path, VIDEO_SUFFIXES)
    return videos if videos and len(videos) >= len(image_files(path)) else []  # each may have a thumbnail


def chapters_of(file: Path) -> list[Path]:
    """All the files of a video whose name says that it is split, as `GX010040.MP4` and `left_part1.mp4` do."""
    whole = _without_chapter(file)
    if whole == file.name or not is_video(file):
        return [file]
    return [other for other in _files(file.parent, VIDEO_SUFFIXES) if _without_chapter(other) == whole] or [file]


def are_chapters(files: list[Path]) -> bool:
    """Whether videos may be the parts of one: their names differ only in a number, which is not a camera's."""
    wholes = {_without_chapter(file) for file in files}
    if wholes != {file.name for file in files}:
        return len(wholes) == 1
    patterns = {re.sub("[0-9]+", "0", name.lower()) for name in wholes}
    cameras = {tuple(_CAMERA_NUMBER.findall(name)) for name in wholes}
    return len(patterns) == len(cameras) == 1


def _without_chapter(file: Path) -> str:
    return _CHAPTER.sub("*", file.name)


def _files(folder: Path, suffixes: tuple[str, ...]) -> list[Path]:
    files = folder.iterdir() if folder.is_dir() else ()
    return sorted((f for f in files if f.suffix.lower() in suffixes and f.name[0] != "."), key=in_counting_order)


def in_counting_order(file: Path) -> list[Any]:
    """A sort key that puts frame2 before frame10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]+)", file.name.lower()))]


class _Images(Footage):
    def __init__(self, path: Path, files: list[Path], rate_hz: float) -> None:
        self.path, self._files, self.frame_rate_hz = path, files, rate_hz
        height, width = _read_image(files[0], grey=True).shape
        self.size = (width, height)

    @property
    def times_s(self) -> Array:
        return np.round(np.arange(len(self._files)) / self.frame_rate_hz, 9)

    def frames(self, size: Size | None = None, grey: bool = False) -> Iterator[Frame]:
        in_use = RangeInUse()
        for index, file in enumerate(self._files):
            pixels = in_use.eight_bits(_read_image(file, grey))
            if pixels.shape[1::-1] != self.size:
                raise MocapError(
                    f"{file} is {pixels.shape[1]}x{pixels.shape[0]}, but {self._files[0].name} is "
                    f"{self.size[0]}x{self.size[1]}. Keep only one camera's frames, all of one size, in the folder."
                )
            yield Frame(index / self.frame_rate_hz, shrink(pixels, size or self.size))


def _read_image(file: Path, grey: bool) -> Array:
    try:
        flags = cv2.IMREAD_ANYDEPTH | (cv2.IMREAD_GRAYSCALE if grey else cv2.IMREAD_COLOR)
        pixels = cv2.imdecode(np.fromfile(file, np.uint8), flags)
    except cv2.error:
        pixels = None
    if pixels is None:
        raise MocapError(f"{file} cannot be decoded as an image. Replace or remove it.")
    return pixels


class _Video(Footage):
    def __init__(self, path: Path) -> None:
        self.path, self._warned = path, False
        with self._stream() as stream:
            first = next(_decoded(stream), None)
            if first is None:
                raise self._refusal("it holds no frame that can be decoded")
            if max(first.width, first.height) > MAX_IMAGE_SIDE_PX:
                raise self._refusal(f"its frames are larger than {MAX_IMAGE_SIDE_PX} pixels a side")
            self.rotation_deg = -90 * round(first.rotation / 90) % 360
            self.size = self._turned((first.width, first.height))
            self.frame_rate_hz = float(stream.guessed_rate or stream.average_rate or DEFAULT_RATE_HZ)
            self._first_stamp, self._tick_s = first.pts, stream.time_base

    @cached_property
    def _stamps(self) -> Array | None:
        """The frames' own stamps, or None where the container has none that follow the order of display."""
        stamps, packets = [], 0
        with self._stream() as stream:
            for packet in _packets(stream):
                if packet.size and not packet.is_discard:
                    packets += 1
                    stamps.append(packet.pts)
            reordered = stream.container.format.name == "avi" and stream.codec_context.has_b_frames
        self._packet_count = packets
        if self._first_stamp is None or reordered or None in stamps or len(set(stamps)) < packets:
            return None
        ordered = np.sort(np.array(stamps, np.int64))
        return ordered[ordered >= self._first_stamp]

    @cached_property
    def times_s(self) -> Array:
        if self._stamps is None:
            return np.round(np.arange(self._packet_count) / self.frame_rate_hz, 9)
        times_s = (self._stamps - self._first_stamp) * self._tick_s.numerator / self._tick_s.denominator
        # Matroska rounds stamps to milliseconds; a steady camera's true times are whole frame periods.
        steady_s = np.round(times_s * self.frame_rate_hz) / self.frame_rate_hz
        steady = np.all(np.abs(steady_s - times_s) <= min(float(self._tick_s), 1e-3))
        return np.round(steady_s if steady else times_s, 9)

    def frames(self, size: Size | None = None, grey: bool = False) -> Iterator[Frame]:
        stored_size, converter = self._turned(size or self.size), VideoReformatter()
        stamps, times_s = None if self._stamps is None else self._stamps.data, self.times_s
        count, index, in_use = 0, -1, RangeInUse()

        def on_damage() -> None:
            self._warn(f"a packet after {times_s[max(index, 0)]:.2f} s spoils the pictures up to the next key frame")

        with self._stream() as stream:
            for picture in _decoded(stream, on_damage):
                stamp = picture.pts
                index = max(index + 1, 0 if stamps is None or stamp is None else bisect.bisect_left(stamps, stamp))
                if index >= len(times_s):
                    break
                pixels = _pixels(picture, stored_size, grey, converter, in_use)
                count += 1
                yield Frame(
                    float(times_s[index]),
                    cv2.rotate(pixels, _TURNS[self.rotation_deg]) if self.rotation_deg else pixels,
                )
            expected = max(len(times_s), stream.frames if stream.container.format.name == "avi" else 0)
        if count < expected:
            self._warn(f"only {count} of its {expected} frames could be decoded")

    def _warn(self, damage: str) -> None:
        if not self._warned:
            self._warned = True
            _log.warning("%s is damaged: %s.", self.path, damage)

    def _turned(self, size: Size) -> Size:
        return (size[1], size[0]) if self.rotation_deg % 180 else size

    @contextmanager
    def _stream(self) -> Iterator[Any]:
        try:
            # An absolute path is never taken for a URL, and a playlist in disguise may not name one.
            container = av.open(str(self.path.absolute()), container_options={"protocol_whitelist": "file"}, **_LENIENT)
        except av.FFmpegError as error:
            raise self._refusal(str(error.strerror).lower()) from None
        with container:
            if not container.streams.video or container.streams.video[0].codec_context is None:
                raise self._refusal("it holds no video stream in a known codec")
            stream = container.streams.video[0]
            stream.codec_context.thread_count = 1  # cameras run side by side, which costs less than codec threads
            yield stream

    def _refusal(self, cause: str) -> MocapError:
        return MocapError(f"{self.path} cannot be decoded as a video: {cause}. Copy it again, or convert it to H.264.")


class _Chapters(Footage):
    """Videos that follow each other without a gap."""

    def __init__(self, path: Path, files: list[Path]) -> None:
        names = ", ".join(file.name for file in files)
        self.path, self._videos = path, [_Video(file) for file in files] if are_chapters(files) else []
        if len({(video.size, video.rotation_deg) for video in self._videos}) != 1:
            raise MocapError(f"{path}: {names} are not the chapters of one video. Keep one recording of one camera.")
        first = self._videos[0]
        self.size, self.frame_rate_hz, self.rotation_deg = first.size, first.frame_rate_hz, first.rotation_deg
        _log.info("%s: playing %s one after the other.", path, names)

    @cached_property
    def _clocks(self) -> list[Array]:
        starts_s = np.cumsum([0, *(video.times_s[-1] + 1 / video.frame_rate_hz for video in self._videos[:-1])])
        return [np.round(start_s + video.times_s, 9) for start_s, video in zip(starts_s, self._videos, strict=True)]

    @property
    def times_s(self) -> Array:
        return np.concatenate(self._clocks)

    def frames(self, size: Size | None = None, grey: bool = False) -> Iterator[Frame]:
        for video, clock in zip(self._videos, self._clocks, strict=True):
            for frame in video.frames(size, grey):
                yield Frame(float(clock[np.abs(video.times_s - frame.time_s).argmin()]), frame.pixels)


def _packets(stream: Any) -> Iterator[Any]:
    """The stream's packets, as far as the file can be read."""
    try:
        yield from stream.container.demux(stream)
    except av.FFmpegError:
        return


def _decoded(stream: Any, on_damage: Callable[[], None] = lambda: None) -> Iterator[av.VideoFrame]:
    """The stream's pictures, without those that are too damaged to be decoded."""
    started = False  # a stream that was cut between key frames starts with errors, and is sound
    for packet in _packets(stream):
        try:
            pictures = packet.decode()
            damaged = any(picture.is_corrupt for picture in pictures)
        except av.FFmpegError:
            pictures, damaged = [], started
        if damaged:
            on_damage()
        started |= bool(pictures)
        yield from pictures


def _pixels(picture: av.VideoFrame, size: Size, grey: bool, converter: VideoReformatter, in_use: RangeInUse) -> Array:
    if picture.format.name.startswith(("gray16", "rgb48", "bgr48", "gbrp16")):
        deep = converter.reformat(picture, format="gray16le" if grey else "rgb48le", threads=1).to_ndarray()
        return shrink(in_use.eight_bits(deep if grey else cv2.cvtColor(deep, cv2.COLOR_RGB2BGR)), size)
    if size[0] < picture.width and not grey and picture.format.name in _PLANAR_YUV:
        # Shrinking first converts far fewer pixels, and keeps all the chroma that the smaller picture can hold.
        buffers: Any = picture.planes  # their declared type does not say that they are buffers
        planes = [np.frombuffer(p, np.uint8).reshape(-1, p.line_size)[: p.height, : p.width] for p in buffers]
        return cv2.transform(cv2.merge([shrink(plane, size) for plane in planes]), _yuv_to_bgr(picture))
    converted = converter.reformat(picture, format="gray" if grey else "bgr24", threads=1).to_ndarray()
    # It may still belong to the decoder; and FFmpeg's aligned blocks, if kept, leave holes that the heap cannot reuse.
    pixels = shrink(converted, size)
    return pixels.copy() if pixels is converted else pixels


def _yuv_to_bgr(picture: av.VideoFrame) -> Array:
    """The affine map (3, 4) from a picture's Y, U and V to blue, green and red."""
    red, blue = _LUMA_WEIGHTS.get(picture.colorspace, _BT601_WEIGHTS)
    green = 1 - red - blue
    matrix = np.array(
        [[1, 2 - 2 * blue, 0], [1, -2 * blue * (1 - blue) / green, -2 * red * (1 - red) / green], [1, 0, 2 - 2 * red]]
    )
    full_range = picture.color_range == _FULL_RANGE or picture.format.name.startswith("yuvj")
    if not full_range:
        matrix *= [255 / 219, 255 / 224, 255 / 224]
    return np.column_stack([matrix, -matrix @ [0 if full_range else 16, 128, 128]])


class VideoWriter:
    """Writes BGR or grey frames at a steady rate: H.264, or with `lossless` FFV1, which needs .mkv or .avi."""

    def __init__(self, path: Path | str, size: Size, rate_hz: float, lossless: bool = False) -> None:
        self._path, self._size, self._lossless = Path(path), (int(size[0]), int(size[1])), lossless
        self._rate = Fraction(rate_hz).limit_denominator(1001)
        self._stream: Any = None
        self._converter = VideoReformatter()
        self._count = 0
        with self._refusing():
            self._container = av.open(str(self._path.absolute()), "w")

    def write(self, pixels: Array) -> None:
        """Add a frame, uint8: (H, W, 3) or (H, W)."""
        if pixels.shape[1::-1] != self._size:
            raise MocapError(f"{self._path} takes frames of size {self._size}, not {pixels.shape[1::-1]}.")
        grey = pixels.ndim == 2
        with self._refusing():
            if self._stream is None:
                self._stream = self._add_stream(grey)
            picture = av.VideoFrame.from_ndarray(np.ascontiguousarray(pixels), format="gray" if grey else "bgr24")
            picture = self._converter.reformat(picture, format=self._stream.codec_context.pix_fmt, threads=1)
            picture.pts, picture.time_base = self._count, 1 / self._rate
            self._container.mux(self._stream.encode(picture))
        self._count += 1

    def close(self) -> None:
        """Finish the file."""
        stream, self._stream = self._stream, None
        with self._refusing(), self._container:
            if stream is not None:
                self._container.mux(stream.encode(None))

    def __enter__(self) -> "VideoWriter":
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self.close()

    def _add_stream(self, grey: bool) -> Any:
        if self._lossless:
            stream: Any = self._container.add_stream("ffv1", rate=self._rate)
            stream.codec_context.pix_fmt = "gray" if grey else "bgr0"
        else:
            stream = self._container.add_stream("libx264", rate=self._rate, options={"crf": "18", "preset": "veryfast"})
            stream.codec_context.pix_fmt = "yuv444p" if self._size[0] % 2 or self._size[1] % 2 else "yuv420p"
        stream.codec_context.width, stream.codec_context.height = self._size
        stream.codec_context.thread_count = 1  # the same frames then give the same file on any machine
        return stream

    @contextmanager
    def _refusing(self) -> Iterator[None]:
        try:
            yield
        except (av.FFmpegError, ValueError) as error:
            raise MocapError(
                f"{self._path} cannot be written: {getattr(error, 'strerror', error)}. "
                "Check its folder, the free space, and that its suffix suits the codec (.mkv always does)."
            ) from None
