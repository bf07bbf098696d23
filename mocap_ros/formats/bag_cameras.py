"""The cameras in a bag: which topics are theirs, what they are called, and their calibration."""

import logging
from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from mocap_ros.errors import MocapError
from mocap_ros.formats._bag_motion import BagMotion
from mocap_ros.formats._bag_topics import best_topics, camera_names, main_streams, parts_of, shows_scene, split
from mocap_ros.formats._image_stream import IMAGE_TYPES, codec_of
from mocap_ros.formats.bag_footage import BagClock, BagFootage
from mocap_ros.formats.bag_reader import BagReader, Record
from mocap_ros.formats.camera_info import camera_from_info, fitted_to_image, is_rectified, pose_in_shared_frame, posed
from mocap_ros.formats.image_encodings import bgr_or_grey
from mocap_ros.formats.transform_tree import TransformTree
from mocap_ros.rig.camera import Camera

_INFO_TYPE, _TF_TYPE = "sensor_msgs/msg/CameraInfo", "tf2_msgs/msg/TFMessage"
_WORLD_FRAMES = ("world", "map")
_MAX_INFOS_TRIED = 100
_TF_PATIENCE_NS = 10 * 10**9  # how long a camera's frame may take to appear on /tf
_log = logging.getLogger(__name__)


class BagCameras:
    """A bag's topics by camera name and by role: "images", "masks" or "backgrounds".

    `other_streams` has the topics, such as infrared ones, of cameras that have a better one. Each has a name too.
    `motion` is that of the last call of `cameras`.
    """

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        self._reader = BagReader(path)
        self.motion: BagMotion | None = None
        held = list(filter(shows_scene, self._topics_of(*IMAGE_TYPES)))
        topics = {
            role: best_topics((topic for topic in held if split(topic)[1] == role), self._has_colour)
            for role in ("images", "masks", "backgrounds")
        }
        names = camera_names({*main_streams(topics["images"]), *topics["masks"]})
        if not names:
            some = ", ".join(sorted(self._reader.topics)[:12]) or "none"
            raise MocapError(f"{self.path} holds no camera's images. Its topics are: {some}. Record the images too.")
        full_names = camera_names({*topics["images"], *topics["masks"]})
        spare = {space: name for space, name in full_names.items() if space not in names and name not in names.values()}
        self.other_streams = {name: topics["images"][space] for space, name in spare.items()}
        self._topics = {
            role: {name: found[space] for space, name in (names | spare).items() if space in found}
            for role, found in topics.items()
        }

    def names(self, role: str = "images") -> list[str]:
        """The cameras that have a topic of this role."""
        return [name for name in self._topics[role] if name not in self.other_streams]

    def _has_colour(self, topic: str) -> bool:
        try:
            message = next(self._reader.records([topic])).message()
            return bool(codec_of(message)) or bgr_or_grey(message).ndim == 3
        except (MocapError, StopIteration):
            return False

    def footage(self, role: str, names: Collection[str]) -> dict[str, BagFootage]:
        """The footage of those of `names` that have any, on one clock."""
        topics = {name: topic for name, topic in self._topics[role].items() if name in names}
        clock = BagClock(self._reader, list(topics.values()))
        return {name: BagFootage(self._reader, topic, clock, role == "masks") for name, topic in topics.items()}

    def is_rectified(self, name: str) -> bool:
        """Whether a camera's images, and so the masks that were cut from them, are free of distortion."""
        return is_rectified(self._topics["images"].get(name, ""))

    def _topics_of(self, *type_names: str) -> list[str]:
        return [topic for topic, type_name in self._reader.topics.items() if type_name in type_names]

    def intrinsics(self, name: str, footage: BagFootage) -> Camera:
        """A camera from its CameraInfo, at the size of `footage`. Its world is its own optical frame."""
        return self._intrinsics(name, footage)[0]

    def _intrinsics(self, name: str, footage: BagFootage) -> tuple[Camera, str, Any]:
        space = split(footage.topic)[0]
        infos = self._topics_of(_INFO_TYPE)
        topic = next((each for each in infos if parts_of(each)[:-1] == space), None)
        if topic is None:
            raise MocapError(
                f"{self.path} has no intrinsics for {footage.topic}: /{'/'.join([*space, 'camera_info'])} is missing. "
                "Give a calibration file with --calibration, or leave the camera out with --cameras."
            )
        rectified, fault = self.is_rectified(name), None
        size, frame = footage.size, footage.frame_id
        for _, record in zip(range(_MAX_INFOS_TRIED), self._reader.records([topic]), strict=False):
            try:
                info = record.message()
                return (
                    fitted_to_image(camera_from_info(info, name, rectified), size),
                    frame or info.header.frame_id,
                    info,
                )
            except MocapError as error:
                fault = error
        raise MocapError(f"{self.path}, {topic}: {fault} The flag --calibration takes such a file.")

    def cameras(
        self, footage: Mapping[str, BagFootage], world_frame: str = "", lenses: Mapping[str, Camera] | None = None
    ) -> list[Camera]:
        """The cameras of `footage` at their first poses, from TF and from CameraInfo, or `lenses` in its place.

        Unless named, the world is the frame "world", else "map", else the root of the cameras' tree.
        """
        found = [
            (lenses[name], each.frame_id, None) if lenses else self._intrinsics(name, each)
            for name, each in footage.items()
        ]
        frames, infos = [frame.lstrip("/") for _, frame, _ in found], [info for *_, info in found]
        within = {}
        for name, frame, info in zip(footage, frames, infos, strict=True):
            within[name] = pose_in_shared_frame(
                info, [each for each, f in zip(infos, frames, strict=True) if f == frame]
            )
            if not frame or within[name] is None:
                raise self._no_extrinsics(name, f"its images have no frame_id of their own ('{frame}').")
        tree = self._tree(frames, world_frame)
        world = world_frame or _world_of(tree, frames[0])
        cameras = []
        for (camera, *_), frame, pose in zip(found, frames, within.values(), strict=True):
            try:
                cameras.append(posed(camera, tree.first_pose(frame, world) @ pose))
            except MocapError as error:
                raise self._no_extrinsics(camera.name, str(error)) from None
        if not world_frame and world not in _WORLD_FRAMES:
            _log.info("%s has no frame 'world' or 'map'. Taking '%s', the root of its TF, for it.", self.path, world)
        frames_of = dict(zip(footage, frames, strict=True))
        self.motion = BagMotion(tree, frames_of, world, self._static_transforms, self._stamped_transforms())
        return cameras

    def _no_extrinsics(self, name: str, cause: str) -> MocapError:
        return MocapError(
            f"{self.path} has no extrinsics for camera '{name}'. {cause[0].upper()}{cause[1:]} "
            "Give a file that has them with --calibration, or record /tf_static with the cameras' optical frames."
        )

    @cached_property
    def _static_topics(self) -> list[str]:
        return [topic for topic in self._topics_of(_TF_TYPE) if topic.endswith("tf_static")]

    @cached_property
    def _static_transforms(self) -> list[Any]:
        records = self._reader.records(self._static_topics)
        return [stamped for record in records for stamped in self._message(record).transforms]

    def _stamped_transforms(self) -> Iterator[tuple[int, list[Any]]]:
        """Those of each message on /tf, with when it was received. /tf_static has the last word on a frame."""
        static = {stamped.child_frame_id for stamped in self._static_transforms}
        for record in self._reader.records(set(self._topics_of(_TF_TYPE)) - set(self._static_topics)):
            transforms = self._message(record).transforms
            yield record.received_ns, [stamped for stamped in transforms if stamped.child_frame_id not in static]

    def _tree(self, frames: list[str], world_frame: str) -> TransformTree:
        """All static transforms, and as many of the first moving ones as it takes to join the cameras up."""
        tree = TransformTree()
        tree.add(self._static_transforms)
        first_ns = None
        for received_ns, transforms in self._stamped_transforms():
            first_ns = received_ns if first_ns is None else first_ns
            world = world_frame or _world_of(tree, frames[0])
            joined = len({tree.ancestry(frame)[-1] for frame in (*frames, world)}) == 1
            if (joined and (world_frame or world in _WORLD_FRAMES)) or received_ns > first_ns + _TF_PATIENCE_NS:
                break
            tree.add(transforms, static=False)
        return tree

    def _message(self, record: Record) -> Any:
        try:
            return record.message()
        except MocapError as error:
            raise MocapError(f"{self.path}, {record.topic}: {error}") from None


def _world_of(tree: TransformTree, frame: str) -> str:
    root = tree.ancestry(frame)[-1]
    joined = [name for name in _WORLD_FRAMES if name in tree and tree.ancestry(name)[-1] == root]
    return joined[0] if joined else root if frame in tree else _WORLD_FRAMES[0]
