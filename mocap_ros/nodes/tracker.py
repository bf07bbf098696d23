"""The tracker node: silhouettes in, people on TF out."""

import statistics
import time
import traceback
from collections import deque
from contextlib import suppress
from dataclasses import replace
from typing import Any

import cv2
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Empty, Header, String
from visualization_msgs.msg import MarkerArray

from mocap_ros._planning.health import Health
from mocap_ros.errors import MocapError, suggest
from mocap_ros.evaluation.overlay import draw_people
from mocap_ros.formats.camera_info import optical_frame, ros_names
from mocap_ros.formats.start import read_start
from mocap_ros.methods.registry import tracker_class
from mocap_ros.nodes._result import ResultWriter
from mocap_ros.nodes.bridge import cloud_message
from mocap_ros.nodes.calibration import stand_in_rig
from mocap_ros.nodes.frame_sets import FrameSets
from mocap_ros.nodes.markers import rig_markers
from mocap_ros.nodes.messages import header_message, hull_of
from mocap_ros.nodes.options import TrackerOptions
from mocap_ros.nodes.people import PeoplePublisher
from mocap_ros.nodes.playback import ResultClock
from mocap_ros.nodes.rig_watch import RigWatch
from mocap_ros.nodes.stage import ERROR, OK, STALE, Stage, qos
from mocap_ros.nodes.transport import ImageOutlet
from mocap_ros.rig.camera import Camera
from mocap_ros.rig.rig import Rig
from mocap_ros.rig.synchroniser import FrameSet
from mocap_ros.settings import Settings
from mocap_ros.tracking._guidance.availability import network_for
from mocap_ros.tracking.interface import Estimate, Observation, Tracker

_RECENT_FRAMES = 60
_STALE_S = 2.0


class TrackerNode(Stage[TrackerOptions]):
    """Runs any of the trackers, and reports the health of the cameras and of the tracking."""

    def __init__(self, **node_arguments: Any) -> None:
        super().__init__("tracker", TrackerOptions(), **node_arguments)
        self._method = method = tracker_class(self.options.method)
        # Every method finds its first pose with the help of colour, as it does offline.
        images = method.needs_images or self.options.use_images
        self._sets = FrameSets(self, method.needs_masks or not images, images, method.needs_hull)
        self.check_options(self.options, self.settings)
        self._playback = self._sets.playback
        self._people = PeoplePublisher(self)
        self._overlay = ImageOutlet(self, "mocap/overlay", qos(2))
        self._rig_markers = self.outlet(MarkerArray, "mocap/rig", qos(1, latched=True))
        self._clouds = {"centerline": self.outlet(PointCloud2, "mocap/centerline", qos(10))}
        self._relearn = self.outlet(Empty, "/mocap/relearn", qos(1))
        self._movers = self.outlet(String, "/mocap/moving_cameras", qos(1, latched=True))
        self._moving: tuple[str, ...] | None = None
        self._cameras: dict[str, Camera] = {}  # at their latest poses
        self._rig: Rig | None = None
        self._tracker: Tracker | None = None
        self._watch: RigWatch | None = None
        self._period: tuple[int, int] | None = None
        self._result_clock = ResultClock(self._playback)
        self._estimate = Estimate(0.0)
        self._recent: deque[tuple[float, float, float]] = deque(maxlen=_RECENT_FRAMES)  # when, latency, duration
        self._frames = self._dropped = 0
        self._health = Health(self._sets.calibration.names, self.options.min_cameras)
        self._follow_rig()
        if self._rig is None:
            self._warm_up(stand_in_rig())
        self._writer = ResultWriter(self.free_path(self.options.out), self.options) if self.options.out else None
        self.serve("~/reset", self._reset)
        self.serve("mocap/relearn_background", self._relearn_all)
        self._sets.listen()

    def work(self) -> bool:
        found = self._sets.take()
        if found is None or self._tracker is None:
            return False
        started_s = time.monotonic()
        try:
            self._follow_motion()
            self._method.check_moving(self._sets.moving)
            observation = self._observation(found, self._tracker.rig)
            self._estimate = self._track(self._tracker, observation, found)
        except MocapError as error:
            self.warn("tracking", str(error))
            return True
        header = header_message(found.stamp_ns, self.options.world_frame)
        self._people.publish(self._estimate, header, self._doubt(observation))
        now_s, latency_ns = time.monotonic(), self.get_clock().now().nanoseconds - found.stamp_ns
        self._recent.append((now_s, latency_ns / 1e6, (now_s - started_s) * 1000))
        self._frames += 1
        self._publish_clouds(header)
        if self._moving:
            self._cameras |= {view.camera.name: view.camera for view in observation.views if view}
        if self._watch:
            self._watch.show(observation)
        if self._overlay.wanted:
            self._publish_overlay(observation, header)
        self._write(observation, found.stamp_ns)
        return True

    def tick(self, now_s: float) -> None:
        self._sets.tick(now_s)
        try:
            self._follow_rig()
        except MocapError as error:  # a camera that is still missing may mend it
            self._sets.calibration.fault = str(error)
        if self._tracker is not None:
            self._playback.join()
        if self._moving and self._rig and self._rig_markers.get_subscription_count():
            cameras = [self._cameras.get(camera.name, camera) for camera in self._rig.cameras]
            self._draw(
                Rig.from_cameras(cameras, self._rig.volume if self.settings.input.volume_m else None, self._moving)
            )
        if self._sets.dropped > self._dropped:
            self._dropped = self._sets.dropped
            self.warn("tracking overload", "The tracker cannot keep up, and skips frames. Lower the cameras' rate.")

    def check_options(self, options: TrackerOptions, settings: Settings) -> None:
        self._sets.check_settings(settings)
        names = self._sets.calibration.names
        if options.min_cameras > len(names):
            raise MocapError(f"min_cameras is {options.min_cameras}, and there are {len(names)} cameras. Give no more.")
        if options.overlay_camera not in ("", *names):
            raise MocapError(f"There is no camera '{options.overlay_camera}'. {suggest(options.overlay_camera, names)}")

    def statuses(self) -> list[Any]:
        people = self._estimate.people
        values: dict[str, Any] = {"frames": self._frames, "dropped_frames": self._sets.dropped, "people": len(people)}
        values["fit"] = float(min((person.fit for person in people), default="nan"))
        level, message = STALE, "No frame sets arrive."
        if self._tracker is None:
            level, message = ERROR, self._sets.calibration.fault or "Too few cameras are calibrated."
        elif self._moving and not self._method.follows_cameras:
            level, message = ERROR, f"The method '{self.options.method}' needs cameras that stand still."
        elif self._recent and time.monotonic() - self._recent[-1][0] < _STALE_S:
            level, message = OK, "Tracking." if people else "Nobody is in view."
            times_s, latencies_ms, durations_ms = zip(*self._recent, strict=True)
            values["rate_hz"] = (len(times_s) - 1) / max(times_s[-1] - times_s[0], 1e-9)
            values["latency_ms"], values["processing_ms"] = map(statistics.median, (latencies_ms, durations_ms))
        tracking = self.status("tracking", level, message, values, about="tracking")
        statuses = [*self._sets.statuses(self._estimate.camera_trust), tracking]
        if self._watch:
            statuses.append(self.status("calibration", *self._watch.verdict, {}, about="rig"))
        return statuses

    def close(self) -> None:
        if self._watch:
            self._watch.close()
        if self._writer and (report := self._writer.close(self._rig, self.settings, self._sets.dropped)):
            self.get_logger().info(f"Report: {report}")
        self.get_logger().info(f"Tracked {self._frames} frame sets, and skipped {self._sets.dropped}.")

    def _warm_up(self, rig: Rig) -> None:
        RigWatch(rig, self.settings.input).close()
        with suppress(MocapError):  # a method may need another kind of rig
            self._method(rig, self.settings).warm_up()

    def _follow_rig(self) -> None:
        rig = self._sets.calibration.rig
        if rig is self._rig:
            return
        self._rig, self._tracker, self._period = rig, None, None
        self._watch_fixed_cameras()
        self._people.forget()
        self._health = Health(self._sets.calibration.names, self.options.min_cameras)
        if rig is not None:
            start = read_start(self.options.start, rig) if self.options.start else None
            tracker = self._method(rig, self.settings, start)
            tracker.is_live = not self.options.repeatable
            tracker.warm_up()
            self._tracker = tracker
            self._draw(rig)
            self.get_logger().info(f"Ready to track with {', '.join(rig.names)}.")

    def _follow_motion(self) -> None:
        """Tell the silhouette nodes and the diagnosis of cameras that are found to move."""
        if self._sets.moving != self._moving:
            self._moving = self._sets.moving
            self._movers.publish(String(data=",".join(ros_names(self._moving))))
            if self._moving:
                self.get_logger().info(f"TF moves {', '.join(self._moving)}: no background is used there.")
                if self._method.follows_cameras and not network_for(self.settings):
                    advice = "Run `mocap-ros models`, and leave network.enabled on."
                    self.warn("tracking network", f"Cameras that move need the pose network, or masks. {advice}")
                self._watch_fixed_cameras()

    def _watch_fixed_cameras(self) -> None:
        if self._watch:
            self._watch.close()
        self._watch, rig = None, self._rig and replace(self._rig, moving=self._sets.calibration.moving)
        # A recording was examined before it began to play.
        if rig and len(rig.fixed.cameras) > 1 and self.settings.input.check_footage and not self.options.recording:
            self._watch = RigWatch(rig, self.settings.input)

    def _draw(self, rig: Rig) -> None:
        self._rig_markers.publish(rig_markers(rig, Header(frame_id=self.options.world_frame)))

    def _observation(self, found: FrameSet, rig: Rig) -> Observation:
        hull = hull_of(found.leader, self.settings.carver.voxel_m) if found.leader is not None else None
        return Observation(self._playback.time_s(found.stamp_ns), self._sets.views(found, rig.cameras), hull)

    def _track(self, tracker: Tracker, observation: Observation, found: FrameSet) -> Estimate:
        period = found.epoch, self._playback.origin_ns(found.stamp_ns)
        if self._period not in (None, period):
            tracker.reset()
        self._period, tracker.settings = period, self.settings
        try:
            return tracker.track(observation)
        except (ArithmeticError, LookupError, ValueError, cv2.error):
            # One frame that a tracker cannot digest must not end a day's capture.
            tracker.reset()
            raise MocapError(f"The tracker failed on a frame, and starts afresh.\n{traceback.format_exc()}") from None

    def _doubt(self, observation: Observation) -> str:
        """Why people may be missing from the estimate."""
        unmasked = self._sets.moving if self._sets.moving and network_for(self.settings) else ()
        names = unmasked if self._method.needs_masks else self._sets.calibration.names
        doubt = self._health.doubt(observation, self._estimate, names)
        return self._watch.verdict[1] if self._watch and self._watch.verdict[0] == ERROR else doubt

    def _publish_clouds(self, header: Header) -> None:
        for name, points in self._estimate.clouds.items():
            if name not in self._clouds:
                self._clouds[name] = self.outlet(PointCloud2, f"mocap/{name}", qos(10))
            if self._clouds[name].get_subscription_count():
                self._clouds[name].publish(cloud_message(points, ("x", "y", "z"), header))

    def _publish_overlay(self, observation: Observation, header: Header) -> None:
        for view in observation.views:
            if view is not None and self.options.overlay_camera in ("", view.camera.name):
                pixels = view.mask if view.image is None else view.image
                assert pixels is not None
                frame = self._sets.calibration.frames.get(view.camera.name) or optical_frame(view.camera.name)
                drawn = draw_people(pixels, view.camera, self._estimate.people)
                self._overlay.publish(drawn, Header(stamp=header.stamp, frame_id=frame))
                return

    def _write(self, observation: Observation, stamp_ns: int) -> None:
        if self._writer:
            estimate = replace(self._estimate, time_s=self._result_clock.time_s(stamp_ns))
            self._writer.write(observation, estimate, self._tracker)

    def _reset(self) -> str:
        if self._tracker is None:
            raise MocapError("There is nothing to reset: too few cameras are calibrated.")
        self._rig = None  # a new tracker also forgets the body that the old one measured
        self._follow_rig()
        return "Tracking starts afresh."

    def _relearn_all(self) -> str:
        count = self._relearn.get_subscription_count()
        if not count:
            raise MocapError("No silhouette node is running.")
        self._relearn.publish(Empty())
        return f"{count} cameras learn their background anew."
