import re
from dataclasses import replace

import cv2
import numpy as np
import pytest
from calibrate.board_scenes import FLOOR, SYMMETRIC, corners, needs_aruco

from mocap_ros.cli import main
from mocap_ros.rig.calibrate.board import Board
from mocap_ros.rig.calibrate.detection import find_board, recognised, with_motion
from mocap_ros.simulation.board import BoardRenderer, ring_of_cameras, shown_poses

CAMERA = ring_of_cameras(1)[0]


def close_up(board, quarters=0, shift_m=0.0):
    move = np.eye(4)
    move[:3, :3], move[0, 3] = cv2.Rodrigues(np.array([0, 0, quarters * np.pi / 2]))[0], shift_m
    pose = shown_poses([CAMERA], board, close_ups=1)[0]
    pose[:3, 3] = CAMERA.centre + CAMERA.rotation[2] * np.linalg.norm(pose[:3, 3] - CAMERA.centre)
    return pose @ move


def error_px(sighting, board, pose):
    true = corners(CAMERA, board, pose)
    return min(np.sqrt(((true[turn[sighting.ids]] - sighting.pixels) ** 2).sum(axis=1).mean()) for turn in board.turns)


@pytest.mark.parametrize(("columns", "rows", "turns"), [(7, 4, 1), (8, 6, 2), (5, 5, 2), (6, 6, 4)])
def test_the_print_decides_the_first_corner_as_far_as_it_can(columns, rows, turns):
    board = Board(columns, rows, 0.1)
    renderer = BoardRenderer(CAMERA, board)
    assert len(board.turns) == turns
    for quarters in (1, 2):
        pose = close_up(board, quarters)
        assert error_px(find_board(renderer.render(pose), board), board, pose) < 0.03


def test_a_small_oblique_board_on_the_floor_with_blooming_white():
    picture = BoardRenderer(CAMERA, SYMMETRIC).render(FLOOR)
    overexposed = cv2.convertScaleAbs(cv2.GaussianBlur(picture, (0, 0), 0.8), alpha=1.5)
    assert error_px(find_board(overexposed, SYMMETRIC), SYMMETRIC, FLOOR) < 0.06


def test_a_thumb_on_a_corner_costs_that_corner_only():
    pose = close_up(SYMMETRIC)
    picture = BoardRenderer(CAMERA, SYMMETRIC).render(pose)
    x, y = corners(CAMERA, SYMMETRIC, pose)[20].astype(int).tolist()
    sighting = find_board(cv2.circle(picture, (x + 6, y + 6), 5, 128, -1), SYMMETRIC)
    assert len(sighting.ids) >= 47 and error_px(sighting, SYMMETRIC, pose) < 0.08


@pytest.mark.slow
def test_part_of_a_larger_chessboard_is_not_taken_for_the_board():
    picture = BoardRenderer(CAMERA, SYMMETRIC).render(close_up(SYMMETRIC))
    assert find_board(picture, Board(7, 6, 0.115)) is None
    assert find_board(picture, Board(6, 4, 0.115)) is None


def test_an_accelerating_board_is_followed_between_frames_but_not_across_a_cut():
    def pose_at(time_s):
        return close_up(SYMMETRIC, 0, 0.3 * time_s + 2 * time_s**2)

    renderer = BoardRenderer(CAMERA, SYMMETRIC)
    frames = {time_s: renderer.render(pose_at(time_s)) for time_s in (-0.1, 0, 0.1)}
    sighting = find_board(now := frames.pop(0), SYMMETRIC)
    moving = with_motion(SYMMETRIC, sighting, now, frames)
    assert error_px(moving.later(0.02).later(-0.06), SYMMETRIC, pose_at(-0.04)) < 0.05
    assert with_motion(SYMMETRIC, sighting, now, {0.1: renderer.render(FLOOR)}) is None


@needs_aruco
def test_a_charuco_board_half_out_of_the_picture_and_upside_down():
    board = Board(8, 5, 0.1, "5x5_100", 0.7)
    pose = close_up(board, 2, shift_m=1.0)
    sighting = find_board(BoardRenderer(CAMERA, board).render(pose), board)
    assert 10 < len(sighting.ids) < 30 and error_px(sighting, board, pose) < 0.04


def opencvs_own_print(squares, legacy):
    markers, size = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_4X4_50), tuple(80 * side for side in squares)
    if not hasattr(cv2.aruco, "CharucoDetector"):
        if legacy:
            pytest.skip("this OpenCV cannot draw the older layout")
        return cv2.aruco.CharucoBoard_create(*squares, 1.0, 0.75, markers).draw(size)
    drawn = cv2.aruco.CharucoBoard(squares, 1.0, 0.75, markers)
    drawn.setLegacyPattern(legacy)
    return drawn.generateImage(size)


@needs_aruco
@pytest.mark.parametrize(("squares", "legacy"), [((7, 5), False), ((5, 6), False), ((5, 6), True), ((5, 3), False)])
def test_opencvs_own_charuco_prints_in_both_layouts(squares, legacy):
    board = Board(squares[0] - 1, squares[1] - 1, 0.1, "DICT_4X4_250")
    picture = np.pad(opencvs_own_print(squares, legacy), 80, constant_values=255)
    sighting = find_board(picture, board)
    assert len(sighting.ids) == len(board.grid)
    assert np.abs(sighting.pixels - ((board.grid + 2) * 80 - 0.5)).max() < 0.02
    assert find_board(picture, Board(board.rows, board.columns, 0.1, "4x4_50")) is None


@pytest.mark.parametrize(
    ("flags", "dictionary"),
    [
        ("--chessboard 5x4", ""),
        pytest.param("--charuco 6x5 --dictionary 5x5_50", "5x5_50", marks=needs_aruco),
    ],
)
def test_the_printed_board_is_found_at_its_true_size(tmp_path, flags, dictionary):
    board = Board(5, 4, 0.03, dictionary)
    for suffix in ("png", "pdf"):
        assert main(["calibrate", *flags.split(), "--square-mm", "30", "--print", str(tmp_path / f"b.{suffix}")]) == 0
    picture = cv2.imread(str(tmp_path / "b.png"), cv2.IMREAD_GRAYSCALE)
    width_pt = float(re.search(rb"/MediaBox \[ 0 0 ([0-9.]+)", (tmp_path / "b.pdf").read_bytes())[1])
    pixels = find_board(picture, board).pixels
    millimetres = (pixels - pixels[0]) / picture.shape[1] * width_pt / 72 * 25.4
    assert np.abs(millimetres - board.grid * 30).max() < 0.05


@needs_aruco
def test_the_dictionary_inversion_and_a_mirror_image_on_the_back_are_recognised():
    printed = Board(4, 3, 0.15, "6x6_100")
    pose = close_up(printed)
    picture = 255 - BoardRenderer(CAMERA, printed).render(pose)
    board = recognised(Board(3, 4, 0.15, "4x4_250"), [np.full_like(picture, 90), picture])
    assert board == Board(4, 3, 0.15, "6x6_1000", inverted=True)
    assert error_px(find_board(picture, board), board, pose) < 0.1
    back = find_board(cv2.flip(picture, 1), board)
    assert error_px(replace(back, pixels=(CAMERA.size[0] - 1, 0) + back.pixels * (-1, 1)), board, pose) < 0.1
