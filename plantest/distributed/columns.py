"""Where each part's inputs, readings and results lie among those of the whole plant."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from plantest.arrays import Indices
from plantest.distributed.partition import Part
from plantest.model.system import System


class Columns(NamedTuple):
    """Entry i of a part's record is entry `target[i]` of the plant's. The log likelihood is not among them."""

    inputs: Indices
    sensors: Indices
    target: Indices


def columns_of(parts: Sequence[Part], whole: System) -> list[Columns]:
    """The columns of each part."""
    inputs = {tag.tag: k for k, tag in enumerate(whole.inputs)}
    sensors = {sensor.tag: k for k, sensor in enumerate(whole.sensors)}
    variables = {variable.name: k for k, variable in enumerate(whole.variables)}
    columns = []
    for system in (part.system for part in parts):
        names = [variables[variable.name] for variable in system.variables]
        tags = [sensors[sensor.tag] for sensor in system.sensors]
        columns.append(
            Columns(
                inputs=np.array([inputs[tag.tag] for tag in system.inputs], dtype=np.int64),
                sensors=np.array(tags, dtype=np.int64),
                target=_places(whole, names, tags),
            )
        )
    return columns


def _places(system: System, variables: Sequence[int], sensors: Sequence[int]) -> Indices:
    """The places in a flat record of these variables' two fields, and then of these sensors' three."""
    count = len(system.variables)
    by_variable = [k + field * count for field in range(2) for k in variables]
    by_sensor = [k + 2 * count + field * len(system.sensors) for field in range(3) for k in sensors]
    return np.array(by_variable + by_sensor, dtype=np.int64)
