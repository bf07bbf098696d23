"""The face, hands and feet, worked out after the fit. Nothing here moves a joint, or feeds back into tracking."""

import math
from dataclasses import replace

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body._landmarks import FOOT_LANDMARKS, LANDMARK_JOINTS, place_landmarks
from mocap_ros.body.joints import JOINT, JOINT_PARENTS
from mocap_ros.body.rotations import relative
from mocap_ros.body.skeleton import CAPSULE_ENDS, SPHERE, TREE
from mocap_ros.body.template import MEAN_STATURE_M, MODEL
from mocap_ros.tracking._evidence.keypoints import KeypointMemory
from mocap_ros.tracking._tuning import EXTREMITIES
from mocap_ros.tracking.interface import Person

_HEAD, _LONG_AGO_S = JOINT["head"], 1e3
_ELBOWS, _WRISTS, _ANKLES = ([JOINT[f"left_{part}"], JOINT[f"right_{part}"]] for part in ("elbow", "wrist", "ankle"))
_INWARD = np.array([-1.0, 1.0])  # the sense in which the left and the right forearm pronate about z
_FOOT_ANKLES, _FACE = LANDMARK_JOINTS[FOOT_LANDMARKS], LANDMARK_JOINTS == _HEAD
_CRANIUM = tuple(np.argwhere(SPHERE["occiput"] == CAPSULE_ENDS)[0])
_CRANIUM_HEIGHT = (MODEL.spheres[SPHERE["occiput"], 2] - MODEL.offsets[TREE.index["head"], 2]) / MEAN_STATURE_M


def _turn(vector: Array) -> Array:
    return np.asarray(cv2.Rodrigues(vector)[0])


def _vector(turn: Array) -> Array:
    return np.asarray(cv2.Rodrigues(turn)[0].ravel())


_TO_SOLE = _turn(np.array([0.0, -EXTREMITIES.sole_rad, 0.0]))
_TO_KNUCKLE = np.array([0.0, -EXTREMITIES.knuckle_rad, 0.0])


class Palms:
    """How far each forearm is pronated, by the line from little finger to index finger in the network's readings.

    One reading scatters by tens of degrees, so they are averaged, and without any the thumb points forward.
    """

    def __init__(self) -> None:
        self.pronations_rad = np.zeros(2)
        self._sums, self._time_s, self._read_s = np.zeros((2, 2)), -math.inf, -math.inf

    def update(self, seen: KeypointMemory, rotations: Array, time_s: float) -> Array:
        """Take in the readings since the last call. Returns the left and the right pronation."""
        self._sums *= math.exp(min(self._time_s - time_s, 0.0) / EXTREMITIES.palm_memory_s)
        self._time_s = time_s
        if (fresh := seen.times_s > self._read_s).any():
            self._read_s = seen.times_s.max()
            across = np.einsum("sa,sab->sb", seen.palms[fresh].sum(axis=0), rotations[_WRISTS])
            self._sums = self._sums * (1 - EXTREMITIES.least_palm_share) + across[:, :2]
        angles = np.arctan2(_INWARD * self._sums[:, 1], self._sums[:, 0] + EXTREMITIES.neutral_readings)
        self.pronations_rad = angles.clip(-EXTREMITIES.most_pronation_rad, EXTREMITIES.most_pronation_rad)
        return self.pronations_rad


class Extremities:
    """Completes one person's consecutive frames."""

    def __init__(self) -> None:
        self._time_s = -math.inf
        self._face, self._bends, self._pronations_rad = np.eye(3), np.zeros((2, 3)), np.zeros(2)
        self._face_variance, self._feet = 0.0, _Feet()

    def complete(self, fitted: Person, stature_m: float, pronations_rad: Array, time_s: float) -> Person:
        """The person with steadied head, wrist and ankle frames, and with the landmarks that hang on them."""
        step_s, self._time_s = min(max(time_s - self._time_s, 1e-6), _LONG_AGO_S), time_s
        rotations = fitted.rotations.copy()
        rotations[_HEAD] = self._steady_head(fitted, step_s)
        rotations[_WRISTS] = self._steady_hands(fitted.rotations, pronations_rad, step_s)
        rotations[_ANKLES] = rotations[_ANKLES] @ _TO_SOLE
        landmarks = place_landmarks(fitted.joints, rotations, stature_m)
        landmarks[_FACE] += _cranium_rise_m(fitted, stature_m) * rotations[_HEAD, :, 2]
        landmarks[FOOT_LANDMARKS] = self._feet.plant(landmarks[FOOT_LANDMARKS], fitted.joints[_FOOT_ANKLES], step_s)
        return replace(fitted, rotations=rotations, landmarks=landmarks)

    def _steady_head(self, fitted: Person, step_s: float) -> Array:
        """A Kalman filter of the head's turn on the chest. A head is nearly round, so any clutter turns the fit's."""
        chest = fitted.rotations[JOINT_PARENTS[_HEAD]]
        change = _vector(self._face.T @ chest.T @ fitted.rotations[_HEAD])
        noise = (EXTREMITIES.head_doubt_rad * (1 / max(float(fitted.confidence[_HEAD]), 1e-3) - 1)) ** 2
        variance = self._face_variance + EXTREMITIES.head_drift_rad**2 * step_s
        noise *= 1 + change @ change / (EXTREMITIES.head_freedom * (variance + noise))  # Student's t
        gain = variance / (variance + noise)
        self._face, self._face_variance = self._face @ _turn(gain * change), (1 - gain) * variance
        return np.asarray(chest @ self._face)

    def _steady_hands(self, rotations: Array, pronations_rad: Array, step_s: float) -> list[Array]:
        """The fit bends a wrist for curled fingers and for things in the hand too, so only part of the bend counts."""
        forearms, share = rotations[_ELBOWS], 1 / (1 + EXTREMITIES.hand_lag_s / step_s)
        bends = np.array([_vector(turn) for turn in relative(forearms, rotations[_WRISTS])])
        self._bends += share * (EXTREMITIES.bend_share * bends * (1, 1, 0) + _TO_KNUCKLE - self._bends)
        self._pronations_rad += (pronations_rad - self._pronations_rad) / (1 + EXTREMITIES.twist_lag_s / step_s)
        return [
            forearm @ _turn(bend) @ _turn(np.array([0.0, 0.0, twist]))
            for forearm, bend, twist in zip(forearms, self._bends, _INWARD * self._pronations_rad, strict=True)
        ]


def _cranium_rise_m(fitted: Person, stature_m: float) -> float:
    """How much higher than usual the cranium is above the head's joint. Outlines show the one and not the other."""
    if not len(fitted.capsules):
        return 0.0
    height_m = (fitted.capsules[_CRANIUM][:3] - fitted.joints[_HEAD]) @ fitted.rotations[_HEAD, :, 2]
    return float(height_m - stature_m * _CRANIUM_HEIGHT)


class _Feet:
    """Each heel and toe stays where it is, until the fit pulls it further than a slack.

    The slack is full for a point that is slow and about as low as the lowest, and none for a fast or a raised one.
    So nothing jumps, nothing is ever far from the fit, and a step or a treadmill needs no case of its own.
    """

    def __init__(self) -> None:
        self._held, self._planted = np.zeros((len(FOOT_LANDMARKS), 3)), np.zeros(len(FOOT_LANDMARKS))
        self._last = self._last_ankles = self._held + math.inf

    def plant(self, places: Array, ankles: Array, step_s: float) -> Array:
        tuned = EXTREMITIES
        places[:, 2] -= places[:, 2].clip(-tuned.slack_m, 0.0)  # the foot is rigid, but toes bend on the floor
        # A toe is still while the heel rises, and an ankle is where a shaky toe is not.
        moved_m = np.minimum(_lengths(places - self._last), _lengths(ankles - self._last_ankles))
        slow = np.interp(moved_m / step_s, tuned.planted_m_per_s, (1.0, 0.0))
        low = np.interp(places[:, 2] - places[:, 2].min(), tuned.planted_heights_m, (1.0, 0.0))
        behind = (self._held - places) * math.exp(-step_s / tuned.settling_s)
        planted = self._planted = np.maximum(slow * low, self._planted * math.exp(-step_s / tuned.release_s))
        behind[:, :2] *= np.minimum(planted * tuned.slack_m / (_lengths(behind[:, :2]) + 1e-9), 1.0)[:, None]
        behind[:, 2] = behind[:, 2].clip(-planted * tuned.upright_slack_m, planted * tuned.upright_slack_m)
        self._last, self._last_ankles, self._held = places, ankles, places + behind
        return self._held


def _lengths(vectors: Array) -> Array:
    return np.asarray(np.sqrt((vectors * vectors).sum(axis=1)))
