"""The time of each row, from numbers, serials, times of day or stamps."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from plantest.data.measures import is_unit, seconds_per, time_unit_named
from plantest.data.reader import conventions as known
from plantest.data.reader.cells import Look, name_and_unit, words
from plantest.data.reader.clock import Clock
from plantest.data.reader.context import Context
from plantest.data.reader.grid import edge_columns
from plantest.data.reader.layout import Layout
from plantest.data.reader.numbers import OPEN_COMMA, OPEN_POINT, parse_numbers
from plantest.data.reader.readings import Tags, settle_marks
from plantest.data.reader.rows import sample_rows
from plantest.data.reader.serials import serial_stamps, unix_stamps
from plantest.data.reader.stamps import NO_TIME, SECOND, Stamps, integers, nanoseconds_in, parse_stamps
from plantest.data.reader.written_units import take_units
from plantest.data.reader.zones import in_repeated_hour, stamp_index

_DIGITS_OF_STAMP = r"(19|20)\d\d[01]\d[0-3]\d(\d{4}|\d{6})"
_ELAPSED = (
    r"(?i)^(?:(?P<d>\d{1,5}) days?,? |1899-12-3\d[ T])?(?P<h>\d{1,6}):(?P<m>[0-5]?\d)(?::(?P<s>[0-5]?\d))?"
    r"(?:[.,:](?P<f>\d+))? ?(?:(?P<half>[ap])\.? ?m\.?)?(?:z|[-+]\d\d:?\d\d)?$"
)


@dataclass(frozen=True, eq=False)
class Times:
    """The time of each row: stamps, or numbers (NaN where there is none) with any stated unit.

    With a `period`, the numbers count the rows.
    """

    values: Stamps | np.ndarray
    unit: str | None = None
    period: float | None = None

    @property
    def valid(self) -> np.ndarray:
        if isinstance(self.values, Stamps):
            return self.values.nanoseconds != NO_TIME
        return ~np.isnan(self.values)

    def only(self, kept: np.ndarray) -> "Times":
        if isinstance(self.values, Stamps):
            return Times(Stamps(self.values.nanoseconds[kept], self.values.zoned[kept]))
        return replace(self, values=self.values[kept])

    def spacing(self, context: Context) -> np.ndarray:
        """Numbers that order and space the rows; NaN in an hour that comes twice, as there they do neither."""
        if not isinstance(self.values, Stamps):
            return self.values
        times = self.values.nanoseconds
        twice = in_repeated_hour(self.values, context)
        return np.where(twice & ~twice.all(), np.nan, (times - times[0]) / SECOND)

    def index(self, series: np.ndarray, lines: np.ndarray, context: Context) -> pd.Index:
        """The times of the rows, whose series and lines are given."""
        if isinstance(self.values, Stamps):
            return stamp_index(self.values, series, lines, context)
        if self.period is None:
            return pd.Index(self.values, name="time")
        counts = self.values
        if series.any():
            if counts[-1] != len(counts) - 1:
                raise context.error(
                    "some rows are damaged, so those of each tag cannot be counted for their times."
                )
            counts = pd.Series(series).groupby(series).cumcount().to_numpy(float)
        return pd.Index(counts * self.period, name="time")


def read_times(layout: Layout, clock: Clock, rows: np.ndarray, context: Context) -> Times:
    grid = layout.grid
    if not clock.columns:
        period, unit = context.options.period
        context.note(
            f"The rows are taken to be {f'{period:g} {unit}' if unit else f'{period:g}'} apart, from time 0."
        )
        samples = sample_rows(layout, rows)
        return Times(np.where(samples, np.cumsum(samples) - 1.0, np.nan), unit, period)
    heading = f"{layout.names[clock.main]} {layout.units[clock.main]}"
    if clock.look is Look.CLOCK:
        return Times(_elapsed(grid.text(rows, [clock.main]), heading, context), "s")
    digits = _DIGITS_OF_STAMP + "?" * _is_dated(heading)
    if clock.look is not Look.NUMBER or all(re.fullmatch(digits, cell) for cell in layout.sample(clock.main)):
        stamps = _written(layout, clock, rows, context)
    elif isinstance((times := _numeric(layout, clock.main, rows, heading, context)).values, Stamps):
        stamps = times.values
        if clock.of_day is not None:
            stamps = _later(stamps, _time_of_day(layout, clock.of_day, rows))
    else:
        return times
    if clock.milliseconds is not None:
        milliseconds = parse_numbers(grid, rows, [clock.milliseconds]).values[:, 0]
        stamps = _later(stamps, np.nan_to_num(milliseconds) / 1000)
    return Times(_in_stated_zone(stamps, heading))


def _written(layout: Layout, clock: Clock, rows: np.ndarray, context: Context) -> Stamps:
    """Stamps that are written out, in one column or as a date and a time of day."""
    text, lines = layout.grid.text(rows, [clock.main]), layout.grid.lines[rows]
    if clock.of_day is None:
        return parse_stamps(text, lines, context)
    compact = all(len(cell) == 6 and cell.isdigit() for cell in layout.sample(clock.of_day))
    if layout.look(clock.of_day) in (Look.NUMBER, Look.STAMP) and not compact:
        return _later(parse_stamps(text, lines, context), _time_of_day(layout, clock.of_day, rows))
    dates = pc.replace_substring_regex(text, r"[ T]00:00[0:.]*$", "")
    of_day = layout.grid.text(rows, [clock.of_day])
    joined = pc.binary_join_element_wise(dates, of_day, pa.scalar(" ", text.type))
    return parse_stamps(pc.if_else(pc.equal(of_day, ""), of_day, joined), lines, context)


def _time_of_day(layout: Layout, column: int, rows: np.ndarray) -> np.ndarray:
    """Seconds since midnight, from a clock or from Excel's fraction of a day."""
    if layout.look(column) is Look.NUMBER:
        return np.round(parse_numbers(layout.grid, rows, [column]).values[:, 0] * 86400, 2)
    return _seconds(layout.grid.text(rows, [column]))


def _later(stamps: Stamps, seconds: np.ndarray) -> Stamps:
    valid = (stamps.nanoseconds != NO_TIME) & (np.abs(seconds) <= 86400)
    added = np.round(np.where(valid, seconds, 0) * SECOND).astype(np.int64)
    return Stamps(np.where(valid, stamps.nanoseconds + added, NO_TIME), stamps.zoned)


def _in_stated_zone(stamps: Stamps, heading: str) -> Stamps:
    """Apply a heading such as "Time (UTC+01:00)" to the stamps that state no zone of their own."""
    stated = re.search(r"(?i)(?:utc|gmt)(?: ?([-+])(\d\d?)(?::?(\d\d))?)?(?![a-z])", heading)
    if not stated:
        return stamps
    offset = int(f"{stated[1] or '+'}1") * (3600 * int(stated[2] or 0) + 60 * int(stated[3] or 0))
    moved = _later(stamps, np.where(stamps.zoned, 0.0, -offset))
    return Stamps(moved.nanoseconds, np.ones_like(stamps.zoned))


def _is_dated(heading: str) -> bool:
    return bool((known.DATE_HEADINGS | {"datetime"}).intersection(words(heading)))


def _numeric(layout: Layout, column: int, rows: np.ndarray, heading: str, context: Context) -> Times:
    numbers = parse_numbers(layout.grid, rows, [column])
    if (numbers.kinds == OPEN_COMMA).any() or (
        layout.grid.delimiter != "," and (numbers.kinds == OPEN_POINT).any()
    ):
        witnesses = [other for other in edge_columns(layout.width) if other != column]
        numbers = parse_numbers(layout.grid, rows, [column, *witnesses])
    in_cells = take_units(numbers).get(column)
    settle_marks(numbers, Tags([layout.label(each) for each in numbers.columns]), context)
    values, unit, stamps = numbers.values[:, 0], _stated_unit(layout, column, context), None
    if in_cells is not None:
        values, unit = _in_one_unit(values, *in_cells, unit)
    given = context.options.clock_unit
    if given and unit not in (None, given):
        raise context.error(f"{layout.label(column)} is in {unit}, but --time-unit says {given}.")
    unit = unit or given
    if unit is None or {"unix", "epoch"}.intersection(words(heading)):
        stamps = unix_stamps(values, context) or serial_stamps(values, _is_dated(heading), context)
    return Times(values, unit) if stamps is None else Times(stamps)


def _in_one_unit(
    values: np.ndarray, which: np.ndarray, written: list[str], headed: str | None
) -> tuple[np.ndarray, str | None]:
    """Times such as "30 s" and "2 min" in the unit of the heading, or else the first. Others are no times."""
    units = [time_unit_named(name) if name else headed for name in written]
    unit = headed or next(filter(None, units), None)
    seconds = np.array([seconds_per(each) if each else np.nan for each in units])
    seconds[0] = seconds_per(unit or "s")
    return values * (seconds / seconds[0])[which], unit


def _stated_unit(layout: Layout, column: int, context: Context) -> str | None:
    name, stated = name_and_unit(layout.names[column])
    stated = stated or layout.units[column]
    parts = words(stated) or words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    units = [unit for part in parts if (unit := time_unit_named(part))]
    other = re.search(r"(?i)\b(ns|m|w|wk|weeks?|months?|y|yr|years?)\b", stated) or is_unit(stated)
    if not units and other and stated != "-" and context.options.time_unit is None:
        raise context.error(
            f"time is in {stated!r}, which is not one of ms, s, min, h and d. If it means one of them, use --time-unit."
        )
    return units[-1] if units else None


def _seconds(text: pa.Array) -> np.ndarray:
    """Seconds in "13:05:00", "1:05 PM" or "2 days 01:00:00". With a fraction, "05:30.5" has no hours."""
    *fields, fraction, half = (part.fill_null("") for part in pc.extract_regex(text, _ELAPSED).flatten())
    days, hours, minutes, seconds = map(integers, fields)
    has_hours, has_seconds, has_fraction, twelve = (
        pc.binary_length(part).to_numpy() > 0 for part in (fields[1], fields[3], fraction, half)
    )
    after_noon = pc.equal(pc.ascii_lower(half), "p").to_numpy(zero_copy_only=False)
    hours = np.where(twelve, hours % 12 + 12 * after_noon, hours)
    whole = np.where(has_fraction & ~has_seconds, hours * 60 + minutes, hours * 3600 + minutes * 60 + seconds)
    return np.where(has_hours, days * 86400 + whole + nanoseconds_in(fraction) / SECOND, np.nan)


def _elapsed(text: pa.Array, heading: str, context: Context) -> np.ndarray:
    """Times without a date, as seconds that run on through midnight."""
    seconds = _seconds(text)
    valid = ~np.isnan(seconds)
    if pc.any(pc.match_substring_regex(text, r"^\d+:\d\d$")).as_py():
        if re.search(r"(?i)(?<!:)\bmm?:ss?|min:s", heading):
            return seconds / 60
        context.note(
            "Times such as 12:30 are read as hours and minutes. If not, head the column 'time (mm:ss)'."
        )
    if valid.any() and seconds[valid].max() < 86400:
        steps = np.diff(seconds[valid], prepend=seconds[valid][0])
        forward = 1 if np.sign(steps).sum() >= 0 else -1
        days = forward * np.cumsum(forward * steps < -43200)
        if days.any():
            seconds[valid] += 86400 * (days - days.min())
            context.note("Time has no date, and is taken to run on through midnight.")
    return seconds
