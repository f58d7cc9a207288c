"""Flatten units of a flowsheet into a system: streams are substituted, and algebraic loops torn."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from graphlib import TopologicalSorter
from typing import Any

import casadi as ca
import numpy as np
from scipy.sparse.csgraph import connected_components

from plantest.model.edges import continued
from plantest.model.flowsheet import SECONDS, Flowsheet
from plantest.model.memo import Memo
from plantest.model.roots import level_at_zero
from plantest.model.structure import memo_of
from plantest.model.symbols import dependence, stack, substituted, symbols_in
from plantest.model.system import System
from plantest.model.unit import Unit
from plantest.model.validation import require_flowsheet, require_index_one, require_no_callback, validate
from plantest.model.variables import Sensor, Variable

PRIOR_SHARE = 0.1  # of a tracked parameter's value, where it declares no sd
BIAS_PRIOR_SDS = 10.0
HOURLY_DRIFT_SHARE = 0.01  # of that sd, where it declares no drift


def require_valid(plant: Flowsheet) -> Memo[Any]:
    """`validate`, unless a plant of this structure has passed. Gives the memo of that structure."""
    require_flowsheet(plant)
    memo = memo_of(plant, list(plant._units), list(plant._sensors), list(plant._inputs.values()))
    memo.get(validate, lambda: validate(plant))
    return memo


def assemble(plant: Flowsheet, callbacks: bool = True) -> System:
    """The whole plant, validated. Its outlets are the variables of all its streams, named by their inlets."""
    memo = require_valid(plant)
    if not callbacks:
        memo.get(require_no_callback, lambda: require_no_callback(plant))
    inlets = [port for unit in plant._units.values() for port in unit._inlets.items()]
    streams = [f"{inlet}.{variable}" for inlet, variables in inlets for variable in variables]
    return assemble_part(plant, list(plant._units), list(plant._sensors), [], streams, memo=memo)


def assemble_part(
    plant: Flowsheet,
    names: Sequence[str],
    tags: Sequence[str],
    inlets: Sequence[str],
    outlets: Sequence[str],
    shown: Sequence[str] = (),
    memo: Memo[Any] | None = None,
) -> System:
    """The named units of a valid plant, with the sensors `tags`.

    `inlets` are the stream variables that come from other units, and `outlets` those that are asked for.
    The stream variables `shown` are among its variables. Systems of one structure share their function.
    """
    units, changed = [plant._units[name] for name in names], plant._changed
    declared = {name: changed.get(name, v) for unit in units for name, v in unit._variables.items()}
    declared |= {name: changed[name] for tag in tags for name in [f"{tag}.bias"]}
    sensors = tuple([plant._sensors[tag] for tag in tags])
    inputs = tuple([tag for tag in plant._inputs.values() if not declared.keys().isdisjoint(tag.targets)])
    driven = {name for tag in inputs for name in tag.targets}
    kinds: dict[str, list[Variable]] = {kind: [] for kind in ("state", "parameter", "algebraic", "output")}
    for variable in declared.values():
        if variable.kind in kinds and variable.name not in driven:
            kinds[variable.kind].append(variable)
    states, constants, algebraics, outputs = kinds.values()
    states += [_with_prior(v, plant, sensors) for v in constants if v.name in plant._tracked]
    parameters = [v for v in constants if v.name not in plant._tracked]

    def flatten() -> tuple[ca.Function, list[str]]:
        symbol = {name: expression for unit in units for name, expression in unit._expressions.items()}
        symbol |= {f"{tag}.bias": ca.SX.sym(f"{tag}.bias") for tag in tags}
        logged = ca.SX.sym("input", len(inputs))
        defined = _inner_streams(plant, units, symbol)
        defined |= {name: logged[k] for k, tag in enumerate(inputs) for name in tag.targets if name in symbol}
        order, torn = _resolve(defined, symbol)
        unknown = [*(v.name for v in algebraics), *torn]

        def column(*lists: Iterable[Variable | str]) -> ca.SX:
            return stack([symbol[v if isinstance(v, str) else v.name] for each in lists for v in each])

        law = {name: expression for unit in units for name, expression in unit._dynamics.items()}
        columns = [
            stack([law[v.name] if v.kind == "state" and not v.period else ca.SX(0.0) for v in states]),
            stack([law[v.name] if v.period else symbol[v.name] for v in states]),
            stack([r for unit in units for r in unit._residuals] + [symbol[n] - defined[n] for n in torn]),
            stack([plant._readings[tag] + symbol[f"{tag}.bias"] for tag in tags]),
            column(unknown, outputs, (name for name in shown if name not in torn)),
            column(outlets),
        ]
        if order:
            columns = substituted(columns, [symbol[n] for n in order], [defined[n] for n in order])
        labels = [f"equation {k + 1} of {unit.name}" for unit in units for k in range(len(unit._residuals))]
        labels += [f"the stream {name}" for name in torn]
        require_index_one(columns[2], column(unknown), labels, unknown)
        point = stack([column(states, inlets), logged, column(unknown, parameters)])
        return level_at_zero(_anonymous(point, columns)), torn

    memo = memo or memo_of(plant, names, tags, inputs)
    function, torn = memo.get((tuple(inlets), tuple(outlets), tuple(shown)), flatten)
    system = System(
        states=tuple(states),
        inlets=tuple([Variable(name, "stream", plant._streams.get(name, 1.0)) for name in inlets]),
        inputs=inputs,
        nominal_inputs=tuple([plant._variable(tag.targets[0]).value for tag in inputs]),
        algebraics=(
            *algebraics,
            *[Variable(name, "algebraic", plant._streams.get(name, 1.0)) for name in torn],
        ),
        parameters=tuple(parameters),
        sensors=sensors,
        outputs=(*outputs, *[Variable(name, "output") for name in shown if name not in torn]),
        outlets=tuple(outlets),
        function=function,
    )
    return continued(system)


def units_read(plant: Flowsheet, tag: str) -> list[str]:
    """The units whose variables a sensor reads."""
    measures = plant._sensors[tag].measures
    names = [measures] if measures else [name for name, _ in symbols_in([plant._readings[tag]])]
    return list(dict.fromkeys(name.split(".")[0] for name in names))


def usual_drift(sd: float, time_unit: str) -> float:
    """The drift of a tracked parameter with this prior sd, where it declares none."""
    return HOURLY_DRIFT_SHARE * sd * math.sqrt(SECONDS[time_unit] / SECONDS["h"])


def _inner_streams(plant: Flowsheet, units: Sequence[Unit], symbol: dict[str, ca.SX]) -> dict[str, ca.SX]:
    """The definition of each inlet variable that is fed by one of the units."""
    return {
        f"{inlet}.{variable}": symbol[source]
        for unit in units
        for inlet, variables in unit._inlets.items()
        for variable in variables
        if (source := f"{plant._sources[inlet]}.{variable}") in symbol
    }


def _resolve(defined: dict[str, ca.SX], symbol: dict[str, ca.SX]) -> tuple[list[str], list[str]]:
    """An order in which the definitions can be substituted, and those left out for lying on a loop."""
    names = list(defined)
    if not names:
        return [], []
    graph = dependence(stack(list(defined.values())), stack([symbol[name] for name in names]))
    _, label = connected_components(graph, connection="strong")
    looped = (np.bincount(label)[label] > 1) | (graph.diagonal() > 0)
    needs = {
        row: [int(k) for k in graph.indices[graph.indptr[row] : graph.indptr[row + 1]] if not looped[k]]
        for row in range(len(names))
        if not looped[row]
    }
    order = [names[row] for row in TopologicalSorter(needs).static_order()]
    return order, [names[row] for row in np.flatnonzero(looped)]


def _with_prior(parameter: Variable, plant: Flowsheet, sensors: Sequence[Sensor]) -> Variable:
    """A tracked parameter, with defaults for the sd and drift that it does not declare."""
    sd, drift = parameter.sd, parameter.noise
    if math.isnan(sd):
        noise = next((sensor.sd for sensor in sensors if f"{sensor.tag}.bias" == parameter.name), 0.0)
        sd = BIAS_PRIOR_SDS * noise or PRIOR_SHARE * abs(parameter.value) or 1.0
    return replace(parameter, sd=sd, noise=usual_drift(sd, plant.time_unit) if math.isnan(drift) else drift)


def _anonymous(point: ca.SX, columns: Sequence[ca.SX]) -> ca.Function:
    """A function without the variables' names in it, so that like units serialise alike."""
    nameless = ca.SX.sym("point", point.numel())
    return ca.Function("system", [nameless], ca.Function("named", [point], list(columns)).call([nameless]))
