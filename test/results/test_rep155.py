import io

import numpy as np
import pytest
import yourdfpy
from results.figures import dancer, frames, posed
from scipy.spatial.transform import Rotation

from mocap_ros.body import rep155
from mocap_ros.body.joints import JOINT, frames_from_joints
from mocap_ros.body.rotations import axis_vector
from mocap_ros.tracking.interface import Person

# REP-155's twenty joints: for each of our joints, their names and axes in order.
STANDARD = {
    "neck": {"waist": "y"},
    "head": {"r_head": "x", "y_head": "z", "p_head": "-y"},
    "left_shoulder": {"l_y_shoulder": "-z", "l_p_shoulder": "x", "l_r_shoulder": "z"},
    "right_shoulder": {"r_y_shoulder": "z", "r_p_shoulder": "-x", "r_r_shoulder": "-z"},
    "left_elbow": {"l_elbow": "-y"},
    "right_elbow": {"r_elbow": "-y"},
    "left_hip": {"l_y_hip": "-z", "l_p_hip": "x", "l_r_hip": "-y"},
    "right_hip": {"r_y_hip": "-z", "r_p_hip": "-x", "r_r_hip": "-y"},
    "left_knee": {"l_knee": "-y"},
    "right_knee": {"r_knee": "-y"},
}


def composed(transforms):
    poses = {"world": np.eye(4)}
    for parent, child, translation, rotation in transforms:
        step = np.eye(4)
        step[:3, :3], step[:3, 3] = Rotation.from_quat(rotation).as_matrix(), translation
        poses[child] = poses[parent] @ step
    return poses


def load(description):
    return yourdfpy.URDF.load(io.BytesIO(description.urdf.encode()), load_meshes=False)


def hard_people():
    random = np.random.default_rng(0)
    track = dancer(frames(10, 2), settling=True)
    yield from (track.person(3, frame) for frame in range(10))
    yield Person(3, *posed())  # both shoulders are singular
    yield Person(3, *posed({"left_hip": (np.pi / 2, 0, 0), "right_shoulder": (np.pi, 0, 0), "head": (0, 0, np.pi / 2)}))
    for _ in range(4):
        joints = posed()[0] + random.normal(0, 0.1, (15, 3))
        yield Person(3, joints, frames_from_joints(joints))
        yield Person(3, joints, Rotation.from_quat(random.normal(size=(15, 4))).as_matrix())


def test_composed_frames_are_the_persons_joints():
    names = rep155.frame_names(3)
    assert names[:5] == ["body_p3", "torso_p3", "head_p3", "l_shoulder_p3", "l_elbow_p3"]
    for person in hard_people():
        poses = composed(rep155.transforms(person))
        assert np.array([poses[name][:3, 3] for name in names]) == pytest.approx(person.joints, abs=1e-12)
        assert np.array([poses[name][:3, :3] for name in names]) == pytest.approx(person.rotations, abs=1e-12)


def test_an_independent_librarys_kinematics_of_the_urdf_reproduce_the_tf():
    description = rep155.BodyDescription(3)
    for number, person in enumerate(hard_people()):
        if description.update(person, number / 2):
            robot = load(description)
            assert robot.validate()
            assert sorted(robot.actuated_joint_names) == sorted(description.joint_names)
        states = dict(zip(description.joint_names, description.joint_positions, strict=True))
        robot.update_cfg(states)
        assert all(joint.limit.lower <= states[joint.name] <= joint.limit.upper for joint in robot.actuated_joints)
        on_tf = rep155.transforms(person) + description.helper_transforms()
        poses = composed(on_tf)
        assert sorted(transform.child for transform in on_tf) == sorted(robot.link_map)
        for name in robot.link_map:
            assert poses["body_p3"] @ robot.get_transform(name, "body_p3") == pytest.approx(poses[name], abs=1e-6)


@pytest.mark.parametrize("lift", [0.9, -0.3])
def test_a_pose_of_the_standard_model_comes_back_as_its_twenty_angles(lift):
    random = np.random.default_rng(1)
    angles = {name: random.uniform(-0.9, 0.9) for joints in STANDARD.values() for name in joints}
    angles |= {"l_p_shoulder": lift, "r_p_shoulder": 3 * abs(lift)}
    turns = {}
    for joint, axes in STANDARD.items():
        turn = Rotation.identity()
        for name, axis in axes.items():
            turn *= Rotation.from_rotvec(angles[name] * axis_vector(axis))
        turns[joint] = turn.as_rotvec()
    description = rep155.BodyDescription(1)
    description.update(Person(1, *posed(turns)), 0.0)
    states = dict(zip(description.joint_names, description.joint_positions, strict=True))
    assert len(angles) == 20
    assert states == pytest.approx({name: angles.get(name.removesuffix("_p1"), 0) for name in states}, abs=1e-4)
    assert {"y_head_p1", "l_p_hip_p1", "waist_p1", "r_y_shoulder_p1"} <= set(load(description).link_map)


def test_the_urdf_settles_on_the_measured_lengths_after_few_changes():
    track, description = dancer(frames(450, 15), settling=True), rep155.BodyDescription(1)
    changes = [time for frame, time in enumerate(track.times_s) if description.update(track.person(1, frame), time)]
    assert changes[0] == 0
    assert 2 <= len(changes) <= 4
    assert changes[-1] < 10
    robot = load(description)
    assert np.linalg.norm(robot.get_transform("l_knee_p1", "l_hip_p1")[:3, 3]) == pytest.approx(0.42, abs=0.01)


def test_a_joint_that_a_tracker_leaves_out_never_reaches_tf_as_nan():
    joints, rotations = posed()
    joints[JOINT["left_elbow"]] = np.nan
    person, description = Person(1, joints, rotations), rep155.BodyDescription(1)
    children = {transform.child for transform in rep155.transforms(person)}
    assert set(rep155.frame_names(1)) - children == {"l_elbow_p1", "l_wrist_p1"}
    description.update(person, 0.0)
    assert np.isfinite(description.joint_positions).all()
    assert "nan" not in description.urdf
