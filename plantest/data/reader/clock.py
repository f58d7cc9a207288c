"""Find the columns that hold time."""

import re
from dataclasses import dataclass

import numpy as np

from plantest.data.reader import conventions as known
from plantest.data.reader.cells import TIME_LOOKS, Look, key, time_rank, words
from plantest.data.reader.chosen import Chosen
from plantest.data.reader.context import Context
from plantest.data.reader.grid import edge_columns
from plantest.data.reader.layout import Layout
from plantest.data.reader.numbers import parse_numbers

COUNTED = -1
_HINT = re.compile("|".join(known.TIME_HEADINGS | known.DATE_HEADINGS), re.I)


@dataclass(frozen=True)
class Clock:
    """The columns that give a row's time: a stamp, date or number, and any time of day and milliseconds.

    In a file without any, `main` is COUNTED.
    """

    main: int
    look: Look
    of_day: int | None = None
    milliseconds: int | None = None

    @property
    def columns(self) -> list[int]:
        return [
            column for column in (self.main, self.of_day, self.milliseconds) if column not in (None, COUNTED)
        ]


def find_clock(layout: Layout, chosen: Chosen, context: Context) -> Clock:
    """The time column: the one that the options name, else one of stamps, else one headed as time."""
    if chosen.times:
        return clock_at(layout, min(chosen.times))
    clock = _plain_clock(layout, chosen.columns)
    if context.options.sample_period is None:
        return clock or _unnamed_clock(layout, chosen.columns, context)
    if clock:
        label = layout.label(clock.main)
        raise context.error(
            f"--sample-period is for a file without a time column, and this has {label}. To count the rows "
            f"all the same, add --ignore-column '{label}'."
        )
    return Clock(COUNTED, Look.NUMBER)


def _plain_clock(layout: Layout, taken: set[int]) -> Clock | None:
    hinted = [column for column, name in enumerate(layout.names) if _HINT.search(name) and time_rank(name)]
    ranks = {
        column: time_rank(layout.names[column])
        for column in sorted({*edge_columns(layout.width), *hinted} - taken)
    }
    numeric = [
        column
        for column, rank in ranks.items()
        if (rank > (column > 0) or layout.names[column] == "t")
        and layout.look(column) is Look.NUMBER
        and _runs(layout, column)
    ]
    timed = [column for column in ranks if layout.look(column) in TIME_LOOKS]
    if len(timed) == 1 and not _runs(layout, timed[0]):
        timed = []
    if numeric:
        timed = [column for column in timed if _outranks_numbers(layout, column, numeric[0])]

    def doubt(column: int) -> tuple[bool, bool, int, int]:
        seen = layout.look(column)
        return not layout.is_full(column), seen is Look.CLOCK, -ranks[column], TIME_LOOKS.index(seen)

    if timed:
        clock = clock_at(layout, min(timed, key=doubt))
        one_day = (
            clock.look is Look.DATE and clock.of_day is None and len(set(layout.sample(clock.main))) == 1
        )
        if not (numeric and one_day):
            return clock
    if numeric:
        return clock_at(layout, max(numeric, key=ranks.__getitem__))
    return None


def _runs(layout: Layout, column: int) -> bool:
    """Whether a column could be time, unlike a sample period or a start that is given once or in every row."""
    cells = layout.sample(column)
    if len(cells) < 3 or len(set(cells) - {""}) > 1:
        return True
    tagged = any(layout.look(other) is Look.TEXT for other in edge_columns(layout.width))
    numbered = any(key(name) in known.TAG_HEADINGS for name in layout.names[:10])
    return layout.is_full(column) and (tagged or numbered)


def _outranks_numbers(layout: Layout, stamps: int, numbers: int) -> bool:
    """Stamps do if headed as time, or in front, or in a long table, whose header may be astray."""
    long = any(key(name) in known.TAG_HEADINGS for name in layout.names[:10])
    in_front = stamps < numbers and len(set(layout.sample(stamps))) > 1
    return layout.is_full(stamps) and (time_rank(layout.names[stamps]) > 0 or long or in_front)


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
    forms = r"0([.,]\d+)?|\d\d?\.\d\d\.\d\d|[0-2]\d[0-5]\d[0-5]\d|1899-12-3\d.*"
    cells = layout.sample(column)
    return (
        time_rank(layout.names[column]) == 3
        and any(cells)
        and all(re.fullmatch(forms, c) for c in cells if c)
    )


def _unnamed_clock(layout: Layout, taken: set[int], context: Context) -> Clock:
    """A rising column such as "Run time (h)"; else the first of numbers, unless it is headed like a reading."""
    numeric = [
        column
        for column in edge_columns(layout.width)
        if column not in taken and layout.look(column) is Look.NUMBER
    ]
    hinted = [column for column in numeric if known.TIME_HEADINGS.intersection(words(layout.names[column]))]
    hinted = [column for column in hinted if _runs(layout, column)]
    first = [c for c in numeric[:1] if c < 2 and not re.search(r"\d|[(\[]", layout.names[c])]
    first = [column for column in first if key(layout.names[column]) not in known.SIGNAL_WORDS]
    for column in hinted + [
        column for column in first if key(layout.names[column]) not in known.COUNTER_HEADINGS
    ]:
        times = parse_numbers(layout.grid, layout.header.rows, [column]).values[:, 0]
        steps = np.diff(times[~np.isnan(times)])
        rising = (
            (steps >= 0).all() and 10 * (steps > 0).sum() > len(steps) if len(steps) else column in hinted
        )
        if rising or not layout.names[column]:
            context.note(
                f"Time is read from {layout.label(column)}. If that is wrong, use --time-column or --sample-period."
            )
            return Clock(column, Look.NUMBER)
    labels = ", ".join(layout.label(column) for column in range(min(layout.width, 8)))
    raise context.error(
        f"no column holds time (it starts with {labels}). Name one with --time-column, "
        "or give the time between the rows with --sample-period."
    )
