"""A take: a folder with a calibration and each camera's videos, images or masks."""

import logging
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path

from mocap_ros.errors import MocapError
from mocap_ros.formats.calibration import load_calibration
from mocap_ros.formats.matched import MatchedFootage
from mocap_ros.formats.video import IMAGE_SUFFIXES, VIDEO_SUFFIXES, open_footage
from mocap_ros.rig.names import name_key
from mocap_ros.settings.input import InputSettings

_IMAGE_RATE_HZ = 25.0  # what FFmpeg assumes of image sequences
_log = logging.getLogger(__name__)


def open_take(
    folder: Path,
    settings: InputSettings,
    calibration: Path | str | None = None,
    cameras: Sequence[str] | None = None,
    masks: bool = False,
) -> MatchedFootage:
    """The take's videos, or its masks if they are asked for or all that it has."""
    videos = _footage_of(folder, "videos")
    holds_masks = masks or not videos
    paths = _footage_of(folder, "masks") if holds_masks else videos
    if not paths:
        place = "masks/, which --masks asks for" if masks else "videos/ or masks/"
        raise MocapError(f"{folder} has no footage in {place}. Put each camera's video, or folder of images, there.")
    return MatchedFootage(
        paths,
        load_calibration(calibration or _calibration_path(folder)),
        settings,
        cameras,
        backgrounds={} if holds_masks else _footage_of(folder, "background"),
        holds_masks=holds_masks,
        image_rate_hz=settings.frame_rate_hz or _image_rate_hz(list(paths.values()), videos.values()),
    )


def is_take(path: Path) -> bool:
    """Whether a folder has a take's footage."""
    return path.is_dir() and any(_child(path, name) for name in ("videos", "masks"))


def _child(folder: Path, name: str) -> Path | None:
    """The entry of a folder that has this name, in any letter case."""
    found = sorted(path for path in folder.iterdir() if path.name.lower() == name)
    return found[-1] if found else None


def _is_video(path: Path) -> bool:
    return not path.is_dir() and path.suffix.lower() in VIDEO_SUFFIXES


def footage_paths(folder: Path) -> dict[str, Path]:
    """The videos, stills and folders of images in a folder, by camera name, in counting order."""
    found: dict[str, Path] = {}
    for path in sorted(folder.iterdir(), key=lambda path: (name_key(path.name), path.name)):
        is_footage = path.is_dir() or path.suffix.lower() in VIDEO_SUFFIXES + IMAGE_SUFFIXES
        if is_footage and not path.name.startswith((".", "__")):
            name = unicodedata.normalize("NFC", path.name if path.is_dir() else path.stem)
            if name in found:
                raise MocapError(f"{folder} has both {found[name].name} and {path.name} for one camera. Remove one.")
            found[name] = path
    return found


def _footage_of(take: Path, kind: str) -> dict[str, Path]:
    folder = _child(take, kind)
    return footage_paths(folder) if folder and folder.is_dir() else {}


def _calibration_path(take: Path) -> Path:
    if usual := _child(take, "calibration.toml"):
        return usual
    marks = ("calib", "camchain", "camera_array", "intri.y", ".xcp", ".qca")
    others = sorted(path for path in take.iterdir() if any(mark in path.name.lower() for mark in marks))
    # A reference calibration is an answer to compare with, never an input.
    others = [path for path in others if not path.name.startswith(".") and "true" not in path.name.lower()]
    if len(others) != 1:
        choice = f"choose among {', '.join(path.name for path in others)}" if others else "name another file"
        raise MocapError(f"{take / 'calibration.toml'} does not exist. Put it there, or {choice} with --calibration.")
    _log.warning("There is no calibration.toml: using %s.", others[0])
    return others[0]


def _image_rate_hz(paths: list[Path], videos: Iterable[Path]) -> float:
    if not all(map(_is_video, paths)):
        for path in filter(_is_video, (*paths, *videos)):
            return open_footage(path).frame_rate_hz
        _log.warning("Images have no clock: taken at %g frames a second (input.frame_rate_hz).", _IMAGE_RATE_HZ)
    return _IMAGE_RATE_HZ
