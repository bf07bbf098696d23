"""Kinematic trees: forward kinematics and Jacobians, shared by all trackers.

Every link turns about its own origin by a rotation vector, given in its parent's frame. A hinge frees one
component and a ball joint all three; unlike Euler angles, these have no singularity within a full turn.
A pose is the root's position (3) followed by the free components, link by link.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.compiled import inline_kernel, loop_kernel


@dataclass(frozen=True)
class Link:
    """A link, its parent's name (None for the root) and the axes that it turns about, such as "y" or "xyz"."""

    name: str
    parent: str | None
    axes: str = ""


@dataclass(frozen=True, eq=False)
class Frames:
    """A posed tree: world `rotations` (L, 3, 3) and `origins` (L, 3), and `axes` (pose size, 3).

    `axes[d]` is the world angular velocity per unit of pose entry d; for the root's position, the linear one.
    """

    rotations: Array
    origins: Array
    axes: Array


class KinematicTree:
    """The topology of a skeleton. Parents come before their children."""

    def __init__(self, links: Sequence[Link]) -> None:
        self.index = {link.name: i for i, link in enumerate(links)}
        self.parents = np.array([-1 if link.parent is None else self.index[link.parent] for link in links])
        free = [(i, axis) for i, link in enumerate(links) for axis in link.axes]
        self.pose_names = ["x", "y", "z", *(f"{links[i].name}_{axis}" for i, axis in free)]
        self.pose_size = len(self.pose_names)
        self.pose_links = np.array([0, 0, 0, *(i for i, _ in free)])
        self.slots = np.full((len(links), 3), -1)  # the pose entry of each link's x, y and z, or -1
        for slot, (i, axis) in enumerate(free, start=3):
            self.slots[i, "xyz".index(axis)] = slot
        self.moves = np.zeros((len(links), self.pose_size), dtype=np.bool_)  # which entries move which link
        for i, parent in enumerate(self.parents):
            self.moves[i] = (self.pose_links == i) | (self.moves[parent] if parent >= 0 else False)

    def forward(self, offsets: Array, pose: Array) -> Frames:
        """Pose the tree. `offsets` (L, 3) places each link's origin in its parent's frame."""
        count = len(self.parents)
        frames = Frames(np.empty((count, 3, 3)), np.empty((count, 3)), np.empty((self.pose_size, 3)))
        forward_kinematics(self.parents, self.slots, offsets, pose, frames.rotations, frames.origins, frames.axes)
        return frames

    def jacobian(self, frames: Frames, links: Array, points: Array) -> Array:
        """d points / d pose, (N, 3, pose size), for world `points` (N, 3) fixed to `links` (N,)."""
        columns = np.cross(frames.axes, points[:, None] - frames.origins[self.pose_links])
        columns[:, :3] = np.eye(3)
        return np.asarray((columns * self.moves[links][:, :, None]).transpose(0, 2, 1))


Vector = tuple[float, float, float]


@inline_kernel
def cross(a: Vector, b: Vector) -> Vector:
    """a x b."""
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline_kernel
def rodrigues(turn: Vector, first: float, second: float, v: Vector) -> Vector:
    """(I + first [turn]x + second [turn]x^2) v."""
    once = cross(turn, v)
    twice = cross(turn, once)
    return (
        v[0] + first * once[0] + second * twice[0],
        v[1] + first * once[1] + second * twice[1],
        v[2] + first * once[2] + second * twice[2],
    )


@inline_kernel
def rotate(rotations: Array, link: int, v: Vector) -> Vector:
    """rotations[link] @ v; link -1 is the world."""
    if link < 0:
        return v
    return (
        rotations[link, 0, 0] * v[0] + rotations[link, 0, 1] * v[1] + rotations[link, 0, 2] * v[2],
        rotations[link, 1, 0] * v[0] + rotations[link, 1, 1] * v[1] + rotations[link, 1, 2] * v[2],
        rotations[link, 2, 0] * v[0] + rotations[link, 2, 1] * v[1] + rotations[link, 2, 2] * v[2],
    )


@loop_kernel
def forward_kinematics(
    parents: Array, slots: Array, offsets: Array, pose: Array, rotations: Array, origins: Array, axes: Array
) -> None:
    """Fill the arrays of `Frames`: R = R_parent exp(r), and axes = R_parent J(r) with J the left Jacobian of SO(3)."""
    for link in range(len(parents)):
        parent = parents[link]
        turn = (
            pose[slots[link, 0]] if slots[link, 0] >= 0 else 0.0,
            pose[slots[link, 1]] if slots[link, 1] >= 0 else 0.0,
            pose[slots[link, 2]] if slots[link, 2] >= 0 else 0.0,
        )
        squared = turn[0] ** 2 + turn[1] ** 2 + turn[2] ** 2
        sine, versine, remainder = 1.0 - squared / 6, 0.5, 1.0 / 6
        if squared > 1e-8:
            angle = math.sqrt(squared)
            sine, versine = math.sin(angle) / angle, (1 - math.cos(angle)) / squared
            remainder = (1 - sine) / squared
        offset = rotate(rotations, parent, (offsets[link, 0], offsets[link, 1], offsets[link, 2]))
        for k in range(3):
            basis = (1.0 * (k == 0), 1.0 * (k == 1), 1.0 * (k == 2))
            origins[link, k] = offset[k] + (origins[parent, k] if parent >= 0 else pose[k])
            column = rotate(rotations, parent, rodrigues(turn, sine, versine, basis))
            rotations[link, 0, k], rotations[link, 1, k], rotations[link, 2, k] = column
            slot = slots[link, k]
            if slot >= 0:
                axis = rotate(rotations, parent, rodrigues(turn, versine, remainder, basis))
                axes[slot, 0], axes[slot, 1], axes[slot, 2] = axis
            if parent < 0:
                axes[k, 0], axes[k, 1], axes[k, 2] = basis
