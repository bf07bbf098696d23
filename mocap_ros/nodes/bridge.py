"""Arrays to and from images and point clouds: by cv_bridge and sensor_msgs_py where ROS has them, else by NumPy."""

import functools
import importlib
from typing import Any

import numpy as np
from sensor_msgs.msg import Image, PointCloud2, PointField

from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError


def _optional(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except (ImportError, AttributeError, SystemError):  # the latter two: cv_bridge built for another NumPy
        return None


_cv_bridge, _point_cloud2 = _optional("cv_bridge"), _optional("sensor_msgs_py.point_cloud2")
_bridge = _cv_bridge.CvBridge() if hasattr(_cv_bridge, "CvBridge") else None


def image_message(pixels: Array, header: Any) -> Image:
    """A bgr8 or mono8 Image."""
    message: Image = _bridge.cv2_to_imgmsg(pixels) if _bridge else _plain_image(pixels)
    message.header, message.encoding = header, "mono8" if pixels.ndim == 2 else "bgr8"
    return message


def cloud_message(rows: Array, names: tuple[str, ...], header: Any) -> PointCloud2:
    """A cloud with a point for each row (N, len(names)), in float32."""
    fields, rows = list(_fields(names)), np.ascontiguousarray(rows, "<f4")
    create = _point_cloud2.create_cloud if _point_cloud2 and len(rows) else _plain_cloud
    message: PointCloud2 = create(header, fields, rows)
    return message


def cloud_rows(message: PointCloud2, names: tuple[str, ...]) -> Array:
    """These float32 fields of each point, (N, len(names))."""
    count = message.width * message.height
    offsets = {field.name: field.offset for field in message.fields if field.datatype == PointField.FLOAT32}
    if any(offsets.get(name, message.point_step) + 4 > message.point_step for name in names):
        raise MocapError(f"A point cloud lacks one of the float32 fields {', '.join(names)}. Check its publisher.")
    if len(message.data) < count * message.point_step:
        raise MocapError(f"A point cloud of {count} points has only {len(message.data)} bytes. Check its publisher.")
    if list(map(offsets.get, names)) == list(range(0, message.point_step, 4)) and not message.is_bigendian:
        return np.frombuffer(message.data, "<f4", count * len(names)).reshape(count, len(names))
    if _point_cloud2 and count:
        points = _point_cloud2.read_points(message, list(names))
    else:
        points = _plain_points(message, {name: offsets[name] for name in names})
    return np.stack([points[name] for name in names], axis=1).astype(np.float32, copy=False)


@functools.cache
def _fields(names: tuple[str, ...]) -> tuple[PointField, ...]:
    return tuple(PointField(name=n, offset=4 * i, datatype=PointField.FLOAT32, count=1) for i, n in enumerate(names))


def _plain_image(pixels: Array) -> Image:
    height, width = pixels.shape[:2]
    message = Image(height=height, width=width, step=pixels.size // height)
    message.data.frombytes(np.ascontiguousarray(pixels).reshape(-1).data)  # assigning an array takes 1000 times longer
    return message


def _plain_cloud(header: Any, fields: list[PointField], rows: Array) -> PointCloud2:
    step = 4 * len(fields)
    message = PointCloud2(header=header, height=1, width=len(rows), fields=fields, point_step=step)
    message.row_step = step * len(rows)
    message.data.frombytes(rows.tobytes())
    return message


def _plain_points(message: PointCloud2, offsets: dict[str, int]) -> Array:
    formats = [">f4" if message.is_bigendian else "<f4"] * len(offsets)
    layout: Any = {
        "names": list(offsets), "formats": formats, "offsets": list(offsets.values()), "itemsize": message.point_step,
    }  # fmt: skip
    return np.frombuffer(message.data, np.dtype(layout), message.width * message.height)
