"""`mocap-ros evaluate`: a result against ground truth."""

import argparse
from pathlib import Path

from mocap_ros.evaluation.comparison import compare
from mocap_ros.formats.truth import read_motion


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("result", type=Path, metavar="RESULT", help="a result folder, or its joints.csv")
    parser.add_argument("truth", type=Path, metavar="TRUTH", help="a file of true joints, or a take with a truth.csv")


def run(arguments: argparse.Namespace) -> None:
    """Print the error table."""
    comparison = compare(read_motion(arguments.result), read_motion(arguments.truth))
    print(comparison.statistics.table(), *comparison.notes, sep="\n")
