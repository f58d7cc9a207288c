"""A fork in a stream, without hold-up."""

from collections.abc import Sequence

from plantest.errors import InputError
from plantest.model.unit import Unit
from plantest.units._streams import require_flow


def splitter(name: str, variables: Sequence[str], **shares: float) -> Unit:
    """Divide `inlet`: `splitter("split", variables, purge=0.1)` has the outlets `purge` and `rest`.

    Each share is a parameter, here `split.purge_share`, which can be tracked or driven by a logged tag.
    """
    unit, carried = Unit(name), require_flow(variables, name)
    inlet = unit.inlet("inlet", variables)
    symbols = {outlet: unit.parameter(f"{outlet}_share", x, bounds=(0, 1)) for outlet, x in shares.items()}
    if not shares or sum(shares.values()) > 1 + 1e-12:
        raise InputError(f"{name} needs shares that add up to 1 at most, such as purge=0.1, not {shares}.")
    for outlet, share in [*symbols.items(), ("rest", 1 - sum(symbols.values()))]:
        unit.outlet(outlet, flow=share * inlet.flow, **{variable: inlet[variable] for variable in carried})
    return unit
