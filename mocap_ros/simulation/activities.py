"""What a simulated person does with arms, trunk and knees, as key postures. Walking is laid over these."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from mocap_ros.arrays import Array

START_POSE_S = 1.0
SET_OFF_S = START_POSE_S + 0.6  # the first step comes between the two
_SETTLE_S = 0.6
_MIXED = (("walk", 3.0), ("arms", 1.7), ("squat", 2.0))

# Degrees of shoulder flexion, abduction and inward twist, and of elbow flexion.
Arm = tuple[float, float, float, float]
_HANGING: Arm = (0, 3, 10, 14)
_OUT: Arm = (3, 62, 0, 20)
_LEVEL: Arm = (0, 85, 0, 6)
_RAISED: Arm = (28, 148, 0, 14)
_FORWARD: Arm = (86, 4, 20, 10)
_FLEXED: Arm = (8, 82, -80, 100)
_AKIMBO: Arm = (-12, 44, 55, 72)
_GUARD: Arm = (36, 6, 20, 118)
_ACROSS: Arm = (62, -4, 68, 80)
_WAVING: Arm = (28, 58, -55, 85)
_RUNNING: Arm = (-8, 9, 18, 88)
_ON_LAP: Arm = (12, 5, 25, 58)
_EXERCISES = (
    (_LEVEL, _LEVEL), (_RAISED, _RAISED), (_FORWARD, _FORWARD), (_FLEXED, _FLEXED), (_RAISED, _AKIMBO),
    (_FORWARD, _GUARD), (_ACROSS, _LEVEL), (_WAVING, _HANGING), (_GUARD, _GUARD), (_HANGING, _HANGING),
)  # fmt: skip
_GESTURES = ((_ON_LAP, _ON_LAP), (_WAVING, _ON_LAP), (_FORWARD, _ON_LAP), (_FLEXED, _FLEXED), (_GUARD, _ON_LAP))


class _Key(NamedTuple):
    """`drop` and `back` move the pelvis, in thigh lengths. The trunk's and the head's angles are in degrees."""

    arms: tuple[Arm, ...] = (_HANGING, _HANGING)
    drop: float = 0.0
    back: float = 0.0
    lean: float = 0.0
    bend: float = 0.0
    twist: float = 0.0
    look: float = 0.0

    def row(self) -> list[float]:
        return [*self.arms[0], *self.arms[1], *self[1:]]


class Postures(NamedTuple):
    """The fields of a key at many times, with angles in radians. `arms` is (T, 2, 4), the rest (T,)."""

    arms: Array
    drop: Array
    back: Array
    lean: Array
    bend: Array
    twist: Array
    look: Array


SEATED_DROP, SEATED_BACK = 0.93, 0.95


class Programme:
    """One person's activities in order of time."""

    def __init__(self, motion: str, start_pose: bool, until_s: float, random: np.random.Generator) -> None:
        self.motion, self.start_pose = motion, start_pose
        self._spans: list[tuple[float, str]] = []
        time_s = START_POSE_S if start_pose else -1.0
        keys = [(at_s, _Key((_OUT, _OUT))) for at_s in (-1.0, START_POSE_S) if start_pose]
        for activity, length_s in itertools.cycle(_MIXED if motion == "mixed" else [(motion, np.inf)]):
            self._spans.append((time_s, activity))
            end_s = min(time_s + length_s, until_s + 5)
            upcoming = _keys(activity, start_pose, random)
            while time_s < end_s - _SETTLE_S / 2:
                after_s, key = next(upcoming)
                time_s += after_s
                keys.append((time_s, key))
            if time_s > until_s + 4:
                break
        self._curve = PchipInterpolator([at_s for at_s, _ in keys], [key.row() for _, key in keys])

    def activity_at(self, time_s: float) -> str:
        """The name of what the person is doing; "stand" in the start pose."""
        return next((activity for start_s, activity in reversed(self._spans) if start_s <= time_s), "stand")

    def postures(self, times_s: Array) -> Postures:
        """The postures at these times."""
        rows = self._curve(np.maximum(times_s, self._curve.x[0]))
        return Postures(np.radians(rows[:, :8]).reshape(-1, 2, 4), rows[:, 8], rows[:, 9], *np.radians(rows[:, 10:]).T)


def _keys(activity: str, from_standing: bool, random: np.random.Generator) -> Iterator[tuple[float, _Key]]:
    """An activity's keys without end, each with the time that it takes to get there."""

    def shuffled(pairs: tuple[tuple[Arm, Arm], ...]) -> Iterator[tuple[Arm, ...]]:
        while True:
            for index in random.permutation(len(pairs)):
                yield pairs[index][:: random.choice([1, -1])]

    exercises, gestures = shuffled(_EXERCISES), shuffled(_GESTURES)
    halfway = _Key(((45, 8, 15, 35),) * 2, drop=0.45, back=0.62, lean=42)
    while True:
        bend, twist, look = random.uniform(-1, 1, 3)
        if activity == "arms":
            yield random.uniform(0.7, 0.95), _Key(next(exercises), 0, 0, 0, 10 * bend, 22 * twist, 15 * look)
        elif activity == "squat":
            yield _SETTLE_S / 2 + 0.3, _Key(drop=0.04, back=0.03, lean=4)
            depth = random.uniform(0.7, 1.0)
            yield 0.9, _Key(((85 + 35 * depth, 6, 15, 12),) * 2, 0.95 * depth, 0.5 * depth, 42 * depth)
            yield 0.85, _Key()
        elif activity == "sit":
            if from_standing:
                yield _SETTLE_S, _Key()
                yield 0.7, halfway
            for _ in range(6):
                lean, twist, look = random.uniform(-1, 1, 3)
                seated = _Key(next(gestures), SEATED_DROP, SEATED_BACK, 6 + 7 * lean, 0, 14 * twist, 25 * look)
                yield (0.8 if from_standing else _SETTLE_S), seated
                from_standing = True
            yield 0.9, halfway
        elif activity == "jog":
            yield _SETTLE_S, _Key((_RUNNING, _RUNNING), lean=8, look=6 * look)
        else:
            yield _SETTLE_S + 0.2, _Key(lean=2 * (activity == "walk"), bend=1.5 * bend, twist=3 * twist, look=14 * look)
