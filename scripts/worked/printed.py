"""The quadratic filter's matrices for x+ = a x + v, y = x + w, as the polynomial EKF thesis prints them.

They act on X = (x, a, x^2, x a, a^2). `mean` is the mean of X, and `products` that of X X'.
"""

from collections.abc import Iterator

import casadi as ca
import numpy as np

from plantest.arrays import Array
from plantest.estimators.polynomial.carleman import Carleman

from .figure import Figure


def transition(x: float, a: float, q: float) -> tuple[Array, Array]:
    """A and U about the estimate (x, a): equations 4.2.32 and 4.2.33."""
    A = [
        [0, 0, 0, 1, 0],
        [0, 1, 0, 0, 0],
        [-4 * x * a**2, -4 * x**2 * a, a**2, 4 * x * a, x**2],
        [-(a**2), -2 * x * a, 0, 2 * a, x],
        [0, 0, 0, 0, 1],
    ]
    return np.array(A, dtype=float), np.array([0, 0, 3 * x**2 * a**2 + q, x * a**2, 0])


def process_noise(mean: Array, products: Array, q: float) -> Array:
    """Equation 4.2.48."""
    V = np.zeros((5, 5))
    V[np.ix_([0, 2, 3], [0, 2, 3])] = [
        [1, 2 * mean[3], mean[1]],
        [2 * mean[3], 2 * q + 4 * products[3, 3], 2 * products[1, 3]],
        [mean[1], 2 * products[1, 3], products[1, 1]],
    ]
    return q * V


def sensor_noise(mean: Array, products: Array, r: float) -> Array:
    """Equation 4.2.49."""
    return r * np.array([[1, 2 * mean[0]], [2 * mean[0], 2 * r + 4 * products[0, 0]]])


def figures() -> Iterator[Figure]:
    point, q, r = np.array([1.2, 0.6]), 0.01, 0.04
    state, nothing = ca.SX.sym("state", 2), ca.SX.sym("given", 0)
    dynamics = Carleman(ca.Function("f", [state, nothing], [ca.vertcat(state[0] * state[1], state[1])]), 2)
    sensor = Carleman(ca.Function("h", [state, nothing], [state[0]]), 2)
    # Any distribution of the state will do for the moments: here, ten equally likely points.
    cloud = dynamics.source.at(np.random.default_rng(0).normal(size=(10, 2)))
    products = cloud.T @ cloud / len(cloud)
    moments = products[0, 1:], products[1:, 1:]
    step, V = _about_zero(dynamics, point, [q, 0], products)
    _, W = _about_zero(sensor, point, [r], products)
    A, U = transition(*point, q)
    yield Figure("Extended transition matrix (4.2.32)", A, step[:, 1:], 1e-12)
    yield Figure("Extended forcing (4.2.33)", U, step[:, 0], 1e-12)
    yield Figure("Extended process noise (4.2.48)", process_noise(*moments, q), V, 1e-12)
    yield Figure("Extended sensor noise (4.2.49)", sensor_noise(*moments, r), W, 1e-12)


def _about_zero(carleman: Carleman, point: Array, noise: list[float], products: Array) -> tuple[Array, Array]:
    """Our matrices are for powers of the distance from `point`; the thesis's are for plain powers."""
    source, target = carleman.source, carleman.target
    inward = source.adding(source.at(-point))
    ours = carleman.expand(point, np.zeros(0), target.moments(np.sqrt(noise)), inward @ products @ inward.T)
    outward = target.adding(target.at(ours.value))[1:]
    return outward @ ours.matrix @ inward, outward @ ours.covariance @ outward.T
