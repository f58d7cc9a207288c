"""The named quantities of a plant, and the checks on the numbers that describe them."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Literal

from plantest.errors import InputError

Kind = Literal["state", "algebraic", "parameter", "input", "output", "stream"]
Bounds = tuple[float | None, float | None]
STANDS_FOR_ZERO = 1e-18  # a smaller start only keeps a ratio or a logarithm defined


@dataclass(frozen=True)
class Variable:
    """One quantity of a unit, under its full name `unit.variable`.

    `value` is a state's initial value, an algebraic variable's guess or a parameter's value, and `sd` is
    its uncertainty at the start. `noise` is per square root of time; for a parameter it is the drift
    that applies once it is tracked. `period` is zero unless the state belongs to a discrete-time unit.
    `scale` is its usual size, if the start was solved for and came out as zero to within rounding.
    """

    name: str
    kind: Kind
    value: float = 0.0
    unit: str = ""
    sd: float = 0.0
    noise: float = 0.0
    lower: float = -math.inf
    upper: float = math.inf
    group: str = ""
    period: float = 0.0
    scale: float = 0.0

    def __post_init__(self) -> None:
        if self.lower > self.upper:
            raise InputError(
                f"{self.name}: the lower bound {self.lower:g} is above the upper {self.upper:g}."
            )
        if self.value < self.lower or self.value > self.upper:
            raise InputError(
                f"{self.name}: {self.value:g} is outside its bounds, {self.lower:g} to {self.upper:g}."
            )

    @property
    def typical(self) -> float:
        """A size above zero, beside which its numerical errors are judged."""
        size = max(abs(self.value), self.sd, self.scale)
        return size if size > STANDS_FOR_ZERO else 1.0

    @property
    def owner(self) -> str:
        """The name of the unit that it belongs to."""
        return self.name.split(".")[0]


@dataclass(frozen=True)
class Sensor:
    """A tag that reads a quantity of the plant. `measures` names it, or is empty for an expression."""

    tag: str
    measures: str
    sd: float
    unit: str = ""
    aliases: tuple[str, ...] = ()
    delay: float = 0.0
    initialises: tuple[str, ...] = ()


@dataclass(frozen=True)
class Input:
    """A logged tag that drives inputs or parameters of units."""

    tag: str
    targets: tuple[str, ...]
    unit: str = ""
    aliases: tuple[str, ...] = ()
    interpolate: bool = False
    excitation: tuple[float, float] | None = None


def finite(value: object, what: str) -> float:
    """`value` as a float; `what` says in the error where it was given."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{what} must be a finite number, not {value!r}.")
    return float(value)


def non_negative(value: object, what: str) -> float:
    """`value` as a float that is zero or more."""
    number = finite(value, what)
    if number < 0:
        raise InputError(f"{what} must be zero or more, not {number:g}.")
    return number


def positive(value: object, what: str) -> float:
    """`value` as a float above zero."""
    number = finite(value, what)
    if number <= 0:
        raise InputError(f"{what} must be above zero, not {number:g}.")
    return number


def limits(bounds: Bounds, name: str) -> tuple[float, float]:
    """Bounds as two floats, with infinity where there is none."""
    if not isinstance(bounds, tuple | list) or len(bounds) != 2:
        raise InputError(f"{name}: bounds must be a pair such as (0, None), not {bounds!r}.")
    lower, upper = bounds
    return (
        -math.inf if lower in (None, -math.inf) else finite(lower, f"The lower bound of {name}"),
        math.inf if upper in (None, math.inf) else finite(upper, f"The upper bound of {name}"),
    )


def plain_name(name: object, what: str) -> str:
    """`name`, if it can be one part of a dotted name."""
    if not isinstance(name, str) or not name or name != name.strip() or any(c in name for c in ".*?[]\n\r"):
        raise InputError(f"{name!r} cannot be {what}: use text without dots, wildcards or outer spaces.")
    return name
