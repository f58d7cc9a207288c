"""The square root of a covariance that may be singular and badly scaled."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpstrf, dtrtrs

from plantest.arrays import Array, Indices
from plantest.numerics.dense import DEPENDENT


class Root(NamedTuple):
    """P = L L' for L = `factor`, which has a column for each direction in which P has variance.

    Its rows `pivots` make a lower triangle; the other entries of the error follow from those.
    """

    factor: Array
    pivots: Indices

    @classmethod
    def of(cls, covariance: Array) -> "Root":
        """By Cholesky's method with pivoting, on the correlations, so that units of measure do not enter."""
        varying = np.flatnonzero(covariance.diagonal() > 0)
        if not len(varying):
            return cls(np.zeros((len(covariance), 0)), varying)
        sd = np.sqrt(covariance.diagonal()[varying])
        correlation = covariance[varying][:, varying] / sd / sd[:, None]
        np.fill_diagonal(correlation, 1.0)
        triangle, order, rank, _ = dpstrf(correlation, tol=DEPENDENT, lower=1)
        factor, rows = np.zeros((len(covariance), rank)), varying[order - 1]
        factor[rows] = np.tril(triangle[:, :rank]) * sd[order - 1, None]
        return cls(factor, rows[:rank])

    def slope(self, effects: Array) -> Array:
        """A matrix X with X L = `effects`."""
        result = np.zeros((len(effects), len(self.factor)))
        if effects.size:
            result[:, self.pivots] = dtrtrs(self.factor[self.pivots], effects.T, lower=1, trans=1)[0].T
        return result

    def whitened(self, errors: Array) -> Array:
        """Rows z whose L z agree with the rows of `errors` at the pivots."""
        if not len(self.pivots):
            return errors[:, :0]
        return dtrtrs(self.factor[self.pivots], errors.T[self.pivots], lower=1)[0].T

    def regression(self, cross: Array) -> Array:
        """A matrix X with X P = `cross`, the covariance of something else with the error."""
        return self.slope(self.whitened(cross))
