"""BVH files: a hierarchy of joints, and a line of channel values for each frame."""

import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mocap_ros._text import read_text
from mocap_ros.arrays import Array
from mocap_ros.body.rotations import axis_vector, from_quaternions
from mocap_ros.errors import MocapError
from mocap_ros.formats.table import MAX_MOTION_FILE_BYTES, MAX_VALUES
from mocap_ros.formats.truth.points import Points

MAX_JOINTS = 2000
_CHANNELS = {axis + kind for axis in "xyz" for kind in ("position", "rotation")}
_LARGEST_NUMBER = 1e12
_MOTION = re.compile(r"\bMOTION\s+Frames\s*:\s*(\d{1,12})\s+Frame\s+Time\s*:\s*(\S+)", re.IGNORECASE)


@dataclass
class _Joint:
    name: str  # empty for an end site
    parent: int
    offset: Array = field(default_factory=lambda: np.zeros(3))
    channels: list[str] = field(default_factory=list)


def read_bvh(path: Path) -> list[Points]:
    """The joints' origins, for each root of the file. Position channels replace a joint's offset, as in Blender."""
    text = read_text(path, MAX_MOTION_FILE_BYTES).replace(",", ".")
    try:
        motion = _MOTION.search(text)
        if motion is None:
            raise ValueError("it lacks the lines MOTION, Frames: and Frame Time:")
        joints = _hierarchy(iter(text[: motion.start()].split()))
        step_s = float(motion[2])
        if not 1e-5 < step_s < 100:
            raise ValueError(f"its frame time is {step_s:g} s")
        values = _frames(text[motion.end() :], sum(len(joint.channels) for joint in joints), len(joints))
    except ValueError as error:
        raise MocapError(f"{path} is not a valid BVH file: {str(error)[:200]}. Export it again.") from None
    if len(values) != int(motion[1]):
        logging.getLogger(__name__).warning("%s announces %s frames, but holds %d.", path, motion[1], len(values))
    # A frame time of few digits, such as 0.0333, would drift.
    if round(1 / step_s) and abs(1 / round(1 / step_s) - step_s) <= min(
        10.0 ** -len(motion[2].partition(".")[2]), step_s / 50
    ):
        step_s = 1 / round(1 / step_s)
    labels, times_s = [joint.name for joint in joints], np.arange(len(values)) * step_s
    everybody = Points(labels, times_s, _origins(joints, values), up="y", skeleton=True)
    roots = [index for index, joint in enumerate(joints) if joint.parent < 0]
    bodies = [
        [i for i in range(root, end) if labels[i]] for root, end in zip(roots, [*roots[1:], len(joints)], strict=True)
    ]
    return [everybody.subset(body, [labels[index] for index in body], "") for body in bodies]


def _hierarchy(words: Iterator[str]) -> list[_Joint]:
    joints: list[_Joint] = []
    inside = -1
    for word in words:
        keyword = word.upper()
        if keyword in ("ROOT", "JOINT", "END"):
            if len(joints) == MAX_JOINTS:
                raise ValueError(f"it has more than {MAX_JOINTS} joints, which is the limit")
            if (keyword == "ROOT") != (inside < 0):
                raise ValueError(f"a {word} stands in the wrong place")
            name = " ".join(iter(lambda: next(words, "{"), "{"))  # a name may hold spaces
            joints.append(_Joint("" if keyword == "END" else name, inside))
            inside = len(joints) - 1
        elif keyword == "OFFSET" and inside >= 0:
            joints[inside].offset = _numbers([next(words, "") for _ in range(3)])
        elif keyword == "CHANNELS" and inside >= 0:
            joints[inside].channels = [next(words, "").lower() for _ in range(min(int(next(words, "")), 7))]
            if not set(joints[inside].channels) <= _CHANNELS or len(joints[inside].channels) > len(_CHANNELS):
                raise ValueError(f"the channels of '{joints[inside].name}' are not positions and rotations")
        elif word == "}" and inside >= 0:
            inside = joints[inside].parent
        elif joints:  # before the first root there may be a title
            raise ValueError(f"'{word}' has no meaning in its hierarchy")
    if inside >= 0 or not any(joint.channels for joint in joints):
        raise ValueError("its hierarchy is not complete")
    return joints


def _numbers(words: list[str]) -> Array:
    values = np.array([float(word) for word in words])
    if (np.abs(values) > _LARGEST_NUMBER).any():
        raise ValueError("it holds an infinite or huge number")
    return values


def _frames(text: str, width: int, joint_count: int) -> Array:
    lines = [line for line in text.splitlines() if line.strip()]
    if lines and len(lines[-1].split()) < width:
        lines.pop()  # cut short
    if len(lines) * max(width, 3 * joint_count) > MAX_VALUES:
        raise ValueError(f"it holds more than {MAX_VALUES} values, which is the limit")
    values = np.empty((len(lines), width))
    for frame, line in enumerate(lines):
        if len(words := line.split()) != width:
            raise ValueError(f"frame {frame + 1} has {len(words)} values for {width} channels")
        values[frame] = _numbers(words)
    return values


def _origins(joints: list[_Joint], values: Array) -> Array:
    """Forward kinematics: (F, J, 3). Rotations apply in the order of the channels, about moving axes."""
    origins = np.zeros((len(values), len(joints) + 1, 3))  # the last is the world's
    last_child = {joint.parent: index for index, joint in enumerate(joints)}
    rotations, columns = {-1: np.eye(3)}, iter(values.T)
    for index, joint in enumerate(joints):
        offset = np.tile(joint.offset, (len(values), 1))
        rotation = parent = (
            rotations.pop(joint.parent) if last_child[joint.parent] == index else rotations[joint.parent]
        )
        for channel, column in zip(joint.channels, columns, strict=False):
            if channel.endswith("position"):
                offset[:, "xyz".index(channel[0])] = column
            else:
                half = np.radians(column)[:, None] / 2
                rotation = rotation @ from_quaternions(
                    np.hstack([np.sin(half) * axis_vector(channel[0]), np.cos(half)])
                )
        origins[:, index] = origins[:, joint.parent] + (parent @ offset[..., None])[..., 0]
        if index in last_child:
            rotations[index] = rotation
    return origins[:, :-1]
