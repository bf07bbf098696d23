"""Replay in the bag's own time: `ros2 launch mocap_ros bag.launch.py bag:=FOLDER`."""

from launch.actions import DeclareLaunchArgument

from mocap_ros.nodes.launching import launch_description


def generate_launch_description():
    bag = DeclareLaunchArgument("bag", description="A bag, or a take.")
    names = "calibration cameras masks config method start loop speed lock_step use_sim_time play truth out record"
    return launch_description(bag, f"{names} zones", use_sim_time=True)
