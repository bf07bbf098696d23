"""Zones, and how near to them people are."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mocap_ros._planning.bodies import ID, JOINT, RADIUS, VELOCITY, margin_of
from mocap_ros.arrays import Array
from mocap_ros.body.joints import JOINT_NAMES
from mocap_ros.body.kinematics import Vector
from mocap_ros.compiled import brief_kernel, inline_kernel
from mocap_ros.errors import MocapError, suggest
from mocap_ros.settings.schema import Section, setting

CLEAR, OCCUPIED, UNKNOWN = "clear", "occupied", "unknown"
_SIZES = {"point": (), "box": ("size_m",), "cylinder": ("radius_m", "height_m")}
_BISECTIONS = 14
_LONGEST_STEP_S = 0.5


@dataclass(frozen=True)
class Zone(Section):
    """A solid that is fixed in a TF frame."""

    shape: str = setting("point", "A cylinder stands along the frame's z.", choices=tuple(_SIZES))
    frame: str = setting("", "Empty: the world's.")
    centre_m: tuple[float, ...] = setting((0.0, 0.0, 0.0), "In the frame.", -1e4, 1e4)
    yaw_deg: float = setting(0.0, "The turn about the frame's z.", -360.0, 360.0)
    size_m: tuple[float, ...] = setting((), "A box's edges.", 0.0, 1e4)
    radius_m: float = setting(0.0, "A cylinder's.", 0.0, 1e4)
    height_m: float = setting(0.0, "A cylinder's.", 0.0, 1e4)
    margin_m: float = setting(0.0, "It is occupied by whoever may be this near.", 0.0, 1e4)
    joints: str = setting("", "Measure to these joints, as a list. Empty: to the body's surface.")

    def __post_init__(self) -> None:
        super().__post_init__()
        for shape, keys in _SIZES.items():
            for key in keys:
                if shape == self.shape and not np.any(getattr(self, key)):
                    raise MocapError(f"A {shape} needs '{key}', above 0.")
                if shape != self.shape and getattr(self, key):
                    raise MocapError(f"'{key}' is a {shape}'s, and 'shape' is {self.shape}. Give 'shape: {shape}'.")
        for key in ("centre_m", *_SIZES["box"] * (self.shape == "box")):
            if len(getattr(self, key)) != 3:
                raise MocapError(f"'{key}' is {list(getattr(self, key))}. Give three numbers: x, y and z.")
        if len(self.frame.split()) > 1 or "," in self.frame:
            raise MocapError(f"'frame' is '{self.frame}'. Give the name of one TF frame.")
        for name in self.joint_names:
            if name not in JOINT_NAMES:
                raise MocapError(f"'joints' has '{name}', which is no joint. {suggest(name, JOINT_NAMES)}")

    @property
    def joint_names(self) -> list[str]:
        """Those of `joints`."""
        return self.joints.replace(",", " ").split()

    @property
    def placement(self) -> Array:
        """Its pose (4, 4) in its frame."""
        cosine, sine = math.cos(math.radians(self.yaw_deg)), math.sin(math.radians(self.yaw_deg))
        pose = np.eye(4)
        pose[:2, :2], pose[:3, 3] = [[cosine, -sine], [sine, cosine]], self.centre_m
        return pose


class Reading(NamedTuple):
    """How near people are to a zone. With nobody in view the distance is infinite; if it is unknown, NaN.

    The closing speed is that of the nearest part, positive while it approaches. `ends` are the two nearest points.
    """

    state: str
    distance_m: float = math.nan
    closing_m_s: float = math.nan
    person: int = 0
    joint: str = ""
    ends: Array | None = None
    reason: str = ""


class ZoneGauge:
    """Measures frame after frame, and takes the zone's own velocity from its last two poses."""

    def __init__(self, zone: Zone) -> None:
        self._zone, self._placement = zone, zone.placement
        self._extent = np.array([*np.divide(zone.size_m or (0, 0, zone.height_m), 2), zone.radius_m])
        self._joints = sum(1 << JOINT_NAMES.index(name) for name in set(zone.joint_names))
        self._last = -math.inf, self._placement

    def measure(self, time_s: float, capsules: Array, frame_pose: Array, moves: bool = False) -> Reading:
        """For everybody's capsules, as `BodyHistory` gives them, and the pose (4, 4) of the zone's frame."""
        pose, (last_s, last_pose) = frame_pose @ self._placement, self._last
        self._last, ends = (time_s, pose), np.empty((2, 3))
        per_s = 0.0 if not moves else 1 / (time_s - last_s) if 0 < time_s - last_s <= _LONGEST_STEP_S else math.nan
        found = _measure(capsules, self._joints, self._extent, pose, last_pose, per_s, ends)
        distance_m, least_m, closing_m_s, person, joint = found
        if distance_m == math.inf:
            return (
                Reading(UNKNOWN, reason="Its joints are not tracked.")
                if len(capsules)
                else Reading(CLEAR, math.inf, 0.0)
            )
        state = OCCUPIED if least_m <= self._zone.margin_m else CLEAR
        return Reading(state, max(distance_m, 0.0), closing_m_s, person, JOINT_NAMES[joint % len(JOINT_NAMES)], ends)


@inline_kernel
def _local(pose: Array, point: Array) -> Vector:
    x, y, z = point[0] - pose[0, 3], point[1] - pose[1, 3], point[2] - pose[2, 3]
    return (
        pose[0, 0] * x + pose[1, 0] * y + pose[2, 0] * z,
        pose[0, 1] * x + pose[1, 1] * y + pose[2, 1] * z,
        pose[0, 2] * x + pose[1, 2] * y + pose[2, 2] * z,
    )


@inline_kernel
def _between(a: Vector, b: Vector, share: float) -> Vector:
    return a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1]), a[2] + share * (b[2] - a[2])


@inline_kernel
def _away(extent: Array, point: Vector) -> tuple[Vector, float]:
    """The unit vector from the zone to a point, and their distance; zeros within.

    Every shape is a box of three half edges, widened in x and y by a radius.
    """
    x = point[0] - min(max(point[0], -extent[0]), extent[0])
    y = point[1] - min(max(point[1], -extent[1]), extent[1])
    z = point[2] - min(max(point[2], -extent[2]), extent[2])
    outside = max(1 - extent[3] / max(math.sqrt(x * x + y * y), 1e-12), 0.0)
    x, y = outside * x, outside * y
    distance_m = math.sqrt(x * x + y * y + z * z)
    scale = 1 / max(distance_m, 1e-12)
    return (scale * x, scale * y, scale * z), distance_m


@brief_kernel
def _nearest(extent: Array, a: Vector, b: Vector, start_m: float, end_m: float) -> tuple[float, float]:
    """Where along a capsule its surface is nearest, and how near. The distance is convex, so its slope is bisected."""
    low, high = 0.0, 1.0
    for _ in range(_BISECTIONS):
        share = (low + high) / 2
        x, y, z = _away(extent, _between(a, b, share))[0]
        rises = x * (b[0] - a[0]) + y * (b[1] - a[1]) + z * (b[2] - a[2]) > end_m - start_m
        low, high = (low, share) if rises else (share, high)
    return low, _away(extent, _between(a, b, low))[1] - start_m - low * (end_m - start_m)


@brief_kernel
def _measure(
    capsules: Array, joints: int, extent: Array, pose: Array, last_pose: Array, per_s: float, ends: Array
) -> tuple[float, float, float, int, int]:
    """The least distance, the least after errors are allowed for, and the nearest's closing speed, id and joint."""
    best, best_share, best_m, least_m = 0, 0.0, math.inf, math.inf
    for c in range(len(capsules)):
        a, b = capsules[c, 0], capsules[c, 1]
        if joints and not (a[RADIUS] == 0 and joints >> int(a[JOINT]) & 1):
            continue
        if math.isfinite(a[0] + a[1] + a[2] + a[RADIUS] + b[0] + b[1] + b[2] + b[RADIUS]):
            start, end = _local(pose, a), _local(pose, b)
            if _away(extent, start)[1] - _reach(a, b) >= best_m:
                continue
            share, distance_m = _nearest(extent, start, end, np.float64(a[RADIUS]), np.float64(b[RADIUS]))
            least_m = min(least_m, distance_m - max(margin_of(a), margin_of(b)))
            if distance_m < best_m:
                best, best_share, best_m = c, share, distance_m
    if best_m == math.inf:
        return best_m, least_m, 0.0, 0, 0
    a, b = capsules[best, 0], capsules[best, 1]
    centre = _between(_local(pose, a), _local(pose, b), best_share)
    (away, apart_m), closing_m_s = _away(extent, centre), 0.0
    x, y, z = centre[0] - apart_m * away[0], centre[1] - apart_m * away[1], centre[2] - apart_m * away[2]
    for k in range(3):
        direction = pose[k, 0] * away[0] + pose[k, 1] * away[1] + pose[k, 2] * away[2]
        now = pose[k, 0] * x + pose[k, 1] * y + pose[k, 2] * z + pose[k, 3]
        before = last_pose[k, 0] * x + last_pose[k, 1] * y + last_pose[k, 2] * z + last_pose[k, 3]
        velocity = a[VELOCITY + k] + best_share * (b[VELOCITY + k] - a[VELOCITY + k])
        closing_m_s += direction * ((now - before) * per_s - velocity)
        ends[0, k], ends[1, k] = now, now + max(best_m, 0.0) * direction
    return best_m, least_m, closing_m_s, int(a[ID]), int(a[JOINT] if best_share < 0.5 else b[JOINT])


@inline_kernel
def _reach(a: Array, b: Array) -> float:
    """How far from its start a grown capsule may reach."""
    length_m = math.sqrt((b[0] - a[0]) ** 2 + (b[1] - a[1]) ** 2 + (b[2] - a[2]) ** 2)
    return float(length_m + max(a[RADIUS], b[RADIUS]) + max(margin_of(a), margin_of(b)))
