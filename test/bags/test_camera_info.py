from types import SimpleNamespace as Message

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mocap_ros.errors import MocapError
from mocap_ros.formats.camera_info import camera_from_info, fitted_to_image, info_fields, is_rectified, posed
from mocap_ros.formats.transform_tree import TransformTree
from mocap_ros.rig.camera import Camera

MATRIX = np.array([[500.0, 0, 322], [0, 505, 238], [0, 0, 1]])
CAMERA = Camera("cam", (640, 480), MATRIX, [-0.2, 0.05, 0.001, -0.002, 0.01])
POINTS = np.random.default_rng(0).uniform([-0.5, -0.5, 2], [0.5, 0.5, 3], (20, 3))


def info(camera=CAMERA, roi=(0, 0, 0, 0), **changes):
    region = Message(**dict(zip(("x_offset", "y_offset", "width", "height"), roi, strict=True)))
    return Message(**{**info_fields(camera), "binning_x": 0, "binning_y": 0, "roi": region, **changes})


def link(parent, child, pose):
    shift = Message(**dict(zip("xyz", pose[:3, 3], strict=True)))
    turn = Message(**dict(zip("xyzw", Rotation.from_matrix(pose[:3, :3]).as_quat(), strict=True)))
    transform = Message(translation=shift, rotation=turn)
    return Message(header=Message(frame_id=parent), child_frame_id=child, transform=transform)


def random_pose(seed):
    random, pose = np.random.default_rng(seed), np.eye(4)
    pose[:3, :3], pose[:3, 3] = cv2.Rodrigues(random.normal(size=3))[0], random.normal(size=3)
    return pose


@pytest.mark.parametrize(
    ("model", "distortion"),
    [
        ("plumb_bob", [-0.2, 0.05, 0.001, 0.002]),
        ("rational_polynomial", [0.3, 0.1, 0.001, 0.002, 0.01, 0.5, 0.1, 0.02]),
        ("equidistant", [0.02, -0.01, 0.003, 0.0]),
        ("equidistant", [0.0] * 4),
    ],
)
def test_each_distortion_model_round_trips(model, distortion):
    camera = Camera("cam", (640, 480), MATRIX, distortion, fisheye=model == "equidistant")
    assert info(camera).distortion_model == model
    assert np.allclose(camera_from_info(info(camera), "cam").project(POINTS), camera.project(POINTS))


def test_roi_is_in_unbinned_pixels():
    camera = camera_from_info(info(roi=(100, 60, 400, 300), binning_x=2, binning_y=3), "cam")
    assert camera.size == (200, 100)
    assert np.allclose(camera.project(POINTS), (CAMERA.project(POINTS) - (100, 60)) / (2, 3))


def test_rectified_images_match_opencvs_rectification_and_ignore_the_baseline():
    turn = cv2.Rodrigues(np.array([0.02, -0.05, 0.01]))[0]
    projection = np.array([[450.0, 0, 300, -45], [0, 450, 250, 0], [0, 0, 1, 0]])
    pose = random_pose(1)
    camera = posed(camera_from_info(info(r=turn.ravel(), p=projection.ravel()), "cam", rectified=True), pose)
    expected = cv2.undistortPoints(CAMERA.project(POINTS)[:, None], MATRIX, CAMERA.distortion, None, turn, projection)
    assert np.allclose(camera.project(POINTS @ pose[:3, :3].T + pose[:3, 3]), expected[:, 0], atol=0.01)
    assert is_rectified("/left/image_rect_color/compressed") and not is_rectified("/rect/image_raw")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"k": [0.0] * 9}, "uncalibrated"),
        ({"distortion_model": "double_sphere"}, "unknown distortion model"),
        ({"d": [float("nan")] * 5}, "finite"),
        ({"width": 0}, "size"),
    ],
)
def test_unusable_infos_are_refused_by_camera_name(changes, words):
    with pytest.raises(MocapError, match=f"'left'.*{words}"):
        camera_from_info(info(**changes), "left")


def test_images_may_be_scaled_but_not_of_another_shape():
    assert fitted_to_image(CAMERA, (213, 160)).size == (213, 160)
    with pytest.raises(MocapError, match=r"640x360.*640x480"):
        fitted_to_image(CAMERA, (640, 360))


def test_pose_through_a_world_that_is_not_the_root():
    world, mount, optical = random_pose(1), random_pose(2), random_pose(3)
    tree = TransformTree()
    tree.add([link("mount", "optical", optical), link("/map", "world", world), link("map", "mount", mount)])
    assert np.allclose(tree.pose("/optical", "world"), np.linalg.inv(world) @ mount @ optical)


def test_gaps_loops_and_zero_quaternions_in_tf_are_named():
    tree = TransformTree()
    with pytest.raises(MocapError, match="no transforms at all"):
        tree.pose("optical", "world")
    tree.add([link("mount", "optical", np.eye(4)), link("world", "table", np.eye(4))])
    with pytest.raises(MocapError, match="separate trees, under 'world' and 'mount'"):
        tree.pose("optical", "world")
    with pytest.raises(MocapError, match="Did you mean 'optical'"):
        tree.pose("optcal", "world")
    broken = link("world", "mount", np.eye(4))
    broken.transform.rotation.w = 0.0
    tree.add([broken])
    with pytest.raises(MocapError, match=r"'mount'.*unit quaternion"):
        tree.pose("optical", "world")
    tree.add([link("optical", "world", np.eye(4))])
    with pytest.raises(MocapError, match="loop"):
        tree.pose("optical", "world")
