"""The articulated model (section 2.2): eleven segments on ten limited joints, with the subject's own shape."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.joints import LIMBS
from mocap_ros.body.kinematics import forward_kinematics
from mocap_ros.compiled import loop_kernel
from mocap_ros.methods.figure import JOINT_LINKS, LINK, Figure
from mocap_ros.methods.particles.matching import Target
from mocap_ros.methods.parts import PART, Parts, average_parts, place_parts

# The links of the head with both halves of the trunk, then those of each limb.
GROUPS = ((LINK["pelvis"], LINK["chest"], LINK["neck"]), *(tuple(JOINT_LINKS[list(limb)]) for limb in LIMBS.values()))
SHAPE_RANGE = 0.015  # of stature: how far measuring may move or thicken the end of a capsule


@dataclass(frozen=True, eq=False)
class Model:
    """A figure with a waist, and the capsules that make up its segments."""

    figure: Figure
    parts: Parts

    def posed(self, poses: Array, chosen: Array | slice = slice(None)) -> Array:
        """The `chosen` capsules (N, K, 2, 4) for `poses` (N, pose size)."""
        tree, links, ends = self.figure.tree, self.parts.links[chosen], self.parts.ends[chosen]
        frames, capsules = self.figure.frames(poses[0]), np.empty((len(poses), *ends.shape))
        needed = np.zeros(len(tree.parents), np.bool_)
        needed[links] = needed[0] = True
        for link in range(len(needed) - 1, 0, -1):
            needed[tree.parents[link]] |= needed[link]
        place = np.append(np.cumsum(needed) - 1, -1)  # of each link in the tree of those that are needed
        branch = place[tree.parents[needed]], tree.slots[needed], self.figure.offsets[needed]
        _pose_all(*branch, poses, place[links], ends, frames.rotations, frames.origins, frames.axes, capsules)
        return capsules


def average_model(figure: Figure) -> Model:
    """Each half of the trunk is two capsules side by side, so that its outline shows which way it faces."""
    limbs, size = average_parts(figure), figure.stature_m
    waist, shoulders = figure.offsets[LINK["chest"]] / size, figure.offsets[LINK["left_shoulder"]] / size
    halves = [
        [[0.0, 0.035, 0.0, 0.062], [waist[0] + 0.01, 0.022, waist[2], 0.056]],
        [[0.01, 0.022, 0.02, 0.056], [shoulders[0] + 0.008, 0.04, shoulders[2] - 0.035, 0.06]],
    ]
    trunk = np.array([np.multiply(half, (1, side, 1, 1)) for half in halves for side in (1, -1)]) * size
    head = np.array([[[0.0, 0.0, 0.04, 0.038], [0.0, 0.0, 0.105, 0.05]]]) * size
    rest = slice(PART["left_upper_arm"], None)
    links = np.array([*np.repeat(GROUPS[0], (2, 2, 1)), *limbs.links[rest]])
    return Model(figure, Parts(links, np.concatenate([trunk, head, limbs.ends[rest]])))


def measured(model: Model, pose: Array, targets: Sequence[Target]) -> Model:
    """The model with the shape that best matches the silhouettes of a known pose, by coordinate descent.

    Left and right change together. Limbs keep their axes, which are their bones.
    """
    links, ends, frames = model.parts.links, model.parts.ends, model.figure.frames(pose)
    amounts = np.linspace(-SHAPE_RANGE, SHAPE_RANGE, 13) * model.figure.stature_m
    changes = _shape_changes(len(links))
    chosen = np.zeros(len(changes))
    for index in [*range(len(changes))] * 2:
        others = ends + np.tensordot(chosen, changes, 1) - chosen[index] * changes[index]
        capsules = np.array([Parts(links, others + amount * changes[index]).placed(frames) for amount in amounts])
        misfit = np.sum([target.distances(capsules) ** 2 for target in targets], axis=0)
        # The slight penalty keeps the average shape wherever the silhouettes say nothing.
        chosen[index] = amounts[np.argmin(misfit * (1 + 0.02 * (amounts / amounts[-1]) ** 2))]
    return Model(model.figure, Parts(links, ends + np.tensordot(chosen, changes, 1)))


def _shape_changes(count: int) -> Array:
    """Directions (C, K, 2, 4) in which the shape of `average_model` may differ."""
    trunk, head, limbs = ((0, 1), (2, 3)), ((4, 4),), ((5, 7), (6, 8), (9, 11), (10, 12), (13, 14))
    all_limbs = np.zeros((count, 2, 4))  # segments overlap at their joints, where neither can shrink alone
    all_limbs[5:, :, 3] = 0.4
    changes = [all_limbs]
    for pairs, entries in ((trunk, (3, 0, 1, 2)), (head, (3, 0, 2)), (limbs, (3,))):
        for left, right in pairs:
            for end in range(2):
                for entry in entries:
                    change = np.zeros((count, 2, 4))
                    change[left, end, entry], change[right, end, entry] = 1, -1 if entry == 1 else 1
                    changes.append(change * (0.4 if pairs is limbs else 1.0))
    return np.array(changes)


@loop_kernel
def _pose_all(
    parents: Array,
    slots: Array,
    offsets: Array,
    poses: Array,
    links: Array,
    ends: Array,
    rotations: Array,
    origins: Array,
    axes: Array,
    capsules: Array,
) -> None:
    for i in range(len(poses)):
        forward_kinematics(parents, slots, offsets, poses[i], rotations, origins, axes)
        place_parts(links, ends, rotations, origins, capsules[i])
