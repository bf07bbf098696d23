"""Which files make up a ROS 2 bag. This imports no bag library, so that asking costs nothing."""

from pathlib import Path

from mocap_ros.errors import MocapError
from mocap_ros.formats.video import in_counting_order

METADATA = "metadata.yaml"
_STORAGE_SUFFIXES = (".mcap", ".db3", ".mcap.zstd", ".db3.zstd")


def is_bag(path: Path | str) -> bool:
    """Whether `path` is meant as a bag: its folder, its metadata.yaml, or one of its files."""
    path = Path(path)
    if path.is_dir():
        return any(map(_is_storage, path.iterdir())) or _is_metadata(path / METADATA)
    return _is_storage(path) or _is_metadata(path) or path.suffix.lower() == ".bag"


def storage_files(path: Path) -> list[Path]:
    """The bag's files, in the order of recording."""
    if not path.exists():
        raise MocapError(f"{path} does not exist. Give a bag's folder, or one of its .mcap or .db3 files.")
    if path.is_file() and path.suffix.lower() == ".bag":
        raise MocapError(f"{path} is a ROS 1 bag. Convert it with: rosbags-convert --src FILE --dst FOLDER")
    if _is_storage(path):
        return [path]
    folder = path if path.is_dir() else path.parent
    files = {file for file in folder.iterdir() if _is_storage(file)}
    # Playing a compressed bag leaves the expanded file beside it.
    files -= {file for file in files if file.with_suffix("") in files}
    if not files:
        raise MocapError(f"{folder} holds no .mcap or .db3 file. Copy the bag's whole folder.")
    return sorted(files, key=in_counting_order)


def _is_storage(path: Path) -> bool:
    return path.name.lower().endswith(_STORAGE_SUFFIXES) and not path.name.startswith(".") and not path.is_dir()


def _is_metadata(path: Path) -> bool:
    if path.name != METADATA or not path.is_file():
        return False
    with path.open("rb") as file:
        return b"rosbag2_bagfile_information" in file.read(4096)
