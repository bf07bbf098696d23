from collections import Counter
from dataclasses import replace

import cv2
import numpy as np
import pytest

from benchmarks.textured_ball import close_cameras
from mocap_ros.errors import MocapError
from mocap_ros.methods.figure import STANDING
from mocap_ros.methods.limber import JOINT_LINKS, TREE
from mocap_ros.methods.metaballs import fitting
from mocap_ros.methods.metaballs.field import Rays, measure
from mocap_ros.methods.metaballs.fitting import POSE, SHAPE
from mocap_ros.methods.metaballs.global_fit import _constant_speed, fit_globally
from mocap_ros.methods.metaballs.initialisation import scale_to_joints
from mocap_ros.methods.metaballs.model import SHAPE_NAMES, STATE_SIZE
from mocap_ros.methods.metaballs.outlines import mask_contour, refined_outlines, tangent_rays
from mocap_ros.methods.metaballs.skin import skin_mesh
from mocap_ros.methods.metaballs.tracker import MetaballsTracker
from mocap_ros.rig.rig import Rig
from mocap_ros.settings import Settings
from mocap_ros.settings.metaballs import MetaballsSettings
from mocap_ros.simulation.scene import Scene
from mocap_ros.simulation.virtual_rig import VirtualRig
from mocap_ros.tracking.interface import Observation, View

CAMERAS = close_cameras((300, 360), 480.0)
CAMERA = CAMERAS[0]
PIXELS = np.stack(np.meshgrid(*map(np.arange, CAMERA.size)), axis=-1).reshape(-1, 2)
LEFT_ARM = 1  # its group of balls


def posed(**angles):
    body, state = scale_to_joints(1.75 * STANDING)
    for name, angle in {"left_shoulder_x": 0.8, "right_shoulder_x": -0.8, "left_elbow_y": -0.6, **angles}.items():
        state[TREE.pose_names.index(name)] = angle
    return body, state


def field(balls, points):
    """Equations 3, 4 and 6, plainly: (N, groups)."""
    local = np.einsum("kij,nkj->nki", balls.matrices, points[:, None] - balls.centres)
    return np.add.reduceat(np.exp(-2 * (local**2).sum(axis=2)), balls.groups[:-1], axis=1)


def observe(body, state, cell_m=0.04):
    """Exact observations: points of the skin that face the camera, and rays that graze it."""
    balls = body.balls(state)
    vertices = skin_mesh(balls, cell_m)[0]
    normals = measure(balls, fitting.stereo_rays(CAMERA, vertices)).normals
    points = fitting.stereo_rays(
        CAMERA, vertices[(normals[:, 0] > 0.6) & (np.abs(field(balls, vertices).max(1) - 0.5) < 1e-3)]
    )
    points = Rays(*(column[np.abs(measure(balls, points).metres) < 1e-4] for column in points))
    rays = tangent_rays(CAMERA, PIXELS[::7])
    for _ in range(3):
        found = measure(balls, rays, within_m=0.01)
        near = np.abs(found.metres) < 0.01
        on_skin = rays.origins + found.ranges[:, None] * rays.directions - found.metres[:, None] * found.normals
        rays = tangent_rays(CAMERA, CAMERA.project(on_skin[near]))
    return fitting.join([points, rays])


def test_the_skin_mesh_is_closed_and_lies_where_the_field_is_a_half():
    body, state = posed()
    balls = body.balls(state)
    vertices, faces = skin_mesh(balls, 0.02)
    assert np.percentile(np.abs(field(balls, vertices).max(axis=1) - 0.5), 95) < 0.005
    edges = Counter(zip(faces.ravel(), np.roll(faces, -1, axis=1).ravel(), strict=True))
    assert all(edges[b, a] == count for (a, b), count in edges.items())
    a, b, c, d = vertices[faces.T]
    assert 0.055 < (np.cross(c - a, d - b) * a).sum() / 6 < 0.09  # an adult's volume, and so faces turned outward


def test_the_jacobian_in_pose_and_shape_matches_finite_differences():
    body, state = posed()
    random = np.random.default_rng(1)
    state += random.normal(0, 0.05, STATE_SIZE)
    rays = observe(body, state)
    jacobian = measure(body.balls(state), rays, STATE_SIZE).jacobian
    for column, step in enumerate(1e-5 * np.eye(STATE_SIZE)):
        ahead, behind = (measure(body.balls(state + sign * step), rays).metres for sign in (1, -1))
        misses = np.abs((ahead - behind) / 2e-5 - jacobian[:, column])
        assert np.abs(jacobian[:, column]).max() > 1e-3
        assert np.percentile(misses, 99) < 0.02 * np.abs(jacobian[:, column]).max(), column


def test_a_ray_is_inside_exactly_where_the_field_along_it_passes_a_half():
    body, state = posed()
    balls, rays = body.balls(state), tangent_rays(CAMERA, PIXELS[::61])
    metres = measure(balls, rays).metres
    near = np.flatnonzero((np.abs(metres) > 0.002) & (np.abs(metres) < 0.03))
    steps = np.arange(2.5, 3.7, 0.01)[:, None]
    peaks = np.array([field(balls, CAMERA.centre + steps * rays.directions[i]).max() for i in near])
    assert len(near) > 50
    np.testing.assert_array_equal(metres[near] < 0, peaks > 0.5)


def test_a_point_behind_a_limb_is_measured_to_the_side_that_the_camera_sees():
    body, state = posed(left_elbow_y=0.0)
    balls, middle = (
        body.balls(state),
        body.frames(state).origins[[TREE.index["left_elbow"], TREE.index["left_wrist"]]].mean(0),
    )
    away = (middle - CAMERA.centre) / np.linalg.norm(middle - CAMERA.centre)
    front, back = measure(balls, fitting.stereo_rays(CAMERA, middle + np.outer((-0.06, 0.06), away))).metres
    assert 0 < front < 0.04
    assert back == pytest.approx(front - 0.12, abs=0.005)


def test_a_masks_contour_lies_on_its_edge_and_not_on_the_image_border():
    mask = np.zeros(CAMERA.size[::-1], np.uint8)
    mask[100:, 100:200] = 255
    rays = mask_contour(CAMERA, mask, np.array([0, 0, 1.0]))
    columns, rows = CAMERA.project(rays.origins + rays.directions).T
    assert rows.max() < CAMERA.size[1] - 2
    assert set(columns[rows > 105].round(3)) == {99.5, 199.5}


def test_the_outline_of_an_arm_before_the_chest_is_drawn_to_the_image_edge():
    body, state = posed(left_shoulder_x=0.0, left_shoulder_y=-0.7, left_shoulder_z=-1.2, left_elbow_y=-1.5)
    balls = body.balls(state)
    is_body, is_arm = (
        np.isfinite(measure(balls, tangent_rays(CAMERA, PIXELS, group), within_m=0.0).metres)
        for group in (-1, LEFT_ARM)
    )
    image = cv2.cvtColor(
        (40 + 80 * is_body + 80 * is_arm).astype(np.uint8).reshape(CAMERA.size[::-1]), cv2.COLOR_GRAY2BGR
    )
    state[2] += 0.015
    rays = refined_outlines(View(CAMERA, None, cv2.GaussianBlur(image, (0, 0), 0.8)), body.balls(state))
    over_trunk = measure(balls, rays._replace(groups=np.zeros_like(rays.groups))).metres < -0.02
    inner = over_trunk & (rays.groups == LEFT_ARM)
    assert inner.sum() >= 8
    assert np.median(np.abs(measure(balls, rays).metres[inner])) < 0.003


def test_the_constant_speed_bands_equal_the_dense_normal_equations():
    random = np.random.default_rng(2)
    times_s, poses = np.cumsum(random.uniform(0.02, 0.06, 6)), random.normal(0, 0.3, (6, 7))
    differences = (
        2
        * np.diff(np.diff(np.eye(6), axis=0) / np.diff(times_s)[:, None], axis=0)
        / (times_s[2:] - times_s[:-2])[:, None]
    )
    dense = np.kron(differences.T @ differences, np.eye(7)) / 50**2
    bands, pull = _constant_speed(times_s, poses, 50.0)
    np.testing.assert_allclose(pull.ravel(), dense @ poses.ravel())
    for offset, band in enumerate(bands.reshape(len(bands), -1)):
        np.testing.assert_allclose(band[: 42 - offset], np.diag(dense, -offset), atol=1e-9)


@pytest.mark.parametrize("count", [1, 2, 5])
def test_the_global_fit_finds_the_shape_and_bridges_a_frame_without_observations(count):
    body, state = posed()
    true = np.tile(state, (count, 1))
    true[:, 1] += 0.02 * np.arange(count)
    thigh = TREE.pose_size + SHAPE_NAMES.index("thigh_width")
    true[:, thigh] += 0.2
    rays = [fitting.join([]) if frame == 2 else observe(body, at) for frame, at in enumerate(true)]
    tracked = np.hstack([true[:, POSE], np.tile(state[SHAPE], (count, 1))])
    tracked[:, 0] += 0.01
    tracked[2:3, 1] += 0.1
    fitted = fit_globally(body, np.arange(count) / 30, tracked, rays, state[SHAPE], MetaballsSettings())
    assert fitted[0, thigh] == pytest.approx(true[0, thigh], abs=0.04)
    assert np.abs(fitted[:, :3] - true[:, :3]).max() < 0.01


def test_clicks_that_are_wrong_in_depth_do_not_stretch_the_limbs():
    joints = 1.75 * STANDING
    joints[3:, 0] += np.random.default_rng(3).normal(0, 0.08, 12)
    body, state = scale_to_joints(joints)
    fitted = body.frames(state).origins[JOINT_LINKS]
    assert (
        np.linalg.norm(fitted - 1.75 * STANDING, axis=1).mean()
        < np.linalg.norm(joints - 1.75 * STANDING, axis=1).mean()
    )
    assert np.linalg.norm(fitted[4] - fitted[5]) == pytest.approx(
        1.75 * np.linalg.norm(STANDING[4] - STANDING[5]), rel=0.1
    )


def test_one_camera_is_refused_with_the_reason():
    with pytest.raises(MocapError, match=r"for stereo.*cam01"):
        MetaballsTracker(Rig.from_cameras([CAMERA]), Settings(), 1.75 * STANDING)


def test_a_ring_of_cameras_is_served_by_silhouettes_alone_and_says_so(caplog):
    side = replace(CAMERA, name="side", rotation=CAMERA.rotation @ [[0, 1, 0], [-1, 0, 0], [0, 0, 1]])
    ring = Rig.from_cameras([CAMERA, side])
    MetaballsTracker(ring, Settings())
    assert "only silhouettes" in caplog.text
    with pytest.raises(MocapError, match="for stereo"):
        MetaballsTracker(ring, Settings(metaballs=MetaballsSettings(silhouettes=False)))


def film(**scene):
    cameras = close_cameras((400, 400), 520.0)
    rig = VirtualRig(Scene(cameras=cameras, frame_rate_hz=15, motion="arms", **scene))
    truth = rig.truth.tracks[1]
    observations = [
        Observation(time_s, tuple(View(c, *rig.render(i, frame)[::-1]) for i, c in enumerate(cameras)))
        for frame, time_s in enumerate(truth.times_s)
    ]
    return rig.rig, observations, truth.joints


def limb_error_m(estimates, truth):
    return np.linalg.norm([estimate.people[0].joints for estimate in estimates] - truth, axis=2)[:, 3:].mean()


@pytest.mark.slow
def test_a_person_is_found_followed_through_dropped_frames_and_refined():
    rig, observations, truth = film(seed=1, duration_s=2.0, facing_deg=0)
    observations[5] = replace(observations[5], views=(None, *observations[5].views[1:]))
    observations[7] = replace(observations[7], views=(None, None, observations[7].views[2]))
    tracker = MetaballsTracker(rig, Settings())
    tracker.warm_up()
    tracker.prepare_refinement()
    tracked = [tracker.track(observation) for observation in observations]
    assert limb_error_m(tracked, truth) < 0.025
    assert len(tracked[-1].clouds["stereo"]) > 100
    assert limb_error_m(list(tracker.refine()), truth) < 0.025
    assert tracker.artefacts()["skin.ply"].startswith(b"ply\n")


@pytest.mark.slow
def test_a_back_is_not_taken_for_a_front_and_an_empty_room_holds_nobody():
    rig, observations, truth = film(seed=2, duration_s=0.2, facing_deg=180)
    empty = Observation(0.2, tuple(replace(view, mask=np.zeros_like(view.mask)) for view in observations[0].views))
    tracker = MetaballsTracker(rig, Settings())
    assert not tracker.track(replace(empty, time_s=-0.1)).people
    assert tracker.artefacts() == {}
    assert limb_error_m([tracker.track(observation) for observation in observations], truth) < 0.038
    assert not tracker.track(empty).people
    assert not tracker.track(Observation(0.3, (None, None, None))).people
