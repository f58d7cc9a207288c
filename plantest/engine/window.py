"""The recent rows of an online run, and the checks on what it is fed."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from plantest.arrays import Array
from plantest.data.rows import USUAL_OF, inputs_at
from plantest.errors import InputError, suggest
from plantest.model.system import System

Time: TypeAlias = float | pd.Timestamp
ROUNDING = 1e-13  # times that differ by less than this share are one


@dataclass(frozen=True, eq=False)
class Window:
    """Rows by the time after the run's first, with a column for each input and then each sensor.

    The schedule after the time `start` follows from them. The `older` rows are kept apart, in pieces that each
    end with the first row of the next, so that a row on time costs the same however late another may be.
    """

    logged: Array
    values: Array
    start: float = -math.inf
    older: tuple["Window", ...] = ()

    def nearest(self, time: float, scale: float) -> float:
        """The time of the row that only rounding keeps `time` from, among numbers of this scale; else `time`."""
        near = self.logged[np.abs(self.logged - time) <= ROUNDING * scale]
        return float(near[0]) if len(near) else time

    def including(self, time: float, row: Array) -> "Window":
        """The window with a row put in its place. At a time that it has, the row's values replace its own."""
        k = int(self.logged.searchsorted(time))
        known = k < len(self.logged) and self.logged[k] == time
        row = np.where(np.isnan(row), self.values[k], row) if known else row
        logged = np.concatenate([self.logged[:k], [time], self.logged[k + known :]])
        values = np.concatenate([self.values[:k], row[None], self.values[k + known :]])
        return Window(logged, values, self.start, self.older)

    def split(self, start: float, system: System) -> "Window":
        """The window with a later `start`. Its first row gets the inputs that then applied, where those are known."""
        if (first := int(self.logged.searchsorted(start, "right")) - USUAL_OF - 2) <= 0:
            return self
        logged, values, inputs = self.logged[first:], self.values[first:].copy(), len(system.inputs)
        older = Window(self.logged[: first + 1].copy(), self.values[: first + 1].copy(), self.start)
        unknown = np.isnan(older.values[:, :inputs]).all(axis=0)
        values[0, :inputs] = np.where(
            unknown, np.nan, inputs_at(logged[:1], self.logged, self.values, system)
        )
        return Window(logged, values, start, (*self.older, older))

    def joined(self) -> "Window":
        """The window with its older rows in it again."""
        first, *rest = *self.older, self
        logged = np.concatenate([first.logged, *(piece.logged[1:] for piece in rest)])
        return Window(
            logged, np.concatenate([first.values, *(piece.values[1:] for piece in rest)]), first.start
        )

    def safely_before(self, time: float) -> float:
        """A time that no change to the rows from `time` on reaches back to: that of the last row but one before."""
        safe = -math.inf
        for piece in (*self.older, self):
            if (k := piece.logged.searchsorted(time) - 2) < 0:
                break
            safe = piece.logged[k]
        return safe

    def since(self, time: float) -> "Window":
        """The window without the older rows that the schedule after `time` does not need."""
        stale = sum(piece.start <= time for piece in (*self.older, self)[1:])
        return replace(self, older=self.older[stale:])


def time_of(given: object, like: Time | None) -> Time:
    """A number or a stamp, of the same kind as `like`. A stamp with a zone is turned to UTC."""
    time: Time | None = None
    if isinstance(given, Real) and not isinstance(given, bool) and math.isfinite(given):
        time = float(given)
    elif isinstance(given, datetime | np.datetime64 | str):
        with suppress(ValueError):
            stamp = pd.Timestamp(datetime.fromisoformat(given) if isinstance(given, str) else given)
            time = None if pd.isna(stamp) else stamp.tz_convert("UTC") if stamp.tz else stamp
    if time is None:
        raise InputError(f"A row's time must be a number, a datetime or ISO 8601 text, not {given!r}.")
    if like is not None and kind_of(time) != kind_of(like):
        raise InputError(f"The time {given} does not fit a run whose times are {kind_of(like)}.")
    return time


def kind_of(time: Time) -> str:
    """Times of different kinds cannot be compared."""
    if isinstance(time, pd.Timestamp):
        return f"stamps {'with' if time.tz else 'without'} a zone"
    return "numbers"


def row_of(values: Mapping[str, Any], columns: Mapping[str, int]) -> Array:
    """The values in the places of their tags, with NaN for those that are absent."""
    if not hasattr(values, "items"):
        raise InputError(f"A row's values must be a dict or Series by tag, not a {type(values).__name__}.")
    row = np.full(len(columns), np.nan)
    for tag, value in values.items():
        if tag not in columns:
            raise InputError(f"The plant has no tag {tag!r}.{suggest(str(tag), columns)}")
        if isinstance(value, Real | np.bool_):
            row[columns[tag]] = value
        elif value is not None and value is not pd.NA:
            raise InputError(f"The value of {tag} must be a number, or None if it is absent, not {value!r}.")
    return np.where(np.isfinite(row), row, np.nan)
