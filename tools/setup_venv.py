"""Create or update the virtual environment that the Makefile runs in. Needs the standard library alone.

ROS comes from one of three places: the shell's sourced ROS 2, the wheels on PyPI, or nowhere. Each step records
what it was built from, so that a second run with nothing changed does nothing.
"""

import argparse
import hashlib
import json
import os
import platform
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
TF2_MSGS = ROOT / "tools" / "tf2_msgs"
STATE_FILE = "mocap_ros_setup.json"

ROS_PACKAGES = [
    "rclpy[fastrtps]", "ament-index-python", "diagnostic-msgs", "geometry-msgs", "sensor-msgs", "std-srvs",
    "visualization-msgs", "ament-cmake", "ament-cmake-include-directories", "ament-package",
    "rosidl-core-generators", "rosidl-default-generators",
]  # fmt: skip
JAZZY_BUILD_PACKAGES = [
    "ament-cmake-gmock", "ament-cmake-gtest", "ament-cmake-pytest", "ament-cmake-ros", "python-cmake-module",
]  # fmt: skip
WHEELS = {
    "kilted": [f"ros-{name}" for name in [*ROS_PACKAGES, "ament-cmake-ros-core"]],
    "jazzy": [f"ros-jazzy-{name}" for name in [*ROS_PACKAGES, *JAZZY_BUILD_PACKAGES]],
}
BUILD_TOOLS = ["catkin-pkg", "cmake", "setuptools"]
UBUNTU_24_04_LIBRARIES = ["numpy==1.26.*", "opencv-python-headless==4.6.*", "scipy==1.11.*"]
UBUNTU_24_04_OPENCV = "opencv-contrib-python-headless==4.6.*"  # Ubuntu's has the contrib modules, aruco among them
WITHOUT_ROS = "Or go without ROS, offline only: add ROS=none to the make command."


class SetupError(Exception):
    """Something is missing. The message says what, and how to get it."""


def run(*command, failure, **variables):
    """Run a command quietly and return its output; if it fails, show the end of that output."""
    environment = {**os.environ, **variables}
    # The wheels re-execute Python once to set the library path. A child in another environment must do so again.
    environment.pop("_ROS_WHEELS_BOOTSTRAP_COMPLETE", None)
    result = subprocess.run([str(word) for word in command], env=environment, capture_output=True, text=True)
    if result.returncode != 0:
        raise SetupError("\n".join([*(result.stdout + result.stderr).splitlines()[-25:], "", failure]))
    return result.stdout.strip()


def version_of(module, python):
    """The version of a module as that interpreter imports it, as a tuple; empty if it has none."""
    try:
        version = run(python, "-c", f"import {module}; print({module}.__version__)", failure="")
    except SetupError:
        return ()
    return tuple(int(part) for part in version.split(".")[:3] if part.isdigit())


def why_no_wheels():
    """The reason why the ROS wheels cannot run on this computer, or None."""
    if (platform.system(), platform.machine()) != ("Linux", "x86_64"):
        return f"the ROS wheels are for Linux on x86_64, not {platform.system()} on {platform.machine()}"
    library, version = platform.libc_ver()
    if library != "glibc" or tuple(map(int, version.split(".")[:2])) < (2, 28):
        return "the ROS wheels need glibc 2.28 or later"
    return None


def choose_ros(asked):
    """Where ROS comes from: 'sourced', 'none' or a key of WHEELS."""
    distro = os.environ.get("ROS_DISTRO")
    if distro and os.environ.get("ROS_VERSION") == "1":
        raise SetupError(f"This shell has ROS 1 ({distro}) sourced. Use a shell with ROS 2, or with no ROS.")
    if distro and asked in WHEELS:
        raise SetupError(f"The ROS wheels would break the sourced ROS ({distro}). Use a shell with no ROS.")
    if asked in WHEELS and why_no_wheels():
        raise SetupError(f"Cannot set up {asked}: {why_no_wheels()}. {WITHOUT_ROS}")
    if asked != "auto":
        return asked
    if distro:
        return "sourced"
    if why_no_wheels():
        announce_no_ros(why_no_wheels())
        return "none"
    return "kilted"


def announce_no_ros(reason):
    print(f"No ROS 2 is sourced, and {reason}. Going on without ROS: offline commands only.", flush=True)


def python_of_sourced_ros():
    """The interpreter that the sourced ROS was built for; pyenv's or conda's rarely is."""
    for python in (sys._base_executable, "/usr/bin/python3"):
        try:
            run(python, "-c", "import rclpy.node", failure="")
        except (SetupError, OSError):
            continue
        return python
    raise SetupError(
        f"ROS_DISTRO is {os.environ['ROS_DISTRO']}, but neither {sys._base_executable} nor /usr/bin/python3 can "
        "import rclpy. Source that ROS's setup.bash, or name its interpreter: make PYTHON=/path/to/python3"
    )


def require_compiler():
    missing = [tool for tool in ("cc", "c++", "make") if not shutil.which(tool)]
    if not Path(sysconfig.get_path("include"), "Python.h").is_file():
        missing.append("Python.h")
    if missing:
        raise SetupError(
            f"Generating tf2_msgs needs {', '.join(missing)}. On Debian or Ubuntu: "
            f"sudo apt install build-essential python3-dev\n{WITHOUT_ROS}"
        )


def digest(*paths):
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


class Environment:
    """A virtual environment, and the record of the steps that are finished in it."""

    def __init__(self, folder, ros):
        self.folder, self.ros = folder.absolute(), ros
        self.python = self.folder / "bin" / "python"
        kind = [ros, os.environ.get("ROS_DISTRO", ""), str(ROOT), str(self.folder)]
        try:
            self.state = json.loads((self.folder / STATE_FILE).read_text())
        except (OSError, ValueError):
            self.state = {}
        if self.state.get("kind") != kind or not self.python.exists():
            self._create(kind)

    def _create(self, kind):
        if self.folder.exists() and any(self.folder.iterdir()) and not (self.folder / STATE_FILE).exists():
            raise SetupError(f"{self.folder} was not made by this set-up. Remove it, or name another: make VENV=DIR")
        command = [sys._base_executable, "-m", "venv"]
        if self.ros == "sourced":
            command = [python_of_sourced_ros(), "-m", "venv", "--system-site-packages"]
        print(f"Creating {self.folder} (ROS: {self.ros})", flush=True)
        self.state = {}
        try:
            run(*command, "--clear", self.folder, failure="On Debian or Ubuntu: sudo apt install python3-venv")
            (self.folder / "COLCON_IGNORE").touch()
            if self.ros == "sourced":
                self._share_with_system_python()
            self.state["kind"] = kind
        finally:
            self._save()

    def _share_with_system_python(self):
        """`ros2 launch`, and scripts that colcon writes, run on the system's Python, yet import what is in here."""
        (packages,) = self.folder.glob("lib/python*/site-packages")
        with (self.folder / "bin" / "activate").open("a") as activate:
            activate.write(f'\nexport PYTHONPATH={shlex.quote(str(packages))}"${{PYTHONPATH:+:$PYTHONPATH}}"\n')

    def _save(self):
        self.folder.mkdir(parents=True, exist_ok=True)
        (self.folder / STATE_FILE).write_text(json.dumps(self.state))

    def step(self, title, inputs, action):
        """Do `action` unless it was already finished with the same inputs."""
        if self.state.get(title) != inputs:
            print(f"{title}...", flush=True)
            action()
            self.state[title] = inputs
            self._save()

    def pip_install(self, *arguments):
        run(self.python, "-m", "pip", "install", *arguments, failure="pip failed; its last words are above.")

    def install_project(self, extra=None):
        """Install the checkout, editable, with its dependencies or those of one extra."""
        project = f"{ROOT}[{extra}]" if extra else ROOT
        if self.ros != "sourced":
            self.pip_install("--editable", project, *(UBUNTU_24_04_LIBRARIES if self.ros == "jazzy" else []))
            return
        # ROS's compiled modules are built against the system's NumPy and OpenCV, so pip must leave those be.
        self.pip_install("--no-deps", "--editable", ROOT)
        query = "import importlib.metadata as m; print(*m.requires('mocap_ros'), sep='\\n')"
        wanted = run(self.python, "-I", "-c", query, failure="The package's metadata is unreadable.").splitlines()
        wanted = [line.replace(f'extra == "{extra}"', 'os_name != ""') for line in wanted]
        wanted = [line for line in wanted if "extra ==" not in line]
        numpy = version_of("numpy", self.python)
        if numpy:
            wanted.append("numpy=={}.{}.{}".format(*numpy) if numpy >= (1, 26) else "numpy<2")
        if version_of("cv2", self.python) >= (4, 6):
            wanted = [line for line in wanted if not line.startswith("opencv")]
        self.pip_install(*wanted)

    def link_ament_files(self):
        """An editable install leaves out what `ros2 run` and `ros2 launch` look for: link it to the checkout."""
        links = {
            "share/ament_index/resource_index/packages/mocap_ros": "resource/mocap_ros",
            "share/mocap_ros/package.xml": "package.xml",
            "share/mocap_ros/launch": "launch",
            "share/mocap_ros/config": "config",
            "lib/mocap_ros": "libexec",
        }
        for name, target in links.items():
            link = self.folder / name
            if not link.is_symlink() and not link.exists():
                link.parent.mkdir(parents=True, exist_ok=True)
                link.symlink_to(ROOT / target)

    def generate_tf2_msgs(self):
        cmake = self.folder / "bin" / "cmake"
        variables = {"AMENT_PREFIX_PATH": str(self.folder), "PATH": f"{cmake.parent}{os.pathsep}{os.environ['PATH']}"}
        options = [f"-DCMAKE_{name}={self.folder}" for name in ("PREFIX_PATH", "INSTALL_PREFIX")]
        options += [f"-DPython3_EXECUTABLE={self.python}", "-DBUILD_TESTING=OFF"]
        failure = f"tf2_msgs could not be generated. {WITHOUT_ROS}"
        with tempfile.TemporaryDirectory() as build:
            run(cmake, "-S", TF2_MSGS, "-B", build, *options, failure=failure, **variables)
            run(cmake, "--build", build, "-j", os.cpu_count() or 1, "--target", "install", failure=failure, **variables)
        run(self.python, "-c", "import rclpy.node, tf2_msgs.msg", failure=failure)


def set_up(folder, asked_ros, extras):
    ros = choose_ros(asked_ros)
    environment = Environment(folder, ros)
    project = digest(ROOT / "setup.py", ROOT / "package.xml")
    environment.step("Installing mocap_ros and its libraries", project, environment.install_project)
    for extra in extras:
        environment.step(f"Installing the {extra} tools", project, lambda name=extra: environment.install_project(name))
    if ros == "jazzy":
        words = ["--no-deps", "--force-reinstall", UBUNTU_24_04_OPENCV]  # over the plain flavour's files
        environment.step("Adding OpenCV's contrib modules", words, lambda: environment.pip_install(*words))
    environment.link_ament_files()
    if ros not in WHEELS:
        return
    wheels = [*WHEELS[ros], *BUILD_TOOLS]
    try:
        environment.step(f"Installing the ROS 2 {ros} wheels", wheels, lambda: environment.pip_install(*wheels))
    except SetupError as error:
        if asked_ros != "auto" or "No matching distribution" not in str(error):
            raise
        announce_no_ros(f"pip finds no ROS wheels for Python {platform.python_version()}")
        return

    def generate():
        require_compiler()
        environment.generate_tf2_msgs()

    recipe = digest(TF2_MSGS / "CMakeLists.txt", TF2_MSGS / "msg" / "TFMessage.msg")
    environment.step("Generating tf2_msgs", [recipe, wheels], generate)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--ros", choices=["auto", *WHEELS, "none"], default="auto")
    parser.add_argument("--extra", action="append", default=[], help="also install this extra of setup.py")
    arguments = parser.parse_args()
    try:
        if sys.version_info[:2] < (3, 10):  # noqa: UP036 - this runs before anything has checked the version
            raise SetupError("Python 3.10 or later is needed. Name one: make PYTHON=python3.12")
        set_up(arguments.folder, arguments.ros, arguments.extra)
    except SetupError as error:
        print(f"{error}\nThe set-up did not finish.", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
