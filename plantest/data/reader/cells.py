"""What a single cell looks like, and what a heading says. Used on samples, to find a table's layout."""

import re
import unicodedata
from enum import Enum, auto
from functools import lru_cache

from plantest.data.measures import is_unit, time_unit_named
from plantest.data.reader import conventions as known


class Look(Enum):
    EMPTY = auto()
    NUMBER = auto()
    DATE = auto()
    CLOCK = auto()
    STAMP = auto()
    TEXT = auto()


TIME_LOOKS = (Look.STAMP, Look.DATE, Look.CLOCK)

_MONTH = r"[^\W\d_]{3,12}\.?"
DATE = (
    r"\d{4}[-/.] ?\d\d?[-/.] ?\d\d?\.?|\d\d?[-/.] ?\d\d?[-/.] ?\d\d(?:\d\d)?|\d{4}年\d\d?月\d\d?日"
    rf"|\d\d?(?:st|nd|rd|th|er|\.)?[-/ ]?(?:de )?{_MONTH}[-/ ,]*(?:de )?\d\d(?:\d\d)?"
    rf"|{_MONTH}[-/ ]\d\d?(?:st|nd|rd|th)?[-/ ,]+\d\d(?:\d\d)?|\d{{4}}\.?[-/ ]{_MONTH}[-/ ]\d\d?\.?"
)
_WEEKDAY = r"(?:[^\W\d_]{2,12}(?:-feira)?[., ]+)?"
_CLOCK = r"\d\d?:\d\d?(?::\d\d?)?(?:[.,:]\d+)?(?: ?[ap]\.? ?m\.?)?"
_LOOKS = {
    Look.NUMBER: r"[-+\u2212(]?(?:\d{1,3}(?:[ '\u2019.,]\d{3})+(?:[.,]\d*)?|\d+[.,]?\d*|[.,]\d+)(?:[ed][-+]?\d+)?[-)]?",
    Look.DATE: rf"{_WEEKDAY}(?:{DATE})",
    Look.CLOCK: rf"(?:\d+ days?,? )?\d{{0,4}}{_CLOCK}(?: ?(?:z|[-+]\d\d:?\d\d))?",
    Look.STAMP: (
        rf"(?:{_WEEKDAY}(?:{DATE})[^\d;|\t]{{1,8}}"
        rf"(?:{_CLOCK}|\d\d?[.h]\d\d(?:\.\d\d(?:[.,]\d+)?)?|\d\d-\d\d-\d\d|\d\d? ?[ap]m)"
        rf"|\d{{8}}[t_ ]\d\d:?\d\d(?::?\d\d)?(?:\.\d+)?|{_CLOCK} (?:{DATE})"
        rf"|{_WEEKDAY}{_MONTH} \d\d? {_CLOCK}(?: [a-z]{{3,4}})? \d{{4}})"
        r"(?: ?[a-z]{1,4})?(?:(?:[-+][01]?\d| [-+][01]\d(?=:?\d\d))(?::?\d\d)?)?(?: [a-z]{3,4}|\[[\w/]+\])?"
    ),
}
_PATTERNS = {look: re.compile(pattern, re.I) for look, pattern in _LOOKS.items()}
_BRACKETED = re.compile(r"(.*?\S)(\s*)(?:\(((?:[^()]|\([^()]*\))*)\)|\[([^\[\]]*)\]|\{([^{}]*)\})")
_LONGEST = 200
LAST_WORD = re.compile(r"(?:(.*\S)[ _.:/-]+[(\[]?)?([^\W_]+)[)\]]?")
NUMBER_AND_UNIT = (
    "^(?P<number>[-+\u2212]?[0-9](?:[0-9.,' ]*[0-9])?(?:[eE][-+]?[0-9]+)?)(?P<space>[ \xa0\u202f]*)"
    "(?P<unit>[^-+0-9.,:/ \xa0\u202f].{0,30})$"
)


def tidy(text: str) -> str:
    """The text with single plain spaces, and without the apostrophe that keeps a formula from running."""
    if text.isascii() and text.replace(".", "").isalnum():
        return text
    if not text.isascii():
        text = re.sub("[\uff01-\uff5e]", lambda wide: unicodedata.normalize("NFKC", wide[0]), text)
        text = unicodedata.normalize("NFC", text).replace("\u200b", "")
    text = " ".join(text.replace("\0", "").split())
    return text[1:] if text.startswith(("'=", "'+", "'-", "'@")) else text


@lru_cache(maxsize=4096)
def look(cell: str) -> Look:
    cell = tidy(cell)
    if not cell:
        return Look.EMPTY
    if len(cell) < 80:
        for candidate, pattern in _PATTERNS.items():
            if pattern.fullmatch(cell):
                return candidate
    return Look.TEXT


def reading_look(cell: str) -> Look:
    """As `look`, for a cell below the header: there a number may carry its unit."""
    if cell.replace(".", "", 1).isdecimal():
        return Look.NUMBER
    seen = look(cell)
    if seen is Look.TEXT and (parts := re.fullmatch(NUMBER_AND_UNIT, tidy(cell))):
        number, space, unit = parts.groups()
        if is_unit(unit) and (space or len(unit) > 1 or not (unit.isalpha() and number.isdigit())):
            return Look.NUMBER
    return seen


def matches(pattern: str, cell: str) -> bool:
    return re.fullmatch(pattern, cell, re.I) is not None


def is_state(cell: str) -> bool:
    return matches(known.STATE_ON, cell) or matches(known.STATE_OFF, cell)


def words(heading: str) -> list[str]:
    """The words of a heading in lower case, without accents."""
    if not heading.isascii():
        heading = "".join(c for c in unicodedata.normalize("NFKD", heading) if not unicodedata.combining(c))
    return re.findall(r"[^\W_]+", heading.casefold())


def key(heading: str) -> str:
    """A heading, without its unit, as the tables of conventions spell it."""
    if heading.isascii() and heading.isalnum():
        return heading.lower()
    return "".join(words(name_and_unit(heading)[0]))


def name_and_unit(heading: str) -> tuple[str, str]:
    """Split "TI101 (degC)". Brackets that touch the name, as in "x[3]", count only around a known unit."""
    if (
        heading.endswith((")", "]", "}"))
        and len(heading) < _LONGEST
        and (parts := _BRACKETED.fullmatch(heading))
    ):
        unit = (parts[3] or parts[4] or parts[5] or "").strip()
        if not unit.isdigit() and (parts[2] or is_unit(unit)):
            return parts[1], unit
    return heading, ""


def time_rank(heading: str) -> int:
    """How surely a heading names time: 3 for "Time (s)", 2 for "t_s", 1 for "t" or "hours", else 0."""
    name, unit = name_and_unit(heading)
    parts = words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    named = known.TIME_HEADINGS | known.DATE_HEADINGS
    if "".join(parts) in named:
        return 3
    if not parts or not all(
        part in named or part in known.TIME_FILLERS or time_unit_named(part) for part in parts
    ):
        return 0
    if named.intersection(parts):
        return 3
    if parts[0] == "t" and time_unit_named(unit or parts[-1]):
        return 2 if name[0] == "t" or unit else 1
    if name == "T":
        return 0
    lone = len(parts) == 1 and not unit
    return int(lone and (parts[0] in ("t", "utc") or (len(parts[0]) > 2 and bool(time_unit_named(parts[0])))))


def is_quality_heading(name: str) -> bool:
    """Whether a heading, spelt as by `key`, is that of a quality column."""
    return (
        name in known.QUALITY_HEADINGS
        or name in known.TRUE_IS_GOOD_HEADINGS
        or name in known.TRUE_IS_BAD_HEADINGS
    )
