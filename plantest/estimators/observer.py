"""An observer of a flowsheet: a copy of the plant, pulled towards the readings by a gain designed in advance."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from plantest.arrays import Array
from plantest.errors import InputError
from plantest.estimators.contract import USED, Saved
from plantest.estimators.correction import restore
from plantest.estimators.ekf import Ekf
from plantest.linear.correction import corrected, optimal_gain
from plantest.linear.observer import luenberger
from plantest.linear.placement import checked_poles
from plantest.linear.stationary import stationary_filter
from plantest.linear.system import LinearSystem, noise_of
from plantest.model.system import System

SAME_INTERVAL = 0.1  # intervals that differ by less than this share use one gain


class FixedGain(Ekf):
    """x += K (y - h(x)), where K gives the linear `model` the `poles`, or is its stationary Kalman gain.

    A gain suits one sampling interval, so each new length of interval gets its own. The first row has no
    interval, and takes the Kalman gain of the prior. The covariance plays no part in the gain: it is carried
    in Joseph's form, which holds for any gain, so that the error bars show what this one costs.
    """

    def __init__(self, system: System, model: LinearSystem, poles: Sequence[complex], screen: bool) -> None:
        super().__init__(system, screen=screen, gain_factor=0.0)
        self._poles = checked_poles(poles, model.dt is not None)
        # A state that is known and never moves, such as a hold-up under perfect control, needs no gain.
        moves = (model.A - (np.eye(len(model.A)) if model.dt else 0.0)).any(axis=1) | model.B.any(axis=1)
        self._free = moves | np.array([state.sd > 0 or state.noise > 0 for state in system.states])
        among, (Q, R) = np.ix_(self._free, self._free), noise_of(model)
        if not self._free.any():
            raise InputError("Every state is constant and known exactly, so there is no gain to design.")
        names = list(compress(model.states, self._free))
        C = model.C[:, self._free]
        self._model = LinearSystem(model.A[among], C=C, dt=model.dt, Q=Q[among], R=R, states=names)
        self._gains: dict[float, Array] = {}

    def correct(self, inputs: Array, readings: Array) -> None:
        """Screen the readings as the EKF does, and apply the columns of the gain for those that pass."""
        super().correct(inputs, readings)
        used = self.record.verdict == USED
        if not used.any():
            return
        H, R, before = self.sensitivity[used], np.diag(self.sensor_variance[used]), self.point.copy()
        dt = self.interval.dt
        K = self._gain_for(dt)[:, used] if dt else optimal_gain(self.covariance, H, R)
        with np.errstate(all="ignore"):
            self.point[: len(K)] += K @ self.record.innovation[used]
            self.covariance[:] = corrected(self.covariance, H, R, K)
        if restore(self.flow.dae, self.point, self.covariance, before):
            self.raise_divergence()

    def save(self) -> Saved:
        """As `Estimator.save`."""
        return super().save() | {"intervals": np.array(list(self._gains))}

    def load(self, saved: Saved) -> None:
        """As `Estimator.load`."""
        super().load(saved)
        known = self._gains
        self._gains = {
            dt: known[dt] if dt in known else self._design(dt) for dt in saved["intervals"].tolist()
        }

    def _gain_for(self, dt: float) -> Array:
        for interval, gain in self._gains.items():
            if abs(dt - interval) < SAME_INTERVAL * interval:
                return gain
        self._gains[dt] = self._design(dt)
        return self._gains[dt]

    def _design(self, dt: float) -> Array:
        model = self._model
        if model.dt is None:
            step, poles = model.discretise(dt), np.exp(self._poles * dt)
        else:
            count = max(1, round(dt / model.dt))
            step, poles = _repeated(model, count), self._poles**count
        gain = np.zeros(self.gain.T.shape)
        try:
            if len(poles):
                # The row's readings are used, so the error moves by (I - K C) A: a predictor that reads C A.
                gain[self._free] = luenberger(replace(step, C=step.C @ step.A), poles).gain
            else:
                gain[self._free] = stationary_filter(step).gain
        except InputError as error:
            raise InputError(
                f"{error} (A mode is given as its factor over one sample, {dt:g} long.)"
            ) from None
        return gain


def _repeated(model: LinearSystem, count: int) -> LinearSystem:
    """`count` steps of a discrete system as one."""
    A, Q = model.A, noise_of(model)[0]
    total = np.zeros(A.shape)
    for _ in range(count):
        total = A @ total @ A.T + Q
    return replace(model, A=np.linalg.matrix_power(A, count), Q=total)
