"""Find where the rows of data start, and which of the rows above them hold the headings and the units."""

from collections import Counter
from dataclasses import dataclass
from itertools import islice, takewhile

import numpy as np

from plantest.data.reader.cells import TIME_LOOKS, Look, look, reading_look, tidy, time_rank
from plantest.data.reader.context import Context, quoted
from plantest.data.reader.grid import Grid, edge_columns
from plantest.data.reader.headings import Score, heading_score, units_row

_LEADING_ROWS, _TOP_ROWS, _SPREAD_ROWS, _DEEPEST = 8, 40, 60, 1000
_TIMELESS = -1
_TOA5_ROWS = 4


@dataclass(frozen=True, eq=False)
class Header:
    """The top of a table.

    Attributes:
        names, units: A heading and a unit for each column, empty where the file has none.
        above: Every row above the data, as it may come again further down.
        rows: The rows from the first with data to the end.
        sample: Rows of data from all over the table.
        width: The usual number of cells in a row of data, and `filled` the most that one of the sample fills.
        span: The number of cells in the row of headings, empty ones too.
        one_clock: Whether the format is known to have a single column of time.
    """

    names: list[str]
    units: list[str]
    above: list[list[str]]
    rows: np.ndarray
    sample: np.ndarray
    width: int
    filled: int
    span: int
    one_clock: bool = False


def find_header(grid: Grid, context: Context) -> Header:
    if described := _toa5_rows(grid):
        return _toa5_header(grid, described, context)
    usual, data = _sample_of_data(grid, context)
    top = range(min(len(grid), _DEEPEST))
    leading = list(islice((row for row in top if _sign(grid, row)[0] == usual), _LEADING_ROWS))
    if not leading:
        raise context.error(f"there are no rows of data in the first {_DEEPEST:,} {context.place}s.")
    if usual == _TIMELESS and leading[0] and _only_times(grid, leading[0] - 1):
        raise context.error("time runs along this row. Export it down a column.", grid.lines[leading[0] - 1])
    data = sorted({*data, *leading})
    width = max(Counter(grid.widths[data].tolist()).items(), key=lambda item: item[::-1])[0]
    named = _heading_row(grid, leading, width)
    start = next(row for row in leading if named is None or row > named)
    while named is not None and start - 1 > named and _timed(grid, start - 1, usual):
        start -= 1
    sample = np.array([row for row in data if row >= start])
    above = [grid.row(row) for row in range(start)]
    return Header(
        names=[] if named is None else above[named],
        units=units_row(above, named, grid, context),
        above=above,
        rows=np.arange(start, len(grid)),
        sample=sample,
        width=width,
        filled=_filled(grid, sample, width),
        span=int(grid.widths[named or 0]),
    )


def _toa5_rows(grid: Grid) -> list[int]:
    """The rows that describe a TOA5 table which has data; else none."""
    firsts = grid.column(range(min(len(grid), _LEADING_ROWS)), 0)
    if "TOA5" not in firsts:
        return []
    filled = (row for row in range(firsts.index("TOA5"), min(len(grid), _TOP_ROWS)) if grid.row(row))
    described = list(takewhile(lambda row: look(grid.row(row)[0]) in (Look.TEXT, Look.EMPTY), filled))
    return described[:_TOA5_ROWS] if len(described) > 2 and described[-1] + 1 < len(grid) else []


def _toa5_header(grid: Grid, described: list[int], context: Context) -> Header:
    """Campbell Scientific's table (LoggerNet manual, appendix B): the logger, names, units and processing.

    Any stamps but the first are readings, such as the time of a maximum.
    """
    above = [grid.row(row) for row in described]
    names, rows = above[1], np.arange(described[-1] + 1, len(grid))
    units = ["" if unit in ("TS", "RN") else unit for unit in above[2]]
    context.note(f"This is a TOA5 table. Units are read from {context.place} {grid.lines[described[2]]}.")
    spread = np.linspace(0, len(rows) - 1, _SPREAD_ROWS).astype(int)
    sample = np.unique([*rows[:_TOP_ROWS], *rows[spread]])
    return Header(names, units, above, rows, sample, len(names), len(names), len(names), one_clock=True)


def _sample_of_data(grid: Grid, context: Context) -> tuple[int, list[int]]:
    """Where most rows have their time, and some such rows from the top and from all over the table."""
    spread = np.linspace(0, len(grid) - 1, min(_SPREAD_ROWS, len(grid))).astype(int).tolist()
    signs = {row: _sign(grid, row) for row in sorted({*range(min(_TOP_ROWS, len(grid))), *spread})}
    votes: dict[int, float] = {}
    for anchor, numbers in signs.values():
        if anchor is not None:
            # Stamps weigh more, as a footer of statistics may hold more numbers than a few rows of data.
            votes[anchor] = votes.get(anchor, 0) + (numbers + 0.1) * (1 if anchor == _TIMELESS else 4)
    if not votes:
        start = quoted(", ".join(grid.row(0)[:9]))
        cure = " If it is one column of readings, time it with --sample-period." * int(grid.widths[-1] == 1)
        raise context.error(
            f"there are no rows of data, with a time and a reading. It starts with {start}.{cure}"
        )
    usual = max(votes, key=votes.__getitem__)
    return usual, [row for row, (anchor, _) in signs.items() if anchor == usual]


def _edges(grid: Grid, row: int) -> list[str]:
    return grid.text([row], edge_columns(grid.widths[row])).to_pylist()


def _sign(grid: Grid, row: int) -> tuple[int | None, int]:
    """Where a row has its first time, `_TIMELESS` if only numbers, None if it is no data; and its numbers."""
    cells = _edges(grid, row)
    looks = [look(cell) for cell in cells]
    numbers = looks.count(Look.NUMBER)
    if Look.TEXT in looks:
        quantities = [reading_look(cell) for cell in cells]
        if looks[0] is not Look.TEXT or quantities[0] is Look.NUMBER:
            looks, numbers = quantities, quantities.count(Look.NUMBER)
    if len(looks) < grid.fewest_cells or (grid.headed and row == 0):
        return None, 0
    for position, seen in enumerate(looks):
        if seen in TIME_LOOKS:
            return position, numbers
    labelled = looks[0] is Look.TEXT and time_rank(tidy(cells[0])) > 1
    return (
        _TIMELESS if (numbers >= grid.fewest_cells or looks[0] is Look.NUMBER) and not labelled else None
    ), numbers


def _only_times(grid: Grid, row: int) -> bool:
    cells = _edges(grid, row)[1:]
    return len(cells) > 1 and all(look(cell) in TIME_LOOKS for cell in cells)


def _timed(grid: Grid, row: int, usual: int) -> bool:
    """Whether a row that is unlike the usual ones is still data, as when some of its cells are empty."""
    looks = [look(cell) for cell in _edges(grid, row)]
    if usual == _TIMELESS:
        return Look.NUMBER in looks
    return any(seen in TIME_LOOKS for seen in looks)


def _heading_row(grid: Grid, leading: list[int], width: int) -> int | None:
    """The row that best names the columns; of equally good ones, the last that is no repeat.

    It stands above the data. A row that names time may also stand below a few details of the export that
    look like data.
    """
    best, best_cells, best_score = None, [""], Score()
    for row in range(leading[-1]):
        cells = [tidy(cell) for cell in _edges(grid, row)]
        score = heading_score(cells, int(grid.widths[row]), width)
        if score is None or cells == best_cells or row in leading:
            continue
        if score >= best_score and (row < leading[0] or (score.timed and not best_score.sure)):
            best, best_cells, best_score = row, cells, score
    return best


def _filled(grid: Grid, sample: np.ndarray, width: int) -> int:
    while width > 1 and not any(grid.column(sample, width - 1)) and width > grid.widths[sample].max() - 50:
        width -= 1
    return width
