"""What a set of readings does to an error covariance."""

import numpy as np

from plantest.arrays import Array


def optimal_gain(P: Array, C: Array, R: Array) -> Array:
    """P C' S^-1 with S = C P C' + R. A reading that is known exactly in advance gets no weight."""
    S = C @ P @ C.T + R
    spread = np.sqrt(np.diag(S).clip(0))
    spread[spread == 0] = 1.0
    units = np.outer(spread, spread)
    return P @ C.T @ (np.linalg.pinv(S / units, rcond=1e-13, hermitian=True) / units)


def corrected(P: Array, C: Array, R: Array, gain: Array) -> Array:
    """(I - K C) P (I - K C)' + K R K': Joseph's form, which is right for any gain K."""
    kept = np.eye(len(P)) - gain @ C
    P = kept @ P @ kept.T + gain @ R @ gain.T
    return (P + P.T) / 2
