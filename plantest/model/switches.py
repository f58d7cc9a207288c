"""The comparisons, signs and roundings in a system's equations, and the same equations with them held fast.

Each has a surface g, a function of the point. Its level is floor(g). A plain switch has the two levels -1 and 0,
and changes where g is zero. A staircase, such as `floor` or `fmod`, changes at every whole number.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import casadi as ca
import numpy as np

from plantest.arrays import Array
from plantest.model.graph import applied, operations_of, rebuilt
from plantest.model.symbols import dependence, stack
from plantest.model.system import Equations, System

PLAIN = {ca.OP_LT, ca.OP_LE, ca.OP_SIGN, ca.OP_COPYSIGN}
STAIRCASES = {ca.OP_FLOOR, ca.OP_CEIL, ca.OP_FMOD, ca.OP_REMAINDER}
FREE = 0.5  # in place of a level: the switch is not held, and follows its surface
SAMPLES = 24  # the points at which two surfaces must agree to be one


@dataclass(eq=False)
class Switch:
    """All operations that change on one surface, by their places. Those marked True see it the other way round."""

    staircase: bool
    flipped: dict[int, bool] = field(default_factory=dict)


def has_comparisons(system: System) -> bool:
    """Whether any operation could be a switch."""
    return not (PLAIN | STAIRCASES).isdisjoint(operations_of(system.function))


def find_switches(system: System) -> list[Switch]:
    """The switches that can change between two rows, or whose side is uncertain."""
    if not has_comparisons(system):
        return []
    operations = operations_of(system.function)
    point, found = ca.SX.sym("point", system.function.size1_in(0)), dict[int, ca.SX]()

    def note(place: int, operation: int, arguments: list[ca.SX]) -> None:
        if operation in PLAIN or operation in STAIRCASES:
            found[place] = _surface(operation, arguments)

    rebuilt(system.function, operations, point, note)
    surfaces = stack(list(found.values()))
    moving = np.arange(point.numel()) < system.algebraic_slice.stop
    moving[system.input_slice] = [tag.interpolate for tag in system.inputs]
    # A comparison of other comparisons has no slope. It follows them, and is no switch of its own.
    slopes = ca.sparsify(ca.jacobian(surfaces, point[np.flatnonzero(moving).tolist(), :]))
    sloped, uses = set(slopes.sparsity().row()), dependence(surfaces, point)
    values = np.array(ca.Function("surfaces", [point], [surfaces])(_scattered(system.point())))
    alike: dict[tuple, list[tuple[Switch, Array]]] = {}
    for row, place in enumerate(found):
        if row in sloped:
            staircase = operations[place] in STAIRCASES
            key = (staircase, *uses.indices[uses.indptr[row] : uses.indptr[row + 1]])
            _join(alike.setdefault(key, []), place, staircase, values[row])
    return [switch for group in alike.values() for switch, _ in group]


def with_fixed_switches(system: System, switches: Sequence[Switch]) -> tuple[Equations, ca.SX, ca.SX]:
    """The equations with each switch's level as a symbol; those symbols; and the surfaces."""
    point, levels = ca.SX.sym("point", system.function.size1_in(0)), ca.SX.sym("level", len(switches))
    owner = {place: k for k, switch in enumerate(switches) for place in switch.flipped}
    surfaces: dict[int, ca.SX] = {}

    def hold(place: int, operation: int, arguments: list[ca.SX]) -> ca.SX | None:
        if place not in owner:
            return None
        k = owner[place]
        surfaces.setdefault(k, _surface(operation, arguments))
        level = -1 - levels[k] if switches[k].flipped[place] else levels[k]
        return ca.if_else(levels[k] == FREE, applied(operation, arguments), _at(level, operation, arguments))

    columns = rebuilt(system.function, operations_of(system.function), point, hold)
    return Equations(point, *columns), levels, stack([surfaces[k] for k in range(len(switches))])


def _surface(operation: int, arguments: list[ca.SX]) -> ca.SX:
    first, last = arguments[0], arguments[-1]
    if operation in (ca.OP_LT, ca.OP_LE):
        return last - first
    if operation in (ca.OP_FMOD, ca.OP_REMAINDER):
        return first / last + (0.5 if operation == ca.OP_REMAINDER else 0.0)
    return last


def _at(level: ca.SX, operation: int, arguments: list[ca.SX]) -> ca.SX:
    """An operation's result on one level."""
    first, last = arguments[0], arguments[-1]
    match operation:
        case ca.OP_SIGN:
            return 2 * level + 1
        case ca.OP_COPYSIGN:
            return (2 * level + 1) * ca.fabs(first)
        case ca.OP_FLOOR:
            return level
        case ca.OP_FMOD:
            return first - last * (level + (level < 0))
        case ca.OP_REMAINDER:
            return first - last * level
    return level + 1


def _scattered(point: Array) -> Array:
    """Points near and far, as columns. The parameters vary too, because a run may change them."""
    random = np.random.default_rng(0)
    width = np.geomspace(0.01, 100.0, SAMPLES) * np.where(point == 0, 1.0, np.abs(point))[:, None]
    return point[:, None] + width * random.standard_normal(width.shape)


def _join(known: list[tuple[Switch, Array]], place: int, staircase: bool, values: Array) -> None:
    """Add an operation to the switch whose surface is a multiple of its own, or else to a new one."""
    for switch, others in known:
        both = np.isfinite(values) & np.isfinite(others) & ((values != 0) | (others != 0))
        with np.errstate(all="ignore"):
            ratio = values[both] / others[both]
        if len(ratio) > 2 and np.isfinite(ratio).all():
            common = np.sign(ratio[0]) if staircase else ratio[0]
            if common and np.allclose(ratio, common, rtol=1e-9, atol=0.0):
                switch.flipped[place] = bool(common < 0)
                return
    known.append((Switch(staircase, {place: False}), values))
