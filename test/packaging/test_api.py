"""`import mocap_ros`, as docs/python.md shows it."""

import logging
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from inputs.input_scenes import film, in_world, ring, write_take

import mocap_ros
from mocap_ros._compilation import Stopwatch
from mocap_ros.cli import main
from mocap_ros.offline import _run

CAMERAS = ring()


def test_the_import_loads_no_library_and_every_name_is_there_and_documented():
    script = "import sys, mocap_ros; print(*{'numpy', 'numba', 'cv2', 'yaml'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout.split() == []
    page = (Path(__file__).parents[2] / "docs/python.md").read_text(encoding="utf-8")
    assert [name for name in mocap_ros.__all__ if getattr(mocap_ros, name) is None or f"`{name}" not in page] == []
    assert Path(mocap_ros.__file__).with_name("py.typed").exists()


class HullTracker(mocap_ros.Tracker):
    """Puts every joint at the hull's centre, and complains where there is none."""

    def track(self, observation):
        if len(observation.hull.points) < 50:
            logging.getLogger("mocap_ros.tracking.test").warning("A camera disagrees.")
            return mocap_ros.Estimate(observation.time_s)
        joints = np.tile(observation.hull.points.mean(axis=0), (15, 1))
        return mocap_ros.Estimate(observation.time_s, (mocap_ros.Person(1, joints, np.tile(np.eye(3), (15, 1, 1))),))

    reset = warm_up = lambda self: None


def test_track_gives_the_commands_joints_and_nothing_from_before_a_correction(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(_run, "tracker_class", lambda method: HullTracker)
    films = {camera.name: film(camera, 30) for camera in CAMERAS}
    take = write_take(
        tmp_path / "take", in_world(CAMERAS, 1000), films | {"cam01": films["cam02"], "cam02": films["cam01"]}
    )
    run = mocap_ros.track(take)
    joints = [estimate.people[0].joints for estimate in run]
    assert run.settings.input.pairs == "cam01=cam02, cam02=cam01"
    assert "disagrees" not in caplog.text and caplog.text.count("millimetres") == caplog.text.count("swapped") == 1
    assert main(["track", str(take), "--out", str(tmp_path / "out")]) == 0
    assert len(joints) == 30
    np.testing.assert_allclose(joints, mocap_ros.read_joints(tmp_path / "out").tracks[1].joints, atol=1e-4)


def test_the_trackers_complaints_of_a_sound_rig_are_kept_and_a_run_can_be_closed(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(_run, "tracker_class", lambda method: HullTracker)
    films = {camera.name: [np.zeros((240, 320), np.uint8), *film(camera, 100)] for camera in CAMERAS}
    run = mocap_ros.track(write_take(tmp_path, CAMERAS, films))
    assert next(run).time_s == 0 and "disagrees" in caplog.text
    run.close()
    assert not [thread for thread in threading.enumerate() if thread.name == "camera"]


@pytest.mark.slow
def test_an_unlikely_stature_is_stated_with_the_setting(shared, tmp_path, capsys, caplog):
    take = shared / "takes/rendered/jog3"
    (tmp_path / "small.yaml").write_text("input.scale: 0.7")
    assert main(["track", str(take), "--masks", "--config", str(tmp_path / "small.yaml"), "--out", str(tmp_path)]) == 0
    assert "by the limbs: 1.1" in capsys.readouterr().out
    assert "Person 1 measures 1.1" in caplog.text and "input.scale" in caplog.text


def test_compiling_is_not_counted_as_work(tmp_path, monkeypatch):
    from mocap_ros.compiled import kernel

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    stopwatch, before_s = Stopwatch(), time.process_time()
    assert kernel(lambda x: np.sort(x).sum())(np.ones(3)) == 3
    assert stopwatch.read()[1] < (time.process_time() - before_s) / 2


@pytest.mark.parametrize("words", [["--help"], ["track", "--help"]])
def test_help_explains_a_take_and_gives_an_example(words, capsys):
    with pytest.raises(SystemExit):
        main(words)
    shown = capsys.readouterr().out
    assert "A take is" in shown and "  mocap-ros track my_take --out result\n" in shown
