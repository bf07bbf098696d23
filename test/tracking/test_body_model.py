import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mocap_ros._numerics import cauchy, cholesky_solve, geman_mcclure
from mocap_ros.body import posing
from mocap_ros.body._shape_file import encode_shapes, read_shapes
from mocap_ros.body.kinematics import KinematicTree, Link
from mocap_ros.body.skeleton import POSE, POSE_SIZE, SPHERE, differentiate_body, empty_body, pose_body
from mocap_ros.body.template import MODEL, SHAPE_SIZE, rest_state, stature_of
from mocap_ros.errors import MocapError


def random_state(seed):
    random = np.random.default_rng(seed)
    state = rest_state() + np.r_[random.normal(0, 0.25, POSE_SIZE), random.normal(size=SHAPE_SIZE)]
    state[[POSE["left_elbow_z"], POSE["right_elbow_z"], POSE["left_knee_y"], POSE["right_knee_y"]]] = -1, 1, 0.8, 0.6
    state[POSE["heading_z"]] = random.uniform(-7, 7)
    state[:POSE_SIZE] = state[:POSE_SIZE].clip(*MODEL.limits.T)
    return state


def posed(state):
    body = empty_body(MODEL)
    pose_body(MODEL, state, body)
    return body


def differences(function, point):
    return np.stack(
        [(function(point + step) - function(point - step)) / 2e-6 for step in 1e-6 * np.eye(len(point))], -1
    )


@pytest.mark.parametrize("scale", [0.0, 1e-5, 1.5])
def test_a_tree_against_scipy_and_finite_differences(scale):
    tree = KinematicTree([Link("a", None, "xyz"), Link("b", "a", "xz"), Link("c", "b", "y"), Link("d", "c")])
    random = np.random.default_rng(0)
    offsets, pose = random.normal(size=(4, 3)), scale * random.normal(size=9)
    a, b, c = Rotation.from_rotvec([pose[3:6], [pose[6], 0, pose[7]], [0, pose[8], 0]]).as_matrix()
    frames = tree.forward(offsets, pose)
    assert np.allclose(frames.origins[3], pose[:3] + offsets[0] + a @ (offsets[1] + b @ (offsets[2] + c @ offsets[3])))
    numeric = differences(lambda each: tree.forward(offsets, each).origins, pose)
    assert np.allclose(tree.jacobian(frames, np.arange(4), frames.origins), numeric, atol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_sphere_and_joint_jacobians_by_finite_differences(seed):
    state = random_state(seed)
    body = posed(state)
    differentiate_body(MODEL, body, SHAPE_SIZE)
    assert np.allclose(body.jacobian, differences(lambda each: posed(each).spheres, state), atol=1e-6)
    numeric = differences(lambda each: posing.joints_of(posed(each)), state)
    assert np.allclose(posing.joint_jacobian(body), numeric[..., :POSE_SIZE], atol=1e-6)


@pytest.mark.parametrize("stature_m", [1.1, 1.7, 2.1])
def test_the_body_is_symmetric_and_as_tall_as_it_says(stature_m):
    state = rest_state(stature_m)
    spheres = posed(state).spheres
    height_m = (spheres[:, 2] + spheres[:, 3]).max() - (spheres[:, 2] - spheres[:, 3]).min()
    assert stature_of(state) == pytest.approx(stature_m)
    assert height_m == pytest.approx(stature_m, rel=0.05)
    for name in (name for name in SPHERE if name.startswith("left")):
        assert np.allclose(spheres[SPHERE[name]] * [1, -1, 1, 1], spheres[SPHERE[name.replace("left", "right")]])


@pytest.mark.parametrize("seed", range(10))
def test_aiming_a_limb_at_its_own_joints_finds_its_angles(seed):
    state = random_state(seed)
    body, aimed = posed(state), state.copy()
    for limb, first in enumerate(posing.LIMB_ENTRIES):
        aimed[first : first + 4] = 0
        posing.aim_limb(MODEL, aimed, body, limb, *body.origins[posing.LIMB_LINKS[limb, 1:]])
        assert np.allclose(aimed[first : first + 4], state[first : first + 4], atol=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_a_state_is_found_from_its_joints(seed):
    joints = posing.joints_of(posed(random_state(seed)))
    assert np.linalg.norm(posing.joints_of(posed(posing.state_from_joints(joints))) - joints, axis=1).max() < 0.02


def test_solver_pieces_against_numpy():
    random = np.random.default_rng(0)
    root, vector = random.normal(size=(7, 7)), random.normal(size=7)
    matrix, solution = root @ root.T, vector.copy()
    assert cholesky_solve(matrix.copy(), solution, 5)
    assert np.allclose(solution[:5], np.linalg.solve(matrix[:5, :5], vector[:5]))
    assert not cholesky_solve(-matrix, solution, 5)
    for loss in (cauchy, geman_mcclure):
        assert loss(0.7, 0.5)[1] * 0.7 == pytest.approx((loss(0.7 + 1e-6, 0.5)[0] - loss(0.7 - 1e-6, 0.5)[0]) / 2e-6)


def test_shapes_survive_their_file(tmp_path):
    states = [random_state(seed) for seed in range(2)]
    (tmp_path / "shapes.json").write_bytes(encode_shapes({i + 1: state[POSE_SIZE:] for i, state in enumerate(states)}))
    for state, shape in zip(states, read_shapes(tmp_path / "shapes.json"), strict=True):
        assert np.allclose(posed(np.r_[state[:POSE_SIZE], shape]).spheres, posed(state).spheres, atol=1e-4)
        assert abs(shape[0] - state[POSE_SIZE]) < 0.5


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda content: content.update(format="other"), "not a file of body shapes"),
        (lambda content: content.update(version=2), "has version 2"),
        (lambda content: content.update(people=3), "missing or is not a number"),
        (lambda content: content["people"][0]["links_m"].pop("left_knee"), "left_knee"),
        (lambda content: content["people"][0]["links_m"].update(left_knee=[0, 0, -420]), "in metres"),
        (lambda content: content["people"][0]["links_m"].update(left_knee=[0, 0, None]), "in metres"),
    ],
)
def test_a_spoilt_shape_file_is_refused(tmp_path, spoil, cause):
    content = json.loads(encode_shapes({1: np.zeros(SHAPE_SIZE)}))
    spoil(content)
    (tmp_path / "shapes.json").write_text(json.dumps(content))
    with pytest.raises(MocapError, match=cause):
        read_shapes(tmp_path / "shapes.json")
