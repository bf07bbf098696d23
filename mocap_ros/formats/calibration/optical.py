"""The XML of marker-based systems: Qualisys `.qca.txt` and Vicon `.xcp`. Their video cameras are read."""

import logging
import re
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.rotations import from_quaternions
from mocap_ros.errors import MocapError
from mocap_ros.formats.calibration import content
from mocap_ros.formats.calibration.content import Calibration, Entry, plain_keys

_SUBPIXELS = 64
_FROM_QUALISYS_AXES = np.diag([1.0, -1.0, -1.0])  # its cameras look along -z, with y up
_LENS_FIT_PX = 0.1
_log = logging.getLogger(__name__)


def read_qualisys(root: Element, path: Path) -> Calibration:
    """Focal lengths and centres are in 1/64 pixel, distortion is OpenCV's, and x, y, z is the camera's position."""
    cameras = [node for node in _all(root, "camera") if plain_keys(node.attrib).get("active", "1").strip() != "0"]
    video = [node for node in cameras if re.search("(?i)video|hybrid", plain_keys(node.attrib).get("model", ""))]
    return Calibration(path, "Qualisys", tuple(map(_qualisys_entry, video or cameras)), "mm")


def _qualisys_entry(camera: Element) -> Entry:
    name = plain_keys(camera.attrib).get("serial", "").strip()
    left, top, right, bottom = _attributes(camera, "fov_video", name, "left top right bottom")
    lens = _attributes(camera, "intrinsic", name, "focalLengthU focalLengthV centerPointU centerPointV") / _SUBPIXELS
    coefficients = "radialDistortion1 radialDistortion2 tangentalDistortion1 tangentalDistortion2 radialDistortion3"
    rows = _attributes(camera, "transform", name, "r11 r12 r13 r21 r22 r23 r31 r32 r33")
    rotation = _FROM_QUALISYS_AXES @ content.rotation_matrix(rows.tolist(), name)
    return Entry(
        name,
        content.pinhole_matrix(*(lens - [0, 0, left, top])),
        _attributes(camera, "intrinsic", name, coefficients),
        content.image_size([right - left + 1, bottom - top + 1], name),
        rotation,
        -rotation @ _attributes(camera, "transform", name, "x y z"),
    )


def read_vicon(root: Element, path: Path) -> Calibration:
    """ORIENTATION is a quaternion (x, y, z, w) from the world to the camera, which stands at POSITION."""
    cameras = [node for node in _all(root, "camera") if _all(node, "keyframe")]
    video = [node for node in cameras if "video" in plain_keys(node.attrib).get("type", "").lower()]
    return Calibration(path, "Vicon", tuple(map(_vicon_entry, video or cameras)), "mm")


def _vicon_entry(camera: Element) -> Entry:
    device, frame = plain_keys(camera.attrib), plain_keys(_all(camera, "keyframe")[0].attrib)
    name = device.get("deviceid", "").strip()
    (focal,) = _attributes(camera, "keyframe", name, "FOCAL_LENGTH")
    (aspect,) = content.numbers(device.get("pixelaspectratio", 1), f"PIXEL_ASPECT_RATIO of '{name}'", 1)
    centre = content.numbers(frame.get("principalpoint"), f"PRINCIPAL_POINT of '{name}'", 2)
    quaternion = content.numbers(frame.get("orientation"), f"ORIENTATION of '{name}'", 4)
    if min(focal, aspect) < 1e-3 or abs(np.linalg.norm(quaternion) - 1) > 0.01:
        raise MocapError(f"'{name}' has no focal length or no unit quaternion. Calibrate it, or remove it.")
    if "viconradial2" in frame:  # the model's name, the centre of distortion, three coefficients
        radial = content.numbers(frame["viconradial2"].split()[1:], f"VICON_RADIAL2 of '{name}'", 4, 5)[2:]
    else:
        radial = content.numbers(frame.get("viconradial"), f"VICON_RADIAL of '{name}'", 2, 3)
    size = content.image_size(device.get("sensorsize"), name)
    reach_px = float(np.linalg.norm(np.maximum(centre, size - centre)))
    rotation = from_quaternions(quaternion / np.linalg.norm(quaternion))
    return Entry(
        name,
        content.pinhole_matrix(focal, focal / aspect, *centre),
        _opencv_distortion(radial, focal, reach_px, name),
        size,
        rotation,
        -rotation @ content.translation_vector(frame.get("position"), name),
        aliases=tuple(filter(None, [device.get("name", "").strip()])),
        crops_centrally=True,
    )


def _opencv_distortion(radial: Array, focal_px: float, reach_px: float, name: str) -> Array:
    """Vicon's polynomial takes distorted pixels to ideal ones. Fit OpenCV's, which runs the other way."""
    distorted = np.linspace(0.0, reach_px, 200)
    ideal = distorted * np.polyval([*radial[::-1], 1.0], distorted**2)
    if not (np.all(np.diff(ideal) > 0) and ideal[-1] < 20 * focal_px):
        raise MocapError(f"The distortion of '{name}' folds within its image. Calibrate it again.")
    powers = (ideal[:, None] / focal_px) ** [2, 4, 6]
    terms = np.hstack([ideal[:, None] * powers, -distorted[:, None] * powers])
    k, least_px = np.zeros(6), np.inf
    for count in (3, 4, 5, 6):  # the fewest coefficients that will do, with no pole in or near the image
        trial = np.pad(np.linalg.lstsq(terms[:, :count], distorted - ideal, rcond=None)[0], (0, 6 - count))
        if (1 + (powers * 1.2 ** np.array([2, 4, 6])) @ trial[3:]).min() > 0.2:
            error_px = np.abs(ideal * (1 + powers @ trial[:3]) / (1 + powers @ trial[3:]) - distorted).max()
            if least_px > max(error_px, _LENS_FIT_PX):
                k, least_px = trial, error_px
    if least_px > 1:
        _log.warning("OpenCV's lens model follows that of '%s' only to within %.1f pixels.", name, least_px)
    return np.array([k[0], k[1], 0.0, 0.0, *k[2:]])


def _all(parent: Element, tag: str) -> list[Element]:
    return [node for node in parent.iter() if node.tag.lower() == tag]


def _attributes(camera: Element, tag: str, name: str, keys: str) -> Array:
    nodes = _all(camera, tag)
    if not nodes:
        raise MocapError(f"The camera '{name}' has no <{tag}>. Export the calibration again from QTM or Nexus.")
    table, wanted = plain_keys(nodes[0].attrib), plain_keys({key: key for key in keys.split()})
    return np.array([content.numbers(table.get(key), f"{shown} of '{name}'", 1)[0] for key, shown in wanted.items()])
