"""A short way for a frame of numbers that leaves the reader nothing to decide, and nothing to note."""

import re
from collections.abc import Hashable
from datetime import tzinfo
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from plantest.data.reader import conventions as known
from plantest.data.reader.cells import (
    LAST_WORD,
    Look,
    is_quality_heading,
    key,
    look,
    name_and_unit,
    tidy,
    time_rank,
)
from plantest.data.reader.context import MOST_CELLS, MOST_COLUMNS
from plantest.data.reader.serials import may_be_dates
from plantest.data.reader.survey import coded_columns
from plantest.data.table import Table, labels

SOURCE = "the frame"
_CLOCKS = ("time", "Time", "timestamp", "Timestamp")
_ROLES = {*known.TAG_HEADINGS, *known.VALUE_HEADINGS, *known.MILLISECOND_HEADINGS}
_SHORT = 2000  # rows
_YEARS = np.datetime64("1910"), np.datetime64("2190")


class Contents(NamedTuple):
    """All that a frame of numbers holds. `clock` is the name of its index, or None if that only counts the rows."""

    clock: str | None
    zone: tzinfo | None
    headings: tuple[str, ...]
    times: np.ndarray
    values: np.ndarray

    def key(self) -> Hashable:
        """Equal for frames that read alike. It stays as it is when the frame changes."""
        times, values = ((array.dtype, array.T.tobytes()) for array in (self.times, self.values))
        return self.clock, repr(self.zone), self.headings, times, values


def contents_of(frame: pd.DataFrame) -> Contents | None:
    """None unless the frame has text for headings, numbers for cells, and numbers or stamps for an index."""
    index, headings = frame.index, tuple(frame.columns.tolist())
    named = all(type(heading) is str for heading in headings) and isinstance(index.name, str | None)
    if not named or index.dtype.kind not in "fiM" or not 0 < len(headings) * len(index) < MOST_CELLS / 2:
        return None
    # Asking for the types costs more than finding out, unless the frame is long.
    if len(index) > _SHORT and any(dtype.kind not in "fi" for dtype in frame.dtypes):
        return None
    values, stamped = frame.to_numpy(), isinstance(index, pd.DatetimeIndex)
    times = index.asi8.view(f"M8[{index.unit}]") if stamped else index.to_numpy()
    if values.dtype.kind not in "fi" or not (stamped or times.dtype.kind in "fi"):
        return None
    clock = None if isinstance(index, pd.RangeIndex) and index.name is None else index.name or ""
    return Contents(clock, index.tz if stamped else None, headings, times, values)


def plain_table(frame: pd.DataFrame) -> Table | None:
    """What the reader's stages would give without options, if the headings, times and values are all plain."""
    if (contents := contents_of(frame)) is None:
        return None
    clock, zone, headings, times, values = contents
    if clock is None:
        times, values = values[:, 0], values[:, 1:]
    else:
        headings = clock, *headings
    if len(times) < 3 or not _are_plain(headings):
        return None
    if times.dtype.kind == "M":
        if not _YEARS[0] < times[0].astype("M8[Y]") <= times[-1].astype("M8[Y]") < _YEARS[1]:
            return None
        index = pd.DatetimeIndex(times.astype("M8[ns]"), name="time")
        index = index.tz_localize("UTC") if zone else index
    else:
        index = pd.Index(times := times.astype(float), name="time", copy=False)
    if not (times[1:] > times[:-1]).all():
        return None
    if times.dtype.kind == "f" and may_be_dates(times):
        return None
    values = values.astype(float)
    if np.isinf(values).any() or len(coded_columns(values)):
        return None
    return Table(pd.DataFrame(values, index, labels(headings[1:]), copy=False), source=SOURCE)


@lru_cache(maxsize=64)
def _are_plain(headings: tuple[str, ...]) -> bool:
    """Whether time comes first, and all other headings are tags: not of a unit, a quality, a time or a long table."""
    clock, *tags = headings
    return clock in _CLOCKS and 0 < len(set(tags)) == len(tags) < MOST_COLUMNS and all(map(_is_tag, tags))


def _is_tag(heading: str) -> bool:
    last = LAST_WORD.fullmatch(heading[-200:])
    return (
        bool(re.fullmatch(r"[^\W\d_][\w.]*", heading))
        and (tidy(heading), name_and_unit(heading)[1], look(heading)) == (heading, "", Look.TEXT)
        and not (time_rank(heading) or time_rank(re.sub(r"\d", "", heading)) > 1)
        and key(heading) not in _ROLES
        and not (is_quality_heading(key(heading)) or (last and is_quality_heading(key(last[2]))))
    )
