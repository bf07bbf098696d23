"""The Kalman filter that the paper leaves as future work."""

import math

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.methods.figure import turned_back

VELOCITY_MEMORY_S = 0.1  # limbs reverse quickly, so a joint's velocity fades


class PoseFilter:
    """Each pose entry has a value and a fading velocity, driven by white noise; ICP measures the value.

    All entries share one ratio of process to measurement noise, and therefore one 2 x 2 covariance.
    """

    def __init__(self, pose: Array) -> None:
        self.state = np.array([pose, np.zeros_like(pose)])
        self._covariance = np.diag([1e3, 0.0])  # in units of the measurement's variance

    def expected(self, elapsed_s: float) -> Array:
        """The pose that `predict` would give."""
        return np.asarray(
            self.state[0] + VELOCITY_MEMORY_S * (1 - math.exp(-elapsed_s / VELOCITY_MEMORY_S)) * self.state[1]
        )

    def predict(self, elapsed_s: float, bandwidth_hz: float) -> Array:
        """x <- F x, P <- F P F^T + Q; the predicted pose."""
        turn, spin = self.state[:, 3:6]
        if np.linalg.norm(turn) > np.pi:
            spin[:] = (turned_back(turn + 1e-6 * spin) - turned_back(turn)) / 1e-6
            turn[:] = turned_back(turn)
        kept = math.exp(-elapsed_s / VELOCITY_MEMORY_S)
        transition = np.array([[1.0, VELOCITY_MEMORY_S * (1 - kept)], [0.0, kept]])
        kick = (2 * math.pi * bandwidth_hz) ** 2 * np.array([elapsed_s**2 / 2, elapsed_s])
        self.state = transition @ self.state
        self._covariance = transition @ self._covariance @ transition.T + np.outer(kick, kick)
        return np.array(self.state[0])

    def update(self, measured: Array) -> Array:
        """x <- x + K (z - H x), P <- P - K H P; the filtered pose."""
        gain = self._covariance[0] / (self._covariance[0, 0] + 1.0)
        self.state += np.outer(gain, measured - self.state[0])
        self._covariance -= np.outer(gain, self._covariance[0])
        return np.array(self.state[0])
