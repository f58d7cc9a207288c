"""The stages in order: decode, split, find the header and the time, parse, pivot, and join the sources."""

import os
from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from plantest.data.reader.blocks import find_blocks, read_blocks
from plantest.data.reader.chosen import chosen_columns
from plantest.data.reader.clock import find_clock
from plantest.data.reader.combine import combined
from plantest.data.reader.context import MOST_BYTES, Context
from plantest.data.reader.conventions import PARQUET_MARK, WORKBOOK_MARKS
from plantest.data.reader.decode import decode
from plantest.data.reader.grid import Grid
from plantest.data.reader.header import find_header
from plantest.data.reader.labview import is_labview, read_labview
from plantest.data.reader.layout import Layout, aligned
from plantest.data.reader.options import ReadOptions
from plantest.data.reader.plain import SOURCE, plain_table
from plantest.data.reader.restating import restated
from plantest.data.reader.roles import find_roles
from plantest.data.reader.rows import without_cut_line
from plantest.data.reader.series import read_series
from plantest.data.reader.split import split
from plantest.data.reader.stamps import OpenOrderError
from plantest.data.reader.stored import frame_grid, parquet_grid, sheet_grids
from plantest.data.table import Table, is_stamped
from plantest.errors import InputError, listed, suggest

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Table


def read_data(source: Source | Sequence[Source], *more: Source, **options: Any) -> Table:
    """Read files or frames into one table. The keywords are the fields of `ReadOptions`.

    Files may be delimited text, workbooks or Parquet, and tables wide or long. What was decided or dropped
    is in the table's `notes`. Raises `InputError` for data that cannot be read without a guess.
    """
    if isinstance(source, Table) and not (more or options):
        return source
    if isinstance(source, pd.DataFrame) and not (more or options) and (plain := plain_table(source)):
        return plain
    known = [field.name for field in fields(ReadOptions)]
    for name in options.keys() - known:
        raise InputError(f"read_data has no option {name}.{suggest(name, known)}")
    chosen = ReadOptions(**options)
    sources = [*source, *more] if isinstance(source, list | tuple) else [source, *more]
    if not sources:
        raise InputError("No data was given.")
    contexts = [Context(_name(each), chosen, alone=len(sources) == 1) for each in sources]
    tables = restated(_read_all(sources, contexts), contexts)
    if len(tables) == 1:
        return tables[0]
    for wanted, error in contexts[0].absent.items():
        if all(wanted in context.absent for context in contexts):
            raise error
    if chosen.sample_period is not None:
        _require_other_tags(tables)
    for context in contexts:
        if context.unfolded:
            raise context.error(
                "its clocks go back. To match it with other files, name the zone with --timezone."
            )
    notes = [f"{table.source}: {note}" for table in tables for note in table.notes]
    chosen = replace(chosen, unit=None)  # the tables have their units by now
    return combined(tables, Context(listed([table.source for table in tables], 3), chosen, notes))


def _require_other_tags(tables: list[Table]) -> None:
    """Files without time all start at 0, so they can only stand side by side."""
    sources: dict[str, Table] = {}
    for table in tables:
        for tag in table.frame.columns:
            if (other := sources.setdefault(tag.casefold(), table)) is not table:
                raise InputError(
                    f"{other.source} and {table.source} both hold {tag}, and with --sample-period both start "
                    "at time 0. Join them into one file."
                )


def _name(source: object) -> str:
    if isinstance(source, Table):
        return source.source
    if isinstance(source, pd.DataFrame):
        return SOURCE
    if isinstance(source, str | os.PathLike):
        return os.fspath(source)
    raise InputError(f"Data must be a path or a pandas frame, not {type(source).__name__}.")


def _read_all(sources: list[Any], contexts: list[Context]) -> list[Table]:
    """Read each source. One whose dates could be in either order follows the others, if they agree."""
    results: list[Table | OpenOrderError] = []
    for source, context in zip(sources, contexts, strict=True):
        try:
            results.append(_read(source, context))
        except OpenOrderError as error:
            results.append(error)
    orders = {context.day_first for context in contexts} - {None}
    tables = []
    for source, context, result in zip(sources, contexts, results, strict=True):
        if isinstance(result, OpenOrderError):
            if len(orders) != 1:
                raise result
            context.options = replace(context.options, day_first=True in orders)
            context.note(
                f"Dates are read {'day' if True in orders else 'month'} first, as in the other files."
            )
            result = _read(source, context)
        tables.append(result)
    return tables


def _read(source: Source, context: Context) -> Table:
    if isinstance(source, Table):
        unit = context.options.clock_unit
        if unit and source.time_unit not in (None, unit):
            raise context.error(f"time is in {source.time_unit}, but --time-unit says {unit}.")
        return replace(source, time_unit=unit) if unit and not is_stamped(source) else source
    if isinstance(source, pd.DataFrame):
        return _table(frame_grid(source, context), context)
    raw = _content(Path(source), context)
    if raw.startswith(WORKBOOK_MARKS):
        return _workbook(bytes(raw), context)
    if raw.startswith(PARQUET_MARK) and b"\0" in raw:
        grid = parquet_grid(bytes(raw), context)
    else:
        raw = decode(raw, context)
        grid = split(raw, context)
    del raw
    return _table(grid, context)


def _content(path: Path, context: Context) -> bytearray:
    try:
        size = path.stat().st_size
        context.check_bytes(size)
        with path.open("rb") as file:
            raw = bytearray(size)
            del raw[file.readinto(raw) :]
            while len(raw) <= MOST_BYTES and (more := file.read(1 << 20)):  # A pipe states no size.
                raw += more
    except FileNotFoundError:
        names = [each.name for each in path.parent.glob("*.*")]
        raise context.error(f"no such file.{suggest(path.name, names)}") from None
    except OSError as error:
        raise context.error(f"cannot be read: {error.strerror}.") from None
    context.check_bytes(len(raw))
    return raw


def _workbook(raw: bytes, context: Context) -> Table:
    """The table on the largest sheet."""
    sheets = dict(sheet_grids(raw, context))
    if not sheets:
        raise context.error(
            "the workbook is empty." if context.options.sheet is None else "the sheet is empty."
        )
    name = max(sheets, key=lambda name: len(sheets[name].cells))
    if len(sheets) > 1:
        others = listed([other for other in sheets if other != name])
        context.note(f"Sheet {name} is read, and not {others}. Choose another with --sheet.")
    try:
        return _table(sheets[name], context)
    except InputError as error:
        if len(sheets) > 1:
            raise type(error)(f"{error} This is sheet {name}; choose another with --sheet.") from None
        raise


def _table(grid: Grid, context: Context) -> Table:
    if is_labview(grid):
        return read_labview(grid, context)
    if context.options.sample_period is not None:
        grid = replace(grid, fewest_cells=1)
    layout = Layout(grid, aligned(find_header(grid, context), grid, context))
    chosen = chosen_columns(layout, context)
    clock = find_clock(layout, chosen, context)
    roles = find_roles(layout, clock, chosen, context)
    rows = without_cut_line(layout, context)
    if not len(rows):
        raise context.error("its only row of data is cut off.", grid.lines[-1])
    if not roles.long and (blocks := find_blocks(layout, clock, chosen, context)):
        return read_blocks(layout, blocks, chosen, rows, context)
    return read_series(layout, clock, roles, rows, context)
