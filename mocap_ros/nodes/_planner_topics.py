"""Tracked people on the topics that planners, and the proximity node, take."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header

from mocap_ros._planning.bodies import FIELDS, JOINT_COUNT, RADIUS, BodyHistory
from mocap_ros._planning.surface import surface_points
from mocap_ros.arrays import Array
from mocap_ros.nodes.bridge import cloud_message
from mocap_ros.nodes.stage import WARN, Stage, qos
from mocap_ros.nodes.transport import Pixels, handed_over
from mocap_ros.tracking.interface import Person


class PlannerTopics:
    """One message for each frame set on each topic that has a subscriber."""

    def __init__(self, node: Stage[Any]) -> None:
        self._node = node
        self._people = node.outlet(PointCloud2, "mocap/people", qos(30))
        self._surface = node.outlet(PointCloud2, "mocap/surface", qos(5))
        self._capsules = node.outlet(PointCloud2, "mocap/capsules", qos(30))
        self._doubt = node.outlet(DiagnosticArray, "mocap/doubt", qos(30))
        history = BodyHistory()  # for the kernels, which the first frame must not wait for
        history.add(0.0, Person(0, np.zeros((JOINT_COUNT, 3)), np.empty(0)))
        surface_points(history.capsules(), 1.0)

    def publish(self, bodies: Sequence[BodyHistory], header: Header, doubt: str) -> None:
        """While there is a `doubt` that these are all the people, nothing is said that could be read as "clear"."""
        if doubt and self._doubt.get_subscription_count():
            status = DiagnosticStatus(level=WARN, name="people", message=doubt)
            self._doubt.publish(DiagnosticArray(header=header, status=[status]))
        if not doubt and self._capsules.get_subscription_count():
            ends = _joined([body.capsules().reshape(-1, len(FIELDS)) for body in bodies], len(FIELDS))
            if not handed_over(self._node, self._capsules, Pixels(header, ends)):
                self._capsules.publish(cloud_message(ends, FIELDS, header))
        if self._people.get_subscription_count():
            joints = [body.capsules()[:JOINT_COUNT, 0, :RADIUS] for body in bodies]
            self._people.publish(cloud_message(_joined(joints, RADIUS), FIELDS[:RADIUS], header))
        if (bodies or not doubt) and self._surface.get_subscription_count():
            points = [surface_points(body.capsules(), self._node.options.surface_spacing_m) for body in bodies]
            self._surface.publish(cloud_message(_joined(points, 3), FIELDS[:3], header))


def _joined(rows: list[Array], width: int) -> Array:
    return np.concatenate(rows) if rows else np.empty((0, width), np.float32)
