"""A TRC with the markers of Pose2Sim's HALPE_26 set-up, among which are all that OpenCap's marker augmenter reads."""

import logging
from dataclasses import replace
from pathlib import Path

from mocap_ros.body._landmarks import POINT, place_landmarks, points_of
from mocap_ros.body._stature import stature
from mocap_ros.evaluation.motion import Track
from mocap_ros.formats.export.trc import write_markers

_LEG, _ARM = ("hip", "knee", "ankle", "big_toe", "small_toe", "heel"), ("shoulder", "elbow", "wrist")
# These set-ups expect a pose network's keypoints, which are not joint centres. With centres, they scale the trunk too
# short to reach the head. For each marker: the joint in whose frame it is shifted, and by what share of the stature.
_SHIFTS = {
    "Hip": ("pelvis", (0.005, 0.0, -0.01)),
    "midHip": ("pelvis", (0.005, 0.0, -0.01)),
    "LHip": ("pelvis", (0.005, 0.008, -0.01)),
    "RHip": ("pelvis", (0.005, -0.008, -0.01)),
    "LShoulder": ("neck", (0.01, 0.008, 0.018)),
    "RShoulder": ("neck", (0.01, -0.008, 0.018)),
    "Neck": ("neck", (0.016, 0.0, 0.0)),
    "Head": ("head", (-0.016, 0.0, 0.07)),  # the crown, from between the ears
}


def _limbs(parts: tuple[str, ...]) -> dict[str, str]:
    sides = {"R": "right", "L": "left"}
    return {s + part.title().replace("_", ""): f"{side}_{part}" for s, side in sides.items() for part in parts}


# In Pose2Sim's order.
MARKERS = {"Hip": "pelvis", **_limbs(_LEG), "Neck": "neck", "Head": "head", "Nose": "nose", **_limbs(_ARM)}
MARKERS["midHip"] = "pelvis"  # OpenCap's name for Hip


def write_opensim_trc(path: Path, track: Track, rate_hz: float) -> None:
    """As `write_trc`. But for `_SHIFTS`, the markers are the joints and landmarks as they stand."""
    stature_m = stature(track.joints)
    if not track.has_landmarks:
        message = "%s: the result has no landmarks, so the feet and the nose are those of an average body."
        logging.getLogger(__name__).warning(message, path)
        track = replace(track, landmarks=place_landmarks(track.joints, track.orientations, stature_m))
    points = points_of(track.joints, track.landmarks)
    points[:, POINT["head"]] = (points[:, POINT["left_ear"]] + points[:, POINT["right_ear"]]) / 2
    markers = points[:, [POINT[name] for name in MARKERS.values()]]
    for index, name in enumerate(MARKERS):
        if name in _SHIFTS:
            joint, shift = _SHIFTS[name]
            markers[:, index] += stature_m * track.orientations[:, POINT[joint]] @ shift
    if gaps := (count := write_markers(path, list(MARKERS), Track(track.times_s, markers), rate_hz)) - len(markers):
        message = "%s: the person was not tracked in %d of %d frames. Fill or cut those before marker augmentation."
        logging.getLogger(__name__).warning(message, path, gaps, count)
