"""Screen a row's readings for a filter that predicts them in its own way."""

import numpy as np

from plantest.arrays import Array, Indices
from plantest.errors import DivergenceError
from plantest.estimators.contract import USED, Record
from plantest.estimators.correction import EXACT
from plantest.estimators.screening import judge
from plantest.model.system import System


def admit(
    system: System, memory: Array, record: Record, readings: Array, predicted: Array, variance: Array
) -> Indices:
    """Fill the record's innovations and verdicts as the EKF does, and give the sensors that are to be used.

    `variance` is that of the innovation, with the sensor's own noise.
    """
    record.innovation[:], record.innovation_sd[:] = readings - predicted, np.sqrt(variance)
    for k in np.flatnonzero(np.isfinite(readings) & ~np.isfinite(predicted + variance))[:1]:
        sensor = system.sensors[k]
        raise DivergenceError(
            sensor.measures or sensor.tag, f"has no finite value and slope for {sensor.tag}"
        )
    judge(memory, readings, record.innovation, record.innovation_sd, record.verdict)
    return np.flatnonzero(record.verdict == USED)


def reading_noise(sensor_variance: Array, predicted: Array) -> Array:
    """The sensors' variances, with that of rounding for an exact one."""
    return np.fmax(sensor_variance, (EXACT * predicted) ** 2)
