import numpy as np
import pytest
from methods.posed_hulls import FIGURE, joints_of, pose_of

from mocap_ros.body.joints import JOINT, frames_from_joints
from mocap_ros.errors import MocapError
from mocap_ros.methods.figure import (
    complete_joints,
    fit_figure,
    joints_and_rotations,
    nearest_rotation,
    rotation_matrix,
    turned_back,
)


@pytest.mark.parametrize("waist", ["", "xyz"])
def test_a_fitted_figure_passes_through_any_pose_and_keeps_the_frame_convention(waist):
    random = np.random.default_rng(0)
    for _ in range(10):
        pose = random.uniform(np.maximum(FIGURE.lower, -1.7), np.minimum(FIGURE.upper, 1.7))
        hinges = [
            FIGURE.tree.pose_names.index(f"{side}_{j}_y") for side in ("left", "right") for j in ("elbow", "knee")
        ]
        pose[hinges] = np.copysign(np.maximum(np.abs(pose[hinges]), 0.4), pose[hinges])
        figure, fitted = fit_figure(joints_of(pose), waist)
        joints, rotations = joints_and_rotations(figure.frames(fitted))
        np.testing.assert_allclose(joints, joints_of(pose), atol=1e-6)
        np.testing.assert_allclose(rotations, frames_from_joints(joints), atol=1e-6)
        assert figure.stature_m == pytest.approx(1.75)


def test_missing_joints_are_placed_on_a_turned_trunk():
    true = joints_of(pose_of(pelvis_z=2.5, x=1.0))
    given = true.copy()
    given[[JOINT["pelvis"], JOINT["neck"], JOINT["head"], JOINT["left_wrist"]]] = np.nan
    completed = complete_joints(given)
    np.testing.assert_allclose(completed[:3], true[:3], atol=0.03)
    forearms = [np.linalg.norm(joints[5] - joints[4]) for joints in (completed, true)]
    assert forearms[0] == pytest.approx(forearms[1], abs=0.005)


def test_a_first_pose_without_a_trunk_or_with_a_collapsed_bone_is_refused():
    joints = joints_of(pose_of())
    with pytest.raises(MocapError, match="trunk"):
        complete_joints(np.where(np.arange(15)[:, None] < 2, joints, np.nan))
    joints[5] = joints[4]
    with pytest.raises(MocapError, match="left_wrist and left_elbow"):
        complete_joints(joints)


def test_a_first_pose_in_millimetres_is_refused():
    with pytest.raises(MocapError, match="metres"):
        complete_joints(1000 * joints_of(pose_of()))


def test_the_nearest_rotation_to_a_reflection_is_no_reflection():
    np.testing.assert_allclose(nearest_rotation(np.diag([3.0, 2.0, -1.0])), np.eye(3), atol=1e-12)


def test_turning_back_keeps_the_rotation():
    turn = np.array([0.3, -0.2, 3.4])
    assert np.linalg.norm(turned_back(turn)) < np.pi
    np.testing.assert_allclose(rotation_matrix(turned_back(turn)), rotation_matrix(turn), atol=1e-12)
