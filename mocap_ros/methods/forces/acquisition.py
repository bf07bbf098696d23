"""Model acquisition (section 3.1): grow regions from the body's centre, then fit an ellipsoid to each."""

from dataclasses import dataclass

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.kinematics import Frames
from mocap_ros.compiled import loop_kernel
from mocap_ros.methods.forces.springs import nearest_parts
from mocap_ros.methods.parts import PART, Parts
from mocap_ros.vision.hull import Hull

UNREACHED = -1
PART_PARENTS = np.array([-1, 0, 0, 2, 0, 4, 0, 6, 0, 8, 7, 9])
FEWEST_VOXELS = 8
SIZE_RANGE = (0.85, 1.15)  # of an average adult's: a hull from few views is fatter than the person in it
TORSO_HALF_SPAN = 0.2  # of the torso's radius, on an average adult
_TORSO = PART["torso"]
_FREE_ENDED = [PART[name] for name in ("head", "left_forearm", "right_forearm")]


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """A solid ellipsoid: `centre`, `semi_axes` (3,) in rising order, and their `directions` as columns."""

    centre: Array
    semi_axes: Array
    directions: Array

    def reach(self, direction: Array) -> float:
        """How far it extends from its centre along a unit direction."""
        return float(np.linalg.norm(self.semi_axes * (direction @ self.directions)))


def fit_ellipsoid(points: Array, voxel_m: float) -> Ellipsoid:
    """The ellipsoid with the moments of the voxels at `points` (N, 3): semi-axis^2 = 5 variance."""
    variances, directions = np.linalg.eigh(np.cov(points.T, bias=True) + np.eye(3) * voxel_m**2 / 12)
    return Ellipsoid(points.mean(axis=0), np.sqrt(5 * variances), directions)


def grow_regions(hull: Hull, capsules: Array, torso_span: Array) -> Array:
    """The part of each voxel. Growth starts in the torso and crosses a joint where the next part is the nearer.

    What it cannot reach, such as a phantom beside the body, stays UNREACHED.
    """
    occupied, origin = hull.grid(padding=1)
    indices = np.floor(hull.points / hull.voxel_m) - np.floor(origin / hull.voxel_m)
    cells = np.ravel_multi_index(tuple(indices.astype(int).T), occupied.shape)
    nearest, _ = nearest_parts(np.ascontiguousarray(hull.points.T, dtype=np.float64), capsules, torso_span)
    claims = np.full(occupied.size, UNREACHED)
    claims[cells] = nearest
    steps = (np.indices((3, 3, 3)).reshape(3, -1).T - 1) @ np.array(occupied.strides)
    seed = cells[np.linalg.norm(hull.points - capsules[_TORSO, :, :3].mean(axis=0), axis=1).argmin()]
    regions = np.full(occupied.size, UNREACHED)
    _grow(claims, seed, steps, PART_PARENTS, regions, np.empty(len(cells), np.int64))
    return np.asarray(regions[cells])


def measure_parts(hull: Hull, average: Parts, frames: Frames) -> tuple[Parts, float]:
    """`average` resized to the person whose hull stands in `frames`, and half the span of their torso's core."""
    capsules, ends = average.placed(frames), average.ends.copy()
    left = frames.rotations[0, :, 1]
    half_span_m = TORSO_HALF_SPAN * float(ends[_TORSO, 0, 3])
    regions = grow_regions(hull, capsules, half_span_m * left)
    for part, (start, end) in enumerate(capsules[:, :, :3]):
        points = hull.points[regions == part].astype(np.float64)
        if len(points) < FEWEST_VOXELS:
            continue
        ellipsoid = fit_ellipsoid(points, hull.voxel_m)
        # The hull only ever adds width, so the least axis is the truest. A cylinder's radius is 2 deviations.
        radius = ellipsoid.semi_axes[0] * 2 / np.sqrt(5)
        if part == _TORSO:
            half_width = ellipsoid.reach(left) * 2 / np.sqrt(5)
            scale = np.clip((radius + half_width) / (2 * ends[part, 0, 3] + half_span_m), *SIZE_RANGE)
            half_span_m *= float(scale)
        else:
            scale = np.clip(radius / ends[part, :, 3].mean(), *SIZE_RANGE)
        ends[part, :, 3] *= scale
        if part in _FREE_ENDED:
            length = np.linalg.norm(end - start)
            axis = (end - start) / length
            tip = (ellipsoid.centre - start) @ axis + ellipsoid.reach(axis) - ends[part, 1, 3]
            stretch = np.clip(tip / length, *SIZE_RANGE)
            ends[part, 1, :3] = ends[part, 0, :3] + stretch * (ends[part, 1, :3] - ends[part, 0, :3])
    return Parts(average.links, ends), half_span_m


@loop_kernel
def _grow(claims: Array, seed: int, steps: Array, parents: Array, regions: Array, queue: Array) -> None:
    """Breadth first: a voxel joins the part that claims it once it touches that part's region or its parent's."""
    regions[seed], queue[0] = claims[seed], seed
    done, queued = 0, 1
    while done < queued:
        cell = queue[done]
        done += 1
        for step in steps:
            claim = claims[cell + step]
            if claim == UNREACHED or regions[cell + step] != UNREACHED:
                continue
            if claim == regions[cell] or parents[claim] == regions[cell]:
                regions[cell + step], queue[queued] = claim, cell + step
                queued += 1
