"""Tracking from frame to frame by brightness constancy."""

from dataclasses import dataclass

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.kinematics import Frames
from mocap_ros.methods.figure import STANDING
from mocap_ros.methods.limber import TREE, Momentum, fit_skeleton, pixel_size_m, posed_person, twists
from mocap_ros.methods.one_person import OnePersonTracker
from mocap_ros.methods.photometric.brightness import Picture, linearise, pyramid
from mocap_ros.methods.photometric.parts import Rendering, build_parts, place, render
from mocap_ros.methods.photometric.projection import orthographic
from mocap_ros.methods.photometric.robust_step import robust_step
from mocap_ros.methods.photometric.texture import TextureMemory
from mocap_ros.rig.camera import Camera
from mocap_ros.rig.rig import Rig
from mocap_ros.settings import Settings
from mocap_ros.tracking.interface import Estimate, Observation, View

_MARGIN_M = 0.2  # around the model: the most that a point may move between frames
_COARSEST_PIXEL_M = 0.027  # beyond this the background outweighs a forearm, and holds it back
_POINT_SPACING_M = 0.013
_MOST_LEVELS = 5
_PIXEL_NOISE = 50.0  # grey levels, against the priors; large, as the errors of neighbouring pixels go together
_LEAST_SQUARES_SCALE = 1e9  # at which Geman-McClure weighs all residuals alike
_LEAST_LIKENESS = 0.1
_LEAST_FIT = 0.25
_OUTSIDE_LEVELS_PER_M = 200.0  # so the estimator gives up on a point some centimetres outside a mask
_OUTSIDE_WEIGHT = 6.0
_OUTSIDE_SPACING_M = 0.035


@dataclass(frozen=True, eq=False)
class _Sight:
    """The tracked model in one camera's last frame, and the size of a pixel at its distance."""

    camera: Camera
    rendering: Rendering
    window: Array
    pixel_m: float


@dataclass(frozen=True, eq=False)
class _VisiblePoints:
    """The sets B_k of one camera at one scale, the colours expected of them, and the new frame to find them in."""

    camera: Camera
    parts: Array
    sphere: Array
    expected: Array
    weights: Array
    picture: Picture


class PhotometricTracker(OnePersonTracker):
    """Ude's tracker: Gauss-Newton on the brightness of an ellipsoid body's visible points, with a robust step."""

    method = "photometric"
    needs_hull = False
    needs_images = True

    def __init__(self, rig: Rig, settings: Settings, start: Array | None = None) -> None:
        super().__init__(rig, settings, start)
        # From a given pose it does without silhouettes, and so without a background.
        self.needs_masks = self._can_search = start is None
        self.step_norms: list[float] = []  # of the last frame's iteration at the finest scale

    def warm_up(self) -> None:
        """Track a standing figure through two blank frames."""
        super().warm_up()
        camera = Camera(
            "any", (64, 64), np.array([[40, 0, 32], [0, 40, 32], [0, 0, 1]]), translation=np.array([0, 0, 3])
        )
        trial = PhotometricTracker(Rig((camera,), self.rig.volume), self.settings, 1.7 * STANDING)
        for time_s in (0.0, 0.03):
            trial.track(Observation(time_s, (View(camera, None, np.zeros((64, 64, 3), np.uint8)),)))

    def _begin(self, joints: Array, observation: Observation) -> bool:
        settings = self.settings.photometric
        self._skeleton, pose = fit_skeleton(joints)
        self._momentum = Momentum(pose, observation.time_s)
        self._parts = build_parts(self._skeleton, settings.left_out)
        self._channels = 3 if settings.colour else 1
        self._memory = TextureMemory(len(self._parts.links), len(self.rig.cameras), self._channels)
        self._likeness = np.ones(len(self._parts.links))
        self._sights: dict[int, _Sight] = {}
        return True

    def _follow(self, observation: Observation) -> Estimate:
        images = {
            i: (view.camera, view.image) for i, view in enumerate(observation.views) if view and view.image is not None
        }
        if not images:
            return Estimate(observation.time_s)
        views = enumerate(observation.views if self.needs_masks and self.settings.photometric.masks else ())
        masks = {index: view.mask for index, view in views if view and view.mask is not None}
        scales = self._visible_points(images)
        if scales:
            outside = self._held_by_masks(masks)
            scales = [points + outside for points in scales]
            self._momentum.advance(self._minimise(scales, observation.time_s), observation.time_s)
        frames = TREE.forward(self._skeleton.offsets, self._momentum.pose)
        self._sights = self._look(frames, images)
        for index in self._sights.keys() & masks.keys():  # what is not the person is neither followed nor learned
            rendering = self._sights[index].rendering
            rendering.facing[rendering.crop(masks[index]) != 255] = 0.0
        seen, agreed = self._memory.learn({i: (sight.rendering, sight.window) for i, sight in self._sights.items()})
        self._likeness = np.where(seen > 0, agreed / np.maximum(seen, 1e-9), 1.0)
        fit = float(agreed.sum() / max(seen.sum(), 1e-9))
        if fit < _LEAST_FIT:
            return Estimate(observation.time_s)
        confidence = np.zeros(len(TREE.parents))
        confidence[self._parts.links] = agreed / np.maximum(seen, 1.0)
        return Estimate(observation.time_s, (posed_person(frames, self._skeleton.stature_m, confidence, fit),))

    def _minimise(self, scales: list[list[_VisiblePoints]], time_s: float) -> Array:
        """The robustified Gauss-Newton iteration of section 4, from the coarsest scale to the finest."""
        settings = self.settings.photometric
        finest_scale = settings.outlier_scale if settings.estimator == "geman_mcclure" else _LEAST_SQUARES_SCALE
        predicted, stiffness = self._momentum.predict(time_s, settings.momentum)
        pose = predicted.copy()
        for level, cameras in reversed(list(enumerate(scales))):
            scale = finest_scale * (1 + level)  # a tolerant start, so that a large motion is not all outliers
            parts = np.concatenate([points.parts for points in cameras])
            weights = np.concatenate([points.weights for points in cameras])
            self.step_norms = []
            for _ in range(settings.iterations):
                frames = TREE.forward(self._skeleton.offsets, pose)
                placed = place(self._parts, frames)
                rows = [linearise(p.camera, p.picture, placed, p.parts, p.sphere, p.expected)[0] for p in cameras]
                hessian, gradient = self._skeleton.posture_prior(pose)
                prior = hessian + stiffness, gradient + stiffness * (pose - predicted)
                jacobian = twists(frames)[self._parts.links]
                step = robust_step(np.concatenate(rows), parts, weights, jacobian, prior, scale, settings.reweightings)
                pose += step
                self.step_norms.append(float(np.linalg.norm(step)))
                if self.step_norms[-1] < settings.least_step:
                    break
        return pose

    def _look(self, frames: Frames, images: dict[int, tuple[Camera, Array]]) -> dict[int, _Sight]:
        """Project the tracked model onto the frame that it was tracked in."""
        sights = {}
        for index, (camera, image) in images.items():
            pixel_m = pixel_size_m(camera, frames.origins[0])
            if self.settings.photometric.projection == "orthographic":
                camera = orthographic(camera, frames.origins[0])
            rendering = render(self._parts, frames, camera, round(_MARGIN_M / pixel_m))
            if rendering is not None:
                sights[index] = _Sight(camera, rendering, self._window(rendering, image), pixel_m)
        return sights

    def _visible_points(self, images: dict[int, tuple[Camera, Array]]) -> list[list[_VisiblePoints]]:
        """For each scale, from the finest, the points of each camera that gave both this frame and the last."""
        settings = self.settings.photometric
        placed = place(self._parts, TREE.forward(self._skeleton.offsets, self._momentum.pose))
        # A limb that has slipped onto the background fits it perfectly, and must not hold the body there.
        trust = np.maximum(self._likeness, _LEAST_LIKENESS) ** (2 if settings.texture_memory else 0)
        scales: list[list[_VisiblePoints]] = [[] for _ in range(_MOST_LEVELS)]
        for index, sight in self._sights.items():
            if index not in images or images[index][0].size != sight.camera.size:
                continue
            rendering = sight.rendering
            levels = int(np.clip(1 + np.log2(_COARSEST_PIXEL_M / sight.pixel_m), 1, _MOST_LEVELS))
            last = self._memory.recall(index, rendering, sight.window, settings.texture_memory)
            before = pyramid(last, rendering.corner, levels, settings.smoothing_px)
            after = pyramid(self._window(rendering, images[index][1]), rendering.corner, levels, settings.smoothing_px)
            for level in range(levels):
                stride = max(round(_POINT_SPACING_M / sight.pixel_m), 2**level)
                parts, sphere, facing = rendering.visible_points(stride)
                blank = np.zeros((len(parts), self._channels))
                expected = linearise(sight.camera, before[level], placed, parts, sphere, blank)[1]
                weights = trust[parts] * (facing * stride / _PIXEL_NOISE) ** 2  # the rim may be background
                scales[level].append(_VisiblePoints(sight.camera, parts, sphere, expected, weights, after[level]))
        return [cameras for cameras in scales if cameras]

    def _held_by_masks(self, masks: dict[int, Array]) -> list[_VisiblePoints]:
        """One more channel for each camera: the distance to its mask, which is to stay 0."""
        channels = []
        for index, sight in self._sights.items():
            if index in masks and masks[index].shape[::-1] == sight.camera.size:
                background = np.ascontiguousarray(sight.rendering.crop(masks[index])[::2, ::2] == 0, np.uint8)
                distances = cv2.distanceTransform(background, cv2.DIST_L2, 3).clip(max=1e3)[:, :, None]
                picture = Picture(
                    distances * np.float32(2 * sight.pixel_m * _OUTSIDE_LEVELS_PER_M), sight.rendering.corner, 0.5
                )
                stride = max(round(_OUTSIDE_SPACING_M / sight.pixel_m), 1)
                parts, sphere, _ = sight.rendering.visible_points(stride)
                weights = np.full(len(parts), _OUTSIDE_WEIGHT * (stride / _PIXEL_NOISE) ** 2)
                channels.append(
                    _VisiblePoints(sight.camera, parts, sphere, np.zeros((len(parts), 1)), weights, picture)
                )
        return channels

    def _window(self, rendering: Rendering, image: Array) -> Array:
        window = rendering.crop(image)
        if self._channels == 1:
            window = cv2.cvtColor(window, cv2.COLOR_BGR2GRAY)[:, :, None]
        return window.astype(np.float32)
