"""Markerless human motion capture for ROS 2.

    for estimate in mocap_ros.track("my_take"):
        for person in estimate.people:
            print(estimate.time_s, dict(zip(mocap_ros.JOINT_NAMES, person.joints)))

A take is a folder with a video for each camera, and their calibration. Each name is imported when it is first used.
"""

import importlib
from typing import TYPE_CHECKING, Any

from mocap_ros._released import keep_old_imports

if TYPE_CHECKING:
    from mocap_ros.body._landmarks import LANDMARK_NAMES
    from mocap_ros.body.joints import JOINT_NAMES
    from mocap_ros.errors import MocapError
    from mocap_ros.evaluation.motion import Motion
    from mocap_ros.formats.calibration import read_calibration, write_calibration
    from mocap_ros.formats.joints_csv import read_joints
    from mocap_ros.formats.recording import Recording
    from mocap_ros.formats.settings_file import read_settings
    from mocap_ros.formats.source import open_recording
    from mocap_ros.formats.truth import read_motion
    from mocap_ros.methods.registry import tracker_class
    from mocap_ros.offline._run import Run, track
    from mocap_ros.offline.pipeline import observations
    from mocap_ros.rig.camera import Camera
    from mocap_ros.rig.rig import Rig
    from mocap_ros.settings import Settings
    from mocap_ros.tracking.interface import Estimate, Observation, Person, Tracker, View

__version__ = "0.1.0"
__all__ = [
    "JOINT_NAMES",
    "LANDMARK_NAMES",
    "Camera",
    "Estimate",
    "MocapError",
    "Motion",
    "Observation",
    "Person",
    "Recording",
    "Rig",
    "Run",
    "Settings",
    "Tracker",
    "View",
    "observations",
    "open_recording",
    "read_calibration",
    "read_joints",
    "read_motion",
    "read_settings",
    "track",
    "tracker_class",
    "write_calibration",
]

_HOMES = {
    "body._landmarks": ("LANDMARK_NAMES",),
    "body.joints": ("JOINT_NAMES",),
    "errors": ("MocapError",),
    "evaluation.motion": ("Motion",),
    "formats.calibration": ("read_calibration", "write_calibration"),
    "formats.joints_csv": ("read_joints",),
    "formats.recording": ("Recording",),
    "formats.settings_file": ("read_settings",),
    "formats.source": ("open_recording",),
    "formats.truth": ("read_motion",),
    "methods.registry": ("tracker_class",),
    "offline._run": ("Run", "track"),
    "offline.pipeline": ("observations",),
    "rig.camera": ("Camera",),
    "rig.rig": ("Rig",),
    "settings": ("Settings",),
    "tracking.interface": ("Estimate", "Observation", "Person", "Tracker", "View"),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module '{__name__}' has no attribute '{name}'")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


keep_old_imports()
