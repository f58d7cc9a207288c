"""The state at the start of a record, by least squares."""

import numpy as np
import pandas as pd

from plantest.arrays import Array
from plantest.errors import InputError, listed
from plantest.linear import checks
from plantest.linear.record import Record, Table, stepper
from plantest.linear.system import LinearSystem, SystemLike, forcing_of, offset_of


def initial_state(system: SystemLike, data: Table) -> pd.Series:
    """The state at the first row from which the noise-free system comes nearest to all the readings.

    It minimises |y - forced response - O x|^2, where O stacks C, CA, CA^2, ... (Chisci, "Stima dello stato di
    un sistema dinamico", 7.2.18). Readings are weighted by the system's R if it has one.
    """
    system = LinearSystem.of(system)
    if system.R is not None:
        checks.require_definite("R", system.R, "to weight the readings")
    response, target = _equations(system, Record.of(system, data))
    lengths = np.linalg.norm(response, axis=0)
    lengths[lengths == 0] = 1.0
    scaled = response / lengths
    inverse = np.linalg.pinv(scaled, rcond=1e-10)
    if (unknown := np.diag(inverse @ scaled) < 1 - 1e-5).any():
        names = listed(np.array(system.states)[unknown])
        raise InputError(
            f"The readings do not determine {names}: too few rows, or no sensor tells them apart."
        )
    return pd.Series(inverse @ target / lengths, index=list(system.states))


def _equations(system: LinearSystem, record: Record) -> tuple[Array, Array]:
    size = len(system.states)
    R = np.eye(len(system.outputs)) if system.R is None else system.R
    step_over, intervals = stepper(system), record.intervals()
    free, forced, rows = np.eye(size), np.zeros(size), []
    for row, (inputs, readings) in enumerate(zip(record.inputs, record.readings, strict=True)):
        read = ~np.isnan(readings)
        equations = np.column_stack(
            [system.C @ free, readings - system.C @ forced - offset_of(system, inputs)]
        )
        rows.append(np.linalg.solve(np.linalg.cholesky(R[np.ix_(read, read)]), equations[read]))
        if row < len(intervals):
            step = step_over(intervals[row])
            free, forced = step.A @ free, step.A @ forced + forcing_of(step, inputs)
            if np.abs(free).max() > 1e100:
                raise InputError(
                    f"The system is unstable, and its response overflows by row {row}. Use fewer rows."
                )
    stacked = np.vstack(rows)
    return stacked[:, :-1], stacked[:, -1]
