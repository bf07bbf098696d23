"""The recorder node: topics into a bag, where `ros2 bag record` is not at hand."""

import functools
from contextlib import ExitStack
from typing import Any

from rclpy.qos import DurabilityPolicy

from mocap_ros.errors import MocapError
from mocap_ros.formats.bag_reader import message_types
from mocap_ros.formats.bag_writer import BagWriter
from mocap_ros.nodes.options import RecorderOptions, listed
from mocap_ros.nodes.playback import Playback
from mocap_ros.nodes.stage import OK, Stage, qos
from mocap_ros.nodes.transport import all_reliable, message_class

_QUEUE_DEPTH = 100
_DISCOVERY_S = 5.0


class RecorderNode(Stage[RecorderOptions]):
    """Subscribes to each topic when it appears, with its publishers' QoS, and stores the messages as they are."""

    def __init__(self, **node_arguments: Any) -> None:
        super().__init__("recorder", RecorderOptions(), **node_arguments)
        self._unseen = [self.resolve_topic_name(topic) for topic in listed(self.options.topics)]
        if not self.options.bag or not self._unseen:
            raise MocapError("The recorder needs the parameters 'bag' and 'topics'.")
        self._path, self._files = self.free_path(self.options.bag), ExitStack()
        self._bag = self._files.enter_context(BagWriter(self._path, self.options.storage))
        self._playback = Playback(self)
        self._started_s: float | None = None
        self._messages = 0

    def tick(self, now_s: float) -> None:
        self._started_s = self._started_s or now_s
        self._unseen = [topic for topic in self._unseen if not self._subscribe(topic)]
        overdue = now_s - self._started_s > _DISCOVERY_S
        if self._unseen and overdue:
            self.warn("unseen", f"Nobody publishes {', '.join(self._unseen)}, so far.")
        if overdue or not self._unseen:
            self._playback.join()

    def statuses(self) -> list[Any]:
        # Each publisher numbers its own messages, so losses can only be told where there is one.
        alone = [inlet for inlet in self.inlets if self.count_publishers(inlet.subscription.topic_name) == 1]
        values = {"messages": self._messages, "lost_messages": sum(inlet.lost for inlet in alone)}
        return [self.status("bag", OK, f"Recording {self._path}.", values)]

    def close(self) -> None:
        with self._files:
            while self.inlets:
                self.inlets.pop(0).drain()
        self.get_logger().info(f"Recorded {self._messages} messages in {self._path}.")

    def _subscribe(self, topic: str) -> bool:
        publishers = self.get_publishers_info_by_topic(topic)
        if not publishers:
            return False
        type_name = publishers[0].topic_type
        if type_name not in message_types().types:
            self.warn(f"type of {topic}", f"{topic} is not recorded: {type_name} is no standard type. Use `ros2 bag`.")
            return True
        try:
            message_type = message_class(type_name)
        except MocapError as error:
            self.warn(f"type of {topic}", f"{topic} is not recorded: {error}")
            return True
        latched = all(p.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL for p in publishers)
        profile = qos(_QUEUE_DEPTH, bool(all_reliable(self, topic)), latched)
        self.listen(message_type, topic, functools.partial(self._write, topic, type_name, latched), profile, raw=True)
        return True

    def _write(self, topic: str, type_name: str, latched: bool, data: bytes) -> None:
        self._bag.write_cdr(topic, type_name, data, self.get_clock().now().nanoseconds, latched)
        self._messages += 1
