"""`mocap-ros run`: the ROS graph on a take, a bag or a live rig, in one process."""

import argparse
from dataclasses import fields
from pathlib import Path
from typing import Any

from mocap_ros.formats.source import add_source_arguments
from mocap_ros.nodes.local import run_graph
from mocap_ros.nodes.wiring import Request, wire
from mocap_ros.settings import METHODS

_VALUES = {"start": "FILE", "speed": "FACTOR", "truth": "FILE", "out": "DIR", "record": "BAG", "host": "NAME"}
_VALUES |= {"zones": "FILE"}
_SWITCHES = ("loop", "lock_step", "use_sim_time", "no_pictures")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    add_source_arguments(parser, "a take's folder, a bag, or a rig file")
    parser.add_argument("--method", choices=METHODS, help="the tracker (default: the rig file's, or contour)")
    for field in fields(Request):
        flag, description = "--" + field.name.replace("_", "-"), field.metadata["spec"].description
        description = description[0].lower() + description[1:-1]
        if field.name in _SWITCHES:
            parser.add_argument(flag, action="store_true", help=description)
        elif field.name in _VALUES:
            parser.add_argument(flag, metavar=_VALUES[field.name], type=type(field.default), help=description)
    parser.add_argument("--ros-args", nargs=argparse.REMAINDER, default=[], help="remappings and parameters; put last")


def run(arguments: argparse.Namespace) -> None:
    """Run until the recording ends, or until Ctrl-C."""
    given = vars(arguments) | {"cameras": ",".join(arguments.cameras or ())}
    values: dict[str, Any] = {f.name: given[f.name] for f in fields(Request) if given.get(f.name) is not None}
    values |= {name: str(value) for name, value in values.items() if isinstance(value, Path)}
    run_graph(wire(Request(**values)), arguments.ros_args)
