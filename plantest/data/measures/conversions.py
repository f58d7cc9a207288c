"""Convert between two units, or say why that cannot be done without a guess."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import islice, product
from typing import Any

from plantest.data.measures import names
from plantest.data.measures.parsing import Factor, Measure, expression_of, parsed
from plantest.errors import listed

ATMOSPHERE = 101_325_000.0  # in Pint's base units, g/(m s2)
_MOST_READINGS = 1000
_RATIOS = {"gram": "mass", "mole": "mole", "meter": "volume", "normal_m3": "volume", "standard_m3": "volume"}
_PRESSURE_BASES = ("gauge", "absolute", "differential")
_GAS_VOLUMES = {"normal_m3", "standard_m3", "standard_ft3"}

Dimension = frozenset[tuple[str, float]]  # base units, with their powers


class UnitError(ValueError):
    """Two units between which there is no safe conversion. The message says why.

    If the stated unit has several meanings, `choices` spells each so that it has one.
    """

    def __init__(self, message: str, choices: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.choices = choices


@dataclass(frozen=True)
class Conversion:
    """`wanted = scale * stated + offset`, and anything that had to be assumed."""

    scale: float = 1.0
    offset: float = 0.0
    assumption: str = ""

    def told(self, stated: str, wanted: str) -> str:
        """The end of a note on it, with the numbers by which a reader can check it."""
        assumption = f", {self.assumption}" if self.assumption else ""
        shift = f", {'plus' if self.offset > 0 else 'minus'} {abs(self.offset):.7g}" if self.offset else ""
        return f"converted from {stated} to {wanted}{assumption}: times {self.scale:.7g}{shift}"


@dataclass(frozen=True)
class _Reading:
    """One meaning of a unit. `zero` is what a scale of temperature shows at absolute zero."""

    text: str
    size: float
    dimension: Dimension
    basis: str
    zero: float | None
    unknown: frozenset[str]
    usually: frozenset[str]


@lru_cache(4096)
def conversion(stated: str, wanted: str) -> Conversion:
    """How to turn values in the `stated` unit into the `wanted` one. Raises `UnitError` if in doubt."""
    source, target = parsed(stated), parsed(wanted)
    if (source.factors, source.basis) == (target.factors, target.basis):
        return Conversion()
    pairs = list(_pairs(source, target))
    alike = [(one, other) for one, other in pairs if one.dimension == other.dimension]
    if not alike:
        raise UnitError(_why_unlike(stated, wanted, *pairs[0]))
    changes = [_between(one, other, stated, wanted) for one, other in alike]
    if all(math.isclose(change.scale, changes[0].scale) for change in changes):
        return changes[0]
    sources, targets = (tuple(dict.fromkeys(each.text for each in side)) for side in zip(*alike, strict=True))
    if len(sources) > 1:
        raise UnitError(f"{stated} may mean {' or '.join(sources)}", sources)
    raise UnitError(f"{wanted} may mean {' or '.join(targets)} (write one of these in its place)")


def is_alike(stated: str, wanted: str) -> bool:
    """Whether the two can measure the same thing, even if a conversion would need to know more."""
    pairs = _pairs(parsed(stated), parsed(wanted))
    return any(one.dimension == other.dimension for one, other in pairs)


def _pairs(source: Measure, target: Measure) -> Iterator[tuple[_Reading, _Reading]]:
    """Each way to read the two. A word that both hold means the same in both."""
    open_words = list(
        dict.fromkeys((f.word, f.meanings) for f in source.factors + target.factors if f.meanings)
    )
    for chosen in islice(product(*(meanings for _, meanings in open_words)), _MOST_READINGS):
        meant = dict(zip(open_words, chosen, strict=True))
        yield _reading(source, meant), _reading(target, meant)


def _reading(measure: Measure, meant: dict[tuple[str, tuple[str, ...]], str]) -> _Reading:
    text, factors = measure.text, []
    for factor in measure.factors:
        if meaning := meant.get((factor.word, factor.meanings)):
            text = re.sub(rf"(?<![^\W\d_]){re.escape(factor.word)}(?![^\W\d_])", meaning, text)
            factors += [Factor(part.word, part.power * factor.power) for part in parsed(meaning).factors]
        else:
            factors.append(factor)
    size, unknown = 1.0, set()
    powers: Counter[str] = Counter()
    for factor in factors:
        if (known := _in_base_units(factor.word)) is None:
            unknown.add(factor.word)  # it cancels if the other unit has it too, as in "mg COD/L"
        magnitude, bases = known or (1.0, {f"?{factor.word}": 1})
        size *= magnitude**factor.power
        powers.update({base: power * factor.power for base, power in bases.items()})
    dimension = frozenset((base, power) for base, power in powers.items() if power)
    ratio = _RATIOS.get(next(iter(powers)), "") if len(powers) == 1 and not dimension else ""
    zeros = [names.ZEROS.get(expression_of(factor.word) or "") for factor in factors]
    is_temperature = {(base, power) for base, power in dimension if base[0] != "?"} == {("kelvin", 1)}
    zero = (
        (zeros[0] or 0.0 if len(zeros) == 1 else math.nan if any(zeros) else 0.0) if is_temperature else None
    )
    usually = {names.USUALLY.get(factor.word.casefold(), "") for factor in factors} - {""}
    return _Reading(
        text, size, dimension, measure.basis or ratio, zero, frozenset(unknown), frozenset(usually)
    )


def _between(source: _Reading, target: _Reading, stated: str, wanted: str) -> Conversion:
    scale, offset = source.size / target.size, 0.0
    assumed = [f"taking {meaning}" for meaning in sorted(source.usually ^ target.usually)]
    bases = source.basis, target.basis
    if source.zero is not None and target.zero is not None and "differential" not in bases:
        offset = target.zero - scale * source.zero
        if math.isnan(offset):
            raise UnitError("it is not clear whether these are temperatures or their differences")
    elif set(bases) == {"gauge", "absolute"}:
        offset = ATMOSPHERE / target.size * (1 if source.basis == "gauge" else -1)
        assumed.append("with an atmosphere of 1.01325 bar")
    elif bases == ("gauge", ""):
        raise UnitError(
            f"{stated} is a gauge pressure, and {wanted} does not say whether it is gauge or absolute "
            f"(declare it as '{wanted} gauge' or '{wanted} abs')"
        )
    elif bases == ("", "gauge") and source.text.casefold() in ("atm", "torr", "mtorr"):
        raise UnitError(f"{stated} may be absolute or gauge", (f"{stated} abs", f"{stated} gauge"))
    elif all(bases) and source.basis != target.basis:
        raise UnitError(f"{_kind(source.basis)} is not {_kind(target.basis)}")
    elif target.basis not in ("", source.basis) and target.zero is None:
        assumed.append(f"taken as {_kind(target.basis)}")
    return Conversion(_tidy(scale), _tidy(round(offset, 12)), " and ".join(assumed))


def _kind(basis: str) -> str:
    if basis in _PRESSURE_BASES:
        return f"{'an' if basis == 'absolute' else 'a'} {basis} pressure"
    return "a relative humidity" if basis == "humidity" else f"a fraction by {basis}"


def _why_unlike(stated: str, wanted: str, source: _Reading, target: _Reading) -> str:
    for text, words in ((stated, source.unknown - target.unknown), (wanted, target.unknown - source.unknown)):
        if words:
            whole = len(parsed(text).factors) == 1
            return f"{text if whole else listed(sorted(words))!r} is not a known unit"
    differing = {base for base, _ in source.dimension ^ target.dimension}
    if differing & _GAS_VOLUMES and differing <= _GAS_VOLUMES | {"meter", "mole"}:
        return (
            f"going from {stated} to {wanted} needs the temperature and pressure at which the gas is measured"
        )
    return f"{stated} and {wanted} measure different things"


def _tidy(number: float) -> float:
    """1000 in place of 999.9999999999999."""
    short = float(f"{number:.12g}")
    return short if math.isclose(short, number, rel_tol=1e-14) else number


@lru_cache(4096)
def _in_base_units(word: str) -> tuple[float, dict[str, float]] | None:
    """The size of a word, and its base units. The radian is one, which keeps rpm apart from Hz."""
    if expression := expression_of(word) or _spelt_out(word):
        quantity = _registry().Quantity(_registry().parse_expression(expression)).to_root_units()
        return float(quantity.magnitude), dict(quantity.unit_items())
    return None


def _spelt_out(word: str) -> str | None:
    """Pint's name, if the word is that name in full, such as "kilograms". Its short forms are not trusted."""
    import pint

    spelt = re.sub(r"(?<=met|lit)re", "er", word.casefold()).replace("tonne", "metric_ton")
    with suppress(pint.PintError):
        name = _registry().get_name(spelt)
        regional = names.REGIONAL.fullmatch(name) and "metric" not in name
        if len(spelt) > 3 and spelt in (name, f"{name}s") and not regional:
            is_logarithmic = _registry().Quantity(0.0, name).to_root_units().magnitude != 0
            return None if is_logarithmic else str(name)
    return None


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    for definition in names.DEFINITIONS:
        registry.define(definition)
    return registry
