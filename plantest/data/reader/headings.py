"""Tell a row of headings and a row of units from the other rows above the data."""

import re
from typing import NamedTuple

from plantest.data.measures import is_unit
from plantest.data.reader import conventions as known
from plantest.data.reader.cells import TIME_LOOKS, Look, is_quality_heading, key, look, time_rank, words
from plantest.data.reader.context import Context, quoted
from plantest.data.reader.grid import Grid, edge_columns
from plantest.errors import counted


class Score(NamedTuple):
    """How well a row names the columns, the weightiest reason first."""

    sure: bool = False
    share_of_tags: float = 0.0
    timed: bool = False
    share_without_spaces: float = 0.0


def heading_score(cells: list[str], length: int, width: int) -> Score | None:
    """None for a row that is no header: a title, a detail of the export, descriptions or ranges."""
    labels, columns = [cell for cell in cells if cell], len(edge_columns(width))
    if not any(map(words, labels)) or any(look(cell) in TIME_LOOKS for cell in labels):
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
    names = {cell for cell in labels if not time_rank(cell) and not surely_unit(cell)}
    tags = [
        name for name in names if key(name) not in known.VALUE_HEADINGS and not is_quality_heading(key(name))
    ]
    share = min(len(tags) / max(columns - 1, 1), 1.0)
    sure = labelled and bool(tags) and (abs(length - width) <= 1 or share >= 0.5)
    return Score(sure, share, timed, sum(" " not in name for name in names) / max(len(names), 1))


def surely_unit(cell: str) -> bool:
    """Whether a cell is a unit that is not also a likely tag, as T, h2 and F_A are."""
    return is_unit(bare_unit(cell)) and not re.fullmatch(r"(?!m3)[A-Za-z]\d?|[A-Z]+\d|.*_.*", cell)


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
    return 3 * units >= len(labels) or any(map(surely_unit, labels))


def units_row(above: list[list[str]], named: int | None, grid: Grid, context: Context) -> list[str]:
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
    return 2 * sum(map(surely_unit, above[row])) >= len(above[named or 0]) - 1 > 0
