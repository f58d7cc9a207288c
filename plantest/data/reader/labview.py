"""LabVIEW's measurement files, after National Instruments' "Specification for the LabVIEW Measurement File".

A header for the file is followed by segments: each has a header with a column for every channel, a row of
names, and packets of samples. The x values stand in one column, in one for each channel, or in none.
"""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from plantest.data.measures import is_unit, seconds_per, time_unit_named
from plantest.data.reader.cells import name_and_unit
from plantest.data.reader.combine import converted, in_order
from plantest.data.reader.context import Context, quoted
from plantest.data.reader.grid import Grid
from plantest.data.reader.numbers import EMPTY, STATUS, parse_numbers
from plantest.data.table import Table
from plantest.errors import counted

MARK = "LabVIEW Measurement"
_X, _COMMENT = "X_Value", "Comment"
_OPENING_TAGS = (
    "Channels",
    "Notes",
    "Test_Name",
    "Test_Numbers",
    "Test_Series",
    "UUT_Name",
    "UUT_M/N",
    "UUT_S/N",
    MARK,
)
_FROM_1904_TO_1970 = 2_082_844_800  # seconds


@dataclass
class _Segment:
    """The rows of a segment's header by their first cell, its names, and its rows from `start` up to `end`."""

    tags: dict[str, list[str]]
    names: list[str]
    start: int
    end: int
    line: int

    def text(self, tag: str, column: int) -> str:
        cells = self.tags.get(tag, [])
        return cells[column] if column < len(cells) else ""

    def number(self, tag: str, column: int) -> float:
        try:
            return float(self.text(tag, column).replace(",", "."))
        except ValueError:
            return np.nan

    def began(self, column: int) -> float:
        """When a channel began, in seconds; NaN if that is not said."""
        day = re.fullmatch(r"(\d{4})/(\d\d?)/(\d\d?)", self.text("Date", column))
        time = re.fullmatch(r"(\d\d?):(\d\d?):(\d\d?(?:\.\d*)?)", self.text("Time", column).replace(",", "."))
        date = pd.to_datetime(day[0], errors="coerce") if day else pd.NaT
        if not time or pd.isna(date):
            return np.nan
        return (
            float(date.toordinal() - 730_000) * 86400
            + int(time[1]) * 3600
            + int(time[2]) * 60
            + float(time[3])
        )


@dataclass
class _Channel:
    heading: str
    unit: str
    times: list[np.ndarray] = field(default_factory=list)
    values: list[np.ndarray] = field(default_factory=list)
    bad: int = 0


def is_labview(grid: Grid) -> bool:
    return len(grid) > 0 and grid.column([0], 0) == [MARK]


def read_labview(grid: Grid, context: Context) -> Table:
    rows = np.arange(len(grid))
    if grid.open_ended and len(grid) > 2 and _cut_off(grid):
        context.note(f"Dropped {context.place} {grid.lines[-1]}, which has no line end and is incomplete.")
        rows = rows[:-1]
    numbers = parse_numbers(grid, rows, range(int(grid.widths.max())))
    segments = _segments(grid, rows[numbers.kinds[:, 0] >= STATUS], len(rows), context)
    channels: dict[str, _Channel] = {}
    shift, last, first = 0.0, -np.inf, segments[0]
    for segment in segments:
        filled = segment.start + np.flatnonzero(
            (numbers.kinds[segment.start : segment.end] != EMPTY).any(axis=1)
        )
        values, kinds = numbers.values[filled], numbers.kinds[filled]
        columns = [c for c, name in enumerate(segment.names) if name not in (_X, _COMMENT, "")]
        if not len(filled) or not columns:
            continue
        times = _times(segment, columns, values, kinds != EMPTY, context)
        start = min((each[0] for each in times.values() if len(each)), default=np.inf)
        if start + shift <= last:  # A segment may count from its own beginning.
            shift = round(segment.began(columns[0]) - first.began(columns[0]), 6)
            seen = any(name_and_unit(segment.names[column])[0] in channels for column in columns)
            if seen and not start + shift > last:
                raise context.error(
                    "this segment starts before the one above it ends. Put each in a file of its own.",
                    segment.line,
                )
            shift = 0.0 if np.isnan(shift) else shift
        last = max([last, *(each[-1] + shift for each in times.values() if len(each))])
        for column in columns:
            there = kinds[:, column] != EMPTY
            _add(channels, segment, column, times[column] + shift, values[there, column], context)
    if not any(len(values) for channel in channels.values() for values in channel.values):
        raise context.error("there are no rows of data below its header.")
    return _table(channels, context)


def _cut_off(grid: Grid) -> bool:
    """Whether the last row has fewer cells than the one above it, or fewer decimals at its end."""
    above, last = (grid.row(row) for row in (len(grid) - 2, len(grid) - 1))
    if not last or len(last) != len(above):
        return len(last) < len(above)
    return len(re.split("[.,]", last[-1] + ".")[1]) < len(re.split("[.,]", above[-1] + ".")[1])


def _segments(grid: Grid, worded: np.ndarray, end: int, context: Context) -> list[_Segment]:
    """The segments, from the rows that start with a word. A row of names alone keeps the header above it."""
    segments: list[_Segment] = []
    tags: dict[str, list[str]] = {}
    special = False
    for row in worded.tolist():
        cells, line = grid.row(row), int(grid.lines[row])
        if segments and segments[-1].end > row:
            segments[-1].end = row
        if cells[0] in ("***Start_Special***", "***End_Special***"):
            special = cells[0] == "***Start_Special***"
            if not special and segments and not tags:
                segments.append(replace(segments[-1], start=row + 1, end=end, line=line))
        elif special:
            continue
        elif cells[0] == _X:
            segments.append(
                _Segment(tags or (segments[-1].tags if segments else {}), cells, row + 1, end, line)
            )
            tags = {}
        else:
            if segments and not tags and len(cells) > 1 and cells[0] not in _OPENING_TAGS:
                raise context.error(f"{quoted(cells[0])} stands where an x value should.", line)
            tags[cells[0]] = cells
    if not segments:
        raise context.error(f"this LabVIEW file has no row of channel names, which starts with {_X}.")
    return segments


def _times(
    segment: _Segment, columns: list[int], values: np.ndarray, there: np.ndarray, context: Context
) -> dict[int, np.ndarray]:
    """The time of each reading of each channel, in seconds."""
    samples = np.nan_to_num([segment.number("Samples", column) for column in columns], nan=1)
    samples = samples.clip(0, 2**31).astype(int)
    packet, leader = max(int(samples.max()), 1), columns[int(samples.argmax())]
    shared = segment.names.count(_X) == 1
    found = {}
    for column, count in zip(columns, samples, strict=True):
        if (dimension := segment.text("X_Dimension", column)) not in ("", "Time"):
            raise context.error(
                f"the x axis of {segment.names[column]} is {dimension}, not time.", segment.line
            )
        rows, step = np.flatnonzero(there[:, column]), segment.number("Delta_X", column)
        own = max(at for at in range(column) if segment.names[at] == _X)
        seconds = seconds_per(
            time_unit_named(segment.text("X_Unit_Label", column)) or context.options.clock_unit or "s"
        )
        later = np.nan_to_num(round(segment.began(column) - segment.began(leader), 6))
        if not there[:, own].any():
            if context.options.sample_period is not None:
                step = context.options.period[0] * seconds_per(context.options.period[1] or "s") / seconds
            if not step > 0:
                raise context.error(
                    f"there is neither an {_X} nor a Delta_X. Use --sample-period.", segment.line
                )
            context.note(
                f"There are no x values, so readings are Delta_X = {step * seconds:g} s apart. If they are not, "
                "use --sample-period."
            )
            counts = rows // packet * count + rows % packet if count else rows
            times = (np.nan_to_num(segment.number("X0", column)) + counts * step) * seconds + later
        elif context.options.sample_period is not None:
            raise context.error(f"--sample-period is for a file without a time column, and this has {_X}.")
        elif shared and count > 1 and step > 0 and step != segment.number("Delta_X", leader):
            times = (values[rows - rows % packet, own] + rows % packet * step) * seconds + later
        else:
            times = values[rows, own] * seconds + (0.0 if shared else later)
        if np.isnan(times).any():
            raise context.error(
                f"a reading of {segment.names[column]} below here has no x value.", segment.line
            )
        found[column] = times
    return found


def _add(
    channels: dict[str, _Channel],
    segment: _Segment,
    column: int,
    times: np.ndarray,
    values: np.ndarray,
    context: Context,
) -> None:
    heading = segment.names[column]
    name, unit = name_and_unit(heading)
    twins = [name_and_unit(other)[0] for other in segment.names].count(name) > 1
    if twins:
        name = heading if segment.names.count(heading) == 1 else f"{heading} #{column + 1}"
    # A channel that was scaled after it was acquired keeps the label "Volts", so its name has the last word.
    unit = unit if is_unit(unit) else segment.text("Y_Unit_Label", column)
    channel = channels.setdefault(name, _Channel(heading, unit))
    if unit and channel.unit and unit != channel.unit:
        values = converted(values, name, unit, channel.unit, context)
    channel.times.append(times)
    channel.values.append(values)
    channel.bad += int(np.isnan(values).sum())


def _table(channels: dict[str, _Channel], context: Context) -> Table:
    context.note("This is a LabVIEW measurement file. Its comments are left out.")
    if bad := sum(channel.bad for channel in channels.values()):
        context.note(f"Set aside {counted(bad, 'cell')} with text in place of a number.")
    times = {name: np.round(np.concatenate(channel.times), 9) for name, channel in channels.items()}
    context.check_shape(len(np.unique(np.concatenate(list(times.values())))), len(channels))
    frames = [
        in_order(pd.DataFrame({name: np.concatenate(channel.values)}, index=times[name]), context)
        for name, channel in channels.items()
    ]
    frame = pd.concat(frames, axis=1, sort=True).sort_index().rename_axis("time")
    stamped = frame.index[0] > _FROM_1904_TO_1970
    if stamped:
        context.note("Time is read as seconds since 1904, in UTC.")
        ticks = np.round((frame.index.to_numpy() - _FROM_1904_TO_1970) * 1e6).astype(np.int64) * 1000
        frame.index = pd.DatetimeIndex(ticks.view("M8[ns]"), name="time").tz_localize("UTC")
    return Table(
        frame,
        units={name: channel.unit for name, channel in channels.items() if channel.unit},
        time_unit=None if stamped else "s",
        notes=tuple(context.notes),
        bad={name: channel.bad for name, channel in channels.items() if channel.bad},
        source=context.source,
        headings={
            name: c.heading
            for name, c in channels.items()
            if name_and_unit(c.heading)[0] == name != c.heading
        },
    )
