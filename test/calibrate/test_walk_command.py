import re
import threading
from dataclasses import replace

import cv2
import numpy as np
import pytest
import yaml
from calibrate.walk_scenes import worst_errors

from mocap_ros.body.rotations import angle_between
from mocap_ros.cli import main
from mocap_ros.formats.board_footage import BoardFootage
from mocap_ros.formats.calibration import read_calibration, write_calibration
from mocap_ros.formats.rig_file import read_rig_file
from mocap_ros.formats.video import VideoWriter
from mocap_ros.nodes._walk_recording import published_lenses
from mocap_ros.nodes.environment import missing_ros_packages
from mocap_ros.rig.camera import Camera
from mocap_ros.rig.framing import swivelled
from mocap_ros.settings import Settings
from mocap_ros.simulation.scene import Scene
from mocap_ros.simulation.virtual_rig import VirtualRig
from mocap_ros.vision._models import fetch_models, models_folder

pytestmark = pytest.mark.usefixtures("models")


@pytest.fixture(scope="module")
def models():
    fetch_models(models_folder())


def calibrate(*words):
    return main(["calibrate", *map(str, words)])


def filmed(folder, first_frames, **scene):
    rig = VirtualRig(Scene(seed=3, frame_rate_hz=10, cameras=len(first_frames), start_pose=False, **scene))
    folder.mkdir()
    for c, (camera, first) in enumerate(zip(rig.rig.cameras, first_frames, strict=True)):
        with VideoWriter(folder / f"{camera.name}.mp4", camera.size, 10) as video:
            for frame in range(first, rig.frame_count):
                video.write(rig.render(c, frame)[0])
    return rig.rig.cameras


@pytest.mark.slow
def test_a_rendered_walk_with_unknown_lenses_a_late_start_and_a_measured_distance(tmp_path, capsys):
    true = filmed(tmp_path / "walk", (0, 8, 0), duration_s=5, size=(480, 360), motion="walk", stature_m=1.7)
    distance_m = np.linalg.norm(true[0].centre - true[2].centre)
    assert (
        calibrate(tmp_path / "walk", "--person", "--distance-m", f"cam1,cam3={distance_m:.3f}", "--out", tmp_path) == 0
    )
    found, printed = read_calibration(tmp_path / "calibration.toml"), capsys.readouterr().out
    turn_deg, shift_mm = worst_errors(found, true)
    assert turn_deg < 1 and shift_mm < 150
    assert [each.focal_px for each in found] == pytest.approx([each.focal_px for each in true], rel=0.05)
    assert [each.centre[2] for each in found] == pytest.approx([each.centre[2] for each in true], abs=0.1)
    assert int(printed.splitlines()[2].split()[-4]) == pytest.approx(-800, abs=15)
    assert float(re.search(r"is (\S+) m tall", printed)[1]) == pytest.approx(1.7, rel=0.04)
    assert cv2.imread(str(tmp_path / "calibration.views.jpg")).shape == (1080, 1440, 3)
    assert cv2.imread(str(tmp_path / "calibration.rig.png")) is not None


@pytest.mark.slow
def test_a_bumped_camera_of_a_real_rig_is_named_and_put_back_and_the_others_stay(shared, tmp_path, capsys):
    take = shared / "takes/real/balance"
    true = read_calibration(take / "calibration.toml")
    spare = replace(true[0], name="spare")
    write_calibration(tmp_path / "old.toml", [true[0], swivelled(true[1], (1, 2.8, 0)), *true[2:], spare])
    assert calibrate(take, "--person", "--from", tmp_path / "old.toml", "--out", tmp_path) == 0
    ((name, turn_deg),) = re.findall(r"(\S+) moved by (\S+) degrees", capsys.readouterr().out)
    assert name == "cam02" and float(turn_deg) == pytest.approx(3, abs=0.7)
    first, bumped, *rest = read_calibration(tmp_path / "calibration.toml")
    for ours, theirs in zip([first, *rest], [true[0], *true[2:], spare], strict=True):
        np.testing.assert_allclose(ours.centre, theirs.centre, atol=1e-9)
    assert np.degrees(angle_between(bumped.rotation, true[1].rotation)) < 1
    assert np.linalg.norm(bumped.centre - true[1].centre) < 0.05


@pytest.mark.parametrize(("people", "message"), [(0, "Nobody was found"), (1, "stands still")])
def test_nobody_and_somebody_who_stands_still_are_refused(tmp_path, capsys, people, message):
    filmed(tmp_path / "in", (0, 0), duration_s=1.5, size=(320, 240), motion="stand", people=people)
    assert calibrate(tmp_path / "in", "--person", "--stature-m", 1.7, "--out", tmp_path) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "calibration.toml").exists()


@pytest.mark.skipif(bool(missing_ros_packages()), reason="ROS 2 is not installed")
def test_a_rig_file_is_recorded_under_its_own_names_from_a_source_and_a_topic(tmp_path, capsys):
    import rclpy
    from sensor_msgs.msg import CameraInfo, Image

    with VideoWriter(tmp_path / "left.mp4", (64, 48), 10) as video:
        for _ in range(150):
            video.write(np.full((48, 64, 3), 200, np.uint8))
    lens = Camera("any", (64, 48), np.array([[70.0, 0, 32], [0, 70, 24], [0, 0, 1]]))
    write_calibration(tmp_path / "lens.toml", [lens], poses=False)
    left, right = {"source": "left.mp4", "lens": "lens.toml"}, {"topic": "/walk_test/webcam/image_raw", "offset_s": 0.5}
    rig = {"calibration": "room.toml", "intrinsics": "camera_info", "cameras": {"left": left, "right": right}}
    (tmp_path / "rig.yaml").write_text(yaml.safe_dump(rig))
    (context := rclpy.Context()).init(args=[])
    node, done = rclpy.create_node("walk_test_driver", context=context), threading.Event()
    publisher = node.create_publisher(Image, rig["cameras"]["right"]["topic"], 5)
    infos = node.create_publisher(CameraInfo, "/walk_test/webcam/camera_info", 5)

    def drive():
        while not done.wait(0.05):
            publisher.publish(Image(height=30, width=40, step=40, encoding="mono8", data=bytes([60] * 1200)))
            infos.publish(CameraInfo(height=30, width=40, k=[50.0, 0.0, 20.0, 0.0, 50.0, 15.0, 0.0, 0.0, 1.0]))

    (driver := threading.Thread(target=drive)).start()
    try:
        assert calibrate(tmp_path / "rig.yaml", "--person", "--stature-m", 1.7, "--seconds", 1) == 2
        lenses = published_lenses(read_rig_file(tmp_path / "rig.yaml").cameras)
    finally:
        done.set()
        driver.join()
        node.destroy_node()
        context.shutdown()
    assert "Nobody was found" in capsys.readouterr().err
    assert {each.name: each.focal_px for each in lenses} == {"left": 70, "right": 50}
    footage = BoardFootage(list(tmp_path.glob("room_walk_*")), Settings().input)
    assert footage.clock("right")[-1] - footage.clock("left")[-1] == pytest.approx(0.5, abs=0.3)
    pictures = {name: next(footage.colour_frames(name, [0]))[1] for name in footage.names}
    assert {name: each.shape[:2] for name, each in pictures.items()} == {"left": (48, 64), "right": (30, 40)}
    assert [each.mean() for each in pictures.values()] == pytest.approx([200, 60], abs=3)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("a.png b.png --person", "--stature-m 1.78"),
        ("a.png b.png --person --stature-m 178", "in metres"),
        ("a.png b.png --person --stature-m nan", "in metres"),
        ("--person --stature-m 1.7", "footage of the walk"),
        ("a.png --person --stature-m 1.7", "two cameras or more"),
        ("a.png b.png --person --stature-m 1.7", "Nobody was found"),
        ("a.png b.png --person --distance-m a,c=3", "--distance-m"),
        ("a.png b.png --person --stature-m 1.7 --lens fisheye", "--lens needs a board"),
        ("a.png b.png --person --stature-m 1.7 --seconds 5", "from a rig file"),
        ("a.png b.png --chessboard 8x6 --square-mm 115 --from a.toml", "--from is for --person"),
        ("a.png b.png --chessboard 8x6", "--square-mm"),
        ("rig.yaml --person --stature-m 1.7 --seconds 0", "1 to 120"),
        ("rig.yaml --person --stature-m 1.7", "missing.mp4 does not exist"),
        ("info.yaml --person --stature-m 1.7", "needs a 'lens' file"),
    ],
)
def test_bad_input_is_refused_with_its_cause(tmp_path, monkeypatch, capsys, words, message):
    monkeypatch.chdir(tmp_path)
    for name in "ab":
        cv2.imwrite(f"{name}.png", np.zeros((3, 3), np.uint8))
    (tmp_path / "rig.yaml").write_text("cameras: {a: {source: missing.mp4}, b: {source: b.png}}")
    (tmp_path / "info.yaml").write_text("{intrinsics: camera_info, cameras: {a: {source: a.png}, b: {source: b.png}}}")
    assert calibrate(*words.split()) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "calibration.toml").exists()
