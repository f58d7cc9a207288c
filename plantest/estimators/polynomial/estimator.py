"""The polynomial extended Kalman filter, for small discrete-time plants.

Germani, Manes and Palumbo, "Polynomial extended Kalman filter".
"""

import math
from dataclasses import asdict

import numpy as np

from plantest.arrays import Array
from plantest.errors import DivergenceError, InputError
from plantest.estimators.contract import USED, Estimator, Saved, prefixed, under
from plantest.estimators.correction import describe
from plantest.estimators.polynomial.carleman import Powers
from plantest.estimators.polynomial.lifted import Lifted
from plantest.estimators.screening import fresh_memory, judge
from plantest.model.system import System
from plantest.numerics.covariance import correct
from plantest.numerics.flow import Flow, Interval
from plantest.numerics.runge_kutta import drive

MOST_POWERS = 200


class Polynomial(Estimator):
    """A Kalman filter of all products of up to `order` states, which reads such products of the readings."""

    def __init__(self, system: System, order: int, prior: str, screen: bool) -> None:
        _require_suitable(system, order)
        super().__init__(system)
        self._flow, self._model = Flow(system), Lifted(system, order, prior)
        self._powers = self._model.prior
        self._point = system.point()
        self._given = self._point[len(system.states) :]
        self._memory = fresh_memory(len(system.sensors), screen)

    def predict(self, interval: Interval) -> None:
        """Take a step for each period that ends in the interval."""
        for fraction, due in self._flow.stages(interval):
            if due.any():
                drive(self._point, len(due), interval.path, fraction)
                with np.errstate(all="ignore"):
                    self._keep(self._model.predict(self._powers, self._given))

    def update(self, inputs: Array, readings: Array) -> None:
        """Correct with the powers of the readings that pass the screen."""
        record, flow = self.record, self._flow
        self._given[: len(inputs)] = inputs
        after, record.innovation[:], S = self._corrected(readings)
        record.innovation_sd[:] = np.sqrt(np.diag(S).clip(0))
        judge(self._memory, readings, record.innovation, record.innovation_sd, record.verdict)
        used = record.verdict == USED
        if (np.isfinite(readings) & ~used).any():
            after = self._corrected(np.where(used, readings, np.nan))[0]
        self._keep(after)
        record.log_likelihood[:] = _log_density(record.innovation[used], S[np.ix_(used, used)])
        self._point[: flow.size], covariance = self._model.estimate(after)
        describe(flow.dae, flow.functions.reported, self._point, covariance, record.mean, record.sd)

    def save(self) -> Saved:
        """As `Estimator.save`."""
        return prefixed("powers", asdict(self._powers)) | {"screen": self._memory.copy()}

    def load(self, saved: Saved) -> None:
        """As `Estimator.load`."""
        self._powers = Powers(**{name: array.copy() for name, array in under("powers", saved).items()})
        self._memory[...] = saved["screen"]

    def _corrected(self, readings: Array) -> tuple[Powers, Array, Array]:
        with np.errstate(all="ignore"):
            after, innovation, S = self._model.correct(self._powers, self._given, readings)
        for k in np.flatnonzero(np.isfinite(readings) & ~np.isfinite(innovation + np.diag(S)))[:1]:
            sensor = self.system.sensors[k]
            raise DivergenceError(
                sensor.measures or sensor.tag, f"has no finite Taylor series for {sensor.tag}"
            )
        return after, innovation, S

    def _keep(self, powers: Powers) -> None:
        self._flow.require_finite(powers.centre)
        self._flow.require_finite(np.diag(powers.covariance)[1:], "has a variance that is no longer finite")
        self._powers = powers


def _log_density(innovation: Array, S: Array) -> float:
    """Of a Gaussian, passing over exact readings that repeat others, as the EKF does."""
    size = len(innovation)
    return (
        correct(np.zeros(size), S, np.eye(size), np.zeros((size, size)), innovation, 0.0)[1] if size else 0.0
    )


def _require_suitable(system: System, order: int) -> None:
    if order not in (2, 3):
        raise InputError(f"The polynomial filter's order must be 2 or 3, not {order}.")
    most = max(count for count in range(MOST_POWERS) if math.comb(count + order, order) <= MOST_POWERS)
    for count, what in (
        (len(system.states), "states and tracked parameters"),
        (len(system.sensors), "sensors"),
    ):
        if count > most:
            raise InputError(
                f"The plant is too large for the polynomial filter of order {order}: its {count} {what} have "
                f"{math.comb(count + order, order) - 1:,} products, and the work of a step grows with the "
                f"cube of that number. It takes {most} at most. Use --method central or ukf."
            )
    states = [state for state in system.states if state.kind == "state"]
    if not states or not all(0 < state.period == states[0].period for state in states):
        odd = next((state for state in states if not 0 < state.period == states[0].period), None)
        cause = "has no states" if odd is None else f"has the unit {odd.owner}, which does not"
        raise InputError(
            "The polynomial filter needs units that run in discrete time with one period, as in "
            f"Unit(name, period=1). This plant {cause}. Use --method central or ukf."
        )
    if system.algebraics:
        raise InputError(
            f"The polynomial filter needs explicit equations, but {system.algebraics[0].name} is given by an "
            "implicit one. Declare it as an output, or use --method central or ukf."
        )
