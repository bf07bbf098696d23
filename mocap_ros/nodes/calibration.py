"""A rig put together from files, CameraInfo and TF, whenever those arrive."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np
from sensor_msgs.msg import CameraInfo

from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError
from mocap_ros.formats.camera_info import (
    camera_from_info,
    has_baseline,
    is_rectified,
    optical_frame,
    optical_pose,
    pose_in_shared_frame,
    posed,
    ros_names,
)
from mocap_ros.formats.transform_tree import TransformTree
from mocap_ros.nodes._tf import TfListener
from mocap_ros.nodes._tf import listen_to_static_tf as listen_to_static_tf
from mocap_ros.nodes.options import listed
from mocap_ros.nodes.stage import Stage, qos
from mocap_ros.rig.camera import Camera
from mocap_ros.rig.rig import Rig
from mocap_ros.rig.volume import Volume, volume_ahead
from mocap_ros.rig.world import with_optical_axes
from mocap_ros.simulation.scene import Scene
from mocap_ros.simulation.stage import Stage as VirtualStage

_GRACE_S = 1.2  # how long the first cameras wait for the others' calibration


def stand_in_rig() -> Rig:
    """A rig on which kernels can be compiled before the real one is known, and so before frames arrive."""
    return VirtualStage.of(Scene()).rig


class RigListener:
    """`rig` is None until enough cameras are calibrated, and is a new object whenever a calibration changes.

    `missing` says, for each camera that is not in the rig, what it lacks. A pose that changes on /tf is no new
    calibration: the rig keeps the first, and `motion` leads to the others.
    """

    def __init__(self, node: Stage[Any]) -> None:
        self._node, options = node, node.options
        self.names: list[str] = options.camera_names(node.settings)
        self.namespaces = ros_names(self.names)
        self.rig: Rig | None = None
        self.missing: dict[str, str] = {}
        self.fault = ""
        self.frames: dict[str, str] = {}  # each camera's optical frame, as its images name it
        self.tf = None if options.poses_from_file else TfListener(node)
        self._tree = self.tf.tree if self.tf else TransformTree()
        self._riders: dict[str, str] = {}  # the frames of the rig's cameras that depend on /tf
        self._fixed = options.lenses_from_file and options.poses_from_file
        if self._fixed:
            self.rig = options.rig_on_file(node.settings)
            return
        self._on_file = options.cameras_on_file(node.settings)
        self._infos: dict[str, CameraInfo] = {}
        self._known: list[bytes] = []
        self._changed = True
        self._frames_used: dict[str, str] = {}
        self._heard_s: float | None = None
        for name, namespace in zip(self.names, self.namespaces, strict=True):
            receive = functools.partial(self._receive_info, name)
            node.listen(CameraInfo, f"{namespace}/camera_info", receive, qos(1, reliable=False), urgent=False)
            node.listen(CameraInfo, f"{namespace}/camera_info", receive, qos(1, latched=True), urgent=False)

    @property
    def moving(self) -> tuple[str, ...]:
        """The rig's cameras that are known to move."""
        if self._fixed and self.rig:
            return self.rig.moving
        return tuple(name for name, frame in self._riders.items() if self._has_moved(frame))

    def motion(self, name: str, stamp_ns: int) -> Array:
        """What (4, 4) takes a camera of the rig to its pose at a stamp. Raises `MocapError` unless TF covers that."""
        frame, world = self._frame(name), self._node.options.world_frame
        return self._tree.pose(frame, world, stamp_ns) @ np.linalg.inv(self._tree.first_pose(frame, world))

    def lapse(self, name: str, stamp_ns: int) -> str:
        """As `TransformTree.lapse`, for a camera of the rig."""
        frame = self._riders.get(name)
        return self._tree.lapse(frame, self._node.options.world_frame, stamp_ns) if frame else ""

    def _has_moved(self, frame: str) -> bool:
        try:
            return self._tree.moves(frame, self._node.options.world_frame)
        except MocapError:  # its path has just been cut, and the next tick takes it out of the rig
            return True

    def tick(self, now_s: float) -> None:
        """Bring `rig` and `missing` up to date."""
        if self._fixed:
            return
        if self._heard_s is None and (self._infos or self.frames):
            self._heard_s = now_s
        if self.tf and self.tf.changed:
            self._changed, self.tf.changed = True, False
        if not self._changed and self.frames == self._frames_used:
            return
        self._changed, self._frames_used = True, dict(self.frames)
        cameras, self.missing = [], {}
        for name, namespace in zip(self.names, self.namespaces, strict=True):
            try:
                cameras.append(self._camera(name, namespace))
            except MocapError as error:
                self.missing[name] = str(error)
        if self.missing and (self._heard_s is None or now_s - self._heard_s < _GRACE_S):
            return
        self._changed = bool(self.missing)
        if self.tf:
            world, frames = self._node.options.world_frame, {each.name: self._frame(each.name) for each in cameras}
            self._riders = {name: frame for name, frame in frames.items() if self._tree.stamped_links(frame, world)}
            self.tf.follow(map(self._frame, self.names), world)
        known = [_fingerprint(camera) for camera in cameras]
        if known != self._known:
            self._known = known
            self._build(cameras)

    def _build(self, cameras: list[Camera]) -> None:
        self.rig, self.fault, settings = None, "", self._node.settings
        if len(cameras) >= min(settings.sync.quorum, len(self.names)):
            cameras = cameras if self._node.options.poses_from_file else with_optical_axes(cameras, settings.input)
            box = settings.input.volume_m
            try:
                given = Volume(box[:3], box[3:]) if box else None  # type: ignore[arg-type]
                volume = given or (volume_ahead(cameras) if self._riders else None)
                self.rig = Rig.from_cameras(cameras, volume, self.moving)
            except MocapError as error:
                self.fault = str(error)

    def _camera(self, name: str, namespace: str) -> Camera:
        options, info = self._node.options, self._infos.get(name)
        if options.lenses_from_file:
            camera = Camera(name, *(getattr(self._on_file[name], part) for part in ("size", "matrix", "distortion")))
            camera = replace(camera, fisheye=self._on_file[name].fisheye)
        elif info is None:
            topic = self._node.resolve_topic_name(f"{namespace}/camera_info")
            raise MocapError(f"Camera '{name}' has no intrinsics: nothing came on {topic}. Or give a calibration file.")
        else:
            image_topic = self._node.resolve_topic_name(f"{namespace}/image_raw")
            camera = camera_from_info(info, name, name in listed(options.rectified) or is_rectified(image_topic))
        if options.poses_from_file:
            return posed(camera, optical_pose(self._on_file[name]))
        frame = self._frame(name)
        try:
            sharing = [other for other in self.names if self._frame(other) == frame]
            within = pose_in_shared_frame(info, [self._infos.get(other) for other in sharing])
            if within is None:
                raise MocapError(f"The cameras {', '.join(sharing)} all name the frame '{frame}'. It needs its own.")
            return posed(camera, self._tree.first_pose(frame, options.world_frame) @ within)
        except MocapError as error:
            raise MocapError(
                f"Camera '{name}' has no extrinsics. {error} Publish its pose on TF, or give a calibration file."
            ) from None

    def _frame(self, name: str) -> str:
        """The image's frame comes first, since the right camera of a stereo pair may name the left in CameraInfo."""
        info = self._infos.get(name)
        named = [frame.lstrip("/") for frame in (self.frames.get(name), info and info.header.frame_id) if frame]
        if len(named) > 1 and not self._has_baseline(name) and len(self._tree.ancestry(named[0])) < 2:
            return named[1]  # the image's is not on TF
        return named[0] if named else optical_frame(name)

    def _has_baseline(self, name: str) -> bool:
        return name in self._infos and has_baseline(self._infos[name])

    def _receive_info(self, name: str, info: CameraInfo) -> None:
        previous = self._infos.get(name)
        if previous is not None:
            previous.header.stamp = info.header.stamp
        self._changed |= previous is None or repr(info) != repr(previous)
        self._infos[name] = info


def _fingerprint(camera: Camera) -> bytes:
    """Equal for calibrations that differ by less than matters, so that rounding does not restart the tracker."""
    return camera.name.encode() + bytes((camera.packed.round(4) + 0.0).tobytes())
