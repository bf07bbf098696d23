"""Voxel forces on a linked body."""

from dataclasses import dataclass

from mocap_ros.settings.schema import Section


@dataclass(frozen=True)
class ForcesSettings(Section):
    """The `forces` section."""
