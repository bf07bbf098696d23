"""Other people's camera drivers, played by the test: the virtual rig's film, forwards and backwards for ever."""

import itertools
import time

import numpy as np
from geometry_msgs.msg import TransformStamped
from nodes.lab import joints_on_tf, stamp_of
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import CameraInfo, CompressedImage, Image
from tf2_msgs.msg import TFMessage

from mocap_ros.formats.camera_info import info_fields
from mocap_ros.nodes.messages import assign, header_message
from mocap_ros.nodes.stage import qos

NAMES = ("cam01", "cam02", "cam03", "cam04")
GOOD_M = 0.08  # the mean error of a pose that has found the person; these images are small


def image(pixels, encoding="bgr8", padding=0):
    rows = np.pad(pixels.reshape(len(pixels), -1).view(np.uint8), ((0, 0), (0, padding)))
    message = Image(height=pixels.shape[0], width=pixels.shape[1], encoding=encoding, step=rows.shape[1])
    message.data.frombytes(rows.tobytes())
    return message


def transform(parent, child, rotation, translation, stamp_ns=0):
    stamped = TransformStamped(header=header_message(stamp_ns, parent), child_frame_id=child)
    assign(stamped.transform.rotation, Rotation.from_matrix(rotation).as_quat())
    assign(stamped.transform.translation, translation)
    return stamped


class Driver:
    """Its attributes may be changed while it runs. A stamp of None leaves the frame out."""

    def __init__(self, lab, camera, topic, reliable=True):
        kind = CompressedImage if topic.endswith("/compressed") else Image
        self.encode, self.stamp = image, lambda stamp_ns, count: stamp_ns
        self.info = CameraInfo(**info_fields(camera))
        self.frame_id, self.info_frame_id = f"{camera.name}_lens", ""
        self._images = lab.node.create_publisher(kind, topic, qos(5, reliable))
        space = topic.removesuffix("/compressed").rpartition("/")[0]
        self._infos = lab.node.create_publisher(CameraInfo, f"{space}/camera_info", qos(5, reliable))

    def publish(self, pixels, stamp_ns, count):
        if (stamp_ns := self.stamp(stamp_ns, count)) is not None:
            message = self.encode(pixels)
            message.header = header_message(stamp_ns, self.frame_id)
            self.info.header = header_message(stamp_ns, self.info_frame_id or self.frame_id)
            self._infos.publish(self.info)
            self._images.publish(message)


class Drivers:
    def __init__(self, lab, film, topics=None, reliable=(True,) * 4):
        self.topics = topics or [f"/driver/{name}/image_raw" for name in NAMES]
        self.each = [Driver(lab, *own) for own in zip(film.cameras, self.topics, reliable, strict=True)]
        self.rate_hz = 10.0
        self.pictures = None  # shown in place of the film
        self.shown = {}  # the film's frame, by stamp
        self._lab, self._film = lab, film
        self.tf = []  # the people alone
        lab.node.create_subscription(TFMessage, "/tf", self._receive_tf, qos(500))

    def __getitem__(self, index):
        return self.each[index]

    def start(self):
        self._lab.in_background(self._play)
        return self

    def rig_cameras(self, take):
        return {
            name: {"topic": topic, "background": str(take / "background" / f"{name}.mp4")}
            for name, topic in zip(NAMES, self.topics, strict=True)
        }

    def publish_poses(self):
        """Through a frame in between, as a robot's description would."""
        raised = np.array([0.0, 0.0, 1.0])
        transforms = [transform("world", "truss", np.eye(3), raised)]
        for camera, driver in zip(self._film.cameras, self.each, strict=True):
            transforms.append(transform("truss", driver.frame_id, camera.rotation.T, camera.centre - raised))
        publisher = self._lab.node.create_publisher(TFMessage, "/tf_static", qos(1, latched=True))
        publisher.publish(TFMessage(transforms=transforms))

    def error_m(self, message):
        nearest_ns = min(list(self.shown), key=lambda stamp_ns: abs(stamp_ns - stamp_of(message)))
        true = self._film.truth.tracks[1].joints[self.shown[nearest_ns]]
        return np.linalg.norm(joints_on_tf(message) - true, axis=1).mean()

    def expect_poses(self, count=5):
        """Wait until that many new poses in a row are right."""
        self._lab.until(lambda: all(self.error_m(message) < GOOD_M for message in self._lab.more(self.tf, count)))

    def _receive_tf(self, message):
        if message.transforms[0].child_frame_id.startswith("body_"):
            self.tf.append(message)

    def _play(self):
        last, due_ns = len(self._film.images[0]) - 1, time.time_ns()
        for count, frame in enumerate(itertools.cycle([*range(last), *range(last, 0, -1)])):
            due_ns = max(due_ns + round(1e9 / self.rate_hz), time.time_ns() - 10**8)
            if self._lab.done.wait(max(0.0, (due_ns - time.time_ns()) / 1e9)):
                return
            self.shown[due_ns] = frame
            pictures = self.pictures or [images[frame] for images in self._film.images]
            for driver, pixels in zip(self.each, pictures, strict=True):
                driver.publish(pixels, due_ns, count)
