from dataclasses import replace

import cv2
import numpy as np
import pytest
from inputs.input_scenes import looking_at, ring

from mocap_ros.errors import MocapError
from mocap_ros.rig import framing
from mocap_ros.rig.camera import Camera
from mocap_ros.rig.rig import Rig
from mocap_ros.rig.volume import views_needed

LENSES = {
    "no distortion": ([0, 0, 0, 0], False, 35),
    "pinhole": ([-0.36, 0.19, -0.002, 0.003, -0.06], False, 38),
    "rational": ([0.19, -0.018, -0.0006, 0.0001, -0.0002, 0.54, -0.028, 0.001], False, 55),
    "fisheye": ([-0.03, -0.02, 0.002, 0.001], True, 75),
    "fisheye that bulges": ([0.08, 0.02, 0.0, 0.0], True, 85),
}
lenses = pytest.mark.parametrize("lens", LENSES)


def camera_and_points(lens):
    distortion, fisheye, widest_deg = LENSES[lens]
    camera = replace(ring()[1], distortion=distortion, fisheye=fisheye)
    rng = np.random.default_rng(1)
    off_axis, around = np.radians(rng.uniform(0, widest_deg, 300)), rng.uniform(0, 2 * np.pi, 300)
    rays = np.column_stack([np.sin(off_axis) * np.cos(around), np.sin(off_axis) * np.sin(around), np.cos(off_axis)])
    return camera, camera.centre + rng.uniform(0.5, 9, (300, 1)) * rays @ camera.rotation


@lenses
def test_projection_equals_opencv(lens):
    camera, points = camera_and_points(lens)
    project = cv2.fisheye.projectPoints if camera.fisheye else cv2.projectPoints
    pose = cv2.Rodrigues(camera.rotation)[0], camera.translation.reshape(3, 1)
    expected = project(points[:, None], *pose, camera.matrix, camera.distortion)[0][:, 0]
    np.testing.assert_allclose(camera.project(points), expected, atol=1e-6)


@lenses
def test_rays_lead_back_to_the_points_out_to_the_rim(lens):
    camera, points = camera_and_points(lens)
    expected = (points - camera.centre) / np.linalg.norm(points - camera.centre, axis=1, keepdims=True)
    np.testing.assert_allclose(camera.rays(camera.project(points)), expected, atol=1e-6)


@lenses
def test_pixels_beyond_the_lens_model_get_rays_on_their_own_side(lens):
    camera, _ = camera_and_points(lens)
    offsets = np.random.default_rng(2).uniform(-900, 900, (500, 2))
    rays = camera.rays(camera.matrix[:2, 2] + offsets) @ camera.rotation.T
    assert np.all(np.sum(rays[:, :2] * offsets, axis=1) > 0)


def test_points_behind_the_camera_or_where_the_lens_folds_back_are_not_seen():
    camera = Camera("wide", (320, 240), [[330, 0, 160], [0, 330, 120], [0, 0, 1]], [-0.36, 0, 0, 0])
    folded = np.array([[1.6, 0, 1.0]])
    assert 0 < cv2.projectPoints(folded, np.zeros(3), np.zeros(3), camera.matrix, camera.distortion)[0][0, 0, 0] < 320
    assert camera.sees(np.array([[0, 0, 1], [0, 0, -1], *folded])).tolist() == [True, False, False]


def spot(camera, point):
    """A picture with a soft spot where the camera sees a point."""
    u, v = np.meshgrid(np.arange(camera.size[0]), np.arange(camera.size[1]))
    return np.exp(-np.sum((np.dstack([u, v]) - camera.project(point)) ** 2, axis=2) / 50)


@pytest.mark.parametrize(
    ("change_camera", "change_picture"),
    [
        (lambda c: c.resized((160, 80)), lambda p: cv2.resize(p, (160, 80), interpolation=cv2.INTER_AREA)),
        (lambda c: framing.cropped(c, 30, 10, (250, 200)), lambda p: p[10:210, 30:280]),
        *[(lambda c, k=k: framing.turned(c, 90 * k), lambda p, k=k: np.rot90(p, -k)) for k in (1, 2, 3)],
    ],
)
def test_the_model_follows_scaled_cropped_and_turned_pixels(change_camera, change_picture):
    camera, point = replace(ring()[0], distortion=[-0.2, 0.1, 0.02, -0.03]), np.array([0.5, 0.7, 1.5])
    moments = cv2.moments(np.ascontiguousarray(change_picture(spot(camera, point))))
    centroid = np.array([moments["m10"], moments["m01"]]) / moments["m00"]
    np.testing.assert_allclose(change_camera(camera).project(point), centroid, atol=0.01)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"matrix": np.zeros((3, 3))}, "focal length"),
        ({"size": (20000, 10)}, "16384"),
        ({"translation": [0, np.nan, 1]}, "finite"),
        ({"rotation": np.diag([1, 1, -1])}, "not a rotation"),
        ({"distortion": np.ones(12)}, "more distortion coefficients"),
    ],
)
def test_an_impossible_camera_is_refused_by_name(change, cause):
    with pytest.raises(MocapError, match=f"cam01.*{cause}"):
        replace(ring()[0], **change)


@pytest.mark.parametrize("count", [2, 3, 4, 8, 16])
def test_the_volume_holds_what_enough_cameras_see_between_them(count):
    cameras = ring(count, seed=count)
    volume = Rig.from_cameras(cameras).volume
    points = np.random.default_rng(0).uniform([-3.5, -3.5, 0.5], [3.5, 3.5, 1.5], (5000, 3))
    shared = points[np.sum([camera.sees(points) for camera in cameras], axis=0) >= views_needed(count)]
    assert len(shared) > 100
    assert np.all((shared > volume.lower_m) & (shared < volume.upper_m))
    assert np.all(np.subtract(volume.upper_m, volume.lower_m) < 11)


def test_parallel_cameras_get_a_finite_volume_in_front_of_them():
    volume = Rig.from_cameras([looking_at(f"c{y}", np.array([0, y, 1.2]), [4, y, 1]) for y in (0, 0.2)]).volume
    assert volume.lower_m[0] < 2 < 6 < volume.upper_m[0] < 12


def test_cameras_back_to_back_share_no_volume():
    cameras = [looking_at(f"c{x}", np.array([x, 0, 1.5]), [5 * x, 0, 1]) for x in (-1, 1)]
    with pytest.raises(MocapError, match="share no volume"):
        Rig.from_cameras(cameras)
