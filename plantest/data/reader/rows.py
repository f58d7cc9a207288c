"""Leave out the rows that are not whole rows of data, and say which they were."""

import re
from collections import Counter

import numpy as np
import pyarrow.compute as pc

from plantest.data.reader.cells import Look, look, time_rank
from plantest.data.reader.context import Context, quoted
from plantest.data.reader.grid import Grid, edge_columns
from plantest.data.reader.headings import holds_units
from plantest.data.reader.layout import Layout
from plantest.data.reader.numbers import EMPTY, TEXT, parse_numbers
from plantest.errors import counted

_RARE = 0.1
_MOST_EXAMINED = 2000


def note_dropped(grid: Grid, rows: np.ndarray, why: str, context: Context) -> None:
    if len(rows):
        first = f"{context.place} {grid.lines[rows[0]]}: {quoted(', '.join(grid.row(rows[0])[:9]))}"
        context.note(f"Dropped {counted(len(rows), 'row')} {why} ({'first at ' * (len(rows) > 1)}{first}).")


def filled_cells(grid: Grid, rows: np.ndarray, start: int = 0) -> np.ndarray:
    """For each row, the number of cells that are not empty, from column `start` on."""
    counts = np.maximum(grid.widths[rows] - start, 0)
    owner = np.repeat(np.arange(len(rows)), counts)
    places = np.arange(len(owner)) + (grid.starts[rows] + start - np.cumsum(counts) + counts)[owner]
    filled = pc.binary_length(grid.written(places)).to_numpy() > 0
    if grid.stored is not None:
        filled |= ~np.isnan(grid.stored[places])
    return np.bincount(owner[filled], minlength=len(rows))


def without_cut_line(layout: Layout, context: Context) -> np.ndarray:
    """The rows of the table, less a last line that was still being written."""
    grid, rows = layout.grid, layout.header.rows
    if not grid.open_ended:
        return rows
    column = grid.widths[-1] - 1
    *earlier, last = grid.column(rows[-30:], column)
    usual = layout.header.width if len(rows) > 2 else max(grid.widths[rows[0]], len(layout.header.names))
    if (column + 1 < usual and grid.row(rows[-1])) or _cut_short(last, [cell for cell in earlier if cell]):
        note_dropped(grid, rows[-1:], "at the end, which has no line end and is incomplete", context)
        return rows[:-1]
    if grid.row(rows[-1]):
        context.note(
            f"The last line has no line end. If it was cut off, its last cell, {quoted(last)}, is not whole."
        )
    return rows


def _cut_short(last: str, earlier: list[str]) -> bool:
    """Whether a cell lacks the end that the cells above it have."""
    if last.startswith('"'):
        return True
    if len(earlier) < 3 or not last or last in earlier:
        return False
    usual = Counter(map(look, earlier)).most_common(1)[0][0]
    earlier = [cell for cell in earlier if look(cell) is usual]
    if usual is Look.TEXT:
        return any(cell.startswith(last) for cell in earlier)
    if usual is not Look.NUMBER:
        *shapes, shape = (len(re.sub(r"\d+", "0", cell)) for cell in [*earlier, last])
        return shape < min(shapes) or bool(re.search(r":\d$", last))
    if look(last) is not Look.NUMBER:
        return False
    ends = [len(re.findall(r"[.,][^.,]*$|$", cell)[0]) for cell in [*earlier, last]]
    *above, end = ends
    return len(above) > 2 and min(above) - end >= (1 if min(above) == max(above) else 4)


def sample_rows(layout: Layout, rows: np.ndarray) -> np.ndarray:
    """A mask of the rows that each stand for one sample in a file without time, even if all its readings are bad."""
    grid, columns = layout.grid, edge_columns(layout.width)
    kinds = parse_numbers(grid, rows, columns).kinds
    usually_text = (kinds == TEXT).mean(axis=0) > 0.5
    worded, numeric = (kinds == TEXT)[:, ~usually_text].any(axis=1), (kinds < EMPTY).any(axis=1)
    samples = (grid.widths[rows] > 1) | numeric | (layout.width == 1)
    above = {"\n".join(cells) for cells in layout.header.above if cells}
    for at in np.flatnonzero(worded & ~numeric):
        samples[at] &= "\n".join(grid.row(rows[at])) not in above
    sound = np.flatnonzero(numeric & ~worded)
    return samples & (np.arange(len(rows)) <= (sound[-1] if len(sound) else len(rows)))


def account_for_untimed(
    layout: Layout, rows: np.ndarray, timed: np.ndarray, column: int, context: Context
) -> None:
    """Account for the rows without a time. Refuses if they are another table, or too much of this one."""
    grid, header = layout.grid, layout.header
    lost = rows[~timed]
    lost = lost[filled_cells(grid, lost) > 0]
    last = rows[timed][-1] if timed.any() else -1
    columns = edge_columns(layout.width)
    codes = grid.distinct(lost, columns)[0]
    _, firsts, which = np.unique(
        codes.reshape(len(lost), len(columns)), axis=0, return_index=True, return_inverse=True
    )
    above = {"\n".join(cells).casefold() for cells in header.above}
    repeated = np.zeros(len(firsts), bool)
    for position in np.argsort(firsts)[:_MOST_EXAMINED]:
        row = lost[firsts[position]]
        cells = grid.row(row)
        repeated[position] = "\n".join(cells).casefold() in above
        if not repeated[position] and _starts_a_table(cells, layout, among_data=row < last):
            raise context.error(
                "a second table starts here, with other headings or units. Put each in a file of its own, "
                "and give all the files.",
                grid.lines[row],
            )
    again = repeated[which.ravel()]
    note_dropped(grid, lost[again], "repeating the header", context)
    lost = lost[~again]
    readings = lost[filled_cells(grid, lost) > 1]
    among = (readings < last).sum()
    # A footer's rows have labels, so those whose time is merely empty count wherever they stand.
    blank = sum(not cell for cell in grid.column(readings[readings > last][:20], max(column, 0)))
    if column >= 0 and (
        not timed.any() or max(among, blank, len(readings) - 20) > max(3, 0.25 * timed.sum())
    ):
        row = readings[0] if len(readings) else header.rows[0]
        cell = quoted(grid.column([row], column)[0])
        raise context.error(
            f"{cell} in {layout.label(column)} is not a time, and {counted(len(readings), 'row')} in all "
            f"{'has' if len(readings) == 1 else 'have'} none. If time is in another column, use --time-column; "
            "if in none, --sample-period.",
            grid.lines[row],
        )
    note_dropped(grid, lost, "without a valid time", context)


def _starts_a_table(cells: list[str], layout: Layout, among_data: bool) -> bool:
    labels = [cell for cell in cells if cell]
    if len(cells) < 2 or any(look(cell) is not Look.TEXT for cell in labels):
        return False
    if len(labels) > 1 and any(time_rank(cell) == 3 for cell in labels):
        return True
    shared = len(set(labels) & set(layout.names))
    return among_data and (2 * shared >= len(labels) or (any(layout.units) and holds_units(cells)))


def whole_rows(layout: Layout, rows: np.ndarray, context: Context) -> np.ndarray:
    """A mask of the rows whose cells can be trusted to stand under their headings."""
    grid = layout.grid
    if not grid.delimiter:
        return np.ones(len(rows), bool)
    named = len(layout.header.names)
    widths = grid.widths[rows]
    long = filled_cells(grid, rows, max(named, layout.header.span) if named else layout.width) > 0
    if (long.mean() > _RARE and long.sum() > 1) or long.all():
        row = rows[long][0]
        cure = " Numbers with commas need quotes, or another delimiter." if grid.delimiter == "," else ""
        raise context.error(
            f"this row has {len(grid.row(row))} cells, but the table has {named or layout.width} columns.{cure}",
            grid.lines[row],
        )
    note_dropped(grid, rows[long], "with more cells than the table has columns", context)
    short = widths < (named or layout.header.filled)
    if short.all() and (grid.delimiter == " " or len(set(widths.tolist())) == 1 < len(rows)):
        raise context.error(
            f"the header has {named} headings, but the rows have {widths[0]} cells, so the readings cannot be "
            "matched to their tags.",
            grid.lines[rows[0]],
        )
    # Spreadsheets leave out empty cells at the end of many rows; a rare short row is a damaged one.
    damaged = short if short.mean() <= _RARE or grid.delimiter == " " else widths == 1
    note_dropped(grid, rows[damaged], "with too few cells", context)
    if early := int((short & ~damaged).sum()):
        context.note(f"{counted(early, 'row')} ended early; the last columns are empty there.")
    return ~long & ~damaged
