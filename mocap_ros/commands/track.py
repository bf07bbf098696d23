"""`mocap-ros track`: a take or a bag in, joints.csv out."""

import argparse
import logging
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from itertools import chain
from pathlib import Path

from mocap_ros._text import write_bytes
from mocap_ros.commands import TAKE_HELP
from mocap_ros.errors import MocapError
from mocap_ros.evaluation._record import RunRecord, WarningLog
from mocap_ros.evaluation.report import JSON_NAME, PAGE_NAME, RunSummary, write_report_in_pieces
from mocap_ros.formats.joints_csv import FILE_NAME, JointsWriter, read_joints_in_pieces
from mocap_ros.formats.recording import Recording
from mocap_ros.formats.settings_file import write_settings
from mocap_ros.formats.source import add_source_arguments, recording_from_arguments
from mocap_ros.offline import _export as export
from mocap_ros.offline import _guard as guard
from mocap_ros.offline._run import Run
from mocap_ros.offline._stored import recording_facts
from mocap_ros.progress import progress_bar, with_progress
from mocap_ros.rig.names import listed
from mocap_ros.settings import METHODS, Settings
from mocap_ros.tracking.interface import Estimate, Tracker

_PARTIAL_NAME = "joints.partial.csv"  # grows beside a whole joints.csv, until it can replace that
_SETTINGS_NAME = "settings.yaml"
_RUN_NAMES = (_SETTINGS_NAME, "world.json", "cameras.toml")
_EXAMPLES = """
examples:
  mocap-ros track my_take --out result
  mocap-ros track my_bag --calibration rig.toml --out result --refine --export trc,video
"""
_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    parser.epilog = TAKE_HELP + _EXAMPLES
    add_source_arguments(parser)
    parser.add_argument("--out", metavar="DIR", type=Path, required=True, help="the folder for the result")
    parser.add_argument("--method", choices=METHODS, default=METHODS[0], help="the tracker (default: %(default)s)")
    parser.add_argument("--start", metavar="FILE", type=Path, help="a first pose: a joints.csv, or clicked 2D joints")
    parser.add_argument("--stature-m", metavar="M", type=float, help="the person's height, for a single camera")
    parser.add_argument("--refine", action="store_true", help="add a second pass over the whole take")
    parser.add_argument("--export", metavar="KINDS", help=f"also write any of {','.join(export.FILE_NAMES)}")
    parser.add_argument("--no-pictures", action="store_true", help="leave the cameras' pictures out of the report")
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier result in DIR")


def run(arguments: argparse.Namespace) -> None:
    """Track the source, and write the result with all that belongs beside it."""
    with WarningLog() as log:
        _run(arguments, log)


def _run(arguments: argparse.Namespace, log: WarningLog) -> None:
    out: Path = arguments.out
    kinds = export.check_export_kinds(arguments.export)
    earlier = _earlier_result(out, arguments.overwrite)
    recording, settings = recording_from_arguments(arguments)
    if arguments.stature_m is not None:
        settings = replace(settings, contour=replace(settings.contour, stature_m=arguments.stature_m))
    tracking = Run(recording, settings, arguments.method, arguments.start, arguments.refine)
    tracking.record = RunRecord(pictures=not arguments.no_pictures)
    try:
        summary = _first_pass(arguments, tracking, bool(earlier))
    except guard.RigRefused:
        for name in (_PARTIAL_NAME,) if earlier else (FILE_NAME, *_RUN_NAMES):
            (out / name).unlink(missing_ok=True)
        raise
    recording, tracker = tracking.recording, tracking.tracker
    if earlier:
        export.remove_exports(out)
        for name in (PAGE_NAME, JSON_NAME):
            (out / name).unlink(missing_ok=True)
        (out / _PARTIAL_NAME).replace(out / FILE_NAME)
        _write_run(out, recording, tracker.settings)
    if arguments.refine:
        _log.info("Refining. Until that is done, %s holds the first pass.", out / FILE_NAME)
        with with_progress(tracker.refine(), "refining", summary.frame_sets) as refined:
            _write_joints(out / _PARTIAL_NAME, refined)
        (out / _PARTIAL_NAME).replace(out / FILE_NAME)
    _write_artefacts(out, tracker, arguments.overwrite)
    summary = replace(summary, warnings=log.messages, record=tracking.record)
    figures = write_report_in_pieces(out, read_joints_in_pieces(out), summary)
    written = [out / FILE_NAME, out / PAGE_NAME, *export.export_result(out, kinds, recording, tracker.settings)]
    if not (found := figures["people"]):
        _log.warning("Nobody was found. `mocap-ros check` on the same source may say why.")
    people = "1 person" if len(found) == 1 else f"{len(found)} people"
    print(f"Tracked {people} in {figures['tracked_frames']} of {summary.frame_sets} frames.")
    if statures := [f"{each['stature_m']:.2f} m (person {each['id']})" for each in found if each["stature_m"]]:
        print(f"Stature, going by the limbs: {listed(statures)}.")
    print(*written, sep="\n")


def _earlier_result(out: Path, overwrite: bool) -> list[Path]:
    """The files in `out` that a result would replace, which is refused unless the user has asked for it."""
    if out.exists() and not out.is_dir():
        raise MocapError(f"{out} is a file. Give a folder as --out.")
    paths = [out / name for name in (FILE_NAME, *_RUN_NAMES, PAGE_NAME, JSON_NAME)]
    earlier = [path for path in paths if path.exists()] + export.existing_exports(out)
    if earlier and not overwrite:
        raise MocapError(f"{earlier[0]} belongs to an earlier result. Choose another --out, or add --overwrite.")
    return earlier


def _first_pass(arguments: argparse.Namespace, tracking: Run, replacing: bool) -> RunSummary:
    bar = progress_bar("tracking", tracking.recording.frame_count)
    with bar as advance, closing(tracking.first_pass(advance)) as estimates:
        first = next(estimates, None)  # most bad input shows by now, while nothing has been written
        if first is None:
            raise MocapError(f"{arguments.source} holds no frames. Run `mocap-ros check` on it.")
        if not replacing:
            _write_run(arguments.out, tracking.recording, tracking.settings)
        path = arguments.out / (_PARTIAL_NAME if replacing else FILE_NAME)
        count, last_time_s = _write_joints(path, chain([first], estimates))
    recording, timing = tracking.recording, (count, *tracking.stopwatch.read())
    facts = recording_facts(arguments.source, recording)
    return RunSummary(arguments.method, *timing, recording.rig.cameras, last_time_s, facts, tracking.settings.input)


def _write_joints(path: Path, estimates: Iterable[Estimate]) -> tuple[int, float]:
    """Write estimates as they come. Return their number and the last one's time."""
    count, time_s = 0, 0.0
    with JointsWriter(path, overwrite=True) as writer:
        for estimate in estimates:
            writer.write(estimate)
            count, time_s = count + 1, estimate.time_s
    return count, time_s


def _write_run(out: Path, recording: Recording, settings: Settings) -> None:
    write_settings(out / _SETTINGS_NAME, settings)
    guard.write_world(out, recording)


def _write_artefacts(out: Path, tracker: Tracker, overwrite: bool) -> None:
    for name, content in tracker.artefacts().items():
        if (out / name).exists() and not overwrite:
            _log.warning("%s exists and is kept. With --overwrite, this run's would replace it.", out / name)
        else:
            write_bytes(out / name, content)
