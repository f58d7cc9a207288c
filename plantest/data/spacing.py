"""Compare the spacing of the data with the plant's, which shows up time that was read in the wrong unit."""

import numpy as np

from plantest.data.measures import seconds_per
from plantest.data.rows import elapsed
from plantest.data.table import Table

WILD = 20.0  # times; just under the smallest ratio of two units of time
_MOST_TAGS = 20


def spacing_doubt(table: Table, dt: float | None, time_unit: str, unit_stated: bool) -> str | None:
    """A warning if a table, in the plant's time, is sampled far more or less often than every `dt`."""
    spacing = None if dt is None else _spacing(table, dt, time_unit)
    if dt is None or spacing is None or 1 / WILD < spacing / dt < WILD:
        return None
    cure = "Check the data's time, and the plant's time_unit and dt."
    if not unit_stated:
        scales = {unit: seconds_per(unit) / seconds_per(time_unit) for unit in ("ms", "s", "min", "h", "d")}
        likeliest = min(scales, key=lambda unit: abs(np.log(spacing * scales[unit] / dt)))
        cure = f"Its time states no unit, and is taken to be in {time_unit}."
        if likeliest != time_unit:
            cure += f" If it is in {likeliest}, use --time-unit {likeliest}."
    return (
        f"The rows of {table.source} are {spacing:.4g} {time_unit} apart, but the plant's usual interval is "
        f"{dt:.4g} {time_unit}. {cure}"
    )


def _spacing(table: Table, dt: float, time_unit: str) -> float | None:
    """Of the usual intervals of the rows and of the tags, which may each keep their own time, that nearest `dt`.

    It is `dt` itself if no interval at all is far from that.
    """
    if len(table) < 2:
        return None
    times = elapsed(table.frame.index, time_unit)
    steps = times[1:] - times[:-1]
    if dt / WILD < steps.min() and steps.max() < dt * WILD:
        return dt
    read = table.frame.iloc[:, :_MOST_TAGS].notna().to_numpy().T
    tags = [float(np.median(np.diff(times[mask]))) for mask in read if mask.sum() > 1]
    rows = float(np.median(steps))
    return min(rows, min(tags, default=rows), key=lambda spacing: abs(np.log(spacing / dt)))
