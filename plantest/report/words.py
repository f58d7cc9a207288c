"""Numbers and lists as a person would write them."""

from numbers import Integral, Real
from typing import Literal

import numpy as np
import pandas as pd

Tone = Literal["good", "warn", "bad", "unknown"]


def cell(value: object, decimals: int | None = None) -> str:
    """A value in a table: four digits of a number or these `decimals`, a stamp to the second, or nothing."""
    if pd.isna(value) is True:
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{value:,}"
    if isinstance(value, Real):
        size = abs(float(value))
        if 1e3 <= size < 1e9:
            return f"{value:,.0f}"
        return f"{value:.4g}" if decimals is None or size >= 1e9 else f"{value:z.{decimals}f}"
    return f"{value:%Y-%m-%d %H:%M:%S}" if isinstance(value, pd.Timestamp) else str(value)


def with_unit(label: str, unit: str) -> str:
    """As in "level (m)"."""
    return f"{label} ({unit})" if unit else label


def moment(time: float | pd.Timestamp, time_unit: str) -> str:
    """A time of the data, as a stamp or with the plant's unit."""
    if isinstance(time, pd.Timestamp):
        return f"{cell(time)} {time:%Z}".strip()
    return f"{time:.{7 if abs(time) < 1e5 else 11}g} {time_unit}"


def shortened(text: str, most: int = 28) -> str:
    """The text, without its middle if it is too long for a drawing."""
    return text if len(text) <= most else f"{text[: most // 2 - 1]}…{text[-(most // 2) :]}"


def selection(most: int, total: int, rest: str) -> str:
    """A sentence that owns up to showing only some, or nothing if all are shown."""
    return f"Shown here are {most} of {total:,}; {rest}." if total > most else ""
