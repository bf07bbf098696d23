"""How well silhouettes agree with a calibration.

The ray through any point of one camera's outline touches the body, so somewhere along it it must lie inside the
other cameras' silhouettes. By how far it misses them measures the calibration and the timing, with no body model.
Cameras are judged in threes, so that a bad one spoils only the groups that it is in.
"""

import itertools
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mocap_ros._threads import give_way
from mocap_ros.arrays import Array
from mocap_ros.compiled import inline_kernel, kernel
from mocap_ros.rig.camera import Camera
from mocap_ros.rig.diagnosis.sketches import FIELD_STEPS_PER_PX, Sketches
from mocap_ros.rig.lens import CENTRE, CX, FX, PACKED_SIZE, SKEW, WIDTH, pixel_ray, project_point
from mocap_ros.rig.rig import Rig

HIT_M = 0.015  # what the masks' own pixels account for
WORST_MISS_M = 0.12  # a ray that misses by more is of something else, such as a bystander

_SAMPLED_FRAMES = 12
_STRETCHES = 6  # every other one is held out: neighbouring frames would only repeat each other
_SPARSE = 4  # of the outline's points, every fourth is enough to judge by
_SHORTEST_STEP_M = 0.015
_UNSEEN_M = 0.3

Group = tuple[int, ...]


@inline_kernel
def _outside_m(camera: Array, fields: Array, frame: int, x: float, y: float, z: float) -> float:
    """How far a point lies outside a silhouette's cone. Beyond the image, its edge stands in."""
    u, v, depth = project_point(camera, x, y, z)
    if depth < 0:
        return _UNSEEN_M
    u, v = min(max(u, 0.0), fields.shape[2] - 1.001), min(max(v, 0.0), fields.shape[1] - 1.001)
    i, j = int(v), int(u)
    upper = fields[frame, i, j] * (j + 1 - u) + fields[frame, i, j + 1] * (u - j)
    lower = fields[frame, i + 1, j] * (j + 1 - u) + fields[frame, i + 1, j + 1] * (u - j)
    return (upper * (i + 1 - v) + lower * (v - i)) * depth / (FIELD_STEPS_PER_PX * abs(camera[FX]))


@kernel
def nearest_approaches(
    cameras: Array,
    pixels: Array,
    first_fields: Array,
    second_fields: Array,
    frames: Array,
    reach_m: float,
    enough_m: float,
) -> Array:
    """Where each ray comes nearest to two other cameras' cones at once: (F, R, 4) of x, y, z and the miss.

    `cameras` (3, packed) starts with the rays' own; `pixels` is (F, R, 2); `frames` (2, F) indexes the fields.
    The miss is min over depth of max over cones of the distance outside, up to WORST_MISS_M. That distance changes
    no faster than the point moves, so the march may step by its excess over the best so far. It stops at the first
    miss of `enough_m` or less.
    """
    own, first, second = cameras[0], cameras[1], cameras[2]
    found = np.empty((pixels.shape[0], pixels.shape[1], 4))
    for f in range(pixels.shape[0]):
        for r in range(pixels.shape[1]):
            dx, dy, dz = pixel_ray(own, pixels[f, r, 0], pixels[f, r, 1])
            depth, best, best_depth = 0.3, WORST_MISS_M, math.nan
            while depth < reach_m and best > enough_m:
                x, y, z = own[CENTRE] + depth * dx, own[CENTRE + 1] + depth * dy, own[CENTRE + 2] + depth * dz
                miss = _outside_m(first, first_fields, frames[0, f], x, y, z)
                if miss < best + _UNSEEN_M:
                    miss = max(miss, _outside_m(second, second_fields, frames[1, f], x, y, z))
                if miss < best:
                    best, best_depth = miss, depth
                depth += max(miss - best, _SHORTEST_STEP_M, 0.25 * miss)
            found[f, r, 0] = own[CENTRE] + best_depth * dx
            found[f, r, 1] = own[CENTRE + 1] + best_depth * dy
            found[f, r, 2] = own[CENTRE + 2] + best_depth * dz
            found[f, r, 3] = best
    return found


@dataclass(frozen=True, eq=False)
class Reading:
    """One way to read the footage: each camera's model, how many frames late it runs, and which are mirrored."""

    cameras: tuple[Camera, ...]
    lags: tuple[int, ...]
    mirrored: frozenset[int] = frozenset()


class Agreement:
    """Judges readings of some of the frames in `sketches`. Those that are `held_out` are from other stretches."""

    def __init__(self, rig: Rig, sketches: Sketches, held_out: bool = False) -> None:
        self.rig, self.sketches = rig, sketches
        self.as_given = Reading(rig.cameras, (0,) * len(rig.cameras))
        self.groups = _groups(rig)
        self._times_s, self._shows_body = np.array(sketches.times_s), np.array(sketches.shows_body)
        self.period_s = float(np.median(np.diff(self._times_s))) if len(self._times_s) > 1 else 1.0
        usable = np.flatnonzero(np.any([self._shows_body[:, group].all(axis=1) for group in self.groups], axis=0))
        self.usable_share = len(usable) / len(self._times_s)
        usable = np.concatenate(np.array_split(usable, _STRETCHES)[held_out::2])
        count = min(_SAMPLED_FRAMES, len(usable))
        self.frames = usable[((np.arange(count) + 0.5) * len(usable) / max(count, 1)).astype(int)]
        across_m = float(np.linalg.norm(np.subtract(rig.volume.upper_m, rig.volume.lower_m)))
        self._reach_m = min(
            across_m + max(float(np.linalg.norm(c.centre - rig.volume.centre_m)) for c in rig.cameras), 300
        )
        self._sketched: dict[tuple[Camera, int, bool], Array] = {}
        self._known: dict[Hashable, Array] = {}

    @cached_property
    def held_out(self) -> "Agreement":
        """The frames on which a conclusion from these is checked."""
        return Agreement(self.rig, self.sketches, held_out=True)

    def misses(self, reading: Reading) -> Array:
        """Each ray's miss (groups, sampled frames, rays); NaN where one of the group's cameras shows nobody."""
        return np.array([self.group_misses(reading, group) for group in self.groups])

    def group_misses(self, reading: Reading, group: Group) -> Array:
        """One group's part of `misses`."""
        key = (group, *((self._packed(reading, c).tobytes(), reading.lags[c]) for c in group))
        if key not in self._known:
            self._known[key] = self.approaches(reading, group, _SPARSE)[..., 3].copy()
        return self._known[key]

    def shares(self, reading: Reading) -> tuple[Array, Array]:
        """For each group, the share of its rays that miss narrowly, and that miss by far. NaN if it has none."""
        misses = self.misses(reading)
        rays, missing, far = ((misses >= bound).sum(axis=(1, 2)) for bound in (0, HIT_M, WORST_MISS_M))
        rays = np.where(rays, rays, np.nan)
        return (missing - far) / rays, far / rays

    @property
    def best_group(self) -> Group:
        """The cameras that agree best, as given."""
        return self.groups[int(np.nanargmin(np.add(*self.shares(self.as_given))))]

    def least_by_camera(self, values: Array) -> Array:
        """For each camera, the least of its groups' values, which is all that can be held against it alone."""
        known = [(group, value) for group, value in zip(self.groups, values, strict=True) if not np.isnan(value)]
        cameras = range(len(self.rig.cameras))
        return np.array([min((value for group, value in known if camera in group), default=0.0) for camera in cameras])

    def mutual_misses(self) -> Array:
        """For each group, the share of rays that miss in a usual frame, of the camera whose rays miss least.

        A mask that lacks part of the body makes only the others' rays miss, and one with clutter only its own. A
        wrong calibration spoils the rays of every camera in the group.
        """
        misses = self.misses(self.as_given)
        shares = (misses >= HIT_M).reshape(*misses.shape[:2], len(self.groups[0]), -1).mean(axis=3).min(axis=2)
        seen = ~np.isnan(misses[..., 0])
        return np.array([np.median(row[own]) if own.any() else np.nan for row, own in zip(shares, seen, strict=True)])

    def cuts_off(self, height_m: float, places: Sequence[Array]) -> bool:
        """Whether what lies just under this height at these places is mostly outside the pictures."""
        points = np.array(places) * [1, 1, 0] + [0, 0, height_m - 0.05]
        return bool(np.mean([camera.sees(points) for camera in self.rig.cameras]) < 0.7)

    def approaches(self, reading: Reading, group: Group, stride: int = 1, enough_m: float = 0.0) -> Array:
        """`nearest_approaches` (sampled frames, rays, 4) of the outlines of a group; NaN in frames that it lacks."""
        frames = np.array([self._lagged(camera, reading.lags[camera]) for camera in group])
        usable = (frames >= 0).all(axis=0)
        frames = frames[:, usable]
        drawn = [self.sketches.drawn(camera, own) for camera, own in zip(group, frames, strict=True)]
        packed = np.array([self._packed(reading, camera) for camera in group])
        parts = []
        for own in range(len(group)):
            give_way()
            first, second = (own + 1) % len(group), (own - 1) % len(group)
            pixels = np.ascontiguousarray(drawn[own][0][frames[own], ::stride])
            others = np.ascontiguousarray(frames[[first, second]])
            cameras = packed[[own, first, second]]
            parts.append(
                nearest_approaches(cameras, pixels, drawn[first][1], drawn[second][1], others, self._reach_m, enough_m)
            )
        found = np.full((usable.size, len(group) * parts[0].shape[1], 4), np.nan)
        found[usable] = np.concatenate(parts, axis=1)
        return found

    def _packed(self, reading: Reading, camera: int) -> Array:
        key = model, _, mirrored = reading.cameras[camera], camera, camera in reading.mirrored
        if key not in self._sketched:
            row = self._sketched[key] = model.resized(self.sketches.sizes[camera]).packed.copy()
            if mirrored:
                row[[FX, SKEW, CX]] = -row[FX], -row[SKEW], row[WIDTH] - 1 - row[CX]
        return self._sketched[key]

    def _lagged(self, camera: int, lag: int) -> Array:
        """The frames in which a late camera shows the sampled instants, or -1."""
        wanted_s = self._times_s[self.frames] + lag * self.period_s
        frames = np.abs(self._times_s - wanted_s[:, None]).argmin(axis=1)
        near = np.abs(self._times_s[frames] - wanted_s) < self.period_s / 2
        return np.where(near & self._shows_body[frames, camera], frames, -1)


def _groups(rig: Rig) -> Sequence[Group]:
    """Every three cameras of a small rig. Of a large one, each camera with two others well apart around it."""
    count = len(rig.cameras)
    if count <= 4:
        return list(itertools.combinations(range(count), min(count, 3)))
    offsets = np.array([camera.centre for camera in rig.cameras]) - rig.volume.centre_m
    around = np.argsort(np.arctan2(offsets[:, 1], offsets[:, 0])).tolist()
    near, far = max(1, count // 6), max(3, round(count * 0.4))
    return sorted({tuple(sorted(around[(i + step) % count] for step in (0, near, far))) for i in range(count)})


def warm_up() -> None:
    """Compile or load the kernel."""
    fields = np.zeros((1, 2, 2), np.uint8)
    nearest_approaches(
        np.zeros((3, PACKED_SIZE)), np.zeros((0, 1, 2)), fields, fields, np.zeros((2, 0), np.int64), 1.0, 0.0
    )
