"""Evaluate a CasADi function of one vector once or twice, which is not worth compiling it for."""

from collections.abc import Callable

import casadi as ca
import numpy as np

from plantest.arrays import Array
from plantest.model.memo import per_function
from plantest.model.system import System


class Evaluator:
    """Gives the nonzeros of all results in one array, at a small share of a plain call's cost. Threads share it."""

    def __init__(self, function: ca.Function) -> None:
        self._function = ca.Function(function)  # another object, so that this does not keep the first alive
        self.ends = np.cumsum([function.nnz_out(k) for k in range(function.n_out())])
        self._idle: list[tuple[ca.FunctionBuffer, Callable[[], None], Array, Array]] = []

    def __call__(self, point: Array) -> Array:
        """The results at a point."""
        try:
            buffer, call, argument, results = self._idle.pop()
        except IndexError:
            (buffer, call), argument, results = (
                self._function.buffer(),
                np.empty(len(point)),
                np.empty(self.ends[-1]),
            )
            buffer.set_arg(0, argument.data)  # type: ignore[call-arg]
            for k, result in enumerate(np.split(results, self.ends[:-1])):
                if len(result):
                    buffer.set_res(k, result.data)  # type: ignore[call-arg]
        argument[:] = point
        call()
        if buffer.ret():
            self._function(point)  # it raises with the reason
        values = results.copy()
        self._idle.append((buffer, call, argument, results))
        return values


@per_function
def evaluator_of(system: System) -> Evaluator:
    """That of all a system's equations."""
    return Evaluator(system.function)
