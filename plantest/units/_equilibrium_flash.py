"""A flash at a set temperature and pressure, without hold-up."""

from collections.abc import Callable, Mapping

import casadi as ca

from plantest.model.unit import Unit
from plantest.units._streams import StreamKind, guarded, inlet_flows, molar_stream, total

KValue = float | Callable[[ca.SX, ca.SX], ca.SX]


def equilibrium_flash(
    name: str,
    k_values: Mapping[str, KValue],
    *,
    temperature: float = 298.15,
    pressure: float = 1.0,
    inlet: StreamKind = "solution",
) -> Unit:
    """Split `inlet` into the molar outlets `vapour` and `liquid`, with y = K x for each species.

    A K value is a number, or a function of the parameters `T` and `P`. The `vapour_fraction` solves the
    equation of Rachford and Rice; it is 0 below the bubble point and 1 above the dew point.
    """
    unit = Unit(name)
    T, P = unit.parameter("T", temperature, unit="K"), unit.parameter("P", pressure)
    K = {
        s: k(T, P) if callable(k) else unit.parameter(f"K{s}", k, bounds=(0, None))
        for s, k in k_values.items()
    }
    flows = inlet_flows(unit, list(K), inlet)
    F = total(flows.values())
    z = {s: flows[s] / guarded(F) for s in K}
    beta = unit.algebraic("vapour_fraction", 0.5, bounds=(0, 1))

    def liquid(fraction: ca.SX | float) -> dict[str, ca.SX]:
        return {s: z[s] / (1 + fraction * (K[s] - 1)) for s in K}

    def excess(fraction: ca.SX | float) -> ca.SX:
        return total((K[s] - 1) * x for s, x in liquid(fraction).items())

    unit.equation(
        ca.if_else(excess(0.0) <= 0, beta, ca.if_else(excess(1 - 1e-12) >= 0, beta - 1, excess(beta)))
    )
    x = {s: unit.output(f"x{s}", value) for s, value in liquid(beta).items()}
    y = {s: unit.output(f"y{s}", K[s] * x[s]) for s in K}
    unit.outlet("vapour", **molar_stream(unit.output("vapour_flow", beta * F), y))
    unit.outlet("liquid", **molar_stream(unit.output("liquid_flow", (1 - beta) * F), x))
    return unit
