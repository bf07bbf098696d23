"""Cameras from and to `sensor_msgs` CameraInfo messages, be they rclpy's or a bag's."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError, suggest
from mocap_ros.rig.camera import Camera
from mocap_ros.rig.framing import calibrated_size, is_centred

_FISHEYE_MODELS = ("equidistant", "fisheye")
_MODELS = ("plumb_bob", "rational_polynomial", *_FISHEYE_MODELS)


def is_rectified(image_topic: str) -> bool:
    """Whether a topic is named as image_proc and most drivers name undistorted images."""
    return any(part.startswith(("image_rect", "image_color_rect")) for part in image_topic.split("/"))


def camera_from_info(info: Any, name: str, rectified: bool = False) -> Camera:
    """The camera behind the images that go with `info`, binning and region of interest applied.

    Its world is its own optical frame until it is `posed`. `rectified` images are described by `p` and `r`,
    and have no distortion.
    """
    if info.k[0] == 0 or (rectified and info.p[0] == 0):
        raise MocapError(
            f"Camera '{name}' is uncalibrated: its CameraInfo has no focal length. "
            "Give its driver a calibration, or give a calibration file."
        )
    rotation = np.eye(3)
    if rectified:
        matrix, distortion, fisheye = np.array(info.p, np.float64).reshape(3, 4)[:, :3], np.zeros(5), False
        if np.any(info.r):
            rotation = np.reshape(info.r, (3, 3))
    else:
        matrix, (distortion, fisheye) = np.array(info.k, np.float64).reshape(3, 3), _lens(info, name)
    roi, binning = info.roi, (max(1, int(info.binning_x)), max(1, int(info.binning_y)))
    whole = int(info.width), int(info.height)
    region = int(roi.width or whole[0]), int(roi.height or whole[1])
    offset = np.array([[0, 0, roi.x_offset], [0, 0, roi.y_offset], [0, 0, 0]])
    # Drivers are known to apply the region or the binning to K as well, and to keep the K of another mode.
    if region == whole:
        region = _with_fitting_size(matrix, whole, name)
    if is_centred(matrix, whole) or not is_centred(matrix + offset, whole):
        matrix -= offset
    matrix[:2] /= np.array(binning)[:, None]
    return Camera(
        name, (region[0] // binning[0], region[1] // binning[1]), matrix, distortion, rotation, fisheye=fisheye
    )


def _with_fitting_size(matrix: Array, stated: tuple[int, int], name: str) -> tuple[int, int]:
    """The size of the whole picture, to which `matrix` is scaled in place."""
    size = calibrated_size(name, matrix, stated)
    if size in (stated, stated[::-1]):
        return size
    matrix[:2] *= np.divide(stated, size)[:, None]
    return stated


def has_baseline(info: Any) -> bool:
    """Whether this is the second camera of a stereo pair, whose `p` says where it is."""
    return bool(info.p[0] and info.p[5] and (info.p[3] or info.p[7]))


def pose_in_shared_frame(info: Any, infos: Sequence[Any]) -> Array | None:
    """The pose (4, 4) of a camera's optical frame in the frame that all of `infos` name, its own among them.

    Both cameras of a stereo pair may name the first one's frame. None if they are no such pair.
    """
    firsts = [each for each in infos if each is None or not has_baseline(each)]
    pose = np.eye(4)
    if len(infos) > 1 and (len(firsts) != 1 or firsts[0] is None):
        return None
    if len(infos) > 1 and has_baseline(info):
        first, own = (np.reshape(each.r, (3, 3)) if np.any(each.r) else np.eye(3) for each in (firsts[0], info))
        projection = np.reshape(info.p, (3, 4))
        pose[:3, :3], pose[:3, 3] = (
            first.T @ own,
            -first.T @ np.linalg.lstsq(projection[:, :3], projection[:, 3], None)[0],
        )
    return pose


def _lens(info: Any, name: str) -> tuple[Array, bool]:
    model, coefficients = info.distortion_model.strip().lower(), np.array(info.d, np.float64)
    if model in _FISHEYE_MODELS and len(coefficients):
        return coefficients, True
    if not coefficients.any():
        return np.zeros(5), False
    if model and model not in _MODELS:
        raise MocapError(f"Camera '{name}' has the unknown distortion model {model[:40]!r}. {suggest(model, _MODELS)}")
    return coefficients, False


def fitted_to_image(camera: Camera, size: tuple[int, int]) -> Camera:
    """The camera for images of `size`, which must be its own images scaled evenly."""
    (width, height), (own_width, own_height) = size, camera.size
    if abs(width * own_height - height * own_width) > max(own_width, own_height):  # more than a pixel of rounding
        raise MocapError(
            f"Camera '{camera.name}' sends {width}x{height} images, but is calibrated for {own_width}x{own_height}, "
            "which has another shape. Calibrate it in this mode, or correct the binning and roi of its CameraInfo."
        )
    return camera.resized(size)


def posed(camera: Camera, pose: Array) -> Camera:
    """A camera of `camera_from_info`, moved to where `pose` (4, 4) puts its optical frame in the world."""
    rotation = camera.rotation @ pose[:3, :3].T
    return replace(camera, rotation=rotation, translation=-rotation @ pose[:3, 3])


def optical_pose(camera: Camera) -> Array:
    """The pose (4, 4) of the camera's optical frame in the world, as TF gives it."""
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = camera.rotation.T, camera.centre
    return pose


def ros_name(name: str) -> str:
    """A camera's name as it may stand in topics, nodes and frames: "Caméra 1" becomes "Camera_1"."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    token = "_".join(re.findall("[A-Za-z0-9]+", plain))
    return token if token[:1].isalpha() else f"cam_{token}".rstrip("_")


def ros_names(names: Sequence[str]) -> list[str]:
    """The `ros_name` of each camera. Refuses cameras that would share one."""
    tokens = [ros_name(name) for name in names]
    for name, token in zip(names, tokens, strict=True):
        if (first := names[tokens.index(token)]) != name:
            raise MocapError(f"The cameras '{first}' and '{name}' would both be '{token}' in ROS. Rename one.")
    return tokens


def optical_frame(name: str) -> str:
    """The TF frame of a camera whose frame is ours to name."""
    return f"{ros_name(name)}_optical"


def info_fields(camera: Camera) -> dict[str, Any]:
    """The fields of the camera's CameraInfo, but for header, binning and roi, in plain Python numbers."""
    if camera.fisheye:
        model, count = "equidistant", 4
    else:
        model, count = ("rational_polynomial", 8) if camera.distortion[5:].any() else ("plumb_bob", 5)
    return {
        "width": camera.size[0],
        "height": camera.size[1],
        "distortion_model": model,
        "d": [*camera.distortion.tolist(), *[0.0] * count][:count],
        "k": camera.matrix.ravel().tolist(),
        "r": np.eye(3).ravel().tolist(),
        "p": np.column_stack([camera.matrix, np.zeros(3)]).ravel().tolist(),
    }
