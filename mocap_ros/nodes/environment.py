"""What a process needs before ROS starts in it. Nothing here imports ROS."""

import ctypes
import importlib.util
import os
from pathlib import Path

_PROFILE_VARIABLES = ("FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE")
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_NEEDED = (
    "rclpy", "diagnostic_msgs", "geometry_msgs", "rosgraph_msgs", "sensor_msgs", "std_srvs", "tf2_msgs",
    "visualization_msgs",
)  # fmt: skip


def missing_ros_packages() -> list[str]:
    """The ROS packages that the nodes need and that Python cannot find."""
    return [name for name in _NEEDED if importlib.util.find_spec(name) is None]


def _dds_environment() -> dict[str, str]:
    """The variable that makes room for images in Fast DDS's shared memory; none if the user has a profile."""
    if any(os.environ.get(name) for name in _PROFILE_VARIABLES):
        return {}
    # Fast DDS 3 renamed the variable, and ROS then complains of the old one.
    return {_PROFILE_VARIABLES[_has_fast_dds_2()]: str(Path(__file__).with_name("fastdds.xml"))}


def keep_to_this_computer() -> None:
    """Hide the nodes of this process and of its children from the network."""
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"


def prepare_process() -> None:
    """Make room for images in DDS and in malloc's heap."""
    os.environ.update(_dds_environment())
    mallopt = getattr(ctypes.CDLL(None), "mallopt", None)
    if mallopt is not None:
        # By default each image is mapped and unmapped, and its pages are faulted in anew.
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 256 << 20)


def return_spare_memory() -> None:
    """Give back what the heap took while frames queued. It would otherwise stay as large as it ever was."""
    trim = getattr(ctypes.CDLL(None), "malloc_trim", None)
    if trim is not None:
        trim(0)


def _has_fast_dds_2() -> bool:
    folders = os.environ.get("LD_LIBRARY_PATH", "").split(os.pathsep)
    return any(any(Path(folder).glob("libfastrtps.so*")) for folder in folders if folder)
