"""Tracked people on the topics of REP-155."""

import math
from typing import Any

from geometry_msgs.msg import PointStamped, PoseArray, TwistStamped
from sensor_msgs.msg import JointState
from std_msgs.msg import Header, String
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from mocap_ros._planning.bodies import VELOCITY, BodyHistory
from mocap_ros.body import rep155
from mocap_ros.nodes._planner_topics import PlannerTopics
from mocap_ros.nodes.markers import people_markers
from mocap_ros.nodes.messages import assign, joints_message, tf_message
from mocap_ros.nodes.stage import Stage, qos
from mocap_ros.tracking.interface import Estimate, Person

try:
    from hri_msgs.msg import IdsList
except ImportError:
    IdsList = None

_FORGET_AFTER_FRAMES = 300


class PeoplePublisher:
    """Publishes an estimate on every topic that has a subscriber."""

    def __init__(self, node: Stage[Any]) -> None:
        self._node = node
        self._tf = node.outlet(TFMessage, "/tf", qos(100))
        self._last_tf = TFMessage()
        self._joints = node.outlet(PoseArray, "mocap/joints", qos(100))
        self._markers = node.outlet(MarkerArray, "mocap/markers", qos(2))
        self._tracked = IdsList and node.outlet(IdsList, "/humans/bodies/tracked", qos(10))
        self._planner = PlannerTopics(node)
        self._bodies: dict[int, _Body] = {}

    def publish(self, estimate: Estimate, header: Header, doubt: str = "") -> None:
        """/tf goes before the markers, since it is what others wait for. `doubt` is that of `Health`."""
        people = estimate.people
        # A body's own topics go first only if /tf needs their helper frames.
        drawn = [person for person in people if person.id in self._bodies and self._bodies[person.id].is_drawn]
        helpers = [t for person in drawn for t in self._bodies[person.id].publish(person, estimate.time_s, header)]
        if people and self._tf.get_subscription_count():
            transforms = [transform for person in people for transform in rep155.transforms(person, header.frame_id)]
            self._last_tf = tf_message(transforms + helpers, header.stamp, self._last_tf)
            self._tf.publish(self._last_tf)
        for person in people:
            if person.id not in self._bodies:
                self._bodies[person.id] = _Body(self._node, person.id)
            if all(person is not other for other in drawn):
                self._bodies[person.id].publish(person, estimate.time_s, header)
        self._planner.publish([self._bodies[person.id].history for person in people], header, doubt)
        if self._joints.get_subscription_count():
            self._joints.publish(joints_message(((person.joints, person.rotations) for person in people), header))
        for person_id, body in list(self._bodies.items()):
            body.unseen_frames += 1
            if body.unseen_frames > _FORGET_AFTER_FRAMES:
                self._bodies.pop(person_id).close()
        if self._tracked and self._tracked.get_subscription_count():
            self._tracked.publish(IdsList(header=header, ids=[rep155.body_id(person.id) for person in people]))
        if self._markers.get_subscription_count():
            self._markers.publish(people_markers(people, header))

    def forget(self) -> None:
        """The ids are about to be given anew."""
        while self._bodies:
            self._bodies.popitem()[1].close()


class _Body:
    """One person's own topics."""

    def __init__(self, node: Stage[Any], person_id: int) -> None:
        self.unseen_frames = 0
        self._node, self._description = node, rep155.BodyDescription(person_id)
        space = f"/humans/bodies/{rep155.body_id(person_id)}"
        self._states = node.outlet(JointState, f"{space}/joint_states", qos(30))
        self._urdf = node.outlet(String, f"{space}/urdf", qos(1, latched=True))
        self._position = node.outlet(PointStamped, f"{space}/position", qos(30))
        self._velocity = node.outlet(TwistStamped, f"{space}/velocity", qos(30))
        self._point, self._twist = PointStamped(), TwistStamped()  # to fill one is quicker than to make one
        self.history = BodyHistory(rates_errors=node.options.method == "contour")

    @property
    def is_drawn(self) -> bool:
        """Whether the URDF has a subscriber."""
        return bool(self._urdf.get_subscription_count())

    def publish(self, person: Person, time_s: float, header: Header) -> list[rep155.Transform]:
        """Gives the frames of the URDF's helper links while it has a subscriber: rviz wants each link on TF."""
        self.unseen_frames, description = 0, self._description
        self.history.add(time_s, person)
        self._publish_motion(person, header)
        # The first URDF is latched for those who subscribe later.
        if description.urdf and not (self._states.get_subscription_count() or self.is_drawn):
            return []
        if description.update(person, time_s):
            self._urdf.publish(String(data=description.urdf))
        names, positions = description.joint_names, description.joint_positions
        self._states.publish(JointState(header=Header(stamp=header.stamp), name=names, position=positions))
        return description.helper_transforms() if self.is_drawn else []

    def _publish_motion(self, person: Person, header: Header) -> None:
        if self._position.get_subscription_count():
            self._point.header = header
            assign(self._point.point, person.joints[0].tolist())
            self._position.publish(self._point)
        if self._velocity.get_subscription_count():
            velocity, self._twist.header = self._twist, header
            assign(velocity.twist.linear, self.history.capsules()[0, 0, VELOCITY : VELOCITY + 3].tolist())
            assign(velocity.twist.angular, self.history.turning())
            if not math.isnan(velocity.twist.linear.x):
                self._velocity.publish(velocity)

    def close(self) -> None:
        for publisher in (self._states, self._urdf, self._position, self._velocity):
            self._node.destroy_publisher(publisher)
