"""The default tracker with its pose network: no empty scene, furniture, and people who are only partly seen."""

import copy
import logging
import pickle
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from tracking.tracked_scenes import errors_m, filmed, ids, tracked, with_masks

import mocap_ros
from mocap_ros._threads import pool
from mocap_ros.body._keypoints import KEYPOINT, MIRROR_KEYPOINTS
from mocap_ros.evaluation._record import RunRecord
from mocap_ros.formats.source import open_recording
from mocap_ros.formats.truth import read_motion
from mocap_ros.offline.pipeline import observations as observations_of
from mocap_ros.rig.rig import Rig
from mocap_ros.settings import Settings
from mocap_ros.settings._network import NetworkSettings
from mocap_ros.settings.contour import ContourSettings
from mocap_ros.tracking._evidence.keypoints import Rays
from mocap_ros.tracking._guidance import arrivals
from mocap_ros.tracking._person.doubt import Doubt
from mocap_ros.tracking.contour import ContourTracker
from mocap_ros.tracking.interface import View

pytestmark = pytest.mark.usefixtures("network")
HELD_M = 0.035


def with_views(observations, change):
    return [replace(each, views=tuple(map(change, each.views))) for each in observations]


@pytest.mark.parametrize("mask", [lambda mask: None, np.zeros_like], ids=["no background", "they are the background"])
def test_somebody_who_stands_there_from_the_start_has_one_id_and_no_camera_is_blamed(mask, caplog):
    rig, observations, truth = filmed(exact=False, motion="stand", duration_s=2.0)
    with caplog.at_level(logging.INFO, "mocap_ros.tracking"):
        estimates = tracked(rig, with_masks(observations, mask))
    assert errors_m(estimates[15:], truth).mean() < HELD_M
    assert ids(estimates) == {1}
    assert {record.levelname for record in caplog.records} == {"INFO"}
    assert all(f"what is a person in '{name}'" in caplog.text for name in rig.names)


def test_no_camera_is_rated_by_masks_that_the_tracker_has_corrected():
    rig, observations, _ = filmed(exact=False, motion="stand", duration_s=2.0)
    tracker, record = ContourTracker(rig, Settings()), RunRecord(pictures=False)
    for observation in with_masks(observations[:25], np.zeros_like):
        record.add(observation, tracker.track(observation), tracker)
    assert min(record.camera_figures(name, rig.names, Settings().input)["agreement"] for name in rig.names) > 0.85


@pytest.mark.parametrize("scale", [0.6, 1.45])
def test_somebody_who_is_far_from_an_average_stature_is_found_at_once(scale):
    rig, observations, truth = filmed(exact=False)

    def scaled(camera):
        return replace(camera, translation=scale * camera.translation)

    observations = with_views(observations[:2], lambda view: replace(view, camera=scaled(view.camera)))
    (person,) = tracked(Rig.from_cameras([scaled(camera) for camera in rig.cameras]), observations)[-1].people
    assert np.linalg.norm(person.joints / scale - truth.at(observations[-1].time_s)[1], axis=1).mean() < 2 * HELD_M


def test_a_live_tracker_goes_on_while_the_network_runs_and_the_newcomer_catches_up():
    rig, observations, truth = filmed(exact=False)
    tracker, observations = ContourTracker(rig, Settings()), with_masks(observations, lambda mask: None)
    tracker.is_live = True
    estimates = [tracker.track(observation) for observation in observations[:4]]
    tracker.is_live = False  # from here on it waits, however slow this computer is
    estimates += [tracker.track(observation) for observation in observations[4:]]
    assert not estimates[0].people
    assert errors_m(estimates[15:], truth).mean() < HELD_M
    assert ids(estimates) == {1}


def test_a_newcomer_who_is_taken_in_a_step_at_a_time_catches_up(monkeypatch):
    monkeypatch.setattr(arrivals, "SEARCH", arrivals.SEARCH._replace(slice_s=-1.0))
    rig, observations, truth = filmed(exact=False, frame_rate_hz=30, duration_s=2.0)
    tracker, estimates = ContourTracker(rig, Settings()), []
    tracker.is_live = True
    for observation in observations:
        estimates.append(tracker.track(observation))
        pool("network", 1).submit(int).result()  # so that the frames count the steps alone
    first = next(index for index, estimate in enumerate(estimates) if estimate.people)
    assert 10 < first < 50
    assert errors_m(estimates[first:], truth).mean() < HELD_M
    assert ids(estimates) == {1}


@pytest.mark.parametrize(("surprise", "people"), [(0.0, [1, 2]), (4.0, [1])])
def test_somebody_found_on_top_of_a_track_that_the_keypoints_doubt_is_that_person(surprise, people):
    rig, observations, _ = filmed(exact=False)
    tracker = ContourTracker(rig, Settings())
    for observation in observations[:3]:
        tracker.track(observation)
    (subject,), roster = tracker._roster.present, tracker._roster
    subject.doubt.surprise, state = surprise, subject.state.copy()
    state[0] += 0.15
    roster.admit(copy.deepcopy(subject.fitter), state, subject.time_s)
    assert [each.id for each in roster.present] == people


def test_images_of_another_size_than_their_masks_are_left_out():
    rig, observations, _ = filmed(exact=False)
    halved, without = (
        tracked(rig, with_views(observations[:3], change))[-1].people[0].joints
        for change in (lambda view: replace(view, image=view.image[::2, ::2].copy()), lambda v: View(v.camera, v.mask))
    )
    assert np.array_equal(halved, without)


def test_copies_with_a_question_open_give_the_same_joints_and_keep_to_the_budget():
    rig, observations, _ = filmed(exact=False)
    tracker = ContourTracker(rig, Settings(network=NetworkSettings(budget_hz=1.0)))
    observations = iter(
        with_masks(observations, lambda mask: mask * (np.arange(240) % 40 > 12)[:, None].astype(np.uint8))
    )
    tracker.track(next(observations))
    first_runs, tracker.is_live = tracker._guide.runs, True
    while not tracker._guide._question:
        tracker.track(next(observations))
    tracker.is_live = False
    trackers = tracker, copy.deepcopy(tracker), pickle.loads(pickle.dumps(tracker))
    for observation in islice(observations, 6):
        first, *others = (each.track(observation).people[0].joints for each in trackers)
        assert all(np.array_equal(first, other) for other in others)
    assert 0 < tracker._guide.runs - first_runs <= 4 * observation.time_s + 3


def test_legs_beyond_every_picture_are_not_trusted_and_the_arms_are():
    rig, observations, truth = filmed(exact=False, motion="stand", duration_s=2.0)

    def to_the_thighs(view):
        rows = int(view.camera.project(truth.at(0.0)[1][[9, 10, 9]].mean(axis=0))[1]) // 2 * 2
        return View(replace(view.camera, size=(320, rows)), view.mask[:rows].copy(), view.image[:rows].copy())

    estimates = tracked(rig, with_views(observations, to_the_thighs))
    (person,) = estimates[-1].people
    assert errors_m(estimates[15:], truth)[:, :6].mean() < HELD_M
    assert person.confidence[[11, 14]].max() < 0.3 and person.confidence[3:9].min() > 0.5


def test_without_models_masks_alone_are_tracked_with_one_warning(tmp_path, caplog):
    rig, observations, _ = filmed(exact=False)
    missing, off = (Settings(network=NetworkSettings(**how)) for how in ({"models": str(tmp_path)}, {"enabled": False}))
    first, second, plain = (
        tracked(rig, observations[:3], each)[-1].people[0].joints for each in (missing, missing, off)
    )
    assert np.array_equal(first, plain) and np.array_equal(second, plain)
    assert caplog.text.count("Run `mocap-ros models") == 1


@pytest.mark.slow
def test_one_camera_follows_somebody_of_known_stature_and_trusts_no_joint(shared):
    folder, settings = shared / "takes/rendered/side1", Settings(contour=ContourSettings(stature_m=1.9))
    estimates, truth = list(mocap_ros.track(folder, settings))[30:], read_motion(folder)
    errors = [np.linalg.norm(e.people[0].joints - truth.at(e.time_s)[1], axis=1)[3:] for e in estimates]
    assert np.nanmean(errors) < 0.1
    assert max(estimate.people[0].confidence.max() for estimate in estimates) < 0.5


def test_the_networks_exchange_of_the_legs_is_outvoted_until_it_lasts():
    keypoints = np.zeros((len(KEYPOINT), 3)) + np.array([0, 5, 1])
    keypoints[:, 0] = [0.3 * name.endswith(("knee", "ankle")) * (1 if "left" in name else -1) for name in KEYPOINT]
    directions, ones = keypoints / np.linalg.norm(keypoints, axis=1, keepdims=True), np.ones(len(KEYPOINT))
    right, doubt = Rays(np.zeros(3), directions, ones, ones, np.zeros((2, 3))), Doubt(1)
    exchanged = right.reordered(MIRROR_KEYPOINTS)
    misses_m = [
        doubt.with_legs_kept(rays, keypoints).misses_m(keypoints).max() for rays in [right] * 2 + [exchanged] * 3
    ]
    assert max(misses_m[:4]) < 1e-6 and misses_m[4] > 0.5


@pytest.mark.slow
def test_beside_a_robot_with_no_background_at_all(shared):
    folder = shared / "takes/workplace/cell4"
    recording = open_recording(folder)
    estimates = tracked(recording.rig, observations_of(recording, Settings(), masks=False, hull=False))
    truth = read_motion(folder)
    errors = [np.linalg.norm(e.people[0].joints - truth.at(e.time_s)[1], axis=1)[3:] for e in estimates[30:]]
    assert np.nanmean(errors) < 0.025
    assert ids(estimates) == {1}
