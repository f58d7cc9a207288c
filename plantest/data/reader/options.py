"""The options that settle what a file leaves open."""

import codecs
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

from plantest.data.measures import seconds_per, time_unit_named
from plantest.errors import InputError, suggest

Headings = str | Sequence[str] | None


def _option(help_text: str, repeats: bool = False) -> Any:
    return field(default=None, metadata={"help": help_text, "repeats": repeats})


@dataclass(frozen=True)
class ReadOptions:
    """Each option is None for "work it out from the file". Its `metadata["help"]` says what it does."""

    day_first: bool | None = _option("read 01/02/2024 as 1 February; --month-first reads it as 2 January")
    decimal: str | None = _option("the decimal mark, '.' or ','")
    encoding: str | None = _option("the text encoding, such as cp1250")
    timezone: str | None = _option("the zone of stamps that state none, such as Europe/Rome")
    time_column: str | None = _option("the heading of the column that holds time; or of several, with commas")
    sheet: str | None = _option("the name of the workbook's sheet to read")
    good_quality: str | None = _option("the codes or words that mean good in a quality column, such as 0,3")
    unit: Mapping[str, str] | None = _option(
        "the unit of a column, or what a unit in the file means, as in FT1=kg/h or ton/h=tonne/h; repeatable"
    )
    time_unit: str | None = _option("the unit of numeric time that states none: ms, s, min, h or d")
    sample_period: float | str | None = _option(
        "the time between the rows of a file that has no time column, such as 4 or 4s"
    )
    key_column: Headings = _option("a column that tells series apart, and is part of their names", True)
    quality_column: Headings = _option("a column that says which readings are good", True)
    value_column: Headings = _option("a column that holds readings, whatever it looks like", True)
    ignore_column: Headings = _option("a column to leave out", True)

    @property
    def clock_unit(self) -> str | None:
        """The short name of `time_unit`."""
        return None if self.time_unit is None else time_unit_named(self.time_unit)

    @property
    def period(self) -> tuple[float, str | None]:
        """The sample period as a number and a unit, which is None for the plant's."""
        given = self.sample_period
        parts = re.fullmatch(r"\s*([\d.,]+(?:e[-+]?\d+)?)\s*([^\W\d]*)\s*", str(given), re.I)
        try:
            period = float(parts[1].replace(",", ".")) if parts else math.nan
        except ValueError:
            period = math.nan
        unit = time_unit_named(parts[2]) if parts else None
        if not parts or not 0 < period < math.inf or (parts[2] and not unit):
            raise InputError(f"--sample-period takes a positive number, such as 4 or 0.5min, not {given!r}.")
        if unit and self.clock_unit:
            period *= seconds_per(unit) / seconds_per(self.clock_unit)
        return period, self.clock_unit or unit

    def __post_init__(self) -> None:
        self._check_types()
        if self.time_unit is not None and self.clock_unit is None:
            raise InputError(f"--time-unit takes ms, s, min, h or d, not {self.time_unit!r}.")
        if self.sample_period is not None and self.period and self.time_column is not None:
            raise InputError(
                "--sample-period is for a file without a time column, so --time-column cannot go with it."
            )
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal takes '.' or ',', not {self.decimal!r}.")
        if self.unit is not None and not (
            isinstance(self.unit, Mapping)
            and all(isinstance(text, str) and text.strip() for pair in self.unit.items() for text in pair)
        ):
            raise InputError(f'unit takes a table such as {{"FT1": "kg/h"}}, not {self.unit!r}.')
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
                "".encode(self.encoding)
            except (LookupError, ValueError):
                near = suggest(self.encoding, ["utf-8", "utf-16", "cp1250", "cp1251", "cp1252", "cp850"])
                raise InputError(f"--encoding: {self.encoding!r} is not a text encoding.{near}") from None
        if self.timezone is not None:
            try:
                ZoneInfo(self.timezone)
            except (KeyError, ValueError, OSError):
                near = suggest(self.timezone, sorted(available_timezones()))
                raise InputError(f"--timezone: {self.timezone!r} is not a time zone.{near}") from None

    def _check_types(self) -> None:
        for option in fields(self):
            given, flag = getattr(self, option.name), f"--{option.name.replace('_', '-')}"
            if given is None or option.name in ("sample_period", "unit"):
                continue
            if option.name == "day_first":
                if given not in (True, False):
                    raise InputError(f"day_first must be true or false, not {given!r}.")
                continue
            several = option.metadata["repeats"] and isinstance(given, list | tuple)
            if not all(isinstance(each, str) for each in (given if several else [given])):
                raise InputError(f"{flag} takes text, not {given!r}.")
