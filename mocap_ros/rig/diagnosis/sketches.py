"""A few seconds of silhouettes, kept small. Outlines and distance fields are made only for frames that are read."""

import mmap
from collections.abc import Sequence

import cv2
import numpy as np

from mocap_ros._threads import give_way
from mocap_ros.arrays import Array
from mocap_ros.compiled import brief_kernel
from mocap_ros.rig.rig import Rig

MAX_FRAMES = 240
OUTLINE_POINTS = 128
FIELD_STEPS_PER_PX = 4

_PIXEL_M = 0.012  # in the middle of the volume
_LONGEST_SIDE_PX = 480
_SMALLEST_BODY_M2 = 0.1
_LARGEST_BODY_SHARE = 0.5  # of the picture; more is a change of light or a covered lens


class Sketches:
    """`shows_body[frame][camera]` says whether that mask has about enough foreground for a person."""

    def __init__(self, rig: Rig) -> None:
        self.times_s: list[float] = []
        self.shows_body: list[list[bool]] = []
        self.sizes: list[tuple[int, int]] = []
        self._smallest_px: list[float] = []
        for camera in rig.cameras:
            px_per_m = camera.focal_px / max(float(np.linalg.norm(rig.volume.centre_m - camera.centre)), 1.0)
            scale = min(1.0, 1 / (_PIXEL_M * px_per_m), _LONGEST_SIDE_PX / max(camera.size))
            self.sizes.append((max(2, round(camera.size[0] * scale)), max(2, round(camera.size[1] * scale))))
            self._smallest_px.append(_SMALLEST_BODY_M2 * (px_per_m * scale) ** 2)
        self._packed: list[list[Array | None]] = []
        self._drawn: dict[int, tuple[Array, Array, Array]] = {}

    def add(self, time_s: float, masks: Sequence[Array | None]) -> None:
        """Keep one frame set. Masks are of any scale."""
        packed: list[Array | None] = []
        for mask, size, smallest_px in zip(masks, self.sizes, self._smallest_px, strict=True):
            packed.append(None)
            if mask is not None:
                small = np.zeros((size[1], -(-size[0] // 8)), np.uint8)
                count = sketch(np.require(mask, np.uint8, ["C", "W"]), size[0], small)
                if smallest_px <= count <= _LARGEST_BODY_SHARE * size[0] * size[1]:
                    packed[-1] = small
        self.times_s.append(time_s)
        self.shows_body.append([item is not None for item in packed])
        self._packed.append(packed)

    def clear(self) -> None:
        """Forget every frame."""
        self.times_s, self.shows_body, self._packed, self._drawn = [], [], [], {}

    def mask(self, camera: int, frame: int) -> Array:
        """A kept mask, of 0 and 1. The frame must show a body."""
        packed = self._packed[frame][camera]
        assert packed is not None
        return np.unpackbits(packed, axis=1, count=self.sizes[camera][0])

    def drawn(self, camera: int, frames: Array) -> tuple[Array, Array]:
        """A camera's outlines (all frames, points, 2) and distances to the foreground (all frames, H, W), in pixels.

        Only `frames`, which must show a body, are sure to be filled in.
        """
        width, height = self.sizes[camera]
        if camera not in self._drawn:
            # Only pages that are written take memory. NumPy's own would be huge ones, and all be touched.
            fields = np.frombuffer(mmap.mmap(-1, MAX_FRAMES * height * width), np.uint8).reshape(-1, height, width)
            self._drawn[camera] = np.zeros((MAX_FRAMES, OUTLINE_POINTS, 2)), fields, np.zeros(MAX_FRAMES, bool)
        outlines, fields, done = self._drawn[camera]
        for frame in frames[~done[frames]]:
            give_way()
            mask = self.mask(camera, frame)
            outlines[frame] = _outline(mask)
            distances = cv2.distanceTransform(1 - mask, cv2.DIST_L2, 3)
            fields[frame] = cv2.convertScaleAbs(distances, alpha=FIELD_STEPS_PER_PX)
            done[frame] = True
        return outlines, fields


@brief_kernel
def sketch(mask: Array, width: int, packed: Array) -> int:
    """Scale a mask by its nearest pixels into `packed`, zeros with a bit for each of `width` columns. Count them."""
    count, scale = 0, mask.shape[1] / width
    for row in range(len(packed)):
        pixels, first, last = mask[(2 * row + 1) * mask.shape[0] // (2 * len(packed))], np.int32(2**30), np.int32(-1)
        for u in range(len(pixels)):
            first = min(first, np.int32(u) if pixels[u] else np.int32(2**30))
            last = max(last, np.int32(u) if pixels[u] else np.int32(-1))
        for column in range(min(int(first / scale), width), min(int((last + 1) / scale) + 1, width)):
            filled = pixels[np.uint32((column + 0.5) * scale + 1e-6)] != 0
            packed[row, column >> 3] |= filled << (7 - column % 8)
            count += filled
    return count


def _outline(mask: Array) -> Array:
    """Evenly spaced points around the large blobs."""
    contours = cv2.findContours(mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0]
    areas = [cv2.contourArea(contour) for contour in contours]
    least = 0.15 * max(areas)
    points = np.concatenate([contour[:, 0] for contour, area in zip(contours, areas, strict=True) if area >= least])
    return np.asarray(points[np.arange(OUTLINE_POINTS) * len(points) // OUTLINE_POINTS])
