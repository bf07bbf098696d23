"""One run of the network on a tracked person. Its answer is evidence to be weighed: it may show a neighbour."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body._keypoints import BELOW_THE_HIPS, KEYPOINT, KEYPOINT_COUNT, MIRROR_KEYPOINTS
from mocap_ros.tracking._evidence.keypoints import Rays, rays_of
from mocap_ros.tracking._guidance.bodies import HIPS, SHOULDERS, Body, lesson_of
from mocap_ros.tracking._tuning import LESSONS, READING
from mocap_ros.tracking.interface import View
from mocap_ros.vision._correction import Lesson
from mocap_ros.vision._network import Crop, PoseNetwork

_KNEES = [KEYPOINT["left_knee"], KEYPOINT["right_knee"]]


@dataclass(frozen=True, eq=False)
class Answer:
    """What one reading says of one person."""

    rays: Rays | None  # None unless they are this person's
    lesson: Lesson | None
    refutes: bool  # the network saw nobody, or somebody who is not there as fitted


def read_person(
    network: PoseNetwork, time_s: float, view: View, crop: Crop, body: Body, others: Sequence[Body]
) -> Answer:
    """Reads only what it is given, so that it may run on any thread."""
    assert view.image is not None
    reading = network.read(view.image, crop)
    rays = rays_of(view.camera, reading)
    rays = replace(rays, visibility=rays.visibility * ~_is_made_up(view, rays, body))
    disagreement_m, misses_m = rays.disagreement_m(body.keypoints), rays.misses_m(body.keypoints)
    for other in others:
        if rays.disagreement_m(other.keypoints) < min(disagreement_m, READING.astray_m):
            gap_m = np.linalg.norm((other.keypoints - body.keypoints)[SHOULDERS].mean(axis=0))
            return Answer(None, None, bool(gap_m < READING.twin_m))
    # The score is often low for good keypoints, so a close agreement will do as well.
    limit_m = READING.astray_m if reading.score > READING.least_score else READING.close_m
    if disagreement_m > limit_m or reading.score < READING.hopeless_score:
        return Answer(None, None, True)
    visibility = rays.visibility * ~_is_anothers(view, rays, misses_m, body, others)
    lesson = lesson_of(time_s, view, reading, body, others) if disagreement_m < READING.same_person_m else None
    return Answer(replace(rays, visibility=visibility), lesson, False)


def _is_anothers(view: View, rays: Rays, misses_m: Array, body: Body, others: Sequence[Body]) -> Array:
    """Which keypoints lie behind somebody else, or were read off them."""
    taken = np.zeros(len(misses_m), np.bool_)
    ways = body.keypoints - view.camera.centre
    distances = np.linalg.norm(ways, axis=1, keepdims=True)
    for other in others:
        nearest_m = np.minimum(rays.misses_m(other.keypoints), rays.misses_m(other.keypoints[MIRROR_KEYPOINTS]))
        centres = other.spheres[:, :3] - view.camera.centre
        along = ways / distances @ centres.T
        covers = (centres**2).sum(axis=1) - along**2 < (other.spheres[:, 3] + LESSONS.clothes_m) ** 2
        taken |= (nearest_m < misses_m) | (covers & (along < distances)).any(axis=1)
    return taken


def _is_made_up(view: View, rays: Rays, body: Body) -> Array:
    """Shown half a person, the network often draws legs into them, and is sure of these."""
    hips_m = min(rays.misses_m(each)[HIPS].mean() for each in (body.keypoints, body.keypoints[MIRROR_KEYPOINTS]))
    made_up = np.zeros(KEYPOINT_COUNT, np.bool_)
    made_up[BELOW_THE_HIPS] = hips_m > READING.same_person_m or not view.camera.sees(body.keypoints[_KNEES]).any()
    return made_up
