"""How a recording and its calibration are understood."""

from dataclasses import dataclass

from mocap_ros.settings.schema import Section


@dataclass(frozen=True)
class InputSettings(Section):
    """The `input` section."""
