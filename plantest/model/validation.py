"""Faults in a flowsheet's structure, found before any number is computed."""

from collections.abc import Sequence

import casadi as ca
import numpy as np
from scipy.sparse.csgraph import maximum_bipartite_matching

from plantest.errors import InputError
from plantest.model.flowsheet import Flowsheet
from plantest.model.symbols import callbacks_in, dependence, symbols_in
from plantest.model.unit import Unit

MOST_FAULTS_SHOWN = 10


def require_flowsheet(plant: object) -> None:
    """Raise unless the argument is a flowsheet."""
    if not isinstance(plant, Flowsheet):
        hint = " Call the function that builds it." if callable(plant) else ""
        raise InputError(f"The plant must be a Flowsheet, not {type(plant).__name__}.{hint}")


def validate(plant: Flowsheet) -> None:
    """Raise one error that lists every structural fault of the plant."""
    require_flowsheet(plant)
    if not plant._units:
        raise InputError(f"The flowsheet {plant.name} has no units.")
    faults = [*_port_faults(plant), *_input_faults(plant), *_sensor_faults(plant)]
    for unit in plant._units.values():
        faults += _equation_faults(unit)
    if len(faults) > MOST_FAULTS_SHOWN:
        faults[MOST_FAULTS_SHOWN:] = [f"There are {len(faults) - MOST_FAULTS_SHOWN} more faults."]
    if faults:
        raise InputError("\n".join(faults))


def require_no_callback(plant: Flowsheet) -> None:
    """Raise if an equation calls back into Python, which the kernels and the actors cannot do."""
    require_flowsheet(plant)
    places = {f"The unit {name}": _expressions(unit) for name, unit in plant._units.items()}
    places |= {f"Sensor {tag}": [reading] for tag, reading in plant._readings.items()}
    if callbacks_in([expression for expressions in places.values() for expression in expressions]):
        place, names = next((place, names) for place, own in places.items() if (names := callbacks_in(own)))
        raise InputError(
            f"{place} calls {names[0]}, a casadi.Callback. Models run as compiled code, which cannot call Python. "
            "Write it with CasADi's functions, or tabulate it with casadi.interpolant."
        )


def require_index_one(
    residuals: ca.SX, unknowns: ca.SX, equations: Sequence[str], names: Sequence[str]
) -> None:
    """Raise unless each algebraic variable can be paired with an equation in which it appears."""
    if not names:
        return
    partner = maximum_bipartite_matching(dependence(residuals, unknowns), perm_type="column")
    if (partner < 0).any():
        spare = [equations[row] for row in np.flatnonzero(partner < 0).tolist()]
        loose = [names[column] for column in np.setdiff1d(np.arange(len(names)), partner)]
        raise InputError(
            f"The DAE is of index higher than 1: no equation determines {', '.join(loose)}, and "
            f"{', '.join(spare)} holds no algebraic variable left to solve for. "
            "Differentiate that equation, or make one of its states an algebraic variable."
        )


def _port_faults(plant: Flowsheet) -> list[str]:
    used = set(plant._sources.values())
    free = {name: set(v) for u in plant._units.values() for name, v in u._outlets.items() if name not in used}
    faults = []
    for unit in plant._units.values():
        for inlet, variables in unit._inlets.items():
            if inlet not in plant._sources:
                fitting = [name for name, carried in free.items() if carried == set(variables)]
                hint = f" Free outlets with the same variables: {', '.join(fitting[:5])}." if fitting else ""
                faults.append(f"{inlet} is not connected.{hint}")
    return faults


def _input_faults(plant: Flowsheet) -> list[str]:
    driven = {target: tag.tag for tag in plant._inputs.values() for target in tag.targets}
    return [
        f"The input {name} has no tag. Add plant.input('TAG', {name!r}), or declare it as a parameter."
        for name, variable in plant._variables().items()
        if variable.kind == "input" and name not in driven
    ] + [f"{name} cannot be tracked: {driven[name]} drives it." for name in plant._tracked if name in driven]


def _sensor_faults(plant: Flowsheet) -> list[str]:
    faults = []
    for tag, reading in plant._readings.items():
        symbols = symbols_in([reading])
        if not symbols:
            faults.append(f"Sensor {tag} measures a constant. Use CasADi's functions, not those of `math`.")
        for name, symbol in symbols:
            if not _declares(plant._units.get(name.split(".")[0]), name, symbol):
                faults.append(
                    f"Sensor {tag} uses the symbol {name}, which no unit of the flowsheet declares."
                )
    return faults


def _equation_faults(unit: Unit) -> list[str]:
    law = "update" if unit._period else "derivative"
    faults = [f"{name} has no {law}." for name in unit._state_names.values() if name not in unit._dynamics]
    unknowns = [name for name, variable in unit._variables.items() if variable.kind == "algebraic"]
    if len(unknowns) != len(unit._residuals):
        amount = "few" if len(unknowns) > len(unit._residuals) else "many"
        faults.append(
            f"{unit.name} has too {amount} equations: {len(unit._residuals)} for {len(unknowns)} "
            f"algebraic variables ({', '.join(unknowns) or 'none declared'})."
        )
    for name, symbol in symbols_in(_expressions(unit)):
        if not _declares(unit, name, symbol):
            faults.append(
                f"{unit.name} uses the symbol {name}, which it does not declare. "
                "Declare it in the unit, or bring it in through an inlet."
            )
    return faults


def _expressions(unit: Unit) -> list[ca.SX]:
    return [*unit._dynamics.values(), *unit._residuals, *unit._expressions.values()]


def _declares(unit: Unit | None, name: str, symbol: ca.SX) -> bool:
    return unit is not None and name in unit._expressions and ca.is_equal(unit._expressions[name], symbol)
