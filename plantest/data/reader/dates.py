"""The date in a stamp, in any order and language, with the words that stand beside its time of day."""

import re
from dataclasses import dataclass
from datetime import date
from functools import cache

from plantest.data.reader import conventions as known
from plantest.data.reader.cells import words

_ENGLISH_MONTHS = "january february march april may june july august september october november december"
_ENGLISH_DAYS = "monday tuesday wednesday thursday friday saturday sunday"
_WEEKDAY = 0
_MERIDIEM = re.compile(r"(?<![^\W\d])([ap])\.? ?m\b\.?", re.I)
_OFFSET = re.compile(
    r"^\s*(?:utc|gmt)?\s*([-+])(\d\d?)(?::?(\d\d))?(?!\d)(?: [a-z]{3,4}\b|\[[\w/]+\])?", re.I
)
_EPOCH = date(1970, 1, 1)


@dataclass(frozen=True)
class Day:
    """The part of a stamp that many rows share.

    Attributes:
        numbers: Days since 1970 if read day first, month first, and with a two-digit year first; None
            where that is no date. All three are the same if the text leaves no choice.
        half: "a" or "p" on a twelve-hour clock.
        offset: Seconds ahead of UTC, if that is stated.
        zone: The name of a zone, such as "cet", if that is all that is stated.
    """

    numbers: tuple[int | None, int | None, int | None] = (None, None, None)
    half: str = ""
    offset: int | None = None
    zone: str = ""


def read_day(before: str, after: str) -> Day:
    """Read the text before and after a time of day."""
    half, offset, zone = "", None, ""
    if found := _MERIDIEM.search(after):
        half, after = found[1].lower(), _MERIDIEM.sub("", after)
    if found := _OFFSET.search(after):
        offset = int(f"{found[1]}1") * (3600 * int(found[2]) + 60 * int(found[3] or 0))
        after = after[found.end() :]
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)(?!\d)", r"\1-\2-\3", f"{before} {after}")
    fields, months = [], []
    for token in re.findall(r"[0-9]+|[^\W\d]+", " ".join(words(text))):
        if token.isascii() and token.isdigit():
            fields.append(token)
        elif (token in known.ZONE_HOURS or token in known.SHARED_ZONE_NAMES) and offset is None:
            zone = token
        elif token not in known.DATE_FILLERS:
            month = _english().get(token)
            month = _translated().get(token) if month is None else month
            if month is None:
                return Day()
            months += [month] if month != _WEEKDAY else []
    return Day(_orders(fields, months), half, offset, zone)


def _orders(fields: list[str], months: list[int]) -> tuple[int | None, int | None, int | None]:
    if len(fields) == 2 and months:
        day, year = fields[::-1] if len(fields[0]) == 4 else fields
        only = _number(year, str(months[-1]), day)  # The last name, as "mar." is also a Tuesday.
    elif len(fields) != 3:
        only = None
    elif len(fields[0]) == 4:
        only = _number(*fields)
    else:
        first, second, third = fields
        return _number(third, second, first), _number(third, first, second), _number(first, second, third)
    return only, only, only


def _number(year: str, month: str, day: str) -> int | None:
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return None
    full = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 70 else 1900)
    try:
        return (date(full, int(month), int(day)) - _EPOCH).days if 1900 < full < 2200 else None
    except ValueError:
        return None


@cache
def _english() -> dict[str, int]:
    numbered = [*enumerate(_ENGLISH_MONTHS.split(), 1), *((_WEEKDAY, day) for day in _ENGLISH_DAYS.split())]
    return {name[:length]: number for number, name in numbered for length in (3, 4, None)}


@cache
def _translated() -> dict[str, int]:
    """Names of months and weekdays from Unicode's locale data, and the first letters that tell them apart."""
    from babel import Locale

    months: dict[str, set[int]] = {"mrz": {3}}
    stems: dict[str, set[int]] = {}
    weekdays: dict[str, int] = {}
    for locale in map(Locale.parse, known.MONTH_LANGUAGES):
        for use in ("format", "stand-alone"):
            for width in ("wide", "abbreviated"):
                weekdays |= {
                    word: _WEEKDAY for name in locale.days[use][width].values() for word in words(name)
                }
                for number, name in locale.months[use][width].items():
                    word = "".join(words(name))
                    months.setdefault(word, set()).add(number)
                    stems.setdefault(word[:3], set()).add(number)
    return weekdays | {word: min(numbers) for word, numbers in (stems | months).items() if len(numbers) == 1}
