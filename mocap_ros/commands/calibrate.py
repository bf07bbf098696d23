"""`mocap-ros calibrate`: footage of a walk or of a board in, calibration.toml out."""

import argparse
import itertools
import logging
import re
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError
from mocap_ros.formats._caliscope_board import read_board
from mocap_ros.formats.bag_files import is_bag
from mocap_ros.formats.board_footage import DEFAULT_INSTANTS, BoardFootage
from mocap_ros.formats.calibration import load_calibration, require_poses, write_calibration
from mocap_ros.formats.calibration.content import Calibration, Entry
from mocap_ros.formats.pairing import pair_cameras
from mocap_ros.formats.rig_file import RigFile, is_rig_file, read_rig_file
from mocap_ros.formats.source import camera_names, settings_from_arguments
from mocap_ros.rig.calibrate import quality
from mocap_ros.rig.calibrate.board import DEFAULT_DICTIONARY, DEFAULT_MARKER_SHARE, Board
from mocap_ros.rig.calibrate.bundle import LENS_MODELS, Bundle
from mocap_ros.rig.calibrate.detection import recognised
from mocap_ros.rig.calibrate.placement import UndecidedTurnError
from mocap_ros.rig.calibrate.solve import calibrate, floor_instant, on_floor
from mocap_ros.rig.calibrate.survey import Survey, survey
from mocap_ros.rig.camera import Camera
from mocap_ros.rig.framing import fit_to_footage
from mocap_ros.rig.names import by_camera

_FILE_NAME = "calibration.toml"
_DEFAULT_OUT = Path(_FILE_NAME)
_FLOOR = -1  # the instant of --floor
_PROBED_INSTANTS = 12
_FOLLOWED_S = 0.06  # corners are moved along their motion for so long; a longer delay needs other frames
_WALK_S = 15.0
_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    add = parser.add_argument
    sources = "a folder or bag, or each camera's video or images; with --person also a rig file, to record the walk"
    add("sources", metavar="SOURCE", type=Path, nargs="*", help=sources)
    kind = parser.add_mutually_exclusive_group(required=True).add_argument
    kind("--person", action="store_true", help="no board: somebody walks through the rig for ten seconds")
    kind("--chessboard", metavar="CxR", type=_counts, help="a chessboard, by its inner corners across and down")
    charuco = "a ChArUco board, by its squares across and down, or by Caliscope's charuco.toml"
    kind("--charuco", metavar="CxR", type=_counts_or_file, help=charuco)
    result = "the result (default: %(default)s, or the file that a rig file names)"
    add("--out", metavar="FILE", type=Path, default=_DEFAULT_OUT, help=result)
    add("--overwrite", action="store_true", help="replace an earlier result")
    add("--cameras", metavar="A,B", type=camera_names, help="use only these cameras")
    add("--config", metavar="FILE", type=Path, help="settings, for input.delays_s and input.pairs")
    lenses = parser.add_mutually_exclusive_group().add_argument
    lenses("--intrinsics", metavar="FILE", type=Path, nargs="+", help="keep the lenses of these files, folder or bag")
    lenses("--intrinsics-only", action="store_true", help="find lenses only; cameras may be filmed one by one")
    repair = "with --person: place anew the cameras that have moved since this calibration, and keep its world"
    lenses("--from", metavar="FILE", type=Path, dest="earlier", help=repair)

    person = parser.add_argument_group("with --person")
    size = person.add_mutually_exclusive_group().add_argument
    size("--stature-m", metavar="M", type=float, help="the walker's height without shoes")
    size("--distance-m", metavar="A,B=M", type=_distance, help="instead, the measured distance between two lenses")
    person.add_argument("--seconds", type=float, help=f"how long to record from a rig file (default: {_WALK_S:g})")

    add = parser.add_argument_group("with a board").add_argument
    add("--square-mm", metavar="MM", type=float, help="a square's side, measured on the print")
    add("--marker-mm", metavar="MM", type=float, help="a ChArUco marker's side (default: 3/4 of a square)")
    add("--dictionary", default=DEFAULT_DICTIONARY, help="the markers to print or to try first (default: %(default)s)")
    add("--print", metavar="FILE", type=Path, help="write the board as PDF, SVG or PNG, and calibrate nothing")
    add("--lens", choices=LENS_MODELS, default=LENS_MODELS[0], help="the lens model (default: %(default)s)")
    add("--floor", metavar="SOURCE", type=Path, nargs="+", help="separate footage of the board lying on the floor")
    add("--thickness-mm", metavar="MM", type=float, default=0.0, help="how far above the floor the print then is")
    add("--turn", metavar="CAMERA=DEG", type=_turns, default={}, help="settle a symmetric board's turn, when asked to")
    add("--instants", metavar="N", type=int, default=DEFAULT_INSTANTS, help="how many to search (default: %(default)s)")


def run(arguments: argparse.Namespace) -> None:
    """Calibrate, or print the board."""
    if getattr(arguments, "person", False):
        return _by_person(arguments)
    _refuse_flags(
        arguments, "is for --person, not for a board", stature_m=None, distance_m=None, earlier=None, seconds=None
    )
    board, out = _board(arguments), _checked_output(arguments)
    return _print_board(out, board) if arguments.print else _by_board(arguments, board, out)


def _refuse_flags(arguments: argparse.Namespace, why: str, **defaults: object) -> None:
    for name, default in defaults.items():
        if getattr(arguments, name, default) != default:
            raise MocapError(f"--{name.replace('earlier', 'from').replace('_', '-')} {why}. Leave it out.")


def _by_person(arguments: argparse.Namespace) -> None:
    from mocap_ros.commands import _calibrate_person as person  # slow to import

    unused = dict.fromkeys(("square_mm", "marker_mm", "print", "floor"))
    _refuse_flags(
        arguments, "needs a board", **unused, lens=LENS_MODELS[0], intrinsics_only=False, thickness_mm=0, turn={}
    )
    if not arguments.sources:
        raise MocapError("Give the footage of the walk, or a rig file to record it from.")
    sources, files = arguments.sources, [arguments.earlier] if arguments.earlier else arguments.intrinsics
    rig = read_rig_file(sources[0]) if len(sources) == 1 and is_rig_file(sources[0]) else None
    if rig and arguments.out is _DEFAULT_OUT and rig.calibration.endswith(".toml"):
        arguments.out = Path(rig.calibration)
    out = _checked_output(arguments)
    settings = rig.settings if rig and not arguments.config else settings_from_arguments(arguments)
    person.check(arguments, settings)
    if rig:
        bag = out.with_name(f"{out.stem}_walk_{time.strftime('%Y%m%d_%H%M%S')}")
        given = _record(arguments, replace(rig, settings=settings), files, bag)
        footage = BoardFootage([bag], settings.input)
    else:
        _refuse_flags(arguments, "is for recording from a rig file", seconds=None)
        footage = BoardFootage(sources, settings.input, arguments.cameras)
        given = _given_intrinsics(files, footage.names) if files else None
    entries = pair_cameras(given, footage.names, settings.input, footage.names) if given else {}
    absent = []
    if given and arguments.earlier:
        require_poses(given, tuple(entries.values()))
        used = {entry.name for entry in entries.values()}
        absent = [entry.camera() for entry in given.entries if entry.name not in used and entry.has_pose]
    lenses = _fitted(entries, {name: footage.size(name) for name in entries}, footage)
    person.run(arguments, settings, footage, lenses, absent, out, is_live=bool(rig))
    if rig and out.resolve() != Path(rig.calibration).resolve():
        print(f"To use it, give it as 'calibration' in {sources[0]}.")


def _record(arguments: argparse.Namespace, rig: RigFile, files: Sequence[Path], bag: Path) -> Calibration | None:
    """Record the walk into `bag`, and give the lenses that are known: from `files`, or as the rig will take them."""
    from mocap_ros.nodes._walk_recording import published_lenses, record_walk

    seconds = _seconds(arguments)
    names = list(by_camera(dict.fromkeys(arguments.cameras or rig.cameras), list(rig.cameras), "--cameras"))
    offsets_s = dict(zip(rig.cameras, rig.settings.sync.offsets_s, strict=False))
    cameras = {n: replace(rig.cameras[n], offset_s=rig.cameras[n].offset_s + offsets_s.get(n, 0.0)) for n in names}
    given = _given_intrinsics(files, names) if files else None
    if not given and rig.intrinsics == "camera_info":
        given = Calibration.of_cameras(arguments.sources[0], "CameraInfo", published_lenses(cameras))
    known = pair_cameras(given, names, rig.settings.input, names) if given else {}
    record_walk(cameras, {name: entry.size for name, entry in known.items() if entry.size}, bag, seconds)
    return given


def _seconds(arguments: argparse.Namespace) -> float:
    seconds: float = _WALK_S if arguments.seconds is None else arguments.seconds
    if not 1 <= seconds <= 120:
        raise MocapError(f"--seconds is {seconds:g}. Give 1 to 120.")
    return seconds


def _fitted(
    entries: Mapping[str, Entry], sizes: Mapping[str, tuple[int, int]], footage: BoardFootage
) -> dict[str, Camera]:
    return {
        name: fit_to_footage(replace(entry.camera(sizes[name]), name=name), sizes[name], footage.rotation_deg(name))
        for name, entry in entries.items()
        if name in sizes
    }


def _by_board(arguments: argparse.Namespace, board: Board, out: Path) -> None:
    settings = settings_from_arguments(arguments).input
    footage = BoardFootage(arguments.sources, settings, arguments.cameras, arguments.instants)
    floor = BoardFootage(arguments.floor, settings, arguments.cameras, 30) if arguments.floor else None
    given = _given_intrinsics(arguments.intrinsics, footage.names) if arguments.intrinsics else None
    entries = pair_cameras(given, footage.names, settings, footage.names) if given else {}
    turns_deg = by_camera(arguments.turn, footage.names, "--turn")

    board = _as_printed(board, footage) if board.dictionary else board
    lying, late_s = floor and _survey(board, floor), np.zeros(len(footage.names))
    while True:
        found, pictures = _survey(board, footage), _Pictures(footage)
        if floor and lying:
            pictures.add_floor(floor, lying, found)
        lenses = _fitted(entries, found.sizes, footage)
        if arguments.intrinsics_only or (len(footage.names) == 1 and not floor and not lenses):
            alone = (Survey(found.sizes, {name: seen}) for name, seen in found.sightings.items())
            return _finish(out, [calibrate(board, each, pictures, arguments.lens) for each in alone], placed=False)
        try:
            bundle = calibrate(board, found, pictures, arguments.lens, lenses, turns_deg)
        except UndecidedTurnError as undecided:
            raise _asking(undecided, board, out) from None
        if late_s.any() or np.abs(bundle.delays_s).max() < _FOLLOWED_S:
            break
        footage.allow_for(late_s := bundle.delays_s)
    bundle = _in_world(bundle, found, footage, bool(floor), arguments.thickness_mm / 1e3)
    return _finish(out, [bundle], placed=True, late_s=late_s)


def _board(arguments: argparse.Namespace) -> Board:
    square_mm = arguments.square_mm
    if isinstance(arguments.charuco, Path):
        return read_board(arguments.charuco, None if square_mm is None else square_mm / 1e3)
    if square_mm is None:
        raise MocapError("Give the side of the board's squares with --square-mm, measured on the print.")
    if arguments.chessboard:
        return Board(arguments.chessboard[0], arguments.chessboard[1], square_mm / 1e3)
    share = arguments.marker_mm / square_mm if arguments.marker_mm is not None and square_mm else DEFAULT_MARKER_SHARE
    return Board(
        arguments.charuco[0] - 1, arguments.charuco[1] - 1, square_mm / 1e3, arguments.dictionary or "?", share
    )


def _checked_output(arguments: argparse.Namespace) -> Path:
    """The file to write, after all that can be refused before minutes of searching."""
    if bool(arguments.sources) == bool(arguments.print):
        raise MocapError("Give either footage of the board to calibrate from, or --print FILE to write the board.")
    if not 1 <= arguments.instants <= 5000:
        raise MocapError(f"--instants is {arguments.instants}. Give 1 to 5000.")
    if not 0 <= arguments.thickness_mm <= 2000:
        raise MocapError(f"--thickness-mm is {arguments.thickness_mm}. Give 0 to 2000.")
    out: Path = arguments.out / _FILE_NAME if arguments.out.is_dir() or not arguments.out.suffix else arguments.out
    out = arguments.print or out
    if out.exists() and not arguments.overwrite:
        raise MocapError(f"{out} exists already. Choose another name, or add --overwrite.")
    return out


def _print_board(path: Path, board: Board) -> None:
    from mocap_ros.rig.calibrate.printing import write_board  # matplotlib is slow to import

    square_mm = board.square_m * 1e3
    flags = f"--chessboard {board.columns}x{board.rows} --square-mm {square_mm:g}"
    if board.dictionary:
        flags = f"--charuco {board.columns + 1}x{board.rows + 1} --square-mm {square_mm:g}"
        flags += f" --marker-mm {square_mm * board.marker_share:g} --dictionary {board.dictionary}"
    width_m, height_m = write_board(path, board, f"mocap-ros calibrate {flags}")
    print(f"Wrote {path}: {width_m * 1e3:.0f} x {height_m * 1e3:.0f} mm. Print it at 100 %, and measure the squares.")
    if len(board.turns) > 1:
        _log.warning("This board looks the same when turned round. One with an odd and an even count does not.")


def _given_intrinsics(paths: Sequence[Path], names: Sequence[str]) -> Calibration:
    if not is_bag(paths[0]):
        files = [load_calibration(path) for path in paths]
        entries = [entry for file in files for entry in file.entries]
        if (
            len({entry.name for entry in entries}) < len(entries) == len(files)
        ):  # ROS's calibrator gives one name to all
            entries = [replace(file.entries[0], name=file.path.stem) for file in files]
        if len({entry.name for entry in entries}) < len(entries):
            raise MocapError(
                f"{paths[0]} and the other intrinsics name one camera twice. Name each file for its camera."
            )
        return replace(files[0], entries=tuple(entries))
    from mocap_ros.formats.bag_cameras import BagCameras  # slow to import

    bag = BagCameras(paths[0])
    streams = bag.footage("images", list(by_camera(dict.fromkeys(names), bag.names(), "The footage")))
    return Calibration.of_cameras(bag.path, "CameraInfo", [bag.intrinsics(*each) for each in streams.items()])


def _as_printed(board: Board, footage: BoardFootage) -> Board:
    """The ChArUco board that a few of the pictures show, where it is not quite the one that was named."""
    every = max(1, footage.instant_count // _PROBED_INSTANTS)
    shots = itertools.zip_longest(*(itertools.islice(footage.shots(name), 0, None, every) for name in footage.names))
    printed = recognised(board, (shot.grey for together in shots for shot in together if shot))
    if printed != board:
        _log.info("The footage shows a %s.", printed)
    return printed


def _survey(board: Board, footage: BoardFootage) -> Survey:
    return survey(board, {name: footage.shots(name) for name in footage.names}, footage.instant_count)


class _Pictures:
    """Each camera's picture at an instant, that of --floor included."""

    def __init__(self, footage: BoardFootage) -> None:
        self._footage = footage
        self._on_floor: dict[str, Array] = {}

    def __call__(self, name: str, instant: int) -> Array:
        return self._on_floor[name] if instant == _FLOOR else self._footage.picture(name, instant)

    def add_floor(self, floor: BoardFootage, lying: Survey, found: Survey) -> None:
        """Add to `found` the longest rest of the board in the footage of the floor."""
        instants = sorted({instant for seen in lying.sightings.values() for instant in seen})
        if not instants:
            raise MocapError("The board was not found in the footage of --floor. Lay it where a camera sees all of it.")
        if len(instants) > 1 and not lying.rests:
            raise MocapError("The board never lies still in the footage of --floor. Give only the part where it does.")
        instant = max(instants, key=lambda each: lying.rests.get(each, 1))
        for name, own_name in by_camera({name: name for name in floor.names}, self._footage.names, "--floor").items():
            if instant in lying.sightings[own_name]:
                if lying.sizes[own_name] != found.sizes.get(name):
                    raise MocapError(f"The footage of {name} in --floor is of another size. Film both in one mode.")
                found.sightings[name][_FLOOR] = lying.sightings[own_name][instant]
                self._on_floor[name] = floor.picture(own_name, instant)


def _asking(undecided: UndecidedTurnError, board: Board, out: Path) -> MocapError:
    path, width = out.with_suffix(".turns.jpg"), max(each.shape[1] for each in undecided.pictures.values())
    rows = [np.pad(each, ((0, 0), (0, width - each.shape[1]), (0, 0))) for each in undecided.pictures.values()]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(cv2.imencode(".jpg", np.vstack(rows))[1].tobytes())
    angles = " or ".join(str(turn * 360 // len(board.turns)) for turn in range(len(board.turns)))
    answer = ",".join(f"{name}=DEG" for name in undecided.pictures)
    return MocapError(
        f"{undecided} Or open {path}, see how far clockwise ({angles}) each ring on the right must go round the board "
        f"to reach the corner ringed on its left, and add --turn {answer}."
    )


def _in_world(bundle: Bundle, found: Survey, footage: BoardFootage, floor_given: bool, thickness_m: float) -> Bundle:
    if floor_given:
        if _FLOOR not in bundle.poses:
            raise MocapError("The footage of --floor does not fit the rest. Check that no camera moved between them.")
        return on_floor(bundle, _FLOOR, thickness_m)
    ends = [min(bundle.poses), max(bundle.poses)] if not footage.has_clock or len(bundle.poses) == 1 else []
    instant = floor_instant(bundle, [*sorted(found.rests, key=lambda each: -found.rests[each]), *ends])
    if instant is None:
        _log.warning(
            "The board never lay still on the floor, so the world is the optical frame of %s, and tracking has to "
            "estimate the floor. For an exact one, give footage of the board lying there with --floor.",
            bundle.cameras[0].name,
        )
        return bundle
    _log.info("The origin is the middle of the board where it lies on the floor %s.", footage.describe(instant))
    return on_floor(bundle, instant, thickness_m)


def _finish(out: Path, bundles: Sequence[Bundle], placed: bool, late_s: Array | None = None) -> None:
    qualities = [each for bundle in bundles for each in quality.assess(bundle)]
    if late_s is not None:
        qualities = [replace(each, delay_s=each.delay_s + own) for each, own in zip(qualities, late_s, strict=True)]
    print(quality.table(qualities, placed))
    for advice in (line for each in qualities for line in each.advice()):
        _log.warning("%s", advice)
    write_calibration(out, [each.camera for each in qualities], poses=placed)
    print(f"Wrote {out}" + ("." if placed else ", with intrinsics only."))


def _counts(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"\s*([0-9]{1,4})\s*[xX\u00d7,]\s*([0-9]{1,4})\s*", text)
    if not match:
        raise argparse.ArgumentTypeError("give the counts across and down, as in 9x6")
    return int(match[1]), int(match[2])


def _counts_or_file(text: str) -> tuple[int, int] | Path:
    return Path(text) if text.lower().endswith(".toml") else _counts(text)


def _distance(text: str) -> tuple[list[str], float]:
    match = re.fullmatch(r"(.+)=\s*([0-9]{1,4}(\.[0-9]*)?)\s*", text)
    if not match or len(set(names := camera_names(match[1]))) != 2 or len(names) != 2:
        raise argparse.ArgumentTypeError("give two cameras and the metres between them, as in cam01,cam02=3.5")
    return names, float(match[2])


def _turns(text: str) -> Mapping[str, int]:
    matches = [re.fullmatch(r"(.+?)\s*=\s*(-?[0-9]{1,3})", item) for item in camera_names(text)]
    if not all(matches):
        raise argparse.ArgumentTypeError("give an angle for each camera, as in cam02=180,cam03=0")
    return {match[1]: int(match[2]) for match in matches if match}
