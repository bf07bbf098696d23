"""A ring of cameras around a walking figure of spheres: small enough to film in a test."""

from dataclasses import replace

import cv2
import numpy as np

from mocap_ros.formats.calibration import write_calibration
from mocap_ros.formats.video import VideoWriter
from mocap_ros.rig.camera import Camera

RATE_HZ = 20


def looking_at(name, centre, target, size=(320, 240), focal_px=330.0, distortion=(-0.1, 0.02, 0.001, -0.002, 0.0)):
    forward = np.subtract(target, centre) / np.linalg.norm(np.subtract(target, centre))
    right = np.cross(forward, [0, 0, 1]) / np.linalg.norm(np.cross(forward, [0, 0, 1]))
    rotation = np.array([right, np.cross(forward, right), forward])
    matrix = [[focal_px, 0, size[0] / 2 + 2], [0, focal_px * 1.01, size[1] / 2 - 3], [0, 0, 1]]
    return Camera(name, size, matrix, distortion, rotation, -rotation @ centre)


def ring(count=4, seed=0):
    rng = np.random.default_rng(seed)
    cameras = []
    for index in range(count):
        angle = 2 * np.pi * (index + rng.uniform(-0.25, 0.25)) / count + seed
        centre = np.array([np.cos(angle), np.sin(angle), 0]) * rng.uniform(4, 5) + [0, 0, rng.uniform(1.4, 2.8)]
        cameras.append(looking_at(f"cam{index + 1:02d}", centre, np.array([0, 0, 0.9]) + rng.uniform(-0.2, 0.2, 3)))
    return cameras


def figure(time_s):
    """Spheres (N, 4) of a 1.75 m figure that walks round a circle, swinging its limbs."""
    heading, swing = 0.9 * time_s, 0.35 * np.sin(5 * time_s)
    limbs = [((0, 0, 0.95), (0, 0, 1.4), 0.15), ((0, 0, 1.6), (0, 0, 1.65), 0.1)]
    for side in (1, -1):
        limbs += [((0, 0.1 * side, 0.9), (side * swing, 0.12 * side, 0.06), 0.06)]
        limbs += [((0, 0.2 * side, 1.4), (-1.3 * side * swing, (0.42 + 0.1 * side) * side, 0.95), 0.045)]
    spheres = np.concatenate([np.linspace([*a, radius], [*b, radius], 24) for a, b, radius in limbs])
    spheres[:, :3] = (spheres[:, :3] + [0, -0.8, 0]) @ cv2.Rodrigues(np.array([0, 0, heading]))[0].T
    return spheres


def silhouette(camera, spheres):
    mask = np.zeros(camera.size[::-1], np.uint8)
    radii = spheres[:, 3] * camera.focal_px / np.linalg.norm(spheres[:, :3] - camera.centre, axis=1)
    for (u, v), radius in zip(np.round(16 * camera.project(spheres[:, :3])), np.round(16 * radii), strict=True):
        cv2.circle(mask, (int(u), int(v)), int(radius), 255, -1, cv2.LINE_8, 4)
    return mask


def film(camera, frames=50, late=0):
    return [silhouette(camera, figure((frame - late) / RATE_HZ)) for frame in range(frames)]


def write_video(path, pictures, rate_hz=RATE_HZ):
    path.parent.mkdir(parents=True, exist_ok=True)
    with VideoWriter(path, pictures[0].shape[1::-1], rate_hz, lossless=True) as writer:
        for picture in pictures:
            writer.write(picture)


def write_take(folder, cameras, films=None, kind="masks"):
    """`films` holds each file's pictures by name; without it, each camera films three frames."""
    write_calibration(folder / "calibration.toml", cameras)
    for name, pictures in (films or {camera.name: film(camera, 3) for camera in cameras}).items():
        write_video(folder / kind / f"{name}.mkv", pictures)
    return folder


def in_world(cameras, scale=1.0, rotation=(0, 0, 0), floor_m=0.0):
    """The cameras in a world whose floor is at `floor_m`, turned by a rotation vector and then scaled."""
    turn = cv2.Rodrigues(np.array(rotation, float))[0]
    raised = [replace(c, translation=c.translation - floor_m * c.rotation[:, 2]) for c in cameras]
    return [replace(c, rotation=c.rotation @ turn.T, translation=scale * c.translation) for c in raised]


def assert_same_cameras(found, expected, pixels=1e-6):
    points = np.random.default_rng(0).uniform([-0.5, -0.5, 0.3], [0.5, 0.5, 1.5], (30, 3))
    for first, second in zip(found, expected, strict=True):
        np.testing.assert_allclose(first.project(points), second.project(points), atol=pixels, rtol=0, equal_nan=False)
