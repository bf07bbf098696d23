import numpy as np
import pytest

from benchmarks.textured_ball import (
    CENTRE,
    RADIUS_M,
    close_cameras,
    covered_share,
    match_ball,
    matching_errors_px,
    photograph,
)
from mocap_ros.methods.metaballs._stereo.patches import fit_patches, patch_centres
from mocap_ros.methods.metaballs._stereo.surface import foerstner_points, match_surface, stereo_cameras
from mocap_ros.methods.metaballs._stereo.tracking import SurfaceTracker, is_locally_uniform
from mocap_ros.rig.camera import Camera
from mocap_ros.rig.rig import Rig
from mocap_ros.rig.volume import Volume

CAMERAS = close_cameras()
VOLUME = Volume((-1, -1, 0), (1, 1, 2))


def off_the_ball_m(points):
    return np.abs(np.linalg.norm(points - CENTRE, axis=1) - RADIUS_M)


@pytest.mark.parametrize(
    "cameras",
    [CAMERAS, CAMERAS[:2], [CAMERAS[0], CAMERAS[1].resized((170, 170)), CAMERAS[2].resized((240, 240))]],
    ids=["three", "two", "unequal sizes"],
)
@pytest.mark.slow
def test_a_curved_surface_is_matched_densely_to_a_fraction_of_a_pixel(cameras):
    surface = match_ball(cameras, noise=2.0)
    assert covered_share(surface) > 0.85
    assert matching_errors_px(surface).mean() < 0.15
    assert off_the_ball_m(surface.intersect(*surface.matched())).mean() < 0.005


@pytest.mark.slow
def test_patches_thin_the_cloud_and_lower_its_noise():
    surface = match_ball(CAMERAS, noise=8.0)
    raw, thinned = surface.intersect(*surface.matched()), patch_centres(surface)
    assert 0.15 < len(thinned) / len(raw) < 0.3
    assert off_the_ball_m(thinned).mean() < 0.9 * off_the_ball_m(raw).mean()


@pytest.mark.parametrize("fault", ["no texture", "unrelated images", "empty regions"])
@pytest.mark.slow
def test_images_without_correspondences_give_no_points(fault):
    random = np.random.default_rng(0)
    images, masks = zip(*(photograph(camera, random, 2.0) for camera in CAMERAS), strict=True)
    if fault == "no texture":
        images = [np.full_like(image, 90) for image in images]
    elif fault == "unrelated images":
        images = [random.integers(0, 255, image.shape, np.uint8) for image in images]
    else:
        masks = [np.zeros_like(mask) for mask in masks]
    surface = match_surface(CAMERAS, images, masks, (1.5, 5.0))
    assert patch_centres(surface).shape == (0, 3)
    assert len(SurfaceTracker().follow(surface, 0.0).ids) == 0


def test_foerstner_points_are_corners_and_not_edges():
    image = np.zeros((90, 90), np.float32)
    image[30:60, 30:60] = 100
    found = 3 * foerstner_points(image, np.full((90, 90), 255, np.uint8), 3)
    to_corners = np.abs(found[:, None] - [(30, 30), (30, 59), (59, 30), (59, 59)]).max(axis=2)
    assert (to_corners.min(axis=0) <= 3).all()
    assert (to_corners.min(axis=1) <= 3).all()


@pytest.mark.slow
def test_patches_drop_a_lone_mismatch_and_do_not_bridge_a_step_in_depth():
    rows, columns = np.indices((12, 12))
    true = 3.0 + 0.004 * rows + 0.3 * (columns > 6)
    ranges = true.copy()
    ranges[4, 2] += 0.5
    fitted = fit_patches(ranges)
    assert np.isnan(fitted[4, 2])
    assert np.isfinite(fitted).sum() == 35
    assert np.nanmax(np.abs(fitted - true)) < 0.001


@pytest.mark.slow
def test_trajectories_give_the_velocity_and_acceleration_of_a_moving_surface():
    velocity, acceleration, tracker, fields = np.array([0.3, 0.4, 0.0]), np.array([0, 0, 6.0]), SurfaceTracker(), []
    for frame, time_s in enumerate((0.0, 0.04, 0.08)):
        centre = CENTRE + velocity * time_s + acceleration * time_s**2 / 2
        fields.append(tracker.follow(match_ball(CAMERAS, 1.0, centre, frame), time_s))
    assert len(np.intersect1d(fields[1].ids, fields[2].ids)) > 80
    assert np.isnan(fields[1].accelerations).all()
    np.testing.assert_allclose(np.median(fields[2].velocities, axis=0), velocity + 0.06 * acceleration, atol=0.03)
    np.testing.assert_allclose(np.nanmedian(fields[2].accelerations, axis=0), acceleration, atol=0.8)


def test_a_point_that_leaves_its_neighbours_fails_but_a_part_that_moves_together_does_not():
    positions = np.random.default_rng(0).uniform(0, 0.2, (60, 3))
    positions[40:] += 1.0
    steps = np.zeros((60, 3))
    steps[40:], steps[3], steps[5] = 0.1, 0.1, np.nan
    assert np.flatnonzero(~is_locally_uniform(positions, steps)).tolist() == [3, 5]


def test_the_close_cameras_are_picked_out_of_a_wide_rig():
    opposite = Camera("far", (200, 200), CAMERAS[0].matrix, translation=(0, -4, 1))
    assert sorted(stereo_cameras(Rig((opposite, *CAMERAS), VOLUME))) == [1, 2, 3]
    assert sorted(stereo_cameras(Rig((CAMERAS[0], opposite, CAMERAS[1]), VOLUME))) == [0, 2]
    assert stereo_cameras(Rig((CAMERAS[0], opposite), VOLUME)) == ()


@pytest.mark.parametrize("cameras", [CAMERAS, CAMERAS[1::-1], CAMERAS[::2]], ids=["three", "leftward", "upward"])
def test_semi_global_matching_finds_the_surface_whichever_way_the_baseline_runs(cameras):
    random = np.random.default_rng(0)
    images, masks = zip(*(photograph(camera, random, 2.0) for camera in cameras), strict=True)
    surface = match_surface(cameras, images, masks, (1.5, 5.0), matcher="sgbm")
    assert covered_share(surface) > 0.8 and np.median(matching_errors_px(surface)) < 0.4
    assert np.median(off_the_ball_m(surface.intersect(*surface.matched()))) < 0.012
    empty = match_surface(cameras, images, [0 * mask for mask in masks], (1.5, 5.0), matcher="sgbm")
    assert not len(empty.matched()[0])
