from dataclasses import replace

import numpy as np
import pytest
from methods.posed_hulls import FIGURE, PARTS, error_m, hull_of, joints_of, observe, pose_of, ring

from mocap_ros.errors import MocapError
from mocap_ros.methods.forces.acquisition import UNREACHED, fit_ellipsoid, grow_regions, measure_parts
from mocap_ros.methods.forces.dynamics import joint_space
from mocap_ros.methods.forces.sensor import VoxelSensor
from mocap_ros.methods.forces.springs import nearest_parts, spring_loads
from mocap_ros.methods.forces.tracker import SpringBody
from mocap_ros.methods.parts import PART, Parts
from mocap_ros.rig.rig import Rig
from mocap_ros.rig.volume import Volume
from mocap_ros.settings.forces import ForcesSettings
from mocap_ros.tracking.interface import View
from mocap_ros.vision.hull import Hull

NO_SPAN = np.zeros(3)
NO_VOXELS = Hull(np.empty((0, 3), np.float32), 0.05)


def aligned(start, hull, elapsed_s=0.1, **changes):
    body = SpringBody(joints_of(start), hull_of(start))
    body.figure, body.pose = FIGURE, start.copy()
    body.align(hull, elapsed_s, ForcesSettings(**{"iterations": 40, **changes}))
    return body.pose


def entry(pose, name):
    return pose[FIGURE.tree.pose_names.index(name)]


@pytest.mark.parametrize("fisheye", [False, True])
def test_look_up_tables_carve_as_direct_projection_does_also_after_a_change_of_resolution(fisheye):
    rig, random = ring(fisheye=fisheye), np.random.default_rng(0)
    sensor, centres = VoxelSensor(rig, 0.1), (np.indices((30, 30, 25)).reshape(3, -1).T - (15, 15, 0) + 0.5) * 0.1
    for size in ((320, 240), (160, 120)):
        views = [View(c.resized(size), np.uint8(255) * (random.random(size[::-1]) < 0.8)) for c in rig.cameras[:4]]
        seen = np.array([view.camera.sees(centres) for view in views])
        pixels = [np.rint(v.camera.project(centres)).astype(int).clip(0, np.subtract(size, 1)) for v in views]
        lit = np.array([view.mask[at[:, 1], at[:, 0]] > 0 for view, at in zip(views, pixels, strict=True)])
        hull = sensor.sense([*views, None], np.array([-1.49, -1.49, -1]), np.array([1.49, 1.49, 2.49]))
        assert not seen.all()
        np.testing.assert_allclose(hull.points, centres[(lit | ~seen).all(axis=0) & (seen.sum(axis=0) >= 3)], atol=1e-6)


def test_tables_too_large_to_hold_are_refused_with_the_setting_to_change():
    with pytest.raises(MocapError, match=r"forces\.voxel_m"):
        VoxelSensor(Rig(ring().cameras, Volume((-50, -50, 0), (50, 50, 3))), 0.01)


def test_regions_grow_into_every_part_but_not_into_a_phantom():
    pose = pose_of()
    body, capsules = hull_of(pose), PARTS.placed(FIGURE.frames(pose))
    phantom = np.add(np.indices((3, 3, 3)).reshape(3, -1).T, (14.5, 0.5, 45.5)) * 0.025
    regions = grow_regions(Hull(np.concatenate([body.points, phantom]), 0.025), capsules, NO_SPAN)
    assert (regions[-27:] == UNREACHED).all() and (regions[:-27] != UNREACHED).mean() > 0.99
    assert set(regions) - {UNREACHED} == set(PART.values())


def test_an_ellipsoid_is_recovered_from_its_voxels():
    cells = (np.indices((50, 50, 50)).reshape(3, -1).T - 24.5) * 0.01
    axes = np.array([[0.6, 0.8, 0], [-0.8, 0.6, 0], [0, 0, 1]])
    found = fit_ellipsoid(1 + cells[np.linalg.norm(cells @ axes.T / (0.06, 0.2, 0.12), axis=1) < 1], 0.01)
    np.testing.assert_allclose([*found.centre, *found.semi_axes], [1, 1, 1, 0.06, 0.12, 0.2], atol=0.002)
    assert found.reach(axes[1]) == pytest.approx(0.2, abs=0.002)


@pytest.mark.parametrize("guess", [0.9, 1.1])
def test_acquisition_corrects_a_wrong_guess_of_the_limbs_thickness(guess):
    pose, limbs = pose_of(), [PART["left_upper_arm"], PART["right_thigh"]]
    parts, _ = measure_parts(
        hull_of(pose, 0.0125), Parts(PARTS.links, PARTS.ends * (1, 1, 1, guess)), FIGURE.frames(pose)
    )
    np.testing.assert_allclose(parts.ends[limbs, :, 3], PARTS.ends[limbs, :, 3], rtol=0.07)


def test_one_load_for_each_part_gives_the_torques_and_inertia_of_all_its_springs():
    frames, tree = FIGURE.frames(pose_of()), FIGURE.tree
    capsules = PARTS.placed(frames)
    voxels = np.random.default_rng(1).normal(frames.origins, 0.1, (10, 16, 3)).reshape(-1, 3)
    start, axis = capsules[:, 0], capsules[:, 1] - capsules[:, 0]
    along = (((voxels[:, None] - start[:, :3]) * axis[:, :3]).sum(2) / (axis[:, :3] ** 2).sum(1)).clip(0, 1)
    anchors = start + along[..., None] * axis
    gaps = np.linalg.norm(voxels[:, None] - anchors[..., :3], axis=2) - anchors[..., 3]
    pulling = np.flatnonzero(gaps.min(axis=1) < 0.08)
    parts = gaps.argmin(axis=1)[pulling]
    jacobians = tree.jacobian(frames, PARTS.links[parts], anchors[pulling, parts, :3])

    loads = spring_loads(voxels.T.copy(), capsules, NO_SPAN, 0.08, False, 0.0)
    assert loads.mass.tolist() == np.bincount(parts, minlength=len(PART)).tolist() and len(pulling) < len(voxels)
    core = 0.1 * (loads.mass * capsules[:, 0, 3] ** 2)[:, None, None] * np.eye(3)
    inertia, torques = joint_space(tree, frames, PARTS.links, replace(loads, inertia=loads.inertia - core), True)
    forces = voxels[pulling] - anchors[pulling, parts, :3]
    np.testing.assert_allclose(torques, np.einsum("nid,ni->d", jacobians, forces), atol=1e-8)
    np.testing.assert_allclose(inertia, np.einsum("nid,nie->de", jacobians, jacobians), atol=1e-8)
    assert not joint_space(tree, frames, PARTS.links, loads, False)[0][:6, 6:].any()


@pytest.mark.parametrize("limbs_pull_torso", [True, False])
def test_an_upper_arm_without_voxels_is_placed_by_its_forearm(limbs_pull_torso):
    start, true = pose_of(left_elbow_y=-1.0), pose_of(left_shoulder_x=1.45, left_shoulder_y=-0.2, left_elbow_y=-1.0)
    hull = hull_of(true, without=[PART["left_upper_arm"]])
    parts, _ = nearest_parts(hull.points.T.astype(float, order="C"), PARTS.placed(FIGURE.frames(true)), NO_SPAN)
    hull = Hull(hull.points[parts != PART["left_upper_arm"]], hull.voxel_m)
    assert error_m(joints_of(start), true)[4] > 0.1
    assert error_m(joints_of(aligned(start, hull, limbs_pull_torso=limbs_pull_torso)), true)[4] < 0.03


def test_a_straight_limb_neither_spins_nor_sticks():
    straight, bent = pose_of(left_elbow_y=0, left_knee_y=0), pose_of(left_elbow_y=-0.4, left_knee_y=0.3)
    held = aligned(straight, hull_of(straight))
    assert abs(entry(held, "left_shoulder_z")) < 0.1 and abs(entry(held, "left_hip_z")) < 0.1
    assert error_m(joints_of(aligned(straight, hull_of(bent))), bent).max() < 0.03


def test_joint_and_velocity_limits_hold():
    assert entry(aligned(pose_of(left_knee_y=0), hull_of(pose_of(left_knee_y=-0.3))), "left_knee_y") == 0
    assert aligned(pose_of(), hull_of(pose_of(x=0.1)), 0.01, max_speed_m_s=2.0)[0] == pytest.approx(0.02)


def test_an_arm_inside_the_torso_is_pushed_out():
    start = pose_of(left_shoulder_x=-0.25, left_elbow_y=0)
    torso = hull_of(start, without=[PART["left_upper_arm"], PART["left_forearm"]])
    free, pushed = (joints_of(aligned(start, torso, collision_stiffness=k))[4] for k in (0.0, 10.0))
    contact_m = 0.9 * (PARTS.ends[PART["torso"], 0, 3] + PARTS.ends[PART["left_upper_arm"], 1, 3])
    assert np.hypot(*free[:2]) + 0.02 < contact_m == pytest.approx(np.hypot(*pushed[:2]), abs=0.01)


def test_without_voxels_the_pose_stays_and_nobody_is_reported():
    start = pose_of()
    np.testing.assert_allclose(aligned(start, NO_VOXELS), start, atol=1e-9)
    assert SpringBody(joints_of(start), hull_of(start)).person(NO_VOXELS, 0.1) is None


def test_a_box_outside_the_volume_holds_no_voxels():
    rig = ring()
    hull = VoxelSensor(rig, 0.05).sense(observe(rig, pose_of(), 0.0).views, np.full(3, 50.0), np.full(3, 52.0))
    assert hull.points.shape == (0, 3)
