"""One camera computer of a rig: `ros2 launch mocap_ros host.launch.py rig:=FILE`."""

import socket

from launch.actions import DeclareLaunchArgument

from mocap_ros.nodes.launching import launch_description


def generate_launch_description():
    rig = DeclareLaunchArgument("rig", description="The rig file, the same as on the other computers.")
    return launch_description(rig, "host calibration config loop speed record", host=socket.gethostname())
