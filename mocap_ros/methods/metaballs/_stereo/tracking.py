"""Surface tracking: triplets of matched points followed through time into 3D trajectories."""

from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.methods.metaballs._stereo.surface import Surface
from mocap_ros.rig.camera import Camera

_SPACING = 3  # grid nodes between tracked points
_WINDOW_PX = (9, 9)
_PYRAMID_LEVELS = (1, 3)  # coarse images lose a fine texture, so they serve only where a near search fails
_LARGEST_DIFFERENCE = 15.0  # mean grey levels between matched patches
_ROUND_TRIP_PX = 1.0
_NEIGHBOURS = 6
_LARGEST_DEVIATION_M = 0.025  # of a point's step from the median of its neighbours'


@dataclass(frozen=True, eq=False)
class Trajectories:
    """The vector field of one instant, for the points (N,) that were followed here from the last frame.

    A point keeps its id for as long as it is followed. Its acceleration is NaN until its third frame.
    """

    ids: Array
    earlier: Array
    positions: Array
    velocities: Array
    accelerations: Array


class SurfaceTracker:
    """Follows points in the template image by least-squares matching, and matches them anew in the others."""

    def __init__(self) -> None:
        self._image: Array | None = None
        self._time_s = 0.0
        self._next_id = 0
        self._ids, self._pixels = np.empty(0, np.int64), np.empty((0, 2))
        self._positions, self._velocities = np.empty((0, 3)), np.empty((0, 3))

    def follow(self, surface: Surface, time_s: float) -> Trajectories:
        """The points that reach this frame and move like their neighbours. New ones start where others were lost."""
        image = _normalised(surface.triplet.images[0], surface.triplet.regions[0])
        kept, pixels = self._match_in_time(surface.cameras[0], image, time_s)
        positions = surface.points_at(pixels)
        good = is_locally_uniform(self._positions[kept], positions - self._positions[kept])
        kept, pixels, positions = kept[good], pixels[good], positions[good]
        elapsed_s = max(time_s - self._time_s, 1e-9)
        velocities = (positions - self._positions[kept]) / elapsed_s
        accelerations = (velocities - self._velocities[kept]) / elapsed_s
        field = Trajectories(self._ids[kept], self._positions[kept], positions, velocities, accelerations)

        new_pixels, new_positions = _fill_gaps(surface, pixels)
        self._ids = np.concatenate([field.ids, self._next_id + np.arange(len(new_pixels))])
        self._pixels, self._positions = np.vstack([pixels, new_pixels]), np.vstack([positions, new_positions])
        self._velocities = np.vstack([velocities, np.full_like(new_positions, np.nan)])
        self._image, self._time_s, self._next_id = image, time_s, self._next_id + len(new_pixels)
        return field

    def _match_in_time(self, template: Camera, image: Array, time_s: float) -> tuple[Array, Array]:
        """The points that are found in this image, and from it back where they were; and their pixels."""
        if self._image is None or self._image.shape != image.shape or not len(self._pixels) or time_s <= self._time_s:
            return np.empty(0, np.int64), np.empty((0, 2))
        step = np.nan_to_num(self._velocities) * (time_s - self._time_s)
        guesses = np.nan_to_num(template.project(self._positions + step)).astype(np.float32)
        before, after = self._pixels.astype(np.float32), np.full_like(guesses, np.nan)
        for levels in _PYRAMID_LEVELS:
            open_points = np.flatnonzero(np.isnan(after[:, 0]))
            if len(open_points):
                after[open_points] = _round_trip(self._image, image, before[open_points], guesses[open_points], levels)
        kept = np.flatnonzero(np.isfinite(after[:, 0]))
        return kept, after[kept].astype(float)


def is_locally_uniform(positions: Array, steps: Array) -> Array:
    """Which points (N, 3) take a step (N, 3) like that of their nearest neighbours. A NaN step is not."""
    uniform = np.zeros(len(positions), bool)
    known = np.flatnonzero(np.isfinite(steps[:, 0]))
    if len(known) > _NEIGHBOURS:
        at = positions[known]
        squared = (at * at).sum(axis=1) - 2 * at @ at.T  # the squared distance, less a constant in each row
        nearest = np.argpartition(squared, _NEIGHBOURS, axis=1)[:, : _NEIGHBOURS + 1]
        usual = np.median(steps[known][nearest], axis=1)
        uniform[known] = np.linalg.norm(steps[known] - usual, axis=1) < _LARGEST_DEVIATION_M
    return uniform


def _normalised(grey: Array, region: Array) -> Array:
    """The region without its gain and offset, on black: there a limb without texture still has an outline."""
    mean, spread = (value.item() for value in cv2.meanStdDev(grey, mask=region))
    return np.asarray(np.clip(128 + 40 / max(spread, 1.0) * (grey - mean), 0, 255).astype(np.uint8) * (region > 0))


def _round_trip(before: Array, after: Array, pixels: Array, guesses: Array, levels: int) -> Array:
    """Where pixels (N, 2) are in the later image; NaN unless matching back from there returns to them."""
    options: dict[str, Any] = {"winSize": _WINDOW_PX, "maxLevel": levels, "flags": cv2.OPTFLOW_USE_INITIAL_FLOW}
    moved, found, errors = cv2.calcOpticalFlowPyrLK(before, after, pixels, guesses.copy(), **options)
    back, found_back, _ = cv2.calcOpticalFlowPyrLK(after, before, moved, moved - (guesses - pixels), **options)
    returned = np.logical_and(found, found_back).ravel() & (np.linalg.norm(back - pixels, axis=1) < _ROUND_TRIP_PX)
    return np.where((returned & (errors.ravel() < _LARGEST_DIFFERENCE))[:, None], moved, np.nan)


def _fill_gaps(surface: Surface, taken: Array) -> tuple[Array, Array]:
    """The pixels and positions of one matched point in each cell of the template that holds none of `taken`."""
    pixels, matches = surface.matched()

    def cells(at: Array) -> Array:
        return np.asarray((at // (_SPACING * surface.step_px)) @ (1, 1 << 16))

    occupied, first = np.unique(cells(pixels), return_index=True)
    new = first[~np.isin(occupied, cells(taken))]
    return pixels[new], surface.intersect(pixels[new], matches[new])
