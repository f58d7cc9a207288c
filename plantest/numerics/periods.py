"""When the periods of discrete-time units end. They are counted from the first row."""

import math

import numpy as np

from plantest.arrays import Array

ROUNDING, ROUNDING_PER_PERIOD = 2e-9, 1e-12  # of a period: times that differ by less are one


def stages(periods: Array, time: float, dt: float) -> list[tuple[float, np.ndarray]]:
    """The fractions of an interval at which periods end, each with a mask of the `periods` then due.

    The last is the interval's own end. Periods that end together share a stage.
    """
    end, ticks = time + dt, []
    for period in set(periods[periods > 0].tolist()):
        first, last = (math.floor((t + _slack(t, period)) / period) for t in (time, end))
        ticks += [(count * period, period) for count in range(first + 1, last + 1)]
    found, latest = [(1.0, np.zeros(len(periods), dtype=bool))], end
    for at, period in sorted(ticks, reverse=True):
        if latest - at > _slack(at, period):
            found.append(((at - time) / dt, np.zeros(len(periods), dtype=bool)))
            latest = at
        found[-1][1][periods == period] = True
    return found[::-1]


def _slack(time: float, period: float) -> float:
    return ROUNDING * period + ROUNDING_PER_PERIOD * time
