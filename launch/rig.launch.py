"""A live rig, from its rig file: `ros2 launch mocap_ros rig.launch.py rig:=FILE`."""

from launch.actions import DeclareLaunchArgument

from mocap_ros.nodes.launching import launch_description


def generate_launch_description():
    rig = DeclareLaunchArgument("rig", description="The rig file. config/rig.yaml is a commented example.")
    return launch_description(rig, "calibration cameras config method start loop speed use_sim_time truth out record")
