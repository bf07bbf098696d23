import numpy as np
import pytest
from methods.posed_hulls import error_m, hull_of, joints_of, pose_of, ring
from scipy import ndimage
from scipy.spatial.transform import Rotation

from mocap_ros.methods.figure import joints_and_rotations
from mocap_ros.methods.icp._centerline import centerline
from mocap_ros.methods.icp.kalman import PoseFilter
from mocap_ros.methods.icp.matching import closest_points, model_to_data, procrustes, x84_inliers
from mocap_ros.methods.icp.stick_figure import StickFigure
from mocap_ros.methods.icp.tracker import IcpTracker
from mocap_ros.settings import Settings
from mocap_ros.settings.icp import IcpSettings
from mocap_ros.tracking.interface import Observation
from mocap_ros.vision.hull import Hull

T_POSE = {"left_shoulder_x": np.pi / 2, "right_shoulder_x": -np.pi / 2, "left_elbow_y": 0, "right_elbow_y": 0}


def test_centroids_equal_those_of_slices_labelled_one_by_one():
    occupied = np.random.default_rng(0).random((7, 9, 8)) < 0.2
    expected = []
    for axis in range(3):
        for depth, image in enumerate(np.moveaxis(occupied, axis, 0)):
            labels, count = ndimage.label(image, np.ones((3, 3)))
            expected += [np.insert(c, axis, depth) for c in ndimage.center_of_mass(image, labels, range(1, count + 1))]
    found = centerline(Hull(((np.argwhere(occupied) - 3.5) * 0.02).astype(np.float32), 0.02)).points / 0.02 + 3.5
    np.testing.assert_allclose(sorted(found.round(6).tolist()), sorted(np.round(expected, 6).tolist()), atol=1e-5)


def test_a_blob_gives_its_ellipse_and_an_empty_hull_nothing():
    cells = np.indices((80, 80, 1)).reshape(3, -1).T - (40, 40, 0) + 0.5
    along, across = cells @ (0.6, 0.8, 0), cells @ (-0.8, 0.6, 0)
    blob = centerline(Hull(0.01 * cells[np.hypot(along / 30, across / 10) < 1], 0.01), "z")
    np.testing.assert_allclose(blob.semi_axes, [[0.1, 0.3]], atol=0.003)
    np.testing.assert_allclose(np.abs(blob.elongation), [np.sqrt(0.02) * np.array([0.6, 0.8, 0])], atol=0.003)
    assert centerline(Hull(np.empty((0, 3), np.float32), 0.02)).points.shape == (0, 3)


def test_a_t_pose_keeps_its_arms_where_a_single_sweep_loses_them():
    true = pose_of(**T_POSE)
    hull, errors = hull_of(true, 0.02), {}
    sticks = StickFigure(joints_of(pose_of(**{**T_POSE, "left_shoulder_x": 1.4, "right_shoulder_x": -1.4})), True)
    for sweeps in ("xyz", "z"):
        found = sticks.registered(sticks.first_pose, centerline(hull, sweeps), IcpSettings(max_iterations=30))
        errors[sweeps] = error_m(joints_and_rotations(sticks.figure.frames(found))[0], true)[[5, 8]].mean()
    elbow, wrist = joints_of(true)[[4, 5], 1]
    assert centerline(hull, "z").points[:, 1].max() < elbow < wrist < centerline(hull).points[:, 1].max()
    assert errors["xyz"] < 0.03 < 0.07 < errors["z"]


def test_closest_points_both_ways_equal_a_dense_search():
    random = np.random.default_rng(1)
    sticks, points = random.random((5, 2, 4)), random.normal(0.5, 0.6, (40, 3))
    dense = np.linspace(sticks[:, 0, :3], sticks[:, 1, :3], 1001)
    gaps = np.linalg.norm(points[:, None, None] - dense, axis=3).min(axis=1)
    matched, closest, distances = closest_points(points, sticks, np.zeros(40))
    np.testing.assert_array_equal(matched, gaps.argmin(axis=1))
    np.testing.assert_allclose([distances, np.linalg.norm(closest - points, axis=1)], [gaps.min(axis=1)] * 2, atol=1e-4)
    samples, nearest = model_to_data(sticks, points)
    np.testing.assert_allclose(samples, np.concatenate([dense[500], dense[1000]]))
    np.testing.assert_array_equal(nearest, points[np.linalg.norm(samples[:, None] - points, axis=2).argmin(axis=1)])


def test_a_wide_blob_goes_to_the_thick_stick_though_the_thin_one_is_nearer():
    sticks = np.array([[[0, 0, 0, 0.2], [0, 0, 1, 0.2]], [[0.1, 0, 0, 0.03], [0.1, 0, 1, 0.03]]])
    assert closest_points(np.array([[0.07, 0, 0.5]] * 2), sticks, np.array([0.02, 0.15]))[0].tolist() == [1, 0]


def test_x84_cuts_at_three_and_a_half_robust_deviations():
    distances = np.array([8, 9, 9, 10, 10, 10, 11, 15.1, 15.3])  # median 10, deviation 1.4826
    assert x84_inliers(distances).tolist() == [True] * 8 + [False]


def test_procrustes_squares_its_weights_and_holds_a_pivot():
    random = np.random.default_rng(2)
    model, data, weights, pivot = random.normal(size=(9, 3)), random.normal(size=(9, 3)), random.random(9), np.ones(3)
    for centre in (None, pivot):
        a, b = (np.average(p, 0, weights**2) if centre is None else pivot for p in (model, data))
        rotation, translation = procrustes(model, data, weights, centre)
        np.testing.assert_allclose(
            rotation, Rotation.align_vectors(data - b, model - a, weights**2)[0].as_matrix(), atol=1e-4
        )
        np.testing.assert_allclose(rotation @ a + translation, b)


def test_a_lone_stick_does_not_spin_about_itself():
    line = np.outer([0.1, 0.2, 0.3], [0, 0, -1])
    swing = Rotation.from_rotvec([0.3, 0.2, 0]).as_matrix()
    np.testing.assert_allclose(procrustes(line, line @ swing.T, np.ones(3), np.zeros(3))[0], swing, atol=1e-3)


def test_descendants_turn_the_torso_about_its_own_stick():
    true, sticks = pose_of(pelvis_z=0.15), StickFigure(joints_of(pose_of()), as_published=True)
    blobs = centerline(hull_of(true))
    turns = [
        sticks.registered(sticks.first_pose, blobs, IcpSettings(descendant_weight=epsilon, max_iterations=30))[5]
        for epsilon in (0.3, 0.0)
    ]
    assert turns == pytest.approx([0.15, 0.0], abs=0.04)


def test_legs_that_have_taken_each_others_place_are_exchanged_but_crossed_ankles_are_not():
    true = pose_of(left_hip_x=0.05, right_hip_x=-0.05, left_hip_y=-0.4, left_knee_y=0.6)
    swapped = pose_of(left_hip_x=-0.35, right_hip_x=0.35, right_hip_y=-0.4, right_knee_y=0.6)
    sticks = StickFigure(joints_of(true), as_published=False)
    exchanged = sticks.uncrossed(StickFigure(joints_of(swapped), as_published=False).first_pose)
    found = sticks.registered(exchanged, sticks.usable(centerline(hull_of(true))), IcpSettings())
    assert error_m(joints_and_rotations(sticks.figure.frames(found))[0], true)[9:].max() < 0.06
    ankles_crossed = joints_of(pose_of(left_hip_x=-0.15, right_hip_x=0.15))
    assert sticks.uncrossed(StickFigure(ankles_crossed, as_published=False).first_pose) is None


def test_the_kalman_filter_cuts_noise_and_follows_a_spin_past_half_a_turn():
    random, pose_filter = np.random.default_rng(3), PoseFilter(np.zeros(7))
    noise, left = random.normal(0, 0.05, 200), []
    for frame in range(200):
        predicted = pose_filter.predict(1 / 30, 2.0)
        turn = predicted[5] + (0.1 * frame - predicted[5] + np.pi) % (2 * np.pi) - np.pi
        filtered = pose_filter.update(np.array([0, 0, 0, 0, 0, turn, noise[frame]]))
        left.append(filtered[6])
        assert abs(filtered[5] - turn) < 0.3 and abs(filtered[5]) < np.pi + 0.3
    assert np.std(left) < 0.7 * noise.std()


def test_the_centreline_is_published_without_a_bystander():
    pose = pose_of()
    hull = Hull(np.concatenate([hull_of(pose).points, hull_of(pose_of(x=1.5)).points]), 0.025)
    estimate = IcpTracker(ring(), Settings(), joints_of(pose)).track(Observation(0.0, (None,) * 5, hull))
    assert len(estimate.clouds["centerline"]) > 100 and estimate.clouds["centerline"][:, 0].max() < 0.7
    assert error_m(estimate.people[0].joints, pose).mean() < 0.03


def test_shanks_that_form_an_x_are_offered_the_other_ankle():
    true = joints_of(pose_of(left_knee_y=0.0, right_knee_y=0.0))
    sticks = StickFigure(true[[*range(11), 14, 12, 13, 11]], as_published=False)
    found = joints_and_rotations(sticks.figure.frames(sticks.shanks_exchanged(sticks.first_pose)))[0]
    assert np.abs(found - true)[:, :2].max() < 0.03
    plain = StickFigure(true, as_published=False)
    assert plain.shanks_exchanged(plain.first_pose) is None
