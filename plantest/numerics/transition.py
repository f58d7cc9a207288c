"""How errors in a point spread as it moves: transition matrices along the predicted path."""

from typing import NamedTuple

import numpy as np

from plantest.arrays import Array, Indices
from plantest.numerics.algebraic import TYPICAL, Dae, solve_algebraic
from plantest.numerics.blas import add_product
from plantest.numerics.calls import call
from plantest.numerics.covariance import spread
from plantest.numerics.crossing import crossed, near_switches
from plantest.numerics.dense import copy_into
from plantest.numerics.exponential import discretise
from plantest.numerics.flow import Flow, Interval
from plantest.numerics.jit import kernel
from plantest.numerics.runge_kutta import drive, integrate
from plantest.numerics.straddling import straddled

TOLERANCE = 0.05  # the `movement` of the Jacobian, from its middle, that one exponential may cover
KEEPING = 2.0  # tolerances of movement for which an exponential is kept and corrected
START, CENTRE, END, KEPT = range(4)  # the rows of Jacobian entries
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
    the Jacobian stays near, and is then corrected to first order. A linear plant gets exact ones.
    """

    def __init__(self, flow: Flow, tolerance: float = TOLERANCE) -> None:
        self.flow = flow
        self.tolerance = tolerance
        self.middle = flow.system.point()  # the point halfway through the last interval
        self._pattern = flow.functions.jacobian.pattern
        self.entries = np.zeros((4, self._pattern.shape[1]))
        self._still = Transition(np.eye(flow.size), np.eye(flow.size), np.zeros((flow.size, flow.size)))
        self.kept, self.kept_span = self._still, 0.0
        self.intensity = np.zeros(flow.size)
        self.switched, self._closest = False, np.zeros(len(flow.held.kinds) if flow.held else 0)
        self.set_noise(np.array([state.noise for state in flow.system.states]))

    def set_noise(self, noise: Array) -> None:
        """Use these standard deviations per square root of time for the states, from now on."""
        self.noise = np.array(noise, dtype=float)
        self.intensity[: len(noise)] = self.noise**2
        self._continuous = self.intensity.copy()
        self._continuous[: len(noise)] *= self.flow.periods == 0
        self.kept_span = 0.0

    def advance(self, point: Array, interval: Interval, sd: Array, P: Array | None = None) -> Transition:
        """Move `point` over the interval. `sd`, of the states and inlets, is the scale for all errors.

        Given their covariance P, the transition allows for the switches within the error bars, and the point
        becomes the mean of all that may have happened. `switched` then tells whether there were any.
        """
        self.switched, P = False, P if self.flow.switches else None
        if not interval.dt or not self.flow.dae.states:
            self.middle[:] = point
            drive(self.middle, self.flow.dae.states, interval.path, 0.5)
            drive(point, self.flow.dae.states, interval.path, 1.0)
            self.flow.settle(self.middle)
            self.flow.settle(point)
            return self._still
        if not self.flow.discrete:
            return self.glide(point, interval, 0.0, 1.0, sd, P)
        total, start = self._still, 0.0
        for stop, due in self.flow.stages(interval):
            total = chain(total, self.glide(point, interval, start, stop, sd, _carried(P, total)))
            if due.any():
                total = chain(total, self.tick(point, due, _carried(P, total)))
            start = stop
        return total._replace(late=total.whole)

    def glide(
        self, point: Array, interval: Interval, start: float, stop: float, sd: Array, P: Array | None = None
    ) -> Transition:
        """As `advance`, for the continuous states between two fractions of the interval."""
        flow = self.flow
        if P is None or not flow.held:
            return self._cover(point, interval, start, stop, sd, MOST_HALVINGS)
        origin, self._closest[:] = point.copy(), np.inf
        F, late, Q = tangent = self._cover(point, interval, start, stop, sd, MOST_HALVINGS)
        near = near_switches(flow, origin, point, self._closest, P, F, Q)

        def noise_of(levels: Array) -> Array:
            other = type(self)(flow, self.tolerance)
            other.set_noise(levels)
            return other.glide(origin.copy(), interval, start, stop, sd).noise

        noise = np.sqrt(self._continuous[: flow.dae.states])
        fit = crossed(flow, near, origin, point, P, interval, (start, stop), noise, F, noise_of, sd)
        self.switched |= bool(fit)
        return Transition(fit[0], late, fit[1]) if fit else tangent

    def tick(self, point: Array, due: np.ndarray, P: Array | None = None) -> Transition:
        """As `advance`, for the update of the discrete-time states that are `due`."""
        flow, rows = self.flow, np.flatnonzero(due)
        fit = None if P is None else straddled(flow, "updates", point, P)
        F, Q = np.asarray(flow.tick(point, due)), np.zeros((flow.size, flow.size))
        if fit:
            point[rows], F[rows], Q[np.ix_(rows, rows)] = (
                fit.mean[rows],
                fit.slope[rows],
                fit.residual[np.ix_(rows, rows)],
            )
            flow.settle(point)
            self.switched = True
        Q[rows, rows] += self.noise[rows] ** 2 * flow.periods[rows]
        return Transition(F, F, Q)

    def save(self) -> dict[str, Array]:
        """The noise and the kept exponential, on which later steps depend."""
        kept = {f"kept_{name}": matrix for name, matrix in self.kept._asdict().items()}
        jacobian = self.entries[KEPT].copy()
        return kept | {"noise": self.noise, "jacobian": jacobian, "span": np.array(self.kept_span)}

    def load(self, saved: dict[str, Array]) -> None:
        """Return to what `save` gave."""
        self.set_noise(saved["noise"])
        self.kept = Transition(*(saved[f"kept_{name}"].copy() for name in Transition._fields))
        self.entries[KEPT], self.kept_span = saved["jacobian"], float(saved["span"])

    def _cover(
        self, point: Array, interval: Interval, start: float, stop: float, sd: Array, halvings: int
    ) -> Transition:
        flow, entries, origin = self.flow, self.entries, point.copy()
        handle, (_, dt, path) = flow.functions.jacobian.handle, interval
        halfway, span = (start + stop) / 2, dt * (stop - start)
        plain = not (flow.exact or flow.held)
        if not (plain and trace(flow.dae, handle, point, self.middle, path, dt, start, stop, sd, entries)):
            point[:] = origin
            self._trace_by_flow(point, interval, start, stop, sd)
        linear = flow.linear
        moved, whole = reuse(
            self._pattern, entries, sd, span, self.kept, self.kept_span, self.tolerance, linear
        )
        if moved and halvings:
            point[:] = origin
            first = self._cover(point, interval, start, halfway, sd, halvings - 1)
            middle = point.copy()
            second = self._cover(point, interval, halfway, stop, sd, halvings - 1)
            self.middle[:] = middle
            return chain(first, second)
        if len(whole):
            return self.kept if linear else self.kept._replace(whole=whole)
        scale = np.where(sd > 0, sd, 1e-9 * flow.dae.limits[TYPICAL, : len(sd)])
        terms = EXACT_TERMS if linear else TERMS
        self.kept = self._exponential(span, scale, terms)
        entries[KEPT], self.kept_span = entries[CENTRE], span
        return self.kept

    def _exponential(self, span: float, scale: Array, terms: int) -> Transition:
        return Transition(
            *discretise(self._pattern, self.entries[CENTRE], self._continuous, span, scale, terms)
        )

    def _trace_by_flow(self, point: Array, interval: Interval, start: float, stop: float, sd: Array) -> None:
        """As `trace`, by whichever integrator suits the plant."""
        flow, halfway = self.flow, (start + stop) / 2
        drive(point, flow.dae.states, interval.path, start)
        flow.settle(point)
        call(flow.functions.jacobian.handle, point, self.entries[START])
        for row, fractions in ((CENTRE, (start, halfway)), (END, (halfway, stop))):
            self.middle[:] = point
            flow.glide(point, interval, *fractions, sd, self._closest)
            call(flow.functions.jacobian.handle, point, self.entries[row])


def chain(first: Transition, second: Transition) -> Transition:
    """One transition after another."""
    F = second.whole
    with np.errstate(all="ignore"):
        return Transition(F @ first.whole, F, F @ first.noise @ F.T + second.noise)


def _carried(P: Array | None, transition: Transition) -> Array | None:
    return None if P is None else spread(P, transition.whole, transition.noise)


@kernel
def trace(
    dae: Dae,
    jacobian: Indices,
    point: Array,
    middle: Array,
    path: Array,
    dt: float,
    start: float,
    stop: float,
    sd: Array,
    entries: Array,
) -> bool:
    """Move the point by explicit steps, and keep the Jacobian at its start, middle and end. False on failure."""
    drive(point, dae.states, path, start)
    if solve_algebraic(dae, point) >= 0:
        return False
    call(jacobian, point, entries[START])
    fractions = (start, (start + stop) / 2, stop)
    for row in range(CENTRE, END + 1):
        copy_into(middle, point)
        if not integrate(dae, point, path, dt, fractions[row - 1], fractions[row], sd):
            return False
        call(jacobian, point, entries[row])
    return True


@kernel
def reuse(
    pattern: Indices,
    entries: Array,
    sd: Array,
    span: float,
    kept: Transition,
    kept_span: float,
    tolerance: float,
    linear: bool,
) -> tuple[bool, Array]:
    """Whether the Jacobian moved too far for one exponential; and the kept one, corrected, or else nothing."""
    moved, drifted = movements(pattern, entries, sd, span)
    fits = abs(span - kept_span) <= 1e-9 * span and (linear or drifted <= KEEPING * tolerance)
    for k in range(entries.shape[1] if linear else 0):
        fits = fits and entries[CENTRE, k] == entries[KEPT, k]
    if not fits:
        return moved > tolerance, kept.whole[:0]
    return moved > tolerance, kept.whole if linear else corrected(
        kept.whole, kept.late, pattern, entries, span
    )


@kernel
def movements(pattern: Indices, entries: Array, sd: Array, span: float) -> tuple[float, float]:
    """How far the Jacobian in the middle is from those at the ends, and from the kept one.

    A movement is the largest share of a state's error that the change could alter. Row i acts for the span
    or for its own time constant, whichever is shorter, on errors of size `sd`.
    """
    n = len(sd)
    change, size, speed = np.zeros((n, KEPT + 1)), np.zeros(n), np.zeros(n)
    for k in range(pattern.shape[1]):
        row, column, centre = pattern[0, k], pattern[1, k], entries[CENTRE, k]
        for other in range(KEPT + 1):
            change[row, other] += abs(entries[other, k] - centre) * sd[column]
        size[row] += abs(centre) * sd[column]
        if row == column:
            speed[row] = abs(centre)
    worst = np.zeros(KEPT + 1)
    for i in range(n):
        for other in range(KEPT + 1):
            if change[i, other] != 0.0:
                share = change[i, other] / (sd[i] * max(1.0 / span, speed[i]) + size[i])
                worst[other] = max(worst[other], share) if share == share else np.inf
    return max(worst[START], worst[END]), worst[KEPT]


@kernel
def corrected(whole: Array, half: Array, pattern: Indices, entries: Array, span: float) -> Array:
    """exp((A + dA) h) to first order in dA, by the midpoint rule: exp(A h) + exp(A h/2) dA h exp(A h/2)."""
    n, count = len(whole), 0
    # Only the rows of dA that are not zero take part: row `rows[k]` of dA h exp(A h/2) is `right[k]`.
    place, rows, right = np.full(n, -1), np.empty(n, dtype=np.int64), np.zeros((n, n))
    for k in range(pattern.shape[1]):
        row, column, change = pattern[0, k], pattern[1, k], span * (entries[CENTRE, k] - entries[KEPT, k])
        if change != 0.0:
            if place[row] < 0:
                place[row], rows[count] = count, row
                count += 1
            target = place[row]
            for j in range(n):
                right[target, j] += change * half[column, j]
    left, result = np.empty((n, count)), whole.copy()
    for i in range(n):
        for k in range(count):
            left[i, k] = half[i, rows[k]]
    add_product(result, left, right[:count], 1.0)
    return result
