"""Markerless human motion capture for ROS 2."""

from mocap_ros._released import keep_old_imports

__version__ = "0.1.0"

keep_old_imports()
