import signal

import cv2
import numpy as np
import pytest
from bags.bag_scenes import CAMERAS, EPOCH_NS, image
from rosbags.interfaces import QosDurability, QosReliability
from rosbags.rosbag2 import Reader

from mocap_ros.body.joints import frames_from_joints
from mocap_ros.body.rep155 import frame_names
from mocap_ros.cli import main
from mocap_ros.errors import MocapError
from mocap_ros.formats.bag import open_bag, write_recording_bag, write_result_bag
from mocap_ros.formats.bag_reader import BagReader
from mocap_ros.formats.bag_writer import BagWriter
from mocap_ros.formats.calibration import write_calibration
from mocap_ros.formats.camera_info import ros_names
from mocap_ros.formats.joints_csv import read_joints
from mocap_ros.formats.source import open_recording
from mocap_ros.formats.transform_tree import TransformTree
from mocap_ros.rig.rig import Rig
from mocap_ros.simulation.scene import Scene
from mocap_ros.simulation.take import write_take
from mocap_ros.tracking.interface import Estimate, Person


@pytest.fixture
def take(tmp_path):
    random = np.random.default_rng(0)
    for kind, count in (("videos", 4), ("background", 3), ("masks", 4)):
        for camera in CAMERAS:
            (folder := tmp_path / "take" / kind / camera.name).mkdir(parents=True)
            for number in range(count):
                cv2.imwrite(str(folder / f"{number}.png"), random.integers(0, 256, (48, 64, 3), np.uint8))
    write_calibration(tmp_path / "take/calibration.toml", CAMERAS)
    return tmp_path / "take"


def estimates(count):
    random = np.random.default_rng(0)
    for number in range(count):
        bodies = random.normal(0, 0.4, (2, 15, 3))
        yield Estimate(number / 30, tuple(Person(n, b, frames_from_joints(b)) for n, b in enumerate(bodies, 1)))


@pytest.mark.parametrize(
    ("codec", "storage", "masks"), [("raw", "mcap", 0), ("png", "sqlite3", 0), ("jpeg", "mcap", 1)]
)
def test_a_lossless_bag_is_the_take_to_the_bit(take, tmp_path, codec, storage, masks):
    original = open_recording(take, masks=masks)
    write_recording_bag(tmp_path / "bag", original, codec, storage)
    copy = open_bag(tmp_path / "bag")
    assert (copy.holds_masks, copy.frame_count, copy.frame_rate_hz) == (masks, 4, original.frame_rate_hz)
    for index in range(3):
        assert np.allclose(copy.rig.cameras[index].packed, original.rig.cameras[index].packed, atol=1e-12)
        assert np.array_equal(copy.empty_scene(index), original.empty_scene(index))
        for ours, theirs in zip(copy.frames(index), original.frames(index), strict=True):
            assert ours.time_s == theirs.time_s and np.array_equal(ours.pixels, theirs.pixels)


def test_a_results_tf_composes_to_its_joints_and_static_topics_are_latched(tmp_path):
    write_result_bag(tmp_path / "bag", estimates(3), Rig.from_cameras(CAMERAS), start_ns=EPOCH_NS)
    for record, estimate in zip(BagReader(tmp_path / "bag").records(["/tf"]), estimates(3), strict=True):
        tree = TransformTree()
        tree.add(record.message().transforms)
        assert record.received_ns == EPOCH_NS + round(estimate.time_s * 1e9)
        for person in estimate.people:
            assert np.allclose([tree.pose(frame, "world")[:3, 3] for frame in frame_names(person.id)], person.joints)
    with Reader(tmp_path / "bag") as reader:
        offered = {connection.topic: connection.ext.offered_qos_profiles[0] for connection in reader.connections}
    latched = {topic for topic, qos in offered.items() if qos.durability == QosDurability.TRANSIENT_LOCAL}
    assert latched == {"/tf_static", "/humans/bodies/p1/urdf", "/humans/bodies/p2/urdf"}
    assert {qos.reliability for qos in offered.values()} == {QosReliability.RELIABLE}
    assert "/humans/bodies/p2/joint_states" in offered


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_ctrl_c_at_any_moment_leaves_a_whole_bag(tmp_path, storage):
    message = image(7, EPOCH_NS, "frame", (640, 480))
    previous = signal.signal(signal.SIGALRM, lambda *_: signal.raise_signal(signal.SIGINT))
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        for attempt in range(4):
            with pytest.raises(KeyboardInterrupt), BagWriter(tmp_path / f"bag{attempt}", storage) as bag:
                for count in range(500):
                    bag.write("/cam/image_raw", message, EPOCH_NS + count)
                    if count == 0:
                        signal.setitimer(signal.ITIMER_REAL, 0.002 * (attempt + 1))
            with Reader(tmp_path / f"bag{attempt}") as reader:
                assert count <= reader.message_count == len(list(reader.messages()))
    finally:
        signal.signal(signal.SIGALRM, previous)
        signal.signal(signal.SIGINT, handler)


def test_an_existing_bag_is_not_overwritten(tmp_path):
    write_result_bag(tmp_path / "bag", estimates(1))
    with pytest.raises(MocapError, match="exists already"):
        write_result_bag(tmp_path / "bag", estimates(2))
    assert len(list(BagReader(tmp_path / "bag").records(["/tf"]))) == 1


def test_camera_names_become_legal_topics_or_are_refused():
    assert ros_names(["Caméra 1", "21386047", "a--b/"]) == ["Camera_1", "cam_21386047", "a_b"]
    with pytest.raises(MocapError, match="both be 'a_b'"):
        ros_names(["a b", "a-b"])


@pytest.mark.slow
def test_a_simulated_bag_tracks_like_its_take_and_the_export_keeps_its_stamps(tmp_path):
    write_take(tmp_path / "take", Scene(duration_s=1.0, frame_rate_hz=15, size=(320, 240)), masks=False, bag=True)
    for name, source in (("of_take", "take"), ("of_bag", "take/bag")):
        assert main(["track", str(tmp_path / source), "--out", str(tmp_path / name), "--export", "bag"]) == 0
    of_take, of_bag = (read_joints(tmp_path / name).tracks[1] for name in ("of_take", "of_bag"))
    assert np.allclose(of_take.times_s[-5:], of_bag.times_s[-5:])
    # One is H.264 and the other JPEG, so the pixels differ a little.
    assert np.linalg.norm(of_take.joints[-5:] - of_bag.joints[-5:], axis=-1).mean() < 0.02
    stamps = [record.stamp_ns() for record in BagReader(tmp_path / "take/bag").records(["/cam01/camera_info"])]
    exported = [record.received_ns for record in BagReader(tmp_path / "of_bag/joints.bag").records(["/tf"])]
    assert len(exported) == len(of_bag.times_s)
    assert np.abs(np.subtract(exported[-5:], stamps[-5:])).max() <= 500  # joints.csv holds microseconds
