"""The product's values as standard messages. All numbers pass through `float`: rclpy corrupts any other type."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Pose, PoseArray, TransformStamped
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from mocap_ros.arrays import Array
from mocap_ros.body.joints import JOINT_NAMES
from mocap_ros.body.rep155 import Transform
from mocap_ros.body.rotations import to_quaternions
from mocap_ros.errors import MocapError
from mocap_ros.nodes.bridge import cloud_message, cloud_rows
from mocap_ros.vision.hull import Hull

_HULL_FIELDS = ("x", "y", "z", "voxel_m")


def time_message(stamp_ns: int) -> Time:
    """A stamp."""
    return Time(sec=stamp_ns // 10**9, nanosec=stamp_ns % 10**9)


def nanoseconds(stamp: Any) -> int:
    """A stamp's time."""
    return int(stamp.sec) * 10**9 + int(stamp.nanosec)


def header_message(stamp_ns: int, frame: str) -> Header:
    """A header."""
    return Header(stamp=time_message(stamp_ns), frame_id=frame)


def assign(message: Any, values: Iterable[float]) -> None:
    """Fill in the x, y, z (and w) of a point, vector or quaternion."""
    for name, value in zip("xyzw", values, strict=False):
        setattr(message, name, float(value))


def tf_message(transforms: Iterable[Transform], stamp: Time, spent: TFMessage | None = None) -> TFMessage:
    """Transforms of one instant. They reuse the parts of a `spent` message: to fill one is quicker than to make one."""
    messages, parts = [], iter(spent.transforms if spent else ())
    for transform in transforms:
        message = next(parts, None) or TransformStamped()
        header, shift, turn = message.header, message.transform.translation, message.transform.rotation
        header.stamp, header.frame_id, message.child_frame_id = stamp, transform.parent, transform.child
        shift.x, shift.y, shift.z = map(float, transform.translation)
        turn.x, turn.y, turn.z, turn.w = map(float, transform.rotation)
        messages.append(message)
    return TFMessage(transforms=messages)


def joints_message(people: Iterable[tuple[Array, Array]], header: Header) -> PoseArray:
    """Fifteen poses for each person's joints (15, 3) and rotations (15, 3, 3)."""
    poses = []
    for joints, rotations in people:
        for position, orientation in zip(joints.tolist(), to_quaternions(rotations).tolist(), strict=True):
            poses.append(Pose())
            assign(poses[-1].position, position)
            assign(poses[-1].orientation, orientation)
    return PoseArray(header=header, poses=poses)


def joints_of(message: PoseArray) -> Array:
    """The joints (P, 15, 3) of the people in a PoseArray."""
    if len(message.poses) % len(JOINT_NAMES):
        raise MocapError(f"A PoseArray has {len(message.poses)} poses. Give 15 for each person, NaN where unknown.")
    positions = [(pose.position.x, pose.position.y, pose.position.z) for pose in message.poses]
    return np.array(positions, np.float64).reshape(-1, len(JOINT_NAMES), 3)


def hull_message(hull: Hull, header: Header) -> PointCloud2:
    """The voxels' centres. Each point carries the voxel size, so that the message alone restores the hull."""
    rows = np.full((len(hull.points), 4), hull.voxel_m, np.float32)
    rows[:, :3] = hull.points
    return cloud_message(rows, _HULL_FIELDS, header)


def hull_of(message: PointCloud2, usual_voxel_m: float) -> Hull:
    """The hull in a message of `hull_message`."""
    rows = cloud_rows(message, _HULL_FIELDS)
    # The shortest decimal of a float32 is the setting that it was rounded from.
    voxel_m = float(str(rows[0, 3])) if len(rows) else usual_voxel_m
    if not (voxel_m > 0 and np.isfinite(rows).all()):
        raise MocapError("A hull has points or a voxel size that are not finite. Check its publisher.")
    return Hull(np.ascontiguousarray(rows[:, :3]), voxel_m)
