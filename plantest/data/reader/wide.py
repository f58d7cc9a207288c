"""Tables with a column for each tag, and perhaps a column of quality or of time beside each."""

from dataclasses import replace

import numpy as np
import pandas as pd

from plantest.data.reader import conventions as known
from plantest.data.reader.cells import Look, matches, name_and_unit, words
from plantest.data.reader.clock import Clock, clock_at
from plantest.data.reader.columns import (
    add_unit_columns,
    block_heading,
    is_tag,
    names_and_units,
    quality_columns,
)
from plantest.data.reader.combine import combined, in_order
from plantest.data.reader.context import Context
from plantest.data.reader.layout import Layout
from plantest.data.reader.numbers import EMPTY, parse_numbers
from plantest.data.reader.quality import poor_quality
from plantest.data.reader.readings import Tags, settle_marks, settle_words
from plantest.data.reader.rows import account_for_untimed, filled_cells, note_dropped, whole_rows
from plantest.data.reader.times import read_times
from plantest.data.table import Table


def read_wide(layout: Layout, clock: Clock, rows: np.ndarray, context: Context) -> Table:
    if not any(layout.names):
        context.note("There is no header, so columns are named by their place. Give them tags with --map.")
    step = _repeat(layout, clock) if context.options.time_column is None else 0
    if not step:
        columns = [column for column in range(layout.width) if column not in clock.columns]
        return _read_block(layout, clock, columns, rows, context, alone=True)
    context.note("Each tag has a column of time of its own.")
    blocks = []
    for start in range(0, layout.width - 1, step):
        own = replace(clock_at(layout, start), look=clock.look)
        columns = [
            column for column in range(start, min(start + step, layout.width)) if column not in own.columns
        ]
        filled = rows[np.array([bool(cell) for cell in layout.grid.column(rows, start)])]
        if len(filled):
            blocks.append(_read_block(layout, own, columns, filled, context, alone=False))
    merging = replace(context, notes=[])
    return replace(combined(blocks, merging), notes=tuple(context.notes))


def _repeat(layout: Layout, clock: Clock) -> int:
    """The width of a block, if the table is blocks of time, value and perhaps quality side by side; or 0."""

    def is_time(column: int) -> bool:
        if clock.look is Look.NUMBER:
            first, own = layout.names[0], layout.names[column]
            return first == own != "" or all(
                " " in name and words(name)[-1:] == ["time"] for name in (first, own)
            )
        cells = [cell for cell in layout.sample(column) if cell]
        varied = clock.look is Look.DATE or 2 * len(set(cells)) > len(cells)
        return not cells or (layout.look(column) is clock.look and varied)

    for step in range(len(clock.columns) + 1, len(clock.columns) + 4) if clock.main == 0 else ():
        starts = range(step, layout.width - 1, step)
        if all(map(is_time, starts)) and any(any(layout.sample(start)) for start in starts):
            return step
    return 0


def _read_block(
    layout: Layout, clock: Clock, columns: list[int], rows: np.ndarray, context: Context, alone: bool
) -> Table:
    grid = layout.grid
    times = read_times(layout, clock, rows, context)
    kept = times.valid
    account_for_untimed(layout, rows, kept, clock.main, context)
    if alone:
        kept[kept] = whole_rows(layout, rows[kept], context)
    kept[kept] = ~_system_rows(layout, clock, columns, rows[kept], context)
    rows = rows[kept]
    judged = quality_columns(layout, columns, context)
    columns = [column for column in columns if column not in judged and is_tag(layout, clock, column)]
    headings = [layout.label(column) if alone else block_heading(layout, clock, column) for column in columns]
    names, units = names_and_units(headings, columns, layout, context)
    add_unit_columns(layout, columns, units, rows, context)
    numbers, tags = parse_numbers(grid, rows, columns), Tags(names)
    settle_marks(numbers, tags, context)
    bad, unused = settle_words(numbers, tags, context)
    place = {column: position for position, column in enumerate(columns)}
    for word in dict.fromkeys(word for _, word in judged.values()):
        sources = [column for column in judged if judged[column][1] == word]
        for source, poor in zip(sources, poor_quality(grid, rows, sources, word, context).T, strict=True):
            for position in (place[column] for column in judged[source][0] if column in place):
                bad[:, position] |= poor & (numbers.kinds[:, position] != EMPTY)
                numbers.values[poor, position] = np.nan
    for position, column in enumerate(columns):
        if not layout.names[column] and (numbers.kinds[:, position] == EMPTY).all():
            unused[position] = True
    if not len(rows) or (unused.all() and alone):
        raise context.error("there are times, but no readings: no other column holds numbers.")
    index = times.index(kept, np.zeros(len(rows), int), grid.lines[rows], context)
    frame = pd.DataFrame(numbers.values, index=index, columns=names, copy=False)
    frame = in_order(frame.loc[:, ~unused] if unused.any() else frame, context)
    used = np.flatnonzero(~unused)
    counts = tags.count(bad)
    return Table(
        frame,
        units={names[at]: units[at] for at in used if units[at]},
        time_unit=times.unit,
        notes=tuple(context.notes),
        bad={names[at]: int(counts[at]) for at in used if counts[at]},
        source=context.source,
        headings={
            names[at]: headings[at]
            for at in used
            if name_and_unit(headings[at])[0] == names[at] != headings[at]
        },
    )


def _system_rows(
    layout: Layout, clock: Clock, columns: list[int], rows: np.ndarray, context: Context
) -> np.ndarray:
    """A mask of the rows that hold a time and a logger's message, and nothing else."""
    system = np.zeros(len(rows), bool)
    if columns:
        wordy = np.flatnonzero(parse_numbers(layout.grid, rows, columns[:1]).kinds[:, 0] > EMPTY)
        which, cells = layout.grid.distinct(rows[wordy], columns[:1])
        wordy = wordy[np.array([matches(known.SYSTEM_ROW, cell) for cell in cells], bool)[which]]
        system[wordy] = filled_cells(layout.grid, rows[wordy]) <= len(clock.columns) + 1
        note_dropped(layout.grid, rows[system], "of the logger's own", context)
    return system
