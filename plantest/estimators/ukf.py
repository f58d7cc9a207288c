"""The unscented Kalman filter (Julier and Uhlmann, "Unscented filtering and nonlinear estimation")."""

import warnings
from collections.abc import Callable, Sequence

import numpy as np

from plantest.arrays import Array
from plantest.errors import InputError, PlantestWarning
from plantest.estimators.admission import admit, reading_noise
from plantest.estimators.contract import Event, Saved
from plantest.estimators.correction import restore
from plantest.estimators.ekf import AdapterFactory, Ekf
from plantest.model.system import System
from plantest.numerics.algebraic import LOWER, UPPER
from plantest.numerics.covariance import correct
from plantest.numerics.ensemble import advance_all, read_all, settle_all
from plantest.numerics.exponential import Transition
from plantest.numerics.flow import Interval, held
from plantest.numerics.root import Root
from plantest.numerics.straddling import Fit, straddled

MOST_STATES = 1000
KURTOSIS = 3.0  # of a Gaussian; sigma points at its root, in sds, match the fourth moment
NEAREST = 0.2  # sds; points that bounds keep nearer than this would show rounding, not curvature
ROOM = 0.9  # of the way to a bound, where the equations may be singular
FINER = 0.01  # than the EKF's integration, whose errors would pass for curvature
CURVED = 0.25  # the residual's share of a predicted variance from which the fit is put to the test
# The logarithms of variance ratios above the first are summed over the rows. The sigma points go at the second.
HARMLESS, DAMNING = np.log(8.0), np.log(1e3)


class Ukf(Ekf):
    """Each transform is written as the linear fit that it implies, so the algebra is that of the EKF.

    Algebraic variables are solved anew at each sigma point. The process noise is spread along the mean's path.

    Across a kink the residual does not vanish with the error. Where one side of the kink amplifies errors, each
    new Gaussian refills that side, and the variance feeds on itself. Then the filter goes on with the tangent.
    """

    def __init__(self, system: System, *, screen: bool, adapters: Sequence[AdapterFactory]) -> None:
        if (count := len(system.states)) > MOST_STATES:
            raise InputError(
                f"The plant is too large for the unscented filter: its {count:,} states and tracked parameters "
                f"need {2 * count + 1:,} integrations for each row. It takes {MOST_STATES:,} at most. "
                "Use --method central or distributed."
            )
        super().__init__(system, screen=screen, adapters=adapters)
        self._invented = 0.0  # the running sum that is held against DAMNING

    def predict(self, interval: Interval) -> None:
        """As `Estimator.predict`."""
        if self._invented >= DAMNING:
            return super().predict(interval)
        flow, origin, sd = self.flow, self.point.copy(), self.expected_sd(interval)
        tangent = self.propagator.advance(self.point, interval, sd, self.covariance)
        if not interval.dt or not flow.size or self.propagator.switched:
            return self.spread(interval, tangent)

        def moved(points: Array) -> Array:
            advance_all(flow, points, interval, FINER * sd)
            return points[:, : flow.size]

        fit = self._transform(moved, origin, self.point[: flow.size], tangent.whole, self.covariance)
        if self._inflates_variance(fit, origin, interval, tangent.noise, sd):
            return self.spread(interval, tangent)
        self.spread(interval, Transition(fit.slope, tangent.late, tangent.noise + fit.residual))
        centre = self.point.copy()
        self.point[: flow.size] = fit.mean
        return self._restore(centre)

    def correct(self, inputs: Array, readings: Array) -> None:
        """The Kalman update with the fit of the readings, whose residual adds to the sensors' noise."""
        flow, record, sensors = self.flow, self.record, self.flow.functions.readings
        self.point[self.system.input_slice] = inputs
        flow.settle(self.point)
        if straddled(flow, "readings", self.point, self.covariance):
            return super().correct(inputs, readings)  # a jump may lie between the sigma points
        self.prior[:] = self.point
        predicted, H, R = self._transform(
            lambda points: read_all(flow, sensors, points)[0],
            self.point,
            *flow.linearised(sensors, self.point),
            self.covariance,
        )
        with np.errstate(all="ignore"):
            R += np.diag(reading_noise(self.sensor_variance, predicted))
            variance = (H @ self.covariance * H).sum(axis=1).clip(0) + R.diagonal()
        used = admit(self.system, self._memory, record, readings, predicted, variance)
        self.sensitivity[:], self.gain[:], self.whitened[:], record.log_likelihood[:] = H, 0.0, np.nan, 0.0
        if len(used):
            innovation, R = record.innovation[used], R[np.ix_(used, used)]
            self.gain[used], record.log_likelihood[:] = correct(
                self.point, self.covariance, H[used], R, innovation, 1.0
            )
            self.whitened[used] = innovation
        return self._restore(self.prior)

    def save(self) -> Saved:
        """As `Estimator.save`."""
        return super().save() | ({"invented": np.array(self._invented)} if self._invented else {})

    def load(self, saved: Saved) -> None:
        """As `Estimator.load`."""
        super().load(saved)
        self._invented = float(saved.get("invented", 0.0))

    def _inflates_variance(
        self, fit: Fit, origin: Array, interval: Interval, noise: Array, sd: Array
    ) -> bool:
        """Whether, row after row, two transforms in turn give far more variance than one over both intervals."""
        flow, P, size = self.flow, self.covariance, self.flow.size
        halfway, ratios = fit.slope @ P @ fit.slope.T + fit.residual, np.ones(1)
        later = Interval(interval.time + interval.dt, interval.dt, held(interval.path[-1]))

        def variance(point: Array, covariance: Array, *intervals: Interval) -> Array:
            def moved(points: Array) -> Array:
                for step in intervals:
                    advance_all(flow, points, step, FINER * sd)
                return points[:, :size]

            _, F, residual = self._transform(moved, point, point[:size], 0 * P, covariance)
            return (F @ covariance * F).sum(axis=1) + residual.diagonal()

        if (fit.residual.diagonal() > CURVED * (halfway + noise).diagonal()).any():
            redrawn = self.point.copy()
            redrawn[:size] = fit.mean.clip(*flow.dae.limits[[LOWER, UPPER], :size])
            once = variance(origin, P, interval, later) + self.propagator.intensity * interval.dt
            with np.errstate(all="ignore"):
                ratios = np.nan_to_num(variance(redrawn, halfway, later) / (once + 0.1 * P.diagonal()))
        self._invented = max(self._invented + np.log(max(ratios.max(), 1.0)) - HARMLESS, 0.0)
        if self._invented < DAMNING:
            return False
        name = self.system.states[ratios.argmax()].name
        self.events.append(Event(later.time, "tangent", name))
        warnings.warn(
            f"The unscented filter's variance of {name} feeds on itself, as it can at a kink such as fmin within "
            f"the error bars. From {later.time:.6g} after the first row it predicts as the EKF does. "
            "On a small plant, --method particle may do better than either.",
            PlantestWarning,
            stacklevel=2,
        )
        return True

    def _transform(
        self, function: Callable[[Array], Array], point: Array, value: Array, tangent: Array, P: Array
    ) -> Fit:
        """The unscented transform of a function that has this value and Jacobian at the point.

        Along each column of the covariance's root, g is fitted by d t + b t^2. The mean moves by m = sum b,
        and the residual is 3 sum b b' - m m'. That is Julier's choice kappa = 3 - n for up to three states;
        beyond, m m' is weighted by 3 / n, which keeps the residual positive. Points are drawn in to stay
        within bounds, and where there is no room, or the model fails, the tangent stands in.
        """
        size, limits = self.flow.size, self.flow.dae.limits
        if not np.isfinite(P).all():
            self.raise_divergence()
        root = Root.of(P)
        L, count = root.factor, len(root.pivots)
        room = np.minimum(point - limits[LOWER], limits[UPPER] - point)[:size, None]
        with np.errstate(all="ignore"):
            reach = np.where(L != 0, ROOM * room / np.abs(L), np.inf).min(axis=0, initial=KURTOSIS**0.5)
            reach[reach < NEAREST] = np.nan
            points = np.tile(point, (2 * count + 1, 1))
            points[1:, :size] += np.vstack([(L * reach).T, -(L * reach).T])
            settle_all(self.flow.dae, points)
            values = function(points).T
            centre, ahead, behind = values[:, :1], values[:, 1 : count + 1], values[:, count + 1 :]
            excess = (ahead - behind) / (2 * reach) - tangent @ L
            bend = (ahead - centre + (behind - centre)) / (2 * reach**2)
        failed = ~np.isfinite(excess + bend)
        excess[failed] = bend[failed] = 0.0
        shift = bend.sum(axis=1)
        residual = KURTOSIS * (bend @ bend.T - np.outer(shift, shift) / max(count, KURTOSIS))
        return Fit(value + shift, tangent + root.slope(excess), residual)

    def _restore(self, before: Array) -> None:
        if restore(self.flow.dae, self.point, self.covariance, before):
            self.raise_divergence()
