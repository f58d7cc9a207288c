"""Where a manipulated flow comes from."""

from dataclasses import dataclass

import casadi as ca

from plantest.model.unit import Unit
from plantest.model.variables import finite, positive


@dataclass(frozen=True)
class PI:
    """A controller inside the model: flow = bias + gain (e + I/reset_time), dI/dt = e = variable - setpoint.

    `uncertainty` is the sd of the integral action at the start, as a share of the bias.

    Where a unit takes a `PI` it also takes a number. The flow is then a parameter, and a logged tag can
    drive it: `plant.input("FT102", "reactor.Fout")`.
    """

    setpoint: float
    bias: float
    gain: float
    reset_time: float
    uncertainty: float = 0.02

    def __post_init__(self) -> None:
        positive(self.reset_time, "A controller's reset time")
        positive(abs(finite(self.gain, "A controller's gain")), "The size of a controller's gain")


def manipulated(
    unit: Unit, name: str, source: PI | float, variable: ca.SX, integral: str, measure: str
) -> ca.SX:
    """The flow `name`, in the unit of `measure`, which holds `variable` at its setpoint or is a parameter."""
    if not isinstance(source, PI):
        return unit.parameter(name, source, unit=measure)
    setpoint, bias, gain, reset_time = (
        unit.parameter(f"{name}_{key}", getattr(source, key))
        for key in ("setpoint", "bias", "gain", "reset_time")
    )
    sd = abs(source.uncertainty * source.bias * source.reset_time / source.gain)
    state = unit.state(integral, 0.0, initial_sd=sd)
    error = variable - setpoint
    unit.derivative(state, error)
    return unit.output(name, bias + gain * (error + state / reset_time), unit=measure)


def design_flow(source: PI | float) -> float:
    """The flow with no error and no integral action."""
    return source.bias if isinstance(source, PI) else source
