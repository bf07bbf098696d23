"""One looping graph, seen from outside: its wiring, rviz's topics, REP-155, parameters, services and diagnostics."""

import io
import re

import numpy as np
import pytest

pytest.importorskip("rclpy")
pytest.importorskip("tf2_msgs")

import yaml
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseArray
from nodes.drivers import GOOD_M, NAMES
from nodes.lab import ROOT, composed, figures, stamp_of
from rcl_interfaces.srv import DescribeParameters, ListParameters
from sensor_msgs.msg import CameraInfo, CompressedImage, Image, JointState, PointCloud2
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from mocap_ros.body.rep155 import frame_names
from mocap_ros.formats.image_encodings import decode_mask
from mocap_ros.nodes.messages import joints_of
from mocap_ros.nodes.wiring import Request, wire

DISPLAYED = {"MarkerArray": MarkerArray, "PointCloud2": PointCloud2, "Image": Image, "RobotModel": String}


@pytest.fixture(scope="module")
def lab(module_lab, take):
    (zones := module_lab.folder / "zones.yaml").write_text("proximity: {frames: [cam01_optical]}")
    module_lab.graph = module_lab.run(take, "--loop", "--lock-step", "--truth", take / "truth.csv", "--zones", zones)
    module_lab.tf = module_lab.collect(TFMessage, "/tf")
    module_lab.more(module_lab.tf, 1)
    return module_lab


def test_the_hull_is_carved_only_while_somebody_subscribes(lab):
    assert lab.status("carver: hull")["hulls"] == 0
    subscription = lab.node.create_subscription(PointCloud2, "/mocap/hull", lambda _: None, 1)
    assert lab.status("carver: hull", lambda status: status["hulls"] > 0)["voxels"] in range(1000, 20000)
    lab.node.destroy_subscription(subscription)
    hulls = lab.status("carver: hull", lambda status: "Idle" in status["message"])["hulls"]
    assert lab.status("carver: hull")["hulls"] == hulls


def test_the_running_nodes_are_those_of_the_wiring_and_every_input_has_a_source(lab, take):
    wired = {
        (spec.kind, spec.namespace or "/")
        for spec in wire(Request(str(take), zones=str(lab.folder / "zones.yaml"))).nodes
    }
    lab.until(lambda: set(lab.node.get_node_names_and_namespaces()) == wired | {("observer", "/")})
    inputs = {topic for node in wired for topic, _ in lab.node.get_subscriber_names_and_types_by_node(*node)}
    assert {"/cam01/image_raw", "/cam01/silhouette", "/cam01/image_scaled", "/mocap/joints"} <= inputs
    assert not [topic for topic in inputs if not lab.node.count_publishers(topic)]


def test_every_display_of_the_rviz_view_gets_its_messages_in_a_known_frame(lab):
    view = yaml.safe_load((ROOT / "config" / "mocap.rviz").read_text())["Visualization Manager"]
    static = lab.collect(TFMessage, "/tf_static", latched=True)
    lab.until(lambda: len(static) == 4)
    frames = {name for message in static for name in composed(message)}
    assert view["Global Options"]["Fixed Frame"] == lab.tf[0].transforms[0].header.frame_id
    shown = [d for d in view["Displays"] if "Topic" in d or "Description Topic" in d]
    assert len(shown) == 9
    for display in shown:
        topic, kind = display.get("Topic") or display["Description Topic"], DISPLAYED[display["Class"].split("/")[1]]
        (publisher,) = lab.until(lambda: lab.node.get_publishers_info_by_topic(topic["Value"]))  # noqa: B023
        assert publisher.topic_type.endswith(f"/{kind.__name__}")
        if display["Enabled"]:
            messages = lab.collect(kind, topic["Value"], latched=topic["Durability Policy"] == "Transient Local")
            message = lab.until(lambda: [m for m in messages if len(getattr(m, "markers", "..")) > 1])[0]  # noqa: B023
            assert {part.header.frame_id for part in getattr(message, "markers", [message])} <= frames


def test_camera_info_and_tf_put_the_truth_inside_the_compressed_silhouette(lab):
    infos, static = lab.collect(CameraInfo, "/cam03/camera_info"), lab.collect(TFMessage, "/tf_static", latched=True)
    masks, truth = lab.collect(CompressedImage, "/cam03/silhouette/compressed"), lab.collect(PoseArray, "/mocap/truth")
    mask, true = lab.until(lambda: [(m, t) for m in masks[:] for t in truth[:] if stamp_of(m) == stamp_of(t)])[0]
    info = lab.until(lambda: infos)[0]
    pose = lab.until(lambda: [poses for poses in map(composed, static) if info.header.frame_id in poses])[0]
    pelvis = np.linalg.solve(pose[info.header.frame_id], [*joints_of(true)[0, 0], 1])[:3]
    column, row = np.round(np.reshape(info.k, (3, 3)) @ pelvis / pelvis[2]).astype(int)[:2]
    assert mask.header.frame_id == info.header.frame_id and decode_mask(mask)[row, column] == 255
    assert np.count_nonzero(decode_mask(mask)) < 0.2 * info.width * info.height


def test_forward_kinematics_of_the_urdf_by_another_library_reproduces_tf(lab):
    yourdfpy = pytest.importorskip("yourdfpy")
    topics = {}

    def matching():
        """A lap may bring a new person, whose topics are only known from /tf."""
        person = int(lab.tf[-1].transforms[0].child_frame_id.removeprefix("body_p"))
        space = f"/humans/bodies/p{person}"
        if person not in topics:
            topics[person] = (
                lab.collect(String, f"{space}/urdf", True),
                lab.collect(JointState, f"{space}/joint_states"),
            )
        urdfs, states = topics[person]
        on_tf = {stamp_of(message): message for message in lab.tf[-50:]}
        return urdfs and states and stamp_of(states[-1]) in on_tf and (person, urdfs[-1], states[-1], on_tf)

    def agrees():
        person, urdf, state, on_tf = lab.until(matching)
        robot = yourdfpy.URDF.load(io.BytesIO(urdf.data.encode()), load_meshes=False)
        robot.update_cfg(dict(zip(state.name, state.position, strict=True)))
        poses, names = composed(on_tf[stamp_of(state)]), frame_names(person)
        return set(names) <= set(robot.link_map) <= set(poses) and all(
            np.allclose(poses[names[0]] @ robot.get_transform(name), poses[name], atol=1e-3) for name in robot.link_map
        )

    assert any(agrees() for _ in range(3))  # a new URDF and its first joint state may cross


def test_the_evaluator_publishes_the_distance_between_joints_and_truth(lab):
    topics = [lab.collect(PoseArray, f"/mocap/{name}") for name in ("joints", "truth")]
    errors = lab.collect(DiagnosticArray, "/mocap/error")

    def one_instant():
        by_stamp = [{stamp_of(m): joints_of(m) for m in messages[:] if m.poses} for messages in topics]
        found = [(e, *(each.get(stamp_of(e)) for each in by_stamp)) for e in errors[:]]
        return next((parts for parts in found if all(part is not None for part in parts)), None)

    error, joints, truth = lab.until(one_instant)
    distances_mm = 1000 * np.linalg.norm(joints - truth, axis=2)[0]
    assert figures(error.status[0])["left_wrist_mm"] == pytest.approx(distances_mm[5], rel=1e-3)
    assert lab.status("evaluator: errors")["mpjpe_mm"] < 1000 * GOOD_M
    assert re.search(r"left_wrist +\d", lab.call("/evaluator/report").message)


def test_diagnostics_describe_each_camera_and_the_tracker(lab):
    for name in NAMES[::3]:
        camera = lab.status(f"tracker: {name}", lambda status: status["level"] == 0)
        assert camera["rate_hz"] > 0 and camera["age_s"] >= 0 and np.isfinite(camera["skew_ms"])
        assert 0.005 < camera["foreground_share"] < 0.2 and 0 <= camera["trust"] <= 1
    tracking = lab.status("tracker: tracking", lambda status: status["people"] == 1)
    assert tracking["latency_ms"] > 0 and tracking["dropped_frames"] == 0 and 0.5 < tracking["fit"] <= 1


def test_every_parameter_is_described_and_every_name_is_documented(lab):
    page = (ROOT / "docs" / "nodes.md").read_text()
    central = ("proximity", "carver", "tracker")
    for node, space in (("camera", "/cam01"), ("silhouette", "/cam01"), *((name, "") for name in central)):
        names = lab.call(f"{space}/{node}/list_parameters", ListParameters).result.names
        names = [name for name in names if name not in ("use_sim_time", "start_type_description_service")]
        described = lab.call(f"{space}/{node}/describe_parameters", DescribeParameters, names=names).descriptors
        assert all(descriptor.description for descriptor in described)
        assert not [name for name in names if "." not in name and f"`{name}`" not in page]
    tolerance = next(descriptor for descriptor in described if descriptor.name == "sync.tolerance_s")
    assert (tolerance.floating_point_range[0].to_value, tolerance.read_only) == (1.0, False)
    for topic, _ in lab.node.get_topic_names_and_types():
        plain = re.sub(r"^/cam\d+/|/compressed$", "", re.sub(r"/p\d+/", "/p1/", topic)).replace(
            "cam01_optical", "<zone>"
        )
        assert plain in ("/rosout", "/parameter_events") or f"`{plain}`" in page


@pytest.mark.parametrize(
    ("node", "name", "value", "reason"),
    [
        ("/tracker", "method", "icp", "read-only"),
        ("/tracker", "sync.tolerance_s", 7.0, "out of range"),
        ("/tracker", "sync.tolerance_s", "soon", "Give a number"),
        ("/tracker", "sync.offsets_s", [0.1], "one for each of cam01"),
        ("/tracker", "overlay_camera", "cam4", "Did you mean 'cam04'"),
        ("/cam01/silhouette", "silhouette.threshold_sigmas", 0, "from 1.0 to"),
    ],
)
def test_a_bad_change_of_a_parameter_is_refused_with_its_reason(lab, node, name, value, reason):
    result = lab.set_parameter(node, name, value)
    assert not result.successful and reason in result.reason


def test_a_live_parameter_takes_effect(lab):
    frames = lab.collect(Image, "/mocap/overlay", keep=lambda overlay: overlay.header.frame_id)
    assert lab.more(frames, 1) == ["cam01_optical"]
    assert lab.set_parameter("/tracker", "overlay_camera", "cam03").successful
    lab.until(lambda: frames[-1] == "cam03_optical")
    assert lab.set_parameter("/carver", "carver.disagreeing_cameras", 2).successful
    assert max(lab.more(lab.collect(PointCloud2, "/mocap/hull", keep=lambda hull: hull.width), 2)) > 20000


def test_reset_makes_a_new_tracker_which_finds_the_person(lab):
    assert lab.call("/tracker/reset").success
    assert len(lab.graph.lines("Ready to track")) == 2
    assert lab.more(lab.tf, 3)[-1].transforms[0].child_frame_id == "body_p1"


def test_hri_msgs_lists_the_people_where_it_is_installed(lab):
    lists = lab.collect(pytest.importorskip("hri_msgs.msg").IdsList, "/humans/bodies/tracked")
    assert re.fullmatch(r"p\d+", lab.until(lambda: [message for message in lists if message.ids])[0].ids[0])
