"""Local stamps turned into UTC, through the hour that comes twice when clocks go back."""

from dataclasses import replace

import numpy as np
import pandas as pd

from plantest.data.reader.context import Context
from plantest.data.reader.conventions import CLOCK_RULES
from plantest.data.reader.stamps import DAY, NO_TIME, SECOND, Stamps
from plantest.errors import counted

_HOUR = 3600 * SECOND


def stamp_index(stamps: Stamps, series: np.ndarray, lines: np.ndarray, context: Context) -> pd.DatetimeIndex:
    """The stamps in UTC if their zone is known. `series` tells apart the tags of a long table."""
    times, local, zone = stamps.nanoseconds.copy(), ~stamps.zoned, context.options.timezone
    if local.any() and zone:
        times[local] = _in_utc(times[local], series[local], zone, lines[local], context)
    elif local.any() and not local.all():
        raise context.error(
            "this stamp states no zone, but others do. Name its zone with --timezone.", lines[local.argmax()]
        )
    elif local.any():
        return _index(_unfolded(times, series, lines, context))
    return _index(times).tz_localize("UTC")


def in_repeated_hour(stamps: Stamps, context: Context) -> np.ndarray:
    """A mask of the local stamps in an hour that comes twice, if time does stand still or go back there."""
    times, twice = stamps.nanoseconds, np.zeros(len(stamps.zoned), bool)
    if stamps.zoned.all() or (np.diff(times) > 0).all():
        return twice
    which, hours = pd.factorize(times // _HOUR)
    for zone in [context.options.timezone] if context.options.timezone else CLOCK_RULES:
        twice |= np.not_equal(*_both_ways(hours * _HOUR, zone))[which]
    return twice & ~stamps.zoned


def _index(nanoseconds: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(nanoseconds.view("M8[ns]"), name="time")


def _both_ways(times: np.ndarray, zone: str) -> tuple[np.ndarray, np.ndarray]:
    """Each local time in UTC, as its first and as its second occurrence; `NO_TIME` if the clocks skip it."""
    one, other = (
        _index(times).tz_localize(zone, ambiguous=np.full(len(times), summer), nonexistent="NaT").asi8
        for summer in (True, False)
    )
    return np.minimum(one, other), np.maximum(one, other)


def _in_utc(
    times: np.ndarray, series: np.ndarray, zone: str, lines: np.ndarray, context: Context
) -> np.ndarray:
    early, late = _both_ways(times, zone)
    if (skipped := early == NO_TIME).any():
        raise context.error(
            f"{_index(times[skipped])[0]} does not exist in {zone}, where the clocks went forward. "
            "If the file's clock never changes, give a fixed zone such as --timezone UTC.",
            lines[skipped.argmax()],
        )
    forward = 1 if np.sign(np.diff(times)).sum() >= 0 else -1
    twice = np.flatnonzero(early != late)[::forward]
    for day in np.unique(times[twice] // DAY):
        rows = twice[times[twice] // DAY == day]
        second = _second_pass(times[rows], series[rows])
        groups = [(rows, second)]
        if second is None or not second.any():
            groups = [(own, _second_pass(times[own], series[own])) for own in _by_series(rows, series)]
        for own, second in groups:
            if second is None:
                raise context.error(
                    f"the hour of {_index(times[own])[0]} came twice, and its rows are in no order that tells "
                    "which is which. Export the stamps in UTC or with their offsets.",
                    lines[own[0]],
                )
            if not second.any():
                second[:] = times.min() == times[rows].min() and times.max() > times[rows].max()
                context.note(
                    f"The hour of {_index(times[rows])[0]:%Y-%m-%d %H:00} came twice. Readings that cover it "
                    f"once are taken as its {'second' if second.any() else 'first'} pass."
                )
            early[own[second]] = late[own[second]]
    return early


def _by_series(rows: np.ndarray, series: np.ndarray) -> list[np.ndarray]:
    rows = rows[np.argsort(series[rows], kind="stable")]
    return np.split(rows, np.flatnonzero(np.diff(series[rows])) + 1)


def _second_pass(times: np.ndarray, series: np.ndarray) -> np.ndarray | None:
    """Which rows of a repeated hour belong to its second pass, or None if their order does not tell."""
    back = np.flatnonzero(np.diff(times) < 0)
    if len(back) == 1:
        second = np.arange(len(times)) > back[0]
        return second if np.isin(series[second], series[~second]).any() else None
    if len(back):
        return None
    again = pd.DataFrame({"time": times, "series": series}).duplicated().to_numpy(copy=True)
    return again if 2 * again.sum() == len(again) else np.zeros(len(times), bool)


def _unfolded(times: np.ndarray, series: np.ndarray, lines: np.ndarray, context: Context) -> np.ndarray:
    """Stamps of no stated zone. If they repeat the hour in which clocks go back, time is made to run on."""
    order = np.argsort(series, kind="stable")
    ordered, same = times[order], np.diff(series[order]) == 0
    steps = np.diff(ordered)
    steps *= 1 if np.sign(steps[same]).sum() >= 0 else -1
    back = np.flatnonzero(same & (steps <= 0) & (steps >= -_HOUR))
    for zone in CLOCK_RULES if len(back) else ():
        twice = np.logical_and(*(np.not_equal(*_both_ways(ordered[back + end], zone)) for end in (0, 1)))
        if not twice.any() or (same & (steps <= 0)).sum() - twice.sum() > 0.1 * same.sum():
            continue
        early = _both_ways(times, zone)[0]
        if (early == NO_TIME).any():
            continue
        utc = _in_utc(times, series, zone, lines, replace(context, notes=[]))
        if (utc == early).all():
            continue
        shifted = utc + (times - utc)[utc.argmin()]
        context.unfolded = True
        context.note(
            f"The clocks went back on {_index(ordered[back[twice]])[0]:%Y-%m-%d}. So that time runs on, "
            f"{counted(int((shifted != times).sum()), 'stamp')} moved by an hour, to the clock of the first "
            "row. Use --timezone to get UTC."
        )
        return shifted
    _note_skipped_hour(ordered[:-1][same], steps[same], context)
    return times


def _note_skipped_hour(starts: np.ndarray, steps: np.ndarray, context: Context) -> None:
    """Point out a step that is an hour longer than the usual one, on a night when clocks went forward."""
    if not (steps > _HOUR).any():
        return
    jumps = steps == _HOUR + np.median(steps)
    middles = starts[jumps] + steps[jumps] // 2
    for zone in CLOCK_RULES if len(middles) else ():
        if (skipped := _both_ways(middles, zone)[0] == NO_TIME).any():
            context.note(
                f"An hour is missing on {_index(middles[skipped])[0]:%Y-%m-%d}, when clocks went forward. "
                "It is kept as a gap. If it is none, name the zone with --timezone."
            )
