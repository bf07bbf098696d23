"""`mocap-ros track`: a take or a bag in, joints.csv out."""

import argparse
import logging
from pathlib import Path

from tqdm import tqdm

from mocap_ros import pipeline
from mocap_ros.errors import MocapError
from mocap_ros.formats.joints_csv import FILE_NAME, JointsWriter
from mocap_ros.formats.settings_file import write_settings
from mocap_ros.formats.source import add_source_arguments, recording_from_arguments
from mocap_ros.formats.start import read_start
from mocap_ros.methods.registry import tracker_class
from mocap_ros.settings import METHODS

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    add_source_arguments(parser)
    parser.add_argument("--out", metavar="DIR", type=Path, required=True, help="the folder for the result")
    parser.add_argument("--method", choices=METHODS, default=METHODS[0], help="the tracker (default: %(default)s)")
    parser.add_argument("--start", metavar="FILE", type=Path, help="a first pose: a joints.csv, or clicked 2D joints")
    parser.add_argument("--refine", action="store_true", help="add a second pass over the whole take")
    parser.add_argument("--export", metavar="KINDS", default="", help="any of trc,c3d,bvh,angles,ply,bag,video")
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier result in DIR")


def run(arguments: argparse.Namespace) -> None:
    """Track the source."""
    out: Path = arguments.out
    if (out / FILE_NAME).exists() and not arguments.overwrite:
        raise MocapError(f"{out / FILE_NAME} holds an earlier result. Choose another --out, or add --overwrite.")
    recording, settings = recording_from_arguments(arguments)
    start = read_start(arguments.start, recording.rig) if arguments.start else None
    tracker = tracker_class(arguments.method)(recording.rig, settings, start)
    if arguments.refine:
        tracker.prepare_refinement()
    with JointsWriter(out / FILE_NAME, arguments.overwrite) as writer:
        write_settings(out / "settings.yaml", settings)
        for estimate in tqdm(pipeline.track(recording, tracker), total=recording.frame_count, disable=None):
            writer.write(estimate)
    if arguments.refine:
        with JointsWriter(out / "joints.refining", True) as writer:
            for estimate in tracker.refine():
                writer.write(estimate)
        writer.path.replace(out / FILE_NAME)
    for name, content in tracker.artefacts().items():
        (out / name).write_bytes(content)
