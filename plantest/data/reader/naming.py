"""The names of the tags, from the headings of a wide table or the keys of a long one, and the units in them."""

import re
from collections import Counter

import numpy as np

from plantest.data.measures import is_unit
from plantest.data.reader import conventions as known
from plantest.data.reader.cells import LAST_WORD, key, name_and_unit, time_rank
from plantest.data.reader.context import Context
from plantest.data.reader.layout import Layout
from plantest.data.reader.survey import Survey
from plantest.errors import listed


def key_labels(survey: Survey, keys: list[int], series: np.ndarray) -> list[str]:
    """The keys of each series, joined by points."""
    row_of = np.zeros(series.max() + 1, int)
    row_of[series] = np.arange(len(series))
    parts = [[texts[at] for at in which[row_of]] for which, texts in map(survey.labels, keys)]
    nameless = f"no {survey.layout.label(keys[-1])}"
    return [".".join(filter(None, label)) or nameless for label in zip(*parts, strict=True)]


def series_names(
    labels: list[str], which: np.ndarray, at: np.ndarray, context: Context
) -> tuple[list[str], list[str]]:
    """The tag and the unit in each label. Spellings of one tag are joined, unless they share many times."""
    parts = [name_and_unit(label) for label in labels]
    parts = [part if is_unit(part[1]) else (label, "") for label, part in zip(labels, parts, strict=True)]
    names = [name for name, _ in parts]
    groups: dict[str, list[int]] = {}
    for position, name in enumerate(names):
        groups.setdefault(name.casefold().rstrip("."), []).append(position)
    for group in groups.values():
        if len(spellings := list(dict.fromkeys(names[position] for position in group))) > 1:
            times = [np.unique(at[which == position]) for position in group]
            if sum(map(len, times)) - len(np.unique(np.concatenate(times))) < 0.5 * min(map(len, times)):
                context.note(f"{listed(spellings)} are read as one tag.")
                for position in group:
                    names[position] = min(spellings, key=len)
    return names, [unit for _, unit in parts]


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


def block_heading(layout: Layout, time: int, column: int) -> str:
    """The tag of a block, which stands over its values, or over its times."""
    for heading in (layout.names[column], layout.names[time]):
        name, unit = name_and_unit(heading)
        parts = LAST_WORD.fullmatch(name)
        if parts and (key(parts[2]) in known.VALUE_HEADINGS or time_rank(parts[2]) == 3) and parts[2] != "PV":
            name = parts[1] or ""
        if name:
            return f"{name} ({unit})" if unit else name
    return f"column {column + 1}"
