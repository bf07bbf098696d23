"""Files that name OpenCV's matrices: FileStorage, EasyMocap's pair, and ROS camera files."""

import logging
import re
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError
from mocap_ros.formats.calibration import content
from mocap_ros.formats.calibration.content import Calibration, Entry, first_of, plain_keys
from mocap_ros.formats.calibration.plain import split_projection

MATRIX_KEYS = ("intrinsics", "intrinsicmatrix", "cameramatrix", "k", "mtx", "matrix", "m")
_DISTORTION_KEYS = (
    *("distortioncoefficients", "distortioncoeffs", "distcoeffs", "distcoeff", "distcoef"),
    *("distortions", "distortion", "dist", "d"),
)
_ROTATION_KEYS = ("rotationvector", "rvec", "rotationmatrix", "rotation", "rot", "r")
_TRANSLATION_KEYS = ("translationvector", "tvec", "translation", "t")
_PINHOLE_MODELS = ("", "plumb_bob", "rational_polynomial", "radtan", "radial-tangential", "none")
_FISHEYE_MODELS = ("equidistant", "fisheye", "equi")
_CALIBRATOR_NAMES = ("", "camera", "narrow_stereo")
_log = logging.getLogger(__name__)


def storage_mapping(root: Element) -> dict[str, Any]:
    """The nodes of a FileStorage XML, as its YAML form gives them."""
    return {node.tag: storage_mapping(node) if len(node) else (node.text or "").strip() for node in root}


def ini_mapping(text: str) -> dict[str, Any]:
    """The older INI form of a ROS camera file, as its YAML form gives it."""
    mapping: dict[str, Any] = {}
    key = ""
    for line in filter(None, (line.split("#")[0].strip() for line in text.splitlines())):
        if line.startswith("["):
            if line.lower() not in ("[image]", "[externals]"):
                mapping["camera_name"] = line.strip("[]")
        elif line[0].isalpha():
            key = line.lower()
            if key in mapping:
                raise MocapError(
                    f"It gives '{key}' twice, as for a stereo pair. Save each camera to a file of its own."
                )
            mapping[key] = []
        elif key:
            mapping[key].append(line)
    # These belong to [externals], which ROS itself does not read.
    return {key: value for key, value in mapping.items() if key not in ("translation", "rotation")}


def read_single(document: dict[str, Any], path: Path) -> Calibration:
    """One camera, named as the file says or else as it is called."""
    table = plain_keys(document)
    stated = str(table.get("cameraname") or "").strip()
    name = path.stem if stated in _CALIBRATOR_NAMES else stated
    kind = "ROS camera file" if {"cameraname", "distortionmodel"} & set(table) else "OpenCV FileStorage"
    return Calibration(path, kind, (read_entry(name, table, aliases=(path.stem,)),))


def read_entry(name: str, table: dict[str, Any], aliases: tuple[str, ...] = ()) -> Entry:
    """A camera from its matrices, under any of their usual names. Extrinsics map the world to the camera."""
    if first_of(table, *MATRIX_KEYS) is None and "p" in table:
        matrix, rotation, translation = split_projection(content.numbers(table["p"], f"P of '{name}'", 12), name)
    else:
        matrix = content.camera_matrix(first_of(table, *MATRIX_KEYS), name)
        rotation, translation = _pose(name, table)  # type: ignore[assignment]
    if first_of(table, *_DISTORTION_KEYS) is None and first_of(table, *MATRIX_KEYS) is not None:
        _log.warning("The calibration gives no distortion for '%s': taken as none.", name)
    distortion = content.distortion(first_of(table, *_DISTORTION_KEYS) or [], name)
    fisheye = _is_fisheye(name, table, matrix, distortion)
    return Entry(name, matrix, distortion, _size(name, table), rotation, translation, fisheye, aliases)


def _pose(name: str, table: dict[str, Any]) -> tuple[Array | None, Array | None]:
    rotation, translation = first_of(table, *_ROTATION_KEYS), first_of(table, *_TRANSLATION_KEYS)
    if "intrinsics" in table and "cameramatrix" in table:  # OpenPose, whose CameraMatrix is [R | t]
        pose = content.numbers(table["cameramatrix"], f"CameraMatrix of '{name}'", 12).reshape(3, 4)
        rotation, translation = pose[:, :3].tolist(), pose[:, 3].tolist()
    if rotation is None or translation is None:
        return None, None
    return content.rotation_matrix(rotation, name), content.translation_vector(translation, name)


def _size(name: str, table: dict[str, Any]) -> tuple[int, int] | None:
    size = first_of(table, "imagesize", "resolution", "size")
    sides = [first_of(table, "imagewidth", "width", "w"), first_of(table, "imageheight", "height", "h")]
    if size is None and None in sides:
        return None
    width, height = content.image_size(sides if size is None else size, name)
    return (width, height) if min(width, height) > 0 else None  # EasyMocap writes -1 for unknown


def _is_fisheye(name: str, table: dict[str, Any], matrix: Array, distortion: Array) -> bool:
    model = str(table.get("distortionmodel") or "").strip().lower()
    if model not in _PINHOLE_MODELS + _FISHEYE_MODELS:
        raise MocapError(f"'{name}' has the lens model '{model}'. Calibrate it as plumb_bob, rational or equidistant.")
    if model == "plumb_bob" and len(distortion) == 4 and "projectionmatrix" in table:
        # plumb_bob has five coefficients. Some versions of the ROS calibrator gave its name to the fisheye's four,
        # and only a fisheye loses so much focal length to rectification while its first coefficient is small.
        rectified_px = content.numbers(table["projectionmatrix"], f"The projection matrix of '{name}'", 12)[0]
        if 0 < rectified_px < 0.6 * matrix[0, 0] and abs(distortion[0]) < 0.15:
            _log.warning(
                "'%s' says plumb_bob, but has a fisheye's four coefficients and rectification: read as equidistant. "
                "If it is no fisheye, add a fifth coefficient of 0.",
                name,
            )
            return True
    return model in _FISHEYE_MODELS or content.is_true(first_of(table, "fisheye", "fisheyemodel"))


def read_stereo(document: dict[str, Any], path: Path) -> Calibration:
    """The result of `stereoCalibrate`: M1, D1, M2, D2, and R and T from the first camera to the second."""
    table = plain_keys(document)
    shared = {key: value for key, value in table.items() if not key[-1:].isdigit()}
    entries = []
    for digit, name, pose in (("1", "left", {"r": [0, 0, 0], "t": [0, 0, 0]}), ("2", "right", {})):
        # R1, R2, P1 and P2 are of the rectification.
        own = {key[:-1]: value for key, value in table.items() if key.endswith(digit) and key[:-1] not in ("r", "p")}
        entries.append(read_entry(name, shared | own | pose, aliases=(f"cam{digit}",)))
    return Calibration(path, "OpenCV stereo FileStorage", tuple(entries))


def read_easymocap(documents: list[dict[str, Any]], path: Path) -> Calibration:
    """intri.yml and extri.yml: `K_NAME`, `dist_NAME`, `R_NAME` and `T_NAME` for each of `names`."""
    tables: dict[str, dict[str, Any]] = {}
    for document in documents:
        for key, value in document.items():
            if found := re.fullmatch(r"(?i)(K|dist|D|R|Rot|T|H|W)_(.+)", str(key).strip()):
                tables.setdefault(found[2], {})[found[1].lower()] = value
    for name, table in tables.items():
        if "r" in table:  # the vector is what EasyMocap itself reads
            table.pop("rot", None)
        if "k" not in table:
            raise MocapError(f"'{name}' has no intrinsics (K_{name}). Put its intri.yml beside extri.yml.")
    return Calibration(path, "EasyMocap", tuple(read_entry(name, table) for name, table in tables.items()), "m")
