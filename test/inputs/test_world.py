from dataclasses import replace

import numpy as np
import pytest
from inputs.input_scenes import assert_same_cameras, in_world, looking_at, ring

from mocap_ros.formats.calibration import read_calibration
from mocap_ros.rig.framing import turned
from mocap_ros.rig.world import build_rig
from mocap_ros.settings.input import InputSettings

AUTO = InputSettings()
Y_UP, Z_DOWN = (-np.pi / 2, 0, 0), (np.pi, 0, 0)


def inverted(cameras):
    return [replace(camera, rotation=camera.rotation.T, translation=camera.centre) for camera in cameras]


WORLDS = {
    "millimetres": lambda cameras: in_world(cameras, 1000),
    "centimetres": lambda cameras: in_world(cameras, 100),
    "has Y up": lambda cameras: in_world(cameras, 1, Y_UP),
    "has -Z up": lambda cameras: in_world(cameras, 1, Z_DOWN),
    "camera_to_world": lambda cameras: inverted(in_world(cameras, 1000, Y_UP)),
    "camera_position": lambda cameras: [replace(camera, translation=camera.centre) for camera in cameras],
}


@pytest.mark.parametrize("notice", WORLDS)
def test_other_worlds_give_the_same_rig_with_a_notice(notice, caplog):
    for seed in range(8):
        cameras = ring(3 + seed % 4, seed)
        caplog.clear()
        assert_same_cameras(build_rig(WORLDS[notice](cameras), AUTO)[0].cameras, cameras)
        assert notice in caplog.text


@pytest.mark.parametrize("turn_deg", [0, 90, 180])
def test_a_clean_rig_is_untouched_however_its_cameras_are_mounted(turn_deg, caplog):
    for seed in range(12):
        cameras = [turned(camera, turn_deg) for camera in ring(3 + seed % 4, seed)]
        assert np.array_equal(build_rig(cameras, AUTO)[1], np.eye(4))
    assert not caplog.text


@pytest.mark.slow
def test_real_rigs_are_untouched_and_found_again_in_other_worlds(shared):
    paths = sorted(shared.glob("takes/*/*/calibration.toml"))
    assert paths
    for path in paths:
        cameras = read_calibration(path)
        assert np.array_equal(build_rig(cameras, AUTO)[1], np.eye(4)), path
        for name in list(WORLDS)[: 4 if len(cameras) == 1 else None]:
            assert_same_cameras(build_rig(WORLDS[name](cameras), AUTO)[0].cameras, cameras, 1e-4)


def test_far_cameras_with_long_lenses_in_centimetres_are_not_taken_for_millimetres():
    cameras = [looking_at(c.name, c.centre * 6, [0, 0, 1], focal_px=2000) for c in ring()]
    assert_same_cameras(build_rig(in_world(cameras, 100), AUTO)[0].cameras, cameras)


def test_the_transform_takes_the_calibrations_points_to_the_results():
    given = in_world(ring(), 1000, Y_UP, floor_m=0.4)
    rig, transform = build_rig(given, InputSettings(floor_m=(0.4,)))
    assert_same_cameras(rig.cameras, ring())
    np.testing.assert_allclose(transform @ [100, 1400, 300, 1], [0.1, -0.3, 1.0, 1], atol=1e-12)


def test_the_frame_of_the_first_camera_is_levelled(caplog):
    cameras = ring()
    first = cameras[0]
    relative = [c.rotation @ first.rotation.T for c in cameras]
    given = [
        replace(c, rotation=r, translation=c.translation - r @ first.translation)
        for c, r in zip(cameras, relative, strict=True)
    ]
    rig, _ = build_rig(given, AUTO)
    np.testing.assert_allclose([c.centre[2] for c in rig.cameras], [c.centre[2] for c in cameras], atol=0.3)
    np.testing.assert_allclose([c.rotation[:, 2] for c in rig.cameras], [c.rotation[:, 2] for c in cameras], atol=0.01)
    assert "input.up_vector" in caplog.text and "input.floor_m" in caplog.text


def test_settings_settle_everything_without_a_notice(caplog):
    settings = InputSettings(
        unit="m", scale=0.0254, extrinsics="camera_to_world", up_axis="y", volume_m=(-1, -2, 0, 1, 2, 2.5)
    )
    rig, _ = build_rig(inverted(in_world(ring(), 1 / 0.0254, Y_UP)), settings)
    assert_same_cameras(rig.cameras, ring())
    assert (rig.volume.lower_m, rig.volume.upper_m) == ((-1, -2, 0), (1, 2, 2.5))
    assert not caplog.text
