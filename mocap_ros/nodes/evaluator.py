"""The evaluator node: tracked joints against the truth, at the images' times."""

import time
from collections import deque
from contextlib import suppress
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseArray
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from mocap_ros.arrays import Array
from mocap_ros.body.joints import JOINT_NAMES, frames_from_joints
from mocap_ros.errors import MocapError
from mocap_ros.evaluation.metrics import LIMB_JOINTS, ROTATION_NAMES, ErrorStatistics, Match, compare_frame
from mocap_ros.formats.transform_tree import TransformTree
from mocap_ros.formats.truth import read_motion
from mocap_ros.nodes.calibration import listen_to_static_tf
from mocap_ros.nodes.markers import truth_markers
from mocap_ros.nodes.messages import joints_message, joints_of, nanoseconds
from mocap_ros.nodes.options import EvaluatorOptions
from mocap_ros.nodes.playback import Playback
from mocap_ros.nodes.stage import OK, WARN, Inlet, Stage, key_values, qos
from mocap_ros.nodes.truth import TruthHistory, truth_frame_names

_TRUTH_WAIT_S = 1.0
_MOST_WAITING = 512


class EvaluatorNode(Stage[EvaluatorOptions]):
    """Takes the truth from a file, from TF frames or from /mocap/truth. Without any, it does no work."""

    def __init__(self, **node_arguments: Any) -> None:
        super().__init__("evaluator", EvaluatorOptions(), **node_arguments)
        options = self.options
        if options.truth and options.truth_frames:
            raise MocapError("The truth is to come from both a file and TF. Give 'truth' or 'truth_frames'.")
        self._motion = read_motion(options.truth) if options.truth else None
        for note in self._motion.notes if self._motion else ():
            self.get_logger().info(note)
        self._history, self._tree, self._statistics = TruthHistory(), TransformTree(), ErrorStatistics()
        self._waiting: deque[tuple[float, PoseArray]] = deque(maxlen=_MOST_WAITING)
        self._errors = self.outlet(DiagnosticArray, "mocap/error", qos(100))
        self._markers = self.outlet(MarkerArray, "mocap/truth_markers", qos(2))
        self._truth = None
        self._estimates: Inlet | None = None
        if options.truth or options.truth_frames:
            self._truth = self.outlet(PoseArray, "mocap/truth", qos(100))
            self._listen_to_tracker()
        else:
            self.listen(PoseArray, "mocap/truth", self._receive_truth, qos(500, reliable=False))
        if options.truth_frames:
            self._frames = truth_frame_names(options.truth_frames)
            self.listen(TFMessage, "/tf", self._receive_tf, qos(500, reliable=False))
        listen_to_static_tf(self, lambda message: self._tree.add(message.transforms))
        self.serve("~/report", lambda: self._statistics.table())
        self.serve("~/reset", self._reset)
        self._playback = Playback(self)
        self._playback.join()

    def work(self) -> bool:
        if not self._waiting:
            return False
        arrival_s, message = self._waiting[0]
        stamp_ns = nanoseconds(message.header.stamp)
        if self._motion is None and not self._history.has_reached(stamp_ns):
            if time.monotonic() - arrival_s < _TRUTH_WAIT_S:
                return False
            self.warn("truth", "No truth arrives for the images' times. Check its source and its clock.")
        self._waiting.popleft()
        try:
            self._compare(dict(enumerate(joints_of(message), 1)), self._truth_at(stamp_ns), message.header)
        except MocapError as error:
            self.warn("joints", str(error))
        return True

    def tick(self, now_s: float) -> None:
        if self._estimates is None and self.count_publishers(self.resolve_topic_name("mocap/truth")):
            self._listen_to_tracker()

    def statuses(self) -> list[Any]:
        figures = self._statistics.summary()
        values = {key: figures[key] for key in ("frames", "coverage", "mpjpe_mm", "mpjpe_std_mm", "rotation_mean_rad")}
        message = "Comparing." if figures["frames"] else "No truth so far."
        return [self.status("errors", OK, message, {key: value for key, value in values.items() if value is not None})]

    def close(self) -> None:
        if self._statistics.frames and self.options.log_report:
            self.get_logger().info(f"Errors against the truth:\n{self._statistics.table()}")

    def _listen_to_tracker(self) -> None:
        self._estimates = self.listen(
            PoseArray, "mocap/joints", lambda message: self._waiting.append((time.monotonic(), message)), qos(100)
        )

    def _truth_at(self, stamp_ns: int) -> dict[int, Array]:
        if self._motion is None:
            return self._history.at(stamp_ns)
        origin_ns = round(self.options.truth_start_s * 1e9) or self._playback.origin_ns(stamp_ns)
        return self._motion.at((stamp_ns - origin_ns) / 1e9)

    def _compare(self, people: dict[int, Array], truth: dict[int, Array], header: Any) -> None:
        matches = compare_frame(people, truth)
        for match in matches:
            self._statistics.add(match.errors)
        if matches and self._errors.get_subscription_count():
            self._errors.publish(DiagnosticArray(header=header, status=[_error_status(match) for match in matches]))
        if self._truth and self._truth.get_subscription_count():
            self._truth.publish(joints_message(((j, frames_from_joints(j)) for j in truth.values()), header))
        if self._markers.get_subscription_count():
            self._markers.publish(truth_markers(truth.values(), header))

    def _receive_truth(self, message: PoseArray) -> None:
        try:
            pose = self._tree.pose(message.header.frame_id or self.options.world_frame, self.options.world_frame)
            people = joints_of(message) @ pose[:3, :3].T + pose[:3, 3]
        except MocapError as error:
            self.warn("truth message", f"The truth on {self.resolve_topic_name('mocap/truth')} is refused. {error}")
            return
        for person, joint in np.ndindex(people.shape[:2]):
            self._history.add(nanoseconds(message.header.stamp), person + 1, joint, people[person, joint])

    def _receive_tf(self, message: TFMessage) -> None:
        self._tree.add(message.transforms)
        stamps_ns = {moved.child_frame_id.lstrip("/"): nanoseconds(moved.header.stamp) for moved in message.transforms}
        for joint, frame in enumerate(self._frames):
            with suppress(MocapError):  # its chain is not whole yet; `work` warns if that lasts
                if moved_ns := [stamps_ns[link] for link in self._tree.ancestry(frame) if link in stamps_ns]:
                    self._history.add(max(moved_ns), 1, joint, self._tree.pose(frame, self.options.world_frame)[:3, 3])

    def _reset(self) -> str:
        self._statistics = ErrorStatistics()
        return "The statistics start afresh."


def _error_status(match: Match) -> DiagnosticStatus:
    name, errors_mm = f"person {match.truth_id}", 1000 * match.errors.position_m
    if match.person_id is None:
        return DiagnosticStatus(level=WARN, name=name, message="Not tracked.")
    limbs_mm = errors_mm[LIMB_JOINTS][np.isfinite(errors_mm[LIMB_JOINTS])]
    values = {"mpjpe_mm": float(limbs_mm.mean()) if len(limbs_mm) else float("nan")}
    values |= {f"{joint}_mm": value for joint, value in zip(JOINT_NAMES, errors_mm.tolist(), strict=True)}
    values |= {f"{j}_rad": value for j, value in zip(ROTATION_NAMES, match.errors.rotation_rad.tolist(), strict=True)}
    return DiagnosticStatus(level=OK, name=name, message=f"{values['mpjpe_mm']:.1f} mm", values=key_values(values))
