"""Match the columns of a table to the tags that a plant wants, in the plant's units."""

import re
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches

import numpy as np
import pandas as pd

from plantest.data.measures import Conversion, UnitError, conversion, is_unit, seconds_per
from plantest.data.measures.headings import Part, Reason, cuts, tail, unit_in
from plantest.data.measures.parsing import is_respelt
from plantest.data.table import Table, is_stamped, labels
from plantest.errors import InputError, counted, listed, quoted_argument, suggest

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
    matches, headings = _match(table, wanted, columns or {}), table.frame.columns.tolist()
    taken = {match.column for match in matches.values()}
    unused = [column for column in headings if column not in taken]
    notes = _missing_notes(table, [want for want in wanted if want.tag not in matches], unused)
    if unused:
        notes.append(f"{counted(len(unused), 'column')} not used: {listed(unused)}.")

    given, places = table.frame.to_numpy(), {heading: k for k, heading in enumerate(headings)}
    sources = [matches[want.tag].column if want.tag in matches else None for want in wanted]
    if given.dtype == float and len(places) == len(headings) and None not in sources:
        values = given.T[[places[source] for source in sources]].T
    else:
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
        frame=pd.DataFrame(values, index, labels(tuple([want.tag for want in wanted])), copy=False),
        units=units | {want.tag: want.unit for want in wanted if want.unit},
        time_unit=None if is_stamped(table) else time_unit,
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
    names = [(want, want.tag) for want in wanted]
    names += [(want, alias) for want in wanted for alias in want.aliases]
    offers: dict[str, list[tuple[str, Part]]] = {spelling(name): [] for _, name in names}
    for column in table.frame.columns.tolist():
        for part in _readings_of(table, column, spelling, offers):
            offers[part.name].append((column, part))
    for want, name in names:
        if want.tag in matches:
            continue
        found: dict[str, str] = {}
        for column, part in offers[spelling(name)]:
            if column not in taken and (part.reason is Reason.PLAIN or part.suits(want.unit)):
                found.setdefault(column, part.unit)
        if len(found) > 1:
            raise InputError(
                f"{table.source}: columns {listed(found)} could each be {want.tag}. "
                f"Choose one with --map {_mapping(next(iter(found)), want)}."
            )
        for column, unit in found.items():
            if not unit and name != want.tag:
                unit = _unit_in_alias(column, want)
            matches[want.tag] = _Match(column, unit)
            taken.add(column)


def _readings_of(
    table: Table, column: str, spelling: Callable[[str], str], names: Container[str]
) -> Iterator[Part]:
    """The ways to read a column's heading as one of the names and a unit."""
    stated = table.units.get(column, "")
    if (name := spelling(column)) in names:
        yield Part(name, stated, Reason.PLAIN)
    if column in table.headings and (name := spelling(table.headings[column])) in names:
        # What stands in brackets may be a part of the name, unless --unit has replaced it.
        is_name = not is_unit(stated) and stated in table.headings[column]
        yield Part(name, "" if is_name else stated, Reason.PLAIN)
    for before, rest, apart in cuts(column) if spelling is not str and not stated else ():
        part = tail(name, rest, apart) if (name := spelling(before)) in names else None
        if part and part.reason is not Reason.DOUBTFUL:
            yield part


def _unit_in_alias(column: str, want: Wanted) -> str:
    """An alias such as Outlet_degF names the column, and its unit still holds."""
    part = unit_in(column, want.unit)
    is_unit_of_tag = part and part.reason is not Reason.DOUBTFUL and part.suits(want.unit)
    return part.unit if part and is_unit_of_tag and len(part.unit) > 1 else ""


def _unit_of_mapped(table: Table, column: str, want: Wanted) -> str:
    """The unit that a column states, or holds in its heading. Refuses one that may be a part of its name."""
    if column in table.units:
        return table.units[column]
    part = unit_in(column, want.unit)
    if part is None:
        return ""
    follows_tag = _bare(part.name) == _bare(want.tag) and len(part.unit) > 1 and is_unit(part.unit)
    if part.reason is Reason.DOUBTFUL and not follows_tag:
        if _is_same(part.unit, want.unit):
            return ""
        raise InputError(
            f"{table.source}: in the heading {column}, {part.unit!r} may be a unit or a part of the name. "
            f"Say which with {_stating(column, part.unit)} or {_stating(column, want.unit)}."
        )
    return part.unit


def _is_same(stated: str, wanted: str) -> bool:
    with suppress(UnitError):
        change = conversion(stated, wanted)
        return (change.scale, change.offset) == (1.0, 0.0)
    return False


def _mapping(column: str, want: Wanted) -> str:
    return quoted_argument(f"{column}={want.tag}")


def _stating(column: str, unit: str) -> str:
    return f"--unit {quoted_argument(f'{column}={unit}')}"


def _mapped(table: Table, wanted: Sequence[Wanted], columns: Mapping[str, str]) -> dict[str, _Match]:
    """The matches that the user asked for."""
    if not columns:
        return {}
    tags = [want.tag for want in wanted]
    known = {heading: column for column, heading in table.headings.items()}
    known |= {column: column for column in table.frame.columns}
    matches: dict[str, _Match] = {}
    for given_column, given_tag in columns.items():
        option = f"--map {given_column}={given_tag}"
        if not isinstance(given_column, str) or not isinstance(given_tag, str):
            raise InputError(f"{option}: a column and a tag are names, so write them in quotes.")
        heading, tag = _find(given_column, list(known)), _find(given_tag, tags)
        if heading is None:
            near = suggest(given_column, table.frame.columns)
            raise InputError(f"{option}: {table.source} has no column {given_column}.{near}")
        if tag is None:
            raise InputError(f"{option}: the plant has no tag {given_tag}.{suggest(given_tag, tags)}")
        if tag in matches:
            raise InputError(f"{option}: column {matches[tag].column} is already mapped to {tag}.")
        column = known[heading]
        matches[tag] = _Match(column, _unit_of_mapped(table, column, wanted[tags.index(tag)]))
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
                f"Name its column with --map {_mapping(near or 'COLUMN', want)}."
            )
    notes = []
    for want in missing[:_MOST_NOTES]:
        near = _nearest(want, unused)
        hint = f" If it is {near}, use --map {_mapping(near, want)}." if near else ""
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
        cure = f"If the file is wrong, use {_stating(match.column, 'UNIT')}, or --map another column"
        if error.choices:
            cure = f"Say which, as with {_stating(match.column, error.choices[0])}"
            if match.column not in table.units:  # once its unit is stated, its whole heading is its name
                cure += f" and --map {_mapping(match.column, want)}"
        raise InputError(
            f"{table.source}: column {match.column} is in {match.unit}, but {want.tag} is in {want.unit}, "
            f"and {error}. {cure}."
        ) from None
    if change != Conversion():
        notes.append(f"{want.tag} is {change.told(match.unit, want.unit)}.")
    elif not is_respelt(match.unit, want.unit):
        notes.append(f"{want.tag} is converted from {match.unit} to {want.unit}, which is the same size.")
    return change


def _time_in(table: Table, time_unit: str, notes: list[str]) -> pd.Index:
    index = table.frame.index
    if is_stamped(table) or table.time_unit is None:
        return index
    stated, target = seconds_per(table.time_unit), seconds_per(time_unit)
    if stated == target:
        return index
    notes.append(f"Time is converted from {table.time_unit} to {time_unit}.")
    return index * (stated / target) if stated > target else index / (target / stated)
