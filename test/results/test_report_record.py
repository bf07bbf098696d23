"""What the report keeps of a run, and that none of it grows with the run's length."""

import base64
import json
import logging
import tracemalloc
from dataclasses import replace

import cv2
import numpy as np
import pytest
from results.figures import dancer, filmed, frames, page_data, write_result

from mocap_ros.body.joints import JOINT
from mocap_ros.errors import MocapError
from mocap_ros.evaluation import _digest, _pictures
from mocap_ros.evaluation._record import MOST_WARNINGS, RunRecord, WarningLog
from mocap_ros.evaluation.motion import Motion
from mocap_ros.evaluation.report import write_report, write_report_in_pieces
from mocap_ros.formats import joints_csv
from mocap_ros.formats.joints_csv import read_joints, read_joints_in_pieces
from mocap_ros.settings.input import InputSettings
from mocap_ros.tracking.interface import Estimate, Observation, View


@pytest.fixture(scope="module")
def result():
    track = dancer(frames(150))
    track.confidence[30:36, JOINT["left_wrist"]] = [0.4, 0.3, 0.1, 0.2, 0.3, 0.4]
    track.confidence[120, JOINT["right_knee"]] = 0.25
    return Motion({1: track})


def figures_of(folder):
    return json.loads((folder / "report.json").read_text())


def test_a_wrong_camera_is_warned_of_and_corrections_are_listed(tmp_path, result):
    settings = InputSettings(delays_s="CAM_1=0.1", corrections_deg="cam01=0 3 4", mirrored="cam02")
    write_report(tmp_path, result, run=replace(filmed(result), settings=settings, warnings=["Said before."]))
    figures = figures_of(tmp_path)
    right, wrong = figures["run"]["cameras"]
    assert (right["agreement"], right["trust"], wrong["trust"]) == (1.0, 1.0, pytest.approx(0.5))
    assert wrong["agreement"] < 0.3
    assert (right["delay_s"], right["turn_deg"], wrong["delay_s"]) == (0.1, 5.0, 0.0)
    assert figures["warnings"][0] == "Said before."
    assert ["cam02" in text for text in figures["warnings"]] == [False, True]
    assert [text.split(":")[0] for text in figures["corrections"]] == ["cam01", "cam01", "cam02"]
    assert figures["people"][0]["doubtful"]["left_wrist"] == pytest.approx(6 / 150)


def test_skeletons_lie_on_the_person_in_every_picture_and_stills_are_the_worst_moments(tmp_path, result):
    footage = page_data(write_report(tmp_path, result, run=filmed(result)))["footage"]
    assert len(footage["film"]) == 15
    worst = [(still["time_s"], still["joint"], still["confidence"]) for still in footage["stills"][:2]]
    assert worst == [(1.0667, "left_wrist", 0.1), (4.0, "right_knee", 0.25)]
    for shot in (*footage["film"], *footage["stills"]):
        picture = shot["pictures"][0]
        image = cv2.imdecode(np.frombuffer(base64.b64decode(picture["jpeg"]), np.uint8), cv2.IMREAD_GRAYSCALE)
        x, y = np.reshape(picture["people"][0]["points"][:30], (15, 2)).T // 2
        assert (image[y, x] > 150).all()
        assert image.mean() < 100
        corners = np.reshape(max(picture["outlines"], key=len), (-1, 2))
        assert np.abs(corners.min(axis=0) - [x.min(), y.min()]).max() < 10


def test_pictures_outlast_a_new_report_unless_they_are_left_out(tmp_path, result):
    stored = read_joints(write_result(tmp_path, result.tracks))
    first = page_data(write_report(tmp_path, stored, run=filmed(result)))
    again = page_data(write_report(tmp_path, stored, truth=result))
    assert (again["footage"], again["warnings"]) == (first["footage"], first["warnings"])
    for run in (None, filmed(result, pictures=False)):
        page = write_report(tmp_path / "bare", stored, run=run, pictures=run is not None)
        assert page_data(page)["footage"] == {"film": [], "stills": []}
        assert page_data(page)["warnings"] == first["warnings"]


def test_pictures_of_noise_stay_within_their_bytes_and_evenly_spaced(result):
    noise = np.random.default_rng(0).integers(0, 256, (240, 320, 3), np.uint8)
    views = [View(camera.resized((320, 240)), noise[..., 0] & 128, noise) for camera in filmed(Motion()).cameras]
    record = RunRecord()
    for time_s in range(120):
        record.add(Observation(time_s, tuple(views)), Estimate(time_s, result.people_at(0.0)))
    times_s = [time_s for time_s, _ in record.film.shots]
    size = sum(len(json.dumps(each.drawn({}), separators=",:")) for _, shot in record.film.shots for each in shot)
    assert _pictures.FILM_BYTES / 3 < size <= _pictures.FILM_BYTES
    assert len(set(np.diff(times_s))) == 1
    assert times_s[-1] > 100


def test_warnings_are_kept_once_and_only_so_many(caplog):
    logger = logging.getLogger("mocap_ros.anywhere")
    with WarningLog() as log:
        for number in (0, 0, *range(MOST_WARNINGS + 3)):
            logger.warning("fault %d", number)
    logger.warning("afterwards")
    assert log.messages[:2] == ["fault 0", "fault 1"]
    assert log.messages[MOST_WARNINGS:] == ["3 further warnings are only in the log."]
    assert "fault 1" in caplog.text


@pytest.mark.parametrize("edit", [lambda lines: lines, lambda lines: [*lines[:50], "\n", *lines[:49:-1]]])
def test_pieces_give_the_report_of_the_whole_file_even_if_it_was_edited(tmp_path, monkeypatch, edit):
    monkeypatch.setattr(joints_csv, "_PIECE_ROWS", 7)
    monkeypatch.setattr(_digest, "MAX_POSES", 20)
    path = write_result(tmp_path, {1: dancer(frames(50)), 3: dancer(frames(40, first=21), seed=1)}) / "joints.csv"
    path.write_text("".join(edit(path.read_text().splitlines(keepends=True))))
    whole = page_data(write_report(tmp_path / "whole", read_joints(path)))
    write_report_in_pieces(tmp_path / "pieces", read_joints_in_pieces(path))
    pieces = page_data(tmp_path / "pieces/report.html")
    assert (pieces["playback"], pieces["doubts"], pieces["tracked_frames"]) == (whole["playback"], whole["doubts"], 61)
    assert pieces["people"][1]["distance_to_parent_mm"] == pytest.approx(whole["people"][1]["distance_to_parent_mm"])
    path.write_text(path.read_text() + path.read_text().splitlines(keepends=True)[-1])
    with pytest.raises(MocapError, match="same time"):
        list(read_joints_in_pieces(path))


def test_memory_does_not_grow_with_the_length(tmp_path, monkeypatch):
    monkeypatch.setattr(_digest, "MAX_POSES", 300)
    header, row = (write_result(tmp_path, {1: dancer([0.0])}) / "joints.csv").read_text().splitlines(keepends=True)

    def peak_bytes(count):
        (tmp_path / "joints.csv").write_text(header + "".join(f"{t:.6f}{row[8:]}" for t in frames(count)))
        tracemalloc.start()
        try:
            assert write_report_in_pieces(tmp_path, read_joints_in_pieces(tmp_path))["tracked_frames"] == count
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak_bytes(9000) < 1.15 * peak_bytes(1500)
