"""Recognise units whose equations and wiring have been seen before, whatever their numbers are now."""

import hashlib
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import casadi as ca

from plantest.model.flowsheet import Flowsheet
from plantest.model.memo import Memo
from plantest.model.symbols import stack
from plantest.model.variables import Input

MOST_KEPT, LEAST_WEIGHT = 50e6, 2e4  # characters of serialised equations
KEPT_PER_STRUCTURE = 8


class _Seen(NamedTuple):
    memo: Memo[Any]
    weight: float
    expressions: Sequence[ca.SX] = ()  # held, so that no other object gets their ids


_by_identity = Memo[_Seen](MOST_KEPT, lambda seen: seen.weight)
_by_content = Memo[_Seen](MOST_KEPT, lambda seen: seen.weight)


def memo_of(
    plant: Flowsheet, names: Sequence[str], tags: Sequence[str], inputs: Sequence[Input]
) -> Memo[Any]:
    """The memo of all flowsheets that have these units, sensors and inputs, declared and wired as this one's.

    Units can change at any time, so they are looked at anew. Expressions cannot: the same objects need no reading.
    """
    expressions = [plant._readings[tag] for tag in tags]
    outline: list[Hashable] = [
        tuple(tags),
        tuple(plant._tracked),
        tuple([(i.tag, i.targets) for i in inputs]),
    ]
    for name in names:
        unit = plant._units[name]
        expressions += (*unit._expressions.values(), *unit._dynamics.values(), *unit._residuals)
        outline += (
            (name, unit.name, unit._period, len(unit._residuals), *unit._dynamics),
            (*unit._expressions, *unit._variables, *[variable.kind for variable in unit._variables.values()]),
            (*unit._inlets.items(), *map(plant._sources.get, unit._inlets), *unit._outlets.items()),
        )
    key = tuple(outline)
    return _by_identity.get((key, *map(id, expressions)), lambda: _read(key, expressions)).memo


def _read(outline: Hashable, expressions: Sequence[ca.SX]) -> _Seen:
    try:
        text = ca.Function("all", [], [stack(expressions)], {"allow_free": True}).serialize()
    except RuntimeError:  # a Callback cannot be serialised
        return _Seen(Memo(KEPT_PER_STRUCTURE), MOST_KEPT / 10, expressions)
    key = outline, hashlib.sha256(text.encode()).digest()
    seen = _by_content.get(key, lambda: _Seen(Memo(KEPT_PER_STRUCTURE), LEAST_WEIGHT + len(text)))
    return _Seen(seen.memo, seen.weight, expressions)
