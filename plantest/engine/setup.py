"""Bring a plant, its data and the settings together, ready for the first step."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from plantest.arrays import Array
from plantest.data.align import Wanted, select
from plantest.data.reader import Source, read_data
from plantest.data.reader.plain import contents_of
from plantest.data.rows import Schedule, clock, elapsed, first_reading, schedule
from plantest.data.spacing import spacing_doubt
from plantest.data.table import Table, is_stamped
from plantest.data.tuning_file import read_tuning
from plantest.distributed.warming import warm_up
from plantest.engine.methods import METHODS, require_method
from plantest.engine.settings import Settings
from plantest.errors import InputError, PlantestWarning, listed
from plantest.estimators.contract import Runner
from plantest.model.assembly import require_valid
from plantest.model.description import describe, with_pinned
from plantest.model.flowsheet import Flowsheet
from plantest.model.memo import Memo
from plantest.model.system import System
from plantest.model.tuning import Tuning, tuned
from plantest.model.validation import require_flowsheet
from plantest.numerics.steady import started

Data = Source | Sequence[Source]
MOST_CELLS_KEPT = 1e6  # of one frame
_kept = Memo[tuple[Table, str | None]](2 * MOST_CELLS_KEPT, lambda read: read[0].frame.size + 1e4)


@dataclass(frozen=True, eq=False)
class Setup:
    """A plant that is tuned and started, its system, and the data with the plant's tags as columns.

    Set-ups share their tables, so nothing may change one or hand it to the user.
    """

    plant: Flowsheet
    system: System
    table: Table
    settings: Settings

    @classmethod
    def of(cls, plant: Flowsheet, table: Table, settings: Settings) -> "Setup":
        """The set-up of a `configured` plant, for a table that has its tags as columns."""
        return cls(*started(initialised(plant, table)), table, settings)

    def restarted(self, plant: Flowsheet, table: Table) -> "Setup":
        """This set-up, unless the table's first readings start the configured `plant` elsewhere."""
        same = describe(initialised(plant, table)).pinned == describe(self.plant).pinned
        return self if same else Setup.of(plant, table, self.settings)

    @property
    def delay(self) -> float:
        """The longest of the sensors'."""
        return max((sensor.delay for sensor in self.system.sensors), default=0.0)

    def clock(self, later: Array) -> pd.Index:
        """Times after the first row, as the data would give them."""
        return clock(self.table.frame.index[0], later, self.plant.time_unit)

    def schedule(self) -> Schedule:
        """The rows to step through."""
        frame = self.table.frame
        return self.schedule_of(elapsed(frame.index, self.plant.time_unit), frame.to_numpy())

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
    table, doubt = _read_before(plant, data, columns)
    if doubt:
        warnings.warn(doubt, PlantestWarning, stacklevel=3)
    return Setup.of(plant, table, settings)


def _read_before(plant: Flowsheet, data: Data, columns: Mapping[str, str] | None) -> tuple[Table, str | None]:
    """`_read`, which is not repeated for a frame or table that holds what an earlier one held."""
    frame, about = data, None
    if isinstance(data, Table):
        frame, stated = data.frame, (data.units, data.headings, data.bad)
        about = data.source, data.time_unit, *data.notes, *[tuple(each.items()) for each in stated]
    contents = contents_of(frame) if isinstance(frame, pd.DataFrame) else None
    if contents is None or contents.values.size > MOST_CELLS_KEPT:
        return _read(plant, data, columns)
    inputs, sensors = describe(plant).inputs, describe(plant).sensors
    tags = [(tag.tag, tag.unit, tag.aliases) for each in (inputs, sensors) for tag in each.values()]
    mapped = repr(dict(columns) if isinstance(columns, Mapping) else columns)
    key = contents.key(), about, mapped, plant.time_unit, plant.dt, len(inputs), *tags
    return _kept.get(key, lambda: _read(plant, data, columns))


def _read(plant: Flowsheet, data: Data, columns: Mapping[str, str] | None) -> tuple[Table, str | None]:
    """The table of the plant's tags, and any doubt about its spacing."""
    given = read_data(data)
    table, sensors = tags_of(plant, given, columns), describe(plant).sensors
    table.frame.index, values = table.frame.index.copy(deep=True), table.frame.to_numpy()  # not the user's
    if sensors and np.isnan(values[:, -len(sensors) :]).all():
        raise InputError(
            f"{table.source} has no reading of any sensor of {plant.name} ({listed(sensors, 10)}). "
            "Name their columns with --map COLUMN=TAG."
        )
    doubt = spacing_doubt(table, plant.dt, plant.time_unit, is_stamped(given) or bool(given.time_unit))
    return replace(table, notes=(*table.notes, doubt)) if doubt else table, doubt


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
    if settings.track:
        plant.track(*settings.track)
    for units in settings.group:
        if not isinstance(units, str):
            raise InputError(f'Write each group as one text, such as "mixer,reactor", not as {units!r}.')
        plant.group(*(name.strip() for name in units.split(",")))
    require_valid(plant)
    return plant


def tags_of(
    plant: Flowsheet, table: Table, columns: Mapping[str, str] | None = None, need_inputs: bool = True
) -> Table:
    """The table with the plant's inputs and sensors as its columns, in the plant's units."""
    wanted = [
        Wanted(tag.tag, tag.unit, tag.aliases, required=need_inputs)
        for tag in describe(plant).inputs.values()
    ]
    wanted += [Wanted(sensor.tag, sensor.unit, sensor.aliases) for sensor in describe(plant).sensors.values()]
    return select(table, wanted, plant.time_unit, columns)


def initialised(plant: Flowsheet, table: Table) -> Flowsheet:
    """The plant, in which what a sensor initialises starts at its first reading, unless the user has set it."""
    described, values = describe(plant), dict[str, float]()
    for column, sensor in enumerate(described.sensors.values(), len(described.inputs)):
        for name in sensor.initialises:
            readings, variable = table.frame.to_numpy()[:, column], described.variable(name)
            if len(readings := readings[~np.isnan(readings)]) and name not in described.pinned:
                values.setdefault(
                    name, min(max(first_reading(readings, sensor.sd), variable.lower), variable.upper)
                )
    return with_pinned(plant, values) if values else plant
