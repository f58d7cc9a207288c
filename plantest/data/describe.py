"""A table in words: what was understood, and the gaps and bad values of each tag."""

import numpy as np
import pandas as pd

from plantest.data.table import Table, headline, is_stamped
from plantest.errors import counted

_MOST_TAGS = 500
_GAP_STEPS = 1.5
_HEADINGS = ("tag", "unit", "good", "bad", "empty", "interval", "gaps", "longest gap", "min", "max")


def describe(table: Table) -> str:
    """The text that `plantest inspect` prints.

    A gap is a wait for a good reading that lasts over one and a half times the tag's usual interval.
    """
    index = table.frame.index
    times = ((index - index[0]).total_seconds() if is_stamped(table) and len(index) else index).to_numpy(
        float
    )
    lines = [headline(table)]
    if len(times) > 1:
        steps = np.diff(times)
        usual, shortest, longest = (_span(table, f(steps)) for f in (np.median, np.min, np.max))
        spread = "" if shortest == longest else f" (from {shortest} to {longest})"
        lines.append(f"Rows are {usual} apart{spread}.")
    if not is_stamped(table) and table.time_unit is None:
        lines.append("Time states no unit, so it is taken to be in the plant's.")
    tags = table.frame.columns
    lines += ["", *_aligned([_HEADINGS, *(_row(table, tag, times) for tag in tags[:_MOST_TAGS])])]
    if len(tags) > _MOST_TAGS:
        lines.append(f"... and {counted(len(tags) - _MOST_TAGS, 'more tag')}")
    if table.notes:
        lines += ["", *(f"- {note}" for note in table.notes)]
    return "\n".join(lines)


def _row(table: Table, tag: str, times: np.ndarray) -> tuple[str, ...]:
    values = table.frame[tag].to_numpy()
    good = ~pd.isna(values)
    count, bad = int(good.sum()), table.bad.get(tag, 0)
    counts = (str(count), str(bad), str(max(len(values) - count - bad, 0)))
    extremes = (f"{values[good].min():.6g}", f"{values[good].max():.6g}") if count else ("", "")
    return (tag, table.units.get(tag, ""), *counts, *_gaps(table, times, good), *extremes)


def _gaps(table: Table, times: np.ndarray, good: np.ndarray) -> tuple[str, str, str]:
    """The usual interval, the number of gaps and the longest, counting those at either end of the table."""
    if good.sum() < 2:
        return "", "", ""
    usual = float(np.median(np.diff(times[good])))
    waits = np.diff(np.concatenate([times[:1] - usual, times[good], times[-1:] + usual]))
    waits[[0, -1]] *= waits[[0, -1]] >= 1.999 * usual
    gaps = waits[waits > _GAP_STEPS * usual]
    return _span(table, usual), str(len(gaps)), _span(table, gaps.max()) if len(gaps) else ""


def _span(table: Table, length: float) -> str:
    if not is_stamped(table):
        return f"{length:.4g} {table.time_unit or ''}".rstrip()
    for unit, seconds in (("d", 86400), ("h", 3600), ("min", 60)):
        if length >= seconds:
            return f"{length / seconds:.4g} {unit}"
    return f"{length:.4g} s"


def _aligned(rows: list[tuple[str, ...]]) -> list[str]:
    """Lines with the tag and unit flush left, and the figures flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            cell.ljust(width) if position < 2 else cell.rjust(width)
            for position, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]
