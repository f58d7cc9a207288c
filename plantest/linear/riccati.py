"""The algebraic Riccati equation of the Kalman filter."""

import numpy as np
from scipy.linalg import solve_continuous_are, solve_discrete_are

from plantest.arrays import Array
from plantest.linear.correction import optimal_gain
from plantest.linear.modes import lasting


def solve_riccati(A: Array, C: Array, Q: Array, R: Array, discrete: bool) -> tuple[Array, Array] | None:
    """The stabilising solution P and its filter gain, or None if there is none.

    Discrete: P = A P A' + Q - A P C' (C P C' + R)^-1 C P A'. Continuous: 0 = A P + P A' + Q - P C' R^-1 C P.
    """
    # The solvers lose digits when the noise is far from 1 in size, or the sensors differ in theirs.
    level = np.abs(Q).max() or 1.0
    spread = np.sqrt(np.diag(R) / level + (np.diag(C @ Q @ C.T) / level if discrete else 0.0))
    spread[spread == 0] = 1.0
    solve = solve_discrete_are if discrete else solve_continuous_are
    try:
        P = level * solve(A.T, C.T / spread, Q / level, R / level / np.outer(spread, spread))
        gain = optimal_gain(P, C, R) if discrete else np.linalg.solve(R, C @ P).T
        settles = len(lasting(A - (A @ gain if discrete else gain) @ C, discrete)) == 0
    except (ValueError, np.linalg.LinAlgError):
        return None
    return (P, gain) if settles else None
