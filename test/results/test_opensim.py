import importlib.util
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from results.figures import dancer, frames, with_landmarks, write_result, y_up
from trc import TRCData

from mocap_ros.body._landmarks import POINT
from mocap_ros.body.joints import LIMBS
from mocap_ros.cli import main
from mocap_ros.formats.truth import read_motion

PARTS = ("Shoulder", "Elbow", "Wrist", "Hip", "Knee", "Ankle", "Heel", "BigToe", "SmallToe")
NEEDED = {"Hip", "midHip", "Neck", "Head", "Nose", *(side + part for side in "RL" for part in PARTS)}


def exported(folder, track):
    assert main(["export", str(write_result(folder, {1: track})), "--to", "opensim"]) == 0
    (trc := TRCData()).load(folder / "joints_opensim.trc")
    return trc


def test_the_markers_are_those_that_pose2sim_and_opencap_read(tmp_path, caplog):
    track = with_landmarks(dancer(frames(5)))
    trc = exported(tmp_path, track)
    assert set(trc["Markers"]) == NEEDED
    for marker, point in (("RBigToe", "right_big_toe"), ("LKnee", "left_knee"), ("Nose", "nose")):
        assert np.array(trc[marker]) == pytest.approx(y_up(track.points[:, POINT[point]]), abs=1e-4)
    assert np.array(trc["Hip"]) == pytest.approx(np.add(trc["LHip"], trc["RHip"]) / 2, abs=1e-4)
    assert np.linalg.norm(np.subtract(trc["Head"], trc["Nose"]), axis=1) == pytest.approx(0.18, abs=0.02)
    assert (tmp_path / "joints_opensim.trc").read_text().splitlines()[3].endswith("\t\t\t")
    assert not caplog.text


def test_a_result_without_landmarks_gets_average_ones_and_a_warning(tmp_path, caplog):
    trc = exported(tmp_path, dancer(frames(5)))
    assert np.linalg.norm(np.subtract(trc["LHeel"], trc["LBigToe"]), axis=1) == pytest.approx(0.21, abs=0.02)
    assert "average body" in caplog.text


def storage(path):
    return np.genfromtxt(path.read_text().partition("endheader\n")[2].splitlines(), names=True)


@pytest.mark.slow
@pytest.mark.skipif(not importlib.util.find_spec("opensim"), reason="opensim is not installed")
def test_opensim_scales_legs_to_a_walk_and_finds_the_true_knee_angles(shared, network, tmp_path):
    take = shared / "takes/rendered/walk4"
    assert main(["track", str(take), "--out", str(tmp_path), "--export", "opensim"]) == 0
    program = Path(__file__).with_name("opensim_legs.py")
    subprocess.run([sys.executable, program, "joints_opensim.trc"], cwd=tmp_path, check=True)
    assert np.sqrt(np.mean(storage(tmp_path / "legs_ik_marker_errors.sto")["marker_error_RMS"] ** 2)) < 0.02
    solved, truth = storage(tmp_path / "ik.mot"), read_motion(take / "truth.csv").tracks[1].joints
    for side, limb in (("L", "left_leg"), ("R", "right_leg")):
        thigh, shank = (
            bone / np.linalg.norm(bone, axis=1)[:, None]
            for bone in np.diff(truth[:, LIMBS[limb]], axis=1).swapaxes(0, 1)
        )
        errors_deg = solved[f"{side}knee_coord_0"] - np.degrees(np.arccos((thigh * shank).sum(axis=1)))
        assert np.sqrt(np.mean(errors_deg**2)) < 4
