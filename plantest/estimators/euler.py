"""The EKF of a plant discretised by Euler's forward rule (Carinci's thesis, section 3.3.1)."""

import math

import numpy as np

from plantest.arrays import Array
from plantest.errors import DivergenceError
from plantest.estimators.contract import Event
from plantest.estimators.ekf import Ekf
from plantest.numerics.algebraic import LOWER, UPPER
from plantest.numerics.exponential import Transition, chain
from plantest.numerics.flow import Interval
from plantest.numerics.runge_kutta import drive

STABLE = 2.0  # the step times the fastest mode, beyond which an error grows that should decay
MOST_STEPS = 10_000


class Euler(Ekf):
    """x += dt f(x), F = I + dt A and Q = dt noise^2, in one step from row to row.

    Where that step would be unstable it is split into steps as long as the shortest time constant, and an
    event "split" gives their number. Near a switch the step is the EKF's.
    """

    def predict(self, interval: Interval) -> None:
        """As `Estimator.predict`."""
        flow, variance = self.flow, self.propagator.intensity
        if not interval.dt or not flow.size:
            return super().predict(interval)
        if flow.switches:
            point = self.point.copy()
            transition = self.propagator.advance(point, interval, self.expected_sd(interval), self.covariance)
            if self.propagator.switched:
                self.point[:] = point
                return self.spread(interval, transition)
        identity = np.eye(flow.size)
        total, start = Transition(identity, identity, np.zeros(identity.shape)), 0.0
        for stop, due in flow.stages(interval):
            edges = np.linspace(start, stop, self._count(interval, start, stop) + 1)
            span = interval.dt * (edges[1] - start)
            noise = np.diag(span * variance * (flow.periods == 0))
            for fraction in edges[:-1]:
                F = identity + span * self._jacobian(interval, fraction)
                with np.errstate(all="ignore"):
                    self.point[: flow.size] += span * flow.rates(self.point)
                flow.require_finite(self.point)
                total = chain(total, Transition(F, F, noise))
            drive(self.point, flow.size, interval.path, stop)
            flow.settle(self.point)
            if (step := flow.tick(self.point, due)) is not None:
                total = chain(total, Transition(step, step, np.diag(due * variance * flow.periods)))
            start = stop
        return self.spread(interval, total)

    def _jacobian(self, interval: Interval, fraction: float) -> Array:
        """A, with the point brought to this fraction of the inputs' path, and within its bounds."""
        flow = self.flow
        states = self.point[: flow.size]
        states[:] = states.clip(flow.dae.limits[LOWER, : flow.size], flow.dae.limits[UPPER, : flow.size])
        drive(self.point, flow.size, interval.path, fraction)
        flow.settle(self.point)
        A = flow.linearised(flow.functions.jacobian, self.point)[1]
        flow.require_finite(A.sum(axis=1), "has a rate whose slope is not a finite number")
        return A

    def _count(self, interval: Interval, start: float, stop: float) -> int:
        A = interval.dt * (stop - start) * self._jacobian(interval, start)
        if np.abs(A).sum(axis=1).max() <= STABLE or (speed := np.abs(np.linalg.eigvals(A)).max()) <= STABLE:
            return 1
        fastest = self.system.states[np.argmax(np.abs(A.diagonal()))].name
        if speed > MOST_STEPS:
            cause = f"needs {speed:.3g} Euler steps for one interval. Use --method central on a stiff plant"
            raise DivergenceError(fastest, cause)
        self.events.append(Event(interval.time + interval.dt, "split", fastest, math.ceil(speed)))
        return math.ceil(speed)
