"""BVH, as Blender reads it: metres, Y up, and at rest a T pose that faces +Z."""

import logging
from pathlib import Path

import numpy as np

from mocap_ros._text import write_text
from mocap_ros.arrays import Array
from mocap_ros.body._landmarks import LANDMARK_JOINTS, LANDMARK_NAMES, POINT
from mocap_ros.body.joints import JOINT, JOINT_NAMES, JOINT_PARENTS, LIMBS
from mocap_ros.body.rotations import Y_UP_TO_Z_UP, AngleSequences, relative
from mocap_ros.evaluation.motion import Track, nearest_indices
from mocap_ros.formats.export.steady import steady_track

_CHANNELS = "CHANNELS 6 Xposition Yposition Zposition Zrotation Xrotation Yrotation"
_PARENTS = list(JOINT_PARENTS[1:])
_END_SITES_M = {
    "head": (0.0, 0.12, 0.0),
    "left_wrist": (0.16, 0.0, 0.0),
    "right_wrist": (-0.16, 0.0, 0.0),
    "left_ankle": (0.0, -0.06, 0.15),
    "right_ankle": (0.0, -0.06, 0.15),
}


def write_bvh(path: Path, track: Track, rate_hz: float) -> None:
    """Write the frames from time 0 to the person's last.

    Every joint has position channels, since a tracker's spine bends and its bone lengths settle. BVH cannot
    mark a gap: frames without the person repeat the nearest pose, and a warning counts them.
    """
    first, steady = steady_track(path, track, rate_hz)
    rotations = Y_UP_TO_Z_UP.T @ steady.orientations @ _rest_frames().swapaxes(1, 2)
    offsets = steady.joints @ Y_UP_TO_Z_UP
    offsets[:, 1:] = np.einsum("fjab,fja->fjb", rotations[:, _PARENTS], offsets[:, 1:] - offsets[:, _PARENTS])
    rotations[:, 1:] = relative(rotations[:, _PARENTS], rotations[:, 1:])
    angles = AngleSequences(["z x y"]).angles(rotations)
    channels = np.zeros((first + len(offsets), len(JOINT_NAMES), 6))
    rest = np.zeros((len(JOINT_NAMES), 3))
    for joint, values in enumerate(np.concatenate([offsets, angles], axis=2).swapaxes(0, 1)):
        if len(known := np.flatnonzero(np.isfinite(values).all(axis=1))):
            channels[:, joint] = values[known[nearest_indices(known + first, np.arange(len(channels)))]]
            rest[joint] = np.median(values[known, :3], axis=0) if joint else 0.0
    # Players interpolate the angles, and would spin a joint that jumps from 180 to -180 degrees.
    channels[..., 3:] = np.degrees(np.unwrap(channels[..., 3:], axis=0))
    if held := first + int(np.isnan(steady.joints).any(axis=(1, 2)).sum()):
        message = "%s: BVH cannot mark gaps, so the %d of %d frames that were not tracked repeat the nearest pose."
        logging.getLogger(__name__).warning(message, path, held, len(channels))
    row = " ".join(["%.6f %.6f %.6f %.4f %.4f %.4f"] * len(JOINT_NAMES))
    lines = [
        "HIERARCHY",
        *_hierarchy(0, rest, _end_sites(track)),
        "MOTION",
        f"Frames: {len(channels)}",
        f"Frame Time: {1 / rate_hz:.9f}",
    ]
    write_text(path, "\n".join([*lines, *(row % tuple(frame.ravel().tolist()) for frame in channels), ""]))


def _rest_frames() -> Array:
    """Each joint's frame (15, 3, 3) in the file's axes, when all its channels are zero."""
    frames = np.tile(np.array([[0.0, 1, 0], [0, 0, 1], [1, 0, 0]]), (len(JOINT_NAMES), 1, 1))
    raised = np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]])
    frames[list(LIMBS["left_arm"])] @= raised
    frames[list(LIMBS["right_arm"])] @= raised.T
    return frames


def _end_sites(track: Track) -> dict[str, Array]:
    """Hands end at the knuckle and feet at the big toe, where the track has those."""
    sites = {name: np.array(site) for name, site in _END_SITES_M.items()}
    points, frames = track.points, _rest_frames()
    for name, joint in zip(LANDMARK_NAMES, LANDMARK_JOINTS.tolist(), strict=True) if track.has_landmarks else ():
        if name.endswith(("knuckle", "big_toe")):
            local = np.einsum("fab,fa->fb", track.orientations[:, joint], points[:, POINT[name]] - points[:, joint])
            if len(known := local[np.isfinite(local).all(axis=1)]):
                sites[JOINT_NAMES[joint]] = frames[joint] @ np.median(known, axis=0)
    return sites


def _hierarchy(joint: int, rest: Array, sites: dict[str, Array]) -> list[str]:
    """A joint's block. `JOINT_NAMES` is in depth-first order, which is that of the channels."""
    name = JOINT_NAMES[joint]
    inner = ["OFFSET {:.6f} {:.6f} {:.6f}".format(*rest[joint]), _CHANNELS]
    for child in JOINT.values():
        if JOINT_PARENTS[child] == joint:
            inner += _hierarchy(child, rest, sites)
    if name in sites:
        inner += ["End Site", "{", "\tOFFSET {:.4f} {:.4f} {:.4f}".format(*sites[name]), "}"]
    return [f"{'JOINT' if joint else 'ROOT'} {name}", "{", *(f"\t{line}" for line in inner), "}"]
