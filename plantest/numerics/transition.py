"""How errors in a point spread as it moves: the compiled prediction, and the rare steps that need Python."""

import numpy as np

from plantest.arrays import Array
from plantest.numerics.calls import call
from plantest.numerics.confined import over_pieces
from plantest.numerics.covariance import spread
from plantest.numerics.crossing import crossed
from plantest.numerics.exponential import Transition, chain, standstill
from plantest.numerics.flow import Flow, Interval
from plantest.numerics.nearness import near_path
from plantest.numerics.pieces import TICKS, first_samples, joined_stretches, next_leg
from plantest.numerics.prediction import Switching, cover, of_one_piece, propagate
from plantest.numerics.propagation import CENTRE, END, KEPT, START, Propagation
from plantest.numerics.runge_kutta import drive
from plantest.numerics.straddling import straddled


class Propagator:
    """Advances a point and gives the transition along its way.

    The transition is the exponential of the Jacobian in the middle of the interval, and the interval is divided where
    the Jacobian moves. The last exponential is kept while the Jacobian stays near. A linear plant gets exact ones.
    With `definite`, the noise of each is a true covariance.
    """

    def __init__(self, flow: Flow, definite: bool = False) -> None:
        self.flow, self._definite = flow, definite
        self.middle = flow.system.point()  # the point halfway through the last interval
        self._entries = np.zeros((4, flow.functions.jacobian.pattern.shape[1]))
        self.intensity, self._continuous, self._kicks = np.zeros((3, flow.size))
        self.switched, self._closest = False, np.zeros(len(flow.held.kinds) if flow.held else 0)
        self.switching = (
            Switching(flow.held, flow.switches.surfaces, self._closest)
            if flow.switches and flow.held
            else None
        )
        self._set_levels(np.array([state.noise for state in flow.system.states]))
        self.state = Propagation(
            dae=flow.dae,
            jacobian=flow.functions.jacobian,
            updates=flow.functions.updates,
            periods=flow.periods if flow.discrete else np.zeros(0),
            continuous=not flow.periods.all(),
            linear=flow.linear,
            integral=flow.integral,
            definite=definite,
            intensity=self._continuous,
            kicks=self._kicks,
            middle=self.middle,
            entries=self._entries,
        )

    def set_noise(self, noise: Array) -> None:
        """Use these standard deviations per square root of time for the states, from now on."""
        self._set_levels(noise)
        self.state.write(kept_span=0.0)

    def advance(self, point: Array, interval: Interval, sd: Array, P: Array | None = None) -> Transition:
        """Move `point` over the interval. `sd`, of the states and inlets, is the scale for all errors.

        Given their covariance P, the transition allows for the switches within the error bars, and the point
        becomes the mean of all that may have happened. `switched` then tells whether there were any.
        """
        flow, (time, dt, path) = self.flow, interval
        self.switched, P = False, P if flow.switches else None
        if not dt or not flow.dae.states:
            drive(point, flow.dae.states, path, 1.0)
            flow.settle(point)
            self.middle[:] = point
            return standstill(flow.size)
        if not flow.held and (P is None or not flow.discrete):
            done, transition = propagate(self.state, None, point, float(time), float(dt), path, sd)
            if done:
                return transition
        if not flow.discrete:
            return self.integrate(point, interval, 0.0, 1.0, sd, P)
        total, start = standstill(flow.size), 0.0
        for stop, due in flow.stages(interval):
            total = chain(total, self.integrate(point, interval, start, stop, sd, _carried(P, total)))
            if due.any():
                total = chain(total, self.tick(point, due, _carried(P, total)))
            start = stop
        return total

    def integrate(
        self, point: Array, interval: Interval, start: float, stop: float, sd: Array, P: Array | None = None
    ) -> Transition:
        """As `advance`, for the continuous states between two fractions of the interval."""
        flow = self.flow
        if not self.switching:
            return self._cover(point, interval, start, stop, sd)
        origin, (_, dt, path) = point.copy(), interval
        done, tangent = cover(self.state, self.switching, point, path, float(dt), start, stop, sd)
        F, late, Q = tangent = tangent if done else self._cover(point, interval, start, stop, sd)
        if P is None:
            return tangent
        near = near_path(self.switching.surfaces, origin, point, self._closest, P, F, Q)

        def noise_of(levels: Array) -> Array:
            other = Propagator(flow, self._definite)
            other.set_noise(levels)
            return other.integrate(origin.copy(), interval, start, stop, sd).noise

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
        Q[rows, rows] += self._kicks[rows]
        return Transition(F, F, Q)

    def save(self) -> dict[str, Array]:
        """The noise and the kept exponential, on which later steps depend."""
        state = self.state.read()
        kept = {f"kept_{name}": matrix for name, matrix in state.kept._asdict().items()}
        jacobian = self._entries[KEPT].copy()
        return kept | {"noise": self.noise, "jacobian": jacobian, "span": np.array(state.kept_span)}

    def load(self, saved: dict[str, Array]) -> None:
        """Return to what `save` gave."""
        self._set_levels(saved["noise"])
        self._entries[KEPT] = saved["jacobian"]
        kept = Transition(*(np.array(saved[f"kept_{name}"], order="C") for name in Transition._fields))
        self.state.write(kept=kept, kept_span=float(saved["span"]), tabulated=np.zeros((0, 0)))

    def _set_levels(self, noise: Array) -> None:
        self.noise, periods = np.array(noise, dtype=float), self.flow.periods
        self.intensity[: len(noise)] = variance = self.noise**2
        self._continuous[: len(noise)], self._kicks[: len(noise)] = (
            variance * (periods == 0),
            variance * periods,
        )

    def _cover(self, point: Array, interval: Interval, start: float, stop: float, sd: Array) -> Transition:
        """As `prediction.cover`, by whichever integrator suits the plant."""
        flow, (handle, _, pattern) = self.flow, self.flow.functions.jacobian
        span, halfway, pace = interval.dt * (stop - start), (start + stop) / 2, (stop - start) / TICKS
        drive(point, flow.dae.states, interval.path, start)
        flow.settle(point)
        call(handle, origin := point.copy(), self._entries[START])
        for row, fractions in ((CENTRE, (start, halfway)), (END, (halfway, stop))):
            self.middle[:] = point
            flow.integrate(point, interval, *fractions, sd, self._closest)
            call(handle, point, self._entries[row])
        calm, transition = of_one_piece(self.state, sd, span)
        if calm:
            return transition
        samples = first_samples(self.state, origin, point)
        first, last = next_leg(pattern, samples, 0, sd, span)
        while first < TICKS:
            flow.integrate(samples.points[last], interval, start + first * pace, start + last * pace, sd)
            call(handle, samples.points[last], samples.entries[last])
            first, last = next_leg(pattern, samples, first, sd, span)
        return over_pieces(self.state, *joined_stretches(pattern, samples, sd, span), sd)


def _carried(P: Array | None, transition: Transition) -> Array | None:
    return None if P is None else spread(P, transition.whole, transition.noise)
