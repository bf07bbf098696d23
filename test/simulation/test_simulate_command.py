import resource
import signal

import cv2
import numpy as np
import pytest

from mocap_ros.cli import main
from mocap_ros.formats.source import open_recording
from mocap_ros.formats.truth import read_motion
from mocap_ros.simulation.scene import Scene
from mocap_ros.simulation.virtual_rig import VirtualRig

SMALL = ["--size", "160x120", "--cameras", "3", "--fps", "12", "--duration", "1"]


@pytest.fixture(scope="module")
def take(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulate") / "prise d'essai é"
    flags = ["--seed", "3", "--people", "2", "--motion", "Walk,arms", "--no-start-pose", "--stature", "1.4", "--bag"]
    assert main(["simulate", "--out", str(folder), *SMALL, *flags]) == 0
    return folder


@pytest.fixture(scope="module")
def virtual():
    options = {"seed": 3, "people": 2, "motion": ("walk", "arms"), "start_pose": False, "stature_m": 1.4}
    return VirtualRig(Scene(size=(160, 120), cameras=3, frame_rate_hz=12, duration_s=1, **options))


@pytest.mark.parametrize("source", [".", "bag"])
def test_the_take_and_its_bag_open_as_what_was_rendered(take, virtual, source):
    recording = open_recording(take / source)
    for index, (read, true) in enumerate(zip(recording.rig.cameras, virtual.rig.cameras, strict=True)):
        np.testing.assert_allclose(read.packed, true.packed, atol=1e-5)
        for frame, rendered in zip(recording.frames(index), virtual.frames(index), strict=True):
            assert frame.time_s == pytest.approx(rendered.time_s, abs=1e-6)
            assert cv2.absdiff(frame.pixels, rendered.pixels).mean() < 4
        assert cv2.absdiff(recording.empty_scene(index)[0], virtual.empty_scene(index)[0]).mean() < 4


def test_masks_and_truth_on_disk_are_exact(take, virtual):
    masks = [frame.pixels for frame in open_recording(take, masks=True).frames(2)]
    np.testing.assert_array_equal(masks, [virtual.render(2, frame)[1] for frame in range(12)])
    truth = read_motion(take)
    for person in (1, 2):
        np.testing.assert_allclose(truth.tracks[person].joints, virtual.truth.tracks[person].joints, atol=1e-5)


def test_a_calibration_gives_the_cameras_and_parts_can_be_left_out(take, tmp_path):
    flags = ["--calibration", str(take / "calibration.toml"), "--duration", "0.1", "--no-masks", "--no-background"]
    assert main(["simulate", "--out", str(tmp_path), *flags]) == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["calibration.toml", "truth.csv", "videos"]
    for read, true in zip(open_recording(tmp_path).rig.cameras, open_recording(take).rig.cameras, strict=True):
        np.testing.assert_allclose(read.packed, true.packed, atol=1e-5)
    assert main(["simulate", "--out", str(tmp_path / "other"), *flags, "--cameras", "2"]) == 2


def test_a_camera_named_like_a_path_is_refused(take, tmp_path, capsys):
    calibration = tmp_path / "calibration.toml"
    calibration.write_text((take / "calibration.toml").read_text().replace('"cam01"', '"../cam01"'))
    assert main(["simulate", "--out", str(tmp_path / "take"), "--calibration", str(calibration)]) == 2
    assert "cannot be a file's name" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [calibration]


def test_an_earlier_take_is_never_overwritten(take, capsys):
    before = (take / "truth.csv").read_bytes()
    assert main(["simulate", "--out", str(take), *SMALL]) == 2
    assert "not an empty folder" in capsys.readouterr().err
    assert (take / "truth.csv").read_bytes() == before


def test_a_full_disk_leaves_no_half_take(take, tmp_path, capsys):
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, limits[1]))
    try:
        code = main(["simulate", "--out", str(tmp_path), *SMALL, "--noise", "40"])
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert code == 2
    assert ".mp4 cannot be written" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
