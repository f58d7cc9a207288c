"""The update of a cloud whose particles are each a small Gaussian.

Each is corrected by a Kalman step of its own, so that a sharp or exact reading moves the particles to it,
where the bootstrap filter would lose all but the nearest.
"""

from typing import NamedTuple

import numpy as np

from plantest.arrays import Array
from plantest.numerics.covariance import LOG_2PI
from plantest.numerics.root import Root


class Mixture(NamedTuple):
    """Gaussians with the covariance L L' about the points `centres`, and their readings to first order.

    `residuals` are the readings minus their values at each centre, with the Jacobians H and the variances
    `noise`. Arrays have the particle as their first axis, and a lost one is NaN.
    """

    centres: Array
    L: Array
    residuals: Array
    H: Array
    noise: Array

    def log_likelihoods(self) -> Array:
        """Of the readings, for each particle."""
        S = self._innovation_covariances()
        squares = (self.residuals * np.linalg.solve(S, self.residuals[..., None])[..., 0]).sum(axis=1)
        return -0.5 * (squares + np.linalg.slogdet(S)[1] + len(self.noise) * LOG_2PI)

    def of(self, chosen: np.ndarray) -> "Mixture":
        """The mixture of these particles."""
        return self._replace(centres=self.centres[chosen], residuals=self.residuals[chosen], H=self.H[chosen])

    def draw(self, random: np.random.Generator) -> Array:
        """For each particle, its states drawn from its Gaussian given the readings."""
        steps = normals(random, len(self.centres), self.L.shape[1]) @ self.L.T
        states = self.centres[:, : len(self.L)] + steps
        left = self.residuals_at(states) - normals(random, *self.residuals.shape) * np.sqrt(self.noise)
        weighed = np.linalg.solve(self._innovation_covariances(), left[..., None])
        return states + (self.H * weighed).sum(axis=1) @ self.L @ self.L.T

    def residuals_at(self, states: Array) -> Array:
        """The residuals at these states, to first order."""
        return self.residuals - np.einsum("kij,kj->ki", self.H, states - self.centres[:, : len(self.L)])

    def _innovation_covariances(self) -> Array:
        spread = np.nan_to_num(self.H, posinf=0.0, neginf=0.0) @ self.L
        S = spread @ spread.transpose(0, 2, 1)
        # The ridge lets exact sensors repeat each other.
        return S * (1 + 1e-12 * np.eye(len(self.noise))) + np.diag(self.noise)


def moments(states: Array, weights: Array) -> tuple[Array, Array]:
    """The mean and covariance of a cloud."""
    states, weights = states[weights > 0], weights[weights > 0]
    mean = states[0] + weights @ (states - states[0])
    return mean, (states - mean).T * weights @ (states - mean)


def regularise(states: Array, weights: Array, slow: np.ndarray, width: float) -> Array:
    """Shrink, in place, the part of the `slow` states that the others do not explain. Gives the lost covariance.

    Noise does not renew those states, so without wide kernels they would end up in a few clumps.
    """
    mean, cloud = moments(states, weights)
    slope = Root.of(cloud[np.ix_(~slow, ~slow)]).regression(cloud[np.ix_(slow, ~slow)])
    own = np.zeros(states.shape)
    own[:, slow] = (states - mean)[:, slow] - (states - mean)[:, ~slow] @ slope.T
    states -= (1 - np.sqrt(1 - width**2)) * own
    return width**2 * moments(own, weights)[1]


def normals(random: np.random.Generator, count: int, size: int) -> Array:
    """Standard normal rows whose mean is zero, so that drawing them does not move a cloud."""
    draws = random.standard_normal((count, size))
    return (draws - draws.mean(axis=0)) * np.sqrt(count / (count - 1))


def normalised(log_weights: Array) -> tuple[Array, float]:
    """The weights, of sum 1, and the logarithm of the sum that they had. NaN counts as no weight."""
    known = np.where(np.isfinite(log_weights), log_weights, -np.inf)
    if (top := known.max()) == -np.inf:
        return np.zeros(len(known)), -np.inf
    weights = np.exp(known - top)
    return weights / weights.sum(), float(top + np.log(weights.sum()))


def effective_share(weights: Array) -> float:
    """The share of the particles that would do as well if they had equal weights."""
    return float(1 / (len(weights) * weights @ weights)) if weights.any() else 0.0


def resampled(weights: Array, random: np.random.Generator) -> np.ndarray:
    """The parents of a new cloud, by systematic resampling."""
    edges = np.cumsum(weights)
    marks = (random.random() + np.arange(len(weights))) / len(weights) * edges[-1]
    return np.searchsorted(edges, marks, side="right").clip(max=np.flatnonzero(weights)[-1])
