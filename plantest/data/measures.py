"""Units of measure as plants write them, and conversions between them."""

import re
import unicodedata
from dataclasses import dataclass
from functools import cache
from typing import Any

from plantest.errors import InputError, suggest

ATMOSPHERE_PA = 101325.0

_SECONDS = {"us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_TIME_SPELLINGS = {
    "us": "us μs usec microsecond microseconds",
    "ms": "ms msec msecs millis millisecond milliseconds millisekunden",
    "s": "s sec secs second seconds sek sekunde sekunden seconde secondes secondi seg segundos",
    "min": "min mins minute minutes minuten minuti minutos",
    "h": "h hr hrs hour hours std stunde stunden heure heures ore horas uur",
    "d": "d day days tage jour jours giorni dias días dagen",
}
_TIME_UNITS = {word: unit for unit, words in _TIME_SPELLINGS.items() for word in words.split()}

# Pint's name for a unit, and how plants spell it. Spellings match in any letter case.
_SPELLINGS = {
    "degC": "degc °c oc c celsius degreesc degreec degreecelsius degreescelsius gradc grdc",
    "degF": "degf °f f fahrenheit degreesf degreef",
    "degR": "degr °r rankine",
    "K": "k kelvin degk °k",
    "percent": "% pct percent prozent",
    "ppm": "ppm",
    "ppb": "ppb",
    "dimensionless": "- 1 frac fraction dimensionless",
    "Pa": "pa",
    "hPa": "hpa",
    "kPa": "kpa",
    "MPa": "mpa",
    "bar": "bar bars",
    "mbar": "mbar",
    "psi": "psi",
    "atm": "atm",
    "torr": "torr",
    "mmHg": "mmhg",
    "inch_H2O_39F": "inh2o inwc",
    "mmH2O": "mmh2o mmwc mmws",
    "g": "g",
    "mg": "mg",
    "kg": "kg",
    "tonne": "t te tonne tonnes",
    "lb": "lb lbs lbm",
    "klb": "klb",
    "mol": "mol mole moles gmol",
    "mmol": "mmol",
    "kmol": "kmol kmole kgmol kgmole",
    "lbmol": "lbmol lbmole",
    "m": "m meter meters metre metres",
    "cm": "cm",
    "mm": "mm",
    "dm": "dm",
    "ft": "ft feet",
    "inch": "inch inches",
    "L": "l lt ltr liter liters litre litres",
    "mL": "ml",
    "hL": "hl",
    "gallon": "gal usgal",
    "oil_barrel": "bbl",
    "normal_m3": "nm3",
    "normal_L": "nl",
    "standard_m3": "sm3",
    "(L/min)": "lpm",
    "(L/h)": "lph",
    "(gallon/min)": "gpm usgpm",
    "(tonne/h)": "tph",
    "(ft**3/min)": "cfm",
    "rpm": "rpm",
    "Hz": "hz",
    "W": "w",
    "kW": "kw",
    "J": "j",
    "kJ": "kj",
    "GJ": "gj",
    "kWh": "kwh",
    "kcal": "kcal",
    "Btu": "btu",
    "V": "v",
    "kV": "kv",
    "A": "a amp amps",
    "mA": "ma",
}
_ATOMS = {word: name for name, words in _SPELLINGS.items() for word in words.split()} | _TIME_UNITS
# Letter case tells milli from mega in these, so they match only as written.
_CASED_ATOMS = {name: name for name in ("MW", "mW", "MJ", "mJ", "mV", "mPa", "mS", "S", "Mg", "ML", "Nm")}
_DEFINITIONS = (
    "lbmol = 453.59237 mol",
    "normal_m3 = [normal_volume]",
    "normal_L = normal_m3 / 1000",
    "standard_m3 = [standard_volume]",
)

_PRESSURE = re.compile(
    r"(m?bar|[hkm]?pa|psi|atm|torr|mmhg)[-_,]?[(\[]?(g|gauge|gage|ü|rel|a|abs|absolute)\.?[)\]]?", re.I
)
_FRACTION_BASES = {
    "mole": r"(?:mol|mole|molar|mol/mol|kmol/kmol)",
    "mass": r"(?:wt|w|mass|weight|gew|w/w|m/m|kg/kg|g/g)",
    "volume": r"(?:vol|v|v/v)",
}


class UnitError(ValueError):
    """Two units between which there is no safe conversion. The message says why."""


@dataclass(frozen=True)
class Conversion:
    """`wanted = scale * stated + offset`, and anything that had to be assumed."""

    scale: float = 1.0
    offset: float = 0.0
    assumption: str = ""


@dataclass(frozen=True)
class _Measure:
    """A unit in Pint's spelling, and what Pint cannot say: gauge or absolute; by mole, mass or volume."""

    expression: str
    basis: str = ""
    familiar: bool = True


def time_unit_named(text: str) -> str | None:
    """The short name ("ms", "s", "min", "h", "d") of a unit of time in any usual spelling, or None."""
    return _TIME_UNITS.get(unicodedata.normalize("NFKC", text).strip(" .").casefold())


def seconds_per(time_unit: str) -> float:
    """The length of a unit of time in seconds."""
    name = time_unit_named(time_unit)
    if name is None:
        raise InputError(f"{time_unit!r} is not a unit of time.{suggest(time_unit, ['s', 'min', 'h', 'd'])}")
    return _SECONDS[name]


def is_unit(text: str) -> bool:
    """Whether the text is made of units that are common in plants."""
    return 0 < len(text) <= 40 and not text.strip().isdigit() and _measure(text).familiar


def conversion(stated: str, wanted: str) -> Conversion:
    """How to turn values in the `stated` unit into the `wanted` one. Raises `UnitError` if in doubt."""
    source, target = _measure(stated), _measure(wanted)
    if source == target:
        return Conversion()
    scale, offset = _linear_map(stated, wanted)
    bases = (source.basis, target.basis)
    if bases in (("gauge", "absolute"), ("absolute", "gauge")):
        atmosphere = ATMOSPHERE_PA * _linear_map("Pa", wanted)[0]
        offset = atmosphere if source.basis == "gauge" else -atmosphere
        return Conversion(scale, offset, "with an atmosphere of 1.01325 bar")
    if bases == ("gauge", ""):
        raise UnitError(
            f"{stated} is a gauge pressure, and {wanted} does not say whether it is gauge or absolute "
            f"(declare it as '{wanted} gauge' or '{wanted} abs')"
        )
    if bases == ("", "gauge"):
        return Conversion(scale, offset, "taken as a gauge pressure")
    if all(bases) and source.basis != target.basis:
        raise UnitError(f"a fraction by {source.basis} is not a fraction by {target.basis}")
    return Conversion(scale, offset)


@cache
def _measure(text: str) -> _Measure:
    text = unicodedata.normalize("NFKC", text.replace("º", "°").replace("˚", "°")).strip()
    text = text.replace("\N{MINUS SIGN}", "-")
    tight = re.sub(r"\s+", "", text)
    if pressure := _PRESSURE.fullmatch(tight):
        basis = "absolute" if pressure[2][0] in "aA" else "gauge"
        return _Measure(_ATOMS[pressure[1].casefold()], basis)
    for basis, word in _FRACTION_BASES.items():
        if re.fullmatch(rf"{word}[-._]*%|%\(?{word}\.?\)?", tight, re.I):
            return _Measure("percent", basis)
        if re.fullmatch(rf"ppm\(?{word}\)?", tight, re.I):
            return _Measure("ppm", basis)
        if re.fullmatch(rf"{word}[-._]?frac(tion)?|(?=.*/){word}", tight, re.I):
            return _Measure("dimensionless", basis)
    if tight not in _CASED_ATOMS and (whole := _ATOMS.get(tight.casefold().replace(".", ""))):
        return _Measure(whole)
    return _compound(text)


def _compound(text: str) -> _Measure:
    """Spell a product or quotient such as "KG/HR", "m3 h-1" or "W/m2K" for Pint."""
    text = re.sub(r"(?i)\bdeg\s+(?=[cfk]\b)", "deg", re.sub(r"(?i)[ _]per[ _]", "/", text))
    factors, familiar = [], True
    for position, part in enumerate(text.replace("**", "^").split("/")):
        words = re.split(r"[\s*·⋅.()_]+|(?<=\d)(?=K$)", part)
        for word in filter(None, words):
            name, power, known = _factor(word, shouted=text.isupper())
            factors.append(f"{name}**{-power if position else power}")
            familiar &= known
    return _Measure("*".join(factors) or text, familiar=familiar and bool(factors))


def _factor(word: str, shouted: bool) -> tuple[str, int, bool]:
    """Pint's name for one factor, its power, and whether it is a familiar one."""
    candidates = [(word, 1)]
    if raised := re.fullmatch(r"(\D+?)\^?(-[1-4]|[2-4])", word):
        candidates.append((raised[1], int(raised[2])))
    for stem, power in candidates:
        plain = stem.replace("^", "").casefold()
        if word.replace("^", "").casefold() in ("nm3", "sm3"):
            return _ATOMS[word.replace("^", "").casefold()], 1, True
        if stem in _CASED_ATOMS and (not shouted or stem in ("MW", "MJ")):
            return stem, power, True
        if plain in _ATOMS:
            return _ATOMS[plain], power, True
    return *candidates[-1], False


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    for definition in _DEFINITIONS:
        registry.define(definition)
    return registry


def _pint_unit(text: str) -> Any:
    measure = _measure(text)
    if measure.familiar or re.fullmatch(r"([^\W\d]\w*\*\*-?\d\*?)+", measure.expression):
        try:
            return _registry().parse_units(measure.expression)
        except Exception:  # Pint's parser lets errors of many types through.
            pass
    raise UnitError(f"{text!r} is not a known unit")


def _linear_map(stated: str, wanted: str) -> tuple[float, float]:
    if _measure(stated).expression == _measure(wanted).expression:
        return 1.0, 0.0
    source, target = _pint_unit(stated), _pint_unit(wanted)
    if source.dimensionality != target.dimensionality or _turns(stated) != _turns(wanted):
        raise UnitError(f"{stated} and {wanted} measure different things")
    span = 1e9  # A long lever keeps the offset of a temperature scale from rounding the slope.
    offset, far = (float(_registry().Quantity(value, source).to(target).magnitude) for value in (0.0, span))
    return float(f"{(far - offset) / span:.15g}"), float(f"{offset:.13g}")


def _turns(text: str) -> bool:
    """Pint counts a turn as 2 pi, which makes rpm against Hz or 1/min wrong by that factor."""
    return bool(re.search(r"rpm|rad", _measure(text).expression))
