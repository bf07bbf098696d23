"""An average adult in chosen poses, as voxels and as silhouettes, made without the trackers' own kernels."""

import cv2
import numpy as np

from mocap_ros.methods.figure import STANDING, fit_figure, joints_and_rotations
from mocap_ros.methods.parts import average_parts
from mocap_ros.rig.camera import Camera
from mocap_ros.rig.rig import Rig
from mocap_ros.tracking.interface import Observation, View
from mocap_ros.vision.hull import Hull

FIGURE, _STANDING_POSE = fit_figure(1.75 * STANDING)
PARTS = average_parts(FIGURE)
ARMS_OUT = {
    "left_shoulder_x": 1.1, "right_shoulder_x": -1.1, "left_elbow_y": -0.5, "right_elbow_y": -0.5,
    "left_hip_x": 0.15, "right_hip_x": -0.15, "left_knee_y": 0.3, "right_knee_y": 0.3,
}  # fmt: skip


def pose_of(**entries):
    pose = np.zeros(FIGURE.tree.pose_size)
    pose[:3] = _STANDING_POSE[:3]
    for name, value in {**ARMS_OUT, **entries}.items():
        pose[FIGURE.tree.pose_names.index(name)] = value
    return pose


def joints_of(pose):
    return joints_and_rotations(FIGURE.frames(pose))[0]


def spheres_of(pose, without=()):
    """Spheres (S, 4) along the parts, with a neck and a trunk that is wider than deep."""
    frames = FIGURE.frames(pose)
    capsules = PARTS.placed(frames)
    side = np.array([*0.04 * frames.rotations[0, :, 1], -0.025])
    neck = [[*capsules[0, 1, :3], 0.05], [*capsules[1, 0, :3], 0.05]]
    trunk = [capsules[0] + side, capsules[0] + side * (-1, -1, -1, 1), neck]
    capsules = np.array([*trunk, *np.delete(capsules, [0, *without], 0)])
    return np.linspace(capsules[:, 0], capsules[:, 1], 24).reshape(-1, 4)


def hull_of(pose, voxel_m=0.025, without=()):
    spheres = spheres_of(pose, without)
    reach = int(spheres[:, 3].max() / voxel_m) + 1
    around = np.indices((2 * reach + 1,) * 3).reshape(3, -1).T - reach
    cells = np.floor(spheres[:, None, :3] / voxel_m).astype(int) + around
    cells = cells[np.linalg.norm((cells + 0.5) * voxel_m - spheres[:, None, :3], axis=2) < spheres[:, 3:]]
    cells = cells[np.unique(cells @ (1, 1000, 1000_000), return_index=True)[1]]
    return Hull(((cells + 0.5) * voxel_m).astype(np.float32), voxel_m)


def ring(degrees=(10, 80, 150, 225, 290), fisheye=False):
    cameras = []
    for index, angle in enumerate(np.radians(degrees)):
        centre = np.array([4 * np.cos(angle), 4 * np.sin(angle), 1.4 + index % 2])
        forward = (0, 0, 0.9) - centre
        axes = np.array([np.cross(forward, (0, 0, 1)), np.cross(forward, np.cross(forward, (0, 0, 1))), forward])
        axes /= np.linalg.norm(axes, axis=1, keepdims=True)
        matrix = [[340, 0, 160], [0, 340, 120], [0, 0, 1]]
        cameras.append(Camera(f"cam{index}", (320, 240), matrix, [-0.15, 0.03, 0, 0], axes, -axes @ centre, fisheye))
    return Rig.from_cameras(cameras)


def mask_of(camera, spheres):
    mask = np.zeros(camera.size[::-1], np.uint8)
    radii = spheres[:, 3] * camera.focal_px / np.linalg.norm(spheres[:, :3] - camera.centre, axis=1)
    for pixel, radius in zip(camera.project(spheres[:, :3]), radii, strict=True):
        cv2.circle(mask, np.rint(16 * pixel).astype(int).tolist(), round(16 * (radius - 0.4)), 255, -1, shift=4)
    return mask


def observe(rig, pose, time_s, hull=False):
    """What the rig sees of a pose, or of an empty room if that is None."""
    spheres = np.empty((0, 4)) if pose is None else spheres_of(pose)
    voxels = hull_of(pose) if hull and pose is not None else Hull(np.empty((0, 3), np.float32), 0.025)
    return Observation(time_s, tuple(View(camera, mask_of(camera, spheres)) for camera in rig.cameras), voxels)


def error_m(joints, pose):
    return np.linalg.norm(joints - joints_of(pose), axis=1)
