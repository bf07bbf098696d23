"""Tests of a calibration and of timing against the silhouettes themselves."""

from mocap_ros.rig.diagnosis.findings import Finding, Understanding
from mocap_ros.rig.diagnosis.monitor import RigMonitor

__all__ = ["Finding", "RigMonitor", "Understanding"]
