"""Footage of a calibration board: videos, images or a bag, sampled at instants that all cameras share."""

import functools
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError
from mocap_ros.formats.bag_files import is_bag
from mocap_ros.formats.take import footage_paths
from mocap_ros.formats.video import IMAGE_SUFFIXES, Footage, in_counting_order, open_footage
from mocap_ros.rig.calibrate.survey import Shot
from mocap_ros.rig.names import by_camera, name_key
from mocap_ros.rig.rig import MAX_CAMERAS
from mocap_ros.rig.timeline import delays_s
from mocap_ros.settings.input import InputSettings

DEFAULT_INSTANTS = 300
_MAX_STEP_S = 0.25  # over a longer step, two frames do not give the board's speed


class BoardFootage:
    """`sources` is one folder or bag with all cameras, or a video, image or folder of images for each camera.

    At most `instants` are taken, evenly. `names` are the cameras, of which `chosen` may pick some.
    """

    def __init__(
        self,
        sources: Sequence[Path],
        settings: InputSettings,
        chosen: Sequence[str] | None = None,
        instants: int = DEFAULT_INSTANTS,
    ) -> None:
        self._videos: dict[str, Footage] = {}
        self._stills: dict[str, dict[int, Path]] = {}
        starts_s: dict[str, float] = {}
        if len(sources) == 1 and is_bag(sources[0]):
            from mocap_ros.formats.bag_cameras import BagCameras  # slow to import

            bag = BagCameras(sources[0])
            streams = bag.footage("images", self._choose(bag.names(), chosen, sources))
            self._videos.update(streams)
            starts_s = {name: each.start_s for name, each in streams.items()}
        else:
            paths = _camera_paths(sources)
            self._open({name: paths[name] for name in self._choose(list(paths), chosen, sources)})
        self.has_clock = bool(self._videos)
        if self.has_clock:
            late_s = dict(zip(self.names, delays_s(settings, self.names), strict=True))
            self._clocks = {n: v.times_s + starts_s.get(n, 0.0) - late_s[n] for n, v in self._videos.items()}
            moments = max(self._clocks.values(), key=np.ptp)
        else:
            moments = np.unique([number for files in self._stills.values() for number in files])
        self._moments = moments[np.unique(np.linspace(0, len(moments) - 1, instants).round().astype(int))]
        self.instant_count = len(self._moments)
        self.picture = functools.lru_cache(2 * len(self.names))(self._picture)

    def _choose(self, names: list[str], chosen: Sequence[str] | None, sources: Sequence[Path]) -> list[str]:
        self.names = sorted(by_camera(dict.fromkeys(chosen), names, "--cameras") if chosen else names, key=name_key)
        if not 1 <= len(self.names) <= MAX_CAMERAS:
            raise MocapError(
                f"{sources[0]} holds the footage of {len(self.names)} cameras, not of 1 to {MAX_CAMERAS}. "
                "Give a video or a folder of images for each camera, or choose some with --cameras."
            )
        return self.names

    def _open(self, paths: Mapping[str, Path]) -> None:
        stills = {name: _image_files(path) for name, path in paths.items()}
        if all(stills.values()):
            self._stills = _numbered(stills)
            return
        self._videos = {name: open_footage(path) for name, path in paths.items() if not stills[name]}
        rate_hz = next(iter(self._videos.values())).frame_rate_hz
        self._videos.update({name: open_footage(path, rate_hz) for name, path in paths.items() if stills[name]})

    def rotation_deg(self, name: str) -> int:
        """The turn that the rotation tag of a camera's video asked for."""
        return self._videos[name].rotation_deg if self.has_clock else 0

    def describe(self, instant: int) -> str:
        """Where a user finds an instant."""
        moment = self._moments[instant]
        if self.has_clock:
            return f"at {max(moment, 0):.1f} s"
        return f"in {next(files[moment] for files in self._stills.values() if moment in files).name}"

    def shots(self, name: str) -> Iterator[Shot]:
        """One camera's pictures, at those instants for which it has one."""
        return self._video_shots(name) if self.has_clock else self._still_shots(name, range(self.instant_count))

    def _picture(self, name: str, instant: int) -> Array:
        shots = (
            self._video_shots(name) if self.has_clock else self._still_shots(name, range(instant, self.instant_count))
        )
        return next(shot.grey for shot in shots if shot.instant >= instant)

    def _still_shots(self, name: str, instants: range) -> Iterator[Shot]:
        first = None
        for instant in instants:
            if file := self._stills[name].get(self._moments[instant]):
                still = open_footage(file)
                first = first or still
                if still.size != first.size:
                    raise MocapError(
                        f"{file} is {still.size[0]}x{still.size[1]}, but {first.path.name} is {first.size[0]}x"
                        f"{first.size[1]}. Keep only one camera's images, all of one size and way up, in a folder."
                    )
                yield Shot(instant, next(still.frames(grey=True)).pixels)

    def _video_shots(self, name: str) -> Iterator[Shot]:
        video, clock = self._videos[name], self._clocks[name]
        wanted = {}
        for instant, moment_s in enumerate(self._moments):
            number = int(np.abs(clock - moment_s).argmin())
            if abs(early_s := float(moment_s - clock[number])) <= min(0.6 / video.frame_rate_hz, _MAX_STEP_S):
                wanted[float(video.times_s[number])] = instant, early_s
        frames = itertools.chain([None], video.frames(grey=True), [None])
        for (before, frame), (_, after) in itertools.pairwise(itertools.pairwise(frames)):
            if frame is not None and frame.time_s in wanted:
                instant, early_s = wanted[frame.time_s]
                steps = [(each.time_s - frame.time_s, each.pixels) for each in (before, after) if each]
                near = {step_s: pixels for step_s, pixels in steps if 0 < abs(step_s) <= _MAX_STEP_S}
                yield Shot(instant, frame.pixels, early_s, near)


def _image_files(path: Path) -> list[Path]:
    files = sorted(path.iterdir(), key=in_counting_order) if path.is_dir() else [path]
    return [file for file in files if file.suffix.lower() in IMAGE_SUFFIXES and not file.name.startswith(".")]


def _camera_paths(sources: Sequence[Path]) -> dict[str, Path]:
    for source in sources:
        if not source.exists():
            raise MocapError(f"{source} does not exist. Give a bag, a folder, or each camera's video or images.")
    if len(sources) == 1 and sources[0].is_dir():
        folder = next((each for each in sources[0].iterdir() if each.name.lower() == "videos"), sources[0])
        found = {name: path for name, path in footage_paths(folder).items() if not name.endswith(".turns")}
        moving = {name: path for name, path in found.items() if _image_files(path) != [path]}
        moving = {name: path for name, path in moving.items() if path.is_file() or _image_files(path)}
        # Loose images are one camera's, unless each is named like a camera and nothing else.
        if moving or folder != sources[0] or all(re.fullmatch(r"(?i)cam(era)?[ _-]?\d+", name) for name in found):
            return moving or found
    paths = {(source.resolve().name if source.is_dir() else source.stem): source for source in sources}
    if len(paths) < len(sources):  # cam1/board.avi, cam2/board.avi
        paths = {source.absolute().parent.name: source for source in sources}
    if len(paths) < len(sources):
        raise MocapError(
            f"{sources[0]} and the other footage do not tell the cameras' names. Name each for its camera."
        )
    return paths


def _numbered(files: Mapping[str, list[Path]]) -> dict[str, dict[int, Path]]:
    """Images taken together have the same number in their names or, in equally long runs, the same place."""
    numbers = {name: _counters(paths) for name, paths in files.items()}
    if len({len(paths) for paths in files.values()}) == 1:
        runs = all(each == list(range(each[0], each[0] + len(each))) for each in numbers.values())
        if runs or all(set(a).isdisjoint(b) for a, b in itertools.combinations(numbers.values(), 2)):
            return {name: dict(enumerate(paths)) for name, paths in files.items()}
    return {name: dict(zip(numbers[name], paths, strict=True)) for name, paths in files.items()}


def _counters(paths: list[Path]) -> list[int]:
    """The last number in the files' names that tells them all apart; failing that, their places."""
    columns = zip(*(re.findall("[0-9]{1,18}", path.stem)[::-1] for path in paths), strict=False)
    distinct = (numbers for numbers in (list(map(int, each)) for each in columns) if len(set(numbers)) == len(paths))
    return next(distinct, list(range(len(paths))))
