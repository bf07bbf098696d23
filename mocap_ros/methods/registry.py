"""Trackers by name."""

import importlib

from mocap_ros.errors import MocapError, suggest
from mocap_ros.tracking.interface import Tracker

_CLASSES = {
    "contour": "mocap_ros.tracking.contour:ContourTracker",
    "icp": "mocap_ros.methods.icp.tracker:IcpTracker",
    "forces": "mocap_ros.methods.forces.tracker:ForcesTracker",
    "particles": "mocap_ros.methods.particles.tracker:ParticlesTracker",
    "metaballs": "mocap_ros.methods.metaballs.tracker:MetaballsTracker",
    "photometric": "mocap_ros.methods.photometric.tracker:PhotometricTracker",
}


def tracker_class(method: str) -> type[Tracker]:
    """The tracker that `method` names. Only that one is imported."""
    if method not in _CLASSES:
        raise MocapError(f"There is no method '{method}'. {suggest(method, _CLASSES)}")
    module, name = _CLASSES[method].split(":")
    found: type[Tracker] = getattr(importlib.import_module(module), name)
    return found
