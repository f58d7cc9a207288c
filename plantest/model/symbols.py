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
    column = stack([ca.vec(expression) for expression in expressions])
    called = ca.Function("all", [], [column], {"allow_free": True}).find_functions()
    return [function.name() for function in called if function.class_name() == "CallbackInternal"]


def dependence(expressions: ca.SX, symbols: ca.SX) -> csr_array:
    """A matrix with a one wherever an expression (row) depends on a symbol (column)."""
    rows, columns = np.array(ca.jacobian_sparsity(expressions, symbols).get_triplet(), dtype=np.int32)
    return csr_array((np.ones(len(rows)), (rows, columns)), shape=(expressions.numel(), symbols.numel()))
