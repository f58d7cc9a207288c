"""The Kalman-Bucy filter, for readings that arrive without pause."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm

from plantest.arrays import Array
from plantest.errors import InputError
from plantest.linear import checks
from plantest.linear.estimate import LinearEstimate
from plantest.linear.record import Record, Table, require_complete
from plantest.linear.sampling import balance, halvings
from plantest.linear.system import LinearSystem, SystemLike, forcing_of, noise_of, offset_of, start_of


def kalman_bucy(
    system: SystemLike, data: Table, initial: ArrayLike | None = None, *, covariance: ArrayLike
) -> LinearEstimate:
    """Filter the readings in `data`, joined by straight lines, with R as the intensity of their noise.

        dx/dt = A x + B u + K (y - C x - D u),  K = P C' R^-1,  dP/dt = A P + P A' + Q - K R K'

    (Kalman and Bucy, "New results in linear filtering and prediction theory".) Both equations are solved in
    closed form, so stiffness and long intervals cost no accuracy.
    """
    system = LinearSystem.of(system)
    if system.dt is not None:
        raise InputError("The Kalman-Bucy filter needs a continuous system. Use kalman_filter for this one.")
    Q, R = noise_of(system)
    checks.require_definite("R", R, "for the Kalman-Bucy filter. Use kalman_filter for exact sensors")
    record = Record.of(system, data)
    require_complete(record.readings, system.outputs, "use kalman_filter when readings are absent")
    readings = record.readings - offset_of(system, record.inputs)
    weight = np.linalg.solve(R, system.C).T
    hamiltonian = np.block([[-system.A.T, weight @ system.C], [Q, system.A]])
    span_of = lru_cache(maxsize=32)(lambda interval: _span(hamiltonian, interval))
    drive = np.hstack([-readings @ weight.T, forcing_of(system, record.inputs)])
    means, spreads = [start_of(system, initial)], [checks.covariance("covariance", covariance, len(Q))]
    for row, interval in enumerate(record.intervals()):
        slope = np.r_[weight @ (readings[row] - readings[row + 1]) / interval, np.zeros(len(Q))]
        mean, spread = span_of(interval).carry(means[-1], spreads[-1], np.r_[drive[row], slope])
        means.append(mean)
        spreads.append(spread)
    estimates, P = record.frame(means, system.states), np.array(spreads)
    innovations = record.frame(readings - np.array(means) @ system.C.T, system.outputs)
    return LinearEstimate(estimates, P, estimates, P, P @ weight, innovations, np.tile(R, (len(P), 1, 1)))


@dataclass(frozen=True, eq=False)
class _Span:
    """The filter over an interval: gather information (G, eta) about its start, then move by (F, b, W).

    `eta` and `b` are matrices that multiply the drive: its value at the start, then its slope. Spans join
    as in Sarkka and Garcia-Fernandez, "Temporal parallelization of Bayesian smoothers".
    """

    F: Array
    b: Array
    W: Array
    eta: Array
    G: Array

    def carry(self, x: Array, P: Array, drive: Array) -> tuple[Array, Array]:
        moved = np.linalg.solve(np.eye(len(P)) + self.G @ P, self.F.T).T
        spread = moved @ P @ self.F.T + self.W
        return moved @ (x + P @ self.eta @ drive) + self.b @ drive, (spread + spread.T) / 2

    def then(self, later: "_Span") -> "_Span":
        M = np.linalg.inv(np.eye(len(self.F)) + self.W @ later.G)
        return _Span(
            F=later.F @ M @ self.F,
            b=later.F @ M @ (self.b + self.W @ later.eta) + later.b,
            W=later.F @ M @ self.W @ later.F.T + later.W,
            eta=(M @ self.F).T @ (later.eta - later.G @ self.b) + self.eta,
            G=(M @ self.F).T @ later.G @ self.F + self.G,
        )


def _span(hamiltonian: Array, interval: float) -> _Span:
    """Take the exponential over an interval too short for it to overflow, and double that."""
    size, n = len(hamiltonian), len(hamiltonian) // 2
    balanced, scale = balance(hamiltonian)
    count = halvings(balanced, interval)
    h = interval / 2**count
    ramp = np.eye(3 * size, k=size)
    ramp[:size, :size] = balanced * h
    flow = scale[:, None] * expm(ramp)[:size] / np.r_[scale, scale / h, scale / h**2]
    F = np.linalg.inv(flow[:n, :n]).T
    W = flow[n:, :n] @ F.T
    span = _Span(F, flow[n:, size:] - W @ flow[:n, size:], W, -F.T @ flow[:n, size:], F.T @ flow[:n, n:size])
    for _ in range(count):
        delay = np.eye(2 * size) + h * np.eye(2 * size, k=size)
        span = span.then(replace(span, b=span.b @ delay, eta=span.eta @ delay))
        h *= 2
    return span
