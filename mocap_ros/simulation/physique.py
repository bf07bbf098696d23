"""A simulated person's skeleton and proportions. It shares nothing with the trackers' bodies.

At rest the person stands upright with hanging arms, x forward, y left and z up, and every bone's frame is the
world's. The template is an adult of 1.75 m; a physique moves its joints and scales the flesh between them.
"""

from dataclasses import dataclass

import numpy as np

from mocap_ros.arrays import Array

TEMPLATE_STATURE_M = 1.75
SIDES = {"left": 1.0, "right": -1.0}

# Each bone is named for the joint that it turns about: (parent, that joint in the template).
_SPINE = {
    "pelvis": ("", (0.0, 0.0, 0.925)),
    "lumbar": ("pelvis", (-0.02, 0.0, 1.04)),
    "chest": ("lumbar", (-0.02, 0.0, 1.22)),
    "neck": ("chest", (0.01, 0.0, 1.492)),
    "head": ("neck", (0.052, 0.0, 1.634)),
}
_LEFT_LIMBS = {
    "collar": ("chest", (0.03, 0.02, 1.43)),
    "shoulder": ("collar", (0.02, 0.18, 1.398)),
    "elbow": ("shoulder", (0.02, 0.18, 1.122)),
    "wrist": ("elbow", (0.02, 0.18, 0.865)),
    "hip": ("pelvis", (0.0, 0.09, 0.925)),
    "knee": ("hip", (0.0, 0.09, 0.505)),
    "ankle": ("knee", (0.0, 0.09, 0.082)),
}
_BONES = _SPINE | {
    f"{side}_{name}": (parent if parent in _SPINE else f"{side}_{parent}", (x, sign * y, z))
    for side, sign in SIDES.items()
    for name, (parent, (x, y, z)) in _LEFT_LIMBS.items()
}
BONE = {name: index for index, name in enumerate(_BONES)}
PARENTS = tuple(BONE.get(parent, -1) for parent, _ in _BONES.values())
TEMPLATE = np.array([joint for _, joint in _BONES.values()])


@dataclass(frozen=True, eq=False)
class Physique:
    """`joints` (bones, 3) at rest, in metres. `build` runs from thin to heavy, `feminine` from 0 to 1."""

    stature_m: float
    build: float
    feminine: float
    joints: Array

    @classmethod
    def draw(cls, random: np.random.Generator, stature_m: float | None, build: float | None) -> "Physique":
        """A person of random proportions; an adult of ordinary build, unless told otherwise."""
        feminine = float(random.integers(2))
        drawn_stature_m, drawn_build = random.normal(1.77 - 0.12 * feminine, 0.06), random.uniform(0.2, 0.65)
        stature_m = float(np.clip(drawn_stature_m, 1.5, 1.95)) if stature_m is None else stature_m
        grown = float(np.interp(stature_m, [1.1, 1.55], [0.0, 1.0]))
        feminine *= grown
        scale = stature_m / TEMPLATE_STATURE_M
        legs, arms, shoulders, hips, thigh, upper_arm = 1 + np.clip(random.normal(0, 0.025, 6), -0.05, 0.05)
        legs *= 0.93 + 0.07 * grown  # a child has short legs and a large head

        joints = TEMPLATE * scale
        head_z = stature_m - (TEMPLATE_STATURE_M - TEMPLATE[BONE["head"], 2]) * _head_scale(stature_m)
        neck_z = head_z - (TEMPLATE[BONE["head"], 2] - TEMPLATE[BONE["neck"], 2]) * _head_scale(stature_m)
        landmarks = joints[[BONE[name] for name in ("left_ankle", "pelvis", "neck", "head")], 2]
        joints[:, 2] = np.interp(joints[:, 2], landmarks, [landmarks[0], landmarks[1] * legs, neck_z, head_z])
        for side in SIDES:
            arm, leg = (slice(BONE[f"{side}_{top}"], BONE[f"{side}_{top}"] + 3) for top in ("shoulder", "hip"))
            joints[arm, 1] *= shoulders * (1.04 - 0.1 * feminine)
            joints[leg, 1] *= hips * (1 + 0.04 * feminine)
            reach = (TEMPLATE[arm, 2] - TEMPLATE[arm.start, 2]) * scale * arms * (1.01 - 0.03 * feminine)
            joints[arm, 2] = joints[arm.start, 2] + reach * [1, upper_arm, 1]
            joints[leg.start + 1, 2] += (joints[leg.start + 1, 2] - joints[leg.start, 2]) * (thigh - 1)
        return cls(stature_m, drawn_build if build is None else build, feminine, joints)

    @property
    def scale(self) -> float:
        """The stature as a multiple of the template's."""
        return self.stature_m / TEMPLATE_STATURE_M

    @property
    def head_scale(self) -> float:
        """The head's size as a multiple of the template's."""
        return _head_scale(self.stature_m)

    def length_m(self, bone: str) -> float:
        """The distance from a bone's joint to its parent's."""
        return float(np.linalg.norm(self.joints[BONE[bone]] - self.joints[PARENTS[BONE[bone]]]))


def _head_scale(stature_m: float) -> float:
    return float((stature_m / TEMPLATE_STATURE_M) ** 0.4)
