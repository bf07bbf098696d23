import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from tracking.tracked_scenes import errors_m, filmed, with_masks

from mocap_ros.errors import MocapError
from mocap_ros.settings import Settings
from mocap_ros.tracking._refine import refiner as refinement
from mocap_ros.tracking._refine.smoothing import smoothing_step
from mocap_ros.tracking._tuning import REFINE
from mocap_ros.tracking.contour import ContourTracker


def both_passes(rig, observations):
    tracker = ContourTracker(rig, Settings())
    tracker.prepare_refinement()
    first = [tracker.track(observation) for observation in observations]
    return first, list(tracker.refine()), tracker


def test_finds_a_late_and_a_turned_camera_and_lowers_the_error():
    rig, observations, truth = filmed(cameras=5, seed=7)
    turn = Rotation.from_rotvec([0, 0, 0.008]).as_matrix()
    camera = observations[0].views[0].camera
    turned = replace(camera, rotation=camera.rotation @ turn, translation=-camera.rotation @ turn @ camera.centre)
    faulty = [
        replace(now, views=(replace(now.views[0], camera=turned), before.views[1], *now.views[2:]))
        for before, now in itertools.pairwise(observations)
    ]
    first, second, tracker = both_passes(rig, faulty)
    alignment = tracker._room.alignment.values
    assert alignment[0, 2] == pytest.approx(-0.008, abs=0.003)
    assert alignment[1, 3] == pytest.approx(-1 / 15, abs=0.02)
    assert errors_m(second, truth).mean() < 0.9 * errors_m(first, truth).mean()


def test_keeps_gaps_and_single_frames_as_they_are():
    rig, observations, _ = filmed()
    first, second, _ = both_passes(rig, with_masks(observations[:12], np.zeros_like, frames=[0, 1, 4, 5, 6, 8, 9]))
    assert [(e.time_s, [p.id for p in e.people]) for e in second] == [
        (e.time_s, [p.id for p in e.people]) for e in first
    ]
    assert any(estimate.people for estimate in second)


def test_mends_a_lost_arm_backwards_from_where_it_was_found():
    rig, observations, truth = filmed()
    tracker = ContourTracker(rig, Settings())
    tracker.prepare_refinement()
    for observation in observations[:20]:
        tracker.track(observation)
    for pose in tracker._journal.stretches[0].poses[:10]:
        pose[18:22] = 1.2, 0.0, 0.0, -2.0
    assert errors_m(list(tracker.refine()), truth).max() < 0.1


def test_windows_give_what_one_solve_gives(monkeypatch):
    rig, observations, _ = filmed()
    whole = both_passes(rig, observations[:30])[1]
    monkeypatch.setattr(refinement, "REFINE", refinement.REFINE._replace(window_frames=12))
    for a, b in zip(whole, both_passes(rig, observations[:30])[1], strict=True):
        assert np.abs(a.people[0].joints - b.people[0].joints).max() < 0.01


def test_refining_must_be_announced():
    with pytest.raises(MocapError, match="prepare_refinement"):
        ContourTracker(filmed()[0], Settings()).refine()


@pytest.mark.parametrize("count", [1, 2, 3, 9])
def test_the_banded_step_equals_a_dense_one(count):
    random, size = np.random.default_rng(count), 4
    times_s, roots = np.cumsum(random.uniform(0.5, 1.5, count)), random.normal(size=(count, size, size))
    hessians, gradients = roots @ roots.transpose(0, 2, 1) + np.eye(size), random.normal(size=(count, size))
    features, jacobians = random.normal(size=(count, 5)), random.normal(size=(count, 5, size))
    dense, slope = (
        np.einsum("tij,tu->tiuj", hessians, np.eye(count)).reshape(count * size, -1),
        gradients.ravel().copy(),
    )
    for t in range(count - 2):
        stencil = 2 * np.polyfit(times_s[t : t + 3], np.eye(3), 2)[0]
        acceleration, rows = stencil @ features[t : t + 3], np.zeros((5, count, size))
        rows[:, t : t + 3] = np.einsum("t,tfp->ftp", stencil, jacobians[t : t + 3])
        weights = (
            (times_s[t + 2] - times_s[t])
            / 2
            / REFINE.nominal_step_s
            / (1 + (acceleration / REFINE.acceleration_outlier_spreads) ** 2)
        )
        dense += rows.reshape(5, -1).T * weights @ rows.reshape(5, -1)
        slope += rows.reshape(5, -1).T @ (weights * acceleration)
    step = smoothing_step(times_s, hessians, gradients, features, jacobians)
    assert np.allclose(step.ravel(), -np.linalg.solve(dense, slope))


@pytest.mark.parametrize("seed", range(5))
def test_the_cheapest_path_is_the_cheapest_of_all(seed):
    random = np.random.default_rng(seed)
    costs, switching = random.random((7, 2)), random.random(7)

    def total(path):
        return costs[np.arange(7), path].sum() + np.abs(np.diff(path)) @ np.minimum(switching[1:], switching[:-1])

    best = min(total(np.array(path)) for path in itertools.product((0, 1), repeat=7))
    assert total(refinement.cheapest_path(costs, switching)) == pytest.approx(best)
