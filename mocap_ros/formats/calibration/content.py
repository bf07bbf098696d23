"""What a calibration file holds, whatever its format, and the helpers that every reader needs."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError
from mocap_ros.rig.camera import MAX_IMAGE_SIDE_PX, Camera

_LARGEST_VALUE = 1e12


@dataclass(frozen=True, eq=False)
class Entry:
    """One camera as its file gives it, in OpenCV's conventions and the file's own unit of length.

    Many formats lack the image size, and some the pose. `aliases` are other names that its footage may have.
    With `rows_up`, the principal point is counted from the bottom. A camera that `crops_centrally` makes a picture of
    another shape from the middle of its sensor.
    """

    name: str
    matrix: Array
    distortion: Array
    size: tuple[int, int] | None = None
    rotation: Array | None = None
    translation: Array | None = None
    fisheye: bool = False
    aliases: tuple[str, ...] = ()
    rows_up: bool = False
    crops_centrally: bool = False

    @property
    def has_pose(self) -> bool:
        """Whether the file gives the extrinsics."""
        return self.rotation is not None and self.translation is not None

    def camera(self, size: tuple[int, int] | None = None) -> Camera:
        """The camera, at the origin if it has no pose.

        Where the file has no image size, it is `size`, or else that which centres the principal point.
        """
        centred = [int(np.clip(2 * math.ceil(value), 2, MAX_IMAGE_SIDE_PX)) for value in self.matrix[:2, 2]]
        size = self.size or size or (centred[0], centred[1])
        matrix = np.array(self.matrix)
        matrix[1, 2] = size[1] - 1 - matrix[1, 2] if self.rows_up else matrix[1, 2]
        if self.rotation is None or self.translation is None:
            return Camera(self.name, size, matrix, self.distortion, fisheye=self.fisheye)
        return Camera(self.name, size, matrix, self.distortion, self.rotation, self.translation, self.fisheye)


@dataclass(frozen=True, eq=False)
class Calibration:
    """A calibration's cameras. `unit` is the unit of length where the format fixes it: "m", "cm" or "mm"."""

    path: Path
    format_name: str
    entries: tuple[Entry, ...]
    unit: str | None = None

    @classmethod
    def of_cameras(
        cls, path: Path, format_name: str, cameras: Sequence[Camera], unit: str | None = None
    ) -> "Calibration":
        """The calibration of cameras that come from elsewhere than a file, such as a bag's messages."""
        entries = (Entry(c.name, c.matrix, c.distortion, c.size, c.rotation, c.translation, c.fisheye) for c in cameras)
        return cls(path, format_name, tuple(entries), unit)


def plain_keys(mapping: Any) -> dict[str, Any]:
    """A mapping with its keys in lower case and without separators; empty for anything that is no mapping."""
    if not isinstance(mapping, Mapping):
        return {}
    return {re.sub(r"[\s_-]", "", str(key).lower()): value for key, value in mapping.items()}


def first_of(table: Mapping[str, Any], *keys: str) -> Any:
    """The value of the first of `keys` that a table has, or None."""
    return next((table[key] for key in keys if table.get(key) is not None), None)


def numbers(value: Any, what: str, *counts: int) -> Array:
    """A flat array of finite numbers, from nested lists, words or a {rows, cols, data} matrix."""
    if value is None:
        raise MocapError(f"{what} is missing. Add it, or calibrate again.")
    flat = np.array([_number(item, what) for item in _leaves(value)])
    if counts and len(flat) not in counts:
        wanted = " or ".join(map(str, counts))
        raise MocapError(f"{what} has {len(flat)} numbers, not {wanted}. Correct it; decimals take a point.")
    return flat


def _leaves(value: Any) -> list[Any]:
    if isinstance(value, Mapping):
        return _leaves(plain_keys(value).get("data"))
    if isinstance(value, list | tuple):
        return [leaf for item in value for leaf in _leaves(item)]
    return value.replace(";", " ").split() if isinstance(value, str) else [value]


def _number(item: Any, what: str) -> float:
    try:
        value = float(item.replace(",", ".").replace("\u2212", "-") if isinstance(item, str) else item)
    except (TypeError, ValueError, OverflowError):
        value = math.nan
    if isinstance(item, bool) or not abs(value) < _LARGEST_VALUE:
        raise MocapError(f"{what} holds '{str(item)[:40]}', which is not a usable number. Correct it.")
    return value


def camera_matrix(value: Any, name: str) -> Array:
    """A 3x3 camera matrix. MATLAB's transposed form is told by where its zeros are."""
    matrix = numbers(value, f"The camera matrix of '{name}'", 9).reshape(3, 3)
    if matrix[2, :2].any() and not matrix[:2, 2].any():
        matrix = matrix.T
    if matrix[0, 0] > 0 and not np.allclose([matrix[1, 0], *matrix[2]], [0, 0, 0, 1], atol=1e-6):
        raise MocapError(f"The camera matrix of '{name}' is not [fx s cx; 0 fy cy; 0 0 1]. Correct it.")
    return matrix


def pinhole_matrix(fx: float, fy: float, cx: float, cy: float, skew: float = 0.0) -> Array:
    """The camera matrix of these focal lengths and this principal point."""
    return np.array([[fx, skew, cx], [0.0, fy, cy], [0.0, 0.0, 1.0]])


def distortion(value: Any, name: str) -> Array:
    """OpenCV's distortion coefficients, at least four."""
    coefficients = numbers(value, f"The distortion of '{name}'", 0, 1, 2, 4, 5, 8, 12, 14)
    return np.pad(coefficients, (0, max(0, 4 - len(coefficients))))


def rotation_matrix(value: Any, name: str) -> Array:
    """A rotation from a Rodrigues vector or a 3x3 matrix, whose rounding errors are removed."""
    flat = numbers(value, f"The rotation of '{name}'", 3, 9)
    if len(flat) == 3:
        if np.linalg.norm(flat) > 4 * np.pi:
            raise MocapError(
                f"The rotation of '{name}' is {np.linalg.norm(flat):.0f} long, which is degrees, not radians. "
                "Give a Rodrigues vector in radians, or a 3x3 matrix."
            )
        return np.asarray(cv2.Rodrigues(flat)[0])
    left, scales, right = np.linalg.svd(flat.reshape(3, 3))
    if np.abs(scales - 1).max() > 0.02 or np.linalg.det(left @ right) < 0:
        raise MocapError(f"The rotation of '{name}' is scaled or mirrored. Give a right-handed rotation matrix.")
    return np.asarray(left @ right)


def translation_vector(value: Any, name: str) -> Array:
    """A translation or position."""
    return numbers(value, f"The translation of '{name}'", 3)


def image_size(value: Any, name: str) -> tuple[int, int]:
    """(width, height), in whole pixels."""
    width, height = numbers(value, f"The image size of '{name}'", 2)
    if width % 1 or height % 1:
        raise MocapError(f"The image size of '{name}' is {width} x {height}. Give whole pixels.")
    return int(width), int(height)


def is_true(value: Any) -> bool:
    """A flag, however it is spelt."""
    return str(value).strip().lower() in ("true", "1", "yes", "on")
