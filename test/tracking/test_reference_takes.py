"""The accuracy that users are promised, on the reference takes, by the independent scorer."""

import json
import subprocess
import sys
from itertools import islice

import numpy as np
import pytest

from mocap_ros.cli import main
from mocap_ros.formats.joints_csv import read_joints
from mocap_ros.formats.source import open_recording
from mocap_ros.formats.truth import read_motion
from mocap_ros.offline.pipeline import observations
from mocap_ros.settings import Settings
from mocap_ros.settings._network import NetworkSettings
from mocap_ros.tracking.contour import ContourTracker

slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("take", "flags", "most_mm", "least_pck"),
    [
        ("rendered/walk4", [], 7.6, 0.995),
        pytest.param("real/balance", [], 36, 0.97, marks=slow),
        pytest.param("real/pose2sim_pair", [], 44, 0.94, marks=slow),
        pytest.param("rendered/messy4", [], 11, 0.99, marks=slow),
        pytest.param("rendered/pair6", [], 6.5, 0.995, marks=slow),
        pytest.param("rendered/jog3", ["--refine"], 6, 0.995, marks=slow),
        pytest.param("real/mit_crane", ["--cameras", "cam01,cam03,cam05,cam07"], 37, 0.99, marks=slow),
        pytest.param("real/trento_dribble", [], 60, 0.85, marks=slow),
        pytest.param("real/trento_jump_shot", [], 70, 0.8, marks=slow),
        pytest.param("workplace/cell4", [], 18, 0.98, marks=slow),
        pytest.param("workplace/carry4", [], 22, 0.95, marks=slow),
        pytest.param("workplace/desk4", [], 35, 0.95, marks=slow),
        pytest.param("workplace/coat4", [], 18, 0.97, marks=slow),
        pytest.param("workplace/home3", [], 12, 0.99, marks=slow),
    ],
)
def test_accuracy(shared, network, tmp_path, take, flags, most_mm, least_pck):
    folder = shared / "takes" / take
    assert main(["track", str(folder), "--out", str(tmp_path), *flags]) == 0
    command = [sys.executable, shared / "tools" / "score.py", folder, tmp_path / "joints.csv", "--json"]
    figures = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert figures["mpjpe_mm"] <= most_mm
    assert figures["pck100"] >= least_pck
    assert figures["coverage"] >= 0.99


@pytest.mark.parametrize(
    ("take", "pelvis_m"), [("utrecht_board", (0.8, 1.1)), pytest.param("utrecht_seated", (0.45, 0.75), marks=slow)]
)
def test_a_real_board_or_chair_is_no_second_person(shared, tmp_path, take, pelvis_m):
    assert main(["track", str(shared / "takes" / "real" / take), "--out", str(tmp_path)]) == 0
    (track,) = read_joints(tmp_path).tracks.values()
    assert track.times_s[0] < 1.0
    assert ((pelvis_m[0] < track.joints[:, 0, 2]) & (track.joints[:, 0, 2] < pelvis_m[1])).all()


@pytest.mark.parametrize(
    ("take", "first", "frames"),
    [("dance8", 75, 1), ("box4", 58, 6)],
    ids=["a raised arm beside the face is no head", "legs found in each other's place are exchanged"],
)
def test_hard_starts_from_masks(shared, take, first, frames):
    folder = shared / "takes" / "rendered" / take
    recording, truth = open_recording(folder), read_motion(folder)
    tracker = ContourTracker(recording.rig, Settings(network=NetworkSettings(enabled=False)))
    *_, last = map(tracker.track, islice(observations(recording, Settings(), hull=False), first, first + frames))
    (person,), (true,) = last.people, truth.at(last.time_s).values()
    assert np.linalg.norm(person.joints - true, axis=1).max() < 0.15
