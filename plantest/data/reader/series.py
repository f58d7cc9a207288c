"""Rows turned into series: each value column is a tag, or with keys a tag for each of their combinations."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from plantest.data.reader import conventions as known
from plantest.data.reader.cells import matches, name_and_unit
from plantest.data.reader.clock import Clock
from plantest.data.reader.combine import in_order, note_repeats
from plantest.data.reader.context import Context
from plantest.data.reader.layout import Layout
from plantest.data.reader.naming import block_heading, key_labels, names_and_units, series_names
from plantest.data.reader.numbers import EMPTY, Numbers, parse_numbers
from plantest.data.reader.placing import Placement, place_columns
from plantest.data.reader.quality import set_aside
from plantest.data.reader.readings import Tags, settle_marks, settle_words
from plantest.data.reader.roles import Roles
from plantest.data.reader.rows import account_for_untimed, filled_cells, note_dropped, whole_rows
from plantest.data.reader.survey import Labels, Survey
from plantest.data.reader.times import Times, read_times
from plantest.data.reader.written_units import UnitsByRow, take_units, unify
from plantest.data.table import Table
from plantest.errors import listed


@dataclass(frozen=True, eq=False)
class _Readings:
    """The values of a table, with what they need to become tags. `units` are those that its cells hold."""

    survey: Survey
    placed: Placement
    numbers: Numbers
    units: dict[int, UnitsByRow]
    index: pd.Index

    def unit_sources(self, column: int) -> list[UnitsByRow]:
        """The units of a value that can change from row to row."""
        beside = [self.survey.labels(self.placed.units[column])] if column in self.placed.units else []
        return ([self.units[column]] if column in self.units else []) + beside

    def settle(self, tags: Tags) -> tuple[np.ndarray, np.ndarray]:
        """Read marks and words, and set aside what is of poor quality. Returns the bad cells, and the tags of text."""
        context = self.survey.context
        settle_marks(self.numbers, tags, context)
        bad, textual = settle_words(self.numbers, tags, context)
        set_aside(self.numbers, bad, self.placed.judgements, self.survey)
        return bad, textual


def read_series(
    layout: Layout, clock: Clock, roles: Roles, rows: np.ndarray, context: Context, block: bool = False
) -> Table:
    """The table; or if `block`, one of several that stand side by side with times of their own."""
    rows, times, labels = _timed_rows(layout, clock, roles, rows, context, block)
    numbers = parse_numbers(layout.grid, rows, roles.values)
    units = take_units(numbers)
    survey = Survey(layout, numbers, times.spacing(context), labels, context)
    placed = place_columns(survey, roles)
    if not placed.values:
        raise context.error("there are times, but no readings: no other column holds numbers.")
    index = times.index(placed.series, layout.grid.lines[rows], context)
    readings = _Readings(survey, placed, numbers.only(placed.values), units, index)
    if placed.keys:
        frame, stated, bad, headings = _by_keys(readings)
    else:
        headings_of = [
            block_heading(layout, clock.main, c) if block else layout.label(c) for c in placed.values
        ]
        frame, stated, bad, headings = _by_columns(readings, headings_of)
    if not len(frame.columns) and not block:
        raise context.error("there are times, but no readings: no other column holds numbers.")
    tags = set(frame.columns)
    return Table(
        frame,
        units={tag: unit for tag, unit in stated.items() if unit and tag in tags},
        time_unit=times.unit,
        notes=tuple(context.notes),
        bad={tag: count for tag, count in bad.items() if count and tag in tags},
        source=context.source,
        headings={tag: heading for tag, heading in headings.items() if tag in tags},
    )


def _timed_rows(
    layout: Layout, clock: Clock, roles: Roles, rows: np.ndarray, context: Context, block: bool
) -> tuple[np.ndarray, Times, dict[int, Labels]]:
    """The rows that hold readings, their times, and the labels of the tags if all rows are kept."""
    grid, count = layout.grid, len(rows)
    tag = roles.keys[-1] if roles.keys else roles.guess
    nameless = np.zeros(len(rows), bool)
    if tag is not None:
        which, labels = grid.distinct(rows, [tag])
        system = np.array([matches(known.SYSTEM_ROW, label) for label in labels], bool)[which]
        note_dropped(grid, rows[system], "of the logger's own", context)
        nameless = np.array([not label and (roles.long or bool(roles.keys)) for label in labels], bool)[which]
        rows, nameless = rows[~system], nameless[~system]
        if not len(rows):
            raise context.error("there are no rows of data.")
    times = read_times(layout, clock, rows, context)
    kept = times.valid
    account_for_untimed(layout, rows, kept, clock.main, context)
    if not block:
        kept[kept] = whole_rows(layout, rows[kept], context)
    if tag is None:
        kept[kept] = ~_system_rows(layout, clock, roles.values, rows[kept], context)
    note_dropped(grid, rows[kept & nameless], "without a tag", context)
    kept &= ~nameless
    if not kept.any():
        raise context.error(f"no row has both a time and a {'tag' if nameless.any() else 'reading'}.")
    whole = kept.sum() == count
    return rows[kept], times.only(kept), {tag: (which, labels)} if whole and tag is not None else {}


def _system_rows(
    layout: Layout, clock: Clock, columns: list[int], rows: np.ndarray, context: Context
) -> np.ndarray:
    """A mask of the rows that hold a time and a logger's message, and nothing else."""
    system = np.zeros(len(rows), bool)
    if columns:
        wordy = np.flatnonzero(parse_numbers(layout.grid, rows, columns[:1]).kinds[:, 0] > EMPTY)
        which, cells = layout.grid.distinct(rows[wordy], columns[:1])
        wordy = wordy[np.array([matches(known.SYSTEM_ROW, cell) for cell in cells], bool)[which]]
        system[wordy] = filled_cells(layout.grid, rows[wordy]) <= len(clock.columns) + 1
        note_dropped(layout.grid, rows[system], "of the logger's own", context)
    return system


_Parts = tuple[pd.DataFrame, dict[str, str], dict[str, int], dict[str, str]]


def _by_columns(readings: _Readings, headings: list[str]) -> _Parts:
    """The frame of a wide table, and its tags' units, counts of bad readings and headings."""
    layout, context = readings.survey.layout, readings.survey.context
    numbers, columns = readings.numbers, readings.placed.values
    if not any(layout.names):
        context.note("There is no header, so columns are named by their place. Give them tags with --map.")
    names, units = names_and_units(headings, columns, layout, context)
    tags = Tags(names)
    bad, unused = readings.settle(tags)
    stated = dict(zip(names, units, strict=True))
    for position, column in enumerate(columns):
        if not layout.names[column] and (numbers.kinds[:, position] == EMPTY).all():
            unused[position] = True
        if sources := readings.unit_sources(column):
            one = readings.placed.series
            sources.append((one, [units[position]]))
            stated |= unify(numbers.values[:, position], [names[position]], one, sources, context)
    frame = pd.DataFrame(numbers.values, index=readings.index, columns=names, copy=False)
    frame = in_order(frame.loc[:, ~unused] if unused.any() else frame, context)
    whole = {
        name: heading
        for name, heading in zip(names, headings, strict=True)
        if name != heading and name_and_unit(heading)[0] == name
    }
    return frame, stated, dict(zip(names, tags.count(bad).tolist(), strict=True)), whole


def _by_keys(readings: _Readings) -> _Parts:
    """The same for a table with keys. With several values, a tag is the keys and then the value's name."""
    survey, placed, numbers = readings.survey, readings.placed, readings.numbers
    layout, context = survey.layout, survey.context
    keys, values = ([layout.label(column) for column in some] for some in (placed.keys, placed.values))
    context.note(f"This is a long table: tags are in {listed(keys)}, and values in {listed(values)}.")
    at, distinct = pd.factorize(readings.index, sort=True)
    labels = key_labels(survey, placed.keys, placed.series)
    spelt, in_label = series_names(labels, placed.series, at, context)
    of_label, stems = pd.factorize(np.array(spelt, object))
    series, single = of_label[placed.series], len(values) == 1
    context.check_shape(len(distinct), len(stems) * len(values))
    endings, shared = names_and_units(values, placed.values, layout, context)
    bad, textual = readings.settle(Tags(list(stems), series) if single else Tags(endings))
    if textual.all():
        raise context.error(f"{listed(values)} should hold the values, but holds no numbers.")
    frames = []
    units: dict[str, str] = {}
    counts: dict[str, int] = {}
    for position, column in enumerate(placed.values):
        names = [stem if single else f"{stem}.{endings[position]}" for stem in stems]
        sources = [
            *readings.unit_sources(column),
            (placed.series, in_label),
            (0 * series, [shared[position]]),
        ]
        units |= unify(numbers.values[:, position], names, series, sources, context)
        counts |= dict(zip(names, np.bincount(series, bad[:, position]).astype(int).tolist(), strict=True))
        wide = _pivot(
            numbers.values[:, position], at, series, readings.index, (len(distinct), len(names)), context
        )
        frame = pd.DataFrame(wide, index=distinct.rename("time"), columns=names, copy=False)
        unused = textual if single else np.full(len(names), textual[position])
        frames.append(frame.loc[:, ~unused] if unused.any() else frame)
    headings = {
        name: label
        for name, label in zip(spelt, labels, strict=True)
        if name_and_unit(label)[0] == name != label
    }
    return frames[0] if single else pd.concat(frames, axis=1), units, counts, headings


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
