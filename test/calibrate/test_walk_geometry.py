from dataclasses import replace

import cv2
import numpy as np
import pytest
from calibrate.walk_scenes import TIMES_S, bodies, track, unplaced, worst_errors

from mocap_ros.errors import MocapError
from mocap_ros.offline._walk import labels
from mocap_ros.offline._walk.cameras import COUNT, DELAY, Similarity, Station
from mocap_ros.offline._walk.joining import join
from mocap_ros.offline._walk.keypoints import Sightlines, Witness
from mocap_ros.offline._walk.quality import Quality
from mocap_ros.offline._walk.repair import unmoved
from mocap_ros.offline._walk.world import FEET, SOLE_HEIGHTS_M, on_floor
from mocap_ros.rig.framing import swivelled
from mocap_ros.simulation.board import ring_of_cameras

CAMERAS = ring_of_cameras(4)
ENDS_S = [6.0, 6.3, 5.5, 6.9]


def joined(tracks, cameras=CAMERAS):
    stations = [each.station for each in join(unplaced(cameras), tracks, ENDS_S)]
    return [each.camera for each in stations], [each.delay_s for each in stations]


def test_each_number_of_a_camera_moves_its_pixels_as_its_shift_of_the_points_does():
    camera = replace(CAMERAS[1], distortion=np.array([-0.2, 0.04, 0, 0, 0]))
    station, pivot, points = Station(camera, lens_known=False), np.array([0.2, 0, 1]), bodies([1.0])[1][0]
    shifts = station.shifts(pivot, points, np.zeros_like(points))
    for number, step in enumerate(1e-6 * np.eye(COUNT)[:DELAY]):
        moved = station.stepped(pivot, step).camera.project(points) - camera.project(points)
        shifted = camera.project(points + shifts @ step) - camera.project(points)
        assert np.abs(moved).max() > 0
        np.testing.assert_allclose(shifted, moved, atol=(0.03 if number == 6 else 0.01) * np.abs(moved).max())


def test_a_keypoint_that_one_camera_sees_stays_on_the_body_although_that_view_misjudges_the_distance():
    times_s = TIMES_S[:5]
    first, second = (track(camera, times_s=times_s) for camera in CAMERAS[:2])
    first, second.visibility[:, 2] = replace(first, lifted_m=0.7 * first.lifted_m), 0
    points = Sightlines([Witness(Station(CAMERAS[0]), first), Witness(Station(CAMERAS[1]), second)], times_s).points()
    assert np.linalg.norm(points - bodies(times_s)[1], axis=2).max() < 0.25


def test_cameras_started_seconds_apart_with_swapped_sides_a_bystander_and_a_partial_view():
    delays_s = [0.0, -1.93, 0.62, 1.21]
    tracks = [[track(camera, delay_s)] for camera, delay_s in zip(CAMERAS, delays_s, strict=True)]
    own, swapped = tracks[1][0], np.arange(len(TIMES_S)) % 3 == 0
    tracks[1] = [labels.merged([labels.from_behind(own[swapped]), own[~swapped]])]
    tracks[1][0] = tracks[1][0][np.argsort(tracks[1][0].times_s)]
    tracks[2].insert(0, track(CAMERAS[2], pace=0.02, shift_m=(0.5, 0.8, 0)))
    tracks[3] = [tracks[3][0][np.arange(25, 50)]]
    cameras, found_s = joined(tracks)
    assert found_s == pytest.approx(delays_s, abs=0.01)
    turn_deg, shift_mm = worst_errors(cameras, CAMERAS)
    assert turn_deg < 0.5 and shift_mm < 30


def test_two_cameras_that_face_each_other_one_of_which_takes_the_back_for_the_front():
    pair = [CAMERAS[0], CAMERAS[2]]
    cameras, found_s = joined([[track(pair[0])], [labels.from_behind(track(pair[1], 0.4))]], pair)
    assert found_s[1] == pytest.approx(0.4, abs=0.01)
    relative = cameras[1].rotation @ cameras[0].rotation.T @ pair[0].rotation @ pair[1].rotation.T
    assert np.degrees(np.linalg.norm(cv2.Rodrigues(relative)[0])) < 1


@pytest.mark.parametrize(
    ("third", "message"),
    [
        (lambda: labels.in_mirror(track(CAMERAS[2]), 640), "cam03 fits the rest only as a mirror image"),
        (lambda: track(CAMERAS[2], pace=2.3), "cam03 matches that of no other camera.*--cameras cam01,cam02\\."),
    ],
    ids=["mirrored", "another walk"],
)
def test_a_camera_that_does_not_belong_is_named(third, message):
    with pytest.raises(MocapError, match=message):
        joined([[track(CAMERAS[0])], [track(CAMERAS[1])], [third()]], CAMERAS[:3])


def test_the_floor_is_under_the_soles_although_the_feet_are_often_in_flight():
    spheres = bodies(TIMES_S)[0]
    spheres[:, FEET, 2] += SOLE_HEIGHTS_M
    spheres[::3, :, 2] += np.linspace(0.03, 0.15, 20)[:, None]
    tilted = Similarity(cv2.Rodrigues(np.array([0.06, -0.04, 1.0]))[0], np.array([1.0, 2, 5]))
    spheres[..., :3] = tilted.points(spheres[..., :3])
    floor, doubt_rad = on_floor(spheres, tilted.points(CAMERAS[0].centre), 1.0)
    both = tilted.then(floor)
    assert np.degrees(np.arccos(both.rotation[2, 2])) < 0.1 and abs(both.shift[2]) < 0.003 and doubt_rad < 0.01
    assert both.points(CAMERAS[0].centre)[0] == pytest.approx(0, abs=1e-6)


def test_a_step_or_two_leave_the_tilt_in_doubt_and_the_body_holds_it():
    spheres = bodies(np.linspace(0, 0.8, 40))[0]
    tilted = Similarity(cv2.Rodrigues(np.array([0.06, -0.04, 0]))[0], np.zeros(3))
    spheres[..., :3] = tilted.points(spheres[..., :3])
    floor, doubt_rad = on_floor(spheres, CAMERAS[0].centre, 1.0)
    assert np.arccos(tilted.then(floor).rotation[2, 2]) < doubt_rad and np.degrees(doubt_rad) > 0.8


@pytest.mark.parametrize(("count", "bumped"), [(4, []), (4, [0]), (4, [1, 2]), (3, [2]), (2, [1])])
def test_the_cameras_that_were_not_bumped_give_the_earlier_world(count, bumped):
    cameras, points = CAMERAS[:count], bodies(TIMES_S[::6])[1].reshape(-1, 3)
    in_millimetres = Similarity(cv2.Rodrigues(np.array([0, 0, 2.0]))[0], np.array([300.0, -500, 0]), 1e3)
    found = [swivelled(each, (0.5 * c, 2.0, 0)) if c in bumped else each for c, each in enumerate(cameras)]
    doubts = [Quality(100, 0.002, 0.5, 0.003, 0.01, 0.0)] * count
    kept, world, _ = unmoved(list(map(in_millimetres.camera, cameras)), found, doubts, points)
    assert kept == [c for c in range(count) if c not in bumped and count > 2]
    assert np.abs(world.points(points) - in_millimetres.points(points)).max() < 5
