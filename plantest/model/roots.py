"""Roots whose argument can be exactly zero, as in sqrt(fmax(head, 0))."""

import casadi as ca

from plantest.model.symbols import stack

ROOTS = {ca.OP_SQRT, ca.OP_POW, ca.OP_CONSTPOW}  # whole powers are products by now
NEARLY_ZERO = 1e-100


def level_at_zero(function: ca.Function) -> ca.Function:
    """A function of one vector, with each root given a slope of zero where its argument is zero.

    The chain rule would give zero times infinity there, all through the range in which a valve is shut.
    """
    operations = list(map(function.instruction_id, range(function.n_instructions())))
    if ROOTS.isdisjoint(operations) or ca.OP_CALL in operations:
        return function
    point = function.sx_in(0)
    work: dict[int, ca.SX] = {}
    entries, columns = (
        ca.vertsplit(point),
        [[ca.SX(0)] * function.nnz_out(k) for k in range(function.n_out())],
    )
    for k, operation in enumerate(operations):
        sources, targets = function.instruction_input(k), function.instruction_output(k)
        if operation == ca.OP_OUTPUT:
            columns[targets[0]][targets[1]] = work[sources[0]]
        elif operation == ca.OP_INPUT:
            work[targets[0]] = entries[sources[1]]
        elif operation == ca.OP_CONST:
            work[targets[0]] = ca.SX(function.instruction_constant(k))
        else:
            first, *second = (work[source] for source in sources)
            if operation in ROOTS:
                steep = ca.logic_and(first == 0, second[0] < 1) if second else first == 0
                first = ca.if_else(steep, 0, first) + NEARLY_ZERO
            work[targets[0]] = (
                ca.SX.binary(operation, first, *second) if second else ca.SX.unary(operation, first)
            )
    return ca.Function(function.name(), [point], [stack(column) for column in columns])
