"""A live rig whose drivers misbehave. The tests share one graph, which has to survive them all."""

import time

import cv2
import numpy as np
import pytest

pytest.importorskip("rclpy")
pytest.importorskip("tf2_msgs")

from nodes.drivers import Drivers, image
from nodes.lab import stamp_of
from rcl_interfaces.msg import Log
from sensor_msgs.msg import Image

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def rig(module_lab, film, take):
    drivers = Drivers(module_lab, film).start()
    rig_file = module_lab.rig_file(drivers.rig_cameras(take), calibration=str(take / "calibration.toml"))
    return module_lab, drivers, module_lab.run(rig_file)


@pytest.fixture
def lab(rig):
    return rig[0]


@pytest.fixture
def graph(rig):
    return rig[2]


@pytest.fixture
def drivers(rig):
    drivers = rig[1]
    drivers.expect_poses(2)
    yield drivers
    drivers.rate_hz, drivers.pictures = 10.0, None
    for driver in drivers.each:
        driver.encode, driver.stamp = image, lambda stamp_ns, count: stamp_ns


def test_a_camera_that_dies_is_named_while_the_others_carry_on_and_it_returns(lab, graph, drivers):
    warnings = lab.collect(Log, "/rosout", True, keep=lambda entry: (entry.msg, len(drivers.tf)))
    lab.until(lambda: warnings)
    drivers[1].stamp, poses_before = lambda stamp_ns, count: None, len(drivers.tf)
    poses_then = lab.until(lambda: [poses for text, poses in warnings if "Camera 'cam02' is silent" in text])[-1]
    assert poses_then - poses_before <= 2 * drivers.rate_hz  # two seconds, on the rig's own clock
    assert lab.status("tracker: cam02", lambda status: status["age_s"] > 2)["level"] == 3
    assert len(graph.lines("[WARN]", "cam02", "silent")) == len(graph.lines("[WARN]", "cam02", "have stopped")) == 1
    drivers.expect_poses()
    drivers[1].stamp = lambda stamp_ns, count: stamp_ns
    lab.status("tracker: cam02", lambda status: status["level"] == 0)
    assert lab.until(lambda: graph.lines("Camera 'cam02' is back"))  # by another node, at its next tick


def test_repeated_and_swapped_stamps_cost_only_their_frames(lab, graph, drivers):
    drivers[0].stamp = lambda stamp_ns, count: stamp_ns - 10**8 * (count % 5 == 0)
    drivers[2].stamp = lambda stamp_ns, count: stamp_ns + 10**8 * {0: 1, 1: -1}.get(count % 6, 0)
    stamps_ns = [stamp_of(message) for message in lab.more(drivers.tf, 15)]
    assert stamps_ns == sorted(set(stamps_ns))
    drivers.expect_poses(2)
    assert len(lab.until(lambda: graph.lines("/driver/cam01/image_raw repeat their stamp"))) == 1


def test_zero_stamps_become_the_time_of_arrival(lab, graph, drivers):
    for driver in drivers.each:
        driver.stamp = lambda stamp_ns, count: 0
    lab.until(lambda: graph.lines("/driver/cam04/image_raw have no stamp"))
    before_ns = time.time_ns()
    lab.until(lambda: stamp_of(drivers.tf[-1]) > before_ns)
    drivers.expect_poses()
    assert len(graph.lines("/driver/cam04/image_raw have no stamp")) == 1


def test_a_camera_400_ms_off_is_reported_as_such_and_corrected_by_its_offset(lab, graph, drivers):
    drivers[3].stamp = lambda stamp_ns, count: stamp_ns - 4 * 10**8
    status = lab.status("tracker: cam04", lambda status: status["level"] == 1 and abs(status["skew_ms"] + 400) < 30)
    assert "behind the others" in status["message"] and graph.lines("Camera 'cam04' is", "ms behind the others")
    advice = lab.status("tracker: cam04", lambda status: "sync.offsets_s" in status["message"])["message"]
    assert float(advice.split(" add ")[1].split()[0]) == pytest.approx(0.4, abs=0.03)
    drivers.expect_poses()
    assert lab.set_parameter("/tracker", "sync.offsets_s", [0.0, 0.0, 0.0, 0.4]).successful
    lab.status("tracker: cam04", lambda status: status["level"] == 0 and abs(status["skew_ms"]) < 50)
    assert lab.set_parameter("/tracker", "sync.offsets_s", [0, 0, 0, 0]).successful


def test_a_camera_at_half_the_rate_does_not_halve_the_poses(lab, drivers):
    drivers[2].stamp = lambda stamp_ns, count: None if count % 2 else stamp_ns
    lab.until(lambda: np.diff([stamp_of(message) for message in lab.more(drivers.tf, 8)]).max() < 1.5e8)
    drivers.expect_poses()


def test_a_covered_camera_is_reported_as_such_and_not_waited_for(lab, drivers):
    drivers[1].encode = lambda pixels: image(np.zeros_like(pixels))
    assert lab.status("tracker: cam02", lambda status: "covered" in status["message"])["rate_hz"] > 0
    drivers.expect_poses()
    drivers[1].encode = image
    lab.status("tracker: cam02", lambda status: status["level"] == 0 and status["foreground_share"] > 0)


def truncated(pixels):
    message = image(pixels)
    message.data = message.data[:1000]
    return message


@pytest.mark.parametrize(
    ("camera", "encode", "words"),
    [
        (0, truncated, "1000 bytes"),
        (1, lambda pixels: image(pixels, "hologram"), "'hologram' is unknown"),
        (2, lambda pixels: image(np.ascontiguousarray(pixels[:100])), "320x100"),
    ],
)
def test_bad_images_give_one_warning_and_the_others_carry_on(lab, graph, drivers, camera, encode, words):
    name = f"cam0{camera + 1}/silhouette: images"
    drivers[camera].encode = encode
    lab.status(name, lambda status: status["refused_frames"] >= 5 and words in status["message"])
    drivers.expect_poses(2)
    assert len(graph.lines("[WARN]", words)) == 1


def test_a_change_of_resolution_gives_one_warning_and_keeps_the_background(lab, graph, drivers):
    masks = lab.collect(Image, "/cam04/silhouette", keep=lambda mask: (mask.width, np.count_nonzero(mask.data)))
    drivers[3].encode = lambda pixels: image(cv2.resize(pixels, (640, 480), interpolation=cv2.INTER_NEAREST))
    lab.until(lambda: graph.lines("from 320x240 to 640x480"))
    assert all(width == 320 and 500 < pixels < 15000 for width, pixels in lab.more(masks, 8))
    assert len(graph.lines("have changed from")) == 1


def test_three_times_too_much_input_is_dropped_and_counted_and_nothing_grows(lab, graph, drivers):
    def dropped():
        tracker, camera = lab.status("tracker: tracking"), lab.status("cam01/silhouette: images")
        return tracker["dropped_frames"] + camera["dropped_frames"] + camera["lost_frames"]

    def latency_ms():
        """Over three seconds."""
        return np.median(
            [lab.status("tracker: tracking", lambda s: "latency_ms" in s)["latency_ms"] for _ in range(15)]
        )

    before = dropped()
    drivers.rate_hz = 3000 / lab.status("tracker: tracking", lambda s: s["people"])["processing_ms"]
    lab.until(lambda: dropped() > before + 100)
    frames = lab.status("tracker: tracking")["frames"]
    lab.status("tracker: tracking", lambda status: status["frames"] > frames + 30)  # the latency is a median of 60
    early_ms, early_mb, early_drops = latency_ms(), graph.memory_mb, dropped()
    late_ms = latency_ms()
    assert dropped() > early_drops
    assert late_ms < 2 * early_ms + 300  # a queue that kept the excess would add two seconds in each three
    assert graph.memory_mb < early_mb + 100  # and hundreds of megabytes in each second
    drivers.rate_hz = 10.0
    drivers.expect_poses()


def test_backgrounds_are_relearned_saved_and_loaded(lab, drivers, take):
    def share(condition):
        return lab.status("cam01/silhouette: images", lambda status: condition(status["foreground_share"]))

    path = lab.folder / "saved" / "cam01.npz"
    assert ".npz" in lab.call("/cam01/silhouette/save_background").message
    assert lab.set_parameter("/cam01/silhouette", "background", str(path)).successful
    assert not lab.call("/cam01/silhouette/load_background").success
    assert lab.call("/cam01/silhouette/save_background").success and path.exists()
    drivers.pictures = [np.random.default_rng(0).integers(0, 255, (240, 320, 3), np.uint8)] * 4
    share(lambda value: not 0 <= value < 0.2)
    assert lab.call("/mocap/relearn_background").message.startswith("4 cameras")
    share(lambda value: value == 0)
    drivers.pictures = None
    assert lab.call("/cam01/silhouette/load_background").success
    share(lambda value: 0.005 < value < 0.2)
