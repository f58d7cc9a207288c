"""Move a system's point through time, by whichever integrator suits the plant."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from plantest.arrays import Array
from plantest.errors import DivergenceError
from plantest.model.system import System
from plantest.numerics.algebraic import TYPICAL, Dae, solve_algebraic
from plantest.numerics.calls import call
from plantest.numerics.compiled import Differentiated, compile_system, evaluate
from plantest.numerics.events import FINE, LARGEST_STIFF, follow
from plantest.numerics.exact import LARGEST_EXACT, Integral, advance_exactly, is_constant
from plantest.numerics.implicit import ImplicitIntegrator
from plantest.numerics.periods import stages
from plantest.numerics.runge_kutta import drive, integrate
from plantest.numerics.switching import switches_of

NO_RATE = "has a rate that is not a finite number. Look for a division by zero or a root of a negative number"


class Interval(NamedTuple):
    """The time from one row to the next. `time` counts from the first row.

    `path` has three rows: the inlets and inputs at the interval's start, middle and end.
    """

    time: float
    dt: float
    path: Array


def on_path(path: Array, fractions: Sequence[float]) -> Array:
    """A row for each fraction of an interval, from the parabola through its start, middle and end."""
    (first, middle, end), share = path, np.array(fractions)[:, None]
    return first + share * (end - first + 2.0 * (first - middle + end - middle) * (share - 1.0))


def held(values: Array) -> Array:
    """The path of inputs that stay as they are."""
    return np.array([values, values, values], dtype=float)


class Flow:
    """The dynamics of one system. It holds no state of a run: points are passed in and changed in place."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.functions = compile_system(system)
        self.size = system.input_slice.start  # the states and inlets, by which Jacobians are taken
        self.periods = np.array([state.period for state in system.states])
        self.discrete = bool(self.periods.any())
        bounded = [
            [(v.lower, v.upper, v.typical) for v in kind] for kind in (system.states, system.algebraics)
        ]
        free = [
            [(-np.inf, np.inf, 1.0)] * len(kind)
            for kind in (system.inlets + system.inputs, system.parameters)
        ]
        limits = np.array(bounded[0] + free[0] + bounded[1] + free[1], dtype=float).reshape(-1, 3).T.copy()
        self.dae = Dae(
            self.functions.rates,
            self.functions.newton,
            limits,
            len(system.states),
            system.algebraic_slice.start,
            len(system.algebraics),
        )
        self.switches = switches_of(system, self.functions, limits)
        self.held = held = self.switches.held if self.switches else None  # the switches of the rates
        if held:
            self.held = held._replace(dae=held.dae._replace(limits=limits))
        self.linear = self.functions.linear and not held
        self.exact = self.linear and not system.inlets and self.size <= LARGEST_EXACT
        key = np.full(self.functions.jacobian.pattern.shape[1] + 1 if self.exact else 0, np.nan)
        self.integral = Integral(key, np.zeros((self.size if self.exact else 0,) * 2))
        self._no_sd = np.zeros(self.size)

    def settle(self, point: Array) -> None:
        """Make the algebraic variables consistent with the rest of the point."""
        if self.dae.algebraics and (culprit := solve_algebraic(self.dae, point)) >= 0:
            name = self.system.algebraics[culprit - self.dae.algebraic_start].name
            raise DivergenceError(name, "has no solution near its last value and within its bounds")

    def linearised(self, function: Differentiated, point: Array) -> tuple[Array, Array]:
        """The values and dense Jacobian of one of `functions`, at a consistent point."""
        rows = self.dae.states if function is self.functions.jacobian else function.size
        values, jacobian = np.empty(function.size), np.zeros((rows, self.size))
        evaluate(function, point, values, jacobian)
        return values, jacobian

    def values(self, function: Differentiated, point: Array) -> Array:
        """The values alone of one of `functions`."""
        result = np.empty(function.size + function.pattern.shape[1])
        call(function.handle, point, result)
        return result[: function.size]

    def rates(self, point: Array) -> Array:
        """The states' derivatives at a consistent point."""
        rates = np.empty(self.dae.states)
        call(self.functions.rates, point, rates)
        return rates

    def advance(self, point: Array, interval: Interval, sd: Array | None = None) -> None:
        """Move the point over a whole interval, updates of discrete-time states included."""
        if not self.discrete:
            return self.integrate(point, interval, 0.0, 1.0, sd)
        start = 0.0
        for stop, due in self.stages(interval):
            self.integrate(point, interval, start, stop, sd)
            self.tick(point, due)
            start = stop

    def integrate(
        self,
        point: Array,
        interval: Interval,
        start: float,
        stop: float,
        sd: Array | None = None,
        closest: Array | None = None,
    ) -> None:
        """Move the continuous states between two fractions of an interval.

        The larger the states' `sd`, the larger the integration error that can be allowed. `closest` is lowered to
        how near each `held` switch came to a change.
        """
        _, dt, path = interval
        origin, sd = point.copy(), self._no_sd if sd is None else sd
        if self.exact and is_constant(path):
            if not advance_exactly(
                self.dae, self.functions.jacobian, self.integral, point, path, dt * (stop - start)
            ):
                drive(origin, self.dae.states, path, start)
                self._require_sound(origin, point)
            return None
        if self.held:
            closest = np.zeros(len(self.held.kinds)) if closest is None else closest
            still = np.zeros((1, self.dae.states))
            if follow(self.held, point, path, dt, np.array([start, stop]), still, sd, FINE, closest):
                return self.settle(point)
            if self.dae.states <= LARGEST_STIFF:
                raise self.divergence(point)
        elif integrate(self.dae, point, path, dt, start, stop, sd):
            return None
        reached, point[:] = point.copy(), origin
        drive(point, self.dae.states, path, start)
        self.settle(point)
        if not self._implicit(point, path, dt, start, stop):
            raise self.divergence(reached)
        drive(point, self.dae.states, path, stop)
        return self.settle(point)

    def stages(self, interval: Interval) -> list[tuple[float, np.ndarray]]:
        """`stages` of the system's states."""
        return stages(self.periods, interval.time, interval.dt)

    def tick(self, point: Array, due: Array) -> Array | None:
        """Update the discrete-time states that are `due`, and give the Jacobian of that step, if any are."""
        if not due.any():
            return None
        values, jacobian = self.linearised(self.functions.updates, point)
        rows = np.flatnonzero(due)
        point[rows] = values[rows]
        self.require_finite(point)
        self.settle(point)
        step = np.eye(self.size)
        step[rows] = jacobian[rows]
        return step

    def require_finite(self, values: Array, cause: str = "is no longer a finite number") -> None:
        """Raise for the first state whose entry in `values` is not finite."""
        bad = np.flatnonzero(~np.isfinite(values[: self.dae.states]))
        if len(bad):
            raise DivergenceError(self.system.states[bad[0]].name, cause)

    @cached_property
    def _implicit(self) -> ImplicitIntegrator:
        return ImplicitIntegrator(self.system, self.dae, self.functions.jacobian)

    def _require_sound(self, origin: Array, point: Array) -> None:
        """Raise for what went wrong in a linear plant's closed form."""
        self.settle(origin)
        self.require_finite(self.linearised(self.functions.jacobian, origin)[1].sum(axis=1), NO_RATE)
        self.require_finite(self.rates(origin), NO_RATE)
        self.require_finite(point)
        self.settle(point)

    def divergence(self, point: Array) -> DivergenceError:
        """Name the state that moved fastest, for its size, where the explicit integration ended."""
        n, rates = self.dae.states, self.rates(point)
        self.require_finite(rates, NO_RATE)
        worst = int(np.argmax(np.abs(rates) / self.dae.limits[TYPICAL, :n]))
        cause = (
            f"reached {point[worst]:.3g} at a rate of {rates[worst]:.3g}, and cannot be integrated further"
        )
        return DivergenceError(self.system.states[worst].name, cause)
