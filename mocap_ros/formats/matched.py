"""Several cameras' footage, paired with a calibration and matched in time. Takes and bags both end up as this."""

import copy
import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError
from mocap_ros.formats._frame_times import FrameTimes
from mocap_ros.formats.calibration.content import Calibration
from mocap_ros.formats.empty_scene import empty_scene_of
from mocap_ros.formats.pairing import for_cameras, pair_cameras, rig_for_footage
from mocap_ros.formats.recording import Frame, Recording
from mocap_ros.formats.video import Footage, open_footage
from mocap_ros.rig.diagnosis import Understanding
from mocap_ros.rig.names import by_camera, match_names
from mocap_ros.rig.rig import MAX_CAMERAS
from mocap_ros.rig.timeline import build_timeline
from mocap_ros.settings.input import InputSettings

_log = logging.getLogger(__name__)


class MatchedFootage(Recording):
    """`footage` and `backgrounds` are by camera name. A path is only opened if its camera is among those `chosen`.

    `starts_s` gives the time of each footage's first frame on a clock that they share; without it they start
    together. `image_rate_hz` is for paths of image folders. `frame_times` replace the footage's own.
    `moving` names the calibration's cameras that do not stand still.
    """

    def __init__(
        self,
        footage: Mapping[str, Footage | Path],
        calibration: Calibration,
        settings: InputSettings,
        chosen: Sequence[str] | None = None,
        *,
        backgrounds: Mapping[str, Footage | Path] | None = None,
        holds_masks: bool = False,
        starts_s: Mapping[str, float] | None = None,
        image_rate_hz: float = 25.0,
        frame_times: Mapping[str, FrameTimes] | None = None,
        moving: Sequence[str] = (),
    ) -> None:
        self._moving = moving
        self._frame_times = frame_times or {}
        self._given_times_s: dict[str, Array | None] = {}
        self.calibration, self.holds_masks = calibration, holds_masks
        self._sources, self._chosen, self._starts_s, self._image_rate_hz = (
            dict(footage),
            chosen,
            starts_s,
            image_rate_hz,
        )
        backgrounds = {} if holds_masks or not backgrounds else backgrounds
        self.backgrounds = {
            name: backgrounds[key] for name, key in match_names(list(footage), list(backgrounds)).items()
        }
        self._match(settings)
        if backgrounds and (lacking := [name for name in self.rig.fixed.names if name not in self.backgrounds]):
            _log.warning("There is no empty scene of %s: made from the footage.", ", ".join(lacking))

    def _match(self, settings: InputSettings) -> None:
        self.entries = pair_cameras(self.calibration, list(self._sources), settings, self._chosen)
        self._mirrored = by_camera(dict.fromkeys(settings.mirrored_cameras), list(self._sources), "input.mirrored")
        self._settings = settings = for_cameras(settings, list(self._sources), list(self.entries))
        if len(self.entries) > MAX_CAMERAS:
            raise MocapError(f"There are more than {MAX_CAMERAS} cameras, the limit. Choose some with --cameras.")
        opened = {name: _opened(self._sources[name], self._image_rate_hz) for name in self.entries}
        self._sources = {**self._sources, **opened}
        self.footage = list(opened.values())
        self.rig, self.world_transform = rig_for_footage(
            self.calibration,
            self.entries,
            {name: item.size for name, item in opened.items()},
            settings,
            {name: item.rotation_deg for name, item in opened.items()},
            [name for name, entry in self.entries.items() if entry.name in self._moving],
        )
        stamps_s, shared_clock = self._stamps_s(opened)
        timed = [np.flatnonzero(np.isfinite(stamps)) for stamps in stamps_s.values()]
        stamps_s = {name: stamps[np.isfinite(stamps)] for name, stamps in stamps_s.items()}
        timeline = build_timeline(stamps_s, settings, self.footage[0].frame_rate_hz, shared_clock)
        numbers = [np.where(each < 0, -1, frames[each]) for each, frames in zip(timeline.numbers, timed, strict=True)]
        self._timeline = replace(timeline, numbers=np.array(numbers))
        self.frame_count = len(self._timeline.times_s)
        self.frame_rate_hz = self._timeline.rate_hz

    def _stamps_s(self, opened: Mapping[str, Footage]) -> tuple[dict[str, Array], bool]:
        """Each frame's time, NaN where it has none, and whether the cameras share a clock."""
        for name, footage in opened.items():
            if name in self._frame_times and name not in self._given_times_s:
                self._given_times_s[name] = self._frame_times[name].of(footage)
        given = {name: times_s for name in opened if (times_s := self._given_times_s.get(name)) is not None}
        stamps_s = {name: item.times_s + (self._starts_s or {}).get(name, 0.0) for name, item in opened.items()}
        firsts_s = {name: np.nanmin(times_s) for name, times_s in given.items()}
        shared = len(given) == len(opened) and max(firsts_s.values()) < min(map(np.nanmax, given.values()))
        for name, times_s in given.items():
            stamps_s[name] = times_s - (min(firsts_s.values()) if shared else firsts_s[name])
        return stamps_s, shared or self._starts_s is not None

    def with_settings(self, settings: InputSettings) -> "MatchedFootage":
        """The same footage, understood by other settings."""
        other = copy.copy(self)
        other._match(settings)
        return other

    @property
    def understanding(self) -> Understanding:
        """How the rig came from the calibration."""
        return Understanding(
            self.world_transform,
            {name: entry.name for name, entry in self.entries.items()},
            {name: entry.size for name, entry in self.entries.items() if entry.size},
            {name: footage.rotation_deg for name, footage in zip(self.entries, self.footage, strict=True)},
        )

    def frames(self, camera: int, size: tuple[int, int] | None = None) -> Iterator[Frame | None]:
        footage = self.footage[camera]
        # Half a microsecond early, as a frame's own time may be rounded.
        starts_s = footage.times_s - 5e-7
        decoded = footage.frames(size, grey=self.holds_masks)
        frame = next(decoded, None)
        for time_s, number in zip(self._timeline.times_s.tolist(), self._timeline.numbers[camera], strict=True):
            while number >= 0 and frame is not None and frame.time_s < starts_s[number]:
                frame = next(decoded, None)
            if number < 0 or frame is None or frame.time_s > starts_s[number] + 1e-6:
                yield None
            else:
                pixels = self._unmirrored(camera, frame.pixels)
                yield Frame(round(time_s * 1e9) / 1e9, _binary(pixels) if self.holds_masks else pixels)

    def empty_scene(self, camera: int, size: tuple[int, int] | None = None) -> list[Array]:
        name, video = self.rig.names[camera], self.footage[camera]
        if name not in self.backgrounds:
            return []
        own = _opened(self.backgrounds[name], self._image_rate_hz)
        others = (_opened(source, self._image_rate_hz) for other, source in self.backgrounds.items() if other != name)
        return [self._unmirrored(camera, each) for each in empty_scene_of(video, own, others, size or video.size)]

    def _unmirrored(self, camera: int, pixels: Array) -> Array:
        return cv2.flip(pixels, 1) if self.rig.cameras[camera].name in self._mirrored else pixels


def _opened(source: Footage | Path, image_rate_hz: float) -> Footage:
    return open_footage(source, image_rate_hz) if isinstance(source, Path) else source


def _binary(pixels: Array) -> Array:
    """A mask of 0 and 255, from a grey matte, or from labels such as 0 and 1."""
    return np.asarray(cv2.threshold(pixels, 127 if pixels.max() > 16 else 0, 255, cv2.THRESH_BINARY)[1])
