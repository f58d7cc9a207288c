"""Find where the rows of data start, and which of the rows above them hold the headings and the units."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from plantest.data.measures import is_unit
from plantest.data.reader import conventions as known
from plantest.data.reader.cells import TIME_LOOKS, Look, is_quality_heading, key, look, tidy, time_rank
from plantest.data.reader.context import Context, quoted
from plantest.data.reader.grid import Grid
from plantest.data.table import counted

_TOP_ROWS, _DEEPEST, _SPREAD_ROWS = 40, 1000, 60
_FIRST_COLUMNS, _LAST_COLUMNS = 24, 6
_TIMELESS = -1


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
    """

    names: list[str]
    units: list[str]
    above: list[list[str]]
    rows: np.ndarray
    sample: np.ndarray
    width: int
    filled: int
    span: int


def edge_columns(width: int) -> list[int]:
    """The columns that are enough to tell what kind a row is, however wide the table."""
    return sorted({*range(min(width, _FIRST_COLUMNS)), *range(max(width - _LAST_COLUMNS, 0), width)})


def find_header(grid: Grid, context: Context) -> Header:
    spread = np.linspace(0, len(grid) - 1, min(_SPREAD_ROWS, len(grid))).astype(int).tolist()
    signs = {row: _sign(grid, row) for row in sorted({*range(min(_TOP_ROWS, len(grid))), *spread})}
    votes: dict[int, float] = {}
    for anchor, numbers in signs.values():
        if anchor is not None:
            votes[anchor] = votes.get(anchor, 0) + numbers + 0.1
    if not votes:
        first_row = quoted(", ".join(grid.row(0)[:9])) if len(grid) else "nothing"
        raise context.error(
            f"there are no rows of data, with a time and a reading. It starts with {first_row}."
        )
    # Rows with a stamp are data even where few: a footer of statistics may hold more numbers than they do.
    usual = max(votes, key=lambda anchor: votes[anchor] * (1 if anchor == _TIMELESS else 4))
    leading: list[int] = []
    for row in range(min(len(grid), _DEEPEST)):
        if row not in signs:
            signs[row] = _sign(grid, row)
        if signs[row][0] == usual:
            leading.append(row)
            if len(leading) == 8:
                break
    if not leading:
        raise context.error(f"there are no rows of data in the first {_DEEPEST:,} {context.place}s.")
    data = sorted(row for row, (anchor, _) in signs.items() if anchor == usual)
    width = max(Counter(grid.widths[data].tolist()).items(), key=lambda item: item[::-1])[0]
    named = _heading_row(grid, leading, width)
    start = next(row for row in leading if named is None or row > named)
    while start - 1 > (named if named is not None else start) and _timed(grid, start - 1, usual):
        start -= 1
    sample = np.array([row for row in data if row >= start])
    above = [grid.row(row) for row in range(start)]
    filled = _filled(grid, sample, width)
    units = _units(above, named, grid, context)
    names = [] if named is None else above[named]
    return Header(
        names, units, above, np.arange(start, len(grid)), sample, width, filled, int(grid.widths[named or 0])
    )


def _edges(grid: Grid, row: int) -> list[str]:
    return grid.text([row], edge_columns(grid.widths[row])).to_pylist()


def _sign(grid: Grid, row: int) -> tuple[int | None, int]:
    """Where a row has its first time, `_TIMELESS` if only numbers, None if it is no data; and its numbers."""
    cells = _edges(grid, row)
    looks = [look(cell) for cell in cells]
    numbers = looks.count(Look.NUMBER)
    if len(looks) < 2 or (grid.headed and row == 0):
        return None, 0
    for position, seen in enumerate(looks):
        if seen in TIME_LOOKS:
            return position, numbers
    labelled = looks[0] is Look.TEXT and time_rank(tidy(cells[0])) > 1
    return (_TIMELESS if (numbers > 1 or looks[0] is Look.NUMBER) and not labelled else None), numbers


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
    best, best_cells, best_score = None, [], _Score()
    for row in range(leading[-1]):
        cells = [tidy(cell) for cell in _edges(grid, row)]
        score = _score(cells, int(grid.widths[row]), width)
        if score is None or cells == best_cells or row in leading:
            continue
        if score >= best_score and (row < leading[0] or (score.timed and not best_score.sure)):
            best, best_cells, best_score = row, cells, score
    return best


class _Score(NamedTuple):
    """How well a row names the columns, the weightiest reason first."""

    sure: bool = False
    share_of_tags: float = 0.0
    timed: bool = False
    share_without_spaces: float = 0.0


def _score(cells: list[str], length: int, width: int) -> _Score | None:
    """None for a row that is no header: a title, a detail of the export, descriptions or ranges."""
    labels, columns = [cell for cell in cells if cell], len(edge_columns(width))
    if not labels or any(look(cell) in TIME_LOOKS for cell in labels):
        return None
    timed = any(time_rank(cell) > 1 or cell == "t" for cell in labels)
    labelled = timed or key(cells[0]) in known.TAG_HEADINGS
    if len(labels) == 1 and cells[0] and (width > 2 or " " in cells[0]):
        return None
    if not labelled and (
        2 * len(labels) < columns - 1
        or cells[0].endswith(":")
        or key(cells[0]) in known.REMARK_LABELS | known.UNIT_HEADINGS
        or (cells[0] and {look(cell) for cell in labels[1:]} == {Look.NUMBER})
    ):
        return None
    names = {cell for cell in labels if not time_rank(cell) and not _surely_unit(cell)}
    tags = [
        name for name in names if key(name) not in known.VALUE_HEADINGS and not is_quality_heading(key(name))
    ]
    share = min(len(tags) / max(columns - 1, 1), 1.0)
    sure = labelled and bool(tags) and (abs(length - width) <= 1 or share >= 0.5)
    return _Score(sure, share, timed, sum(" " not in name for name in names) / max(len(names), 1))


def _surely_unit(cell: str) -> bool:
    return is_unit(bare_unit(cell)) and not (len(cell) == 1 and cell.isupper())


def bare_unit(cell: str) -> str:
    return cell[1:-1].strip() if cell[:1] + cell[-1:] in ("()", "[]", "{}") else cell


def holds_units(cells: list[str]) -> bool:
    """Whether a row is one of units: by its label, its brackets, or a fair share of known units."""
    if cells and key(cells[0]) in known.UNIT_HEADINGS:
        return True
    labels = [cell for cell in cells if cell and not time_rank(cell) > 1]
    if not labels or (all(key(cell) in known.AGGREGATES for cell in cells[1:] if cell) and any(cells[1:])):
        return False
    units = sum(is_unit(bare_unit(cell)) or cell != bare_unit(cell) for cell in labels)
    return 3 * units >= len(labels)


def _filled(grid: Grid, sample: np.ndarray, width: int) -> int:
    while width > 1 and not any(grid.column(sample, width - 1)) and width > grid.widths[sample].max() - 50:
        width -= 1
    return width


def _units(above: list[list[str]], named: int | None, grid: Grid, context: Context) -> list[str]:
    """The row of units, below the headings or else just above them. Notes the rows that are skipped."""
    nearby = (
        [] if named is None else [*range(named + 1, len(above)), *range(named - 1, max(named - 4, -1), -1)]
    )
    stated = next(
        (
            row
            for row in nearby
            if holds_units(above[row]) and (row > (named or 0) or _spans(above, row, named))
        ),
        None,
    )
    skipped = [row for row, cells in enumerate(above) if cells and row not in (named, stated)]
    if skipped:
        first = quoted(", ".join(above[skipped[0]][:9]))
        context.note(f"Skipped {counted(len(skipped), context.place)} above the data, starting with {first}.")
    if stated is None:
        return []
    context.note(f"Units are read from {context.place} {grid.lines[stated]}.")
    return ["" if key(cell) in known.UNIT_HEADINGS else bare_unit(cell) for cell in above[stated]]


def _spans(above: list[list[str]], row: int, named: int | None) -> bool:
    """Whether a row above the headings has a unit over most of them, unlike "Unit: Crude 2"."""
    return 2 * sum(map(_surely_unit, above[row])) >= len(above[named or 0]) - 1 > 0
