"""The steps of section 4: initialisation, data acquisition, frame-to-frame tracking and global fitting."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError
from mocap_ros.methods.figure import STANDING
from mocap_ros.methods.limber import Momentum, posed_person
from mocap_ros.methods.metaballs import fitting
from mocap_ros.methods.metaballs._stereo.patches import patch_centres
from mocap_ros.methods.metaballs._stereo.surface import STEREO_ANGLES_DEG, Surface, match_surface, stereo_cameras
from mocap_ros.methods.metaballs._stereo.tracking import SurfaceTracker
from mocap_ros.methods.metaballs.field import Rays
from mocap_ros.methods.metaballs.fitting import FINEST_SCALE_M, POSE, SHAPE
from mocap_ros.methods.metaballs.initialisation import find_standing, scale_to_joints, settle
from mocap_ros.methods.metaballs.model import Balls, SoftBody
from mocap_ros.methods.metaballs.outlines import mask_contour, refined_outlines
from mocap_ros.methods.one_person import OnePersonTracker, has_hull
from mocap_ros.rig.camera import Camera
from mocap_ros.rig.rig import Rig
from mocap_ros.settings import Settings
from mocap_ros.tracking.interface import Estimate, Observation, Person, View
from mocap_ros.vision._ply import ply_bytes

_SCALES_M = (0.08, 0.06, 0.04, 0.03, 0.02, FINEST_SCALE_M)
_MOMENTUM = 0.7
_ARM_REACH_M = 1.1  # in depth, from the pelvis
_NEAREST_M = 0.5
_LEAST_FIT = 0.5
_LEAST_OBSERVATIONS = 60

_log = logging.getLogger(__name__)


@dataclass(eq=False)
class _Visit:
    """One body from its first pose on: the state before any fitting, and what the global fit needs of each frame."""

    body: SoftBody
    rough: Array
    first: Array | None = None
    estimates: list[Estimate] = field(default_factory=list)
    states: list[Array] = field(default_factory=list)
    rays: list[Rays] = field(default_factory=list)


class MetaballsTracker(OnePersonTracker):
    """Fua, Gruen, D'Apuzzo and Plaenkers' tracker: articulated soft objects fitted to stereo and silhouettes."""

    method = "metaballs"
    needs_hull = False
    needs_images = True

    def __init__(self, rig: Rig, settings: Settings, start: Array | None = None) -> None:
        self._stereo = stereo_cameras(rig)
        if not self._stereo:
            low, high = STEREO_ANGLES_DEG
            lack = f"two or three cameras whose views of the person are {low:g} to {high:g} degrees apart"
            if not (has_hull(rig) and settings.metaballs.silhouettes):
                raise MocapError(
                    f"The method 'metaballs' needs, for stereo, {lack}, and this rig ({', '.join(rig.names)}) has "
                    "none. Add a camera close to another, or use --method photometric with --start."
                )
            _log.warning("metaballs: stereo needs %s. This rig has none, so only silhouettes are fitted.", lack)
        super().__init__(rig, settings, start)
        self._visits: list[_Visit] = []
        self._refining = False

    def warm_up(self) -> None:
        """Run every stage on a blank frame."""
        super().warm_up()
        matrix, image = np.array([[40, 0, 32], [0, 40, 32], [0, 0, 1]]), np.zeros((64, 64, 3), np.uint8)
        cameras = [Camera("any", (64, 64), matrix, translation=np.array([x, 0, 3])) for x in (0.0, 0.3)]
        surface = match_surface(cameras, [image] * 2, [image[:, :, 0]] * 2, (2.0, 4.0))
        SurfaceTracker().follow(surface, 0.0)
        patch_centres(surface)
        body, state = scale_to_joints(1.7 * STANDING)
        refined_outlines(View(cameras[0], None, image), body.balls(state))

    def prepare_refinement(self) -> None:
        """Keep each frame's observations for the global fit."""
        self._refining = True

    def refine(self) -> Iterator[Estimate]:
        """The global fit, of each unbroken visit of the person on its own."""
        from mocap_ros.methods.metaballs.global_fit import fit_globally  # SciPy is slow to import

        for visit in self._visits:
            if visit.states:
                times_s = np.array([estimate.time_s for estimate in visit.estimates])
                tracked, shape = np.array(visit.states), visit.rough[SHAPE]
                states = fit_globally(visit.body, times_s, tracked, visit.rays, shape, self.settings.metaballs)
                visit.first = states[0]
                for estimate, state, rays in zip(visit.estimates, states, visit.rays, strict=True):
                    yield Estimate(estimate.time_s, (_person(visit.body, state, rays),), estimate.clouds)

    def artefacts(self) -> dict[str, bytes]:
        """skin.ply: the skin in the first tracked frame, after the global fit if there was one; and the restarts."""
        from mocap_ros.methods.metaballs.skin import skin_mesh

        for visit in self._visits:
            if visit.first is not None:
                return super().artefacts() | {"skin.ply": ply_bytes(*skin_mesh(visit.body.balls(visit.first)), [])}
        return super().artefacts()

    def _can_find(self) -> bool:
        return True  # in the hull or else in the stereo cloud; a rig with neither was refused

    def _find(self, observation: Observation) -> Array | None:
        if has_hull(self.rig):
            return super()._find(observation)
        corners = np.array([self.rig.volume.lower_m, self.rig.volume.upper_m])
        camera = self.rig.cameras[self._stereo[0]]
        farthest_m = float(np.linalg.norm(np.abs(corners - camera.centre).max(axis=0)))
        surface = self._match(observation, (_NEAREST_M, farthest_m))
        if surface is None or not len(points := patch_centres(surface)):
            return None
        contours = self._contours(observation, np.median(points, axis=0))
        return find_standing(camera, points, fitting.join([fitting.stereo_rays(camera, points), *contours]))

    def _begin(self, joints: Array, observation: Observation) -> bool:
        self._visit = _Visit(*scale_to_joints(joints))
        self._state = self._visit.rough
        self._momentum = Momentum(self._state[POSE], observation.time_s)
        self._surface_tracker = SurfaceTracker()
        return True

    def _follow(self, observation: Observation) -> Estimate:
        settings, visit, time_s = self.settings.metaballs, self._visit, observation.time_s
        body = visit.body
        pose, stiffness = self._momentum.predict(time_s, _MOMENTUM)
        state = np.concatenate([pose, self._state[SHAPE]])

        stereo, clouds = [], {}
        if surface := self._match_around(observation, pose[:3]):
            template, clouds["stereo"] = surface.cameras[0], patch_centres(surface)
            stereo.append(fitting.stereo_rays(template, clouds["stereo"]))
            if settings.trajectories:
                trajectories = self._surface_tracker.follow(surface, time_s)
                state = fitting.follow_trajectories(body, self._state, template, trajectories, (state, stiffness))

        rays = fitting.join([*stereo, *self._contours(observation, pose[:3])])
        if visit.first is None:
            state = settle(body, state, rays)
        prior = state, stiffness
        state = fitting.fit_state(body, state, rays, prior, _SCALES_M)
        person = _person(body, state, rays)
        if person.fit < _LEAST_FIT:
            return Estimate(time_s, clouds=clouds)
        if settings.silhouettes and settings.refine_outlines:
            rays = fitting.join([*stereo, *_outlines(observation, body.balls(state))])
            state = fitting.fit_state(body, state, rays, prior, (FINEST_SCALE_M,) * 2)
            person = _person(body, state, rays)

        estimate = Estimate(time_s, (person,), clouds)
        self._momentum.advance(state[POSE], time_s)
        self._state = state
        self._remember(estimate, rays)
        return estimate

    def _remember(self, estimate: Estimate, rays: Rays) -> None:
        visit = self._visit
        if visit.first is None:
            visit.first = self._state
            if self._refining or not self._visits:
                self._visits.append(visit)
        if self._refining:
            visit.estimates.append(estimate)
            visit.states.append(self._state)
            visit.rays.append(rays)

    def _match_around(self, observation: Observation, pelvis: Array) -> Surface | None:
        if not self._stereo:
            return None
        camera = self.rig.cameras[self._stereo[0]]
        depth_m = max(float(camera.rotation[2] @ (pelvis - camera.centre)), _NEAREST_M)
        return self._match(observation, (max(depth_m - _ARM_REACH_M, _NEAREST_M), depth_m + _ARM_REACH_M))

    def _match(self, observation: Observation, depths_m: tuple[float, float]) -> Surface | None:
        """Stereo between those of the close cameras that gave a frame, if two did."""
        views = [observation.views[index] for index in self._stereo]
        given = [(v.camera, v.image, v.mask) for v in views if v and v.image is not None and v.mask is not None]
        if len(given) < 2:
            return None
        cameras, images, masks = zip(*given, strict=True)
        settings = self.settings.metaballs
        return match_surface(
            cameras, images, masks, depths_m, settings.grid_step_px, settings.patch_radius_px, settings.matcher
        )

    def _contours(self, observation: Observation, near: Array) -> list[Rays]:
        views = observation.views if self.settings.metaballs.silhouettes else ()
        return [mask_contour(view.camera, view.mask, near) for view in views if view and view.mask is not None]


def _outlines(observation: Observation, balls: Balls) -> list[Rays]:
    return [refined_outlines(view, balls) for view in observation.views if view and view.image is not None]


def _person(body: SoftBody, state: Array, rays: Rays) -> Person:
    near, on_skin = fitting.agreement(body, state, rays)
    fit = float(on_skin.sum() / max(near.sum(), _LEAST_OBSERVATIONS))
    return posed_person(body.frames(state), body.skeleton.stature_m, on_skin / np.maximum(near, 5.0), fit)
