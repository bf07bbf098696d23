"""icp, forces and particles from the outside."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from methods.posed_hulls import error_m, joints_of, observe, pose_of, ring

from mocap_ros.body.joints import frames_from_joints
from mocap_ros.body.rotations import angle_between
from mocap_ros.errors import MocapError
from mocap_ros.evaluation.comparison import compare
from mocap_ros.evaluation.motion import Motion
from mocap_ros.formats.source import open_recording
from mocap_ros.formats.truth import read_motion
from mocap_ros.methods.registry import tracker_class
from mocap_ros.offline import pipeline
from mocap_ros.settings import Settings
from mocap_ros.settings.particles import ParticlesSettings
from mocap_ros.simulation.scene import Scene
from mocap_ros.simulation.virtual_rig import VirtualRig
from mocap_ros.tracking.interface import Observation

every_method = pytest.mark.parametrize("method", ["icp", "forces", "particles"])
SETTINGS = Settings(particles=ParticlesSettings(count=300))
RIG = ring()
POSES = [pose_of(x=0.02 * i, pelvis_z=2.6 + 0.07 * i, left_elbow_y=-0.5 - 0.05 * i) for i in range(16)]


@functools.cache
def turning():
    return [observe(RIG, pose, index / 30, hull=True) for index, pose in enumerate(POSES)]


def started(method):
    return tracker_class(method)(RIG, SETTINGS, joints_of(POSES[0]))


@every_method
def test_a_turn_through_half_a_circle_is_followed_and_repeats_after_a_reset(method):
    tracker = started(method)
    person = [tracker.track(observation) for observation in turning()][-1].people[0]
    assert error_m(person.joints, POSES[-1]).mean() < 0.04 and person.fit > 0.8 and len(person.capsules) >= 10
    assert angle_between(person.rotations, frames_from_joints(joints_of(POSES[-1])))[[0, 1, 3, 4]].max() < 0.5
    tracker.reset()
    np.testing.assert_array_equal([tracker.track(seen) for seen in turning()][-1].people[0].joints, person.joints)


@every_method
def test_blind_and_empty_frames_give_nobody_and_a_lost_camera_does_no_harm(method):
    tracker, frames = started(method), turning()
    assert tracker.track(frames[0]).people
    assert not tracker.track(Observation(1 / 30, (None,) * 5)).people
    assert not tracker.track(observe(RIG, None, 2 / 30)).people
    for frame in frames[3:9]:
        estimate = tracker.track(replace(frame, views=(None, *frame.views[1:])))
    assert error_m(estimate.people[0].joints, POSES[8]).mean() < 0.05


@every_method
def test_a_start_in_an_empty_room_invents_nobody(method):
    assert not started(method).track(observe(RIG, None, 0.0)).people


@pytest.mark.parametrize("method", ["icp", "forces"])
@pytest.mark.parametrize(
    ("degrees", "cause"), [((0,), "one camera"), ((0, 10, 20), "look across"), ((0, 180), "look across")]
)
def test_rigs_without_a_hull_are_refused_even_with_a_start(method, degrees, cause):
    with pytest.raises(MocapError, match=f"'{method}'.*{cause}.*photometric"):
        tracker_class(method)(ring(degrees), SETTINGS, joints_of(POSES[0]))


def test_particles_follow_one_camera_only_from_a_given_start():
    rig = ring((0,))
    with pytest.raises(MocapError, match=r"one camera.*--start"):
        tracker_class("particles")(rig, SETTINGS)
    assert tracker_class("particles")(rig, SETTINGS, joints_of(POSES[0])).track(observe(rig, POSES[0], 0.0)).people


@pytest.mark.slow
@every_method
def test_a_person_is_found_without_a_start_and_again_after_being_lost(method):
    recording = VirtualRig(Scene(seed=1, duration_s=0.4, cameras=6, size=(320, 240), motion="stand"), masks=True)
    frames, tracker = list(pipeline.observations(recording, SETTINGS)), tracker_class(method)(recording.rig, SETTINGS)
    tracker.warm_up()
    for delay_s in (0.0, 2.0):
        estimate = [tracker.track(replace(frame, time_s=frame.time_s + delay_s)) for frame in frames][-1]
        assert np.linalg.norm(estimate.people[0].joints - recording.truth.tracks[1].joints[-1], axis=1).mean() < 0.035
        assert not tracker.track(observe(recording.rig, None, delay_s + 1.0)).people


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "take", "masks", "figure", "limit"),
    [
        ("icp", "dance8", False, "mpjpe_mm", 50),
        ("icp", "jog3", False, "rotation_mean_rad", 0.46),
        ("forces", "walk4", True, "mpjpe_mm", 40),
        ("particles", "arms6", False, "mpjpe_mm", 45),
    ],
)
def test_reference_takes(shared, method, take, masks, figure, limit):
    folder = shared / "takes" / "rendered" / take
    recording = open_recording(folder, masks=masks)
    estimates = pipeline.track(recording, tracker_class(method)(recording.rig, SETTINGS))
    summary = compare(Motion.from_estimates(estimates), read_motion(folder)).statistics.summary()
    assert summary["coverage"] > 0.95 and summary[figure] <= limit
