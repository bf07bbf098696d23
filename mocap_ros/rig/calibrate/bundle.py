"""Bundle adjustment: cameras, lenses, clocks and board poses together, by Levenberg-Marquardt.

For a corner p of the board in pose B, seen by camera c at pixel u(t), the residual is
project(lens_c, R_c B p + t_c) - u(t + delay_c). Residuals get Cauchy weights on the scale of each camera's own
noise. Weak priors hold the lens parameters that the views leave open. Board poses are eliminated by Schur's complement.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from mocap_ros.arrays import Array
from mocap_ros.rig.calibrate.board import Board
from mocap_ros.rig.calibrate.detection import Sighting
from mocap_ros.rig.camera import Camera

# A camera's parameters: a turn and a shift in its own frame, fx fy cx cy, eight of distortion, and its delay.
_POSE, _LENS, _DISTORTION, _DELAY, _COUNT = slice(0, 6), slice(6, 18), slice(10, 18), 18, 19
_DISTORTION_SPREADS = {
    "pinhole": (0.3, 0.2, 0.002, 0.002, 0.05),
    "rational": (1.0, 0.5, 0.002, 0.002, 0.1, 1.0, 0.5, 0.1),
    "fisheye": (0.2, 0.05, 0.02, 0.005),
}
LENS_MODELS = tuple(_DISTORTION_SPREADS)
_CENTRE_SPREAD, _ASPECT_SPREAD, _DELAY_SPREAD_S = 0.02, 0.005, 0.1  # the first two as shares of size and focal length
_CAUCHY_SCALE = 3.0  # in standard deviations
_LEAST_NOISE_PX = 0.01
_ROUNDS, _STEPS = 3, 40


@dataclass(frozen=True, eq=False)
class Bundle:
    """Cameras, what each saw at which instant, and the board's pose (4, 4) in their world at each instant.

    `delays_s` says how much later than the first each camera shows the same instant. `focal_doubts` is the standard
    deviation of each focal length, as a share of it.
    """

    board: Board
    cameras: Sequence[Camera]
    sightings: Sequence[Mapping[int, Sighting]]
    poses: Mapping[int, Array]
    delays_s: Array
    focal_doubts: Array

    def errors_px(self, camera: int) -> dict[int, Array]:
        """For each instant, how far (N,) the camera's corners lie from where the board should appear."""
        problem, state = _Problem(self, [None] * len(self.cameras)), _State.of(self)
        distances = np.linalg.norm(problem.linearised(state, camera)[0], axis=1)
        return dict(zip(self.sightings[camera], np.split(distances, problem.starts[camera][1:]), strict=True))


def adjust(bundle: Bundle, lens_models: Sequence[str | None]) -> Bundle:
    """The best fit near `bundle`. The first camera stays put, and so does each lens whose model is None."""
    problem, state = _Problem(bundle, lens_models), _State.of(bundle)
    for _ in range(_ROUNDS):
        problem.measure_noise(state)
        system, damping = problem.system(state), 1e-4
        for _ in range(_STEPS):
            trial = state.moved(*system.step(damping))
            trial_system = problem.system(trial)
            gain = system.cost - trial_system.cost
            if gain > 0:
                state, system = trial, trial_system
            damping = max(damping / 10, 1e-10) if gain > 0 else damping * 20
            if abs(gain) < 0.01 or damping > 1e6:
                break
    variances = np.linalg.inv(system.reduced(1e-12)[0]).diagonal().reshape(-1, _COUNT)[:, _LENS.start]
    doubts = np.sqrt(np.abs(variances)) / state.values[:, _LENS.start] * problem.free[:, _LENS.start]
    cameras = [state.camera(index, camera) for index, camera in enumerate(bundle.cameras)]
    poses = dict(zip(bundle.poses, state.poses, strict=True))
    return Bundle(bundle.board, cameras, bundle.sightings, poses, state.values[:, _DELAY], doubts)


def distortion_count(lens_model: str) -> int:
    """How many distortion coefficients a lens model has."""
    return len(_DISTORTION_SPREADS[lens_model])


def view_of(camera: Camera) -> Array:
    """The matrix (4, 4) from the world to the camera's optical frame."""
    return np.vstack([np.column_stack([camera.rotation, camera.translation]), [0, 0, 0, 1]])


def with_view(camera: Camera, view: Array) -> Camera:
    """The camera whose `view_of` is `view`."""
    return replace(camera, rotation=view[:3, :3], translation=view[:3, 3])


@dataclass(frozen=True, eq=False)
class _State:
    views: Array  # (C, 4, 4)
    values: Array  # (C, _COUNT), of which the pose's part is not used
    poses: Array  # (B, 4, 4)

    @classmethod
    def of(cls, bundle: Bundle) -> "_State":
        values = np.zeros((len(bundle.cameras), _COUNT))
        for row, camera in zip(values, bundle.cameras, strict=True):
            row[_LENS] = [*camera.matrix[[0, 1, 0, 1], [0, 1, 2, 2]], *np.pad(camera.distortion, (0, 8))[:8]]
        values[:, _DELAY] = bundle.delays_s
        return cls(np.array([view_of(each) for each in bundle.cameras]), values, np.array(list(bundle.poses.values())))

    def moved(self, camera_steps: Array, board_steps: Array) -> "_State":
        views, poses = self.views.copy(), self.poses.copy()
        views[:, :3] = Rotation.from_rotvec(camera_steps[:, :3]).as_matrix() @ views[:, :3]
        poses[:, :3, :3] = Rotation.from_rotvec(board_steps[:, :3]).as_matrix() @ poses[:, :3, :3]
        views[:, :3, 3] += camera_steps[:, 3:6]
        poses[:, :3, 3] += board_steps[:, 3:]
        return _State(views, self.values + camera_steps, poses)

    def camera(self, index: int, old: Camera) -> Camera:
        matrix = old.matrix.copy()
        matrix[[0, 1, 0, 1], [0, 1, 2, 2]] = self.values[index, _LENS][:4]
        distortion = self.values[index, _DISTORTION][: len(old.distortion)]
        return with_view(replace(old, matrix=matrix, distortion=distortion), self.views[index])


@dataclass(eq=False)
class _System:
    """The normal equations, in blocks: cameras (C, K, K), boards (B, 6, 6), and between them (B, C, K, 6)."""

    cost: float
    cameras: Array
    boards: Array
    between: Array
    camera_slopes: Array
    board_slopes: Array

    def reduced(self, damping: float) -> tuple[Array, Array, Array]:
        """The cameras' matrix with the boards eliminated, the boards' inverse blocks, and `between` as (CK, 6B)."""
        inverses = np.linalg.inv(self.boards * (1 + damping * np.eye(6)) + 1e-9 * np.eye(6))
        between = self.between.reshape(len(inverses), -1, 6)
        flat = between.swapaxes(0, 1).reshape(between.shape[1], -1)
        matrix = -(between @ inverses).swapaxes(0, 1).reshape(flat.shape) @ flat.T
        for index, block in enumerate(self.cameras):
            span = slice(index * _COUNT, (index + 1) * _COUNT)
            matrix[span, span] += block * (1 + damping * np.eye(_COUNT))
        return matrix, inverses, flat

    def step(self, damping: float) -> tuple[Array, Array]:
        matrix, inverses, flat = self.reduced(damping)
        pull = flat @ (inverses @ self.board_slopes[..., None]).ravel() - self.camera_slopes.ravel()
        camera_steps = np.linalg.solve(matrix, pull)
        board_steps = -inverses @ (self.board_slopes + (camera_steps @ flat).reshape(-1, 6))[..., None]
        return camera_steps.reshape(-1, _COUNT), board_steps[..., 0]


class _Problem:
    def __init__(self, bundle: Bundle, lens_models: Sequence[str | None]) -> None:
        self._bundle = bundle
        rows = {instant: row for row, instant in enumerate(bundle.poses)}
        self._rows = [np.array([rows[instant] for instant in seen]) for seen in bundle.sightings]
        self._counts = [np.array([len(each.ids) for each in seen.values()]) for seen in bundle.sightings]
        self.starts = [np.cumsum(counts) - counts for counts in self._counts]
        self._seen = [
            Sighting(
                *(np.concatenate([getattr(s, name) for s in seen.values()]) for name in ("ids", "pixels", "motion"))
            )
            for seen in bundle.sightings
        ]
        self._noise_px = np.ones(len(bundle.cameras))
        self.free = np.zeros((len(bundle.cameras), _COUNT))
        self.free[1:, _POSE] = self.free[1:, _DELAY] = 1
        for free, model in zip(self.free, lens_models, strict=True):
            if model:
                free[_LENS.start : _DISTORTION.start + distortion_count(model)] = 1
        self._priors = [_prior(camera, model) for camera, model in zip(bundle.cameras, lens_models, strict=True)]

    def measure_noise(self, state: _State) -> None:
        for index in range(len(self._noise_px)):
            self._noise_px[index] = max(1.48 * np.median(np.abs(self.linearised(state, index)[0])), _LEAST_NOISE_PX)

    def linearised(self, state: _State, index: int) -> tuple[Array, Array, Array]:
        """One camera's residuals (N, 2), and their Jacobians by its parameters (N, 2, K) and the board's (N, 2, 6)."""
        view, values = state.views[index], state.values[index]
        seen = self._seen[index].later(values[_DELAY])
        poses = state.poses[np.repeat(self._rows[index], self._counts[index])]
        arms = (poses[:, :3, :3] @ self._bundle.board.points[seen.ids, :, None])[..., 0]
        local = (arms + poses[:, :3, 3]) @ view[:3, :3].T + view[:3, 3]
        pixels, by_point, by_lens = _project(self._bundle.cameras[index], values[_LENS], local)
        by_camera = np.dstack([np.cross(local[:, None], by_point), by_point, by_lens, -seen.motion[..., 0]])
        by_world = by_point @ view[:3, :3]
        by_board = np.dstack([np.cross(arms[:, None], by_world), by_world])
        return pixels - seen.pixels, by_camera, by_board

    def system(self, state: _State) -> _System:
        cameras, boards = len(state.views), len(state.poses)
        shapes = (cameras, _COUNT, _COUNT), (boards, 6, 6), (boards, cameras, _COUNT, 6), (cameras, _COUNT), (boards, 6)
        system = _System(0.0, *map(np.zeros, shapes))
        for index, (rows, starts, free) in enumerate(zip(self._rows, self.starts, self.free, strict=True)):
            residuals, by_camera, by_board = self.linearised(state, index)
            ratios = 1 + (residuals**2).sum(axis=1) / (_CAUCHY_SCALE * self._noise_px[index]) ** 2
            weighted = np.dstack([by_camera * free, by_board, residuals]) / self._noise_px[index]
            weighted /= np.sqrt(ratios)[:, None, None]
            sums = np.array([part.T @ part for part in np.split(weighted.reshape(-1, _COUNT + 7), 2 * starts[1:])])
            prior, goal = self._priors[index]
            strain, prior = prior @ state.values[index] - goal, prior * free
            system.cost += _CAUCHY_SCALE**2 * np.log(ratios).sum() + strain @ strain
            system.cameras[index] = sums[:, :_COUNT, :_COUNT].sum(axis=0) + prior.T @ prior + np.diag(1 - free)
            system.camera_slopes[index] = sums[:, :_COUNT, -1].sum(axis=0) + strain @ prior
            system.between[rows, index] = sums[:, :_COUNT, _COUNT:-1]
            system.boards[rows] += sums[:, _COUNT:-1, _COUNT:-1]
            system.board_slopes[rows] += sums[:, _COUNT:-1, -1]
        return system


def _prior(camera: Camera, model: str | None) -> tuple[Array, Array]:
    """A and b of the prior |A values - b|^2: square pixels, a centred lens, mild distortion and no delay."""
    matrix, usual = np.zeros((_COUNT, _COUNT)), np.zeros(_COUNT)
    matrix[_DELAY, _DELAY] = 1 / _DELAY_SPREAD_S
    if model:
        fx, fy, cx, cy = range(_LENS.start, _DISTORTION.start)
        usual[[fx, fy, cx, cy]] = camera.focal_px, camera.focal_px, *((np.array(camera.size) - 1) / 2)
        matrix[fx, fx] = 1 / camera.focal_px
        matrix[fy, [fx, fy]] = np.array([1, -1]) / (_ASPECT_SPREAD * camera.focal_px)
        spreads = [*[_CENTRE_SPREAD * max(camera.size)] * 2, *_DISTORTION_SPREADS[model]]
        span = np.arange(len(spreads)) + cx
        matrix[span, span] = 1 / np.array(spreads)
    return matrix, matrix @ usual


def _project(camera: Camera, lens: Array, points: Array) -> tuple[Array, Array, Array]:
    """Pixels (N, 2) of points in the optical frame, and their Jacobians by the point and by `lens` (12,)."""
    matrix, nothing = np.array([[lens[0], 0, lens[2]], [0, lens[1], lens[3]], [0, 0, 1]]), np.zeros(3)
    if camera.fisheye:
        pixels, jacobian = cv2.fisheye.projectPoints(points[None], nothing, nothing, matrix, lens[4:8])
        jacobian = np.hstack([jacobian[:, 11:14], jacobian[:, :8], np.zeros((len(jacobian), 4))])
    else:
        pixels, jacobian = cv2.projectPoints(points, nothing, nothing, matrix, lens[4:])
        jacobian = jacobian[:, 3:]
    pixels, jacobian = pixels.reshape(-1, 2), jacobian.reshape(-1, 2, 15)
    shear = camera.matrix[0, 1] / camera.matrix[1, 1]  # OpenCV leaves out skew, which only a given lens can have
    pixels[:, 0] += shear * (pixels[:, 1] - lens[3])
    jacobian[:, 0, :3] += shear * jacobian[:, 1, :3]
    return pixels, jacobian[..., :3], jacobian[..., 3:]
