import csv
import logging
from pathlib import Path
from xml.etree import ElementTree

import av
import bvhio
import ezc3d
import numpy as np
import pytest
from plyfile import PlyData
from results.figures import OFFSETS, dancer, frames, posed, write_result, y_up
from scipy.spatial.transform import Rotation
from trc import TRCData

from mocap_ros.body.joints import JOINT, JOINT_NAMES
from mocap_ros.body.rotations import axis_vector
from mocap_ros.errors import MocapError
from mocap_ros.evaluation.motion import Track
from mocap_ros.evaluation.overlay import draw_people
from mocap_ros.formats.export.bvh import write_bvh
from mocap_ros.formats.export.c3d import write_c3d
from mocap_ros.formats.recording import Frame, Recording
from mocap_ros.formats.truth import read_motion
from mocap_ros.offline._export import check_export_kinds, existing_exports, export_result, remove_exports
from mocap_ros.offline._hull_export import write_ply
from mocap_ros.rig.camera import Camera
from mocap_ros.rig.rig import Rig
from mocap_ros.rig.volume import Volume
from mocap_ros.settings import Settings
from mocap_ros.tracking.interface import Person
from mocap_ros.vision.hull import Hull

RATE_HZ = 30000 / 1001
NUMBERS = {2: np.delete(np.arange(3, 100), [10, 40, 41, 42]), 5: np.arange(60, 70)}
TRACKS = {person: dancer(numbers / RATE_HZ, seed=person // 5, settling=True) for person, numbers in NUMBERS.items()}
FILES = [(2, "joints"), (5, "joints_p5")]


def camera(name, size, turn=0.0):
    rotation = np.array([[1, 0, 0], [0, 0, -1], [0, 1, 0]]) @ Rotation.from_rotvec([0, 0, turn]).as_matrix()
    matrix = [[size[1], 0, size[0] / 2], [0, size[1], size[1] / 2], [0, 0, 1]]
    return Camera(name, size, matrix, [-0.2, 0, 0, 0], rotation, [0, 0.9, 4])


class Studio(Recording):
    """Three unlike cameras, of which one drops a frame. As masks, they show a box."""

    frame_count, frame_rate_hz = 5, RATE_HZ
    rig = Rig(
        (camera("a", (320, 240)), camera("b", (240, 320), 2), camera("c", (161, 121), 4)),
        Volume((-1, -1, 0), (1, 1, 2)),
    )

    def __init__(self, holds_masks=False):
        self.holds_masks = holds_masks

    def frames(self, camera, size=None):
        width, height = size or self.rig.cameras[camera].size
        pixels = np.full((height, width, 3), 100, np.uint8)
        if self.holds_masks:
            pixels = np.zeros((height, width), np.uint8)
            pixels[height * 3 // 8 : height * 5 // 8, width // 2 - height // 16 : width // 2 + height // 16] = 255
        return (None if (camera, number) == (2, 1) else Frame(number / RATE_HZ, pixels.copy()) for number in range(5))

    def empty_scene(self, camera, size=None):
        return []


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = write_result(tmp_path_factory.mktemp("result") / "é 1", TRACKS)
    assert len(export_result(folder, "trc,c3d,bvh,angles", Studio(), Settings())) == 7
    return folder


def assert_within_a_millimetre(found, expected):
    assert found.shape == expected.shape
    assert np.linalg.norm(found - expected, axis=-1).max() < 0.001


def assert_frames(positions, first, person):
    """The tracked frames are right, and all others are gaps."""
    present = np.flatnonzero(np.isfinite(positions).any(axis=(1, 2)))
    assert (present + first).tolist() == NUMBERS[person].tolist()
    assert_within_a_millimetre(positions[present], TRACKS[person].joints)


@pytest.mark.parametrize(("person", "stem"), FILES)
def test_trc_is_read_back_by_another_library(folder, person, stem):
    data = TRCData()
    data.load(str(folder / f"{stem}.trc"))
    assert (data["Units"], data["Markers"]) == ("m", list(JOINT_NAMES))
    assert data["Time"] == pytest.approx((np.array(data["Frame#"]) - 1) / RATE_HZ, abs=1e-5)
    rows = (folder / f"{stem}.trc").read_text().splitlines()[6:]
    assert {row.count("\t") for row in rows} == {2 + 45}  # without the last tab, OpenSim refuses a row with a gap
    x, up, back = np.array([data[name] for name in JOINT_NAMES]).T
    assert_frames(np.stack([x, -back, up], axis=-1), data["Frame#"][0] - 1, person)


def test_trc_has_a_heading_over_every_cell_as_readers_of_plain_tables_need(folder):
    axes, _, *rows = (line.split("\t") for line in (folder / "joints.trc").read_text().splitlines()[4:])
    assert {len(row) for row in rows} == {len(axes)}  # or pandas, in Pose2Sim, shifts every column
    assert axes[:3] == ["", "", "X1"] and axes[-2:] == ["Z15", ""]


def test_the_opensim_marker_set_has_the_limb_joints_of_the_trc_each_on_its_own_side():
    markers = ElementTree.parse(Path(__file__).parents[2] / "config/opensim_markers.xml").iter("Marker")
    bodies = {marker.get("name"): marker.findtext("socket_parent_frame") for marker in markers}
    assert set(bodies) == set(JOINT_NAMES[3:]) and len(set(bodies.values())) == 12
    assert all(body.endswith(f"_{name[0]}") for name, body in bodies.items())


@pytest.mark.parametrize(("person", "stem"), FILES)
def test_c3d_is_read_back_by_another_library(folder, person, stem):
    data = ezc3d.c3d(str(folder / f"{stem}.c3d"))
    points = data["parameters"]["POINT"]
    assert (points["UNITS"]["value"], points["LABELS"]["value"]) == (["mm"], list(JOINT_NAMES))
    assert points["RATE"]["value"] == pytest.approx([RATE_HZ])
    assert_frames(data["data"]["points"][:3].T / 1000, data["header"]["points"]["first_frame"], person)


def bvh_positions(path, numbers):
    root = bvhio.readAsHierarchy(str(path))
    assert [joint.Name for joint, _, _ in root.layout()] == list(JOINT_NAMES)
    return np.array([[joint.PositionWorld for joint, _, _ in root.loadPose(int(n)).layout()] for n in numbers])


@pytest.mark.parametrize(("person", "stem"), FILES)
def test_bvh_is_read_back_by_another_library_though_bone_lengths_vary(folder, person, stem):
    assert_within_a_millimetre(bvh_positions(folder / f"{stem}.bvh", NUMBERS[person]), y_up(TRACKS[person].joints))
    angles = np.loadtxt((folder / f"{stem}.bvh").read_text().split("Frame Time")[1].splitlines()[1:])
    assert np.abs(np.diff(angles, axis=0)).max() < 45  # the dancer turns past 180 degrees


def test_bvh_rests_in_a_t_pose_and_warns_of_the_gaps_that_it_fills(tmp_path, caplog):
    arms = {"left_shoulder": (np.pi / 2, 0, 0), "right_shoulder": (-np.pi / 2, 0, 0), "pelvis": (0, 0, -np.pi / 2)}
    joints, rotations = (np.stack([part] * 2) for part in posed(arms))
    write_bvh(tmp_path / "a.bvh", Track(np.array([0.1, 0.3]), joints, rotations), 10.0)
    assert "2 of 4 frames" in caplog.text
    channels = np.loadtxt((tmp_path / "a.bvh").read_text().splitlines()[-4:]).reshape(4, 15, 6)
    assert channels[..., 3:] == pytest.approx(0, abs=1e-3)
    assert channels[:, JOINT["left_elbow"], :3] == pytest.approx(np.array([[0.29, 0, 0]] * 4))


@pytest.mark.parametrize("kind", ["trc", "c3d", "bvh"])
def test_an_export_is_its_own_truth(folder, kind):
    track = read_motion(folder / f"joints.{kind}").tracks[1]
    assert_within_a_millimetre(track.joints_at(TRACKS[2].times_s, 1e-4), TRACKS[2].joints)


def test_uneven_frames_are_resampled_with_a_notice(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    write_c3d(tmp_path / "a.c3d", dancer(frames(40, 100) + np.tile([0, 0.004], 20)), 100.0)
    assert "resampled to 100 Hz" in caplog.text
    assert_within_a_millimetre(
        ezc3d.c3d(str(tmp_path / "a.c3d"))["data"]["points"][:3].T / 1000, dancer(frames(40, 100)).joints
    )


@pytest.mark.slow
def test_c3d_keeps_its_times_beyond_sixteen_bits_of_frames(tmp_path):
    track = dancer(frames(4, 100, first=70_000))
    write_c3d(tmp_path / "a.c3d", track, 100.0)
    assert_within_a_millimetre(read_motion(tmp_path / "a.c3d").tracks[1].joints_at(track.times_s, 1e-4), track.joints)


def test_the_angles_pose_the_same_body_by_their_documented_definitions(tmp_path):
    track = dancer(frames(12, 2))
    (path,) = export_result(write_result(tmp_path, {1: track}), ["angles"], Studio(), Settings())
    rows = list(csv.DictReader(path.read_text().splitlines()))
    for row, joints in zip(rows, track.joints, strict=True):

        def turns(part, names, axes, row=row):
            pairs = zip(names.split(), axes.split(), strict=True)
            return [np.radians(float(row[f"{part}_{name}"])) * axis_vector(axis) for name, axis in pairs]

        def cardan(*arguments):
            first, second, third = map(Rotation.from_rotvec, turns(*arguments))
            return (first * second * third).as_rotvec()

        pose = {"pelvis": cardan("pelvis", "left_rotation right_obliquity anterior_tilt", "z x y")}
        pose["neck"] = cardan("trunk", "flexion right_bend left_rotation", "y x z")
        for side, axes in (("left", "-y x -z"), ("right", "-y -x z")):
            pose[f"{side}_hip"] = cardan(f"{side}_hip", "flexion abduction internal_rotation", axes)
            forward, outward, twist = turns(f"{side}_shoulder", "flexion abduction internal_rotation", axes)
            pose[f"{side}_shoulder"] = (
                Rotation.from_rotvec(forward + outward) * Rotation.from_rotvec(twist)
            ).as_rotvec()
            (pose[f"{side}_elbow"],) = turns(f"{side}_elbow", "flexion", "-y")
            (pose[f"{side}_knee"],) = turns(f"{side}_knee", "flexion", "y")
        assert_within_a_millimetre(posed(pose, joints[0], OFFSETS)[0], joints)


def enclosed(path):
    """The vertices of a mesh of squares, and its volume: positive if it is closed and faces outward."""
    mesh = PlyData.read(str(path))
    vertices = np.column_stack([mesh["vertex"][axis] for axis in "xyz"]).astype(float)
    a, b, c, d = vertices[np.stack(mesh["face"]["vertex_indices"])].swapaxes(0, 1)
    return vertices, (a * (np.cross(b, c) + np.cross(c, d))).sum() / 6


def test_ply_is_a_closed_mesh_of_exactly_the_voxels(tmp_path):
    cells = np.argwhere(np.random.default_rng(0).random((6, 7, 8)) < 0.6) - (20, 3, 0)
    points = ((cells + 0.5) * 0.02).astype(np.float32)
    write_ply(tmp_path / "a.ply", Hull(points, 0.02), 0.0)
    vertices, volume = enclosed(tmp_path / "a.ply")
    assert volume == pytest.approx(len(cells) * 0.02**3, rel=1e-4)
    assert_within_a_millimetre(
        np.array([vertices.min(0), vertices.max(0)]), np.array([points.min(0) - 0.01, points.max(0) + 0.01])
    )


@pytest.mark.slow
def test_hulls_and_a_bag_are_exported_from_a_recording_and_removed_again(tmp_path):
    hulls, bag = export_result(write_result(tmp_path, TRACKS), "ply,bag", Studio(holds_masks=True), Settings())
    vertices, volume = enclosed(hulls / "000004.ply")
    assert vertices.mean(axis=0) == pytest.approx([0, 0, 0.9], abs=0.05)
    assert volume == pytest.approx(0.21, rel=0.2)
    assert (bag / "metadata.yaml").is_file()
    remove_exports(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["joints.csv"]


def is_orange(pixels):
    return (pixels[..., 2] > 200) & (pixels[..., 0] < 110)


def test_the_overlay_marks_each_joint_where_the_lens_puts_it():
    view, image, (joints, rotations) = (
        Studio.rig.cameras[0],
        np.full((480, 640), 90, np.uint8),
        posed(root=(1.5, 0, 0.9)),
    )
    behind = Person(2, joints - (0, 4, 0), rotations)
    drawn = draw_people(image, view, [Person(1, joints, rotations), behind, Person(3, joints * np.nan, rotations)])
    x, y = view.resized((640, 480)).project(joints[JOINT["left_wrist"]]).round().astype(int)
    assert is_orange(drawn[y, x])
    assert (drawn[:, :400] == 90).all()
    assert (image == 90).all()


def test_the_video_shows_a_skeleton_in_the_frames_that_have_one(tmp_path):
    (path,) = export_result(write_result(tmp_path, TRACKS), "video", Studio(), Settings())
    with av.open(str(path)) as video:
        pictures = [frame.to_ndarray(format="bgr24") for frame in video.decode(video=0)]
    coloured = [int((np.ptp(picture, axis=2) > 60).sum()) for picture in pictures]
    assert [count > 100 for count in coloured] == [False, False, False, True, True]
    y, x = np.nonzero(np.ptp(pictures[3][:240, :320], axis=2) > 60)
    for pixel in Studio.rig.cameras[0].project(TRACKS[2].joints[0, 3:]):
        assert np.hypot(x - pixel[0], y - pixel[1]).min() < 2


def test_removing_exports_spares_the_users_own_files(tmp_path):
    written = export_result(write_result(tmp_path, TRACKS), "trc", Studio(), Settings())
    for name in ("joints_old.trc", "hull/mine.ply", "hull/000001.ply"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    assert existing_exports(tmp_path) == [*written, tmp_path / "hull/000001.ply"]
    remove_exports(tmp_path)
    assert {path.name for path in tmp_path.rglob("*.*")} == {"joints.csv", "joints_old.trc", "mine.ply"}


def test_a_misspelt_kind_gets_the_nearest_and_nobody_gives_no_file(tmp_path, caplog):
    assert check_export_kinds("TRC, bvh,trc,") == ("trc", "bvh")
    with pytest.raises(MocapError, match="Did you mean 'video'"):
        check_export_kinds("trc,vidoe")
    assert export_result(write_result(tmp_path, {}), "c3d", Studio(), Settings()) == []
    assert "Nobody was tracked" in caplog.text
