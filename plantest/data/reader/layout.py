"""Find the columns that hold time, and line the headings up with the rows."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from plantest.data.reader import conventions as known
from plantest.data.reader.cells import TIME_LOOKS, Look, key, look, name_and_unit, time_rank, words
from plantest.data.reader.context import Context
from plantest.data.reader.grid import Grid
from plantest.data.reader.header import Header, edge_columns
from plantest.data.reader.numbers import parse_numbers
from plantest.errors import suggest


@dataclass(frozen=True)
class Clock:
    """The columns that give a row's time: a stamp, date or number, and any time of day and milliseconds."""

    main: int
    look: Look
    of_day: int | None = None
    milliseconds: int | None = None

    @property
    def columns(self) -> list[int]:
        return [column for column in (self.main, self.of_day, self.milliseconds) if column is not None]


class Layout:
    """A table's headings, and what its columns hold as far as a sample shows."""

    def __init__(self, grid: Grid, header: Header) -> None:
        self.grid, self.header = grid, header
        self.width = max(header.width, len(header.names))
        self.names, self.units = (
            cells + [""] * (self.width - len(cells)) for cells in (header.names, header.units)
        )
        self.sample = cache(self._sample)

    def _sample(self, column: int) -> list[str]:
        return self.grid.column(self.header.sample, column)

    def look(self, column: int) -> Look:
        """What most of a column holds. Status text does not count against numbers."""
        cells = (cell for cell in self.sample(column) if not re.fullmatch(known.BAD_STATUS, cell, re.I))
        looks = Counter(seen for cell in cells if (seen := look(cell)) is not Look.EMPTY)
        if looks[Look.STAMP]:  # Spreadsheets write midnight as a bare date.
            looks[Look.STAMP] += looks.pop(Look.DATE, 0)
        return max(looks, key=looks.__getitem__, default=Look.EMPTY)

    def forget_header(self) -> None:
        self.header = replace(self.header, names=[], units=[])
        self.width = self.header.width
        self.names = self.units = [""] * self.width

    def label(self, column: int) -> str:
        return self.names[column] or f"column {column + 1}"


def find_clock(layout: Layout, context: Context) -> Clock:
    """The time column: the one that the options name, else one of stamps, else one headed as time."""
    if (wanted := context.options.time_column) is not None:
        labels = [layout.label(column) for column in range(layout.width)]
        for spelling in (str, lambda label: name_and_unit(label)[0].casefold()):
            if spelling(wanted) in (spelt := [spelling(label) for label in labels]):
                return clock_at(layout, spelt.index(spelling(wanted)))
        raise context.error(f"--time-column: there is no column {wanted}.{suggest(wanted, labels[:2000])}")
    hint = re.compile("|".join(known.TIME_HEADINGS | known.DATE_HEADINGS), re.I)
    hinted = [column for column, name in enumerate(layout.names) if hint.search(name)]
    ranks = {
        column: time_rank(layout.names[column]) for column in sorted({*edge_columns(layout.width), *hinted})
    }
    looks = {
        column: layout.look(column)
        for column in ranks
        if ranks[column] or column in edge_columns(layout.width)
    }
    full = {
        column for column in looks if 2 * sum(map(bool, layout.sample(column))) > len(layout.header.sample)
    }
    numeric = [column for column in looks if looks[column] is Look.NUMBER and ranks[column] > (column > 0)]
    numeric += [column for column in looks if looks[column] is Look.NUMBER and layout.names[column] == "t"]
    timed = [column for column in looks if looks[column] in TIME_LOOKS]
    if numeric:
        timed = [c for c in timed if c in full and (ranks[c] or len(set(layout.sample(c))) > 1)]
    if timed:
        best = min(
            timed,
            key=lambda c: (c not in full, looks[c] is Look.CLOCK, -ranks[c], TIME_LOOKS.index(looks[c])),
        )
        clock = clock_at(layout, best)
        if not (
            numeric
            and clock.look is Look.DATE
            and clock.of_day is None
            and len(set(layout.sample(best))) == 1
        ):
            return clock
    if numeric:
        return clock_at(layout, max(numeric, key=ranks.__getitem__))
    return _unnamed_clock(layout, context)


def clock_at(layout: Layout, main: int) -> Clock:
    """A time column together with the neighbours that complete it."""
    seen = layout.look(main)
    neighbours = [column for column in (main + 1, main - 1, main + 2) if 0 <= column < layout.width]
    if seen is Look.CLOCK:
        dates = [column for column in neighbours if layout.look(column) is Look.DATE]
        return clock_at(layout, dates[0]) if dates else Clock(main, seen)
    at_midnight = seen is Look.STAMP and all(
        re.search(r"[ T]00:00[0:.]*$", cell) for cell in layout.sample(main)
    )
    dated = seen is Look.NUMBER and key(layout.names[main]) in known.DATE_HEADINGS
    of_day = None
    if seen is Look.DATE or at_midnight or dated:
        others = [*neighbours, *edge_columns(layout.width)]
        of_day = next(
            (column for column in others if column != main and _is_time_of_day(layout, column)), None
        )
    after = max(main, of_day or 0) + 1
    fine = (
        seen is not Look.NUMBER
        and after < layout.width
        and key(layout.names[after]) in known.MILLISECOND_HEADINGS
    )
    return Clock(main, seen, of_day, after if fine else None)


def _is_time_of_day(layout: Layout, column: int) -> bool:
    if layout.look(column) is Look.CLOCK:
        return True
    forms = r"0([.,]\d+)?|\d\d?\.\d\d\.\d\d|1899-12-3\d.*"
    cells = layout.sample(column)
    return (
        time_rank(layout.names[column]) == 3
        and any(cells)
        and all(re.fullmatch(forms, c) for c in cells if c)
    )


def _unnamed_clock(layout: Layout, context: Context) -> Clock:
    """The first column of numbers, if it has no heading, or rises and is not headed like a reading."""
    column = next(
        (column for column in edge_columns(layout.width) if layout.look(column) is Look.NUMBER), None
    )
    if column is not None and column < 2 and not re.search(r"\d|[(\[]", layout.names[column]):
        times = parse_numbers(layout.grid, layout.header.rows, [column]).values[:, 0]
        steps = np.diff(times[~np.isnan(times)])
        if not layout.names[column] or (
            len(steps) and (steps >= 0).all() and 2 * (steps > 0).sum() > len(steps)
        ):
            context.note(f"Time is read from {layout.label(column)}. If that is wrong, use --time-column.")
            return Clock(column, Look.NUMBER)
    labels = ", ".join(layout.label(column) for column in range(min(layout.width, 8)))
    raise context.error(f"no column holds time (it starts with {labels}). Name one with --time-column.")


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
        return replace(header, names=names)
    context.note(
        "The header does not match the columns of time, so its headings are lined up from the right."
    )
    units = header.units
    if len(units) == len(names) or (shift > 0 and len(units) < header.filled):
        units = ["", *units] if shift > 0 else units[1:]
    return replace(header, names=["", *names] if shift > 0 else names[1:], units=units)
