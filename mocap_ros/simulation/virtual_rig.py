"""The virtual rig: a scene as a recording in memory, with its exact truth."""

import functools
from collections.abc import Iterator

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.joints import JOINT_NAMES
from mocap_ros.evaluation.motion import Motion, Track
from mocap_ros.formats.recording import Frame, Recording
from mocap_ros.rig.camera import Camera
from mocap_ros.rig.volume import views_needed
from mocap_ros.rig.world import moved
from mocap_ros.simulation.cast import Cast
from mocap_ros.simulation.physique import BONE
from mocap_ros.simulation.renderer import Tableau, Viewpoint
from mocap_ros.simulation.room import Room
from mocap_ros.simulation.scene import Scene
from mocap_ros.simulation.stage import Stage, base_pose
from mocap_ros.vision.resolution import shrink

EMPTY_SCENE_FRAMES = 15
_NOISE_SHIFTS = 1 << 18


class VirtualRig(Recording):
    """Frames are rendered when asked for, in any order, and the same scene always gives the same ones.

    With `masks`, the frames are the exact silhouettes. `truth` has each person in the frames in which enough
    cameras have their pelvis in view to count it as inside the capture volume.
    """

    frame_count: int

    def __init__(self, scene: Scene, masks: bool = False) -> None:
        stage = Stage.of(scene)
        self.scene, self.rig, self.holds_masks = scene, stage.rig, masks
        self.frame_count, self.frame_rate_hz = scene.frame_count, scene.frame_rate_hz
        self.times_s = np.arange(scene.frame_count) / scene.frame_rate_hz
        self._room, self._cast = Room(scene, stage), Cast(scene, stage, self.times_s)
        self.truth = self._truth()
        self._tableau = functools.lru_cache(maxsize=32)(self._make_tableau)
        self._fixed_viewpoint = functools.cache(self._make_viewpoint)

    def camera_at(self, camera: int, time_s: float) -> Camera:
        if not self.rig.moving:
            return self.rig.cameras[camera]
        first, now = base_pose(self.scene, 0.0), base_pose(self.scene, time_s)
        return moved(self.rig.cameras[camera], now @ np.linalg.inv(first))

    def render(self, camera: int, frame: int) -> tuple[Array, Array]:
        """One camera's BGR picture and its exact mask of the people."""
        light = self._room.light(float(self.times_s[frame]), camera)
        image, mask = self._viewpoint(camera, frame).picture(self._tableau(frame), light)
        return self._with_noise(image, self.scene.random("noise", camera, frame)), mask

    def frames(self, camera: int, size: tuple[int, int] | None = None) -> Iterator[Frame | None]:
        for frame, time_s in enumerate(self.times_s.tolist()):
            if self.holds_masks:
                mask = self._viewpoint(camera, frame).mask(self._tableau(frame))
                pixels = cv2.threshold(shrink(mask, size), 127, 255, cv2.THRESH_BINARY)[1] if size else mask
            else:
                image, _ = self.render(camera, frame)
                pixels = shrink(image, size) if size else image
            yield Frame(time_s, pixels, self.camera_at(camera, time_s) if self.rig.moving else None)

    def empty_scene(self, camera: int, size: tuple[int, int] | None = None) -> list[Array]:
        if self.rig.moving:
            return []
        viewpoint = self._make_viewpoint(camera, clutter=False) if self._cast.clutter else self._viewpoint(camera, 0)
        image, _ = viewpoint.picture(Tableau(self._room, [], 0), self._room.light(0.0, camera))
        random = self.scene.random("empty scene", camera)
        return [shrink(self._with_noise(image, random), size or image.shape[1::-1]) for _ in range(EMPTY_SCENE_FRAMES)]

    def _truth(self) -> Motion:
        tracks, count = {}, len(self.rig.cameras)
        for number, person in enumerate(self._cast.people, start=1):
            joints = person.poses.joints[:, [BONE[name] for name in JOINT_NAMES]]
            inside = np.sum([self._sees(camera, joints[:, 0]) for camera in range(count)], axis=0) >= views_needed(
                count
            )
            if inside.any():
                tracks[number] = Track(self.times_s[inside], joints[inside])
        return Motion(tracks, "virtual rig")

    def _sees(self, camera: int, points: Array) -> Array:
        """Whether a camera has each frame's point (frames, 3) in view."""
        if not self.rig.moving:
            return self.rig.cameras[camera].sees(points)
        return np.array(
            [self.camera_at(camera, at_s).sees(point) for at_s, point in zip(self.times_s, points, strict=True)]
        )

    def _viewpoint(self, camera: int, frame: int) -> Viewpoint:
        return self._make_viewpoint(camera, frame=frame) if self.rig.moving else self._fixed_viewpoint(camera)

    def _make_tableau(self, frame: int) -> Tableau:
        meshes = [actor.mesh_at(frame) for actor in (*self._cast.people, *self._cast.things)]
        return Tableau(self._room, meshes, len(self._cast.people))

    def _make_viewpoint(self, camera: int, clutter: bool = True, frame: int = 0) -> Viewpoint:
        boxes = [*self._room.boxes, *self._cast.furniture, *(self._cast.clutter if clutter else [])]
        return Viewpoint(self.camera_at(camera, self.times_s[frame]), self._room, boxes)

    @functools.cached_property
    def _noise(self) -> Array:
        """Drawing noise for every frame would cost more than the rest: each takes a random stretch of this."""
        count = 3 * max(camera.size[0] * camera.size[1] for camera in self.rig.cameras) + _NOISE_SHIFTS
        return self.scene.random("noise table").standard_normal(count, np.float32) * np.float32(self.scene.noise)

    def _with_noise(self, image: Array, random: np.random.Generator) -> Array:
        start = random.integers(_NOISE_SHIFTS)
        return cv2.add(image, self._noise[start : start + image.size].reshape(image.shape), dtype=cv2.CV_8U)
