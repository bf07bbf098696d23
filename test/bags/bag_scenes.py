"""Small bags as other people's drivers and recorders leave them."""

from fractions import Fraction

import av
import numpy as np

from mocap_ros.formats import bag_writer
from mocap_ros.formats.bag_writer import BagWriter
from mocap_ros.simulation.board import ring_of_cameras

EPOCH_NS = 1_750_000_000 * 10**9
PERIOD_NS = 40_000_000
CAMERAS = ring_of_cameras(3, (64, 48), 60)


def image(number, stamp_ns, frame, size=(64, 48), codec="raw"):
    """A picture whose grey level is its number."""
    pixels = np.full((size[1], size[0], 3), number, np.uint8)
    return bag_writer._image(pixels, bag_writer._header(stamp_ns, frame), codec)


def write_bag(path, numbers=range(10), storage="mcap", tf="/tf_static", topic="/{}/image_raw", edit=None, info=True):
    """`edit(camera, number, message)` may change an image message, or return one in its place."""
    with BagWriter(path, storage) as bag:
        for number in numbers:
            stamp_ns = EPOCH_NS + number * PERIOD_NS
            if tf and number == 0:
                bag.write(tf, bag_writer._camera_frames(CAMERAS, stamp_ns), stamp_ns, latched=True)
            for index, camera in enumerate(CAMERAS):
                name = topic.format(camera.name)
                message = image(number, stamp_ns, f"{camera.name}_optical", codec="png" if "compr" in name else "raw")
                if info:
                    space = name.removesuffix("/compressed").rpartition("/")[0]
                    bag.write(f"{space}/camera_info", bag_writer._camera_info(camera, message.header), stamp_ns)
                bag.write(name, (edit and edit(index, number, message)) or message, stamp_ns + 3_000_000 + index)
    return path


def restamp(message, stamp_ns):
    message.header = bag_writer._header(stamp_ns, message.header.frame_id)


def numbers_of(recording, camera):
    return [frame and int(frame.pixels.flat[0]) for frame in recording.frames(camera)]


def encoded(pictures, encoder, b_frames=0):
    """Each packet's frame number and bytes, in the order of sending, with a key frame in every five."""
    coder = av.CodecContext.create(encoder, "w")
    coder.height, coder.width = pictures[0].shape[:2]
    coder.pix_fmt, coder.time_base, coder.gop_size, coder.max_b_frames = "yuv420p", Fraction(1, 25), 5, b_frames
    coder.thread_count, coder.bit_rate = 1, 2_000_000
    coder.options = {
        "libx264": {"x264-params": "scenecut=0:b-adapt=0"},
        "libx265": {"preset": "ultrafast", "x265-params": "log-level=none:pools=none:open-gop=0:bframes=0"},
    }.get(encoder, {})
    packets = []
    for number, pixels in enumerate(pictures):
        frame = av.VideoFrame.from_ndarray(pixels, format="bgr24")
        frame.pts = number
        packets += coder.encode(frame)
    return [(packet.pts, bytes(packet)) for packet in packets + coder.encode(None)]
