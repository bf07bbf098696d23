"""Matching frames of different cameras."""

from dataclasses import dataclass

from mocap_ros.settings.schema import Section


@dataclass(frozen=True)
class SyncSettings(Section):
    """The `sync` section."""
