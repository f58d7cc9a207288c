"""Repeat autocovariance least squares with each new gain until the levels settle."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from plantest.arrays import Array, Indices
from plantest.errors import InputError, RunError
from plantest.tuning.evidence import Evidence, inverse
from plantest.tuning.program import Program

MOST_PASSES = 20
LEAST_ROWS = 100
PRIOR_WEIGHT = np.log(10.0) ** -2  # a variance that is 100 times off is two sds from its prior
SPEAKS, CERTAIN = 1.5, 5.0  # standard errors above zero at which the prior is halved, and dropped
LEAST_STEP_RATIO = 0.01
FLOOR = 1e-8  # of the prior: without it, readings that are free of noise would take a variance to zero
SETTLED, STRICT_STEPS = 0.2, 5  # standard errors, and for how many steps


class Search:
    """The levels of one filter, on their way from `prior` to what its innovations say.

    `evidence` is the latest, and comes from a run with the levels `tried`.
    """

    evidence: Evidence

    def __init__(self, prior: Array, blocks: Sequence[Indices] = ()) -> None:
        self.prior = self.tried = self.levels = prior
        self.program = Program(len(prior), blocks)
        self.settled = False
        self._steps, self._pace, self._last_step = 0, 1.0, np.zeros(len(prior))

    @property
    def _tolerance(self) -> float:
        """Faint levels can wander within their error bars for ever, so this widens to one standard error."""
        return min(1.0, SETTLED * 1.5 ** max(0, self._steps - STRICT_STEPS))

    def step(self, evidence: Evidence) -> None:
        """Take in the evidence of a run with the present levels, and move them."""
        scale = self.program.scale(self.levels)
        information, score = evidence.scaled(scale)
        start = self.levels / scale
        best, information = best_levels(
            self.program, information, score, start, self.prior / scale, LEAST_STEP_RATIO
        )
        if best is None:
            raise RunError("The autocovariance fit failed: the filter's error grows without bound.")
        step = best - start
        # Where the linear model understates a level's effect, full steps would swing back and forth.
        swings = step @ information @ self._last_step < -0.5 * step @ information @ step
        self._pace = self._pace / 2 if swings else min(1.0, 1.5 * self._pace)
        errors = np.abs(step) / np.minimum(np.sqrt(np.diag(inverse(information))), 2.0)
        self.settled, self._steps = bool(errors.max() <= self._tolerance), self._steps + 1
        self.tried, self.evidence = self.levels, evidence
        self.levels = (start + self._pace * step) * scale
        self._last_step = self._pace * step * scale / self.program.scale(self.levels)


def best_levels(
    program: Program, information: Array, score: Array, levels: Array, prior: Array, least: float
) -> tuple[Array | None, Array]:
    """The levels that best suit the data and the prior, or None, and the information of the two together.

    All are in units in which the present variances are one. The prior only fills the data's silence: it
    fades for a level that stands clear of zero, and so does not bias it.
    """
    weights, pull = _prior_penalty(levels, prior, program.is_variance)
    covariance = inverse(information)
    unheld = levels + covariance @ score
    clearance = np.where(program.is_variance, unheld.clip(0), np.abs(unheld)) / np.sqrt(np.diag(covariance))
    weights = weights * (clearance < CERTAIN) / (1 + (clearance / SPEAKS) ** 4)
    information, score = information + np.diag(weights), score + weights * pull
    # The solver is given a level that must grow by orders of magnitude in units of where it is going.
    units = program.scale(np.where(clearance < CERTAIN, 1.0, np.maximum(least * unheld, 1.0)))
    best = program.fit(information * np.outer(units, units), score * units, levels / units, least)
    if best is not None:
        best = np.where(program.is_variance, np.maximum(best * units, FLOOR * prior), best * units)
    return best, information


def _prior_penalty(levels: Array, prior: Array, is_variance: NDArray[np.bool_]) -> tuple[Array, Array]:
    """Weights w and steps p for which w (d - p)^2 stands in for the prior, for levels scaled to one.

    A variance has a log-normal prior, and the parabola has its slope: the tangent from below, and from above
    the secant, which does not overshoot.
    """
    ratio = np.where(is_variance, prior, 1.0)
    above = ratio < 1 - 1e-9
    weights = np.where(above, -np.log(ratio) / np.where(above, 1 - ratio, 1.0), 1.0)
    pull = np.where(above | ~is_variance, prior - levels, np.log(ratio))
    return np.where(is_variance, PRIOR_WEIGHT * weights, 1.0), pull


def require_rows(rows: int) -> None:
    """Refuse a record that is too short to tune on."""
    if rows < LEAST_ROWS:
        raise InputError(
            f"The record is too short to tune on: it has {rows} rows with readings, and at least {LEAST_ROWS} "
            "are needed. A level that the sensors see well takes about 1,000 rows to find within 10%."
        )
