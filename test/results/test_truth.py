import re
from pathlib import Path

import bvhio
import ezc3d
import numpy as np
import pytest
from results.figures import dancer, frames, posed, table_rows, text_of, write_result, write_table, y_up

from mocap_ros.body.joints import JOINT, JOINT_NAMES
from mocap_ros.errors import MocapError
from mocap_ros.formats.export.bvh import write_bvh
from mocap_ros.formats.export.c3d import write_c3d
from mocap_ros.formats.export.trc import write_trc
from mocap_ros.formats.truth import TruthOptions, read_motion
from mocap_ros.formats.truth.c3d import read_c3d
from mocap_ros.formats.truth.centres import joint_centres

TRACK = dancer(frames(6))
TIMES, JOINTS = TRACK.times_s, TRACK.joints
ROWS = table_rows(TIMES, JOINTS)
TEXT = text_of(ROWS)
SEMICOLONS = text_of(ROWS, ";").replace(".", ",")
MILLIMETRES = [ROWS[0], *([row[0], *(f"{1000 * float(cell):,.3f}" for cell in row[1:])] for row in ROWS[1:])]
LONG = [[row[0], name, *row[1 + 3 * i : 4 + 3 * i]] for row in ROWS[1:] for i, name in enumerate(JOINT_NAMES)]
TWO_HEADERS = [["time", *(cell for name in JOINT_NAMES for cell in (name, "", ""))], ["", *"xyz" * 15], *ROWS[1:]]
SAVED = {
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "excel unicode text": text_of(ROWS, "\t").replace("\n", "\r\n").encode("utf-16"),
    "semicolons and decimal commas": "sep=;\n" + SEMICOLONS,
    "quoted decimal commas": text_of([[f'"{cell.replace(".", ",")}"' for cell in row] for row in ROWS]),
    "thousands commas": text_of(MILLIMETRES, ";"),
    "thousands points": text_of(MILLIMETRES, ";").translate(str.maketrans(".,", ",.")),
    "title and blank rows": "Trial 3, axes x, y, z\n\n,,,\n" + TEXT.replace("\n", "\n,,,\n \n"),
    "legacy title": ("Séance d'été\n" + SEMICOLONS).encode("cp1252"),
    "comments and a repeated header": TEXT.replace("\n", f"\n# checked, twice\n{','.join(ROWS[0])}\n", 2),
    "upper case and spaces": TEXT.upper().replace("_", " ").replace(",", " , "),
    "aligned by spaces": text_of(ROWS, "   "),
    "true minus signs": TEXT.replace("-", "\u2212"),
    "units in the header": text_of([["Time (s)", *(f"{cell} [mm]" for cell in ROWS[0][1:])], *MILLIMETRES[1:]], ";"),
    "a row of units": text_of([ROWS[0], ["s", *["mm"] * 45], *MILLIMETRES[1:]], "\t"),
    "milliseconds": text_of([["time_ms", *ROWS[0][1:]], *([f"{1000 * float(row[0])}", *row[1:]] for row in ROWS[1:])]),
    "reversed rows and columns": text_of([row[::-1] for row in (ROWS[0], *ROWS[:0:-1])]),
    "row ids and remarks": text_of(
        [["id", *ROWS[0], "remark"], *([str(i), *row, '"a, b"'] for i, row in enumerate(ROWS[1:]))]
    ),
    "a row for each point": text_of([["time", "joint", "x", "y", "z"], *LONG]),
    "names above axes": text_of(TWO_HEADERS),
}


def saved(folder, content, name="vérité 1.CSV"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


def joints_of(path, **options):
    (track,) = read_motion(path, TruthOptions(**options)).tracks.values()
    return track.joints


@pytest.mark.parametrize("how", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, how):
    (track,) = read_motion(saved(tmp_path, SAVED[how])).tracks.values()
    assert track.times_s == pytest.approx(TIMES, abs=1e-6)
    assert track.joints == pytest.approx(JOINTS, abs=2e-6)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (TEXT.replace(".", ","), "semicolons"),
        (SEMICOLONS.replace(",", ".", 5), "mix decimal points"),
        (TEXT.replace(ROWS[2][0], "#DIV/0!"), "line 3 has '#DIV/0!'"),
        (TEXT.replace(ROWS[2][5], "inf"), "line 3 holds an infinite"),
        (TEXT + ",".join(ROWS[1]), "lines 2 and 8 have the same time"),
        (TEXT.replace("neck_x", "head_x"), "two columns named"),
        (TEXT.replace("time", "frame"), "--truth-rate"),
        (text_of(table_rows(1000 * TIMES, JOINTS)), "time_ms"),
        (text_of(table_rows(TIMES, 10 * JOINTS)), "--truth-unit"),
        (text_of(table_rows(TIMES, 1000 * JOINTS, pattern="{}_{} (m)")), "says that it is in m"),
        (text_of(table_rows(TIMES, JOINTS, [f"m{i}" for i in range(15)])), "m14.*--truth-map"),
        ("time," + "a_x,a_y,a_z," * 7000, "more than 20000 columns"),
        ("", "x, y and z"),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_an_ambiguous_or_broken_table_is_refused_with_its_cause(tmp_path, content, cause):
    with pytest.raises(MocapError, match=f"vérité 1.CSV.*{cause}"):
        read_motion(saved(tmp_path, content))


@pytest.mark.parametrize("per_metre", [1, 100, 1000, 1 / 0.0254])
@pytest.mark.parametrize("size", [0.66, 1.2])
def test_the_unit_and_up_axis_are_told_from_a_child_and_a_giant(tmp_path, per_metre, size):
    for turned in (JOINTS, y_up(JOINTS), JOINTS * (1, -1, -1)):
        path = write_table(tmp_path / "truth.csv", TIMES, turned * per_metre * size)
        assert joints_of(path) == pytest.approx(JOINTS * size, abs=1e-5)


def test_a_person_lying_down_is_never_stood_up_silently(tmp_path):
    lying = posed({"pelvis": (-np.pi / 2, 0, 0)}, root=(0, 3, 0.25))[0][None]
    assert joints_of(write_table(tmp_path / "far.csv", [0], lying)) == pytest.approx(lying, abs=1e-6)
    lying[..., 1] -= 2.1  # the feet are now near y = 0, as if standing there
    with pytest.raises(MocapError, match="--truth-axes"):
        read_motion(write_table(tmp_path / "near.csv", [0], lying))
    assert joints_of(tmp_path / "near.csv", axes="x,y,z") == pytest.approx(lying, abs=1e-6)


def test_a_left_handed_world_is_named_and_can_be_undone(tmp_path):
    path = write_table(tmp_path / "unity.csv", TIMES, JOINTS[..., [0, 2, 1]])
    assert any("wrong way" in note for note in read_motion(path).notes)
    assert joints_of(path, axes="x,z,y") == pytest.approx(JOINTS, abs=1e-6)


@pytest.mark.parametrize(
    ("pattern", "arm", "leg", "decoys"),
    [
        ("{side}_{}", "shoulder elbow wrist", "hip knee ankle", "eye foot"),  # COCO
        ("{S}{}", "Shoulder Elbow Wrist", "Hip Knee Ankle", "Heel"),  # OpenPose
        ("mixamorig:{Side}{}", "Arm ForeArm Hand", "UpLeg Leg Foot", "Shoulder ToeBase"),
        ("{side}_{}", "arm forearm hand", "up_leg leg foot", "shoulder"),
        ("Character1_{Side}{}", "Arm ForeArm Hand", "Leg Shin Foot", "Shoulder"),
        ("{s}{}", "humerus radius wrist", "femur tibia foot", "clavicle hand hipjoint"),  # CMU
        ("{}.{S}", "upper_arm forearm hand", "thigh shin foot", "shoulder"),  # Rigify
        ("Bip01 {S} {}", "UpperArm Forearm Hand", "Thigh Calf Foot", "Clavicle"),
        ("{S}{}", "SJC EJC WJC", "HJC KJC AJC", "SHO KNE ASI"),
    ],
)
def test_common_namings_find_the_joint_and_not_its_namesake(tmp_path, pattern, arm, leg, decoys):
    def labels(parts):
        return [
            pattern.format(part, side=side, Side=side.title(), s=side[0], S=side[0].upper())
            for side in ("left", "right")
            for part in parts.split()
        ]

    spare = labels(decoys)
    positions = np.concatenate([np.ones((6, len(spare), 3)), JOINTS[:, 3:]], axis=1)
    motion = read_motion(write_table(tmp_path / "truth.csv", TIMES, positions, spare + labels(arm) + labels(leg)))
    assert motion.tracks[1].joints[:, [0, *range(3, 15)]] == pytest.approx(JOINTS[:, [0, *range(3, 15)]], abs=1e-6)
    assert "Joints not found in the truth: neck, head." in motion.notes
    assert spare[0].rpartition(":")[2] in motion.notes[-1]


def test_a_mapping_averages_overrides_and_leaves_out(tmp_path):
    knee = JOINTS[:, [JOINT["left_knee"]]]
    positions = np.concatenate([JOINTS, knee + 0.06, knee - 0.04], axis=1)
    path = write_table(tmp_path / "truth.csv", TIMES, positions, [*JOINT_NAMES, "M 1", "2"])
    joints = joints_of(path, mapping=saved(tmp_path, "Left Knee: [m 1, 2]\r\nhead:\r\n".encode("utf-16"), "map.yaml"))
    assert joints[:, JOINT["left_knee"]] == pytest.approx(knee[:, 0] + 0.01, abs=1e-6)
    assert np.isnan(joints).any(axis=(0, 2)).tolist() == [name == "head" for name in JOINT_NAMES]
    for text, cause in (("left_kne: a", "mean 'left_knee'"), ("head: nek", "mean 'neck'"), ("- a", "not a mapping")):
        with pytest.raises(MocapError, match=f"map.yaml.*{cause}"):
            joints_of(path, mapping=saved(tmp_path, text, "map.yaml"))


def test_gaps_stay_gaps_however_they_are_written(tmp_path):
    rows = [list(row) for row in ROWS]
    rows[1][7:10], rows[2][7:10], rows[3][7:10], rows[4][7] = [""] * 3, ["0"] * 3, ["#N/A"] * 3, "NaN"
    gaps = np.isnan(joints_of(saved(tmp_path, text_of(rows))))
    assert gaps[:4, JOINT["head"]].all()
    assert gaps.sum() == 12


def test_people_may_have_names(tmp_path):
    rows = [["Subject", *ROWS[0]], *([name, *row] for row in ROWS[1:] for name in ("Zoë", "Al"))]
    motion = read_motion(saved(tmp_path, text_of(rows)))
    assert [len(track.times_s) for track in motion.tracks.values()] == [6, 6]
    assert "True person 2 is 'Al'." in motion.notes


def motive_text(space="Global"):
    names = ["Neck", "Head", *(s + part for s in "LR" for part in ("UArm", "FArm", "Hand"))]
    names += [side + part for side in "LR" for part in ("Thigh", "Shin", "Foot")]
    points = [
        ("Bone", f"{who}:{name}", 1000 * y_up(JOINTS[:, 1 + i]) + shift)
        for who, shift in (("A", 0), ("B", (2000, 0, 0)))
        for i, name in enumerate(names)
    ]
    points += [("Bone", "A:LShoulder", np.ones((6, 3))), ("Bone Marker", "A:LKNE", np.ones((6, 3)))]
    rows = [
        ["", "Type"],
        ["", "Name"],
        ["", "ID"],
        ["", ""],
        ["Frame", "Time (Seconds)"],
        *([str(i), f"{t:.6f}"] for i, t in enumerate(TIMES)),
    ]
    for kind, name, positions in points:
        head = [[kind] * 7, [name] * 7, ["1"] * 7, ["Rotation"] * 4 + ["Position"] * 3, list("XYZWXYZ")]
        for row, cells in zip(rows, head + [["0.5"] * 4 + [f"{v:.4f}" for v in at] for at in positions], strict=True):
            row += cells
    return f"Format Version,1.23,Take Name,x,Length Units,Millimeters,Coordinate Space,{space}\n\n" + text_of(rows)


def test_motive_skeletons_are_read_from_their_bones(tmp_path):
    first, second = read_motion(saved(tmp_path, motive_text())).tracks.values()
    assert first.joints == pytest.approx(JOINTS, abs=1e-6)
    assert second.joints == pytest.approx(JOINTS + np.array([2, 0, 0]), abs=1e-6)
    with pytest.raises(MocapError, match="local coordinates"):
        read_motion(saved(tmp_path, motive_text("Local")))


def test_vicon_csv_is_timed_by_its_stated_rate(tmp_path):
    rows = [["Trajectories"], ["30"], ["", "", *(cell for name in JOINT_NAMES for cell in (f"Al:{name}", "", ""))]]
    rows += [["Frame", "Sub Frame", *"XYZ" * 15], ["", "", *["mm"] * 45]]
    rows += [[str(i + 1), "0", *(f"{1000 * v:.3f}" for v in joints.ravel())] for i, joints in enumerate(JOINTS)]
    track = read_motion(saved(tmp_path, text_of(rows))).tracks[1]
    assert track.times_s == pytest.approx(TIMES)
    assert track.joints == pytest.approx(JOINTS, abs=1e-6)


def test_a_real_motive_file_needs_a_mapping_and_skips_rotation_columns(shared, tmp_path):
    path = shared / "formats/motive_csv/motive_1.23_rigid_body.csv"
    with pytest.raises(MocapError, match="--truth-map"):
        read_motion(path)
    joints = joints_of(path, mapping=saved(tmp_path, "head: ernesto_body\nneck: 'ernesto_body:Marker1'", "map.yaml"))
    assert joints[0, 1:3] == pytest.approx(np.array([[3.833445, 2.237666, 0.032409], [3.717927, 2.209530, 0.045963]]))


@pytest.mark.parametrize(
    ("name", "unit_m", "prefix"), [("cmu_05_20", 0.0254 / 0.45, ""), ("mixamo_freebvh", 0.01, "mixamorig:")]
)
def test_real_bvh_agrees_with_another_reader(shared, tmp_path, name, unit_m, prefix):
    head, _, body = (shared / f"formats/bvh/{name}.bvh").read_text().partition("Frame Time:")
    path = saved(
        tmp_path,
        re.sub(r"Frames:\s*\d+", "Frames: 30", head) + "Frame Time:" + "\n".join(body.splitlines()[:31]),
        "a.bvh",
    )
    root = bvhio.readAsHierarchy(str(path)).loadPose(25)
    theirs = {joint.Name: np.array(joint.PositionWorld) * unit_m for joint, _, _ in root.layout()}
    ours = y_up(joints_of(path)[25])
    for joint, bone in (
        ("left_shoulder", "LeftArm"),
        ("right_wrist", "RightHand"),
        ("left_knee", "LeftLeg"),
        ("head", "Head"),
    ):
        assert ours[JOINT[joint]] == pytest.approx(theirs[prefix + bone], abs=1e-4)


def test_one_real_trial_reads_the_same_from_c3d_and_trc(shared):
    c3d, trc = (joints_of(shared / f"formats/{kind}/Gait.{kind}") for kind in ("c3d", "trc"))
    assert np.nanmedian(np.linalg.norm(c3d - trc, axis=2)) < 0.001
    assert np.isnan(trc[0]).all()
    assert np.isfinite(trc[250, 3:]).all()


def test_c3d_of_every_processor_type_agrees_with_another_reader(shared):
    theirs = ezc3d.c3d(str(shared / "formats/c3d/pc_real.c3d"))["data"]["points"][:3].T
    for name in ("pc_real.c3d", "sgi_real.c3d", "DEC_INT.C3D"):
        (points,) = read_c3d(shared / "formats/c3d" / name)
        assert np.allclose(points.positions, theirs, atol=0.3, equal_nan=True)


@pytest.mark.parametrize(("name", "markers"), [("PiG_Motion3_FF", 16), ("vicon_pig_fullbody_static", 35), ("Gait", 22)])
def test_centres_from_outer_markers_are_near_those_of_vicons_model_or_of_inner_markers(shared, name, markers):
    (points,) = read_c3d(shared / f"formats/c3d/{name}.c3d")
    outer = points.subset(list(range(markers)), points.labels[:markers], "")
    reference, estimate = (joint_centres(some, 0.001, {}).joints[:, 3:] for some in (points, outer))
    distances = np.ma.masked_invalid(np.linalg.norm(reference - estimate, axis=2)).mean(axis=0)
    assert distances.count() == (6 if markers == 16 else 12)
    assert 0.005 < distances.max() < 0.035


@pytest.mark.parametrize(
    "names",
    [
        {"ASI": "{}FWT", "PSI": "{}BWT"},  # CMU
        {"ASI": "Waist{}Front", "PSI": "Waist{}Back", "SHO": "{}ShoulderTop", "ELB": "{}ElbowOut", "WRA": "{}WristIn"}
        | {"WRB": "{}WristOut", "KNE": "{}KneeOut", "ANK": "{}AnkleOut", "THI": "{}Thigh", "TIB": "{}Shin"},  # Motive
    ],
)
def test_the_same_markers_under_another_sets_names_give_the_same_centres(shared, names):
    (points,) = read_c3d(shared / "formats/c3d/vicon_pig_fullbody_static.c3d")
    labels = points.labels[:35]
    renamed = [names[label[1:]].format(label[0]) if label[1:] in names else label for label in labels]
    ours, theirs = (
        joint_centres(points.subset(list(range(35)), own, ""), 0.001, {}).joints for own in (labels, renamed)
    )
    assert np.isfinite(ours).all()
    assert np.array_equal(ours, theirs)


@pytest.mark.parametrize("name", ["FP_Type1", "ADemo1_rewrite_c3d_pc_float"])
def test_other_real_marker_sets_give_upright_legs(shared, name):
    heights = np.nanmedian(joints_of(shared / f"formats/c3d/{name}.c3d")[:, 9:, 2], axis=0)
    assert heights == pytest.approx([0.82, 0.45, 0.09] * 2, abs=0.1)


def damaged(content, random):
    content = bytearray(content)
    tokens = [
        b"",
        b"\n",
        b",",
        b";",
        b"\t",
        b'"',
        b"{",
        b"}",
        b"1e308",
        b"-1",
        b"nan",
        b"99999999999",
        b"\xff\x7f",
        b"x",
        b":",
        b"JOINT a {",
    ]
    for _ in range(random.integers(1, 5)):
        at = int(len(content) * random.random() ** 2)
        token = tokens[random.integers(len(tokens))] if random.random() < 0.7 else random.bytes(2)
        content[at : at + random.choice([len(token), len(token), 0, 9, 300])] = token
    return bytes(content[: random.integers(len(content) + 1)] if random.random() < 0.1 else content)


def samples(folder):
    for write, name in ((write_trc, "a.trc"), (write_bvh, "a.bvh"), (write_c3d, "a.c3d")):
        write(folder / name, TRACK, 30.0)
        yield name, (folder / name).read_bytes()
    markers = [
        "LASI",
        "RASI",
        "SACR",
        *(side + part for side in "LR" for part in ("SHO", "ELB", "WRA", "WRB", "KNE", "ANK")),
    ]
    for text in (SEMICOLONS, SAVED["a row for each point"], motive_text(), text_of(table_rows(TIMES, JOINTS, markers))):
        yield "a.csv", text.encode()
    yield "a.csv", Path(write_result(folder / "result", {1: TRACK}), "joints.csv").read_bytes()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rounds", [25, pytest.param(250, marks=pytest.mark.slow)])
def test_damaged_files_give_a_motion_or_our_own_error(tmp_path, rounds):
    random, outcomes = np.random.default_rng(rounds), set()
    for name, content in list(samples(tmp_path)):
        for _ in range(rounds):
            try:
                for track in read_motion(saved(tmp_path, damaged(content, random), name)).tracks.values():
                    assert (np.diff(track.times_s) > 0).all()
                    assert not np.isinf(track.joints).any()
                outcomes.add("read")
            except MocapError as error:
                assert name in str(error)
                outcomes.add("refused")
    assert outcomes == {"read", "refused"}


def test_a_deep_bvh_is_refused_at_its_limit_without_recursion(tmp_path):
    text = "HIERARCHY ROOT a { " + "JOINT b { " * 100_000 + "\nMOTION\nFrames: 1\nFrame Time: 0.1\n"
    with pytest.raises(MocapError, match="more than 2000 joints"):
        read_motion(saved(tmp_path, text, "deep.bvh"))
