"""How far estimated joints are from true ones, for one frame or any number of them.

Errors are absolute, in the world frame: nothing is aligned here, and left is never exchanged with right.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.joints import JOINT, JOINT_NAMES, JOINT_PARENTS, LIMBS, frames_from_joints
from mocap_ros.body.rotations import angle_between, relative

LIMB_JOINTS = [joint for limb in LIMBS.values() for joint in limb]
_LIMB_ROTATIONS = [joint for limb in LIMBS.values() for joint in limb[:2]]
ROTATION_NAMES = ("torso", "neck", *(JOINT_NAMES[joint] for joint in _LIMB_ROTATIONS))
_SHOULDERS, _HIPS = ([JOINT[f"left_{part}"], JOINT[f"right_{part}"]] for part in ("shoulder", "hip"))
_ABOVE_WAIST = np.isin(range(len(JOINT_NAMES)), [JOINT["neck"], JOINT["head"], *LIMBS["left_arm"], *LIMBS["right_arm"]])
_UP = np.array([0.0, 0.0, 0.5])
CLOSE_M = 0.1
MISSING_M = 1.0  # what a missing joint costs when people are matched


@dataclass(frozen=True, eq=False)
class Errors:
    """The errors of one frame, or with a leading axis of many. NaN where either side lacks a joint.

    `position_m` (15,) follows `JOINT_NAMES` and `rotation_rad` (10,) `ROTATION_NAMES`. `direction_rad` (8,) is
    the angle between true and estimated limb segments. `known` (15,) says which joints the truth has.
    """

    position_m: Array
    rotation_rad: Array
    direction_rad: Array
    known: Array


@dataclass(frozen=True, eq=False)
class Match:
    """A true person, the tracked person who stands for them (None if nobody does), and the errors."""

    truth_id: int
    person_id: int | None
    errors: Errors


def comparable_frames(joints: Array, known: Array) -> Array:
    """The frames (..., 15, 3, 3) of joints that are compared with a truth which has the `known` (..., 15) ones.

    They follow from positions alone, so that they mean the same for every tracker and every kind of truth.
    Truth of only the legs, or only the arms, has no trunk: both sides then take it as upright.
    """
    known = np.broadcast_to(known, joints.shape[:-1])
    no_shoulders, no_hips = (~(known[..., a] & known[..., b])[..., None, None] for a, b in (_SHOULDERS, _HIPS))
    whole = joints.copy()
    whole[..., _SHOULDERS, :] = np.where(no_shoulders, joints[..., _HIPS, :] + _UP, joints[..., _SHOULDERS, :])
    whole[..., _HIPS, :] = np.where(no_hips, joints[..., _SHOULDERS, :] - _UP, joints[..., _HIPS, :])
    made_up = np.where(_ABOVE_WAIST[:, None], no_shoulders, no_hips)
    return np.where(made_up[..., None], np.nan, frames_from_joints(whole))


def _joint_rotations(joints: Array, known: Array) -> Array:
    """The rotations (..., 10, 3, 3) of `ROTATION_NAMES`: the torso's in the world, the others' in their parent."""
    frames = comparable_frames(joints, known)
    up = frames[..., JOINT["pelvis"], :, 2]
    across = sum(joints[..., left, :] - joints[..., right, :] for left, right in (_SHOULDERS, _HIPS))
    forward = np.cross(across, up)
    forward /= np.maximum(np.linalg.norm(forward, axis=-1, keepdims=True), 1e-12)
    torso = np.stack([forward, np.cross(up, forward), up], axis=-1)
    children = [JOINT["head"], *_LIMB_ROTATIONS]
    turns = relative(frames[..., [JOINT_PARENTS[joint] for joint in children], :, :], frames[..., children, :, :])
    return np.concatenate([torso[..., None, :, :], turns], axis=-3)


def measure(estimated: Array, true: Array) -> Errors:
    """Compare joints (..., 15, 3). The rotation error is the angle of R_estimated R_true^T (Moschini and Fusiello)."""
    both, known = np.stack([estimated, true]), np.asarray(np.isfinite(true).all(axis=-1))
    segments = both[..., [joint + 1 for joint in _LIMB_ROTATIONS], :] - both[..., _LIMB_ROTATIONS, :]
    lengths = np.linalg.norm(segments, axis=-1).prod(axis=0)
    cosines = (segments[0] * segments[1]).sum(axis=-1) / np.where(lengths > 0, lengths, np.nan)
    return Errors(
        position_m=np.linalg.norm(estimated - true, axis=-1),
        rotation_rad=angle_between(*_joint_rotations(both, known)),
        direction_rad=np.arccos(np.clip(cosines, -1.0, 1.0)),
        known=known,
    )


def mismatch_m(estimated: Array, true: Array) -> float:
    """The mean distance of the limb joints (..., 15, 3), by which people are matched."""
    distances = np.linalg.norm(estimated - true, axis=-1)[..., LIMB_JOINTS]
    return float(np.where(np.isnan(distances), MISSING_M, distances).mean())


def compare_frame(estimated: Mapping[int, Array], truth: Mapping[int, Array]) -> list[Match]:
    """A match for each true person of one instant. Both sides map ids to joints (15, 3); nearest pairs go first."""
    partners: dict[int, int] = {}
    pairs = [(mismatch_m(estimated[person], truth[true]), true, person) for true in truth for person in estimated]
    for _, true, person in sorted(pairs):
        if true not in partners and person not in partners.values():
            partners[true] = person
    return [
        Match(
            true,
            partners.get(true),
            measure(estimated[partners[true]] if true in partners else joints * np.nan, joints),
        )
        for true, joints in truth.items()
    ]


class _Moments:
    """Count, sum and sum of squares of each column, NaN left out."""

    def __init__(self, columns: int) -> None:
        self._sums = np.zeros((3, columns))

    def add(self, values: Array) -> None:
        values = values.reshape(-1, self._sums.shape[1])
        known = np.isfinite(values)
        values = np.where(known, values, 0.0)
        self._sums += [known.sum(axis=0), values.sum(axis=0), (values * values).sum(axis=0)]

    def spread(self, columns: list[int] | slice = slice(None), scale: float = 1.0) -> dict[str, Any]:
        count, total, squares = self._sums[:, columns].sum(axis=1).tolist()
        if not count:
            return {"mean": None, "std": None, "count": 0}
        deviation = max(squares / count - (total / count) ** 2, 0.0) ** 0.5
        return {"mean": scale * total / count, "std": scale * deviation, "count": int(count)}


class ErrorStatistics:
    """Means and standard deviations of all the errors added, in constant memory."""

    def __init__(self) -> None:
        self.frames = 0  # one for each true person and instant
        self._covered = 0
        self._position, self._close = _Moments(len(JOINT_NAMES)), _Moments(len(JOINT_NAMES))
        self._rotation, self._direction = _Moments(len(ROTATION_NAMES)), _Moments(len(_LIMB_ROTATIONS))

    def add(self, errors: Errors) -> None:
        """Count one frame, or many."""
        estimated = np.isfinite(errors.position_m)
        self.frames += errors.known.size // len(JOINT_NAMES)
        self._covered += int((estimated | ~errors.known)[..., LIMB_JOINTS].all(axis=-1).sum())
        self._position.add(errors.position_m)
        self._close.add(np.where(errors.known, errors.position_m < CLOSE_M, np.nan))
        self._rotation.add(errors.rotation_rad)
        self._direction.add(errors.direction_rad)

    def summary(self) -> dict[str, Any]:
        """All figures, ready for JSON; None for one that cannot be had. Headline figures cover the 12 limb joints."""
        rotations = {name: self._rotation.spread([index]) for index, name in enumerate(ROTATION_NAMES)}
        return {
            "frames": self.frames,
            "coverage": self._covered / self.frames if self.frames else None,
            "mpjpe_mm": self._position.spread(LIMB_JOINTS, 1000)["mean"],
            "mpjpe_std_mm": self._position.spread(LIMB_JOINTS, 1000)["std"],
            "pck100": self._close.spread(LIMB_JOINTS)["mean"],
            "segment_deg": self._direction.spread(scale=180 / np.pi)["mean"],
            "torso_rad": rotations["torso"]["mean"],
            "rotation_mean_rad": self._rotation.spread()["mean"],
            "rotation_std_rad": self._rotation.spread()["std"],
            "position_mm": {name: self._position.spread([index], 1000) for index, name in enumerate(JOINT_NAMES)},
            "within_100_mm": {name: self._close.spread([index])["mean"] for index, name in enumerate(JOINT_NAMES)},
            "rotation_rad": rotations,
        }

    def table(self) -> str:
        """The figures as text for a terminal."""
        figures = self.summary()
        lines = [
            f"{'':16}{'position (mm)':>16}{'rotation (rad)':>18}",
            f"{'':16}{'mean':>8}{'sd':>8}{'mean':>10}{'sd':>8}",
        ]
        for name in ("torso", *JOINT_NAMES):
            position, rotation = (figures[kind].get(name, {}) for kind in ("position_mm", "rotation_rad"))
            if position.get("count") or rotation.get("count"):
                lines.append(_line(name, *(part.get(key) for part in (position, rotation) for key in ("mean", "std"))))
        lines.append(_line("limb joints", figures["mpjpe_mm"], figures["mpjpe_std_mm"], None, None))
        lines.append(_line("all rotations", None, None, figures["rotation_mean_rad"], figures["rotation_std_rad"]))
        lines.append(
            f"{self.frames} frames, coverage {_text(figures['coverage'], '.1%')}, "
            f"within 100 mm {_text(figures['pck100'], '.1%')}, "
            f"limb direction error {_text(figures['segment_deg'], '.1f')} deg"
        )
        return "\n".join(lines)


def _text(value: float | None, style: str) -> str:
    return "-" if value is None else format(value, style)


def _line(name: str, mean_mm: float | None, sd_mm: float | None, mean: float | None, sd: float | None) -> str:
    return f"{name:16}{_text(mean_mm, '.1f'):>8}{_text(sd_mm, '.1f'):>8}{_text(mean, '.3f'):>10}{_text(sd, '.3f'):>8}"
