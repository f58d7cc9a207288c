"""The two kinds of stream that library units exchange."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Literal

import casadi as ca

from plantest.errors import InputError, suggest
from plantest.model.ports import Port
from plantest.model.unit import Unit

StreamKind = Literal["solution", "molar"]


def solution(species: Sequence[str]) -> list[str]:
    """The variables of a liquid stream: its volume `flow`, a concentration such as `cA` for each species, `T`."""
    return ["flow", *(f"c{name}" for name in species), "T"]


def molar(species: Sequence[str]) -> list[str]:
    """The variables of a stream counted in moles: its `flow`, and a mole fraction such as `xA` for each species.

    A binary stream has only `x`, the fraction of its first species, and a pure one has no fraction.
    """
    if len(species) <= 2:
        return ["flow", "x"][: len(species)]
    return ["flow", *(f"x{name}" for name in species)]


def species_flows(stream: Port, species: Sequence[str], kind: StreamKind) -> dict[str, ca.SX]:
    """The molar flow of each species in a stream."""
    if kind == "solution":
        return {name: stream.flow * stream[f"c{name}"] for name in species}
    fractions = [stream[variable] for variable in molar(species)[1:]]
    if len(species) <= 2:
        fractions.append(1 - total(fractions))
    return {name: stream.flow * x for name, x in zip(species, fractions, strict=True)}


def inlet_flows(unit: Unit, species: Sequence[str], kind: StreamKind) -> dict[str, ca.SX]:
    """Declare the inlet of a unit, and give the molar flow of each species in it."""
    if kind not in ("solution", "molar"):
        raise InputError(f"{unit.name}: inlet must be 'solution' or 'molar', not {kind!r}.")
    variables = solution(species) if kind == "solution" else molar(species)
    return species_flows(unit.inlet("inlet", variables), species, kind)


def molar_stream(flow: ca.SX, amounts: Mapping[str, ca.SX]) -> dict[str, ca.SX]:
    """A molar stream whose species are in the proportions of `amounts`."""
    moles = guarded(total(amounts.values()))
    return dict(zip(molar(list(amounts)), [flow, *(n / moles for n in amounts.values())], strict=False))


def total(terms: Iterable[ca.SX]) -> ca.SX:
    """The sum, which is an expression even with no terms."""
    return sum(terms, ca.SX(0))


def guarded(amount: ca.SX) -> ca.SX:
    """A total to divide by, which gives an empty stream no composition where it would give 0/0."""
    return amount + (amount == 0)


def require_species(named: Iterable[str], species: Sequence[str], where: str) -> None:
    """Raise for a name that is not one of the species."""
    for name in named:
        if name not in species:
            raise InputError(f"{where}: there is no species {name!r}.{suggest(name, species)}")


def require_flow(variables: Sequence[str], name: str) -> list[str]:
    """The variables other than `flow`, which must be among them."""
    if "flow" not in variables:
        raise InputError(f"{name} needs a stream with a variable named 'flow', not {list(variables)}.")
    return [variable for variable in variables if variable != "flow"]
