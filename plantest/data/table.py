"""Timed readings, with a record of how they were read."""

from dataclasses import dataclass, field
from functools import lru_cache
from html import escape

import pandas as pd

from plantest.errors import counted


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """Readings by time and tag.

    Attributes:
        frame: A float column per tag, NaN where a reading is absent or bad. The index, named "time", is
            sorted and unique: floats, or stamps (in UTC if the source gave zones).
        units: The unit of measure of each tag that stated one.
        time_unit: The stated unit of numeric time.
        notes: What was decided and what was dropped, with counts.
        bad: For each tag that had any, the number of readings that were status text or of bad quality.
        source: What to call the data in a message.
        headings: The heading of each tag whose heading held more than the tag, such as a unit.
    """

    frame: pd.DataFrame
    units: dict[str, str] = field(default_factory=dict)
    time_unit: str | None = None
    notes: tuple[str, ...] = ()
    bad: dict[str, int] = field(default_factory=dict)
    source: str = "the data"
    headings: dict[str, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.frame)

    def __repr__(self) -> str:
        return "\n".join([headline(self), repr(self._labelled()), *self.notes])

    def _repr_html_(self) -> str:
        notes = "".join(f"<li>{escape(note)}</li>" for note in self.notes)
        rows = self._labelled().to_html(max_rows=10, max_cols=20, na_rep="")
        return f"<div><p><b>{escape(headline(self))}</b></p>{rows}<ul>{notes}</ul></div>"

    def _labelled(self) -> pd.DataFrame:
        return self.frame.rename(columns={tag: f"{tag} [{unit}]" for tag, unit in self.units.items()})


def is_stamped(table: Table) -> bool:
    """Whether time is dates and clock times, not numbers."""
    return isinstance(table.frame.index, pd.DatetimeIndex)


def headline(table: Table) -> str:
    """One line: the source, its size and the time it spans."""
    rows, tags = table.frame.shape
    size = f"{table.source}: {counted(rows, 'row')} of {counted(tags, 'tag')}"
    if not rows:
        return size
    first, last = table.frame.index[0], table.frame.index[-1]
    if is_stamped(table):
        return f"{size}, from {first.isoformat()} to {last.isoformat()}"
    return f"{size}, from {first:.10g} to {last:.10g} {table.time_unit or ''}".rstrip()


def labels(names: tuple[str, ...]) -> pd.Index:
    """The names as an index that shares nothing: pandas 2 lets `frame.columns.values[0] = name` write to one."""
    return _index_of(names).copy(deep=True)


@lru_cache(maxsize=64)
def _index_of(names: tuple[str, ...]) -> pd.Index:
    """It is several times slower to make than to copy."""
    return pd.Index(list(names))
