"""Points in a bag: /mocap/truth, frames on TF, or a topic of poses for each point."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterator
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.joints import JOINT_NAMES
from mocap_ros.body.rep155 import LINK_NAMES
from mocap_ros.errors import MocapError
from mocap_ros.evaluation.motion import Track
from mocap_ros.formats.bag_reader import BagReader, Record
from mocap_ros.formats.transform_tree import TransformTree
from mocap_ros.formats.truth.centres import joint_centres
from mocap_ros.formats.truth.points import Points

_TF, _POSES = "tf2_msgs/msg/TFMessage", "geometry_msgs/msg/PoseArray"
_POSITIONS = {
    "geometry_msgs/msg/PoseStamped": "pose.position",
    "geometry_msgs/msg/PointStamped": "point",
    "geometry_msgs/msg/TransformStamped": "transform.translation",
    "geometry_msgs/msg/PoseWithCovarianceStamped": "pose.pose.position",
    "nav_msgs/msg/Odometry": "pose.pose.position",
}
_REP155_FRAME = re.compile(rf"({'|'.join(LINK_NAMES)})_([A-Za-z0-9]+)")
_OUR_BODY = re.compile(r"p(\d{1,9})")
_log = logging.getLogger(__name__)

_Series = dict[str, dict[int, Array]]  # each name's position at each stamp


def read_bag(path: Path, start_ns: int | None = None) -> list[Points]:
    """The truth in a bag; failing that, the people that were tracked in it.

    Time 0 is `start_ns`, if that is on the bag's clock. Else it is the first image's stamp, or the first pose's.
    """
    bag = BagReader(path)
    try:
        series = dict(_positions(bag))
    except MocapError as error:
        raise MocapError(f"{path}: {error}") from None
    subjects: dict[str, _Series] = defaultdict(dict)
    for name, positions in series.items():
        subject, label = _subject_and_label(name, series)
        subjects[subject][label] = positions
    stamps_ns = [stamp_ns for positions in series.values() for stamp_ns in positions]
    if not stamps_ns:
        raise MocapError(f"{path} holds no moving frames on TF and no poses. Record /tf, or the markers' topics.")
    if start_ns is None or not min(stamps_ns) - 3600e9 < start_ns < max(stamps_ns):
        start_ns = _own_start_ns(bag, min(stamps_ns))
    found = [_points(subject, own, start_ns) for subject, own in subjects.items()]
    given = [points for points in found if points.subject.startswith("/")]
    others = [points for points in found if not _OUR_BODY.fullmatch(points.subject)]
    return given or (
        others if any(np.isfinite(joint_centres(each, 1.0, {}).joints).any() for each in others) else found
    )


def _topics(bag: BagReader, *types: str) -> list[str]:
    return [topic for topic, type_name in bag.topics.items() if type_name in types]


def _positions(bag: BagReader) -> _Series:
    tree, static = TransformTree(), [topic for topic in _topics(bag, _TF) if topic.endswith("tf_static")]
    fixed = [link for record in bag.records(static) for link in record.message().transforms]
    tree.add(fixed)
    arrays = [topic for topic in _topics(bag, _POSES) if "truth" in topic]
    series: _Series = defaultdict(dict)
    moved: dict[str, int] = {}

    def place_moved() -> None:
        """Once all links of an instant are in, which may take several messages."""
        for frame in [*moved, *(link.child_frame_id.lstrip("/") for link in fixed)]:
            if stamps_ns := [moved[each] for each in tree.ancestry(frame) if each in moved]:
                series[frame][stamps_ns[0]] = _pose(tree, frame)[:3, 3]
        moved.clear()

    for record in bag.records({*_topics(bag, _TF, *_POSITIONS), *arrays} - set(static)):
        message = record.message()
        if bag.topics[record.topic] == _TF:
            if any(link.child_frame_id.lstrip("/") in moved for link in message.transforms):
                place_moved()
            tree.add(message.transforms)
            moved |= {link.child_frame_id.lstrip("/"): _stamp_ns(link, record) for link in message.transforms}
        else:
            pose = _pose(tree, message.header.frame_id)
            for name, point in _named_points(record.topic, bag.topics[record.topic], message):
                series[name][_stamp_ns(message, record)] = (pose @ [point.x, point.y, point.z, 1.0])[:3]
    place_moved()
    return series


def _pose(tree: TransformTree, frame: str) -> Array:
    root = tree.ancestry(frame)[-1]
    return tree.pose(frame, next((name for name in ("world", "map") if tree.ancestry(name)[-1] == root), root))


def _stamp_ns(message: Any, record: Record) -> int:
    return int(message.header.stamp.sec * 10**9 + message.header.stamp.nanosec) or record.received_ns


def _named_points(topic: str, type_name: str, message: Any) -> Iterator[tuple[str, Any]]:
    if type_name != _POSES:
        name = re.sub(r"/(pose|point|position|transform|odom|odometry)(_stamped)?$", "", topic)
        yield name.lstrip("/"), reduce(getattr, _POSITIONS[type_name].split("."), message)
    elif len(message.poses) % len(JOINT_NAMES) == 0:
        for index, pose in enumerate(message.poses):
            person, joint = divmod(index, len(JOINT_NAMES))
            yield f"/{topic.lstrip('/')} {person + 1}/{JOINT_NAMES[joint]}", pose.position


def _subject_and_label(name: str, series: _Series) -> tuple[str, str]:
    """`l_knee_p1` of REP-155, or `vicon/Anna/LKNE`."""
    subject, _, label = name.rpartition("/")
    if (match := _REP155_FRAME.fullmatch(label)) and name.removesuffix(label) + f"body_{match[2]}" in series:
        return f"{subject}/{match[2]}".lstrip("/"), JOINT_NAMES[LINK_NAMES.index(match[1])]
    # A bridge may give each rigid body a namespace of its own name.
    return (subject.rpartition("/")[0] if subject.rpartition("/")[2] == label else subject), label


def _own_start_ns(bag: BagReader, first_pose_ns: int) -> int:
    images = [topic for topic, kind in bag.topics.items() if kind.endswith("Image") and "background" not in topic]
    if image := next(bag.records(images), None):
        return image.stamp_ns() or image.received_ns
    if any(topic.startswith("/humans/bodies/") for topic in bag.topics) and len(bag.topics) > 2:
        first = next(bag.records(_topics(bag, _TF)), None)  # `--export bag` writes the cameras' frames at time 0
        if first and first.topic == "/tf_static" and first.received_ns <= first_pose_ns:
            return first.received_ns
    _log.warning("%s has no images: its first pose is taken for time 0. If it is not, give --time-offset.", bag.path)
    return first_pose_ns


def _points(subject: str, series: _Series, start_ns: int) -> Points:
    """Points may each come at a pace of their own: they are interpolated to the stamps of a usual one."""
    usual = sorted(series.values(), key=len)[len(series) // 2]
    times_s = (np.array(sorted(usual)) - start_ns) / 1e9
    columns = []
    for positions in series.values():
        stamps_ns = sorted(positions)
        track = Track((np.array(stamps_ns) - start_ns) / 1e9, np.array([[positions[each]] for each in stamps_ns]))
        columns.append(track.interpolate(times_s))
    number = _OUR_BODY.fullmatch(subject)
    person = int(number[1]) if number else None
    return Points(list(series), times_s, np.concatenate(columns, axis=1), "m", person=person, subject=subject)
