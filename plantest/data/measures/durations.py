"""Units of time, in the languages of the files that we read."""

import unicodedata

from plantest.errors import InputError, suggest

_SECONDS = {"us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_TIME_SPELLINGS = {
    "us": "us μs usec microsecond microseconds",
    "ms": "ms msec msecs millis millisecond milliseconds millisekunden",
    "s": "s sec secs second seconds sek sekunde sekunden seconde secondes secondi seg segundos",
    "min": "min mins minute minutes minuten minuti minutos",
    "h": "h hr hrs hour hours std stunde stunden heure heures ore horas uur",
    "d": "d day days tage jour jours giorni dias días dagen",
}
TIME_UNITS = {word: unit for unit, words in _TIME_SPELLINGS.items() for word in words.split()}


def time_unit_named(text: str) -> str | None:
    """The short name ("ms", "s", "min", "h", "d") of a unit of time in any usual spelling, or None."""
    return TIME_UNITS.get(unicodedata.normalize("NFKC", text).strip(" .").casefold())


def seconds_per(time_unit: str) -> float:
    """The length of a unit of time in seconds."""
    name = time_unit_named(time_unit)
    if name is None:
        raise InputError(f"{time_unit!r} is not a unit of time.{suggest(time_unit, ['s', 'min', 'h', 'd'])}")
    return _SECONDS[name]
