"""Dense trinocular stereo, as in section 3 of Fua et al.: seed points, growth from them, forward intersection."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.compiled import kernel
from mocap_ros.methods.metaballs._stereo.matching import (
    DISPARITY,
    LARGEST_HALF_PX,
    MATCH_SIZE,
    PIXELS,
    SIGMA,
    SLOPES,
    Triplet,
    match_patch,
    search_epipolar,
    workspace,
)
from mocap_ros.methods.metaballs._stereo.semi_global import semi_global_matches
from mocap_ros.rig.camera import Camera
from mocap_ros.rig.intersection import intersect_rays
from mocap_ros.rig.rig import Rig

STEREO_ANGLES_DEG = (1.0, 20.0)  # between two views of a person: enough for depth, and few enough to look alike
_SMOOTHING_PX = 0.6
_SEED_SPACING = 4  # in grid steps
_LEAST_ROUNDNESS = 0.2
_LEAST_INTEREST = 0.5  # Foerstner's weight, in squared grey levels per squared pixel
_LARGER_PATCH_PX = 2
_ATTEMPTS = 2  # for each point, from different neighbours


def stereo_cameras(rig: Rig) -> tuple[int, ...]:
    """The template camera and one or two search cameras, close together; none if the rig has no such cameras."""
    rays = np.array([rig.volume.centre_m - camera.centre for camera in rig.cameras])
    rays /= np.maximum(np.linalg.norm(rays, axis=1, keepdims=True), 1e-9)
    angles = np.degrees(np.arccos(np.clip(rays @ rays.T, -1, 1)))
    paired = (angles >= STEREO_ANGLES_DEG[0]) & (angles <= STEREO_ANGLES_DEG[1])
    for count in (2, 1):
        sets: list[tuple[int, ...]] = [
            (own, *others)
            for own, row in enumerate(paired)
            for others in combinations(np.flatnonzero(row).tolist(), count)
        ]
        if sets:
            return min(sets, key=lambda chosen: angles[chosen[0], list(chosen[1:])].max())
    return ()


@dataclass(frozen=True, eq=False)
class Surface:
    """`matches` (rows, columns, MATCH_SIZE) of every `step_px`-th pixel of the template; NaN where none was found."""

    cameras: tuple[Camera, ...]
    triplet: Triplet
    step_px: int
    half_px: int
    matches: Array

    def matched(self) -> tuple[Array, Array]:
        """The template's pixels (N, 2) that were matched, and their matches (N, MATCH_SIZE)."""
        rows, columns = np.nonzero(np.isfinite(self.matches[:, :, SIGMA]))
        return self.step_px * np.column_stack([columns, rows]).astype(float), self.matches[rows, columns]

    def intersect(self, pixels: Array, matches: Array) -> Array:
        """World points (N, 3) of matches, by forward intersection of the rays of all cameras."""
        seen = [pixels, matches[:, PIXELS : PIXELS + 2], matches[:, PIXELS + 2 : PIXELS + 4]]
        rays = np.stack([camera.rays(at) for camera, at in zip(self.cameras, seen, strict=False)], axis=1)
        return intersect_rays(np.array([camera.centre for camera in self.cameras]), rays)

    def points_at(self, pixels: Array) -> Array:
        """World points (N, 3) at any pixels (N, 2) of the template, each matched anew; NaN where that fails."""
        matches = _match_from_grid(self.triplet, self.matches, self.step_px, self.half_px, np.array(pixels, float))
        found = np.isfinite(matches[:, SIGMA])
        points = np.full((len(pixels), 3), np.nan)
        points[found] = self.intersect(pixels[found], matches[found])
        return points


def match_surface(
    cameras: Sequence[Camera],
    images: Sequence[Array],
    regions: Sequence[Array],
    depths_m: tuple[float, float],
    step_px: int = 3,
    half_px: int = 3,
    matcher: str = "least_squares",
) -> Surface:
    """Match the first of two or three BGR `images` in the others, within their `regions` of interest (masks).

    Seeds are sought between the template's `depths_m`. Patches reach `half_px` from their centre. The
    `matcher` "sgbm" is OpenCV's.
    """
    width, height = np.max([camera.size for camera in cameras], axis=0)
    greys, masks = (
        np.zeros((len(cameras), height, width), np.float32),
        np.zeros((len(cameras), height, width), np.uint8),
    )
    for grey, mask, image, region in zip(greys, masks, images, regions, strict=True):
        window = np.s_[: image.shape[0], : image.shape[1]]
        grey[window] = cv2.GaussianBlur(
            cv2.cvtColor(image, cv2.COLOR_BGR2GRAY).astype(np.float32), (0, 0), _SMOOTHING_PX
        )
        mask[window] = region
    masks[0] = cv2.erode(masks[0], np.ones((3, 3), np.uint8))  # the outermost pixels are mixed with the background
    baseline_m = max(float(np.linalg.norm(camera.centre - cameras[0].centre)) for camera in cameras)
    triplet = Triplet(np.array([camera.packed for camera in cameras]), greys, masks, cameras[0].focal_px * baseline_m)
    if matcher == "sgbm":
        matches = semi_global_matches(tuple(cameras), triplet, step_px, depths_m)
    else:
        seeds = foerstner_points(greys[0], masks[0], step_px)
        matches = _grow(triplet, seeds, step_px, half_px, triplet.reach / depths_m[1], triplet.reach / depths_m[0])
    return Surface(tuple(cameras), triplet, step_px, half_px, matches)


def foerstner_points(grey: Array, region: Array, step_px: int) -> Array:
    """Grid nodes (N, 2), as row and column, where matching is most precise in every direction.

    With N the structure tensor, these are the local maxima of w = det N / trace N where the error ellipse is
    round: q = 4 det N / trace^2 N is large.
    """
    left, top, width, height = cv2.boundingRect(region)
    if width == 0:
        return np.empty((0, 2), np.int64)
    first = np.array([top, left]) // step_px
    window = np.s_[first[0] * step_px : top + height, first[1] * step_px : left + width]
    inside = region[window] > 0
    dx, dy = (cv2.Sobel(grey[window], -1, x, 1 - x, scale=1 / 8) * inside for x in (1, 0))
    xx, xy, yy = (cv2.blur(product, (5, 5))[::step_px, ::step_px] for product in (dx * dx, dx * dy, dy * dy))
    trace = xx + yy + 1e-6
    weight = (xx * yy - xy * xy) / trace
    weight *= (4 * weight / trace > _LEAST_ROUNDNESS) & inside[::step_px, ::step_px]
    peaks = weight == cv2.dilate(weight, np.ones((_SEED_SPACING + 1,) * 2, np.uint8))
    return np.ascontiguousarray(np.argwhere(peaks & (weight > _LEAST_INTEREST)) + first)


@kernel
def _match_near(
    triplet: Triplet, u: float, v: float, half: int, near: Array, du: float, dv: float, match: Array, work: Array
) -> bool:
    """Match from the plane of a match that lies (du, dv) back; if that fails, adapt with a larger patch."""
    for size in (half, min(half + _LARGER_PATCH_PX, LARGEST_HALF_PX)):
        for k in range(2):
            match[SLOPES + k] = near[SLOPES + k]
            match[DISPARITY + k] = near[DISPARITY] + near[SLOPES] * du + near[SLOPES + 1] * dv
        if match_patch(triplet, u, v, size, match, work):
            return True
    match[:] = np.nan
    return False


@kernel
def _grow(triplet: Triplet, seeds: Array, step: int, half: int, low: float, high: float) -> Array:
    """Match the seeds, then spread from all at once by horizontal and vertical shifts.

    So each seed fills its Voronoi region, and what one cannot reach is left to its neighbours.
    """
    rows, columns = (triplet.images.shape[1] - 1) // step + 1, (triplet.images.shape[2] - 1) // step + 1
    matches, attempts = np.full((rows, columns, MATCH_SIZE), np.nan), np.zeros((rows, columns), np.int64)
    queue, queued, work, found = np.empty((rows * columns, 2), np.int64), np.int64(0), workspace(), np.zeros(MATCH_SIZE)
    for i in range(len(seeds)):
        row, column = seeds[i, 0], seeds[i, 1]
        u, v = float(column * step), float(row * step)
        if search_epipolar(triplet, u, v, half + 1, low, high, found, work) and _match_near(
            triplet, u, v, half, found, 0.0, 0.0, matches[row, column], work
        ):
            queue[queued, 0], queue[queued, 1], attempts[row, column] = row, column, _ATTEMPTS
            queued += 1
    done = 0
    while done < queued:
        near = matches[queue[done, 0], queue[done, 1]]
        for down, right in ((0, 1), (0, -1), (1, 0), (-1, 0)):
            row, column = queue[done, 0] + down, queue[done, 1] + right
            if not (0 <= row < rows and 0 <= column < columns and attempts[row, column] < _ATTEMPTS):
                continue
            attempts[row, column] += 1
            u, v, du, dv = float(column * step), float(row * step), float(right * step), float(down * step)
            if triplet.regions[0, row * step, column * step] and _match_near(
                triplet, u, v, half, near, du, dv, matches[row, column], work
            ):
                queue[queued, 0], queue[queued, 1], attempts[row, column] = row, column, _ATTEMPTS
                queued += 1
        done += 1
    return matches


@kernel
def _match_from_grid(triplet: Triplet, grid: Array, step: int, half: int, pixels: Array) -> Array:
    matches, work = np.full((len(pixels), MATCH_SIZE), np.nan), workspace()
    for i in range(len(pixels)):
        u, v = pixels[i, 0], pixels[i, 1]
        if 0 <= u <= (grid.shape[1] - 1) * step and 0 <= v <= (grid.shape[0] - 1) * step:
            row, column = int(v / step + 0.5), int(u / step + 0.5)
            _match_near(triplet, u, v, half, grid[row, column], u - column * step, v - row * step, matches[i], work)
    return matches
