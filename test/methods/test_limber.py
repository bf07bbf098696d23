import numpy as np

from mocap_ros.methods.figure import STANDING, rotation_matrix
from mocap_ros.methods.limber import JOINT_LINKS, TREE, Momentum, fit_skeleton, twists


def test_the_skeleton_passes_through_the_joints_of_a_bent_pose():
    skeleton, pose = fit_skeleton(1.8 * STANDING)
    for name, angle in (("pelvis_z", 2.5), ("left_shoulder_x", 1.2), ("left_elbow_y", -1.0), ("right_knee_y", 0.9)):
        pose[TREE.pose_names.index(name)] = angle
    joints = TREE.forward(skeleton.offsets, pose).origins[JOINT_LINKS]
    skeleton, pose = fit_skeleton(joints)
    np.testing.assert_allclose(TREE.forward(skeleton.offsets, pose).origins[JOINT_LINKS], joints, atol=0.005)


def test_twists_match_finite_differences():
    skeleton, pose = fit_skeleton(1.8 * STANDING)
    random = np.random.default_rng(0)
    pose, step = pose + random.normal(0, 0.5, pose.shape), random.normal(0, 1e-7, pose.shape)
    frames, moved = TREE.forward(skeleton.offsets, pose), TREE.forward(skeleton.offsets, pose + step)
    v, w = np.split(twists(frames) @ step, 2, axis=1)
    before, after = (at.origins + at.rotations @ (0.1, 0.2, 0.3) for at in (frames, moved))
    np.testing.assert_allclose(v + np.cross(w, before), after - before, atol=1e-11)


def test_a_steady_spin_is_predicted_through_many_turns():
    momentum = Momentum(np.zeros(TREE.pose_size), 0.0)
    momentum.advance(0.3 * np.eye(TREE.pose_size)[5], 0.03)
    for frame in range(2, 60):
        momentum.advance(momentum.predict(0.03 * frame, 1.0)[0], 0.03 * frame)
        assert abs(momentum.pose[5]) <= np.pi
    np.testing.assert_allclose(rotation_matrix(momentum.pose[3:6]), rotation_matrix([0, 0, 0.3 * 59]), atol=1e-6)


def test_a_correction_of_the_first_pose_is_not_carried_on_as_motion():
    momentum = Momentum(np.zeros(TREE.pose_size), 1.0)
    momentum.advance(np.full(TREE.pose_size, 0.05), 1.0)
    np.testing.assert_allclose(momentum.predict(1.08, 1.0)[0], 0.05)
