"""A moving figure with known joint angles, built with SciPy alone, and files of it."""

import json
import re
from dataclasses import replace

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from mocap_ros.body._landmarks import place_landmarks
from mocap_ros.body.joints import BONES, JOINT_NAMES, JOINT_PARENTS
from mocap_ros.evaluation._record import RunRecord
from mocap_ros.evaluation.motion import Motion, Track
from mocap_ros.evaluation.report import RunSummary
from mocap_ros.formats.joints_csv import JointsWriter
from mocap_ros.rig.camera import Camera
from mocap_ros.tracking.interface import Observation, View

ARM, LEG = [(0, 0, -0.29), (0, 0, -0.26)], [(0, 0, -0.42), (0, 0, -0.41)]
OFFSETS = np.array(
    [
        (0, 0, 0),
        (0, 0, 0.55),
        (0, 0, 0.15),
        (0, 0.19, -0.07),
        *ARM,
        (0, -0.19, -0.07),
        *ARM,
        (0, 0.09, 0),
        *LEG,
        (0, -0.09, 0),
        *LEG,
    ]
)


def posed(turns=None, root=(0, 0, 0.92), offsets=OFFSETS):
    """Joints and world rotations, from {joint: rotation vector in the parent's frame}."""
    joints, rotations = np.zeros((15, 3)), np.zeros((15, 3, 3))
    local = Rotation.from_rotvec([(turns or {}).get(name, (0, 0, 0)) for name in JOINT_NAMES]).as_matrix()
    joints[0], rotations[0] = root, local[0]
    for joint, parent in list(enumerate(JOINT_PARENTS))[1:]:
        joints[joint] = joints[parent] + rotations[parent] @ offsets[joint]
        rotations[joint] = rotations[parent] @ local[joint]
    return joints, rotations


def dancer(times_s, seed=0, settling=False):
    """Smooth motion that never repeats. With `settling`, bones change their lengths as a tracker's do."""
    random = np.random.default_rng(seed)
    rates, phases = random.uniform(0.7, 3.0, (2, 16, 3)), random.uniform(0, 6, (2, 16, 3))
    frames = []
    for time_s in times_s:
        waves = np.sin(rates * time_s + phases).mean(axis=0)
        turns = dict(zip(JOINT_NAMES, 0.45 * waves, strict=False))
        turns["pelvis"] = (0, 0, 1.3 * time_s + seed)
        for side in ("left", "right"):
            turns[f"{side}_elbow"] = (0, turns[f"{side}_elbow"][1] - 0.9, 0)
            turns[f"{side}_knee"] = (0, turns[f"{side}_knee"][1] + 0.8, 0)
        offsets = OFFSETS * (1 + 0.12 * np.exp(-time_s)) + 0.004 * waves[:15] if settling else OFFSETS
        frames.append(posed(turns, waves[15] * (1, 1, 0.02) + (2 * seed, 0, 0.88), offsets))
    joints, rotations = map(np.array, zip(*frames, strict=True))
    return Track(
        np.array(times_s, float), joints, rotations, np.full((len(joints), 15), 0.75), np.full(len(joints), 0.9)
    )


def with_landmarks(track):
    return replace(track, landmarks=place_landmarks(track.joints, track.rotations, 1.75))


def frames(count, rate_hz=30.0, first=0):
    return np.arange(first, first + count) / rate_hz


def write_result(folder, tracks):
    with JointsWriter(folder / "joints.csv") as writer:
        for estimate in Motion(tracks).estimates():
            writer.write(estimate)
    return folder


def filmed(result, pictures=True, names=("cam01", "cam02")):
    """The run of two cameras that see a bright stick figure. The second has moved, and is trusted less."""
    lens, aim = [[420, 0, 320], [0, 420, 240], [0, 0, 1]], [[1, 0, 0], [0, 0, -1], [0, 1, 0]]
    cameras = [Camera(name, (640, 480), lens, [-0.1, 0, 0, 0], aim, [0, 0.9, 4]) for name in names]
    record, estimates = RunRecord(pictures), list(result.estimates())
    for estimate in estimates:
        views = []
        for camera, shift_px in zip(cameras, (0, 50), strict=True):
            mask = np.zeros((480, 640), np.uint8)
            for person in estimate.people:
                ends = camera.project(person.joints[np.array(BONES)]) + shift_px
                cv2.polylines(mask, list(ends.round().astype(np.int32)), False, 255, 12)
            views.append(View(camera, mask, cv2.cvtColor(mask, cv2.COLOR_GRAY2BGR)))
        estimate.camera_trust.update(zip(names, (1.0, 0.5), strict=True))
        record.add(Observation(estimate.time_s, tuple(views)), estimate)
    return RunSummary("contour", len(estimates), 1.0, cameras=cameras, record=record)


def page_data(path):
    return json.loads(re.search(r'type="application/json">(.*?)</script>', path.read_text(encoding="utf-8"))[1])


def table_rows(times_s, positions, labels=JOINT_NAMES, pattern="{}_{}"):
    header = ["time", *(pattern.format(label, axis) for label in labels for axis in "xyz")]
    values = np.column_stack([times_s, positions.reshape(len(times_s), -1)])
    return [header, *([f"{value:.6f}".replace("nan", "") for value in row] for row in values)]


def text_of(rows, delimiter=","):
    return "".join(delimiter.join(row) + "\n" for row in rows)


def write_table(path, *arguments, **options):
    path.write_text(text_of(table_rows(*arguments, **options)))
    return path


def y_up(points):
    return np.stack([points[..., 0], points[..., 2], -points[..., 1]], axis=-1)
