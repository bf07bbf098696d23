import cv2
import numpy as np
import pytest
import yaml
from calibrate import walk_scenes
from calibrate.board_scenes import FLOOR, SYMMETRIC, needs_aruco, worst_errors, write_images

from mocap_ros.cli import main
from mocap_ros.errors import MocapError
from mocap_ros.formats import bag_writer
from mocap_ros.formats._caliscope_board import read_board
from mocap_ros.formats.board_footage import BoardFootage
from mocap_ros.formats.calibration import load_calibration, read_calibration, write_calibration
from mocap_ros.formats.source import open_recording
from mocap_ros.formats.video import VideoWriter
from mocap_ros.offline import pipeline
from mocap_ros.rig.calibrate.board import Board
from mocap_ros.settings import Settings
from mocap_ros.simulation.board import BoardRenderer, carried, ring_of_cameras, shown_poses

CAMERAS = ring_of_cameras(3)
CHESS = ["--chessboard", "8x6", "--square-mm", "115"]


def calibrate(*words):
    return main(["calibrate", *map(str, words)])


@pytest.fixture
def lenses(tmp_path):
    write_calibration(tmp_path / "lenses.toml", CAMERAS, poses=False)
    return tmp_path / "lenses.toml"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "flags"),
    [
        ((8, 6, 0.115), CHESS),
        pytest.param((6, 4, 0.15, "4x4_50"), ["--charuco", "7x5", "--square-mm", "150"], marks=needs_aruco),
    ],
    ids=["chessboard", "charuco"],
)
def test_rendered_images_give_the_rig_within_5_mm_and_a_tenth_of_a_degree(tmp_path, capsys, shape, flags):
    board = Board(*shape)
    write_images(tmp_path / "prise été", CAMERAS, board, [FLOOR, *shown_poses(CAMERAS, board, 8, 3)])
    assert calibrate(tmp_path / "prise été", *flags, "--out", tmp_path / "rig") == 0
    shift_mm, angle_deg = worst_errors(read_calibration(tmp_path / "rig/calibration.toml"), CAMERAS, board)
    assert shift_mm <= 5 and angle_deg <= 0.1
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()[1:4]] == ["cam01", "cam02", "cam03"]


@pytest.mark.slow
def test_a_bag_of_free_running_cameras_with_its_own_camera_info(tmp_path):
    cameras, times_s = CAMERAS[:2], np.arange(50) / 10
    poses = shown_poses(cameras, SYMMETRIC, close_ups=0, shared=2)
    with bag_writer.BagWriter(tmp_path / "bag") as bag:
        for index, camera in enumerate(cameras):
            renderer, own_times_s = BoardRenderer(camera, SYMMETRIC, seed=index), times_s + 0.03 * index
            for time_s, pose in zip(own_times_s, carried(poses, own_times_s, rest_s=1), strict=True):
                header = bag_writer._header(stamp_ns := round((5 + time_s) * 1e9), camera.name)
                picture = cv2.cvtColor(renderer.render(pose), cv2.COLOR_GRAY2BGR)
                bag.write(f"/{camera.name}/image_raw/compressed", bag_writer._image(picture, header, "jpeg"), stamp_ns)
                bag.write(f"/{camera.name}/camera_info", bag_writer._camera_info(camera, header), stamp_ns)
    assert calibrate(tmp_path / "bag", *CHESS, "--intrinsics", tmp_path / "bag", "--out", tmp_path) == 0
    shift_mm, angle_deg = worst_errors(read_calibration(tmp_path / "calibration.toml"), cameras, SYMMETRIC)
    assert shift_mm <= 5 and angle_deg <= 0.1


@pytest.mark.slow
def test_videos_with_ros_camera_files_and_a_separate_floor(tmp_path, caplog):
    cameras = CAMERAS[:2]
    for index, camera in enumerate(cameras):
        renderer = BoardRenderer(camera, SYMMETRIC, seed=index)
        with VideoWriter(tmp_path / f"{camera.name}.mp4", camera.size, 30) as video:
            for pose in shown_poses(cameras, SYMMETRIC, close_ups=0, shared=2):
                video.write(renderer.render(pose))
        lens = {
            "camera_name": "narrow_stereo",
            "image_width": 640,
            "image_height": 480,
            "distortion_model": "plumb_bob",
        }
        lens["camera_matrix"] = {"rows": 3, "cols": 3, "data": camera.matrix.ravel().tolist()}
        lens["distortion_coefficients"] = {"rows": 1, "cols": 5, "data": camera.distortion.tolist()}
        (tmp_path / f"Cam_{index + 1}.yaml").write_text(yaml.safe_dump(lens))
    words = [*tmp_path.glob("*.mp4"), *CHESS, "--intrinsics", *tmp_path.glob("*.yaml"), "--out", tmp_path]
    assert calibrate(*words) == 0 and "never lay still on the floor" in caplog.text
    first, second = read_calibration(tmp_path / "calibration.toml")
    assert np.allclose(first.rotation, np.eye(3))
    assert np.linalg.norm(second.centre) == pytest.approx(
        np.linalg.norm(cameras[0].centre - cameras[1].centre), abs=5e-3
    )

    words += ["--floor", write_images(tmp_path / "floor", cameras[1:], SYMMETRIC, [FLOOR]) / "cam02"]
    assert calibrate(*words) == 2  # the earlier result is in the way
    assert calibrate(*words, "--overwrite") == 0
    assert worst_errors(read_calibration(tmp_path / "calibration.toml"), cameras, SYMMETRIC)[0] < 10


@pytest.mark.slow
def test_lenses_filmed_one_by_one_then_placed_by_one_shot_of_the_floor(tmp_path):
    for camera, count in zip(cameras := CAMERAS[:2], (6, 7), strict=True):
        write_images(tmp_path / "close", [camera], SYMMETRIC, shown_poses([camera], SYMMETRIC, count))
    assert calibrate(tmp_path / "close", *CHESS, "--intrinsics-only", "--out", tmp_path / "lenses.toml") == 0
    floor = write_images(tmp_path / "floor", cameras, SYMMETRIC, [FLOOR])
    assert calibrate(floor, *CHESS, "--intrinsics", tmp_path / "lenses.toml", "--out", tmp_path) == 0
    shift_mm, angle_deg = worst_errors(read_calibration(tmp_path / "calibration.toml"), cameras, SYMMETRIC)
    assert shift_mm <= 5 and angle_deg <= 0.1


def test_on_a_blank_floor_the_user_is_shown_the_question(tmp_path, capsys, lenses):
    words = [write_images(tmp_path / "in", CAMERAS[:2], SYMMETRIC, [FLOOR], floor_contrast=0), *CHESS]
    words += ["--intrinsics", lenses, "--out", tmp_path / "rig.toml"]
    assert calibrate(*words) == 2 and "--turn cam02=DEG" in capsys.readouterr().err
    assert cv2.imread(str(tmp_path / "rig.turns.jpg")).shape == (720, 1920, 3) and not (tmp_path / "rig.toml").exists()
    errors_mm = []
    for angle in (0, 180):
        assert calibrate(*words, "--overwrite", "--turn", f"cam2={angle}") == 0
        errors_mm.append(worst_errors(read_calibration(tmp_path / "rig.toml"), CAMERAS[:2], SYMMETRIC)[0])
    assert min(errors_mm) < 10 and max(errors_mm) > 1000


@pytest.mark.parametrize(
    ("left", "right", "pairs"),
    [
        ([1, 2, 5], [1, 3, 5], [(1, 1), (5, 5)]),
        ([9, 10], [10, 11, 12], [(10, 10)]),
        ([101, 102], [102, 103], [(101, 102), (102, 103)]),
        ([1000, 1040], [1003, 1043], [(1000, 1003), (1040, 1043)]),
    ],
)
def test_images_are_paired_by_number_or_else_by_place(tmp_path, left, right, pairs):
    for name, numbers in (("cam1", left), ("cam2", right)):
        (tmp_path / name).mkdir()
        for number in numbers:
            cv2.imwrite(str(tmp_path / name / f"{name}_{number}_v2.png"), np.full((4, 4), number % 256, np.uint8))
    footage = BoardFootage([tmp_path], Settings().input)
    first, second = ({shot.instant: shot.grey[0, 0] for shot in footage.shots(name)} for name in footage.names)
    assert [(first[each], second[each]) for each in first if each in second] == [(a % 256, b % 256) for a, b in pairs]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("missing --chessboard 8x6 --square-mm 115", "missing does not exist"),
        ("empty --chessboard 8x6 --square-mm 115", "footage of 0 cameras"),
        ("bad.mp4 --chessboard 8x6 --square-mm 115", "cannot be decoded"),
        ("dot.png --chessboard 8x6 --square-mm 115", "No chessboard of 8x6"),
        ("dot.png --chessboard 8x6 --square-mm 0.115", "in millimetres"),
        ("dot.png --chessboard 8x6 --square-mm nan", "in millimetres"),
        ("dot.png --chessboard 2x6 --square-mm 115", "3 to 50"),
        ("dot.png --chessboard 8x6 --square-mm 115 --intrinsics lenses.toml", "no calibration for the camera dot"),
        ("--chessboard 8x6 --square-mm 115", "either footage"),
        ("--chessboard 8x6 --square-mm 115 --print board.doc", ".pdf, .svg, .png"),
        pytest.param("dot.png --charuco 7x5 --square-mm 115", "No ChArUco board of 7x5", marks=needs_aruco),
        pytest.param("dot.png --charuco 20x20 --square-mm 9 --dictionary 4x4_50", "larger dict", marks=needs_aruco),
        pytest.param("dot.png --charuco 7x5 --square-mm 9 --dictionary 4x4-50", "mean '4x4_50'", marks=needs_aruco),
    ],
)
def test_bad_input_is_refused_with_its_cause(tmp_path, monkeypatch, capsys, lenses, words, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "empty").mkdir()
    (tmp_path / "bad.mp4").write_bytes(b"not a video")
    cv2.imwrite("dot.png", np.zeros((3, 3), np.uint8))
    assert calibrate(*words.split()) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "calibration.toml").exists()


def test_real_photographs_give_the_focal_length_within_one_and_a_half_percent(shared, tmp_path, capsys):
    assert calibrate(shared / "formats/chessboard", "--chessboard", "4x7", "--square-mm", 60, "--out", tmp_path) == 0
    (entry,) = load_calibration(tmp_path / "calibration.toml").entries
    assert entry.camera().focal_px == pytest.approx(1674, rel=0.015) and not entry.has_pose
    assert capsys.readouterr().out.splitlines()[1].split()[1] == "6"  # all that show the board


@pytest.mark.slow
@pytest.mark.parametrize("given", [True, False], ids=["given lenses", "own lenses"])
def test_the_real_floor_board_gives_a_rig_that_carves_the_man(shared, tmp_path, given):
    take = shared / "takes/real/utrecht_board"
    lenses = ["--intrinsics", take / "calibration.toml"] if given else []
    assert calibrate(take, *CHESS, *lenses, "--instants", 10, "--out", tmp_path) == 0
    recording = open_recording(take, calibration=tmp_path / "calibration.toml")
    hull = next(pipeline.observations(recording, Settings())).hull
    man = hull.points[hull.points[:, 2] > 0.4]  # above the mound that the board leaves
    assert 1.68 < man[:, 2].max() < 1.86 and 60 < len(man) * hull.voxel_m**3 * 1e3 < 160
    assert np.ptp(man[:, :2], axis=0).max() < 0.9


@pytest.mark.slow
@needs_aruco
def test_a_real_inverted_charuco_board_gives_caliscopes_own_rig(shared, tmp_path):
    project = shared / "takes/real/caliscope_seated/native"
    words = ["--charuco", project / "charuco.toml", "--intrinsics", project / "camera_array.toml", "--instants", 20]
    assert calibrate(project, *words, "--out", tmp_path) == 0
    found, theirs = read_calibration(tmp_path / "calibration.toml"), read_calibration(project / "camera_array.toml")
    turn_deg, shift_mm = walk_scenes.worst_errors(found, theirs)
    assert turn_deg < 1 and shift_mm < 20
    assert np.linalg.norm(found[1].centre) == pytest.approx(
        np.linalg.norm(theirs[1].centre - theirs[0].centre), rel=0.02
    )


@needs_aruco
def test_caliscopes_board_file(tmp_path):
    path, page = (
        tmp_path / "charuco.toml",
        'columns = 4\nrows = 5\nboard_width = 8\nboard_height = 11\nunits = "inch"\n',
    )
    path.write_text(page + 'dictionary = "DICT_5X5_50"\ninverted = true\naruco_scale = 0.7')
    assert read_board(path) == Board(3, 4, 0.0508, "5x5_50", 0.7, inverted=True)
    path.write_text(f"[charuco]\n{page}square_size_override_cm = 5.5")
    assert (read_board(path).square_m, read_board(path, 0.06).square_m) == (0.055, 0.06)
    path.write_text("columns = 'four'")
    with pytest.raises(MocapError, match="columns, rows"):
        read_board(path)
