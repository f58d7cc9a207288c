"""Small questions about CasADi expressions."""

from collections.abc import Sequence

import casadi as ca
import numpy as np
from scipy.sparse import csr_array


def stack(expressions: Sequence[ca.SX]) -> ca.SX:
    """A column of the expressions, which may be none."""
    return ca.vcat([ca.SX(0, 1), *expressions])


def symbols_in(expressions: Sequence[ca.SX]) -> list[tuple[str, ca.SX]]:
    """The name and symbol of everything that the expressions depend on."""
    return [(symbol.name(), symbol) for symbol in ca.symvar(stack(expressions))]


def callbacks_in(expressions: Sequence[ca.SX]) -> list[str]:
    """The names of the `casadi.Callback`s that the expressions call, however deeply."""
    return [f.name() for f in _called(expressions) if f.class_name() == "CallbackInternal"]


def substituted(columns: list[ca.SX], symbols: list[ca.SX], definitions: list[ca.SX]) -> list[ca.SX]:
    """The columns with each symbol's definition in its place. A definition may use the symbols before its own."""
    if not _called([*definitions, *columns]):
        return ca.substitute_inplace(symbols, definitions, columns, False)[1]
    # That is faster, but where it meets a call, such as of a lookup table, it gives another value or crashes.
    uses, resolved = dependence(stack(definitions), stack(symbols)), list[ca.SX]()
    for row, definition in enumerate(definitions):
        earlier = uses.indices[uses.indptr[row] : uses.indptr[row + 1]]
        resolved += ca.substitute([definition], [symbols[k] for k in earlier], [resolved[k] for k in earlier])
    return ca.substitute(columns, symbols, resolved)


def dependence(expressions: ca.SX, symbols: ca.SX) -> csr_array:
    """A matrix with a one wherever an expression (row) depends on a symbol (column)."""
    rows, columns = np.array(ca.jacobian_sparsity(expressions, symbols).get_triplet(), dtype=np.int32)
    return csr_array((np.ones(len(rows)), (rows, columns)), shape=(expressions.numel(), symbols.numel()))


def _called(expressions: Sequence[ca.SX]) -> list[ca.Function]:
    column = stack([ca.vec(expression) for expression in expressions])
    return ca.Function("all", [], [column], {"allow_free": True}).find_functions()
