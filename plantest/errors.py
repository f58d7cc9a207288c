"""The errors and the warning that users meet, and the wording they share."""

import sys
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any


class InputError(ValueError):
    """A model, file, name or option that cannot be used. The message names the place and the cause."""


class RunError(RuntimeError):
    """A run that could not finish although its input was well formed."""


class DivergenceError(RunError):
    """A model or filter blew up. `partial` holds the result up to the last good row, if there is one."""

    def __init__(self, variable: str, cause: str, time: Any = None) -> None:
        super().__init__(variable, cause, time)
        self.variable = variable
        self.cause = cause
        self.time = time
        self.partial: Any = None

    def __str__(self) -> str:
        when = "" if self.time is None else f" at time {self.time}"
        unit = self.variable.split(".")[0]
        return f"The model blew up{when} in unit {unit}: {self.variable} {self.cause}."


class PlantestWarning(UserWarning):
    """Something that the user should know about a result that was still delivered."""


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence, with a leading space, that offers the known names nearest to `name`; or nothing."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    near = get_close_matches(name.casefold(), by_folded, n=3, cutoff=0.6)
    if near:
        return f" Did you mean {' or '.join(by_folded[match] for match in near)}?"
    if 0 < len(by_folded) <= 12:
        return f" Choose from {', '.join(by_folded.values())}."
    return ""


def counted(count: int, noun: str) -> str:
    """The count and its noun, in the plural where that is due."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Iterable[str], most: int = 5) -> str:
    """As in "a, b and c" and "a, b, c, d, e and 9 more"."""
    names = list(names)
    if len(names) > most:
        names[most:] = [f"{len(names) - most:,} more"]
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else "".join(names)


def quoted_argument(text: str) -> str:
    """Text as this system's shell takes it in one piece. The Windows prompt knows only double quotes."""
    return f'"{text}"' if sys.platform == "win32" else f"'{text}'"
