"""When the periods of discrete-time units end. They are counted from the first row."""

import numpy as np

from plantest.arrays import Array
from plantest.numerics.jit import borrowing

ROUNDING, ROUNDING_PER_PERIOD = 2e-9, 1e-12  # of a period: times that differ by less are one


def stages(periods: Array, time: float, dt: float) -> list[tuple[float, np.ndarray]]:
    """Each `next_stage` of an interval, with a mask of the `periods` then due. The last is the interval's own end."""
    found, due, stop = [], np.zeros(len(periods)), 0.0
    while stop < 1.0:
        stop = next_stage(periods, float(time), float(dt), stop, due)
        found.append((stop, due > 0))
    return found


@borrowing
def next_stage(periods: Array, time: float, dt: float, start: float, due: Array) -> float:
    """The next fraction of an interval at which a period ends, or else 1. Marks all that end there as `due`."""
    now, end = time + start * dt, time + dt
    soonest = end
    for i in range(len(periods)):
        period = periods[i]
        due[i] = period * (np.floor((now + _slack(now, period)) / period) + 1.0) if period else np.inf
        if end - due[i] > _slack(end, period):
            soonest = min(soonest, due[i])
    for i in range(len(periods)):
        period = periods[i]
        due[i] = (
            period > 0.0 and np.floor((soonest + _slack(soonest, period)) / period) > due[i] / period - 0.5
        )
    return (soonest - time) / dt if soonest < end else 1.0


@borrowing
def _slack(time: float, period: float) -> float:
    return ROUNDING * period + ROUNDING_PER_PERIOD * time
