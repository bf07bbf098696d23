"""Takes as other programs and cameras leave them: their folders, their names and their frame times."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from inputs.input_scenes import assert_same_cameras, ring, write_video

from mocap_ros.errors import MocapError
from mocap_ros.formats.calibration import write_calibration
from mocap_ros.formats.source import open_recording
from mocap_ros.formats.take import is_take
from mocap_ros.rig.names import match_names
from mocap_ros.settings import Settings
from mocap_ros.settings.input import InputSettings

CAMERAS = [camera.resized((32, 24)) for camera in ring(3)]


def video(path, numbers=(0, 1), rate_hz=20):
    write_video(path, [np.full((24, 32, 3), number, np.uint8) for number in numbers], rate_hz)


def project(folder, videos, calibration, names="123", others=()):
    for name in names:
        video(folder / videos.format(name))
    write_calibration(folder / calibration, [replace(c, name=name) for c, name in zip(CAMERAS, names, strict=True)])
    for other in others:
        (folder / other).parent.mkdir(parents=True, exist_ok=True)
        (folder / other).write_text("x = 1\n")
    return folder


def shown(recording, camera):
    return [frame and int(frame.pixels.flat[0]) for frame in recording.frames(camera)]


@pytest.mark.parametrize(
    ("videos", "calibration", "others", "sources"),
    [
        ("cam{}.avi", "my_calib.toml", ["thumbnail.png", "out/overlay.mp4", "calibration.mp4.md"], ["", "cam2.avi"]),
        ("cam{}/clip.avi", "calibration.toml", [], [""]),
        (
            "rec/synchronized_videos/Camera_00{}_synchronized.avi", "rec/rec_camera_calibration.toml",
            ["rec/annotated_videos/a.mp4", "rec/synchronized_videos/timestamps/notes.json", "rec/rec_by_frame.csv"],
            ["", "rec", "rec/synchronized_videos"],
        ),
        (
            "rec/synchronized_videos/Cam{}.avi", "rec_calibration/rec_camera_calibration.toml",
            ["rec_calibration/synchronized_videos/Cam1.mp4"], ["", "rec"],
        ),
        (
            "recordings/walk/cam_{}.avi", "camera_array.toml",
            ["camera_array_aniposelib.toml", "calibration/extrinsic/cam_1.mp4", "recordings/walk/POSE/cam_1.mp4"],
            ["", "recordings/walk"],
        ),
        ("recordings/walk/port_{}.avi", "config.toml", ["calibration/extrinsic/port_1.mp4"], ["", "recordings/walk"]),
        (
            "day/videos-raw/2019-08-02-vid01-cam{}.avi", "day/calibration/calibration.toml",
            ["config.toml", "day/calibration/detections.pickle", "day/calibration/calib-cam1.avi"],
            ["", "day", "day/videos-raw"],
        ),
        (
            "Trial_1/videos/cam0{}.avi", "calibration/Calib_qualisys.toml",
            ["Config.toml", "Trial_1/Config.toml", "calibration/Calib.qca.txt", "calibration/extrinsics/a/b.mp4"],
            ["", "Trial_1"],
        ),
    ],
    ids=["plain", "folders", "FreeMoCap", "FreeMoCap session", "Caliscope", "old Caliscope", "anipose", "Pose2Sim"],
)  # fmt: skip
def test_a_project_opens_as_it_is_from_any_of_its_levels(tmp_path, videos, calibration, others, sources):
    project(tmp_path, videos, calibration, others=others)
    for source in sources:
        recording = open_recording(tmp_path / source)
        assert_same_cameras(recording.rig.cameras, CAMERAS)
        assert shown(recording, 2) == [0, 1]


def test_a_real_caliscope_project(shared):
    recording = open_recording(shared / "takes/real/caliscope_seated/native")
    assert (len(recording.rig.cameras), recording.frame_count) == (4, 57)
    assert recording.frame_rate_hz == pytest.approx(6, abs=0.01)


def test_a_calibration_outside_the_project_is_not_used_and_a_folder_of_calibrations_is_no_take(tmp_path):
    project(tmp_path, "walk/cam{}.avi", "calibration.toml", others=["lenses/cam1/a.png", "lenses/cam2/a.png"])
    with pytest.raises(MocapError, match="does not exist"):
        open_recording(tmp_path / "walk")
    assert not is_take(tmp_path / "lenses")


def test_the_user_chooses_among_calibrations_and_among_recordings(tmp_path):
    project(tmp_path, "walk/videos/cam{}.avi", "walk/calibration_true.toml")
    project(tmp_path, "jump/videos/cam{}.avi", "walk/calibration_rough.toml")
    with pytest.raises(MocapError, match=r"2 recordings: .*jump, .*walk"):
        open_recording(tmp_path)
    with pytest.raises(MocapError, match=r"calibration_rough.toml, calibration_true.toml.*--calibration"):
        open_recording(tmp_path / "walk")
    (tmp_path / "walk/calibration_rough.toml").unlink()
    assert open_recording(tmp_path / "walk").calibration.path.name == "calibration_true.toml"


@pytest.mark.parametrize(("pattern", "names"), [("vid0{1}-cam{0}", "ABC"), ("cam{0}_trial{1}", "123")])
def test_a_video_chooses_its_trial(tmp_path, pattern, names):
    for trial in (1, 2):
        project(tmp_path, pattern.format("{}", trial) + ".avi", "calibration.toml", names)
    with pytest.raises(MocapError, match="holds 2 trials"):
        open_recording(tmp_path)
    recording = open_recording(tmp_path / (pattern.format(names[0], 2) + ".avi"))
    assert recording.rig.names == [pattern.format(name, 2) for name in names]


@pytest.mark.parametrize(
    ("names", "known", "count"),
    [
        ("2024-03-05-walk01-camA 2024-03-05-walk01-camB", "A B", 2),
        ("walk_1_A walk_1_B", "calib_A calib_B", 2),
        ("s1_front s1_front_left", "front front_left", 2),
        ("left_0305_101501 right_0305_101502", "left right", 2),
        ("trial2_21318845 trial2_21318851", "21318845 21318851", 2),
        ("walk01-camB", "cam01", 0),
        ("left_1 right_2", "right_1 left_2", 0),
        ("cam1_take2 cam1_take3", "cam2 cam3", 0),
        ("cam1_color cam1_infra", "cam1", 0),
    ],
)
def test_names_match_by_what_tells_them_apart_and_never_against_it(names, known, count):
    expected = dict(list(zip(names.split(), known.split(), strict=False))[:count])
    assert match_names(names.split(), known.split()[::-1]) == expected


def test_no_pairing_is_advised_by_guess(tmp_path):
    project(tmp_path, "cam{}.avi", "calibration.toml")
    (tmp_path / "cam3.avi").rename(tmp_path / "cam7.avi")
    with pytest.raises(MocapError, match="'cam7=NAME'"):
        open_recording(tmp_path)


@pytest.mark.parametrize(
    "files",
    [
        ("cam{}/GX01004{}.MKV", "cam{}/GX02004{}.MKV"),
        ("cam{}/GOPR004{}.mkv", "cam{}/GP01004{}.mkv"),
        ("cam{}/DJI_9.mkv", "cam{}/DJI_10.mkv"),
        ("cam{}_GH01004{}.mkv", "cam{}_GH02004{}.mkv"),
        ("cam{}_part9.mkv", "cam{}_part10.mkv"),
    ],
)
@pytest.mark.parametrize("place", ["videos", ""])
def test_chapters_play_in_order(tmp_path, files, place):
    write_calibration(tmp_path / "calibration.toml", CAMERAS)
    for camera in (1, 2, 3):
        for file, numbers in zip(files, (range(camera + 1), range(camera + 1, 6)), strict=True):
            video(tmp_path / place / file.format(camera, camera), numbers)
    recording = open_recording(tmp_path)
    assert [shown(recording, camera) for camera in range(3)] == [list(range(6))] * 3
    assert [frame.time_s for frame in recording.frames(1)] == [number / 20 for number in range(6)]


@pytest.mark.parametrize("other", ["GX010041.mkv", "checkerboard.mkv"])
def test_two_recordings_are_not_joined_as_chapters(tmp_path, other):
    project(tmp_path, "videos/cam{}/GX010040.mkv", "calibration.toml")
    video(tmp_path / "videos/cam2" / other)
    with pytest.raises(MocapError, match="not the chapters of one video"):
        open_recording(tmp_path)


KEPT = {1: list(range(12)), 2: [0, 1, 2, 6, 7, 8, 9, 10, 11], 3: list(range(2, 12))}


def caliscope_table(folder, name="timestamps.csv", head="cam_id,frame_time"):
    rows = [f"{camera},{25 + number / 10}" for camera in KEPT for number in KEPT[camera]]
    (folder / name).write_text("\r\n".join([head, *rows[::-1]]))


def own_tables(name, head, row):
    def write(folder):
        for camera, numbers in KEPT.items():
            (folder / name.format(camera)).write_text(head + "".join(f"{row(number)}\n" for number in numbers))

    return write


def freemocap_arrays(folder):
    (folder / "timestamps").mkdir()
    for camera, numbers in KEPT.items():
        np.save(folder / f"timestamps/cam{camera}_binary.npy", 10**15 + np.array(numbers) * 10**8)


@pytest.mark.parametrize(
    "write",
    [
        caliscope_table,
        lambda folder: caliscope_table(folder, "frame_time_history.csv", "port,frame_time"),
        freemocap_arrays,
        own_tables("cam{}.pts", "# timecode format v2\n", lambda number: 100.0 * number),
        own_tables("cam{}_timestamps.csv", "Frame;Time (s)\n", lambda number: f"0;{number / 10}".replace(".", ",")),
    ],
)
def test_frame_times_beside_the_videos_are_obeyed(tmp_path, write):
    write_calibration(tmp_path / "calibration.toml", CAMERAS)
    for camera, numbers in KEPT.items():
        video(tmp_path / f"cam{camera}.mkv", numbers)
    write(tmp_path)
    recording = open_recording(tmp_path)
    assert recording.frame_rate_hz == pytest.approx(10)
    first = round(next(recording.frames(0)).time_s * 10)  # the first instant that all three filmed
    for camera, numbers in KEPT.items():
        found = {round(frame.time_s * 10): frame.pixels.flat[0] for frame in recording.frames(camera - 1) if frame}
        assert found == {number: number for number in numbers if number >= first} and len(found) >= 7


def test_images_that_are_named_by_their_stamps(tmp_path):
    write_calibration(tmp_path / "calibration.toml", CAMERAS)
    for camera, numbers in KEPT.items():
        (tmp_path / f"cam{camera}").mkdir()
        for number in numbers:
            name = f"cam{camera}/{1_700_000_000 * 10**9 + number * 10**8}.png"
            cv2.imwrite(str(tmp_path / name), np.full((24, 32), number, np.uint8))
    frames = filter(None, open_recording(tmp_path).frames(2))
    assert [(round(frame.time_s * 10), frame.pixels.flat[0]) for frame in frames] == [(n, n) for n in KEPT[3]]


def test_the_times_of_other_videos_are_named_and_not_used(tmp_path, caplog):
    caliscope_table(project(tmp_path, "cam{}.avi", "calibration.toml"))
    assert open_recording(tmp_path).frame_rate_hz == 20
    assert "12 times" in caplog.text and "2 frames" in caplog.text


@pytest.mark.parametrize("rates_hz", [(30, 30, 30), (25, 30, 30)])
def test_a_given_frame_rate_overrules_the_files(tmp_path, rates_hz):
    write_calibration(tmp_path / "calibration.toml", CAMERAS)
    for camera, rate_hz in enumerate(rates_hz, 1):
        video(tmp_path / f"cam{camera}.mkv", range(20 + camera), rate_hz)
    recording = open_recording(tmp_path, Settings(input=InputSettings(frame_rate_hz=240)))
    assert recording.frame_rate_hz == pytest.approx(240)
    for camera in range(3):
        assert shown(recording, camera)[:21] == list(range(21))
    assert [frame.time_s for frame in recording.frames(2)][20] == pytest.approx(20 / 240)
