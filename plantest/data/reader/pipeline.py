"""Read clean wide tables."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from plantest.data.measures import time_unit_named
from plantest.data.reader.options import ReadOptions
from plantest.data.table import Table
from plantest.errors import InputError

Source = str | os.PathLike[str] | pd.DataFrame | Table


def read_data(source: Source | Sequence[Source], *more: Source, **options: Any) -> Table:
    """Read files or frames into one table. The keywords are the fields of `ReadOptions`."""
    ReadOptions(**options)
    sources = [*source, *more] if isinstance(source, list | tuple) else [source, *more]
    tables = [_read(each) for each in sources]
    if len(tables) == 1:
        return tables[0]
    frame = pd.concat([table.frame for table in tables]).groupby(level=0).last()
    return Table(frame, tables[0].units, tables[0].time_unit, source=tables[0].source)


def _read(source: Any) -> Table:
    if isinstance(source, Table):
        return source
    if isinstance(source, pd.DataFrame):
        name, frame = "the frame", source if "time" in source else source.reset_index()
    elif Path(source).is_file():
        name, frame = str(source), pd.read_csv(source, float_precision="round_trip", skipinitialspace=True)
    else:
        raise InputError(f"{source}: no such file.")
    heading = "time" if "time" in frame else frame.columns[0]
    time = frame[heading]
    index = pd.Index(time.astype(float) if time.dtype.kind in "if" else pd.to_datetime(time), name="time")
    frame = frame.drop(columns=heading).apply(pd.to_numeric, errors="coerce").astype(float).set_axis(index)
    parts = {column: re.fullmatch(r"(.*) \((.*)\)", column) for column in frame}
    frame = frame.rename(columns={column: part[1] for column, part in parts.items() if part})
    units = {part[1]: part[2] for part in parts.values() if part}
    time_unit = time_unit_named(re.split(r"[_(]", str(heading).rstrip(")"))[-1])
    return Table(frame.sort_index(), units, time_unit, source=name)
