"""Records a rig file's cameras into a bag, before any calibration exists. Only `topic` cameras need ROS."""

import functools
import logging
import queue
import threading
import time
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError
from mocap_ros.formats._image_stream import IMAGE_TYPES, ImageStream
from mocap_ros.formats.bag_writer import BagWriter, camera_image
from mocap_ros.formats.calibration import read_intrinsics
from mocap_ros.formats.camera_info import camera_from_info, is_rectified, ros_name
from mocap_ros.formats.capture import is_live, live_frames, without_secrets
from mocap_ros.formats.rig_file import RigCamera
from mocap_ros.formats.video import DEFAULT_RATE_HZ, open_footage
from mocap_ros.nodes.environment import missing_ros_packages, prepare_process
from mocap_ros.nodes.wiring import camera_topics
from mocap_ros.progress import progress_bar
from mocap_ros.rig.camera import Camera

_WAIT_S, _POLL_S = 10.0, 0.1
_OTHER_CLOCK_NS = 10**9
_QUEUE_DEPTH = 30
_OR_FIND_LENSES = "Or remove 'intrinsics: camera_info' from the rig file, and the walk finds the lenses."
_log = logging.getLogger(__name__)

Frames = Generator[tuple[int, Array], None, None]  # a stamp in ns, and pixels


def record_walk(
    cameras: Mapping[str, RigCamera], sizes: Mapping[str, tuple[int, int]], bag: Path, seconds: float
) -> None:
    """Record for so long, from when every camera gives pictures. `sizes` are asked of devices that name none."""
    arrivals: queue.SimpleQueue[tuple[str, int, Any] | Exception] = queue.SimpleQueue()
    stop = threading.Event()

    def pump(name: str, frames: Callable[[], Frames]) -> None:
        shift_ns = None
        try:
            with closing(frames()) as source:
                for stamp_ns, pixels in source:
                    if stop.is_set():
                        return
                    if shift_ns is None:  # a driver's clock may be any; what is left of the delay is found later
                        shift_ns = lag_ns if abs(lag_ns := time.time_ns() - stamp_ns) > _OTHER_CLOCK_NS else 0
                        shift_ns += round(cameras[name].offset_s * 1e9)
                    arrivals.put((name, stamp_ns + shift_ns, camera_image(pixels, stamp_ns + shift_ns, name)))
        except Exception as error:  # raised again by the thread that writes
            arrivals.put(MocapError(f"Camera '{name}': {error}") if isinstance(error, MocapError) else error)

    with ExitStack() as stack:
        context = _ros_context(stack) if any(map(_topic, cameras, cameras.values())) else None
        for name, camera in cameras.items():
            frames = functools.partial(_source_frames, camera, sizes.get(name))
            if topic := _topic(name, camera):
                frames = functools.partial(_topic_frames, context, name, topic, stop)
            (thread := threading.Thread(target=pump, args=(name, frames), daemon=True)).start()
            stack.callback(thread.join, _WAIT_S)
        stack.callback(stop.set)
        _await(cameras, arrivals)
        _log.info("Recording for %g s into %s. Walk now, all over the floor that the cameras share.", seconds, bag)
        bag.parent.mkdir(parents=True, exist_ok=True)
        with BagWriter(bag) as writer:
            for name, stamp_ns, message in _arriving(arrivals, seconds, "walk"):
                writer.write(f"/{ros_name(name)}/image_raw/compressed", message, stamp_ns)
    _log.info("Recorded. To calibrate from this walk again, give %s in place of the rig file.", bag)


def published_lenses(cameras: Mapping[str, RigCamera]) -> list[Camera]:
    """The intrinsics that the running rig will find in each camera's CameraInfo."""
    lenses = []
    with ExitStack() as stack:
        context = _ros_context(stack) if any(map(_topic, cameras, cameras.values())) else None
        for name, camera in cameras.items():
            if _topic(name, camera):
                image, _, info = camera_topics(name, camera, f"/{ros_name(name)}")
                lenses.append(
                    camera_from_info(_info(context, name, info), name, camera.rectified or is_rectified(image))
                )
            elif camera.lens and len(on_file := read_intrinsics(camera.lens)) == 1:
                lenses.append(replace(on_file[0], name=name))
            else:
                raise MocapError(f"Camera '{name}' needs a 'lens' file that describes one camera. {_OR_FIND_LENSES}")
    return lenses


def _info(context: Any, name: str, topic: str) -> Any:
    from sensor_msgs.msg import CameraInfo

    from mocap_ros.nodes.stage import qos

    with _listener(context, name) as (node, executor):
        infos, deadline_s = list[Any](), time.monotonic() + _WAIT_S
        for profile in qos(1, reliable=False), qos(1, latched=True):
            node.create_subscription(CameraInfo, topic, infos.append, profile)
        while not infos and time.monotonic() < deadline_s:
            executor.spin_once(_POLL_S)
    if not infos:
        raise MocapError(
            f"No CameraInfo came from {name} ({topic}) in {_WAIT_S:g} s. Start its driver. {_OR_FIND_LENSES}"
        )
    return infos[0]


def _topic(name: str, camera: RigCamera) -> str:
    """Where a camera's images come from, if this computer cannot open it."""
    return camera.topic or (f"/{ros_name(name)}/image_raw/compressed" if camera.host else "")


def _await(cameras: Mapping[str, RigCamera], arrivals: queue.SimpleQueue[Any]) -> None:
    silent = dict(cameras)
    with closing(_arriving(arrivals, _WAIT_S, "cameras")) as first:
        for name, _, _ in first:
            if silent.pop(name, None) and not silent:
                return
    places = ", ".join(
        f"{name} ({_topic(name, each) or without_secrets(each.source)})" for name, each in silent.items()
    )
    raise MocapError(f"No picture came from {places} in {_WAIT_S:g} s. Start its driver, or check the rig file.")


def _arriving(arrivals: queue.SimpleQueue[Any], seconds: float, doing: str) -> Generator[Any, None, None]:
    began_s, shown = time.monotonic(), 0
    with progress_bar(doing, round(seconds), "s") as advance:
        while (spent_s := time.monotonic() - began_s) < seconds:
            advance(int(spent_s) - shown)
            shown = int(spent_s)
            try:
                arrival = arrivals.get(timeout=_POLL_S)
            except queue.Empty:
                continue
            if isinstance(arrival, Exception):
                raise arrival
            yield arrival


def _source_frames(camera: RigCamera, size: tuple[int, int] | None) -> Frames:
    if is_live(camera.source):
        size = (camera.width, camera.height) if camera.width and camera.height else size
        yield from live_frames(camera.source, size, camera.rate_hz, camera.pixel_format)
        return
    began_ns = time.time_ns()
    for frame in open_footage(camera.source, camera.rate_hz or DEFAULT_RATE_HZ).frames():  # a file plays a camera
        stamp_ns = began_ns + round(frame.time_s * 1e9)
        time.sleep(max(0.0, (stamp_ns - time.time_ns()) / 1e9))
        yield stamp_ns, frame.pixels


def _ros_context(stack: ExitStack) -> Any:
    if missing := missing_ros_packages():
        raise MocapError(f"Recording a topic needs ROS 2, and Python cannot find {', '.join(missing)}. Source ROS 2.")
    import rclpy

    prepare_process()
    (context := rclpy.Context()).init(args=[])
    stack.callback(context.try_shutdown)
    return context


@contextmanager
def _listener(context: Any, name: str) -> Iterator[tuple[Any, Any]]:
    """A node for one camera, and its executor."""
    import rclpy
    from rclpy.executors import SingleThreadedExecutor

    with ExitStack() as stack:
        node: Any = rclpy.create_node(f"walk_recorder_{ros_name(name)}", context=context)
        stack.callback(node.destroy_node)
        (executor := SingleThreadedExecutor(context=context)).add_node(node)
        stack.callback(executor.shutdown)
        yield node, executor


def _topic_frames(context: Any, name: str, topic: str, stop: threading.Event) -> Frames:
    from mocap_ros.nodes.messages import nanoseconds
    from mocap_ros.nodes.stage import qos
    from mocap_ros.nodes.transport import all_reliable, message_class

    with _listener(context, name) as (node, executor):
        stream, messages = ImageStream(), list[Any]()
        try:
            topic = node.resolve_topic_name(topic)
        except RuntimeError:
            raise MocapError(f"'{topic}' is not a topic's name. Use letters, digits, _ and /.") from None
        while not (publishers := node.get_publishers_info_by_topic(topic)):
            if stop.wait(_POLL_S):
                return
        if (kind := publishers[0].topic_type) not in IMAGE_TYPES:
            raise MocapError(f"{topic} carries {kind}. Give a topic of images.")
        node.create_subscription(
            message_class(kind), topic, messages.append, qos(_QUEUE_DEPTH, bool(all_reliable(node, topic)))
        )
        while not stop.is_set():
            executor.spin_once(_POLL_S)
            for picture in stream.feed(messages.pop()) if messages else ():
                yield nanoseconds(picture.header.stamp) or time.time_ns(), picture.read()
