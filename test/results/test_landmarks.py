"""The feet, hands and face in every output."""

import bvhio
import ezc3d
import numpy as np
import pytest
from results.figures import dancer, frames, posed, with_landmarks, write_result, y_up
from results.test_exports import camera
from trc import TRCData

from mocap_ros import JOINT_NAMES, LANDMARK_NAMES
from mocap_ros.body import rep155
from mocap_ros.body._landmarks import POINT, place_landmarks
from mocap_ros.body.angles import ANGLE_NAMES, joint_angles_deg
from mocap_ros.body.rotations import from_quaternions
from mocap_ros.cli import main
from mocap_ros.evaluation.overlay import draw_people
from mocap_ros.formats.joints_csv import read_joints
from mocap_ros.formats.truth import read_motion

TRACK = with_landmarks(dancer(frames(8)))


def test_a_standing_body_has_them_where_a_person_does():
    at = dict(zip(LANDMARK_NAMES, place_landmarks(*posed(), 1.75), strict=True))
    assert at["left_heel"][0] < 0 < at["left_small_toe"][0] < at["left_big_toe"][0]
    assert at["left_small_toe"][1] > at["left_big_toe"][1] > 0 > at["right_big_toe"][1] > at["right_small_toe"][1]
    assert at["nose"][0] > at["left_eye"][0] > at["left_ear"][0]
    assert at["left_ear"][1] > at["left_eye"][1] > at["nose"][1] == 0


def test_files_hold_them_after_all_that_they_held_before(tmp_path):
    header = (write_result(tmp_path, {1: TRACK}) / "joints.csv").read_text().partition("\n")[0].split(",")
    assert header[123:125] == ["format_version", "left_heel_x"]
    assert read_joints(tmp_path).tracks[1].landmarks == pytest.approx(TRACK.landmarks, abs=1e-5)
    assert main(["export", str(tmp_path), "--to", "trc,c3d,bvh"]) == 0
    (trc := TRCData()).load(tmp_path / "joints.trc")
    c3d = ezc3d.c3d(str(tmp_path / "joints.c3d"))
    assert trc["Markers"] == c3d["parameters"]["POINT"]["LABELS"]["value"] == [*JOINT_NAMES, *LANDMARK_NAMES]
    assert np.array(trc["right_ear"]) == pytest.approx(y_up(TRACK.points[:, POINT["right_ear"]]), abs=1e-4)
    assert pytest.approx(TRACK.points, abs=1e-4) == c3d["data"]["points"][:3].T / 1000
    ankle = next(
        joint for joint, *_ in bvhio.readAsBvh(str(tmp_path / "joints.bvh")).Root.layout() if joint.Name == "left_ankle"
    )
    toe = TRACK.rotations[0, POINT["left_ankle"]].T @ (
        TRACK.points[0, POINT["left_big_toe"]] - TRACK.joints[0, POINT["left_ankle"]]
    )
    assert list(ankle.EndSite) == pytest.approx(toe[[1, 2, 0]], abs=1e-3)
    for name in ("joints.csv", "joints.trc", "joints.c3d"):  # no landmark is taken for a joint
        assert read_motion(tmp_path / name).tracks[1].joints == pytest.approx(TRACK.joints, abs=1e-3)


def test_tf_composes_to_them():
    poses = {"world": (np.zeros(3), np.eye(3))}
    for parent, child, translation, rotation in rep155.transforms(TRACK.person(2, 5)):
        origin, axes = poses[parent]
        poses[child] = origin + axes @ translation, axes @ from_quaternions(np.array(rotation))
    assert len(poses) == 29
    for frame, name in (("l_heel_p2", "left_heel"), ("r_knuckle_p2", "right_knuckle"), ("nose_p2", "nose")):
        assert poses[frame][0] == pytest.approx(TRACK.points[5, POINT[name]])


def test_the_overlay_draws_them():
    lens, blank = camera("a", (1280, 960)), np.zeros((960, 1280), np.uint8)
    x, y = lens.project(TRACK.points[0, POINT["left_big_toe"]]).round().astype(int)
    assert draw_people(blank, lens, [TRACK.person(1, 0)])[y, x].max() > 200
    assert not draw_people(blank, lens, [dancer([0.0]).person(1, 0)])[y, x].any()


def test_pronation_turns_each_thumb_inward():
    _, rotations = posed({"left_wrist": (0, 0, -0.5), "right_wrist": (0, 0, 0.5), "left_elbow": (0, -1, 0)})
    angles = dict(zip(ANGLE_NAMES, joint_angles_deg(rotations[None])[0], strict=True))
    assert [angles[f"{side}_forearm_pronation"] for side in ("left", "right")] == pytest.approx([np.degrees(0.5)] * 2)
    assert np.isnan(joint_angles_deg(posed()[1][None])[0, ANGLE_NAMES.index("left_forearm_pronation")])
