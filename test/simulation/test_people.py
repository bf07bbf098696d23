import itertools

import numpy as np
import pytest

from mocap_ros.body.joints import BONES, JOINT, JOINT_NAMES
from mocap_ros.formats.truth import read_motion
from mocap_ros.simulation.cast import Cast
from mocap_ros.simulation.physique import BONE, Physique
from mocap_ros.simulation.scene import MOTIONS, Scene
from mocap_ros.simulation.stage import Stage
from mocap_ros.simulation.virtual_rig import VirtualRig


def cast_of(**options):
    scene = Scene(**options)
    return Cast(scene, Stage.of(scene), np.arange(scene.frame_count) / scene.frame_rate_hz)


def joints_of(person):
    return person.poses.joints[:, [BONE[name] for name in JOINT_NAMES]]


def enclosed(mesh, point):
    """Whether a point is inside: the solid angles of the triangles around it add up to a whole sphere or more."""
    a, b, c = np.moveaxis(mesh.vertices[mesh.triangles] - point, 1, 0)
    a, b, c = (v / np.linalg.norm(v, axis=1, keepdims=True) for v in (a, b, c))
    return np.arctan2((a * np.cross(b, c)).sum(1), 1 + (a * b + b * c + c * a).sum(1)).sum() / (2 * np.pi) > 0.9


def litres(mesh):
    return 1000 * np.linalg.det(mesh.vertices[mesh.triangles]).sum() / 6


@pytest.mark.parametrize(("stature_m", "build"), [(1.1, 0), (1.75, 1), (2.1, 0.5)])
def test_a_body_has_its_stature_and_every_joint_stays_inside_it(stature_m, build):
    (person,) = cast_of(seed=1, stature_m=stature_m, build=build, duration_s=7, frame_rate_hz=2).people
    assert person.mesh.vertices[:, 2].min() == pytest.approx(0, abs=1e-6)
    assert person.mesh.vertices[:, 2].max() == pytest.approx(stature_m, abs=1e-6)
    for frame in (0, 4, 8, 13):
        mesh = person.mesh_at(frame)
        assert all(enclosed(mesh, joint) for joint in joints_of(person)[frame])
        assert not enclosed(mesh, joints_of(person)[frame, 0] + [0.0, 0.0, 1.5])


def test_build_and_loose_clothes_add_the_volume_that_they_add_to_people():
    thin, usual, heavy, baggy = (
        litres(cast_of(stature_m=1.75, build=build, looseness=looseness, duration_s=0.1).people[0].mesh)
        for build, looseness in ((0, 0), (0.4, 0), (1, 0), (0.4, 1))
    )
    assert 50 < thin < 0.85 * usual < 80 and 1.25 * usual < heavy < 135 and baggy > 1.3 * usual


def test_joints_follow_the_convention_of_the_reference_takes(shared):
    def heights(joints, stature_m):
        names = ("pelvis", "neck", "head", "left_shoulder", "left_knee", "left_ankle")
        return np.array([joints[JOINT[name], 2] for name in names]) / stature_m

    reference = read_motion(shared / "takes/rendered/walk4").tracks[1].joints[0]
    random, bones = np.random.default_rng(0), [BONE[name] for name in JOINT_NAMES]
    ours = [Physique.draw(random, 1.78, None).joints[bones] for _ in range(50)]
    np.testing.assert_allclose(heights(np.mean(ours, axis=0), 1.78), heights(reference, 1.78), atol=0.01)


@pytest.mark.parametrize(("motion", "start_pose"), list(itertools.product(MOTIONS, (True, False))))
def test_motions_keep_bones_whole_and_feet_on_the_floor_without_sliding(motion, start_pose):
    (person,) = cast_of(seed=len(motion), motion=motion, start_pose=start_pose, duration_s=8).people
    joints = joints_of(person)
    rigid = [(parent, child) for parent, child in BONES if JOINT["neck"] not in (parent, child)]
    lengths = np.array([np.linalg.norm(joints[:, a] - joints[:, b], axis=1) for a, b in rigid])
    assert np.ptp(lengths, axis=1).max() < 1e-9
    assert np.linalg.norm(np.diff(joints, 2, axis=0), axis=2).max() * 30**2 < 60  # m/s^2; running feet reach this

    lowest = np.array([person.mesh_at(frame).vertices[:, 2].min() for frame in range(0, 240, 7)])
    assert lowest.min() > -0.005 and lowest.max() < (0.12 if motion == "jog" else 0.02)
    for side in ("left", "right"):
        ankle = joints[:, JOINT[f"{side}_ankle"]]
        flat = np.abs(ankle[:, 2] - person.rest[BONE["left_ankle"], 2]) < 1e-6
        assert flat.mean() > 0.1
        assert np.linalg.norm(np.diff(ankle, axis=0), axis=1)[flat[1:] & flat[:-1]].max(initial=0) < 0.002


@pytest.mark.parametrize(
    ("motion", "speed_m_s", "drop_m", "raised"),
    [
        ("walk", (0.6, 1.2), (0.0, 0.1), False),
        ("jog", (1.3, 2.2), (0.0, 0.12), False),
        ("arms", (0.0, 0.01), (0.0, 0.03), True),
        ("squat", (0.0, 0.25), (0.25, 0.45), False),
        ("sit", (0.0, 0.2), (0.33, 0.45), True),
        ("stand", (0.0, 0.01), (0.0, 0.02), False),
    ],
)
def test_each_motion_is_what_its_name_says(motion, speed_m_s, drop_m, raised):
    (person,) = cast_of(motion=motion, start_pose=False, stature_m=1.75, duration_s=16).people
    joints = joints_of(person)
    assert speed_m_s[0] <= np.linalg.norm(np.diff(joints[:, 0, :2], axis=0), axis=1).mean() * 30 <= speed_m_s[1]
    assert drop_m[0] <= person.rest[0, 2] - joints[:, 0, 2].min() <= drop_m[1]
    assert (joints[:, JOINT["left_wrist"], 2] > joints[:, JOINT["neck"], 2]).any() == raised


@pytest.mark.parametrize("facing_deg", [0, 135, -90])
def test_the_start_pose_holds_still_for_a_second_with_arms_out_facing_as_asked(facing_deg):
    joints = joints_of(cast_of(seed=facing_deg % 7, motion="jog", facing_deg=facing_deg, duration_s=1).people[0])
    assert np.ptp(joints, axis=0).max() < 0.01
    span = (joints[0, JOINT["left_wrist"]] - joints[0, JOINT["right_wrist"]])[:2] @ [1, 1j]
    assert abs(span) > 1.1
    assert np.angle(span / 1j, deg=True) == pytest.approx(facing_deg, abs=0.5)


@pytest.mark.parametrize("motion", ["walk", "mixed", ("sit", "arms", "jog", "walk")])
def test_four_people_pass_closely_but_never_through_each_other(motion):
    cast = cast_of(seed=2, people=4, motion=motion, props=("table", "chair", "ball"), duration_s=12)
    places = [person.poses.joints[:, 0, :2] for person in cast.people]
    nearest_m = min(np.linalg.norm(a - b, axis=1).min() for a, b in itertools.combinations(places, 2))
    assert 0.5 < nearest_m < 0.9


@pytest.mark.parametrize("cameras", [2, 4, 16])
def test_a_visitor_has_truth_only_while_in_view_and_comes_back(cameras):
    scene = Scene(cameras=cameras, people=2, come_and_go=True, duration_s=18, frame_rate_hz=5)
    tracks = VirtualRig(scene).truth.tracks
    assert len(tracks[1].times_s) == scene.frame_count
    assert tracks[2].times_s[0] > 0
    assert (np.diff(tracks[2].times_s) > 1.5).sum() == 1
