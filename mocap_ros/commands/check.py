"""`mocap-ros check`: what was understood of a take, a bag, a calibration or a rig file, and what is wrong with it."""

import argparse
import logging
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np

from mocap_ros._text import read_yaml, write_bytes
from mocap_ros.arrays import Array
from mocap_ros.commands import TAKE_HELP
from mocap_ros.errors import MocapError
from mocap_ros.formats.bag_files import is_bag
from mocap_ros.formats.calibration import load_calibration
from mocap_ros.formats.calibration.content import Calibration
from mocap_ros.formats.capture import hide_secrets
from mocap_ros.formats.matched import MatchedFootage
from mocap_ros.formats.pairing import rig_for_footage
from mocap_ros.formats.recording import Recording
from mocap_ros.formats.rig_file import is_rig_file, read_rig_file
from mocap_ros.formats.settings_file import write_settings
from mocap_ros.formats.source import add_source_arguments, recording_from_arguments, settings_from_arguments
from mocap_ros.formats.take import is_take
from mocap_ros.nodes.wiring import Request, wire
from mocap_ros.offline import _guard as guard
from mocap_ros.rig.camera import Camera
from mocap_ros.rig.diagnosis import RigMonitor
from mocap_ros.rig.diagnosis._plausibility import layout_doubts, lens_doubt
from mocap_ros.rig.drawing import camera_mark, plan_text, rig_png
from mocap_ros.rig.names import by_camera, name_key
from mocap_ros.rig.rig import MAX_CAMERAS, Rig
from mocap_ros.settings import Settings

_FILES = ("rig.png", "cameras.toml", "world.json", "settings.yaml")
_LENS_COLUMNS = ("camera", "size", "lens", "focal (px)", "centre (px)", "view (deg)")
_Understood = tuple[Rig, Array, Settings]
_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    add_source_arguments(parser, "a take's folder, a bag, a calibration's file or folder, or a rig file")
    parser.epilog = TAKE_HELP
    parser.add_argument("--out", metavar="DIR", type=Path, help=f"also write {', '.join(_FILES)}")
    parser.add_argument("--overwrite", action="store_true", help="replace earlier files in DIR")


class _Notices(logging.Handler):
    """Counts the warnings, which are shown as they come."""

    count = 0

    def emit(self, record: logging.LogRecord) -> None:
        self.count += 1


def run(arguments: argparse.Namespace) -> None:
    """Describe and diagnose the source."""
    source: Path = arguments.source
    for name in _FILES if arguments.out and not arguments.overwrite else ():
        if (arguments.out / name).exists():
            raise MocapError(f"{arguments.out / name} exists. Choose another --out, or add --overwrite.")
    notices, logger = _Notices(logging.WARNING), logging.getLogger("mocap_ros")
    logger.addHandler(notices)
    try:
        understood: _Understood | None
        if not source.exists() or is_take(source) or is_bag(source):
            understood = _check_recording(arguments)
        elif _is_live_rig(source):
            understood = _check_rig_file(arguments)
        else:
            understood = _check_calibration(source, settings_from_arguments(arguments), arguments.cameras)
    finally:
        logger.removeHandler(notices)
    if understood and arguments.out:
        rig, transform, settings = understood
        write_bytes(arguments.out / "rig.png", rig_png(rig))
        guard.write_rig(arguments.out, rig, transform)
        write_settings(arguments.out / "settings.yaml", settings)
        print(f"Wrote {', '.join(_FILES)} to {arguments.out}.")
    if notices.count:
        print(f"Read the {notices.count} warning{'s' * (notices.count > 1)} above.")
    elif understood:
        print("Nothing wrong was found.")


def _check_recording(arguments: argparse.Namespace) -> _Understood:
    recording, given = recording_from_arguments(arguments)
    _print_footage(arguments.source, recording)
    try:
        recording, settings, monitor = guard.run_guarded(guard.look_ahead, recording, given, thorough=True)
    except guard.RigRefused:
        _print_rig(recording.rig, recording.world_transform)
        raise
    _print_rig(recording.rig, recording.world_transform)
    print(f"\nSilhouettes: {_verdict(monitor, recording.rig, settings)}")
    changed = {name: value for name, value in asdict(settings.input).items() if value != getattr(given.input, name)}
    if changed:
        print("Corrected with these settings; give them with --config to spare the search:\n  input:")
        for name, value in changed.items():
            print(f"    {name}: {list(value) if isinstance(value, tuple) else value!r}")
    return recording.rig, recording.world_transform, settings


def _verdict(monitor: RigMonitor, rig: Rig, settings: Settings) -> str:
    if not settings.input.check_footage:
        return "not tested, as input.check_footage is off."
    if rig.moving and len(rig.fixed.cameras) < 2:
        return "not tested, as that takes two cameras that stand still."
    if len(rig.cameras) == 1:
        return "not tested, as one camera has nothing to disagree with."
    if monitor.miss_m is None:
        return "not tested, as the cameras never show a body together. If somebody is there, check input.unit."
    timing = "the motion tested their timing" if monitor.timing_tested else "there is too little motion to test timing"
    height = f" What they see is {monitor.height_m:.2f} m tall." if monitor.height_m else ""
    return f"the cameras agree to {monitor.miss_m * 1000:.1f} mm on average; {timing}.{height}"


def _is_live_rig(path: Path) -> bool:
    """Calibrations are YAML too, and some have `cameras`, but none gives them a source or a topic."""
    content = read_yaml(path) if is_rig_file(path) else None
    cameras = content.get("cameras") if isinstance(content, dict) else None
    entries = cameras.values() if isinstance(cameras, dict) else ()
    return any(not isinstance(entry, dict) or {"source", "topic"} & set(entry) for entry in entries)


def _check_rig_file(arguments: argparse.Namespace) -> _Understood | None:
    """All that `run` checks before it starts, without opening a camera."""
    given = (arguments.source, arguments.calibration, ",".join(arguments.cameras or ()), arguments.config)
    source, calibration, cameras, config = (str(value or "") for value in given)
    wire(Request(source, calibration, cameras, arguments.masks, config))
    rig = read_rig_file(source)
    print(f"Rig file: {source} (for `mocap-ros run`; method {rig.method}, world frame {rig.world_frame})\n")
    rows = [(name, hide_secrets(each.source) or each.topic, each.host or "here") for name, each in rig.cameras.items()]
    _print_table([("camera", "source or topic", "host"), *rows])
    print()
    files = [
        path for each in rig.cameras.values() if not each.host for path in (each.source, each.lens, each.background)
    ]
    for path in (rig.truth, *files):
        if path and "://" not in path and not path.isdigit() and not Path(path).exists():
            _log.warning("%s does not exist on this computer.", path)
    if not (calibration or rig.calibration):
        print("The calibration is to come from CameraInfo and TF, so only `run` can check it.")
        return None
    settings = settings_from_arguments(arguments) if config else rig.settings
    return _check_calibration(Path(calibration or rig.calibration), settings, None)


def _check_calibration(path: Path, settings: Settings, chosen: list[str] | None) -> _Understood | None:
    calibration = load_calibration(path)
    print(_calibration_line(calibration))
    entries = {entry.name: entry for entry in sorted(calibration.entries, key=lambda entry: name_key(entry.name))}
    if chosen:
        entries = {name: entries[name] for name in by_camera(dict.fromkeys(chosen), list(entries), "--cameras")}
    try:
        cameras = {name: entry.camera() for name, entry in entries.items()}
    except MocapError as error:
        raise MocapError(f"{calibration.path}: {error}") from None
    for doubt in filter(None, map(lens_doubt, cameras.values())):
        _log.warning("%s", doubt)
    if any(entry.size is None for entry in entries.values()):
        print("It gives no image size: footage will tell. Here the principal point is taken for the middle.")
    if unplaced := [cameras[name] for name, entry in entries.items() if not entry.has_pose]:
        print("\nIntrinsics only. To track with these, find their extrinsics with `mocap-ros calibrate`:")
        _print_table([_LENS_COLUMNS, *map(_lens_cells, unplaced)])
    placed = {name: entry for name, entry in entries.items() if entry.has_pose}
    if len(placed) > MAX_CAMERAS:
        print(f"A rig has at most {MAX_CAMERAS} cameras: these are the first. Choose others with --cameras.")
        placed = dict(list(placed.items())[:MAX_CAMERAS])
    if not placed:
        return None
    rig, transform = rig_for_footage(calibration, placed, {name: cameras[name].size for name in placed}, settings.input)
    _print_rig(rig, transform)
    for doubt in layout_doubts(rig):
        _log.warning("%s", doubt)
    print("\nWithout footage, swapped, mirrored, turned or late cameras and the exact floor cannot be tested.")
    return rig, transform, settings


def _calibration_line(calibration: Calibration) -> str:
    count = len(calibration.entries)
    return f"Calibration: {calibration.path} ({calibration.format_name}, {count} camera{'s' * (count > 1)})"


def _print_footage(source: Path, recording: Recording) -> None:
    kind = "masks" if recording.holds_masks else "images"
    print(f"Source: {source} ({recording.frame_count} frame sets of {kind} at {recording.frame_rate_hz:.4g} Hz)")
    if not isinstance(recording, MatchedFootage):
        return
    print(_calibration_line(recording.calibration), end="\n\n")
    rows = [("camera", "calibrated as", "frames", "Hz", "rotation tag", "empty scene")]
    for (name, entry), footage in zip(recording.entries.items(), recording.footage, strict=True):
        needless = recording.holds_masks or name in recording.rig.moving
        scene = "not needed" if needless else "given" if name in recording.backgrounds else "from footage"
        frames, rate = str(len(footage.times_s)), f"{footage.frame_rate_hz:.4g}"
        rows.append((name, entry.name, frames, rate, str(footage.rotation_deg), scene))
    _print_table(rows)


def _lens_cells(camera: Camera) -> tuple[str, ...]:
    lens = "fisheye" if camera.fisheye else "rational" if camera.distortion[5:].any() else "pinhole"
    left, right, top, bottom = camera.rays(np.array([[0, 0.5], [1, 0.5], [0.5, 0], [0.5, 1]]) * camera.size)
    across, down = np.degrees(np.arccos(np.clip([left @ right, top @ bottom], -1, 1)))
    size, centre = f"{camera.size[0]}x{camera.size[1]}", f"{camera.matrix[0, 2]:.0f} {camera.matrix[1, 2]:.0f}"
    return camera.name, size, lens, f"{camera.focal_px:.0f}", centre, f"{across:.0f}x{down:.0f}"


def _print_rig(rig: Rig, transform: Array) -> None:
    print()
    rows: list[tuple[str, ...]] = [("", *_LENS_COLUMNS, "position (m)")]
    rows += [(camera_mark(i), *_lens_cells(camera), _point(camera.centre)) for i, camera in enumerate(rig.cameras)]
    _print_table(rows)
    if rig.moving:
        print(f"\nTF moves {', '.join(rig.moving)}. The positions and the volume are the first ones.")
    scale = float(np.linalg.norm(transform[0, :3]))
    up, floor_m = _point(transform[2, :3] / scale), 0.0 - transform[2, 3]
    print(f"\nThe calibration's world: one unit is {scale:g} m, up is {up}, the floor is at {floor_m:.2f} m.")
    print(f"Volume: {_point(rig.volume.lower_m)} to {_point(rig.volume.upper_m)} m\n")
    print(plan_text(rig))


def _point(values: Sequence[float] | Array) -> str:
    return "(" + ", ".join(f"{round(float(value), 2) + 0.0:.2f}" for value in values) + ")"


def _print_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  " + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
