"""The Kalman filter once its gain has settled."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from plantest.arrays import Array
from plantest.errors import InputError
from plantest.linear import checks
from plantest.linear.bucy import kalman_bucy
from plantest.linear.correction import corrected
from plantest.linear.estimate import LinearEstimate
from plantest.linear.kalman import kalman_filter
from plantest.linear.modes import hidden_mode
from plantest.linear.observer import Observer
from plantest.linear.record import Table
from plantest.linear.riccati import solve_riccati
from plantest.linear.system import LinearSystem, SystemLike, noise_of


@dataclass(frozen=True, eq=False)
class StationaryFilter:
    """The limits of the Kalman filter. In continuous time the filter and predictor forms are the same.

    `gain` corrects the present state, and `covariance` is the error after it. `predictor_gain` is A `gain`,
    which corrects the next state, and `predicted_covariance` is the error before the readings.
    """

    system: LinearSystem
    gain: Array
    covariance: Array
    predictor_gain: Array
    predicted_covariance: Array

    @property
    def observer(self) -> Observer:
        """The predictor form, as an observer: for its poles, or to close a loop."""
        return Observer(self.system, self.predictor_gain)

    def run(self, data: Table, initial: ArrayLike | None = None) -> LinearEstimate:
        """Filter `data` with the fixed gain."""
        if self.system.dt is None:
            return kalman_bucy(self.system, data, initial, covariance=self.covariance)
        return kalman_filter(self.system, data, initial, covariance=self.predicted_covariance, gain=self.gain)


def stationary_filter(system: SystemLike) -> StationaryFilter:
    """Solve the algebraic Riccati equation (Chisci, "Stima dello stato di un sistema dinamico", 7.6 and 7.7).

    A continuous system gives the stationary Kalman-Bucy filter. For sampled readings, discretise it first.
    """
    system = LinearSystem.of(system)
    Q, R = noise_of(system)
    discrete = system.dt is not None
    if not system.outputs:
        raise InputError("The system has no outputs, so there is nothing to filter.")
    if not discrete:
        checks.require_definite("R", R, "since the system is continuous. Discretise it to use exact sensors")
    solution = solve_riccati(system.A, system.C, Q, R, discrete)
    if solution is None:
        cause = hidden_mode(system) or (
            "its gain does not settle on one that makes the error decay. Give process noise to each state that "
            "is constant or oscillates without damping, and some noise to exact sensors that repeat each other"
        )
        raise InputError(f"The system has no stationary filter: {cause}.")
    P, gain = solution
    if discrete:
        return StationaryFilter(system, gain, corrected(P, system.C, R, gain), system.A @ gain, P)
    return StationaryFilter(system, gain, P, gain, P)
