"""The camera node: a device, a stream, a file or one camera of a recording, as a ROS camera driver."""

import statistics
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import closing
from itertools import pairwise
from typing import Any

from sensor_msgs.msg import CameraInfo
from tf2_msgs.msg import TFMessage

from mocap_ros.arrays import Array
from mocap_ros.body.rep155 import Transform
from mocap_ros.body.rotations import to_quaternions
from mocap_ros.errors import MocapError
from mocap_ros.formats.calibration import read_intrinsics
from mocap_ros.formats.camera_info import fitted_to_image, info_fields, optical_frame
from mocap_ros.formats.capture import is_live, live_frames, without_secrets
from mocap_ros.formats.recording import Frame
from mocap_ros.formats.video import DEFAULT_RATE_HZ, open_footage
from mocap_ros.nodes.messages import header_message, tf_message
from mocap_ros.nodes.options import CameraOptions, own_camera
from mocap_ros.nodes.player import Player
from mocap_ros.nodes.stage import ERROR, OK, STALE, Stage, qos
from mocap_ros.nodes.transport import ImageOutlet
from mocap_ros.rig.camera import Camera
from mocap_ros.vision.resolution import Size, working_size

_RECONNECT_S = 0.5
_IDLE_INFO_S = 0.5
_STOP_S = 4.0
_RATE_FRAMES = 12
_SLOW_SHARE = 0.8  # of the rate that was asked for
_SILENCE_S = 3.0


class CameraNode(Stage[CameraOptions]):
    """Runs in a namespace that is its camera's name. A thread of its own reads and publishes the frames."""

    def __init__(self, **node_arguments: Any) -> None:
        super().__init__("camera", CameraOptions(), **node_arguments)
        options = self.options
        if bool(options.source) == bool(options.recording):
            raise MocapError("A camera needs one of the parameters 'source' and 'recording'.")
        self._name = self.get_namespace().rpartition("/")[2] or "camera"
        self._camera = self._calibration()
        self._frame_id = options.frame_id or optical_frame(self._name)
        self._stop = threading.Event()
        self._failure: BaseException | None = None
        self._trouble = ""
        self._frames, self._dropped, self._published_s = 0, 0, 0.0
        self._stamps_ns: deque[int] = deque(maxlen=_RATE_FRAMES)
        self._info: tuple[Size, CameraInfo] | None = None
        self._infos = self.outlet(CameraInfo, "camera_info", qos(self.frame_depth))
        self._tf: Any = None  # with `_pose`, only for a recording's camera that moves
        self._pose: Camera | None = None
        self._player = None if is_live(options.source) else self._make_player()
        masks = bool(options.recording) and options.open_recording(self.settings).holds_masks
        self._images = ImageOutlet(self, "silhouette" if masks else "image_raw")
        if self._camera and options.poses_from_file and options.publish_pose and not self._tf:
            self._publish_pose(self._camera)
        self._thread = threading.Thread(target=self._run, name=self._name, daemon=True)

    def tick(self, now_s: float) -> None:
        if self._thread.ident is None:
            self._thread.start()
        if self._failure:
            raise self._failure
        if self._trouble:
            self.warn("source", f"{self._trouble} Trying again.")
        elif self._frames:
            self.resolve("source", f"{without_secrets(self.options.source)} gives pictures.")
        self._check_rate()
        if self._player and self._player.dropped > self._dropped:
            self._dropped = self._player.dropped
            self.warn("overload", "The file cannot be played at its pace, and frames are skipped.")
        # A rig that learns its calibration from topics needs it before the first frame.
        if self._camera and not self._frames and now_s - self._published_s > _IDLE_INFO_S:
            self._published_s = now_s
            self._publish_info(self._camera.size, header_message(self.get_clock().now().nanoseconds, self._frame_id))

    def statuses(self) -> list[Any]:
        values = {"source": without_secrets(self.options.source or self.options.recording), "frames": self._frames}
        level, message = OK, "Running."
        if self._trouble:
            level, message = ERROR, self._trouble
        elif not self._player and (not self._frames or time.monotonic() - self._published_s > _SILENCE_S):
            level, message = STALE, "Waiting for a picture."
        figures = {"rate_hz": self._rate_hz() if level == OK else 0.0, "dropped_frames": self._dropped}
        return [self.status("driver", level, message, values | figures)]

    def close(self) -> None:
        self._stop.set()
        if self._thread.is_alive():
            self._thread.join(_STOP_S)

    def _rate_hz(self) -> float:
        intervals_ns = [later - earlier for earlier, later in pairwise(self._stamps_ns.copy())]
        return 1e9 / max(statistics.median(intervals_ns), 1) if len(intervals_ns) == _RATE_FRAMES - 1 else 0.0

    def _check_rate(self) -> None:
        """By the stamps, since a webcam that lengthens its exposure still claims the full rate."""
        options, rate_hz = self.options, self._rate_hz()
        if self._player or "://" in options.source or self._trouble or not rate_hz:
            return
        if rate_hz >= _SLOW_SHARE * options.rate_hz:
            self.resolve("rate", f"{options.source} gives {rate_hz:.3g} frames a second now.")
            return
        compressed = "" if options.pixel_format == "mjpeg" else "'pixel_format: mjpeg', "
        self.warn(
            "rate",
            f"{options.source} gives {rate_hz:.3g} frames a second, not {options.rate_hz:g}. "
            f"Try {compressed}a smaller size, or a shorter exposure.",
        )

    def _calibration(self) -> Camera | None:
        options = self.options
        cameras = options.cameras_on_file(self.settings)
        if cameras:
            self._name = own_camera(self.get_namespace(), list(cameras))
        if not options.lens:
            return cameras.get(self._name)
        lenses = read_intrinsics(options.lens)
        if len(lenses) != 1 or options.lenses_from_file:
            raise MocapError(
                f"{options.lens} can be the lens of '{self._name}' only if it describes one camera, and if the rig "
                "takes its intrinsics from camera_info."
            )
        return lenses[0]

    def _make_player(self) -> Player:
        options = self.options
        if options.source:
            footage = open_footage(options.source, options.rate_hz or DEFAULT_RATE_HZ)
            return Player(self, footage.frames, footage.frame_rate_hz, self._publish, self._stop)
        recording = options.open_recording(self.settings)
        index = recording.rig.names.index(self._name)
        # Decoding at the working size gives the very pixels that `mocap-ros track` sees.
        moves = self._name in recording.rig.moving
        size = working_size(recording.rig.cameras[index], recording.rig.volume, self.settings, moves)
        self._tf = self.outlet(TFMessage, "/tf", qos(100)) if moves and options.publish_pose else None
        self._camera = recording.rig.cameras[index].resized(size)
        empty_scene = ImageOutlet(self, "background", qos(100, latched=True), lossless=True)

        def publish_empty_scene(origin_ns: int) -> None:
            pictures = recording.empty_scene(index, size) if empty_scene.wanted and not self._frames else []
            for count, pixels in enumerate(pictures):
                empty_scene.publish(pixels, header_message(origin_ns - len(pictures) + count, self._frame_id))

        def frames() -> Iterator[Frame | None]:
            for frame in recording.frames(index, size):
                self._pose = frame.camera if frame else None
                yield frame

        start_ns = getattr(recording, "start_ns", 0)
        return Player(self, frames, recording.frame_rate_hz, self._publish, self._stop, start_ns, publish_empty_scene)

    def _run(self) -> None:
        try:
            if self._player:
                self._player.play()
            else:
                self._capture()
        except BaseException as error:  # raised again on the main thread, which ends the process
            self._failure = error

    def _capture(self) -> None:
        options = self.options
        size = (options.width, options.height) if options.width and options.height else None
        size = size or (self._camera.size if self._camera else None)
        while not self._stop.is_set():
            began_s, frames_before = time.monotonic(), self._frames
            try:
                with closing(live_frames(options.source, size, options.rate_hz, options.pixel_format)) as frames:
                    for stamp_ns, pixels in frames:
                        if self._stop.is_set():
                            return
                        self._trouble = ""
                        self._publish(stamp_ns, pixels)
            except MocapError as error:
                self._trouble = str(error)
            # FFmpeg keeps a core busy while it waits for a device's first compressed frame.
            in_vain_s = (time.monotonic() - began_s) * (self._frames == frames_before and "://" not in options.source)
            self._stop.wait(max(_RECONNECT_S, in_vain_s))

    def _publish(self, stamp_ns: int, pixels: Array) -> None:
        header = header_message(stamp_ns, self._frame_id)
        self._frames, self._published_s = self._frames + 1, time.monotonic()
        self._stamps_ns.append(stamp_ns)
        if self._tf and self._pose:
            self._tf.publish(self._pose_message(self._pose, header.stamp))
        self._publish_info((pixels.shape[1], pixels.shape[0]), header)
        self._images.publish(pixels, header)

    def _publish_info(self, size: Size, header: Any) -> None:
        if self._info is None or self._info[0] != size:
            info = CameraInfo(width=size[0], height=size[1])  # without a focal length, it says "uncalibrated"
            try:
                info = CameraInfo(**info_fields(fitted_to_image(self._camera, size))) if self._camera else info
            except MocapError as error:
                self.warn("shape", str(error))
            self._info = size, info
        if self._infos.get_subscription_count():
            self._info[1].header = header
            self._infos.publish(self._info[1])

    def _publish_pose(self, camera: Camera) -> None:
        if self.options.lens:
            camera = self.options.cameras_on_file(self.settings)[self._name]
        message = self._pose_message(camera, self.get_clock().now().to_msg())
        self.outlet(TFMessage, "/tf_static", qos(1, latched=True)).publish(message)

    def _pose_message(self, camera: Camera, stamp: Any) -> TFMessage:
        rotation = to_quaternions(camera.rotation.T).tolist()
        return tf_message(
            [Transform(self.options.world_frame, self._frame_id, camera.centre.tolist(), rotation)], stamp
        )
