"""Writes bags that `ros2 bag play` replays with the right QoS: a recording's cameras, or a tracking result."""

import signal
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from types import TracebackType
from typing import Any, Final

import numpy as np
from rosbags.interfaces import Connection, Qos, QosDurability, QosHistory, QosLiveliness, QosReliability, QosTime
from rosbags.rosbag2 import StoragePlugin, Writer

from mocap_ros.arrays import Array
from mocap_ros.body import rep155
from mocap_ros.body.rotations import to_quaternions
from mocap_ros.errors import MocapError, suggest
from mocap_ros.formats.bag_reader import message_types
from mocap_ros.formats.camera_info import info_fields, optical_frame, ros_names
from mocap_ros.formats.image_encodings import compress_image, compress_mask
from mocap_ros.formats.recording import Recording
from mocap_ros.rig.camera import Camera
from mocap_ros.rig.rig import Rig
from mocap_ros.tracking.interface import Estimate

START_NS = 10**9  # the stamp of time 0, since a stamp of zero means "none" in ROS
_STORAGES = {"mcap": StoragePlugin.MCAP, "sqlite3": StoragePlugin.SQLITE3}
_CODECS = ("jpeg", "png", "raw")
_BAG_VERSION: Final = 8  # version 9 spells QoS in a way that distributions before Jazzy do not know
_WORLD = "world"
_QUEUE_DEPTH = 100  # also how many latched messages a late subscriber gets


def write_recording_bag(path: Path | str, recording: Recording, codec: str = "jpeg", storage: str = "mcap") -> None:
    """Write a recording's frames, calibration and empty scene as the topics of the live graph.

    `codec` is "jpeg", "png" or "raw"; compressed masks are always PNG.
    """
    if codec not in _CODECS:
        raise MocapError(f"A bag's images cannot be stored as '{codec}'. {suggest(codec, _CODECS)}")
    cameras = recording.rig.cameras
    leaf = ("silhouette" if recording.holds_masks else "image_raw") + ("" if codec == "raw" else "/compressed")
    names = ros_names(recording.rig.names)
    with BagWriter(path, storage) as bag:
        bag.write("/tf_static", _camera_frames(recording.rig.fixed.cameras, START_NS), START_NS, latched=True)
        for index, name in enumerate(names):
            empty_scene = recording.empty_scene(index)
            for count, pixels in enumerate(empty_scene):
                topic = f"/{name}/background" + ("" if codec == "raw" else "/compressed")
                stamp_ns = START_NS - len(empty_scene) + count
                bag.write(topic, _image(pixels, _header(stamp_ns, optical_frame(name)), codec), START_NS, latched=True)
        for frames in zip(*(recording.frames(index) for index in range(len(cameras))), strict=True):
            for name, camera, frame in zip(names, cameras, frames, strict=True):
                if frame is not None:
                    stamp_ns = START_NS + round(frame.time_s * 1e9)
                    header = _header(stamp_ns, optical_frame(name))
                    if frame.camera:
                        bag.write("/tf", _camera_frames([frame.camera], stamp_ns), stamp_ns)
                    bag.write(f"/{name}/camera_info", _camera_info(camera, header), stamp_ns)
                    bag.write(f"/{name}/{leaf}", _image(frame.pixels, header, codec), stamp_ns)


def write_result_bag(
    path: Path | str,
    estimates: Iterable[Estimate],
    rig: Rig | None = None,
    start_ns: int = START_NS,
    storage: str = "mcap",
) -> None:
    """Write people as REP-155 frames, joint states and URDFs, and fixed cameras' frames. Time 0 is `start_ns`."""
    bodies: dict[int, rep155.BodyDescription] = {}
    with BagWriter(path, storage) as bag:
        bag.write("/tf_static", _camera_frames(rig.fixed.cameras if rig else (), start_ns), start_ns, latched=True)
        for estimate in estimates:
            stamp_ns = start_ns + round(estimate.time_s * 1e9)
            if estimate.people:
                frames = [frame for person in estimate.people for frame in rep155.transforms(person, _WORLD)]
                bag.write("/tf", _tf_message(frames, stamp_ns), stamp_ns)
            for person in estimate.people:
                if person.id not in bodies:
                    bodies[person.id] = rep155.BodyDescription(person.id)
                body, space = bodies[person.id], f"/humans/bodies/{rep155.body_id(person.id)}"
                if body.update(person, estimate.time_s):
                    bag.write(f"{space}/urdf", _new("std_msgs/String", body.urdf), stamp_ns, latched=True)
                values = np.array(body.joint_positions), np.empty(0), np.empty(0)
                state = _new("sensor_msgs/JointState", _header(stamp_ns, ""), body.joint_names, *values)
                bag.write(f"{space}/joint_states", state, stamp_ns)


class BagWriter:
    """A new bag folder. However its `with` block ends, Ctrl-C included, the bag is closed whole."""

    def __init__(self, path: Path | str, storage: str = "mcap") -> None:
        self._path = Path(path)
        if storage not in _STORAGES:
            raise MocapError(f"A bag cannot be stored as '{storage}'. {suggest(storage, _STORAGES)}")
        if self._path.exists():
            raise MocapError(f"{self._path} exists already. Remove it, or choose another name for the bag.")
        if storage == "sqlite3" and set(str(path)) & set("?#%"):
            raise MocapError(f"{self._path} has ?, # or % in it, which sqlite3 misreads. Rename it, or use MCAP.")
        self._writer = Writer(self._path, version=_BAG_VERSION, storage_plugin=_STORAGES[storage])
        self._connections: dict[str, Connection] = {}

    def write(self, topic: str, message: Any, time_ns: int, latched: bool = False) -> None:
        """Add a message of `message_types`. A topic is replayed reliably, and if `latched` to late subscribers too."""
        type_name = message.__msgtype__
        self.write_cdr(topic, type_name, message_types().serialize_cdr(message, type_name), time_ns, latched)

    def write_cdr(
        self, topic: str, type_name: str, data: bytes | memoryview, time_ns: int, latched: bool = False
    ) -> None:
        """Add a message of a standard type, such as "sensor_msgs/msg/Image", that is serialised already."""
        with _uninterrupted():
            if topic not in self._connections:
                self._connections[topic] = self._writer.add_connection(
                    topic, type_name, typestore=message_types(), offered_qos_profiles=[_qos(latched)]
                )
            self._writer.write(self._connections[topic], max(time_ns, 0), data)

    def __enter__(self) -> "BagWriter":
        self._writer.open()
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        with _uninterrupted():
            try:
                self._writer.close()
            except OSError as failure:
                with suppress(OSError):
                    self._writer.abort()
                raise MocapError(
                    f"{self._path} could not be finished: {failure.strerror}. Free some space, and write it again."
                ) from None


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C, which would otherwise leave half a record in the file."""
    previous = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or previous is None:
        yield
        return
    caught: list[int] = []
    signal.signal(signal.SIGINT, lambda number, _: caught.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
        if caught:
            signal.raise_signal(signal.SIGINT)


def _qos(latched: bool) -> Qos:
    never = QosTime(9223372036, 854775807)  # how rosbag2 spells an infinite duration
    durability = QosDurability.TRANSIENT_LOCAL if latched else QosDurability.VOLATILE
    history = QosHistory.KEEP_LAST, _QUEUE_DEPTH
    return Qos(*history, QosReliability.RELIABLE, durability, never, never, QosLiveliness.AUTOMATIC, never, False)


def _new(type_name: str, *values: Any, **fields: Any) -> Any:
    return message_types().types[type_name.replace("/", "/msg/")](*values, **fields)


def _header(stamp_ns: int, frame: str) -> Any:
    return _new("std_msgs/Header", _new("builtin_interfaces/Time", *divmod(stamp_ns, 10**9)), frame)


def camera_image(pixels: Array, stamp_ns: int, camera: str) -> Any:
    """A camera's frame, BGR or grey, as a JPEG message."""
    header, (description, data) = _header(stamp_ns, optical_frame(camera)), compress_image(pixels)
    return _new("sensor_msgs/CompressedImage", header, description, np.frombuffer(data, np.uint8))


def _image(pixels: Array, header: Any, codec: str) -> Any:
    if codec == "raw":
        (height, width), encoding = pixels.shape[:2], "mono8" if pixels.ndim == 2 else "bgr8"
        return _new("sensor_msgs/Image", header, height, width, encoding, 0, pixels.size // height, pixels.ravel())
    description, data = compress_mask(pixels) if pixels.ndim == 2 else compress_image(pixels, codec == "png")
    return _new("sensor_msgs/CompressedImage", header, description, np.frombuffer(data, np.uint8))


def _camera_info(camera: Camera, header: Any) -> Any:
    fields = {name: np.array(v) if isinstance(v, list) else v for name, v in info_fields(camera).items()}
    whole = _new("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False)
    return _new("sensor_msgs/CameraInfo", header=header, binning_x=0, binning_y=0, roi=whole, **fields)


def _camera_frames(cameras: Sequence[Camera], stamp_ns: int) -> Any:
    frames = [
        rep155.Transform(
            _WORLD, optical_frame(name), camera.centre.tolist(), to_quaternions(camera.rotation.T).tolist()
        )
        for name, camera in zip(ros_names([camera.name for camera in cameras]), cameras, strict=True)
    ]
    return _tf_message(frames, stamp_ns)


def _tf_message(frames: Iterable[rep155.Transform], stamp_ns: int) -> Any:
    def stamped(frame: rep155.Transform) -> Any:
        parts = _new("geometry_msgs/Vector3", *frame.translation), _new("geometry_msgs/Quaternion", *frame.rotation)
        header, transform = _header(stamp_ns, frame.parent), _new("geometry_msgs/Transform", *parts)
        return _new("geometry_msgs/TransformStamped", header, frame.child, transform)

    return _new("tf2_msgs/TFMessage", [stamped(frame) for frame in frames])
