"""`mocap-ros export`: a stored result in other programs' formats, without tracking again."""

import argparse
from pathlib import Path

from mocap_ros.errors import MocapError
from mocap_ros.evaluation.report import PAGE_NAME, write_report_in_pieces
from mocap_ros.formats.joints_csv import read_joints, read_joints_in_pieces
from mocap_ros.offline import _export as export
from mocap_ros.offline._stored import StoredRun

_KINDS = (*export.FILE_NAMES, "report")
_EXAMPLES = """
examples:
  mocap-ros export result --to opensim,bvh
  mocap-ros export old_result --to video --source my_take
  mocap-ros export result --to report --no-pictures --out to_share
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    parser.epilog = _EXAMPLES
    add = parser.add_argument
    add("result", metavar="RESULT", type=Path, help="a result's folder, or its joints.csv")
    add("--to", metavar="KINDS", required=True, help=f"any of {','.join(_KINDS)}")
    add("--out", metavar="DIR", type=Path, help="the folder to write to (default: the result's)")
    add("--source", type=Path, help="for video and ply: the recording, if it has moved or the result does not name it")
    add("--masks", action="store_true", help="read that recording's silhouettes, not its videos")
    add("--no-pictures", action="store_true", help="leave the cameras' pictures out of the report")
    add("--overwrite", action="store_true", help="replace earlier exports of these kinds")


def run(arguments: argparse.Namespace) -> None:
    """Write the exports, and name them."""
    asked = export.check_export_kinds(arguments.to, _KINDS)
    if not asked:
        raise MocapError(f"--to names no export. Choose from {', '.join(_KINDS)}.")
    out: Path = arguments.out or (arguments.result if arguments.result.is_dir() else arguments.result.parent)
    if out.exists() and not out.is_dir():
        raise MocapError(f"{out} is a file. Give a folder as --out.")
    written = _export(arguments, kinds, out) if (kinds := [kind for kind in asked if kind != "report"]) else []
    if "report" in asked:
        write_report_in_pieces(out, read_joints_in_pieces(arguments.result), pictures=not arguments.no_pictures)
        written.append(out / PAGE_NAME)
    print(*written, sep="\n")


def _export(arguments: argparse.Namespace, kinds: list[str], out: Path) -> list[Path]:
    result = read_joints(arguments.result)
    if (earlier := export.existing_exports(out, kinds)) and not arguments.overwrite:
        raise MocapError(f"{earlier[0]} exists. Choose another --out, or add --overwrite.")
    stored = StoredRun(result, arguments.source, arguments.masks)
    footage = next((stored.reopened(kind) for kind in kinds if kind in export.NEED_FOOTAGE), None)
    origin = export.Origin(stored.frame_rate_hz, stored.rig() if "bag" in kinds else None, stored.start_ns, footage)
    out.mkdir(parents=True, exist_ok=True)
    export.remove_exports(out, kinds)
    return export.export_motion(out, kinds, result, origin)
