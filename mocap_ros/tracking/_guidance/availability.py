"""Whether there is a network to ask, and what the user is told, once, if there is none."""

import logging
from functools import cache
from pathlib import Path

from mocap_ros.errors import MocapError
from mocap_ros.settings import Settings
from mocap_ros.vision._models import models_folder
from mocap_ros.vision._network import PoseNetwork, load_network

_log = logging.getLogger(__name__)


def network_for(settings: Settings) -> PoseNetwork | None:
    """The network that the settings ask for. Without its models there is none, and one warning."""
    return _network_or_warning(models_folder(settings.network.models)) if settings.network.enabled else None


@cache
def _network_or_warning(folder: Path) -> PoseNetwork | None:
    try:
        return load_network(folder)
    except MocapError as error:
        _log.warning("%s Until then, whatever differs from the empty scene is taken for a person.", error)
        return None


@cache
def note_masks_only() -> None:
    """Say, once, what is lost without images."""
    _log.info(
        "There are masks and no images, so the pose network is not used, and whatever they show is taken for a person. "
        "For a room that is in use, give videos, or set send_images in the rig file."
    )
