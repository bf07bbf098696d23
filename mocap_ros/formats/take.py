"""A take: a folder with a calibration and each camera's videos, images or masks."""

import logging
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from mocap_ros.errors import MocapError
from mocap_ros.formats._frame_times import frame_times
from mocap_ros.formats._layout import footage_paths, layouts
from mocap_ros.formats.calibration import load_calibration
from mocap_ros.formats.calibration.content import Calibration
from mocap_ros.formats.matched import MatchedFootage
from mocap_ros.formats.video import is_video, open_footage, video_files
from mocap_ros.rig.names import listed, match_names, name_words
from mocap_ros.settings.input import InputSettings

__all__ = ["footage_paths", "is_take", "open_take"]

_IMAGE_RATE_HZ = 25.0  # what FFmpeg assumes of image sequences
_log = logging.getLogger(__name__)


def open_take(
    folder: Path,
    settings: InputSettings,
    calibration: Path | str | None = None,
    cameras: Sequence[str] | None = None,
    masks: bool = False,
) -> MatchedFootage:
    """The take's videos, or its masks if they are asked for or all that it has.

    `folder` may also be a project with one recording, or a video, which chooses its trial among those of its folder.
    """
    found = layouts(folder)
    if len(found) != 1:
        held = f"{len(found)} recordings: {listed([str(each.home) for each in found])}" if found else "no recording"
        raise MocapError(f"{folder} holds {held}. Give the folder of one.")
    (layout,) = found
    if folder in layout.home.parents:
        _log.info("Using the recording %s.", layout.home)
    videos = layout.footage("videos")
    holds_masks = masks or not videos
    paths = layout.footage("masks") if holds_masks else videos
    if not paths:
        place = "masks/, which --masks asks for" if masks else "videos/ or masks/"
        raise MocapError(f"{folder} has no footage in {place}. Put each camera's video, or folder of images, there.")
    loaded = load_calibration(calibration or layout.calibration(folder))
    paths = paths if settings.pairs and not is_video(folder) else _one_trial(paths, loaded, folder)
    times = frame_times(paths, layout.home)
    untimed = [path for name, path in paths.items() if name not in times]
    return MatchedFootage(
        paths,
        loaded,
        settings,
        cameras,
        backgrounds={} if holds_masks else layout.footage("background"),
        holds_masks=holds_masks,
        image_rate_hz=settings.frame_rate_hz or _image_rate_hz(untimed, videos.values()),
        frame_times=times,
    )


def is_take(path: Path) -> bool:
    """Whether a folder has a take's footage, or holds folders that have. One of a take's videos stands for it."""
    return bool(layouts(path))


def _one_trial(paths: dict[str, Path], calibration: Calibration, source: Path) -> dict[str, Path]:
    """Where each camera has a video for each of several trials, those of the trial that `source` is a video of."""
    known = [entry.name for entry in calibration.entries]
    trials: dict[frozenset[object], dict[str, Path]] = {}
    cameras = {name: camera for name in paths for camera in match_names([name], known).values()}
    for name, camera in cameras.items():
        rest = Counter(name_words(name)) - Counter(name_words(camera))
        trials.setdefault(frozenset(rest.items()), {})[name] = paths[name]
    whole = [trial for trial in trials.values() if len(trial) > (len(known) > 1)]
    if len(whole) < 2 or len(set(cameras.values())) == len(cameras):
        return paths
    for trial in whole:
        if source.name in (path.name for path in trial.values()):
            return trial
    firsts = [next(iter(trial.values())) for trial in whole]
    raise MocapError(
        f"{firsts[0].parent} holds {len(whole)} trials: {listed([path.name for path in firsts])}. "
        f"Choose one by giving any of its videos in place of the folder, such as {firsts[0]}."
    )


def _image_rate_hz(paths: list[Path], videos: Iterable[Path]) -> float:
    if not all(map(video_files, paths)):
        for path in filter(video_files, (*paths, *videos)):
            return open_footage(path).frame_rate_hz
        _log.warning("Images have no clock: taken at %g frames a second (input.frame_rate_hz).", _IMAGE_RATE_HZ)
    return _IMAGE_RATE_HZ
