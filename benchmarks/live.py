"""The live ROS graph: poses, latency, CPU and memory. Prints a Markdown table.

    python benchmarks/live.py                          every set-up, 20 s each
    python benchmarks/live.py TAKE --only 30hz --no-background     a room in use, switched on with somebody in it
    python benchmarks/live.py --only 60hz              60 Hz on one core
    python benchmarks/live.py --only 30hz --seconds 1200       memory over 20 minutes
    python benchmarks/live.py --only agreement         `mocap-ros run` against `mocap-ros track`
    python benchmarks/live.py --only network           bandwidth; needs the right to make network namespaces

This process plays the cameras' drivers from memory and listens to /tf. The graph runs in other processes, and only
their CPU time and memory count. Latency runs from an image's stamp to the arrival of /tf here.
"""

import argparse
import gc
import itertools
import os
import signal
import struct
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import rclpy
import yaml
from rclpy.serialization import deserialize_message, serialize_message
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import Image, PointCloud2, TimeReference
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from mocap_ros.formats.source import open_recording
from mocap_ros.formats.truth import read_motion
from mocap_ros.methods.registry import tracker_class
from mocap_ros.nodes.bridge import image_message
from mocap_ros.nodes.environment import keep_to_this_computer, prepare_process
from mocap_ros.nodes.messages import nanoseconds
from mocap_ros.nodes.stage import qos
from mocap_ros.nodes.wiring import Request, wire
from mocap_ros.offline import pipeline
from mocap_ros.settings import Settings

SETUPS = {
    "30hz": "30 Hz, one process",
    "separate": "30 Hz, a process for each node",
    "60hz": "60 Hz, one process on one core",
    "180hz": "180 Hz, one process on one core",
    "take": "`mocap-ros run TAKE --loop`, decoding included",
}
FRAMES_IN_MEMORY = 150
SETTLING_S = 3.0
STAMP = struct.Struct("<iI")  # follows the four bytes that open a serialised message
TICKS_PER_S = os.sysconf("SC_CLK_TCK")


class Cameras(threading.Thread):
    """Publishes a take's frames forwards and backwards, so that the motion never jumps."""

    def __init__(self, node, frames, names, rate_hz):
        super().__init__(daemon=True)
        self.stop, self._frames, self._rate_hz = threading.Event(), frames, rate_hz
        self.frame_at = {}  # by stamp
        self._publishers = [node.create_publisher(Image, f"/{name}/image_raw", qos(10)) for name in names]

    def run(self):
        last, due_s = len(self._frames) - 1, time.monotonic()
        for index in itertools.cycle([*range(last), *range(last, 0, -1)]):
            due_s += 1 / self._rate_hz
            if self.stop.wait(max(0.0, due_s - time.monotonic())):
                return
            self.frame_at[stamp_ns := time.time_ns()] = index
            stamp = STAMP.pack(*divmod(stamp_ns, 10**9))
            for publisher, data in zip(self._publishers, self._frames[index], strict=True):
                publisher.publish(b"".join([data[:4], stamp, memoryview(data)[12:]]))


def cpu_s(processes):
    stats = [Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split() for process in processes]
    return sum(int(stat[11]) + int(stat[12]) for stat in stats) / TICKS_PER_S


def memory_mb(processes):
    """Private memory. DDS's shared segment is of a fixed size, but is touched bit by bit."""
    statuses = [Path(f"/proc/{process.pid}/status").read_text() for process in processes]
    return sum(int(status.split("RssAnon:")[1].split()[0]) for status in statuses) / 1024


def start(stack, command, **options):
    process = subprocess.Popen([str(word) for word in command], stdout=sys.stderr, **options)
    stack.callback(process.wait)
    stack.callback(process.send_signal, signal.SIGINT)
    return process


def write_rig(folder, take, names, has_background, send_images=False, **more):
    cameras = {
        name: {"background": str(next(take.glob(f"background/{name}.*")))} if has_background else {} for name in names
    }
    for name, camera in cameras.items():
        camera |= {key: value.format(name=name) for key, value in more.items()}
    path = folder / "rig.yaml"
    path.write_text(
        yaml.safe_dump({"calibration": str(take / "calibration.toml"), "cameras": cameras, "send_images": send_images})
    )
    return path


def start_graph(stack, setup, take, names, has_background, folder):
    run = [sys.executable, "-m", "mocap_ros", "run"]
    if setup == "take":
        return [start(stack, [*run, take, "--loop"])]
    rig = write_rig(folder, take, names, has_background, topic="/{name}/image_raw")
    if setup == "separate":
        graph = wire(Request(str(rig)))
        arguments = graph.ros_arguments(folder)
        return [start(stack, [sys.executable, "-m", "mocap_ros.nodes.main", s.word, *arguments]) for s in graph.nodes]
    one_core = ["taskset", "-c", max(os.sched_getaffinity(0))] if setup != "30hz" else []
    return [start(stack, [*one_core, *run, rig])]


def errors_mm(take, rate_hz, frame_at, messages):
    """The mean error of the limb joints in each message on /tf whose frame has a truth."""
    from nodes.lab import joints_on_tf, stamp_of

    truth = read_motion(take)
    for message in (deserialize_message(data, TFMessage) for data in messages):
        for true in truth.at(frame_at[stamp_of(message)] / rate_hz).values():
            errors = np.linalg.norm(joints_on_tf(message) - true, axis=1)[3:]
            if np.isfinite(errors).any():
                yield 1000 * np.nanmean(errors)


def measure(setup, take, recording, frames, seconds, has_background):
    names, arrivals, messages = recording.rig.names, [], []
    rate_hz = {"60hz": 60, "180hz": 180}.get(setup, 30)

    def receive(data):
        whole_s, part_ns = STAMP.unpack_from(data, 8)  # after the length of the list of transforms
        arrivals.append((whole_s * 10**9 + part_ns, time.time_ns()))
        messages.append(data)

    def spin(duration_s, done=lambda: False):
        end_s = time.monotonic() + duration_s
        while time.monotonic() < end_s and not done():
            if any(process.poll() is not None for process in graph):
                sys.exit("The graph has stopped.")
            executor.spin_once(0.1)

    with ExitStack() as stack:
        node, executor = rclpy.create_node("benchmark"), rclpy.executors.SingleThreadedExecutor()
        stack.callback(node.destroy_node)
        executor.add_node(node)
        node.create_subscription(TFMessage, "/tf", receive, 100, raw=True)
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        graph = start_graph(stack, setup, take, names, has_background, folder)
        if setup != "take":
            cameras = Cameras(node, frames, names, rate_hz)
            cameras.start()
            stack.callback(cameras.join)
            stack.callback(cameras.stop.set)
        spin(600, lambda: arrivals)
        spin(SETTLING_S)
        first_ns, first_cpu_s, memories_mb = time.time_ns(), cpu_s(graph), []
        for _ in range(40):
            spin(seconds / 40)
            memories_mb.append(memory_mb(graph))
        last_ns, used_s = time.time_ns(), cpu_s(graph) - first_cpu_s
        spin(1.5)
    elapsed_s = (last_ns - first_ns) / 1e9
    sent = elapsed_s * recording.frame_rate_hz
    sent = sent if setup == "take" else sum(first_ns <= stamp_ns < last_ns for stamp_ns in cameras.frame_at)
    latencies_ms = [(arrival - stamp) / 1e6 for stamp, arrival in arrivals if first_ns <= stamp < last_ns] or [np.nan]
    median_ms, worst_ms = np.percentile(latencies_ms, [50, 99])
    errors = [] if setup == "take" else list(errors_mm(take, recording.frame_rate_hz, cameras.frame_at, messages))
    early_mb, late_mb = np.median(memories_mb[4:12]), np.median(memories_mb[-8:])
    return (
        f"| {SETUPS[setup]} | {sent / elapsed_s:.1f} | {min(100.0, 100 * len(latencies_ms) / sent):.1f} % "
        f"| {median_ms:.1f} | {worst_ms:.1f} | {used_s / elapsed_s:.2f} | {early_mb:.0f}, {late_mb:.0f} "
        f"| {np.mean(errors or [np.nan]):.1f} |"
    )


def measure_agreement(take, recording):
    """One real-time `mocap-ros run TAKE`, heard best effort on every kind of topic, against `mocap-ros track`."""
    from nodes.lab import joints_on_tf, stamp_of

    estimates = pipeline.track(recording, tracker_class("contour")(recording.rig, Settings()))
    offline = {estimate.time_s: estimate.people[0].joints for estimate in estimates if estimate.people}
    node, first = rclpy.create_node("benchmark"), recording.rig.names[0]
    kinds = {f"/{first}/image_raw": Image, f"/{first}/silhouette": Image, "/mocap/hull": PointCloud2}
    arrivals_s, on_tf, laps = {topic: [] for topic in [*kinds, "/tf"]}, [], []
    for topic, kind in (kinds | {"/tf": TFMessage}).items():
        note = arrivals_s[topic].append
        node.create_subscription(kind, topic, lambda _, note=note: note(time.monotonic()), qos(30, False), raw=True)
    node.create_subscription(TFMessage, "/tf", on_tf.append, 100)
    node.create_subscription(TimeReference, "/mocap/playback", laps.append, qos(1, latched=True))
    with ExitStack() as stack:
        stack.callback(node.destroy_node)
        graph = start(stack, [sys.executable, "-m", "mocap_ros", "run", take])
        while graph.poll() is None:
            rclpy.spin_once(node, timeout_sec=0.1)
    live = {(stamp_of(message) - nanoseconds(laps[0].time_ref)) / 1e9: joints_on_tf(message) for message in on_tf}
    print("\n| Topic | Messages | Hz |\n| --- | --- | --- |")
    for topic, times_s in arrivals_s.items():
        print(f"| `{topic}` | {len(times_s)} of {recording.frame_count} | {(len(times_s) - 1) / np.ptp(times_s):.1f} |")
    gaps_m = [np.linalg.norm(live[time_s] - offline[time_s], axis=1).max() for time_s in live.keys() & offline.keys()]
    print(f"\n/tf has {len(gaps_m)} of the {len(offline)} poses of `track`, within {1000 * max(gaps_m):.3f} mm.")


def measure_network(take, names, seconds, has_background, send_images):
    """All cameras on one host and the tracker on another: what crosses the cable, headers and discovery included."""
    from nodes.network import Host, connect, why_no_network

    if reason := why_no_network():
        return print(f"\nThe network was not measured: {reason}.")
    print(f"\nsend_images: {send_images}")
    print("\n| Packets lost | Frames with a pose | kbit/s for each camera |\n| --- | --- | --- |")
    with ExitStack() as stack:
        desk, wall = stack.enter_context(closing(Host())), stack.enter_context(closing(Host()))
        connect(desk, wall)
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        rig = write_rig(
            folder,
            take,
            names,
            has_background,
            source=f"{take}/videos/{{name}}.mp4",
            host="wall",
            send_images=send_images,
        )
        run = [sys.executable, "-m", "mocap_ros", "run", rig, "--loop"]
        cable = os.environ | {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET"}  # the namespaces reach nothing else
        start(stack, [*desk.prefix, *run, "--out", folder], env=cable)
        start(stack, [*wall.prefix, *run, "--host", "wall"], env=cable)

        def rows():
            return (folder / "joints.csv").read_text().count("\n") if (folder / "joints.csv").exists() else 0

        deadline_s = time.monotonic() + 600
        while rows() < 30 and time.monotonic() < deadline_s:
            time.sleep(0.2)
        for percent in (0, 10):
            desk.lose_packets(percent)
            first_rows, first_bytes = rows(), wall.bytes_sent
            time.sleep(seconds)
            share, kbit = (rows() - first_rows) / (30 * seconds), (wall.bytes_sent - first_bytes) / 125
            print(f"| {percent} % | {min(100.0, 100 * share):.1f} % | {kbit / seconds / len(names):.0f} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    usual = Path(os.environ.get("MOCAP_SHARED", "../shared"), "takes", "rendered", "walk4")
    parser.add_argument("take", nargs="?", type=Path, default=usual, help="a take at 30 Hz with truth.csv")
    parser.add_argument("--no-background", dest="background", action="store_false", help="give the rig no empty scene")
    parser.add_argument("--seconds", type=float, default=20.0, help="the length of each measurement")
    everything = [*SETUPS, "agreement", "network"]
    parser.add_argument("--only", nargs="+", choices=everything, default=everything)
    arguments = parser.parse_args()
    sys.path.insert(0, str(Path(__file__).parents[1] / "test"))  # for its two hosts, and its own reading of /tf
    take = arguments.take.absolute()
    recording = open_recording(take)
    keep_to_this_computer()
    prepare_process()
    os.environ.setdefault("ROS_DOMAIN_ID", "87")
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    if setups := [setup for setup in arguments.only if setup in SETUPS]:
        streams = [recording.frames(index) for index in range(len(recording.rig.cameras))]
        frames = [
            [serialize_message(image_message(frame.pixels, Header())) for frame in frame_set]
            for frame_set in itertools.islice(zip(*streams, strict=True), FRAMES_IN_MEMORY)
        ]
        gc.freeze()
        print("| Set-up | Sets a second | With a pose | Median ms | 99th percentile ms | Cores | MB early, late | mm |")
        print("|" + " --- |" * 8)
        for setup in setups:
            print(measure(setup, take, recording, frames, arguments.seconds, arguments.background), flush=True)
    if "agreement" in arguments.only:
        measure_agreement(take, recording)
    rclpy.shutdown()
    for send_images in (False, True) if "network" in arguments.only else ():
        measure_network(take, recording.rig.names, arguments.seconds, arguments.background, send_images)


if __name__ == "__main__":
    main()
