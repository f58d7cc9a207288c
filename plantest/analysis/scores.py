"""How near estimates come to a known truth, and whether their error bars hold."""

import numpy as np
import pandas as pd

from plantest.data.estimates import Estimates
from plantest.data.table import Table, headline
from plantest.errors import InputError
from plantest.model.description import describe
from plantest.model.flowsheet import Flowsheet


def scored_states(plant: Flowsheet) -> list[str]:
    """The states that have noise and no exact sensor; if there are none, all states."""
    exact = {sensor.measures for sensor in describe(plant).sensors.values() if not sensor.sd}
    states = [variable for variable in describe(plant).variables().values() if variable.kind == "state"]
    return [s.name for s in states if s.noise and s.name not in exact] or [s.name for s in states]


def aligned_truth(truth: Table, estimates: Estimates) -> pd.DataFrame:
    """The estimated variables that the truth has, at the estimates' times; NaN where it has no such row."""
    frame, index = truth.frame, estimates.mean.index
    names = [name for name in estimates.mean.columns if name in frame.columns]
    if not names:
        raise InputError(
            f"{truth.source} has none of the plant's variables, such as {estimates.mean.columns[0]}."
        )
    if frame.index.dtype.kind == index.dtype.kind == "f":
        near = 1e-6 * np.diff(index).min() if len(index) > 1 else 0.0
        frame = frame[names].reindex(index, method="nearest", tolerance=near)
    else:
        frame = frame[names].reindex(index)
    if frame.isna().to_numpy().all():
        raise InputError(
            f"The truth ({headline(truth)}) has no row at any time of the data, from {index[0]} to {index[-1]}."
        )
    return frame


def scores(estimates: Estimates, truth: pd.DataFrame) -> pd.DataFrame:
    """For each variable of an aligned truth: `rmse`, `claimed_sd`, `variance_ratio` and `within_3_sd`.

    The ratio is true over claimed variance, each averaged over time, and is near 1 if the error bars hold.
    """
    error = estimates.mean[truth.columns] - truth
    sd = estimates.sd[truth.columns].where(error.notna())
    true, claimed = (error**2).mean(), (sd**2).mean()
    return pd.DataFrame(
        {
            "rmse": np.sqrt(true),
            "claimed_sd": np.sqrt(claimed),
            "variance_ratio": true / claimed.where(claimed > 0),
            "within_3_sd": (error.abs() <= 3 * sd).sum() / error.count(),
        }
    )
