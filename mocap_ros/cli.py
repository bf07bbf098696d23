"""The `mocap-ros` command."""

import argparse
import gc
import importlib
import logging
import os
import sys
from collections.abc import Sequence
from types import ModuleType

from mocap_ros import __version__
from mocap_ros.errors import EXIT_REFUSED, MocapError

COMMANDS = {
    "demo": "run the virtual rig through the whole ROS graph, and report the errors",
    "track": "track a take or a bag offline, and write joints.csv",
    "run": "start the ROS graph on a take, a bag or a live rig file",
    "evaluate": "compare a result with ground truth",
    "check": "say what was understood of a take, bag or calibration, and what is wrong",
    "calibrate": "calibrate cameras from footage of a board",
    "models": "fetch the pose network's model files",
    "install-ros": "install ROS 2's Python libraries into this virtual environment",
    "simulate": "write a take from the virtual rig",
}
EXIT_INTERRUPTED = 130


def _imported(name: str) -> ModuleType:
    """Imports make many objects and no garbage, so the collector is kept from going through them again and again."""
    if name in sys.modules or not gc.isenabled():
        return importlib.import_module(name)
    gc.disable()
    try:
        return importlib.import_module(name)
    finally:
        gc.freeze()
        gc.enable()


def build_parser(words: Sequence[str]) -> argparse.ArgumentParser:
    """The parser for `words`. Only the command that they name is imported, to start fast."""
    parser = argparse.ArgumentParser(prog="mocap-ros", description="Markerless human motion capture for ROS 2.")
    parser.add_argument("--version", action="version", version=f"mocap-ros {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if words and words[0] == name:
            module = _imported(f"mocap_ros.commands.{name.replace('-', '_')}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command; return 0 on success and 2 for input that is refused."""
    # The matrices here are tiny: BLAS threads would only spin against the decoders.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    words = list(sys.argv[1:] if argv is None else argv)
    logging.basicConfig(format="%(message)s")
    logging.getLogger("mocap_ros").setLevel(logging.INFO)
    try:
        arguments = build_parser(words).parse_args(words)
        return int(arguments.run(arguments) or 0)
    except (MocapError, OSError) as error:
        print(f"mocap-ros: error: {error}", file=sys.stderr)
        return EXIT_REFUSED
    except KeyboardInterrupt:
        print("mocap-ros: interrupted", file=sys.stderr)
        return EXIT_INTERRUPTED
