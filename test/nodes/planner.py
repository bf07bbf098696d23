"""A user's client, which can import nothing of the product. It prints each message as a line of JSON."""

import json
import sys
from contextlib import suppress

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PointStamped, TwistStamped
from rclpy.executors import ExternalShutdownException
from sensor_msgs.msg import PointCloud2, PointField, Range


def cloud(message):
    try:
        from sensor_msgs_py.point_cloud2 import read_points
    except ImportError:
        assert all(field.datatype == PointField.FLOAT32 for field in message.fields)
        names, offsets = zip(*((field.name, field.offset) for field in message.fields), strict=True)
        layout = {"names": names, "offsets": offsets, "formats": ["<f4"] * len(names), "itemsize": message.point_step}
        points = np.frombuffer(message.data, np.dtype(layout), message.width * message.height)
    else:
        points = read_points(message)
    return {name: points[name].astype(float).round(4).tolist() for name in points.dtype.names}


def zones(message):
    return {each.name: {"state": each.message, **{v.key: v.value for v in each.values}} for each in message.status}


def xyz(vector):
    return [vector.x, vector.y, vector.z]


def subscribe(kind, topic, convert):
    def show(message):
        stamp_ns = message.header.stamp.sec * 10**9 + message.header.stamp.nanosec
        print(json.dumps([topic, stamp_ns, message.header.frame_id, convert(message)]), flush=True)

    node.create_subscription(kind, topic, show, 100)


if __name__ == "__main__":
    sys.modules["mocap_ros"] = None
    rclpy.init()
    node = rclpy.create_node("planner")
    subscribe(PointCloud2, "/mocap/people", cloud)
    subscribe(PointCloud2, "/mocap/surface", cloud)
    subscribe(DiagnosticArray, "/mocap/proximity", zones)
    subscribe(Range, "/mocap/proximity/tool0", lambda message: message.range)
    subscribe(PointStamped, "/humans/bodies/p1/position", lambda message: xyz(message.point))
    subscribe(TwistStamped, "/humans/bodies/p1/velocity", lambda message: xyz(message.twist.linear))
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)
