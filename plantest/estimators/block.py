"""The extended Kalman filter over a block of rows, in one compiled call."""

from typing import NamedTuple

import numpy as np

from plantest.arrays import Array
from plantest.estimators.correction import Reading, describe, read
from plantest.numerics.algebraic import solve_algebraic
from plantest.numerics.compiled import Differentiated
from plantest.numerics.covariance import expected_sd, spread
from plantest.numerics.dense import copy_into
from plantest.numerics.jit import kernel
from plantest.numerics.nearness import near_path, near_point
from plantest.numerics.overshoot import widenings
from plantest.numerics.prediction import Switching, propagate
from plantest.numerics.propagation import Propagation

PREDICT, CORRECT, CONCLUDE, DIVERGED = range(4)  # where Python must take up a row


class Block(NamedTuple):
    """The arrays of `Rows`."""

    time: Array
    dt: Array
    path: Array
    inputs: Array
    readings: Array


class Jumps(NamedTuple):
    """A plant's switches, with a mask of those at which `readings` jump, and one for the `reported` variables."""

    surfaces: Differentiated
    staircase: np.ndarray
    readings: np.ndarray
    reported: np.ndarray


@kernel
def filter_rows(
    propagation: Propagation,
    switching: Switching | None,
    jumps: Jumps | None,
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
) -> tuple[int, int, Array]:
    """Filter the rows from `first` on, until one is stiff, near a switch, or blows up. Gives it, its stage, and P."""
    (time, dt, path, inputs, readings), dae, origin = block, propagation.dae, point.copy()
    variables = dae.states + reported.size
    mean, sd = record[:variables], record[variables : 2 * variables]
    for k in range(first, len(time)):
        copy_into(origin, point)
        scale = expected_sd(P, intensity, dt[k])
        predicted, (F, _, Q) = propagate(
            propagation, switching, point, time[k] - dt[k], dt[k], path[k], scale
        )
        if switching is not None and predicted and dt[k] and reading.gain_factor:
            predicted = not near_path(switching.surfaces, origin, point, switching.closest, P, F, Q).any()
            predicted = predicted and not widenings(dae, point, P, F, scale).any()
        if not predicted:
            copy_into(point, origin)
            return k, PREDICT, P
        P = spread(P, F, Q)
        if jumps is not None and jumps.readings.any():
            copy_into(point[len(P) :], inputs[k])
            if (
                solve_algebraic(dae, point) >= 0
                or near_point(jumps.surfaces, jumps.staircase, jumps.readings, point, P).any()
            ):
                return k, CORRECT, P
        if read(dae, sensors, reading, point, P, inputs[k], readings[k]) or describe(
            dae, reported, point, P, mean, sd
        ):
            return k, DIVERGED, P
        if jumps is not None and near_point(jumps.surfaces, jumps.staircase, jumps.reported, point, P).any():
            return k, CONCLUDE, P
        copy_into(out[k], record)
    return len(time), PREDICT, P
