"""The command and the pipeline, with a tracker that only reports the hull's centre."""

import json
import shutil
import threading
from dataclasses import replace

import numpy as np
import pytest
from results.figures import page_data
from vision.pictures import SIZE, film
from vision.test_carving import mask_of, ring

from mocap_ros.cli import main
from mocap_ros.formats.calibration import write_calibration
from mocap_ros.formats.joints_csv import read_joints
from mocap_ros.formats.settings_file import read_settings
from mocap_ros.formats.source import open_recording
from mocap_ros.formats.video import VideoWriter
from mocap_ros.offline import _run, pipeline
from mocap_ros.offline._guard import RigRefused
from mocap_ros.settings import Settings
from mocap_ros.tracking.interface import Estimate, Person, Tracker

FRAMES = 12
PATH = np.array([[0.06 * i - 0.3, 0.1, 1.0] for i in range(FRAMES)])


class CentreTracker(Tracker):
    failure = None  # when, and with what

    def track(self, observation):
        self._fail(len(self.__dict__.setdefault("estimates", [])))
        joints = np.tile(observation.hull.points.mean(axis=0), (15, 1))
        self.estimates.append(Estimate(observation.time_s, (Person(1, joints, np.tile(np.eye(3), (15, 1, 1))),)))
        return self.estimates[-1]

    def refine(self):
        for estimate in self.estimates:
            yield replace(estimate, people=(replace(estimate.people[0], id=2),))
            self._fail("refining")

    def artefacts(self):
        return {"shape.txt": b"round"}

    def _fail(self, now):
        if self.failure and self.failure[0] == now:
            raise self.failure[1]

    reset = warm_up = prepare_refinement = lambda self: None


@pytest.fixture(autouse=True)
def centre_tracker(monkeypatch):
    monkeypatch.setattr(_run, "tracker_class", lambda method: CentreTracker)


@pytest.fixture(scope="module")
def take(tmp_path_factory):
    """A ball that crosses the room, which is never seen empty. One camera has two black frames."""
    folder, cameras = tmp_path_factory.mktemp("take"), [camera.resized(SIZE) for camera in ring(4)]
    write_calibration(folder / "calibration.toml", cameras)
    (folder / "videos").mkdir()
    for camera in cameras:
        with VideoWriter(folder / f"videos/{camera.name}.mkv", SIZE, 10.0, lossless=True) as video:
            for index, centre in enumerate(PATH * [3, 3, 1]):
                light = 0.0 if camera.name == "c1" and index in (5, 6) else 1.0
                video.write(film(index, mask_of(camera, [(centre, 0.25)]) / 255, light=light))
    return folder


def run(take, out, *flags):
    return main(["track", str(take), "--out", str(out), *map(str, flags)])


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_result_has_every_frame_and_all_that_belongs_beside_it(take, tmp_path, caplog):
    (config := tmp_path / "config.yaml").write_text("carver: {voxel_m: 0.03}")
    out = tmp_path / "new/out"
    assert run(take, out, "--config", config, "--export", "trc") == 0
    result = read_joints(out).tracks[1]
    np.testing.assert_allclose(result.times_s, np.arange(FRAMES) / 10)
    np.testing.assert_allclose(result.joints[:, 0], PATH * [3, 3, 1], atol=0.03)
    assert read_settings(out / "settings.yaml").carver.voxel_m == 0.03
    assert json.loads((out / "report.json").read_text())["run"]["frame_sets"] == FRAMES
    assert {"world.json", "report.html", "joints.trc", "shape.txt"} < set(contents(out))
    assert caplog.text.count("c1 does not show its background at 0.50 s") == 1
    assert any("c1 does not show" in text for text in json.loads((out / "report.json").read_text())["warnings"])
    assert page_data(out / "report.html")["footage"]["film"]


def test_exports_of_a_stored_result_are_those_of_its_run_though_its_calibration_is_gone(take, tmp_path):
    cameras = [replace(camera.resized(SIZE), translation=1000 * camera.translation) for camera in ring(4)]
    write_calibration(calibration := tmp_path / "in_mm.toml", cameras)
    (config := tmp_path / "config.yaml").write_text("input: {corrections_deg: c2=0 1 0, delays_s: c0=0.1}")
    flags, kinds = ("--calibration", calibration, "--config", config, "--cameras", "c0,c2,c3"), "trc,bvh,ply"
    assert run(take, out := tmp_path / "out", *flags, "--export", kinds, "--no-pictures") == 0
    assert page_data(out / "report.html")["footage"] == {"film": [], "stills": []}
    calibration.unlink()
    assert main(["export", str(out), "--to", kinds, "--out", str(again := tmp_path / "again")]) == 0
    assert contents(again / "hull") == contents(out / "hull") != {}
    assert all((again / name).read_bytes() == (out / name).read_bytes() for name in ("joints.trc", "joints.bvh"))


@pytest.fixture(scope="module")
def finished(take, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_run, "tracker_class", lambda method: CentreTracker)
        out = tmp_path_factory.mktemp("finished")
        assert run(take, out, "--export", "trc") == 0
    return out


def test_an_earlier_result_is_replaced_only_on_request_and_then_with_its_exports(take, finished, tmp_path, capsys):
    out = shutil.copytree(finished, tmp_path / "out")
    assert run(take, out) == 2 and "--overwrite" in capsys.readouterr().err
    assert contents(out) == contents(finished)
    assert run(take, out, "--overwrite", "--refine") == 0
    assert list(read_joints(out).tracks) == [2] and set(contents(out)) == set(contents(finished)) - {"joints.trc"}


@pytest.mark.parametrize(("when", "rows"), [(5, 5), ("refining", FRAMES)])
def test_ctrl_c_leaves_the_rows_so_far_and_no_thread(take, tmp_path, monkeypatch, when, rows):
    monkeypatch.setattr(CentreTracker, "failure", (when, KeyboardInterrupt()))
    assert run(take, tmp_path, "--refine") == 130
    assert len(read_joints(tmp_path).tracks[1].times_s) == rows and (tmp_path / "settings.yaml").exists()
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("camera")]


def test_a_rig_refused_in_mid_take_leaves_no_result_and_keeps_an_earlier_one(take, finished, tmp_path, monkeypatch):
    monkeypatch.setattr(CentreTracker, "failure", (5, RigRefused("The calibration is wrong.")))
    assert run(take, tmp_path / "new") == 2 and not list(tmp_path.glob("new/*"))
    out = shutil.copytree(finished, tmp_path / "out")
    assert run(take, out, "--overwrite") == 2 and contents(out) == contents(finished)


def test_bad_input_is_named_before_anything_is_written(take, tmp_path, capsys):
    broken, out = shutil.copytree(take, tmp_path / "broken"), tmp_path / "out"
    (broken / "videos/c2.mkv").write_bytes(b"not a video")
    for source, flags, named in (
        (broken, [], "c2.mkv"),
        (tmp_path / "nowhere", [], "nowhere"),
        (take, ["--export", "tcr"], "tcr"),
        (take, ["--start", tmp_path / "pose.csv"], "pose.csv"),
    ):
        assert run(source, out, *flags) == 2 and named in capsys.readouterr().err and not out.exists()
    assert run(take, broken / "calibration.toml") == 2 and "is a file" in capsys.readouterr().err


def test_observations_hold_only_what_is_asked_for(take):
    recording = open_recording(take)
    bare = next(pipeline.observations(recording, Settings(), masks=False, hull=False))
    assert bare.hull is None and all(view.mask is None and view.image.shape[1::-1] == SIZE for view in bare.views)
    unknown = [[view.mask is None for view in seen.views] for seen in pipeline.observations(recording, Settings())]
    assert np.argwhere(unknown).tolist() == [[5, 1], [6, 1]]
