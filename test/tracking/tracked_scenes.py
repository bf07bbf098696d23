"""Small takes of the virtual rig, as observations."""

import functools
from dataclasses import replace

import numpy as np

from mocap_ros.offline import pipeline
from mocap_ros.settings import Settings
from mocap_ros.simulation.scene import Scene
from mocap_ros.simulation.virtual_rig import VirtualRig
from mocap_ros.tracking.contour import ContourTracker


@functools.cache
def filmed(exact=True, **options):
    """The rig, its observations and the truth. `exact` gives true masks and no images."""
    defaults = {"size": (320, 240), "frame_rate_hz": 15, "duration_s": 3.0, "start_pose": False, "motion": "walk"}
    recording = VirtualRig(Scene(**(defaults | options)), masks=exact)
    return recording.rig, list(pipeline.observations(recording, Settings(), hull=False)), recording.truth


def tracked(rig, observations, settings=None, start=None):
    tracker = ContourTracker(rig, settings or Settings(), start)
    return [tracker.track(observation) for observation in observations]


def errors_m(estimates, truth, person=1):
    """(frames, 12): the limb joints' errors for the tracked person nearest to a true one; infinite for nobody."""
    rows = []
    for estimate in estimates:
        true = truth.at(estimate.time_s)[person]
        options = [np.linalg.norm(found.joints - true, axis=1)[3:] for found in estimate.people]
        rows.append(min(options, key=np.mean, default=np.full(12, np.inf)))
    return np.array(rows)


def ids(estimates):
    return {person.id for estimate in estimates for person in estimate.people}


def with_masks(observations, change, cameras=None, frames=None):
    """The observations with `change(mask)` in place of some masks."""
    return [
        replace(
            observation,
            views=tuple(
                replace(view, mask=change(view.mask))
                if (cameras is None or c in cameras) and (frames is None or index in frames)
                else view
                for c, view in enumerate(observation.views)
            ),
        )
        for index, observation in enumerate(observations)
    ]
