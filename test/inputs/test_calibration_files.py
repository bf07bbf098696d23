import json
import random
import re
from dataclasses import replace
from xml.etree import ElementTree

import cv2
import numpy as np
import pytest
import yaml
from inputs.input_scenes import assert_same_cameras, in_world, ring
from scipy.spatial.transform import Rotation

from mocap_ros.errors import MocapError
from mocap_ros.formats.calibration import load_calibration, read_calibration, read_intrinsics, write_calibration
from mocap_ros.formats.source import open_recording
from mocap_ros.rig.world import build_rig
from mocap_ros.settings.input import InputSettings

CAMERAS = ring(3)
IDEAL = [replace(camera, distortion=np.zeros(4)) for camera in CAMERAS]
IN_MM = in_world(CAMERAS, 1000)


def words(values, separator=" "):
    return separator.join(map(repr, np.ravel(values).tolist()))


def lens(camera):
    return camera.matrix[[0, 1, 0, 1], [0, 1, 2, 2]].tolist()


def storage(path, **matrices):
    file = cv2.FileStorage(str(path), cv2.FILE_STORAGE_WRITE)
    for name, value in matrices.items():
        file.write(name, value)
    file.release()


def toml(folder):
    write_calibration(folder / "rig.toml", CAMERAS)
    return CAMERAS


def file_storage(folder, suffix):
    for c in IN_MM:
        vector = cv2.Rodrigues(c.rotation)[0]
        storage(
            folder / (c.name + suffix),
            camera_matrix=c.matrix,
            dist_coeffs=c.distortion,
            rvec=vector,
            tvec=c.translation,
        )
    return CAMERAS


def easymocap(folder):
    names = "names:\n" + "".join(f'  - "{c.name}"\n' for c in CAMERAS)
    for file, parts in (
        ("intri", {"K": "matrix", "dist": "distortion"}),
        ("extri", {"Rot": "rotation", "T": "translation"}),
    ):
        path = folder / f"{file}.yml"
        storage(path, **{f"{key}_{c.name}": getattr(c, part) for c in CAMERAS for key, part in parts.items()})
        path.write_text(path.read_text() + names)
    return CAMERAS


def shelf(folder):
    cameras = {
        c.name: dict(zip(("fx", "fy", "cx", "cy"), lens(c), strict=True))
        | {"k": c.distortion[[0, 1, 4], None].tolist(), "p": c.distortion[2:4, None].tolist()}
        | {"R": c.rotation.tolist(), "T": c.centre[:, None].tolist()}
        for c in IN_MM
    }
    (folder / "shelf.json").write_text(json.dumps(cameras, indent=1))
    return CAMERAS


def panoptic(folder):
    cameras = [
        {"name": c.name, "type": "hd", "panel": 0, "resolution": c.size, "K": c.matrix.tolist()}
        | {"distCoef": c.distortion.tolist(), "R": c.rotation.tolist(), "t": c.translation[:, None].tolist()}
        for c in in_world(CAMERAS, 100, (np.pi / 2, 0, 0))
    ]
    (folder / "dome.json").write_text(json.dumps({"cameras": cameras}, indent=1))
    return CAMERAS


def kalibr(folder):
    poses = [np.vstack([np.column_stack([c.rotation, c.translation]), [0, 0, 0, 1]]) for c in CAMERAS]
    chain = {
        c.name: {"camera_model": "pinhole", "intrinsics": lens(c), "resolution": list(c.size)}
        | {"distortion_model": "radtan", "distortion_coeffs": c.distortion[:4].tolist()}
        | ({"T_cn_cnm1": (poses[i] @ np.linalg.inv(poses[i - 1])).tolist()} if i else {"T_cam_imu": poses[0].tolist()})
        for i, c in enumerate(CAMERAS)
    }
    (folder / "camchain.yaml").write_text(yaml.safe_dump(chain, default_flow_style=None))
    return CAMERAS


def cal(folder):
    for c in IN_MM:
        values = [
            *lens(c),
            0,
            *c.distortion,
            *c.rotation.ravel(),
            *c.translation,
            *cv2.Rodrigues(c.rotation)[0].ravel(),
        ]
        (folder / f"{c.name}.cal").write_text(words(values, "\n"))
    return CAMERAS


def matrices(folder):
    scaled = [
        scale * c.matrix @ np.column_stack([c.rotation, c.translation])
        for c, scale in zip(IDEAL, (1, -3, 1e-4), strict=True)
    ]
    (folder / "P.txt").write_text("\n\n".join("\n".join(map(words, matrix)) for matrix in scaled))
    return IDEAL


def qualisys(folder):
    nodes = []
    for c in IN_MM:
        rotation = {f"r{i + 1}{j + 1}": c.rotation[i, j] * (-1 if i else 1) for i in range(3) for j in range(3)}
        names = [f"{part}{axis}" for part in ("focalLength", "centerPoint") for axis in "UV"]
        names += [f"{kind}Distortion{n}" for kind in ("radial", "tangental") for n in (1, 2)] + ["radialDistortion3"]
        parts = {
            "fov_video": {"left": 16, "top": 8, "right": 335, "bottom": 247},
            "transform": rotation | dict(zip("xyz", c.centre, strict=True)),
            "intrinsic": dict(zip(names, [*(64 * np.add(lens(c), [0, 0, 16, 8])), *c.distortion], strict=True)),
        }
        inner = "\n".join(
            f"<{tag} " + " ".join(f'{k}="{v}"' for k, v in part.items()) + "/>" for tag, part in parts.items()
        )
        nodes.append(f'<camera active="1" model="Miqus Video" serial="{c.name}">{inner}</camera>')
    nodes.append('<camera active="1" model="Oqus 700" serial="infrared"/>')
    (folder / "lab.qca.txt").write_text(f"<calibration><cameras>{''.join(nodes)}</cameras></calibration>")
    return CAMERAS


def vicon(folder):
    nodes = [
        f'<Camera DEVICEID="{c.name}" TYPE="Vue_VIDEO" SENSOR_SIZE="320 240" PIXEL_ASPECT_RATIO="{1 / 1.01}">'
        f'<KeyFrames><KeyFrame FOCAL_LENGTH="330" PRINCIPAL_POINT="{words(lens(c)[2:])}" POSITION="{words(c.centre)}"\n'
        f' ORIENTATION="{words(Rotation.from_matrix(c.rotation).as_quat())}" VICON_RADIAL="0 0"/>'
        "</KeyFrames></Camera>"
        for c in IN_MM
    ]
    (folder / "lab.xcp").write_text(f"<Cameras>{''.join(nodes)}</Cameras>")
    return IDEAL


WRITERS = {
    writer.__name__: writer for writer in (toml, easymocap, shelf, panoptic, kalibr, cal, matrices, qualisys, vicon)
}
WRITERS |= {
    f"storage{suffix}": lambda folder, s=suffix: file_storage(folder, s) for suffix in (".xml", ".yml", ".json")
}
formats = pytest.mark.parametrize("kind", WRITERS)


def placed(path):
    return build_rig(read_calibration(path), InputSettings(), load_calibration(path).unit)[0].cameras


def rewrite(folder, change, encoding="utf-8"):
    for path in folder.iterdir():
        path.write_bytes(change(path.read_text()).encode(encoding))


@formats
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_every_format_gives_the_same_rig_in_any_encoding(tmp_path, kind, encoding):
    folder = tmp_path / "Étalonnage du labo"
    folder.mkdir()
    expected = WRITERS[kind](tmp_path)
    for path in (path for path in tmp_path.iterdir() if path.is_file()):
        path.rename(folder / path.name)
    if encoding != "utf-8":
        rewrite(folder, lambda text: text.replace("\n", "\r\n\r\n") + "\r\n", encoding)
    cameras = placed(folder)
    assert [camera.name for camera in cameras] == ["cam01", "cam02", "cam03"]
    assert_same_cameras(cameras, expected)


def continental(text):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text.replace(", ", "; "))


@pytest.mark.parametrize(
    ("kind", "change"),
    [
        ("toml", continental),
        ("toml", lambda text: "Lab rig, March\n\n" + text.replace("false", "FALSE").replace("matrix", "Matrix")),
        ("kalibr", lambda text: "Lab rig\n" + text.replace("intrinsics", "Intrinsics").replace("radtan", "RadTan")),
        ("cal", lambda text: "Camera 1 of the lab\n" + continental(text)),
        ("matrices", lambda text: "Projections 2024\n" + continental(text.replace(" ", ", "))),
        ("matrices", lambda text: text.replace(" ", ",").replace("\n\n", "\n,,,\n")),
        ("qualisys", continental),
        ("vicon", str.lower),
    ],
)
def test_titles_letter_case_semicolons_and_decimal_commas(tmp_path, kind, change):
    expected = WRITERS[kind](tmp_path)
    rewrite(tmp_path, change)
    assert_same_cameras(placed(tmp_path), expected)


@pytest.mark.slow
@formats
def test_damaged_files_raise_only_the_products_error(tmp_path, kind):
    WRITERS[kind](tmp_path)
    path = sorted(tmp_path.iterdir())[-1]
    tokens, rng, refused = re.findall(r"[\w.+-]+|\W", path.read_text()), random.Random(kind), 0
    junk = [
        "",
        "0",
        "-1",
        "1e308",
        "1e11",
        "1e-300",
        "nan",
        "null",
        "true",
        "[]",
        "{}",
        "[[1]]",
        '"x"',
        "é",
        "\0",
        "\n",
        "9" * 5000,
    ]
    for _ in range(80):
        damaged = list(tokens)
        for _ in range(rng.choice([1, 1, 3])):
            at = rng.randrange(len(damaged))
            damaged[at : at + rng.choice([1, 1, 1, 9])] = [rng.choice([*junk, *rng.sample(tokens, 6)])]
        path.write_bytes("".join(damaged).encode())
        try:
            placed(tmp_path)
        except MocapError:
            refused += 1
    assert refused > 15


def test_names_with_quotes_and_accents_survive_writing(tmp_path):
    cameras = [replace(CAMERAS[0], name='caméra "1"\\]', fisheye=True, distortion=[0.1, 0, 0, 0.01])]
    write_calibration(tmp_path / "rig.toml", cameras)
    assert read_calibration(tmp_path / "rig.toml")[0].name == cameras[0].name
    assert_same_cameras(read_calibration(tmp_path / "rig.toml"), cameras)


def test_a_toml_without_poses_has_intrinsics_only(tmp_path):
    write_calibration(tmp_path / "lenses.toml", CAMERAS, poses=False)
    assert np.array_equal([c.matrix for c in read_intrinsics(tmp_path)], [c.matrix for c in CAMERAS])
    with pytest.raises(MocapError, match="extrinsics"):
        read_calibration(tmp_path)


def ros_file(path, model, coefficients, rectified_px=300):
    fields = {"image_width": 320, "image_height": 240, "camera_name": "narrow_stereo", "distortion_model": model}
    fields |= {
        "camera_matrix": {"data": CAMERAS[0].matrix.ravel().tolist()},
        "distortion_coefficients": {"data": coefficients},
    }
    path.write_text(yaml.safe_dump(fields | {"projection_matrix": {"data": [rectified_px] + [0] * 11}}))
    return path


def test_intrinsics_alone_are_understood_and_the_missing_extrinsics_named(tmp_path):
    for name in ("left", "right"):
        ros_file(tmp_path / f"{name}.yaml", "plumb_bob", [-0.1, 0.02, 0, 0, 0])
    assert [(c.name, c.size, c.distortion[0]) for c in read_intrinsics(tmp_path)] == [
        (n, (320, 240), -0.1) for n in ("left", "right")
    ]
    with pytest.raises(MocapError, match=r"not the extrinsics.*left, right.*mocap-ros calibrate"):
        read_calibration(tmp_path)


@pytest.mark.parametrize(
    ("model", "count", "rectified_px", "fisheye"),
    [
        ("equidistant", 4, 300, True),
        ("plumb_bob", 4, 90, True),
        ("plumb_bob", 4, 320, False),
        ("plumb_bob", 5, 90, False),
    ],
)
def test_a_fisheye_that_says_plumb_bob_is_told_from_a_pinhole(tmp_path, model, count, rectified_px, fisheye):
    assert read_intrinsics(ros_file(tmp_path / "ost.yaml", model, [-0.03] * count, rectified_px))[0].fisheye == fisheye


def test_a_stereo_pair_is_posed_by_r_and_t_not_by_its_rectification(tmp_path):
    lenses = {f"{key}{n}": value for n in (1, 2) for key, value in (("M", CAMERAS[0].matrix), ("D", np.zeros(5)))}
    storage(tmp_path / "pair.yml", **lenses, R=np.eye(3), T=np.array([-0.2, 0, 0]), R2=CAMERAS[0].rotation)
    np.testing.assert_allclose([c.centre for c in read_calibration(tmp_path / "pair.yml")], [[0, 0, 0], [0.2, 0, 0]])


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.pickle", "", "never loaded"),
        ("a.txt", "1 0 0 0\n0 1 0 0\n0 0 1 4", "no focal length"),
        ("a.txt", "1 2 3\n4 5 6\n7 8 9", "9 numbers in 3 rows"),
        ("a.yaml", "cam0: {camera_model: omni, intrinsics: [1, 2, 3, 4, 5]}", "omni.*pinhole-radtan"),
        ("a.toml", "[a]\nmatrix = [1, 2]", "camera matrix of 'a' has 2 numbers"),
        ("a.json", '{"bodies": []}', "no camera calibration"),
    ],
)
def test_refusals_name_the_file_and_the_cause(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(MocapError, match=f"{name}.*{cause}"):
        load_calibration(tmp_path / name)


@pytest.mark.parametrize(
    ("path", "count", "posed"),
    [
        ("anipose_toml/freemocap_test_data_camera_calibration.toml", 3, 3),
        ("anipose_toml/pose2sim_Calib_qualisys.toml", 4, 4),
        ("caliscope_toml/camera_array.toml", 4, 4),
        ("caliscope_toml/config.toml", 4, 4),
        ("brown_cal", 4, 4),
        ("easymocap/extri.yml", 32, 11),
        ("kalibr/camchain.yaml", 1, 0),
        ("kalibr/kaist_vio_imucam_chain.yaml", 2, 2),
        ("other_calibration/calibration_shelf.json", 5, 5),
        ("panoptic_json/calibration_160906_band1.json", 520, 520),
        ("ros_camera_info", 4, 0),
        ("vicon_xcp/testCalibration.xcp", 5, 5),
    ],
)
def test_real_files_give_cameras_in_a_room(shared, path, count, posed):
    calibration = load_calibration(shared / "formats" / path)
    cameras = [entry.camera() for entry in calibration.entries if entry.has_pose]
    assert (len(calibration.entries), len(cameras)) == (count, posed)
    if cameras:
        rig, _ = build_rig(cameras[:20], InputSettings(), calibration.unit)
        assert all(0.3 < c.centre[2] < 4 and np.linalg.norm(c.centre - rig.volume.centre_m) < 8 for c in rig.cameras)


@pytest.mark.parametrize(
    ("take", "calibration", "cameras", "pixels"),
    [
        ("balance", "takes/real/balance/Calib.qca.txt", ["cam03", "cam04"], 0.01),
        ("utrecht_seated", "formats/opencv_xml", None, 0.01),
        ("mit_crane", "formats/other_calibration/Camera1.Pmat.cal", ["cam01"], 0.5),
    ],
)
def test_original_files_equal_the_takes_independent_conversions(shared, take, calibration, cameras, pixels):
    folder = shared / "takes" / "real" / take
    found = open_recording(folder, calibration=shared / calibration, cameras=cameras).rig.cameras
    assert_same_cameras(found, open_recording(folder, cameras=cameras).rig.cameras, pixels)


def test_vicons_lens_runs_from_distorted_to_ideal_pixels(shared):
    path = shared / "formats" / "vicon_xcp" / "testCalibration.xcp"
    frames = {node.get("DEVICEID"): node.find("KeyFrames/KeyFrame") for node in ElementTree.parse(path).getroot()}
    for camera in read_calibration(path):
        u, v, *k = map(float, frames[camera.name].get("VICON_RADIAL2").split()[1:])
        offsets = np.random.default_rng(0).uniform(0, camera.size, (200, 2)) - [u, v]
        ideal = offsets * np.polyval([*k[::-1], 1], np.sum(offsets**2, axis=1, keepdims=True))
        points = camera.centre + np.column_stack([ideal, np.full(200, camera.focal_px)]) @ camera.rotation
        np.testing.assert_allclose(camera.project(points), offsets + np.array([u, v]), atol=0.2)
