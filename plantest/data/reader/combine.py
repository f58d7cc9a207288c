"""Readings put in order of time, one row to a time, within one source and across several."""

from collections import Counter

import numpy as np
import pandas as pd

from plantest.data.measures import UnitError, conversion, seconds_per
from plantest.data.reader.context import Context
from plantest.data.table import Table, is_stamped
from plantest.errors import counted, quoted_argument

_FEWEST_CLASHES, _FEWEST_BETWEEN_FILES = 3, 10


def in_order(frame: pd.DataFrame, context: Context, fewest: int = _FEWEST_CLASHES) -> pd.DataFrame:
    """The rows sorted and merged by time. Of a tag's readings at one time, the last good one holds."""
    if not frame.index.is_monotonic_increasing:
        frame = frame.sort_index(kind="stable")
        context.note("The rows were not in order of time, and are sorted.")
    times = frame.index.to_numpy() if frame.index.dtype.kind == "f" else frame.index.asi8
    if (np.diff(times) != 0).all():
        return frame
    groups = frame.groupby(level=0, sort=False)
    merged = groups.last()
    differing = (frame.notna() & frame.ne(groups.transform("last"))).any(axis=1).to_numpy()
    note_repeats(len(frame) - len(merged), frame.index[differing], len(frame), context, fewest)
    return merged


def note_repeats(
    repeats: int, differing: pd.Index, rows: int, context: Context, fewest: int = _FEWEST_CLASHES
) -> None:
    """Report the repeated rows, given the times of those that were overruled. Refuses if that is the rule."""
    if len(differing) >= max(fewest, 0.45 * rows):
        raise context.error(
            f"{len(differing):,} of {rows:,} rows share their time with a row of other readings, first at "
            f"{differing[0]}. The time may have lost its seconds or be in another column (--time-column), or "
            "a column may tell several series apart (--key-column)."
        )
    if repeats:
        context.note(f"Merged {counted(repeats, 'row')} that repeated a time.")
    if len(differing):
        context.note(
            f"Of the repeats, {len(differing):,} had other readings, first at {differing[0]}. The last is kept."
        )


def converted(values: np.ndarray, tag: str, stated: str, wanted: str, context: Context) -> np.ndarray:
    """Readings of a tag that comes in two units, in the first of them."""
    if given := context.options.unit:
        context.restated |= {stated, wanted}
        stated, wanted = (given.get(tag, given.get(unit, unit)) for unit in (stated, wanted))
    try:
        change = conversion(stated, wanted)
    except UnitError as error:
        cure = f"--unit {quoted_argument(f'{stated}={error.choices[0]}')}" if error.choices else "--unit"
        raise context.error(
            f"{tag} is given in {wanted} and in {stated}, and {error}. Say what a unit means with {cure}."
        ) from None
    context.note(f"Some readings of {tag} are {change.told(stated, wanted)}.")
    return change.scale * values + change.offset


def combined(tables: list[Table], context: Context) -> Table:
    """One table from several, which may hold other times, other tags, or both."""
    _check_clocks(tables, context)
    time_unit = next((table.time_unit for table in tables if table.time_unit), None)
    spellings: dict[str, str] = {}
    units: dict[str, str] = {}
    headings: dict[str, str] = {}
    bad: Counter[str] = Counter()
    frames = []
    for table in tables:
        tags = list(table.frame.columns)
        alike = Counter(tag.casefold() for tag in tags)
        names = {t: spellings.setdefault(t.casefold(), t) if alike[t.casefold()] == 1 else t for t in tags}
        frame = table.frame.rename(columns=names)
        for tag, unit in table.units.items():
            if (first := units.setdefault(names[tag], unit)) != unit:
                frame[names[tag]] = converted(frame[names[tag]].to_numpy(), tag, unit, first, context)
        headings = {names[tag]: heading for tag, heading in table.headings.items()} | headings
        bad.update({names[tag]: count for tag, count in table.bad.items()})
        if time_unit and table.time_unit and table.time_unit != time_unit:
            frame.index = frame.index * seconds_per(table.time_unit) / seconds_per(time_unit)
        frames.append(frame)
    for table in tables:
        if assumed := [tag for tag in table.frame.columns if tag in units and tag not in table.units]:
            context.note(
                f"{table.source} states no unit for {assumed[0]}; it is taken as {units[assumed[0]]}."
            )
    context.check_shape(sum(map(len, frames)), len({tag for frame in frames for tag in frame.columns}))
    frame = in_order(pd.concat(frames).sort_index(kind="stable"), context, _FEWEST_BETWEEN_FILES)
    return Table(frame, units, time_unit, tuple(context.notes), dict(bad), context.source, headings)


def _check_clocks(tables: list[Table], context: Context) -> None:
    def kind(table: Table) -> str:
        if not is_stamped(table):
            return f"numbers {'with' if table.time_unit else 'without'} a unit"
        return f"stamps {'without' if table.frame.index.tz is None else 'with'} a zone"

    first = tables[0]
    for table in tables:
        if kind(table) != kind(first):
            cure = " Name the zone with --timezone." if is_stamped(table) and is_stamped(first) else ""
            raise context.error(
                f"time is {kind(first)} in {first.source}, but {kind(table)} in {table.source}.{cure}"
            )
