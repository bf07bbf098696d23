"""A person's shape, measured while they are tracked."""

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.skeleton import POSE_SIZE
from mocap_ros.body.template import SHAPE_SIZE, STATURE_SPREAD
from mocap_ros.tracking._fit.fitter import SHAPE_SCOPE, Fitter
from mocap_ros.tracking._tuning import FIT


class ShapeEstimate:
    """The weighted mean of what single frames say of the shape, with each frame's pose eliminated."""

    def __init__(self) -> None:
        self.measurements = 0
        self._information = np.zeros((SHAPE_SIZE, SHAPE_SIZE))
        self._pull = np.zeros(SHAPE_SIZE)

    def measure(self, fitter: Fitter, state: Array, share: float, scale_m: float) -> Array:
        """Blend in this frame with weight `share`. Returns how its pose answers a change of shape, d pose / d shape."""
        fitter.linearise(state, SHAPE_SCOPE, scale_m)
        hessian, gradient, shape = fitter.work.normal.hessian, fitter.work.normal.gradient, state[POSE_SIZE:]
        coupling = hessian[:POSE_SIZE, POSE_SIZE:]
        response = -np.linalg.solve(
            hessian[:POSE_SIZE, :POSE_SIZE] + fitter.weights.damping * np.eye(POSE_SIZE), coupling
        )
        prior = fitter.expected
        information = hessian[POSE_SIZE:, POSE_SIZE:] - prior.shape_precision + coupling.T @ response
        slope = gradient[POSE_SIZE:] - prior.shape_precision @ (shape - prior.shape) + response.T @ gradient[:POSE_SIZE]
        self._information += share * (information - self._information)
        self._pull += share * (information @ shape - slope - self._pull)
        self.measurements += 1
        return np.asarray(response)

    def solve(self, frames: float, stature: float | None = None) -> Array:
        """The likeliest shape, with all frames together counting as `frames`: the model's errors repeat in each.

        A `stature`, in units of the shape, is what the user has said.
        """
        precision, pull = self._information + np.eye(SHAPE_SIZE) / frames, self._pull.copy()
        if stature is not None:
            weight = (STATURE_SPREAD / FIT.given_stature_spread) ** 2 / frames
            precision[0, 0], pull[0] = precision[0, 0] + weight, pull[0] + weight * stature
        return np.linalg.solve(precision, pull)
