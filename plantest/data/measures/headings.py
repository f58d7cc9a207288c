"""Find a unit that a heading holds without saying so: TI101_degF, TI101°F or "Outlet (°F), mean"."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto

from plantest.data.measures.conversions import is_alike
from plantest.data.measures.parsing import is_unit, is_word

_LONGEST = 200
_SEPARATOR = re.compile(r" in |, ?| ?/ ?|[_ ]")
_JOINT = re.compile(r"[-.:;(\[{]|(?<=\d)(?=[^\W\d_])|(?<=[a-z])(?=[A-Z])|(?<=[^\W_])(?=[°º˚℃℉%‰µμ]|deg|DEG)")
_STOP = re.compile(r"[_ ,.:;)\]}]")
_SIGNS_OF_A_UNIT = re.compile(r"[°º˚℃℉%‰µμ/]|^deg", re.I)
_NO_UNIT = re.compile(r"-$|\d(?!/)")
_BARE_NUMBER = re.compile(r"(?:^|[\W_])\d+$")


class Reason(Enum):
    """Why a part of a heading would be a unit."""

    PLAIN = auto()  # it can be nothing else
    IF_ALIKE = auto()  # if it suits the tag; _A and _min may mean another instrument, or a minimum
    DOUBTFUL = auto()  # as likely a part of the name, as in Level_in, TT101C and Steam_40bar


@dataclass(frozen=True)
class Part:
    """What may be a unit in a heading, and the name before it."""

    name: str
    unit: str
    reason: Reason

    def suits(self, wanted: str) -> bool:
        """Whether it is a unit of what a tag in `wanted` measures."""
        return bool(wanted) and is_alike(self.unit, wanted)


def cuts(heading: str) -> list[tuple[str, str, bool]]:
    """Each way to cut a heading into a name and a rest, and whether a separator stands between them."""
    if len(heading) > _LONGEST:
        return []
    found = {cut.end(): (heading[: cut.start()], False) for cut in _JOINT.finditer(heading)}
    found |= {cut.end(): (heading[: cut.start()], True) for cut in _SEPARATOR.finditer(heading)}
    return [(name, heading[end:], apart) for end, (name, apart) in sorted(found.items()) if name]


def tail(name: str, rest: str, apart: bool) -> Part | None:
    """The unit that the whole rest of a heading may be."""
    unit = _spelt(rest)
    if _NO_UNIT.match(unit) or not (is_unit(unit) or is_word(unit)):
        return None
    if not is_unit(unit) or (len(unit) == 1 and unit.isalpha() and not apart):
        return Part(name, unit, Reason.DOUBTFUL)
    if apart:
        is_short = re.fullmatch(r"[A-Za-z]|min|sec", unit)
        plain = not is_short and ("_" not in rest or all(map(is_unit, unit.split("/"))))
    else:
        plain = bool(_SIGNS_OF_A_UNIT.search(rest))
    return Part(name, unit, Reason.PLAIN if plain else Reason.IF_ALIKE)


def unit_in(heading: str, wanted: str) -> Part | None:
    """The part of a heading that gives its unit, when it is known to hold a tag in `wanted`."""
    unsuited = None
    for part in _parts(heading):
        if part.suits(wanted):
            return part
        if part.reason is Reason.PLAIN:
            if not re.match(r"[A-Za-z]/", part.unit):  # Flow_A_kg_h goes on to kg/h
                return unsuited or part
            unsuited = unsuited or part
    return unsuited


def _parts(heading: str) -> Iterator[Part]:
    """The tails, and then what stands within. Of those that start at one place, the longest comes first."""
    for name, rest, apart in cuts(heading):
        if part := tail(name, rest, apart):
            is_amount = not apart and _BARE_NUMBER.search(name) and heading == name + rest
            yield Part(name, part.unit, Reason.DOUBTFUL) if is_amount else part
    for name, rest, _ in [("", heading[:_LONGEST], True), *cuts(heading)]:
        for stop in reversed(list(_STOP.finditer(rest))):
            unit, is_bracketed = _spelt(rest[: stop.start()]), stop[0] in ")]}"
            if not is_unit(unit) or _NO_UNIT.match(unit):
                continue
            if _SIGNS_OF_A_UNIT.search(unit) or (is_bracketed and len(unit) > 1):
                yield Part(name, unit, Reason.IF_ALIKE)
            elif is_bracketed or len(unit) > 1:
                yield Part(name, unit, Reason.DOUBTFUL)


def _spelt(text: str) -> str:
    """kg_h as kg/h, and deg_F as degF."""
    return re.sub(r"_(per_)?", "/", re.sub(r"(?i)\b(deg(?:rees?)?)_", r"\1 ", text))
