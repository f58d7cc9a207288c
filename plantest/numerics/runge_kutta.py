"""Explicit integration with error control (Dormand and Prince, "A family of embedded Runge-Kutta formulae")."""

import numpy as np

from plantest.arrays import Array
from plantest.numerics.algebraic import TYPICAL, Dae, solve_algebraic
from plantest.numerics.calls import call
from plantest.numerics.dense import copy_into
from plantest.numerics.jit import borrowing, kernel

NODES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
WEIGHTS = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])

# A step may err by this share of a state's sd, kept between two shares of the state's size.
SHARE_OF_SD, TIGHTEST, LOOSEST = 0.01, 1e-9, 1e-5
# After this many tries, give up as soon as the rest of the way would take this many more.
PATIENCE, MOST_STEPS = 30, 400


@borrowing
def drive(point: Array, first: int, path: Array, fraction: float) -> None:
    """Set the inlets and inputs, from entry `first`, on the parabola through start, middle and end."""
    for i in range(path.shape[1]):
        rise, bend = path[2, i] - path[0, i], 2.0 * (path[0, i] - path[1, i] + path[2, i] - path[1, i])
        point[first + i] = path[0, i] + fraction * (rise + bend * (fraction - 1.0))


@kernel
def integrate(dae: Dae, point: Array, path: Array, dt: float, start: float, stop: float, sd: Array) -> bool:
    """Move `point` from the fraction `start` of an interval dt to the fraction `stop`.

    Gives False if the plant is too stiff for that or blows up; `point` is then at the last good step.
    """
    return integrate_through(dae, point, path, dt, start, stop, sd, stop - start, point[:0])


@kernel
def integrate_through(
    dae: Dae,
    point: Array,
    path: Array,
    dt: float,
    start: float,
    stop: float,
    sd: Array,
    step: float,
    middle: Array,
) -> bool:
    """`integrate`, trying this `step` first. If `middle` has room, it gets the point halfway."""
    work = np.empty((9, len(point)))
    return _steps(
        dae, point, path, dt, start, stop, sd, step, middle, work[:7], work[7], work[8, : dae.states]
    )


@borrowing
def _steps(
    dae: Dae,
    point: Array,
    path: Array,
    dt: float,
    start: float,
    stop: float,
    sd: Array,
    step: float,
    middle: Array,
    slopes: Array,
    trial: Array,
    total: Array,
) -> bool:
    n, halfway = dae.states, 0.5 * (start + stop)
    copy_into(trial, point)
    drive(trial, n, path, start)
    if dae.algebraics and solve_algebraic(dae, trial) >= 0:
        return False
    call(dae.rates, trial, slopes[0, :n])
    now = start
    for tries in range(10 * MOST_STEPS):
        last = step * 1.1 >= stop - now
        if last:
            step = stop - now
        solved = True
        for stage in range(1, 7):
            _combine(WEIGHTS[stage], slopes, stage, total)
            for i in range(n):
                trial[i] = point[i] + step * dt * total[i]
            drive(trial, n, path, now + NODES[stage] * step)
            solved = solved and (dae.algebraics == 0 or solve_algebraic(dae, trial) < 0)
            call(dae.rates, trial, slopes[stage, :n])
        _combine(ERROR, slopes, 7, total)
        error = 0.0 if solved else np.inf
        for i in range(n):
            share = abs(step * dt * total[i]) / allowed_error(
                point[i], trial[i], sd[i], dae.limits[TYPICAL, i]
            )
            error = max(error, share) if share == share else np.inf
        if error <= 1.0:
            if len(middle) and now < halfway and (last or halfway <= now + step):
                _hermite(point, trial, slopes, n, step * dt, (halfway - now) / step, middle)
                drive(middle, n, path, halfway)
                if dae.algebraics and solve_algebraic(dae, middle) >= 0:
                    return False
            copy_into(point, trial)
            if last:
                return True
            copy_into(slopes[0], slopes[6])
            now += step
        else:
            copy_into(trial, point)
        step *= min(5.0, max(0.1, 0.9 * error**-0.2))
        if tries > PATIENCE and step * MOST_STEPS < stop - now:
            break
    return False


@borrowing
def allowed_error(before: float, after: float, sd: float, typical: float) -> float:
    """What one step may miss of a state."""
    size = max(abs(before), abs(after), sd, 1e-3 * typical)
    return min(max(SHARE_OF_SD * sd, TIGHTEST * size), LOOSEST * size)


@borrowing
def _hermite(
    first: Array, last: Array, slopes: Array, states: int, span: float, share: float, point: Array
) -> None:
    """The point at this share of a step: on the cubic through the states' ends and slopes, and else on a line."""
    for i in range(len(point)):
        point[i] = first[i] + share * (last[i] - first[i])
    for i in range(states):
        rise = last[i] - first[i]
        bend = (1.0 - share) * (span * slopes[0, i] - rise) - share * (span * slopes[6, i] - rise)
        point[i] += share * (1.0 - share) * bend


@borrowing
def _combine(weights: Array, slopes: Array, count: int, total: Array) -> None:
    for i in range(len(total)):
        total[i] = weights[0] * slopes[0, i]
    for k in range(1, count):
        weight = weights[k]
        for i in range(len(total)):
            total[i] += weight * slopes[k, i]
