"""Runs a wired graph in this process, without `ros2 launch`. ROS is imported only then."""

import signal
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from mocap_ros.errors import MocapError
from mocap_ros.nodes.environment import missing_ros_packages
from mocap_ros.nodes.wiring import Graph, Request, wire


def create_nodes(source: str | Path, context: Any = None, **request: Any) -> list[Any]:
    """The nodes for a rig file, a take or a bag, to be added to any rclpy executor. `destroy_node` ends each.

    `request` holds the flags of `mocap-ros run`, such as `loop=True`. Call `environment.prepare_process` before
    `rclpy.init`, or DDS loses most large images.
    """
    from mocap_ros.nodes.runtime import make_stage

    values: dict[str, Any] = {name: str(value) if isinstance(value, Path) else value for name, value in request.items()}
    graph, nodes = wire(Request(str(source), **values)), []
    with tempfile.TemporaryDirectory(prefix="mocap_ros_") as folder, ExitStack() as on_failure:
        arguments = graph.ros_arguments(Path(folder))
        for spec in graph.nodes:
            nodes.append(make_stage(spec.word, context=context, cli_args=arguments))
            on_failure.callback(nodes[-1].destroy_node)
        on_failure.pop_all()
    return nodes


def run_graph(graph: Graph, ros_arguments: Sequence[str] = ()) -> bool:
    """Run until the input ends (True), or until Ctrl-C or SIGTERM (False)."""
    if missing := missing_ros_packages():
        raise MocapError(
            f"ROS 2 is needed, and Python cannot find {', '.join(missing)}. Source your ROS 2, or run "
            "`mocap-ros install-ros`. `mocap-ros track` works without ROS."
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
