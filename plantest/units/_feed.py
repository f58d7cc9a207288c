"""A stream that enters the plant."""

from collections.abc import Mapping

from plantest.model.unit import Unit


def feed(name: str, *, units: Mapping[str, str] | None = None, **values: float) -> Unit:
    """A source whose `outlet` carries the given values, as in `feed("feed", flow=10, cA=5, T=350)`.

    Each is a parameter, which can be tracked or driven by a logged tag. `units` gives units of measure.
    """
    unit, measures = Unit(name), units or {}
    unit.outlet("outlet", **{v: unit.parameter(v, x, unit=measures.get(v, "")) for v, x in values.items()})
    return unit
