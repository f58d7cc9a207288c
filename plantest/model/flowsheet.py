"""A plant: units, the streams between them, and the tags that drive and read them."""

import copy
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Literal

import casadi as ca
import numpy as np

from plantest.errors import InputError, suggest
from plantest.model.copying import Symbolic
from plantest.model.unit import Unit, scalar
from plantest.model.variables import Input, Sensor, Variable, finite, non_negative, positive

SECONDS = {"s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}


def matching(pattern: str, names: Iterable[str], what: str) -> list[str]:
    """The names that equal `pattern` or match it as a wildcard. `what` says what was looked for."""
    names, pattern = list(names), _text(pattern)
    found = [pattern] if pattern in names else [name for name in names if fnmatchcase(name, pattern)]
    if not found:
        raise InputError(f"There is no {what} {pattern!r}.{suggest(pattern, names)}")
    return found


def as_names(names: str | Iterable[str]) -> tuple[str, ...]:
    """One name or several, as a tuple."""
    if isinstance(names, str | ca.SX) or not isinstance(names, Iterable):
        return (_text(names),)
    return tuple(names)


def _text(name: object) -> str:
    if not isinstance(name, str):
        given = f"the symbol {name}" if isinstance(name, ca.SX) else repr(name)
        raise InputError(f"Expected a name such as 'tank.level', not {given}.")
    return name


class Flowsheet(Symbolic):
    """Units wired outlet to inlet, with the historian's tags attached.

    `time_unit` is "s", "min", "h" or "d". With `start="steady"` the states' initial values are only
    guesses, and simulations and filters begin at the steady state. `dt` is the usual sampling interval,
    for calls that need one and are given none.
    """

    def __init__(
        self,
        time_unit: str = "h",
        *,
        name: str = "plant",
        start: Literal["initial", "steady"] = "initial",
        dt: float | None = None,
    ) -> None:
        if time_unit not in SECONDS:
            raise InputError(f"Unknown time unit {time_unit!r}. Choose from {', '.join(SECONDS)}.")
        if start not in ("initial", "steady"):
            raise InputError(f"start must be 'initial' or 'steady', not {start!r}.")
        self.name = name
        self.time_unit = time_unit
        self.start = start
        self.dt = None if dt is None else positive(dt, "dt")
        self._units: dict[str, Unit] = {}
        self._sources: dict[str, str] = {}  # inlet -> the outlet that feeds it
        self._inputs: dict[str, Input] = {}
        self._sensors: dict[str, Sensor] = {}
        self._readings: dict[str, ca.SX] = {}
        self._changed: dict[str, Variable] = {}  # in place of what the units declared; also sensor biases
        self._pinned: dict[str, float] = {}  # values that the user set, which no default replaces
        self._streams: dict[str, float] = {}  # the inlet variables' values at the start, once known
        self._tracked: dict[str, None] = {}
        self._groups: list[tuple[str, ...]] = []

    def add(self, *units: Unit) -> None:
        """Add units. Their names must differ."""
        for unit in units:
            if not isinstance(unit, Unit):
                raise InputError(f"add() takes units, not {unit!r}. Does your function return its unit?")
            if unit.name in self._units:
                raise InputError(f"The flowsheet already has a unit named {unit.name}.")
            self._units[unit.name] = unit

    def connect(self, outlet: str, inlet: str) -> None:
        """Let the stream from `outlet` ("flash.vapour") enter `inlet` ("column.feed")."""
        sent, taken = self._port(outlet, "outlet"), self._port(inlet, "inlet")
        if set(sent) != set(taken):
            raise InputError(
                f"{outlet} cannot feed {inlet}: it carries {', '.join(sent)}, "
                f"and the inlet takes {', '.join(taken)}."
            )
        if inlet in self._sources:
            raise InputError(f"{inlet} is already fed by {self._sources[inlet]}. Join streams in a mixer.")
        if outlet in self._sources.values():
            raise InputError(f"{outlet} already feeds another inlet. Divide a stream in a splitter.")
        self._sources[inlet] = outlet

    def input(
        self,
        tag: str,
        drives: str | Sequence[str],
        *,
        unit: str | None = None,
        aliases: Sequence[str] = (),
        interpolate: bool = False,
        excitation: tuple[float, float] | None = None,
    ) -> None:
        """Let the logged `tag` drive one or several inputs or parameters of units.

        Its value is held until the next one, or with `interpolate` ramps to it. `aliases` are other
        headings that it has in files. An excited simulation draws it uniformly from `excitation`.
        """
        self._require_new_tag(tag)
        targets = as_names(drives)
        driven = {target: other.tag for other in self._inputs.values() for target in other.targets}
        for target in targets:
            if self._variable(target).kind not in ("input", "parameter"):
                raise InputError(f"Input {tag} cannot drive {target}, which is not an input or parameter.")
            if target in driven:
                raise InputError(f"{target} is already driven by {driven[target]}.")
        if not targets:
            raise InputError(f"Input {tag} drives nothing.")
        if excitation is not None:
            if np.shape(excitation) != (2,):
                raise InputError(f"The excitation of {tag} must be a pair (low, high), not {excitation!r}.")
            low, high = (finite(limit, f"The excitation of {tag}") for limit in excitation)
            excitation = (min(low, high), max(low, high))
        unit = self._variable(targets[0]).unit if unit is None else unit
        self._inputs[tag] = Input(tag, targets, unit, as_names(aliases), interpolate, excitation)

    def sensor(
        self,
        tag: str,
        measures: str | ca.SX,
        sd: float,
        *,
        unit: str | None = None,
        aliases: Sequence[str] = (),
        delay: float = 0.0,
        initialises: Sequence[str] = (),
    ) -> None:
        """Let `tag` read a variable, by name, or an expression such as `100 * plant["tank.level"]`.

        `sd` is the noise of one reading, and may be zero. A reading is logged `delay` after its sample
        was taken. The states and parameters in `initialises` start from its first reading. Its offset is
        the parameter `TAG.bias`, which can be set or tracked.
        """
        self._require_new_tag(tag)
        sd = non_negative(sd, f"The sd of sensor {tag}")
        delay = non_negative(delay, f"The delay of sensor {tag}")
        for name in as_names(initialises):
            if self._variable(name).kind not in ("state", "parameter"):
                raise InputError(f"Sensor {tag} cannot initialise {name}: it is not a state or parameter.")
        name = measures if isinstance(measures, str) else ""
        self._readings[tag] = (
            self[measures] if isinstance(measures, str) else scalar(measures, f"What sensor {tag} measures")
        )
        if unit is None:
            unit = self._variable(name).unit if name.count(".") == 1 else ""
        self._sensors[tag] = Sensor(tag, name, sd, unit, as_names(aliases), delay, as_names(initialises))
        self._changed[f"{tag}.bias"] = Variable(f"{tag}.bias", "parameter", 0.0, unit, math.nan, math.nan)

    def track(self, *names: str) -> None:
        """Estimate these parameters, by name or wildcard, as random walks whenever this plant is estimated."""
        driven = {target for tag in self._inputs.values() for target in tag.targets}
        free = [name for name, v in self._variables().items() if v.kind == "parameter" and name not in driven]
        for pattern in names:
            self._tracked.update(dict.fromkeys(matching(pattern, free, "parameter to track named")))

    def group(self, *units: str) -> None:
        """Let these units, by name or wildcard, share one filter when the plant is estimated in parts."""
        self._groups.append(tuple(name for unit in units for name in matching(unit, self._units, "unit")))

    def set(self, name: str, value: float) -> None:
        """Change a parameter, a nominal input or a state's initial value. `name` may be a wildcard."""
        value = finite(value, f"The value of {name}")
        declared = getattr(self._units.get(_text(name).split(".")[0]), "_variables", ())
        variables = {name: self._variable(name)} if name in declared else self._variables()
        known = {full: v for full, v in variables.items() if v.kind != "output"}
        for full in matching(name, known, "parameter or state"):
            self._changed[full] = replace(known[full], value=value)
            self._pinned[full] = value

    def copy(self) -> "Flowsheet":
        """A flowsheet that can be changed without changing this one. The units are shared."""
        return copy.copy(self)

    def __getitem__(self, name: str) -> ca.SX:
        """The symbol or expression of `unit.variable` or `unit.port.variable`."""
        unit = self._unit(name)
        if name not in unit._expressions:
            raise InputError(f"There is no variable {name!r}.{suggest(name, unit._expressions)}")
        return unit._expressions[name]

    def __repr__(self) -> str:
        states = sum(len(unit._state_names) for unit in self._units.values())
        return (
            f"<Flowsheet {self.name}: {len(self._units)} units, {states} states, "
            f"{len(self._inputs)} inputs, {len(self._sensors)} sensors>"
        )

    def _variables(self) -> dict[str, Variable]:
        declared = {name: v for unit in self._units.values() for name, v in unit._variables.items()}
        return declared | self._changed

    def _variable(self, name: str) -> Variable:
        if name in self._changed:
            return self._changed[name]
        declared = self._unit(name)._variables
        if name not in declared:
            raise InputError(f"There is no variable {name!r}.{suggest(name, declared)}")
        return declared[name]

    def _unit(self, name: str) -> Unit:
        owner = _text(name).split(".")[0]
        if owner not in self._units:
            raise InputError(f"{name}: the flowsheet has no unit {owner!r}.{suggest(owner, self._units)}")
        return self._units[owner]

    def _port(self, name: str, kind: str) -> tuple[str, ...]:
        unit = self._unit(name)
        ports = unit._inlets if kind == "inlet" else unit._outlets
        if name not in ports:
            raise InputError(f"There is no {kind} {name!r}.{suggest(name, ports)}")
        return ports[name]

    def _require_new_tag(self, tag: str) -> None:
        if not isinstance(tag, str) or not tag.strip() or tag == "time":
            raise InputError(f"{tag!r} cannot be a tag.")
        if tag in self._inputs or tag in self._sensors:
            raise InputError(f"The tag {tag} is declared twice.")
