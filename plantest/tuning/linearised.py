"""A running EKF as autocovariance least squares sees it."""

from dataclasses import replace
from itertools import accumulate

import numpy as np
from numpy.polynomial.legendre import leggauss

from plantest.arrays import Array
from plantest.estimators.ekf import Ekf
from plantest.numerics.exponential import TERMS, doublings_for
from plantest.tuning.sensitivity import LONGEST_CYCLE, ErrorModel, doubled

LONGEST_STAND_IN = 1.25  # usual intervals
NODES, WEIGHTS = (np.array(leggauss(4)) + np.array([[1], [0]])) / 2  # from 0 to 1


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
    A = flow.linearised(flow.functions.jacobian, ekf.propagator.middle)[1]
    scale = np.sqrt(np.maximum(np.diag(P), 1e-18 * np.diag(P).max(initial=0.0) or 1.0))
    Q_by_level = _noise_by_level(
        A, shares[:, :states], dt, doublings_for(pattern, A[tuple(pattern)], scale, dt)
    )
    R, R_by_level = np.diag(ekf.sensor_variance), shares[:, states:, None] * np.eye(len(ekf.sensor_variance))
    H = np.nan_to_num(ekf.sensitivity)
    model = ErrorModel(F[None], H, Q[None], R, P, Q_by_level[None], R_by_level, ekf.gain_factor)
    return _periodic(model, ekf, shares, dt) if flow.periods.max(initial=0.0) > 1.5 * dt else model


def _noise_by_level(jacobian: Array, shares: Array, dt: float, doublings: int) -> Array:
    """The integral of exp(A s) diag(share) exp(A s)' over dt, for each row of `shares`.

    Gauss's rule over a short step gives a factor Z of each source's noise Z Z', and twice the step has the factor
    [Z, F Z]. That is far cheaper than doubling the covariances themselves, until the factors are as wide as they.
    """
    size, step, sources = jacobian.shape[1], dt / 2.0**doublings, np.flatnonzero(shares.any(axis=0))
    A, identity = np.vstack([jacobian * step, np.zeros((size - len(jacobian), size))]), np.eye(size)
    terms = np.array(list(accumulate(range(1, TERMS + 2), lambda term, k: term @ A / k, initial=identity)))
    at_nodes = np.sqrt(step * WEIGHTS)[:, None] * NODES[:, None] ** np.arange(len(terms))
    Z = np.tensordot(at_nodes, terms[:, :, sources], 1).transpose(2, 0, 1)  # transposed, by source
    E, later = terms[1:].sum(axis=0), []  # F - I keeps slow modes accurate through many doublings
    for _ in range(doublings):
        F, E = identity + E, 2 * E + E @ E
        if 2 * Z.size > len(shares) * size**2 or not Z.size:
            later.append(F)
        else:
            Z = np.concatenate([Z, (Z.reshape(-1, size) @ F.T).reshape(Z.shape)], axis=1)
    Q = np.zeros((len(shares), size, size))
    for level in np.flatnonzero(shares.any(axis=1)):
        own = np.flatnonzero(shares[level, sources])
        factor = (Z[own] * np.sqrt(shares[level, sources[own], None, None])).reshape(-1, size)
        Q[level] = doubled(later, factor.T @ factor)
    return Q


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
