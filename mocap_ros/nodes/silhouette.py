"""The silhouette node: one camera's images in, its masks out."""

import time
from pathlib import Path
from typing import Any

import numpy as np
from sensor_msgs.msg import CompressedImage, Image
from std_msgs.msg import Empty, String

from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError
from mocap_ros.formats._background import background_of
from mocap_ros.formats.camera_info import fitted_to_image
from mocap_ros.formats.image_encodings import decode_image
from mocap_ros.formats.video import open_footage
from mocap_ros.nodes.messages import nanoseconds
from mocap_ros.nodes.options import SilhouetteOptions, listed, own_camera
from mocap_ros.nodes.playback import Playback
from mocap_ros.nodes.stage import OK, STALE, WARN, Stage, qos
from mocap_ros.nodes.transport import NO_MASK, ImageFeed, ImageOutlet
from mocap_ros.rig.backlog import Backlog
from mocap_ros.rig.framing import same_shape
from mocap_ros.vision.resolution import Size, shrink, working_size
from mocap_ros.vision.silhouette import SilhouetteExtractor

_UNCALIBRATED_SIDE_PX = 480  # the least that the shorter side is shrunk to, where no file tells how large people appear
_EMPTY_SCENE_PICTURES = 30
_LAST_PICTURE_S = 0.15
_FIRST_IMAGE_S = 10.0


class SilhouetteNode(Stage[SilhouetteOptions]):
    """Runs in its camera's namespace. Also publishes the images at the masks' size, for the tracker."""

    def __init__(self, **node_arguments: Any) -> None:
        super().__init__("silhouette", SilhouetteOptions(), **node_arguments)
        self._masks, self._images = ImageOutlet(self, "silhouette"), ImageOutlet(self, "image_scaled")
        self._extractor = SilhouetteExtractor(self.settings.silhouette)
        self._extractor.warm_up()
        self._backlog: Backlog[Any] = Backlog(self.settings.sync.backlog_s)
        self._size: Size | None = None
        self._image_size: Size | None = None
        self._mask: Array | None = None
        self._lessons: list[Array] = []  # pictures of the empty scene that wait for the working size
        self._pictures: dict[int, Any] = {}  # those that came on the topic `background`, by stamp
        self._picture_s: float | None = None
        self._dropped = self._refused = 0
        self._was_learning = False
        self._moves = False  # then it has no background, and only scales the images
        self._find_background()
        if not self.options.recording:
            self.listen(String, "/mocap/moving_cameras", self._receive_movers, qos(1, latched=True), urgent=False)
        self.serve("~/relearn_background", self._relearn)
        self.serve("~/save_background", self._save)
        self.serve("~/load_background", self._load)
        self.listen(Empty, "/mocap/relearn", lambda _: self._relearn(), qos(1))
        self._feed = ImageFeed(self, "image_raw", self._backlog.put)
        self._playback = Playback(self)
        self._playback.join()

    def has_work_apart(self) -> bool:
        return bool(self._backlog)

    def work(self) -> bool:
        if not self._backlog or (self._picture_s and time.monotonic() - self._picture_s < _LAST_PICTURE_S):
            return False
        message = self._backlog.take()
        try:
            image = self._scaled(decode_image(message))
            self._learn_lessons(image.shape[1::-1])
        except MocapError as error:
            self._refused += 1
            self.warn("image", f"{self._feed.topic}: {error}")
            return True
        if self._moves:
            self._images.hand_over(image, message.header)
            self._masks.publish_nothing(message.header)
            return True
        self._extractor.settings = self.settings.silhouette
        if self._extractor.is_learning and not self._was_learning:
            self.get_logger().info(
                f"Learning the background for {self.settings.silhouette.learning_s:g} s. Unless the tracker has "
                "images and its pose network, the scene must be empty; /mocap/relearn_background does it again."
            )
        self._was_learning = self._extractor.is_learning
        self._mask = self._extractor.extract(image, self._playback.time_s(nanoseconds(message.header.stamp)))
        self._images.hand_over(image, message.header)  # with these the pose network finds people at once
        if self._mask is None:
            self._masks.publish_nothing(message.header)
        else:
            self._masks.hand_over(self._mask, message.header)
        return True

    def tick(self, now_s: float) -> None:
        feed, name = self._feed, self.get_namespace().rpartition("/")[2] or "camera"
        feed.tick(now_s)
        if not feed.is_silent:
            self.resolve("silent", f"Camera '{name}' is back: images arrive on {feed.topic}.")
        elif feed.has_delivered or not self.count_publishers(feed.topic) or feed.silence_s > _FIRST_IMAGE_S:
            self.warn("silent", f"Camera '{name}' is silent. {feed.explain_silence()}")
        if self._backlog.dropped > self._dropped:
            self._dropped = self._backlog.dropped
            self.warn("overload", "Images come faster than they are processed, and old ones are skipped.")

    def statuses(self) -> list[Any]:
        mask = self._mask
        values = self._feed.figures() | {
            "foreground_share": float("nan") if mask is None else np.count_nonzero(mask) / mask.size,
            "dropped_frames": self._backlog.dropped,
            "lost_frames": self._feed.lost,
            "refused_frames": self._refused,
        }
        if self._feed.is_silent:
            return [self.status("images", STALE, self._feed.explain_silence(), values)]
        if self._moves:
            return [self.status("images", OK, "The camera moves, so no background is used.", values)]
        if self._extractor.is_learning:
            return [self.status("images", OK, "Learning the background.", values)]
        if mask is None and self._feed.has_delivered:
            return [self.status("images", WARN, NO_MASK, values)]
        return [self.status("images", OK, "Running.", values)]

    def _find_background(self) -> None:
        options = self.options
        if options.recording:
            recording = options.open_recording(self.settings)
            index = recording.rig.names.index(own_camera(self.get_namespace(), recording.rig.names))
            self._moves = recording.rig.names[index] in recording.rig.moving
            self._size = working_size(recording.rig.cameras[index], recording.rig.volume, self.settings, self._moves)
        if self._moves:
            return
        if options.background and (Path(options.background).exists() or not self._is_saved_kind()):
            self._load()
        elif options.recording:
            self._extractor.learn(background_of(recording, index, self._size))
        else:
            for kind, topic in ((Image, "background"), (CompressedImage, "background/compressed")):
                self.listen(kind, topic, self._receive_picture, qos(100, latched=True))

    def _scaled(self, image: Array) -> Array:
        """The image at the working size, which is kept as long as it can be, since the background depends on it."""
        size = image.shape[1], image.shape[0]
        if size != self._image_size:
            keeps_shape = self._size is not None and same_shape(size, self._size)
            if not keeps_shape:
                self._size = self._working_size(size)
            if self._image_size is not None:
                then = "They are scaled to the old size." if keeps_shape else "The background is learned anew."
                change = "{}x{} to {}x{}".format(*self._image_size, *size)
                self.warn("size", f"The images on {self._feed.topic} have changed from {change}. {then}")
            self._image_size = size
        assert self._size is not None
        return shrink(image, self._size)

    def _working_size(self, size: Size) -> Size:
        if self.options.lenses_from_file and self.options.poses_from_file:
            rig = self.options.rig_on_file(self.settings)
            camera = rig.cameras[rig.names.index(own_camera(self.get_namespace(), rig.names))]
            return working_size(fitted_to_image(camera, size), rig.volume, self.settings)
        factor = max(1, min(size) // _UNCALIBRATED_SIDE_PX)
        return round(size[0] / factor), round(size[1] / factor)

    def _receive_movers(self, message: String) -> None:
        self._moves = self.get_namespace().rpartition("/")[2] in listed(message.data)

    def _receive_picture(self, message: Any) -> None:
        """A bag brings its empty scene at its start, and again on every lap."""
        stamp_ns = nanoseconds(message.header.stamp)
        if stamp_ns not in self._pictures and len(self._pictures) < 100:
            self._pictures[stamp_ns], self._picture_s = message, time.monotonic()

    def _learn_lessons(self, size: Size) -> None:
        if self._picture_s:
            self._picture_s = None
            self._lessons = [decode_image(self._pictures[stamp_ns]) for stamp_ns in sorted(self._pictures)]
        if self._lessons:
            lessons, self._lessons = self._lessons, []
            if not all(same_shape(lesson.shape[1::-1], size) for lesson in lessons):
                raise MocapError("The pictures of the empty scene have another shape than the images. Take new ones.")
            self._extractor.learn([shrink(lesson, size) for lesson in lessons])

    def _is_saved_kind(self) -> bool:
        return self.options.background.lower().endswith(".npz")

    def _relearn(self) -> str:
        self._lessons, self._picture_s = [], None
        self._extractor.relearn()
        return f"Learning the background for {self.settings.silhouette.learning_s:g} s."

    def _save(self) -> str:
        if not self._is_saved_kind():
            raise MocapError("Set the parameter 'background' to a .npz file first.")
        Path(self.options.background).parent.mkdir(parents=True, exist_ok=True)
        self._extractor.save(self.options.background)
        return f"Saved {self.options.background}."

    def _load(self) -> str:
        if not self.options.background:
            raise MocapError("Set the parameter 'background' to a file first.")
        if self._is_saved_kind():
            self._extractor.load(self.options.background)
        else:
            frames = open_footage(self.options.background).frames()
            self._lessons = [frame.pixels for _, frame in zip(range(_EMPTY_SCENE_PICTURES), frames, strict=False)]
        return f"Loaded {self.options.background}."
