"""The launch files under `ros2 launch`, from a `colcon build`. They skip where those tools are not installed."""

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("rclpy")
pytest.importorskip("launch_ros")
pytest.importorskip("ros2launch")

from ament_index_python import get_packages_with_prefixes
from nodes.drivers import NAMES
from nodes.lab import ROOT, joints_on_tf, kill, stamp_of
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Range
from tf2_msgs.msg import TFMessage

from mocap_ros.formats.bag_writer import START_NS
from mocap_ros.formats.joints_csv import read_joints

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    if not shutil.which("colcon") or not shutil.which("ros2"):
        pytest.skip("colcon and ros2 are not on PATH")
    folder = tmp_path_factory.mktemp("workspace")
    shutil.copytree(ROOT, folder / "src" / "mocap_ros", ignore=shutil.ignore_patterns(".*", "__pycache__", "build"))
    built = subprocess.run(["colcon", "build"], cwd=folder, capture_output=True, text=True)
    assert built.returncode == 0, built.stdout + built.stderr
    return folder


@pytest.fixture
def launch(lab, workspace):
    def start(file, variables=None, **arguments):
        script = 'cd "$0" && . install/setup.bash && exec ros2 launch mocap_ros "$@"'
        words = [f"{name}:={value}" for name, value in arguments.items()]
        return lab.start("bash", "-c", script, workspace, file, *words, **variables or {})

    return start


def file_cameras(take):
    return {
        name: {"source": str(take / "videos" / f"{name}.mp4"), "background": str(take / "background" / f"{name}.mp4")}
        for name in NAMES
    }


def children(process):
    pids = Path(f"/proc/{process.popen.pid}/task/{process.popen.pid}/children").read_text().split()
    return {int(pid): Path(f"/proc/{pid}/cmdline").read_text().split("\0")[1] for pid in pids}


def test_the_demo_runs_in_one_installed_process_and_tf2_looks_up_a_wrist(lab, launch, workspace):
    tf2_ros = pytest.importorskip("tf2_ros")
    from rclpy.time import Time

    buffer, on_tf = tf2_ros.Buffer(), lab.collect(TFMessage, "/tf")
    lab.listener = tf2_ros.TransformListener(buffer, lab.node)
    demo = launch("demo.launch.py", seconds=0.5)
    message = lab.more(on_tf, 20)[-1]
    wrist, when = message.transforms[5].child_frame_id, Time(nanoseconds=stamp_of(message))
    lab.until(lambda: buffer.can_transform("cam01_optical", wrist, when))
    at = buffer.lookup_transform("world", wrist, when).transform.translation
    assert wrist.startswith("l_wrist_p")
    np.testing.assert_allclose([at.x, at.y, at.z], joints_on_tf(message)[5], atol=1e-9)
    assert list(children(demo).values()) == [str(workspace / "install/mocap_ros/lib/mocap_ros/graph")]
    assert demo.log.index("Filming 0.5 s") < demo.log.index("process started")
    assert demo.interrupt() == 0 and "finished cleanly" in demo.log and "ERROR" not in demo.log


def test_a_bag_plays_on_its_own_clock_and_the_launch_ends_with_it(lab, launch, take, tracked):
    clock = lab.collect(Clock, "/clock")
    replay = launch("bag.launch.py", bag=take / "bag", lock_step="true", separate="true", out=lab.folder / "result")
    assert replay.wait() == 0 and "ERROR" not in replay.log, replay.log
    assert clock[0].clock.sec == START_NS // 10**9
    offline = list(tracked(take / "bag").values())
    np.testing.assert_allclose(read_joints(lab.folder / "result").tracks[1].joints, offline, atol=1e-3)


def test_a_rig_on_two_hosts_with_a_process_for_each_node_restarts_what_is_killed(lab, launch, take):
    cameras = file_cameras(take)
    cameras["cam03"]["host"] = cameras["cam04"]["host"] = "annex"
    rig_file = lab.rig_file(cameras, calibration=str(take / "calibration.toml"), proximity={"frames": ["world"]})
    on_tf = lab.collect(TFMessage, "/tf")
    distances = lab.collect(Range, "/mocap/proximity/world", keep=lambda message: message.range)
    centre = launch("rig.launch.py", rig=rig_file, loop="true", separate="true")
    annex = launch("host.launch.py", rig=rig_file, loop="true", host="annex")
    lab.more(on_tf, 3)
    lab.status("tracker: cam04", lambda status: status["rate_hz"] > 0 and status["topic"].endswith("/compressed"))
    lab.until(lambda: any(0 <= distance_m < 2 for distance_m in distances))
    assert len(children(centre)) == 8
    kill(next(pid for pid, program in children(centre).items() if os.path.basename(program) == "tracker"))
    lab.until(lambda: len(centre.lines("Ready to track")) == 2)
    lab.more(on_tf, 3)
    assert centre.interrupt() == annex.interrupt() == 0
    assert len(centre.lines("finished cleanly")) == 8


def test_rviz_is_given_the_rigs_world_frame(lab, launch):
    """A script that prints its arguments stands in for rviz2."""
    prefix = lab.folder / "prefix"
    for name in ("share/ament_index/resource_index/packages/rviz2", "lib/rviz2/rviz2"):
        (prefix / name).parent.mkdir(parents=True)
        (prefix / name).write_text(f'#!/bin/sh\necho "$@" > {prefix}/words && mv {prefix}/words {prefix}/arguments\n')
        (prefix / name).chmod(0o755)
    variables = {"AMENT_PREFIX_PATH": f"{prefix}:{os.environ.get('AMENT_PREFIX_PATH', '')}"}
    rig_file = lab.rig_file({"cam01": {"topic": "/a"}}, world_frame="map")
    rig = launch("rig.launch.py", variables, rig=rig_file, rviz="true")
    lab.until(lambda: (prefix / "arguments").exists() and rig.lines("Nobody publishes"))
    assert "mocap.rviz -f map" in (prefix / "arguments").read_text()


@pytest.mark.skipif("rviz2" in get_packages_with_prefixes(), reason="rviz2 is installed")
def test_a_missing_rviz_is_refused_before_the_demo_is_filmed(launch):
    demo = launch("demo.launch.py", rviz="true")
    assert demo.wait() == 1 and "needs the package rviz2" in demo.log and "Filming" not in demo.log


def test_refused_input_ends_the_launch_with_its_reason(lab, launch):
    misspelt = launch("rig.launch.py", rig=lab.rig_file({"cam01": {"sorce": "/dev/video0"}}))
    assert misspelt.wait() == 1 and "Did you mean 'source'?" in misspelt.log
    missing = launch("rig.launch.py", rig=lab.rig_file({"cam01": {"source": "none.mp4"}}))
    assert missing.wait() == 1 and "none.mp4 does not exist" in missing.log
