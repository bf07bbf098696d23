"""Images in and out, raw or compressed, by the conventions of image_transport."""

import difflib
import importlib
import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CompressedImage, Image
from std_msgs.msg import Header

from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError
from mocap_ros.formats._image_stream import IMAGE_TYPES, TRANSPORT_TYPES, ImageStream
from mocap_ros.formats.image_encodings import compress_image, compress_mask
from mocap_ros.nodes.bridge import image_message
from mocap_ros.nodes.messages import nanoseconds
from mocap_ros.nodes.stage import Inlet, Stage, qos

NO_MASK = "Its picture does not match the background: is the camera covered, blinded or turned?"
_RATE_FRAMES = 30
_SILENCE_S = 1.0
_LONGEST_TICK_S = 0.3
_OWN_OUTPUTS = ("/silhouette", "/image_scaled", "/background", "/overlay")


def all_reliable(node: Stage[Any], topic: str) -> bool | None:
    """Whether all publishers of a topic are reliable; None if it has none."""
    publishers = node.get_publishers_info_by_topic(topic)
    return all(p.qos_profile.reliability == ReliabilityPolicy.RELIABLE for p in publishers) if publishers else None


def message_class(type_name: str) -> Any:
    """The class of a message type such as "sensor_msgs/msg/Image"."""
    package, _, name = type_name.split("/")
    try:
        return getattr(importlib.import_module(f"{package}.msg"), name)
    except (ImportError, AttributeError):
        raise MocapError(f"{type_name} is not installed. Install the ROS package {package}.") from None


class Pixels(NamedTuple):
    """Stands for an image or a cloud between neighbours. Nobody changes the array."""

    header: Any
    array: Array


def handed_over(node: Stage[Any], publisher: Any, item: Pixels) -> bool:
    """Give the item to the publisher's subscribers if all are neighbours that take it so; else False."""
    topic = publisher.topic_name
    takers = [(stage, inlet) for stage in node.neighbours for inlet in stage.inlets if inlet.takes_pixels_of == topic]
    if publisher.get_subscription_count() != len(takers):
        return False
    for stage, inlet in takers:
        if not stage.is_idle():
            inlet.handed.append(item)
    return True


class ImageOutlet:
    """Publishes `topic` and `topic/compressed`, each only while it has a subscriber."""

    def __init__(self, node: Stage[Any], topic: str, profile: QoSProfile | None = None, lossless: bool = False) -> None:
        profile = profile or qos(node.frame_depth)
        self._raw = node.outlet(Image, topic, profile)
        self._compressed = node.outlet(CompressedImage, f"{node.resolve_topic_name(topic)}/compressed", profile)
        self._node, self._lossless = node, lossless

    @property
    def wanted(self) -> bool:
        """Whether anybody subscribes."""
        return bool(self._raw.get_subscription_count() or self._compressed.get_subscription_count())

    def publish(self, pixels: Array, header: Any) -> None:
        """Publish a BGR image, or a mask."""
        if self._raw.get_subscription_count():
            self._raw.publish(image_message(pixels, header))
        if self._compressed.get_subscription_count():
            description, data = compress_mask(pixels) if pixels.ndim == 2 else compress_image(pixels, self._lossless)
            message = CompressedImage(header=header, format=description)
            message.data.frombytes(data)
            self._compressed.publish(message)

    def hand_over(self, pixels: Array, header: Any) -> None:
        """As `publish`, from a node's `work`. If only neighbours subscribe, they are given the array itself.

        Through DDS it would be copied five times, which costs more than tracking does.
        """
        if self._compressed.get_subscription_count() or not handed_over(self._node, self._raw, Pixels(header, pixels)):
            self.publish(pixels, header)

    def publish_nothing(self, header: Any) -> None:
        """Publish an image without pixels, so that nobody waits for this frame."""
        self._raw.publish(Image(header=header, encoding="mono8"))
        self._compressed.publish(CompressedImage(header=header))


def is_nothing(message: Any) -> bool:
    """Whether a message is one of `publish_nothing`."""
    return not len(message.data) and not getattr(message, "width", 0)


class ImageFeed:
    """A subscription to images of any QoS, which replaces zero stamps and knows why nothing arrives.

    `on_frame` is given each frame's stamp and its message, still undecoded. `fault` starts the kinds of its warnings.
    With `takes_pixels`, a message may be `Pixels`. Without, it is a camera's, of any type of image or video, and is
    given as a `Picture`.
    """

    def __init__(
        self,
        node: Stage[Any],
        topic: str,
        on_frame: Callable[[int, Any], None],
        fault: str = "",
        quiet: bool = False,
        takes_pixels: bool = False,
    ) -> None:
        compressed = node.options.image_transport == "compressed"
        self.topic = node.resolve_topic_name(topic) + "/compressed" * compressed
        self._node, self._on_frame, self._fault, self._quiet = node, on_frame, fault, quiet
        self._stream = (
            None if takes_pixels else ImageStream(lambda text: self._warn("stream", f"{self.topic}: {text}"), Header)
        )
        self._type = message_class(TRANSPORT_TYPES.get(self.topic.rpartition("/")[2], IMAGE_TYPES[0]))
        self._takes_pixels = takes_pixels and not compressed
        self._reliability = node.options.reliability
        self._arrivals_s: deque[float] = deque(maxlen=_RATE_FRAMES)
        self.silence_s = self.delivering_s = self._ticked_s = 0.0
        self._stamp_ns = self._lost = 0
        # Best effort matches every publisher. It loses large images, though, so `tick` goes over to reliable.
        self._reliable = self._reliability == "reliable"
        self._inlet = self._subscribe()

    @property
    def lost(self) -> int:
        """Frames that were published and never arrived."""
        return self._lost + self._inlet.lost

    @property
    def is_silent(self) -> bool:
        """Whether frames are overdue."""
        return self.silence_s > max(_SILENCE_S, self._node.settings.sync.timeout_s)

    @property
    def is_faltering(self) -> bool:
        """Whether it is half way to being silent."""
        return 2 * self.silence_s > max(_SILENCE_S, self._node.settings.sync.timeout_s)

    @property
    def has_delivered(self) -> bool:
        """Whether a frame ever came."""
        return bool(self._arrivals_s)

    def figures(self) -> dict[str, Any]:
        """The rate of the last frames, and the time since the very last."""
        arrivals_s = self._arrivals_s
        span_s = arrivals_s[-1] - arrivals_s[0] if arrivals_s else 0.0
        rate_hz = (len(arrivals_s) - 1) / span_s if span_s and not self.is_silent else 0.0
        age_s = time.monotonic() - arrivals_s[-1] if arrivals_s else float("inf")
        return {"topic": self.topic, "rate_hz": rate_hz, "age_s": age_s}

    def tick(self, now_s: float) -> None:
        """Keep time, and follow the publishers' QoS, which may appear or change at any time."""
        # Time for which this process was busy says little about the camera.
        step_s, self._ticked_s = min(now_s - (self._ticked_s or now_s), _LONGEST_TICK_S), now_s
        self.silence_s += step_s
        self.delivering_s = self.delivering_s + step_s if self._arrivals_s and not self.is_silent else 0.0
        turns = self._reliability == "auto" and all_reliable(self._node, self.topic) not in (None, self._reliable)
        if (published := self._published_type()) is not self._type or turns:
            self._reliable, self._type = self._reliable != turns, published
            self._inlet.drain()
            self._lost = self.lost
            self._node.stop_listening(self._inlet)
            self._inlet = self._subscribe()

    def explain_silence(self) -> str:
        """Why nothing arrives, as far as the graph tells."""
        reliable = all_reliable(self._node, self.topic)
        if reliable is False and self._reliable:
            return f"{self.topic} is published best effort, which 'reliability: reliable' cannot take. Use 'auto'."
        if reliable is not None and self.has_delivered:  # DDS lists a killed publisher for many seconds
            return f"The frames on {self.topic} have stopped. Check that its publisher still runs, and has pictures."
        if reliable is not None:
            return f"Nothing arrives on {self.topic}, although it has a publisher."
        nearest = difflib.get_close_matches(self.topic, self._unused_topics(), n=1, cutoff=0.7)
        return f"Nobody publishes {self.topic}." + (f" Did you mean {nearest[0]}?" if nearest else "")

    def _unused_topics(self) -> list[str]:
        """Image topics that may have been meant: those of our own nodes, and of other cameras, are not."""
        node, found = self._node, []
        for topic, types in [] if self.has_delivered else node.get_topic_names_and_types():
            base = topic.removesuffix("/compressed")
            is_used = node.count_subscribers(base) or node.count_subscribers(f"{base}/compressed")
            is_free = not is_used and not base.endswith(_OWN_OUTPUTS)
            is_twin = base == self.topic.removesuffix("/compressed")
            if set(IMAGE_TYPES) & set(types) and node.count_publishers(topic) and (is_free or is_twin):
                found.append(topic)
        return found

    def _published_type(self) -> Any:
        waits = self._stream and (self.is_silent or not self.has_delivered)
        for publisher in self._node.get_publishers_info_by_topic(self.topic) if waits else ():
            try:
                return message_class(publisher.topic_type) if publisher.topic_type in IMAGE_TYPES else self._type
            except MocapError as error:
                self._warn("type", f"{self.topic}: {error}")
        return self._type

    def _subscribe(self) -> Inlet:
        inlet = self._node.listen(self._type, self.topic, self._receive, qos(self._node.frame_depth, self._reliable))
        inlet.takes_pixels_of = self.topic * self._takes_pixels
        return inlet

    def _receive(self, message: Any) -> None:
        self._arrivals_s.append(time.monotonic())
        self.silence_s = 0.0
        try:
            pictures = self._stream.feed(message) if self._stream else [message]
        except MocapError as error:
            self._warn("stream", f"{self.topic}: {error}")
            return
        for picture in pictures:
            self._pass_on(picture)

    def _pass_on(self, message: Any) -> None:
        stamp_ns = nanoseconds(message.header.stamp)
        if stamp_ns == 0:
            self._warn("zero stamp", f"Frames on {self.topic} have no stamp; the time of arrival is used instead.")
            message.header.stamp = self._node.get_clock().now().to_msg()
            stamp_ns = nanoseconds(message.header.stamp)
        elif stamp_ns == self._stamp_ns:
            self._warn("same stamp", f"Frames on {self.topic} repeat their stamp, and are dropped. Check the driver.")
            self._lost += 1
            return
        self._stamp_ns = stamp_ns
        self._on_frame(stamp_ns, message)

    def _warn(self, fault: str, text: str) -> None:
        if not self._quiet:
            self._node.warn(self._fault + fault, text)
