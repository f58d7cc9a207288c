"""Units that are written in the cells, as in "61.2 °C", or in a column beside them."""

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from plantest.data.measures import is_unit
from plantest.data.measures.parsing import is_respelt
from plantest.data.reader.cells import NUMBER_AND_UNIT, tidy
from plantest.data.reader.combine import converted
from plantest.data.reader.context import Context
from plantest.data.reader.numbers import EMPTY, TEXT, Numbers, parse_text
from plantest.errors import listed

# Which unit each row has, and the units.
UnitsByRow = tuple[np.ndarray, list[str]]


def take_units(numbers: Numbers) -> dict[int, UnitsByRow]:
    """Read the cells that are a number and a unit, in place. Returns the units of each column that has any."""
    found = {}
    is_text = numbers.kinds == TEXT
    for position in np.flatnonzero(is_text.any(axis=0)):
        at, column = np.flatnonzero(is_text[:, position]), int(numbers.columns[position])
        cells = numbers.grid.text(numbers.rows[at], [column]).dictionary_encode()
        digits, spaces, suffixes = pc.extract_regex(cells.dictionary, NUMBER_AND_UNIT).flatten()
        if digits.null_count == len(digits):
            continue
        which = cells.indices.to_numpy()
        values, kinds = (each[which] for each in parse_text(digits.fill_null("")))
        units = suffixes.fill_null("").dictionary_encode()
        unit, names = units.indices.to_numpy()[which], [tidy(name) for name in units.dictionary.to_pylist()]
        spaced = pc.binary_length(spaces.fill_null("")).to_numpy()[which] > 0
        decimal = pc.match_substring_regex(digits.fill_null(""), "[.,]").to_numpy(zero_copy_only=False)[which]
        numeric = kinds < EMPTY
        if not numeric.any():
            continue
        familiar = np.array([is_unit(name) and name != "-" for name in names], bool)[unit]
        lone = np.array([len(name) == 1 and name.isalpha() for name in names], bool)[unit]
        # Among plain numbers, a letter or an unknown word after one is a flag. And 12A is a name.
        usual = numeric.sum() > np.count_nonzero(numbers.kinds[:, position] < EMPTY)
        alike = len(set(unit[numeric & ~familiar].tolist())) == 1 and decimal[numeric & ~familiar].any()
        taken = numeric & np.where(familiar, ~lone | usual & (spaced | decimal), spaced & usual & alike)
        if taken.any():
            numbers.values[at[taken], position], numbers.kinds[at[taken], position] = (
                values[taken],
                kinds[taken],
            )
            of_row = np.zeros(len(numbers.rows), int)
            of_row[at[taken]] = unit[taken] + 1
            found[column] = of_row, ["", *names]
    return found


def unify(
    values: np.ndarray, tags: list[str], series: np.ndarray, sources: list[UnitsByRow], context: Context
) -> dict[str, str]:
    """The first unit that each tag states. Its readings in other units are converted in place.

    A reading's unit is that of the first source which gives it one.
    """
    unit_of_row, units = np.zeros(len(values), int), [""]
    for which, names in reversed(sources):
        stated = np.array([name not in ("", "-") for name in names], bool)[which]
        units += names
        own = which + len(units) - len(names)
        if (both := stated & (unit_of_row > 0)).any():
            _note_overruled(series[both], own[both], unit_of_row[both], tags, units, context)
        unit_of_row = np.where(stated, own, unit_of_row)
    first: dict[str, str] = {}
    pairs = series * len(units) + unit_of_row
    for pair in pd.unique(pairs):
        tag, unit = tags[pair // len(units)], units[pair % len(units)]
        if unit and first.setdefault(tag, unit) != unit:
            values[pairs == pair] = converted(values[pairs == pair], tag, unit, first[tag], context)
    return first


def _note_overruled(
    series: np.ndarray,
    taken: np.ndarray,
    other: np.ndarray,
    tags: list[str],
    units: list[str],
    context: Context,
) -> None:
    """Say where a reading has two units, of which `taken` holds."""
    pairs = taken * len(units) + other
    for pair in pd.unique(pairs):
        one, two = units[pair // len(units)], units[pair % len(units)]
        if not is_respelt(one, two):
            names = listed([tags[at] for at in pd.unique(series[pairs == pair])])
            context.note(
                f"Readings of {names} are said to be both in {one} and in {two}, and are taken to be in {one}. "
                "If they are not, use --unit."
            )
