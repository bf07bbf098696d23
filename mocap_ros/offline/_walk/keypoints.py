"""Bundle adjustment of the network's keypoints.

A keypoint in one view is a point in space: precise across its ray, and rough along it, where only the person's size
in the picture tells. So cameras that face each other, and points that one camera alone sees, need no special case.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.offline._walk.cameras import COUNT, Station, free_numbers, step_share
from mocap_ros.offline._walk.watching import Track
from mocap_ros.rig.camera import Camera

ACROSS_M = 0.025
_ALONG_SHARE = 0.2  # of the distance
_LONGEST_GAP_S = 0.27
_LEAST_VISIBILITY = 0.5
_VELOCITY_STEP_S = 0.04
_REPEATS = 100.0  # the network repeats its errors: so many keypoints count as one against what is known of lenses


@dataclass(frozen=True, eq=False)
class Witness:
    """A camera and the person in its footage."""

    station: Station
    track: Track


def sampled(track: Track, times_s: Array) -> Track:
    """The track at other times (...), between its readings. Where there are none, nothing is visible."""
    after = np.searchsorted(track.times_s, times_s).clip(1, len(track.times_s) - 1)
    first, second = track[after - 1], track[after]
    gap_s = second.times_s - first.times_s
    share = (times_s - first.times_s) / gap_s
    known = (np.abs(share - 0.5) <= 0.5 + 1e-6) & ((gap_s <= _LONGEST_GAP_S) | (np.abs(share - 0.5) > 0.5 - 1e-6))
    share = share.clip(0, 1)[..., None, None]
    return Track(
        times_s,
        first.pixels + share * (second.pixels - first.pixels),
        np.minimum(first.visibility, second.visibility) * known[..., None],
        first.lifted_m + share * (second.lifted_m - first.lifted_m),
    )


def weights_of(visibility: Array) -> Array:
    """How much keypoints count, 0 to 1."""
    return np.asarray(((visibility - _LEAST_VISIBILITY) / (1 - _LEAST_VISIBILITY)).clip(0))


def guessed_points(camera: Camera, track: Track) -> tuple[Array, Array]:
    """The keypoints' unit rays (N, keypoints, 3) in the world, and their distances (N, keypoints) by this view."""
    rays, weights = camera.rays(track.pixels), track.visibility[..., None] + 0.05
    weights = weights / weights.sum(axis=1, keepdims=True)

    def spread(points: Array) -> Array:
        return np.asarray((weights * (points - (weights * points).sum(axis=1, keepdims=True)) ** 2).sum(axis=(1, 2)))

    distances = np.sqrt(spread(track.lifted_m[..., :2]) / (spread(rays) + 1e-12))
    return rays, np.maximum(distances[:, None] + track.lifted_m[..., 2], 0.2)


class Sightlines:
    """What cameras show at the instants `times_s` of the common clock, as arrays (cameras, N, keypoints, ...)."""

    def __init__(self, witnesses: Sequence[Witness], times_s: Array) -> None:
        tracks = [sampled(each.track, times_s + each.station.delay_s) for each in witnesses]
        cameras = [each.station.camera for each in witnesses]
        self.rays, self.distances = map(np.array, zip(*map(guessed_points, cameras, tracks), strict=True))
        self.weights = np.array([weights_of(track.visibility) for track in tracks])
        self.guesses = (
            np.array([each.centre for each in cameras])[:, None, None] + self.rays * self.distances[..., None]
        )
        self.shared = (self.weights > 0) & ((self.weights > 0).sum(axis=0) > 1)

    def misses_m(self, points: Array) -> Array:
        """How far each ray passes from its point (N, keypoints, 3)."""
        return np.asarray(np.linalg.norm(np.cross(points - self.guesses, self.rays), axis=-1))

    def precisions(self, points: Array | None, scale_m: float) -> Array:
        """Of each guess, (..., 3, 3), with Cauchy weights for how far it misses `points`."""
        weights = self.weights + 1e-5 * self.weights.any(axis=2, keepdims=True) + 1e-9
        if points is not None:
            weights = weights / (1 + (self.misses_m(points) / scale_m) ** 2)
        across, along = weights / ACROSS_M**2, weights / (_ALONG_SHARE * self.distances) ** 2
        outer = self.rays[..., :, None] * self.rays[..., None, :]
        return np.asarray(across[..., None, None] * np.eye(3) + (along - across)[..., None, None] * outer)

    def points(self, scales_m: Sequence[float] = (0.2, 0.1, 0.05)) -> Array:
        """Where the keypoints (N, keypoints, 3) are. Those that nobody sees get the network's guess."""
        points = _weighted_mean(self.guesses, precisions := self.precisions(None, 0.0))
        for scale_m in scales_m:
            points = _weighted_mean(self.guesses, precisions := self.precisions(points, scale_m))
        # A view's distance may be metres off, but equally for all its keypoints: the shared ones tell by how much.
        beyond = ((points - self.guesses) * self.rays).sum(axis=3) * self.shared
        offsets = beyond.sum(axis=2) / np.maximum(self.shared.sum(axis=2), 1)
        alone, guesses = ~self.shared.any(axis=0), self.guesses + offsets[..., None, None] * self.rays
        points[alone] = _weighted_mean(guesses[:, alone], precisions[:, alone])
        return points


def _weighted_mean(guesses: Array, precisions: Array) -> Array:
    pull = np.einsum("c...ij,c...j->...i", precisions, guesses)
    return np.asarray(np.linalg.solve(precisions.sum(axis=0), pull[..., None])[..., 0])


def common_times(witnesses: Sequence[Witness], count: int) -> Array:
    """At most `count` instants of the common clock at which two cameras see the person."""
    times_s = np.sort(np.concatenate([each.track.times_s - each.station.delay_s for each in witnesses]))
    seeing = [sampled(each.track, times_s + each.station.delay_s).visibility.any(axis=1) for each in witnesses]
    return evenly(times_s[np.sum(seeing, axis=0) > 1], count)


def evenly(values: Array, count: int) -> Array:
    """At most `count` of the values, from the first to the last."""
    return values[np.unique(np.linspace(0, len(values) - 1, min(count, len(values))).round().astype(int))]


def adjust(witnesses: Sequence[Witness], times_s: Array, scales_m: Sequence[float]) -> list[Witness]:
    """One Gauss-Newton step for each outlier scale, with the points eliminated. The first camera stays put."""
    free = free_numbers([each.station for each in witnesses]).ravel()
    for scale_m in scales_m:
        lines = Sightlines(witnesses, times_s)
        points = lines.points([2 * scale_m, scale_m])
        pivot, precisions = np.median(points, axis=(0, 1)), lines.precisions(points, scale_m) / _REPEATS
        precisions *= np.where(lines.shared.any(axis=0), 1.0, 1e-6)[..., None, None]
        shifts = np.array(
            [
                each.station.shifts(pivot, points, _velocities(each, times_s) * distances[..., None])
                for each, distances in zip(witnesses, lines.distances, strict=True)
            ]
        )
        weighted = precisions @ shifts
        between = np.moveaxis(weighted, 0, -2).reshape(-1, 3, len(free))
        solved = np.linalg.inv(precisions.sum(axis=0).reshape(-1, 3, 3)) @ between
        hessian = -between.reshape(-1, len(free)).T @ solved.reshape(-1, len(free))
        misses = points - lines.guesses
        gradient = -np.einsum("cnkij,cnkj->nki", precisions, misses).ravel() @ solved.reshape(-1, len(free))
        for c, each in enumerate(witnesses):
            own, rows, (stiffness, pull) = slice(c * COUNT, (c + 1) * COUNT), weighted[c], each.station.prior()
            hessian[own, own] += shifts[c].reshape(-1, COUNT).T @ rows.reshape(-1, COUNT) + np.diag(stiffness)
            gradient[own] += misses[c].ravel() @ rows.reshape(-1, COUNT) + pull
        steps = np.zeros((len(witnesses), COUNT))
        steps.flat[free] = -np.linalg.solve(hessian[free][:, free], gradient[free])
        steps *= step_share(steps)
        witnesses = [Witness(e.station.stepped(pivot, step), e.track) for e, step in zip(witnesses, steps, strict=True)]
    return list(witnesses)


def _velocities(witness: Witness, times_s: Array) -> Array:
    """How fast the keypoints' rays (N, keypoints, 3) turn."""
    own_s = times_s + witness.station.delay_s
    before, after = (sampled(witness.track, own_s + way * _VELOCITY_STEP_S).pixels for way in (-1, 1))
    return np.asarray(witness.station.camera.rays(after) - witness.station.camera.rays(before)) / (2 * _VELOCITY_STEP_S)
