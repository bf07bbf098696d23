from dataclasses import replace

import av
import cv2
import numpy as np
import pytest
from inputs.input_scenes import RATE_HZ, assert_same_cameras, film, ring, write_take, write_video

from mocap_ros.cli import main
from mocap_ros.errors import MocapError
from mocap_ros.formats.calibration import write_calibration
from mocap_ros.formats.source import open_recording
from mocap_ros.rig import framing
from mocap_ros.rig.timeline import build_timeline
from mocap_ros.settings import Settings
from mocap_ros.settings.input import InputSettings

CAMERAS = ring()
BLANK = [np.zeros((240, 320), np.uint8)]


def opened(folder, cameras=None, **settings):
    return open_recording(folder, Settings(input=InputSettings(**settings)), cameras=cameras)


def take_of(folder, names, cameras=CAMERAS):
    return write_take(folder, cameras, dict.fromkeys(names, BLANK))


def test_a_clean_take_gives_its_frames_without_a_notice(tmp_path, caplog):
    recording = opened(write_take(tmp_path / "prise d'été", CAMERAS))
    frames = list(recording.frames(2))
    assert [frame.time_s for frame in frames] == [0, 0.05, 0.1]
    assert np.array_equal([frame.pixels for frame in frames], film(CAMERAS[2], 3))
    assert (recording.holds_masks, recording.frame_count, recording.frame_rate_hz) == (True, 3, RATE_HZ)
    assert set(np.unique(next(recording.frames(0, (160, 120))).pixels)) == {0, 255}
    assert not caplog.text


@pytest.mark.parametrize("pattern", ["Cam_{}", "CAM {:03d}", "caméra-{}", "{}", "2024-05-01_trial3_Cam{}_synced"])
def test_names_in_another_case_or_padding(tmp_path, caplog, pattern):
    assert_same_cameras(opened(take_of(tmp_path, [pattern.format(n) for n in (1, 2, 3, 4)])).rig.cameras, CAMERAS)
    assert "is cam01" in caplog.text


def test_cam10_is_not_cam1_and_comes_after_cam2(tmp_path):
    cameras = [replace(c, name=name) for c, name in zip(CAMERAS, ("cam01", "cam02", "cam10", "cam11"), strict=True)]
    recording = opened(take_of(tmp_path, ["cam1", "cam10", "cam11", "cam2"], cameras))
    assert recording.rig.names == ["cam1", "cam2", "cam10", "cam11"]
    assert_same_cameras(recording.rig.cameras, cameras)


def test_counting_from_zero_is_not_taken_for_a_spare_and_a_missing_camera(tmp_path):
    assert_same_cameras(opened(take_of(tmp_path, [f"port_{n}" for n in range(4)])).rig.cameras, CAMERAS)


def test_a_camera_without_footage_is_left_out_with_a_notice(tmp_path, caplog):
    assert opened(take_of(tmp_path, ["cam01", "cam03", "cam04"])).rig.names == ["cam01", "cam03", "cam04"]
    assert "cam02, without footage" in caplog.text


def test_unrelated_names_need_pairs_and_a_spare_video_needs_a_choice(tmp_path):
    take_of(tmp_path, ["north", "south", "notes"])
    (tmp_path / "masks" / "notes.mkv").write_text("never opened")
    with pytest.raises(MocapError, match=r"no calibration.*north.*input\.pairs.*--cameras"):
        opened(tmp_path)
    recording = opened(tmp_path, ["cam01", "North"], pairs="north=cam3, south=cam1")
    assert recording.rig.names == ["south", "north"]
    assert_same_cameras(recording.rig.cameras, CAMERAS[::2])


def resized_take(folder, size):
    return write_take(folder, CAMERAS, {c.name: BLANK for c in CAMERAS} | {"cam02": [np.zeros(size[::-1], np.uint8)]})


def test_scaled_footage_is_followed_with_a_notice(tmp_path, caplog):
    assert_same_cameras(opened(resized_take(tmp_path, (640, 480))).rig.cameras[1:2], [CAMERAS[1].resized((640, 480))])
    assert "cam02 is 640x480" in caplog.text


@pytest.mark.parametrize(
    ("size", "setting", "value", "expected"),
    [
        ((280, 240), "crops_px", "cam02=20 0", framing.cropped(CAMERAS[1], 20, 0, (280, 240))),
        ((160, 240), "crops_px", "cam02=0 0 320 240", CAMERAS[1].resized((160, 240))),
        ((240, 320), "turns_deg", "cam02=270", framing.turned(CAMERAS[1], 270)),
    ],
)
def test_footage_of_another_shape_is_refused_until_the_named_setting_is_given(tmp_path, size, setting, value, expected):
    with pytest.raises(MocapError, match=f"input.{setting}.*'{value}'"):
        opened(resized_take(tmp_path, size))
    assert_same_cameras(opened(tmp_path, **{setting: value}).rig.cameras[1:2], [expected])


def test_a_calibration_without_sizes_is_not_applied_to_footage_of_another_scale(tmp_path):
    path = resized_take(tmp_path, (640, 480)) / "calibration.toml"
    path.write_text(path.read_text().replace("size =", "# size ="))
    with pytest.raises(MocapError, match=r"cam02 is 640x480.*about 324x234.*input\.crops_px"):
        opened(tmp_path)
    expected = [CAMERAS[0], CAMERAS[1].resized((640, 480)), *CAMERAS[2:]]
    assert_same_cameras(opened(tmp_path, crops_px="cam02=0 0 320 240").rig.cameras, expected)


def test_settings_may_name_a_camera_that_is_left_out_but_not_an_unknown_one(tmp_path):
    write_take(tmp_path, CAMERAS)
    assert opened(tmp_path, ["cam01", "cam02"], delays_s="Cam_3=0.1").frame_count == 3
    with pytest.raises(MocapError, match=r"input\.delays_s names 'cam9'"):
        opened(tmp_path, delays_s="cam9=0.1")


def test_a_rotation_tag_turns_the_camera_with_the_pictures(tmp_path, caplog):
    take_of(tmp_path, ["cam01", "cam03", "cam04"])
    stored = film(CAMERAS[1], 1)[0]
    with av.open(str(tmp_path / "masks" / "cam02.mov"), "w") as container:
        stream = container.add_stream("png", rate=RATE_HZ, width=320, height=240, pix_fmt="gray")
        container.mux(stream.encode(av.VideoFrame.from_ndarray(stored, format="gray")) + stream.encode(None))
    movie = bytearray((tmp_path / "masks" / "cam02.mov").read_bytes())
    matrix_at = movie.rindex(b"tkhd") + 44
    movie[matrix_at : matrix_at + 20] = np.array([0, 1 << 16, 0, -1 << 16, 0], ">i4").tobytes()
    (tmp_path / "masks" / "cam02.mov").write_bytes(movie)
    recording = opened(tmp_path)
    assert np.array_equal(next(recording.frames(1)).pixels, np.rot90(stored, -1))
    assert_same_cameras(recording.rig.cameras[1:2], [framing.turned(CAMERAS[1], 90)])
    assert "rotation tag" in caplog.text


def test_empty_scenes_follow_swapped_and_turned_videos(tmp_path, caplog):
    rooms = [
        cv2.resize(room, (320, 240)) for room in np.random.default_rng(0).integers(0, 255, (3, 30, 40, 3), np.uint8)
    ]
    shown = [rooms[1], rooms[0], rooms[2][::-1, ::-1]]
    write_take(tmp_path, CAMERAS[:3], {c.name: [picture] for c, picture in zip(CAMERAS, shown, strict=False)}, "videos")
    for number, room in enumerate(rooms, 1):
        write_video(tmp_path / "background" / f"Cam_{number}.mkv", [room])
    recording = opened(tmp_path)
    assert np.array_equal([recording.empty_scene(camera)[0] for camera in range(3)], shown)
    assert caplog.text.count("The empty scene of") == 3


def test_folders_of_label_images_run_at_the_given_rate(tmp_path):
    write_calibration(tmp_path / "calibration.toml", CAMERAS[:1])
    (tmp_path / "Masks" / "cam01").mkdir(parents=True)
    for number, mask in zip((9, 10), film(CAMERAS[0], 2), strict=True):
        cv2.imwrite(str(tmp_path / "Masks" / "cam01" / f"{number}.png"), mask // 255)
    frames = list(opened(tmp_path, frame_rate_hz=50).frames(0))
    assert [frame.time_s for frame in frames] == [0, 0.02]
    assert np.array_equal([frame.pixels for frame in frames], film(CAMERAS[0], 2))


def timeline(*clocks, **settings):
    return build_timeline({f"cam{i}": np.array(clock) for i, clock in enumerate(clocks)}, InputSettings(**settings), 30)


STEADY = np.arange(60) / 30


@pytest.mark.parametrize(
    ("odd_clock", "numbers", "notice"),
    [
        (STEADY[:50], [*range(50), *[-1] * 10], "unequal length"),
        (np.arange(90) / 30, range(60), "unequal length"),
        (np.arange(120) / 60, range(0, 120, 2), "runs at 60"),
        (np.arange(30) / 15, [-1 if n % 2 else n // 2 for n in range(60)], "runs at 15"),
        (np.delete(STEADY, [7, 8]), [*range(7), -1, -1, *range(7, 58)], "variable frame rate"),
        (STEADY + 0.008 * np.sin(np.arange(60) * 2.0), range(60), "variable frame rate"),
        (np.arange(60) / 25, range(60), "matched by number"),
    ],
)
def test_one_camera_with_another_clock_leaves_the_frame_sets_as_they_were(caplog, odd_clock, numbers, notice):
    matched = timeline(odd_clock, STEADY, STEADY, STEADY)
    np.testing.assert_allclose(matched.times_s, STEADY)
    assert matched.numbers.tolist() == [list(numbers), *[list(range(60))] * 3]
    assert matched.rate_hz == 30
    assert notice in caplog.text


def test_every_camera_dropping_other_frames_loses_no_instant():
    matched = timeline(*(np.delete(STEADY, [10 + n, 30 + 2 * n]) for n in range(4)))
    np.testing.assert_allclose(matched.times_s, STEADY)
    assert (matched.numbers < 0).sum() == 8


def test_delays_shift_a_camera_and_keep_the_others_clock():
    matched = timeline(STEADY, STEADY, STEADY, STEADY, delays_s="cam0=0.1, cam3=-0.0667")
    np.testing.assert_allclose(matched.times_s, STEADY)
    assert matched.numbers[:, 5].tolist() == [8, 5, 5, 3]


def face_outwards(folder):
    """Each in its own way: all alike would only be another convention for their axes."""
    turns = zip(CAMERAS, (180, 90, -90, 140), strict=True)
    write_calibration(folder / "calibration.toml", [framing.swivelled(camera, (0, turn, 0)) for camera, turn in turns])


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda take: take.rename(take.with_name("gone")), "does not exist"),
        (lambda take: (take / "calibration.toml").unlink(), "calibration.toml does not exist"),
        (lambda take: (take / "masks" / "cam02.mkv").write_text("no video"), "cam02.mkv cannot be decoded"),
        (lambda take: write_calibration(take / "calibration.toml", CAMERAS[:3]), "no calibration for the camera cam04"),
        (face_outwards, "share no volume"),
    ],
)
@pytest.mark.parametrize("command", ["check", "track"])
def test_unusable_takes_exit_2_and_name_the_cause(tmp_path, capsys, command, damage, cause):
    take = take_of(tmp_path / "take", [camera.name for camera in CAMERAS])
    damage(take)
    assert main([command, str(take), "--out", str(tmp_path / "out")]) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
