"""Bundle adjustment of the contours: all cameras, one body's shape, and its pose at each instant.

The costs are the tracker's. Each camera's numbers shift the spheres as that camera sees them, so their derivatives
follow from those by the spheres. The poses are eliminated by Schur's complement.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from mocap_ros.arrays import Array
from mocap_ros.body._keypoints import KEYPOINT, KEYPOINT_LINKS, keypoints_of
from mocap_ros.body.joints import JOINT_NAMES
from mocap_ros.body.kinematics import Frames
from mocap_ros.body.posing import state_from_joints
from mocap_ros.body.skeleton import CAPSULE_ENDS, POSE_SIZE, SPHERE_COUNT, TREE
from mocap_ros.body.template import MODEL, SHAPE_SIZE, STATE_SIZE, stature_of
from mocap_ros.offline._walk.cameras import COUNT, SHIFT, Station, free_numbers, step_share
from mocap_ros.offline._walk.outlines import Instant
from mocap_ros.tracking._evidence.silhouette import FAR, HIDDEN_BLOCK_PX
from mocap_ros.tracking._fit.fitter import SHAPE_SCOPE, Fitter
from mocap_ros.tracking._fit.problem import Blocks, Weights
from mocap_ros.tracking._fit.terms.outline import add_edge_term, mirror_blocks
from mocap_ros.tracking.interface import View

PARTS = 6  # of the walk, each of which is left out in turn to see how well the rest predicts it
_WEIGHTS = Weights(containment=0.0)  # the keypoints hold the limbs, and a mask may lack what is hidden
_KEYPOINT_M = 0.03  # twice their scatter: the network repeats its errors from one side, and the contours do not
_LARGEST_POSE_STEP = 0.3
_FRAMES = 4.0  # the body model repeats its errors: against the priors, all instants count as so many


@dataclass(frozen=True, eq=False)
class Equations:
    """Normal equations over the shape and then each camera's numbers, from each of the `PARTS` and from the priors."""

    hessians: Array
    gradients: Array
    prior: Array
    pull: Array
    free: Array

    def step(self, parts: Array) -> Array:
        """The Gauss-Newton step by the parts that have these weights."""
        hessian, step = self.prior + np.tensordot(parts, self.hessians, 1), np.zeros(len(self.free))
        step[self.free] = -np.linalg.solve(
            hessian[self.free][:, self.free], (self.pull + parts @ self.gradients)[self.free]
        )
        return step

    def spreads(self) -> Array:
        """Steps whose outer products add up to the covariance of the cameras' numbers."""
        covariance = np.zeros_like(self.prior)
        free = np.ix_(self.free, self.free)
        covariance[free] = np.linalg.inv((self.prior + self.hessians.sum(axis=0))[free])
        variances, axes = np.linalg.eigh(covariance[SHAPE_SIZE:, SHAPE_SIZE:])
        return np.pad((axes * np.sqrt(variances.clip(0))).T, ((0, 0), (SHAPE_SIZE, 0)))


class ContourBundle:
    """The world must be in metres and upright, with room below the feet: the tracker's costs have a floor at z = 0."""

    def __init__(self, stations: Sequence[Station], instants: Sequence[Instant]) -> None:
        self.stations, self.instants = list(stations), instants
        self._fitter = Fitter(MODEL, _WEIGHTS, len(stations))
        self._fitter.expected.shape_precision[:] = 0.0
        states = np.array([state_from_joints(_joints(each.points)) for each in instants[::2]]).repeat(2, axis=0)
        self.poses, self.shape = states[:, :POSE_SIZE], np.median(states[:, POSE_SIZE:], axis=0)
        self.parts = np.arange(len(instants)) // 2 * 2 * PARTS // len(instants)
        self.pivot = self.poses[:, :3].mean(axis=0)

    def bodies(self) -> tuple[Array, Array]:
        """The spheres (N, spheres, 4) and the keypoints (N, keypoints, 3) at each instant."""
        spheres, keypoints = [], []
        for pose in self.poses:
            self._fitter.pose(state := np.concatenate([pose, self.shape]))
            spheres.append(self._fitter.body.spheres.copy())
            keypoints.append(keypoints_of(self._fitter.body, state))
        return np.array(spheres), np.array(keypoints)

    def step(self, scale_m: float, fixed: Sequence[int] = (0,)) -> Equations:
        """One Gauss-Newton step with this outlier scale. The cameras `fixed` keep their poses."""
        spheres, keypoints = self.bodies()
        places, times_s = np.hstack([spheres[..., :3], keypoints]), np.array([each.time_s for each in self.instants])
        velocities = ((places[1::2] - places[::2]) / (times_s[1::2] - times_s[::2])[:, None, None]).repeat(2, axis=0)
        shifts = np.stack([each.shifts(self.pivot, places, velocities) for each in self.stations], axis=1)
        size = SHAPE_SIZE + COUNT * len(self.stations)
        hessians, gradients, answers = np.zeros((PARTS, size, size)), np.zeros((PARTS, size)), []
        for index, instant in enumerate(self.instants):
            state = np.concatenate([self.poses[index], self.shape])
            hessian, gradient = self._linearised(instant, state, velocities[index], shifts[index], scale_m)
            factor = cho_factor(hessian[:POSE_SIZE, :POSE_SIZE] + _WEIGHTS.damping * np.eye(POSE_SIZE))
            coupling = hessian[:POSE_SIZE, POSE_SIZE:]
            answers.append(answer := -cho_solve(factor, np.column_stack([coupling, gradient[:POSE_SIZE]])))
            part, share = self.parts[index], _FRAMES / len(self.instants)
            hessians[part] += share * (hessian[POSE_SIZE:, POSE_SIZE:] + coupling.T @ answer[:, :-1])
            gradients[part] += share * (gradient[POSE_SIZE:] + coupling.T @ answer[:, -1])
        free = np.concatenate([np.ones(SHAPE_SIZE, bool), free_numbers(self.stations, fixed).ravel()])
        equations = Equations(hessians, gradients, *self._priors(holding_scale=len(fixed) == 1), free)
        step = equations.step(np.ones(PARTS))
        step *= step_share(step[SHAPE_SIZE:].reshape(-1, COUNT))
        self.poses = self.poses + (np.array(answers) @ np.append(step, 1)).clip(-_LARGEST_POSE_STEP, _LARGEST_POSE_STEP)
        self.shape, self.stations = self.shape + step[:SHAPE_SIZE], self.stepped(step)
        return equations

    def stepped(self, step: Array) -> list[Station]:
        """The stations after a step of `Equations`."""
        steps = step[SHAPE_SIZE:].reshape(-1, COUNT)
        return [each.stepped(self.pivot, own) for each, own in zip(self.stations, steps, strict=True)]

    def _priors(self, holding_scale: bool) -> tuple[Array, Array]:
        stiffness, pulls = zip(*(each.prior() for each in self.stations), strict=True)
        hessian = np.diag(np.concatenate([np.ones(SHAPE_SIZE), *stiffness]))
        if holding_scale:  # a smaller world would have smaller residuals
            row = np.zeros((len(self.stations), COUNT))
            row[:, SHIFT] = [1e4 * each.camera.rotation[2] for each in self.stations]
            hessian[SHAPE_SIZE:, SHAPE_SIZE:] += np.outer(row, row)
        return hessian, np.concatenate([self.shape, *pulls])

    def _linearised(
        self, instant: Instant, state: Array, velocities: Array, shifts: Array, scale_m: float
    ) -> tuple[Array, Array]:
        """The normal equations of one instant, over the state and each camera's numbers."""
        fitter, count = self._fitter, len(self.stations)
        views: list[View | None] = [None] * count
        moves = np.zeros((count, *velocities.shape))
        for c, glimpse in instant.glimpses.items():
            views[c] = View(glimpse.camera(self.stations[c].camera), glimpse.mask)
            moves[c] = velocities * (glimpse.time_s - self.stations[c].delay_s - instant.time_s)
        unhidden = np.full((len(glimpse.mask) // HIDDEN_BLOCK_PX + 1,) * 2, FAR, np.float32)
        fitter.look(views, np.ones(count), [unhidden] * count, state[:3], stature_of(state))
        fitter.evidence.shifts[..., :3] = moves[:, :SPHERE_COUNT]
        fitter.linearise(state, SHAPE_SCOPE, scale_m)
        size, body = STATE_SIZE + COUNT * count, fitter.body
        hessian, gradient = np.zeros((size, size)), np.zeros(size)
        hessian[:STATE_SIZE, :STATE_SIZE], gradient[:STATE_SIZE] = fitter.work.normal[:2]
        keypoints = keypoints_of(body, state)
        by_pose = TREE.jacobian(Frames(body.rotations, body.origins, body.axes), KEYPOINT_LINKS, keypoints)
        by_state = np.dstack([by_pose, body.origin_jacobian[KEYPOINT_LINKS]])
        ends = body.jacobian[CAPSULE_ENDS].reshape(-1, STATE_SIZE)
        for c, glimpse in instant.glimpses.items():
            camera, own = self.stations[c].camera, slice(STATE_SIZE + c * COUNT, STATE_SIZE + (c + 1) * COUNT)
            blocks = self._outline_blocks(c, scale_m)
            by_camera = np.zeros((len(CAPSULE_ENDS), 2, 4, COUNT))
            by_camera[:, :, :3] = shifts[c, CAPSULE_ENDS]
            weighted = (blocks.hessians @ by_camera.reshape(-1, 8, COUNT)).reshape(-1, COUNT)
            hessian[:STATE_SIZE, own] = ends.T @ weighted
            hessian[own, own] = by_camera.reshape(-1, COUNT).T @ weighted
            gradient[own] = blocks.gradients.ravel() @ by_camera.reshape(-1, COUNT)

            rays = camera.rays(glimpse.pixels)
            across = np.eye(3) - rays[:, :, None] * rays[:, None, :]
            misses = (keypoints + moves[c, SPHERE_COUNT:] - camera.centre)[..., None]
            rows = across @ np.dstack([by_state, shifts[c, SPHERE_COUNT:], misses])
            weights = glimpse.weights / _KEYPOINT_M**2 / (1 + (rows[..., -1] ** 2).sum(axis=1) / (1.5 * scale_m) ** 2)
            rows = (rows * np.sqrt(weights)[:, None, None]).reshape(-1, rows.shape[2])
            sums = rows.T @ rows
            for ours, theirs in (slice(STATE_SIZE), slice(STATE_SIZE)), (own, slice(STATE_SIZE, -1)):
                hessian[:STATE_SIZE, ours] += sums[:STATE_SIZE, theirs]
                gradient[ours] += sums[theirs, -1]
            hessian[own, own] += sums[STATE_SIZE:-1, STATE_SIZE:-1]
            hessian[own, :STATE_SIZE] = hessian[:STATE_SIZE, own].T
        return hessian, gradient

    def _outline_blocks(self, c: int, scale_m: float) -> Blocks:
        work, evidence = self._fitter.work, self._fitter.evidence
        work.blocks.hessians[:] = work.blocks.gradients[:] = 0.0
        if evidence.weights[c]:
            spheres, weight = work.picture.spheres[c], _WEIGHTS.outline
            add_edge_term(spheres, evidence, evidence.outline, c, SHAPE_SCOPE.capsules, scale_m, weight, work.blocks)
            mirror_blocks(work.blocks)
        return work.blocks


def _joints(keypoints: Array) -> Array:
    return np.array([keypoints[KEYPOINT[name]] if name in KEYPOINT else np.full(3, np.nan) for name in JOINT_NAMES])
