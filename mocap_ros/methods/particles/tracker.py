"""The `particles` method: Takahashi, Oida, Hori and Hashimoto, motion capture with an articulated CG model."""

import math
from collections.abc import Sequence

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.methods.figure import STANDING, fit_figure, joints_and_rotations
from mocap_ros.methods.one_person import OnePersonTracker
from mocap_ros.methods.particles.filter import MonteCarloFilter
from mocap_ros.methods.particles.matching import Target, likelihoods, make_target
from mocap_ros.methods.particles.model import GROUPS, Model, average_model, measured
from mocap_ros.methods.parts import with_resting_shoulders
from mocap_ros.rig.camera import Camera
from mocap_ros.tracking.interface import Estimate, Observation, Person

# Standard deviations of the system noise in one step of NOMINAL_STEP_S: metres for the position, else radians.
NOISE = {
    "": 0.021, "pelvis": 0.035, "chest": 0.028, "neck": 0.04,
    "shoulder": 0.22, "elbow": 0.28, "hip": 0.125, "knee": 0.18,
}  # fmt: skip
TURNING_NOISE = 0.12  # people turn about the vertical much faster than they lean
_LIMB_ROOTS = [links[0] for links in GROUPS[1:]]
_COOLING = 0.5  # of the noise, from one round to the next
NOMINAL_STEP_S = 1 / 30
STEP_RANGE_S = (1 / 240, 1 / 8)
MEASURING_HEIGHT_PX = 160  # at the height used for tracking, limbs measure a quarter of a cell too thick
LEAST_OVERLAP = 0.4  # with less of the model inside the silhouettes, the person is not there


class ParticlesTracker(OnePersonTracker):
    """Matches the silhouettes of many candidate postures to the observed ones, part by part."""

    method = "particles"
    needs_hull = False

    def _begin(self, joints: Array, observation: Observation) -> bool:
        figure, pose = fit_figure(joints, waist_axes="xyz")
        self._model = average_model(figure)
        targets = self._targets(observation, pose, MEASURING_HEIGHT_PX)
        if _overlap(targets, self._model.posed(pose[None])[0]) < LEAST_OVERLAP:
            return False
        self._model = Model(with_resting_shoulders(figure, pose), measured(self._model, pose, targets).parts)
        self._filter = MonteCarloFilter(pose, self.settings.particles.count, self.settings.particles.seed)
        self._noise = np.array([NOISE[["", *name.split("_")][-2]] for name in figure.tree.pose_names])
        self._noise[5] = TURNING_NOISE
        self._spine = _among(figure.tree.pose_links, GROUPS[0][1:])
        self._time_s, self._step_s = observation.time_s - NOMINAL_STEP_S, NOMINAL_STEP_S
        return True

    def _follow(self, observation: Observation) -> Estimate:
        model, particles, settings = self._model, self._filter, self.settings.particles
        step_s = float(np.clip(observation.time_s - self._time_s, *STEP_RANGE_S))
        targets = self._targets(observation, particles.now[0], settings.body_height_px)
        if not any(target.inside.any() for target in targets):
            return Estimate(observation.time_s)
        deviations = settings.noise * self._noise * step_s / NOMINAL_STEP_S
        particles.shrink(self._spine, math.exp(-settings.straightening_hz * step_s))
        particles.predict(deviations, model.figure.lower, model.figure.upper, settings.momentum * step_s / self._step_s)
        self._time_s, self._step_s = observation.time_s, step_s

        # Section 2.4: the head and trunk, then each limb on the likeliest trunk, then combinations of them all.
        for search in range(settings.rounds):
            if search:
                particles.scatter(deviations * _COOLING**search, model.figure.lower, model.figure.upper)
            for links in GROUPS:
                self._match_group(links, targets)
        particles.resample(self._likelihoods(targets, model.posed(particles.now)))
        if settings.estimate == "mean":
            particles.lead_with_mean()

        frames = model.figure.frames(particles.now[0])
        capsules = model.parts.placed(frames)
        person = Person(1, *joints_and_rotations(frames), capsules=capsules, fit=_overlap(targets, capsules))
        return Estimate(observation.time_s, (person,) if person.fit >= LEAST_OVERLAP else ())

    def _match_group(self, links: tuple[int, ...], targets: list[Target]) -> None:
        """Weigh and resample the joints of some links, with every other joint at its likeliest."""
        model, particles = self._model, self._filter
        entries, moving = _among(model.figure.tree.pose_links, links), _among(model.parts.links, links)
        draws_all = self.settings.particles.draw_other_limbs
        # Upper arms and thighs that stayed behind would cover the shoulders and hips, which alone show the heading.
        hinged = _among(model.parts.links, _LIMB_ROOTS) & (draws_all and links == GROUPS[0])
        expected = model.posed(particles.now[:1])[0]
        rest = expected[~(moving | hinged) & (draws_all | _among(model.parts.links, GROUPS[0]))]
        candidates = model.posed(np.where(entries, particles.now, particles.now[0]), moving | hinged)
        candidates[:, hinged[moving | hinged], 1] = expected[hinged, 1]
        particles.resample(self._likelihoods([target.beside(rest) for target in targets], candidates), entries)

    def _likelihoods(self, targets: list[Target], capsules: Array) -> Array:
        distances = np.array([target.distances(capsules) for target in targets])
        return likelihoods(distances, self.settings.particles.survival)

    def _targets(self, observation: Observation, pose: Array, height_px: int) -> list[Target]:
        settings, expected = self.settings.particles, self._model.posed(pose[None])[0]
        stature_m = self._model.figure.stature_m
        targets = [
            make_target(view.camera, view.mask, expected, stature_m, height_px, settings.core_weight)
            for view in observation.views
            if view is not None and view.mask is not None
        ]
        return [target for target in targets if target is not None]

    def warm_up(self) -> None:
        """Match a made-up body to a made-up silhouette."""
        super().warm_up()
        figure, pose = fit_figure(STANDING, waist_axes="xyz")
        model = average_model(figure)
        capsules = model.parts.placed(figure.frames(pose))
        camera = Camera("overhead", (8, 8), np.diag([8.0, 8.0, 1.0]), translation=np.array([1.0, 1.0, 3.0]))
        target = make_target(camera, np.zeros((8, 8), np.uint8), capsules, 1.0, 8, 1.0)
        if target is not None:
            for count in (1, 100):
                target.beside(capsules).distances(model.posed(np.tile(pose, (count, 1))))


def _among(links: Array, chosen: Sequence[int]) -> Array:
    """As np.isin, which is ten times slower on so few."""
    return np.asarray((links[:, None] == chosen).any(axis=1))


def _overlap(targets: list[Target], capsules: Array) -> float:
    """The share of the model's silhouettes that lies inside the observed ones."""
    drawn = [target.drawn(capsules) for target in targets]
    inside = sum((model * target.inside).sum() for model, target in zip(drawn, targets, strict=True))
    return float(inside / max(sum(model.sum() for model in drawn), 1.0))
