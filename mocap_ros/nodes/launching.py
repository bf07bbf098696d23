"""A wired graph as actions for `ros2 launch`. Each launch file only chooses its arguments."""

import atexit
import functools
import logging
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

from ament_index_python.packages import PackageNotFoundError, get_package_prefix, get_package_share_directory
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown, TimerAction
from launch.launch_description import LaunchDescription
from launch.logging import get_logger
from launch_ros.actions import Node

from mocap_ros.errors import EXIT_REFUSED, MocapError
from mocap_ros.nodes.wiring import Graph, NodeSpec, Request, wire

_PACKAGE = "mocap_ros"
_RESTART_S = 1.0
_LAYOUT = {"separate": "Give each node a process of its own.", "rviz": "Open rviz2 with the saved view."}
_FIELDS = {field.name: field for field in fields(Request)}


def launch_description(
    first: DeclareLaunchArgument,
    names: str,
    prepare: Callable[[str, Path], dict[str, Any]] = lambda value, folder: {"source": value},
    **defaults: Any,
) -> LaunchDescription:
    """A launch file's description.

    `prepare` turns the value of the `first` argument, and a temporary folder, into fields of `Request`. `names`
    lists the fields that are further arguments, and `defaults` replaces their defaults.
    """
    arguments = [first]
    for name in names.split():
        default, description = defaults.get(name, _FIELDS[name].default), _FIELDS[name].metadata["spec"].description
        text = str(default).lower() if isinstance(default, bool) else str(default)
        arguments.append(DeclareLaunchArgument(name, default_value=text, description=description))
    arguments += [DeclareLaunchArgument(n, default_value="false", description=text) for n, text in _LAYOUT.items()]

    def start(context: Any) -> list[Any]:
        given, folder = context.launch_configurations, Path(tempfile.mkdtemp(prefix="mocap_ros_"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        values = {name: _parsed(name, given[name], _FIELDS[name].default) for name in names.split()}
        separate, rviz = (_parsed(name, given[name], False) for name in _LAYOUT)
        if rviz:
            _require_rviz()  # before the preparations, which may take a minute
        with _showing_log():
            request = Request(**values, **prepare(given[first.name], folder))
            graph = wire(request)
        actions = _processes(graph, request, folder, separate)
        return [*actions, _rviz(request, graph)] if rviz else actions

    return LaunchDescription([*arguments, OpaqueFunction(function=start)])


@contextmanager
def _showing_log() -> Iterator[None]:
    """Our log goes where launch's own goes. Launch's class of logger would pass nothing on to its parent."""
    get_logger(_PACKAGE).setLevel(logging.INFO)
    for name in [name for name in logging.root.manager.loggerDict if name.startswith(f"{_PACKAGE}.")]:
        logging.getLogger(name).propagate = True
    launch_class = logging.getLoggerClass()
    logging.setLoggerClass(logging.Logger)
    try:
        yield
    finally:
        logging.setLoggerClass(launch_class)


def _require_rviz() -> None:
    try:
        get_package_prefix("rviz2")
    except PackageNotFoundError:
        raise MocapError(
            "rviz:=true needs the package rviz2, which is not installed. Install it, or leave that out."
        ) from None


def _parsed(name: str, text: str, default: Any) -> Any:
    try:
        return {"true": True, "false": False}[text.lower()] if isinstance(default, bool) else type(default)(text)
    except (KeyError, ValueError):
        kind = "true or false" if isinstance(default, bool) else "a number"
        raise MocapError(f"The launch argument '{name}' is '{text}'. Give {kind}.") from None


def _processes(graph: Graph, request: Request, folder: Path, separate: bool) -> list[Any]:
    ros_arguments = graph.ros_arguments(folder)

    def process(specs: list[NodeSpec]) -> Node:
        ends = graph.leader in specs and not request.loop
        return Node(
            package=_PACKAGE,
            executable=specs[0].kind if separate else "graph",
            namespace=(separate and specs[0].namespace) or None,
            arguments=ros_arguments if separate else [*(spec.word for spec in specs), *ros_arguments],
            output="screen",
            on_exit=functools.partial(after_exit, specs, ends),
        )

    def after_exit(specs: list[NodeSpec], ends: bool, event: Any, context: Any) -> list[Any]:
        """Restart what died. Refused input would only be refused again."""
        if context.is_shutdown:
            return []
        if event.returncode == EXIT_REFUSED:
            raise MocapError(f"{event.process_name} refused its input; its message is above.")
        if ends and event.returncode == 0:
            return [Shutdown(reason="the recording has ended")]
        return [TimerAction(period=_RESTART_S, actions=[process(specs)])]

    return [process([spec]) for spec in graph.nodes] if separate else [process(graph.nodes)]


def _rviz(request: Request, graph: Graph) -> Node:
    view = Path(get_package_share_directory(_PACKAGE), "config", "mocap.rviz")
    return Node(
        package="rviz2",
        executable="rviz2",
        arguments=["-d", str(view), "-f", graph.world_frame],
        parameters=[{"use_sim_time": request.use_sim_time}],
    )
