"""The recent rows of an online run, and the checks on what it is fed."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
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
    """Rows by the time after the run's first, with a column for each input and then each sensor."""

    logged: Array
    values: Array

    def nearest(self, time: float, scale: float) -> float:
        """The time of the row that only rounding keeps `time` from, among numbers of this scale; else `time`."""
        near = self.logged[np.abs(self.logged - time) <= ROUNDING * scale]
        return float(near[0]) if len(near) else time

    def including(self, time: float, row: Array) -> "Window":
        """The window with a row put in its place. At a time that it has, the row's values replace its own."""
        k = int(np.searchsorted(self.logged, time))
        known = k < len(self.logged) and self.logged[k] == time
        row = np.where(np.isnan(row), self.values[k], row) if known else row
        return Window(
            np.concatenate([self.logged[:k], [time], self.logged[k + known :]]),
            np.concatenate([self.values[:k], row[None], self.values[k + known :]]),
        )

    def since(self, time: float, system: System) -> "Window":
        """The rows from which the schedule after `time` follows. The first gets the inputs that then applied."""
        first = max(int(np.searchsorted(self.logged, time, "right")) - USUAL_OF - 2, 0)
        logged, values = self.logged[first:], self.values[first:].copy()
        values[0, : len(system.inputs)] = inputs_at(logged[:1], self.logged, self.values, system)
        return Window(logged, values)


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
