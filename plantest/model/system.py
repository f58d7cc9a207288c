"""Units of a flowsheet, flattened into one set of equations."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from plantest.arrays import Array
from plantest.model.variables import Input, Sensor, Variable


class Equations(NamedTuple):
    """A system's equations as columns of expressions of one symbol vector, its point."""

    point: ca.SX
    rates: ca.SX  # dx/dt; zero for tracked parameters and discrete-time states
    updates: ca.SX  # x at the end of a period; x itself for the others
    residuals: ca.SX  # zero when the algebraic variables are consistent
    readings: ca.SX
    reported: ca.SX  # the algebraic variables, then the outputs
    outlets: ca.SX


@dataclass(frozen=True, eq=False)
class System:
    """The whole plant or a part of it. Unlike a flowsheet it holds no symbols, so it can be pickled.

    Every equation is a function of one vector, the point: states, inlets, inputs, algebraic variables
    and parameters, in that order. `states` ends with the tracked parameters. `inlets` and `outlets` are
    the variables of streams from and to units that are not in the system.
    """

    states: tuple[Variable, ...]
    inlets: tuple[Variable, ...]
    inputs: tuple[Input, ...]
    nominal_inputs: tuple[float, ...]
    algebraics: tuple[Variable, ...]
    parameters: tuple[Variable, ...]
    sensors: tuple[Sensor, ...]
    outputs: tuple[Variable, ...]
    outlets: tuple[str, ...]
    function: ca.Function

    @cached_property
    def variables(self) -> tuple[Variable, ...]:
        """Everything that is estimated: states, tracked parameters, algebraic variables and outputs."""
        return self.states + self.algebraics + self.outputs

    @cached_property
    def input_slice(self) -> slice:
        """Where the inputs lie in a point. The states and inlets come before them."""
        start = len(self.states) + len(self.inlets)
        return slice(start, start + len(self.inputs))

    @cached_property
    def algebraic_slice(self) -> slice:
        """Where the algebraic variables lie in a point. The parameters come after them."""
        return slice(self.input_slice.stop, self.input_slice.stop + len(self.algebraics))

    def point(self) -> Array:
        """The point at the start: initial states, nominal inputs, and guesses for algebraic variables."""
        return np.array(
            [variable.value for variable in self.states + self.inlets]
            + list(self.nominal_inputs)
            + [variable.value for variable in self.algebraics + self.parameters]
        )

    def equations(self) -> Equations:
        """The equations in fresh symbols."""
        point = ca.SX.sym("point", self.function.size1_in(0))
        return Equations(point, *(ca.densify(column) for column in self.function.call([point])))
