"""A walk as a detector of keypoints would give it, without pictures."""

from dataclasses import replace

import numpy as np

from mocap_ros.body._keypoints import keypoints_of
from mocap_ros.body.rotations import angle_between
from mocap_ros.body.skeleton import POSE, empty_body, pose_body
from mocap_ros.body.template import MODEL, rest_state
from mocap_ros.offline._walk.cameras import Station
from mocap_ros.offline._walk.quality import laid_on
from mocap_ros.offline._walk.watching import Track

TIMES_S = np.arange(60) / 10


def bodies(times_s, pace=1.0):
    """The spheres and keypoints of someone who walks a figure of eight, with the lowest sole on the floor."""
    body, spheres, keypoints = empty_body(MODEL), [], []
    for time_s in pace * np.asarray(times_s):
        state, swing = rest_state(), np.sin(5 * time_s + np.sin(time_s))
        state[:2] = 1.1 * np.sin(0.7 * time_s), 0.5 * np.sin(1.4 * time_s)
        state[POSE["heading_z"]] = np.arctan2(0.7 * np.cos(1.4 * time_s), 0.77 * np.cos(0.7 * time_s))
        state[[POSE["left_hip_y"], POSE["right_hip_y"]]] += 0.4 * swing, -0.4 * swing
        state[[POSE["left_shoulder_z"], POSE["right_shoulder_z"]]] -= 0.5 * swing
        pose_body(MODEL, state, body)
        state[2] -= (body.spheres[:, 2] - body.spheres[:, 3]).min()
        pose_body(MODEL, state, body)
        spheres.append(body.spheres.copy())
        keypoints.append(keypoints_of(body, state))
    return np.array(spheres), np.array(keypoints)


def track(camera, delay_s=0.0, times_s=TIMES_S, pace=1.0, shift_m=(0, 0, 0)):
    """With a centimetre of noise across the rays, and six in the guess of depth."""
    random = np.random.default_rng(list(camera.name.encode()))
    points = bodies(times_s - delay_s, pace)[1] + shift_m
    lifted = (points - points.mean(axis=1, keepdims=True)) @ camera.rotation.T
    lifted += random.normal(0, (0.02, 0.02, 0.06), points.shape)
    return Track(
        times_s, camera.project(points + random.normal(0, 0.01, points.shape)), np.ones(points.shape[:2]), lifted
    )


def unplaced(cameras):
    return [Station(replace(camera, rotation=np.eye(3), translation=np.zeros(3))) for camera in cameras]


def worst_errors(found, true):
    """Degrees and millimetres, after the one similarity that lays the rigs on each other."""
    pairs = list(zip(map(laid_on(found, true).camera, found), true, strict=True))
    return (
        max(np.degrees(angle_between(ours.rotation, theirs.rotation)) for ours, theirs in pairs),
        max(1e3 * np.linalg.norm(ours.centre - theirs.centre) for ours, theirs in pairs),
    )
