"""Where a plant starts: its steady state, or consistent algebraic values at its initial state."""

import warnings
from contextlib import suppress
from dataclasses import replace
from itertools import product

import casadi as ca
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from plantest.arrays import Array, Indices
from plantest.errors import InputError, PlantestWarning, listed
from plantest.model.assembly import assemble
from plantest.model.flowsheet import Flowsheet
from plantest.model.switches import has_comparisons
from plantest.model.system import Equations, System
from plantest.model.validation import require_no_callback
from plantest.model.variables import Variable
from plantest.numerics.compiled import part_of
from plantest.numerics.flow import Flow
from plantest.numerics.resting import STILL, rest_from, sizes_at, switches_between, touched

TOLERANCE = 1e-9  # of the last Newton step, relative
RESIDUE = 1e-11  # of a guess: the search cannot tell less than this from zero
ITERATIONS = 400
LONGEST_STEP = 1e13  # of pseudo time, in time constants of the fastest state
LITTLE = 0.01  # of a parameter's sd
UNDEFINED = (
    "Look for a division by zero, a root or logarithm of a negative number, "
    "or a function of `math` in place of CasADi's."
)


def steady_state(plant: Flowsheet) -> pd.Series:
    """The states and algebraic variables, by name, at which the plant rests under its nominal inputs.

    The search starts from the declared initial values, and keeps whatever the plant conserves.
    """
    system = assemble(plant)
    point, flow = _rest(system, _Search(system, moving=True))
    _warn_of_undefined(system, point)
    if flow and flow.switches:
        jumping = np.flatnonzero(flow.switches.jumps["reported"] @ touched(flow, point))
        if names := [system.variables[len(system.states) + k].name for k in jumping]:
            message = (
                f"The plant rests on a switch, at which {listed(names)} can jump. One side's value is given."
            )
            warnings.warn(message, PlantestWarning, stacklevel=2)
    reported = Equations._fields.index("reported") - 1
    values = np.concatenate([point[: len(system.states)], system.function(point)[reported].nonzeros()])
    return pd.Series(values, index=[variable.name for variable in system.variables], name="steady state")


def started(plant: Flowsheet) -> tuple[Flowsheet, System]:
    """A copy of the plant, and its system, whose initial values are those that a run begins with."""
    require_no_callback(plant)
    system = assemble(plant)
    point, widening = system.point(), np.zeros(len(system.states))
    if plant.start == "steady":
        search = _Search(system, moving=True)
        point, flow = _rest(system, search)
        widening = _spread_at_rest(flow, point) if flow else search.spread_by_parameters(point)
    for k, state in enumerate(system.states):
        point[k] = plant._pinned.get(state.name, point[k])
    if system.algebraics:
        point = _Search(system, moving=False).solve(point)
    rates, *_, streams = (np.array(column.nonzeros()) for column in system.function(point))
    _require_finite(rates, [f"The derivative of {state.name}" for state in system.states])
    _warn_of_undefined(system, point)
    states = tuple(
        _found(replace(state, sd=float(np.hypot(state.sd, extra))), float(value))
        for state, value, extra in zip(system.states, point, widening, strict=False)
    )
    values = point[system.algebraic_slice]
    algebraics = tuple(_found(v, float(z)) for v, z in zip(system.algebraics, values, strict=True))
    plant = plant.copy()
    plant.start = "initial"
    plant._streams = dict(zip(system.outlets, streams.tolist(), strict=True))
    plant._changed |= {v.name: v for v in states + algebraics if v.name not in plant._streams}
    return plant, replace(system, states=states, algebraics=algebraics)


def _rest(system: System, search: "_Search") -> tuple[Array, Flow | None]:
    """The steady state; and the flow, if its motion had to be followed.

    The search knows nothing of switches. It cannot end on one, and it may step far past one that stops the plant.
    """
    start = system.point()
    try:
        found = search.solve(start)
    except InputError:
        if not has_comparisons(system) or not (flow := Flow(system)).held:
            raise
        return rest_from(flow, search.consistent(start)), flow
    start = search.consistent(start) if has_comparisons(system) else start
    if switches_between(system, start, found) and (flow := Flow(system)).held:
        with suppress(InputError):  # what was found is a steady state, if one that the plant does not come to
            point = rest_from(flow, start)
            apart = np.abs(point - found)[: flow.size] > 100 * STILL * sizes_at(flow, found)
            if apart.any() or touched(flow, point).any():
                return point, flow
    return found, None


def _spread_at_rest(flow: Flow, point: Array) -> Array:
    """As `_Search.spread_by_parameters`, by moving each parameter a little both ways."""
    states = flow.system.states
    own = np.array([state.kind == "state" for state in states])
    variance = np.zeros(len(states))
    for k, sign in product(np.flatnonzero(~own), (-1, 1)):
        moved = point.copy()
        moved[k] += sign * LITTLE * states[k].sd
        with suppress(InputError):
            variance += own * ((rest_from(flow, moved) - point)[: len(states)] / LITTLE) ** 2 / 2
    return np.sqrt(variance)


def _found(variable: Variable, value: float) -> Variable:
    """The variable at the value that was solved for. A zero leaves a residue, which says nothing of its size."""
    guessed = _guessed_size(variable)
    vanished = value != variable.value and max(abs(value), variable.sd) < RESIDUE * guessed
    return replace(variable, value=value, scale=guessed if vanished else variable.scale)


def _guessed_size(variable: Variable) -> float:
    return max(abs(variable.value), variable.scale) or 1.0


def _warn_of_undefined(system: System, point: Array) -> None:
    """Only a warning, because a ratio may well be 0/0 at the start and of use later."""
    *_, readings, reported, _ = system.function(point)
    names = [v.name for v in system.algebraics + system.outputs] + [sensor.tag for sensor in system.sensors]
    for k in np.flatnonzero(~np.isfinite(reported.nonzeros() + readings.nonzeros()))[:1]:
        hint = " An algebraic variable needs bounds if its equation has a root that makes no sense."
        warnings.warn(
            f"{names[k]} is not a finite number at the start. {UNDEFINED}{hint if system.algebraics else ''}",
            PlantestWarning,
            stacklevel=3,
        )


def _require_finite(values: Array, names: list[str]) -> None:
    for k in np.flatnonzero(~np.isfinite(values))[:1]:
        raise InputError(f"{names[k]} is not a finite number at the start. {UNDEFINED}")


class _Search:
    """Pseudo-transient continuation (Kelley and Keyes): implicit Euler steps that grow into Newton's method.

    Unlike Newton's method alone it takes a singular Jacobian, such as that of a hold-up that stays put.
    """

    def __init__(self, system: System, moving: bool) -> None:
        self._system, self._moving = system, moving
        equations = system.equations()
        states = [k for k, state in enumerate(system.states) if moving and state.kind == "state"]
        algebraic = system.algebraic_slice
        self._where: Indices = np.array([*states, *range(algebraic.start, algebraic.stop)], dtype=np.int64)
        self._variables = [system.states[k] for k in states] + list(system.algebraics)
        self._mass = (np.arange(len(self._where)) < len(states)).astype(float)
        change = equations.rates + equations.updates - part_of(equations.point, slice(0, len(system.states)))
        if not any(state.period for state in system.states):
            change = equations.rates
        residual = ca.vertcat(part_of(change, slice(0, len(states))), equations.residuals)
        self._function = ca.Function(
            "rest", [equations.point], [residual, ca.jacobian(residual, equations.point)]
        )
        self._lower = np.array([variable.lower for variable in self._variables])
        self._upper = np.array([variable.upper for variable in self._variables])
        self._typical = np.array([_guessed_size(variable) for variable in self._variables])

    @np.errstate(all="ignore")
    def solve(self, point: Array) -> Array:
        """The point with the unknowns solved for."""
        if not len(self._where):
            return point
        settling = _Search(self._system, moving=False) if self._moving and self._system.algebraics else None
        if settling:
            point = settling.solve(point)
        residual, jacobian = self._at(point)
        _require_finite(residual, self._labels())
        self._fastest = np.abs(jacobian[:, self._where].diagonal() * self._mass).max() or 1.0
        length, damping, size = 1.0, 1.0, np.full(len(self._where), np.inf)
        for _ in range(ITERATIONS):
            scale = np.abs(point[self._where]) + 1e-3 * self._typical
            try:
                solver = self._factor(jacobian, length)
            except InputError:
                if np.isinf(size).all():
                    raise
                break
            step = solver.solve(residual)
            size = np.abs(step) / scale
            trial = self._moved(point, damping * step)
            if size.max() < TOLERANCE and (length >= LONGEST_STEP or not self._moving):
                return trial
            trial_residual, trial_jacobian = self._at(trial)
            # What a second iteration would change tells how far from linear the step was.
            taken = (trial - point)[self._where]
            defect = solver.solve(trial_residual - self._mass * taken * self._fastest / length)
            defect -= self._mass * (damping * step - taken)  # a state held at a bound must not stop the rest
            contraction = np.max(np.abs(defect) / (scale + np.abs(taken))) / (size.max() + TOLERANCE)
            if contraction < 1 - damping / 2 and np.isfinite(trial_jacobian.data).all():
                point, residual, jacobian = trial, trial_residual, trial_jacobian
                length, damping = min(length * (10 if contraction < 0.1 else 2), LONGEST_STEP), 1.0
            elif self._moving and length > 1e-3:
                length /= 4
            elif settling and np.isfinite(trial_residual).all():
                # No step is short enough where an algebraic variable jumps, as when a flash gets its first feed.
                point, length = settling.solve(trial), 1.0
                residual, jacobian = self._at(point)
            else:
                damping /= 2
        worst = int(np.argmax(np.nan_to_num(size, nan=np.inf)))
        goal = "steady state" if self._moving else "consistent algebraic values"
        raise InputError(
            f"No {goal} found: {self._variables[worst].name} does not settle, and was last at "
            f"{point[self._where[worst]]:.6g}. Check its equation and bounds, or give a nearer guess."
        )

    def consistent(self, point: Array) -> Array:
        """The point with the algebraic variables alone solved for."""
        return _Search(self._system, moving=False).solve(point) if self._system.algebraics else point

    def spread_by_parameters(self, point: Array) -> Array:
        """The sd of each state's steady value that follows from the sds of the tracked parameters."""
        variance = np.zeros(len(point))
        tracked = [(k, state) for k, state in enumerate(self._system.states) if state.kind == "parameter"]
        if tracked and len(self._where):
            _, jacobian = self._at(point)
            solver = self._factor(jacobian, LONGEST_STEP**0.5)
            for k, parameter in tracked:
                variance[self._where] += (parameter.sd * solver.solve(jacobian[:, [k]].toarray()[:, 0])) ** 2
        return np.sqrt(variance[: len(self._system.states)])

    def _at(self, point: Array) -> tuple[Array, sparse.csc_array]:
        residual, jacobian = self._function(point)
        return residual.full().ravel(), sparse.csc_array(jacobian.sparse())

    def _factor(self, jacobian: sparse.csc_array, length: float) -> SuperLU:
        matrix = sparse.diags_array(self._mass * self._fastest / length) - jacobian[:, self._where]
        try:
            return splu(sparse.csc_array(matrix))
        except RuntimeError:
            names = ", ".join(
                variable.name for variable in self._system.algebraics[:8] or self._variables[:8]
            )
            raise InputError(
                f"The equations for {names} are singular at the start. Either they repeat each other, the "
                "DAE is of index higher than 1, or a guess lies where a derivative is zero or infinite."
            ) from None

    def _moved(self, point: Array, step: Array) -> Array:
        """The point after a step that stops short of the bounds."""
        here, moved = point[self._where], point.copy()
        moved[self._where] += np.clip(step, 0.9 * (self._lower - here), 0.9 * (self._upper - here))
        return moved

    def _labels(self) -> list[str]:
        return [
            f"The derivative of {variable.name}"
            if variable.kind == "state"
            else f"An equation of {variable.owner}"
            for variable in self._variables
        ]
