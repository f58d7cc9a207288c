"""Switches whose jump is lost in the noise, such as the seam of a correlation whose pieces nearly meet.

A jump d in a state's rate changes its variance at a rate of at most about d times its sd. The noise adds its square.
"""

import numpy as np

from plantest.arrays import Array
from plantest.model.switches import FREE
from plantest.numerics.algebraic import LOWER, UPPER, solve_algebraic
from plantest.numerics.calls import call
from plantest.numerics.flow import Flow
from plantest.numerics.switching import STAIRCASE, Held

FAINT = 0.05  # of what the noise adds
NEWTON_STEPS = 3


def all_faint(flow: Flow, near: np.ndarray, ends: tuple[Array, Array], noise: Array, sd: Array) -> bool:
    """Whether the tangent serves in spite of these switches. Each is tried an sd to either side of the path's ends."""
    assert flow.held is not None
    n, signs = flow.dae.states, np.where(np.arange(flow.size) % 3, 1.0, -1.0)
    for switch in np.flatnonzero(near).tolist():
        if flow.held.kinds[switch, 0] == STAIRCASE:
            return False
        for end in ends:
            for side in (signs, -signs):
                jump = _jump(flow.held, switch, end, side * sd)
                # No jump at all means that another switch hides this one here, and perhaps only here.
                if not (jump.any() and (jump * sd[:n] <= FAINT * noise**2).all()):
                    return False
    return True


def _jump(held: Held, switch: int, point: Array, error: Array) -> Array:
    """The size of the jump in each rate, where the surface is nearest to the point with this error. NaN on failure."""
    n, m, size, (rows, columns) = held.dae.states, len(held.kinds), len(error), held.pattern
    here, results = np.concatenate([point, np.full(m, FREE), np.zeros(m)]), np.empty((2, n + m + len(rows)))
    mine, limits = (rows == switch) & (columns < size), held.dae.limits[:, :size]
    moved, weights = columns[mine], error[columns[mine]] ** 2
    here[:size] = (here[:size] + error).clip(limits[LOWER], limits[UPPER])
    with np.errstate(all="ignore"):
        for _ in range(NEWTON_STEPS):
            solve_algebraic(held.dae, here)
            call(held.dae.rates, here, results[0])
            slopes = results[0, n + m :][mine]
            here[moved] -= results[0, n + switch] * slopes * weights / (slopes**2 @ weights)
        for level, result in zip((-1.0, 0.0), results, strict=True):
            here[len(point) + switch] = level
            if solve_algebraic(held.dae, here) >= 0:
                return np.full(n, np.nan)
            call(held.dae.rates, here, result)
        return np.abs(results[1, :n] - results[0, :n])
