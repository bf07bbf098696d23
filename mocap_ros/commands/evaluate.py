"""`mocap-ros evaluate`: a result against ground truth."""

import argparse
import logging
import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from mocap_ros._text import read_json
from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError
from mocap_ros.evaluation.alignment import fit_truth
from mocap_ros.evaluation.comparison import ACQUISITION_S, compare
from mocap_ros.evaluation.motion import Motion, usual_step_s
from mocap_ros.evaluation.report import JSON_NAME, PAGE_NAME, stored_run, write_report
from mocap_ros.formats.bag_files import is_bag
from mocap_ros.formats.joints_csv import MAX_DISTANCE_M, read_joints
from mocap_ros.formats.truth import TruthOptions, read_motion

_SUSPICIOUS_MM = 300
_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add = parser.add_argument
    add("result", type=Path, metavar="RESULT", help="a result folder, its joints.csv, a TRC, C3D or BVH file, or a bag")
    add("truth", type=Path, metavar="TRUTH", help="a C3D, TRC, BVH or CSV file, a bag, or a take with a truth.csv")
    add("--out", type=Path, metavar="DIR", help=f"write {JSON_NAME} and {PAGE_NAME} there")
    add("--no-pictures", action="store_true", help="leave out the pictures of the result's own report")
    add("--time-offset", type=_offset, default=0.0, metavar="SECONDS|fit", help="add this to the truth's times")
    add("--align", action="store_true", help="fit a rotation and a shift of the truth; errors are then not absolute")
    add(
        "--skip",
        type=_seconds,
        default=ACQUISITION_S,
        metavar="SECONDS",
        help="unscored start of each stay (default: 1)",
    )
    add = parser.add_argument_group("where the truth's file does not say, or is wrong").add_argument
    add("--truth-map", type=Path, metavar="FILE", help="YAML lines like 'left_knee: [LKNE, LKNM]'")
    add("--truth-unit", metavar="UNIT", help="m, cm, mm, in, or a number of metres")
    add("--truth-axes", metavar="AXES", help="our x, y and z in the truth's axes, like --truth-axes=x,-z,y for Y up")
    add("--truth-in-calibration-world", action="store_true", help="it has the axes and origin of the calibration file")
    add("--truth-rate", type=float, metavar="HZ", help="the rate of a table without times")


def run(arguments: argparse.Namespace) -> None:
    """Print the error table, and write the report."""
    result = _read_result(arguments.result)
    truth = _read_truth(arguments, result)
    fit_offset = arguments.time_offset == "fit"
    if arguments.time_offset and not fit_offset:
        note = f"{arguments.time_offset:+g} s was added to the truth's times, as given."
        truth = truth.moved(delay_s=arguments.time_offset, note=note)
    truth = _during_recording(fit_truth(result, truth, fit_offset, arguments.align), result)
    comparison = compare(result, truth, arguments.skip)
    if (comparison.statistics.summary()["mpjpe_mm"] or 0) > _SUSPICIOUS_MM and not (fit_offset and arguments.align):
        hint = "If the truth has its own world or clock, see --truth-axes, --align and --time-offset."
        comparison = replace(comparison, notes=(*comparison.notes, hint))
    print(comparison.statistics.table(), "", *result.notes, *comparison.notes, sep="\n")
    if arguments.out:
        if (arguments.out / JSON_NAME).exists() or (arguments.out / PAGE_NAME).exists():
            _log.warning("The earlier report in %s is replaced.", arguments.out)
        print(f"Report: {write_report(arguments.out, result, comparison, pictures=not arguments.no_pictures)}")


def _seconds(text: str) -> float:
    try:
        if abs(seconds := float(text)) < 1e12:
            return seconds
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"'{text}' is not a number of seconds")


def _offset(text: str) -> float | str:
    return "fit" if text.lower() == "fit" else _seconds(text)


def _read_result(path: Path) -> Motion:
    """Our own tables are taken as they stand: guessing their unit or axes could hide a fault."""
    if not is_bag(path) and (path.suffix.lower() not in (".trc", ".c3d", ".bvh") or path.is_dir()):
        return read_joints(path)
    result = read_motion(path)
    return replace(result, notes=tuple(f"RESULT, read as truth files are: {note}" for note in result.notes))


def _read_truth(arguments: argparse.Namespace, result: Motion) -> Motion:
    """The truth in the result's world, which `track` may have turned and shifted from the calibration's."""
    options = TruthOptions(arguments.truth_unit, arguments.truth_axes, arguments.truth_rate, arguments.truth_map)
    path = Path(result.name).with_name("world.json")
    with suppress(MocapError, LookupError, TypeError, ValueError, OverflowError):
        options = replace(options, start_ns=int(read_json(path)["start_ns"]))
    if arguments.truth_in_calibration_world:
        truth = read_motion(arguments.truth, replace(options, axes=options.axes or "x,y,z"))
        return truth.moved(_world_change(path), note=f"The truth was moved from the calibration's world by {path}.")
    truth = read_motion(arguments.truth, options)
    with suppress(MocapError):
        if not arguments.align and not np.allclose(_world_change(path), np.eye(4), atol=1e-4):
            note = "The result's world is not the calibration's. For truth in that, add --truth-in-calibration-world."
            return truth.moved(note=note)
    return truth


def _world_change(path: Path) -> Array:
    """The turn and shift (4, 4) of a result's world.json. Its change of unit is left out: truth is in metres by now."""
    try:
        transform = np.array(read_json(path)["calibration_to_result"], np.float64).reshape(4, 4)
    except (LookupError, TypeError, ValueError, OverflowError):
        transform = np.zeros((4, 4))
    with np.errstate(all="ignore"):
        transform[:3, :3] /= np.linalg.norm(transform[0, :3])
        rigid = np.allclose(transform[:3, :3] @ transform[:3, :3].T, np.eye(3), atol=1e-3)
    if not rigid or not (np.abs(transform) < MAX_DISTANCE_M).all():
        raise MocapError(f"{path} does not hold the transform that `track` writes. Track again, or use --align.")
    return transform


def _during_recording(truth: Motion, result: Motion) -> Motion:
    """The truth without what the cameras cannot have seen: before time 0, and after the last frame if that is known."""
    if not truth.tracks or not result.tracks:
        return truth
    (first_s, last_s), (found_s, lost_s) = truth.times_s[[0, -1]], result.times_s[[0, -1]]
    if first_s > lost_s or last_s < found_s:
        raise MocapError(
            f"{truth.name} runs from {first_s:.3f} to {last_s:.3f} s, and {result.name} from {found_s:.3f} to "
            f"{lost_s:.3f} s: they share no time. Give --time-offset SECONDS, or --time-offset fit."
        )
    end_s = (stored_run(result) or {}).get("last_time_s") or math.inf
    margin_s = usual_step_s(truth.times_s) * 0.99  # keeps the frames that interpolation needs
    inside = truth.between(min(found_s, 0.0) - margin_s, max(end_s, lost_s) + margin_s)
    if left_out := len(truth.times_s) - len(inside.times_s):
        return replace(inside, notes=(*truth.notes, f"{left_out} true frames lie outside the recording: not scored."))
    return truth
