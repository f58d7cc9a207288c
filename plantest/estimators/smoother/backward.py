"""One filter's backward pass (Rauch, Tung and Striebel, "Maximum likelihood estimates of linear dynamic systems")."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from plantest.arrays import Array
from plantest.errors import DivergenceError
from plantest.estimators.contract import Record, Saved, prefixed, under
from plantest.estimators.correction import describe, restore
from plantest.estimators.ekf import AdapterFactory, Ekf
from plantest.estimators.switched import straddle_outputs
from plantest.numerics.algebraic import LOWER, UPPER
from plantest.numerics.covariance import tidy
from plantest.numerics.root import Root

# What a smoother and a pass leave for each other among the saved arrays.
DUE, SMOOTHED, LATER, WEIGHT = "rows_to_smooth", "smoothed", "later_step", "bytes_per_row"


class Step(NamedTuple):
    """A row's estimate, and how the filter came to it from the row before."""

    F: Array
    Q: Array
    change: Array  # the estimate minus its prediction
    point: Array
    covariance: Array
    added: Array  # to the covariance by adapters, after the row; empty if nothing was


class BackwardPass:
    """An adapter that holds the filter's others, so as to see what they add to its covariance.

    It idles until it is loaded with a number of rows that are `DUE`. It then stores that many steps, which
    must be run without saving in between, and smooths them from `LATER`, the smoothed step that follows.
    """

    def __init__(self, ekf: Ekf, *, others: Sequence[AdapterFactory]) -> None:
        self._others = [make(ekf) for make in others]
        self._due, self._steps = 0, list[Step]()
        self._later: Step | None = None
        self._smoothed = np.zeros((0, 0))
        self._weight = 3 * ekf.covariance.nbytes + 4 * ekf.point.nbytes + 1000

    def after_update(self, ekf: Ekf) -> None:
        """As `Adapter.after_update`."""
        step = _step_of(ekf) if self._due else None
        for other in self._others:
            other.after_update(ekf)
        if step is not None:
            added = ekf.covariance - step.covariance
            self._steps.append(step._replace(added=added) if added.any() else step)
            self._due -= 1
            if not self._due:
                self._smooth(ekf)

    def save(self) -> Saved:
        """As `Adapter.save`, with the means and sds that were `SMOOTHED`."""
        saved = {DUE: np.array(self._due), WEIGHT: np.array(self._weight), SMOOTHED: self._smoothed.copy()}
        if self._later:
            saved |= prefixed(LATER, {name: array.copy() for name, array in self._later._asdict().items()})
        for k, other in enumerate(self._others):
            saved |= prefixed(str(k), other.save())
        return saved

    def load(self, saved: Saved) -> None:
        """As `Adapter.load`."""
        self._due, self._steps = int(saved[DUE]), []
        later = {name: array.copy() for name, array in under(LATER, saved).items()}
        self._later = Step(**later) if later else None
        for k, other in enumerate(self._others):
            other.load(under(str(k), saved))

    def _smooth(self, ekf: Ekf) -> None:
        record = Record.of(ekf.system, len(self._steps))
        for k in reversed(range(len(self._steps))):
            step = self._steps.pop()
            self._later = smoothed = step if self._later is None else _rts_step(step, self._later)
            point, P = smoothed.point.copy(), smoothed.covariance
            describe_smoothed(ekf, point, P, step.point, record.mean[k], record.sd[k])
        self._smoothed = np.hstack([record.mean, record.sd])


def describe_smoothed(ekf: Ekf, point: Array, P: Array, filtered: Array, mean: Array, sd: Array) -> None:
    """Fill `mean` and `sd` from a smoothed point, or from the `filtered` one if it cannot be made lawful."""
    flow = ekf.flow
    if restore(flow.dae, point, P, filtered):
        point = filtered
    if describe(flow.dae, flow.functions.reported, point, P, mean, sd):
        worst = ekf.system.variables[np.argmax(~np.isfinite(mean + sd))]
        raise DivergenceError(worst.name, "has a smoothed value that is not a finite number")
    straddle_outputs(flow, point, P, mean, sd)


def _step_of(ekf: Ekf) -> Step:
    size, limits = ekf.flow.size, ekf.flow.dae.limits
    F, _, Q = ekf.transition
    change = (ekf.point - ekf.prior)[:size]
    if ((ekf.point == limits[LOWER]) | (ekf.point == limits[UPPER]))[:size].any():
        # The push of a bound is no news of earlier rows, and against a tiny variance it would pass for a lot.
        change = np.nan_to_num(ekf.record.innovation) @ ekf.gain
    if ekf.events and ekf.events[-1].kind == "restart" and math.isclose(ekf.events[-1].time, ekf.time):
        F = np.zeros(F.shape)
    return Step(F.copy(), Q.copy(), change, ekf.point.copy(), ekf.covariance.copy(), np.zeros(0))


def _rts_step(step: Step, later: Step) -> Step:
    """The step, smoothed by the smoothed one after it.

    G = P F' inv(F P F' + Q), x += G (later x - its prediction), and P = (I - G F) P (I - G F)' + G (Q +
    later P) G'. This form of P stays positive, and errs only to second order in an error of G.
    """
    F, P = later.F, step.covariance
    Q = later.Q + F @ step.added @ F.T if step.added.size else later.Q
    cross = P @ F.T
    G = Root.of(F @ cross + Q).regression(cross)
    shift, rest, point = G @ later.change, np.eye(len(P)) - G @ F, step.point.copy()
    point[: len(P)] += shift
    covariance = rest @ P @ rest.T + G @ (Q + later.covariance) @ G.T
    tidy(covariance)
    return step._replace(change=step.change + shift, point=point, covariance=covariance)
