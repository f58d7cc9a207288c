"""A table's headings lined up with its rows, and what each of its columns holds."""

from collections import Counter
from dataclasses import replace
from functools import cache

from plantest.data.reader import conventions as known
from plantest.data.reader.cells import TIME_LOOKS, Look, matches, reading_look, time_rank, words
from plantest.data.reader.context import Context
from plantest.data.reader.grid import Grid
from plantest.data.reader.header import Header
from plantest.errors import listed


class Layout:
    """A table's headings, and what its columns hold as far as a sample shows."""

    def __init__(self, grid: Grid, header: Header) -> None:
        self.grid, self.header = grid, header
        self.width = max(header.width, len(header.names))
        self.names, self.units = (
            cells + [""] * (self.width - len(cells)) for cells in (header.names, header.units)
        )
        self.sample, self.look = cache(self._sample), cache(self._look)

    def _sample(self, column: int) -> list[str]:
        return self.grid.column(self.header.sample, column)

    def _look(self, column: int) -> Look:
        """What most of a column holds. Status text does not count against numbers."""
        looks: Counter[Look] = Counter()
        for cell, count in Counter(self.sample(column)).items():
            seen = reading_look(cell)
            if seen is Look.NUMBER or (seen is not Look.EMPTY and not matches(known.BAD_STATUS, cell)):
                looks[seen] += count
        if looks[Look.STAMP]:  # Spreadsheets write midnight as a bare date.
            looks[Look.STAMP] += looks.pop(Look.DATE, 0)
        return max(looks, key=looks.__getitem__, default=Look.EMPTY)

    def is_full(self, column: int) -> bool:
        return 2 * sum(map(bool, self.sample(column))) > len(self.header.sample)

    def forget_header(self) -> None:
        self.header = replace(self.header, names=[], units=[])
        self.width = self.header.width
        self.names = self.units = [""] * self.width

    def label(self, column: int) -> str:
        return self.names[column] or f"column {column + 1}"


def aligned(header: Header, grid: Grid, context: Context) -> Header:
    """The header, mended where it has no heading for time, or one or two for a time of two or one cells."""
    names = header.names
    if not names:
        return header
    if names[0].startswith(("#", "%", ";")) and grid.delimiter:
        lone = grid.delimiter == " " and len(names[0]) == 1
        names = names[1:] if lone else [names[0].lstrip("#%; "), *names[1:]]
    first, second = (Layout(grid, header).look(column) for column in (0, 1))
    timed = [time_rank(name) > 0 for name in [*names, ""][:2]]
    shift = 0
    if len(names) == header.filled - 1:
        if first is Look.DATE and second is Look.CLOCK and timed == [True, False]:
            shift = 1
        elif names[0] and not any(time_rank(name) for name in names) and not set(words(names[0])) & {"tag"}:
            shift = int(first in TIME_LOOKS or first is Look.NUMBER)
        elif first is Look.NUMBER and second in TIME_LOOKS and timed[0]:
            shift = 1
    elif len(names) == header.width + 1 and first is Look.STAMP and all(timed):
        shift = -1
    if not shift:
        return _around_empty_cells(replace(header, names=names), grid, context)
    context.note(
        "The header does not match the columns of time, so its headings are lined up from the right."
    )
    units = header.units
    if len(units) == len(names) or (shift > 0 and len(units) < header.filled):
        units = ["", *units] if shift > 0 else units[1:]
    return replace(header, names=["", *names] if shift > 0 else names[1:], units=units)


def _around_empty_cells(header: Header, grid: Grid, context: Context) -> Header:
    """The header with blanks put in, if the rows have just as many cells too many as are always empty."""
    excess = header.filled - len(header.names)
    if excess <= 0 or header.span >= max(header.filled, header.width):
        return header
    if grid.delimiter == "," and not any("." in cell for row in header.sample for cell in grid.row(row)[1:]):
        return header  # Decimal commas make cells too many as well.
    empty = [column for column in range(header.filled) if not any(grid.column(header.sample, column))]
    if len(empty) != excess or any(any(grid.column(header.rows, column)) for column in empty):
        return header
    names, units = list(header.names), list(header.units)
    for column in empty:
        names.insert(column, "")
        if len(header.units) <= len(header.names):
            units.insert(column, "")
    places = listed([str(column + 1) for column in empty])
    context.note(
        f"The rows have more cells than the header. Those that are always empty are skipped: {places}."
    )
    return replace(header, names=names, units=units)
