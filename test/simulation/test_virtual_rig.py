from dataclasses import replace

import cv2
import numpy as np
import pytest

from mocap_ros.errors import MocapError
from mocap_ros.simulation.cast import Cast
from mocap_ros.simulation.scene import Scene
from mocap_ros.simulation.stage import Stage
from mocap_ros.simulation.virtual_rig import VirtualRig

SMALL = Scene(size=(160, 120), duration_s=4, frame_rate_hz=2, noise=0)


def traced_mask(camera, mesh, pixels):
    """Whether each pixel's ray, undistorted by OpenCV, meets a triangle."""
    undistort = cv2.fisheye.undistortPoints if camera.fisheye else cv2.undistortPoints
    rays = undistort(pixels[:, None].astype(float), camera.matrix, camera.distortion).reshape(-1, 2)
    rays = np.column_stack([rays, np.ones(len(rays))]) @ camera.rotation
    a, b, c = np.moveaxis(mesh.vertices[mesh.triangles] - camera.centre, 1, 0)
    sides = [rays @ np.cross(first, second).T < -1e-14 for first, second in ((a, b), (b, c), (c, a))]
    return (sides[0] & sides[1] & sides[2]).any(axis=1)


@pytest.mark.parametrize("fisheye", [False, True])
def test_masks_equal_ray_tracing_through_opencvs_lens_model(fisheye):
    scene = replace(SMALL, fisheye=fisheye)
    virtual = VirtualRig(scene)
    mesh = Cast(scene, Stage.of(scene), virtual.times_s).people[0].mesh_at(6)
    for index in (0, 2):
        _, mask = virtual.render(index, 6)
        rows, columns = np.nonzero(cv2.dilate(mask, np.ones((5, 5), np.uint8)))
        traced = traced_mask(virtual.rig.cameras[index], mesh, np.column_stack([columns, rows]))
        assert traced.sum() > 200
        assert (traced != (mask[rows, columns] == 255)).sum() <= 1


def test_frames_depend_on_the_scene_alone_not_on_the_order_of_asking():
    scene = replace(SMALL, noise=2.0)
    in_order = [frame.pixels for frame in VirtualRig(scene).frames(1)]
    np.testing.assert_array_equal(VirtualRig(scene).render(1, 5)[0], in_order[5])
    assert cv2.absdiff(VirtualRig(replace(scene, seed=1)).render(1, 5)[0], in_order[5]).mean() > 10


def test_other_cameras_and_another_rate_film_the_same_motion():
    truth = VirtualRig(SMALL).truth.tracks[1].joints
    other = VirtualRig(replace(SMALL, cameras=7, frame_rate_hz=120, duration_s=5)).truth.tracks[1].joints
    np.testing.assert_allclose(other[:480:60], truth, atol=1e-9)


def test_a_person_is_textured_and_casts_a_shadow_that_only_darkens():
    virtual = VirtualRig(replace(SMALL, size=(320, 240)))
    image, mask = virtual.render(1, 0)
    change = image.astype(int) - virtual.empty_scene(1)[0]
    around = change[cv2.dilate(mask, np.ones((3, 3), np.uint8)) == 0]
    assert around.max() == 0
    assert (around.mean(axis=1) < -15).sum() > 0.1 * np.count_nonzero(mask)
    detail = cv2.absdiff(image, cv2.GaussianBlur(image, (3, 3), 0)).max(axis=2)
    assert np.median(detail[cv2.erode(mask, np.ones((5, 5), np.uint8)) > 0]) >= 2


def test_noise_has_the_asked_deviation_and_differs_between_frames():
    first, second = (frame.astype(float) for frame in VirtualRig(replace(SMALL, noise=4.0)).empty_scene(0)[:2])
    assert (first - second).std() / np.sqrt(2) == pytest.approx(4.0, rel=0.03)


def test_a_table_hides_part_of_the_mask():
    scene = replace(SMALL, motion="stand")
    free, behind = (VirtualRig(each).render(0, 0)[1] for each in (scene, replace(scene, props=("table",))))
    assert not behind[free == 0].any()
    assert 0.5 < np.count_nonzero(behind) / np.count_nonzero(free) < 0.98


@pytest.mark.parametrize("prop", ["ball", "chair"])
def test_a_prop_in_an_empty_room_is_in_the_picture_but_not_in_mask_truth_or_empty_scene(prop):
    virtual = VirtualRig(replace(SMALL, people=0, props=(prop,)))
    image, mask = virtual.render(0, 3)
    assert (cv2.absdiff(image, virtual.empty_scene(0)[0]).max(axis=2) > 25).sum() > 20
    assert not mask.any() and not virtual.truth.tracks


def test_light_changes_begin_from_the_empty_scenes_light():
    virtual = VirtualRig(replace(SMALL, people=0, light_changes=True))
    brightness = np.array([frame.pixels.mean() for frame in virtual.frames(0)]) / virtual.empty_scene(0)[0].mean()
    assert brightness[0] == 1 and np.ptp(brightness) > 0.15


def test_own_cameras_of_several_sizes_far_from_the_origin_get_a_person_in_view():
    shift = np.array([20.0, -7.0, 0.0])
    cameras = [
        replace(camera.resized(size), translation=camera.translation - camera.rotation @ shift)
        for camera, size in zip(VirtualRig(SMALL).rig.cameras, [(160, 120), (81, 61), (200, 150)], strict=False)
    ]
    virtual = VirtualRig(replace(SMALL, cameras=cameras), masks=True)
    joints = virtual.truth.tracks[1].joints
    assert len(joints) == SMALL.frame_count
    for index, camera in enumerate(cameras):
        for frame, pelvis in zip(virtual.frames(index), joints[:, 0], strict=True):
            column, row = np.round(camera.project(pelvis)).astype(int)
            assert frame.pixels.shape[::-1] == camera.size and frame.pixels[row, column] == 255


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"motion": "wlak"}, "Did you mean 'walk'"),
        ({"props": ("sofa",)}, "table, chair, ball"),
        ({"people": 3, "motion": ("walk", "jog")}, "2 motions for 3 people"),
        ({"come_and_go": True, "motion": "sit"}, "comes and goes"),
        ({"stature_m": 175}, "1.1 to 2.1"),
        ({"duration_s": float("nan")}, "duration_s"),
        ({"seed": -1}, "whole number"),
        ({"cameras": 0}, "cameras"),
        ({"cameras": 64, "size": (4096, 4096)}, "pixels"),
        ({"duration_s": 3600, "frame_rate_hz": 120}, "frames"),
    ],
)
def test_an_impossible_scene_is_refused_with_the_fix(options, message):
    with pytest.raises(MocapError, match=message):
        Scene(**options)
