"""Voxel carving."""

from dataclasses import dataclass

from mocap_ros.settings.schema import Section


@dataclass(frozen=True)
class CarverSettings(Section):
    """The `carver` section."""
