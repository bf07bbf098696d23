"""Where the pose network puts its keypoints on the fitted body. Prints the table PLACES of body/_keypoints.py.

    python benchmarks/keypoints.py

The ten rendered takes, in the folder that MOCAP_SHARED names, are tracked from their masks alone, which holds the
joints to about 7 mm. Each offset is the robust least-squares meeting point of the network's rays in its link's frame.
"""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
from robustness import TAKES

from mocap_ros.body._keypoints import KEYPOINT_LINKS, KEYPOINT_NAMES, PLACES
from mocap_ros.body.template import stature_of
from mocap_ros.formats.source import open_recording
from mocap_ros.offline.pipeline import observations
from mocap_ros.settings import Settings
from mocap_ros.tracking._evidence.keypoints import rays_of
from mocap_ros.tracking._guidance.bodies import crop_for
from mocap_ros.tracking.contour import ContourTracker
from mocap_ros.vision._models import models_folder
from mocap_ros.vision._network import load_network

STRIDE = 4
RAYLEIGH_MEDIAN = 1.177  # of a miss in two dimensions, in spreads


def rays_in_link_frames(take):
    """For each reading: origins (keypoints, 3) in thousandths of the stature, directions, and visibilities."""
    settings, recording, network = Settings(), open_recording(take), load_network(models_folder())
    tracker = ContourTracker(recording.rig, replace(settings, network=replace(settings.network, enabled=False)))
    for index, observation in enumerate(observations(recording, settings, hull=False)):
        people, view = tracker.track(observation).people, observation.views[index // STRIDE % len(observation.views)]
        if index % STRIDE or observation.time_s < 1 or len(people) != 1:
            continue
        (subject,) = tracker._roster.present
        if crop := crop_for(view.camera, subject.keypoints):
            rays, body = rays_of(view.camera, network.read(view.image, crop)), subject.fitter.body
            rotations, ways = body.rotations[KEYPOINT_LINKS], rays.origin - body.origins[KEYPOINT_LINKS]
            origins, directions = (np.einsum("kij,ki->kj", rotations, each) for each in (ways, rays.directions))
            yield origins * 1000 / stature_of(subject.state), directions, rays.visibility


def meeting_point(origins, directions, weights):
    """The point, and each ray's miss of it."""
    across, misses = np.eye(3) - directions[:, :, None] * directions[:, None, :], np.zeros(len(origins))
    for _ in range(20):
        weighted = across * (weights / (1 + (misses / 25) ** 2))[:, None, None]
        point = np.linalg.solve(weighted.sum(axis=0), np.einsum("nij,nj->i", weighted, origins))
        misses = np.linalg.norm(np.einsum("nij,nj->ni", across, point - origins), axis=1)
    return point, misses


def main():
    folder = Path(os.environ["MOCAP_SHARED"]) / "takes/rendered"
    rows = [row for name in TAKES for row in rays_in_link_frames(folder / name)]
    origins, directions, visibility = map(np.array, zip(*rows, strict=True))
    mirror = np.array([[1, -1 if "right" in name else 1, 1] for name in KEYPOINT_NAMES])
    print(f"# From {len(rows)} readings. In brackets: the spread of what the network takes for hidden.")
    for name, (link, _, _) in PLACES.items():
        sides = [k for k, each in enumerate(KEYPOINT_NAMES) if each.rpartition("_")[2] == name.lstrip("*")]
        weights = visibility[:, sides].ravel()
        point, misses = meeting_point(
            *((each * mirror)[:, sides].reshape(-1, 3) for each in (origins, directions)), weights
        )
        seen, hidden = (misses[chosen] for chosen in (weights > 0.8, (weights > 0) & (weights < 0.5)))
        point[1] *= "*" in name
        note = f"  # ({np.median(hidden) / RAYLEIGH_MEDIAN:.0f})" if len(hidden) else ""
        print(f'"{name}": ("{link}", {tuple(map(round, point))}, {np.median(seen) / RAYLEIGH_MEDIAN:.0f}),{note}')


if __name__ == "__main__":
    main()
