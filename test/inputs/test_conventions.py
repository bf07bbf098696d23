"""Calibrations in other conventions, calibrations that contradict themselves, and what `check` says of them."""

import os
import subprocess
import sys
from dataclasses import replace

import cv2
import numpy as np
import pytest
from bags.test_camera_info import CAMERA, MATRIX, POINTS, info
from inputs.input_scenes import assert_same_cameras, film, ring, write_take, write_video
from inputs.test_calibration_files import qualisys, vicon

from mocap_ros.cli import main
from mocap_ros.errors import MocapError
from mocap_ros.formats.calibration import load_calibration, write_calibration
from mocap_ros.formats.camera_info import camera_from_info, pose_in_shared_frame, posed
from mocap_ros.formats.pairing import rig_for_footage
from mocap_ros.formats.settings_file import read_settings
from mocap_ros.formats.source import open_recording
from mocap_ros.rig import _axes, framing
from mocap_ros.rig.world import build_rig, with_optical_axes
from mocap_ros.settings.input import InputSettings

CAMERAS = ring()


def with_axes(cameras, axes):
    own = _axes.to_optical(axes).T
    return [replace(c, rotation=own @ c.rotation, translation=own @ c.translation) for c in cameras]


@pytest.mark.parametrize("inverted", [False, True])
def test_every_axis_convention_that_poses_can_show_is_found_in_either_direction(inverted, caplog):
    for seed, axes in enumerate(_axes.SEARCHED[1:]):
        cameras = ring(3 + seed % 4, seed)
        given = with_axes(cameras, axes)
        given = [replace(c, rotation=c.rotation.T, translation=c.centre) for c in given] if inverted else given
        assert_same_cameras(build_rig(given, InputSettings())[0].cameras, cameras)
        assert f"input.camera_axes: {axes}" in caplog.text


def test_body_frames_from_tf_are_turned_and_optical_ones_are_not():
    for axes in ("flu", "rdf"):
        assert_same_cameras(with_optical_axes(with_axes(CAMERAS, axes), InputSettings()), CAMERAS)


@pytest.mark.parametrize("layout", ["columns", "rows", "header", "twelve", "rows counted from the bottom"])
def test_dlt_coefficients(tmp_path, layout):
    cameras = [replace(camera, distortion=np.zeros(4)) for camera in CAMERAS]
    flip = [[1, 0, 0], [0, -1, 239], [0, 0, 1]] if "bottom" in layout else np.eye(3)
    matrices = np.array([(flip @ c.matrix @ np.c_[c.rotation, c.translation]).ravel() for c in cameras])
    table = (matrices / matrices[:, 11:])[:, : 12 if layout == "twelve" else 11]
    header = "cam 1,cam 2,cam 3,cam 4" * (layout == "header")
    np.savetxt(tmp_path / "wand.csv", table if layout == "rows" else table.T, delimiter=",", header=header, comments="")
    found = open_recording(write_take(tmp_path, cameras), calibration=tmp_path / "wand.csv").rig.cameras
    assert_same_cameras(found, cameras, 1e-4)


@pytest.mark.parametrize("stated", [(240, 320), (640, 480), (160, 120), (1024, 768)])
def test_a_size_that_contradicts_the_principal_point_is_overruled(tmp_path, stated, caplog):
    take = write_take(tmp_path, CAMERAS)
    write_calibration(take / "calibration.toml", [replace(CAMERAS[0], size=stated), *CAMERAS[1:]])
    assert_same_cameras(open_recording(take).rig.cameras, CAMERAS)
    assert "its principal point is that of 320x240" in caplog.text


def test_crops_keep_their_size():
    rng, changed = np.random.default_rng(0), 0
    for size in rng.integers(150, 400, (200, 2)).tolist():
        camera = framing.cropped(CAMERA, *rng.integers(0, np.subtract(CAMERA.size, size)), tuple(size))
        changed += framing.calibrated_size("cam", camera.matrix, camera.size) != camera.size
    assert changed <= 2


def test_binning_or_a_region_that_is_in_k_already_is_not_applied_twice():
    halved = (MATRIX * [[0.5], [0.5], [1]]).ravel()
    for binning, scale in ((2, 0.5), (0, 1.0)):
        camera = camera_from_info(info(k=halved, binning_x=binning, binning_y=binning), "cam")
        assert camera.size == (640 * scale, 480 * scale)
        np.testing.assert_allclose(camera.project(POINTS), CAMERA.project(POINTS) * scale)
    shifted = framing.cropped(CAMERA, 100, 60, (400, 300))
    camera = camera_from_info(info(k=shifted.matrix.ravel(), roi=(100, 60, 400, 300)), "cam")
    np.testing.assert_allclose(camera.project(POINTS), shifted.project(POINTS))


def test_a_stereo_pair_in_one_frame_is_placed_as_opencv_rectified_it():
    turn, shift = cv2.Rodrigues(np.array([0.02, -0.05, 0.01]))[0], np.array([-0.12, 0.004, 0.01])
    lens = MATRIX, CAMERA.distortion
    *turns, first, second = cv2.stereoRectify(*lens, *lens, CAMERA.size, turn, shift[:, None])[:4]
    infos = [info(r=r.ravel(), p=p.ravel()) for r, p in zip(turns, (first, second), strict=True)]
    left, right = (posed(camera_from_info(each, "cam"), pose_in_shared_frame(each, infos)) for each in infos)
    np.testing.assert_allclose(left.project(POINTS), CAMERA.project(POINTS))
    np.testing.assert_allclose(right.project(POINTS), CAMERA.project(POINTS @ turn.T + shift), atol=1e-6)
    assert pose_in_shared_frame(infos[0], [infos[0]] * 2) is None


def test_qualisys_hybrid_cameras_count_as_video_cameras(tmp_path):
    qualisys(tmp_path)
    (path,) = tmp_path.iterdir()
    count = len(load_calibration(path).entries)
    assert "Miqus Video" in path.read_text()
    path.write_text(path.read_text().replace("Miqus Video", "Miqus Hybrid", 2))
    assert len(load_calibration(path).entries) == count


def test_vicon_footage_of_another_shape_is_cut_from_the_middle(tmp_path):
    vicon(tmp_path)
    calibration = load_calibration(tmp_path)
    entries = {entry.name: entry for entry in calibration.entries}
    whole, cut = (
        rig_for_footage(calibration, entries, dict.fromkeys(entries, (320, h)), InputSettings()) for h in (240, 180)
    )
    assert_same_cameras(cut[0].cameras, [framing.cropped(camera, 0, 30, (320, 180)) for camera in whole[0].cameras])


def scaled_lens(camera, x, y):
    return replace(camera, matrix=camera.matrix * [[x, 1, 1], [1, y, 1], [1, 1, 1]])


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda c: scaled_lens(c, 0.012, 0.012), "Give it in pixels"),
        (lambda c: scaled_lens(c, 1, 2), "one is wrong"),
        (lambda c: replace(c, distortion=[-9.0, 0, 0, 0]), "folds"),
        (lambda c: replace(c, rotation=CAMERAS[1].rotation, translation=CAMERAS[1].translation), "the same place"),
        (lambda c: framing.swivelled(c, (0, 120, 0)), "sees nothing"),
    ],
)
def test_check_doubts_a_nonsensical_calibration(tmp_path, change, said, caplog, capsys):
    write_calibration(tmp_path / "rig.toml", [change(CAMERAS[0]), *CAMERAS[1:]])
    assert main(["check", str(tmp_path / "rig.toml")]) == 0
    assert said in caplog.text and "Nothing wrong" not in capsys.readouterr().out


def test_rotations_in_degrees_are_refused(tmp_path):
    lens = "size = [320, 240]\nmatrix = [[300, 0, 160], [0, 300, 120], [0, 0, 1]]\ndistortions = [0, 0, 0, 0]"
    (tmp_path / "rig.toml").write_text(f"[cam]\n{lens}\nrotation = [66, 88, -75]\ntranslation = [0, 1, 5]\n")
    with pytest.raises(MocapError, match="degrees, not radians"):
        load_calibration(tmp_path / "rig.toml")


def test_check_reads_a_rig_file_and_its_calibration(tmp_path, capsys, caplog):
    write_calibration(tmp_path / "lab.toml", CAMERAS)
    cameras = "cameras:\n" + "".join(f"  cam0{n}: {{topic: /drv{n}/image_raw}}\n" for n in (1, 2, 3))
    for more, status, said in (
        ("  cam04: {source: 'rtsp://me:secret@localhost/1'}\ncalibration: lab.toml", 0, "Nothing wrong"),
        ("  cam04: {source: lost.mp4}\ncalibration: lab.toml", 0, "1 warning"),
        ("  side: {topic: /side/image_raw}\ncalibration: lab.toml", 2, "no calibration for the camera side"),
        ("", 0, "only `run` can check it"),
    ):
        (tmp_path / "rig.yaml").write_text(cameras + more)
        assert main(["check", str(tmp_path / "rig.yaml")]) == status
        printed = "".join(capsys.readouterr())
        assert said in printed and "secret" not in printed
    assert "lost.mp4 does not exist" in caplog.text


def test_decimal_commas_in_a_list_of_settings_are_never_split_silently(tmp_path, caplog):
    (path := tmp_path / "settings.yaml").write_text("sync.offsets_s: [0,0, -0,08]")
    assert read_settings(path).sync.offsets_s == (0.0, -0.08) and "decimal commas" in caplog.text
    path.write_text("sync.offsets_s: [0,0,-0,08]")
    with pytest.raises(MocapError, match="decimal commas"):
        read_settings(path)
    path.write_text("sync.offsets_s: [0,1,0]")
    assert read_settings(path).sync.offsets_s == (0, 1, 0)


@pytest.mark.slow
def test_accents_in_names_and_files_work_in_an_ascii_locale(tmp_path):
    cameras = [replace(camera, name=name) for camera, name in zip(CAMERAS, ("côté", "façade", "über"), strict=False)]
    write_calibration(tmp_path / "calibration.toml", cameras)
    for camera in cameras:
        write_video(tmp_path / f"masks/{camera.name}.mkv", film(camera, 8))
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    command = [
        sys.executable,
        "-m",
        "mocap_ros",
        "check",
        tmp_path,
        "--cameras",
        "côté,über",
        "--out",
        tmp_path / "out",
    ]
    done = subprocess.run(command, env=ascii_only, capture_output=True, text=True)
    assert done.returncode == 0 and "c\\xf4t\\xe9" in done.stdout, done.stderr
    assert [entry.name for entry in load_calibration(tmp_path / "out/cameras.toml").entries] == ["côté", "über"]
