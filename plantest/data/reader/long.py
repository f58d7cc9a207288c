"""Tables with a row for each reading: tag, time, value and perhaps quality and unit, in any order."""

import numpy as np
import pandas as pd

from plantest.data.measures import is_unit
from plantest.data.reader import conventions as known
from plantest.data.reader.cells import key, matches, name_and_unit
from plantest.data.reader.clock import Clock
from plantest.data.reader.combine import converted, note_repeats
from plantest.data.reader.context import Context
from plantest.data.reader.layout import Layout
from plantest.data.reader.numbers import EMPTY, parse_numbers
from plantest.data.reader.quality import poor_quality
from plantest.data.reader.readings import Tags, settle_marks, settle_words
from plantest.data.reader.roles import Roles
from plantest.data.reader.rows import account_for_untimed, note_dropped, whole_rows
from plantest.data.reader.times import read_times
from plantest.data.table import Table
from plantest.errors import listed


def read_long(layout: Layout, clock: Clock, roles: Roles, rows: np.ndarray, context: Context) -> Table:
    grid = layout.grid
    context.note(
        f"This is a long table: tags are in column {roles.tag + 1}, values in column {roles.value + 1}."
    )
    which, labels = grid.distinct(rows, [roles.tag])
    system = np.array([matches(known.SYSTEM_ROW, label) for label in labels], bool)[which]
    note_dropped(grid, rows[system], "of the logger's own", context)
    rows, which = rows[~system], which[~system]
    if not len(rows):
        raise context.error("there are no rows of data.")
    times = read_times(layout, clock, rows, context)
    kept = times.valid
    account_for_untimed(layout, rows, kept, clock.main, context)
    kept[kept] = whole_rows(layout, rows[kept], context)
    nameless = kept & np.array([not label for label in labels], bool)[which]
    note_dropped(grid, rows[nameless], "without a tag", context)
    kept &= ~nameless
    if not kept.any():
        raise context.error("no row has both a tag and a time.")
    rows = rows[kept]
    which, used = pd.factorize(which[kept])
    labels = [labels[position] for position in used]
    index = times.index(kept, which, grid.lines[rows], context)
    at, distinct = pd.factorize(index, sort=True)
    names, stated = _names(labels, which, at, context)
    of_label, names = pd.factorize(np.array(names, object))
    tags = Tags(list(names), of_label[which])
    context.check_shape(len(distinct), len(names))

    numbers = parse_numbers(grid, rows, [roles.value])
    settle_marks(numbers, tags, context)
    bad, textual = settle_words(numbers, tags, context)
    if textual.all():
        raise context.error(f"column {roles.value + 1} should hold the values, but it holds no numbers.")
    for column in roles.qualities:
        poor = poor_quality(grid, rows, [column], key(layout.names[column]), context)
        bad |= poor & (numbers.kinds != EMPTY)
        numbers.values[poor] = np.nan
    values = numbers.values[:, 0]
    unit_of_row, unit_names = which, stated
    if roles.unit is not None:
        unit_of_row, unit_names = grid.distinct(rows, [roles.unit])
    shared = name_and_unit(layout.names[roles.value])[1] or layout.units[roles.value]
    units = _unify(
        values, tags, of_label[which], unit_of_row, [unit or shared for unit in unit_names], context
    )
    units = {names[of_label[label]]: unit for label, unit in enumerate(stated) if unit} | units

    wide = _pivot(values, at, of_label[which], index, (len(distinct), len(names)), context)
    frame = pd.DataFrame(wide, index=distinct.rename("time"), columns=tags.names, copy=False)
    frame = frame.loc[:, ~textual] if textual.any() else frame
    counts = dict(zip(tags.names, tags.count(bad).tolist(), strict=True))
    headings = {names[tag]: label for tag, label, unit in zip(of_label, labels, stated, strict=True) if unit}
    return Table(
        frame,
        units={tag: unit for tag, unit in units.items() if tag in frame},
        time_unit=times.unit,
        notes=tuple(context.notes),
        bad={tag: count for tag, count in counts.items() if count and tag in frame},
        source=context.source,
        headings={tag: heading for tag, heading in headings.items() if tag in frame},
    )


def _names(
    labels: list[str], which: np.ndarray, at: np.ndarray, context: Context
) -> tuple[list[str], list[str]]:
    """The tag and the unit in each label. Spellings of one tag are joined, unless they share many times."""
    parts = [name_and_unit(label) for label in labels]
    parts = [part if is_unit(part[1]) else (label, "") for label, part in zip(labels, parts, strict=True)]
    names = [name for name, _ in parts]
    groups: dict[str, list[int]] = {}
    for position, name in enumerate(names):
        groups.setdefault(name.casefold(), []).append(position)
    for group in groups.values():
        if len(spellings := list(dict.fromkeys(names[position] for position in group))) > 1:
            times = [np.unique(at[which == position]) for position in group]
            if sum(map(len, times)) - len(np.unique(np.concatenate(times))) < 0.5 * min(map(len, times)):
                context.note(f"{listed(spellings)} are read as one tag.")
                for position in group:
                    names[position] = spellings[0]
    return names, [unit for _, unit in parts]


def _unify(
    values: np.ndarray,
    tags: Tags,
    tag_of_row: np.ndarray,
    unit_of_row: np.ndarray,
    units: list[str],
    context: Context,
) -> dict[str, str]:
    """The first unit that each tag states. Its readings in other units are converted in place."""
    first: dict[str, str] = {}
    pairs = tag_of_row * len(units) + unit_of_row
    for pair in pd.unique(pairs):
        tag, unit = tags.names[pair // len(units)], units[pair % len(units)]
        if unit not in ("", "-") and first.setdefault(tag, unit) != unit:
            values[pairs == pair] = converted(values[pairs == pair], tag, unit, first[tag], context)
    return first


def _pivot(
    values: np.ndarray,
    at: np.ndarray,
    tag: np.ndarray,
    index: pd.Index,
    shape: tuple[int, int],
    context: Context,
) -> np.ndarray:
    """A row for each time and a column for each tag. Of readings that share both, the last good one holds."""
    good = np.flatnonzero(~np.isnan(values))
    places = at[good] * shape[1] + tag[good]
    last = np.full(shape[0] * shape[1], -1, np.int32)
    np.maximum.at(last, places, good.astype(np.int32))
    holder = last[places]
    note_repeats(
        int((holder != good).sum()), index[good[values[holder] != values[good]]], len(values), context
    )
    wide = np.full(shape, np.nan)
    wide.ravel()[places] = values[holder]
    return wide
