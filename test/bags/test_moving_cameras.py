"""Cameras whose pose changes on /tf."""

import logging

import numpy as np
import pytest
from bags.bag_scenes import CAMERAS, EPOCH_NS, PERIOD_NS, image
from scipy.spatial.transform import Rotation, Slerp

import mocap_ros
from mocap_ros.errors import MocapError
from mocap_ros.formats import bag_writer
from mocap_ros.formats.bag import open_bag
from mocap_ros.formats.bag_writer import BagWriter
from mocap_ros.formats.camera_info import optical_pose
from mocap_ros.formats.transform_tree import LateTransform, TransformTree
from mocap_ros.offline.pipeline import observations
from mocap_ros.rig.diagnosis import RigMonitor
from mocap_ros.rig.rig import Rig
from mocap_ros.rig.world import moved
from mocap_ros.settings import Settings
from mocap_ros.settings.input import InputSettings
from mocap_ros.simulation.scene import Scene
from mocap_ros.simulation.virtual_rig import VirtualRig
from mocap_ros.tracking.contour import ContourTracker
from mocap_ros.tracking.interface import Observation, View
from mocap_ros.vision.carving import Carver

RIDER = CAMERAS[0]


def link(parent, child, pose, stamp_ns):
    shift = bag_writer._new("geometry_msgs/Vector3", *pose[:3, 3])
    turn = bag_writer._new("geometry_msgs/Quaternion", *Rotation.from_matrix(pose[:3, :3]).as_quat())
    transform = bag_writer._new("geometry_msgs/Transform", shift, turn)
    return bag_writer._new("geometry_msgs/TransformStamped", bag_writer._header(stamp_ns, parent), child, transform)


def base_at(time_s):
    """A steady drive and a steady turn, which interpolation follows exactly."""
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = Rotation.from_euler("z", 0.3 * time_s).as_matrix(), (0.5 * time_s, -0.2 * time_s, 0)
    return pose


def driving_bag(path, base=base_at, has_tf=lambda number: True, laps=1, count=30):
    """The first camera rides on a base, whose transforms come between the images."""
    fixed = [link("world", f"{each.name}_optical", optical_pose(each), EPOCH_NS) for each in CAMERAS[1:]]
    mount = link("base", f"{RIDER.name}_optical", optical_pose(RIDER), EPOCH_NS)
    with BagWriter(path) as bag:
        bag.write("/tf_static", bag_writer._new("tf2_msgs/TFMessage", [mount, *fixed]), EPOCH_NS, latched=True)
        for step in range(laps * (count + 1)):
            lap, number = divmod(step, count + 1)
            stamp_ns, received_ns = EPOCH_NS + number * PERIOD_NS, EPOCH_NS + step * PERIOD_NS
            if has_tf(number):
                pose = base((number - 0.4) * PERIOD_NS / 1e9 + 10 * lap)
                stamped = link("world", "base", pose, stamp_ns - 4 * PERIOD_NS // 10)
                bag.write("/tf", bag_writer._new("tf2_msgs/TFMessage", [stamped]), received_ns)
            for camera in CAMERAS if number < count else ():
                message = image(number, stamp_ns, f"{camera.name}_optical")
                bag.write(f"/{camera.name}/camera_info", bag_writer._camera_info(camera, message.header), received_ns)
                bag.write(f"/{camera.name}/image_raw", message, received_ns)
    return path


def test_interpolation_agrees_with_scipy_whatever_the_order_of_arrival():
    random = np.random.default_rng(1)
    stamps_ns, shifts = np.arange(20) * PERIOD_NS, random.normal(size=(20, 3))
    turns, tree = Rotation.from_quat(random.normal(size=(20, 4))), TransformTree()
    for index in random.permutation(20):
        pose = np.vstack([np.column_stack([turns[index].as_matrix(), shifts[index]]), [0, 0, 0, 1]])
        tree.add([link("world", "head", pose, int(stamps_ns[index]))], static=False)
    for stamp_ns in (stamps_ns[:-1] + random.uniform(0.1, 0.9, 19) * PERIOD_NS).astype(int).tolist():
        pose = tree.pose("head", "world", stamp_ns)
        assert pose[:3, :3] == pytest.approx(Slerp(stamps_ns, turns)(stamp_ns).as_matrix(), abs=1e-9)
        assert pose[:3, 3] == pytest.approx([np.interp(stamp_ns, stamps_ns, axis) for axis in shifts.T])
        assert tree.pose("world", "head", stamp_ns) @ pose == pytest.approx(np.eye(4), abs=1e-9)
    with pytest.raises(LateTransform, match="'world' to 'head' is late"):
        tree.pose("head", "world", 20 * PERIOD_NS)


def test_a_tree_forgets_the_distant_past_but_not_the_first_pose():
    tree = TransformTree(keep_s=1.0)
    for number in range(200):
        tree.add([link("world", "base", base_at(number * 0.04), number * PERIOD_NS)], static=False)
    assert len(tree.stamped_links("base", "world")["base"]) <= 52
    assert tree.pose("base", "world", 7_010_000_000) == pytest.approx(base_at(7.01))
    assert tree.first_pose("base", "world") == pytest.approx(np.eye(4))
    with pytest.raises(MocapError, match="is missing"):
        tree.pose("base", "world", 10**9)


def test_a_moving_camera_has_its_pose_at_each_stamp_and_no_mask(tmp_path, caplog):
    recording = open_bag(driving_bag(tmp_path / "bag"))
    assert recording.rig.moving == (RIDER.name,)
    seen = list(observations(recording, Settings()))
    assert len(seen) == 30
    for observation in seen:
        rider, *others = observation.views
        assert optical_pose(rider.camera) == pytest.approx(base_at(observation.time_s) @ optical_pose(RIDER), abs=1e-6)
        assert rider.mask is None
        assert rider.image is not None
        assert optical_pose(others[0].camera) == pytest.approx(optical_pose(CAMERAS[1]))
    assert not [record for record in caplog.records if RIDER.name in record.getMessage()]


def test_the_pose_is_that_of_the_corrected_stamp(tmp_path):
    settings = Settings(input=InputSettings(delays_s=f"{RIDER.name}=0.01"))
    frame = list(open_bag(driving_bag(tmp_path / "bag"), settings).frames(0))[5]
    assert optical_pose(frame.camera) == pytest.approx(base_at(0.19) @ optical_pose(RIDER), abs=1e-6)


def test_each_lap_of_a_recorded_loop_has_its_own_poses(tmp_path):
    frames = list(filter(None, open_bag(driving_bag(tmp_path / "bag", laps=2)).frames(0)))
    for frame, time_s in ((frames[5], 0.2), (frames[35], 10.2)):
        assert optical_pose(frame.camera) == pytest.approx(base_at(time_s) @ optical_pose(RIDER), abs=1e-6)


@pytest.mark.parametrize(
    ("absent", "lost", "cause"),
    [(range(10, 20), range(9, 20), "gap"), (range(20, 31), range(19, 30), "late"), (range(5), range(5), "begins")],
)
def test_a_missing_transform_costs_that_view_and_is_named(tmp_path, caplog, absent, lost, cause):
    recording = open_bag(driving_bag(tmp_path / "bag", has_tf=lambda number: number not in absent))
    with caplog.at_level(logging.WARNING):
        assert [number for number, frame in enumerate(recording.frames(0)) if frame is None] == list(lost)
    assert all(words in caplog.text for words in (RIDER.name, "'world' to 'base'", cause))
    assert None not in list(recording.frames(1))


def test_a_pose_that_is_repeated_on_tf_is_a_fixed_camera(tmp_path):
    recording = open_bag(driving_bag(tmp_path / "bag", lambda time_s: np.eye(4), lambda number: number < 9))
    assert not recording.rig.moving
    assert all(frame.camera is None for frame in recording.frames(0))


def test_methods_for_fixed_cameras_refuse_and_the_diagnosis_leaves_movers_out(tmp_path):
    bag = driving_bag(tmp_path / "bag")
    with pytest.raises(MocapError, match=f"stand still, but TF moves {RIDER.name}"):
        next(mocap_ros.track(bag, method="icp"))
    assert not RigMonitor(open_bag(bag).rig, InputSettings()).settled
    assert RigMonitor(open_bag(bag, cameras=[each.name for each in CAMERAS[:2]]).rig, InputSettings()).settled


def test_the_carved_volume_goes_with_the_cameras():
    mask, away = np.zeros((48, 64), np.uint8), base_at(0)
    mask[20:28, 28:36], away[:2, 3] = 255, (20.0, -10.0)
    carver = Carver(Rig.from_cameras(CAMERAS), Settings().carver)
    before = carver.carve([mask] * 3).points
    carver.follow([moved(camera, away) for camera in CAMERAS])
    after = carver.carve([mask] * 3).points
    assert len(after) == pytest.approx(len(before), rel=0.02)
    assert after.mean(axis=0) - before.mean(axis=0) == pytest.approx(away[:3, 3], abs=0.01)


@pytest.mark.slow
def test_masks_alone_find_somebody_where_the_cameras_have_driven_to():
    virtual, away = VirtualRig(Scene(duration_s=0.3, size=(320, 240)), masks=True), base_at(40)
    tracker = ContourTracker(virtual.rig, Settings())
    for frames in zip(*map(virtual.frames, range(4)), strict=True):
        views = [View(moved(each, away), frame.pixels) for each, frame in zip(virtual.rig.cameras, frames, strict=True)]
        people = tracker.track(Observation(frames[0].time_s, tuple(views))).people
    true = virtual.truth.tracks[1].joints[-1] @ away[:3, :3].T + away[:3, 3]
    assert np.linalg.norm(people[0].joints - true, axis=1).mean() < 0.05
