import numpy as np
import pytest
from results.figures import posed

from benchmarks.landmarks import directions_deg
from mocap_ros.body._keypoints import KEYPOINT_COUNT
from mocap_ros.body._landmarks import FOOT_LANDMARKS, POINT, place_landmarks
from mocap_ros.body.angles import ANGLE_NAMES, joint_angles_deg
from mocap_ros.body.posing import frames_of, joints_of
from mocap_ros.body.rotations import angle_between
from mocap_ros.body.skeleton import CAPSULE_ENDS, SPHERE, empty_body, pose_body
from mocap_ros.body.template import MEAN_STATURE_M, MODEL, rest_state
from mocap_ros.cli import main
from mocap_ros.tracking._evidence.keypoints import KeypointMemory, Rays
from mocap_ros.tracking._person.extremities import Extremities, Palms
from mocap_ros.tracking._tuning import EXTREMITIES
from mocap_ros.tracking.interface import Person


def completed(poses, rate_hz=30, confidence=0.95, pronations_rad=(0.0, 0.0)):
    """The people, and how far their heels and toes are from the rigid foot's."""
    extremities, pronations_rad = Extremities(), np.array(pronations_rad)
    fitted = [Person(1, *pose, np.full(15, confidence)) for pose in poses]
    people = [extremities.complete(each, 1.75, pronations_rad, k / rate_hz) for k, each in enumerate(fitted)]
    assert all(np.array_equal(person.joints, pose[0]) for person, pose in zip(people, poses, strict=True))
    offsets = [(p.landmarks - place_landmarks(p.joints, p.rotations, 1.75))[FOOT_LANDMARKS] for p in people]
    return people, np.linalg.norm(offsets, axis=2)


@pytest.mark.parametrize(("rate_hz", "floor_m"), [(30, 0.0), (15, 0.6)])
def test_a_standing_foot_is_still_on_the_floor_or_on_a_box(rate_hz, floor_m):
    shakes = np.random.default_rng(0).uniform(-0.002, 0.002, (rate_hz, 3)).cumsum(axis=0)
    people, offsets_m = completed([posed(root=np.add(shake, (0, 0, 0.92 + floor_m))) for shake in shakes], rate_hz)
    assert np.ptp([person.landmarks[FOOT_LANDMARKS] for person in people], axis=0).max() < 0.0015
    assert offsets_m.max() > 0.004


def test_a_treadmill_and_a_raised_foot_are_followed_and_a_slow_slide_is_never_far_behind():
    assert completed([posed(root=(k / 30, 0, 0.92)) for k in range(20)])[1].max() < 1e-9
    offsets_m = completed([posed({"left_knee": (0, 1.5, 0)}, root=(k / 300, 0, 0.92)) for k in range(60)])[1]
    assert offsets_m[:, :3].max() < 1e-9
    assert 0.02 < offsets_m[:, 3:].max() <= EXTREMITIES.slack_m + 1e-9


def test_a_foot_that_sets_off_does_not_jump():
    places_m = np.r_[np.zeros(5), np.arange(15) * 0.004, 0.056 + np.arange(1, 18) * 0.015]
    people, offsets_m = completed([posed(root=(x, 0, 0.92)) for x in places_m])
    assert offsets_m.max() > 0.04 > 0.002 > offsets_m[-1].max()
    assert np.diff([person.landmarks[0, 0] for person in people]).max() < 0.03


def test_toes_do_not_sink_into_the_floor():
    (person,), _ = completed([posed({"left_ankle": (0, 0.6, 0)})])
    assert place_landmarks(person.joints, person.rotations, 1.75)[1, 2] < -0.01
    assert person.landmarks[1, 2] == pytest.approx(0.0)


def test_a_sure_head_turns_at_once_and_an_unsure_one_rides_out_a_jolt():
    def lags_deg(yaws_rad, confidence):
        poses = [posed({"head": (0, 0, yaw)}) for yaw in yaws_rad]
        people, _ = completed(poses, confidence=confidence)
        return np.degrees([angle_between(p.rotations[2], pose[1][2]) for p, pose in zip(people, poses, strict=True)])

    assert lags_deg(np.linspace(0, 1, 16), 0.96).max() < 3
    assert lags_deg([0] * 15 + [0.5, 0.5, 0], 0.8)[15:17].min() > 24
    assert lags_deg([0] + [0.5] * 60, 0.8)[-1] < 2


def test_the_face_hangs_on_the_fitted_cranium():
    body = empty_body(MODEL)
    pose_body(MODEL, rest_state(), body)
    for rise_m in (0.0, 0.02):
        body.spheres[SPHERE["occiput"], :3] += rise_m * frames_of(body)[2, :, 2]
        fitted = Person(1, joints_of(body), frames_of(body), np.full(15, 0.95), body.spheres[CAPSULE_ENDS])
        person = Extremities().complete(fitted, MEAN_STATURE_M, np.zeros(2), 0.0)
        rises = (person.landmarks - place_landmarks(person.joints, person.rotations, MEAN_STATURE_M))[6:]
        assert rises @ person.rotations[2, :, 2] == pytest.approx([0, 0] + [rise_m] * 5, abs=1e-6)


def test_readings_give_the_forearms_their_twist_until_they_are_forgotten():
    pose = posed({"pelvis": (0, 0, 2), "left_elbow": (0, -1.2, 0)})
    seen, palms, still = KeypointMemory(3), Palms(), np.zeros((KEYPOINT_COUNT, 3))
    random, wrists = np.random.default_rng(1), pose[1][[POINT["left_wrist"], POINT["right_wrist"]]]
    for k in range(30):
        turns = np.array([-1.0, -0.6]) + random.normal(0, 0.3, 2)  # the left thumb inward, the right outward
        across = np.einsum("sab,bs->sa", wrists, [np.cos(turns), np.sin(turns), [0, 0]])
        seen.add(k % 3, k / 10, Rays(np.zeros(3), still, np.ones(KEYPOINT_COUNT), still[:, 0], across), still, still)
        pronations_rad = palms.update(seen, pose[1], k / 10)
    (person,), _ = completed([pose], pronations_rad=pronations_rad)
    angles = dict(zip(ANGLE_NAMES, joint_angles_deg(person.rotations[None])[0], strict=True))
    assert [angles[f"{side}_forearm_pronation"] for side in ("left", "right")] == pytest.approx([57, -34], abs=12)
    assert np.abs(palms.update(seen, pose[1], 30.0)).max() < 0.01


@pytest.mark.slow
def test_face_hands_and_feet_point_the_true_way(shared, network, tmp_path):
    take = shared / "takes/workplace/cell4"
    assert main(["track", str(take), "--out", str(tmp_path)]) == 0
    assert (np.array(directions_deg(take, tmp_path)) < [6, 11, 6]).all()
