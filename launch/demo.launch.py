"""The virtual rig through the whole graph, again and again: `ros2 launch mocap_ros demo.launch.py rviz:=true`."""

from launch.actions import DeclareLaunchArgument
from launch.logging import get_logger

from mocap_ros.nodes.launching import launch_description
from mocap_ros.simulation.scene import Scene
from mocap_ros.simulation.take import write_take


def film(seconds, folder):
    get_logger("mocap_ros").info(f"Filming {seconds} s of a virtual person. The nodes start after that.")
    write_take(folder / "take", Scene(duration_s=float(seconds)), masks=False)
    return {"source": str(folder / "take"), "truth": str(folder / "take" / "truth.csv")}


def generate_launch_description():
    seconds = DeclareLaunchArgument("seconds", default_value=str(Scene.duration_s), description="The take's length.")
    return launch_description(seconds, "method loop speed lock_step out record", film, loop=True, lock_step=True)
