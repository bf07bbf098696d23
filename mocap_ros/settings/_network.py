"""The pose network."""

from dataclasses import dataclass

from mocap_ros.settings.schema import Section, setting


@dataclass(frozen=True)
class NetworkSettings(Section):
    """The `network` section."""

    enabled: bool = setting(True, "Use the pose network where there are images and its models.")
    budget_hz: float = setting(
        4.5,
        "The most runs for each camera and second of footage; far fewer are made while the fit is sure.",
        0.1,
        1000.0,
        live=True,
    )
    models: str = setting("", "The folder of the models. Empty: $MOCAP_MODELS, or where `mocap-ros models` puts them.")
