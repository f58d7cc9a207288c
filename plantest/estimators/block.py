"""The extended Kalman filter over a block of rows, in one compiled call."""

from typing import NamedTuple

from plantest.arrays import Array
from plantest.estimators.correction import Reading, describe, read
from plantest.numerics.compiled import Differentiated
from plantest.numerics.covariance import expected_sd, spread
from plantest.numerics.dense import copy_into
from plantest.numerics.jit import kernel
from plantest.numerics.prediction import propagate
from plantest.numerics.propagation import Propagation


class Block(NamedTuple):
    """The arrays of `Rows`."""

    time: Array
    dt: Array
    path: Array
    inputs: Array
    readings: Array


@kernel
def filter_rows(
    propagation: Propagation,
    sensors: Differentiated,
    reported: Differentiated,
    reading: Reading,
    record: Array,
    point: Array,
    P: Array,
    intensity: Array,
    block: Block,
    out: Array,
    first: int,
) -> tuple[int, bool, Array]:
    """Filter the rows from `first` on, until one needs Python. Gives that row, whether it has blown up, and P.

    If it has not, it is still to be predicted.
    """
    (time, dt, path, inputs, readings), dae = block, propagation.dae
    variables = dae.states + reported.size
    mean, sd = record[:variables], record[variables : 2 * variables]
    for k in range(first, len(time)):
        scale = expected_sd(P, intensity, dt[k])
        predicted, (F, _, Q) = propagate(propagation, point, time[k] - dt[k], dt[k], path[k], scale)
        if not predicted:
            return k, False, P
        P = spread(P, F, Q)
        if read(dae, sensors, reading, point, P, inputs[k], readings[k]) or describe(
            dae, reported, point, P, mean, sd
        ):
            return k, True, P
        copy_into(out[k], record)
    return len(time), False, P
