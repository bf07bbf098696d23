"""Our camera driver on streams and files, other people's drivers, and the evaluator's live sources."""

import base64
import itertools
import socket
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer

import cv2
import numpy as np
import pytest

pytest.importorskip("rclpy")
pytest.importorskip("tf2_msgs")

from bags.bag_scenes import encoded
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseArray
from nodes.drivers import NAMES, Drivers, image, transform
from nodes.lab import figures, stamp_of
from rcl_interfaces.msg import ParameterEvent
from rcl_interfaces.srv import GetParameters, ListParameters
from sensor_msgs.msg import CameraInfo, CompressedImage, Image
from tf2_msgs.msg import TFMessage

from mocap_ros.body.joints import frames_from_joints
from mocap_ros.body.rep155 import LINK_NAMES
from mocap_ros.formats.image_encodings import decode_image
from mocap_ros.nodes.messages import header_message, joints_message
from mocap_ros.nodes.stage import qos

slow = pytest.mark.slow


def jpeg(pixels):
    message = CompressedImage(format="bgr8; jpeg compressed bgr8")
    message.data.frombytes(cv2.imencode(".jpg", pixels, [cv2.IMWRITE_JPEG_QUALITY, 97])[1].tobytes())
    return message


def rectifier(camera):
    maps = cv2.initUndistortRectifyMap(camera.matrix, camera.distortion, None, camera.matrix, camera.size, cv2.CV_32FC1)
    return lambda pixels: cv2.remap(pixels, *maps, cv2.INTER_LINEAR)


def test_foreign_drivers_of_every_kind_started_late_with_camera_info_and_tf(lab, film, take):
    topics = ["/a/image_raw/compressed", "/b/image_raw", "/c/image_rect", "/d/image_color"]
    rig_file = lab.rig_file({name: {"topic": topic} for name, topic in zip(NAMES, topics, strict=True)})
    graph = lab.run(rig_file)
    lab.until(lambda: graph.lines("Nobody publishes /b/image_raw"))
    drivers = Drivers(lab, film, topics, reliable=(True, False, True, False))
    drivers[0].encode = jpeg
    drivers[1].encode = lambda pixels: image(cv2.cvtColor(pixels, cv2.COLOR_BGR2RGBA), "rgba8", padding=12)
    rectify = rectifier(film.cameras[2])
    drivers[2].encode = lambda pixels: image(rectify(pixels)[..., ::-1].copy(), "rgb8")
    drivers[2].info.d = [-0.9, 0.0, 0.0, 0.0, 0.0]  # must not be applied again
    binned = drivers[3].info  # of a sensor with twice the pixels, of which a region is read out
    binned.k = (np.array([[2, 0, 0], [0, 2, 0], [0, 0, 1]]) @ film.cameras[3].matrix).ravel().tolist()
    binned.width, binned.height, binned.binning_x, binned.binning_y = 640, 480, 2, 2
    binned.roi.x_offset, binned.roi.width, binned.roi.height = 64, 576, 480
    drivers[3].encode = lambda pixels: image(pixels[:, 32:].copy())
    drivers[1].info_frame_id, drivers[1].info.p[3] = drivers[0].frame_id, -900.0  # the right one of a stereo pair
    drivers[3].info_frame_id = drivers[3].frame_id
    drivers.pictures = [cv2.VideoCapture(str(take / "background" / f"{name}.mp4")).read()[1] for name in NAMES]
    drivers.publish_poses()
    drivers[3].frame_id = "not_on_tf"
    drivers.start()
    for name in NAMES:
        lab.status(f"{name}/silhouette: images", lambda status: status["foreground_share"] == 0)
    drivers.pictures = None
    drivers.expect_poses(10)
    for name in NAMES:
        lab.status(f"tracker: {name}", lambda status: status["level"] == 0 and status["trust"] > 0.5)


@slow
def test_a_misspelt_topic_an_uncalibrated_camera_and_a_shared_frame_are_named_and_the_rest_track(lab, film, take):
    drivers = Drivers(lab, film).start()
    drivers.publish_poses()
    calibrated, drivers[2].info = drivers[2].info, CameraInfo(width=320, height=240)
    cameras = drivers.rig_cameras(take)
    lab.spare = lab.node.create_publisher(Image, "/driver/cam05/image_raw", 1)
    cameras["cam05"] = {"topic": "/driver/cam05/imgae_raw"}
    graph = lab.run(lab.rig_file(cameras))
    lab.until(lambda: graph.lines("Nobody publishes /driver/cam05/imgae_raw. Did you mean /driver/cam05/image_raw?"))
    assert len(drivers.tf) <= 2 * drivers.rate_hz
    drivers.expect_poses()
    assert "uncalibrated" in lab.status("tracker: cam03", lambda status: status["level"] == 2)["message"]
    assert len(lab.until(lambda: graph.lines("Camera 'cam03' is uncalibrated"))) == 1
    drivers[2].info = calibrated
    lab.until(lambda: graph.lines("Ready to track with cam01, cam02, cam03, cam04."))
    drivers.expect_poses()
    drivers[1].frame_id = drivers[0].frame_id  # with no baseline in `p`, which would make them a stereo pair
    for name in ("cam01", "cam02"):
        status = lab.status(f"tracker: {name}", lambda status: status["level"] == 2)
        assert "all name the frame 'cam01_lens'" in status["message"]


def test_the_topic_that_was_meant_is_logged_as_soon_as_its_driver_appears(lab):
    node = lab.start_node("silhouette", "--ros-args", "-r", "image_raw:=/left/imgae_raw")
    lab.until(lambda: node.lines("Nobody publishes /left/imgae_raw."))
    lab.spare = lab.node.create_publisher(Image, "/left/image_raw", 1)
    for _ in range(3):  # by then, the node has had its turn to warn
        lab.status("silhouette: images", lambda status: "Did you mean" in status["message"])
    assert len(node.lines("Did you mean /left/image_raw?")) == 1


@slow
def test_cameras_that_stop_together_are_one_warning_and_one_that_stays_away_is_named(lab, film, take):
    drivers = Drivers(lab, film, [f"/{name}/silhouette" for name in NAMES])
    drivers.pictures = [np.zeros((240, 320), np.uint8)] * 4
    for driver in drivers.each:
        driver.encode = lambda pixels: image(pixels, "mono8")
    drivers.start()
    tracker = lab.start_node("tracker", "--ros-args", "-p", f"calibration:={take / 'calibration.toml'}")
    lab.status("tracker: tracking", lambda status: status["frames"] > 10)
    earlier = len(tracker.lines("[WARN]", "silent"))
    for driver in drivers.each:
        driver.stamp = lambda stamp_ns, count: None
    lab.until(lambda: tracker.lines("All cameras are silent"))
    for driver in drivers.each[:3]:
        driver.stamp = lambda stamp_ns, count: stamp_ns
    lab.until(lambda: tracker.lines("Camera 'cam04' is silent. The frames on /cam04/silhouette have stopped"))
    assert len(tracker.lines("[WARN]", "silent")) == earlier + 2 and tracker.lines("Cameras are back")


class Webcam(BaseHTTPRequestHandler):
    """Motion JPEG over HTTP, as network cameras serve it."""

    def do_GET(self):
        if self.headers["Authorization"] != "Basic " + base64.b64encode(b"me:sesame").decode():
            self.send_response(401)
            self.send_header("WWW-Authenticate", 'Basic realm="camera"')
            self.end_headers()
            return
        self.send_response(200)
        self.send_header("Content-Type", "multipart/x-mixed-replace;boundary=frame")
        self.end_headers()
        picture = cv2.imencode(".jpg", np.full((240, 320, 3), self.server.colour, np.uint8))[1].tobytes()
        part = b"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n%s\r\n" % (len(picture), picture)
        try:
            while not self.server.unplugged.wait(0.05):
                self.wfile.write(part)
        except OSError:
            pass

    def log_message(self, *_):
        pass


def test_a_stream_that_starts_late_and_breaks_is_reconnected_and_its_password_is_shown_nowhere(lab, take):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    images, infos = lab.collect(Image, "/cam02/image_raw"), lab.collect(CameraInfo, "/cam02/camera_info")
    shown = [lab.collect(ParameterEvent, "/parameter_events"), lab.collect(DiagnosticArray, "/diagnostics")]
    parameters = [f"source:=http://me:sesame@127.0.0.1:{port}/video", f"calibration:={take / 'calibration.toml'}"]
    camera = lab.start_node("camera", "--ros-args", "-r", "__ns:=/cam02", "-p", parameters[0], "-p", parameters[1])
    for colour in ((200, 100, 0), (0, 100, 200)):
        lab.status("cam02/camera: driver", lambda status: status["level"] == 2)
        with HTTPServer(("127.0.0.1", port), Webcam) as server:
            server.colour, server.unplugged, plugged_ns = colour, threading.Event(), time.time_ns()
            threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
            try:
                last = lab.more(images, 3)[-1]
            finally:
                server.unplugged.set()
                server.shutdown()
        np.testing.assert_allclose(decode_image(last)[0, 0], colour, atol=4)
        assert plugged_ns < stamp_of(last) < time.time_ns()
    info = lab.until(lambda: [info for info in infos if stamp_of(info) == stamp_of(last)])[0]
    assert info.k[0] > 0 and info.header.frame_id == last.header.frame_id == "cam02_optical"
    assert camera.lines(f"http://127.0.0.1:{port}/video gives no pictures") and "sesame" not in camera.log
    names = lab.call("/cam02/camera/list_parameters", ListParameters).result.names
    values = lab.call("/cam02/camera/get_parameters", GetParameters, names=names).values
    assert values[names.index("source")].string_value == f"http://127.0.0.1:{port}/video"
    assert "sesame" not in repr([values, shown]) + "".join(path.read_text() for path in lab.folder.glob("log/*.log"))


def test_a_folder_of_large_images_arrives_whole_at_a_best_effort_subscriber(lab):
    """One such image is more than Fast DDS's default shared memory holds."""
    (lab.folder / "frames").mkdir()
    for count in range(12):
        cv2.imwrite(str(lab.folder / "frames" / f"{count}.bmp"), np.full((480, 640, 3), count, np.uint8))
    images = []
    lab.node.create_subscription(Image, "/image_raw", images.append, qos(20, reliable=False))
    source = f"source:={lab.folder / 'frames'}"
    lab.start_node("camera", "--ros-args", "-p", source, "-p", "rate_hz:=50", "-p", "loop:=true")
    received = lab.more(images, 25)
    assert set(np.diff([message.data[0] for message in received]) % 12) == {1}


@pytest.mark.parametrize(
    ("kind", "words", "message"),
    [
        ("camera", ["-p", "source:=/no/such.mp4"], "/no/such.mp4 does not exist"),
        ("camera", ["-p", "source=rtsp://me:sesame@camera.example/live"], "rtsp://camera.example/live"),
        ("evaluator", ["--no-such-flag"], "--no-such-flag"),
        ("tracker", [], "No cameras are named"),
        ("carver", ["-p", "cameras:=[a, b]", "-p", "carver.voxel_m:=-1.0"], "carver.voxel_m"),
    ],
)
@slow
def test_a_node_with_bad_parameters_exits_with_the_reason(lab, kind, words, message):
    node = lab.start_node(kind, "--ros-args", *words)
    assert node.wait() == 2 and message in node.log and "sesame" not in node.log


@slow
@pytest.mark.parametrize("source", ["topic", "tf"])
def test_live_truth_is_interpolated_to_the_time_of_the_image(lab, film, source):
    joints, velocity = film.truth.tracks[1].joints[0], np.array([1.0, 0.0, 0.0])
    rotations, lifted = frames_from_joints(joints), np.array([0.0, 0.0, 2.0])
    errors = lab.collect(DiagnosticArray, "/mocap/error")
    lab.start_node("evaluator", "--ros-args", *["-p", "truth_frames:=true_{link}"] * (source == "tf"))
    static = lab.node.create_publisher(TFMessage, "/tf_static", qos(1, latched=True))
    static.publish(TFMessage(transforms=[transform("world", "vicon", np.eye(3), lifted)]))
    estimates = lab.node.create_publisher(PoseArray, "/mocap/joints", 10)
    truths = lab.node.create_publisher(*((TFMessage, "/tf") if source == "tf" else (PoseArray, "/mocap/truth")), 10)

    def publish():
        time_s = 100.0
        while not lab.done.wait(0.05):
            time_s += 0.1
            estimate = joints + velocity * (time_s - 0.04) + [0.0, 0.007, 0.0]
            estimates.publish(joints_message([(estimate, rotations)], header_message(round((time_s - 0.04) * 1e9), "")))
            true, stamp_ns = joints + velocity * time_s - lifted, round(time_s * 1e9)
            frames = zip(LINK_NAMES, true, strict=True)
            truths.publish(
                TFMessage(transforms=[transform("vicon", f"true_{n}", np.eye(3), at, stamp_ns) for n, at in frames])
                if source == "tf"
                else joints_message([(true, rotations)], header_message(stamp_ns, "vicon"))
            )

    lab.in_background(publish)
    assert [figures(error.status[0])["mpjpe_mm"] for error in lab.more(errors, 5)] == pytest.approx([7.0] * 5)


def test_a_video_codec_is_decoded_from_its_next_key_frame_whatever_its_topic_is_called(lab, film):
    picture = film.images[0][0]
    lab.start_node("silhouette", "--ros-args", "-r", "image_raw:=/left/video", "-p", "silhouette.learning_s:=0.1")
    scaled = lab.collect(Image, "/image_scaled")
    publisher = lab.node.create_publisher(CompressedImage, "/left/video", qos(20))
    packets = [data for _, data in encoded([picture] * 10, "libx264")]

    def play():
        for count, data in enumerate(itertools.cycle(packets), 1):
            if lab.done.wait(0.03):
                return
            message = CompressedImage(header=header_message(count * 30_000_000, "left"), format="h264")
            message.data.frombytes(data)
            publisher.publish(message)

    lab.in_background(play)
    for message in lab.more(scaled, 12):
        assert cv2.absdiff(decode_image(message), picture).mean() < 5
        assert message.header.frame_id == "left" and stamp_of(message) % 30_000_000 == 0
