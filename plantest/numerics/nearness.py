"""Which switches lie within the error bars."""

import numpy as np

from plantest.arrays import Array
from plantest.numerics.compiled import Differentiated, evaluate
from plantest.numerics.dense import times, zeros
from plantest.numerics.jit import kernel

NEAR_A_PATH = 3.5  # sds, beyond which hardly a member of an ensemble would reach the switch
NEAR_A_POINT = 6.0  # sds


@kernel
def near_path(
    surfaces: Differentiated, origin: Array, end: Array, closest: Array, P: Array, F: Array, Q: Array
) -> np.ndarray:
    """The switches of the rates that came this `closest`, between the ends of a path with the transition F and Q."""
    first, last = _linearised(surfaces, origin, len(P))[1], _linearised(surfaces, end, len(P))[1]
    before, carried, added = _variances(first, P), _variances(times(last, F), P), _variances(last, Q)
    near = np.empty(len(closest), dtype=np.bool_)
    for s in range(len(closest)):
        variance = np.fmax(before[s], carried[s] + added[s])
        near[s] = closest[s] ** 2 < NEAR_A_PATH**2 * variance < np.inf
    return near


@kernel
def near_point(
    surfaces: Differentiated, staircase: np.ndarray, among: np.ndarray, point: Array, P: Array
) -> np.ndarray:
    """Those `among` the switches that are near a consistent point."""
    values, slopes = _linearised(surfaces, point, len(P))
    variance, near = _variances(slopes, P), among.copy()
    for s in range(len(near)):
        distance = abs(values[s] - np.rint(values[s]) if staircase[s] else values[s])
        near[s] = near[s] and distance < NEAR_A_POINT * np.sqrt(variance[s])
    return near


@kernel
def _linearised(surfaces: Differentiated, point: Array, size: int) -> tuple[Array, Array]:
    values, slopes = np.empty(surfaces.size), zeros(surfaces.size, size)
    evaluate(surfaces, point, values, slopes)
    return values, slopes


@kernel
def _variances(J: Array, P: Array) -> Array:
    JP, variance = times(J, P), np.zeros(len(J))
    for s in range(len(J)):
        for j in range(len(P)):
            variance[s] += JP[s, j] * J[s, j]
    return variance
