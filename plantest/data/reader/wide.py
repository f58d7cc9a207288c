"""Tables with a column for each tag, and perhaps a column of quality or of time beside each."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from plantest.data.measures import is_unit
from plantest.data.reader import conventions as known
from plantest.data.reader.cells import Look, is_quality_heading, key, matches, name_and_unit, time_rank, words
from plantest.data.reader.combine import combined, in_order
from plantest.data.reader.context import Context
from plantest.data.reader.layout import Clock, Layout, clock_at
from plantest.data.reader.numbers import EMPTY, parse_numbers
from plantest.data.reader.quality import has_quality_codes, has_quality_words, poor_quality
from plantest.data.reader.readings import Tags, settle_marks, settle_words
from plantest.data.reader.rows import account_for_untimed, filled_cells, note_dropped, whole_rows
from plantest.data.reader.times import read_times
from plantest.data.table import Table, listed

_LAST_WORD = re.compile(r"(?:(.*\S)[ _.:/-]+[(\[]?)?([^\W_]+)[)\]]?")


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
    judged = _quality_columns(layout, columns, context)
    columns = [column for column in columns if column not in judged and _is_tag(layout, clock, column)]
    headings = [
        layout.label(column) if alone else _block_heading(layout, clock, column) for column in columns
    ]
    names, units = _names(headings, columns, layout, context)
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


def _is_tag(layout: Layout, clock: Clock, column: int) -> bool:
    """Not the nameless column in front of time in which pandas and R number the rows."""
    counter = column == 0 < clock.main and not layout.names[0] and any(layout.names)
    return not (counter and all(cell.isdigit() for cell in layout.sample(0)))


def _block_heading(layout: Layout, clock: Clock, column: int) -> str:
    """The tag of a block, which stands over its values, or over its times."""
    for heading in (layout.names[column], layout.names[clock.main]):
        name, unit = name_and_unit(heading)
        parts = _LAST_WORD.fullmatch(name)
        if parts and (key(parts[2]) in known.VALUE_HEADINGS or time_rank(parts[2]) == 3) and parts[2] != "PV":
            name = parts[1] or ""
        if name:
            return f"{name} ({unit})" if unit else name
    return f"column {column + 1}"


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


def _quality_columns(
    layout: Layout, columns: list[int], context: Context
) -> dict[int, tuple[list[int], str]]:
    """For each column of quality, the columns that it judges and the word that marks it."""
    marked = {}
    for column in columns:
        parts = _LAST_WORD.fullmatch(layout.names[column][-200:])
        if is_quality_heading(whole := key(layout.names[column])):
            marked[column] = ("", whole)
        elif parts and is_quality_heading(word := key(parts[2])):
            marked[column] = (key(parts[1] or ""), word)
    values = [column for column in columns if column not in marked]
    owners = {}
    for column in values if marked else ():
        parts = _LAST_WORD.fullmatch(name_and_unit(layout.names[column])[0])
        if parts and parts[1] and key(parts[2]) in known.VALUE_HEADINGS:
            owners[key(parts[1])] = column
        owners[key(layout.names[column])] = column
    judged = {}
    for column, (stem, word) in marked.items():
        # A pump's status of 0 or 1 and a heat duty Q are readings, so these need more than plain codes.
        plain = context.options.good_quality is not None or word.startswith(
            ("qual", "valid", "opc", "statusc")
        )
        plain |= word not in known.QUALITY_HEADINGS
        cells = layout.sample(column)
        fits = has_quality_words(cells) or (
            has_quality_codes(cells, plain) and (plain or len(word) > 1 or "192" in cells)
        )
        if not fits or (stem and stem not in owners):
            if stem in owners and len(word) > 1:
                context.note(
                    f"{layout.names[column]} is read as a tag. If it is a quality, use --good-quality."
                )
        elif stem:
            judged[column] = ([owners[stem]], word)
        else:
            only = sum(not other for other, _ in marked.values()) == 1 and column in (columns[0], columns[-1])
            judged[column] = (values if only else [value for value in values if value < column][-1:], word)
    return judged


def _names(
    headings: list[str], columns: list[int], layout: Layout, context: Context
) -> tuple[list[str], list[str]]:
    """A different name for each column, and its unit. Headings that differ only in brackets keep them."""
    parts = [name_and_unit(heading) for heading in headings]
    stems, whole = Counter(name for name, _ in parts), Counter(headings)
    stems.update(re.sub(r"[(\[].*", "", name) for name, _ in parts if name.endswith((")", "]")))
    names, units = [], []
    for heading, column, (name, unit) in zip(headings, columns, parts, strict=True):
        if stems[name] > 1:
            name, unit = heading, unit if is_unit(unit) and " " in heading else ""
        names.append(name if whole[heading] == 1 else f"{name} #{column + 1}")
        stated = layout.units[column]
        units.append(stated if stated and not is_unit(unit) and stated != "-" else unit)
    if twins := [heading for heading, count in whole.items() if count > 1]:
        context.note(f"Several columns are headed {listed(twins)}, so each has its place after a #.")
    return names, units
