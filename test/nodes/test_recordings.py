"""Takes and bags through `mocap-ros run`, watched from another process."""

import sys
import time

import numpy as np
import pytest

pytest.importorskip("rclpy")
pytest.importorskip("tf2_msgs")

import yaml
from diagnostic_msgs.msg import DiagnosticArray
from nodes.drivers import GOOD_M, NAMES
from nodes.lab import figures, joints_on_tf, stamp_of
from rclpy.executors import MultiThreadedExecutor, SingleThreadedExecutor
from results.figures import page_data
from rosbags.rosbag2 import Reader
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, CompressedImage, Image, PointCloud2, TimeReference
from tf2_msgs.msg import TFMessage

from mocap_ros.formats.bag_writer import START_NS, BagWriter
from mocap_ros.formats.joints_csv import read_joints
from mocap_ros.nodes.local import create_nodes
from mocap_ros.nodes.messages import nanoseconds, time_message
from mocap_ros.nodes.stage import qos
from mocap_ros.nodes.wiring import Request, wire

slow = pytest.mark.slow
FRAMES = 20


def assert_same_joints(on_tf, origin_ns, offline):
    live = {(stamp_of(message) - origin_ns) / 1e9: joints_on_tf(message) for message in on_tf}
    assert len(offline) >= FRAMES / 2 and list(live) == list(offline)
    assert max(np.abs(live[time_s] - offline[time_s]).max() for time_s in offline) < 1e-3


def watch(lab, videos=True):
    """Subscribes to a graph that is about to play. Gives the check that no frame is missing, and no joint differs."""
    topics = {"/cam02/silhouette": Image, "/mocap/hull": PointCloud2} | ({"/cam02/image_raw": Image} if videos else {})
    stamps = [lab.collect(kind, topic, keep=stamp_of) for topic, kind in topics.items()]
    on_tf, laps = lab.collect(TFMessage, "/tf"), lab.collect(TimeReference, "/mocap/playback", latched=True)

    def check(offline):
        lab.until(lambda: len(on_tf) >= len(offline) and all(len(each) >= FRAMES for each in stamps))
        origin_ns = nanoseconds(laps[0].time_ref)
        assert_same_joints(on_tf, origin_ns, offline)
        assert all(each == [origin_ns + frame * 10**8 for frame in range(FRAMES)] for each in stamps)
        written = read_joints(lab.folder / "result").tracks[1].joints
        np.testing.assert_allclose(written, list(offline.values()), atol=1e-4)

    return on_tf, check


def test_joints_on_tf_are_those_of_track_also_while_a_viewer_comes_and_goes(lab, take, tracked):
    """Masks pass by DDS while somebody outside subscribes, and else from hand to hand."""
    offline, (on_tf, check), stamps = tracked(take), watch(lab), []
    graph = lab.run(take, "--lock-step", "--speed", "0.5", "--out", lab.folder / "result")
    lab.more(on_tf, 2)
    viewer = lab.node.create_subscription(Image, "/cam03/silhouette", lambda m: stamps.append(stamp_of(m)), qos(50))
    lab.until(lambda: len(stamps) >= 3)
    lab.node.destroy_subscription(viewer)
    assert graph.wait() == 0, graph.log
    check(offline)
    assert np.diff(stamps[:3]).tolist() == [10**8] * 2
    page = page_data(lab.folder / "result/report.html")
    assert (page["run"]["recording"]["path"], page["people_count"]) == (str(take), 1)
    assert page["footage"]["film"][-1]["pictures"][0]["people"]
    assert (lab.folder / "result/cameras.toml").exists()


@slow
@pytest.mark.parametrize(
    ("folders", "method"),
    [
        pytest.param(("videos",), "contour", id="no empty scene"),
        pytest.param(("masks",), "contour", id="masks only"),
        pytest.param(("videos", "background"), "icp", id="a method that takes the hull"),
        pytest.param(("videos", "background"), "forces", id="a method without colour"),
        pytest.param(("videos", "background"), "photometric", id="a method that needs images"),
    ],
)
def test_joints_composed_from_tf_are_those_of_track(lab, take_with, tracked, folders, method):
    take = take_with(*folders)
    offline, (_, check) = tracked(take, method), watch(lab, "videos" in folders)
    graph = lab.run(take, "--lock-step", "--method", method, "--out", lab.folder / "result")
    assert graph.wait() == 0, graph.log
    check(offline)


@pytest.mark.parametrize("kind", [SingleThreadedExecutor, pytest.param(MultiThreadedExecutor, marks=slow)])
def test_the_nodes_give_the_same_joints_on_an_executor_of_the_users(lab, take, tracked, kind):
    offline, (_, check), executor = tracked(take), watch(lab), kind(context=lab.node.context)
    hulls = lab.collect(PointCloud2, "/mocap/hull", keep=stamp_of)
    nodes = create_nodes(take, lab.node.context, lock_step=True, out=lab.folder / "result")
    try:
        for node in nodes:
            executor.add_node(node)
        lab.until(lambda: executor.spin_once(0.1) or any(node.finished for node in nodes), pause_s=0)
        lab.until(
            lambda: executor.spin_once(0.1) or len(hulls) >= FRAMES, pause_s=0
        )  # the player awaits only the tracker
    finally:
        executor.shutdown()
        for node in nodes:
            node.destroy_node()
    check(offline)


@slow
def test_an_unknown_rclpy_is_run_without_its_private_parts(lab, take, tracked):
    program = (
        "import sys; from mocap_ros.nodes import _rclpy; _rclpy.KNOWN_VERSIONS = (); del _rclpy.take, _rclpy.Waiter; "
        "from mocap_ros.cli import main; sys.exit(main())"
    )
    offline, (_, check) = tracked(take), watch(lab)
    graph = lab.start(sys.executable, "-c", program, "run", take, "--lock-step", "--out", lab.folder / "result")
    assert graph.wait() == 0, graph.log
    check(offline)


@slow
def test_a_recording_of_the_graph_replays_to_the_same_joints(lab, take, tracked):
    bag = lab.folder / "recorded"
    assert lab.run(take, "--lock-step", "--record", bag).wait() == 0
    metadata = yaml.safe_load((bag / "metadata.yaml").read_text())["rosbag2_bagfile_information"]
    offered = {each["topic_metadata"]["name"]: each["topic_metadata"] for each in metadata["topics_with_message_count"]}
    assert yaml.safe_load(offered["/tf_static"]["offered_qos_profiles"])[0]["durability"] == 1  # transient-local
    on_tf, laps = lab.collect(TFMessage, "/tf"), lab.collect(TimeReference, "/mocap/playback", latched=True)
    assert lab.run(bag, "--lock-step").wait() == 0
    offline = tracked(take)
    lab.until(lambda: len(on_tf) >= len(offline))
    assert_same_joints(on_tf, nanoseconds(laps[-1].time_ref), offline)


@slow
def test_ctrl_c_leaves_a_readable_bag_and_result(lab, take):
    on_tf = lab.collect(TFMessage, "/tf")
    graph = lab.run(take, "--loop", "--lock-step", "--record", lab.folder / "bag", "--out", lab.folder / "result")
    lab.more(on_tf, FRAMES + 5)
    assert graph.interrupt() == 0
    with Reader(lab.folder / "bag") as reader:
        topics = [connection.topic for connection, _, _ in reader.messages()]
    assert topics.count("/tf") >= FRAMES + 5 <= topics.count("/cam04/image_raw")
    assert len(read_joints(lab.folder / "result").times_s) >= FRAMES + 5


def laps_with_poses(on_tf):
    stamps_ns = np.array([stamp_of(message) for message in list(on_tf)])
    return [lap for lap in np.split(stamps_ns, np.flatnonzero(np.diff(stamps_ns) < 0) + 1) if len(lap) >= 3]


def play(lab, bag, clock=False, without=()):
    """What `ros2 bag play --loop` does: the stored bytes, with the stored QoS, at the stored pace."""
    types = {kind.__name__: kind for kind in (CameraInfo, CompressedImage, TFMessage)}
    with Reader(bag) as reader:
        records = [(c.topic, time_ns, bytes(data)) for c, time_ns, data in reader.messages() if c.topic not in without]
        publishers = {
            c.topic: lab.node.create_publisher(
                types[c.msgtype.rpartition("/")[2]],
                c.topic,
                qos(100, latched=c.ext.offered_qos_profiles[0].durability.value == 1),
            )
            for c in reader.connections
        }
    clocks = lab.node.create_publisher(Clock, "/clock", 10) if clock else None

    def loop():
        while not lab.done.wait(0.1):
            started_s = time.monotonic()
            for topic, time_ns, data in records:
                if lab.done.wait(started_s + (time_ns - START_NS) / 1e9 - time.monotonic()):
                    return
                if clocks:
                    clocks.publish(Clock(clock=time_message(time_ns)))
                publishers[topic].publish(data)

    lab.in_background(loop)


def bag_rig(lab):
    return lab.rig_file({name: {"topic": f"/{name}/image_raw/compressed"} for name in NAMES})


@slow
@pytest.mark.parametrize("clock", [False, True])
def test_a_looping_bag_gives_poses_on_every_lap(lab, take, clock):
    on_tf = lab.collect(TFMessage, "/tf")
    play(lab, take / "bag", clock)
    lab.run(bag_rig(lab), *["--use-sim-time"] * clock)
    lab.until(lambda: len(laps_with_poses(on_tf)) >= 3)
    assert all(START_NS <= lap[0] < lap[-1] < START_NS + 2 * 10**9 for lap in laps_with_poses(on_tf))


@slow
def test_a_bag_that_another_program_plays_is_tracked_and_evaluated(lab, take):
    graph = wire(Request(str(take / "bag"), play=False, use_sim_time=True, truth=str(take / "truth.csv")))
    assert "camera" not in [spec.kind for spec in graph.nodes]
    lab.start_node("graph", *(spec.word for spec in graph.nodes), *graph.ros_arguments(lab.folder))
    errors = lab.collect(DiagnosticArray, "/mocap/error", keep=lambda error: figures(error.status[0]))
    play(lab, take / "bag", clock=True, without={"/tf_static"})
    lab.until(lambda: sum(error.get("mpjpe_mm", 1e9) < 1000 * GOOD_M for error in errors) >= 10)


@slow
def test_run_plays_a_bag_in_its_own_time_takes_remappings_and_writes_a_result_of_all_laps(lab, take):
    on_tf, clock = lab.collect(TFMessage, "/people"), lab.collect(Clock, "/clock")
    flags = ["--loop", "--use-sim-time", "--out", lab.folder / "result"]
    graph = lab.run(take / "bag", *flags, "--ros-args", "-r", "/tf:=/people")
    lab.until(lambda: len(laps_with_poses(on_tf)) >= 3)
    assert {nanoseconds(tick.clock) for tick in clock} == {START_NS + frame * 10**8 for frame in range(FRAMES)}
    assert graph.interrupt() == 0
    times_s = read_joints(lab.folder / "result").times_s  # which go on from lap to lap
    assert times_s[-1] > 3 and np.median(np.diff(times_s)) == pytest.approx(0.1)


@slow
def test_a_played_bag_without_extrinsics_says_what_is_missing(lab, take):
    play(lab, take / "bag", without={"/tf_static"})
    graph = lab.run(bag_rig(lab))
    lab.until(lambda: graph.lines("Camera 'cam03' has no extrinsics", "cam03_optical", "calibration file"))
    assert lab.status("tracker: tracking")["level"] == 2


def test_run_refuses_a_bag_without_extrinsics(lab, take):
    with Reader(take / "bag") as reader, BagWriter(lab.folder / "bag") as bag:
        for connection, time_ns, data in reader.messages():
            if connection.topic != "/tf_static":
                bag.write_cdr(connection.topic, connection.msgtype, data, time_ns)
    graph = lab.run(lab.folder / "bag")
    assert graph.wait() == 2
    assert "--calibration" in graph.log and "TF" in graph.log
