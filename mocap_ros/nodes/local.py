"""Runs a wired graph in this process, without `ros2 launch`. ROS is imported only then."""

import signal
import tempfile
from collections.abc import Sequence
from pathlib import Path

from mocap_ros.errors import MocapError
from mocap_ros.nodes.environment import missing_ros_packages
from mocap_ros.nodes.wiring import Graph


def run_graph(graph: Graph, ros_arguments: Sequence[str] = ()) -> bool:
    """Run until the input ends (True), or until Ctrl-C or SIGTERM (False)."""
    if missing := missing_ros_packages():
        raise MocapError(
            f"ROS 2 is needed, and Python cannot find {', '.join(missing)}. Source your ROS 2, or run `make setup` in "
            "a clone of mocap_ros. `mocap-ros track` works without ROS."
        )
    from mocap_ros.nodes.runtime import run_nodes

    handlers = {number: signal.signal(number, signal.default_int_handler) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        with tempfile.TemporaryDirectory(prefix="mocap_ros_") as folder:
            arguments = [*graph.ros_arguments(Path(folder)), *ros_arguments]
            return run_nodes([spec.word for spec in graph.nodes], arguments)
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
