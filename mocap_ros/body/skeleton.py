"""The default tracker's body: a skeleton, spheres fixed to its links, and tapered capsules between spheres.

In the zero pose the body is upright with its arms out to the sides. Shoulders and hips are a swing followed
by a twist, which puts the only singular direction out of reach. A state is the pose followed by the shape.
"""

from typing import NamedTuple

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.kinematics import KinematicTree, Link, cross, forward_kinematics, rotate
from mocap_ros.compiled import brief_kernel, loop_kernel

SIDES = ("left", "right")


def sided(name: str, side: str) -> str:
    """A name from the tables, in which "*" stands for either side."""
    return name.replace("*", f"{side}_")


def _both_sides(rows: str) -> list[list[str]]:
    entries = [entry.strip() for entry in rows.split(",")]
    central = [entry.split() for entry in entries if "*" not in entry]
    return central + [sided(entry, side).split() for side in SIDES for entry in entries if "*" in entry]


# Link, parent, axes.
_LINKS = _both_sides("""
    pelvis heading xy, waist pelvis xyz, chest waist xyz, neck chest xy, skull neck yz, head skull,
    *collar chest xz, *shoulder *collar xz, *arm *shoulder y, *elbow *arm z, *wrist *elbow xz,
    *hip pelvis xy, *thigh *hip z, *knee *thigh y, *ankle *knee xyz""")
# Sphere, link.
_SPHERES = _both_sides("""
    nape neck, throat skull, occiput skull, forehead skull, chin skull,
    *buttock pelvis, *flank waist, *breast chest, *blade chest,
    *deltoid *shoulder, *biceps *arm, *elbow *elbow, *forearm *elbow, *wrist *wrist, *hand *wrist,
    *groin *hip, *thigh *thigh, *knee *knee, *calf *knee, *ankle *ankle, *heel *ankle, *toe *ankle""")
# Sphere, sphere, chain, segment of the chain.
_CAPSULES = _both_sides("""
    nape throat head 0, occiput forehead head 1, forehead chin head 1,
    *buttock *flank trunk 0, *flank *breast trunk 0, *breast *blade trunk 0, nape *deltoid trunk 0,
    *deltoid *biceps *arm 0, *biceps *elbow *arm 0, *elbow *forearm *arm 1, *forearm *wrist *arm 1,
    *wrist *hand *arm 2,
    *groin *thigh *leg 0, *thigh *knee *leg 0, *knee *calf *leg 1, *calf *ankle *leg 1,
    *ankle *toe *leg 2, *heel *toe *leg 2""")

TREE = KinematicTree([Link("heading", None, "z"), *(Link(*row) for row in _LINKS)])
POSE = {name: index for index, name in enumerate(TREE.pose_names)}
SPHERE = {row[0]: index for index, row in enumerate(_SPHERES)}
CHAINS = ("left_arm", "right_arm", "left_leg", "right_leg", "trunk", "head")
ARM_COUNT, LIMB_COUNT, TRUNK, HEAD = 2, 4, 4, 5  # the arms come first, then the legs

POSE_SIZE, LINK_COUNT, SPHERE_COUNT, CAPSULE_COUNT = TREE.pose_size, len(TREE.parents), len(SPHERE), len(_CAPSULES)
PARENTS, SLOTS, MOVES, POSE_LINKS = TREE.parents, TREE.slots, TREE.moves, TREE.pose_links
SPHERE_LINKS = np.array([TREE.index[row[1]] for row in _SPHERES])
CAPSULE_ENDS = np.array([[SPHERE[row[0]], SPHERE[row[1]]] for row in _CAPSULES])
CAPSULE_CHAINS = np.array([CHAINS.index(row[2]) for row in _CAPSULES])
CAPSULE_SEGMENTS = np.array([int(row[3]) for row in _CAPSULES])
_UNSIDED = [" ".join(row).replace("left_", "").replace("right_", "") for row in _CAPSULES]
MIRROR_CAPSULES = np.array(
    [next((j for j, other in enumerate(_UNSIDED) if other == row and j != i), i) for i, row in enumerate(_UNSIDED)]
)


class BodyModel(NamedTuple):
    """What bodies look like and how they bend. Geometry is linear in the shape, whose prior is a unit normal."""

    offsets: Array  # (links, 3), in the parent's frame
    spheres: Array  # (spheres, 4): x, y, z in the link's frame, and the radius
    offset_basis: Array  # (links, 3, shape size)
    sphere_basis: Array  # (spheres, 4, shape size)
    rest_pose: Array
    pose_precision: Array  # (pose size, pose size), of the prior about the rest pose
    limits: Array  # (pose size, 2)


class PosedBody(NamedTuple):
    """A body in the world, and room for its derivatives."""

    offsets: Array
    rotations: Array
    origins: Array
    axes: Array
    spheres: Array  # (spheres, 4)
    origin_jacobian: Array  # (links, 3, shape size)
    jacobian: Array  # (spheres, 4, state size)


def empty_body(model: BodyModel) -> PosedBody:
    """Arrays for `pose_body` to fill."""
    shape_size = model.sphere_basis.shape[2]
    return PosedBody(
        np.zeros((LINK_COUNT, 3)),
        np.zeros((LINK_COUNT, 3, 3)),
        np.zeros((LINK_COUNT, 3)),
        np.zeros((POSE_SIZE, 3)),
        np.zeros((SPHERE_COUNT, 4)),
        np.zeros((LINK_COUNT, 3, shape_size)),
        np.zeros((SPHERE_COUNT, 4, POSE_SIZE + shape_size)),
    )


@loop_kernel
def _shaped(mean: Array, basis: Array, row: int, column: int, state: Array) -> float:
    value: float = mean[row, column]
    for s in range(basis.shape[2]):
        value += basis[row, column, s] * state[POSE_SIZE + s]
    return value


@brief_kernel
def pose_body(model: BodyModel, state: Array, body: PosedBody) -> None:
    """Place the links and spheres of `body` as `state` says."""
    for link in range(LINK_COUNT):
        for k in range(3):
            body.offsets[link, k] = _shaped(model.offsets, model.offset_basis, link, k, state)
    forward_kinematics(PARENTS, SLOTS, body.offsets, state, body.rotations, body.origins, body.axes)
    spheres = body.spheres
    for sphere in range(SPHERE_COUNT):
        for k in range(4):
            spheres[sphere, k] = _shaped(model.spheres, model.sphere_basis, sphere, k, state)
        link = SPHERE_LINKS[sphere]
        turned = rotate(body.rotations, link, (spheres[sphere, 0], spheres[sphere, 1], spheres[sphere, 2]))
        for k in range(3):
            spheres[sphere, k] = body.origins[link, k] + turned[k]


@loop_kernel
def differentiate_body(model: BodyModel, body: PosedBody, shape_columns: int) -> None:
    """Fill `body.jacobian`, d spheres / d state, for the pose and the first `shape_columns` of the shape."""
    spheres, origins, axes, jacobian = body.spheres, body.origins, body.axes, body.jacobian
    for sphere in range(SPHERE_COUNT):
        for k in range(3):
            jacobian[sphere, k, k] = 1.0
        for d in range(3, POSE_SIZE):
            if MOVES[SPHERE_LINKS[sphere], d]:
                pivot = POSE_LINKS[d]
                lever = (
                    spheres[sphere, 0] - origins[pivot, 0],
                    spheres[sphere, 1] - origins[pivot, 1],
                    spheres[sphere, 2] - origins[pivot, 2],
                )
                velocity = cross((axes[d, 0], axes[d, 1], axes[d, 2]), lever)
                jacobian[sphere, 0, d], jacobian[sphere, 1, d], jacobian[sphere, 2, d] = velocity
    for link in range(1, LINK_COUNT):
        _carry(body, PARENTS[link], model.offset_basis[link], body.origin_jacobian[link], 0, shape_columns)
    for sphere in range(SPHERE_COUNT):
        _carry(body, SPHERE_LINKS[sphere], model.sphere_basis[sphere], jacobian[sphere], POSE_SIZE, shape_columns)
        for s in range(shape_columns):
            jacobian[sphere, 3, POSE_SIZE + s] = model.sphere_basis[sphere, 3, s]


@loop_kernel
def _carry(body: PosedBody, link: int, basis: Array, out: Array, first: int, columns: int) -> None:
    """The shape derivative of a point fixed to `link`: that of the link's origin plus R basis."""
    for k in range(3):
        x, y, z = body.rotations[link, k, 0], body.rotations[link, k, 1], body.rotations[link, k, 2]
        row = out[k, first:]
        for s in range(columns):
            row[s] = body.origin_jacobian[link, k, s] + x * basis[0, s] + y * basis[1, s] + z * basis[2, s]
