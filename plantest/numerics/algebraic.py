"""Consistent algebraic variables, by a damped Newton iteration."""

from typing import NamedTuple

import numpy as np

from plantest.arrays import Array, Indices
from plantest.numerics.calls import call
from plantest.numerics.jit import kernel

TOLERANCE = 1e-8  # of the last step, relative; convergence is quadratic, so the error left is far smaller
ITERATIONS = 120
LONGEST = 100.0  # step, relative: where a slope vanishes, Newton's has no limit
NUDGE = 1e-13  # relative: some hundred roundings
PATIENCE = 8  # iterations, after which the steps may be nothing but rounding errors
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
    for iteration in range(1, ITERATIONS + 1):
        call(dae.newton, point, trial)
        if iteration % PATIENCE == 0 and _only_rounding(dae, point, trial):
            return -1
        trial_size, onward, resolved = 0.0, 0.0, True
        for i in range(count):
            scale = abs(base[i]) + dae.limits[TYPICAL, first + i]
            share = abs(trial[i]) / scale
            onward += (trial[i] / scale) * (step[i] / scale)
            # A variable far below its typical size, such as [H+] in a base, must have its own digits too.
            resolved = resolved and (abs(trial[i]) < 1e-4 * abs(point[first + i]) or share < TOLERANCE**2)
            if not share <= trial_size:
                trial_size, worst = (share if share == share else np.inf), i
        # A step fell short, and did not overshoot, if the next one leads the same way.
        if trial_size < size or ((onward > 0 or damping < 0.01) and trial_size < np.inf):
            size, damping = trial_size, 1.0
            shortened = min(1.0, LONGEST / size)
            for i in range(count):
                base[i], step[i] = point[first + i], shortened * trial[i]
        else:
            damping *= 0.5
        for i in range(count):
            # Stop short of a bound, where the equations may be singular.
            lowest = base[i] + 0.99 * (dae.limits[LOWER, first + i] - base[i])
            highest = base[i] + 0.99 * (dae.limits[UPPER, first + i] - base[i])
            point[first + i] = min(max(base[i] + damping * step[i], lowest), highest)
        if size < TOLERANCE and resolved:
            return -1
    if size < TOLERANCE:
        return -1
    for i in range(count):
        point[first + i] = guess[i]
    return first + worst


@kernel
def nudged(dae: Dae, point: Array, pattern: int) -> Array:
    """A copy with all but the parameters moved by unlike shares of `NUDGE`. Opposite patterns move it apart."""
    moved = point.copy()
    for i in range(dae.algebraic_start + dae.algebraics):
        moved[i] *= 1.0 + NUDGE * np.sin(pattern * (i + 1.0) ** 2)
    return moved


@kernel
def _only_rounding(dae: Dae, point: Array, step: Array) -> bool:
    """Whether Newton's step is lost in rounding, as for a small difference of large pressures."""
    ahead, behind = np.empty(len(step)), np.empty(len(step))
    noise = np.zeros(len(step))
    for pattern in (1, 2):
        call(dae.newton, nudged(dae, point, pattern), ahead)
        call(dae.newton, nudged(dae, point, -pattern), behind)
        for i in range(len(step)):  # the lesser of the two, because one may have crossed a jump
            noise[i] += min(abs(ahead[i] - step[i]), abs(behind[i] - step[i]))
    for i in range(len(step)):
        if not abs(step[i]) <= 0.05 * noise[i] + TOLERANCE**2 * abs(point[dae.algebraic_start + i]) < np.inf:
            return False
    return True
