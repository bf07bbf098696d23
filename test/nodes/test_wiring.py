"""The rig file and the graph that it leads to. No ROS is needed."""

import shutil
import socket
from pathlib import Path

import av
import pytest
import yaml

from mocap_ros.errors import MocapError
from mocap_ros.formats.capture import StreamClock, is_live, live_frames, without_secrets
from mocap_ros.nodes.wiring import Request, wire

EXAMPLE = Path(__file__).parents[2] / "config" / "rig.yaml"


def wired(folder, text, **request):
    (folder / "rig.yaml").write_text(text)
    graph = wire(Request(str(folder / "rig.yaml"), **request))
    return graph, {spec.name: spec.parameters for spec in graph.nodes}


def test_the_example_rig_file_gives_drivers_only_where_there_is_a_source(tmp_path, take):
    shutil.copy(take / "calibration.toml", tmp_path)
    graph, nodes = wired(tmp_path, EXAMPLE.read_text())
    assert [name for name in nodes if not name.endswith("silhouette")] == [
        "/cam01/camera", "/cam02/camera", "/cam04/camera", "/carver", "/tracker", "/evaluator",
    ]  # fmt: skip
    assert graph.remappings == {"/cam03/image_raw": "/left/image_raw", "/cam03/camera_info": "/left/camera_info"}
    assert nodes["/cam01/silhouette"]["background"] == str(tmp_path / "cam01.npz")
    assert nodes["/tracker"]["sync.offsets_s"] == [0, -0.08, 0, 0] and graph.leader is None
    _, nodes = wired(tmp_path, EXAMPLE.read_text(), cameras="cam2,cam4,cam1")
    assert nodes["/carver"]["sync.offsets_s"] == [0, -0.08, 0] and "/cam03/silhouette" not in nodes


def test_zones_add_the_proximity_node_whose_ages_are_checked_only_live(tmp_path, take):
    shutil.copy(take / "calibration.toml", tmp_path)
    before, section = EXAMPLE.read_text().split("# proximity:")
    _, nodes = wired(tmp_path, before + "proximity:" + section.replace("\n#", "\n"))
    assert nodes["/proximity"]["zones"] == str(tmp_path / "rig.yaml") and "check_age" not in nodes["/proximity"]
    assert nodes["/tracker"]["min_cameras"] == 3
    played = wire(Request(str(take), zones=str(tmp_path / "rig.yaml")))
    assert [spec.parameters["check_age"] for spec in played.nodes if spec.kind == "proximity"] == [False]


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ("[bench]", "'proximity' needs 'zones' or 'frames'"),
        ("{frames: [a], timout_s: 1}", "proximity: There is no key 'timout_s'. Did you mean 'timeout_s'"),
        ("{frames: [a], min_cameras: 2}", "proximity.min_cameras is 2, and the rig has 1"),
        ("{frames: tool0}", "proximity.frames: Give a list"),
        ("{frames: [tool 0]}", "proximity.frames: 'tool 0' cannot name a topic"),
        ("{frames: [arm/tool], zones: {arm_tool: {frame: a}}}", "proximity.frames: Two zones or frames"),
        ("{zones: [a]}", "proximity.zones: Give each zone by name"),
        ("{zones: {a: }}", "proximity.zones.a: Give it indented lines"),
        ("{zones: {a: {shape: cilinder}}}", "proximity.zones.a: .*'shape'.*Did you mean 'cylinder'"),
        ("{zones: {a: {center_m: [0, 0, 0]}}}", "proximity.zones.a: .*Did you mean 'centre_m'"),
        ("{zones: {a: {shape: box}}}", "proximity.zones.a: A box needs 'size_m'"),
        ("{zones: {a: {size_m: [1, 1, 1]}}}", "proximity.zones.a: .*Give 'shape: box'"),
        ("{zones: {a: {shape: box, size_m: [1, 1]}}}", "proximity.zones.a: 'size_m' .*three numbers"),
        ("{zones: {a: {shape: box, size_m: [1, .nan, 1]}}}", "proximity.zones.a: .*'size_m' is nan"),
        ("{zones: {a: {shape: cylinder, radius_m: -1, height_m: 1}}}", "proximity.zones.a: .*'radius_m' is -1"),
        ("{zones: {a: {shape: cylinder, radius_m: 1}}}", "proximity.zones.a: A cylinder needs 'height_m'"),
        ("{zones: {a: {frame: [b]}}}", "proximity.zones.a: .*'frame'"),
        ("{zones: {a: {joints: [left_wirst]}}}", "proximity.zones.a: 'joints'.*Did you mean 'left_wrist'"),
    ],
)
def test_a_faulty_zone_or_frame_is_refused_by_its_key(tmp_path, section, message):
    with pytest.raises(MocapError, match=f"rig.yaml: {message}"):
        wired(tmp_path, f"cameras: {{a: {{topic: a}}}}\nproximity: {section}")


def test_the_graph_knows_its_world_frame(tmp_path):
    frames = [wired(tmp_path, "cameras: {a: {topic: a}}\n" + more)[0].world_frame for more in ("", "world_frame: map")]
    assert frames == ["world", "map"]


def test_each_node_of_a_rig_with_hosts_runs_exactly_once(tmp_path):
    text = "cameras: {a: {source: 0}, b: {source: 1, host: left}, c: {topic: c/raw/compressed, host: right}}"
    centre, left, right = (wired(tmp_path, text, host=host)[1] for host in ("", "left", "right"))
    assert list(centre) == ["/a/camera", "/a/silhouette", "/carver", "/tracker", "/evaluator"]
    assert (list(left), list(right)) == (["/b/camera", "/b/silhouette"], ["/c/silhouette"])
    assert centre["/tracker"]["image_transport"] == right["/c/silhouette"]["image_transport"] == "compressed"
    assert centre["/tracker"]["use_images"] is False
    with pytest.raises(MocapError, match="Did you mean 'right'"):
        wired(tmp_path, text, host="rihgt")


def test_names_that_ros_would_refuse_or_misread_stay_text(tmp_path):
    graph, nodes = wired(tmp_path, 'cameras: {"Caméra 1": {source: 0, frame_id: "1e3"}, 2: {source: "a: #b.mp4"}}')
    assert {"/Camera_1/camera", "/cam_2/camera"} <= set(nodes)
    text = Path(graph.ros_arguments(tmp_path)[2]).read_text()
    assert '"1e3"' in text and {name: v["ros__parameters"] for name, v in yaml.safe_load(text).items()} == nodes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "A rig file has 'cameras:'"),
        ("cameras: [a, b]", "A rig file has 'cameras:'"),
        ("version: 2\ncameras: {a: {source: 0}}", "version 2"),
        ("version: first\ncameras: {a: {source: 0}}", "'version' is 'first'. Give 1"),
        ("cameras: {a: {source: 'rstp://me:sesame@cam/live'}}", "rstp://cam/live is no kind of stream. Did you mean"),
        ("cameras: {a: {source: 0, width: 'rtsp://me:sesame@cam/live'}}", "a whole number"),
        ("cameras: {a: {source: rtsp://me:open,sesame@cam/live}}", "There is no key"),
        ("cameras:\n  a:\n    source: 'rtsp://me:sesame@cam/live\n", "YAML"),
        ("cameras:\n  a:\n    source: rtsp://cam/live?user=me&password=sesame: x\n", "YAML"),
        ("cameras: {a: /dev/video0}", "Camera 'a': Give it indented lines"),
        ("cameras: {a: {}}", "either 'source'"),
        ("cameras: {a: {source: 0, topic: /b}}", "either 'source'"),
        ("cameras: {a: {source: 0, widht: 3}}", "Did you mean 'width'"),
        ("cameras: {a: {source: 0, width: wide}}", "a whole number"),
        ("cameras: {a: {source: 0, width: -3}}", "'width' is -3"),
        ("cameras: {a: {source: 0, offset_s: .nan}}", "finite"),
        ("cameras: {a: {topic: '/b c'}}", "not a topic's name"),
        ("cameras: {a: {topic: /b, reliability: sure}}", "best_effort"),
        ("cameras: {a-1: {source: 0}, a_1: {source: 1}}", "both be 'a_1'"),
        ("cameras: {'a,b': {source: 0}}", "comma"),
        ("cameras: {a: {source: 0}}\nmethod: contur", "Did you mean 'contour'"),
        ("cameras: {a: {source: 0}}\nextrinsics: file", "Give 'calibration'"),
        ("cameras: {a: {source: 0}}\ncalibration: none.toml", "none.toml"),
        ("cameras: {a: {source: 0}}\nsettings: {sync: {quorom: 1}}", "Did you mean 'quorum'"),
        ("cameras: {cam01: {topic: /a/image_rect}}\ncalibration: calibration.toml", "intrinsics: camera_info"),
    ],
)
def test_a_faulty_rig_file_is_refused_by_name_with_the_cause(tmp_path, take, text, message):
    shutil.copy(take / "calibration.toml", tmp_path)
    with pytest.raises(MocapError, match=message) as refusal:
        wired(tmp_path, text)
    assert "rig.yaml" in str(refusal.value) and "sesame" not in str(refusal.value)


@pytest.mark.parametrize(
    "more",
    [
        'version: "1"',
        "version: 1.0",
        "version:",
        "world_frame:",
        "world_frame: ''",
        "settings: {input: {world_frame: }}",
    ],
)
def test_a_quoted_version_is_a_number_and_an_empty_key_has_its_default(tmp_path, more):
    text = "cameras: {a: {source: 0}}\n"
    assert wired(tmp_path, text + more) == wired(tmp_path, text)


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("rtsp://me:p@ss@cam/live?token=1", "rtsp://cam/live"),
        ("rtsp://me:a/b#c@[::1]:554/Streaming/Channels/101", "rtsp://[::1]:554/Streaming/Channels/101"),
        ("rtsp://cam:554/user=me_password=sesame_channel=1.sdp", "rtsp://cam:554"),
        ("rtsp://cam/user=me_password=open@sesame", "rtsp://..."),
        ("http://cam/video.mjpg?user=me&pwd=open@sesame", "http://..."),
        ("http://cam/video.mjpg?user=me&pwd=sesame", "http://cam/video.mjpg"),
        ("rtmp://cam/live/x7Kq29fLp0aZ", "rtmp://cam/live"),
        ("/videos/me@home.mp4", "/videos/me@home.mp4"),
    ],
)
def test_a_password_or_key_is_hidden_wherever_cameras_put_it(url, shown):
    assert without_secrets(url) == shown


def test_a_protocol_that_ffmpeg_lacks_is_not_blamed_on_the_camera():
    with socket.socket(type=socket.SOCK_DGRAM) as mute, pytest.raises(MocapError) as refusal:
        mute.bind(("127.0.0.1", 0))
        next(live_frames(f"srt://127.0.0.1:{mute.getsockname()[1]}?passphrase=open-sesame"))
    if not isinstance(refusal.value.__context__, av.ProtocolNotFoundError):
        pytest.skip("this FFmpeg has SRT")
    assert "built without this protocol" in str(refusal.value) and "sesame" not in str(refusal.value)


def test_an_earlier_result_is_refused_before_anything_starts(tmp_path, take):
    (tmp_path / "joints.csv").touch()
    for request in (Request(str(take), out=str(tmp_path)), Request(str(take), record=str(tmp_path))):
        with pytest.raises(MocapError, match="earlier result"):
            wire(request)


def test_a_streams_stamps_lose_its_jitter_and_follow_a_restart_of_its_clock():
    clock, delays_ms = StreamClock(), [50, 20, 90, 20, 300, 21]
    captures_ns = [clock.capture_ns(k * 10**8, 7 * 10**9 + k * 10**8 + ms * 10**6) for k, ms in enumerate(delays_ms)]
    assert captures_ns[1:] == pytest.approx([7.02e9 + k * 1e8 for k in range(1, 6)], abs=1e6)
    assert clock.capture_ns(0, 9 * 10**9) == 9 * 10**9


def test_a_device_that_is_not_there_is_named():
    assert is_live("0") and is_live("RTSP://a/b") and not is_live("0.mp4")
    with pytest.raises(MocapError, match="/dev/video-none gives no pictures: no such file"):
        next(live_frames("/dev/video-none", (640, 480), 30.0, "mjpeg"))
