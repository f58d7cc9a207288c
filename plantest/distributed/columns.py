"""Where each part's inputs, readings and results lie among those of the whole plant."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from plantest.arrays import Array, Indices
from plantest.distributed.partition import Part
from plantest.estimators.contract import USED, Record
from plantest.model.system import System
from plantest.numerics.covariance import LOG_2PI
from plantest.numerics.jit import kernel


class Columns(NamedTuple):
    """Entry `source[i]` of a part's record is entry `target[i]` of the plant's.

    `own_sensors` holds the places of the innovations, sds and verdicts of the sensors that the part reports.
    """

    inputs: Indices
    sensors: Indices
    source: Indices
    target: Indices
    own_sensors: Indices


@kernel
def scatter(columns: Columns, record: Array, out: Array) -> None:
    """Copy a part's record into the plant's, and add the log likelihood of its own sensors."""
    for i in range(len(columns.source)):
        out[columns.target[i]] = record[columns.source[i]]
    own = columns.own_sensors
    if own.shape[1] == len(columns.sensors):
        out[-1] += record[-1]
        return
    for j in range(own.shape[1]):
        innovation, sd = record[own[0, j]], record[own[1, j]]
        if record[own[2, j]] == USED and sd > 0.0:
            out[-1] -= 0.5 * (LOG_2PI + (innovation / sd) ** 2) + np.log(sd)


def columns_of(parts: Sequence[Part], whole: System) -> list[Columns]:
    """The columns of each part."""
    inputs = {tag.tag: k for k, tag in enumerate(whole.inputs)}
    sensors = {sensor.tag: k for k, sensor in enumerate(whole.sensors)}
    variables = {variable.name: k for k, variable in enumerate(whole.variables)}
    targets = _places(whole)
    columns = []
    for part in parts:
        system, biases = part.system, {f"{tag}.bias" for tag in part.tags}
        own = [k for k, v in enumerate(system.variables) if v.owner in part.units or v.name in biases]
        read = [k for k, sensor in enumerate(system.sensors) if sensor.tag in part.tags]
        tags = np.array([sensors[sensor.tag] for sensor in system.sensors], dtype=np.int64)
        names = [variables[system.variables[k].name] for k in own]
        by_variable, by_sensor = _places(system)
        columns.append(
            Columns(
                inputs=np.array([inputs[tag.tag] for tag in system.inputs], dtype=np.int64),
                sensors=tags,
                source=np.concatenate([by_variable[:, own], by_sensor[:, read]], axis=None),
                target=np.concatenate([targets[0][:, names], targets[1][:, tags[read]]], axis=None),
                own_sensors=np.ascontiguousarray(by_sensor[:, read]),
            )
        )
    return columns


def _places(system: System) -> tuple[Indices, Indices]:
    """The places in a flat record of the variables' two fields, and of the sensors' three."""
    record = Record.of(system)
    record.flat[:] = np.arange(len(record.flat))
    by_sensor = [record.innovation, record.innovation_sd, record.verdict]
    return np.array([record.mean, record.sd], dtype=np.int64), np.array(by_sensor, dtype=np.int64)
