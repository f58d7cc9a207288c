"""A column of text turned into stamps, with day against month decided from all of it."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from plantest.data.reader.cells import tidy
from plantest.data.reader.context import Context, quoted
from plantest.data.reader.dates import Day, read_day
from plantest.data.reader.zone_names import zone_offset
from plantest.errors import InputError

SECOND = 10**9
DAY = 86400 * SECOND
NO_TIME = np.iinfo(np.int64).min
_DAY_FIRST, _MONTH_FIRST, _YEAR_FIRST = range(3)
_ORDER_NAMES = ("day first", "month first", "year first")
_UP_TO_HOUR = r"(?s)^(?P<before>.*\D|)(?P<hour>\d\d?)$"
_FROM_MINUTE = r"(?s)^(?P<minute>\d\d?)(?::(?P<second>\d\d?)(?:[.,:](?P<decimals>\d+))?)?(?P<after>\D.*|)$"
_NO_DATE = "0 0 0 0"
# Other ways to write a time of day, and how to write them with colons.
_RESPELLINGS = (
    (r"^(\d{8})[T_ ]?(\d\d)(\d\d)(\d\d)", r"\1 \2:\3:\4"),
    (r"^(\d{8})[T_ ]?(\d\d)(\d\d)(\D|$)", r"\1 \2:\3\4"),
    (r"(\d\d\D{1,6}[ T]|\d\d[ T_-])(\d\d?)\.(\d\d)\.(\d\d)\b", r"\1\2:\3:\4"),
    (r"(\d\d[ T_])(\d\d)-?(\d\d)-?(\d\d)$", r"\1\2:\3:\4"),
    (r"(\d\d\D{1,6} |\d\d )(\d\d?)[.h](\d\d)$", r"\1\2:\3"),
    (r"(?i)^([^:]* \d\d?) ?([ap]m)$", r"\1:00 \2"),
    (r"^(\d\d?[A-Za-z]{3}\d{2,4}):", r"\1 "),
    (r"^([^:]*)$", r"\1 0:00"),
)


class OpenOrderError(InputError):
    """Dates that can be read day first and month first alike. Another file may settle it."""


@dataclass(frozen=True, eq=False)
class Stamps:
    """Nanoseconds since 1970, or `NO_TIME`: in UTC where `zoned`, and elsewhere by the local clock."""

    nanoseconds: np.ndarray
    zoned: np.ndarray


def parse_stamps(text: pa.Array, lines: np.ndarray, context: Context) -> Stamps:
    if not len(text):
        return Stamps(np.empty(0, np.int64), np.empty(0, bool))
    for zone in (None, "UTC"):
        try:
            text[:20].cast(pa.timestamp("ns", zone))
            iso = text.cast(pa.timestamp("ns", zone)).cast(pa.int64()).to_numpy()
        except pa.ArrowInvalid:
            continue
        if (np.abs(iso - 80 * 365 * DAY) < 150 * 365 * DAY).all():
            return Stamps(iso, np.full(len(iso), zone is not None))
    if pc.index(text, text[0], start=1).as_py() < 0:
        return _parse_any(text, lines, context)
    # The tags of a long table share their stamps, so each is parsed once.
    encoded = text.dictionary_encode()
    which = encoded.indices.to_numpy()
    firsts = np.flatnonzero(np.diff(np.maximum.accumulate(which), prepend=-1))
    stamps = _parse_any(encoded.dictionary, lines[firsts], context)
    return Stamps(stamps.nanoseconds[which], stamps.zoned[which])


def _fields(text: pa.Array, pattern: str) -> tuple[np.ndarray, list[pa.Array]]:
    """Which distinct text each cell holds, and the pattern's groups in each of those; null without a match."""
    encoded = text.dictionary_encode()
    return encoded.indices.to_numpy(), pc.extract_regex(encoded.dictionary, pattern).flatten()


def integers(digits: pa.Array) -> np.ndarray:
    """Digits as numbers, with 0 for none."""
    return pc.ascii_lpad(digits, 1, "0").cast(pa.int64()).fill_null(0).to_numpy()


def nanoseconds_in(decimals: pa.Array) -> np.ndarray:
    """The digits after the decimal mark of seconds, as nanoseconds."""
    return integers(pc.utf8_slice_codeunits(pc.ascii_rpad(decimals, 9, "0"), 0, 9))


def _parse_any(text: pa.Array, lines: np.ndarray, context: Context) -> Stamps:
    """Cut each stamp at its first colon: few texts differ on either side, so few need parsing."""
    respelt = text
    odd = pc.invert(pc.match_substring_regex(text, r"[ T]\d\d?:\d\d"))
    if pc.any(odd).as_py():
        cells = text.filter(odd)
        for pattern, replacement in _RESPELLINGS:
            cells = pc.replace_substring_regex(cells, pattern, replacement)
        respelt = pc.replace_with_mask(text, odd, cells)
    halves = pc.split_pattern(respelt, ":", max_splits=1)
    left, (before, hours) = _fields(pc.list_element(halves, 0), _UP_TO_HOUR)
    right, (minutes, seconds_text, decimals, after) = _fields(pc.list_element(halves, 1), _FROM_MINUTE)
    hour, minute, second = integers(hours)[left], integers(minutes)[right], integers(seconds_text)[right]
    fraction = nanoseconds_in(decimals)[right]
    before, after = (part.fill_null(_NO_DATE).dictionary_encode() for part in (before, after))
    befores, afters = ([tidy(cell) for cell in part.dictionary.to_pylist()] for part in (before, after))
    pairs = before.indices.to_numpy().astype(int)[left] * len(afters) + after.indices.to_numpy()[right]
    which, pairs = pd.factorize(pairs)
    days = [read_day(befores[pair // len(afters)], afters[pair % len(afters)]) for pair in pairs]
    morning, afternoon = (np.array([day.half == half for day in days], bool)[which] for half in "ap")
    offset = _offsets(days, which, lines, context)
    valid = (minute < 60) & (second <= 60) & (hour * 3600 + minute * 60 + second <= 86400)
    valid &= ~morning | (hour <= 12)
    hour = np.where(morning | afternoon, hour % 12 + 12 * afternoon, hour)
    seconds = hour * 3600 + minute * 60 + second - np.nan_to_num(offset).astype(int)
    numbers = np.array([day.numbers for day in days], float)[which].T
    numbers[:, ~valid] = np.nan
    chosen = numbers[_order(numbers * 86400 + seconds, text, lines, context)]
    nanoseconds = np.nan_to_num(chosen).astype(np.int64) * DAY + seconds * SECOND + fraction
    return Stamps(np.where(np.isnan(chosen), NO_TIME, nanoseconds), ~np.isnan(offset))


def _offsets(days: list[Day], which: np.ndarray, lines: np.ndarray, context: Context) -> np.ndarray:
    """For each stamp the seconds by which it is ahead of UTC, or NaN if it does not say."""
    firsts = {day.zone: at for at, day in reversed(list(enumerate(days))) if day.zone and any(day.numbers)}
    named = {
        zone: zone_offset(zone, set(firsts), lines[(which == at).argmax()], context)
        for zone, at in firsts.items()
    }
    return np.array([named.get(day.zone, day.offset) for day in days], float)[which]


def _order(times: np.ndarray, text: pa.Array, lines: np.ndarray, context: Context) -> int:
    """Which of the three readings of the dates to take, given each as seconds in a row of `times`."""
    valid = ~np.isnan(times)
    if not valid.any() or (
        np.array_equal(times[0], times[1], equal_nan=True) and valid[0].sum() >= valid[2].sum()
    ):
        return _DAY_FIRST
    day_only, month_only = valid[0] & ~valid[1], valid[1] & ~valid[0]
    spans = [np.ptp(row[ok]) if ok.any() else np.inf for row, ok in zip(times, valid, strict=True)]

    def cell(mask: np.ndarray) -> str:
        return quoted(text[int(mask.argmax())].as_py())

    if context.options.day_first is not None:
        order = _DAY_FIRST if context.options.day_first else _MONTH_FIRST
        if (wrong := month_only if context.options.day_first else day_only).any():
            raise context.error(
                f"{cell(wrong)} is no date when read {_ORDER_NAMES[order]}.", lines[wrong.argmax()]
            )
        return order
    either = (valid[0] | valid[1]).sum()
    if valid[2].sum() >= either and (10 * spans[2] < min(spans[:2]) or 2 * either < valid[2].sum()):
        context.note("Dates are read year first, which makes the sampling regular.")
        return _YEAR_FIRST
    if day_only.any() and month_only.any():
        raise context.error(
            f"{cell(month_only)} has the month first, but {cell(day_only)} in {context.place} "
            f"{lines[day_only.argmax()]} has the day first. Export the dates in one order.",
            lines[month_only.argmax()],
        )
    differing = valid[0] & (times[0] != times[1])
    rising = [bool((np.diff(row[ok]) >= 0).all()) for row, ok in zip(times[:2], valid, strict=False)]
    if day_only.any() or month_only.any():
        order, why = int(month_only.any()), f"as {cell(day_only | month_only)} shows"
    elif max(spans[:2]) > 2 * min(spans[:2]):
        order, why = int(spans[1] < spans[0]), "which makes the sampling regular"
    elif rising[0] != rising[1]:
        order, why = int(rising[1]), "which puts the rows in order"
    elif re.search(r"\d\. ?\d\d?\. ?\d\d", cell(differing).split(":")[0][:12]):
        order, why = _DAY_FIRST, "as dates with points are"
    else:
        cause = f"{cell(differing)} can be read day first or month first. Use --day-first or --month-first."
        raise context.error(cause, lines[differing.argmax()], OpenOrderError)
    other = (
        ""
        if (day_only | month_only).any()
        else f" If not, use --{_ORDER_NAMES[1 - order].replace(' ', '-')}."
    )
    context.note(f"Dates are read {_ORDER_NAMES[order]}, {why}.{other}")
    context.day_first = order == _DAY_FIRST
    return order
