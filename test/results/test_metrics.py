import json
import re
import runpy
from dataclasses import replace

import numpy as np
import pytest
from results.figures import dancer, frames, posed, write_result, write_table, y_up
from scipy.spatial.transform import Rotation

from mocap_ros.body.joints import JOINT
from mocap_ros.cli import main
from mocap_ros.errors import MocapError
from mocap_ros.evaluation.alignment import fit_truth
from mocap_ros.evaluation.comparison import compare
from mocap_ros.evaluation.metrics import ROTATION_NAMES, ErrorStatistics, compare_frame, measure
from mocap_ros.evaluation.motion import Motion, Track
from mocap_ros.evaluation.report import RunSummary, write_report
from mocap_ros.formats.joints_csv import read_joints
from mocap_ros.formats.truth import read_motion

BENT = {"left_elbow": (0, -1, 0), "right_elbow": (0, -1, 0), "left_knee": (0, 1, 0), "right_knee": (0, 1, 0)}


@pytest.mark.parametrize(
    ("name", "joint", "turn"),
    [
        ("torso", "pelvis", (0.1, 0.2, 0.2)),
        ("left_shoulder", "left_shoulder", (0, 0, 0.3)),
        ("right_knee", "right_knee", (0, 1.3, 0)),
    ],
)
def test_a_rotation_error_is_its_own_joints_and_not_the_descendants(name, joint, turn):
    errors = measure(posed(BENT | {joint: turn})[0], posed(BENT)[0])
    assert errors.rotation_rad == pytest.approx([0.3 * (other == name) for other in ROTATION_NAMES], abs=1e-6)


@pytest.mark.parametrize(
    ("absent", "measured"), [(slice(1, 9), ("hip", "knee")), (slice(9, 15), ("neck", "shoulder", "elbow"))]
)
def test_truth_of_half_the_body_still_gives_that_halfs_rotations(absent, measured):
    true = posed(BENT | {"pelvis": (0, 0.4, 1)})[0]
    true[absent] = np.nan
    found = posed(BENT | {"pelvis": (0, 0.4, 1), "left_knee": (0, 1.2, 0), "left_elbow": (0, -1.2, 0)})[0]
    expected = [
        0.2 * (name in ("left_knee", "left_elbow")) if name.endswith(measured) else np.nan for name in ROTATION_NAMES
    ]
    assert measure(found, true).rotation_rad == pytest.approx(expected, abs=1e-6, nan_ok=True)


def test_statistics_frame_by_frame_are_the_plain_mean_and_deviation():
    true = dancer(frames(20)).joints
    found = true + np.random.default_rng(0).normal(0, 0.05, true.shape)
    found[3], true[5, JOINT["left_wrist"]] = np.nan, np.nan
    statistics = ErrorStatistics()
    for pair in zip(found, true, strict=True):
        statistics.add(measure(*pair))
    figures, distances = statistics.summary(), 1000 * np.linalg.norm(found - true, axis=2)[:, 3:]
    assert (figures["mpjpe_mm"], figures["mpjpe_std_mm"]) == pytest.approx(
        (np.nanmean(distances), np.nanstd(distances))
    )
    assert figures["coverage"] == 0.95
    assert figures["pck100"] == pytest.approx((distances < 100).sum() / 239)
    assert f"{np.nanmean(distances):.1f}" in statistics.table()


def test_no_frames_give_no_figures_rather_than_zeros():
    assert ErrorStatistics().summary()["mpjpe_mm"] is None
    assert "coverage -" in ErrorStatistics().table()


def test_one_tracked_person_cannot_stand_for_two_true_ones_in_a_frame():
    near, far = posed()[0], posed(root=(0.5, 0, 0.92))[0]
    missed, found = compare_frame({9: near + (0.01, 0, 0)}, {1: far, 2: near})  # noqa: RUF005
    assert (missed.person_id, found.truth_id, found.person_id) == (None, 2, 9)
    assert found.errors.position_m == pytest.approx(0.01)


def test_a_change_of_id_counts_as_lost_but_a_new_visit_may_have_a_new_one():
    result = Motion({1: dancer(frames(60)), 2: dancer(frames(40, first=60)), 3: dancer(frames(50, first=150))})
    truth = Motion({1: dancer(np.concatenate([frames(100), frames(50, first=150)]))})
    comparison = compare(result, truth, acquisition_s=0)
    assert [visit.match.person_id for visit in comparison.visits] == [1, 3]
    assert comparison.statistics.summary()["coverage"] == pytest.approx(110 / 150)
    assert "nobody in the truth: 2" in comparison.notes[-1]


def test_faster_truth_is_resampled_and_neither_sides_gaps_are_bridged():
    truth = Motion({1: dancer(np.delete(frames(301, 100), range(101, 120)))})
    result = Motion({1: dancer(np.delete(frames(80), range(60, 70)))})
    comparison = compare(result, truth, acquisition_s=0)
    figures = comparison.statistics.summary()
    assert figures["mpjpe_mm"] < 0.1
    assert figures["frames"] == 91 - 5
    assert figures["coverage"] == pytest.approx((86 - 10 - 11) / 86)
    assert "resampled" in comparison.notes[0]
    assert truth.at(1.1) == truth.at(3.01) == truth.at(-0.01) == {}


def test_truth_of_only_some_frames_is_compared_there_and_not_interpolated():
    figures = compare(Motion({1: dancer(frames(90))}), Motion({1: dancer(frames(15, 5))}), 0).statistics.summary()
    assert (figures["frames"], figures["coverage"], figures["mpjpe_mm"]) == pytest.approx((15, 1, 0))


@pytest.mark.parametrize("take", ["rendered/pair6", "rendered/enter4", "real/trento_jump_shot", "real/mit_crane"])
def test_figures_agree_with_the_independent_scorer(shared, tmp_path, take):
    random, truth = np.random.default_rng(0), read_motion(shared / "takes" / take)
    tracks = {}
    for person, track in truth.tracks.items():
        kept = random.random(len(track.times_s)) > 0.1
        tracks[5 - person] = Track(
            track.times_s[kept], (track.joints + random.normal(0, 0.04, track.joints.shape))[kept]
        )
    figures = compare(read_joints(write_result(tmp_path, tracks)), truth).statistics.summary()
    with pytest.warns() if "jump" in take else np.errstate():
        theirs = runpy.run_path(str(shared / "tools/score.py"))["score"](
            shared / "takes" / take, tmp_path / "joints.csv"
        )
    for name in ("mpjpe_mm", "coverage", "pck100", "segment_deg", "torso_rad"):
        assert (figures[name] or np.nan) == pytest.approx(theirs[name], abs=1e-3, nan_ok=True)


def test_offset_and_alignment_are_found_despite_a_lost_limb_and_a_second_person():
    transform = np.eye(4)
    transform[:3, :3], transform[:3, 3] = Rotation.from_rotvec([0.05, 0, 2.5]).as_matrix(), (3, -1, 0.2)
    true = Motion({person: dancer(frames(360, 60), seed=person) for person in (1, 2)})
    result = Motion({3 - person: dancer(frames(90, first=45), seed=person) for person in (1, 2)})
    result.tracks[2].joints[20:50, 4:6] += 0.5
    fitted = fit_truth(result, true.moved(transform, delay_s=1234.567), time_offset=True, rigid=True)
    assert fitted.tracks[1].times_s[0] == pytest.approx(0, abs=0.002)
    assert np.abs(fitted.tracks[2].joints - true.tracks[2].joints).max() < 0.003
    assert [note.split(":")[0] for note in fitted.notes] == ["FITTED time offset", "FITTED rigid alignment"]
    assert "uncertain" not in fitted.notes[0]


def test_an_offset_fitted_to_repeated_motion_is_called_uncertain():
    stride = dancer(frames(30)).joints
    motion = Motion({1: Track(frames(120), np.tile(stride, (4, 1, 1)))})
    assert "uncertain" in fit_truth(motion, motion, time_offset=True, rigid=False).notes[0]
    with pytest.raises(MocapError, match="too few"):
        fit_truth(Motion(), motion, time_offset=True, rigid=True)
    with pytest.raises(MocapError, match="too few"):
        fit_truth(Motion({1: dancer([0.0, 1.0])}), Motion({1: dancer([5.0, 6.0])}), time_offset=True, rigid=True)


def test_a_real_trc_is_fitted_to_the_same_trial_in_another_world_and_clock(shared, capsys):
    files = [str(shared / "takes/real/balance/truth.csv"), str(shared / "formats/trc/Balancing_for_IK.trc")]
    assert main(["evaluate", *files]) == 2
    assert "--time-offset fit" in capsys.readouterr().err
    assert main(["evaluate", *files, "--align", "--time-offset", "fit"]) == 0
    output = capsys.readouterr().out
    assert "-2.5167 s" in output
    assert "turned by 90.00 degrees" in output


def test_evaluate_ignores_lab_truth_beyond_the_recording_and_keeps_the_speed(tmp_path, capsys):
    track = dancer(frames(50))
    folder = write_result(tmp_path / "résult 1", {1: replace(track, joints=track.joints + np.array([0, 0, 0.02]))})
    write_report(folder, read_joints(folder), run=RunSummary("contour", 60, 0.5, last_time_s=59 / 30))
    lab = dancer(frames(500, 100) - 1)
    truth = write_table(tmp_path / "lab é.csv", lab.times_s + 11, 1000 * y_up(lab.joints))
    assert (
        main(["evaluate", str(folder), str(truth), "--time-offset=-11", "--skip", "0", "--out", str(tmp_path / "out")])
        == 0
    )
    figures = json.loads((tmp_path / "out/report.json").read_text())
    assert (figures["errors"]["mpjpe_mm"], figures["errors"]["coverage"]) == pytest.approx((20, 50 / 60), abs=0.05)
    assert figures["errors"]["frames"] == 60
    assert figures["run"]["wall_s"] == 0.5
    output = capsys.readouterr().out
    assert all(words in output for words in ("read in mm", "Y up", "-11 s was added", "resampled", "report.html"))


def test_truth_in_the_world_of_a_calibration_that_track_had_to_move(tmp_path, capsys):
    track = dancer(frames(9))
    transform = [
        [0.001, 0, 0, 0],
        [0, 0, -0.001, 0],
        [0, 0.001, 0, 0.05],
        [0, 0, 0, 1],
    ]  # mm, Y up, origin off the floor
    world = write_result(tmp_path, {1: track}) / "world.json"
    world.write_text(json.dumps({"version": 1, "calibration_to_result": transform}))
    truth = write_table(tmp_path / "lab.csv", track.times_s, 100 * y_up(track.joints - (0, 0, 0.05)))
    command = ["evaluate", str(tmp_path), str(truth)]
    assert main(command) == 0
    assert re.search(r"limb joints +50.0 .*add --truth-in-calibration-world", capsys.readouterr().out, re.DOTALL)
    assert main([*command, "--truth-in-calibration-world"]) == 0
    assert re.search(r"limb joints +0.0 ", capsys.readouterr().out)
    world.write_text("[]")
    assert main([*command, "--truth-in-calibration-world"]) == 2


def test_evaluate_reports_a_result_in_which_nobody_was_tracked(tmp_path, capsys):
    truth = write_table(tmp_path / "truth.csv", frames(9), dancer(frames(9)).joints)
    assert main(["evaluate", str(write_result(tmp_path, {})), str(truth), "--out", str(tmp_path)]) == 0
    assert "coverage 0.0%" in capsys.readouterr().out
    assert main(["evaluate", str(tmp_path), str(tmp_path / "absent.c3d")]) == 2
    assert "absent.c3d" in capsys.readouterr().err
