"""One step along a `field`, with its error. The surfaces are integrated beside the states."""

import numpy as np

from plantest.arrays import Array
from plantest.numerics.algebraic import TYPICAL
from plantest.numerics.dense import copy_into, inverse
from plantest.numerics.jit import borrowing, kernel
from plantest.numerics.runge_kutta import ERROR, NODES, WEIGHTS
from plantest.numerics.sliding import Motion, field

COLUMNS = 6  # of the extrapolation, and so its order
CHANGE, MISS = range(2)  # the rows of a step's outcome


@borrowing
def explicit_step(
    motion: Motion, point: Array, now: float, step: float, slopes: Array, trial: Array, outcome: Array
) -> bool:
    """Dormand and Prince's, from the field `slopes[0]`. Leaves the end in `trial`, and its field in `slopes[6]`."""
    n, span = motion.dae.states, step * motion.dt
    for stage in range(1, 7):
        for i in range(n if stage < 6 else slopes.shape[1]):
            total = 0.0
            for k in range(stage):
                total += WEIGHTS[stage, k] * slopes[k, i]
            outcome[CHANGE, i] = span * total
        for i in range(n):
            trial[i] = point[i] + outcome[CHANGE, i]
        if not field(motion, trial, now + NODES[stage] * step, slopes[stage]):
            return False
    for i in range(slopes.shape[1]):
        total = 0.0
        for k in range(7):
            total += ERROR[k] * slopes[k, i]
        outcome[MISS, i] = span * total
    return True


@kernel
def stiff_step(
    motion: Motion, point: Array, now: float, step: float, slopes: Array, trial: Array, outcome: Array
) -> bool:
    """As `explicit_step`, by linearly implicit Euler steps and extrapolation.

    The method is Deuflhard's ("Recent progress in extrapolation methods for ordinary differential equations").
    Its Euler steps do not see a kink in the last of them. So each row takes one more, and the difference from the one
    before is extrapolated too. That vanishes where the field is smooth, and else adds to the error.
    """
    n, size, slope = motion.dae.states, slopes.shape[1], slopes[1]
    jacobian, scale = (
        np.empty((size, n + 1)),
        np.empty(n),
    )  # by each state, and by the fraction of the interval
    for j in range(n + 1):
        copy_into(trial, point)
        nudge = 1e-8
        if j < n:
            scale[j] = max(abs(point[j]), 1e-3 * motion.dae.limits[TYPICAL, j])
            nudge *= scale[j]
            trial[j] += nudge
        if not field(motion, trial, now + nudge * (j == n), slope):
            return False
        for i in range(size):
            jacobian[i, j] = (slope[i] - slopes[0, i]) / nudge if np.isfinite(slope[i]) else 0.0
    table, matrix, change = np.zeros((COLUMNS, size + n)), np.empty((n, n)), np.empty(n + 1)
    for row in range(COLUMNS):
        piece = step / (row + 1)
        span, change[n] = piece * motion.dt, piece
        for i in range(n):
            for j in range(n):
                matrix[i, j] = (i == j) - span * jacobian[i, j] * scale[j] / scale[i]
        solver = inverse(matrix)
        copy_into(trial, point)
        copy_into(slope, slopes[0])
        for k in range(row + 2):
            if k and not field(motion, trial, now + k * piece, slope):
                return False
            for i in range(n):
                change[i] = 0.0
                for j in range(n):
                    change[i] += (
                        solver[i, j] * span * (slope[j] + piece * jacobian[j, n]) * scale[i] / scale[j]
                    )
                table[row, size + i] += (row + 1) * change[i] * ((k > row) - (k == row))
                table[row, i] += change[i] * (k <= row)
                trial[i] = point[i] + table[row, i]
            for i in range(n, size if k <= row else n):
                table[row, i] += span * slope[i]
                for j in range(n + 1):
                    table[row, i] += span * jacobian[i, j] * change[j]
        for k in range(row - 1, -1, -1):
            for i in range(size + n):
                table[k, i] = table[k + 1, i] + (table[k + 1, i] - table[k, i]) / ((row + 1) / (k + 1) - 1.0)
    for i in range(size):
        outcome[CHANGE, i], outcome[MISS, i] = table[0, i], table[0, i] - table[1, i]
    for i in range(n):
        trial[i] = point[i] + table[0, i]
        outcome[MISS, i] = abs(outcome[MISS, i]) + abs(table[0, size + i]) / (2 * COLUMNS)
    return field(motion, trial, now + step, slopes[6])
