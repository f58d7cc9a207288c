"""The distinct products of a few variables, and their moments."""

import math
from itertools import combinations_with_replacement

import numpy as np
from scipy.special import comb

from plantest.arrays import Array


class Monomials:
    """1, then the variables, then their products up to `order`: the reduced Kronecker powers.

    For two variables and order 2 they are 1, x1, x2, x1^2, x1 x2, x2^2. Arrays may have leading axes.
    """

    def __init__(self, variables: int, order: int) -> None:
        self.variables = variables
        self.order = order
        self.factors = [
            factors
            for degree in range(order + 1)
            for factors in combinations_with_replacement(range(variables), degree)
        ]
        self.powers = np.array([[factors.count(i) for i in range(variables)] for factors in self.factors])
        # The terms of the binomial theorem: (a + b)^whole = sum of weight a^part b^rest.
        position = {tuple(powers): index for index, powers in enumerate(self.powers)}
        self._whole, self._part = np.nonzero((self.powers[:, None] >= self.powers).all(axis=2))
        whole, part = self.powers[self._whole], self.powers[self._part]
        self._rest = np.array([position[tuple(powers)] for powers in whole - part])
        self._weight = comb(whole, part).prod(axis=1)

    def __len__(self) -> int:
        return len(self.factors)

    def at(self, values: Array) -> Array:
        """Each monomial of `values`."""
        return (values[..., None, :] ** self.powers).prod(axis=-1)

    def adding(self, term: Array) -> Array:
        """The matrix from the monomials of a to those of a + b, given the monomials `term` of b.

        Given their means instead, for a random b that is independent of a, it is the mean of that matrix.
        """
        matrix = np.zeros((*term.shape, len(self)))
        matrix[..., self._whole, self._part] = self._weight * term[..., self._rest]
        return matrix

    def scatter(self, products: Array, noise: Array) -> Array:
        """The covariance that an independent b adds to the monomials of a + b.

        `products` is the mean of m m' for the monomials m of a, and `noise` the covariance of those of b.
        """
        random = np.diag(noise)[self._rest] > 0
        part, rest = self._part[random], self._rest[random]
        gather = (np.arange(len(self))[:, None] == self._whole[random]) * self._weight[random]
        return gather @ (products[..., part[:, None], part] * noise[np.ix_(rest, rest)]) @ gather.T

    def moments(self, sd: Array, uniform: Array | None = None) -> tuple[Array, Array]:
        """The mean and covariance of the monomials of independent variables with mean zero.

        Each is Gaussian, or uniform where `uniform` is set.
        """
        degrees = np.arange(2 * self.order + 1)
        gaussian = np.array([math.prod(range(1, degree, 2)) for degree in degrees])
        flat = 3 ** (degrees / 2) / (degrees + 1)
        shape = gaussian if uniform is None else np.where(uniform[:, None], flat, gaussian)
        table = shape * (degrees % 2 == 0) * sd[:, None] ** degrees
        products = table[np.arange(self.variables), self.powers[:, None] + self.powers].prod(axis=-1)
        return products[0], products - np.outer(products[0], products[0])
