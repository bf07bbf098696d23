"""Cameras on one computer and the tracker on another."""

import sys
from contextlib import closing

import numpy as np
import pytest

pytest.importorskip("rclpy")
pytest.importorskip("tf2_msgs")

from nodes.drivers import GOOD_M, NAMES
from nodes.lab import ROOT
from nodes.network import Host, connect, why_no_network

from mocap_ros.formats.joints_csv import read_joints


def start_a_node(lab, host, **variables):
    command = [sys.executable, ROOT / "libexec" / "camera", "--ros-args", "-p", "source:=/dev/video-none"]
    node = lab.start(*host.prefix, *command, **variables)
    lab.until(lambda: node.lines("gives no pictures"))
    return node


@pytest.mark.slow
def test_under_ros_localhost_only_our_profile_sends_nothing_to_the_network(lab):
    """Humble leaves a profile's transports as they are, and so does a later ROS with the range SUBNET."""
    if reason := why_no_network():
        pytest.skip(reason)
    own = str(ROOT / "mocap_ros" / "nodes" / "fastdds.xml")
    cases = [{"ROS_LOCALHOST_ONLY": "1"}, {"ROS_LOCALHOST_ONLY": "1", "FASTRTPS_DEFAULT_PROFILES_FILE": own}, {}]
    with closing(Host()) as desk, closing(Host()) as wall:
        connect(desk, wall)
        desk.count_datagrams()
        for variables in cases:
            assert start_a_node(lab, wall, ROS_AUTOMATIC_DISCOVERY_RANGE="SUBNET", **variables).interrupt() == 0
            assert (desk.packets_lost == 0) == bool(variables)


@pytest.mark.slow
def test_a_node_fits_into_dockers_shared_memory(lab):
    if reason := why_no_network():
        pytest.skip(reason)
    with closing(Host()) as container:
        container.do("mount -o remount,size=64m /dev/shm")
        node = start_a_node(lab, container)
        sizes = [int(size) for size in container.do("find /dev/shm -type f -printf %s\\n").stdout.split()]
        assert node.interrupt() == 0
    assert max(sizes) > 30e6 and "raise --shm-size" in node.log and "Error" not in node.log


@pytest.mark.slow
def test_only_compressed_masks_cross_the_network_and_lost_packets_are_survived(lab, take, film):
    if reason := why_no_network():
        pytest.skip(reason)
    cameras = {
        name: {"source": f"{take}/videos/{name}.mp4", "background": f"{take}/background/{name}.mp4", "host": "wall"}
        for name in NAMES
    }
    rig_file, result = lab.rig_file(cameras, calibration=str(take / "calibration.toml")), lab.folder / "result"

    def rows():
        return (result / "joints.csv").read_text().count("\n") if (result / "joints.csv").exists() else 0

    def wait_for_rows(count):
        first = rows()
        lab.until(lambda: rows() >= first + count)

    with closing(Host()) as desk, closing(Host()) as wall:
        connect(desk, wall)
        command = [sys.executable, "-m", "mocap_ros", "run", rig_file, "--loop"]
        subnet = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET"}  # which, in these namespaces, is the cable alone
        tracker = lab.start(*desk.prefix, *command, "--out", result, **subnet)
        lab.until(lambda: tracker.lines("Ready to track"))
        cameras = lab.start(*wall.prefix, *command, "--host", "wall", **subnet)
        wait_for_rows(5)
        sent, first = wall.bytes_sent, rows()
        wait_for_rows(30)
        bytes_sent = wall.bytes_sent - sent
        desk.lose_packets(10)
        lossless = rows()
        wait_for_rows(60)
        assert desk.packets_lost > 0
        assert cameras.interrupt() == tracker.interrupt() == 0
    track = read_joints(result).tracks
    times_s, joints = (np.concatenate([getattr(t, part) for t in track.values()]) for part in ("times_s", "joints"))
    frames = 10 * np.ptp(np.sort(times_s)[first - 2 : lossless - 1])
    assert bytes_sent / frames / len(NAMES) < 3000  # a raw mask has 76800, and a JPEG about 15000
    true = film.truth.tracks[1].joints
    errors_m = np.linalg.norm(joints[np.argsort(times_s)][lossless:, None] - true, axis=3).mean(axis=2).min(axis=1)
    assert np.median(errors_m) < GOOD_M
