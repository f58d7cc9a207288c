"""Where a plant starts: its steady state, or consistent algebraic values at its initial state."""

import copy
import operator
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import casadi as ca
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from plantest.arrays import Array, Indices
from plantest.errors import InputError, PlantestWarning, listed
from plantest.model.assembly import assemble
from plantest.model.description import describe, with_start
from plantest.model.evaluation import Evaluator, evaluator_of
from plantest.model.flowsheet import Flowsheet
from plantest.model.memo import Memo, per_function
from plantest.model.switches import has_comparisons
from plantest.model.system import Equations, System
from plantest.model.variables import Variable
from plantest.numerics.compiled import part_of
from plantest.numerics.flow import Flow
from plantest.numerics.resting import STILL, rest_from, sizes_at, switches_between, touched

TOLERANCE = 1e-9  # of the last Newton step, relative
RESIDUE = 1e-11  # of a guess: the search cannot tell less than this from zero
ITERATIONS = 400
LONGEST_STEP = 1e13  # of pseudo time, in time constants of the fastest state
KEPT_STARTS = 8
LITTLE = 0.01  # of a parameter's sd
UNDEFINED = (
    "Look for a division by zero, a root or logarithm of a negative number, "
    "or a function of `math` in place of CasADi's."
)
_has_comparisons = per_function(has_comparisons)


def steady_state(plant: Flowsheet) -> pd.Series:
    """The states and algebraic variables, by name, at which the plant rests under its nominal inputs.

    The search starts from the declared initial values, and keeps whatever the plant conserves.
    """
    system = assemble(plant)
    point, flow = _rest(system, _Search(system, moving=True))
    _warn_of_undefined(system, evaluator_of(system)(point))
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
    system, pinned = assemble(plant, callbacks=False), describe(plant).pinned
    point, widening = system.point().astype(float), [0.0] * len(system.states)
    if plant.start == "steady" or system.algebraics:
        solved = system.states + system.algebraics
        numbers = np.array(
            [(v.sd, v.lower, v.upper, v.scale, pinned.get(v.name, np.nan)) for v in solved], float
        )
        key = plant.start, point.tobytes(), numbers.tobytes(), system.inputs
        point, widening = _starts(system).get(key, lambda: _start(system, plant.start == "steady", pinned))
    values, start = evaluator_of(system)(point), point.tolist()
    if not np.isfinite(values).all():
        _require_finite(values[: len(system.states)], [f"The derivative of {v.name}" for v in system.states])
        _warn_of_undefined(system, values)
    states = tuple(map(_found, system.states, start, widening))
    algebraics = tuple(map(_found, system.algebraics, start[system.algebraic_slice]))
    streams = dict(zip(system.outlets, values[len(values) - len(system.outlets) :].tolist(), strict=True))
    plant = with_start(plant, states + algebraics, streams)
    if not all(map(operator.is_, states + algebraics, system.states + system.algebraics)):
        system = replace(system, states=states, algebraics=algebraics)
    return plant, system


@per_function
def _starts(system: System) -> Memo[tuple[Array, list[float]]]:
    """What `_start` gave, by all the numbers that bear on it. Noise levels and data do not."""
    return Memo(KEPT_STARTS)


def _start(system: System, steady: bool, pinned: Mapping[str, float]) -> tuple[Array, list[float]]:
    """The point at the start, and what the tracked parameters add to each state's sd."""
    point, widening = system.point().astype(float), np.zeros(len(system.states))
    if steady:
        search = _Search(system, moving=True)
        point, flow = _rest(system, search)
        widening = _spread_at_rest(flow, point) if flow else search.spread_by_parameters(point)
    for k, state in enumerate(system.states):
        point[k] = pinned.get(state.name, point[k])
    return _Search(system, moving=False).solve(point) if system.algebraics else point, widening.tolist()


def _rest(system: System, search: "_Search") -> tuple[Array, Flow | None]:
    """The steady state; and the flow, if its motion had to be followed.

    The search knows nothing of switches. It cannot end on one, and it may step far past one that stops the plant.
    """
    start = system.point()
    try:
        found = search.solve(start)
    except InputError:
        if not _has_comparisons(system) or not (flow := Flow(system)).held:
            raise
        return rest_from(flow, search.consistent(start)), flow
    start = search.consistent(start) if _has_comparisons(system) else start
    if _has_comparisons(system) and switches_between(system, start, found) and (flow := Flow(system)).held:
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


def _found(variable: Variable, value: float, widening: float = 0.0) -> Variable:
    """The variable at the value that was solved for. A zero leaves a residue, which says nothing of its size."""
    if (value, widening) == (variable.value, 0.0) and type(variable.value) is type(variable.sd) is float:
        return variable
    sd = float(np.hypot(variable.sd, widening))
    guessed = _guessed_size(variable)
    vanished = value != variable.value and max(abs(value), sd) < RESIDUE * guessed
    return replace(variable, value=value, sd=sd, scale=guessed if vanished else variable.scale)


def _guessed_size(variable: Variable) -> float:
    return max(abs(variable.value), variable.scale) or 1.0


def _warn_of_undefined(system: System, values: Array) -> None:
    """Only a warning, because a ratio may well be 0/0 at the start and of use later."""
    *_, readings, reported, _ = np.split(values, evaluator_of(system).ends[:-1])
    names = [v.name for v in system.algebraics + system.outputs] + [sensor.tag for sensor in system.sensors]
    for k in np.flatnonzero(~np.isfinite(np.append(reported, readings)))[:1]:
        hint = " An algebraic variable needs bounds if its equation has a root that makes no sense."
        warnings.warn(
            f"{names[k]} is not a finite number at the start. {UNDEFINED}{hint if system.algebraics else ''}",
            PlantestWarning,
            stacklevel=3,
        )


def _require_finite(values: Array, names: list[str]) -> None:
    for k in np.flatnonzero(~np.isfinite(values))[:1]:
        raise InputError(f"{names[k]} is not a finite number at the start. {UNDEFINED}")


class _Residual(NamedTuple):
    """The `function` whose zero is sought, with its Jacobian by the whole point, and `where` the unknowns are.

    `slopes` and `square` hold the places of that Jacobian's entries, from 1 up: for each entry of the point, and
    for the unknowns alone. The latter has its whole `diagonal`, with -1 where there is no entry.
    """

    function: Evaluator
    where: Indices
    slopes: sparse.csc_array
    square: sparse.csc_array
    diagonal: Indices


@per_function
def _residual(system: System, moving: bool) -> _Residual:
    equations, algebraic = system.equations(), system.algebraic_slice
    states = [k for k, state in enumerate(system.states) if moving and state.kind == "state"]
    where = np.array([*states, *range(algebraic.start, algebraic.stop)], dtype=np.int64)
    change = equations.rates + equations.updates - part_of(equations.point, slice(0, len(system.states)))
    if not any(state.period for state in system.states):
        change = equations.rates
    residual = ca.densify(ca.vertcat(part_of(change, slice(0, len(states))), equations.residuals))
    jacobian = ca.jacobian(residual, equations.point)
    pattern, places = jacobian.sparsity(), np.arange(1, jacobian.nnz() + 1)
    slopes = sparse.csc_array((places, pattern.row(), pattern.colind()), jacobian.shape)
    square = slopes[:, where]
    square = sparse.csc_array(square - sparse.diags_array(square.diagonal() == 0, dtype=np.int64))
    square.sort_indices()
    diagonal = np.flatnonzero(square.indices == np.repeat(np.arange(len(where)), np.diff(square.indptr)))
    return _Residual(
        Evaluator(ca.Function("rest", [equations.point], [residual, jacobian])),
        where,
        slopes,
        square,
        diagonal,
    )


class _Search:
    """Pseudo-transient continuation (Kelley and Keyes): implicit Euler steps that grow into Newton's method.

    Unlike Newton's method alone it takes a singular Jacobian, such as that of a hold-up that stays put.
    """

    def __init__(self, system: System, moving: bool) -> None:
        self._system, self._moving = system, moving
        self._residual = _residual(system, moving)
        self._where, states = self._residual.where, len(self._residual.where) - len(system.algebraics)
        self._variables = [*system.states[:states], *system.algebraics]
        self._mass = (np.arange(len(self._where)) < states).astype(float)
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
        self._fastest = (
            np.abs(jacobian[self._residual.square.data[self._residual.diagonal]] * self._mass).max() or 1.0
        )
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
            if contraction < 1 - damping / 2 and np.isfinite(trial_jacobian).all():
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
                slopes = jacobian[self._residual.slopes[:, [k]].toarray()[:, 0]]
                variance[self._where] += (parameter.sd * solver.solve(slopes)) ** 2
        return np.sqrt(variance[: len(self._system.states)])

    def _at(self, point: Array) -> tuple[Array, Array]:
        """The residual; and its Jacobian's entries by their places, between two zeros."""
        size = len(self._where)
        values = self._residual.function(point)
        return values[:size], np.concatenate([[0.0], values[size:], [0.0]])

    def _factor(self, jacobian: Array, length: float) -> SuperLU:
        matrix = copy.copy(self._residual.square)
        matrix.data = -jacobian[matrix.data]
        matrix.data[self._residual.diagonal] += self._mass * self._fastest / length
        try:
            return splu(matrix)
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
