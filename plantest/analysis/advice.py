"""Which further sensor would most reduce the errors that the user cares about."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import median

import numpy as np
import pandas as pd

from plantest.analysis.observability import involved, unobservable
from plantest.analysis.precision import settled_covariance, settled_sd
from plantest.analysis.snapshot import Snapshot
from plantest.arrays import Array
from plantest.model.system import System
from plantest.model.variables import Sensor

COLUMNS = ["sensor_on", "sensor_sd", "unit", "gain", "helps_most", "sd_now", "sd_then"]
USUAL_SHARE = 0.01  # of its value: the sd of a sensor of a kind that the plant does not have
TRIALS_AT_100_STATES, FEWEST_TRIALS = 200, 8


def usual_sensors(system: System, values: Array, sensors: Sequence[Sensor]) -> dict[str, float]:
    """A likely sd for a sensor on each variable: that of the `sensors` in its unit of measure, if any.

    Parameters cannot be read. Nor can a state that lacks both noise and a unit of measure where its fellows
    have one: that is a controller's integral, or the like.
    """
    labelled = {v.owner for v in system.variables if v.unit}
    sds = {}
    for v, value in zip(system.variables, values, strict=True):
        internal = v.kind == "state" and not (v.unit or v.noise) and v.owner in labelled
        if v.kind != "parameter" and not internal:
            alike = [sensor.sd for sensor in sensors if sensor.sd and v.unit and sensor.unit == v.unit]
            sds[v.name] = median(alike) if alike else USUAL_SHARE * (abs(value) or v.sd or 1.0)
    return sds


def most_trials(states: int) -> int:
    """How many sensors are tried in full, which takes a time that grows with the cube of the states."""
    return max(FEWEST_TRIALS, round(TRIALS_AT_100_STATES * (100 / states) ** 3))


def advise(
    system: System, model: Snapshot, lasting: Array, about: Sequence[str], candidates: Mapping[str, float]
) -> pd.DataFrame:
    """A row for each candidate that was tried. Its `gain` is the share of sd that it takes off, summed over `about`."""
    place = {v.name: k for k, v in enumerate(system.variables)}
    targets = replace(model, rows=model.rows[[place[name] for name in about]])
    now, names = settled_sd(targets, lasting), list(candidates)
    rows, noise = model.rows[[place[name] for name in names]], np.array(list(candidates.values())) ** 2
    reveals, table = involved(rows, lasting), []
    promise = (
        _variance_reduction(targets, lasting, rows, noise) + reveals * involved(targets.rows, lasting).any()
    )
    for k in np.argsort(-promise, kind="stable")[: most_trials(len(model.A))]:
        trial = replace(targets, C=np.vstack([model.C, rows[k]]), R=np.append(model.R, noise[k]))
        then = np.minimum(
            settled_sd(trial, unobservable(trial, model.dt).lasting if reveals[k] else lasting), now
        )
        gains = 1 - np.divide(then, now, out=np.ones(len(now)), where=then < now)
        best, unit = int(gains.argmax()), system.variables[place[names[k]]].unit
        table.append((names[k], noise[k] ** 0.5, unit, gains.sum(), about[best], now[best], then[best]))
    return pd.DataFrame(table, columns=COLUMNS)


def _variance_reduction(targets: Snapshot, lasting: Array, rows: Array, noise: Array) -> Array:
    """The mean share of the targets' variances that one reading of each row would take off."""
    P = settled_covariance(targets, lasting)[0]
    spread = np.outer(
        ((rows @ P) * rows).sum(axis=1) + noise, ((targets.rows @ P) * targets.rows).sum(axis=1)
    )
    shared = (rows @ P @ targets.rows.T) ** 2
    return np.divide(shared, spread, out=np.zeros(spread.shape), where=spread > 0).mean(axis=1)
