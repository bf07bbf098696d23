"""Robust brightness constancy."""

from dataclasses import dataclass

from mocap_ros.settings.schema import Section


@dataclass(frozen=True)
class PhotometricSettings(Section):
    """The `photometric` section."""
