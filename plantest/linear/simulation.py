"""Run a linear system forward."""

from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from plantest.arrays import Array
from plantest.linear.record import Record, Table, stepper
from plantest.linear.system import LinearSystem, SystemLike, forcing_of, offset_of, start_of


def simulate(
    system: SystemLike, data: Table, initial: ArrayLike | None = None, *, seed: int | None = None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The data (inputs and readings) and the true states that the times and inputs in `data` lead to.

    With a `seed`, the system's Q and R add noise. Without one, the run is exact.
    """
    system = LinearSystem.of(system)
    record = Record.of(system, data, with_readings=False)
    random = None if seed is None else np.random.default_rng(seed)
    step_over = stepper(system)
    root_of = lru_cache(maxsize=32)(lambda interval: _root(step_over(interval).Q))
    states = [start_of(system, initial)]
    for interval, inputs in zip(record.intervals(), record.inputs, strict=False):
        step = step_over(interval)
        states.append(
            step.A @ states[-1] + forcing_of(step, inputs) + _noise(random, root_of(interval), 1)[0]
        )
    readings = np.array(states) @ system.C.T + offset_of(system, record.inputs)
    readings += _noise(random, _root(system.R), len(states))
    return (
        record.frame(np.hstack([record.inputs, readings]), system.inputs + system.outputs),
        record.frame(states, system.states),
    )


def _root(covariance: Array | None) -> Array | None:
    """S with S S' = covariance, found from the correlations so that a small variance keeps its digits."""
    if covariance is None:
        return None
    sd = np.sqrt(np.diag(covariance).clip(0))
    units = np.where(sd > 0, sd, 1.0)
    variances, directions = np.linalg.eigh(covariance / np.outer(units, units))
    return sd[:, None] * directions * np.sqrt(variances.clip(0))


def _noise(random: np.random.Generator | None, root: Array | None, rows: int) -> Array:
    if random is None or root is None:
        return np.zeros((rows, 1))
    return random.standard_normal((rows, len(root))) @ root.T
