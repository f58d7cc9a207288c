"""Take the text of a unit apart into words with powers, and find what each word may mean."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

from plantest.data.measures import names

LONGEST = 80
_RAISED = re.compile("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+")
# Â is what UTF-8 leaves before ° or ³ when it is read as a Windows code page.
_SIGNS = str.maketrans({"º": "°", "˚": "°", "Â": None})
_LETTERS = str.maketrans({"μ": "u", "\N{GREEK CAPITAL LETTER MU}": "U", "Ω": "ohm", "\N{MINUS SIGN}": "-"})
_START, _END, _GAP = r"(?<![^\W\d_])", r"(?![^\W\d_])", r"[\s._-]*"
_LENGTH = r"(mm|cm|m|met(?:er|re)s?|ft|foot|feet|in|inch(?:es)?)"
# What is written in several words, or in too many ways to list, and the one word that stands for it.
_PHRASES = [
    (re.compile(pattern, re.I), word)
    for pattern, word in (
        (r"\*\*", "^"),
        (r"^(\w)\.(\w)\.(\w)(?:\.(\w))?\.?$", r"\1\2\3\4"),  # p.s.i.
        (rf"^([km]) (pa|bar|w|wh|mol){_END}", r"\1\2"),
        (r"(?<=[^\W\d])\^(?=-?\d)", ""),
        (r"(^|[ _])per[ _]", "/"),
        (
            rf"(?:°|{_START}(?:deg(?:rees?|r)?|gra?d)){_GAP}"
            rf"(?:(c)(?:elsius|entigrade)?|(f)(?:ahrenheit)?|(k)(?:elvin)?|(r)(?:ankine)?){_END}",
            r" deg\1\2\3\4",
        ),
        (rf"{_START}(short|long|metric|us|uk|imp|refrigeration)(?:erial)?{_GAP}ton(?:ne)?s?{_END}", r"\1ton"),
        (rf"{_START}(us|uk|imp)(?:erial)?{_GAP}(gal|gpm)(?:lon)?s?{_END}", r"\1\2"),
        (rf"{_START}(kg|lb)[ -](mole?)(?![\w-])", r"\1\2"),
        (rf"{_START}(?:cubic|cu(?=\W|ft|in)){_GAP}{_LENGTH}{_END}", r"\g<1>3"),
        (rf"{_START}(?:square|sq){_GAP}{_LENGTH}{_END}", r"\g<1>2"),
        (rf"{_START}(?:(n)ormal|(s)tandard|(s)td){_GAP}(m3|l){_END}", r"\1\2\3\4"),
        (rf"{_START}(m3|l) ?\(([ns])\)|{_START}(m3)(n){_END}", r"\2\1\4\3"),
        (rf'(?:"|{_START}inch(?:es)?)(?={_GAP}(?:of )?(?:h2o|w|hg|merc))', "in"),
        (rf"{_START}(mm|cm|m|in|ft){_GAP}(?:of )?(?:h2o|w\.?[cgs]\.?|water(?: column)?|ce){_END}", r"\1H2O"),
        (rf"{_START}(mm|cm|in){_GAP}(?:of )?(?:hg|mercury){_END}", r"\1Hg"),
        (rf"{_START}(?:u|r|tr) ?/ ?min{_END}", "rpm"),
        (r"(?<=\w)-(?=[^\W\d])", " "),
        (r"(?-i:(?:(?<=\d)|(?<=kg)|(?<=mol))(?=K\)?$))", " "),
    )
]
_DIFFERENCE = re.compile(r"(?:Δ|∆|delta)[ _]*", re.I)
_PRESSURE = re.compile(
    r"(.+?)[\s_,-]*[(\[]?(?:(?P<gauge>g|gauge|gage|ü|rel)|(?P<absolute>a|abs|absolute)|(?P<differential>(?<!^pa)d|diff))"
    r"\.?[)\]]?",
    re.I,
)
_BY = {
    "mole": r"(?:mol|mole|molar)",
    "mass": r"(?:wt|w|mass|weight|gew|w/w|m/m)",
    "volume": r"(?:vol|volume|v|v/v)",
    "humidity": r"(?:rh|rf)",
}
_FRACTIONS = [
    (re.compile(pattern, re.I), word, basis)
    for basis, by in _BY.items()
    for pattern, word in (
        (rf"{by}[-._]*(?:%|percent|pct)|(?:%|percent|pct)(?:by)?\(?{by}\.?\)?", "%"),
        (rf"ppm\(?{by}\)?", "ppm"),
        (rf"ppb\(?{by}\)?", "ppb"),
        (rf"{by}[-._]?frac(tion)?|(?=.*/){by}", "1"),
    )
]
_TOKEN = re.compile(r"[(/]|\)(?:\^?-?[1-4])?|[^\s*·⋅._()/]+")
_NUMBERED = re.compile(r"[05-9]|\d\d")  # as most tags are, and no common unit
_POWER = re.compile(r"(\D+?)(-[1-4]|[2-4])")
_POWER_OF_TEN = re.compile(r"1(0{1,9})|(?:10\^|1[eE])(-?\d)")


@dataclass(frozen=True)
class Factor:
    """A word of a unit. If it has `meanings`, each is a text that may stand in its place."""

    word: str
    power: int = 1
    meanings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Measure:
    """A product of factors, and what they cannot say: gauge or absolute; by mole, mass or volume."""

    text: str
    factors: tuple[Factor, ...]
    basis: str = ""


def is_unit(text: str) -> bool:
    """Whether the text is made of units that are common in plants, and is not as likely a name."""
    if not 0 < len(text) <= 40 or text.strip().isdigit() or _NUMBERED.search(text):
        return False
    return _looks_like_unit(text)


def is_word(text: str) -> bool:
    """Whether the text is one word of our tables, even one that is more often a name."""
    return text.isalpha() and bool(expression_of(text) or _meanings(text, text))


def is_respelt(one: str, other: str) -> bool:
    """Whether two units are the same words in other spellings, as KG/HR and kg/h are."""
    first, second = (
        {(expression_of(f.word) or f.word, f.power) for f in parsed(text).factors} for text in (one, other)
    )
    return first == second


def expression_of(word: str) -> str | None:
    """What a word of one meaning is for Pint, if our tables have it."""
    if ten := _POWER_OF_TEN.fullmatch(word):
        return f"1e{ten[2] or len(ten[1])}"
    found = names.AS_WRITTEN.get(word) or names.ANY_CASE.get(word.casefold())
    return found or (word if names.PREFIXED.fullmatch(word) else None)


@lru_cache(4096)
def parsed(text: str) -> Measure:
    """The unit in a text such as "KG/HR", "m3 h-1", "W/m2K", "kg/cm²(g)" or "wt %"."""
    if len(text) > LONGEST:
        return Measure(text, (Factor(text),))
    text = _RAISED.sub(r"^\g<0>", text.translate(_SIGNS))
    text = unicodedata.normalize("NFKC", text).translate(_LETTERS).strip()
    tight = "".join(text.split())
    for pattern, word, basis in _FRACTIONS:
        if pattern.fullmatch(tight):
            return Measure(text, (Factor(word),), basis)
    if difference := _DIFFERENCE.match(text):
        return Measure(text, parsed(text[difference.end() :]).factors, "differential")
    for pattern, word in _PHRASES:
        text = pattern.sub(word, text)
    text = text.strip()
    if (marked := _PRESSURE.fullmatch(text)) and (pressure := _pressure(marked[1])):
        return Measure(f"{marked[1]} {marked.lastgroup}", pressure, str(marked.lastgroup))
    return Measure(text, tuple(_product(iter(_TOKEN.findall(text)), text)))


def _pressure(text: str) -> tuple[Factor, ...]:
    """The factors of what stands before "g" or "abs", if it is a pressure."""
    if text == "mPa":  # no gauge reads that little
        return (Factor(text, 1, ("MPa", "millipascal")),)
    if text.casefold() in names.PRESSURES:
        return (Factor(text),)
    if by_area := re.fullmatch(r"(?i)(kg|lb)[fs]? ?/ ?(cm|in)2", text):
        return Factor(f"{by_area[1]}f"), Factor(by_area[2], -2)
    return ()


def _product(tokens: Iterator[str], text: str) -> list[Factor]:
    """The factors up to a closing bracket. All that follows a slash is below the line, as in kJ/kg K."""
    factors: list[Factor] = []
    sign = 1
    for token in tokens:
        if token.startswith(")"):
            return _raised(factors, int(token.lstrip(")^") or 1))
        if token == "/":
            sign = -1
        else:
            factors += _raised(_product(tokens, text) if token == "(" else [_factor(token, text)], sign)
    return factors


def _raised(factors: list[Factor], power: int) -> list[Factor]:
    return [Factor(factor.word, factor.power * power, factor.meanings) for factor in factors]


def _factor(word: str, text: str) -> Factor:
    meanings = _meanings(word, text)
    if not meanings and not expression_of(word) and (raised := _POWER.fullmatch(word)):
        return Factor(raised[1], int(raised[2]), _meanings(raised[1], text))
    return Factor(word, 1, meanings)


def _meanings(word: str, text: str) -> tuple[str, ...]:
    for spelt, whole, meanings in names.IN_CONTEXT:
        if re.fullmatch(spelt, word) and re.fullmatch(whole, text):
            return tuple(meanings.split())
    if word in names.AS_WRITTEN:
        return ()
    return tuple(
        (names.SEVERAL_AS_WRITTEN.get(word) or names.SEVERAL_IN_ANY_CASE.get(word.casefold(), "")).split()
    )


@lru_cache(4096)
def _looks_like_unit(text: str) -> bool:
    factors = parsed(text).factors
    doubtful = []
    for factor in factors:
        word, folded = factor.word, factor.word.casefold()
        if not (factor.meanings or word in names.AS_WRITTEN or folded in names.ANY_CASE):
            return False
        if folded in names.ALSO_NAMES and word not in names.SURE:
            doubtful.append(word)
    if len(factors) > 1 and "/" not in text and re.search(r"\w-[^\W\d]", text):  # as in the tag T-C
        return False
    if doubtful:  # mt/h is a unit, but N/A is not
        return "/" in text and len(doubtful) < len(factors) and min(map(len, doubtful)) > 1
    return bool(factors)
