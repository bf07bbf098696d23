"""Hierarchical ICP on centreline points."""

from dataclasses import dataclass

from mocap_ros.settings.schema import Section


@dataclass(frozen=True)
class IcpSettings(Section):
    """The `icp` section."""
