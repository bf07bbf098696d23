"""ROS parameters, made from the same dataclasses as the settings files."""

from array import array
from contextlib import suppress
from dataclasses import Field, fields, replace
from typing import Any, TypeVar

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor, SetParametersResult
from rclpy.exceptions import ParameterException
from rclpy.node import Node

from mocap_ros.errors import MocapError
from mocap_ros.formats.capture import without_secrets
from mocap_ros.settings.schema import Section

AnySection = TypeVar("AnySection", bound=Section)
_MAY_HOLD_SECRETS = ("source",)


def declare_section(node: Node, section: AnySection, prefix: str = "") -> AnySection:
    """Declare each field as a parameter, and return the section with the values that the node was started with."""
    values = {}
    for field in fields(section):
        default = getattr(section, field.name)
        if isinstance(default, tuple):
            default = list(default) or None  # ROS cannot tell the type of an empty list
        declare = _declare_without_secrets if field.name in _MAY_HOLD_SECRETS else _declare
        try:
            values[field.name] = declare(node, prefix + field.name, default, _descriptor(field))
        except ParameterException as error:
            raise MocapError(f"{node.get_fully_qualified_name()}: {error}") from None
    return with_parameters(section, values)


def with_parameters(section: AnySection, values: dict[str, Any]) -> AnySection:
    """The section with these parameter values. Raises `MocapError`, with the reason, for one that it refuses."""
    defaults = {field.name: field.default for field in fields(section)}
    return replace(section, **{name: _as_setting(value, defaults[name]) for name, value in values.items()})


def _declare(node: Node, name: str, default: Any, descriptor: ParameterDescriptor) -> Any:
    return node.declare_parameter(name, default, descriptor).value


def _declare_without_secrets(node: Node, name: str, default: Any, descriptor: ParameterDescriptor) -> Any:
    """Anybody on the network can read a parameter. A declaration that is refused tells its value only to us."""
    given = []

    def refuse(parameters: list[Any]) -> SetParametersResult:
        given.append(_as_setting(parameters[0].value, default))
        return SetParametersResult(successful=False)

    node.add_on_set_parameters_callback(refuse)
    with suppress(ParameterException):
        node.declare_parameter(name, default, descriptor)
    node.remove_on_set_parameters_callback(refuse)
    node.declare_parameter(name, without_secrets(str(given[0])), descriptor, ignore_override=True)
    return given[0]


def _as_setting(value: Any, default: Any) -> Any:
    if value is None:
        return default
    if isinstance(value, array | list | tuple):
        return ",".join(map(str, value)) if isinstance(default, str) else list(value)
    # On a command line, `source:=0` arrives as a number and `off` as a truth value.
    if isinstance(default, str) and isinstance(value, int):
        return {True: "on", False: "off"}[value] if isinstance(value, bool) else str(value)
    return value


def _descriptor(field: Field[Any]) -> ParameterDescriptor:
    spec = field.metadata["spec"]
    # Dynamic typing lets `2` stand for `2.0`; the section checks the types itself.
    descriptor = ParameterDescriptor(description=spec.description, read_only=not spec.live, dynamic_typing=True)
    if spec.choices:
        descriptor.additional_constraints = f"One of: {', '.join(spec.choices)}"
    if spec.low is not None and spec.high is not None:
        if type(field.default) is int:
            descriptor.integer_range = [IntegerRange(from_value=int(spec.low), to_value=int(spec.high))]
        elif type(field.default) is float:
            descriptor.floating_point_range = [
                FloatingPointRange(from_value=float(spec.low), to_value=float(spec.high))
            ]
    return descriptor
