"""What the default tracker does for the published ones, and the phantom volume that they discount."""

import functools
import json
from dataclasses import replace

import cv2
import numpy as np
import pytest
from methods.posed_hulls import error_m, joints_of, observe, pose_of, ring

from mocap_ros.methods._assistant import Assistant
from mocap_ros.methods._misfit import misfit_m2
from mocap_ros.methods._phantoms import lines_of_sight, surplus
from mocap_ros.methods.forces.tracker import ForcesTracker
from mocap_ros.methods.icp._centerline import centerline
from mocap_ros.offline import pipeline
from mocap_ros.settings import Settings
from mocap_ros.settings._assist import AssistSettings
from mocap_ros.settings.forces import ForcesSettings
from mocap_ros.simulation.scene import Scene
from mocap_ros.simulation.virtual_rig import VirtualRig
from mocap_ros.tracking.interface import View
from mocap_ros.vision.hull import Hull

ALONE = AssistSettings(corrections=False, restarts=False)


def test_surplus_equals_a_search_of_each_line_of_sight():
    random = np.random.default_rng(0)
    lines, gaps = random.integers(0, 9, (3, 60)).astype(np.uint32), random.normal(0.1, 0.1, 60)
    outside = gaps.clip(0)
    least = np.where(lines[:, :, None] == lines[:, None], outside, np.inf).min(axis=2)
    np.testing.assert_allclose(surplus(lines, gaps), (outside - least).min(axis=0))
    assert not surplus(lines[:0], gaps).any()


def test_voxels_share_a_line_of_sight_only_in_the_camera_that_has_them_behind_each_other():
    cameras, point = ring((0, 90)).cameras, np.array([0.013, 0.021, 1.0])
    voxels = np.array([point, point + 0.1 * (point - cameras[0].centre), np.add(point, (0, 0, 0.1))])
    views = [*(View(camera, np.zeros((1, 1))) for camera in cameras), View(cameras[0], None), None]
    first, second = lines_of_sight(voxels.T.copy(), 0.05, views)
    assert first[0] == first[1] != first[2] and len(set(second)) == 3


def test_the_phantom_volume_of_cameras_that_nearly_face_each_other_does_not_draw_the_arms():
    rig, pose = ring((18, -18, 180)), pose_of(left_shoulder_x=0.4, right_shoulder_x=-0.4, left_elbow_y=-0.2)
    frame, errors = observe(rig, pose, 0.0), []
    for discount in (True, False):
        tracker = ForcesTracker(
            rig, Settings(forces=ForcesSettings(discount_phantoms=discount), assist=ALONE), joints_of(pose)
        )
        estimate = [tracker.track(replace(frame, time_s=index / 30)) for index in range(8)][-1]
        errors.append(error_m(estimate.people[0].joints, pose)[3:9].mean())
    assert errors[0] < 0.06 and errors[1] > 0.15


def test_pieces_that_touch_have_centroids_of_their_own():
    hull = Hull((np.indices((6, 2, 1)).reshape(3, -1).T + 0.5) * 0.02, 0.02)
    np.testing.assert_allclose(centerline(hull, "z").points[:, 0], [0.06])
    np.testing.assert_allclose(centerline(hull, "z", hull.points[:, 0] > 0.04).points[:, 0], [0.02, 0.08])


def test_misfit_counts_a_lost_arm_but_not_what_is_undecided():
    rig, pose, lowered = ring(), pose_of(), joints_of(pose_of(left_shoulder_x=0.1))
    views = observe(rig, pose, 0.0).views
    assert misfit_m2(joints_of(pose), views) < 0.001 and misfit_m2(lowered, views) > 0.01
    assert misfit_m2(lowered, [replace(view, mask=np.full_like(view.mask, 128)) for view in views]) == 0


@functools.cache
def filmed(duration_s):
    scene = Scene(seed=1, duration_s=duration_s, cameras=4, size=(320, 240), motion="stand")
    recording = VirtualRig(scene, masks=True)
    return (
        recording.rig,
        list(pipeline.observations(recording, Settings(), hull=False)),
        recording.truth.tracks[1].joints,
    )


@pytest.mark.slow
def test_a_method_is_restarted_once_it_is_lost_and_is_otherwise_left_alone():
    rig, frames, truth = filmed(1.2)
    turned = (truth[0] - truth[0, 0]) * (-1, -1, 1) + truth[0, 0]
    raised = truth[0].copy()
    raised[4:6] = raised[3] + np.array([(0, 0, 0.26), (0, 0.02, 0.48)])

    def followed(start, **settings):
        stiff = ForcesSettings(max_turn_rad_s=0.5)  # too slow to find its own way back
        tracker = ForcesTracker(rig, Settings(forces=stiff, **settings), start)
        joints = [tracker.track(frame) for frame in frames][-1].people[0].joints
        return joints, [each["lost"] for each in json.loads(tracker.artefacts()["restarts.json"])["restarts"]]

    for start, lost in ((turned, "heading"), (raised, "left arm")):
        (joints, restarts), (alone, none) = followed(start), followed(start, assist=ALONE)
        assert restarts == [lost] and not none
        assert np.linalg.norm(joints - truth[-1], axis=1).max() < 0.1 < np.linalg.norm(alone - truth[-1], axis=1).max()
    joints, restarts = followed(truth[0], assist=AssistSettings(corrections=False))
    assert not restarts
    np.testing.assert_array_equal(joints, followed(truth[0], assist=ALONE)[0])


@pytest.mark.slow
def test_a_camera_that_is_turned_is_corrected():
    rig, frames, truth = filmed(1.2)
    true = frames[0].views[0].camera
    rotation = cv2.Rodrigues(np.array([0.012, 0.0, 0.0]))[0] @ true.rotation
    wrong = replace(true, rotation=rotation, translation=-rotation @ true.centre)
    assistant = Assistant(replace(rig, cameras=(wrong, *rig.cameras[1:])), Settings(), carves=True)
    for index, frame in enumerate(frames):
        views = (replace(frame.views[0], camera=wrong), *frame.views[1:])
        corrected = assistant.corrected(replace(frame, views=views), Settings(), False, searching=index < 5)
    before, after = (
        np.abs(c.project(truth[-1]) - true.project(truth[-1])).max() for c in (wrong, corrected.views[0].camera)
    )
    assert after < 0.5 * before and len(corrected.hull.points) > 5000


@pytest.mark.slow
def test_with_nothing_to_correct_the_default_tracker_rests_until_the_method_fits_badly():
    rig, frames, truth = filmed(1.2)
    assistant, found = Assistant(rig, Settings(), carves=False), []
    for index, frame in enumerate(frames[:-1]):
        assert assistant.corrected(frame, Settings(), False, searching=index < 3) is frame
        found += assistant.people
    assert found and not assistant.people
    assistant.loss(replace(found[-1], joints=np.add(truth[-1], (0.3, 0.3, 0))), frames[-2])
    for index in range(12):
        assistant.corrected(replace(frames[-1], time_s=1.2 + index / 30), Settings(), False, searching=False)
    assert assistant.people
