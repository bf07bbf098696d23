"""What a planner gets: velocities, expected errors, distances, and their cost. Prints Markdown tables.

    python benchmarks/planning.py                   all of it
    python benchmarks/planning.py --only cost       needs ROS

Errors are over all fifteen joints. True velocities are central differences. The fixed points lie at the height of a
bench, 0.6 m from the middle of the wrists' paths, in eight directions; as in all scores, the first second is left for
acquisition. The cost is this thread's CPU time, with
test/nodes/planner.py as the subscriber to every topic. At 30 Hz the caches are cold.
"""

import argparse
import functools
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from common import print_table, take_folder

from mocap_ros._planning.bodies import ERROR, JOINT_COUNT, VELOCITY, BodyHistory
from mocap_ros._planning.health import Health
from mocap_ros._planning.zones import Zone, ZoneGauge
from mocap_ros.body.joints import JOINT
from mocap_ros.formats.source import open_recording
from mocap_ros.formats.truth import read_motion
from mocap_ros.offline import pipeline
from mocap_ros.settings import Settings
from mocap_ros.tracking.contour import ContourTracker
from mocap_ros.tracking.interface import Observation, View

TAKES = ("rendered/walk4", "rendered/box4", "workplace/cell4", "workplace/carry4", "workplace/desk4")
WRISTS = ("left_wrist", "right_wrist")
ZONES = "proximity: {frames: [tool0], zones: {bench: {shape: box, size_m: [2, 1, 1], centre_m: [2, 0, 0.5]}}}"


@functools.cache
def tracked(take):
    recording = open_recording(take_folder(take))
    return recording.rig, [
        each for each in pipeline.track(recording, ContourTracker(recording.rig, Settings())) if each.people
    ]


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


def accuracy(take):
    estimates, track, history, bodies = tracked(take)[1], read_motion(take_folder(take)).tracks[1], BodyHistory(), []
    for estimate in estimates:
        history.add(estimate.time_s, estimate.people[0])
        bodies.append(history.capsules())
    times_s, joints = np.array([each.time_s for each in estimates]), np.array(bodies)[:, :JOINT_COUNT, 0]
    rows = np.abs(track.times_s - times_s[:, None]).argmin(axis=1)
    true, velocities = track.joints[rows], np.gradient(track.joints, track.times_s, axis=0)[rows]
    backward = np.diff(joints[..., :3], axis=0) / np.diff(times_s)[:, None, None]
    speeds = [
        rms(np.linalg.norm(v - velocities[1:], axis=2)) for v in (joints[1:, :, VELOCITY : VELOCITY + 3], backward)
    ]
    errors_m = np.linalg.norm(joints[..., :3] - true, axis=2)
    errors_m, expected_m = errors_m[np.isfinite(errors_m)], joints[..., ERROR][np.isfinite(errors_m)]
    middle, misses_m = np.nanmean(true[:, [JOINT[name] for name in WRISTS]], axis=(0, 1)), []
    for turn in np.exp(2j * np.pi * np.arange(8) / 8):
        point = float(middle[0] + 0.6 * turn.real), float(middle[1] + 0.6 * turn.imag), 0.9
        for name in WRISTS:
            gauge = ZoneGauge(Zone(centre_m=point, joints=name))
            read_m = [gauge.measure(0.0, body, np.eye(4)).distance_m for body in bodies]
            misses_m.append(read_m - np.linalg.norm(true[:, JOINT[name]] - point, axis=1))
    return [
        take,
        "{:.2f} ({:.2f})".format(*speeds),
        f"{1000 * errors_m.mean():.0f}, {1000 * expected_m.mean():.0f}",
        ", ".join(f"{100 * np.mean(errors_m < factor * expected_m):.0f}" for factor in (1, 2)),
        f"{1000 * rms(np.array(misses_m)[:, times_s >= times_s[0] + 1]):.0f} ({1000 * rms(misses_m):.0f})",
    ]


def cost(stack):
    """Milliseconds a frame set, of the tracker's publishing and of the proximity node."""
    import rclpy
    from tf2_msgs.msg import TFMessage

    from mocap_ros.body.rep155 import Transform
    from mocap_ros.nodes.environment import keep_to_this_computer, prepare_process
    from mocap_ros.nodes.messages import header_message, tf_message
    from mocap_ros.nodes.options import TrackerOptions
    from mocap_ros.nodes.people import PeoplePublisher
    from mocap_ros.nodes.proximity import ProximityNode
    from mocap_ros.nodes.stage import Stage

    rig, estimates = tracked(TAKES[0])
    views = tuple(View(camera, np.zeros(camera.size[::-1], np.uint8)) for camera in rig.cameras)
    (zones := Path(stack.enter_context(tempfile.TemporaryDirectory()), "zones.yaml")).write_text(ZONES)
    keep_to_this_computer()
    prepare_process()
    os.environ.setdefault("ROS_DOMAIN_ID", "86")
    rclpy.init(args=["--ros-args", "-p", f"zones:={zones}"])
    stack.callback(rclpy.shutdown)
    node, proximity = Stage("tracker", TrackerOptions(), polled=True), ProximityNode(polled=True)
    people, health, robot = PeoplePublisher(node), Health(rig.names), rclpy.create_node("robot")
    node.neighbours = [node, proximity]
    arm = robot.create_publisher(TFMessage, "/arm", 10)
    inlet = next(inlet for inlet in proximity.inlets if inlet.subscription.topic_name == "/tf")
    proximity.stop_listening(inlet)  # or the people's own frames, which are not new, would be counted
    proximity._tf._inlet = proximity.listen(TFMessage, "/arm", inlet.callback, inlet.subscription.qos_profile, raw=True)

    def lap(pause_s):
        for estimate in estimates:
            header = header_message(time.time_ns(), "world")
            arm.publish(
                tf_message([Transform("world", "tool0", [estimate.time_s / 8, 1, 1], [0, 0, 0, 1])], header.stamp)
            )
            time.sleep(pause_s)
            began_s = time.thread_time()
            people.publish(estimate, header, health.doubt(Observation(estimate.time_s, views), estimate))
            published_s = time.thread_time()
            for inlet in proximity.inlets:
                if inlet.urgent:
                    inlet.drain()
            proximity.step()
            yield 1000 * (published_s - began_s), 1000 * (time.thread_time() - published_s)

    quiet = {pause_s: np.median(list(lap(pause_s)), axis=0) for pause_s in (1 / 30, 0.0)}
    client = subprocess.Popen(
        [sys.executable, Path(__file__).parents[1] / "test/nodes/planner.py"], stdout=subprocess.DEVNULL
    )
    stack.callback(client.wait)
    stack.callback(client.terminate)
    list(lap(1 / 30))
    assert node.count_subscribers("/mocap/capsules") and node.count_subscribers("/humans/bodies/p1/velocity")
    for name, pause_s in zip(("At 30 Hz", "Back to back"), quiet, strict=True):
        busy = np.median(list(lap(pause_s)), axis=0)
        yield [name, *(f"{ms:.2f} ({idle_ms:.2f})" for ms, idle_ms in zip(busy, quiet[pause_s], strict=True))]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", choices=("accuracy", "cost"))
    only = parser.parse_args().only
    if only != "cost":
        columns = "Velocity m/s (backward difference)", "Mean error, expected mm", "Within 1, 2 expected %"
        print_table(["Take", *columns, "Wrist to a point, mm (with the first second)"], map(accuracy, TAKES))
    if only != "accuracy":
        with ExitStack() as stack:
            print_table(["One person, two zones", "Tracker, ms (unsubscribed)", "Proximity node"], cost(stack))


if __name__ == "__main__":
    main()
