"""The linear problem of a moving horizon, solved by a Kalman recursion forwards and its adjoint backwards.

Nothing here inverts a state's covariance, so states without noise and exact sensors need no special care.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from plantest.arrays import Array
from plantest.numerics.covariance import correct, spread
from plantest.numerics.dense import cholesky, solve


class Tangent(NamedTuple):
    """One row of the window, in errors e from the path along which the plant was linearised.

    e = F (e of the row before) + `defect` + noise of covariance Q, and `residual` = H e + noise of the
    variances `noise`. In the window's first row, `defect` and Q are the arrival cost's, and F is not used.
    """

    F: Array
    Q: Array
    defect: Array
    H: Array
    noise: Array
    residual: Array


class Window:
    """The least-squares problem of some rows. `priors` and `posteriors` are their filtered covariances."""

    def __init__(self, rows: Sequence[Tangent]) -> None:
        self._rows = rows
        self.priors: list[Array] = []
        self.posteriors: list[Array] = []
        self._gains: list[tuple[Array, Array]] = []  # K' and inv(S) H
        for row in rows:
            prior = spread(self.posteriors[-1], row.F, row.Q) if self.posteriors else row.Q
            P, R, Kt, weighed = prior.copy(), np.diag(row.noise), row.H, row.H
            if len(R):
                Kt = correct(np.zeros(len(P)), P, row.H, R, np.zeros(len(R)), 1.0)[0]
                weighed = solve(cholesky(row.H @ prior @ row.H.T + R), row.H)
            self.priors.append(prior)
            self.posteriors.append(P)
            self._gains.append((Kt, weighed))

    def optimum(self) -> Array:
        """The errors that cost least without bounds, by row and state."""
        forces = np.zeros((len(self._rows), len(self.priors[0]), 1))
        return self._solve(forces, 1.0)[:, :, 0]

    def response(self, forces: Array) -> Array:
        """How the optimum moves when the cost loses force' e. That is its covariance times the forces.

        Both are by row, state and case.
        """
        return self._solve(forces, 0.0)

    def first_filtered(self) -> Array:
        """The mean of the first row's error, given that row alone."""
        first = self._rows[0]
        return first.defect + (first.residual - first.H @ first.defect) @ self._gains[0][0]

    def _solve(self, forces: Array, data: float) -> Array:
        errors, innovations, mean = np.empty(forces.shape), [], np.zeros(forces.shape[1:])
        for k, (row, (Kt, _)) in enumerate(zip(self._rows, self._gains, strict=True)):
            mean = row.F @ mean + data * row.defect[:, None]
            innovations.append(data * row.residual[:, None] - row.H @ mean)
            errors[k] = mean = mean + Kt.T @ innovations[k] + self.posteriors[k] @ forces[k]
        adjoint = np.zeros(mean.shape)
        for k in reversed(range(len(self._rows))):
            row, (Kt, weighed) = self._rows[k], self._gains[k]
            errors[k] += self.posteriors[k] @ adjoint
            adjoint += forces[k]
            adjoint = row.F.T @ (adjoint - row.H.T @ (Kt @ adjoint) + weighed.T @ innovations[k])
        return errors
