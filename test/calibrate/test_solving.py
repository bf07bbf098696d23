from dataclasses import replace

import numpy as np
import pytest
from calibrate.board_scenes import FLOOR, SYMMETRIC, corners, sighted, worst_errors

from mocap_ros.errors import MocapError
from mocap_ros.rig.calibrate import bundle as adjustment
from mocap_ros.rig.calibrate.board import Board
from mocap_ros.rig.calibrate.detection import Sighting
from mocap_ros.rig.calibrate.placement import UndecidedTurnError
from mocap_ros.rig.calibrate.quality import assess
from mocap_ros.rig.calibrate.solve import calibrate, floor_instant, on_floor
from mocap_ros.simulation.board import BoardRenderer, ring_of_cameras, shown_poses

PLAIN = Board(7, 4, 0.13)
CAMERAS = ring_of_cameras(3)
LENSES = {camera.name: camera for camera in CAMERAS}


def no_pictures(name, instant):
    raise AssertionError("a board that moves needs no help from the floor")


def poses_for(cameras, board, close_ups=8):
    return [FLOOR, *shown_poses(cameras, board, close_ups, shared=4)]


@pytest.mark.parametrize(
    ("fisheye", "distortion"),
    [(False, [0.2, 0.1, 1e-3, 2e-3, 0.02, 0.4, 0.1, 0.01]), (True, [0.03, -0.01, 2e-3, 1e-3])],
)
def test_jacobians_by_finite_differences(fisheye, distortion):
    cameras = [replace(CAMERAS[0], distortion=distortion, fisheye=fisheye)]
    seen = sighted(cameras, PLAIN, [FLOOR]).sightings["cam01"][0]
    sightings = [{0: replace(seen, motion=np.dstack([seen.pixels / 10, seen.pixels]))}]
    bundle = adjustment.Bundle(PLAIN, cameras, sightings, {0: FLOOR}, np.full(1, 1e-3), np.zeros(1))
    problem, state = adjustment._Problem(bundle, [None]), adjustment._State.of(bundle)
    residuals, *jacobians = problem.linearised(state, 0)
    assert np.abs(residuals).max() < 0.3
    for column, step in enumerate(np.eye(25)[:, None] * 1e-6):
        ahead, behind = (problem.linearised(state.moved(s[:, :19], s[:, 19:]), 0)[0] for s in (step, -step))
        assert np.allclose((ahead - behind) / 2e-6, np.dstack(jacobians)[..., column], atol=1e-4)


@pytest.mark.parametrize(
    "board",
    [pytest.param(PLAIN, marks=pytest.mark.slow), SYMMETRIC, pytest.param(Board(6, 6, 0.12), marks=pytest.mark.slow)],
    ids=["plain", "half turns", "quarter turns"],
)
def test_a_chain_of_cameras_of_which_one_alone_sees_the_floor(board):
    cameras = ring_of_cameras(5)
    survey = sighted(cameras, board, poses_for(cameras, board), noise_px=0.02)
    for name in ("cam01", "cam02", "cam04", "cam05"):
        del survey.sightings[name][0]
    assert not set.intersection(*map(set, survey.sightings.values()))
    bundle = calibrate(board, survey, no_pictures)
    assert floor_instant(bundle, [*range(1, 60), 0]) == 0
    shift_mm, angle_deg = worst_errors(on_floor(bundle, 0).cameras, cameras, board)
    assert shift_mm < 5 and angle_deg < 0.1


@pytest.mark.parametrize(
    ("model", "focal_px", "distortion"),
    [
        ("fisheye", 230, [0.03, -0.01, 0, 0]),
        ("rational", 450, [0.5, 0.1, 0, 0, 0, 0.8, 0.2, 0]),
        ("pinhole", 2000, [0.1]),
    ],
)
def test_lenses_from_very_wide_to_long(model, focal_px, distortion):
    camera = replace(ring_of_cameras(1, focal_px=focal_px)[0], distortion=distortion, fisheye=model == "fisheye")
    survey = sighted([camera], PLAIN, shown_poses([camera], PLAIN, close_ups=16))
    (quality,) = assess(calibrate(PLAIN, survey, no_pictures, model))
    assert abs(quality.camera.focal_px / camera.focal_px - 1) < 3 * quality.focal_doubt < 0.01
    assert quality.error_px < 0.075


def test_boards_that_only_ever_face_the_camera_squarely_are_refused():
    camera = replace(CAMERAS[0], distortion=np.zeros(5), rotation=np.diag([1, -1, -1]), translation=[0, 0, 0])
    poses = np.tile(np.eye(4), (4, 1, 1))
    poses[:, :3, 3] = [[0, 0, -2], [0.4, 0, -2.5], [-0.3, 0.3, -2.2], [0, -0.3, -3]]
    with pytest.raises(MocapError, match="focal length of cam01 open"):
        calibrate(PLAIN, sighted([camera], PLAIN, poses), no_pictures)


def test_wrong_sightings_are_left_out_and_given_lenses_are_kept(caplog):
    caplog.set_level("INFO")
    survey = sighted(CAMERAS, PLAIN, poses_for(CAMERAS, PLAIN))
    seen = survey.sightings["cam02"]
    instant = max(set(seen) & set(survey.sightings["cam01"]))
    seen[instant] = replace(seen[instant], pixels=seen[instant].pixels + np.array([25, 0]))
    bundle = on_floor(calibrate(PLAIN, survey, no_pictures, lenses=LENSES), 0, thickness_m=0.02)
    lowered = [
        replace(camera, translation=camera.translation + camera.rotation[:, 2] * 0.02) for camera in bundle.cameras
    ]
    assert worst_errors(lowered, CAMERAS, PLAIN)[0] < 2 and "left out" in caplog.text
    assert np.array_equal(bundle.cameras[1].matrix, CAMERAS[1].matrix)


def test_a_late_camera_is_timed_and_does_no_harm():
    poses, random = poses_for(CAMERAS, PLAIN), np.random.default_rng(0)
    survey = sighted(CAMERAS, PLAIN, poses)
    for instant, pose in enumerate(poses[1:], 1):
        earlier = pose.copy()
        earlier[:3, 3] -= 0.03 * random.normal(0, 0.4, 3)
        if sighting := survey.sightings["cam03"].get(instant):
            lag_px = corners(CAMERAS[2], PLAIN, pose) - corners(CAMERAS[2], PLAIN, earlier)
            survey.sightings["cam03"][instant] = replace(
                sighting, pixels=sighting.pixels - lag_px, motion=lag_px[..., None] * (1 / 0.03, 0)
            )
    bundle = on_floor(calibrate(PLAIN, survey, no_pictures, lenses=LENSES), 0)
    assert np.allclose(bundle.delays_s, [0, 0, 0.03], atol=5e-4) and worst_errors(bundle.cameras, CAMERAS, PLAIN)[0] < 2
    assert "30 ms behind" in "".join(assess(bundle)[2].advice())


def test_cameras_apart_blind_or_far_out_of_step_are_named():
    survey = sighted(CAMERAS, PLAIN, poses_for(CAMERAS, PLAIN))
    seen = survey.sightings["cam03"]
    for changed, words in (
        ({}, "No chessboard of 7x4 inner corners was found in the footage of cam03"),
        ({instant + 1000: each for instant, each in seen.items()}, "one of cam01, cam02 and one of cam03"),
        ({instant + 3: each for instant, each in seen.items()}, "cam03 and the other cameras agree"),
    ):
        survey.sightings["cam03"] = changed
        with pytest.raises(MocapError, match=words):
            calibrate(PLAIN, survey, no_pictures, lenses=LENSES)


@pytest.mark.parametrize("board", [SYMMETRIC, Board(6, 6, 0.12)], ids=["half turns", "quarter turns"])
def test_a_symmetric_board_in_one_place_is_settled_by_the_floor_or_by_the_user(board):
    def pictures(contrast):
        rendered = {c.name: BoardRenderer(c, board, contrast, seed).render(FLOOR) for seed, c in enumerate(CAMERAS)}
        return lambda name, instant: rendered[name]

    survey = sighted(CAMERAS, board, [FLOOR], seed=3)
    bundle = on_floor(calibrate(board, survey, pictures(0.1), lenses=LENSES), 0)
    assert worst_errors(bundle.cameras, CAMERAS, board)[0] < 10
    with pytest.raises(UndecidedTurnError) as undecided:
        calibrate(board, survey, pictures(0.0), lenses=LENSES)
    assert list(undecided.value.pictures) == ["cam02", "cam03"]

    # The user's answer: how far clockwise each camera's first corner is from the first camera's.
    first = {name: board.points[seen[0].ids.argmin()] for name, seen in survey.sightings.items()}
    bearings = {name: np.degrees(np.arctan2(point[1], point[0])) for name, point in first.items()}
    turns_deg = {name: round(bearings[name] - bearings["cam01"]) % 360 for name in ("cam02", "cam03")}
    assert any(turns_deg.values())
    bundle = on_floor(calibrate(board, survey, no_pictures, lenses=LENSES, turns_deg=turns_deg), 0)
    assert worst_errors(bundle.cameras, CAMERAS, board)[0] < 10


def test_a_board_that_lies_with_its_mirror_image_up_still_gives_a_floor_below_the_cameras():
    board, cameras = Board(7, 4, 0.1), ring_of_cameras(2)
    seen = [{0: Sighting.still(np.arange(28), corners(camera, board, np.diag([-1.0, 1, -1, 1])))} for camera in cameras]
    bundle = adjustment.Bundle(board, cameras, seen, {0: np.diag([-1.0, 1, -1, 1])}, np.zeros(2), np.zeros(2))
    assert floor_instant(bundle, [0]) == 0
    np.testing.assert_allclose([c.centre for c in on_floor(bundle, 0).cameras], [c.centre for c in cameras], atol=1e-9)
