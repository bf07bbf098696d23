import re
import subprocess
import sys
from pathlib import Path

import pytest

from mocap_ros.formats.video import open_footage

WITHOUT_ROS = "import sys; sys.modules['rclpy'] = None; from mocap_ros.cli import main; sys.exit(main())"


def assert_ends_with_table_and_video(output):
    assert float(re.search(r"limb joints +([\d.]+)", output)[1]) < 40
    assert Path(re.search(r"Report: +(.+)", output)[1]).is_file()
    assert len(open_footage(output.splitlines()[-1].removeprefix("Overlay video: ")).times_s) == 15


@pytest.mark.slow
def test_the_demo_runs_over_ros_and_ends_by_itself(lab):
    from tf2_msgs.msg import TFMessage

    on_tf = lab.collect(TFMessage, "/tf")
    demo = lab.start(sys.executable, "-m", "mocap_ros", "demo", "--seconds", "0.5", "--out", lab.folder / "demo")
    assert demo.wait() == 0 and demo.log.count("limb joints") == 1
    assert_ends_with_table_and_video(demo.log)
    lab.until(lambda: on_tf)


@pytest.mark.slow
def test_without_ros_the_demo_says_so_and_runs_offline(tmp_path):
    command = [sys.executable, "-c", WITHOUT_ROS, "demo", "--seconds", "0.5", "--out", tmp_path]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0 and "runs the offline pipeline" in result.stderr, result.stderr
    assert_ends_with_table_and_video(result.stdout)
    again = subprocess.run(command, capture_output=True, text=True)
    assert again.returncode == 2 and "not an empty folder" in again.stderr


@pytest.mark.slow
def test_without_ros_run_says_how_to_get_it(take):
    result = subprocess.run([sys.executable, "-c", WITHOUT_ROS, "run", take], capture_output=True, text=True)
    assert result.returncode == 2 and "cannot find rclpy" in result.stderr and "Traceback" not in result.stderr
