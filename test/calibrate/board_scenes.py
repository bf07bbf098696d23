"""Sightings without pictures, and small rendered footage."""

import cv2
import numpy as np
import pytest

from mocap_ros.body.rotations import angle_between
from mocap_ros.rig.calibrate.board import Board
from mocap_ros.rig.calibrate.detection import Sighting
from mocap_ros.rig.calibrate.survey import Survey
from mocap_ros.simulation.board import BoardRenderer

SYMMETRIC = Board(8, 6, 0.115)
FLOOR = np.eye(4)
needs_aruco = pytest.mark.skipif(not hasattr(cv2, "aruco"), reason="this OpenCV was built without aruco")


def corners(camera, board, pose):
    return camera.project(board.points @ pose[:3, :3].T + pose[:3, 3])


def sighted(cameras, board, poses, noise_px=0.05, seed=0):
    """What a detector would give: the boards that face a camera and fit its picture, numbered from any end."""
    random, sightings = np.random.default_rng(seed), {camera.name: {} for camera in cameras}
    for instant, pose in enumerate(poses):
        for camera in cameras:
            toward = camera.centre - pose[:3, 3]
            whole = camera.sees(board.points @ pose[:3, :3].T + pose[:3, 3]).all()
            if whole and toward @ pose[:3, 2] > 0.4 * np.linalg.norm(toward):
                pixels = corners(camera, board, pose) + random.normal(0, noise_px, board.grid.shape)
                ids = board.turns[random.integers(len(board.turns))]
                sightings[camera.name][instant] = Sighting.still(ids, pixels)
    return Survey({camera.name: camera.size for camera in cameras}, sightings)


def write_images(folder, cameras, board, poses, **options):
    for index, camera in enumerate(cameras):
        renderer = BoardRenderer(camera, board, seed=index, **options)
        (folder / camera.name).mkdir(parents=True)
        for number, pose in enumerate(poses):
            cv2.imwrite(str(folder / camera.name / f"{camera.name}_{number}.jpg"), renderer.render(pose))
    return folder


def worst_errors(found, true, board):
    """Millimetres and degrees in the floor's frame, which a symmetric board gives only up to its turns."""
    errors = []
    for angle in np.arange(len(board.turns)) * 2 * np.pi / len(board.turns):
        turn, pairs = cv2.Rodrigues(np.array([0, 0, angle]))[0], list(zip(found, true, strict=True))
        shift_mm = max(1e3 * np.linalg.norm(turn @ ours.centre - theirs.centre) for ours, theirs in pairs)
        angle_deg = max(np.degrees(angle_between(ours.rotation, theirs.rotation @ turn)) for ours, theirs in pairs)
        errors.append((shift_mm, angle_deg))
    return min(errors)
