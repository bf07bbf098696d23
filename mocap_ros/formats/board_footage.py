"""Footage for calibration: videos, images or a bag, sampled at instants that all cameras share."""

import functools
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError
from mocap_ros.formats._frame_times import frame_times
from mocap_ros.formats.bag_files import is_bag
from mocap_ros.formats.take import footage_paths
from mocap_ros.formats.video import DEFAULT_RATE_HZ, IMAGE_SUFFIXES, Footage, in_counting_order, open_footage
from mocap_ros.rig.calibrate.survey import Shot
from mocap_ros.rig.names import by_camera, name_key
from mocap_ros.rig.rig import MAX_CAMERAS
from mocap_ros.rig.timeline import delays_s
from mocap_ros.settings.input import InputSettings

DEFAULT_INSTANTS = 300
_OUR_OWN = (".turns", ".rig", ".views")  # the pictures that are written beside a calibration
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
        self._own_times_s: dict[str, Array] = {}  # of the frames that have a place in the clock
        if len(sources) == 1 and is_bag(sources[0]):
            from mocap_ros.formats.bag_cameras import BagCameras  # slow to import

            bag = BagCameras(sources[0])
            streams = bag.footage("images", self._choose(bag.names(), chosen, sources))
            self._videos.update(streams)
            stamps_s = {name: each.times_s + each.start_s for name, each in streams.items()}
        else:
            paths = _camera_paths(sources)
            paths = {name: paths[name] for name in self._choose(list(paths), chosen, sources)}
            self._open(paths)
            stamps_s = _stamps_s(paths, self._videos)
        self.has_clock = bool(self._videos)
        if self.has_clock:
            late_s = dict(zip(self.names, delays_s(settings, self.names), strict=True))
            self._own_times_s = {name: self._videos[name].times_s[np.isfinite(each)] for name, each in stamps_s.items()}
            self._clocks = {name: each[np.isfinite(each)] - late_s[name] for name, each in stamps_s.items()}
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

    def allow_for(self, late_s: Array) -> None:
        """From now on, take each camera to show the instants so much later."""
        self._clocks = {name: self._clocks[name] - own for name, own in zip(self.names, late_s, strict=True)}
        self.picture.cache_clear()

    def size(self, name: str) -> tuple[int, int]:
        """The width and height of a camera's pictures."""
        return (self._videos[name] if self.has_clock else open_footage(next(iter(self._stills[name].values())))).size

    def clock(self, name: str) -> Array:
        """The time of each of a camera's frames. Images have none, and are taken to follow at a video's usual rate."""
        if self.has_clock:
            return self._clocks[name]
        return np.asarray((np.array(sorted(self._stills[name])) - self._moments[0]) / DEFAULT_RATE_HZ)

    def colour_frames(self, name: str, numbers: Sequence[int]) -> Iterator[tuple[int, Array]]:
        """Those of a camera's frames whose places in its `clock` are the ascending `numbers`, each with its number."""
        if not self.has_clock:
            files = [file for _, file in sorted(self._stills[name].items())]
            yield from zip(numbers, _of_one_size([files[number] for number in numbers], grey=False), strict=True)
        elif len(numbers):
            video = self._videos[name]
            wanted = {float(self._own_times_s[name][number]): number for number in numbers}
            last_s = max(wanted)
            for frame in itertools.takewhile(lambda frame: frame.time_s <= last_s, video.frames()):
                if frame.time_s in wanted:
                    yield wanted[frame.time_s], frame.pixels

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
        files = {instant: file for instant in instants if (file := self._stills[name].get(self._moments[instant]))}
        return map(Shot, files, _of_one_size(list(files.values()), grey=True))

    def _video_shots(self, name: str) -> Iterator[Shot]:
        video, clock = self._videos[name], self._clocks[name]
        wanted, own_times_s = {}, self._own_times_s[name].tolist()
        stamp_s = dict(zip(own_times_s, clock.tolist(), strict=True))
        for instant, moment_s in enumerate(self._moments):
            number = int(np.abs(clock - moment_s).argmin())
            if abs(early_s := float(moment_s - clock[number])) <= min(0.6 / video.frame_rate_hz, _MAX_STEP_S):
                wanted[own_times_s[number]] = instant, early_s
        frames = itertools.chain([None], (each for each in video.frames(grey=True) if each.time_s in stamp_s), [None])
        for (before, frame), (_, after) in itertools.pairwise(itertools.pairwise(frames)):
            if frame is not None and frame.time_s in wanted:
                instant, early_s = wanted[frame.time_s]
                steps = [
                    (stamp_s[each.time_s] - stamp_s[frame.time_s], each.pixels) for each in (before, after) if each
                ]
                near = {step_s: pixels for step_s, pixels in steps if 0 < abs(step_s) <= _MAX_STEP_S}
                yield Shot(instant, frame.pixels, early_s, near)


def _stamps_s(paths: Mapping[str, Path], videos: Mapping[str, Footage]) -> dict[str, Array]:
    """Each frame's time: from the files beside the videos, if all have them on one clock, or else the videos' own."""
    files = frame_times(paths, next(iter(paths.values())).parent) if videos else {}
    given = {name: times_s for name, each in files.items() if (times_s := each.of(videos[name])) is not None}
    firsts_s = {name: np.nanmin(each) for name, each in given.items()}
    if given and len(given) == len(videos) and max(firsts_s.values()) < min(map(np.nanmax, given.values())):
        firsts_s = dict.fromkeys(given, min(firsts_s.values()))
    return {name: given[name] - firsts_s[name] if name in given else each.times_s for name, each in videos.items()}


def _of_one_size(files: Sequence[Path], grey: bool) -> Iterator[Array]:
    first = None
    for still in map(open_footage, files):
        first = first or still
        if still.size != first.size:
            raise MocapError(
                f"{still.path} is {still.size[0]}x{still.size[1]}, but {first.path.name} is {first.size[0]}x"
                f"{first.size[1]}. Keep only one camera's images, all of one size and way up, in a folder."
            )
        yield next(still.frames(grey=grey)).pixels


def _image_files(path: Path) -> list[Path]:
    files = sorted(path.iterdir(), key=in_counting_order) if path.is_dir() else [path]
    return [file for file in files if file.suffix.lower() in IMAGE_SUFFIXES and not file.name.startswith(".")]


def _camera_paths(sources: Sequence[Path]) -> dict[str, Path]:
    for source in sources:
        if not source.exists():
            raise MocapError(f"{source} does not exist. Give a bag, a folder, or each camera's video or images.")
    if len(sources) == 1 and sources[0].is_dir():
        folder = next((each for each in sources[0].iterdir() if each.name.lower() == "videos"), sources[0])
        if (board := sources[0] / "calibration" / "extrinsic").is_dir() and folder == sources[0]:  # Caliscope's
            folder = board
        found = {name: path for name, path in footage_paths(folder).items() if not name.endswith(_OUR_OWN)}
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
