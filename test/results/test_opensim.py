import importlib.util
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from results.figures import dancer, frames, with_landmarks, write_result, y_up
from trc import TRCData

from benchmarks.landmarks import pose2sim_distances_mm, stance_travels_mm
from mocap_ros.body._landmarks import POINT
from mocap_ros.body.joints import LIMBS
from mocap_ros.cli import main
from mocap_ros.formats.joints_csv import read_joints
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


def test_a_gap_is_kept_and_warned_of(tmp_path, caplog):
    times_s = np.delete(frames(9), [3, 4])
    assert main(["export", str(write_result(tmp_path, {1: with_landmarks(dancer(times_s))})), "--to", "opensim"]) == 0
    rows = (tmp_path / "joints_opensim.trc").read_text().splitlines()[6:]
    assert [len(row.split()) > 2 for row in rows] == [True] * 3 + [False] * 2 + [True] * 4
    assert "2 of 9 frames" in caplog.text


def storage(path):
    return np.genfromtxt(path.read_text().partition("endheader\n")[2].splitlines(), names=True)


def tracked(take, out):
    assert main(["track", str(take), "--out", str(out), "--export", "opensim"]) == 0
    return take, out


def solved(out):
    """OpenSim's angles, and its RMS marker error."""
    if not importlib.util.find_spec("opensim"):
        pytest.skip("opensim is not installed")
    program = Path(__file__).with_name("opensim_legs.py")
    subprocess.run([sys.executable, program, "joints_opensim.trc"], cwd=out, check=True)
    errors_m = storage(out / "legs_ik_marker_errors.sto")["marker_error_RMS"]
    return storage(out / "ik.mot"), np.sqrt(np.mean(errors_m**2))


@pytest.mark.slow
def test_a_walks_feet_stay_planted_and_opensim_finds_the_true_knee_angles(shared, network, tmp_path):
    take, out = tracked(shared / "takes/rendered/walk4", tmp_path)
    travels_mm = stance_travels_mm(take, out)
    assert len(travels_mm) > 6
    assert travels_mm[:, 2:].max() < 15
    assert np.median(travels_mm[:, 1]) < 5  # heels rise, and then follow
    assert read_joints(out).tracks[1].landmarks[..., 2].min() >= 0
    (angles, error_m), truth = solved(out), read_motion(take).tracks[1].joints
    assert error_m < 0.02
    for side, limb in (("L", "left_leg"), ("R", "right_leg")):
        thigh, shank = (
            bone / np.linalg.norm(bone, axis=1)[:, None]
            for bone in np.diff(truth[:, LIMBS[limb]], axis=1).swapaxes(0, 1)
        )
        errors_deg = angles[f"{side}knee_coord_0"] - np.degrees(np.arccos((thigh * shank).sum(axis=1)))
        assert np.sqrt(np.mean(errors_deg**2)) < 4


@pytest.mark.slow
def test_real_feet_and_nose_are_near_pose2sims_and_opensim_fits_the_legs(shared, network, tmp_path):
    take, out = tracked(shared / "takes/real/balance", tmp_path)
    distances_mm = list(pose2sim_distances_mm(take, out).values())
    assert len(distances_mm) == 7
    assert np.mean(distances_mm) < 45
    assert solved(out)[1] < 0.02
