"""The Carleman approximation of a noisy map, and the Kalman filter on it.

Germani, Manes and Palumbo, "Polynomial extended Kalman filter". The powers of the state are taken about the
latest estimate, not about zero. That is the same filter, and keeps its digits when a state is large beside
its error. Arrays may have one leading axis, to filter many runs at once.
"""

import math
from dataclasses import dataclass

import casadi as ca
import numpy as np

from plantest.arrays import Array
from plantest.estimators.polynomial.monomials import Monomials


@dataclass(frozen=True, eq=False)
class Expansion:
    """Near a point p, monomials(g(x) + v - value) = matrix @ monomials(x - p) + noise with `covariance`."""

    value: Array
    matrix: Array
    covariance: Array


class Carleman:
    """The powers of g(x, given) + v, each cut to a Taylor polynomial in x, for Gaussian v."""

    def __init__(self, function: ca.Function, order: int) -> None:
        self.source = Monomials(function.size1_in(0), order)
        self.target = Monomials(function.size1_out(0), order)
        x, given = ca.SX.sym("x", self.source.variables), ca.SX.sym("given", function.size1_in(1))
        value, centre = function(x, given), ca.SX.sym("centre", self.target.variables)
        powers = [math.prod((value[i] - centre[i] for i in f), start=ca.SX(1)) for f in self.target.factors]
        derivatives: dict[tuple[int, ...], ca.SX] = {(): ca.vertcat(*powers)}
        for factors in self.source.factors[1:]:
            derivatives[factors] = ca.jacobian(derivatives[factors[:-1]], x[factors[-1]])
        factorials = [math.prod(map(math.factorial, row)) for row in self.source.powers]
        taylor = ca.horzcat(*(d / f for d, f in zip(derivatives.values(), factorials, strict=True)))
        packed = ca.vertcat(value, ca.vec(ca.substitute(taylor, centre, value).T))
        self._evaluate = ca.Function("carleman", [x, given], [ca.densify(packed)])

    def expand(self, point: Array, given: Array, noise: tuple[Array, Array], products: Array) -> Expansion:
        """The approximation about `point`.

        `noise` is the mean and covariance of the monomials of v. The noise multiplies the state, so its
        covariance needs `products`, the mean of m m' for the monomials m of x - point.
        """
        packed = self._evaluate(point.T, given).full().T.reshape(*point.shape[:-1], -1)
        count = self.target.variables
        taylor = packed[..., count:].reshape(*point.shape[:-1], len(self.target), len(self.source))
        covariance = self.target.scatter(_sandwich(taylor, products), noise[1])
        return Expansion(packed[..., :count], self.target.adding(noise[0]) @ taylor, covariance)


@dataclass(frozen=True, eq=False)
class Powers:
    """What the filter knows of the monomials of x - centre.

    `mean` and `covariance` are their estimate and its error. `products` is the mean of their products over
    the prior and the noise, whatever was read.
    """

    centre: Array
    mean: Array
    covariance: Array
    products: Array

    @classmethod
    def of(cls, centre: Array, mean: Array, covariance: Array) -> "Powers":
        """The prior, from the moments of the monomials."""
        return cls(centre, mean, covariance, covariance + mean[..., :, None] * mean[..., None, :])

    def recentred(self, monomials: Monomials) -> "Powers":
        """The same knowledge, with the estimate of x as its centre."""
        step = self.mean[..., 1 : 1 + monomials.variables]
        shift = monomials.adding(monomials.at(-step))
        return Powers(
            self.centre + step,
            _apply(shift, self.mean),
            _sandwich(shift, self.covariance),
            _sandwich(shift, self.products),
        )


def predict(powers: Powers, dynamics: Carleman, given: Array, noise: tuple[Array, Array]) -> Powers:
    """X = A X and P = A P A' + V, with the approximation taken at the estimate."""
    step = dynamics.expand(powers.centre, given, noise, powers.products)
    return Powers(
        step.value,
        _apply(step.matrix, powers.mean),
        _sandwich(step.matrix, powers.covariance) + step.covariance,
        _sandwich(step.matrix, powers.products) + step.covariance,
    ).recentred(dynamics.source)


def correct(
    powers: Powers, sensors: Carleman, given: Array, noise: tuple[Array, Array], readings: Array
) -> tuple[Powers, Array, Array]:
    """Use the powers of the readings that are not NaN. Also return their innovation and its covariance.

    K = P C' (C P C' + W)^-1, X += K (Y - C X), P = (I - K C) P (I - K C)' + K W K'.
    """
    seen = sensors.expand(powers.centre, given, noise, powers.products)
    surprise = sensors.target.at(readings - seen.value) - _apply(seen.matrix, powers.mean)
    S = _sandwich(seen.matrix, powers.covariance) + seen.covariance
    spread = np.sqrt(np.diagonal(S, axis1=-2, axis2=-1).clip(0))
    weight = np.divide(1.0, spread, out=np.zeros_like(spread), where=(spread > 0) & ~np.isnan(surprise))
    units = weight[..., :, None] * weight[..., None, :]
    C, W = seen.matrix, seen.covariance
    inverse = np.linalg.pinv(np.nan_to_num(S * units), rcond=1e-13, hermitian=True) * units
    K = powers.covariance @ C.swapaxes(-1, -2) @ inverse
    mean = powers.mean + _apply(K, np.nan_to_num(surprise))
    covariance = _sandwich(np.eye(len(sensors.source)) - K @ C, powers.covariance) + _sandwich(K, W)
    first = slice(1, 1 + sensors.target.variables)
    after = Powers(powers.centre, mean, covariance, powers.products).recentred(sensors.source)
    return after, surprise[..., first], S[..., first, first]


def _apply(matrix: Array, vector: Array) -> Array:
    return (matrix @ vector[..., None])[..., 0]


def _sandwich(matrix: Array, middle: Array) -> Array:
    product = matrix @ middle @ matrix.swapaxes(-1, -2)
    return (product + product.swapaxes(-1, -2)) / 2
