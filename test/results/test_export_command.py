import json
import shutil

import av
import numpy as np
import pytest
from results.figures import dancer, frames, write_result
from trc import TRCData

from mocap_ros.cli import main
from mocap_ros.formats.joints_csv import read_joints


def export(result, kinds, *flags):
    return main(["export", str(result), "--to", kinds, *map(str, flags)])


@pytest.mark.parametrize("rate_hz", [30000 / 1001, 25.0, 119.88])
def test_a_bare_joints_csv_gives_its_own_rate(tmp_path, rate_hz):
    result = write_result(tmp_path, {1: dancer(np.delete(frames(40, rate_hz), [7, 8]))})
    assert export(result / "joints.csv", "trc,c3d,bvh,angles,bag,report") == 0
    (trc := TRCData()).load(result / "joints.trc")
    assert (trc["DataRate"], trc["NumFrames"]) == (pytest.approx(rate_hz, rel=1e-4), 40)
    assert json.loads((result / "report.json").read_text())["warnings"] is None  # unknown, which is not "none"


def test_refusals_name_the_fix_and_lose_nothing(tmp_path, capsys):
    result = write_result(tmp_path, {1: dancer(frames(3)), 2: dancer(frames(3), seed=1)})
    (result / "joints_p2.trc").write_text("edited")
    (result / "joints.bvh").write_text("another kind")
    for kinds, flags, words in (
        ("c3d,trc", (), "--overwrite"),
        ("trc,video", ("--overwrite",), "--source"),
        ("ply", ("--source", tmp_path / "gone"), "gone does not exist"),
        ("reprot", (), "report"),
        (",", (), "names no export"),
        ("c3d", ("--out", result / "joints.bvh"), "is a file"),
    ):
        assert export(result, kinds, *flags) == 2
        assert words in capsys.readouterr().err
    assert export(tmp_path / "nothing", "report") == 2
    assert {path.name for path in result.iterdir()} == {"joints.csv", "joints_p2.trc", "joints.bvh"}
    assert (result / "joints_p2.trc").read_text() == "edited"
    assert export(result, "trc", "--overwrite") == 0
    assert (result / "joints_p2.trc").read_text().startswith("PathFileType")
    assert (result / "joints.bvh").read_text() == "another kind"


@pytest.mark.slow
def test_a_result_of_the_first_release_is_exported(shared, tmp_path):
    result = shutil.copytree(shared / "released/eddd762/result", tmp_path / "result")
    out, take = tmp_path / "out", shared / "takes/rendered/walk4"
    assert export(result, "trc,bvh,c3d,bag,video,report", "--out", out, "--source", take, "--masks") == 0
    (trc := TRCData()).load(out / "joints.trc")
    x, y, z = read_joints(result).tracks[1].joints[-1, 0]
    assert (trc["DataRate"], trc["pelvis"][-1]) == (30, pytest.approx([x, z, -y], abs=1e-4))
    with av.open(out / "joints.mp4") as video:
        assert video.streams.video[0].frames == 240
    assert json.loads((out / "report.json").read_text())["people"][0]["frames"] == 240
    assert (out / "joints.bag/metadata.yaml").exists()
