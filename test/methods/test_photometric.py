from dataclasses import replace

import cv2
import numpy as np
import pytest

from benchmarks.textured_ball import close_cameras
from mocap_ros.body.joints import LIMBS
from mocap_ros.errors import MocapError
from mocap_ros.formats.source import open_recording
from mocap_ros.formats.truth import read_motion
from mocap_ros.methods.figure import STANDING
from mocap_ros.methods.limber import JOINT_LINKS, TREE, fit_skeleton, twists
from mocap_ros.methods.photometric.brightness import ERROR, PULL, linearise, pyramid
from mocap_ros.methods.photometric.parts import build_parts, place, render
from mocap_ros.methods.photometric.projection import orthographic
from mocap_ros.methods.photometric.texture import TextureMemory
from mocap_ros.methods.photometric.tracker import PhotometricTracker
from mocap_ros.offline import pipeline
from mocap_ros.rig.rig import Rig
from mocap_ros.settings import Settings
from mocap_ros.settings.photometric import PhotometricSettings
from mocap_ros.tracking.interface import Observation, View

CAMERA = close_cameras((240, 300), 400.0)[0]
RIG = Rig.from_cameras([CAMERA])
SKELETON, POSE = fit_skeleton(1.75 * STANDING)
POSE[[TREE.pose_names.index(f"{side}_shoulder_x") for side in ("left", "right")]] = 0.6, -0.6
PARTS = build_parts(SKELETON)


def frames(pose):
    return TREE.forward(SKELETON.offsets, pose)


def moved(**changes):
    pose = POSE.copy()
    for name, change in changes.items():
        pose[TREE.pose_names.index(name)] += change
    return pose


def picture(pose):
    """The model itself, with smooth patterns on its parts, before a plain wall."""
    rendering, image = render(PARTS, frames(pose), CAMERA, 0), np.full((*CAMERA.size[::-1], 3), 110, np.uint8)
    hit = rendering.parts >= 0
    on_part = rendering.sphere[hit] * PARTS.radii[rendering.parts[hit]]
    waves = 50 * np.array([[0, 1, 0.5], [0.5, -1, 1], [1, 0.3, -1.2]])
    rendering.crop(image)[hit] = 128 + 70 * np.sin(on_part @ waves.T + rendering.parts[hit][:, None])
    return image


def follow(images, **changes):
    tracker = PhotometricTracker(
        RIG, Settings(photometric=PhotometricSettings(**changes)), frames(POSE).origins[JOINT_LINKS]
    )
    views = [None if image is None else View(CAMERA, None, image) for image in images]
    return tracker, [tracker.track(Observation(index / 30, (view,))) for index, view in enumerate(views)]


def error_px(estimate, pose):
    if not estimate.people:
        return np.inf
    true = CAMERA.project(frames(pose).origins[JOINT_LINKS])
    return np.linalg.norm(CAMERA.project(estimate.people[0].joints) - true, axis=1).mean()


def test_visible_points_project_onto_their_pixels_and_no_part_hides_them():
    posed = frames(moved(left_shoulder_x=-0.9, left_shoulder_y=-0.9, left_elbow_y=-1.0))
    rendering, (centres, axes) = render(PARTS, posed, CAMERA, 5), place(PARTS, posed)
    parts, sphere, _ = rendering.visible_points(3)
    points = centres[parts] + np.einsum("nij,nj->ni", axes[parts], sphere)
    pixels = 3 * np.argwhere(rendering.parts[::3, ::3] >= 0)[:, ::-1] + rendering.corner
    np.testing.assert_allclose(CAMERA.project(points), pixels, atol=0.1)
    on_the_way = points - np.arange(0.005, 0.6, 0.02)[:, None, None] * CAMERA.rays(pixels)
    local = np.einsum("kij,snkj->snki", np.linalg.inv(axes), on_the_way[:, :, None] - centres)
    assert np.linalg.norm(local, axis=3).min() > 0.99


@pytest.mark.parametrize("level", [0, 1])
def test_the_gradient_of_the_brightness_error_matches_finite_differences(level):
    parts, sphere, _ = render(PARTS, frames(POSE), CAMERA, 0).visible_points(4)
    image = pyramid(picture(POSE).astype(np.float32), np.zeros(2, np.int64), 2, 1.0)[level]
    random = np.random.default_rng(0)
    expected, step = random.uniform(0, 255, (len(parts), 3)), random.normal(0, 1e-6, POSE.shape)
    behind, rows, ahead = (
        linearise(CAMERA, image, place(PARTS, frames(POSE + sign * step)), parts, sphere, expected)[0]
        for sign in (-1, 0, 1)
    )
    motions = np.einsum("nij,nj->ni", rows[:, :12].reshape(-1, 2, 6), (twists(frames(POSE)) @ step)[PARTS.links[parts]])
    predicted = 2 * (rows[:, PULL:ERROR] * motions).sum(axis=1)
    np.testing.assert_allclose((ahead - behind)[:, ERROR] / 2, predicted, atol=2e-3 * np.abs(predicted).max())


@pytest.mark.parametrize("changes", [{}, {"colour": False}, {"projection": "orthographic"}], ids=str)
def test_a_motion_of_several_pixels_is_recovered(changes):
    pose = moved(y=0.02, z=0.01, left_shoulder_x=0.06, right_hip_x=-0.03)
    first, second = follow([picture(POSE), picture(pose)], **changes)[1]
    assert error_px(first, pose) > 3
    assert error_px(second, pose) < 0.4


def test_step_norms_fall_by_orders_of_magnitude():
    norms = follow([picture(POSE), picture(moved(y=0.01))], iterations=7, reweightings=10, least_step=0.0)[0].step_norms
    assert len(norms) == 7
    assert (np.diff(norms) < 0).all()
    assert norms[-1] < 1e-3 * norms[0]


def test_the_robust_step_ignores_an_occluder_that_misleads_least_squares():
    pose = moved(y=0.01)
    occluded = picture(pose)
    for column in (112, 126):
        cv2.line(occluded, (column, 0), (column, 299), (255, 255, 255), 4)
    robust, plain = (
        error_px(follow([picture(POSE), occluded], estimator=name)[1][1], pose)
        for name in ("geman_mcclure", "least_squares")
    )
    assert robust < 0.4
    assert plain > 2 * robust


def test_texture_memory_draws_a_drifted_model_back():
    errors = []
    for share in (0.0, 0.4):
        tracker = follow([picture(POSE)], texture_memory=share)[0]
        tracker._momentum.pose[2] += 0.015  # upward: sideways, rolling a limb explains its texture nearly as well
        observation = Observation(0.0, (View(CAMERA, None, picture(POSE)),))
        tracker._sights = tracker._look(frames(tracker._momentum.pose), {0: (CAMERA, picture(POSE))})
        errors.append(error_px([tracker.track(replace(observation, time_s=k / 30)) for k in range(1, 9)][-1], POSE))
    assert 1.5 < errors[0] < 3
    assert errors[1] < 0.6


def test_a_darker_camera_recalls_the_texture_as_it_would_see_it():
    rendering, memory = render(PARTS, frames(POSE), CAMERA, 0), TextureMemory(len(PARTS.links), 2, 3)
    window = rendering.crop(picture(POSE)).astype(np.float32)
    memory.learn({0: (rendering, window)})
    seen, agreed = memory.learn({1: (rendering, 0.6 * window)})
    recalled = memory.recall(1, rendering, np.zeros_like(window), 1.0)
    inner = (rendering.parts >= 0) & (rendering.facing > 0.8)
    assert agreed.sum() > 0.99 * seen.sum()
    np.testing.assert_allclose(recalled[inner].mean(axis=0), 0.6 * window[inner].mean(axis=0), rtol=0.02)
    assert np.corrcoef(recalled[inner].ravel(), window[inner].ravel())[0, 1] > 0.9


def test_the_orthographic_camera_agrees_near_its_anchor_and_has_no_perspective():
    anchor = np.array([0.0, 0.7, 1.5])
    camera, near = orthographic(CAMERA, anchor), anchor + np.random.default_rng(0).normal(0, 0.02, (20, 3))
    np.testing.assert_allclose(camera.project(near), CAMERA.project(near), atol=0.15)
    np.testing.assert_allclose(camera.project(near + 0.5 * camera.rotation[2]), camera.project(near), atol=0.01)


def test_a_limb_left_out_has_no_confidence():
    person = follow([picture(POSE)], left_out="left_arm")[1][0].people[0]
    assert np.flatnonzero(person.confidence == 0).tolist() == list(LIMBS["left_arm"])


def test_a_missing_frame_or_a_blank_one_gives_nobody_and_tracking_goes_on():
    pose = moved(y=0.01)
    estimates = follow([picture(POSE), None, np.zeros_like(picture(POSE)), picture(POSE), picture(pose)])[1]
    assert [len(estimate.people) for estimate in estimates] == [1, 0, 0, 1, 1]
    assert error_px(estimates[-1], pose) < 0.6


def test_the_wall_is_not_learned_as_a_person_who_has_gone():
    estimates = follow([picture(POSE)] + [np.full_like(picture(POSE), 110)] * 10)[1]
    assert [len(estimate.people) for estimate in estimates] == [1] + [0] * 10


def test_one_camera_needs_a_start_and_then_no_background():
    with pytest.raises(MocapError, match="--start"):
        PhotometricTracker(RIG, Settings())
    tracker = PhotometricTracker(RIG, Settings(), 1.75 * STANDING)
    tracker.warm_up()
    assert not tracker.needs_masks
    assert not tracker.needs_hull


@pytest.mark.slow
def test_the_near_limbs_of_a_walk_seen_from_the_side(shared):
    take = shared / "takes/rendered/side1"
    recording, truth = open_recording(take), read_motion(take).tracks[1].joints
    estimates = pipeline.track(recording, PhotometricTracker(recording.rig, Settings(), truth[0]))
    found, camera = np.array([estimate.people[0].joints for estimate in estimates]), recording.rig.cameras[0]
    near = [*LIMBS["right_arm"], *LIMBS["right_leg"]]
    assert np.linalg.norm(camera.project(found) - camera.project(truth), axis=2)[:, near].mean() < 2.6
