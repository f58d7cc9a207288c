"""Roots whose argument can be exactly zero, as in sqrt(fmax(head, 0))."""

import casadi as ca

from plantest.model.graph import applied, operations_of, rebuilt

ROOTS = {ca.OP_SQRT, ca.OP_POW, ca.OP_CONSTPOW}  # whole powers are products by now
NEARLY_ZERO = 1e-100


def level_at_zero(function: ca.Function) -> ca.Function:
    """A function of one vector, with each root given a slope of zero where its argument is zero.

    The chain rule would give zero times infinity there, all through the range in which a valve is shut.
    """
    operations, point = operations_of(function), function.sx_in(0)
    if ROOTS.isdisjoint(operations):
        return function
    return ca.Function(function.name(), [point], rebuilt(function, operations, point, _guarded))


def _guarded(place: int, operation: int, arguments: list[ca.SX]) -> ca.SX | None:
    if operation not in ROOTS:
        return None
    first, *second = arguments
    steep = ca.logic_and(first == 0, second[0] < 1) if second else first == 0
    return applied(operation, [ca.if_else(steep, 0, first) + NEARLY_ZERO, *second])
