"""Bring a plant, its data and the settings together, ready for the first step."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from plantest.arrays import Array
from plantest.data.align import Wanted, select
from plantest.data.reader import Source, read_data
from plantest.data.rows import Schedule, elapsed, first_reading, schedule
from plantest.data.spacing import spacing_doubt
from plantest.data.table import Table, is_stamped
from plantest.data.tuning_file import read_tuning
from plantest.distributed.warming import warm_up
from plantest.engine.methods import METHODS, require_method
from plantest.engine.settings import Settings
from plantest.errors import InputError, PlantestWarning, listed
from plantest.estimators.contract import Runner
from plantest.model.flowsheet import Flowsheet
from plantest.model.system import System
from plantest.model.tuning import Tuning, tuned
from plantest.model.validation import require_flowsheet, validate
from plantest.numerics.steady import started

Data = Source | Sequence[Source]


@dataclass(frozen=True, eq=False)
class Setup:
    """A plant that is tuned and started, its system, and the data with the plant's tags as columns."""

    plant: Flowsheet
    system: System
    table: Table
    settings: Settings

    def schedule(self) -> Schedule:
        """The rows to step through."""
        frame = self.table.frame[[tag.tag for tag in self.system.inputs + self.system.sensors]]
        return self.schedule_of(elapsed(frame.index, self.plant.time_unit), frame.to_numpy(dtype=float))

    def schedule_of(self, logged: Array, values: Array) -> Schedule:
        """The same for other data. Neighbours must keep talking through a gap, so theirs are filled."""
        shortest = (self.plant.dt or 0.0) if self.settings.method == "distributed" else None
        return schedule(logged, values, self.system, shortest)

    def runner(self) -> Runner:
        """A fresh runner of the method, to be closed after use."""
        warm_up(self.settings.method == "distributed")
        return METHODS[self.settings.method](self.plant, self.system, self.settings)


def set_up(
    plant: Flowsheet, data: Data, settings: Settings, columns: Mapping[str, str] | None = None
) -> Setup:
    """Check everything that can be checked, and find where the plant starts."""
    plant = configured(plant, settings)
    given = read_data(data)
    table = tags_of(plant, given, columns)
    if plant._sensors and table.frame[list(plant._sensors)].isna().to_numpy().all():
        raise InputError(
            f"{table.source} has no reading of any sensor of {plant.name} ({listed(plant._sensors, 10)}). "
            "Name their columns with --map COLUMN=TAG."
        )
    if doubt := spacing_doubt(table, plant.dt, plant.time_unit, is_stamped(given) or bool(given.time_unit)):
        warnings.warn(doubt, PlantestWarning, stacklevel=3)
        table = replace(table, notes=(*table.notes, doubt))
    return Setup(*started(initialised(plant, table)), table, settings)


def configured(plant: Flowsheet, settings: Settings) -> Flowsheet:
    """A valid copy of the plant with the settings' tuning, tracked parameters and groups."""
    require_flowsheet(plant)
    require_method(plant, settings)
    if settings.tuning is None:
        plant = plant.copy()
    elif isinstance(settings.tuning, Tuning):
        plant = tuned(plant, settings.tuning)
    else:
        tuning = read_tuning(os.fspath(settings.tuning))
        try:
            plant = tuned(plant, tuning)
        except InputError as error:
            raise InputError(f"{settings.tuning}: {error}") from None
    plant.track(*settings.track)
    for units in settings.group:
        if not isinstance(units, str):
            raise InputError(f'Write each group as one text, such as "mixer,reactor", not as {units!r}.')
        plant.group(*(name.strip() for name in units.split(",")))
    validate(plant)
    return plant


def tags_of(
    plant: Flowsheet, table: Table, columns: Mapping[str, str] | None = None, need_inputs: bool = True
) -> Table:
    """The table with the plant's inputs and sensors as its columns, in the plant's units."""
    wanted = [Wanted(tag.tag, tag.unit, tag.aliases, required=need_inputs) for tag in plant._inputs.values()]
    wanted += [Wanted(sensor.tag, sensor.unit, sensor.aliases) for sensor in plant._sensors.values()]
    return select(table, wanted, plant.time_unit, columns)


def initialised(plant: Flowsheet, table: Table) -> Flowsheet:
    """A copy in which what a sensor initialises starts at its first reading, unless the user has set it."""
    plant = plant.copy()
    for sensor in plant._sensors.values():
        for name in sensor.initialises:
            readings, variable = table.frame[sensor.tag].dropna(), plant._variable(name)
            if len(readings) and name not in plant._pinned:
                first = first_reading(readings.to_numpy(), sensor.sd)
                value = float(np.clip(first, variable.lower, variable.upper))
                plant._changed[name], plant._pinned[name] = replace(variable, value=value), value
    return plant
