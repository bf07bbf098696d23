"""The linked figure of the published trackers, sized and posed from a set of joints."""

from dataclasses import dataclass

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.joints import JOINT, JOINT_NAMES, JOINT_PARENTS, LIMBS, frames_from_joints
from mocap_ros.body.kinematics import Frames, KinematicTree, Link
from mocap_ros.errors import MocapError

# A link has its origin at the joint of its name. "chest" turns at the waist, and "neck" carries the head.
LINK_NAMES = ("pelvis", "chest", *JOINT_NAMES[1:])
LINK = {name: index for index, name in enumerate(LINK_NAMES)}
JOINT_LINKS = np.array([LINK[name] for name in JOINT_NAMES])
_ROTATION_LINKS = np.array([LINK["pelvis"], LINK["chest"], LINK["neck"], *JOINT_LINKS[3:]])
WAIST_HEIGHT = 0.3  # of the way from the pelvis to the neck
SHORTEST_BONE_M = 0.01
STATURE_RANGE_M = (0.4, 4.0)

# An average adult with hanging arms, in units of stature.
STANDING = np.array([
    (0, 0, 0.53), (0, 0, 0.85), (0.015, 0, 0.93),
    (0, 0.11, 0.805), (0, 0.125, 0.635), (0.02, 0.13, 0.49),
    (0, -0.11, 0.805), (0, -0.125, 0.635), (0.02, -0.13, 0.49),
    (0, 0.052, 0.53), (0, 0.052, 0.285), (0, 0.052, 0.042),
    (0, -0.052, 0.53), (0, -0.052, 0.285), (0, -0.052, 0.042),
])  # fmt: skip

# Ranges of the rotation vector's x, y and z, in radians, on the left side.
_LIMITS = {
    "chest": ((-0.4, 0.4), (-0.3, 0.7), (-0.4, 0.4)),
    "neck": ((-0.7, 0.7), (-0.8, 1.0), (-1.2, 1.2)),
    "shoulder": ((-1.2, 2.8), (-2.8, 1.3), (-1.7, 1.5)),
    "elbow": ((0.0, 0.0), (-2.6, 0.0), (0.0, 0.0)),
    "hip": ((-0.6, 1.2), (-2.7, 0.7), (-0.7, 0.9)),
    "knee": ((0.0, 0.0), (0.0, 2.6), (0.0, 0.0)),
}


@dataclass(frozen=True, eq=False)
class Figure:
    """A tree over `LINK_NAMES`, its `offsets` (16, 3), and the limits of each pose entry.

    The head runs along +z of "neck", and each limb segment along -z of the link at its upper end.
    """

    tree: KinematicTree
    offsets: Array
    lower: Array
    upper: Array
    stature_m: float

    def frames(self, pose: Array) -> Frames:
        """Forward kinematics."""
        return self.tree.forward(self.offsets, pose)

    def length_m(self, link: str) -> float:
        """The length of the bone that ends at `link`."""
        return float(np.linalg.norm(self.offsets[LINK[link]]))


def joints_and_rotations(frames: Frames) -> tuple[Array, Array]:
    """A posed figure as the `joints` and `rotations` of a `Person`."""
    return frames.origins[JOINT_LINKS], frames.rotations[_ROTATION_LINKS]


def fit_figure(
    joints: Array, waist_axes: str = "", neck_axes: str = "xyz", hinge_axes: str = "y"
) -> tuple[Figure, Array]:
    """The figure and pose that pass through `joints` (15, 3). Elbows and knees turn about `hinge_axes`.

    With no `waist_axes` the trunk is rigid. Joints that are NaN are filled in by `complete_joints`.
    """
    joints = complete_joints(joints)
    tree = _tree(waist_axes, neck_axes, hinge_axes)
    rotations = frames_from_joints(joints)[[0, 1, 2, *range(2, 15)]]
    if not waist_axes:
        rotations[:2] = nearest_rotation(rotations[0] + rotations[1])
    origins = np.insert(joints, 1, joints[0] + WAIST_HEIGHT * (joints[1] - joints[0]), axis=0)
    pose, offsets = np.zeros(tree.pose_size), np.zeros((len(LINK_NAMES), 3))
    pose[:3] = origins[0]
    for link, parent in enumerate(tree.parents):
        above = rotations[parent] if parent >= 0 else np.eye(3)
        if parent >= 0:
            offsets[link] = above.T @ (origins[link] - origins[parent])
        free = tree.slots[link] >= 0
        turn = rotation_vector(above.T @ rotations[link]) * free
        pose[tree.slots[link, free]] = turn[free]
        rotations[link] = above @ rotation_matrix(turn)
    for _, middle, end in LIMBS.values():
        for link in JOINT_LINKS[[middle, end]]:
            offsets[link] = (0.0, 0.0, -np.linalg.norm(offsets[link]))
    lower, upper = _limits(tree)
    return Figure(tree, offsets, lower, upper, _stature_m(joints)), pose


def complete_joints(joints: Array) -> Array:
    """`joints` (15, 3) with each NaN joint placed, relative to its parent, as on an average standing adult."""
    joints = np.array(joints, dtype=np.float64)
    given = np.isfinite(joints).all(axis=1)
    trunk = given & np.isin(np.arange(15), [0, 1, *(root for root, _, _ in LIMBS.values())])
    anchors = trunk if _spans_plane(STANDING[trunk]) else given
    if not (_spans_plane(STANDING[anchors]) and _spans_plane(joints[anchors])):
        raise MocapError("The first pose does not show how the trunk stands. Give a hip and both shoulders at least.")
    source, target = STANDING[anchors] - STANDING[anchors].mean(0), joints[anchors] - joints[anchors].mean(0)
    scale = np.linalg.norm(target) / np.linalg.norm(source)
    standard = scale * (STANDING - STANDING[anchors].mean(0)) @ nearest_rotation(target.T @ source).T
    standard += joints[anchors].mean(0)
    hips = [JOINT["left_hip"], JOINT["right_hip"]]
    for joint in np.flatnonzero(~given).tolist():
        parent = JOINT_PARENTS[joint]
        if parent >= 0:
            joints[joint] = joints[parent] + standard[joint] - standard[parent]
        else:
            joints[joint] = joints[hips].mean(0) if np.take(given, hips).all() else standard[joint]
    for joint, parent in enumerate(JOINT_PARENTS):
        if parent >= 0 and np.linalg.norm(joints[joint] - joints[parent]) < SHORTEST_BONE_M:
            raise MocapError(
                f"The first pose has its {JOINT_NAMES[joint]} and {JOINT_NAMES[parent]} in one place. "
                "Correct them, or leave one out."
            )
    if not STATURE_RANGE_M[0] <= (stature_m := _stature_m(joints)) <= STATURE_RANGE_M[1]:
        raise MocapError(f"The first pose is that of a person {stature_m:.3g} m tall. Give its joints in metres.")
    return joints


def nearest_rotation(matrix: Array) -> Array:
    """The rotation R that maximises trace(R^T matrix): U diag(1, 1, det(U V^T)) V^T."""
    _, u, vt = cv2.SVDecomp(np.ascontiguousarray(matrix, dtype=np.float64))
    rotation = u @ vt
    return np.asarray(rotation if cv2.determinant(rotation) > 0 else (u * (1, 1, -1)) @ vt)


def rotation_matrix(turn: Array) -> Array:
    """The matrix of a rotation vector."""
    return np.asarray(cv2.Rodrigues(np.ascontiguousarray(turn, dtype=np.float64))[0])


def rotation_vector(rotation: Array) -> Array:
    """The rotation vector, at most half a turn long, of a matrix."""
    return np.asarray(cv2.Rodrigues(np.ascontiguousarray(rotation, dtype=np.float64))[0]).ravel()


def turned_back(turn: Array) -> Array:
    """The rotation vectors (..., 3) of the same rotations, taken the other way round.

    Vectors are singular at a full turn, so a root that keeps spinning is turned back once it is past half of one.
    """
    return np.asarray(turn * (1 - 2 * np.pi / np.maximum(np.linalg.norm(turn, axis=-1, keepdims=True), 1e-9)))


def _spans_plane(points: Array) -> bool:
    return len(points) >= 3 and bool(np.linalg.svd(points - points.mean(0), compute_uv=False)[1] > 0.03)


def _stature_m(joints: Array) -> float:
    """From the trunk's height and the limbs' lengths, which do not change with the pose."""

    def extent(at: Array) -> float:
        limbs = sum(np.linalg.norm(np.diff(at[list(limb)], axis=0), axis=1).sum() for limb in LIMBS.values())
        return float(limbs + np.linalg.norm(at[3] + at[6] - at[9] - at[12]))

    return extent(joints) / extent(STANDING)


def _tree(waist_axes: str, neck_axes: str, hinge_axes: str) -> KinematicTree:
    links = [Link("pelvis", None, "xyz"), Link("chest", "pelvis", waist_axes)]
    links += [Link("neck", "chest", neck_axes), Link("head", "neck")]
    for limb, joints in LIMBS.items():
        root, middle, end = (JOINT_NAMES[joint] for joint in joints)
        links += [Link(root, "chest" if limb.endswith("arm") else "pelvis", "xyz")]
        links += [Link(middle, root, hinge_axes), Link(end, middle)]
    return KinematicTree(links)


def _limits(tree: KinematicTree) -> tuple[Array, Array]:
    lower, upper = np.full(tree.pose_size, -np.inf), np.full(tree.pose_size, np.inf)
    for slot, name in enumerate(tree.pose_names[6:], start=6):
        *_, joint, axis = name.split("_")
        low, high = _LIMITS[joint]["xyz".index(axis)]
        lower[slot], upper[slot] = (-high, -low) if name.startswith("right") and axis != "y" else (low, high)
    return lower, upper
