"""A node's view of TF, at little cost: /tf is busy with people, and with all of a robot's joints."""

from collections.abc import Callable, Iterable
from typing import Any

from rclpy.serialization import deserialize_message
from tf2_msgs.msg import TFMessage

from mocap_ros.errors import MocapError
from mocap_ros.formats.transform_tree import TransformTree
from mocap_ros.nodes.stage import Inlet, Stage, qos

_KEEP_S = 10.0  # as tf2
_DEPTH = 500  # it may stay unread for a fifth of a second


def listen_to_static_tf(node: Stage[Any], callback: Callable[[Any], None]) -> None:
    """Subscribe to /tf_static, also where a bag plays it without latching."""
    for latched in (True, False):
        node.listen(TFMessage, "/tf_static", callback, qos(100, latched=latched), urgent=False)


class TfListener:
    """Keeps `tree` up to date, and sets `changed` whenever it adds to it."""

    def __init__(self, node: Stage[Any]) -> None:
        self.tree, self.changed = TransformTree(_KEEP_S), False
        self._node = node
        self._wanted: set[bytes] | None = None  # the frames whose transforms matter; None while that is not known
        self._inlet: Inlet | None = None
        listen_to_static_tf(node, self._receive_static)
        self._subscribe()

    def follow(self, frames: Iterable[str], world: str) -> None:
        """Take only what joins these frames to the world, and leave /tf if all of that is static. Call it in `tick`."""
        try:
            self._wanted = {link.encode() for frame in frames for link in self.tree.stamped_links(frame, world)}
        except MocapError:
            self._wanted = None
        self._subscribe()

    def read(self) -> None:
        """Take in what has arrived."""
        if self._inlet:
            self._inlet.drain()

    def _subscribe(self) -> None:
        is_needed = self._wanted is None or bool(self._wanted)
        if is_needed and not self._inlet:
            self._inlet = self._node.listen(TFMessage, "/tf", self._receive, qos(_DEPTH, False), urgent=False, raw=True)
        elif self._inlet and not is_needed:
            self._node.stop_listening(self._inlet)
            self._inlet = None

    def _receive_static(self, message: TFMessage) -> None:
        self.tree.add(message.transforms)
        self.changed = True

    def _receive(self, data: bytes) -> None:
        if self._wanted is None or any(frame + b"\0" in data for frame in self._wanted):
            self.tree.add(deserialize_message(data, TFMessage).transforms, static=False)
            self.changed = True
