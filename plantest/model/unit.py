"""A process unit: an index-1 DAE, or a difference equation, declared variable by variable."""

import math
from collections.abc import Sequence
from typing import Any

import casadi as ca

from plantest.errors import InputError, suggest
from plantest.model.copying import Symbolic
from plantest.model.ports import Port
from plantest.model.variables import Bounds, Variable, finite, limits, non_negative, plain_name, positive

Expression = ca.SX | float


def scalar(expression: Expression, what: str) -> ca.SX:
    """`expression` as one CasADi SX value; `what` says in the error where it was given."""
    try:
        value = ca.SX(expression)
    except (NotImplementedError, RuntimeError, TypeError):
        raise InputError(
            f"{what} must be a number or a CasADi SX expression, not {type(expression).__name__}."
        ) from None
    if value.shape != (1, 1):
        raise InputError(f"{what} must be a single value, but its shape is {value.shape}.")
    if value.is_constant() and math.isnan(float(value)):
        raise InputError(f"{what} is not a number. On symbols use CasADi's functions, not those of `math`.")
    return ca.densify(value)


class Unit(Symbolic):
    """One piece of equipment. Declare its variables, then write its equations with the symbols returned.

    With a `period` the unit runs in discrete time: give each state an `update` in place of a `derivative`.
    """

    def __init__(self, name: str, *, period: float | None = None) -> None:
        self.name = plain_name(name, "a unit's name")
        self._period = 0.0 if period is None else positive(period, f"The period of {name}")
        self._variables: dict[str, Variable] = {}
        self._expressions: dict[str, ca.SX] = {}
        self._state_names: dict[int, str] = {}
        self._dynamics: dict[str, ca.SX] = {}
        self._residuals: list[ca.SX] = []
        self._inlets: dict[str, tuple[str, ...]] = {}
        self._outlets: dict[str, tuple[str, ...]] = {}
        self._profiles: dict[str, tuple[str, ...]] = {}

    def state(
        self,
        name: str,
        initial: float,
        *,
        noise: float = 0.0,
        initial_sd: float | None = None,
        bounds: Bounds = (None, None),
        unit: str = "",
        group: str = "",
    ) -> ca.SX:
        """Declare a state and return its symbol.

        `noise` is a standard deviation per square root of time. `initial_sd` defaults to one time unit
        of that noise, or to 1% of `initial` if there is none. States of this unit with the same `group`
        share one noise level when it is tuned.
        """
        full = self._new_name(name)
        value = finite(initial, f"The initial value of {full}")
        noise = non_negative(noise, f"The noise of {full}")
        if initial_sd is None:
            initial_sd = noise or 0.01 * abs(value)
        sd = non_negative(initial_sd, f"The initial sd of {full}")
        group = f"{self.name}.{group}" if group else ""
        symbol = self._declare(
            Variable(full, "state", value, unit, sd, noise, *limits(bounds, full), group, self._period)
        )
        self._state_names[symbol.element_hash()] = full
        return symbol

    def algebraic(self, name: str, guess: float, *, bounds: Bounds = (None, None), unit: str = "") -> ca.SX:
        """Declare a variable that an `equation` determines implicitly, and return its symbol."""
        full = self._new_name(name)
        value = finite(guess, f"The guess for {full}")
        return self._declare(Variable(full, "algebraic", value, unit, 0.0, 0.0, *limits(bounds, full)))

    def parameter(
        self,
        name: str,
        value: float,
        *,
        sd: float | None = None,
        drift: float | None = None,
        bounds: Bounds = (None, None),
        unit: str = "",
    ) -> ca.SX:
        """Declare a constant and return its symbol.

        If it is tracked, it starts with the uncertainty `sd` (default: 10% of its value) and walks at
        random by `drift` per square root of time (default: 1% of `sd` per square root of an hour).
        """
        full = self._new_name(name)
        value = finite(value, f"The value of {full}")
        sd = math.nan if sd is None else non_negative(sd, f"The sd of {full}")
        drift = math.nan if drift is None else non_negative(drift, f"The drift of {full}")
        return self._declare(Variable(full, "parameter", value, unit, sd, drift, *limits(bounds, full)))

    def input(self, name: str, nominal: float, *, unit: str = "") -> ca.SX:
        """Declare a quantity that a logged tag must drive (see `Flowsheet.input`), and return its symbol.

        `nominal` is its value at the steady state, and in a simulation that does not move it.
        """
        full = self._new_name(name)
        return self._declare(Variable(full, "input", finite(nominal, f"The nominal value of {full}"), unit))

    def output(self, name: str, expression: Expression, *, unit: str = "") -> ca.SX:
        """Name an explicit algebraic variable, so that it is estimated and can carry a sensor."""
        full = self._new_name(name)
        self._expressions[full] = scalar(expression, full)
        self._variables[full] = Variable(full, "output", unit=unit)
        return self._expressions[full]

    def inlet(self, name: str, variables: Sequence[str]) -> Port:
        """Declare a stream that enters with the named variables, read as `port.flow` or `port["flow"]`."""
        full = self._new_name(name)
        if isinstance(variables, str) or not variables or len(set(variables)) < len(variables):
            raise InputError(f"{full} needs a list of distinct variable names, not {variables!r}.")
        symbols = {plain_name(v, f"a variable of {full}"): ca.SX.sym(f"{full}.{v}") for v in variables}
        return self._port(self._inlets, full, symbols)

    def outlet(self, name: str, /, **variables: Expression) -> Port:
        """Declare a stream that leaves, with an expression for each of its variables."""
        full = self._new_name(name)
        if not variables:
            raise InputError(f"{full} carries nothing. Give its variables, as in outlet({name!r}, flow=...).")
        return self._port(self._outlets, full, {v: scalar(e, f"{full}.{v}") for v, e in variables.items()})

    def derivative(self, state: ca.SX, expression: Expression) -> None:
        """Give a state's rate of change."""
        if self._period:
            raise InputError(f"{self.name} runs in discrete time: use update(), not derivative().")
        self._set_dynamics(state, expression, "derivative")

    def update(self, state: ca.SX, expression: Expression) -> None:
        """Give the value that a state of a discrete-time unit takes at the end of each period."""
        if not self._period:
            raise InputError(f"{self.name} runs in continuous time: use derivative(), or give it a period.")
        self._set_dynamics(state, expression, "update")

    def equation(self, left: Expression, right: Expression = 0.0) -> None:
        """Add the implicit equation left = right. A unit needs one for each algebraic variable."""
        what = f"Equation {len(self._residuals) + 1} of {self.name}"
        difference = scalar(left, what) - scalar(right, what)
        if difference.is_op(ca.OP_EQ):
            raise InputError(f"{what} is a comparison. Write equation(left, right), not left == right.")
        self._residuals.append(difference)

    def profile(self, name: str, variables: Sequence[str]) -> None:
        """Name variables that lie along the unit, such as tray compositions, for reports to draw in order."""
        names = tuple(f"{self.name}.{variable}" for variable in variables)
        for full in names:
            if full not in self._variables:
                raise InputError(f"Profile {name!r}: there is no {full}.{suggest(full, self._variables)}")
        self._profiles[f"{self.name}.{name}"] = names

    def __repr__(self) -> str:
        return f"<Unit {self.name}: {len(self._state_names)} states, {len(self._residuals)} equations>"

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        # States are known by their symbols' addresses, which are new.
        self._state_names = {self._expressions[n].element_hash(): n for n in self._state_names.values()}

    def _new_name(self, name: str) -> str:
        full = f"{self.name}.{plain_name(name, f'a name in {self.name}')}"
        if full in self._variables or full in self._inlets or full in self._outlets:
            raise InputError(f"{full} is declared twice.")
        return full

    def _declare(self, variable: Variable) -> ca.SX:
        self._variables[variable.name] = variable
        self._expressions[variable.name] = ca.SX.sym(variable.name)
        return self._expressions[variable.name]

    def _port(self, ports: dict[str, tuple[str, ...]], full: str, variables: dict[str, ca.SX]) -> Port:
        ports[full] = tuple(variables)
        self._expressions.update({f"{full}.{name}": value for name, value in variables.items()})
        return Port(full, variables)

    def _set_dynamics(self, state: ca.SX, expression: Expression, what: str) -> None:
        is_symbol = isinstance(state, ca.SX) and state.is_scalar()
        name = self._state_names.get(state.element_hash()) if is_symbol else None
        if name is None:
            raise InputError(
                f"{self.name}.{what}() needs a symbol that {self.name}.state() returned, not {state!r}."
            )
        if name in self._dynamics:
            raise InputError(f"{name} is given its {what} twice.")
        self._dynamics[name] = scalar(expression, f"The {what} of {name}")
