"""The figure with collar bones, wrists and ankles that turn, for the trackers that solve by Gauss-Newton."""

from dataclasses import dataclass

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.joints import JOINT_NAMES
from mocap_ros.body.kinematics import Frames, KinematicTree, Link, cross
from mocap_ros.compiled import loop_kernel
from mocap_ros.methods.figure import LINK, fit_figure, turned_back
from mocap_ros.rig.camera import Camera
from mocap_ros.tracking.interface import Person

SIDES = ("left", "right")


def _links() -> list[Link]:
    links = [Link("pelvis", None, "xyz"), Link("chest", "pelvis", "xyz"), Link("neck", "chest", "xyz")]
    links.append(Link("head", "neck"))
    for side in SIDES:
        for parent, chain in (
            ("chest", (("collar", "xz"), ("shoulder", "xyz"), ("elbow", "y"), ("wrist", "xy"))),
            ("pelvis", (("hip", "xyz"), ("knee", "y"), ("ankle", "yz"))),
        ):
            for name, axes in chain:
                links.append(Link(f"{side}_{name}", parent, axes))
                parent = links[-1].name
    return links


TREE = KinematicTree(_links())
JOINT_LINKS = np.array([TREE.index[name] for name in JOINT_NAMES])
_ROTATION_LINKS = np.array([TREE.index["pelvis"], TREE.index["chest"], TREE.index["neck"], *JOINT_LINKS[3:]])
_COLLAR_ROOT = 0.15  # of the way from the middle of the chest to the shoulder

# How far, in radians, a joint usually is from straight. These hold what the images leave open.
_SPREAD_RAD = {
    "chest": 0.2, "neck": 0.25, "collar": 0.12, "shoulder": 2.0, "shoulder_z": 0.8, "elbow": 1.5, "wrist": 0.25,
    "hip": 1.0, "hip_z": 0.25, "knee": 1.0, "ankle": 0.25,
}  # fmt: skip
_LIMIT_SPREAD_RAD = 0.02
_REACH_RAD = 1.0  # the limit of the joints that the plain figure lacks
# How much speeds change between frames: the root's in m/s and rad/s, then the joints'.
_SPEED_SPREAD = np.array([0.6] * 3 + [1.2] * 3 + [3.0] * (TREE.pose_size - 6))
_STEP_RANGE_S = (0.005, 0.1)
_NEAREST_M = 0.5


def _stiffness() -> Array:
    names = [name.removeprefix("left_").removeprefix("right_") for name in TREE.pose_names[6:]]
    return np.array([*[np.inf] * 6, *(_SPREAD_RAD.get(name, _SPREAD_RAD[name[:-2]]) for name in names)]) ** -2.0


_STIFFNESS = _stiffness()


@dataclass(frozen=True, eq=False)
class Skeleton:
    """One person's `offsets` (links, 3) for `TREE`, and the limits of each pose entry."""

    offsets: Array
    lower: Array
    upper: Array
    stature_m: float

    def posture_prior(self, pose: Array) -> tuple[Array, Array]:
        """The diagonal Hessian and the gradient of a weak pull to straight joints and a hard one into their limits."""
        beyond = pose - np.clip(pose, self.lower, self.upper)
        return _STIFFNESS + (beyond != 0) / _LIMIT_SPREAD_RAD**2, _STIFFNESS * pose + beyond / _LIMIT_SPREAD_RAD**2


def fit_skeleton(joints: Array) -> tuple[Skeleton, Array]:
    """The skeleton and pose that pass through `joints` (15, 3)."""
    figure, plain_pose = fit_figure(joints, waist_axes="xyz")
    offsets = np.array([figure.offsets[LINK[name]] if name in LINK else np.zeros(3) for name in TREE.index])
    for side in SIDES:
        collar, shoulder = TREE.index[f"{side}_collar"], TREE.index[f"{side}_shoulder"]
        offsets[collar] = offsets[shoulder] * (1.0, _COLLAR_ROOT, 1.0)
        offsets[shoulder] -= offsets[collar]
    shared = [TREE.pose_names.index(name) for name in figure.tree.pose_names]
    pose, lower, upper = (np.full(TREE.pose_size, value) for value in (0.0, -_REACH_RAD, _REACH_RAD))
    pose[shared], lower[shared], upper[shared] = plain_pose, figure.lower, figure.upper
    return Skeleton(offsets, np.minimum(lower, pose), np.maximum(upper, pose), figure.stature_m), pose


def twists(frames: Frames) -> Array:
    """The spatial Jacobian (links, 6, pose size): the twist (v, w) of each link per unit of each pose entry.

    A point x of the link moves by v + w x x, and a joint that turns about w through q has v = q x w.
    """
    jacobian = np.zeros((len(TREE.parents), 6, TREE.pose_size))
    _fill_twists(frames.origins, frames.axes, TREE.pose_links, TREE.moves, jacobian)
    return jacobian


@loop_kernel
def _fill_twists(origins: Array, axes: Array, pose_links: Array, moves: Array, jacobian: Array) -> None:
    for entry in range(len(axes)):
        q, w = origins[pose_links[entry]], (axes[entry, 0], axes[entry, 1], axes[entry, 2])
        v, w = (w, (0.0, 0.0, 0.0)) if entry < 3 else (cross((q[0], q[1], q[2]), w), w)
        for link in range(len(moves)):
            for k in range(3 if moves[link, entry] else 0):
                jacobian[link, k, entry], jacobian[link, 3 + k, entry] = v[k], w[k]


class Momentum:
    """The latest pose, and where constant velocity would take it."""

    def __init__(self, pose: Array, time_s: float) -> None:
        self.pose, self._time_s, self._velocity = pose, time_s, np.zeros_like(pose)

    def predict(self, time_s: float, share: float) -> tuple[Array, Array]:
        """The pose after `share` of the constant-velocity step, and the inverse variance of each of its entries."""
        elapsed_s = float(np.clip(time_s - self._time_s, *_STEP_RANGE_S))
        return self.pose + share * elapsed_s * self._velocity, (_SPEED_SPREAD * elapsed_s) ** -2.0

    def advance(self, pose: Array, time_s: float) -> None:
        """Take the pose of the next frame."""
        if time_s > self._time_s:  # a correction of the first pose is no motion
            self._velocity = (pose - self.pose) / max(time_s - self._time_s, _STEP_RANGE_S[0])
        self.pose, self._time_s = pose.copy(), time_s
        angle = np.linalg.norm(pose[3:6])
        if angle > np.pi:
            along = pose[3:6] * (pose[3:6] @ self._velocity[3:6]) / angle**2
            self.pose[3:6] = turned_back(pose[3:6])
            self._velocity[3:6] = along + (self._velocity[3:6] - along) * (1 - 2 * np.pi / angle)


def posed_person(frames: Frames, stature_m: float, confidence: Array, fit: float) -> Person:
    """A posed `TREE` as a tracker's answer, given a `confidence` for each link."""
    bones = [("pelvis", "neck", 0.07), ("neck", "head", 0.045)]
    limbs = (("shoulder", "elbow", 0.025), ("elbow", "wrist", 0.02), ("hip", "knee", 0.04), ("knee", "ankle", 0.03))
    bones += [(f"{side}_{top}", f"{side}_{end}", radius) for side in SIDES for top, end, radius in limbs]
    capsules = [[[*frames.origins[TREE.index[name]], radius * stature_m] for name in ends] for *ends, radius in bones]
    at_joints = np.maximum(confidence[JOINT_LINKS], confidence[np.maximum(TREE.parents[JOINT_LINKS], 0)])
    return Person(1, frames.origins[JOINT_LINKS], frames.rotations[_ROTATION_LINKS], at_joints, np.array(capsules), fit)


def pixel_size_m(camera: Camera, point: Array) -> float:
    """How much of a body at `point` one pixel covers."""
    return max(float(np.linalg.norm(point - camera.centre)), _NEAREST_M) / camera.focal_px
