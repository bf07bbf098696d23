"""What every cost term is given, and where it adds its share of the normal equations."""

from typing import NamedTuple

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.kinematics import Vector
from mocap_ros.body.skeleton import CAPSULE_COUNT, SPHERE_COUNT, BodyModel, PosedBody, empty_body
from mocap_ros.compiled import inline_kernel, loop_kernel
from mocap_ros.tracking._evidence.raster import Picture, empty_picture
from mocap_ros.tracking._evidence.silhouette import Evidence

HOPELESS = 1e9  # the cost of a bone that needs no further look


class Expectation(NamedTuple):
    """What is believed of a body before its images are seen."""

    spheres: Array  # (spheres, 4): the predicted centres, and 1 / their spread (0 for no prediction)
    pose: Array  # (pose size, 2): the predicted pose, and 1 / its spread
    shape: Array
    shape_precision: Array
    ground: Array = np.zeros(1)  # 1 / the spread of the lowest sphere from the floor, or 0 if it may be in the air


class Normal(NamedTuple):
    """The normal equations over the state, of which the first `size` entries are in use."""

    hessian: Array
    gradient: Array
    row: Array  # scratch


class Blocks(NamedTuple):
    """Gauss-Newton sums for each capsule, over (x, y, z, radius) of its first and then its second sphere."""

    hessians: Array  # (capsules, 8, 8)
    gradients: Array  # (capsules, 8)
    support: Array  # (cameras, capsules): how many edges lie on each capsule's outline


class Weights(NamedTuple):
    """How much each kind of evidence counts."""

    outline: float = 0.012**-2  # neighbouring points share the model's error, so this is well above pixel noise
    inner: float = 0.015**-2
    containment: float = 0.02**-2
    damping: float = 10.0
    spilt_cell: float = 0.55  # the body over background; masks lose limbs more often than they invent them
    unexplained_cell: float = 1.2
    colour: float = 0.7  # a cell of quite the wrong colour
    keypoints: float = 1.0


class Scope(NamedTuple):
    """The part of the body that a fit may move."""

    entries: Array  # of the state, ascending
    capsules: Array  # (capsules,), bool


class Workspace(NamedTuple):
    """Every array that a fit writes, so that iterations allocate nothing.

    A term adds its derivatives to whichever suits it: `blocks`, `stiffness` and `pulls`, or `normal`.
    """

    body: PosedBody
    picture: Picture
    blocks: Blocks
    normal: Normal
    stiffness: Array  # (spheres, 4): the diagonal of a Hessian by the spheres
    pulls: Array  # (spheres, 4): a gradient by the spheres
    product: Array  # (spheres, 4, state size): the Hessian by the spheres, times their Jacobian
    factor: Array  # the Cholesky factor of the last step
    step: Array


def empty_workspace(model: BodyModel, cameras: int) -> Workspace:
    """Room for fits of `model` to a rig of this many cameras."""
    body = empty_body(model)
    size = body.jacobian.shape[2]
    return Workspace(
        body,
        empty_picture(cameras),
        Blocks(np.zeros((CAPSULE_COUNT, 8, 8)), np.zeros((CAPSULE_COUNT, 8)), np.zeros((cameras, CAPSULE_COUNT))),
        Normal(np.zeros((size, size)), np.zeros(size), np.zeros(size)),
        np.zeros((SPHERE_COUNT, 4)),
        np.zeros((SPHERE_COUNT, 4)),
        np.zeros_like(body.jacobian),
        np.zeros((size, size)),
        np.zeros(size),
    )


class Problem(NamedTuple):
    """The input of every term. `work.body` is posed at `state` and differentiated."""

    model: BodyModel
    state: Array
    evidence: Evidence
    expected: Expectation
    weights: Weights
    scope: Scope
    scale_m: float  # the residual beyond which an edge counts as an outlier
    size: int  # how many entries of the state need derivatives
    work: Workspace


class LimbProblem(NamedTuple):
    """The input of every term's cost of one bone. `picture` shows the body without that bone's limb."""

    body: PosedBody
    evidence: Evidence
    picture: Picture
    palette: Array
    gains: Array  # (cameras, GRID, GRID): what covering each cell would save
    weights: Weights
    cell_m: float


class Bone(NamedTuple):
    """A place that the limb search tries for an upper arm, forearm, thigh or shank."""

    limb: int
    is_lower: bool
    start: Vector
    direction: Vector
    length: float
    angles_cost: float  # under the pose prior
    least_gain: float  # a bone whose first sample saves less is HOPELESS
    most_cost: float = HOPELESS  # one that costs as much is beaten, so further terms need not be added


@inline_kernel
def end_of(bone: Bone) -> Vector:
    """The elbow, wrist, knee or ankle."""
    start, direction, length = bone.start, bone.direction, bone.length
    return start[0] + length * direction[0], start[1] + length * direction[1], start[2] + length * direction[2]


@loop_kernel
def add_row(normal: Normal, size: int, residual: float, weight: float) -> None:
    """Add a residual whose derivative by the state is `normal.row`."""
    row = normal.row
    for i in range(size):
        if row[i] != 0.0:
            scaled, hessian_row = weight * row[i], normal.hessian[i]
            normal.gradient[i] += scaled * residual
            for j in range(size):
                hessian_row[j] += scaled * row[j]
