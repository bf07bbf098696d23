"""One live rig with zones, as a planner's own process and the example node see it."""

import json
import math
import sys
from collections import defaultdict
from types import SimpleNamespace

import numpy as np
import pytest

pytest.importorskip("rclpy")
pytest.importorskip("tf2_msgs")

from geometry_msgs.msg import Twist, Vector3
from nodes.drivers import GOOD_M, Drivers, transform
from nodes.lab import ROOT
from tf2_msgs.msg import TFMessage

pytestmark = pytest.mark.slow
PEOPLE, SURFACE, PROXIMITY, TOOL = "/mocap/people", "/mocap/surface", "/mocap/proximity", "/mocap/proximity/tool0"
BODY = "/humans/bodies/p1"
BENCH = np.array([2.5, 0.0, 0.9])
ZONES = {
    "room": {"shape": "box", "size_m": [8, 8, 3], "centre_m": [0, 0, 1.5]},
    "hand": {"centre_m": BENCH.tolist(), "joints": ["left_wrist"]},
    "base": {"shape": "cylinder", "frame": "tool0", "radius_m": 0.3, "height_m": 9},
    "astray": {"frame": "tool_0"},
}


class Robot:
    """Its tool is on TF shortly before and after each image. It goes to and fro at 0.5 m/s, unless it is `held`."""

    def __init__(self, lab):
        self.held, self.is_silent, self._tf = None, False, lab.node.create_publisher(TFMessage, "/tf", 100)

    def at(self, stamp_ns):
        return (
            np.array([0.0, 3.0 + 0.5 * abs(stamp_ns % (4 * 10**9) / 1e9 - 2), 1.0]) if self.held is None else self.held
        )

    def stamp(self, stamp_ns, count):
        for near_ns in () if self.is_silent else (stamp_ns - 20_000_000, stamp_ns + 10_000_000):
            self._tf.publish(TFMessage(transforms=[transform("world", "tool0", np.eye(3), self.at(near_ns), near_ns)]))
        return stamp_ns


class Planner:
    """What the client's process has printed: `heard[topic][stamp_ns]`."""

    def __init__(self, lab):
        self._lab, self._process = lab, lab.start(sys.executable, ROOT / "test/nodes/planner.py")
        self.heard, self.frames, self._read = defaultdict(dict), {}, 0

    def update(self):
        text = self._process.log[self._read :].rpartition("\n")[0]
        self._read += len(text)
        for topic, stamp_ns, frame, value in (json.loads(line) for line in text.split("\n") if line[:2] == '["'):
            self.heard[topic][stamp_ns], self.frames[topic] = value, frame
        return self.heard

    def more(self, count, *topics, condition=lambda *values: True):
        """The next stamps that all these topics share and whose values meet the condition, each with the values."""
        old = set(self.update()[topics[0]])

        def found():
            stamps = sorted(set.intersection(*(set(self.update()[topic]) for topic in topics)) - old)
            rows = [(stamp_ns, *(self.heard[topic][stamp_ns] for topic in topics)) for stamp_ns in stamps]
            return len(rows := [row for row in rows if condition(*row[1:])]) >= count and rows[:count]

        return self._lab.until(found, 0.1)

    def zone(self, name, state, reason=""):
        rows = self.more(1, PROXIMITY, condition=lambda z: z[name]["state"] == state and reason in z[name]["reason"])
        return rows[0][0]


def columns(cloud, *names):
    return np.array([cloud[name] for name in names]).T


@pytest.fixture(scope="module")
def cell(module_lab, film, take):
    lab, robot = module_lab, Robot(module_lab)
    drivers = Drivers(lab, film)
    drivers[0].stamp = robot.stamp
    proximity = {"zones": ZONES, "frames": ["tool0"], "timeout_s": 2}
    graph = lab.run(
        lab.rig_file(drivers.rig_cameras(take), calibration=str(take / "calibration.toml"), proximity=proximity)
    )
    lab.status("proximity: zones")
    was_idle = not lab.node.count_subscribers("/mocap/capsules")
    planner = Planner(lab)
    planner.zone("room", "unknown", "No frame set")
    drivers.start()
    planner.more(5, PEOPLE, condition=lambda people: people["id"])
    return SimpleNamespace(lab=lab, drivers=drivers, robot=robot, graph=graph, planner=planner, was_idle=was_idle)


def test_nothing_is_asked_of_the_tracker_without_a_subscriber(cell):
    assert cell.was_idle and cell.lab.node.count_subscribers("/mocap/capsules") == 1


def test_joints_come_with_the_images_stamp_and_their_velocity_and_error_and_within_the_surface(cell, film):
    true, shown, misses = film.truth.tracks[1].joints, cell.drivers.shown, []
    rows = cell.planner.more(15, PEOPLE, SURFACE, f"{BODY}/position", f"{BODY}/velocity")
    for stamp_ns, people, surface, position, velocity in rows:
        joints, velocities = columns(people, "x", "y", "z"), columns(people, "vx", "vy", "vz")
        assert people["id"] == [1] * 15 and people["joint"] == list(range(15))
        assert people["confidence"] == pytest.approx(1 / (1 + (np.array(people["error"]) / 0.05) ** 2), abs=0.01)
        assert [*position, *velocity] == pytest.approx([*joints[0], *velocities[0]], abs=1e-3)
        before_ns = max(each for each in list(shown) if each < stamp_ns)
        moved = (true[shown[stamp_ns]] - true[shown[before_ns]]) / ((stamp_ns - before_ns) / 1e9)
        misses.append(np.linalg.norm([joints - true[shown[stamp_ns]], velocities - moved, moved], axis=2).mean(axis=1))
        points = columns(surface, "x", "y", "z")
        depths_m = np.linalg.norm(points[:, None] - joints, axis=2).min(axis=0)
        assert list(surface) == ["x", "y", "z"] and (depths_m > np.minimum(people["error"], 0.1)).all()
        assert (points.min(axis=0) < joints.min(axis=0)).all() and (points.max(axis=0) > joints.max(axis=0)).all()
    error_m, error_m_s, speed_m_s = np.median(misses, axis=0)
    assert error_m < GOOD_M and error_m_s < speed_m_s / 2
    assert cell.planner.frames[PEOPLE] == cell.planner.frames[SURFACE] == "world"


def test_zones_in_the_world_and_on_the_robot_have_their_distance_closing_speed_and_state(cell):
    rows = cell.planner.more(15, PROXIMITY, PEOPLE, SURFACE, TOOL, condition=lambda *values: values[-1] > 0)
    misses_m_s = []
    for stamp_ns, zones, people, surface, tool_m in rows:
        assert [zones[name]["state"] for name in ZONES] == ["occupied", "clear", "clear", "unknown"]
        to_bench, velocity = BENCH - columns(people, "x", "y", "z")[5], columns(people, "vx", "vy", "vz")[5]
        assert float(zones["hand"]["distance_m"]) == pytest.approx(np.linalg.norm(to_bench), abs=2e-3)
        closing_m_s = velocity @ to_bench / np.linalg.norm(to_bench)
        assert float(zones["hand"]["closing_m_s"]) == pytest.approx(closing_m_s, abs=2e-3)
        offsets, grown_m = columns(surface, "x", "y", "z") - cell.robot.at(stamp_ns), max(people["error"]) + 0.01
        assert -0.01 < tool_m - np.linalg.norm(offsets, axis=1).min() < grown_m
        assert -0.01 < float(zones["base"]["distance_m"]) + 0.3 - np.hypot(*offsets.T[:2]).min() < grown_m
        tool = cell.robot.at(stamp_ns)
        joint = np.linalg.norm(columns(people, "x", "y", "z") - tool, axis=1).argmin()
        relative = columns(people, "vx", "vy", "vz")[joint] - (tool - cell.robot.at(stamp_ns - 10**8)) * 10
        towards = tool - columns(people, "x", "y", "z")[joint]
        misses_m_s.append(float(zones["tool0"]["closing_m_s"]) - relative @ towards / np.linalg.norm(towards))
    assert np.nanmedian(np.abs(misses_m_s)) < 0.25  # half of the tool's own speed


def test_a_frame_that_is_not_on_tf_is_named_by_its_key(cell):
    words = "rig.yaml: proximity.zones.astray.frame:", "Did you mean 'tool0'?"
    assert cell.lab.until(lambda: cell.graph.lines(*words))
    assert words[0] in cell.lab.status("proximity: zones", lambda status: status["level"] == 2)["message"]


def test_the_example_slows_a_command_near_a_person_and_stops_it_when_the_robots_transform_does(cell, film):
    lab, robot = cell.lab, cell.robot
    example = lab.start(sys.executable, ROOT / "examples/slow_down.py", "--ros-args", "-r", f"distance:={TOOL}")
    commands = lab.collect(Twist, "/cmd_vel", keep=lambda twist: twist.linear.x)
    wishes = lab.node.create_publisher(Twist, "/cmd_vel_in", 1)

    def expect(condition):
        first = len(commands)
        lab.until(lambda: wishes.publish(Twist(linear=Vector3(x=0.8))) or any(map(condition, commands[first:])), 0.05)

    expect(lambda speed: speed == 0.8)
    robot.held = film.truth.tracks[1].joints[10, 0] + [0, 0, 1.9]  # above their path
    expect(lambda speed: 0 < speed < 0.6)
    robot.held = None
    expect(lambda speed: speed == 0.8)
    robot.is_silent = True
    cell.planner.zone("base", "unknown", "proximity.zones.base.frame: The transform from 'world' to 'tool0' is late")
    expect(lambda speed: speed == 0)
    robot.is_silent = False
    expect(lambda speed: speed == 0.8)
    assert example.interrupt() == 0


def test_with_too_few_cameras_none_or_old_stamps_every_zone_is_unknown_and_never_clear(cell):
    drivers, planner = cell.drivers, cell.planner
    working = [driver.stamp for driver in drivers.each]
    for failed, stamp, reason in (
        (drivers[2:], lambda stamp_ns, count: None, "Of no use now: cam03, cam04"),
        (drivers[:], lambda stamp_ns, count: None, "No frame set"),
        (drivers[:], lambda stamp_ns, count: stamp_ns - 60 * 10**9, "s old"),
    ):
        for driver in failed:
            driver.stamp = stamp
        planner.zone("hand", "unknown", reason)
        for _, zones, tool_m in planner.more(4, PROXIMITY, TOOL):
            assert {zone["state"] for zone in zones.values()} == {"unknown"} and math.isnan(tool_m)
    for driver, stamp in zip(drivers.each, working, strict=True):
        driver.stamp = stamp
    planner.zone("room", "occupied")
