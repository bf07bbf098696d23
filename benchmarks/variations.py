"""Takes as the tracker sees them, and ways to make new takes out of one. Masks are extracted once, beforehand."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.joints import JOINT, JOINT_NAMES
from mocap_ros.evaluation.motion import Motion, Track
from mocap_ros.formats.recording import Recording
from mocap_ros.offline import pipeline
from mocap_ros.rig.camera import Camera
from mocap_ros.rig.rig import Rig
from mocap_ros.settings import Settings
from mocap_ros.tracking.contour import ContourTracker
from mocap_ros.tracking.interface import Observation, View

_OTHER_SIDE = [JOINT[n.replace("left", "right") if "left" in n else n.replace("right", "left")] for n in JOINT_NAMES]


@dataclass(frozen=True)
class Trial:
    """A rig, what it saw, and the truth."""

    rig: Rig
    observations: Sequence[Observation]
    truth: Motion

    @classmethod
    def of(cls, recording: Recording, truth: Motion) -> "Trial":
        return cls(recording.rig, list(pipeline.observations(recording, Settings(), hull=False)), truth)

    def track(self) -> Motion:
        tracker = ContourTracker(self.rig, Settings())
        return Motion.from_estimates(tracker.track(observation) for observation in self.observations)

    def frames(self, chosen: Sequence[int]) -> "Trial":
        """Only these frames, at their own times."""
        observations = [self.observations[index] for index in chosen]
        times_s, tracks = np.array([observation.time_s for observation in observations]), {}
        for person, track in self.truth.tracks.items():
            found = track.frames_at(times_s, 0.004)
            if (found >= 0).any():
                tracks[person] = Track(times_s[found >= 0], track.joints[found[found >= 0]])
        return Trial(self.rig, observations, Motion(tracks))

    def cameras(self, chosen: Sequence[int]) -> "Trial":
        """Only these cameras."""
        observations = [replace(o, views=tuple(o.views[index] for index in chosen)) for o in self.observations]
        return Trial(Rig.from_cameras([self.rig.cameras[index] for index in chosen]), observations, self.truth)

    def reversed(self) -> "Trial":
        """Time runs backwards."""
        end_s = self.observations[-1].time_s
        observations = [replace(o, time_s=end_s - o.time_s) for o in reversed(self.observations)]
        tracks = {key: Track(end_s - t.times_s[::-1], t.joints[::-1]) for key, t in self.truth.tracks.items()}
        return Trial(self.rig, observations, Motion(tracks))

    def without_colour(self) -> "Trial":
        """Masks alone, as from cameras on other computers."""
        observations = [
            replace(o, views=tuple(view and replace(view, image=None) for view in o.views)) for o in self.observations
        ]
        return replace(self, observations=observations)

    def moved(self, angle_rad: float, mirror: bool = False) -> "Trial":
        """The world turned about the vertical, and first mirrored if so asked, pictures and all."""
        cosine, sine, sign = np.cos(angle_rad), np.sin(angle_rad), -1.0 if mirror else 1.0
        change = np.array([[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]]) @ np.diag([sign, 1, 1])
        cameras: dict[int, Camera] = {}

        def camera_of(camera: Camera) -> Camera:
            if id(camera) not in cameras:
                flip, matrix, distortion = np.diag([sign, 1, 1]), camera.matrix.copy(), camera.distortion.copy()
                if mirror:
                    matrix[0, 1:] = -matrix[0, 1], camera.size[0] - 1 - matrix[0, 2]
                    distortion[3] *= 1 if camera.fisheye else -1
                pose = flip @ camera.rotation @ change.T, flip @ camera.translation
                cameras[id(camera)] = Camera(camera.name, camera.size, matrix, distortion, *pose, camera.fisheye)
            return cameras[id(camera)]

        def pixels_of(pixels: Array | None) -> Array | None:
            return cv2.flip(pixels, 1) if mirror and pixels is not None else pixels

        def view_of(view: View | None) -> View | None:
            return view and View(camera_of(view.camera), pixels_of(view.mask), pixels_of(view.image))

        joints = _OTHER_SIDE if mirror else slice(None)
        return Trial(
            Rig.from_cameras([camera_of(camera) for camera in self.rig.cameras]),
            [replace(o, views=tuple(map(view_of, o.views))) for o in self.observations],
            Motion({key: Track(t.times_s, t.joints[:, joints] @ change.T) for key, t in self.truth.tracks.items()}),
        )
