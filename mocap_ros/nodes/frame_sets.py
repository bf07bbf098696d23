"""The input of the carver and the tracker: all cameras' silhouettes, matched in time and decoded."""

import functools
import time
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from sensor_msgs.msg import PointCloud2

from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError
from mocap_ros.formats.camera_info import fitted_to_image
from mocap_ros.formats.image_encodings import decode_image, decode_mask
from mocap_ros.formats.transform_tree import STANDS_STILL, LateTransform
from mocap_ros.nodes.calibration import RigListener
from mocap_ros.nodes.messages import nanoseconds
from mocap_ros.nodes.playback import Playback
from mocap_ros.nodes.stage import ERROR, OK, STALE, WARN, Stage, qos
from mocap_ros.nodes.transport import NO_MASK, ImageFeed, Pixels, is_nothing
from mocap_ros.rig.backlog import Backlog
from mocap_ros.rig.camera import Camera
from mocap_ros.rig.synchroniser import FrameSet, StreamState, Synchroniser
from mocap_ros.rig.world import moved
from mocap_ros.settings import Settings
from mocap_ros.tracking.interface import View

_CALIBRATION_WAIT_S = 1.4
_OWN_SILHOUETTES = ("silhouette", "_NODE_NAME_UNKNOWN_")  # the latter until DDS has learned a node's name
_fitted = functools.lru_cache(maxsize=256)(fitted_to_image)


class FrameSets:
    """Subscribes, once there is a rig, to each camera's mask and perhaps its image, and perhaps to the hull."""

    def __init__(
        self, node: Stage[Any], masks: bool = True, images: bool = False, hull: bool = False, quiet: bool = False
    ) -> None:
        self._node, self._with_hull, self._quiet = node, hull, quiet
        self._topics = ["silhouette"] * masks + ["image_scaled"] * images
        self.calibration = RigListener(node)
        self.playback = Playback(node)
        self.moving: tuple[str, ...] = ()  # as of the last set
        self._unposed: deque[tuple[float, FrameSet]] = deque()  # sets that may wait for TF, and since when
        self._segmented: set[str] = set()  # moving cameras whose masks are not from background subtraction
        self._synchroniser = Synchroniser(len(self.calibration.names), node.settings.sync, len(self._topics), hull)
        self._backlog: Backlog[FrameSet] = Backlog(node.settings.sync.backlog_s)
        self._feeds: list[list[ImageFeed]] = []
        self._masks: dict[str, Array | None] = {}
        self._masked: set[str] = set()  # the cameras that have ever given a mask
        self._started_s: float | None = None
        self._hull_s = 0.0
        self._all_stopped = False
        self.check_settings(node.settings)

    def check_settings(self, settings: Settings) -> None:
        """Refuse offsets that do not fit the rig."""
        count, names = len(settings.sync.offsets_s), self.calibration.names
        if count not in (0, len(names)):
            raise MocapError(f"sync.offsets_s has {count} numbers. Give one for each of {', '.join(names)}.")

    def listen(self) -> None:
        """Begin to take frames."""
        for layer, topic in enumerate(self._topics):
            self._feeds.append([])
            for index, (name, space) in enumerate(
                zip(self.calibration.names, self.calibration.namespaces, strict=True)
            ):
                receive = functools.partial(self._receive, layer, index)
                quiet = self._quiet or layer > 0
                feed = ImageFeed(self._node, f"{space}/{topic}", receive, f"camera {name}: ", quiet, takes_pixels=True)
                self._feeds[-1].append(feed)
        if self._with_hull:
            self._node.listen(PointCloud2, "mocap/hull", self._receive_hull, qos(self._node.frame_depth))

    @property
    def dropped(self) -> int:
        """Whole sets that were skipped for want of time."""
        return self._backlog.dropped

    def take(self) -> FrameSet | None:
        """The next set that is worth the work. Sets that come while there is no rig are discarded."""
        self._synchroniser.settings = self._node.settings.sync
        now_s, calibration = time.monotonic(), self.calibration
        self._unposed += [(now_s, found) for found in self._synchroniser.poll(now_s)]
        if self._unposed:
            if calibration.tf:
                calibration.tf.read()
            self.moving = calibration.moving
        while self._unposed and not self._awaits_tf(self._unposed[0][1], now_s - self._unposed[0][0]):
            found = self._unposed.popleft()[1]
            if calibration.rig is not None:
                self._backlog.put(found.stamp_ns, found)
        return self._backlog.take() if self._backlog else None

    def views(self, found: FrameSet, cameras: tuple[Camera, ...]) -> tuple[View | None, ...]:
        """A view for each of `cameras`; None for one without a frame or a pose, or with a frame that is refused."""
        views: list[View | None] = []
        for camera in cameras:
            index = self.calibration.names.index(camera.name)
            messages = {topic: layer[index] for topic, layer in zip(self._topics, found.layers, strict=True)}
            try:
                view = self._view(camera, messages.get("silhouette"), messages.get("image_scaled"))
                views.append(view and self._placed(view, camera, found))
            except MocapError as error:
                self._node.warn(f"camera {camera.name}: frame", f"{self._feeds[0][index].topic}: {error}")
                views.append(None)
        return tuple(views)

    def tick(self, now_s: float) -> None:
        """Follow calibrations and QoS, and name the cameras that are in trouble."""
        self._started_s = self._started_s or now_s
        self.calibration.tick(now_s)
        for feeds in self._feeds:
            for feed in feeds:
                feed.tick(now_s)
        for name in self.calibration.moving if "silhouette" in self._topics else ():
            publishers = self._node.get_publishers_info_by_topic(
                self._feeds[0][self.calibration.names.index(name)].topic
            )
            if any(publisher.node_name not in _OWN_SILHOUETTES for publisher in publishers):
                self._segmented.add(name)
        if not self._quiet:
            self._warn_of_trouble(now_s, now_s - self._started_s)

    def statuses(self, trust: dict[str, float]) -> list[Any]:
        """A diagnostic status for each camera."""
        statuses = []
        for name, feed, state in zip(self.calibration.names, self._feeds[0], self._synchroniser.cameras, strict=True):
            mask = self._masks.get(name)
            values = feed.figures() | {
                "skew_ms": 1000 * state.skew_s,
                "foreground_share": float("nan") if mask is None else np.count_nonzero(mask) / mask.size,
                "trust": float(trust.get(name, "nan")),
                "unmatched_frames": state.unmatched,
                "lost_frames": feed.lost,
            }
            level, message = OK, "Running."
            if name in self.calibration.missing:
                level, message = ERROR, self.calibration.missing[name]
            elif feed.is_silent:
                level, message = STALE, feed.explain_silence()
            elif not feed.has_delivered:
                level, message = STALE, "Waiting for the first frame."
            elif name in self.moving:
                message = "Running, at the poses that TF gives."
            elif name in self._masks and name not in self._masked:
                level, message = OK, "No mask yet: the background is being learned, or is not what the camera shows."
            elif mask is None and name in self._masks:
                level, message = WARN, NO_MASK
            statuses.append(self._node.status(name, level, message, values, about=f"camera {name}: "))
        return statuses

    def _awaits_tf(self, found: FrameSet, waited_s: float) -> bool:
        """Whether a transform is about to come. One that is far behind holds up no other camera."""
        rig, timeout_s = self.calibration.rig, self._node.settings.sync.timeout_s
        if not (self.moving and self.calibration.tf and rig) or waited_s > timeout_s:
            return False
        for name in self.moving:
            try:
                self.calibration.motion(name, self._stamp_ns(name, found))
            except MocapError as error:
                if isinstance(error, LateTransform) and error.lag_s < 2 * timeout_s:
                    return True
        return False

    def _stamp_ns(self, name: str, found: FrameSet) -> int:
        """A camera's own stamp in a set, as corrected."""
        index, offsets_s = self.calibration.names.index(name), self._node.settings.sync.offsets_s
        if (message := found.layers[0][index]) is None:
            return found.stamp_ns
        return nanoseconds(message.header.stamp) + (round(offsets_s[index] * 1e9) if offsets_s else 0)

    def _placed(self, view: View, camera: Camera, found: FrameSet) -> View | None:
        """The view at its camera's pose of the moment. A moving camera has no background to give it a mask."""
        name, stamp_ns = camera.name, self._stamp_ns(camera.name, found)
        try:
            if lapse := self.calibration.lapse(name, stamp_ns):
                self._warn(f"camera {name}: lapse", f"Camera '{name}': {lapse} {STANDS_STILL}")
            if name not in self.moving:
                return view
            camera = self._camera_at(camera, stamp_ns)
        except MocapError as error:
            advice = " If it is only slow, raise sync.timeout_s." * isinstance(error, LateTransform)
            self._warn(f"camera {name}: pose", f"Camera '{name}' has no pose, and is left out. {error}{advice}")
            return None
        mask = view.mask if name in self._segmented else None
        if mask is None and view.image is None:
            return None
        return View(camera.resized(view.camera.size), mask, view.image)

    def _camera_at(self, camera: Camera, stamp_ns: int) -> Camera:
        if self.calibration.tf:
            return moved(camera, self.calibration.motion(camera.name, stamp_ns))
        recording = self._node.options.open_recording(self._node.settings)
        # Without laps, another player gives the recording's own stamps.
        origin_ns = self.playback.origin_ns(stamp_ns) if self.playback.laps else getattr(recording, "start_ns", 0)
        return recording.camera_at(recording.rig.names.index(camera.name), (stamp_ns - origin_ns) / 1e9)

    def _warn(self, fault: str, text: str) -> None:
        if not self._quiet:
            self._node.warn(fault, text)

    def _view(self, camera: Camera, mask_message: Any, image_message: Any) -> View | None:
        mask, image = _decoded(mask_message, decode_mask), _decoded(image_message, decode_image)
        if mask_message is not None:
            self._masks[camera.name] = mask
        if mask is not None:
            self._masked.add(camera.name)
        pixels = image if mask is None else mask
        if pixels is None or (mask_message is None and "silhouette" in self._topics):
            return None
        if image is not None and image.shape[:2] != pixels.shape[:2]:
            image = None
        return View(_fitted(camera, (pixels.shape[1], pixels.shape[0])), mask, image)

    def _receive(self, layer: int, index: int, stamp_ns: int, message: Any) -> None:
        name = self.calibration.names[index]
        self.calibration.frames[name] = message.header.frame_id
        if name not in self.calibration.missing:
            self._synchroniser.add(index, stamp_ns, message, time.monotonic(), layer)

    def _receive_hull(self, message: PointCloud2) -> None:
        self._hull_s = time.monotonic()
        self._synchroniser.add_leader(nanoseconds(message.header.stamp), message, self._hull_s)

    def _warn_of_trouble(self, now_s: float, running_s: float) -> None:
        node, feeds = self._node, self._feeds[0]
        active = [feed.has_delivered and not feed.is_silent for feed in feeds]
        for name, feed, state in zip(self.calibration.names, feeds, self._synchroniser.cameras, strict=True):
            fault = f"camera {name}: "
            if name not in self.calibration.missing:
                node.resolve(fault + "calibration", f"Camera '{name}' is calibrated now.")
            elif running_s > _CALIBRATION_WAIT_S and (any(active) or feed.has_delivered or running_s > 10):
                node.warn(fault + "calibration", self.calibration.missing[name])
            if name in self.moving and name not in self._segmented and "image_scaled" not in self._topics:
                advice = "Set the tracker's use_images, or the rig file's send_images."
                node.warn(fault + "images", f"Camera '{name}' moves, and is left out without its images. {advice}")
            if state.off:
                node.warn(fault + "skew", _skew_warning(name, state))
            else:
                node.resolve(fault + "skew", f"Camera '{name}' is in time again.")
        self._warn_of_silence()
        if self.calibration.fault:
            node.warn("rig", self.calibration.fault)
        if self._with_hull and self._others_began() and now_s - self._hull_s > 1 + node.settings.sync.timeout_s:
            node.warn("hull", f"No hull arrives on {node.resolve_topic_name('mocap/hull')}. Is the carver running?")

    def _warn_of_silence(self) -> None:
        """One line for one cause: a silhouette node in this process speaks for its own camera."""
        node, feeds = self._node, self._feeds[0]
        neighbours = {stage.get_namespace() for stage in node.neighbours if stage.get_name() == "silhouette"}
        feeds_of = zip(self.calibration.names, feeds, strict=True)
        remote = {name: feed for name, feed in feeds_of if feed.topic.rpartition("/silhouette")[0] not in neighbours}
        # Cameras that stop or return together do not all do so in the same tick.
        if len(remote) == len(feeds) > 1 and all(feed.has_delivered and feed.is_faltering for feed in feeds):
            self._all_stopped = True
            if all(feed.is_silent for feed in feeds):
                node.warn("all silent", "All cameras are silent. Check that their drivers still run.")
        self._all_stopped &= not self._others_began() or all(feed.is_faltering for feed in feeds)
        if self._all_stopped:
            return
        node.resolve("all silent", "Cameras are back.")
        for name, feed in remote.items():
            if not feed.is_silent:
                node.resolve(f"camera {name}: silent", f"Camera '{name}' is back.")
            # Before any frame, the cameras may be learning their backgrounds, and all begin together.
            elif feed.has_delivered or not node.count_publishers(feed.topic) or self._others_began():
                node.warn(f"camera {name}: silent", f"Camera '{name}' is silent. {feed.explain_silence()}")

    def _others_began(self) -> bool:
        """Whether some camera has been delivering for a while."""
        return any(feed.delivering_s > max(1.0, self._node.settings.sync.timeout_s) for feed in self._feeds[0])


def _skew_warning(name: str, state: StreamState) -> str:
    """A slow camera and a wrong clock look alike, so an offset is only offered for a steady skew, and with an if."""
    side = "ahead of" if state.skew_s > 0 else "behind"
    text = f"Camera '{name}' is {abs(state.skew_s) * 1000:.0f} ms {side} the others, and is left out."
    if state.is_steady is None:
        return text
    if not state.is_steady:
        return f"{text} The delay varies, so no offset can be measured. Is a computer or the network overloaded?"
    return (
        f"{text} If its stamps are wrong, synchronise its clock, or add {-state.skew_s:.3f} to its entry in "
        "sync.offsets_s. If pictures are only slow to arrive, raise sync.timeout_s."
    )


def _decoded(message: Any, decode: Callable[[Any], Array]) -> Array | None:
    if isinstance(message, Pixels):
        return message.array
    return None if message is None or is_nothing(message) else decode(message)
