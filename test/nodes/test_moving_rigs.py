"""Cameras that move on /tf, and people who are there from the start. Neither has a background."""

import cv2
import numpy as np
import pytest

pytest.importorskip("rclpy")
pytest.importorskip("tf2_msgs")

from nodes.conftest import Film
from nodes.drivers import GOOD_M, NAMES, Drivers, image, transform
from nodes.lab import joints_on_tf, stamp_of
from scipy.spatial.transform import Rotation
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from mocap_ros.formats.camera_info import optical_pose
from mocap_ros.formats.source import open_recording
from mocap_ros.formats.truth import read_motion
from mocap_ros.nodes.stage import qos
from mocap_ros.simulation.scene import Scene
from mocap_ros.simulation.take import write_take

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("network")]
SKEW_NS = 30_000_000


def run_without_backgrounds(lab, drivers, **more):
    return lab.run(lab.rig_file({name: {"topic": t} for name, t in zip(NAMES, drivers.topics, strict=False)}, **more))


class PanningHead:
    """Turns a driver's pictures, and says so on /tf before and after each stamp, but never at it."""

    def __init__(self, lab, driver, camera):
        self.is_silent, self._camera, self._tf = False, camera, lab.node.create_publisher(TFMessage, "/tf", 100)
        self._mount, driver.frame_id = driver.frame_id, f"{camera.name}_head"
        driver.stamp, driver.encode, driver.info.d = self._stamp, self._encode, [0.0] * 5

    def _aim(self, stamp_ns):
        return Rotation.from_euler("y", 0.12 * np.sin(stamp_ns / 4e8)).as_matrix()

    def _stamp(self, stamp_ns, count):
        self._stamp_ns = stamp_ns
        for near_ns in () if self.is_silent else (stamp_ns - SKEW_NS, stamp_ns + SKEW_NS):
            turn = transform(self._mount, f"{self._camera.name}_head", self._aim(near_ns), np.zeros(3), near_ns)
            self._tf.publish(TFMessage(transforms=[turn]))
        return stamp_ns

    def _encode(self, pixels):
        camera = self._camera
        lens = camera.matrix, camera.distortion, self._aim(self._stamp_ns).T, camera.matrix, camera.size
        maps = cv2.initUndistortRectifyMap(*lens, cv2.CV_32FC1)
        return image(cv2.remap(pixels, *maps, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE))


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("drive") / "take"
    scene = Scene(duration_s=2, frame_rate_hz=10, size=(480, 360), cameras=2, motion="arms", drive_m_s=0.8)
    write_take(folder, scene)
    return folder


def test_somebody_who_stands_in_the_room_from_the_start_keeps_one_id_when_they_walk_off(lab, film, take):
    drivers = Drivers(lab, film)
    drivers.pictures = [images[0] for images in film.images]
    drivers.start()
    run_without_backgrounds(lab, drivers, calibration=str(take / "calibration.toml"))
    lab.status("cam04/silhouette: images", lambda status: status["foreground_share"] == 0)  # they are background now
    standing = lab.more(drivers.tf, 5)[-1]
    assert np.linalg.norm(joints_on_tf(standing) - film.truth.tracks[1].joints[0], axis=1).mean() < GOOD_M
    lab.until(lambda: drivers.shown[max(list(drivers.shown))] == 0, 0.005)
    drivers.pictures = None
    lab.more(drivers.tf, 20)
    drivers.expect_poses()
    assert {frame.child_frame_id.rpartition("_")[2] for each in drivers.tf for frame in each.transforms} == {"p1"}


def test_panning_cameras_track_beside_fixed_ones_and_a_transform_that_stops_costs_its_view_alone(lab, film):
    drivers = Drivers(lab, film)
    drivers.publish_poses()
    heads = [PanningHead(lab, drivers[index], film.cameras[index]) for index in (0, 1)]
    drivers.start()
    graph = run_without_backgrounds(lab, drivers)
    drivers.expect_poses(10)
    for name in NAMES[:2]:
        lab.status(
            f"tracker: {name}", lambda status: "poses that TF gives" in status["message"] and status["trust"] > 0.5
        )
        lab.status(f"{name}/silhouette: images", lambda status: "no background" in status["message"])
    lab.status("cam03/silhouette: images", lambda status: status["message"] == "Running.")
    heads[0].is_silent = True
    lab.until(lambda: graph.lines("Camera 'cam01' has no pose", "from 'cam01_lens' to 'cam01_head' is late"))
    drivers.expect_poses()
    assert lab.status("tracker: cam01")["level"] == 1
    heads[0].is_silent = False
    lab.status("tracker: cam01", lambda status: status["level"] == 0)
    assert len(graph.lines("Ready to track")) == 1


def test_two_cameras_on_a_base_that_drives_past_track_and_take_the_volume_along(lab, drive):
    recording = open_recording(drive / "bag")
    frames = [list(recording.frames(index)) for index in range(2)]
    film = Film(recording.rig.cameras, [[frame.pixels for frame in own] for own in frames], read_motion(drive))
    drivers = Drivers(lab, film, [f"/{name}/image_raw" for name in NAMES[:2]], (True, True))
    mounts = [transform("base", f"{each.name}_lens", each.rotation.T, each.centre) for each in film.cameras]
    static, odometry = (
        lab.node.create_publisher(TFMessage, t, qos(9, latched=t != "/tf")) for t in ("/tf_static", "/tf")
    )
    static.publish(TFMessage(transforms=mounts))

    def after_the_first_image(stamp_ns, count):
        pose = optical_pose(frames[0][drivers.shown[stamp_ns]].camera) @ np.linalg.inv(optical_pose(film.cameras[0]))
        odometry.publish(TFMessage(transforms=[transform("world", "base", pose[:3, :3], pose[:3, 3], stamp_ns)]))
        return stamp_ns

    drivers[1].stamp = after_the_first_image
    volumes = lab.collect(MarkerArray, "/mocap/rig", latched=True, keep=lambda rig: rig.markers[1].points[0].x)
    drivers.start()
    run_without_backgrounds(lab, drivers)
    drivers.expect_poses(15)
    lab.until(lambda: np.ptp(volumes) > 0.8)


def test_a_bag_of_moving_cameras_plays_to_the_joints_of_track(lab, drive, tracked):
    on_tf = lab.collect(TFMessage, "/tf")
    graph = lab.run(drive / "bag", "--lock-step")
    assert graph.wait() == 0, graph.log
    offline = list(tracked(drive / "bag").values())
    assert len(offline) > 15
    live = [joints_on_tf(each) for each in on_tf if each.transforms[0].child_frame_id == "body_p1"]
    np.testing.assert_allclose(live, offline, atol=1e-3)
    assert len({stamp_of(each) for each in on_tf if each.transforms[0].child_frame_id == "cam02_optical"}) == 20
