"""One camera on its own: where it sees the board, and its lens."""

from collections.abc import Mapping

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.rig.calibrate.board import Board
from mocap_ros.rig.calibrate.bundle import Bundle, adjust, distortion_count
from mocap_ros.rig.calibrate.detection import Sighting
from mocap_ros.rig.camera import Camera

_FOCAL_GUESSES = np.geomspace(0.25, 4.0, 13)  # in picture widths
_VIEWS_FOR_GUESSING = 12


def locate_board(camera: Camera, board: Board, sighting: Sighting) -> tuple[Array, float]:
    """The board's pose (4, 4) in the camera's world, and its mean error in pixels."""
    rays, points = camera.rays(sighting.pixels), board.points[sighting.ids]
    # Looking straight at the board keeps the rays of a very wide lens on one image plane.
    ahead = rays.mean(axis=0) / np.linalg.norm(rays.mean(axis=0))
    across = np.linalg.svd(ahead[None])[2][1]
    basis = np.array([across, np.cross(ahead, across), ahead])
    flat = (rays @ basis[:2].T) / (rays @ ahead)[:, None]
    _, turns, shifts, _ = cv2.solvePnPGeneric(points, flat, np.eye(3), np.zeros(4), flags=cv2.SOLVEPNP_IPPE)
    best, least = np.eye(4), np.inf
    for turn, shift in zip(turns, shifts, strict=True):  # a flat board has two poses that look much alike
        if not np.isfinite([turn, shift]).all():
            continue
        turn, shift = cv2.solvePnPRefineLM(points, flat * 1e3, np.diag([1e3, 1e3, 1]), np.zeros(4), turn, shift)
        rotation = cv2.Rodrigues(turn)[0]
        local = points @ rotation.T + shift.ravel()
        error = float(np.linalg.norm(local[:, :2] / local[:, 2:] - flat, axis=1).mean()) * camera.focal_px
        if error < least:
            best[:3, :3], best[:3, 3], least = basis.T @ rotation, camera.centre + shift.ravel() @ basis, error
    return best, least


def find_lens(name: str, size: tuple[int, int], model: str, board: Board, sightings: Mapping[int, Sighting]) -> Camera:
    """A camera at the origin, calibrated from its own sightings alone."""
    sample = list(sightings.values())[:: -(-len(sightings) // _VIEWS_FOR_GUESSING)]
    guesses = [_plain_camera(name, size, model, share * max(size)) for share in _FOCAL_GUESSES]
    camera = min(guesses, key=lambda guess: sum(min(locate_board(guess, board, each)[1], 50) for each in sample))
    for _ in range(2):  # a poor first lens can leave some boards in the wrong one of their two poses
        poses = {instant: locate_board(camera, board, each)[0] for instant, each in sightings.items()}
        (camera,) = adjust(Bundle(board, [camera], [sightings], poses, np.zeros(1), np.zeros(1)), [model]).cameras
    return camera


def _plain_camera(name: str, size: tuple[int, int], model: str, focal_px: float) -> Camera:
    matrix = np.array([[focal_px, 0, (size[0] - 1) / 2], [0, focal_px, (size[1] - 1) / 2], [0, 0, 1]])
    return Camera(name, size, matrix, np.zeros(distortion_count(model)), fisheye=model == "fisheye")
