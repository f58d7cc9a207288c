"""A separator that sends each species wholly one way."""

from collections.abc import Sequence

from plantest.errors import InputError
from plantest.model.unit import Unit
from plantest.units._streams import StreamKind, inlet_flows, molar_stream, require_species


def sharp_flash(
    name: str, species: Sequence[str], vapour: Sequence[str], *, inlet: StreamKind = "solution"
) -> Unit:
    """The species in `vapour` leave by the molar outlet `vapour`, and the others by `liquid`."""
    unit = Unit(name)
    require_species(vapour, species, name)
    phases = {"vapour": list(vapour), "liquid": [s for s in species if s not in vapour]}
    flows = inlet_flows(unit, species, inlet)
    for phase, members in phases.items():
        if not members:
            raise InputError(f"{name}: no species leaves as {phase}.")
        amounts = {member: flows[member] for member in members}
        unit.outlet(phase, **molar_stream(unit.output(f"{phase}_flow", sum(amounts.values())), amounts))
    return unit
