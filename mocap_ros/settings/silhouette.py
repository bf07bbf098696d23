"""Background subtraction."""

from dataclasses import dataclass

from mocap_ros.settings.schema import Section


@dataclass(frozen=True)
class SilhouetteSettings(Section):
    """The `silhouette` section."""
