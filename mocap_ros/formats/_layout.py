"""Where a take's footage and calibration lie: in our own layout, a plain folder, or another program's project."""

import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from mocap_ros._text import from_system
from mocap_ros.errors import MocapError
from mocap_ros.formats.bag_files import is_bag
from mocap_ros.formats.video import IMAGE_SUFFIXES, VIDEO_SUFFIXES, are_chapters, chapters_of, is_video
from mocap_ros.rig.names import name_key

_VIDEO_FOLDERS = ("videos", "synchronized_videos", "syncedvideos", "videos-raw")  # Pose2Sim, FreeMoCap, anipose
_NOT_RECORDINGS = re.compile(r"calib|intrinsic|extrinsic|^background$", re.IGNORECASE)
_PROJECT_FILES = ("config.toml", "camera_array.toml")
_PROJECT_DEPTH = 3
_USUAL_CALIBRATIONS = ("calibration.toml", "camera_array.toml")
_CALIBRATION = re.compile(r"calib|camchain|camera_array|intri\.y|\.xcp|\.qca|dltcoef", re.IGNORECASE)
_NOT_CALIBRATIONS = (*VIDEO_SUFFIXES, *IMAGE_SUFFIXES, ".pickle", ".h5", ".log", ".md", ".pdf", ".py")
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Layout:
    """One recording. `videos` is the folder of its videos, if it has any; `home` has its masks and empty scenes."""

    home: Path
    videos: Path | None

    def footage(self, kind: str) -> dict[str, Path]:
        """Each camera's "videos", "masks" or "background"."""
        folder = self.videos if kind == "videos" else _child(self.home, kind)
        found = footage_paths(folder) if folder and folder.is_dir() else {}
        if folder != self.home:
            return found
        # Beside loose videos, all else is something else.
        videos = {name: path for name, path in found.items() if is_video(path)}
        return videos or {name: path for name, path in found.items() if _is_camera(path)}

    def calibration(self, source: Path) -> Path:
        """The calibration that is nearest, within the project or else within `source`."""
        for folder in self._outwards(source):
            found = _calibrations_in(folder)
            if len(found) > 1:
                names = ", ".join(path.name for path in found)
                raise MocapError(f"{folder} has several calibrations: {names}. Choose one with --calibration.")
            if found:
                if found[0] != _child(self.home, _USUAL_CALIBRATIONS[0]):
                    _log.info("Using the calibration %s.", found[0])
                return found[0]
        raise MocapError(
            f"{self.home / 'calibration.toml'} does not exist. Put it there, or name another file with --calibration."
        )

    def _outwards(self, source: Path) -> Iterator[Path]:
        yield self.home
        if self.videos and self.videos != self.home:
            yield self.videos
        above = list(self.home.resolve().parents)[:_PROJECT_DEPTH]
        # FreeMoCap keeps a session's calibration in a recording of its own, beside the others.
        reach = int(bool(self.videos and "sync" in self.videos.name.lower()))
        for level, folder in enumerate(above, 1):
            if folder == source.resolve() or any(_child(folder, name) for name in _PROJECT_FILES):
                reach = level
        yield from above[:reach]


def layouts(source: Path) -> list[Layout]:
    """The recordings that a folder is or holds, or that a video is part of."""
    folder = source.parent if is_video(source) else source
    if not folder.is_dir():
        return []
    if own := _named_layout(folder):
        return [own]
    if folder == source and is_bag(folder):
        return []
    if folder.resolve().name.lower() in _VIDEO_FOLDERS and footage_paths(folder):
        return [Layout(folder.resolve().parent, folder.resolve())]
    if any(map(is_video, _entries(folder))):
        return [Layout(folder, folder)]
    if found := list(_layouts_below(folder, _PROJECT_DEPTH)):
        return found
    if sum(map(_is_camera, _entries(folder))) > 1:
        return [Layout(folder, folder)]
    # A Caliscope project without recordings still has the videos that placed its cameras.
    board = folder / "calibration" / "extrinsic"
    return [Layout(board, board)] if any(map(is_video, _entries(board))) else []


def footage_paths(folder: Path) -> dict[str, Path]:
    """The videos, stills and folders of either in a folder, by camera name, in counting order.

    A video that is split into chapters is listed by its first.
    """
    found: dict[str, Path] = {}
    for path in _entries(folder):
        if any(map(_is_picture, _entries(path))) or (_is_picture(path) and chapters_of(path)[0] == path):
            name = from_system(path.name if path.is_dir() else path.stem)
            if name in found:
                raise MocapError(f"{folder} has both {found[name].name} and {path.name} for one camera. Remove one.")
            found[name] = path
    return found


def _named_layout(folder: Path) -> Layout | None:
    videos = next((path for name in _VIDEO_FOLDERS if (path := _child(folder, name))), None)
    return Layout(folder, videos) if videos or _child(folder, "masks") else None


def _layouts_below(folder: Path, depth: int) -> Iterator[Layout]:
    for inner in _entries(folder) if depth else ():
        if inner.is_dir() and not _is_aside(inner):
            videos = list(filter(is_video, _entries(inner)))
            if named := _named_layout(inner):
                yield named
            elif len(videos) > 1 and not are_chapters(videos):
                yield Layout(inner, inner)
            elif not videos:
                yield from _layouts_below(inner, depth - 1)


def _is_aside(folder: Path) -> bool:
    """Whether a folder holds a calibration's footage, empty scenes or a result of ours."""
    return bool(_NOT_RECORDINGS.search(folder.name) or (_child(folder, "world.json") and not _named_layout(folder)))


def _is_camera(path: Path) -> bool:
    """Whether this is a folder of one camera's video or frames. A single still is no recording."""
    pictures = list(filter(_is_picture, _entries(path)))
    return (len(pictures) > 1 or any(map(is_video, pictures))) and not _is_aside(path)


def _is_picture(path: Path) -> bool:
    return path.suffix.lower() in VIDEO_SUFFIXES + IMAGE_SUFFIXES and not path.is_dir()


def _calibrations_in(folder: Path) -> list[Path]:
    for name in _USUAL_CALIBRATIONS:
        if usual := _child(folder, name):
            return [usual]
    found = []
    for path in _entries(folder):
        if not _CALIBRATION.search(path.name) or path.suffix.lower() in _NOT_CALIBRATIONS:
            continue
        # Pose2Sim leaves the file that it converted beside the TOML, which is the one that it uses.
        tomls = [each for each in _entries(path) if each.suffix.lower() == ".toml" and _CALIBRATION.search(each.name)]
        if len(tomls) == 1:
            found += tomls
        elif not path.is_dir() or _holds_text(path):
            found.append(path)
    config = _child(folder, "config.toml")  # where Caliscope used to keep its cameras
    if config and config.is_file() and not found:
        with config.open("rb") as file:
            return [config] if re.search(rb"(?m)^matrix *=", file.read(1 << 20)) else []
    return found


def _holds_text(folder: Path) -> bool:
    """Whether a folder may be a calibration, with a file or a folder for each camera, and not only its footage."""
    inner = [each for each in _entries(folder) if not _NOT_RECORDINGS.search(each.name) and each.name != "targets"]
    files = [*_entries(folder), *(file for each in inner for file in _entries(each))]
    return any(file.is_file() and file.suffix.lower() not in _NOT_CALIBRATIONS for file in files)


def _entries(folder: Path) -> list[Path]:
    """What a folder shows, in counting order; nothing for a file, or a folder that may not be read."""
    try:
        shown = [path for path in folder.iterdir() if not path.name.startswith((".", "__"))]
    except OSError:
        return []
    return sorted(shown, key=lambda path: (name_key(path.name), path.name))


def _child(folder: Path, name: str) -> Path | None:
    """The entry of a folder that has this name, in any letter case."""
    try:
        return max((path for path in folder.iterdir() if path.name.lower() == name), default=None)
    except OSError:
        return None
