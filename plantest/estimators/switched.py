"""Readings and outputs that jump at a switch within the error bars, such as the flow of a pump about to trip."""

import numpy as np

from plantest.arrays import Array
from plantest.numerics.flow import Flow
from plantest.numerics.straddling import straddled


def no_straddle(flow: Flow) -> Array:
    """Room for `straddle_readings`, if any reading can jump."""
    count = flow.functions.readings.size
    rows = count if flow.switches and flow.switches.acting["readings"].any() else 0
    return np.zeros((rows, 2 + flow.size + count))


def clear_straddle(straddle: Array) -> None:
    """Say that no switch is near."""
    straddle[:], straddle[:, 0] = 0.0, np.nan


def straddle_readings(flow: Flow, point: Array, P: Array, straddle: Array) -> None:
    """Fill a row for each reading: its mean, its variance, its slopes, and its covariance beyond those.

    The mean is NaN if no switch is near.
    """
    clear_straddle(straddle)
    if fit := straddled(flow, "readings", point, P):
        variance = (fit.slope @ P * fit.slope).sum(axis=1).clip(0) + fit.residual.diagonal()
        straddle[:] = np.column_stack([fit.mean, variance, fit.slope, fit.residual])


def straddle_outputs(flow: Flow, point: Array, P: Array, mean: Array, sd: Array) -> bool:
    """Mend what `correction.describe` gave. Gives whether a switch was near."""
    if not (fit := straddled(flow, "reported", point, P)):
        return False
    variance = (fit.slope @ P * fit.slope).sum(axis=1).clip(0) + fit.residual.diagonal()
    mean[flow.dae.states :], sd[flow.dae.states :] = fit.mean, np.sqrt(variance)
    return True
