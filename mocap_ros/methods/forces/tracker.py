"""The `forces` method: Luck, Debrunner, Hoff, He and Small, a real-time human motion tracking system."""

from collections.abc import Sequence

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.methods._phantoms import lines_of_sight
from mocap_ros.methods.figure import STANDING, fit_figure, joints_and_rotations, turned_back
from mocap_ros.methods.forces.acquisition import measure_parts
from mocap_ros.methods.forces.dynamics import TORSO_FREEDOMS, adjusted, joint_space
from mocap_ros.methods.forces.sensor import VoxelSensor
from mocap_ros.methods.forces.springs import nearest_parts, spring_loads
from mocap_ros.methods.one_person import OnePersonTracker
from mocap_ros.methods.parts import average_parts, with_resting_shoulders
from mocap_ros.rig.rig import Rig
from mocap_ros.settings import Settings
from mocap_ros.settings.forces import ForcesSettings
from mocap_ros.tracking.interface import Estimate, Observation, Person, View
from mocap_ros.vision.hull import Hull

LITRE_M3 = 1e-3
LEAST_BODY_SHARE = 0.2  # of the model's own volume: with fewer voxels near it, the person is not there
BODY_VOLUME = 0.013  # of stature cubed
ROTOR_INERTIA = 1e-3  # litre m^2 in every joint, so that one without voxels stays as it is
TWIST_STIFFNESS = 5e-3  # litre m^2: a weak spring settles the twist of a straight limb, which no voxel feels
LONGEST_STEP_S = 0.1


class SpringBody:
    """The linked model: a torso of 6 degrees of freedom, a head of 3 and four limbs of 4. Its size never changes."""

    def __init__(self, joints: Array, hull: Hull) -> None:
        figure, self.pose = fit_figure(joints)
        self.parts, self.half_span_m = measure_parts(hull, average_parts(figure), figure.frames(self.pose))
        self.figure = with_resting_shoulders(figure, self.pose)
        self._twists = np.array([name.endswith("_z") for name in figure.tree.pose_names])
        self._twists[:TORSO_FREEDOMS] = False

    def align(self, hull: Hull, elapsed_s: float, settings: ForcesSettings, views: Sequence[View | None] = ()) -> None:
        """Let the voxels pull the pose through several small adjustments, within its joint and velocity limits."""
        figure, voxels = self.figure, np.ascontiguousarray(hull.points.T, dtype=np.float64)
        litre = LITRE_M3 / hull.voxel_m**3
        lines = lines_of_sight(voxels, hull.voxel_m, views) if views and settings.discount_phantoms else None
        if np.linalg.norm(self.pose[3:6]) > np.pi:
            self.pose[3:6] = turned_back(self.pose[3:6])
        travel = np.full(len(self.pose), settings.max_turn_rad_s * elapsed_s)
        travel[:3] = settings.max_speed_m_s * elapsed_s
        lower, upper = (
            np.clip(limit, self.pose - travel, self.pose + travel) for limit in (figure.lower, figure.upper)
        )
        stiffness = litre * TWIST_STIFFNESS * self._twists
        for _ in range(settings.iterations):
            frames = figure.frames(self.pose)
            loads = spring_loads(
                voxels,
                self.parts.placed(frames),
                self.half_span_m * frames.rotations[0, :, 1],
                settings.cutoff_m,
                pull_on_span=not settings.limbs_pull_torso,
                contact_mass=litre * settings.collision_stiffness,
                lines=lines,
            )
            inertia, torques = joint_space(figure.tree, frames, self.parts.links, loads, settings.limbs_pull_torso)
            inertia += np.diag(litre * ROTOR_INERTIA + stiffness)
            self.pose = adjusted(self.pose, inertia, torques - stiffness * self.pose, lower, upper)

    def person(self, hull: Hull, cutoff_m: float) -> Person | None:
        """The body as it stands, unless too few voxels are near it. `fit` is the share of voxels that pull."""
        frames = self.figure.frames(self.pose)
        capsules, voxels = self.parts.placed(frames), np.ascontiguousarray(hull.points.T, dtype=np.float64)
        pulling = nearest_parts(voxels, capsules, self.half_span_m * frames.rotations[0, :, 1])[1] <= cutoff_m
        if pulling.sum() * hull.voxel_m**3 < LEAST_BODY_SHARE * BODY_VOLUME * self.figure.stature_m**3:
            return None
        return Person(1, *joints_and_rotations(frames), capsules=capsules, fit=float(pulling.mean()))


class ForcesTracker(OnePersonTracker):
    """Senses voxels through look-up tables, acquires a model in the first pose, and lets the voxels pull it along."""

    method = "forces"
    needs_depth = True
    needs_hull = False  # it has a voxel sensor of its own

    def __init__(self, rig: Rig, settings: Settings, start: Array | None = None) -> None:
        super().__init__(rig, settings, start)
        self._sensor = VoxelSensor(rig, settings.forces.voxel_m)

    def _begin(self, joints: Array, observation: Observation) -> bool:
        hull = self._sense(observation, joints, LONGEST_STEP_S)
        if not len(hull.points):
            return False
        self._body, self._time_s = SpringBody(joints, hull), observation.time_s - LONGEST_STEP_S
        return True

    def _follow(self, observation: Observation) -> Estimate:
        body, settings = self._body, self.settings.forces
        elapsed_s = float(np.clip(observation.time_s - self._time_s, 0.0, LONGEST_STEP_S))
        self._time_s, before = observation.time_s, body.pose.copy()
        hull = self._sense(observation, body.figure.frames(body.pose).origins, elapsed_s)
        body.align(hull, elapsed_s, settings, observation.views)
        person = body.person(hull, settings.cutoff_m)
        if person is None:
            body.pose = before
        return Estimate(observation.time_s, (person,) if person else ())

    def _sense(self, observation: Observation, joints: Array, elapsed_s: float) -> Hull:
        """The voxels that could pull on a body at `joints` in the time since it stood there."""
        settings = self.settings.forces
        reach_m = 0.2 + settings.cutoff_m + settings.max_speed_m_s * elapsed_s
        return self._sensor.sense(observation.views, joints.min(axis=0) - reach_m, joints.max(axis=0) + reach_m)

    def warm_up(self) -> None:
        """Sense and fit a made-up frame."""
        super().warm_up()
        camera = self.rig.cameras[0].resized((2, 2))
        sensor = VoxelSensor(self.rig, self.settings.forces.voxel_m)
        view = View(camera, np.zeros((2, 2), np.uint8))
        sensor.sense([view], np.zeros(3), np.zeros(3))
        hull = Hull(STANDING.astype(np.float32), 0.05)
        SpringBody(STANDING, hull).align(hull, LONGEST_STEP_S, ForcesSettings(iterations=1), [view])
