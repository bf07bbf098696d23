"""The messages of a ROS 2 bag: MCAP or sqlite3, whole or split, compressed or not, closed properly or not.

The storage files describe themselves, so metadata.yaml is read only to tell which of them are missing.
"""

import functools
import io
import logging
import shutil
import struct
import sys
import tempfile
import weakref
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from rosbags.rosbag2 import Reader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from mocap_ros._text import read_yaml
from mocap_ros.errors import MocapError
from mocap_ros.formats._image_stream import OTHER_TYPES
from mocap_ros.formats.bag_files import METADATA, storage_files

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_MAX_MESSAGE_BYTES = 2**30
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_MCAP_MAGIC = b"\x89MCAP0\r\n"
_MCAP_RECORD = struct.Struct("<BQ")  # kind, length
_MCAP_FOOTER, _MCAP_DATA_END = 0x02, 0x0F
_MCAP_ENDING = _MCAP_RECORD.pack(_MCAP_FOOTER, 20) + bytes(20) + _MCAP_MAGIC  # a footer that points to no index
_log = logging.getLogger(__name__)


@functools.cache
def message_types() -> Typestore:
    """The standard messages, and those of image transports. Those used here are the same in every distribution."""
    types = get_typestore(Stores.ROS2_JAZZY)
    for name, fields in OTHER_TYPES.items():
        types.register(get_types_from_msg(fields, name))
    return types


class Record(NamedTuple):
    """A message as stored, and when the recorder received it."""

    topic: str
    type_name: str
    received_ns: int
    data: bytes

    def message(self) -> Any:
        """The message, with the fields of its ROS type."""
        try:
            return message_types().deserialize_cdr(self._expanded(_MAX_MESSAGE_BYTES), self.type_name)
        except Exception as error:  # the generated readers let any error through
            raise MocapError(f"A message is not a valid {self.type_name} ({error}). Record it again.") from None

    def stamp_ns(self) -> int:
        """The stamp of a message that starts with a header, without reading the rest; 0 if it has none."""
        try:
            head = self._expanded(12)
            seconds, nanoseconds = struct.unpack_from("<iI" if head[1] & 1 else ">iI", head, 4)
        except (struct.error, IndexError, zstd.ZstdError):
            return 0
        return int(seconds * 10**9 + nanoseconds)

    def _expanded(self, limit: int) -> bytes:
        return zstd.ZstdDecompressor().decompress(self.data, limit) if self.data[:4] == _ZSTD_MAGIC else self.data


class BagReader:
    """`topics` gives the type of each topic that holds a message."""

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        self.topics: dict[str, str] = {}
        self._files: list[tuple[Path, Any, set[str]]] = []
        files = storage_files(self.path)
        if self.path not in files:
            _warn_of_missing_files(files)
        for file in files:
            try:
                self._add(file)
            except MocapError as error:
                # A recorder that is killed as it starts a new file should not cost the earlier ones.
                if file != files[-1] or not self._files:
                    raise
                _log.warning("Leaving out the bag's last file. %s", error)

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        """The messages of `topics` as they were received. Each call is independent, and reads as it goes."""
        for file, readable, held in self._files:
            if held.isdisjoint(topics):
                continue
            with _refusing(file), Reader(readable) as reader:
                wanted = [c for c in reader.connections if c.topic in topics]
                wanted = [c for c in wanted if _type_name(c.msgtype) == self.topics.get(c.topic)]
                for connection, received_ns, data in reader.messages(wanted) if wanted else ():
                    yield Record(connection.topic, self.topics[connection.topic], received_ns, data)

    def _add(self, file: Path) -> None:
        with _refusing(file):
            readable = self._readable(file)
            with Reader(readable) as reader:
                held = {each.topic: _type_name(each.msgtype) for each in reader.connections if each.msgcount}
        self.topics = held | self.topics
        self._files.append((file, readable, set(held)))

    @functools.cached_property
    def _scratch(self) -> Path:
        folder = tempfile.mkdtemp(prefix="mocap_ros_bag_")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        return Path(folder)

    def _readable(self, file: Path) -> Any:
        """The file in a form that rosbags opens."""
        plain, number = file, len(self._files)
        if file.suffix.lower() == ".zstd":
            plain = self._scratch / f"{number}{Path(file.stem).suffix.lower()}"
            with zstd.open(file) as source, plain.open("wb") as target:
                shutil.copyfileobj(source, target)
        elif not file.suffix.islower() or set(str(file)) & set("?#%"):  # sqlite takes the path for a URI
            plain = self._scratch / f"{number}{file.suffix.lower()}"
            plain.symlink_to(file.absolute())
        journal = file.with_name(f"{file.name}-wal")
        if journal.is_file() and journal.stat().st_size:
            _log.warning(
                "%s was not closed, and its last messages are only in %s. Run `ros2 bag reindex`.", file, journal
            )
        if plain.suffix == ".mcap" and (length := _unfinished_length(plain)):
            _log.warning("%s was not closed by its recorder. Reading it as far as it goes.", file)
            return _FinishedMcap(plain, length)
        return plain


def _type_name(stored: str) -> str:
    return stored.replace("/", "/msg/") if stored.count("/") == 1 else stored


@contextmanager
def _refusing(file: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise MocapError(f"{file} cannot be read: {error.strerror or error}. Check the file and its disk.") from None
    except Exception as error:  # damage surfaces as an error of whichever codec or database met it
        raise MocapError(
            f"{file} is damaged, or is not a ROS 2 bag ({str(error).rstrip('.') or type(error).__name__}). "
            "Copy it again, or mend it with `mcap recover` or sqlite3's `.recover`."
        ) from None


def _warn_of_missing_files(files: list[Path]) -> None:
    metadata = files[0].with_name(METADATA)
    try:
        listed = {Path(name).name for name in read_yaml(metadata)["rosbag2_bagfile_information"]["relative_file_paths"]}
    except (MocapError, KeyError, TypeError):
        return
    if missing := sorted(name for name in listed if not (metadata.parent / name).exists()):
        _log.warning("%s lists files that are not there: %s. Reading the rest.", metadata, ", ".join(missing))


def _unfinished_length(path: Path) -> int:
    """Where the whole records end in an MCAP file that lacks its footer; 0 for any other file."""
    size, position = path.stat().st_size, len(_MCAP_MAGIC)
    with path.open("rb") as file:
        if file.read(position) != _MCAP_MAGIC:
            return 0
        file.seek(-position, io.SEEK_END)
        if file.read() == _MCAP_MAGIC:
            return 0
        while position + _MCAP_RECORD.size <= size:
            file.seek(position)
            kind, length = _MCAP_RECORD.unpack(file.read(_MCAP_RECORD.size))
            if kind in (0, _MCAP_FOOTER, _MCAP_DATA_END) or position + _MCAP_RECORD.size + length > size:
                break
            position += _MCAP_RECORD.size + length
    return position


class _FinishedMcap(NamedTuple):
    """Stands in for the path of an unfinished MCAP file, which it shows with a footer and leaves unchanged."""

    path: Path
    length: int
    suffix: str = ".mcap"

    def exists(self) -> bool:
        return True

    def is_dir(self) -> bool:
        return False

    def open(self, mode: str) -> io.BufferedReader:
        return io.BufferedReader(_FileWithEnding(self.path, self.length))


class _FileWithEnding(io.FileIO):
    readall = io.RawIOBase.readall  # type: ignore[assignment]  # goes through readinto, as FileIO's own does not

    def __init__(self, path: Path, length: int) -> None:
        super().__init__(path)
        self._length = length

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence == io.SEEK_END:
            return super().seek(self._length + len(_MCAP_ENDING) + offset)
        return super().seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        remaining = self._length - self.tell()
        if remaining > 0:
            return super().readinto(memoryview(buffer)[:remaining])
        part = _MCAP_ENDING[-remaining:][: len(buffer)]
        buffer[: len(part)] = part
        self.seek(len(part), io.SEEK_CUR)
        return len(part)

    read = io.RawIOBase.read  # type: ignore[assignment]
