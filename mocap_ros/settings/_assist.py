"""What the default tracker does for the published ones."""

from dataclasses import dataclass

from mocap_ros.settings.schema import Section, setting


@dataclass(frozen=True)
class AssistSettings(Section):
    """The `assist` section."""

    corrections: bool = setting(True, "Give the published methods the default tracker's masks and cameras.")
    restarts: bool = setting(True, "Start a published method again when it has lost a limb or the heading.")
