"""Join a new export to the data that a run already has."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from plantest.data.table import Table, is_stamped
from plantest.engine.setup import tags_of
from plantest.engine.window import kind_of
from plantest.errors import InputError, counted
from plantest.model.description import describe
from plantest.model.flowsheet import Flowsheet

SAME_TIME = 1e-6  # of the usual interval: two exports may print one time with different digits


def merged(plant: Flowsheet, old: pd.DataFrame, export: Table, columns: Mapping[str, str] | None) -> Table:
    """All rows, with the plant's tags as columns. The export's values replace older ones; its gaps do not."""
    table = tags_of(plant, export, columns, need_inputs=False)
    new = table.frame
    if kind_of(new.index[0]) != kind_of(old.index[0]):
        raise InputError(
            f"The times in {table.source} are {kind_of(new.index[0])}, and those of the run that it should "
            f"carry on are {kind_of(old.index[0])}."
        )
    if new.isna().to_numpy().all():
        raise InputError(f"{table.source} has no value of any tag of {plant.name}. Use --map COLUMN=TAG.")
    if not is_stamped(table) and len(old) > 1:
        place = old.index.get_indexer(
            new.index, "nearest", tolerance=SAME_TIME * np.median(np.diff(old.index))
        )
        snapped = pd.Index(np.where(place >= 0, old.index[place], new.index), name="time")
        new = new.set_axis(snapped) if snapped.is_unique else new
    if new.index[-1] > old.index[-1] and new[list(describe(plant).inputs)].isna().all().any():
        # Late results need no inputs beside them. New rows need their columns, even if those are empty.
        tags_of(plant, replace(export, frame=export.frame.iloc[:1].fillna(0.0)), columns)

    index = old.index.union(new.index).rename("time")
    values, places = old.reindex(index).to_numpy(dtype=float, copy=True), index.get_indexer(new.index)
    was, given = values[places], new.to_numpy(dtype=float)
    values[places] = np.where(np.isnan(given), was, given)
    notes = [f"Resumed a run of {counted(len(old), 'row')}, with {len(index) - len(old):,} more."]
    if (overruled := np.abs(was - given) > 0).any():
        row, column = np.argwhere(overruled)[0]
        notes.append(
            f"{table.source} changes {counted(int(overruled.sum()), 'earlier value')}, first "
            f"{new.columns[column]} at {new.index[row]}. The new ones hold."
        )
    frame = pd.DataFrame(values, index, old.columns, copy=False)
    return replace(table, frame=frame, notes=(*table.notes, *notes))
