"""A tracked person as capsules, with a velocity and an expected error at each end."""

import math
from collections import deque

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.joints import JOINT_NAMES
from mocap_ros.compiled import brief_kernel, inline_kernel
from mocap_ros.tracking._fit.confidence import HALF_CONFIDENCE_M
from mocap_ros.tracking.interface import Person

FIELDS = ("x", "y", "z", "vx", "vy", "vz", "confidence", "error", "id", "joint", "radius")
VELOCITY, CONFIDENCE, ERROR, ID, JOINT, RADIUS = 3, 6, 7, 8, 9, 10
JOINT_COUNT = len(JOINT_NAMES)

_SHORT_S, _LONG_S = 0.04, 0.14  # the spans over which a slope is fitted
_SURE_M, _UNSURE_M, _MOST_SMOOTHING = 0.015, 0.03, 0.7  # between these errors, the long span gains this share
_LONGEST_GAP_S = 0.5
_NEARBY_M = 0.2  # of a joint to a hand or a toe
_UNKNOWN_ERROR_M, _LARGEST_MARGIN_M = 0.05, 0.5


class BodyHistory:
    """One person's last frames. `rates_errors` says that their confidence stands for an expected error."""

    def __init__(self, rates_errors: bool = True) -> None:
        self._rates_errors = rates_errors
        self._frames: deque[tuple[float, Person]] = deque()
        self._capsules: Array | None = None

    def add(self, time_s: float, person: Person) -> None:
        """Take the newest frame. A gap, or a time that goes back, begins a new history."""
        frames, self._capsules = self._frames, None
        if frames and not 0 < time_s - frames[-1][0] <= _LONGEST_GAP_S:
            frames.clear()
        frames.append((time_s, person))
        while len(frames) > 2 and time_s - frames[0][0] > _LONG_S:
            frames.popleft()

    def capsules(self) -> Array:
        """The `FIELDS` of both ends of each capsule, (15 + K, 2, 11). The first 15 are the joints, without a radius.

        A velocity is the least-squares slope of the last positions, and NaN in the first frame. A joint in doubt
        jitters more than it accelerates, so a longer span counts more there. An end of the body's own capsules has
        the confidence and error of the worst joint nearby, and the number of the nearest.
        """
        if self._capsules is not None:
            return self._capsules
        now_s, person = self._frames[-1]
        frames = [frame for frame in self._frames if frame[1].capsules.shape == person.capsules.shape]
        self._capsules = out = np.empty((JOINT_COUNT + len(person.capsules), 2, len(FIELDS)), np.float32)
        _describe(
            np.array([time_s - now_s for time_s, _ in frames]),
            np.array([each.joints for _, each in frames], np.float64),
            np.array([each.capsules for _, each in frames], np.float64),
            np.array(person.confidence, np.float64),
            HALF_CONFIDENCE_M if self._rates_errors else math.nan,
            out,
        )
        out[:, :, ID] = person.id
        return out

    def turning(self) -> list[float]:
        """The angular velocity of the pelvis, in the world and in rad/s; NaN in the first frame."""
        (first_s, first), (last_s, last) = self._frames[0], self._frames[-1]
        x, y, z = (last.rotations[0] @ first.rotations[0].T).tolist()
        axis = z[1] - y[2], x[2] - z[0], y[0] - x[1]
        sine = max(math.hypot(*axis), 1e-12)
        return [
            part / sine * math.atan2(sine, x[0] + y[1] + z[2] - 1) / (last_s - first_s or math.nan) for part in axis
        ]


@inline_kernel
def margin_of(end: Array) -> float:
    """How far an end of a capsule is grown."""
    return _UNKNOWN_ERROR_M if math.isnan(end[ERROR]) else min(float(end[ERROR]), _LARGEST_MARGIN_M)


@inline_kernel
def _slope(times_s: Array, values: Array, span_s: float) -> float:
    """Of the values within the span before time 0, and at least the last two."""
    count = sum_t = sum_v = sum_tt = sum_tv = 0.0
    for i in range(len(times_s)):
        if times_s[i] >= -span_s or i >= len(times_s) - 2:
            t, v = times_s[i], values[i] - values[-1]
            count, sum_t, sum_v, sum_tt, sum_tv = count + 1, sum_t + t, sum_v + v, sum_tt + t * t, sum_tv + t * v
    return (count * sum_tv - sum_t * sum_v) / (count * sum_tt - sum_t * sum_t) if count > 1 else math.nan


@brief_kernel
def _place(times_s: Array, positions: Array, confidence: float, half_confidence_m: float, end: Array) -> None:
    """Fill in an end from its last positions (frames, 3 or more). The confidence is 1 / (1 + (error / half)^2)."""
    error_m = half_confidence_m * math.sqrt(1 / confidence - 1)
    share = _MOST_SMOOTHING * min((error_m - _SURE_M) / (_UNSURE_M - _SURE_M), 1.0) if error_m > _SURE_M else 0.0
    end[CONFIDENCE], end[ERROR] = confidence, error_m
    for k in range(3):
        quick, steady = _slope(times_s, positions[:, k], _SHORT_S), _slope(times_s, positions[:, k], _LONG_S)
        end[k], end[VELOCITY + k] = positions[-1, k], quick + share * (steady - quick)


@brief_kernel
def _describe(times_s: Array, joints: Array, capsules: Array, confidence: Array, half_m: float, out: Array) -> None:
    for side in range(2):
        for joint in range(JOINT_COUNT):
            _place(times_s, joints[:, joint], confidence[joint], half_m, out[joint, side])
            out[joint, side, JOINT], out[joint, side, RADIUS] = joint, 0.0
        for c in range(capsules.shape[1]):
            now, end = capsules[-1, c, side], out[JOINT_COUNT + c, side]
            nearest, least, worst = 0, math.inf, 1.0
            for joint in range(JOINT_COUNT):
                at = joints[-1, joint]
                squared = (at[0] - now[0]) ** 2 + (at[1] - now[1]) ** 2 + (at[2] - now[2]) ** 2
                if squared < least:
                    nearest, least = joint, squared
                if squared < _NEARBY_M**2 and confidence[joint] < worst:
                    worst = confidence[joint]
            _place(
                times_s,
                capsules[:, c, side],
                worst if worst < confidence[nearest] else confidence[nearest],
                half_m,
                end,
            )
            end[JOINT], end[RADIUS] = nearest, now[3]
