"""Rows that were meant for the end of a unit's period, and are stamped a little early."""

import numpy as np

from plantest.arrays import Array, Indices
from plantest.model.system import System

RECENT = 9  # intervals that show how well the rows keep time
SAME = 1e-9  # of the period: a row this near its end needs no moving
ROUNDING, MOST_JITTER = 1e-4, 0.0625  # of the period or the usual interval, whichever is shorter


def on_periods(logged: Array, system: System) -> Array:
    """The times after the first row, each moved up to a period's end if only its clock's error keeps it off.

    That error is judged from the rows. If they are evenly spaced, or keep to no spacing, it is rounding alone.
    """
    time = logged.astype(float)
    for period in {state.period for state in system.states} - {0.0}:
        end, following = np.ceil(logged / period) * period, np.append(logged, np.inf)[1:]
        early = end - logged
        rows = np.flatnonzero((early > SAME * period) & (early <= MOST_JITTER * period) & (end < following))
        rows = rows[rows > 0]
        if len(rows):
            usual, error = _timekeeping(logged, rows)
            shorter = np.minimum(usual, period)
            rows = rows[early[rows] <= np.clip(error, ROUNDING * shorter, MOST_JITTER * shorter)]
            time[rows] = np.maximum(time[rows], end[rows])
    return time


def _timekeeping(logged: Array, rows: Indices) -> tuple[Array, Array]:
    """The usual interval before each of these rows, and by how much its stamp may be wrong."""
    dt = np.diff(logged)
    if len(dt) == 1:
        return dt, dt
    recent = dt[np.maximum(rows - RECENT, 0)[:, None] + np.arange(min(RECENT, len(dt)))]
    usual = np.quantile(recent, 0.5, axis=1, method="lower")

    def off_grid(spans: Array) -> Array:
        return np.abs(spans - np.round(spans / usual) * usual)

    # An interval of several usual ones, where rows are missing, is no sign of a poor clock.
    scatter, offset = off_grid(recent.T), off_grid(logged[rows])
    regular = scatter <= 2 * MOST_JITTER * usual
    error = np.maximum((scatter * regular).max(axis=0), offset * (offset <= MOST_JITTER * usual))
    return usual, np.where(regular.mean(axis=0) >= 0.75, 3 * error, 0.0)
