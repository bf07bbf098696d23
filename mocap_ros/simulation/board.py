"""Footage of a calibration board, rendered through any rig, with exact truth.

Poses are (4, 4) matrices from the board's frame to the world. The board lies on the floor at the identity.
"""

from collections.abc import Sequence

import cv2
import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation, RotationSpline

from mocap_ros.arrays import Array
from mocap_ros.rig.calibrate.board import Board
from mocap_ros.rig.camera import Camera

_SUBSAMPLES = 3  # each way, in a pixel
_TEXELS_A_SQUARE = 96
_MARGIN = 1.5  # squares from the outer corners to the edge of the sheet
_INK, _PAPER, _BACK = 0.04, 0.8, 0.3  # linear reflectance
_BLUR_PX, _NOISE_LEVELS, _GAMMA = 0.6, 2.0, 2.2
_FLOOR_TEXEL_M = 0.04


class BoardRenderer:
    """One camera's grey pictures of a board in an unevenly lit room, with lens blur, gamma and noise.

    `floor_contrast` is how mottled the floor is; at 0 it is blank.
    """

    def __init__(self, camera: Camera, board: Board, floor_contrast: float = 0.25, seed: int = 0) -> None:
        self._camera, self._board = camera, board
        self._random = np.random.default_rng(seed)
        width, height = camera.size
        self._rays = camera.rays(np.mgrid[-1 : height + 1, -1 : width + 1][::-1].transpose(1, 2, 0)).astype(np.float32)
        self._room = _room(camera, self._rays[1:-1, 1:-1], floor_contrast)
        self._noise = self._random.normal(0, _NOISE_LEVELS, (2 * height, 2 * width)).astype(np.float32)
        self._print = _print(board)

    def render(self, pose: Array) -> Array:
        """The picture (H, W), uint8, with the board at `pose`."""
        light = self._room.copy()
        if (box := self._box(pose)) is not None:
            self._draw(light, pose, *box)
        height, width = light.shape
        y, x = self._random.integers(height), self._random.integers(width)
        levels = 255 * cv2.pow(cv2.GaussianBlur(light, (0, 0), _BLUR_PX), 1 / _GAMMA)
        return np.asarray(np.clip(levels + self._noise[y : y + height, x : x + width] + 0.5, 0, 255).astype(np.uint8))

    def _box(self, pose: Array) -> tuple[int, int, int, int] | None:
        half = self._board.points.max(axis=0) + _MARGIN * self._board.square_m
        sheet = np.mgrid[-1:1:21j, -1:1:21j, 0:1].reshape(3, -1).T * half
        pixels = self._camera.project(sheet @ pose[:3, :3].T + pose[:3, 3])
        pixels = pixels[np.isfinite(pixels[:, 0])]
        if not len(pixels):
            return None
        left, top = np.clip(pixels.min(axis=0) - 3, 0, self._camera.size).astype(int).tolist()
        right, bottom = np.clip(pixels.max(axis=0) + 4, 0, self._camera.size).astype(int).tolist()
        return (left, top, right, bottom) if left < right and top < bottom else None

    def _draw(self, light: Array, pose: Array, left: int, top: int, right: int, bottom: int) -> None:
        eye = pose[:3, :3].T @ (self._camera.centre - pose[:3, 3])
        coarse = cv2.transform(self._rays[top : bottom + 2, left : right + 2], pose[:3, :3].T)
        rays = cv2.resize(coarse, None, fx=_SUBSAMPLES, fy=_SUBSAMPLES)[
            _SUBSAMPLES:-_SUBSAMPLES, _SUBSAMPLES:-_SUBSAMPLES
        ]
        # Rays that run away from the plane get a reach that lands far off the sheet.
        reach = abs(float(eye[2])) / np.maximum(rays[..., 2] * -float(np.sign(eye[2])), 1e-4)
        texels_a_metre, (rows, columns) = _TEXELS_A_SQUARE / self._board.square_m, self._print.shape[:2]
        x = ((float(eye[0]) + reach * rays[..., 0]) * texels_a_metre + (columns - 1) / 2).clip(-9, columns + 9)
        y = ((float(eye[1]) + reach * rays[..., 1]) * -texels_a_metre + (rows - 1) / 2).clip(-9, rows + 9)
        sample_texels = float(np.linalg.norm(eye)) / self._camera.focal_px / _SUBSAMPLES * texels_a_metre
        fine = cv2.remap(cv2.GaussianBlur(self._print, (0, 0), 0.5 * sample_texels), x, y, cv2.INTER_LINEAR)
        shade, cover = cv2.split(cv2.resize(fine, (right - left, bottom - top), interpolation=cv2.INTER_AREA))
        lamp = np.linspace(0.7, 1.1, light.shape[1], dtype=np.float32)[left:right] * (0.8 + 0.2 * abs(pose[2, 2]))
        region = light[top:bottom, left:right]
        region += (shade if eye[2] > 0 else _BACK * cover) * lamp - region * cover


def _print(board: Board) -> Array:
    """The sheet's reflectance and its cover (H, W, 2)."""
    columns, rows = ((np.array([board.columns, board.rows]) - 1 + 2 * _MARGIN) * _TEXELS_A_SQUARE).astype(int)
    sheet = np.full((rows, columns, 2), (_PAPER, 1.0), np.float32)
    for left, top, right, bottom in np.rint((board.black_boxes() + _MARGIN) * _TEXELS_A_SQUARE).astype(int):
        sheet[top:bottom, left:right, 0] = _INK
    return sheet


def _room(camera: Camera, rays: Array, floor_contrast: float) -> Array:
    """A floor, the same for every camera, that fades into plain walls."""
    mottle = cv2.GaussianBlur(np.random.default_rng(0).normal(size=(256, 256)).astype(np.float32), (0, 0), 2.0)
    reach = camera.centre[2] / np.maximum(-rays[..., 2], 0.02)
    x, y = ((camera.centre[axis] + reach * rays[..., axis]) / _FLOOR_TEXEL_M for axis in (0, 1))
    floor = cv2.remap(mottle, x.astype(np.float32), y.astype(np.float32), cv2.INTER_LINEAR, borderMode=cv2.BORDER_WRAP)
    shade = 0.25 * np.exp(floor_contrast * floor / mottle.std() * np.clip(2 - reach / 5, 0, 1))
    return np.asarray(shade, np.float32)


def ring_of_cameras(
    count: int, size: tuple[int, int] = (640, 480), focal_px: float = 600, seed: int = 0
) -> list[Camera]:
    """Cameras 3.2 m from the origin and 2.2 m up, each with a barrel-shaped lens of its own."""
    random, cameras = np.random.default_rng(seed), []
    for index in range(count):
        angle = 2 * np.pi * index / count + 0.3
        centre = np.array([3.2 * np.cos(angle), 3.2 * np.sin(angle), 2.2])
        rotation = (_facing(centre, centre - (0, 0, 0.8), random.normal(0, 0.02, 3))[:3, :3] * (1, -1, -1)).T
        focal, (x, y) = focal_px * random.uniform(0.9, 1.1), random.normal(0.5, 0.012, 2) * size
        matrix = np.array([[focal, 0, x], [0, focal * random.normal(1, 0.001), y], [0, 0, 1]])
        distortion = random.normal((-0.2, 0.06, 0, 0, 0), (0.03, 0.01, 5e-4, 5e-4, 0.003))
        cameras.append(Camera(f"cam{index + 1:02}", size, matrix, distortion, rotation, -rotation @ centre))
    return cameras


def shown_poses(cameras: Sequence[Camera], board: Board, close_ups: int = 12, shared: int = 6, seed: int = 0) -> Array:
    """Poses (N, 4, 4) of a board shown to each camera all over its picture, then to it and the next together."""
    random = np.random.default_rng(seed)
    width_m = (board.columns + 1) * board.square_m
    poses = []
    for camera, following in zip(cameras, [*cameras[1:], cameras[0]], strict=True):
        for index in range(close_ups):
            angle = 2 * np.pi * index / close_ups
            spot = (0.5 + np.array([0.24 * np.cos(angle), 0.22 * np.sin(angle)])) * camera.size
            distance_m = camera.focal_px * width_m / (camera.size[0] * random.uniform(0.36, 0.5))
            place = camera.centre + camera.rays(spot) * distance_m
            tilt = random.uniform(0.4, 0.75) * np.array([np.cos(2 * angle + 1), np.sin(2 * angle + 1), 0])
            poses.append(_facing(place, camera.centre - place, tilt + random.normal(0, 0.1, 3)))
        for _ in range(shared if len(cameras) > 1 else 0):
            place = (0, 0, 1.1) + random.uniform(-1, 1, 3) * (0.7, 0.7, 0.4)
            toward = [(each.centre - place) / np.linalg.norm(each.centre - place) for each in (camera, following)]
            poses.append(_facing(place, toward[0] + toward[1], random.normal(0, 1, 3) * (0.2, 0.08, 0.4)))
    return np.array(poses)


def _facing(place: Array, toward: Array, tilt: Array) -> Array:
    normal = toward / np.linalg.norm(toward)
    right = np.cross((1e-6, 0, 1), normal)
    right /= np.linalg.norm(right)
    pose = np.eye(4)
    pose[:3, :3] = np.column_stack([right, np.cross(normal, right), normal]) @ Rotation.from_rotvec(tilt).as_matrix()
    pose[:3, 3] = place
    return pose


def carried(poses: Array, times_s: Array, rest_s: float = 2.0) -> Array:
    """Poses (T, 4, 4) at `times_s` of a board that rests on the floor, then glides through `poses`, one a second."""
    keys = np.concatenate([np.eye(4)[None], poses])
    moments_s = np.clip(times_s - rest_s, 0, len(poses))
    path = np.tile(np.eye(4), (len(times_s), 1, 1))
    path[:, :3, :3] = RotationSpline(np.arange(len(keys)), Rotation.from_matrix(keys[:, :3, :3]))(moments_s).as_matrix()
    path[:, :3, 3] = CubicSpline(np.arange(len(keys)), keys[:, :3, 3], bc_type="clamped")(moments_s)
    return path
