"""The error that a Kalman filter settles at, with exact sensors, constants and hidden modes allowed."""

import numpy as np

from plantest.analysis.observability import involved
from plantest.analysis.snapshot import Snapshot
from plantest.arrays import Array

EXACT = 1e-12  # an exact sensor's variance, as a share of that of its first prediction
# Doublings in each round. Starting afresh from the last round's covariance keeps digits while it falls.
ROUNDS = (0, 2, 6, 16, 32)
SETTLED, VANISHED = 1e-5, 1e-10


def covariance_after(model: Snapshot, doublings: int) -> Array:
    """The covariance 2^doublings readings after the start."""
    C, R = _inexact(model.C, model.R, model.F @ np.diag(model.start) @ model.F.T + model.Q)
    P = np.diag(model.start)
    for stage in (0, *range(doublings)):
        P = _doubled(model.F, model.Q, C, R, P, stage)[0]
    return P


def settled_covariance(model: Snapshot, lasting: Array) -> tuple[Array, Array]:
    """The covariance after a reading, in the long run and in half that time, but for the `lasting` errors.

    Those never reach a sensor, so leaving them out changes nothing else.
    """
    rest = np.eye(len(lasting)) - lasting @ lasting.T
    F, Q, C = rest @ model.F @ rest, rest @ model.Q @ rest, model.C @ rest
    P = rest @ np.diag(np.where(model.Q.diagonal() > 0, model.Q.diagonal(), model.start)) @ rest
    C, R = _inexact(C, model.R, F @ P @ F.T + Q)
    for doublings in ROUNDS:
        P, earlier, settled = _doubled(F, Q, C, R, P, doublings)
        if settled:
            break
    return P, earlier


def settled_sd(model: Snapshot, lasting: Array) -> Array:
    """Each variable's error sd in the long run: infinite if nothing limits it, and zero if it keeps falling."""
    rows = model.rows
    variance, earlier = (((rows @ P) * rows).sum(axis=1) for P in settled_covariance(model, lasting))
    vanished = (variance < 0.75 * earlier) | (variance < VANISHED * ((rows @ model.Q) * rows).sum(axis=1))
    variance = np.where(vanished, 0.0, np.maximum(variance, 0.0))
    # A hidden state that nothing moves keeps its initial error.
    frozen = ~model.A.any(axis=1) & (model.Q.diagonal() == 0)
    kept = np.where(rows[:, ~frozen].any(axis=1), np.inf, rows**2 @ model.start)
    return np.sqrt(np.where(involved(rows, lasting), kept, variance))


def _inexact(C: Array, R: Array, P: Array) -> tuple[Array, Array]:
    """The sensors that can tell something, the exact ones with a trace of noise."""
    R = np.where(R > 0, R, EXACT * ((C @ P) * C).sum(axis=1))
    return C[R > 0], R[R > 0]


def _doubled(F: Array, Q: Array, C: Array, R: Array, P: Array, doublings: int) -> tuple[Array, Array, bool]:
    """P after 2^doublings steps and after half as many, and whether it has stopped changing.

    The doubling algorithm (Anderson and Moore, Optimal Filtering), on the change D in P so that R need
    not be inverted. A step maps a change X to D + A inv(I + X J) X A'; two steps have the same form.
    """
    identity, ahead = np.eye(len(P)), F @ P @ F.T + Q
    S = C @ ahead @ C.T + np.diag(R)
    size = np.sqrt(S.diagonal())[:, None]
    weighted = np.linalg.solve(S / size / size.T, C / size) / size
    K = ahead @ weighted.T
    kept = identity - K @ C
    A, J, D = kept @ F, F.T @ C.T @ weighted @ F, kept @ ahead @ kept.T + (K * R) @ K.T - P
    earlier = D
    for _ in range(doublings):
        earlier = D
        carried, spread = np.hsplit(np.linalg.solve(identity + D @ J, np.hstack([A, D @ A.T])), 2)
        A, J, D = A @ carried, J + A.T @ J @ carried, D + A @ spread
        J, D = (J + J.T) / 2, (D + D.T) / 2
        if (
            np.abs(A).max() < SETTLED
            and (np.abs((D - earlier).diagonal()) <= SETTLED * np.abs((P + D).diagonal())).all()
        ):
            return P + D, P + D, True
    return P + D, P + earlier, False
