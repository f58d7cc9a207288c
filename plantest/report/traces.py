"""Draw series against time. However long a series is, a few hundred points keep all its extremes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import MINUTELY, SECONDLY, AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.ticker import MaxNLocator

from plantest.arrays import Array
from plantest.report.style import ALARM

BUCKETS, SAMPLE = 300, 2000  # about a bucket for each pixel; the dots that stand for a long run
FEW = 20  # values, up to which each gets a marker
GAP = 0.03  # of the span; lines break at a pause that is this long, and far longer than usual


class Clock:
    """The time axis of a run, and its division into buckets."""

    def __init__(self, index: pd.Index, time_unit: str) -> None:
        self._stamped = isinstance(index, pd.DatetimeIndex)
        self._zone = getattr(index, "tz", None)
        self.label = f"time ({(self._zone or 'as logged') if self._stamped else time_unit})"
        self.times = times = self.place(index)
        self._starts = np.arange(len(times))
        self.thinned = len(times) > 4 * BUCKETS
        if self.thinned:
            edges = np.linspace(times[0], times[-1], BUCKETS, endpoint=False)
            self._starts = np.unique(np.searchsorted(times, edges))
        self._middles = (times[self._starts] + times[np.append(self._starts[1:], len(times)) - 1]) / 2
        steps = np.diff(self._middles)
        long = max(GAP * (times[-1] - times[0]), 20 * np.median(steps)) if len(steps) else 0.0
        self._breaks = np.flatnonzero(steps > long) + 1

    def place(self, times: Any) -> Array:
        """Where these times lie on the axis."""
        if not self._stamped:
            return np.asarray(times, dtype=float)
        stamps = pd.DatetimeIndex(times)
        return date2num((stamps if stamps.tz is None else stamps.tz_convert(None)).to_numpy())

    def extremes(self, values: Any) -> tuple[Array, Array, Array]:
        """Each bucket's time, least and greatest value, with NaN where a line should break."""
        values = np.ascontiguousarray(values, dtype=float)
        parts = self._middles, np.fmin.reduceat(values, self._starts), np.fmax.reduceat(values, self._starts)
        time, low, high = (np.insert(part, self._breaks, np.nan) for part in parts)
        return time, low, high

    def line(self, axes: Axes, values: Any, color: str, **style: Any) -> Array:
        """Join the values that exist; in a long run, each bucket's mean, between hairlines at its extremes.

        This and the other marks return the heights that they drew.
        """
        values = np.ascontiguousarray(values, dtype=float)
        time, low, high = self.extremes(values)
        kept, centre = np.isfinite(low) | np.isnan(time), low
        if self.thinned:
            known = np.isfinite(values)
            sums, counts = (
                np.add.reduceat(part, self._starts) for part in (np.where(known, values, 0), known)
            )
            centre = np.insert(sums / np.maximum(counts, 1), self._breaks, np.nan)
            axes.plot(time[kept], low[kept], time[kept], high[kept], color=color, lw=0.4, alpha=0.6)
        marker = "o" if np.isfinite(low).sum() <= FEW else ""
        axes.plot(time[kept], centre[kept], color=color, marker=marker, ms=3, **style)
        return np.append(low, high)

    def dots(self, axes: Axes, values: Any, colour: str, **style: Any) -> Array:
        """Draw a dot for each value; in a long run, for each bucket's extremes and for an even sample."""
        time, heights = self._points(values)
        size = 3.5 if len(time) <= 100 else 1.8
        axes.plot(time, heights, "o", color=colour, ms=size, mew=0, **style)
        return heights

    def band(self, axes: Axes, centre: Any, half: Any, colour: str, **style: Any) -> Array:
        """Shade `half` each way from `centre`. The widest tenth, as after a vague start, may leave the panel."""
        (time, low, _), high = self.extremes(centre - half), self.extremes(centre + half)[2]
        if len(self.times) == 1:
            axes.vlines(time, low, high, color=colour, lw=8, alpha=0.25, **style)
        else:
            axes.fill_between(time, low, high, color=colour, alpha=0.25, lw=0, **style)
        width = np.nan_to_num(high - low)
        usual = width <= 2 * np.quantile(width, 0.9)
        return np.append(low[usual], high[usual])

    def crosses(self, axes: Axes, values: Any, **style: Any) -> None:
        """Mark readings that were set aside; those beyond the panel's limits sit on its edge."""
        time, heights = self._points(values)
        if np.isfinite(heights).any():
            heights = np.clip(heights, *axes.get_ylim())
            axes.plot(time, heights, "x", color=ALARM, ms=4, mew=0.9, clip_on=False, in_layout=False, **style)

    def frame(self, axes: Axes, heights: Sequence[Array] = ()) -> None:
        """Set the ticks of the time axis, and limits that hold the run and these heights."""
        first, last = self.times[0], self.times[-1]
        margin = 0.01 * (last - first) or (1 / 1440 if self._stamped else 1.0)
        axes.set_xlim(first - margin, last + margin)
        if self._stamped:
            locator = AutoDateLocator(self._zone, minticks=2, maxticks=5)
            for step in (MINUTELY, SECONDLY):  # without a step of 2, five minutes get a single tick
                locator.intervald[step] = [1, 2, 5, 10, 15, 30]
            axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator, self._zone))
        else:
            axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
            axes.ticklabel_format(axis="x", useOffset=True)
        drawn = np.concatenate([[], *heights])
        if len(drawn := drawn[np.isfinite(drawn)]):
            low, high = drawn.min(), drawn.max()
            is_flat = high - low <= 1e-9 * abs(high)
            margin = (0.01 * abs(high) or 1.0) if is_flat else 0.06 * (high - low)
            axes.set_ylim(low - margin, high + margin)
            axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))

    def _points(self, values: Any) -> tuple[Array, Array]:
        values = np.ascontiguousarray(values, dtype=float)
        rows = np.flatnonzero(np.isfinite(values))
        if len(rows) <= SAMPLE:
            return self.times[rows], values[rows]
        (time, low, high), rows = self.extremes(values), rows[:: len(rows) // SAMPLE]
        return np.concatenate([time, time, self.times[rows]]), np.concatenate([low, high, values[rows]])
