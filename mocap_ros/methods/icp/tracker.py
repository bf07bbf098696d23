"""The `icp` method: Moschini and Fusiello, tracking human motion with an articulated model."""

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.methods.figure import STANDING, joints_and_rotations
from mocap_ros.methods.icp._centerline import Centerline, centerline
from mocap_ros.methods.icp.kalman import PoseFilter
from mocap_ros.methods.icp.stick_figure import StickFigure
from mocap_ros.methods.one_person import OnePersonTracker
from mocap_ros.settings.icp import IcpSettings
from mocap_ros.tracking.interface import Estimate, Observation, Person, View
from mocap_ros.vision.hull import Hull

REACH_M = 0.5  # voxels further from the box around the joints are someone or something else
FEWEST_POINTS = 30
EXPLAINED_M = 0.1
LEAST_FIT = 0.4  # with a smaller share of the points explained, the person is lost
LONGEST_STEP_S = 0.2


class IcpTracker(OnePersonTracker):
    """Slices the hull for centreline points, and registers a stick figure to them from the torso outward."""

    method = "icp"
    needs_depth = True

    def _begin(self, joints: Array, observation: Observation) -> bool:
        self._sticks = StickFigure(joints, self.settings.icp.as_published)
        self._filter, self._time_s = PoseFilter(self._sticks.first_pose), observation.time_s
        return True

    def _follow(self, observation: Observation) -> Estimate:
        sticks, settings, time_s = self._sticks, self.settings.icp, observation.time_s
        if observation.hull is None:
            return Estimate(time_s)
        elapsed_s = float(np.clip(time_s - self._time_s, 0.0, LONGEST_STEP_S))
        frames = sticks.figure.frames(self._filter.expected(elapsed_s if settings.kalman else 0.0))
        hull, pieces = _around(observation.hull, frames.origins), None
        if sticks.aided:
            hull, pieces = sticks.cut_up(hull, frames, observation.views)
        blobs = centerline(hull, settings.sweeps, pieces)
        clouds, blobs = {"centerline": blobs.points}, sticks.usable(blobs)
        if len(blobs.points) < FEWEST_POINTS * len(settings.sweeps) / 3:
            return Estimate(time_s, clouds=clouds)

        self._time_s = time_s
        if settings.kalman:
            predicted = self._filter.predict(elapsed_s, settings.kalman_bandwidth_hz)
            pose = self._filter.update(sticks.registered(predicted, blobs, settings))
        else:
            pose = sticks.registered(self._filter.predict(0.0, 0.0), blobs, settings)
            self._filter = PoseFilter(pose)
        if (exchanged := sticks.uncrossed(pose)) is not None:
            pose = sticks.registered(exchanged, blobs, settings)
            self._filter = PoseFilter(pose)
        elif (exchanged := sticks.shanks_exchanged(pose)) is not None:
            exchanged = sticks.registered(exchanged, blobs, settings)
            if sticks.distances_m(exchanged, blobs).mean() < sticks.distances_m(pose, blobs).mean():
                pose, self._filter = exchanged, PoseFilter(exchanged)
        person = _person(sticks, pose, blobs)
        return Estimate(time_s, (person,) if person.fit >= LEAST_FIT else (), clouds)

    def warm_up(self) -> None:
        """Register a made-up figure."""
        super().warm_up()
        sticks = StickFigure(STANDING, as_published=False)
        view = View(self.rig.cameras[0], np.zeros((1, 1), np.uint8))
        hull, pieces = sticks.cut_up(Hull(STANDING, 0.1), sticks.figure.frames(sticks.first_pose), [view])
        sticks.registered(sticks.first_pose, centerline(hull, "xyz", pieces), IcpSettings(max_iterations=1))


def _around(hull: Hull, joints: Array) -> Hull:
    near = np.ones(len(hull.points), np.bool_)
    for voxels, body in zip(hull.points.T, joints.T, strict=True):
        near &= (voxels >= body.min() - REACH_M) & (voxels <= body.max() + REACH_M)
    return hull if near.all() else Hull(hull.points[near], hull.voxel_m)


def _person(sticks: StickFigure, pose: Array, blobs: Centerline) -> Person:
    """`fit` is the share of the centreline points that lie near a stick."""
    frames = sticks.figure.frames(pose)
    fit = float((sticks.distances_m(pose, blobs) < EXPLAINED_M).mean())
    return Person(1, *joints_and_rotations(frames), capsules=sticks.outline.placed(frames), fit=fit)
