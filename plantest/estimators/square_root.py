"""The EKF with a square-root covariance, which keeps twice the digits (Carinci's thesis, section 3.2)."""

import math
from collections.abc import Sequence

import numpy as np

from plantest.arrays import Array
from plantest.estimators.admission import admit, reading_noise
from plantest.estimators.contract import Saved
from plantest.estimators.correction import restore
from plantest.estimators.ekf import AdapterFactory, Ekf
from plantest.estimators.switched import straddle_outputs
from plantest.model.system import System
from plantest.numerics.covariance import LOG_2PI, NEGLIGIBLE
from plantest.numerics.dense import DEPENDENT
from plantest.numerics.exponential import Transition
from plantest.numerics.flow import Interval
from plantest.numerics.root import Root
from plantest.numerics.straddling import straddled

REDUNDANT = 1e-13  # the share of its sd that the row's other readings must leave to one, or it is passed over


class SquareRoot(Ekf):
    """Carries S with P = S S'. `covariance` is formed from it, for bounds and adapters alone."""

    def __init__(self, system: System, *, screen: bool, adapters: Sequence[AdapterFactory]) -> None:
        super().__init__(system, screen=screen, adapters=adapters)
        self._root = np.sqrt(self.covariance)

    def spread(self, interval: Interval, transition: Transition) -> None:
        """S becomes the triangle of [F S, sqrt(Q)], by Householder reflections."""
        self.interval, self.transition = interval, transition
        with np.errstate(all="ignore"):
            wide = np.hstack([transition.whole @ self._root, Root.of(transition.noise).factor])
            variance = (wide**2).sum(axis=1) + transition.noise.diagonal()
        self.flow.require_finite(variance, "has a variance that is no longer a finite number")
        wide[variance < NEGLIGIBLE] = 0.0
        self._root = _triangle(wide)

    def correct(self, inputs: Array, readings: Array) -> None:
        """Potter's update, one reading at a time: S -= K a' / (1 + sqrt(r / s)), a = S' h, s = a' a + r."""
        flow, record, S = self.flow, self.record, self._root
        self.point[self.system.input_slice] = inputs
        flow.settle(self.point)
        if straddled(flow, "readings", self.point, P := S @ S.T):  # their errors are then correlated
            self.covariance = P
            super().correct(inputs, readings)
            self._root = _triangle(np.hstack([Root.of(self.covariance).factor, 0 * S]))
            return
        self.prior[:] = self.point
        predicted, H = flow.linearised(flow.functions.readings, self.point)
        noise = reading_noise(self.sensor_variance, predicted)
        with np.errstate(all="ignore"):
            variance = ((H @ S) ** 2).sum(axis=1) + noise
        change = np.zeros(flow.size)
        self.sensitivity[:], self.gain[:], self.whitened[:], record.log_likelihood[:] = H, 0.0, np.nan, 0.0
        for j in admit(self.system, self._memory, record, readings, predicted, variance):
            a = H[j] @ S
            s = a @ a + noise[j]
            repeats = not self.sensor_variance[j] and s < min(10 * noise[j], DEPENDENT * variance[j])
            if s > REDUNDANT**2 * variance[j] and not repeats:
                K, innovation = S @ a / s, record.innovation[j] - H[j] @ change
                S -= np.outer(K, a / (1 + math.sqrt(noise[j] / s)))
                change += K * innovation
                self.gain -= np.outer(self.gain @ H[j], K)
                self.gain[j], self.whitened[j] = K, innovation / math.sqrt(s)
                record.log_likelihood[0] -= 0.5 * (LOG_2PI + self.whitened[j] ** 2 + math.log(s))
        self.point[: flow.size] += change
        self.covariance = S @ S.T
        if restore(flow.dae, self.point, self.covariance, self.prior):
            self.raise_divergence()

    def conclude(self) -> None:
        """As the EKF's, but with the sds of derived variables from S. What an adapter adds to P goes into S."""
        flow, formed = self.flow, self.covariance.copy()
        super().conclude()
        jacobian = flow.linearised(flow.functions.reported, self.point)[1]
        with np.errstate(all="ignore"):
            self.record.sd[flow.size :] = np.linalg.norm(jacobian @ self._root, axis=1)
        straddle_outputs(flow, self.point, formed, self.record.mean, self.record.sd)
        if not np.array_equal(formed, self.covariance):
            added = Root.of(self.covariance - formed).factor
            self._root = _triangle(np.hstack([self._root, added]))

    def _arrays(self) -> Saved:
        return super()._arrays() | {"root": self._root}


def _triangle(wide: Array) -> Array:
    """The lower triangle S with S S' = wide wide'."""
    return np.ascontiguousarray(np.transpose(np.linalg.qr(wide.T, mode="r")))
