"""A track at a steady rate, for formats that number their frames instead of timing them."""

import logging
from pathlib import Path

import numpy as np

from mocap_ros.body.joints import JOINT_NAMES
from mocap_ros.errors import MocapError
from mocap_ros.evaluation.motion import MAX_FRAMES, Track

_JITTER = 0.25  # of a frame


def steady_track(path: Path, track: Track, rate_hz: float) -> tuple[int, Track]:
    """The number, from 0, of the track's first frame, and all frames from there on: NaN where it has none.

    Frames keep their joints if they fall on the rate. Otherwise they are interpolated, with a notice.
    """
    slots = track.times_s * rate_hz
    numbers = np.round(slots)
    if not 0 <= numbers[0] <= numbers[-1] < MAX_FRAMES:
        raise MocapError(f"{path} can hold frames 0 to {MAX_FRAMES} only. Split the take, or use joints.csv.")
    times_s = np.arange(numbers[0], numbers[-1] + 1) / rate_hz
    frames = track.frames_at(times_s, np.inf)
    points = Track(track.times_s, track.points)
    if np.abs(slots - numbers).max() <= _JITTER and np.diff(numbers).all():
        found = points.joints_at(times_s, 0.5 / rate_hz)
    else:
        logging.getLogger(__name__).info("%s: the frames are uneven, and are resampled to %g Hz.", path, rate_hz)
        found = points.interpolate(times_s)
    joints, landmarks = found[:, : len(JOINT_NAMES)], found[:, len(JOINT_NAMES) :] if track.has_landmarks else None
    return int(numbers[0]), Track(times_s, joints, track.orientations[frames], landmarks=landmarks)
