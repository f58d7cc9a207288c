"""A junction of streams, without hold-up."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from plantest.model.flowsheet import as_names
from plantest.model.unit import Unit
from plantest.units._streams import guarded, molar, require_flow, require_species, species_flows, total


@dataclass(frozen=True)
class Recycle:
    """A molar stream that joins a solution, and adds `volume_flow + molar_volume * its flow` to the volume flow."""

    species: Sequence[str]
    volume_flow: float = 0.0
    molar_volume: float = 0.0


def mixer(
    name: str,
    variables: Sequence[str],
    inlets: Sequence[str] = ("inlet1", "inlet2"),
    *,
    recycles: Mapping[str, Recycle] | None = None,
) -> Unit:
    """Join `inlets` in one `outlet`. Flows add, and the other `variables` are averaged by flow.

    `recycles` are further inlets, for molar streams that enter a solution at its own temperature.
    """
    unit, carried = Unit(name), require_flow(variables, name)
    streams = [unit.inlet(inlet, variables) for inlet in as_names(inlets)]
    flow = own_flow = total(stream.flow for stream in streams)
    amounts = {v: total(stream.flow * stream[v] for stream in streams) for v in carried}
    dissolved = [v[1:] for v in carried if v.startswith("c")]
    for inlet, recycle in (recycles or {}).items():
        require_species(recycle.species, dissolved, f"{name}.{inlet}")
        stream = unit.inlet(inlet, molar(recycle.species))
        flow += unit.parameter(f"{inlet}_volume_flow", recycle.volume_flow)
        flow += unit.parameter(f"{inlet}_molar_volume", recycle.molar_volume) * stream.flow
        for species, moles in species_flows(stream, recycle.species, "molar").items():
            amounts[f"c{species}"] += moles
    mixed = {v: amounts[v] / guarded(flow if v.startswith("c") else own_flow) for v in carried}
    unit.outlet("outlet", flow=flow, **mixed)
    return unit
