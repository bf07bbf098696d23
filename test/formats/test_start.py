import json

import numpy as np
import pytest
import yaml

from mocap_ros.body.joints import JOINT, JOINT_NAMES
from mocap_ros.errors import MocapError
from mocap_ros.formats.start import read_start
from mocap_ros.methods.figure import STANDING
from mocap_ros.rig.camera import Camera
from mocap_ros.rig.rig import Rig

PERSON = 1.75 * STANDING


def camera(name, azimuth):
    forward = -np.array([np.cos(azimuth), np.sin(azimuth), 0.0])
    rotation = np.array([np.cross(forward, (0, 0, 1)), (0, 0, -1), forward])
    centre = -4 * forward + (0, 0, 1.2)
    matrix = [[600, 0, 320], [0, 600, 240], [0, 0, 1]]
    return Camera(name, (640, 480), matrix, [-0.2, 0.05, 0, 0], rotation, -rotation @ centre)


RIG = Rig.from_cameras([camera("front", 0.0), camera("left", np.pi / 2)])


def clicks(cameras=RIG.cameras, **more):
    tables = {c.name: dict(zip(JOINT_NAMES, c.project(PERSON).tolist(), strict=True)) for c in cameras}
    return {"version": 1, "cameras": tables, **more}


def read(tmp_path, document, name="start.yaml"):
    (tmp_path / name).write_text((json.dumps if name.endswith("json") else yaml.safe_dump)(document))
    return read_start(tmp_path / name, RIG)


def read_rows(tmp_path, *poses):
    header = ["time", "person", *(f"{joint}_{axis}" for joint in JOINT_NAMES for axis in "xyz")]
    rows = [[index / 30, 1, *pose.ravel()] for index, pose in enumerate(poses)]
    (tmp_path / "joints.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in [header, *rows]))
    return read_start(tmp_path / "joints.csv", RIG)


@pytest.mark.parametrize("name", ["start.yaml", "start.json"])
def test_clicks_in_two_distorted_images_give_the_joints(tmp_path, name):
    np.testing.assert_allclose(read(tmp_path, clicks(), name), PERSON, atol=1e-5)


def test_a_joint_clicked_once_is_left_out_with_a_warning(tmp_path, caplog):
    document = clicks()
    del document["cameras"]["left"]["right_wrist"]
    assert np.flatnonzero(np.isnan(read(tmp_path, document)[:, 0])).tolist() == [JOINT["right_wrist"]]
    assert "right_wrist" in caplog.text


@pytest.mark.parametrize("view", RIG.cameras, ids=RIG.names)
def test_one_image_places_the_person_on_the_floor(tmp_path, view):
    joints = read(tmp_path, clicks([view], nearer_side="left"))
    np.testing.assert_allclose(view.project(joints), view.project(PERSON), atol=1e-3)
    assert np.linalg.norm(joints - PERSON, axis=1).max() < 0.08


def test_a_joints_csv_gives_its_first_row(tmp_path):
    np.testing.assert_allclose(read_rows(tmp_path, PERSON, PERSON + 0.1), PERSON, atol=1e-6)


def test_a_pose_that_no_camera_sees_is_refused(tmp_path):
    with pytest.raises(MocapError, match="No camera sees"):
        read_rows(tmp_path, PERSON + np.array([20, 20, 0]))


def test_a_joints_csv_without_rows_is_refused(tmp_path):
    with pytest.raises(MocapError, match=r"joints\.csv"):
        read_rows(tmp_path)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda d: d.update(version=2), "version 2"),
        (lambda d: d.update(camera={}), "Did you mean 'cameras'"),
        (lambda d: d.update(cameras=[]), "no 'cameras' table"),
        (lambda d: d.update(cameras={"cam9": {}}), "none of this rig's cameras"),
        (lambda d: d.update(cameras={"front": {}, "left": {}}), "only 0 joints"),
        (lambda d: d["cameras"].update(left=[1, 2]), "not a table"),
        (lambda d: d["cameras"].pop("left"), "nearer_side"),
        (lambda d: d.update(cameras={"left": {"head": [9, 9]}}, nearer_side="left"), "Click an ankle"),
        (lambda d: d["cameras"]["left"].update(left_nee=[1, 2]), "Did you mean 'left_knee'"),
        (lambda d: d["cameras"]["left"].update(head=[700, 2]), "not a pixel"),
        (lambda d: d["cameras"]["left"].update(head=[float("nan"), 2]), "not a pixel"),
        (lambda d: d["cameras"]["left"].update(head=["1", 2]), "not a pixel"),
        (lambda d: d["cameras"]["left"].update(head=[320, 400]), "rays to the head do not meet"),
    ],
)
def test_bad_clicks_are_refused_with_file_and_cause(tmp_path, spoil, message):
    document = clicks()
    spoil(document)
    with pytest.raises(MocapError, match=message) as refusal:
        read(tmp_path, document)
    assert "start.yaml" in str(refusal.value)
