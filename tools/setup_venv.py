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
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
if sys.version_info[:2] < (3, 10):  # noqa: UP036 - this runs before anything has checked the version
    print("Python 3.10 or later is needed. Name one: make PYTHON=python3.12", file=sys.stderr)
    sys.exit(2)
sys.path.insert(0, str(ROOT))

from mocap_ros.errors import MocapError  # noqa: E402
from mocap_ros.nodes._wheels import TF2_MSGS, WHEELS, generate_tf2_msgs, pip_install, run, why_no_wheels  # noqa: E402

STATE_FILE = "mocap_ros_setup.json"
# Numba fails to import beside an older coverage, such as the one that apt installs with colcon.
OVER_THE_SYSTEMS = ["coverage>=7.6.1"]
UBUNTU_24_04_LIBRARIES = ["numpy==1.26.*", "opencv-python-headless==4.6.*", "scipy==1.11.*"]
UBUNTU_24_04_OPENCV = "opencv-contrib-python-headless==4.6.*"  # Ubuntu's has the contrib modules, aruco among them
WITHOUT_ROS = "Or go without ROS, offline only: add ROS=none to the make command."


def version_of(module, python):
    """The version of a module as that interpreter imports it, as a tuple; empty if it has none."""
    try:
        version = run(python, "-c", f"import {module}; print({module}.__version__)", failure="")
    except MocapError:
        return ()
    return tuple(int(part) for part in version.split(".")[:3] if part.isdigit())


def choose_ros(asked):
    """Where ROS comes from: 'sourced', 'none' or a key of WHEELS."""
    distro = os.environ.get("ROS_DISTRO")
    if distro and os.environ.get("ROS_VERSION") == "1":
        raise MocapError(f"This shell has ROS 1 ({distro}) sourced. Use a shell with ROS 2, or with no ROS.")
    if asked in WHEELS and why_no_wheels():
        raise MocapError(f"Cannot set up {asked}: {why_no_wheels()}. {WITHOUT_ROS}")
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
        except (MocapError, OSError):
            continue
        return python
    raise MocapError(
        f"ROS_DISTRO is {os.environ['ROS_DISTRO']}, but neither {sys._base_executable} nor /usr/bin/python3 can "
        "import rclpy. Source that ROS's setup.bash, or name its interpreter: make PYTHON=/path/to/python3"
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
            raise MocapError(f"{self.folder} was not made by this set-up. Remove it, or name another: make VENV=DIR")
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
        pip_install(self.folder, *arguments)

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
        self.pip_install(*wanted, *OVER_THE_SYSTEMS)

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


def set_up(folder, asked_ros, extras):
    ros = choose_ros(asked_ros)
    environment = Environment(folder, ros)
    project = [digest(ROOT / "setup.py", ROOT / "package.xml"), OVER_THE_SYSTEMS]
    environment.step("Installing mocap_ros and its libraries", project, environment.install_project)
    for extra in extras:
        environment.step(f"Installing the {extra} tools", project, lambda name=extra: environment.install_project(name))
    if ros == "jazzy":
        words = ["--no-deps", "--force-reinstall", UBUNTU_24_04_OPENCV]  # over the plain flavour's files
        environment.step("Adding OpenCV's contrib modules", words, lambda: environment.pip_install(*words))
    environment.link_ament_files()
    # Containers often set PYTHONDONTWRITEBYTECODE, and then each start would compile the source again.
    subprocess.run([environment.folder / "bin" / "python", "-m", "compileall", "-qq", ROOT / "mocap_ros"], check=False)
    if ros not in WHEELS:
        return
    wheels = WHEELS[ros]
    try:
        environment.step(f"Installing the ROS 2 {ros} wheels", wheels, lambda: environment.pip_install(*wheels))
    except MocapError as error:
        if asked_ros != "auto" or "No matching distribution" not in str(error):
            raise
        announce_no_ros(f"pip finds no ROS wheels for Python {platform.python_version()}")
        return

    def generate():
        try:
            generate_tf2_msgs(environment.folder)
        except MocapError as error:
            raise MocapError(f"{error}\n{WITHOUT_ROS}") from None

    recipe = digest(TF2_MSGS / "CMakeLists.txt", TF2_MSGS / "msg" / "TFMessage.msg")
    environment.step("Generating tf2_msgs", [recipe, wheels], generate)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--ros", choices=["auto", *WHEELS, "none"], default="auto")
    parser.add_argument("--extra", action="append", default=[], help="also install this extra of setup.py")
    arguments = parser.parse_args()
    try:
        set_up(arguments.folder, arguments.ros, arguments.extra)
    except MocapError as error:
        print(f"{error}\nThe set-up did not finish.", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
