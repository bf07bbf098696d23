"""How settings are declared: once, as dataclass fields with a description and a range."""

import math
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

from mocap_ros.errors import MocapError, suggest

Value = TypeVar("Value")


@dataclass(frozen=True)
class Spec:
    """What users are told about a setting. Its unit is in its name. `live` ones may change while running."""

    description: str
    low: float | None = None
    high: float | None = None
    choices: tuple[str, ...] = ()
    live: bool = False


def setting(
    default: Value,
    description: str,
    low: float | None = None,
    high: float | None = None,
    *,
    choices: tuple[str, ...] = (),
    live: bool = False,
) -> Value:
    """Declare a field of a `Section`: a bool, int, float, str or tuple of floats, as its default is."""
    return field(default=default, metadata={"spec": Spec(description, low, high, choices, live)})


@dataclass(frozen=True)
class Section:
    """A group of settings that checks its own types and ranges."""

    def __post_init__(self) -> None:
        for declared in fields(self):
            value = _checked(declared.name, getattr(self, declared.name), declared.default, declared.metadata["spec"])
            object.__setattr__(self, declared.name, value)


def _checked(name: str, value: Any, default: Any, spec: Spec) -> Any:
    if isinstance(default, tuple):
        if not isinstance(value, list | tuple):
            raise MocapError(f"The setting '{name}' is {value!r}. Give a list of numbers.")
        return tuple(_checked(name, item, 0.0, spec) for item in value)
    if isinstance(default, float) and type(value) is int and abs(value) < 1e300:
        value = float(value)
    if not isinstance(value, type(default)) or isinstance(value, bool) != isinstance(default, bool):
        kind = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}[type(default)]
        raise MocapError(f"The setting '{name}' is {value!r}. Give {kind}.")
    if isinstance(value, str):
        if spec.choices and value not in spec.choices:
            raise MocapError(f"The setting '{name}' cannot be '{value}'. {suggest(value, spec.choices)}")
        return value
    low, high = -math.inf if spec.low is None else spec.low, math.inf if spec.high is None else spec.high
    if not low <= value <= high or abs(value) == math.inf:  # type: ignore[operator, arg-type]
        raise MocapError(f"The setting '{name}' is {value}. Give a finite value from {low} to {high}.")
    return value
