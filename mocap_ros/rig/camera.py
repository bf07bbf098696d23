"""A calibrated camera, in OpenCV's conventions."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError
from mocap_ros.rig import lens

MAX_IMAGE_SIDE_PX = 16384


@dataclass(frozen=True, eq=False)
class Camera:
    """Intrinsics and pose. A world point p, in metres, lies at `rotation @ p + translation` in the optical frame.

    `size` is (width, height). `distortion` is (k1, k2, p1, p2[, k3[, k4, k5, k6]]) for the pinhole and
    rational models, and (k1, k2, k3, k4) for a fisheye. Pixel centres have whole coordinates.
    """

    name: str
    size: tuple[int, int]
    matrix: Array
    distortion: Array = field(default_factory=lambda: np.zeros(5))
    rotation: Array = field(default_factory=lambda: np.eye(3))
    translation: Array = field(default_factory=lambda: np.zeros(3))
    fisheye: bool = False

    def __post_init__(self) -> None:
        for name, shape in (("matrix", (3, 3)), ("distortion", (-1,)), ("rotation", (3, 3)), ("translation", (3,))):
            try:
                value = np.array(getattr(self, name), dtype=np.float64).reshape(shape)
            except (TypeError, ValueError, OverflowError):
                raise self._refusal(f"its {name} is not an array of numbers of shape {shape}") from None
            if not np.isfinite(value).all():
                raise self._refusal(f"its {name} holds a value that is not a finite number")
            object.__setattr__(self, name, value)
        if len(self.size) != 2 or not all(1 <= side <= MAX_IMAGE_SIDE_PX for side in self.size):
            raise self._refusal(f"its size {self.size} is not a width and height of 1 to {MAX_IMAGE_SIDE_PX} pixels")
        object.__setattr__(self, "size", (int(self.size[0]), int(self.size[1])))
        if min(self.matrix[0, 0], self.matrix[1, 1]) < 1e-3:
            raise self._refusal("its focal length is zero or negative, which marks an uncalibrated camera")
        if self.distortion[4 if self.fisheye else 8 :].any():
            raise self._refusal("it has more distortion coefficients than the fisheye (4) or rational (8) model")
        if not np.allclose(self.rotation @ self.rotation.T, np.eye(3), atol=1e-3) or np.linalg.det(self.rotation) < 0:
            raise self._refusal("its rotation is not a rotation matrix")

    def _refusal(self, cause: str) -> MocapError:
        return MocapError(f"Camera '{self.name}': {cause}. Correct its calibration.")

    @cached_property
    def centre(self) -> Array:
        """The optical centre in the world."""
        return -self.rotation.T @ self.translation

    @property
    def focal_px(self) -> float:
        """The mean of the two focal lengths."""
        return float(self.matrix[0, 0] + self.matrix[1, 1]) / 2

    @cached_property
    def packed(self) -> Array:
        """The camera as the flat row that the kernels of `lens` take."""
        row = np.zeros(lens.PACKED_SIZE)
        row[: lens.FX] = [*self.rotation.ravel(), *self.translation, *self.centre]
        row[lens.FX : lens.DISTORTION] = self.matrix[[0, 1, 0, 1, 0], [0, 1, 2, 2, 1]]
        coefficients = self.distortion[:8]
        row[lens.DISTORTION : lens.DISTORTION + len(coefficients)] = coefficients
        row[lens.FISHEYE] = self.fisheye
        row[lens.MAX_RADIUS_SQUARED] = _fold_radius(row[lens.DISTORTION : lens.FISHEYE], self.fisheye) ** 2
        row[lens.WIDTH], row[lens.HEIGHT] = self.size
        return row

    def project(self, points: Array) -> Array:
        """Pixels (..., 2) of world points (..., 3); NaN for points that the lens cannot image."""
        flat = np.array(points, dtype=np.float64, order="C").reshape(-1, 3)
        return lens.project_points(self.packed, flat).reshape(*np.shape(points)[:-1], 2)

    def rays(self, pixels: Array) -> Array:
        """Unit world directions (..., 3) of pixels (..., 2)."""
        flat = np.array(pixels, dtype=np.float64, order="C").reshape(-1, 2)
        return lens.pixel_rays(self.packed, flat).reshape(*np.shape(pixels)[:-1], 3)

    def sees(self, points: Array) -> Array:
        """Whether each world point (..., 3) falls inside the image."""
        pixels = self.project(points)
        return np.asarray(((pixels >= -0.5) & (pixels < np.array(self.size) - 0.5)).all(axis=-1))

    def has_moved_from(self, other: "Camera | None") -> bool:
        """Whether this is another pose than `other`'s, if there is one."""
        return other is not None and self.packed[: lens.CENTRE].tobytes() != other.packed[: lens.CENTRE].tobytes()

    def resized(self, size: tuple[int, int]) -> "Camera":
        """The same camera with its whole image scaled to `size`."""
        if tuple(size) == self.size:
            return self
        x, y = size[0] / self.size[0], size[1] / self.size[1]
        scaling = np.array([[x, 0, (x - 1) / 2], [0, y, (y - 1) / 2], [0, 0, 1]])
        return replace(self, size=size, matrix=scaling @ self.matrix)


def _fold_radius(k: Array, fisheye: bool) -> float:
    """The normalised radius beyond which the distorted radius stops growing."""
    angles = np.linspace(0.0, np.radians(89.0), 713)
    radii = np.tan(angles)
    with np.errstate(all="ignore"):
        if fisheye:
            distorted = angles * np.polyval([*k[3::-1], 1], angles**2)
        else:
            distorted = radii * np.polyval([k[4], k[1], k[0], 1], radii**2) / np.polyval([*k[:4:-1], 1], radii**2)
        folds = np.flatnonzero(~(np.diff(distorted) > 0))
    return float(radii[folds[0] if len(folds) else -1])
