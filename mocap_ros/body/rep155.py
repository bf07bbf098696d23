"""A tracked person as ROS expects one (REP-155): TF frames, joint states and a URDF. Nothing here imports ROS.

REP-155's twenty joints cannot bend a spine sideways or shrug a shoulder. They keep their names, axes and
order here, and further joints give each link all six degrees of freedom, so that the URDF reproduces any
tracker's pose exactly. With those further joints at zero, the model is REP-155's.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body._landmarks import LANDMARK_JOINTS, LANDMARK_NAMES
from mocap_ros.body._person import Person
from mocap_ros.body.joints import JOINT_PARENTS
from mocap_ros.body.rotations import AngleSequences, axis_vector, relative, to_quaternions

LINK_NAMES = (
    "body", "torso", "head",
    "l_shoulder", "l_elbow", "l_wrist", "r_shoulder", "r_elbow", "r_wrist",
    "l_hip", "l_knee", "l_ankle", "r_hip", "r_knee", "r_ankle",
)  # fmt: skip
_LANDMARK_LINKS = [name.replace("left_", "l_").replace("right_", "r_") for name in LANDMARK_NAMES]
_AVERAGING_S = 1.0
_MAX_SLIDE_M = 2.0
_SHOULDER_YAW_MIDDLE = 0.4  # of REP-155's range


class Transform(NamedTuple):
    """One TF transform: the child's origin (x, y, z) and orientation (x, y, z, w) in the parent's frame."""

    parent: str
    child: str
    translation: list[float]
    rotation: list[float]


@dataclass(frozen=True)
class _Chain:
    """The joints between a link and its parent: three turns, and three slides before or after them."""

    turns: tuple[str, str, str]
    axes: str
    radius_m: float  # of the bone that ends here, for display
    tolerance_m: float = 0.01  # a change of length that is worth a new URDF


def _hinge(name: str, radius_m: float, first: str = "") -> _Chain:
    return _Chain((name + first, f"{name}_roll", f"{name}_yaw"), "-y x z", radius_m)


def _arm(side: str, axes: str) -> list[_Chain]:
    shoulder = _Chain((f"{side}_y_shoulder", f"{side}_p_shoulder", f"{side}_r_shoulder"), axes, 0.045, 0.04)
    return [shoulder, _hinge(f"{side}_elbow", 0.042), _hinge(f"{side}_wrist", 0.033, "_pitch")]


def _leg(side: str, axes: str) -> list[_Chain]:
    hip = _Chain((f"{side}_y_hip", f"{side}_p_hip", f"{side}_r_hip"), axes, 0.07)
    return [hip, _hinge(f"{side}_knee", 0.065), _hinge(f"{side}_ankle", 0.047, "_pitch")]


_CHAINS = [
    _Chain(("waist", "waist_roll", "waist_yaw"), "y x z", 0.11, 0.04),
    _Chain(("r_head", "y_head", "p_head"), "x z -y", 0.045, 0.04),
    *_arm("l", "-z x z"),
    *_arm("r", "z -x -z"),
    *_leg("l", "-z x -y"),
    *_leg("r", "-z -x -y"),
]
_TURN_FIRST = 2  # the torso and the head turn about their parent's origin, the others about their own
_SHOULDERS = (2, 5)
_PARENTS = np.array(JOINT_PARENTS[1:])
_SEQUENCES = AngleSequences([chain.axes for chain in _CHAINS])
_TOLERANCES_M = np.array([chain.tolerance_m for chain in _CHAINS])


def body_id(person_id: int) -> str:
    """The id that ends a person's frame and joint names, and names their topics: "p1"."""
    return f"p{person_id}"


def frame_names(person_id: int) -> list[str]:
    """The person's TF frames, in the order of `JOINT_NAMES`."""
    suffix = body_id(person_id)
    return [f"{link}_{suffix}" for link in LINK_NAMES]


def transforms(person: Person, world_frame: str = "world") -> list[Transform]:
    """The person's fifteen frames, parents first. Composed, they are `person.joints` and `person.rotations`.

    The landmarks follow, each turned as the ankle, wrist or head on which it hangs.
    A joint that the tracker does not give is left out, and so are its descendants.
    """
    offsets, turns = _in_parent_frames(person)
    rows = np.empty((len(LINK_NAMES), 7))
    rows[0, :3], rows[1:, :3] = person.joints[0], offsets
    rows[:, 3:] = to_quaternions(np.concatenate([person.rotations[:1], turns]))
    names = [*frame_names(person.id), world_frame]  # the root's parent is -1
    reached, found = {-1}, []
    for link, row in enumerate(rows.tolist()):
        if JOINT_PARENTS[link] in reached and math.isfinite(sum(row)):
            reached.add(link)
            found.append(Transform(names[JOINT_PARENTS[link]], names[link], row[:3], row[3:]))
    ways = person.landmarks - person.joints[LANDMARK_JOINTS]
    places, suffix = (ways[:, None] @ person.rotations[LANDMARK_JOINTS])[:, 0], body_id(person.id)
    for name, link, place in zip(_LANDMARK_LINKS, LANDMARK_JOINTS.tolist(), places.tolist(), strict=True):
        if link in reached and math.isfinite(sum(place)):
            found.append(Transform(names[link], f"{name}_{suffix}", place, [0.0, 0.0, 0.0, 1.0]))
    return found


class BodyDescription:
    """One person's URDF and joint states. Call `update` with every frame, and publish `urdf` when it says so."""

    def __init__(self, person_id: int) -> None:
        self._id = body_id(person_id)
        self.joint_names = [f"{name}_{self._id}" for index in range(len(_CHAINS)) for name in _joint_names(index)]
        self.joint_positions = [0.0] * len(self.joint_names)  # radians and metres
        self.urdf = ""
        self._rest = np.zeros((len(_CHAINS), 3))  # the offsets that the URDF holds
        self._mean = self._rest.copy()
        self._time_s = 0.0
        self._age_s = 0.0  # of the URDF
        self._hold_s = 0.5

    def update(self, person: Person, time_s: float) -> bool:
        """Set `joint_positions` for this frame. True if `urdf` changed, as it does on the first call.

        The URDF follows the lengths as they settle, each time after a pause twice as long as the last.
        The slides make up the difference meanwhile.
        """
        offsets, turns = _in_parent_frames(person)
        offsets[:_TURN_FIRST] = (offsets[:_TURN_FIRST, None] @ turns[:_TURN_FIRST])[:, 0]
        offsets = np.where(np.isfinite(offsets), offsets, self._mean)
        changed = self._measure(offsets, time_s)
        angles = _SEQUENCES.angles(turns)
        for shoulder in _SHOULDERS:
            angles[shoulder] = _within_shoulder_range(*angles[shoulder].tolist())
        positions = np.concatenate([angles, offsets - self._rest], axis=1)
        self.joint_positions = np.where(np.isfinite(positions), positions, 0.0).ravel().tolist()
        return changed

    def helper_transforms(self) -> list[Transform]:
        """The URDF's other links, which lie between those of `transforms`, at the present `joint_positions`."""
        found = []
        for index, chain in enumerate(_CHAINS):
            positions = dict(zip(_joint_names(index), self.joint_positions[6 * index : 6 * index + 6], strict=True))
            for name, kind, axis, parent, child in _steps(index)[:-1]:
                along, position = axis_vector(axis), positions[name]
                shift = self._rest[index] * name.endswith("slide_x") + along * position * (kind == "prismatic")
                half = position / 2 * (name in chain.turns)
                rotation = [*(along * math.sin(half)).tolist(), math.cos(half)]
                found.append(Transform(f"{parent}_{self._id}", f"{child}_{self._id}", shift.tolist(), rotation))
        return found

    def _measure(self, offsets: Array, time_s: float) -> bool:
        step_s, self._time_s = min(abs(time_s - self._time_s), _AVERAGING_S), time_s
        if self.urdf:
            self._mean += (offsets - self._mean) * (step_s / _AVERAGING_S)
            self._age_s += step_s
            if self._age_s < self._hold_s:
                return False
            change = np.linalg.norm(self._mean, axis=1) - np.linalg.norm(self._rest, axis=1)
            if (np.abs(change) < _TOLERANCES_M).all():
                return False
        else:
            self._mean = offsets.copy()
        self._rest = self._mean.round(4)
        self._age_s, self._hold_s = 0.0, 2 * self._hold_s
        self.urdf = _urdf(self._id, self._rest)
        return True


def _in_parent_frames(person: Person) -> tuple[Array, Array]:
    """The offsets (14, 3) and rotations (14, 3, 3) of all links but the root."""
    parents = person.rotations[_PARENTS]
    offsets = ((person.joints[1:] - person.joints[_PARENTS])[:, None] @ parents)[:, 0]
    return offsets, relative(parents, person.rotations[1:])


def _within_shoulder_range(yaw: float, lift: float, twist: float) -> tuple[float, float, float]:
    """Of the two z-x-z triples of one rotation, that which REP-155's limits allow or come nearer to."""
    if abs(yaw - _SHOULDER_YAW_MIDDLE) > math.pi / 2 and lift < math.pi / 2:
        return yaw - math.copysign(math.pi, yaw), -lift, twist - math.copysign(math.pi, twist)
    return yaw, lift, twist


def _joint_names(index: int) -> list[str]:
    return [*_CHAINS[index].turns, *(f"{LINK_NAMES[index + 1]}_slide_{axis}" for axis in "xyz")]


@functools.cache
def _steps(index: int) -> list[tuple[str, str, str, str, str]]:
    """The URDF's joints from a link's parent to the link: the name, kind, axis, parent and child of each."""
    link, at = LINK_NAMES[index + 1], LINK_NAMES[_PARENTS[index]]
    kinds, axes = ["revolute"] * 3 + ["prismatic"] * 3, [*_CHAINS[index].axes.split(), *"xyz"]
    joints = list(zip(_joint_names(index), kinds, axes, strict=True))
    joints = joints if index < _TURN_FIRST else joints[3:] + joints[:3]
    if not link.endswith(("shoulder", "elbow", "hip", "knee")):
        joints.append((link, "fixed", ""))
    steps = []
    for name, kind, axis in joints:
        child = link if name == joints[-1][0] else f"{name}_hinge" if name == link else name
        steps.append((name, kind, axis, at, child))
        at = child
    return steps


def _words(values: Array) -> str:
    return " ".join(f"{value + 0.0:.6g}" for value in values.tolist())


def _urdf(suffix: str, rest: Array) -> str:
    robot = Element("robot", name=f"human_{suffix}")
    SubElement(SubElement(robot, "material", name="body"), "color", rgba="0.55 0.7 0.9 1")
    links = {"body": SubElement(robot, "link", name=f"body_{suffix}")}

    def add_joint(name: str, kind: str, parent: str, child: str, origin: Array, axis: str = "") -> None:
        links[child] = SubElement(robot, "link", name=f"{child}_{suffix}")
        joint = SubElement(robot, "joint", name=f"{name}_{suffix}", type=kind)
        SubElement(joint, "parent", link=f"{parent}_{suffix}")
        SubElement(joint, "child", link=f"{child}_{suffix}")
        SubElement(joint, "origin", xyz=_words(origin))
        if axis:
            reach = f"{_MAX_SLIDE_M if kind == 'prismatic' else 3.1416}"
            SubElement(joint, "axis", xyz=_words(axis_vector(axis)))
            SubElement(joint, "limit", lower=f"-{reach}", upper=reach, effort="1000", velocity="100")

    for index, chain in enumerate(_CHAINS):
        link, parent = LINK_NAMES[index + 1], LINK_NAMES[_PARENTS[index]]
        for name, kind, axis, at, child in _steps(index):
            add_joint(name, kind, at, child, rest[index] * name.endswith("slide_x"), axis)
        if index < _TURN_FIRST:
            _add_bone(links[link], -rest[index], chain.radius_m)
        else:
            _add_bone(links[parent], rest[index], chain.radius_m)
        _add_shape(links[link], "sphere", np.zeros(6), radius=0.1 if link == "head" else min(chain.radius_m, 0.07))
    indent(robot)
    return '<?xml version="1.0"?>\n' + tostring(robot, encoding="unicode") + "\n"


def _add_bone(link: Element, end: Array, radius_m: float) -> None:
    """A cylinder from the link's origin to `end`."""
    x, y, z = end.tolist()
    pose = np.array([x / 2, y / 2, z / 2, 0.0, math.atan2(math.hypot(x, y), z), math.atan2(y, x)])
    _add_shape(link, "cylinder", pose, radius=radius_m, length=max(math.hypot(x, y, z), 0.001))


def _add_shape(link: Element, shape: str, pose: Array, **sizes_m: float) -> None:
    visual = SubElement(link, "visual")
    SubElement(visual, "origin", xyz=_words(pose[:3]), rpy=_words(pose[3:]))
    SubElement(SubElement(visual, "geometry"), shape, {name: f"{size:.4f}" for name, size in sizes_m.items()})
    SubElement(visual, "material", name="body")
