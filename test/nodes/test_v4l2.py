"""FFmpeg's real V4L2 driver, on the stand-in device of v4l2_device.c."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import cv2
import numpy as np
import pytest

DEVICE = "/dev/video-stand-in"
READ = f"""
import json, sys, time
from mocap_ros.errors import MocapError
from mocap_ros.formats.capture import live_frames

found = []
for count in map(int, sys.argv[2:]):  # one opening for each
    frames, began_ns = live_frames({DEVICE!r}, (320, 240), 30.0, sys.argv[1]), time.time_ns()
    try:
        for _, (stamp_ns, pixels) in zip(range(count), frames):
            found.append([int(pixels[9, 9, 1]), (stamp_ns - began_ns) / 1e9, (time.time_ns() - began_ns) / 1e9])
    except MocapError as error:
        found.append(str(error))
    frames.close()
print(json.dumps(found))
"""


@pytest.fixture(scope="module")
def device(tmp_path_factory):
    """Gives the variables with which a process finds a camera that follows a script."""
    if not shutil.which("cc") or not Path("/usr/include/linux/videodev2.h").exists():
        pytest.skip("a C compiler and the kernel's headers are needed")
    folder = tmp_path_factory.mktemp("v4l2")
    source = Path(__file__).with_name("v4l2_device.c")
    subprocess.run(
        ["cc", "-O1", "-U_FORTIFY_SOURCE", "-shared", "-fPIC", source, "-o", folder / "device.so"], check=True
    )
    cv2.imwrite(str(folder / "frame.jpg"), np.full((240, 320, 3), 77, np.uint8))
    files = {"LD_PRELOAD": str(folder / "device.so"), "STAND_IN_JPEG": str(folder / "frame.jpg")}
    return lambda script, rate_hz=100: files | {"STAND_IN_SCRIPT": script, "STAND_IN_HZ": str(rate_hz)}


def read(variables, pixel_format, *counts):
    """For each frame its brightness, and its times of capture and arrival; for each failure its message."""
    command = [sys.executable, "-c", READ, pixel_format, *map(str, counts)]
    result = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True, timeout=60)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


@pytest.mark.parametrize("pixel_format", ["", "mjpeg"])
def test_damaged_frames_cost_only_themselves_and_stamps_are_the_kernels(device, pixel_format):
    whole = np.array([2, 3, 5, 8, 9, 10])
    brightness, captured_s, arrived_s = np.array(read(device("es..e.se."), pixel_format, 6), float).T
    np.testing.assert_allclose(brightness, 77 if pixel_format else (4 + 4 * whole) * 255 / 219, atol=2)
    np.testing.assert_allclose(np.diff(captured_s), np.diff(whole) / 100, atol=2e-3)
    assert np.all((captured_s > 0) & (captured_s <= arrived_s + 1e-3))


@pytest.mark.parametrize(
    ("script", "pixel_format", "frames", "cause"),
    [
        ("..u.", "", 2, "no such device"),
        ("..z.", "mjpeg", 2, "it has stalled"),
        pytest.param("z.", "", 0, "it does not answer", marks=pytest.mark.slow),
        pytest.param("z.", "mjpeg", 0, "it does not answer", marks=pytest.mark.slow),
    ],
)
def test_a_camera_that_fails_is_named_with_the_cause_and_can_be_reopened(device, script, pixel_format, frames, cause):
    found = read(device(script), pixel_format, 9, 3)
    assert f"{DEVICE} gives no pictures: {cause}." in found[frames]
    assert [isinstance(each, list) for each in found] == [True] * frames + [False] + [True] * 3


@pytest.mark.slow
def test_a_camera_whose_frames_are_all_damaged_says_so(device):
    assert "all its frames are damaged" in read(device(".e"), "", 9)[1]


@pytest.mark.slow
def test_the_node_reopens_a_stalled_camera_and_reports_a_lowered_rate(lab, device):
    parameters = ["--ros-args", "-p", f"source:={DEVICE}", "-p", "rate_hz:=30"]
    camera = lab.start_node("camera", *parameters, **device("...z.", rate_hz=10))
    status = lab.status("camera: driver", lambda status: status["level"] == 1 and status["rate_hz"])
    assert status["rate_hz"] == pytest.approx(10, abs=0.2) and status["frames"] > 3
    assert camera.lines("it has stalled") and camera.lines(f"{DEVICE} gives pictures.")
    assert len(camera.lines("gives 10 frames a second, not 30. Try 'pixel_format: mjpeg'")) == 1
