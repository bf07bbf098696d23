"""How good a calibration is, as a table and as advice."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from mocap_ros.rig.calibrate.bundle import Bundle
from mocap_ros.rig.camera import Camera

_POOR_ERROR_RAD = 0.0015  # 6 mm at 4 m
_POOR_FOCAL_DOUBT = 0.005
_POOR_COVER = 0.3
NOTABLE_DELAY_S = 0.02


@dataclass(frozen=True, eq=False)
class Quality:
    """One camera's figures. `cover` is the share of its picture that the corners span."""

    camera: Camera
    views: int
    shared_views: int
    error_px: float
    focal_doubt: float
    cover: float
    delay_s: float

    def advice(self) -> Iterator[str]:
        """What a user should know or do about this camera."""
        name = self.camera.name
        if self.error_px > _POOR_ERROR_RAD * self.camera.focal_px:
            yield (
                f"{name} fits poorly ({self.error_px:.1f} px). Check that the board is flat and moves slowly, that the "
                "footage is in step, and that --lens or --intrinsics suits the camera."
            )
        if self.focal_doubt > _POOR_FOCAL_DOUBT or (self.focal_doubt and (self.cover < _POOR_COVER or self._folds())):
            yield (
                f"The lens of {name} is only roughly known: the board covered {self.cover:.0%} of its picture. "
                "Film the board close up, tilted, and in every corner; or give the lens with --intrinsics."
            )
        if abs(self.delay_s) > NOTABLE_DELAY_S:
            lag = f"{abs(self.delay_s) * 1e3:.0f} ms {'behind' if self.delay_s > 0 else 'ahead of'}"
            yield f"{name} runs {lag} the first camera. If it always does, put that in input.delays_s."

    def _folds(self) -> bool:
        """Whether the distortion polynomial turns back before it reaches the picture's corners."""
        corners = np.array([[0, 0], [0, 1], [1, 0], [1, 1]]) * (np.array(self.camera.size) - 1)
        again = self.camera.project(self.camera.centre + self.camera.rays(corners))
        return not self.camera.fisheye and not np.allclose(again, corners, atol=1)


def assess(bundle: Bundle) -> list[Quality]:
    """The figures of each camera."""
    found = []
    for index, (camera, seen) in enumerate(zip(bundle.cameras, bundle.sightings, strict=True)):
        errors = np.concatenate(list(bundle.errors_px(index).values()))
        corners = np.concatenate([each.pixels for each in seen.values()]).astype(np.float32)
        cover = cv2.contourArea(cv2.convexHull(corners)) / (camera.size[0] * camera.size[1])
        shared = sum(sum(instant in other for other in bundle.sightings) > 1 for instant in seen)
        error_px, doubt, delay_s = (
            float(np.sqrt(np.mean(errors**2))),
            bundle.focal_doubts[index],
            bundle.delays_s[index],
        )
        found.append(Quality(camera, len(seen), shared, error_px, float(doubt), cover, float(delay_s)))
    return found


def table(qualities: Sequence[Quality], placed: bool) -> str:
    """A row for each camera; with `placed`, its position and delay too."""
    rows = [["camera", "views", "error px", "focal px", "cover", "shared views", "delay ms", "position m"]]
    for each in qualities:
        doubt = f"+- {each.focal_doubt * each.camera.focal_px:.1f}" if each.focal_doubt else "(given)"
        lens = [f"{each.error_px:.2f}", f"{each.camera.focal_px:.1f} {doubt}", f"{each.cover:.0%}"]
        position = position_text(each.camera)
        rows.append(
            [each.camera.name, str(each.views), *lens, str(each.shared_views), str(round(each.delay_s * 1e3)), position]
        )
    return aligned([row[: None if placed else 5] for row in rows])


def position_text(camera: Camera) -> str:
    """A camera's x, y and z, for a table."""
    return " ".join(f"{value:6.3f}" for value in camera.centre.round(3) + 0.0)


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """The rows as a table."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows)
