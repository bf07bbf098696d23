import copy
import json
import logging
import pickle
from dataclasses import replace

import cv2
import numpy as np
import pytest
from tracking.tracked_scenes import errors_m, filmed, ids, tracked, with_masks

from mocap_ros.body.joints import frames_from_joints
from mocap_ros.body.posing import LIMB_LINKS, aim_limb, joints_of, set_limb, turned_around
from mocap_ros.body.rotations import angle_between
from mocap_ros.body.skeleton import CAPSULE_ENDS, POSE, POSE_SIZE, empty_body, pose_body
from mocap_ros.body.template import MODEL, rest_state
from mocap_ros.errors import MocapError
from mocap_ros.methods._first_pose import FirstPoseFinder
from mocap_ros.rig.rig import Rig
from mocap_ros.settings import Settings
from mocap_ros.settings._network import NetworkSettings
from mocap_ros.settings.contour import ContourSettings
from mocap_ros.tracking._tuning import FIT
from mocap_ros.tracking.contour import ContourTracker
from mocap_ros.tracking.interface import Observation, View

HELD_M, LOST_M = 0.03, 0.1  # the mean error of a good fit at 320x240, and the error of a lost joint


def assert_held(estimates, truth, person=1):
    errors = errors_m(estimates, truth, person)
    assert errors.mean() < HELD_M
    assert (errors < LOST_M).mean() > 0.99


@pytest.mark.parametrize(
    "options",
    [
        {"motion": "jog", "seed": 1},
        {"motion": "sit", "seed": 2, "facing_deg": 200.0},
        {"motion": "squat", "seed": 3, "stature_m": 1.1},
        {"motion": "arms", "seed": 4, "stature_m": 2.1, "facing_deg": 77.0, "looseness": 0.0},
        {"seed": 5, "fisheye": True},
        {"seed": 6, "frame_rate_hz": 120, "duration_s": 1.2},
    ],
    ids=["mid-stride", "seated", "a child", "very tall", "fisheye lenses", "120 fps"],
)
def test_starts_within_a_second_from(options):
    rig, observations, truth = filmed(**({"duration_s": 1.6} | options))
    estimates = tracked(rig, observations)
    assert_held([estimate for estimate in estimates if estimate.time_s >= 1.0], truth)
    assert ids(estimates) == {1}


@pytest.mark.parametrize("tilt_rad", [-1.57, 1.57], ids=["on the back", "face down"])
def test_finds_someone_who_lies_on_the_floor(tilt_rad):
    rig, _, _ = filmed()
    state, body = rest_state(), empty_body(MODEL)
    state[[2, POSE["heading_z"], POSE["pelvis_y"], POSE["left_knee_y"]]] = 0.2, 0.7, tilt_rad, 0.2
    state[[POSE[f"{side}_{joint}_z"] for side in ("left", "right") for joint in ("shoulder", "elbow")]] = 0.0
    pose_body(MODEL, state, body)
    beads = np.linspace(*body.spheres[CAPSULE_ENDS.T], 15).reshape(-1, 4)
    views = []
    for camera in rig.cameras:
        mask = np.zeros(camera.size[::-1], np.uint8)
        radii = beads[:, 3] * camera.focal_px / np.linalg.norm(beads[:, :3] - camera.centre, axis=1)
        for *centre, radius in np.round(16 * np.c_[camera.project(beads[:, :3]), radii]).astype(int).tolist():
            cv2.circle(mask, centre, radius, 255, -1, shift=4)
        views.append(View(camera, mask))
    (person,) = tracked(rig, [Observation(frame / 15, tuple(views)) for frame in range(15)])[-1].people
    assert np.linalg.norm(person.joints - joints_of(body), axis=1).max() < LOST_M


def test_follows_video_with_dropped_frames_and_is_repeatable():
    rig, observations, truth = filmed(exact=False)
    kept = [observation for index, observation in enumerate(observations) if index % 5 != 3]
    tracker = ContourTracker(rig, Settings())
    tracker.warm_up()
    estimates = [tracker.track(observation) for observation in kept]
    assert_held(estimates[10:], truth)
    assert np.array_equal(estimates[-1].people[0].joints, tracked(rig, kept)[-1].people[0].joints)


def test_a_copy_of_a_tracker_goes_on_as_it_does():
    rig, observations, _ = filmed()
    tracker = ContourTracker(rig, Settings())
    tracker.track(observations[0])
    trackers = tracker, copy.deepcopy(tracker), pickle.loads(pickle.dumps(tracker))
    first, *others = (each.track(observations[1]).people[0].joints for each in trackers)
    assert all(np.array_equal(first, other) for other in others)


def test_orientations_follow_the_shared_convention():
    rig, observations, _ = filmed()
    person = tracked(rig, observations[:8])[-1].people[0]
    derived = frames_from_joints(person.joints)
    bones = [3, 4, 6, 7, 9, 10, 12, 13]
    assert np.allclose(person.rotations[bones, :, 2], derived[bones, :, 2], atol=1e-6)
    assert angle_between(person.rotations, derived).max() < 0.9


@pytest.mark.parametrize("black", [lambda mask: None, np.zeros_like, lambda mask: np.full_like(mask, 255)])
def test_is_back_under_the_same_id_half_a_second_after_a_blackout(black):
    rig, observations, truth = filmed()
    estimates = tracked(rig, with_masks(observations, black, frames=range(12, 27)))
    assert not ids(estimates[12:27])
    assert_held(estimates[34:], truth)
    assert ids(estimates) == {1}


@pytest.mark.parametrize("skipped", [6, 20])
def test_is_back_half_a_second_after_a_jump_cut(skipped):
    rig, observations, truth = filmed()
    cut = [
        replace(later, time_s=now.time_s)
        for now, later in zip(observations[10:], observations[10 + skipped :], strict=False)
    ]
    estimates = tracked(rig, observations[:10] + cut)
    assert_held(
        [replace(e, time_s=o.time_s) for e, o in zip(estimates[17:], observations[17 + skipped :], strict=True)], truth
    )
    assert ids(estimates[17:]) == {1}


def _turn_around(subject):
    subject.state[:] = turned_around(subject.fitter.model, subject.state, subject.fitter.body)


def _stick_arm_to_chest(subject):
    set_limb(subject.fitter.model, subject.state, 0, np.array([-1.3, -0.5, 1.2, -2.2]))


def _swap_legs(subject):
    body = subject.fitter.body
    for limb, (_, knee, ankle) in zip((3, 2), body.origins[LIMB_LINKS[2:]], strict=True):
        aim_limb(subject.fitter.model, subject.state, body, limb, knee, ankle)


@pytest.mark.parametrize("mishap", [_turn_around, _stick_arm_to_chest, _swap_legs])
def test_mends(mishap):
    rig, observations, truth = filmed()
    tracker = ContourTracker(rig, Settings())
    for observation in observations[:10]:
        tracker.track(observation)
    mishap(tracker._roster.present[0])
    assert_held([tracker.track(observation) for observation in observations[10:]][8:], truth)


@pytest.mark.parametrize(
    "fault",
    [np.zeros_like, lambda mask: None, lambda mask: np.full_like(mask, 255), lambda mask: np.roll(mask, 25, axis=1)],
    ids=["covered", "without a mask", "blinded", "bumped"],
)
def test_names_distrusts_and_forgives_a_camera_that_is(fault, caplog):
    rig, observations, truth = filmed()
    with caplog.at_level(logging.INFO, "mocap_ros"):
        estimates = tracked(rig, with_masks(observations, fault, cameras=[1], frames=range(10, 28)))
    name = rig.names[1]
    assert estimates[27].camera_trust[name] < 0.35
    assert min(estimates[-1].camera_trust.values()) > 0.9
    notices = [(record.levelname, name in record.message) for record in caplog.records if "trusted" in record.message]
    assert notices == [("WARNING", True), ("INFO", True)]
    assert "mocap-ros calibrate WALK --person --from" in caplog.text
    assert_held(estimates[8:], truth)
    assert ids(estimates) == {1}


def test_a_body_that_started_on_the_legs_alone_grows_to_the_whole_person():
    rig, observations, truth = filmed()
    tracker = ContourTracker(rig, Settings())
    tracker.track(observations[0])
    subject = tracker._roster.present[0]
    subject.state[POSE_SIZE:] = rest_state(1.15)[POSE_SIZE:]
    subject.state[2], subject.shape.measurements = 0.6, FIT.settled_measurements
    estimates = [tracker.track(observation) for observation in observations[1:]]
    assert_held(estimates[15:], truth)
    assert len(estimates[-1].people) == 1


def test_finds_a_person_although_one_camera_is_covered_from_the_start():
    rig, observations, truth = filmed()
    assert_held(tracked(rig, with_masks(observations, np.zeros_like, cameras=[2]))[15:], truth)


def test_furniture_that_hides_the_legs_from_one_camera_does_not_move_them():
    rig, observations, truth = filmed()
    below = np.arange(240)[:, None] > np.flatnonzero(observations[20].views[0].mask.any(axis=1)).mean()
    estimates = tracked(rig, with_masks(observations, lambda mask: mask * ~below, cameras=[0]))
    assert_held(estimates[10:], truth)
    assert estimates[-1].camera_trust[rig.names[0]] > 0.8


@pytest.mark.parametrize("props", [(), ("chair", "ball", "table")])
def test_a_room_without_people_gives_no_skeleton(props):
    rig, observations, _ = filmed(exact=False, people=0, props=props, duration_s=1.0, seed=4)
    assert any(view.mask.any() for view in observations[-1].views) == bool(props)
    assert not ids(tracked(rig, observations))


@pytest.mark.slow
def test_four_people_keep_their_ids_while_one_comes_and_goes():
    rig, observations, truth = filmed(people=4, cameras=6, come_and_go=True, duration_s=6.0, seed=3)
    estimates = tracked(rig, observations)
    for person, track in truth.tracks.items():
        present = [e for e in estimates if e.time_s > track.times_s[0] + 1 and person in truth.at(e.time_s)]
        assert_held(present, truth, person)
        nearest = {
            min(e.people, key=lambda p: np.linalg.norm(p.joints[0] - truth.at(e.time_s)[person][0])).id for e in present
        }
        assert len(nearest) == 1
    assert len(ids(estimates)) == 4
    limited = Settings(contour=ContourSettings(max_people=2))
    assert len(tracked(rig, observations[:5], limited)[-1].people) == 2


def test_a_group_that_is_there_from_the_start_is_found_at_once():
    rig, observations, _ = filmed(people=4, cameras=6, duration_s=0.1, seed=1)
    assert len(tracked(rig, observations[:1])[0].people) == 4


def test_a_saved_shape_is_given_back_and_stays_fixed(tmp_path):
    rig, observations, truth = filmed()
    tracker = ContourTracker(rig, Settings())
    last = [tracker.track(observation) for observation in observations][-1]
    (tmp_path / "shapes.json").write_bytes(tracker.artefacts()["shapes.json"])
    saved = json.loads((tmp_path / "shapes.json").read_text())["people"][0]
    estimates = tracked(rig, observations, Settings(contour=ContourSettings(shape_file=str(tmp_path / "shapes.json"))))
    thighs = [np.linalg.norm(e.people[0].joints[9] - e.people[0].joints[10]) for e in [last, *estimates]]
    assert np.allclose(thighs, -saved["links_m"]["left_knee"][2], atol=1e-4)
    assert_held(estimates[5:], truth)


def test_confidence_falls_for_a_limb_that_the_cameras_do_not_show():
    rig, observations, truth = filmed(motion="stand", start_pose=True, duration_s=0.8)
    wrist = truth.at(0.0)[1][5]

    def without_the_hand(view):
        rows, columns = np.indices(view.mask.shape)
        u, v = view.camera.project(wrist)
        return replace(view, mask=view.mask * (np.hypot(columns - u, rows - v) > 14))

    blinded = [replace(o, views=tuple(map(without_the_hand, o.views))) for o in observations[6:]]
    estimates = tracked(rig, observations[:6] + blinded)
    before, after = estimates[5].people[0].confidence, estimates[-1].people[0].confidence
    assert 0.8 < before[5] <= 1
    assert after[5] < min(before[5], after[8]) - 0.05


def test_a_given_first_pose_is_taken_up_in_the_first_frame():
    rig, observations, truth = filmed()
    start = truth.at(0.0)[1].copy()
    start[:3] = np.nan
    estimates = tracked(rig, observations[:6], start=start)
    assert_held(estimates, truth)
    assert ids(estimates) == {1}


def test_the_first_pose_for_other_methods():
    rig, observations, truth = filmed()
    person = FirstPoseFinder(rig, Settings()).find(observations[0])
    assert np.linalg.norm(person.joints - truth.at(0.0)[1], axis=1).max() < LOST_M


def test_time_that_runs_back_starts_afresh_under_the_same_id():
    rig, observations, truth = filmed()
    estimates = tracked(rig, observations[:20] + observations[:20])
    assert_held(estimates[25:], truth)
    assert ids(estimates) == {1}


def test_one_camera_is_refused_without_the_network_or_without_images():
    rig, observations, _ = filmed()
    with pytest.raises(MocapError, match="needs images"):
        tracked(Rig(rig.cameras[:1], rig.volume), [Observation(0.0, observations[0].views[:1])])
    with pytest.raises(MocapError, match="at least two cameras"):
        ContourTracker(Rig(rig.cameras[:1], rig.volume), Settings(network=NetworkSettings(enabled=False)))
