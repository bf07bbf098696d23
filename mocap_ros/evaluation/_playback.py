"""The page's time line: everybody's points and angles, packed as float32."""

import base64
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body._landmarks import LINES, POINT_NAMES, points_of
from mocap_ros.body.angles import ANGLE_JOINTS, ANGLE_NAMES, joint_angles_deg
from mocap_ros.body.joints import JOINT_NAMES
from mocap_ros.evaluation._digest import MAX_POSES, POSE_COLUMNS, Digest
from mocap_ros.evaluation.comparison import SAME_FRAME_S, Comparison
from mocap_ros.evaluation.metrics import LIMB_JOINTS, comparable_frames
from mocap_ros.evaluation.motion import Motion, Track, usual_step_s

_LAYOUT = {
    "joints": JOINT_NAMES,
    "points": POINT_NAMES,
    "bones": LINES,
    "limb_joints": LIMB_JOINTS,
    "angles": list(zip(ANGLE_NAMES, ANGLE_JOINTS, strict=True)),
}
_GAP_STEPS = 1.6


def rated_playback(digest: Digest, ids: Sequence[int], pictured_s: Sequence[float]) -> dict[str, Any]:
    """The poses that the digest kept. Where nobody was tracked, the time line holds the pictures' times."""
    kept_s, pictures_s = digest.times_s, np.array(pictured_s, float)
    step_s = usual_step_s(kept_s) or SAME_FRAME_S
    gaps = np.flatnonzero(np.diff(kept_s) > _GAP_STEPS * step_s)
    if len(kept_s):
        pictures_s = pictures_s[Track(kept_s, kept_s).frames_at(pictures_s, step_s) < 0]
    times_s = np.unique(np.concatenate([kept_s, kept_s[gaps] + step_s, pictures_s]))
    people = []
    for person_id in ids:
        own_s, poses = digest.poses(person_id)
        if len(own_s):
            columns = np.split(poses, np.cumsum(list(POSE_COLUMNS.values()))[:-1], axis=1)
            frames = np.searchsorted(times_s, own_s)
            people.append(_packed(person_id, frames, dict(zip(POSE_COLUMNS, columns, strict=True))))
    return _LAYOUT | {"stride": digest.stride, "times_s": times_s.round(4).tolist(), "people": people, "truth": []}


def compared_playback(result: Motion, comparison: Comparison) -> dict[str, Any]:
    """The result and the truth on one time line."""
    truth = comparison.truth
    ends = [float(time) for motion in (result, truth) for time in (*motion.times_s[:1], *motion.times_s[-1:])]
    times = np.empty(0)
    if ends:
        times = (result if len(result.times_s) > 1 or not truth.tracks else truth).frame_times(min(ends), max(ends))
    tolerance_s = min(SAME_FRAME_S, usual_step_s(times) / 4 or SAME_FRAME_S)
    tracks = [track for motion in (result, truth) for track in motion.tracks.values()]
    poses = sum(np.count_nonzero(track.frames_at(times, tolerance_s) >= 0) for track in tracks)
    stride = max(1, math.ceil(max(poses, len(times)) / MAX_POSES))
    times = times[::stride]
    known = np.zeros(len(JOINT_NAMES), bool) if truth.tracks else np.ones(len(JOINT_NAMES), bool)
    for track in truth.tracks.values():
        known |= np.isfinite(track.joints).any(axis=(0, 2))

    def series(person_id: int, track: Track) -> dict[str, Any]:
        rows = track.frames_at(times, tolerance_s)
        frames = np.flatnonzero(rows >= 0)
        points = points_of(track.joints, track.landmarks)[rows[frames]]
        angles = _compared_angles(track.joints[rows[frames]], known)
        return _packed(person_id, frames, {"joints": points, "angles": angles})

    sides = {"people": result, "truth": truth}
    packed = {side: [series(*each) for each in motion.tracks.items()] for side, motion in sides.items()}
    return _LAYOUT | {"stride": stride, "times_s": times.round(4).tolist(), **packed}


def _packed(person_id: int, frames: Array, columns: dict[str, Array]) -> dict[str, Any]:
    texts = {name: base64.b64encode(values.astype("<f4").tobytes()).decode() for name, values in columns.items()}
    return {"id": int(person_id), "frames": frames.tolist(), **texts}


def _compared_angles(joints: Array, known: Array) -> Array:
    """Angles from positions, on both sides alike; NaN for those that positions would always make zero."""
    hidden = ["trunk_flexion", "trunk_right_bend", "neck_left_rotation"]
    if not known[LIMB_JOINTS].reshape(4, 3)[:, 0].all():  # a shoulder or hip is missing, so the trunk is upright
        hidden += ["pelvis_anterior_tilt", "pelvis_right_obliquity"]
    return np.where(np.isin(ANGLE_NAMES, hidden), np.nan, joint_angles_deg(comparable_frames(joints, known)))
