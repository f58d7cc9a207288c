"""What each column of a wide table is: a tag with its name and unit, or the quality or unit of another."""

import re
from collections import Counter

import numpy as np

from plantest.data.measures import is_unit
from plantest.data.reader import conventions as known
from plantest.data.reader.cells import Look, is_quality_heading, key, name_and_unit, time_rank, words
from plantest.data.reader.clock import Clock
from plantest.data.reader.context import Context
from plantest.data.reader.layout import Layout
from plantest.data.reader.quality import has_quality_codes, has_quality_words
from plantest.errors import listed

_LAST_WORD = re.compile(r"(?:(.*\S)[ _.:/-]+[(\[]?)?([^\W_]+)[)\]]?")


def is_tag(layout: Layout, clock: Clock, column: int) -> bool:
    """Not the nameless column in front of time in which pandas and R number the rows."""
    counter = column == 0 < clock.main and not layout.names[0] and any(layout.names)
    return not (counter and all(cell.isdigit() for cell in layout.sample(0)))


def block_heading(layout: Layout, clock: Clock, column: int) -> str:
    """The tag of a block, which stands over its values, or over its times."""
    for heading in (layout.names[column], layout.names[clock.main]):
        name, unit = name_and_unit(heading)
        parts = _LAST_WORD.fullmatch(name)
        if parts and (key(parts[2]) in known.VALUE_HEADINGS or time_rank(parts[2]) == 3) and parts[2] != "PV":
            name = parts[1] or ""
        if name:
            return f"{name} ({unit})" if unit else name
    return f"column {column + 1}"


def quality_columns(layout: Layout, columns: list[int], context: Context) -> dict[int, tuple[list[int], str]]:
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


def names_and_units(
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


def add_unit_columns(
    layout: Layout, columns: list[int], units: list[str], rows: np.ndarray, context: Context
) -> None:
    """Give each column the unit that a column such as "Unit" or "TI101 unit" on its right holds."""
    for position, column in enumerate(columns[1:]):
        name = layout.names[column]
        if known.UNIT_HEADINGS.isdisjoint(words(name)[-1:]) or layout.look(column) is not Look.TEXT:
            continue
        stated = [cell for cell in layout.grid.distinct(rows, [column])[1] if is_unit(cell)]
        if len(stated) > 1:
            raise context.error(f"{name} holds several units: {listed(stated)}. Export each tag in one.")
        units[position] = stated[0] if stated else units[position]
