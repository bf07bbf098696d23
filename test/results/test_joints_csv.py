import csv
import resource
import signal

import numpy as np
import pytest
from results.figures import dancer, frames, posed, write_result

from mocap_ros.errors import MocapError
from mocap_ros.evaluation.motion import Motion
from mocap_ros.formats.joints_csv import JointsWriter, read_joints
from mocap_ros.tracking.interface import Estimate, Person

ROW_END = ",1" + "," * 39 + "\n"  # the format's version, and no landmarks


def test_everything_comes_back_with_gaps_and_several_people(tmp_path):
    tracks = {1: dancer(np.delete(frames(20), [5, 6]), settling=True), 7: dancer(frames(6, first=10), seed=1)}
    found = read_joints(write_result(tmp_path, tracks))
    assert list(found.tracks) == [1, 7]
    for person, track in tracks.items():
        for name in ("times_s", "joints", "rotations", "confidence", "fit"):
            assert getattr(found.tracks[person], name) == pytest.approx(getattr(track, name), abs=3e-5)


def test_nobody_gives_no_row_and_an_unknown_figure_an_empty_cell(tmp_path):
    with JointsWriter(tmp_path / "joints.csv") as writer:
        writer.write(Estimate(0.0))
        assert read_joints(tmp_path).tracks == {}
        writer.write(Estimate(0.5, (Person(2, *posed()),)))
    (row,) = csv.DictReader((tmp_path / "joints.csv").read_text().splitlines())
    assert list(row)[:6] == ["time", "person", "pelvis_x", "pelvis_y", "pelvis_z", "neck_x"]
    assert list(row)[46:48] == ["right_ankle_z", "pelvis_confidence"]
    assert [row[name] for name in ("time", "person", "fit", "head_confidence", "format_version")] == [
        "0.500000",
        "2",
        "",
        "",
        "1",
    ]


def test_an_earlier_result_is_kept_unless_overwriting_is_asked_for(tmp_path):
    path = write_result(tmp_path, {1: dancer(frames(2))}) / "joints.csv"
    with pytest.raises(MocapError, match="earlier result"):
        JointsWriter(path)
    assert len(read_joints(path).times_s) == 2
    JointsWriter(path, overwrite=True).close()
    assert read_joints(path).tracks == {}


def test_a_disk_that_fills_in_mid_row_leaves_whole_frames(tmp_path):
    estimates = list(Motion({1: dancer(frames(9)), 2: dancer(frames(9), seed=1)}).estimates())
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (9000, limits[1]))
    try:
        with pytest.raises(MocapError, match="rows so far are whole"), JointsWriter(tmp_path / "joints.csv") as writer:
            for estimate in estimates:
                writer.write(estimate)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert (tmp_path / "joints.csv").read_text().endswith(ROW_END)
    assert [len(track.times_s) for track in read_joints(tmp_path).tracks.values()] == [3, 3]


def test_a_newer_format_is_refused_and_a_cut_last_line_left_out(tmp_path):
    path = write_result(tmp_path, {1: dancer(frames(3))}) / "joints.csv"
    text = path.read_text()
    path.write_text(text[:-700])
    assert len(read_joints(path).times_s) == 2
    path.write_text(text.replace(ROW_END, ROW_END.replace("1", "2")))
    with pytest.raises(MocapError, match="Update mocap_ros"):
        read_joints(path)
