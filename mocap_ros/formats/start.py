"""A first pose, as `--start` takes it: the first row of a joints.csv, or joints clicked in the first images.

Clicked joints are YAML, JSON or TOML, in pixels of the full frame. In YAML:

    version: 1
    cameras:
      cam01: {left_shoulder: [371, 152], right_shoulder: [297, 151], left_hip: [351, 247]}
      cam02: {left_shoulder: [376, 153], right_shoulder: [303, 152], left_hip: [357, 247]}
"""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from mocap_ros._text import read_json, read_toml, read_yaml
from mocap_ros.arrays import Array
from mocap_ros.body.joints import JOINT, JOINT_NAMES, LIMBS
from mocap_ros.errors import MocapError, suggest
from mocap_ros.rig.camera import Camera
from mocap_ros.rig.intersection import intersect_rays
from mocap_ros.rig.rig import Rig

_VERSION = 1
_KEYS = ("version", "cameras", "nearer_side")
_READERS = {".yaml": read_yaml, ".yml": read_yaml, ".json": read_json, ".toml": read_toml}
_LARGEST_MISS_M = 0.1  # between a joint and a ray that was clicked for it
_LEAST_PARALLAX_RAD = 0.01
_SPREAD_M = (0.2, 3.0)  # the largest distance between two joints of one person
_ANKLE_HEIGHT_M = 0.08
_WIDTHS_M = {"arm": 0.38, "leg": 0.18}  # between the shoulders, and between the hips

_log = logging.getLogger(__name__)


def read_start(path: Path | str, rig: Rig) -> Array:
    """Joints (15, 3) in the world, in the order of `JOINT_NAMES`; NaN for those that the file does not give."""
    path = Path(path)
    reader = _READERS.get(path.suffix.lower())
    joints = _clicked_pose(reader(path), path, rig) if reader else _first_row(path)
    given = joints[np.isfinite(joints).all(axis=1)]
    if len(given) < 3:
        raise MocapError(f"{path} places only {len(given)} joints. Give a hip and both shoulders at least.")
    spread_m = np.linalg.norm(given[:, None] - given, axis=2).max()
    if not _SPREAD_M[0] <= spread_m <= _SPREAD_M[1]:
        raise MocapError(
            f"{path} spreads its joints over {spread_m:.3g} m, which is no person. Check it and its units."
        )
    if not any(camera.sees(given).any() for camera in rig.cameras):
        raise MocapError(f"No camera sees the pose in {path}. Check that it belongs to this take and calibration.")
    return joints


def _first_row(path: Path) -> Array:
    from mocap_ros.formats.truth import read_motion  # slow to import, and not needed for clicks

    motion = read_motion(path)
    if not motion.tracks:
        raise MocapError(f"{path} holds no pose. Give a file with one row of joints at least.")
    return np.array(min(motion.tracks.values(), key=lambda track: track.times_s[0]).joints[0], dtype=np.float64)


def _clicked_pose(document: Any, path: Path, rig: Rig) -> Array:
    if not isinstance(document, dict) or not isinstance(document.get("cameras"), dict):
        raise MocapError(f"{path} has no 'cameras' table. Give, under each camera's name, `joint: [column, row]`.")
    for key in document:
        if key not in _KEYS:
            raise MocapError(f"{path} has the unknown key '{key}'. {suggest(str(key), _KEYS)}")
    if document.get("version") != _VERSION:
        raise MocapError(f"{path} has version {document.get('version')!r}, and only {_VERSION} is known. Set it so.")
    clicks = {str(name): table for name, table in document["cameras"].items()}
    cameras = [camera for camera in rig.cameras if camera.name in clicks]
    if not cameras:
        raise MocapError(f"{path} has clicks for none of this rig's cameras. Name them {', '.join(rig.names)}.")
    for name in sorted(set(clicks) - set(rig.names)):
        _log.warning("%s: the rig has no camera '%s', so its clicks are left out.", path, name)
    rays = np.array([_clicked_rays(clicks[camera.name], camera, path) for camera in cameras])
    if len(cameras) == 1:
        return _stand_on_floor(cameras[0], rays[0], document.get("nearer_side"), path)
    centres = np.array([camera.centre for camera in cameras])
    return np.array([_triangulate(centres, rays[:, joint], name, path) for name, joint in JOINT.items()])


def _clicked_rays(table: Any, camera: Camera, path: Path) -> Array:
    """Unit rays (15, 3) of one camera's clicks; NaN for the other joints."""
    if not isinstance(table, dict):
        raise MocapError(f"{path}: '{camera.name}' is not a table. Give `joint: [column, row]` for each joint.")
    rays = np.full((len(JOINT_NAMES), 3), np.nan)
    for name, pixel in table.items():
        if name not in JOINT:
            raise MocapError(f"{path}: '{camera.name}' has no joint '{name}'. {suggest(str(name), JOINT_NAMES)}")
        is_pair = isinstance(pixel, list) and len(pixel) == 2 and all(type(value) in (int, float) for value in pixel)
        if not is_pair or not all(-0.5 <= value <= side for value, side in zip(pixel, camera.size, strict=True)):
            raise MocapError(
                f"{path}: the {name} in '{camera.name}' is not a pixel of its {camera.size[0]}x{camera.size[1]} "
                "image. Give [column, row], from the top left corner."
            )
        rays[JOINT[name]] = camera.rays(np.array(pixel))
    return rays


def _triangulate(centres: Array, rays: Array, name: str, path: Path) -> Array:
    """The point nearest to those of the rays (cameras, 3) that were clicked; NaN for fewer than two."""
    clicked = np.isfinite(rays[:, 0])
    if clicked.sum() < 2:
        if clicked.any():
            _log.warning("%s: the %s is clicked in one image only, and is left out.", path, name)
        return np.full(3, np.nan)
    centres, rays = centres[clicked], rays[clicked]
    if np.linalg.norm(np.cross(rays, rays[0]), axis=1).max() < _LEAST_PARALLAX_RAD:
        raise MocapError(f"{path}: the rays to the {name} are parallel. Click it in cameras that stand further apart.")
    point = intersect_rays(centres, rays)
    miss_m = np.linalg.norm(np.cross(point - centres, rays), axis=1).max()
    if miss_m > _LARGEST_MISS_M or ((point - centres) * rays).sum(axis=1).min() <= 0:
        raise MocapError(
            f"{path}: the rays to the {name} do not meet in front of the cameras. Click the same joint in each "
            "image; left and right are the person's own."
        )
    return point


def _stand_on_floor(camera: Camera, rays: Array, nearer_side: Any, path: Path) -> Array:
    """A pose from one image: upright and square to the view, with its lower foot on the floor.

    What the image lacks of an average width of shoulders and hips is taken to lie in depth.
    """
    if nearer_side not in ("left", "right"):
        raise MocapError(
            f"{path} has clicks in one image, which cannot tell which side of the body is nearer to the camera. "
            "Add `nearer_side: left` or `right` (either, for a view from the front or back)."
        )
    ankles = [JOINT["left_ankle"], JOINT["right_ankle"]]
    with np.errstate(divide="ignore", invalid="ignore"):
        reaches = (_ANKLE_HEIGHT_M - camera.centre[2]) / rays[ankles, 2]
    reaches[~(reaches > 0)] = np.inf
    if np.isinf(reaches).all():
        raise MocapError(f"{path} has clicks in one image, so the distance comes from the floor. Click an ankle on it.")
    standing = ankles[int(reaches.argmin())]
    away = camera.rotation[2] * (1, 1, 0)
    away /= max(float(np.linalg.norm(away)), 1e-9)
    depths = np.full(len(JOINT_NAMES), reaches.min() * rays[standing] @ away)
    if not np.nanmin(rays @ away) > 0.1:
        raise MocapError(f"{path}: '{camera.name}' looks down too steeply to place a person. Click in two images.")
    flat = rays * (depths / (rays @ away))[:, None]
    for limb, width_m in _WIDTHS_M.items():
        left, right = list(LIMBS[f"left_{limb}"]), list(LIMBS[f"right_{limb}"])
        seen_m = np.nan_to_num(np.linalg.norm(flat[left[0]] - flat[right[0]]))
        half_m = np.sqrt(max(width_m**2 - seen_m**2, 0.0)) / 2 * (1 if nearer_side == "left" else -1)
        depths[left] -= half_m
        depths[right] += half_m
    depths += reaches.min() * rays[standing] @ away - depths[standing]
    return np.asarray(camera.centre + rays * (depths / (rays @ away))[:, None])
