"""Match the columns of a table to the tags that a plant wants, in the plant's units."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches

import numpy as np
import pandas as pd

from plantest.data.measures import Conversion, UnitError, conversion, is_unit, seconds_per
from plantest.data.table import Table
from plantest.errors import InputError, counted, listed, suggest

_BEFORE_UNIT = re.compile(r" in |, ?| ?/ ?|[_ ]")
_MOST_NOTES = 10
_MOST_SUGGESTED_FROM = 2000


@dataclass(frozen=True)
class Wanted:
    """A tag that a plant reads, its unit of measure, and other names that it goes by."""

    tag: str
    unit: str = ""
    aliases: tuple[str, ...] = ()
    required: bool = False


@dataclass(frozen=True)
class _Match:
    column: str
    unit: str


def select(
    table: Table, wanted: Sequence[Wanted], time_unit: str, columns: Mapping[str, str] | None = None
) -> Table:
    """The table with exactly the wanted tags as its columns, in the wanted units.

    `columns` maps a column to a tag. Other tags are found by name, then by alias, then in another letter
    case or with a unit after them. Numeric time is converted to `time_unit`. Every row is kept.
    """
    matches = _match(table, wanted, columns or {})
    taken = {match.column for match in matches.values()}
    unused = [column for column in table.frame.columns if column not in taken]
    notes = _missing_notes(table, [want for want in wanted if want.tag not in matches], unused)
    if unused:
        notes.append(f"{counted(len(unused), 'column')} not used: {listed(unused)}.")

    sources = [matches[want.tag].column if want.tag in matches else None for want in wanted]
    values = table.frame.reindex(columns=sources).to_numpy(dtype=float, copy=True)
    for position, want in enumerate(wanted):
        if match := matches.get(want.tag):
            change = _conversion(table, match, want, notes)
            if (change.scale, change.offset) != (1.0, 0.0):
                values[:, position] = change.scale * values[:, position] + change.offset
            if want.required and np.isnan(values[:, position]).all():
                raise InputError(f"{table.source}: column {match.column} holds no good value for {want.tag}.")

    index = _time_in(table, time_unit, notes)
    units = {tag: match.unit for tag, match in matches.items() if match.unit}
    return Table(
        frame=pd.DataFrame(values, index=index, columns=[want.tag for want in wanted], copy=False),
        units=units | {want.tag: want.unit for want in wanted if want.unit},
        time_unit=None if table._stamped else time_unit,
        notes=(*table.notes, *notes),
        bad={tag: table.bad[match.column] for tag, match in matches.items() if match.column in table.bad},
        source=table.source,
    )


def _folded(name: str) -> str:
    return " ".join(name.casefold().split())


def _bare(name: str) -> str:
    """A name without case, separators, a server's path or a suffix that only says "the value"."""
    name = re.split(r"[\\/]", name.casefold())[-1]
    return re.sub(r"[-_ ]", "", re.sub(r"[._:](pv|value|cv|meas|pv\.cv)$", "", name))


def _match(table: Table, wanted: Sequence[Wanted], columns: Mapping[str, str]) -> dict[str, _Match]:
    matches = _mapped(table, wanted, columns)
    spellings: list[Callable[[str], str]] = [str, _folded, _bare]
    for spelling in spellings:
        _match_spelt(table, wanted, matches, spelling)
    return matches


def _match_spelt(
    table: Table, wanted: Sequence[Wanted], matches: dict[str, _Match], spelling: Callable[[str], str]
) -> None:
    """Add the tags, and then the aliases, that equal a free column when both are spelt in this way."""
    if len(matches) == len(wanted):
        return
    taken = {match.column for match in matches.values()}
    offers: dict[str, dict[str, _Match]] = {}
    for column in table.frame.columns:
        for name, unit in _readings_of(table, column, loose=spelling is not str):
            offers.setdefault(spelling(name), {}).setdefault(column, _Match(column, unit))
    names = [(want, want.tag) for want in wanted]
    names += [(want, alias) for want in wanted for alias in want.aliases]
    for want, name in names:
        found = [match for match in offers.get(spelling(name), {}).values() if match.column not in taken]
        found = [match for match in found if _plausible(table, match, want)]
        if want.tag in matches or not found:
            continue
        if len(found) > 1:
            raise InputError(
                f"{table.source}: columns {listed([match.column for match in found])} could each be "
                f"{want.tag}. Choose one with --map '{found[0].column}={want.tag}'."
            )
        matches[want.tag] = found[0]
        taken.add(found[0].column)


def _readings_of(table: Table, column: str, loose: bool) -> list[tuple[str, str]]:
    """The ways to read a column's heading as a name and a unit."""
    readings = [(column, table.units.get(column, ""))]
    if column in table.headings:
        heading = table.headings[column]
        readings.append((heading, readings[0][1] if is_unit(readings[0][1]) else ""))
    if loose and column not in table.units:
        cuts = [(column[: cut.start()], column[cut.end() :]) for cut in _BEFORE_UNIT.finditer(column)]
        readings += [(name, unit) for name, rest in cuts if (unit := _suffix_unit(rest))]
    return readings


def _suffix_unit(suffix: str) -> str:
    """The unit in a suffix such as "degC" or "kg_h"; or nothing."""
    unit = re.sub(r"_(per_)?", "/", suffix)
    return unit if is_unit(unit) and unit != "-" else ""


def _plausible(table: Table, match: _Match, want: Wanted) -> bool:
    """A suffix such as _A or _min is a unit only if it fits the tag; it may mean another instrument."""
    if match.column in table.units or not (re.fullmatch(r"[A-Za-z]|min|sec", match.unit)):
        return True
    try:
        return bool(want.unit) and conversion(match.unit, want.unit) is not None
    except UnitError:
        return False


def _mapped(table: Table, wanted: Sequence[Wanted], columns: Mapping[str, str]) -> dict[str, _Match]:
    """The matches that the user asked for."""
    tags = [want.tag for want in wanted]
    known = {heading: column for column, heading in table.headings.items()}
    known |= {column: column for column in table.frame.columns}
    matches: dict[str, _Match] = {}
    for given_column, given_tag in columns.items():
        option = f"--map {given_column}={given_tag}"
        heading, tag = _find(given_column, list(known)), _find(given_tag, tags)
        if heading is None:
            near = suggest(given_column, table.frame.columns)
            raise InputError(f"{option}: {table.source} has no column {given_column}.{near}")
        if tag is None:
            raise InputError(f"{option}: the plant has no tag {given_tag}.{suggest(given_tag, tags)}")
        if tag in matches:
            raise InputError(f"{option}: column {matches[tag].column} is already mapped to {tag}.")
        column = known[heading]
        units = (unit for _, unit in _readings_of(table, column, loose=True) if unit)
        match = _Match(column, next(units, ""))
        fits = _plausible(table, match, wanted[tags.index(tag)])
        matches[tag] = match if fits else _Match(column, "")
    return matches


def _find(name: str, known: list[str]) -> str | None:
    if name in known:
        return name
    alike = [candidate for candidate in known if _folded(candidate) == _folded(name)]
    return alike[0] if len(alike) == 1 else None


def _missing_notes(table: Table, missing: list[Wanted], unused: list[str]) -> list[str]:
    """Refuse a missing required tag, and write a note on the others."""
    for want in missing:
        if want.required:
            near = _nearest(want, unused)
            hint = f" Did you mean {near}?" if near else f" Unused columns: {listed(unused, 12) or 'none'}."
            raise InputError(
                f"{table.source} has no column for {want.tag}, which the plant needs.{hint} "
                f"Name its column with --map '{near or 'COLUMN'}={want.tag}'."
            )
    notes = []
    for want in missing[:_MOST_NOTES]:
        near = _nearest(want, unused)
        hint = f" If it is {near}, use --map '{near}={want.tag}'." if near else ""
        notes.append(f"No column for {want.tag}: it has no readings.{hint}")
    if rest := [want.tag for want in missing[_MOST_NOTES:]]:
        notes.append(f"No column for {counted(len(rest), 'more tag')}: {listed(rest)}.")
    return notes


def _nearest(want: Wanted, unused: list[str]) -> str | None:
    by_folded = {_folded(column): column for column in unused[:_MOST_SUGGESTED_FROM]}
    for name in map(_folded, (want.tag, *want.aliases)):
        near = get_close_matches(name, by_folded, n=1, cutoff=0.6)
        near = near or [column for column in by_folded if len(name) > 2 and name in column]
        if near:
            return by_folded[near[0]]
    return None


def _conversion(table: Table, match: _Match, want: Wanted, notes: list[str]) -> Conversion:
    """The conversion that a column needs, with notes on it and on a column taken under another name."""
    if match.column != want.tag and match.column not in want.aliases:
        notes.append(f"Column {match.column} is read as {want.tag}.")
    if not match.unit or match.unit == want.unit:
        return Conversion()
    if not want.unit:
        notes.append(
            f"{want.tag} is given in {match.unit}; the plant states no unit, so it is used as it is."
        )
        return Conversion()
    try:
        change = conversion(match.unit, want.unit)
    except UnitError as error:
        raise InputError(
            f"{table.source}: column {match.column} is in {match.unit}, but {want.tag} is in {want.unit}, "
            f"and {error}. Correct the unit in the file, or choose another column with --map."
        ) from None
    if change != Conversion():
        assumption = f", {change.assumption}" if change.assumption else ""
        notes.append(f"{want.tag} is converted from {match.unit} to {want.unit}{assumption}.")
    return change


def _time_in(table: Table, time_unit: str, notes: list[str]) -> pd.Index:
    index = table.frame.index
    if table._stamped or table.time_unit is None:
        return index
    stated, target = seconds_per(table.time_unit), seconds_per(time_unit)
    if stated == target:
        return index
    notes.append(f"Time is converted from {table.time_unit} to {time_unit}.")
    return index * (stated / target) if stated > target else index / (target / stated)
