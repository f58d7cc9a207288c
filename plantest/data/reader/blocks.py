"""Wide tables in which tags have columns of time of their own."""

import re
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from plantest.data.reader import conventions as known
from plantest.data.reader.cells import Look, is_state, key, name_and_unit, time_rank, words
from plantest.data.reader.chosen import Chosen
from plantest.data.reader.clock import Clock, clock_at
from plantest.data.reader.combine import combined
from plantest.data.reader.context import Context
from plantest.data.reader.layout import Layout
from plantest.data.reader.roles import wide_roles
from plantest.data.reader.series import read_series
from plantest.data.reader.survey import says
from plantest.data.table import Table

Block = tuple[Clock, list[int]]
Blocks = list[Block]
_NEAR = 30  # columns
_SAME_MOMENT = frozenset(("server", "utc", "local", "gmt"))


def find_blocks(layout: Layout, clock: Clock, chosen: Chosen, context: Context) -> Blocks:
    """Each clock with the columns that it times, if there are several."""
    if not clock.columns or len(chosen.times) == 1 or layout.header.one_clock:
        return []
    starts = chosen.times or [c for c in _time_columns(layout, clock) if c not in chosen.columns]
    clocks: list[Clock] = []
    for start in sorted({clock.main, *starts}):
        if not clocks or start not in clocks[-1].columns:
            clocks.append(replace(clock_at(layout, start), look=clock.look))
    if len(clocks) < 2:
        return []
    blocks = _cut(layout, clocks)
    if not chosen.times:
        main = next((block for block in blocks if clock.main in block[0].columns), blocks[0])
        if not _values(layout, main):
            return []
        blocks = _cut(layout, [block[0] for block in blocks if _is_clock(layout, block, main, context)])
    return blocks if len(blocks) > 1 else []


def read_blocks(layout: Layout, blocks: Blocks, chosen: Chosen, rows: np.ndarray, context: Context) -> Table:
    context.note("Each tag has a column of time of its own.")
    tables = []
    for clock, columns in blocks:
        filled = rows[pc.binary_length(layout.grid.text(rows, [clock.main])).to_numpy() > 0]
        if len(filled):
            roles = wide_roles(layout, columns, chosen, context)
            part = replace(context, notes=[])
            tables.append(read_series(layout, clock, roles, filled, part, block=True))
            context.absorb(part, tables[-1].frame.columns)
    return replace(combined(tables, replace(context, notes=[])), notes=tuple(context.notes))


def _time_columns(layout: Layout, clock: Clock) -> list[int]:
    """The columns that look as the clock does, and vary as a clock would."""
    if clock.look is Look.NUMBER:
        first = layout.names[clock.main]
        if not first:
            return []
        numbered = re.compile(re.escape(re.sub(r"[ _.]?\d+$", "", first)) + r"[ _.]?\d+")
        timed = time_rank(re.sub(r"\d", "", first)) > 1
        suffixed = " " in first and words(first)[-1:] == ["time"]
        return [
            column
            for column, name in enumerate(layout.names)
            if name == first
            or (timed and numbered.fullmatch(name))
            or (suffixed and " " in name and words(name)[-1:] == ["time"])
        ]
    sample = layout.header.sample
    some = sample[[0, len(sample) // 2, -1]]
    cells = layout.grid.written(layout.grid.locate(some, range(layout.width)))
    dated = pc.match_substring_regex(cells, r"\d:\d|\d[-/. ]+\w+[-/. ]+\d").to_numpy(zero_copy_only=False)
    found = []
    for column in np.flatnonzero(dated.reshape(len(some), -1).any(axis=0)).tolist():
        filled = [cell for cell in layout.sample(column) if cell]
        if layout.look(column) is clock.look and (
            clock.look is Look.DATE or 2 * len(set(filled)) > len(filled)
        ):
            found.append(column)
    return found


def _cut(layout: Layout, clocks: list[Clock]) -> Blocks:
    """The columns that follow each clock; or that come before it, in a table that ends with one."""
    timed = {column for clock in clocks for column in clock.columns}
    firsts = [min(clock.columns) for clock in clocks]
    trailing = bool(clocks) and firsts[0] > 0 and layout.header.filled - 1 in timed
    edges = [0, *(firsts[:-1] if trailing else firsts[1:]), layout.width]
    return [
        (clock, [column for column in range(start, end) if column not in timed])
        for clock, start, end in zip(clocks, edges, edges[1:], strict=False)
    ]


def _values(layout: Layout, block: Block) -> list[int]:
    """The first few columns of a block that are neither words nor times."""
    return [
        column
        for column in block[1][:_NEAR]
        if layout.look(column) in (Look.NUMBER, Look.EMPTY) or all(map(is_state, layout.sample(column)))
    ]


def _is_clock(layout: Layout, block: Block, main: Block, context: Context) -> bool:
    """Whether a column of times is when its neighbours were read, and not when something else happened."""
    (first, timed), (clock, columns) = main, block
    heading, values = layout.names[clock.main], _values(layout, block)
    if block is main or (columns and _pattern(heading) in ([], _pattern(layout.names[first.main]))):
        return True
    if not values:
        return False
    if all(key(layout.names[some[0]]) in ("", *known.VALUE_HEADINGS) for some in (columns, timed)):
        return True  # The tags stand over the times.
    if any(_names(heading, layout.names[column]) for column in columns[:_NEAR]):
        return True
    earlier = layout.names[max(clock.main - _NEAR, 0) : clock.main]
    if says(heading, known.EVENT_WORDS) or any(_names(heading, name) for name in earlier):
        return False
    own = layout.sample(clock.main)
    if own == layout.sample(first.main):
        return False
    if time_rank(re.sub(r"\d", "", heading)) == 3 and not says(heading, _SAME_MOMENT):
        return True
    if not all(own) and [bool(cell) for cell in own] == [bool(cell) for cell in layout.sample(values[0])]:
        return True
    one, other = layout.label(first.main), layout.label(clock.main)
    raise context.error(
        f"{other} holds times, which may be those of {layout.label(values[0])}. If they are, use "
        f"--time-column '{one},{other}'; if not, --time-column '{one}'."
    )


def _pattern(heading: str) -> list[str]:
    """The last word of a heading, without any number: the same in "TI1 Time" and "Time.2"."""
    return words(re.sub(r"\d", "", heading))[-1:]


def _names(heading: str, value: str) -> bool:
    """Whether a heading names a value, as "Flow time" names "Flow" and "Flow avg"."""
    own, other = words(heading), words(name_and_unit(value)[0])
    if not other or time_rank(value):
        return False
    return other in (own[: len(other)], own[-len(other) :]) or own[:-1] == other[:-1] != []
