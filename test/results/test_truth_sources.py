"""Truth without times, under the names of other marker sets, and in bags."""

import json

import numpy as np
import pytest
from results.figures import dancer, frames, table_rows, text_of, write_result

from mocap_ros.body.joints import JOINT, JOINT_NAMES
from mocap_ros.body.rep155 import Transform
from mocap_ros.cli import main
from mocap_ros.errors import MocapError
from mocap_ros.evaluation.motion import Motion
from mocap_ros.formats.bag_writer import BagWriter, _header, _new, _tf_message, write_result_bag
from mocap_ros.formats.truth import TruthOptions, read_motion
from mocap_ros.formats.truth.centres import joint_centres
from mocap_ros.formats.truth.points import Points

TRACK = dancer(frames(8))
HEAD, *ROWS = [row[1:] for row in table_rows(TRACK.times_s, TRACK.joints)]
NUMBERS = [0, 1, 2, 3, 5, 6, 7, 8]
START_NS = 1_700_000_000 * 10**9
STAMPS_NS = [START_NS + round(time_s * 1e9) for time_s in TRACK.times_s]


@pytest.mark.parametrize("counter", [None, "fnum", "Frame #", "sync_index", "Bild", ""])
def test_a_table_without_times_is_timed_by_any_counter_or_by_its_rows(tmp_path, counter):
    rows = [["score", *HEAD], *(["1", *row] for row in ROWS)]
    rows = rows if counter is None else [[str(n), *row] for n, row in zip([counter, *NUMBERS], rows, strict=True)]
    (tmp_path / "t.csv").write_text(text_of(rows))
    track = read_motion(tmp_path / "t.csv", TruthOptions(rate_hz=50)).tracks[1]
    assert 50 * track.times_s == pytest.approx(range(8) if counter is None else NUMBERS)
    assert track.joints == pytest.approx(TRACK.joints, abs=2e-6)
    with pytest.raises(MocapError, match="--truth-rate"):
        read_motion(tmp_path / "t.csv")


def test_rows_are_counted_for_each_person(tmp_path):
    (tmp_path / "t.csv").write_text(text_of([["person", *HEAD], *([who, *row] for row in ROWS for who in "12")]))
    tracks = read_motion(tmp_path / "t.csv", TruthOptions(rate_hz=1)).tracks
    assert [track.times_s.tolist() for track in tracks.values()] == [list(range(8))] * 2


# The front and the back of the pelvis, the acromion, and the outer and inner elbow, wrist, knee and ankle.
MARKER_SETS = {
    "OpenSim's tutorials": "{S}.ASIS {S}.PSIS {S}.Acromium {S}.Elbow {S}.Elbow.Med {S}.Wrist.Lat {S}.Wrist.Med "
    "{S}.Knee.Lat {S}.Knee.Med {S}.Ankle.Lat {S}.Ankle.Med",
    "Rajagopal": "{S}ASI {S}PSI {S}ACR {S}LEL {S}MEL {S}FAulna {S}FAradius {S}LFC {S}MFC {S}LMAL {S}MMAL",
    "OpenCap": "{s}.ASIS_study {s}.PSIS_study {s}_shoulder_study {s}_lelbow_study {s}_melbow_study {s}_lwrist_study "
    "{s}_mwrist_study {s}_knee_study {s}_mknee_study {s}_ankle_study {s}_mankle_study",
    "CAST": "{S}_IAS {S}_IPS {S}_SAE {S}_HLE {S}_HME {S}_USP {S}_RSP {S}_FLE {S}_FME {S}_FAL {S}_TAM",
    "HBM": "{S}ASIS {S}PSIS {S}SHO {S}LEE {S}MEE {S}LW {S}MW {S}LEK {S}MEK {S}LM {S}MM",
    "spelt out": "ASIS_{side} PSIS_{side} Acromion_{side} Lateral_Elbow_{side} Medial_Elbow_{side} WristLat_{side} "
    "WristMed_{side} LatKnee_{side} MedKnee_{side} Lateral_Malleolus_{side} Medial_Malleolus_{side}",
}


@pytest.mark.parametrize("name", MARKER_SETS)
def test_common_marker_sets_give_every_limb_joint(name):
    labels, columns = [], []
    for side, sign in (("left", 1), ("right", -1)):
        at = {
            part: TRACK.joints[:, JOINT[f"{side}_{part}"]]
            for part in ("hip", "shoulder", "elbow", "wrist", "knee", "ankle")
        }
        labels += MARKER_SETS[name].format(S=side[0].upper(), s=side[0], side=side).split()
        columns += [
            at["hip"] + [0.05, 0.03 * sign, 0.08],
            at["hip"] + [-0.12, -0.04 * sign, 0.08],
            at["shoulder"] + [0, 0, 0.06],
        ]
        columns += [
            at[part] + [0, 0.04 * way, 0] for part in ("elbow", "wrist", "knee", "ankle") for way in (sign, -sign)
        ]
    centres = joint_centres(Points(labels, TRACK.times_s, np.stack(columns, axis=1)), 1.0, {})
    assert centres.unused == []
    for joint in JOINT_NAMES[3:]:
        near_m = 0.1 if joint.endswith(("hip", "shoulder")) else 1e-9
        assert centres.joints[:, JOINT[joint]] == pytest.approx(TRACK.joints[:, JOINT[joint]], abs=near_m)


def pose(position):
    return _new(
        "geometry_msgs/Pose", _new("geometry_msgs/Point", *position), _new("geometry_msgs/Quaternion", 0, 0, 0, 1)
    )


def on_tf(stamp_ns, joints):
    for name, position in zip(JOINT_NAMES, joints.tolist(), strict=True):
        yield "/tf", _tf_message([Transform("lab", f"gt_{name}", position, [0, 0, 0, 1])], stamp_ns)
    yield "/tf", _tf_message([Transform("world", "robot/tool", [1, 1, 1], [0, 0, 0, 1])], stamp_ns)


def on_topics(stamp_ns, joints):
    for name, position in zip(JOINT_NAMES, joints.tolist(), strict=True):
        yield f"/vrpn_mocap/{name}/pose", _new("geometry_msgs/PoseStamped", _header(stamp_ns, "lab"), pose(position))


def as_array(stamp_ns, joints):
    yield "/mocap/truth", _new("geometry_msgs/PoseArray", _header(stamp_ns, "lab"), list(map(pose, joints.tolist())))
    yield from on_tf(stamp_ns, joints + 1)


@pytest.mark.parametrize("publish", [on_tf, on_topics, as_array])
def test_truth_in_a_bag_is_read_in_the_world_and_on_the_results_clock(tmp_path, publish):
    with BagWriter(tmp_path / "bag") as bag:
        bag.write("/tf_static", _tf_message([Transform("world", "lab", [2, 0, 0], [0, 0, 0, 1])], START_NS), START_NS)
        for stamp_ns, joints in list(zip(STAMPS_NS, TRACK.joints - [2, 0, 0], strict=True))[2:]:
            for topic, message in publish(stamp_ns, joints):
                bag.write(topic, message, stamp_ns)
    write_result(tmp_path / "result", {1: TRACK})
    (tmp_path / "result/world.json").write_text(json.dumps({"start_ns": START_NS}))
    assert main(["evaluate", *(str(tmp_path / name) for name in ("result", "bag")), "--out", str(tmp_path)]) == 0
    errors = json.loads((tmp_path / "report.json").read_text())["errors"]
    assert errors["mpjpe_mm"] < 0.1 and errors["coverage"] == 1


def test_our_exported_bag_reads_back_with_its_people_and_times(tmp_path):
    late = Motion({2: TRACK, 5: TRACK}).moved(delay_s=0.5)
    write_result_bag(tmp_path / "bag", late.estimates())
    tracks = read_motion(tmp_path / "bag").tracks
    assert list(tracks) == [2, 5]
    assert tracks[5].times_s == pytest.approx(TRACK.times_s + 0.5) and tracks[5].joints == pytest.approx(TRACK.joints)
