"""The default tracker."""

from dataclasses import dataclass

from mocap_ros.settings.schema import Section


@dataclass(frozen=True)
class ContourSettings(Section):
    """The `contour` section."""
