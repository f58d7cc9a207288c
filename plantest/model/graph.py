"""Rebuild a CasADi function operation by operation, with some operations changed."""

from collections.abc import Callable
from itertools import islice
from typing import Any

import casadi as ca

from plantest.model.symbols import stack

# From an operation's place, its code and its arguments to its new result, or to None if it stays as it is.
Rule = Callable[[int, int, list[ca.SX]], ca.SX | None]


def operations_of(function: ca.Function) -> list[int]:
    """The code of each of a function's operations, such as `ca.OP_SQRT`."""
    return list(map(function.instruction_id, range(function.n_instructions())))


def applied(operation: int, arguments: list[ca.SX]) -> ca.SX:
    """The result of an arithmetic operation."""
    return (ca.SX.binary if len(arguments) == 2 else ca.SX.unary)(operation, *arguments)


def rebuilt(function: ca.Function, operations: list[int], point: ca.SX, rule: Rule) -> list[ca.SX]:
    """The results of a function of one vector at `point`. Lookup tables and other calls are kept whole."""
    work: dict[int, ca.SX] = {}
    entries = ca.vertsplit(point)
    nodes: Any = function.instructions_sx() if ca.OP_CALL in operations else None
    columns = [[ca.SX(0)] * function.nnz_out(k) for k in range(function.n_out())]
    for k, operation in enumerate(operations):
        sources, targets = function.instruction_input(k), function.instruction_output(k)
        if operation == ca.OP_OUTPUT:
            columns[targets[0]][targets[1]] = work[sources[0]]
        elif operation == ca.OP_INPUT:
            work[targets[0]] = entries[sources[1]]
        elif operation == ca.OP_CONST:
            work[targets[0]] = ca.SX(function.instruction_constant(k))
        elif operation == ca.OP_CALL:
            results = _called(nodes[k].which_function(), [work[source] for source in sources])
            work.update(zip(targets, results, strict=True))
        else:
            arguments = [work[source] for source in sources]
            changed = rule(k, operation, arguments)
            work[targets[0]] = applied(operation, arguments) if changed is None else changed
    return [stack(column) for column in columns]


def _called(function: ca.Function, numbers: list[ca.SX]) -> list[ca.SX]:
    """A call with the entries of all arguments in one list, and those of all results in another."""
    rest = iter(numbers)
    shapes = map(function.sparsity_in, range(function.n_in()))
    arguments = [ca.SX(shape, stack(list(islice(rest, shape.nnz())))) for shape in shapes]
    return [result.nz[k] for result in function.call(arguments, False, True) for k in range(result.nnz())]
