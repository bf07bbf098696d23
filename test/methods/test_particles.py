import numpy as np
import pytest
from methods.posed_hulls import FIGURE, PARTS, joints_of, mask_of, observe, pose_of, ring, spheres_of

from mocap_ros.methods.figure import fit_figure
from mocap_ros.methods.particles.drawing import covered_sums, draw, sampled_sums
from mocap_ros.methods.particles.filter import MonteCarloFilter
from mocap_ros.methods.particles.matching import core_weights, likelihoods, make_target
from mocap_ros.methods.particles.model import Model, average_model, measured
from mocap_ros.methods.particles.tracker import MEASURING_HEIGHT_PX, ParticlesTracker
from mocap_ros.methods.parts import Parts
from mocap_ros.settings import Settings
from mocap_ros.settings.particles import ParticlesSettings

UNLIMITED = np.full(7, -np.inf), np.full(7, np.inf)


def target_of(camera, pose, height=64):
    return make_target(camera, mask_of(camera, spheres_of(pose)), PARTS.placed(FIGURE.frames(pose)), 1.75, height, 3.0)


def test_runs_cover_the_union_of_all_discs_even_end_on_level_or_off_the_window():
    camera, random = ring().cameras[0], np.random.default_rng(0)
    window, shape, fine = np.array([120.0, 80.0, 2.0, 340.0]), (40, 40), 16
    x, y = np.meshgrid((np.arange(40 * fine) + 0.5) / fine, np.arange(40) + 0.5)
    for _ in range(4):
        capsules = np.concatenate([random.normal((0, 0, 0.9), 0.3, (5, 2, 3)), random.uniform(0.02, 0.1, (5, 2, 1))], 2)
        capsules[0, 1, :3] = capsules[0, 0, :3] + 0.05 * (capsules[0, 0, :3] - camera.centre)
        capsules[1, 1] = capsules[1, 0] + (*0.4 * camera.rotation[0], 0)
        depths = capsules[..., :3] @ camera.rotation[2] + camera.translation[2]
        discs = np.dstack([(camera.project(capsules[..., :3]) - window[:2]) / 2, capsules[..., 3] * 170 / depths])
        inside = np.zeros(x.shape, bool)
        for u, v, radius in np.linspace(discs[:, 0], discs[:, 1], 100).reshape(-1, 3):
            inside |= (x - u) ** 2 + (y - v) ** 2 < radius**2
        coverage, values = draw(camera.packed, window, shape, capsules), random.normal(size=shape)
        assert np.abs(coverage - inside.reshape(40, 40, fine).mean(axis=2)).sum() < 0.015 * coverage.sum()
        sums = covered_sums(camera.packed, window, values, np.array([capsules, capsules[::-1]]))
        np.testing.assert_allclose(sums, (values * coverage).sum())


def test_a_body_behind_the_camera_draws_nothing_and_has_no_target():
    camera = ring().cameras[0]
    behind = np.array([[[*2 * camera.centre, 0.1], [*3 * camera.centre, 0.1]]])
    assert not draw(camera.packed, np.array([0, 0, 8.0, 340]), (30, 40), behind).any()
    assert make_target(camera, np.zeros((240, 320), np.uint8), behind, 1.7, 64, 3.0) is None


def test_the_core_of_a_thin_limb_weighs_as_much_as_that_of_the_trunk():
    inside = np.zeros((80, 80), bool)
    inside[5:75, 10:41] = inside[5:75, 60:65] = True
    to_silhouette, core = core_weights(inside)
    assert core[40, 25] == core[40, 62] == 1 and core[40, 10] < 0.1 and core[40, 17] == pytest.approx(0.5, abs=0.05)
    assert not core[~inside].any() and not to_silhouette[inside].any() and to_silhouette[40, 5] == 5


def test_the_distance_is_least_at_the_true_pose_and_parts_add_up():
    target = target_of(ring().cameras[0], pose_of())
    bodies = np.array([PARTS.placed(FIGURE.frames(pose_of(left_shoulder_x=x))) for x in (1.1, 1.2, 1.4, 1.0)])
    true, near, far, other_way = distances = target.distances(bodies)
    assert 0 < true < min(near, other_way) and near < far and true < 0.1 * target.uncovered
    added = target.beside(np.delete(bodies[0], [2, 3], axis=0)).distances(bodies[:, 2:4].copy())
    np.testing.assert_allclose(added, distances, atol=0.002 * target.uncovered)


def test_likelihoods_are_a_product_of_gaussians_with_the_asked_survival():
    distances = np.random.default_rng(1).uniform(1, 2, (3, 500))
    weights = likelihoods(distances, 0.2)
    assert np.corrcoef(np.log(weights), (distances**2).sum(axis=0))[0, 1] == pytest.approx(-1)
    assert 1 / (weights @ weights) == pytest.approx(100, rel=0.05)
    np.testing.assert_allclose(likelihoods(np.zeros((2, 4)), 0.01), 0.25)


def test_the_state_model_keeps_the_second_difference_zero_within_limits():
    particles = MonteCarloFilter(np.zeros(7), 3, 0)
    particles.now = particles.now + 0.1
    for expected in (0.2, 0.3):
        particles.predict(np.zeros(7), *UNLIMITED, momentum=1.0)
        np.testing.assert_allclose(particles.now, expected)
    particles.predict(np.ones(7), np.full(7, 0.35), np.full(7, 0.45), momentum=1.0)
    assert particles.now.min() == 0.35 and particles.now.max() == 0.45


def test_resampling_follows_the_weights_and_touches_only_its_entries():
    particles = MonteCarloFilter(np.zeros(7), 100, 0)
    particles.now += np.arange(100)[:, None]
    particles.before -= particles.now
    particles.resample(np.bincount([7, 42], [0.3, 0.7], 100), np.arange(7) == 6)
    assert particles.now[0, 6] == 42 and (particles.now[:, 6] == 42).sum() in (70, 71)
    assert (particles.now[:, 0] == np.arange(100)).all() and (particles.before == -particles.now).all()


def test_the_model_has_eleven_segments_and_measures_a_subjects_limbs():
    figure, pose = fit_figure(joints_of(pose_of()), waist_axes="xyz")
    average = average_model(figure)
    assert len(set(average.parts.links)) == 11 and (figure.tree.slots[1:] >= 0).any(axis=1).sum() == 10
    thick = average.parts.ends.copy()
    thick[5:, :, 3] += 0.01
    targets = [target_of(camera, pose_of(), MEASURING_HEIGHT_PX) for camera in ring().cameras]
    found = measured(Model(figure, Parts(average.parts.links, thick)), pose, targets)
    assert np.abs(found.parts.ends - average.parts.ends)[5:, :, 3].mean() < 0.005


def test_the_seed_decides_the_result():
    rig = ring()
    frames = [observe(rig, pose_of(x=0.02 * frame), frame / 30) for frame in range(3)]

    def joints(seed):
        tracker = ParticlesTracker(
            rig, Settings(particles=ParticlesSettings(count=50, seed=seed)), joints_of(pose_of())
        )
        return [tracker.track(frame) for frame in frames][-1].people[0].joints.tolist()

    assert joints(1) == joints(1) != joints(2)


def test_sixteen_bodies_at_a_time_give_the_exact_sums_to_within_their_rounding():
    camera, random = ring().cameras[0], np.random.default_rng(4)
    capsules = np.concatenate(
        [random.normal((0, 0, 0.9), 0.3, (37, 5, 2, 3)), random.uniform(0.03, 0.1, (37, 5, 2, 1))], 3
    )
    capsules[0, :, :, :3] = 2 * camera.centre
    capsules[1, 0, 1] = capsules[1, 0, 0] + (*0.4 * camera.rotation[0], 0)
    arguments = camera.packed, np.array([120.0, 80.0, 1.0, 340.0]), random.uniform(0.5, 1.5, (80, 70)), capsules
    np.testing.assert_allclose(sampled_sums(*arguments), covered_sums(*arguments), rtol=0.03)


def test_what_may_hide_a_person_costs_nothing_covered_or_not():
    camera, body = ring().cameras[0], PARTS.placed(FIGURE.frames(pose_of()))
    mask = mask_of(camera, spheres_of(pose_of()))
    mask[130:] = 128
    target = make_target(camera, mask, body, 1.75, 64, 3.0)
    lowest = int((130 - target.window[1]) / target.window[2]) + 1
    assert not target.cost[lowest:].any() and target.cost[:lowest].min() < 0 < target.cost[:lowest].max()
