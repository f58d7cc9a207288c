"""Where each part's inputs, readings and results lie among those of the whole plant."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plantest.arrays import Array, Indices
from plantest.distributed.partition import Part
from plantest.estimators.contract import USED, Record
from plantest.model.system import System


@dataclass(frozen=True, eq=False)
class Columns:
    """Entry `source[i]` of a part's record is entry `target[i]` of the plant's.

    `own_sensors` is given only if the part also carries sensors of others; it holds the places of its own
    ones' innovations, sds and verdicts.
    """

    inputs: Indices
    sensors: Indices
    source: Indices
    target: Indices
    own_sensors: Indices | None

    def scatter(self, records: Array, out: Array) -> None:
        """Copy a block of the part's records into the plant's, and add its log likelihood."""
        out[:, self.target] = records[:, self.source]
        if self.own_sensors is None:
            out[:, -1] += records[:, -1]
            return
        innovation, sd, verdict = (records[:, places] for places in self.own_sensors)
        with np.errstate(all="ignore"):
            densities = -0.5 * (innovation / sd) ** 2 - np.log(np.sqrt(2 * np.pi) * sd)
        out[:, -1] += np.where((verdict == USED) & (sd > 0), densities, 0.0).sum(axis=1)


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
                own_sensors=by_sensor[:, read] if len(read) < len(tags) else None,
            )
        )
    return columns


def _places(system: System) -> tuple[Indices, Indices]:
    """The places in a flat record of the variables' two fields, and of the sensors' three."""
    record = Record.of(system)
    record.flat[:] = np.arange(len(record.flat))
    by_sensor = [record.innovation, record.innovation_sd, record.verdict]
    return np.array([record.mean, record.sd], dtype=np.int64), np.array(by_sensor, dtype=np.int64)
