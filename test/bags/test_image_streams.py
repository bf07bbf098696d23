"""Video codecs, deep samples and lossless transports on a topic; and which topics are a camera's."""

import struct
import zlib
from pathlib import Path

import av
import cv2
import numpy as np
import pytest
from bags.bag_scenes import CAMERAS, EPOCH_NS, PERIOD_NS, encoded, image, numbers_of, write_bag

from mocap_ros.errors import MocapError
from mocap_ros.formats.bag import open_bag
from mocap_ros.formats.bag_cameras import BagCameras
from mocap_ros.formats.bag_reader import zstd
from mocap_ros.formats.bag_writer import BagWriter, _header, _new
from mocap_ros.formats.calibration import write_calibration

STEPS = [np.full((48, 64, 3), 20 * number, np.uint8) for number in range(12)]
WRAPPERS = {
    "ffmpeg": lambda head, codec, data: _new(
        "ffmpeg_image_transport_msgs/FFMPEGPacket", head, 64, 48, codec, 0, 0, False, data
    ),
    "foxglove": lambda head, codec, data: _new("foxglove_msgs/CompressedVideo", head.stamp, head.frame_id, data, codec),
    "compressed": lambda head, codec, data: _new("sensor_msgs/CompressedImage", head, codec, data),
    "h264": lambda head, codec, data: _new("sensor_msgs/Image", head, 48, 64, codec, 0, 0, data),
    "theora": lambda head, codec, data: _new("theora_image_transport/Packet", head, data, 0, 0, 0, 0),
}


def steps_in(path, packets, transport, codec):
    """The step that each frame shows, by its stamp's number."""
    with BagWriter(path) as bag:
        for count, (number, data) in enumerate(packets):
            head = _header(EPOCH_NS + number * PERIOD_NS, "lens")
            message = WRAPPERS[transport](head, codec, np.frombuffer(data, np.uint8))
            bag.write(f"/left/image_raw/{transport}", message, EPOCH_NS + count * PERIOD_NS)
    footage = BagCameras(path).footage("images", ["left"])["left"]
    assert (footage.size, footage.frame_id) == ((64, 48), "lens")
    first = (footage.clock.start_ns - EPOCH_NS) // PERIOD_NS
    return {first + round(frame.time_s * 25): round(frame.pixels.mean() / 20) for frame in footage.frames()}


@pytest.mark.parametrize(
    ("transport", "codec", "encoder"),
    [
        ("ffmpeg", "h264_nvenc", "libx264"),
        ("ffmpeg", "hevc;nv12;bgr8;bgr8", "libx265"),
        ("ffmpeg", "libvpx", "libvpx"),
        ("foxglove", "h265", "libx265"),
        ("foxglove", "vp9", "libvpx-vp9"),
        ("compressed", "H.264", "libx264"),
        ("h264", "h264", "libx264"),
    ],
)
def test_a_codec_that_is_joined_late_starts_at_its_next_key_frame(tmp_path, caplog, transport, codec, encoder):
    assert steps_in(tmp_path / "bag", encoded(STEPS, encoder)[2:], transport, codec) == {n: n for n in range(5, 12)}
    assert not caplog.text


def test_b_frames_keep_their_own_stamps(tmp_path):
    packets = encoded(STEPS, "libx264", b_frames=3)
    assert packets != sorted(packets)
    assert steps_in(tmp_path / "bag", packets, "ffmpeg", "libx264") == {n: n for n in range(12)}


def test_theora_with_its_three_headers(tmp_path):
    with av.open(Path(__file__).with_name("grey_steps.ogv")) as video:  # STEPS, by libtheora, which PyAV lacks
        laced = video.streams.video[0].codec_context.extradata
        packets = list(enumerate(bytes(packet) for packet in video.demux() if packet.size))
    headers = []
    while laced:
        end = 2 + int.from_bytes(laced[:2], "big")
        headers, laced = [*headers, (0, laced[2:end])], laced[end:]
    assert steps_in(tmp_path / "bag", headers + packets, "theora", "") == {n: n for n in range(12)}


def test_a_damaged_packet_is_named_and_the_next_key_frame_ends_the_damage(tmp_path, caplog):
    packets = encoded(STEPS, "libx264")
    packets[2] = (2, packets[2][1][:5] + b"\xff" * 9)
    assert steps_in(tmp_path / "bag", packets, "ffmpeg", "h264").items() >= {(n, n) for n in (0, 1, *range(5, 12))}
    assert caplog.text.count("packet is damaged") == 1


def test_an_unknown_codec_is_named(tmp_path):
    with pytest.raises(MocapError, match="no decoder for the video codec 'mystery'"):
        steps_in(tmp_path / "bag", [(0, b"data")], "ffmpeg", "mystery")


@pytest.mark.parametrize("compress", [zlib.compress, zstd.compress])
def test_the_zstd_transport_alone(tmp_path, compress):
    def edit(camera, number, message):
        data = struct.pack("<IIBII", 48, 64, 0, 192, 4) + b"bgr8" + compress(message.data.tobytes())
        return _new("sensor_msgs/CompressedImage", message.header, "zstd", np.frombuffer(data, np.uint8))

    write_calibration(tmp_path / "rig.toml", CAMERAS)
    bag = write_bag(tmp_path / "bag", topic="/{}/image_raw/zstd", edit=edit, info=False)
    assert numbers_of(open_bag(bag, calibration=tmp_path / "rig.toml"), 1) == list(range(10))


def test_twelve_bits_stay_twelve_while_the_picture_is_dark(tmp_path):
    def edit(camera, number, message):
        samples = np.full(48 * 64, (4000, 800, 160)[number], np.uint16)
        return _new("sensor_msgs/Image", message.header, 48, 64, "mono16", 0, 128, samples.view(np.uint8))

    assert numbers_of(open_bag(write_bag(tmp_path / "bag", range(3), edit=edit)), 0) == [249, 50, 10]


def test_a_bayer_cameras_grey_twin_is_not_demosaiced_and_the_loss_is_named(tmp_path, caplog):
    stripes = np.tile(np.array([0, 255], np.uint8), (48, 32))

    def edit(camera, number, message):
        message.format, message.data = "bayer_rggb8; png compressed mono8", cv2.imencode(".png", stripes)[1].ravel()

    recording = open_bag(write_bag(tmp_path / "bag", range(3), topic="/{}/image_raw/compressed", edit=edit))
    assert all((frame.pixels == stripes[..., None]).all() for frame in recording.frames(0))
    assert caplog.text.count("colour camera grey") == 1


@pytest.mark.parametrize(
    ("used", "others"),
    [
        ("image_raw/compressed", "image_raw/zstd image_raw/theora image_raw/compressedDepth image_rect image_mono"),
        ("camera/color/image_raw", "camera/infra1/image_rect_raw camera/infra2/image_rect_raw camera/depth/image_raw"),
        ("rgb/image_raw", "ir/image_raw rgb_to_depth/image_raw depth_to_rgb/image_raw"),
        ("rgb/image_raw", "left/image_raw right/image_raw stereo/image_raw rgb/preview/image_raw"),
        ("zed/rgb_raw/image_raw_color", "zed/rgb/image_rect_color zed/left_gray/image_rect_gray zed/confidence/map"),
        ("color_image", "ir_image infra1_image"),
        ("depth_camera/image_raw", "depth_camera/depth/image_raw"),
        ("image_color", "image_raw:grey"),
    ],
)
def test_each_devices_colour_stream_is_its_camera(tmp_path, used, others):
    with BagWriter(tmp_path / "bag") as writer:
        for name in ("north", "cam2"):
            for leaf in (*others.split(), used):
                message = image(0, EPOCH_NS, "frame")
                message.encoding = "mono8" if leaf.endswith(":grey") else "bgr8"
                writer.write(f"/{name}/{leaf.removesuffix(':grey')}", message, EPOCH_NS)
    bag = BagCameras(tmp_path / "bag")
    topics = {name: each.topic for name, each in bag.footage("images", bag.names()).items()}
    assert topics == {name: f"/{name}/{used}" for name in ("north", "cam2")}


def test_infrared_streams_are_cameras_where_they_are_alone_or_asked_for(tmp_path, caplog):
    for name, leaves in {"grey": ("infra1", "infra2"), "both": ("color", "infra1")}.items():
        with BagWriter(tmp_path / name) as writer:
            for topic in (f"/{camera.name}/{leaf}/image_raw" for camera in CAMERAS for leaf in leaves):
                writer.write(topic, image(0, EPOCH_NS, "frame"), EPOCH_NS)
    assert len(BagCameras(tmp_path / "grey").names()) == 6
    write_calibration(rig := tmp_path / "rig.toml", CAMERAS)
    assert open_bag(tmp_path / "both", calibration=rig).rig.names == ["cam01", "cam02", "cam03"]
    assert "Left out /cam01/infra1/image_raw" in caplog.text
    chosen = open_bag(tmp_path / "both", calibration=rig, cameras=["cam01_color", "cam02_infra1"])
    assert [each.topic for each in chosen.footage] == ["/cam01/color/image_raw", "/cam02/infra1/image_raw"]
