"""The `mocap-ros` command."""

import argparse
import gc
import importlib
import io
import logging
import os
import sys
from collections.abc import Sequence
from types import ModuleType

from mocap_ros import __version__
from mocap_ros.commands import TAKE_HELP
from mocap_ros.errors import EXIT_REFUSED, MocapError

COMMANDS = {
    "demo": "run the virtual rig through the whole ROS graph, and report the errors",
    "track": "track a take or a bag offline, and write joints.csv",
    "run": "start the ROS graph on a take, a bag or a live rig file",
    "export": "write a stored result in other formats, without tracking again",
    "evaluate": "compare a result with ground truth",
    "check": "say what was understood of a take, bag, calibration or rig file, and what is wrong",
    "calibrate": "calibrate cameras from footage of a walk, or of a board",
    "models": "fetch the pose network's model files",
    "install-ros": "install ROS 2's Python libraries into this virtual environment",
    "simulate": "write a take from the virtual rig",
}
EXIT_INTERRUPTED = 130
_EXAMPLES = """
to try it without cameras:
  mocap-ros simulate --out my_take
  mocap-ros track my_take --out result
  mocap-ros evaluate result my_take
"""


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
    layout = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(
        "mocap-ros",
        description="Markerless human motion capture for ROS 2.",
        epilog=TAKE_HELP + _EXAMPLES,
        formatter_class=layout,
    )
    parser.add_argument("--version", action="version", version=f"mocap-ros {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, formatter_class=layout)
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
    for stream in (sys.stdout, sys.stderr):  # names may hold what the locale cannot show
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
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
