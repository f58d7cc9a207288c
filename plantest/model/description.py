"""What the other layers may read of a flowsheet, and the few changes that they may make to one.

A description is a view: it copies nothing, and shows later changes to its flowsheet.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType

import casadi as ca

from plantest.model.flowsheet import Flowsheet
from plantest.model.unit import Unit
from plantest.model.variables import Input, Sensor, Variable


@dataclass(frozen=True, slots=True)
class UnitDescription:
    """A unit's declarations, each under its full name."""

    _unit: Unit

    @property
    def period(self) -> float:
        """Zero, unless the unit runs in discrete time."""
        return self._unit._period

    @property
    def variables(self) -> Mapping[str, Variable]:
        """As the unit declared them, whatever the flowsheet has changed."""
        return MappingProxyType(self._unit._variables)

    @property
    def states(self) -> Collection[str]:
        return self._unit._state_names.values()

    @property
    def inlets(self) -> Mapping[str, tuple[str, ...]]:
        """The variables that each inlet takes."""
        return MappingProxyType(self._unit._inlets)

    @property
    def outlets(self) -> Mapping[str, tuple[str, ...]]:
        """The variables that each outlet carries."""
        return MappingProxyType(self._unit._outlets)

    @property
    def profiles(self) -> Mapping[str, tuple[str, ...]]:
        """The variables along each profile, in order."""
        return MappingProxyType(self._unit._profiles)


class _Units(Mapping[str, UnitDescription]):
    def __init__(self, units: Mapping[str, Unit]) -> None:
        self._units = units

    def __getitem__(self, name: str) -> UnitDescription:
        return UnitDescription(self._units[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._units)

    def __len__(self) -> int:
        return len(self._units)


@dataclass(frozen=True, slots=True)
class Description:
    """A flowsheet's units, streams, tags and variables, in the order in which they were declared."""

    _plant: Flowsheet

    @property
    def units(self) -> Mapping[str, UnitDescription]:
        return _Units(self._plant._units)

    @property
    def sources(self) -> Mapping[str, str]:
        """The outlet that feeds each inlet."""
        return MappingProxyType(self._plant._sources)

    @property
    def inputs(self) -> Mapping[str, Input]:
        return MappingProxyType(self._plant._inputs)

    @property
    def sensors(self) -> Mapping[str, Sensor]:
        return MappingProxyType(self._plant._sensors)

    @property
    def tags(self) -> list[str]:
        """The inputs' tags, then the sensors'."""
        return [*self._plant._inputs, *self._plant._sensors]

    @property
    def readings(self) -> Mapping[str, ca.SX]:
        """The expression that each sensor reads, without its bias."""
        return MappingProxyType(self._plant._readings)

    @property
    def pinned(self) -> Mapping[str, float]:
        """The values that were set, which no steady state or first reading replaces."""
        return MappingProxyType(self._plant._pinned)

    @property
    def tracked(self) -> Collection[str]:
        """The parameters that are estimated."""
        return self._plant._tracked.keys()

    @property
    def groups(self) -> tuple[tuple[str, ...], ...]:
        """The units that were told to share a filter."""
        return tuple(self._plant._groups)

    @property
    def state_count(self) -> int:
        """Without the tracked parameters."""
        return sum(len(unit._state_names) for unit in self._plant._units.values())

    def variables(self) -> dict[str, Variable]:
        """A new dict of every variable and sensor bias, with the flowsheet's changes in force."""
        return self._plant._variables()

    def variable(self, name: str) -> Variable:
        """One of those. An unknown name is an InputError with a suggestion."""
        return self._plant._variable(name)


def describe(plant: Flowsheet) -> Description:
    """The read-only description of a flowsheet."""
    return Description(plant)


def with_pinned(plant: Flowsheet, values: Mapping[str, float]) -> Flowsheet:
    """A copy with these values set, as by `Flowsheet.set` but by exact names."""
    plant = plant.copy()
    for name, value in values.items():
        plant._changed[name], plant._pinned[name] = replace(plant._variable(name), value=value), value
    return plant


def with_start(plant: Flowsheet, variables: Iterable[Variable], streams: Mapping[str, float]) -> Flowsheet:
    """A copy that starts at these variables' values, where its inlet variables have the values `streams`."""
    plant = plant.copy()
    plant.start, plant._streams = "initial", dict(streams)
    plant._changed |= {variable.name: variable for variable in variables if variable.name not in streams}
    return plant


def untracked(plant: Flowsheet) -> Flowsheet:
    """A copy in which every parameter is a constant."""
    plant = plant.copy()
    plant._tracked = {}
    return plant
