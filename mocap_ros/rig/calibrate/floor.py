"""What the floor tells: which pose of the board lies on it, and which way round a symmetric board lies."""

from collections.abc import Sequence

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.rig.calibrate.board import Board
from mocap_ros.rig.calibrate.bundle import Bundle
from mocap_ros.rig.camera import Camera

_LEVEL_SINE, _UPRIGHT_SINE = 0.2, 0.4
_BELOW_FLOOR_M = 0.05
_REACH, _CELLS, _ANGLES = 2.0, 160, 360  # of the map around the board; its reach is in radii of the board
_FAINT = 0.03  # a mark counts in full from this relative contrast, so that strong ones do not drown the rest


def face_up(bundle: Bundle, instant: int) -> Array:
    """The board's pose, turned over if it is the mirror image on its back that the cameras see."""
    pose = bundle.poses[instant]
    viewers = [camera.centre for camera, seen in zip(bundle.cameras, bundle.sightings, strict=True) if instant in seen]
    return pose @ np.diag([-1.0, 1, -1, 1]) if ((viewers - pose[:3, 3]) @ pose[:3, 2] < 0).all() else pose.copy()


def lies_on_floor(bundle: Bundle, instant: int) -> bool:
    """Whether the cameras stand upright above the board in this pose, and no other pose is below it."""
    up, origin = face_up(bundle, instant)[:3, 2:].T
    sines = np.sort(np.abs([camera.rotation[:2] @ up for camera in bundle.cameras]), axis=1)
    upright = (sines[:, 0] < _LEVEL_SINE) & (sines[:, 1] > _UPRIGHT_SINE)
    above = all((camera.centre - origin) @ up > 0 for camera in bundle.cameras)
    lowest = all((pose[:3, 3] - origin) @ up > -_BELOW_FLOOR_M for pose in bundle.poses.values())
    return bool(upright.mean() >= 0.5 and above and lowest)


def surroundings(camera: Camera, grey: Array, board: Board, pose: Array) -> Array:
    """The marks and shadows in the plane around the board, as a map (angles, radii) about its middle."""
    radius_m = float(np.linalg.norm(board.points[0] + np.array([-1, 1, 0]) * 2 * board.square_m))
    axis = np.linspace(-_REACH, _REACH, _CELLS) * radius_m
    flat = np.stack(np.meshgrid(axis, axis), axis=-1)
    points = flat @ pose[:3, :2].T + pose[:3, 3]
    known = (camera.sees(points) & (np.linalg.norm(flat, axis=2) > radius_m)).astype(np.float32)
    cell_px = camera.focal_px * (axis[1] - axis[0]) / np.linalg.norm(pose[:3, 3] - camera.centre)
    picture = cv2.GaussianBlur(np.log(grey + np.float32(10)), (0, 0), float(cell_px) / 4)
    x, y = np.nan_to_num(camera.project(points)).astype(np.float32).transpose(2, 0, 1).copy()
    levels = cv2.remap(picture, x, y, cv2.INTER_LINEAR) * known
    fine, coarse = (cv2.GaussianBlur(levels, (0, 0), s) / (cv2.GaussianBlur(known, (0, 0), s) + 1e-6) for s in (0.7, 2))
    marks, middle = np.tanh((fine - coarse) / _FAINT) * known, (_CELLS - 1) / 2
    flags = cv2.INTER_LINEAR | cv2.WARP_FILL_OUTLIERS
    return np.asarray(cv2.warpPolar(marks, (_CELLS // 2, _ANGLES), (middle, middle), middle, flags))


def best_match(reference: Array, candidates: Sequence[Array]) -> tuple[int, float]:
    """Which map of `surroundings` is most like `reference`, and its lead over the next in standard deviations.

    What chance alone would give is measured by turning the maps through all other angles.
    """
    spectrum = np.fft.rfft(reference, axis=0).conj()
    likeness = np.array([np.fft.irfft((np.fft.rfft(each, axis=0) * spectrum).sum(axis=1)) for each in candidates])
    second, best = np.argsort(likeness[:, 0])[-2:]
    lead = likeness[best] - likeness[second]
    return int(best), float(lead[0] / (1.48 * np.median(np.abs(lead)) + 1e-9))
