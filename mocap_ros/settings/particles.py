"""The Monte Carlo filter."""

from dataclasses import dataclass

from mocap_ros.settings.schema import Section


@dataclass(frozen=True)
class ParticlesSettings(Section):
    """The `particles` section."""
