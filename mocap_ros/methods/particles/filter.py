"""The Monte Carlo filter over a second-order state model (section 2.2)."""

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.methods.figure import turned_back

LEAST_NOISE, MOST_NOISE = 0.1, 2.0  # each particle's noise is scaled by a factor drawn log-uniformly from this range


class MonteCarloFilter:
    """Particles of the state x = [phi(k), phi(k - 1)] of every pose entry, held as `now` and `before` (N, size)."""

    def __init__(self, pose: Array, count: int, seed: int) -> None:
        """Step 1: every particle rests at `pose`."""
        self.now, self.before = np.tile(pose, (count, 1)), np.tile(pose, (count, 1))
        self._random = np.random.default_rng(seed)

    def predict(self, deviations: Array, lower: Array, upper: Array, momentum: float) -> None:
        """Steps 2 and 3: x <- F x + G w, with F = [[1 + momentum, -momentum], [1, 0]] and G = [1, 0].

        The system noise w is a mixture of narrow and wide Gaussians, so that one set of particles both refines a
        pose and catches an abrupt change. The first particle gets none.
        """
        if np.linalg.norm(self.now[0, 3:6]) > np.pi:
            self.now[:, 3:6], self.before[:, 3:6] = turned_back(self.now[:, 3:6]), turned_back(self.before[:, 3:6])
        self.now, self.before = self.now + momentum * (self.now - self.before), self.now
        self.scatter(deviations, lower, upper)

    def scatter(self, deviations: Array, lower: Array, upper: Array) -> None:
        """Add the system noise alone, as for another search of the same frame."""
        scales = np.exp(self._random.uniform(np.log(LEAST_NOISE), np.log(MOST_NOISE), (len(self.now), 1)))
        noise = self._random.standard_normal(self.now.shape) * deviations * scales
        noise[0] = 0.0
        self.now = np.clip(self.now + noise, lower, upper)

    def shrink(self, entries: Array, share: float) -> None:
        """Draw some entries toward zero, to this share of their values and velocities."""
        for states in (self.now, self.before):
            states[:, entries] *= share

    def lead_with_mean(self) -> None:
        """Replace the first particle, which is the estimate, by the mean of all."""
        for states in (self.now, self.before):
            states[0] = states.mean(axis=0)

    def resample(self, weights: Array, entries: Array | slice = slice(None)) -> None:
        """Step 5, for some entries of the pose: systematic resampling, shuffled, with the likeliest particle first."""
        count = len(weights)
        positions = (np.arange(count) + self._random.random()) / count
        drawn = self._random.permutation(np.minimum(np.searchsorted(np.cumsum(weights), positions), count - 1))
        drawn[0] = weights.argmax()
        for states in (self.now, self.before):
            states[:, entries] = states[:, entries][drawn]
