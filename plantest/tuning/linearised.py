"""A running EKF as autocovariance least squares sees it."""

from dataclasses import replace

import numpy as np

from plantest.arrays import Array
from plantest.estimators.ekf import Ekf
from plantest.numerics.exponential import TERMS, discretise
from plantest.tuning.sensitivity import LONGEST_CYCLE, ErrorModel

LONGEST_STAND_IN = 1.25  # usual intervals


def variances_of(ekf: Ekf) -> Array:
    """The filter's sources of noise: each state's intensity, then each sensor's variance."""
    return np.concatenate([ekf.propagator.noise**2, ekf.sensor_variance])


def usual_interval(times: Array) -> float:
    """The median time between these rows, or zero if there is only one."""
    return float(np.median(np.diff(times))) if len(times) > 1 else 0.0


def error_model(ekf: Ekf, shares: Array, dt: float) -> ErrorModel | None:
    """The filter's error over steps of `dt`, about its last row; None if that row ended a longer gap.

    `shares` has a row for each level, over the sources in `variances_of`. Whatever it leaves out is known,
    as is the noise of a part's inlet errors.
    """
    if not 0 < ekf.interval.dt <= LONGEST_STAND_IN * dt:
        return None
    states, flow = len(ekf.system.states), ekf.flow
    F, Q = _repeated(*ekf.error_step(), round(dt / ekf.interval.dt))
    P = F @ ekf.own_covariance() @ F.T + Q

    pattern = flow.functions.jacobian.pattern
    entries = flow.linearised(flow.functions.jacobian, ekf.propagator.middle)[1][tuple(pattern)]
    scale = np.sqrt(np.maximum(np.diag(P), 1e-18 * np.diag(P).max(initial=0.0) or 1.0))
    Q_by_level = np.zeros((len(shares), *Q.shape))
    for level in np.flatnonzero(shares[:, :states].any(axis=1)):
        intensity = np.concatenate([shares[level, :states], np.zeros(flow.size - states)])
        Q_by_level[level] = discretise(pattern, entries, intensity, dt, scale, TERMS)[2]
    R, R_by_level = np.diag(ekf.sensor_variance), shares[:, states:, None] * np.eye(len(ekf.sensor_variance))
    H = np.nan_to_num(ekf.sensitivity)
    model = ErrorModel(F[None], H, Q[None], R, P, Q_by_level[None], R_by_level, ekf.gain_factor)
    return _periodic(model, ekf, shares, dt) if flow.periods.max(initial=0.0) > 1.5 * dt else model


def _periodic(model: ErrorModel, ekf: Ekf, shares: Array, dt: float) -> ErrorModel:
    """The steps of one period of discrete-time states that stand still for several rows, and then move."""
    flow, discrete = ekf.flow, np.flatnonzero(ekf.flow.periods)
    spacing = np.clip(np.round(flow.periods[discrete] / dt), 1, LONGEST_CYCLE).astype(int)
    update = flow.linearised(flow.functions.updates, ekf.point)[1]
    still = np.ones(flow.size)
    still[discrete] = 0.0
    between = still[:, None] * model.F[0] + np.diag(1 - still)
    noise = np.concatenate([model.Q, model.Q_by_level[0]]) * np.outer(still, still)
    intensity = np.vstack([variances_of(ekf), shares])
    F, Q = [], []
    for row in range(1, spacing.max() + 1):
        due, step = discrete[row % spacing == 0], np.eye(flow.size)
        step[due] = update[due]
        F.append(step @ between)
        Q.append(step @ noise @ step.T)
        Q[-1][:, due, due] += intensity[:, due] * np.maximum(flow.periods[due], dt)
    return replace(model, F=np.array(F), Q=np.array(Q)[:, 0], Q_by_level=np.array(Q)[:, 1:])


def _repeated(F: Array, Q: Array, times: int) -> tuple[Array, Array]:
    """The transition and noise of so many like steps."""
    if times <= 1:
        return F, Q.copy()
    whole, noise = _repeated(F @ F, F @ Q @ F.T + Q, times // 2)
    return (F @ whole, F @ noise @ F.T + Q) if times % 2 else (whole, noise)
