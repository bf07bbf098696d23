"""Metaballs fitted to stereo and silhouettes."""

from dataclasses import dataclass

from mocap_ros.settings.schema import Section


@dataclass(frozen=True)
class MetaballsSettings(Section):
    """The `metaballs` section."""
