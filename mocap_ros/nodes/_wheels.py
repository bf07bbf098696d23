"""Installs ROS 2's Python libraries from the community wheels on PyPI. Needs the standard library alone."""

import os
import platform
import shutil
import subprocess
import sysconfig
import tempfile
from pathlib import Path

from mocap_ros.errors import MocapError

TF2_MSGS = Path(__file__).with_name("tf2_msgs_source")
_PACKAGES = [
    "ament-index-python", "diagnostic-msgs", "geometry-msgs", "sensor-msgs", "std-srvs", "visualization-msgs",
    "ament-cmake", "ament-cmake-include-directories", "ament-package", "rosidl-core-generators",
    "rosidl-default-generators",
]  # fmt: skip
_JAZZY_PACKAGES = [
    "ament-cmake-gmock", "ament-cmake-gtest", "ament-cmake-pytest", "ament-cmake-ros", "python-cmake-module",
]  # fmt: skip
_TOOLS = ["catkin-pkg", "cmake", "setuptools"]
# The plain names will move on to later distributions, whose rclpy has not been tested.
WHEELS = {
    "kilted": ["ros-rclpy[fastrtps]>=9.1,<10", *(f"ros-{n}" for n in [*_PACKAGES, "ament-cmake-ros-core"]), *_TOOLS],
    "jazzy": ["ros-jazzy-rclpy[fastrtps]>=7.1,<8", *(f"ros-jazzy-{n}" for n in _PACKAGES + _JAZZY_PACKAGES), *_TOOLS],
}


def run(*command: object, failure: str, **variables: str) -> str:
    """Run a command quietly and return its output; if it fails, raise with the end of that output."""
    environment = {**os.environ, **variables}
    # The wheels re-execute Python once to set the library path. A child in another environment must do so again.
    environment.pop("_ROS_WHEELS_BOOTSTRAP_COMPLETE", None)
    result = subprocess.run([str(word) for word in command], env=environment, capture_output=True, text=True)
    if result.returncode != 0:
        raise MocapError("\n".join([*(result.stdout + result.stderr).splitlines()[-25:], "", failure]))
    return result.stdout.strip()


def pip_install(folder: Path, *arguments: object) -> None:
    """Install into the virtual environment in `folder`."""
    run(folder / "bin" / "python", "-m", "pip", "install", *arguments, failure="pip failed; its last words are above.")


def why_no_wheels() -> str:
    """The reason why the wheels cannot run on this computer or in this shell, if there is one."""
    if distro := os.environ.get("ROS_DISTRO"):
        return f"the ROS wheels would break the sourced ROS ({distro})"
    if (platform.system(), platform.machine()) != ("Linux", "x86_64"):
        return f"the ROS wheels are for Linux on x86_64, not {platform.system()} on {platform.machine()}"
    library, version = platform.libc_ver()
    if library != "glibc" or tuple(map(int, version.split(".")[:2])) < (2, 28):
        return "the ROS wheels need glibc 2.28 or later"
    return ""


def require_compiler() -> None:
    """Raise unless `generate_tf2_msgs` has its tools."""
    missing = [tool for tool in ("cc", "c++", "make") if not shutil.which(tool)]
    if not Path(sysconfig.get_path("include"), "Python.h").is_file():
        missing.append("Python.h")
    if missing:
        raise MocapError(
            f"Generating tf2_msgs needs {', '.join(missing)}. On Debian or Ubuntu: "
            "sudo apt install build-essential python3-dev"
        )


def generate_tf2_msgs(folder: Path) -> None:
    """Build the message type of /tf, which no wheel has, into the virtual environment in `folder`."""
    require_compiler()
    cmake, python, failure = folder / "bin" / "cmake", folder / "bin" / "python", "tf2_msgs could not be generated."
    variables = {"AMENT_PREFIX_PATH": str(folder), "PATH": f"{cmake.parent}{os.pathsep}{os.environ['PATH']}"}
    options = [f"-DCMAKE_{name}={folder}" for name in ("PREFIX_PATH", "INSTALL_PREFIX")]
    options += [f"-DPython3_EXECUTABLE={python}", "-DBUILD_TESTING=OFF"]
    with tempfile.TemporaryDirectory() as build:
        run(cmake, "-S", TF2_MSGS, "-B", build, *options, failure=failure, **variables)
        run(cmake, "--build", build, "-j", os.cpu_count() or 1, "--target", "install", failure=failure, **variables)
    run(python, "-c", "import rclpy.node, tf2_msgs.msg", failure=failure)
