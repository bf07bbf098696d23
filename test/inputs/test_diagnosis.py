import json
from dataclasses import replace

import cv2
import numpy as np
import pytest
from inputs.input_scenes import RATE_HZ, assert_same_cameras, figure, film, in_world, ring, silhouette, write_take

from mocap_ros.cli import main
from mocap_ros.formats.calibration import read_calibration, write_calibration
from mocap_ros.formats.joints_csv import read_joints
from mocap_ros.formats.settings_file import read_settings
from mocap_ros.formats.source import open_recording
from mocap_ros.offline import _guard as guard
from mocap_ros.rig import framing
from mocap_ros.rig._axes import to_optical
from mocap_ros.rig.diagnosis import RigMonitor
from mocap_ros.rig.diagnosis.agreement import WORST_MISS_M, nearest_approaches
from mocap_ros.rig.diagnosis.sketches import FIELD_STEPS_PER_PX
from mocap_ros.rig.rig import Rig
from mocap_ros.settings import Settings
from mocap_ros.settings.input import InputSettings

CAMERAS = ring()


@pytest.fixture(scope="module")
def films():
    return {camera.name: film(camera) for camera in CAMERAS}


def findings(films, cameras=CAMERAS, **options):
    monitor = RigMonitor(Rig.from_cameras(cameras), InputSettings(), **options)
    sets = enumerate(zip(*(films[camera.name] for camera in cameras), strict=True))
    return [finding for frame, masks in sets for finding in monitor.add(frame / RATE_HZ, masks)] + monitor.finish()


def examined(folder, films, cameras=CAMERAS):
    return guard.examined(open_recording(write_take(folder, cameras, films)), Settings())


def test_the_march_finds_what_sampling_every_depth_finds():
    cameras = [framing.swivelled(CAMERAS[0], (1, 2, 0)), *CAMERAS[1:3]]
    masks = [silhouette(camera, figure(1.0)) for camera in CAMERAS[:3]]
    distances = [cv2.distanceTransform(255 - mask, cv2.DIST_L2, cv2.DIST_MASK_PRECISE) for mask in masks[1:]]
    pixels = np.argwhere(masks[0])[::17, ::-1].astype(float)
    points = cameras[0].centre + np.arange(2, 7, 0.002)[:, None, None] * cameras[0].rays(pixels)
    outside = []
    for camera, field in zip(cameras[1:], distances, strict=True):
        seen = np.nan_to_num(camera.project(points)).astype(np.float32)
        depths = (points - camera.centre) @ camera.rotation[2]
        outside.append(cv2.remap(field, seen, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE) * depths / 330)
    expected = np.minimum(np.maximum(*outside).min(axis=0), WORST_MISS_M)
    fields = [cv2.convertScaleAbs(field, alpha=FIELD_STEPS_PER_PX)[None] for field in distances]
    packed, frames = np.array([camera.packed for camera in cameras]), np.zeros((2, 1), np.int64)
    found = nearest_approaches(packed, np.ascontiguousarray(pixels[None]), *fields, frames, 7.0, 0.0)
    assert expected.max() > 0.05
    np.testing.assert_allclose(found[0, :, 3], expected, atol=0.012)


@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_a_clean_rig_has_no_finding(films, count):
    assert findings(films, CAMERAS[:count], thorough=True) == []


def test_a_bystander_a_table_and_black_frames_change_no_setting(films):
    spoilt = {name: [mask.copy() for mask in masks] for name, masks in films.items()}
    for frame in range(50):
        spoilt["cam01"][frame][60:170, 20:45] = 255
        spoilt["cam03"][frame][130:] = 0
        for masks in spoilt.values() if 20 <= frame < 30 else ():
            masks[frame][:] = 255
    assert not any(finding.changes or finding.fatal for finding in findings(spoilt, thorough=True))


@pytest.mark.parametrize("count", [2, 3])
def test_legs_hidden_from_one_camera_do_not_move_the_floor(films, count):
    figures = [figure(frame / RATE_HZ) for frame in range(50)]
    cut = [silhouette(CAMERAS[0], spheres[spheres[:, 2] > 0.45]) for spheres in figures]
    assert not any(finding.changes or finding.fatal for finding in findings(films | {"cam01": cut}, CAMERAS[:count]))


@pytest.mark.parametrize("lowest_m", [0.3, 0.6, 1.2])
def test_masks_of_only_the_upper_body_have_no_finding(lowest_m):
    figures = [figure(frame / RATE_HZ) for frame in range(50)] if lowest_m > 0.5 else [figure(0)] * 10
    parts = {c.name: [silhouette(c, spheres[spheres[:, 2] > lowest_m]) for spheres in figures] for c in CAMERAS}
    assert findings(parts, thorough=True) == []


def test_a_fault_that_only_the_searched_frames_show_is_not_corrected(films):
    turned = film(framing.swivelled(CAMERAS[2], (0, 2, 0)), 48)
    by_turns = [(films["cam03"] if frame // 8 % 2 else turned)[frame] for frame in range(48)]
    assert findings({name: masks[:48] for name, masks in films.items()} | {"cam03": by_turns}) == []


def test_an_empty_room_has_no_finding(films):
    assert findings({name: [mask * 0 for mask in masks] for name, masks in films.items()}) == []


@pytest.mark.parametrize("angles_deg", [(0, 2, 0), pytest.param((-2, 0, 0), marks=pytest.mark.slow)])
def test_a_camera_turned_by_two_degrees_is_named_and_measured(films, angles_deg):
    (finding,) = findings(films | {"cam03": film(framing.swivelled(CAMERAS[2], angles_deg))})
    assert finding.cause.startswith("cam03 has turned")
    found = InputSettings(**finding.changes).numbers_by_camera("corrections_deg")["cam03"]
    assert np.all(np.abs(np.subtract(found, angles_deg)) < [0.2, 0.2, 0.8])


def test_a_camera_bumped_halfway_is_not_corrected_for_the_whole_take(films):
    bumped = films["cam02"][:12] + film(framing.swivelled(CAMERAS[1], (0, 3, 0)))[12:]
    (finding,) = findings(films | {"cam02": bumped})
    assert "cam02" in finding.cause
    assert not finding.changes and not finding.fatal


def test_two_cameras_cannot_tell_which_has_turned(films):
    (finding,) = findings(films | {"cam02": film(framing.swivelled(CAMERAS[1], (2, 0, 0)))}, CAMERAS[:2])
    assert finding.fatal
    assert "corrections_deg: 'cam01=" in finding.message and "corrections_deg: 'cam02=" in finding.message


@pytest.mark.parametrize("lates", [{"cam01": 3}, pytest.param({"cam02": -7, "cam04": 2}, marks=pytest.mark.slow)])
def test_late_cameras_are_brought_back_in_step(tmp_path, films, lates, caplog):
    shifted = {camera.name: film(camera, late=lates[camera.name]) for camera in CAMERAS if camera.name in lates}
    recording, _ = examined(tmp_path, films | shifted)
    for index, name in enumerate(recording.rig.names):
        frames = [frame for frame in recording.frames(index) if frame]
        assert len(frames) > 40
        assert all(np.array_equal(frame.pixels, films[name][round(frame.time_s * RATE_HZ)]) for frame in frames)
        assert (f"{name} runs" in caplog.text) == (name in lates)


def test_swapped_videos_get_each_others_calibration(tmp_path, films, caplog):
    recording, settings = examined(tmp_path, films | {"cam01": films["cam03"], "cam03": films["cam01"]})
    assert recording.rig.names == ["cam03", "cam02", "cam01", "cam04"]
    assert_same_cameras(recording.rig.cameras, CAMERAS)
    assert settings.input.pairs == "cam01=cam03, cam03=cam01"
    assert "cam01 and cam03 is swapped" in caplog.text


@pytest.mark.parametrize("other", ["cam03", "cam07"])
def test_a_swap_among_eight_cameras(other):
    cameras = ring(8, seed=3)
    films = {camera.name: film(camera, 12) for camera in cameras}
    (finding,) = findings(films | {"cam02": films[other], other: films["cam02"]}, cameras)
    assert finding.changes == {"pairs": f"cam02={other}, {other}=cam02"}


def test_upside_down_footage_is_followed(tmp_path, films):
    recording, _ = examined(tmp_path, films | {"cam04": [mask[::-1, ::-1] for mask in films["cam04"]]})
    assert_same_cameras(recording.rig.cameras, [*CAMERAS[:3], framing.turned(CAMERAS[3], 180)])


@pytest.mark.parametrize("mirrored", ["cam02", "cam01, cam03", "cam01, cam02, cam03, cam04"])
def test_mirrored_footage_is_named_and_undone(tmp_path, films, mirrored):
    flipped = {name: [mask[:, ::-1] for mask in films[name]] for name in mirrored.split(", ")}
    recording, settings = examined(tmp_path, films | flipped)
    assert settings.input == InputSettings(mirrored=mirrored)
    assert all(np.array_equal(next(recording.frames(i)).pixels, films[c.name][0]) for i, c in enumerate(CAMERAS))


@pytest.mark.parametrize(
    ("axes", "world"),
    [
        ("ruf", [[1, 0, 0], [0, 0, 1], [0, 1, 0]]),
        ("fru", np.diag([1, -1, 1])),
        ("luf", [[1, 0, 0], [0, 0, 1], [0, -1, 0]]),
    ],
    ids=["Unity", "Unreal", "PyTorch3D"],
)
def test_axes_that_only_footage_tells_apart_do_not_mirror_the_result(tmp_path, films, axes, world):
    own = to_optical(axes).T
    cameras = [
        replace(c, rotation=own @ c.rotation @ np.transpose(world), translation=own @ c.translation) for c in CAMERAS
    ]
    recording, settings = examined(tmp_path, films, cameras)
    assert settings.input == InputSettings(camera_axes=axes)
    assert_same_cameras(recording.rig.cameras, CAMERAS)


def test_a_giant_gets_a_warning_that_names_the_scale(films):
    (finding,) = findings(films, in_world(CAMERAS, 1.45))
    assert "is 2.5" in finding.cause and "input.scale" in finding.cause and not finding.fatal


def test_a_crop_of_the_same_shape_is_not_left_as_a_scaling(tmp_path, films):
    recording, _ = examined(tmp_path, {name: [mask[15:225, 20:300] for mask in masks] for name, masks in films.items()})
    assert_same_cameras(recording.rig.cameras, [framing.cropped(camera, 20, 15, (280, 210)) for camera in CAMERAS])


@pytest.mark.parametrize("floor_m", [-3.0, -0.3, 0.2])
def test_an_origin_off_the_floor_is_moved_to_the_feet(tmp_path, films, floor_m):
    recording, _ = examined(tmp_path, films, in_world(CAMERAS, 1000, (-np.pi / 2, 0, 0), floor_m))
    np.testing.assert_allclose([c.centre for c in recording.rig.cameras], [c.centre for c in CAMERAS], atol=0.03)


def test_somebody_who_stays_on_a_step_does_not_move_the_floor():
    still = {camera.name: [silhouette(camera, figure(0) + np.array([0, 0, 0.2, 0]))] * 10 for camera in CAMERAS}
    assert findings(still) == []


def test_the_body_corrects_an_up_that_rolled_cameras_misjudged(tmp_path):
    lean = cv2.Rodrigues(np.array([0.3, 0, 0]))[0]  # every camera is level in a world that leans
    cameras = [replace(camera, rotation=camera.rotation @ lean) for camera in CAMERAS]
    films = {camera.name: film(camera) for camera in cameras}
    recording, _ = examined(tmp_path, films, in_world(cameras, rotation=(0.2, 0.5, 0)))
    ups = [[camera.rotation[:, 2] for camera in rig] for rig in (recording.rig.cameras, cameras)]
    np.testing.assert_allclose(*ups, atol=0.07)


ANOTHER_DAY = [framing.swivelled(c, (9 * (-1) ** i, 12 * (-1) ** (i // 2), 0)) for i, c in enumerate(ring(4, seed=5))]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cameras", "cause"), [(in_world(CAMERAS, 1 / 0.3048), r"m tall.*input\.scale"), (ANOTHER_DAY, "not of one body")]
)
def test_feet_for_metres_and_another_days_calibration_are_refused(tmp_path, films, cameras, cause):
    with pytest.raises(guard.RigRefused, match=cause):
        examined(tmp_path, films, cameras)


def test_check_prints_the_correction_and_saves_what_repeats_it(tmp_path, films, capsys):
    take = write_take(tmp_path / "take", in_world(CAMERAS, 1000), films | {"cam02": film(CAMERAS[1], late=4)})
    out = tmp_path / "out"
    assert main(["check", str(take), "--out", str(out)]) == 0
    printed = capsys.readouterr().out
    assert "delays_s: 'cam02=0.2000'" in printed and "one unit is 0.001 m" in printed and "###" in printed
    assert read_settings(out / "settings.yaml").input.delays_s == "cam02=0.2000"
    assert json.loads((out / "world.json").read_text())["calibration_to_result"][0] == [0.001, 0, 0, 0]
    assert_same_cameras(read_calibration(out / "cameras.toml"), CAMERAS)
    assert cv2.imread(str(out / "rig.png")).std() > 10
    assert main(["check", str(take), "--out", str(out)]) == 2


def test_check_describes_a_calibration_alone(tmp_path, capsys):
    write_calibration(tmp_path / "rig.toml", in_world(CAMERAS, rotation=(-np.pi / 2, 0, 0)))
    assert main(["check", str(tmp_path / "rig.toml"), "--cameras", "cam1,cam2"]) == 0
    printed = capsys.readouterr().out
    assert "up is (0.00, 1.00, 0.00)" in printed and "cam02" in printed and "cam03" not in printed


@pytest.mark.slow
@pytest.mark.parametrize(
    "take",
    [
        "rendered/messy4",
        "rendered/stereo3",
        "real/trento_dribble",
        "real/utrecht_board",
        "real/pose2sim_pair",
        "workplace/home3",
    ],
)
def test_hard_but_sound_takes_are_left_as_they_are(shared, take, caplog):
    recording = open_recording(shared / "takes" / take)
    _, settings, monitor = guard.run_guarded(guard.look_ahead, recording, Settings(), thorough=True)
    assert monitor.miss_m is not None
    assert settings == Settings() and not [each for each in caplog.records if each.name == guard.__name__]


@pytest.mark.slow
def test_track_starts_again_and_keeps_no_row_from_before_the_correction(tmp_path, shared):
    source = shared / "takes" / "rendered" / "jog3"
    first, second, third = open_recording(source).rig.cameras
    write_calibration(
        tmp_path / "swapped.toml", [replace(second, name=first.name), replace(first, name=second.name), third]
    )
    track = ["track", str(source), "--masks", "--out"]
    assert main([*track, str(tmp_path / "clean")]) == 0
    assert main([*track, str(tmp_path / "mended"), "--calibration", str(tmp_path / "swapped.toml")]) == 0
    clean, mended = (read_joints(tmp_path / name).tracks[1].joints for name in ("clean", "mended"))
    assert np.linalg.norm(mended - clean, axis=2).mean() < 0.005
    assert read_settings(tmp_path / "mended" / "settings.yaml").input.pairs == "cam01=cam02, cam02=cam01"
