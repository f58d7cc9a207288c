"""Consistent algebraic variables, by a damped Newton iteration."""

from typing import NamedTuple

import numpy as np

from plantest.arrays import Array, Indices
from plantest.numerics.calls import call
from plantest.numerics.jit import kernel

TOLERANCE = 1e-8  # of the last step, relative; convergence is quadratic, so the error left is far smaller
ITERATIONS = 80
LOWER, UPPER, TYPICAL = range(3)


class Dae(NamedTuple):
    """What the kernels need to move a point. `limits` has a column for each of its entries."""

    rates: Indices
    newton: Indices
    limits: Array
    states: int
    algebraic_start: int
    algebraics: int


@kernel
def solve_algebraic(dae: Dae, point: Array) -> int:
    """Solve in place, from the values in `point`. Gives -1, or on failure the entry most to blame."""
    count, first = dae.algebraics, dae.algebraic_start
    if count == 0:
        return -1
    guess = point[first : first + count].copy()
    base, step, trial = guess.copy(), np.zeros(count), np.empty(count)
    size, damping, worst = np.inf, 1.0, 0
    for _ in range(ITERATIONS):
        call(dae.newton, point, trial)
        trial_size = 0.0
        for i in range(count):
            share = abs(trial[i]) / (abs(base[i]) + dae.limits[TYPICAL, first + i])
            if not share <= trial_size:
                trial_size, worst = (share if share == share else np.inf), i
        if trial_size < size or (damping < 0.01 and trial_size < np.inf):
            size, damping = trial_size, 1.0
            for i in range(count):
                base[i], step[i] = point[first + i], trial[i]
        else:
            damping *= 0.5
        for i in range(count):
            # Stop short of a bound, where the equations may be singular.
            lowest = base[i] + 0.99 * (dae.limits[LOWER, first + i] - base[i])
            highest = base[i] + 0.99 * (dae.limits[UPPER, first + i] - base[i])
            point[first + i] = min(max(base[i] + damping * step[i], lowest), highest)
        if size < TOLERANCE:
            return -1
    for i in range(count):
        point[first + i] = guess[i]
    return first + worst
