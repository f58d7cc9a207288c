"""The options that settle what a file leaves open."""

import codecs
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

from plantest.errors import InputError, suggest


def _option(help_text: str) -> Any:
    return field(default=None, metadata={"help": help_text})


@dataclass(frozen=True)
class ReadOptions:
    """Each option is None for "work it out from the file". Its `metadata["help"]` says what it does."""

    day_first: bool | None = _option("read 01/02/2024 as 1 February; --month-first reads it as 2 January")
    decimal: str | None = _option("the decimal mark, '.' or ','")
    encoding: str | None = _option("the text encoding, such as cp1250")
    timezone: str | None = _option("the zone of stamps that state none, such as Europe/Rome")
    time_column: str | None = _option("the heading of the column that holds time")
    sheet: str | None = _option("the name of the workbook's sheet to read")
    good_quality: str | None = _option("the codes or words that mean good in a quality column, such as 0,3")
    unit: Mapping[str, str] | None = _option(
        "the unit of a column, or what a unit in the file means, as in FT1=kg/h or ton/h=tonne/h; repeatable"
    )

    def __post_init__(self) -> None:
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
