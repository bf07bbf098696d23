import numpy as np
import pytest
from results.figures import dancer, frames, posed
from scipy.spatial.transform import Rotation

from mocap_ros.body.angles import ANGLE_NAMES, joint_angles_deg
from mocap_ros.body.joints import JOINT, LIMBS, frames_from_joints
from mocap_ros.body.rotations import AngleSequences, angle_between, axis_vector, from_quaternions, to_quaternions

HALF_TURNS = Rotation.from_rotvec(np.pi * np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [0.6, -0.8, 0]]))
TURNS = Rotation.concatenate([Rotation.from_quat(np.random.default_rng(0).normal(size=(200, 4))), HALF_TURNS])


def test_quaternions_agree_with_scipy_also_at_half_turns():
    quaternions = to_quaternions(TURNS.as_matrix())
    assert np.abs((quaternions * TURNS.as_quat()).sum(axis=1)) == pytest.approx(1)
    assert from_quaternions(3 * quaternions) == pytest.approx(TURNS.as_matrix())
    assert np.isnan(from_quaternions(np.zeros(4))).all()
    assert np.isnan(to_quaternions(np.full((3, 3), np.nan))).all()


@pytest.mark.parametrize("sequence", ["z x y", "-y x z", "-z x z", "z -x -z", "-z -x -y", "x z -y"])
def test_angles_compose_to_their_rotation_also_at_singularities(sequence):
    def composed(angles):
        a, b, c = (Rotation.from_rotvec(angles[:, [i]] * axis_vector(axis)) for i, axis in enumerate(sequence.split()))
        return (a * b * c).as_matrix()

    singular = np.array(
        [[0.4, middle + near, -1.1] for middle in np.pi / 2 * np.arange(-1, 3) for near in (0, 1e-10, 1e-7)]
    )
    rotations = np.concatenate([TURNS.as_matrix(), composed(singular)])
    angles = AngleSequences([sequence]).angles(rotations[:, None])[:, 0]
    assert composed(angles) == pytest.approx(rotations, abs=1e-8)


def test_all_frames_are_the_worlds_for_a_person_upright_with_hanging_arms():
    assert frames_from_joints(posed()[0]) == pytest.approx(np.tile(np.eye(3), (15, 1, 1)))


def test_bent_limbs_give_back_the_frames_that_posed_them():
    track = dancer(frames(40, 5))
    segments = [joint for limb in LIMBS.values() for joint in limb[:2]]
    assert frames_from_joints(track.joints)[:, segments] == pytest.approx(track.rotations[:, segments], abs=1e-9)


def test_frames_of_any_points_are_rotations_and_turn_with_the_body():
    joints = np.random.default_rng(1).normal(size=(200, 15, 3))
    found, turn = frames_from_joints(joints), TURNS[0].as_matrix()
    assert found @ found.swapaxes(-1, -2) == pytest.approx(np.broadcast_to(np.eye(3), found.shape), abs=1e-9)
    assert np.linalg.det(found) == pytest.approx(1)
    assert frames_from_joints(joints @ turn.T + 5) == pytest.approx(turn @ found, abs=1e-9)


@pytest.mark.parametrize("lift", [(np.pi / 2, 0, 0), (0, -np.pi / 2, 0), (1.5, -2.0, 0), (0, -np.pi, 0)])
def test_a_straight_arm_takes_no_twist_wherever_it_points(lift):
    joints, rotations = posed({"left_shoulder": lift})
    assert frames_from_joints(joints) == pytest.approx(rotations, abs=1e-6)


@pytest.mark.parametrize(
    ("root", "middle", "sign"), [("left_hip", "left_knee", 1), ("right_shoulder", "right_elbow", -1)]
)
def test_a_hyperextended_limb_does_not_turn_half_round(root, middle, sign):
    for bend in np.radians(np.arange(-15, 30, 0.5)):
        joints, rotations = posed({middle: (0, sign * bend, 0)})
        assert angle_between(frames_from_joints(joints), rotations)[JOINT[root]] < 0.01, np.degrees(bend)


def test_a_missing_wrist_spoils_only_its_arm():
    joints = posed()[0]
    joints[JOINT["left_wrist"]] = np.nan
    assert np.flatnonzero(np.isnan(frames_from_joints(joints)).any(axis=(1, 2))).tolist() == list(LIMBS["left_arm"])


@pytest.mark.parametrize(
    ("angle", "joint", "axis"),
    [
        ("pelvis_left_rotation", "pelvis", "z"),
        ("pelvis_anterior_tilt", "pelvis", "y"),
        ("pelvis_right_obliquity", "pelvis", "x"),
        ("trunk_flexion", "neck", "y"),
        ("trunk_right_bend", "neck", "x"),
        ("neck_left_rotation", "head", "z"),
        ("left_shoulder_flexion", "left_shoulder", "-y"),
        ("left_shoulder_abduction", "left_shoulder", "x"),
        ("right_shoulder_abduction", "right_shoulder", "-x"),
        ("right_shoulder_internal_rotation", "right_shoulder", "z"),
        ("left_elbow_flexion", "left_elbow", "-y"),
        ("right_hip_flexion", "right_hip", "-y"),
        ("right_hip_abduction", "right_hip", "-x"),
        ("left_hip_internal_rotation", "left_hip", "-z"),
        ("right_knee_flexion", "right_knee", "y"),
        ("left_ankle_dorsiflexion", "left_ankle", "-y"),
    ],
)
def test_each_anatomical_angle_has_its_sense_and_moves_alone(angle, joint, axis):
    degrees = 130 if "shoulder" in angle else 40
    rotations = posed({joint: np.radians(degrees) * axis_vector(axis)})[1]
    expected = [
        degrees if name == angle else np.nan if "ankle" in name or "forearm" in name else 0 for name in ANGLE_NAMES
    ]
    assert joint_angles_deg(rotations[None])[0] == pytest.approx(expected, abs=1e-6, nan_ok=True)
