import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
NO_ROS = {name: value for name, value in os.environ.items() if not name.startswith(("ROS_DISTRO", "ROS_VERSION"))}


def set_up(folder, *flags, **variables):
    command = [sys.executable, "-S", ROOT / "tools/setup_venv.py", folder, *flags]
    return subprocess.run(command, env=NO_ROS | variables, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("flags", "variables", "message"),
    [
        ([], {"ROS_DISTRO": "noetic", "ROS_VERSION": "1"}, "ROS 1 (noetic)"),
        (["--ros", "kilted"], {"ROS_DISTRO": "jazzy", "ROS_VERSION": "2"}, "would break the sourced ROS (jazzy)"),
    ],
)
def test_the_set_up_never_mixes_wheels_with_a_sourced_ros(tmp_path, flags, variables, message):
    result = set_up(tmp_path / "venv", *flags, **variables)
    assert result.returncode == 2 and message in result.stderr
    assert not list(tmp_path.iterdir())


def test_install_ros_never_mixes_wheels_with_a_sourced_ros():
    program = "import sys; sys.modules['tf2_msgs'] = None; from mocap_ros.cli import main; sys.exit(main())"
    command, sourced = [sys.executable, "-c", program, "install-ros"], NO_ROS | {"ROS_DISTRO": "jazzy"}
    result = subprocess.run(command, env=sourced, capture_output=True, text=True)
    assert result.returncode == 2 and "would break the sourced ROS (jazzy)" in result.stderr


def test_the_set_up_never_clears_a_folder_that_it_did_not_make(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    result = set_up(tmp_path, "--ros", "none")
    assert result.returncode == 2 and "was not made by this set-up" in result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


@pytest.mark.slow
def test_pip_installs_every_file_where_the_shell_and_ros_look_for_it(tmp_path):
    source, prefix = tmp_path / "source", tmp_path / "prefix"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "install"))
    wanted = [path.relative_to(source) for path in (source / "mocap_ros").rglob("*") if path.is_file()]
    install = [sys.executable, "-m", "pip", "install", "--no-deps", "--ignore-installed", "--prefix", prefix, source]
    subprocess.run(install, check=True)

    (library,) = (path.parent for path in prefix.glob("lib*/python*/*-packages/mocap_ros"))
    assert [path for path in wanted if not (library / path).is_file()] == []
    assert (prefix / "share/ament_index/resource_index/packages/mocap_ros").is_file()
    places = {"launch": "share/mocap_ros/launch", "config": "share/mocap_ros/config", "libexec": "lib/mocap_ros"}
    for folder, place in places.items():
        names = {path.name for path in (source / folder).iterdir()}
        assert names and names <= {path.name for path in (prefix / place).iterdir()}
    assert all(os.access(path, os.X_OK) for path in (prefix / "lib/mocap_ros").iterdir())

    variables = {"PYTHONPATH": str(library), "PATH": str(Path(sys.executable).parent)}
    for command in ("bin/mocap-ros", "lib/mocap_ros/mocap-ros"):
        printed = subprocess.check_output([prefix / command, "--version"], cwd=tmp_path, env=os.environ | variables)
        assert printed.startswith(b"mocap-ros ")
