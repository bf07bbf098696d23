import numpy as np
import pytest

pytest.importorskip("rclpy")
pytest.importorskip("tf2_msgs")

from nodes.drivers import transform
from nodes.lab import composed
from rclpy.serialization import deserialize_message, serialize_message
from rclpy.time import Time
from scipy.spatial.transform import Rotation
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import Marker

from mocap_ros.body.joints import frames_from_joints
from mocap_ros.errors import MocapError
from mocap_ros.formats.transform_tree import TransformTree
from mocap_ros.nodes import bridge
from mocap_ros.nodes.markers import people_markers
from mocap_ros.nodes.messages import header_message, hull_message, hull_of, joints_message, joints_of
from mocap_ros.nodes.truth import TruthHistory, truth_frame_names
from mocap_ros.tracking.interface import Person
from mocap_ros.vision.hull import Hull

HEADER = header_message(1_800_000_000_123_456_789, "world")
RANDOM = np.random.default_rng(0)


def over_the_wire(message):
    return deserialize_message(serialize_message(message), type(message))


@pytest.mark.parametrize("shape", [(5, 7, 3), (5, 7)])
def test_images_by_numpy_equal_those_by_cv_bridge(monkeypatch, shape):
    pytest.importorskip("cv_bridge")
    pixels = RANDOM.integers(0, 255, shape, np.uint8)[::-1]
    assert bridge._bridge is not None
    theirs = bridge.image_message(pixels, HEADER)
    monkeypatch.setattr(bridge, "_bridge", None)
    assert over_the_wire(theirs) == over_the_wire(bridge.image_message(pixels, HEADER))


def test_clouds_by_numpy_equal_those_by_sensor_msgs_py(monkeypatch):
    pytest.importorskip("sensor_msgs_py")
    rows, names = RANDOM.normal(size=(9, 3)), ("x", "y", "z")
    assert bridge._point_cloud2 is not None
    theirs = over_the_wire(bridge.cloud_message(rows, names, HEADER))
    their_rows = bridge.cloud_rows(theirs, ("z", "x"))
    monkeypatch.setattr(bridge, "_point_cloud2", None)
    assert theirs == over_the_wire(bridge.cloud_message(rows, names, HEADER))
    np.testing.assert_array_equal(their_rows, bridge.cloud_rows(theirs, ("z", "x")))


def test_a_moving_cameras_pose_is_that_of_tf2_and_is_refused_where_tf2_refuses():
    tf2_ros = pytest.importorskip("tf2_ros")
    theirs, ours = tf2_ros.Buffer(), TransformTree()
    mount = transform("head", "lens", Rotation.random(random_state=RANDOM).as_matrix(), RANDOM.normal(size=3))
    theirs.set_transform_static(mount, "test")
    ours.add([mount])
    for parent, child, period_ms in (("odom", "base", 20), ("base", "head", 33), ("odom", "world", 100)):
        for stamp_ns in range(10**9, 2 * 10**9, period_ms * 10**6):
            turn = Rotation.random(random_state=RANDOM).as_matrix()
            theirs.set_transform(link := transform(parent, child, turn, RANDOM.normal(size=3), stamp_ns), "test")
            ours.add([link], static=False)
    stamps_ms = [ms for ms in np.arange(900.5, 2100, 7) if all(1 < (ms - 1000) % p < p - 1 for p in (20, 33, 100))]
    for stamp_ns in (round(ms * 1e6) for ms in stamps_ms):  # within a millisecond of a transform, ours takes that one
        if theirs.can_transform("world", "lens", Time(nanoseconds=stamp_ns)):
            found = TFMessage(transforms=[theirs.lookup_transform("world", "lens", Time(nanoseconds=stamp_ns))])
            np.testing.assert_allclose(ours.pose("lens", "world", stamp_ns), composed(found)["lens"], atol=1e-9)
        else:
            assert not 10**9 < stamp_ns < 1.9e9
            with pytest.raises(MocapError, match=r"is late|is missing"):
                ours.pose("lens", "world", stamp_ns)


@pytest.mark.parametrize(("count", "voxel_m"), [(0, 0.02), (1, 0.015), (1000, 0.033)])
def test_a_hull_crosses_the_wire_exactly(count, voxel_m):
    hull = Hull(((RANDOM.integers(-99, 99, (count, 3)) + 0.5) * voxel_m).astype(np.float32), voxel_m)
    received = hull_of(over_the_wire(hull_message(hull, HEADER)), 0.02)
    np.testing.assert_array_equal(received.points, hull.points)
    assert (received.voxel_m, received.points.dtype) == (voxel_m, np.float32)


def test_a_foreign_or_truncated_cloud_is_refused_as_a_hull():
    with pytest.raises(MocapError, match="voxel_m"):
        hull_of(bridge.cloud_message(np.zeros((3, 3)), ("x", "y", "z"), HEADER), 0.02)
    message = hull_message(Hull(np.zeros((3, 3), np.float32), 0.02), HEADER)
    message.data = message.data[:20]
    with pytest.raises(MocapError, match="only 20 bytes"):
        hull_of(message, 0.02)


@pytest.mark.parametrize("kind", [np.float32, np.int64])
def test_joints_of_any_number_type_arrive_uncorrupted(kind):
    joints = RANDOM.integers(-9, 9, (15, 3)).astype(kind)
    received = joints_of(over_the_wire(joints_message([(joints, frames_from_joints(joints))] * 2, HEADER)))
    np.testing.assert_array_equal(received, [joints, joints])


def test_cylinders_join_their_capsules_ends_and_unknown_joints_are_not_drawn():
    capsules = np.concatenate([RANDOM.normal(size=(6, 2, 3)), np.full((6, 2, 1), 0.05)], axis=2)
    capsules[0, 1, :3] = capsules[0, 0, :3] - [0, 0, 0.4]
    joints = RANDOM.normal(size=(15, 3))
    joints[5] = np.nan
    markers = over_the_wire(people_markers([Person(2, joints, np.zeros(0), capsules=capsules)], HEADER)).markers
    assert len(next(marker for marker in markers if marker.ns == "skeleton").points) == 2 * 13
    assert len({marker.id for marker in markers}) == len(markers)
    for capsule, marker in zip(capsules, (m for m in markers if m.type == Marker.CYLINDER), strict=True):
        turn, at = marker.pose.orientation, marker.pose.position
        half = Rotation.from_quat([turn.x, turn.y, turn.z, turn.w]).apply([0, 0, marker.scale.z / 2])
        ends = np.array([at.x, at.y, at.z]) + np.array([half, -half])
        assert np.allclose(ends, capsule[:, :3]) or np.allclose(ends[::-1], capsule[:, :3])


def test_truth_is_not_interpolated_across_a_gap_or_a_loop():
    history = TruthHistory()
    for time_ms in (0, 100, 900):
        history.add(time_ms * 10**6, 1, 4, np.full(3, float(time_ms)))
    assert history.at(25 * 10**6)[1][4, 0] == 25 and np.isnan(history.at(25 * 10**6)[1][3]).all()
    assert history.at(500 * 10**6) == history.at(950 * 10**6) == {}
    history.add(0, 1, 4, np.zeros(3))
    assert history.at(100 * 10**6) == {} and not history.has_reached(100 * 10**6)


def test_landmarks_are_drawn_where_there_are_any():
    landmarks = RANDOM.normal(size=(13, 3))
    person = Person(1, RANDOM.normal(size=(15, 3)), np.zeros(0), landmarks=landmarks)
    (marker,) = (each for each in over_the_wire(people_markers([person], HEADER)).markers if each.ns == "landmarks")
    assert set(map(tuple, landmarks.tolist())) <= {(point.x, point.y, point.z) for point in marker.points}


def test_truth_frames_are_a_pattern_or_fifteen_names():
    assert truth_frame_names("gt/{link}")[5] == "gt/l_wrist" and truth_frame_names("{joint}")[5] == "left_wrist"
    with pytest.raises(MocapError, match="a frame for each of pelvis"):
        truth_frame_names("hips, head")
