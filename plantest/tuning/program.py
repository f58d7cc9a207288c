"""The convex programs of autocovariance least squares. Each is compiled once and then solved many times."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from plantest.arrays import Array, Indices
from plantest.threads import ignoring

ZERO, FAR = 1e-4, 1e5  # where `Program.reach` stops looking


class Program:
    """Least squares over levels that are not negative. Callers scale the levels to about one.

    Each of `blocks` is a symmetric matrix of indices, and the levels so arranged are kept positive
    semidefinite. Those off its diagonal are covariances, and may be negative.
    """

    def __init__(self, size: int, blocks: Sequence[Indices] = ()) -> None:
        import cvxpy as cp

        self._failure = cp.SolverError
        self._blocks = blocks
        self.is_variance = np.ones(size, dtype=bool)
        for block in blocks:
            self.is_variance[block[np.triu_indices(len(block), 1)]] = False
        self._levels = x = cp.Variable(size)
        self._factor, self._target = cp.Parameter((size, size)), cp.Parameter(size)
        self._least, self._radius, self._direction = cp.Parameter(), cp.Parameter(), cp.Parameter(size)
        allowed = [x[np.flatnonzero(self.is_variance)] >= self._least]
        allowed += [cp.reshape(x[block.ravel()], block.shape, order="C") >> 0 for block in blocks]
        residual = self._factor @ x - self._target
        self._fit = cp.Problem(cp.Minimize(cp.sum_squares(residual)), allowed)
        near = [cp.norm(residual) <= self._radius, x <= FAR]
        self._reach = cp.Problem(cp.Maximize(self._direction @ x), allowed + near)

    def scale(self, variances: Array) -> Array:
        """Units for all levels, from units for the variances, in which a block is definite if it was before."""
        scale = variances.copy()
        for block in self._blocks:
            scale[block] = np.sqrt(np.outer(variances[np.diag(block)], variances[np.diag(block)]))
        return scale

    def fit(self, information: Array, score: Array, start: Array, least: float) -> Array | None:
        """The x = start + d that minimises d' information d - 2 score' d, or None if the solve fails.

        No variance comes out below `least`.
        """
        if not (np.isfinite(information).all() and np.isfinite(score).all()):
            return None
        size = np.sqrt(np.maximum(np.diag(information), 1e-100))
        values, vectors = np.linalg.eigh(information / np.outer(size, size))
        roots = np.sqrt(np.maximum(values, 1e-12))
        self._factor.value = factor = (vectors * roots).T * size
        self._target.value = factor @ start + vectors.T @ (score / size) / roots
        self._least.value = least
        if (x := self._solved(self._fit)) is None:
            return None
        # The solver meets its constraints only to a tolerance.
        for block in self._blocks:
            values, vectors = np.linalg.eigh(x[block])
            x[block] = (vectors * values.clip(0)) @ vectors.T
        return np.where(self.is_variance, np.maximum(x, least), x)

    def reach(self, best: Array, slack: float) -> tuple[Array, Array]:
        """The least and the most of each level while the last `fit`'s misfit stays within `slack` of `best`'s."""
        residual = np.asarray(self._factor.value) @ best - self._target.value
        self._radius.value = np.sqrt(residual @ residual + slack)
        ends, least = np.empty((2, len(best))), np.full(len(best), np.inf)
        for side, sign in ((1, 1.0), (0, -1.0)):
            for level, direction in enumerate(sign * np.eye(len(best))):
                # Most variances are at zero when some other is at its most, and need no solve of their own.
                if sign < 0 and self.is_variance[level] and least[level] < ZERO:
                    ends[side, level] = 0.0
                    continue
                self._direction.value = direction
                x = self._solved(self._reach)
                ends[side, level] = sign * np.inf if x is None or abs(x[level]) > FAR / 2 else x[level]
                if x is not None and self._reach.status == "optimal":
                    least = np.minimum(least, x)
        return np.where(self.is_variance & (ends[0] < ZERO), 0.0, ends[0]), ends[1]

    def _solved(self, problem: Any) -> Array | None:
        # Without a warm start, the answer depends on nothing that a checkpoint does not hold.
        # Left to choose, Clarabel takes a threaded factorisation from about 90 levels, which is four times slower.
        try:
            with ignoring("Solution may be inaccurate"):
                problem.solve(
                    solver="CLARABEL", warm_start=False, enforce_dpp=True, direct_solve_method="qdldl"
                )
        except self._failure:
            return None
        return np.array(self._levels.value) if problem.status.startswith("optimal") else None
