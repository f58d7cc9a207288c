"""A stirred tank reactor with a cooling jacket, in kmol, m3, K and kJ."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import casadi as ca

from plantest.errors import InputError
from plantest.model.unit import Unit, scalar
from plantest.units._control import PI, manipulated
from plantest.units._streams import require_species, solution


@dataclass(frozen=True)
class Reaction:
    """One reaction, such as `Reaction({"A": -1, "B": 1}, lambda c, T, k: k * c["A"], parameters={"k": 2})`.

    `rate(c, T, **parameters)` is in kmol/m3 per time, from the concentrations by species. `heat` is
    what one kmol of reaction releases, in kJ. The `parameters` become the reactor's, so they can be tracked.
    """

    stoichiometry: Mapping[str, float]
    rate: Callable[..., ca.SX]
    heat: float = 0.0
    parameters: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Jacket:
    """A well-mixed jacket. `coolant` is its flow `Fc`; a `PI` holds the reactor's temperature with it."""

    U: float  # kJ/(m2 K) per time
    area: float  # m2
    volume: float  # m3
    inlet_temperature: float  # K
    coolant: PI | float  # m3 per time
    heat_capacity: float = 4200.0  # kJ/(m3 K)


def cstr(
    name: str,
    concentrations: Mapping[str, float],
    reactions: Sequence[Reaction],
    *,
    area: float,
    level: float,
    temperature: float,
    outflow: PI | float,
    jacket: Jacket | None = None,
    heat_capacity: float = 4200.0,
    level_noise: float = 0.03,
    concentration_noise: float = 0.02,
    temperature_noise: float = 1.0,
    time_unit: str = "h",
) -> Unit:
    """A reactor whose `inlet` and `outlet` are solutions of the species in `concentrations`.

    `concentrations`, `level` and `temperature` are the initial values of the states `cA`, ..., `h` and `T`.
    `outflow` is `Fout`; a `PI` holds the level with it. `heat_capacity` is per volume, and `area` is the
    tank's cross-section. Without a `jacket` the reactor is adiabatic. `time_unit` only labels the flows.
    """
    unit, flow_unit = Unit(name), f"m3/{time_unit}"
    inlet = unit.inlet("inlet", solution(list(concentrations)))
    h = unit.state("h", level, noise=level_noise, bounds=(1e-6 * level, None), unit="m")
    c = {
        s: unit.state(f"c{s}", x, noise=concentration_noise, bounds=(0, None), unit="kmol/m3", group="c")
        for s, x in concentrations.items()
    }
    T = unit.state("T", temperature, noise=temperature_noise, unit="K", group="temperatures")
    Tc = (
        unit.state("Tc", temperature, noise=temperature_noise, unit="K", group="temperatures")
        if jacket
        else T
    )
    A = unit.parameter("area", area, unit="m2")
    rho_cp = unit.parameter("heat_capacity", heat_capacity, unit="kJ/m3/K")
    Fout = manipulated(unit, "Fout", outflow, h, "Ih", flow_unit)
    V = A * h

    made, released = dict.fromkeys(c, ca.SX(0)), ca.SX(0)
    for number, reaction in enumerate(reactions, 1):
        r = _rate(unit, reaction, c, T, f"Reaction {number} of {name}")
        released += unit.parameter(f"heat{number}", reaction.heat, unit="kJ/kmol") * r
        for species, nu in reaction.stoichiometry.items():
            made[species] += nu * r

    Qs = ca.SX(0)
    if jacket:
        U = unit.parameter("U", jacket.U, bounds=(0, None), unit=f"kJ/m2/K/{time_unit}")
        Qs = U * unit.parameter("jacket_area", jacket.area, unit="m2") * (Tc - T)
        Vc = unit.parameter("jacket_volume", jacket.volume, unit="m3")
        Tc_in = unit.parameter("Tc_in", jacket.inlet_temperature, unit="K")
        rho_cp_c = unit.parameter("coolant_heat_capacity", jacket.heat_capacity, unit="kJ/m3/K")
        Fc = manipulated(unit, "Fc", jacket.coolant, T, "IT", flow_unit)
        unit.derivative(Tc, Fc * (Tc_in - Tc) / Vc - Qs / (rho_cp_c * Vc))

    unit.derivative(h, (inlet.flow - Fout) / A)
    for species in c:
        unit.derivative(c[species], inlet.flow / V * (inlet[f"c{species}"] - c[species]) + made[species])
    unit.derivative(T, inlet.flow / V * (inlet.T - T) + (released + Qs / V) / rho_cp)
    unit.outlet("outlet", flow=Fout, T=T, **{f"c{species}": c[species] for species in c})
    return unit


def _rate(unit: Unit, reaction: Reaction, c: dict[str, ca.SX], T: ca.SX, what: str) -> ca.SX:
    require_species(reaction.stoichiometry, list(c), what)
    parameters = {key: unit.parameter(key, x) for key, x in reaction.parameters.items()}
    try:
        inspect.signature(reaction.rate).bind(c, T, **parameters)
    except TypeError:
        arguments = ", ".join(["c", "T", *parameters])
        raise InputError(f"The rate of {what} must be a function of ({arguments}).") from None
    try:
        return scalar(reaction.rate(c, T, **parameters), f"The rate of {what}")
    except KeyError as error:
        require_species([str(key) for key in error.args], list(c), what)
        raise
