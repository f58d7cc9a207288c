"""How errors in a point spread as it moves: transition matrices along the predicted path."""

from typing import NamedTuple

import numpy as np

from plantest.arrays import Array, Indices
from plantest.numerics.algebraic import TYPICAL
from plantest.numerics.calls import call
from plantest.numerics.dense import add_into, times
from plantest.numerics.exponential import discretise, sparse_times
from plantest.numerics.flow import Flow, Interval
from plantest.numerics.jit import kernel
from plantest.numerics.runge_kutta import drive

TOLERANCE = 0.05  # the `movement` of the Jacobian that one exponential may cover
MOST_HALVINGS = 7
TERMS, EXACT_TERMS = 7, 18  # of the Taylor series: good to about 1e-6, and to rounding


class Transition(NamedTuple):
    """error at the end = `whole` error at the start + noise of covariance `noise`.

    `late` is the transition over the second half alone.
    """

    whole: Array
    late: Array
    noise: Array


class Propagator:
    """Advances a point and gives the transition along its way.

    The transition is the exponential of the Jacobian in the middle of the interval, and the interval is
    halved while the Jacobian moves by more than `tolerance` across it. The last exponential is kept while
    the Jacobian stays that near, and is then corrected to first order. A linear plant gets exact ones.
    """

    def __init__(self, flow: Flow, tolerance: float = TOLERANCE) -> None:
        self.flow = flow
        self.tolerance = tolerance
        self.middle = flow.system.point()  # the point halfway through the last interval
        self._handle, _, self._pattern = flow.functions.jacobian
        self._entries = np.zeros((3, self._pattern.shape[1]))
        self._start, self._centre, self._end = self._entries
        self._still = Transition(np.eye(flow.size), np.eye(flow.size), np.zeros((flow.size, flow.size)))
        self._kept, self._kept_entries, self._kept_span = self._still, self._start.copy(), 0.0
        self.set_noise(np.array([state.noise for state in flow.system.states]))

    def set_noise(self, noise: Array) -> None:
        """Use these standard deviations per square root of time for the states, from now on."""
        self.noise = np.array(noise, dtype=float)
        self.intensity = np.zeros(self.flow.size)
        self.intensity[: len(noise)] = self.noise**2
        self._continuous = self.intensity.copy()
        self._continuous[: len(noise)] *= self.flow.periods == 0
        self._kept_span = 0.0

    def advance(self, point: Array, interval: Interval, sd: Array) -> Transition:
        """Move `point` over the interval. `sd`, of the states and inlets, is the scale for all errors."""
        if not interval.dt or not self.flow.dae.states:
            self.middle[:] = point
            for where, fraction in ((self.middle, 0.5), (point, 1.0)):
                drive(where, self.flow.dae.states, interval.path, fraction)
                self.flow.settle(where)
            return self._still
        if not self.flow.discrete:
            return self._cover(point, interval, 0.0, 1.0, sd, MOST_HALVINGS)
        total, start = self._still, 0.0
        for stop, due in self.flow.stages(interval):
            total = chain(total, self._cover(point, interval, start, stop, sd, MOST_HALVINGS))
            if (step := self.flow.tick(point, due)) is not None:
                variance = np.zeros(self.flow.size)
                variance[: len(due)] = due * self.noise**2 * self.flow.periods
                total = chain(total, Transition(step, step, np.diag(variance)))
            start = stop
        return total._replace(late=total.whole)

    def save(self) -> dict[str, Array]:
        """The noise and the kept exponential, on which later steps depend."""
        kept = {f"kept_{name}": matrix for name, matrix in self._kept._asdict().items()}
        return kept | {"noise": self.noise, "jacobian": self._kept_entries, "span": np.array(self._kept_span)}

    def load(self, saved: dict[str, Array]) -> None:
        """Return to what `save` gave."""
        self.set_noise(saved["noise"])
        self._kept = Transition(*(saved[f"kept_{name}"].copy() for name in Transition._fields))
        self._kept_entries, self._kept_span = saved["jacobian"].copy(), float(saved["span"])

    def _cover(
        self, point: Array, interval: Interval, start: float, stop: float, sd: Array, halvings: int
    ) -> Transition:
        flow, origin = self.flow, point.copy()
        halfway, span = (start + stop) / 2, interval.dt * (stop - start)
        drive(point, flow.dae.states, interval.path, start)
        flow.settle(point)
        call(self._handle, point, self._start)
        flow.glide(point, interval, start, halfway, sd)
        call(self._handle, point, self._centre)
        middle = point.copy()
        flow.glide(point, interval, halfway, stop, sd)
        call(self._handle, point, self._end)
        moved = max(
            movement(self._pattern, self._centre, self._start, sd, span),
            movement(self._pattern, self._centre, self._end, sd, span),
        )
        if moved > self.tolerance and halvings:
            point[:] = origin
            first = self._cover(point, interval, start, halfway, sd, halvings - 1)
            transition = chain(first, self._cover(point, interval, halfway, stop, sd, halvings - 1))
        else:
            transition = self._exponential(span, sd)
        self.middle = middle
        return transition

    def _exponential(self, span: float, sd: Array) -> Transition:
        linear = self.flow.functions.linear
        if abs(span - self._kept_span) <= 1e-9 * span:
            if linear:
                if np.array_equal(self._centre, self._kept_entries):
                    return self._kept
            elif movement(self._pattern, self._kept_entries, self._centre, sd, span) <= self.tolerance:
                whole, late, noise = self._kept
                change = self._centre - self._kept_entries
                return Transition(corrected(whole, late, self._pattern, change, span), late, noise)
        scale = np.where(sd > 0, sd, 1e-9 * self.flow.dae.limits[TYPICAL, : len(sd)])
        terms = EXACT_TERMS if linear else TERMS
        self._kept = Transition(
            *discretise(self._pattern, self._centre, self._continuous, span, scale, terms)
        )
        self._kept_entries, self._kept_span = self._centre.copy(), span
        return self._kept


def chain(first: Transition, second: Transition) -> Transition:
    """One transition after another."""
    F = second.whole
    with np.errstate(all="ignore"):
        return Transition(F @ first.whole, F, F @ first.noise @ F.T + second.noise)


@kernel
def movement(pattern: Indices, old: Array, new: Array, sd: Array, span: float) -> float:
    """How far a Jacobian has moved, as the largest share of a state's error that the change could alter.

    Row i acts for the span or for its own time constant, whichever is shorter, on errors of size `sd`.
    """
    n = len(sd)
    change, size, speed = np.zeros(n), np.zeros(n), np.zeros(n)
    for k in range(len(old)):
        row, column = pattern[0, k], pattern[1, k]
        change[row] += abs(new[k] - old[k]) * sd[column]
        size[row] += abs(old[k]) * sd[column]
        if row == column:
            speed[row] = abs(old[k])
    worst = 0.0
    for i in range(n):
        if change[i] != 0.0:
            share = change[i] / (sd[i] * max(1.0 / span, speed[i]) + size[i])
            worst = max(worst, share) if share == share else np.inf
    return worst


@kernel
def corrected(whole: Array, half: Array, pattern: Indices, change: Array, span: float) -> Array:
    """exp((A + dA) h) to first order in dA, by the midpoint rule: exp(A h) + exp(A h/2) dA h exp(A h/2)."""
    result = times(half, sparse_times(pattern, change, span, half))
    add_into(result, whole, 1.0)
    return result
