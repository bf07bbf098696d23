"""What a process needs before ROS starts in it. Nothing here imports ROS."""

import atexit
import ctypes
import importlib.util
import logging
import os
import shutil
import tempfile
from pathlib import Path

_PROFILE_VARIABLES = ("FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE")
_PROFILES = [Path(__file__).with_name(name) for name in ("fastdds.xml", "fastdds_localhost.xml")]
_SHARED_MEMORY, _SEGMENT_BYTES = Path("/dev/shm"), 64 << 20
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
    named = [name for name in _PROFILE_VARIABLES if os.environ.get(name)]
    if any(Path(os.environ[name]).resolve() != _PROFILES[0].resolve() for name in named):
        return {}
    profile = _fitted(_PROFILES[os.environ.get("ROS_LOCALHOST_ONLY") == "1"])
    # Fast DDS 3 renamed the variable, and ROS then complains of the old one.
    return dict.fromkeys([*named, _PROFILE_VARIABLES[_has_fast_dds_2()]], str(profile))


def _fitted(profile: Path) -> Path:
    """The profile, or a copy whose segment takes half of the free shared memory. Docker has 64 MB in all."""
    free = shutil.disk_usage(_SHARED_MEMORY).free if _SHARED_MEMORY.is_dir() else 0
    if free >= 2 * _SEGMENT_BYTES:
        return profile
    size = max(free // 2, 1 << 19)
    logging.getLogger(__name__).warning(
        "%s has only %d MB free, so DDS gets %d MB for images, and may lose large ones. In Docker, raise --shm-size.",
        *(_SHARED_MEMORY, free >> 20, size >> 20),
    )
    with tempfile.NamedTemporaryFile("w", prefix="mocap_ros_", suffix=".xml", delete=False) as copy:
        copy.write(profile.read_text().replace(str(_SEGMENT_BYTES), str(size)))
    atexit.register(Path(copy.name).unlink, missing_ok=True)
    return Path(copy.name)


def keep_to_this_computer() -> None:
    """Hide the nodes of this process and of its children from the network."""
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ.pop("ROS_STATIC_PEERS", None)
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
